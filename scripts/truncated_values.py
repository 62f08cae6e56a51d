"""Writes tests/compiler/truncated.txt: truncated log densities and their gradients.

    pip install mpmath && python scripts/truncated_values.py

The table has the form of accuracy.txt. Each density is the textbook's over the textbook's mass, at a
precision at which the two may cancel as much as they like.
"""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from mpmath import (
    betainc,
    cos,
    erfc,
    exp,
    expm1,
    gammainc,
    inf,
    linspace,
    log,
    loggamma,
    mp,
    mpf,
    pi,
    quad,
    sqrt,
)

mp.dps = 150
Point = tuple[float, float, float, int]
LogWeight = Callable[[mpf, mpf, mpf, int], mpf]
Form = tuple[str, LogWeight, Iterable[Point]]


def kept(family: str, guard: str, value: str) -> str:
    return f"observe(normalize(do {{ v <~ {family}; let true = {guard}; return v }}), {value})"


def normal(x: mpf, mean: mpf, sd: mpf, lo: mpf, hi: mpf) -> mpf:
    if hi < mean:
        return normal(-x, -mean, sd, -hi, -lo)
    mass = (erfc((lo - mean) / sd / sqrt(2)) - erfc((hi - mean) / sd / sqrt(2))) / 2
    return -(((x - mean) / sd) ** 2) / 2 - log(sd * sqrt(2 * pi) * mass)


def gamma(x: mpf, shape: mpf, scale: mpf, lo: mpf, hi: mpf) -> mpf:
    if hi < shape * scale:
        mass = gammainc(shape, 0, hi / scale) - gammainc(shape, 0, lo / scale)
    else:
        mass = gammainc(shape, lo / scale) - (gammainc(shape, hi / scale) if hi < inf else 0)
    return (shape - 1) * log(x / scale) - x / scale - log(scale * mass)


def weibull(x: mpf, scale: mpf, shape: mpf, lo: mpf, hi: mpf) -> mpf:
    at, first, last = ((point / scale) ** shape for point in (x, lo, hi))
    return log(shape * at / x) - (at - first) - log(-expm1(first - last))


def counts(log_mass: Callable[[int], mpf], k: int, outcomes: Iterable[int]) -> mpf:
    """Of a count among some outcomes, whose masses fall from the first until they do not matter."""
    total, own = mpf(0), log_mass(k)
    for outcome in outcomes:
        term = exp(log_mass(outcome) - own)
        total += term
        if term < total * mpf(10) ** -45:
            break
    return -log(total)


def poisson(mean: mpf) -> Callable[[int], mpf]:
    return lambda k: k * log(mean) - loggamma(k + 1)


