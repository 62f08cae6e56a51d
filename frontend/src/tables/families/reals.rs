//! The families whose outcomes are reals.

macro_rules! entries { ($($earlier:tt)*) => { families! { $($earlier)*
    // Without two finite bounds, the proposal is a Cauchy draw.
    Lebesgue "lebesgue" (lo: Real => Any, hi: Real => UpperEnd) -> Real, {
        support: Support::Between(0, 1),
        is_flat: true,
        is_probability: false,
        draw: Some("do { let true = lo < hi; \
                    if -∞ < lo && hi < ∞: \
                      do { factor abs(hi - lo); u <~ uniform(0, 1); return lo + (hi - lo) * u } \
                    else: do { c <~ cauchy(0, 1); \
                      factor (if -∞ < lo || hi < ∞: pi / 2 else: pi) * exp(log1p(c ^ 2)); \
                      return (if -∞ < lo: lo + abs(c) else: if hi < ∞: hi - abs(c) else: c) } }"),
    }
    Uniform "uniform" (lo: Real => Any, hi: Real => FiniteUpperEnd) -> Real, {
        generator: Some(Generator::Uniform),
        support: Support::Between(0, 1),
        is_flat: true,
        density: "1 / abs(hi - lo)",
        draw: Some("do { u <~ uniform(0, 1); return lo + (hi - lo) * u }"),
    }
    Normal "normal" (mean: Real => Finite, sd: Prob => Positive) -> Real, {
        generator: Some(Generator::Normal),
        density: "exp(-0.5 * ((x - mean) / sd) ^ 2) / (sd * sqrt(2 * pi))",
        draw: Some("do { z <~ normal(0, 1); return mean + sd * z }"),
    }
    Cauchy "cauchy" (loc: Real => Finite, scale: Prob => Positive) -> Real, {
        generator: Some(Generator::Cauchy),
        density: "1 / (1 + (abs(x - loc) / scale) ^ 2) / (scale * pi)",
        shortcut: shortcut(
            "exp(-log1p(((x - loc) / scale) ^ 2)) / (scale * pi)",
            "1e300 < ((x - loc) / scale) ^ 2",
        ),
        draw: Some("do { c <~ cauchy(0, 1); return loc + scale * c }"),
    }
    StudentT "student_t"
        (nu: Prob => Positive, loc: Real => Finite, scale: Prob => Positive) -> Real, {
        // Past 1e300 degrees of freedom it is the normal, to the last digit.
        density: "do { n = min(nu, 1e300); (1 + (abs(x - loc) / scale) ^ 2 / n) ** (-(n + 1) / 2) \
                  / (scale * sqrt(n) * betaFunc(n / 2, 0.5)) }",
        shortcut: shortcut(
            "do { n = min(nu, 1e300); exp(-(n + 1) / 2 * log1p(((x - loc) / scale) ^ 2 / n)) \
             / (scale * sqrt(n) * betaFunc(n / 2, 0.5)) }",
            "not(((x - loc) / scale) ^ 2 / min(nu, 1e300) < 1e300)",
        ),
        draw: Some("do { n = min(nu, 1e300); z <~ normal(0, 1); g <~ gamma(n / 2, 2); \
                    return loc + scale * sqrt(n / g) * z }"),
    }
    Laplace "laplace" (loc: Real => Finite, scale: Prob => Positive) -> Real, {
        density: "exp(-prob2real(abs(x - loc)) / scale) / (2 * scale)",
        draw: Some("do { a <~ exponential(1); b <~ exponential(1); return loc + scale * (a - b) }"),
    }
    // The draw is the logit of `1 - exp(-e)`, which reaches far into both tails.
    Logistic "logistic" (loc: Real => Finite, scale: Prob => Positive) -> Real, {
        density: "sigmoid((x - loc) / scale) * sigmoid((loc - x) / scale) / scale",
        draw: Some("do { e <~ exponential(1); return loc + scale * (e + log(abs(expm1(-e)))) }"),
    }
    Gumbel "gumbel" (loc: Real => Finite, scale: Prob => Positive) -> Real, {
        density: "do { z = min((loc - x) / scale, 1e300); exp(z - exp(z)) / scale }",
        draw: Some("do { e <~ exponential(1); return loc - scale * log(e) }"),
    }
    SkewNormal "skew_normal"
        (loc: Real => Finite, scale: Prob => Positive, alpha: Real => Finite) -> Real, {
        density: "do { z = (x - loc) / scale; exp(-0.5 * z ^ 2) \
                  * normal_cdf(alpha * max(min(z, 1e300), -1e300)) / (scale * sqrt(pi / 2)) }",
        draw: Some("do { u <~ normal(0, 1); v <~ normal(0, 1); norm = sqrt(1 + abs(alpha) ^ 2); \
                    return loc + scale * (alpha / norm * abs(u) + v / norm) }"),
    }
    // Past a concentration of 1e300 it is as narrow as the doubles can tell.
    VonMises "von_mises" (mean: Real => Finite, concentration: Prob => Finite) -> Real, {
        generator: Some(Generator::VonMises),
        support: Support::Around(0),
        density: "do { k = min(concentration, 1e300); \
                  exp(-2 * k * sin((x - mean) / 2) ^ 2 - log_i0e(k)) / (2 * pi) }",
        draw: Some("do { t <~ von_mises(0, min(concentration, 1e300)); return mean + 2 * atan(t) }"),
    }
} } }

pub(super) use entries;
