//! The families whose outcomes are probs.

macro_rules! entries { ($($earlier:tt)*) => { families! { $($earlier)*
    Lognormal "lognormal" (mu: Real => Finite, sigma: Prob => Positive) -> Prob, {
        support: Support::Positive,
        density: "exp(-0.5 * ((log(x) - mu) / sigma) ^ 2) / (x * (sigma * sqrt(2 * pi)))",
        draw: Some("do { z <~ normal(0, 1); return exp(mu + sigma * z) }"),
    }
    HalfNormal "half_normal" (scale: Prob => Positive) -> Prob, {
        density: "exp(-0.5 * (prob2real(x) / scale) ^ 2) / (scale * sqrt(pi / 2))",
        draw: Some("do { z <~ normal(0, 1); return scale * abs(z) }"),
    }
    HalfCauchy "half_cauchy" (scale: Prob => Positive) -> Prob, {
        density: "1 / (1 + (x / scale) ^ 2) / (scale * (pi / 2))",
        draw: Some("do { c <~ cauchy(0, 1); return scale * abs(c) }"),
    }
    Exponential "exponential" (scale: Prob => Positive) -> Prob, {
        generator: Some(Generator::Exponential),
        density: "exp(-prob2real(x) / scale) / scale",
        draw: Some("do { e <~ exponential(1); return scale * e }"),
    }
    // The standard draw needs a shape of 1 or more; a smaller one is boosted in the log domain.
    // A shape beyond the doubles is its own draw.
    Gamma "gamma" (shape: Prob => Positive, scale: Prob => Positive) -> Prob, {
        generator: Some(Generator::Gamma),
        density: "if 0 < x: shape / x * exp(-deviance(shape, x / scale) - log_factorial_excess(shape)) \
                  else: 0.0 ** (shape - 1) / scale",
        shortcut: shortcut(
            "x ** (shape - 1) * exp(-prob2real(x) / scale) / (exp(lgamma(shape)) * scale ** shape)",
            "shape < 1e-300 || 1e5 < shape",
        ),
        draw: Some("do { g <~ gamma(if shape < 1: shape + 1 else: min(shape, 1e300), 1); \
                    if shape < 1: \
                      do { e <~ exponential(1); return scale * g * exp(-prob2real(e) / shape) } \
                    else: return scale * (if 1e300 < shape: shape else: g) }"),
    }
    Weibull "weibull" (scale: Prob => Positive, shape: Prob => Positive) -> Prob, {
        density: "shape / scale * (x / scale) ** (shape - 1) * exp(-((x / scale) ** shape))",
        draw: Some("do { e <~ exponential(1); return scale * exp(log(e) / shape) }"),
    }
    Beta "beta" (a: Prob => Positive, b: Prob => Positive) -> Prob, {
        support: Support::UnitInterval,
        density: "if 0 < x && 0 < complement(x): a * b / (a + b) / (x * complement(x)) \
                    * exp(log_factorial_excess(a + b) - log_factorial_excess(a) \
                          - log_factorial_excess(b) - binomial_deviance(a, b, x)) \
                  else: x ** (a - 1) * complement(x) ** (b - 1) * a * b",
        shortcut: shortcut(
            "x ** (a - 1) * complement(x) ** (b - 1) / exp(lgamma(a) + lgamma(b) - lgamma(a + b))",
            "min(a, b) < 1e-300 || 1e5 < a + b",
        ),
        draw: Some("do { g <~ gamma(a, 1); h <~ gamma(b, 1); \
                    if 1 <= a && 1 <= b: return g / (g + h) else: return sigmoid(log(g) - log(h)) }"),
    }
    InvGamma "inv_gamma" (shape: Prob => Positive, scale: Prob => Positive) -> Prob, {
        support: Support::Positive,
        density: "shape / x * exp(-deviance(shape, scale / x) - log_factorial_excess(shape))",
        shortcut: shortcut(
            "(scale / x) ** shape * exp(-prob2real(scale / x)) / (x * exp(lgamma(shape)))",
            "shape < 1e-300 || 1e5 < shape",
        ),
        draw: Some("do { g <~ gamma(shape, 1); return scale / g }"),
    }
    ChiSquared "chi_squared" (nu: Prob => Positive) -> Prob, {
        density: "if 0 < x: nu / 2 / x * exp(-deviance(nu / 2, x / 2) - log_factorial_excess(nu / 2)) \
                  else: 0.0 ** (nu / 2 - 1) / 2",
        shortcut: shortcut(
            "(x / 2) ** (nu / 2 - 1) * exp(-prob2real(x) / 2) / (2 * exp(lgamma(nu / 2)))",
            "nu < 1e-300 || 1e5 < nu",
        ),
        draw: Some("gamma(nu / 2, 2)"),
    }
    // A large shape magnifies the rounding of `log(x / minimum)`. The `abs` lets the algebra see its sign.
    Pareto "pareto" (minimum: Prob => Positive, shape: Prob => Positive) -> Prob, {
        support: Support::From(0),
        density: "shape / x * exp(-shape * abs( \
                    if 1e-300 < minimum && x < min(2 * minimum, 1e300): log1p((x - minimum) / minimum) \
                    else: log(x / minimum)))",
        shortcut: shortcut("shape / x * exp(-shape * log(x / minimum))", "1e4 < shape"),
        draw: Some("do { e <~ exponential(1); return minimum * exp(e / shape) }"),
    }
} } }

pub(super) use entries;