def exponential_tails() -> Iterator[Form]:
    # The cut is `a / b` scales out, on both sides of where the far formulas take over.
    cuts = [0.5, 20.0, 44.0, 45.0, 141.0, 1e3, 1e8, 1e20]
    normals = [(3 * z, 3.0, 0.7 / z, 0) for z in cuts]
    yield kept("normal(-a, b)", "v > 0", "c"), lambda a, b, c, k: normal(c, -a, b, 0, inf), normals
    yield kept("normal(a, b)", "v < 0", "-c"), lambda a, b, c, k: normal(-c, a, b, -inf, 0), normals
    widths = [(z, 1.0, w / z, 0) for z in cuts for w in (1e-12, 1e-4, 2.0, 1e4)]
    yield (
        kept("normal(-a, b)", "0 <= v && v <= c0", "c0 / 4"),
        lambda a, b, c, k: normal(c / 4, -a, b, 0, c),
        widths,
    )
    yield (
        kept("normal(a, b)", "-c0 <= v && v <= 0", "-c0 / 4"),
        lambda a, b, c, k: normal(-c / 4, a, b, -c, 0),
        widths,
    )
    past_one = [(1.0, 1 / z, 1 + max(z**-2, 2.0**-52), 0) for z in cuts[:-1]]
    yield (
        kept("half_normal(b)", "v > 1", "c0"),
        lambda a, b, c, k: normal(c, mpf(0), b, mpf(1), inf),
        past_one,
    )
    logs = [(z, 1.0, 1 + 1 / z, 0) for z in cuts[:-1]]
    yield (
        kept("lognormal(-a, b)", "v > 1", "c0"),
        lambda a, b, c, k: normal(log(c), -a, b, 0, inf) - log(c),
        logs,
    )
    yield (
        kept("lognormal(a, b)", "0.25 < v && v < 1", "c0"),
        lambda a, b, c, k: normal(log(c), a, b, log(0.25), 0) - log(c),
        [(z, 1.0, 1 - 0.2 / z, 0) for z in cuts[:-1]],
    )
    scales = [(z, 2.0, 0.7, 0) for z in (3.0, 1.9e3, 2.1e3, 1e17, 1e300)]
    yield kept("laplace(-a, b)", "v > 0", "c"), lambda a, b, c, k: -c / b - log(b), scales
    yield (
        kept("laplace(a, b)", "-1 < v && v < 0", "-c0"),
        lambda a, b, c, k: -c / b - log(-b * expm1(-1 / b)),
        scales,
    )
    steep = [(1.0, s, 1 + 2 * s, 0) for s in (0.5, 1.1e-3, 0.9e-3, 4e-4, 1e-9, 1e-15)]
    yield kept("exponential(b)", "v > 1", "c0"), lambda a, b, c, k: (1 - c) / b - log(b), steep
    yield (
        kept("weibull(a, b)", "v > 1", "c0"),
        lambda a, b, c, k: weibull(c, a, b, mpf(1), inf),
        [(p ** (-1 / k), k, 1 + 1 / p, 0) for k in (0.5, 7.0) for p in (2, 900, 2e3, 1e14)],
    )
    yield (
        kept("weibull(a, b)", "v < 1", "c0"),
        lambda a, b, c, k: weibull(c, a, b, mpf(0), mpf(1)),
        [(3.0, k, 1 - 0.5 / k, 0) for k in (2.0, 900.0, 1e3, 1e14)],
    )
    gammas = [(k, s, c, 0) for k in (0.01, 2.5, 300.0) for _, s, c, _ in steep]
    yield kept("gamma(a, b)", "v > 1", "c0"), lambda a, b, c, k: gamma(c, a, b, 1, inf), gammas
    yield (
        kept("gamma(a, b)", "1 < v && v < 1 + 2 * (c0 - 1)", "c0"),
        lambda a, b, c, k: gamma(c, a, b, 1, 2 * c - 1),
        gammas,
    )
    yield (
        kept("gamma(a, b)", "v < 1", "c0"),
        lambda a, b, c, k: gamma(c, a, b, 0, 1),
        [(k, s / k, 1 - 1 / k, 0) for k in (3.0, 4e3, 6e3, 1e13) for s in (2.0, 1e200)],
    )
    yield (
        kept("poisson(a)", "v >= k", "k + 1"),
        lambda a, b, c, k: counts(poisson(a), k + 1, range(k, k + 10**4)),
        [(m * k, 1.0, 1.0, k) for k in (1, 5000, 6000, 10**15) for m in (1e-300, 0.5)],
    )
    yield (
        kept("poisson(a)", "v < k + 2", "k"),
        lambda a, b, c, k: counts(poisson(a), k, range(k + 1, -1, -1)),
        [(m * (k + 1), 1.0, 1.0, k) for k in (0, 3, 4000, 10**15) for m in (2.0, 2e4, 1e30)],
    )
    yield (
        kept("poisson(a)", "k <= v && v <= k + 2", "k + 1"),
        lambda a, b, c, k: counts(poisson(a), k + 1, range(k, k + 3)),
        [(m * (k + 1), 1.0, 1.0, k) for k in (0, 7, 10**14) for m in (0.5, 2.0, 1e6)],
    )


def other_families() -> Iterator[Form]:
    def beta(a: mpf, b: mpf, c: mpf, k: int) -> mpf:
        return (a - 1) * log(c) + (b - 1) * log(1 - c) - log(betainc(a, b, 0.25, 0.5))

    def student(a: mpf, b: mpf, c: mpf, k: int) -> mpf:
        mass = betainc(a / 2, 0.5, 0, a / (a + (2 / b) ** 2)) / 2
        return -(a + 1) / 2 * log(1 + (c / b) ** 2 / a) - log(b * sqrt(a) * mass)

    shapes = [0.01, 2.5, 400.0]
    yield (
        kept("beta(a, b)", "0.25 < v && v < 0.5", "c0"),
        beta,
        [(a, b, 0.375, 0) for a in shapes for b in shapes],
    )
    yield (
        kept("student_t(a, 0, b)", "v > 2", "c0"),
        student,
        [(a, b, 2.5, 0) for a in shapes for b in (1e-9, 1.0, 1e6)],
    )
    yield (
        kept("binomial(40, a)", "3 <= v && v < 9", "k"),
        lambda a, b, c, k: counts(
            lambda j: j * log(a / (1 - a)) - loggamma(j + 1) - loggamma(41 - j), k, range(3, 9)
        ),
        [(a, 1.0, 1.0, 4) for a in (1e-9, 0.1, 0.99)],
    )


