"""Writes tests/compiler/accuracy_families.txt, which holds further forms for the same tests.

    pip install mpmath && python scripts/family_values.py

`reference_values.py` says what a form is. Where an end of a support would become a bound of
the coordinate for `b`, which must stay the log of `b`, a form hides it as `(b + b) / 2`.
"""

from collections.abc import Iterator
from itertools import product

from mpmath import (
    besseli,
    cos,
    erf,
    exp,
    expm1,
    gammainc,
    log,
    log1p,
    loggamma,
    mp,
    mpf,
    pi,
    quad,
    sin,
    sqrt,
)
from reference_values import (
    FEW,
    SHAPES,
    TAILS,
    Form,
    choose,
    gamma,
    gamma_tails,
    log_beta,
    near,
    phi,
    points,
    sigmoid,
    write,
)

CONCENTRATIONS = [1e-300, 1e-5, 0.7, 19.0, 21.0, 800.0, 1e12, 1e299]


def log_i0e(kappa: mpf) -> mpf:
    if kappa < 1e4:
        return log(besseli(0, kappa)) - kappa
    total, term = mpf(1), mpf(1)
    for k in range(1, 200):
        term *= (2 * k - 1) ** 2 / (8 * k * kappa)
        total += term
    return log(total / sqrt(2 * pi * kappa))


def von_mises(kappa: mpf, x: mpf) -> mpf:
    return kappa * (cos(x) - 1) - log_i0e(kappa) - log(2 * pi)


def von_mises_above(kappa: mpf, x: mpf) -> mpf:
    if x < 0:
        return log1p(-exp(von_mises_above(kappa, -x)))
    width = 1 / (1 + sqrt(kappa) + kappa * sin(x))
    ends = sorted({min(t, (pi - x) / width) for t in (0, 1, 3, 10, 30, 100)})
    with mp.workdps(40):
        mass = quad(lambda t: exp(-2 * kappa * sin(x + width * t / 2) * sin(width * t / 2)), ends)
    return von_mises(kappa, x) + log(mass * width)


def skew_normal(alpha: mpf, x: mpf) -> mpf:
    return -x * x / 2 + log(phi(alpha * x) * sqrt(2 / pi))


def skew_normal_below(alpha: mpf, x: mpf) -> mpf:
    """By the integral of the density, which below 0 falls away from `x`."""
    if x > 0:
        return log(erf(x / sqrt(2)) + exp(skew_normal_below(alpha, -x)))
    steepness = 1 + max(alpha, 0) ** 2
    width = 1 / (sqrt(steepness) - x * steepness)
    bends = [t / abs(alpha) / width for t in (1, 4, 12)]
    with mp.workdps(50):
        top = skew_normal(alpha, x)
        ends = sorted({0, 1, 3, 10, 30, 100, *(t for t in bends if t < 100)})

        def relative(t: mpf) -> mpf:
            return exp(skew_normal(alpha, x - width * t) - top)

        return top + log(width * quad(relative, ends, method="gauss-legendre", maxdegree=4))


def multinomial(weights: list[mpf], counts: list[int]) -> mpf:
    terms = (
        k * log(w / sum(weights)) - loggamma(k + 1) for w, k in zip(weights, counts, strict=True)
    )
    return loggamma(sum(counts) + 1) + sum(terms)


