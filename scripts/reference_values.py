"""Writes tests/compiler/accuracy.txt: log weights and their gradients, from 800-digit arithmetic.

    pip install mpmath && python scripts/reference_values.py

Each form is some statements of a model in three probs `a`, `b` and `c` and a nat `k`, with the log
of their weight by the textbook formula, which at this precision may cancel as much as it likes.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import product
from pathlib import Path

from mpmath import erfc, exp, log, log1p, loggamma, mp, mpf, pi, quad, sqrt

mp.dps = 800
Point = tuple[float, float, float, int]
LogWeight = Callable[[mpf, mpf, mpf, int], mpf]
Form = tuple[str, LogWeight, Iterable[Point]]

SHAPES = [1e-300, 1e-20, 1e-3, 0.7, 30.0, 9e4, 2e5, 1e12, 1e20, 1e100, 1e300]
FEW = [1e-300, 1e-8, 2.5, 3e5, 1e18, 1e300]
TAILS = [1e-200, 1e-9, 0.3, 5.0, 20.0, 45.0, 600.0]


def log_beta(a: mpf, b: mpf) -> mpf:
    return loggamma(a) + loggamma(b) - loggamma(a + b)


def gamma(shape: mpf, scale: mpf, x: mpf) -> mpf:
    return (shape - 1) * log(x) - x / scale - loggamma(shape) - shape * log(scale)


def beta(a: mpf, b: mpf, x: mpf) -> mpf:
    return (a - 1) * log(x) + (b - 1) * log(1 - x) - log_beta(a, b)


def poisson(mean: mpf, k: int) -> mpf:
    return k * log(mean) - mean - loggamma(k + 1)


def choose(n: int, k: int) -> mpf:
    return loggamma(n + 1) - loggamma(k + 1) - loggamma(n - k + 1)


def negative_binomial(mean: mpf, r: mpf, k: int) -> mpf:
    ways = loggamma(k + r) - loggamma(r) - loggamma(k + 1)
    return ways + k * log(mean / (mean + r)) + r * log(r / (mean + r))


def student(nu: mpf, scale: mpf, x: mpf) -> mpf:
    front = log_beta(nu / 2, mpf(0.5)) + log(scale * sqrt(nu))
    return -(nu + 1) / 2 * log(1 + (x / scale) ** 2 / nu) - front


def phi(x: mpf) -> mpf:
    return erfc(-x / sqrt(2)) / 2


def sigmoid(x: mpf) -> mpf:
    return 1 / (1 + exp(-x))


def series(ratio: Callable[[int], mpf]) -> mpf:
    total, term, k = mpf(1), mpf(1), 0
    while term > total * mp.eps:
        term *= ratio(k)
        total, k = total + term, k + 1
    return total


def by_quadrature(density: Callable[[mpf], mpf], x: mpf, mean: mpf, sd: mpf) -> tuple[mpf, mpf]:
    """Both tails of a narrow bell, from the integral of the nearer one."""
    step, top = sd / max(1, abs(x - mean) / sd) * (1 if x > mean else -1), density(x)

    def relative(t: mpf) -> mpf:
        with mp.workdps(60 + int(log(mean / sd, 10)) * 2):
            return exp(density(x + step * t) - top)

    with mp.workdps(30):
        mass = quad(relative, [0, 3, 10, 30, 80], method="gauss-legendre", maxdegree=4)
    nearer = top + log(mass * abs(step))
    return (log1p(-exp(nearer)), nearer) if x > mean else (nearer, log1p(-exp(nearer)))


def gamma_tails(a: mpf, x: mpf) -> tuple[mpf, mpf]:
    if a > 1e4:
        return by_quadrature(lambda t: gamma(a, mpf(1), t), x, a, sqrt(a))
    lower = exp(gamma(a, mpf(1), x)) * x / a * series(lambda k: x / (a + k + 1))
    return log(lower), log(1 - lower)


def beta_tails(a: mpf, b: mpf, x: mpf) -> tuple[mpf, mpf]:
    if min(a, b) > 1e4:
        return by_quadrature(lambda t: beta(a, b, t), x, a / (a + b), sqrt(a * b / (a + b) ** 3))
    if x > 0.5:
        return beta_tails(b, a, 1 - x)[::-1]
    front = exp(beta(a, b, x)) * x * (1 - x) / a
    lower = front * series(lambda k: x * (a + b + k) / (a + k + 1))
    return log(lower), log(1 - lower)


def near(shape: float) -> list[float]:
    """Points of a gamma of scale 1: its mean, a few widths away where doubles allow, and far."""
    widths = [shape + z * shape**0.5 for z in (-3, 0.5)] if 10 < shape < 1e25 else []
    return [shape, *widths, *([0.7 * shape, 3 * shape] if shape > 1 else [1e-5, 4.0])]


def points(*columns: Iterable[float], counts: Iterable[int] = (0,)) -> Iterator[Point]:
    a, b, c = [*columns, [1.0], [1.0]][:3]
    return product(a, b, c, counts)


def densities() -> Iterator[Form]:
    yield (
        "observe(gamma(a, b), c)",
        lambda a, b, c, k: gamma(a, b, c),
        [(a, s, x * s, 0) for a in SHAPES for x in near(a) for s in [2.0**-20]],
    )
    shares = [
        (a, b, x, 0)
        for a, b in product(FEW, FEW)
        if min(a, b) < 1e15
        for x in {a / (a + b), 0.25}
        if 1e-300 < x < 0.999
    ]
    yield (
        "observe(beta(a, b), c)",
        lambda a, b, c, k: beta(a, b, c),
        shares + [(a, a, 0.5, 0) for a in (1e20, 1e300)],
    )
    yield (
        "observe(dirichlet([a, b, c]), [0.25, 0.25, 0.5])",
        lambda a, b, c, k: (
            loggamma(a + b + c)
            + sum((s - 1) * log(x) - loggamma(s) for s, x in [(a, 0.25), (b, 0.25), (c, 0.5)])
        ),
        [(a, a, m * a, 0) for a in [*FEW[:-1], 1e299] for m in (2, 3)],
    )
    counts = [0, 7, 90_000, 10**9, 10**15]
    yield (
        "observe(poisson(a), k)",
        lambda a, b, c, k: poisson(a, k),
        [(m, 1, 1, k) for k in counts for m in (1e-300, k + 2 * k**0.5 + 1, 1e300)],
    )
    yield (
        "observe(binomial(4 * k + 1, a), k)",
        lambda a, b, c, k: choose(4 * k + 1, k) + k * log(a) + (3 * k + 1) * log(1 - a),
        points([1e-300, 0.25, 0.25 + 2.0**-26, 0.9], counts=counts),
    )
    yield (
        "observe(binomial(1000000000000000, a), k)",
        lambda a, b, c, k: choose(10**15, k) + k * log(a) + (10**15 - k) * log(1 - a),
        points([1e-15, 5e-15], counts=[0, 7]),
    )
    yield (
        "observe(negative_binomial(a, b), k)",
        lambda a, b, c, k: negative_binomial(a, b, k),
        [(m, r, 1, k) for r in SHAPES for m, k in [(13.0, 0), (13.0, 9), (1e9, 10**9 + 999)]],
    )
    yield (
        "observe(student_t(a, 0, b), c)",
        lambda a, b, c, k: student(a, b, c),
        points(SHAPES, [1e-200, 1.5], [2.0]),
    )
    scales = [1e-300, 1.5, 1e300]
    yield (
        "observe(cauchy(0, a), b)",
        lambda a, b, c, k: student(mpf(1), a, b),
        points(scales, scales),
    )
    yield (
        "observe(half_cauchy(a), b)",
        lambda a, b, c, k: log(2) + student(mpf(1), a, b),
        points(scales, scales),
    )
    yield (
        "observe(weibull(a, b), c)",
        lambda a, b, c, k: log(b / a) + (b - 1) * log(c / a) - (c / a) ** b,
        [*points([2.0], SHAPES, [1.5]), *points([2.0], SHAPES[:7], [2.0])],
    )
    wide = [(s, x * s, 1.0, 0) for s in (1e-290, 1.0, 1e290) for x in (1e-5, 3.0, 1e7)]
    yield (
        "observe(normal(0, a), b)",
        lambda a, b, c, k: -((b / a) ** 2) / 2 - log(a * sqrt(2 * pi)),
        wide,
    )
    yield (
        "observe(half_normal(a), b)",
        lambda a, b, c, k: -((b / a) ** 2) / 2 - log(a * sqrt(pi / 2)),
        wide,
    )
    yield ("observe(laplace(0, a), b)", lambda a, b, c, k: -b / a - log(2 * a), wide)
    yield ("observe(exponential(a), b)", lambda a, b, c, k: -b / a - log(a), wide)
    yield (
        "observe(lognormal(0, a), b)",
        lambda a, b, c, k: -((log(b) / a) ** 2) / 2 - log(b * a * sqrt(2 * pi)),
        points([1e-100, 1.5, 1e300], scales),
    )
    yield ("factor betaFunc(a, b)", lambda a, b, c, k: log_beta(a, b), points(FEW, FEW))


def tails() -> Iterator[Form]:
    gammas = [(a, x, 1.0, 0) for a in (1e-300, 1e-8, 0.7, 30.0, 2e5, 1e12, 1e20) for x in near(a)]
    gammas += [(1e300, x, 1.0, 0) for x in (1e300, 7e299, 3e300)]
    yield ("factor gamma_cdf(a, b)", lambda a, b, c, k: gamma_tails(a, b)[0], gammas)
    yield ("factor gamma_tail(a, b)", lambda a, b, c, k: gamma_tails(a, b)[1], gammas)
    betas = [
        (a, b, x / max(b, 8), 0)
        for a in (1e-300, 1e-8, 0.7, 30.0)
        for b in (1e-300, 1e-5, 2.5, 1e18, 1e290)
        for x in (0.01, 5.0)
    ]
    betas += [
        (a, 3 * a, 0.25 + z * 0.2 / a**0.5, 0) for a in (2e5, 5e7, 2e8, 1e13) for z in (-20, 0, 0.5)
    ]
    betas += [(1e9, 1e30, 1.0001e-21, 0), (1e300, 1e300, 0.5, 0), (1e300, 1e300, 0.4, 0)]
    yield ("factor beta_cdf(a, b, c)", lambda a, b, c, k: beta_tails(a, b, c)[0], betas)
    yield ("factor 1 - beta_cdf(a, b, c)", lambda a, b, c, k: beta_tails(a, b, c)[1], betas)
    yield (
        "x <~ student_t(a, 0, 1); let true = b < x",
        lambda a, b, c, k: beta_tails(a / 2, mpf(0.5), a / (a + b * b))[0] - log(2),
        points(FEW, [0.5, 20.0]),
    )
    yield (
        "x <~ normal(0, a); let true = -b < x && x < 2 * b",
        lambda a, b, c, k: log(phi(2 * b / a) - phi(-b / a)),
        points([1.0, 1e4, 1e7, 1e200], [0.5]),
    )
    yield (
        "x <~ poisson(a); let true = x < k",
        lambda a, b, c, k: gamma_tails(mpf(k), a)[1],
        [(k + z * k**0.5, 1, 1, k) for k in (40, 10**14) for z in (-3, 9)],
    )
    yield ("factor normal_cdf(-a)", lambda a, b, c, k: log(phi(-a)), points([*TAILS, 1e5, 1e12]))


def conjugates() -> Iterator[Form]:
    def pooled_counts(a: mpf, b: mpf, c: mpf, k: int) -> mpf:
        total = 3 * k + 3
        ways = total * log(c) - sum(loggamma(k + i + 1) for i in range(3))
        return (
            ways + loggamma(a + total) - loggamma(a) - a * log(b) - (a + total) * log(1 / b + 3 * c)
        )

    yield (
        "r <~ gamma(a, b); plate i of 3: observe(poisson(r * c), k + i)",
        pooled_counts,
        [(a, (k + 1) / max(a, 1), 1.0, k) for a in SHAPES for k in (0, 5, 10**15)],
    )
    yield (
        "r <~ gamma(a, b); observe(poisson(r), k)",
        lambda a, b, c, k: negative_binomial(a * b, a, k),
        [(a, 4 / max(a, 1), 1.0, k) for a in SHAPES for k in (0, 5)],
    )
    yield (
        "r <~ gamma(a, b); observe(exponential(1 / r), c)",
        lambda a, b, c, k: log(a * b) - (a + 1) * log(1 + b * c),
        [(a, 4 / max(a, 1), 0.5, 0) for a in SHAPES],
    )
    yield (
        "p <~ beta(a, b); observe(binomial(2 * k + 3, p), k)",
        lambda a, b, c, k: choose(2 * k + 3, k) + log_beta(a + k, b + k + 3) - log_beta(a, b),
        [*points(FEW, FEW, counts=[4]), *((a, a, 1, k) for a in FEW for k in (0, 10**14))],
    )
    yield (
        "p <~ beta(a, b); plate i of 5: observe(bernoulli(p), i < k)",
        lambda a, b, c, k: log_beta(a + k, b + 5 - k) - log_beta(a, b),
        [(a, 2 * a, 1, k) for a in SHAPES for k in (0, 2)],
    )
    yield (
        "p <~ dirichlet([a, b, c]); plate i of 5: observe(categorical(p), if i < k: 0 else: 1)",
        lambda a, b, c, k: (
            loggamma(a + k)
            - loggamma(a)
            + loggamma(b + 5 - k)
            - loggamma(b)
            - loggamma(a + b + c + 5)
            + loggamma(a + b + c)
        ),
        [(a, 2 * a, c, k) for a in FEW for c in (a, 1.0) for k in (0, 2)],
    )
    # Sufficient statistics of rows that lie close together, as a huge shape needs.
    yield (
        "plate i of 5: observe(gamma(a, b), 1 + i * 2.0 ** -30)",
        lambda a, b, c, k: sum(gamma(a, b, 1 + mpf(i) / 2**30) for i in range(5)),
        [(a, 1 / a, 1, 0) for a in (2.0**-990, 2.0, 2.0**30, 2.0**50, 2.0**490)],
    )
    yield (
        "plate i of 5: observe(beta(a, b), 0.25 + i * 2.0 ** -30)",
        lambda a, b, c, k: sum(beta(a, b, 0.25 + mpf(i) / 2**30) for i in range(5)),
        [(a, 3 * a, 1, 0) for a in (2.0**-990, 2.0, 2.0**30, 2.0**50, 2.0**490)],
    )


def chances() -> Iterator[Form]:
    """Each spelling is weighed as a success and as a failure."""
    logistic: list[str] = [
        "sigmoid(a)",
        "1 / (1 + exp(-a))",
        "exp(a) / (exp(a) + 1)",
        "1 - 1 / (1 + exp(a))",
        "0.5 + 0.5 * tanh(a / 2)",
        "1 - sigmoid(-a)",
        "1 - (1 - sigmoid(a))",
    ]
    probit = [
        "normal_cdf(a)",
        "1 - normal_cdf(-a)",
        "0.5 * (1 + erf(a / sqrt(2)))",
        "erfc(-a / sqrt(2)) / 2",
        "1 - 0.5 * erfc(a / sqrt(2))",
    ]
    hazard = [
        "1 - exp(-a)",
        "-expm1(-a)",
        "complement(exp(-a))",
        "-(exp(-a) - 1)",
        "1 - exp(-a / 3) ^ 3",
        "1 - 1 / exp(a)",
        "max(0, 1 - exp(-a))",
        "min(1, 1 - exp(-a))",
        "snd(run)",
        "(array i of 2: 1 - exp(-a * i))[k + 1]",
        "(if k < 1: 1 - exp(-a) else: 0.5 - b)",
        "gamma_cdf(1, a)",
        "1 - gamma_tail(1, a)",
        "1 - (product i from 0 to k + 2: 1 - (1 - exp(-a / 2)))",
    ]
    spellings: list[tuple[list[str], Callable[[mpf, mpf], mpf], list[float]]] = [
        (logistic, lambda a, b: sigmoid(a), [0.3, 20.0, 600.0]),
        (probit, lambda a, b: phi(a), [0.3, 5.0, 30.0]),
        (hazard, lambda a, b: 1 - exp(-a), TAILS),
        (["1 - exp(-a)", "complement(exp(-a))"], lambda a, b: 1 - exp(-a), [1500.0]),
        (["1 - a"], lambda a, b: 1 - a, [1e-200, 1e-9]),
        (["1 - (1 - a) ^ 5", "1 - (1 - a) ** 5.0"], lambda a, b: 1 - (1 - a) ** 5, [1e-30, 0.1]),
        (["a / (a + b)"], lambda a, b: a / (a + b), [1e-30, 1e30]),
        (["0.2 + 0.8 * sigmoid(a)"], lambda a, b: 1 - mpf(0.8) * sigmoid(-a), TAILS),
        (
            ["b + (1 - b) * sigmoid(a)", "b * 1 + complement(b) * sigmoid(a)"],
            lambda a, b: b + (1 - b) * sigmoid(a),
            TAILS,
        ),
        (["sigmoid(a) * (1 - exp(-a))"], lambda a, b: sigmoid(a) * (1 - exp(-a)), TAILS),
        (
            [
                "sigmoid(a + 1) - sigmoid(a)",
                "sigmoid(-a) - sigmoid(-a - 1)",
                "1 / (1 + exp(-a - 1)) - 1 / (1 + exp(-a))",
            ],
            lambda a, b: sigmoid(a + 1) - sigmoid(a),
            [*TAILS, 1500.0],
        ),
        (
            [
                "normal_cdf(a + 1) - normal_cdf(a)",
                "normal_cdf(-a) - normal_cdf(-a - 1)",
                "(erf((a + 1) / sqrt(2)) - erf(a / sqrt(2))) / 2",
            ],
            lambda a, b: phi(-a) - phi(-a - 1),
            TAILS,
        ),
        (["exp(-a) - exp(-2 * a)"], lambda a, b: exp(-a) - exp(-2 * a), [*TAILS, 1500.0]),
        (["erf(a)"], lambda a, b: 1 - erfc(a), [1e-200, 0.3, 20.0]),
    ]

    def weight(chance: Callable[[mpf, mpf], mpf], outcome: bool) -> LogWeight:
        return lambda a, b, c, k: log(chance(a, b) if outcome else 1 - chance(a, b))

    for texts, chance, values in spellings:
        for text, outcome in product(texts, (True, False)):
            statement = f"observe(bernoulli({text}), {str(outcome).lower()})"
            if "run" in text:
                step = "return ((), s + (1 - s) * (1 - exp(-a / 3)))"
                statement = f"run <~ chain s from (0. real) of k + 3: {step}; {statement}"
            yield statement, weight(chance, outcome), points(values, [0.25])
    yield (
        "observe(binomial(10, 1 - exp(-a)), 9)",
        lambda a, b, c, k: log(10) + 9 * log(1 - exp(-a)) - a,
        points(TAILS),
    )
    yield ("factor 1 / (1 - normal_cdf(a))", lambda a, b, c, k: -log(phi(-a)), points(TAILS))
    yield ("factor exp(log1p(-sigmoid(a)))", lambda a, b, c, k: log(sigmoid(-a)), points(TAILS))
    yield (
        "observe(categorical([sigmoid(a), sigmoid(a + 1) - sigmoid(a), 1 - sigmoid(a + 1)]), k)",
        lambda a, b, c, k: log([sigmoid(a + 1) - sigmoid(a), sigmoid(-a - 1)][k - 1]),
        points(TAILS, counts=[1, 2]),
    )


def row(weight: LogWeight, point: Point) -> list[mpf]:
    """The log weight, and its derivatives in the logs of the three probs."""
    *reals, k = point
    at = [mpf(x) for x in reals]
    # The step is far below the width of any bell, and far above the quadrature's error.
    step = mpf(10) ** -12 / sqrt(max(1, *at, k))

    def moved(which: int, by: mpf) -> mpf:
        a, b, c = (x * exp(by) if i == which else x for i, x in enumerate(at))
        return weight(a, b, c, k)

    slopes = [(moved(i, step) - moved(i, -step)) / (2 * step) for i in range(3)]
    return [moved(0, mpf(0)), *slopes]


def write(script: str, table: str, groups: Iterable[Callable[[], Iterator[Form]]]) -> None:
    lines = [
        f"# Written by scripts/{script}.",
        "# a b c k, the log weight, and its derivatives in log a, log b and log c.",
    ]
    for forms in groups:
        for text, weight, where in forms():
            lines.append(f"{forms.__name__}: {text}")
            for point in where:
                exact = row(weight, point)
                if all(abs(x) < 1e305 for x in exact):
                    numbers = [repr(x) for x in point] + [f"{float(x):.13g}" for x in exact]
                    lines.append("  " + " ".join(numbers))
    path = Path(__file__).parent.parent / "tests/compiler" / table
    path.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    write("reference_values.py", "accuracy.txt", [densities, tails, conjugates, chances])