def by_name() -> Iterator[Form]:
    def logistic(x: mpf) -> mpf:
        return 1 / (1 + exp(-x))

    def by_quadrature(log_density: Callable[[mpf], mpf], x: mpf, lo: float, hi: float) -> mpf:
        own = log_density(x)
        with mp.workdps(60):
            return -log(quad(lambda t: exp(log_density(t) - own), linspace(lo, hi, 5)))

    far = [(z, 2.0, 0.7, 0) for z in (3.0, 1.9e3, 2.1e3, 1e17)]
    yield (
        "observe(truncated(logistic(-a, b), 0, ∞), c)",
        lambda a, b, c, k: log(
            logistic((c + a) / b) * logistic(-(c + a) / b) / b / logistic(-a / b)
        ),
        far,
    )
    yield (
        "observe(truncated(gumbel(-a, b), 0, ∞), c)",
        lambda a, b, c, k: -(c + a) / b - exp(-(c + a) / b) - log(-b * expm1(-exp(-a / b))),
        far,
    )
    yield (
        "observe(truncated(gumbel(a, b), -1, 0), -c0)",
        lambda a, b, c, k: (
            (c + a) / b
            - exp(a / b) * expm1(c / b)
            - log(-b * expm1(-exp(a / b) * expm1(1 / b)))
        ),
        [(z, 1.0, 0.9 * 2.7**-z, 0) for z in (0.5, 6.8, 7.0, 50.0)],
    )
    yield (
        "observe(truncated(pareto(a0, b), 2, ∞), c0)",
        lambda a, b, c, k: log(b / c) - b * log(c / 2),
        [(1.0, k, 2 + 1 / k, 0) for k in (0.5, 1.4e3, 1.5e3, 1e14)],
    )
    yield (
        "observe(truncated(inv_gamma(a, b), 0, 1), c0)",
        lambda a, b, c, k: gamma(1 / c, a, 1 / b, 1, inf) - 2 * log(c),
        [(2.5, s, 1 - 0.5 / s, 0) for s in (1.0, 900.0, 1100.0, 1e14)],
    )
    yield (
        "observe(truncated(chi_squared(a), c0, ∞), c0 + 1)",
        lambda a, b, c, k: gamma(c + 1, a / 2, mpf(2), c, inf),
        [(3.0, 1.0, cut, 0) for cut in (1.0, 1900.0, 2100.0, 1e15)],
    )
    yield (
        "observe(truncated(geometric(a), k, ∞), k + 2)",
        lambda a, b, c, k: log(a) + 2 * log(1 - a),
        [(0.3, 1.0, 1.0, k) for k in (1, 2700, 2900, 10**15)],
    )
    yield (
        "observe(truncated(negative_binomial(a, b), 2, 6), k)",
        lambda a, b, c, k: counts(
            lambda j: loggamma(j + b) - loggamma(j + 1) + j * log(a / (a + b)), k, range(2, 7)
        ),
        [(mean, r, 1.0, 3) for mean in (1e-9, 4.0, 1e4) for r in (0.01, 2.5, 1e12)],
    )
    yield (
        "observe(truncated(beta_binomial(9, a, b), 2, 6), k)",
        lambda a, b, c, k: counts(
            lambda j: loggamma(j + a) + loggamma(9 - j + b) - loggamma(j + 1) - loggamma(10 - j),
            k,
            range(2, 7),
        ),
        [(a, b, 1.0, 3) for a in (0.01, 2.5) for b in (0.7, 1e6)],
    )
    yield (
        "observe(truncated(skew_normal(a, b, -c), 1, 2), 1.25)",
        lambda a, b, c, k: by_quadrature(
            lambda t: log(erfc(c * (t - a) / b / sqrt(2))) - ((t - a) / b) ** 2 / 2, mpf(1.25), 1, 2
        ),
        [(1.5, 1.0, 3.0, 0), (0.1, 0.5, 2.0, 0), (9.0, 1.0, 0.5, 0)],
    )
    yield (
        "observe(truncated(von_mises(a0, b), 1, 2), 1.25)",
        lambda a, b, c, k: by_quadrature(lambda t: b * cos(t - a), mpf(1.25), 1, 2),
        [(1.5, 0.01, 1.0, 0), (0.1, 2.0, 1.0, 0), (3.0, 40.0, 1.0, 0)],
    )


def row(text: str, weight: LogWeight, point: Point) -> list[mpf]:
    """The log weight, and its derivatives in the logs of the three probs."""
    *reals, k = point
    step = mpf(10) ** -30

    def moved(which: int, by: mpf) -> mpf:
        a, b, c = (mpf(x) * exp(by if i == which else 0) for i, x in enumerate(reals))
        return weight(a, b, c, k)

    def slope(which: int) -> mpf:
        # `a0` is the input that `a` moves about, and so stays where it is.
        if "abc"[which] + "0" in text:
            return mpf(0)
        return (moved(which, step) - moved(which, -step)) / (2 * step)

    return [moved(0, mpf(0)), *map(slope, range(3))]


def main() -> None:
    lines = [
        "# Written by scripts/truncated_values.py.",
        "# a b c k, the log weight, and its derivatives in log a, log b and log c.",
    ]
    for forms in (exponential_tails, other_families, by_name):
        for text, weight, where in forms():
            lines.append(f"truncated: {text}")
            for point in where:
                exact = row(text, weight, point)
                numbers = [repr(x) for x in point] + [f"{float(x):.13g}" for x in exact]
                lines.append("  " + " ".join(numbers))
    path = Path(__file__).parent.parent / "tests/compiler/truncated.txt"
    path.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