def densities() -> Iterator[Form]:
    wide = [(s, x * s, 1.0, 0) for s in (1e-290, 1.0, 1e290) for x in (1e-5, 3.0, 600.0, 1e7)]
    yield (
        "observe(logistic(0, a), b)",
        lambda a, b, c, k: -b / a - 2 * log1p(exp(-b / a)) - log(a),
        wide,
    )
    yield ("observe(gumbel(0, a), b)", lambda a, b, c, k: -b / a - exp(-b / a) - log(a), wide)
    yield (
        "observe(gumbel(b, a), 0)",
        lambda a, b, c, k: b / a - exp(b / a) - log(a),
        [point for point in wide if point[1] < 5 * point[0] or point[:2] == (1, 600)],
    )
    skews = [(s, x * s, a, 0) for s in (1e-200, 2.0) for x in (1e-5, 3.0) for a in (1e-9, 2.0, 1e9)]
    yield (
        "observe(skew_normal(0, a, c), b)",
        lambda a, b, c, k: skew_normal(c, b / a) - log(a),
        skews,
    )
    yield (
        "observe(skew_normal(0, a, -c), b)",
        lambda a, b, c, k: skew_normal(-c, b / a) - log(a),
        skews,
    )
    angles = [(a, x, 1.0, 0) for a in CONCENTRATIONS for x in (0.5 / (1 + a) ** 0.5, 1.0, 3.1)]
    yield ("observe(von_mises(0, a), (b + b) / 2)", lambda a, b, c, k: von_mises(a, b), angles)
    yield (
        "observe(inv_gamma(a, b), c)",
        lambda a, b, c, k: gamma(a, 1 / b, 1 / c) - 2 * log(c),
        [(a, x * s, s, 0) for a in SHAPES for x in near(a) for s in [2.0**-20]],
    )
    yield (
        "observe(chi_squared(a), b)",
        lambda a, b, c, k: gamma(a / 2, mpf(2), b),
        [(2 * a, 2 * x, 1.0, 0) for a in SHAPES for x in near(a)],
    )
    yield (
        "observe(pareto((a + a) / 2, b), (c + c) / 2)",
        lambda a, b, c, k: log(b / c) - b * log(c / a),
        [(m, s, m * x, 0) for m in (1e-290, 3.0, 1e290) for s in FEW[:-1] for x in (1 + 1e-9, 1e9)],
    )
    yield (
        "observe(geometric(a), k)",
        lambda a, b, c, k: log(a) + k * log(1 - a),
        points([1e-300, 1e-15, 0.3, 1 - 2.0**-20], counts=[0, 7, 10**15]),
    )
    yield (
        "observe(beta_binomial(2 * k + 3, a, b), k)",
        lambda a, b, c, k: choose(2 * k + 3, k) + log_beta(a + k, b + k + 3) - log_beta(a, b),
        [*points(FEW, FEW, counts=[4]), *((a, a, 1, k) for a in FEW for k in (0, 10**6, 10**14))],
    )
    yield (
        "observe(discrete_uniform(10 ^ 18, 10 ^ 18 + k), 10 ^ 18 + k)",
        lambda a, b, c, k: -log(k + 1),
        points([1.0], counts=[0, 4, 10**15]),
    )
    yield (
        "observe(ordered_logistic(a, [0, b]), k)",
        lambda a, b, c, k: log([sigmoid(-a), sigmoid(b - a) - sigmoid(-a), sigmoid(a - b)][k]),
        points([1e-9, 5.0, 1500.0], [1e-200, 0.5, 1400.0], counts=[0, 1, 2]),
    )
    yield (
        "observe(multinomial(4 * k + 2, [a, b, c]), [k, k + 2, 2 * k])",
        lambda a, b, c, k: multinomial([a, b, c], [k, k + 2, 2 * k]),
        [
            (s, s, m * s, k)
            for s in (2.0**-900, 1.0)
            for m in (2, 2 + 2.0**-24, 1e100)
            for k in (0, 7, 20_000, 10**9, 10**14)
        ],
    )
    scales = [1e-305, 1e-3, 1 + 1e-12, 1024.0, 1e305]
    yield (
        "factor exp(log10(a) - log2(b))",
        lambda a, b, c, k: log(a, 10) - log(b, 2),
        points(scales, scales),
    )


def tails() -> Iterator[Form]:
    far = [*TAILS, 1e4]
    yield (
        "x <~ logistic(0, a); let true = b < x",
        lambda a, b, c, k: -log1p(exp(b / a)),
        points([1.0], far),
    )
    yield (
        "x <~ gumbel(0, a); let true = b < x",
        lambda a, b, c, k: log(-expm1(-exp(-b / a))),
        points([1.0], far),
    )
    yield (
        "x <~ gumbel(b, a); let true = x < 0",
        lambda a, b, c, k: -exp(b / a),
        points([1.0], TAILS),
    )
    beyond = [(3.0, s, 3 * x, 0) for s in FEW for x in (1 + 1e-5, 1.5, 1e200)]
    yield ("x <~ pareto(a, b); let true = c < x", lambda a, b, c, k: b * log(a / c), beyond)
    yield (
        "x <~ pareto(a, b); let true = x < c",
        lambda a, b, c, k: log(-expm1(b * log(a / c))),
        [point for point in beyond if point[1] < 1e20],
    )
    gammas = [(a, x, 1.0, 0) for a in (1e-8, 0.7, 30.0) for x in near(a)]
    yield (
        "x <~ inv_gamma(a, b); let true = c < x",
        lambda a, b, c, k: gamma_tails(a, b / c)[0],
        gammas,
    )
    yield (
        "x <~ chi_squared(a); let true = b < x",
        lambda a, b, c, k: gamma_tails(a / 2, b / 2)[1],
        gammas,
    )
    yield (
        "x <~ geometric(a); let true = x < k",
        lambda a, b, c, k: log(-expm1(k * log(1 - a))),
        points([1e-300, 1e-15, 0.3], counts=[1, 9, 10**14]),
    )
    angles = [
        (a, x, 1.0, 0) for a in CONCENTRATIONS[1:-1] for x in (0.5 / (1 + a) ** 0.5, 2.0, 3.1)
    ]
    yield (
        "x <~ von_mises(0, a); let true = b < x",
        lambda a, b, c, k: von_mises_above(a, b),
        angles,
    )
    yield (
        "x <~ von_mises(0, a); let true = x < b",
        lambda a, b, c, k: von_mises_above(a, -b),
        angles,
    )
    for skew, side in product(("", "-"), repeat=2):

        def below(a: mpf, b: mpf, c: mpf, k: int, skew: str = skew, side: str = side) -> mpf:
            return skew_normal_below(-a if skew else a, -b if side else b)

        yield (
            f"x <~ skew_normal(0, 1, {skew}a); let true = x < {side}b",
            below,
            points([1e-6, 0.8, 1e5], [1e-7, 0.4, 25.0]),
        )


def truncated() -> Iterator[Form]:
    """From ordinary cuts to those where the logs of the density and the mass share all their digits."""
    gap = 2.0**-20
    yield (
        "observe(normalize(do { v <~ logistic(-a, b); let true = 0 <= v; return v }), c)",
        lambda a, b, c, k: -(c + a) / b - 2 * log1p(exp(-(c + a) / b)) - log(b) + log1p(exp(a / b)),
        points([1.0, 1e4, 1e30], [2.0], [0.5]),
    )
    yield (
        "observe(normalize(do { v <~ gumbel(-a, b); let true = 0 <= v; return v }), c)",
        lambda a, b, c, k: -(c + a) / b - exp(-(c + a) / b) - log(-b * expm1(-exp(-a / b))),
        points([1.0, 1e4, 1e30], [2.0], [0.5]),
    )
    yield (
        "observe(normalize(do { v <~ gumbel(a, b); let true = v <= 0; return v }), -c)",
        lambda a, b, c, k: (c + a) / b - exp(a / b) * expm1(c / b) - log(b),
        [(a, 1.0, float(exp(-a)), 0) for a in (1.0, 8.0, 100.0)],
    )
    yield (
        "observe(normalize(do { v <~ pareto(a0, b); let true = 2 <= v; return v }), (c + c) / 2)",
        lambda a, b, c, k: log(b / c) - b * log(c / 2),
        points([1e-200, 0.5], [2.0, 1e6], [2 + gap]),
    )
    yield (
        "observe(normalize(do { v <~ geometric(a); let true = k <= v; return v }), k + 2)",
        lambda a, b, c, k: log(a) + 2 * log(1 - a),
        points([0.3], counts=[2, 10**4, 10**15]),
    )
    yield (
        "observe(normalize(do { v <~ chi_squared(a); let true = (b + b) / 2 <= v; return v }), (c + c) / 2)",
        lambda a, b, c, k: gamma(a / 2, mpf(2), c) - log(gammainc(a / 2, b / 2, regularized=True)),
        [(3.0, cut, cut + 1, 0) for cut in (1.5, 5e3, 1e14)],
    )
    yield (
        "observe(normalize(do { v <~ chi_squared(a); let true = v <= (b + b) / 2; return v }), (c + c) / 2)",
        lambda a, b, c, k: gamma(a / 2, mpf(2), c) - gamma_tails(a / 2, b / 2)[0],
        points([3.0, 5e3], [2.0], [2 - gap]),
    )
    yield (
        "observe(normalize(do { v <~ inv_gamma(a, b); let true = v <= 1; return v }), (c + c) / 2)",
        lambda a, b, c, k: (
            gamma(a, 1 / b, 1 / c) - 2 * log(c) - log(gammainc(a, b, regularized=True))
        ),
        [(2.5, b, 1 - 0.5 / b, 0) for b in (1.0, 2.0**11, 2.0**45)],
    )
    yield (
        "observe(normalize(do { v <~ inv_gamma(a, b); let true = 2 <= v; return v }), (c + c) / 2)",
        lambda a, b, c, k: gamma(a, 1 / b, 1 / c) - 2 * log(c) - gamma_tails(a, b / 2)[0],
        points([3.0, 5e3], [3.0], [2 + gap]),
    )


def conjugates() -> Iterator[Form]:
    yield (
        "p <~ beta(a, b); plate i of 3: observe(geometric(p), k + i)",
        lambda a, b, c, k: log_beta(a + 3, b + 3 * k + 3) - log_beta(a, b),
        [(a, 2 * a, 1, k) for a in FEW for k in (0, 5, 10**14)],
    )
    yield (
        "v <~ inv_gamma(a, b); observe(normal(0, sqrt(v)), c)",
        lambda a, b, c, k: (
            a * log(b)
            - (a + 0.5) * log(b + c * c / 2)
            + loggamma(a + 0.5)
            - loggamma(a)
            - log(2 * pi) / 2
        ),
        [(a, 3 * max(a, 1), 0.5, 0) for a in SHAPES],
    )
    yield (
        "p <~ dirichlet([a, b, c]); observe(multinomial(k + 3, p), [k, 3, 0])",
        lambda a, b, c, k: (
            choose(k + 3, k)
            + log_beta(a + k, b + c + 3)
            - log_beta(a, b + c)
            + log_beta(b + 3, c)
            - log_beta(b, c)
        ),
        [(a, 2 * a, c, k) for a in FEW for c in (a, 1.0) for k in (0, 2, 10**5)],
    )


if __name__ == "__main__":
    write("family_values.py", "accuracy_families.txt", [densities, tails, truncated, conjugates])
