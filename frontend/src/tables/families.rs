//! The primitive measures. Formulas call the parameters by their names and the outcome `x`.

use std::sync::LazyLock;

use super::Constraint::{self, *};
use super::Support;
use crate::types::Type::{self, Bool, Int, Nat, Prob, Real};

pub struct Parameter {
    pub name: &'static str,
    pub ty: Type,
    pub constraint: Constraint,
}

/// A standard draw that the runtime makes. The last three read the family's first parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Generator {
    Uniform,
    Normal,
    Cauchy,
    Exponential,
    Gamma,
    Poisson,
    Binomial,
}

/// The textbook form of a density, which is cheaper to compute, but not accurate everywhere.
pub struct Shortcut {
    pub density: &'static str,
    /// A boolean formula for where it is not.
    pub unless: &'static str,
}

const fn shortcut(density: &'static str, unless: &'static str) -> Option<Shortcut> {
    Some(Shortcut { density, unless })
}

pub struct FamilyEntry {
    pub name: &'static str,
    pub parameters: Vec<Parameter>,
    pub outcome: Type,
    pub support: Support,
    /// A prob formula for the density at an `x` in the support, accurate for all parameters.
    pub density: &'static str,
    pub shortcut: Option<Shortcut>,
    /// A measure formula that draws from the family. Where it names the family itself, it means the
    /// `generator`. `None` only for `categorical`, which the compiler builds a loop for.
    pub draw: Option<&'static str>,
    pub generator: Option<Generator>,
    /// Whether the total mass is 1.
    pub is_probability: bool,
    /// Whether the parameters are the ends of an interval, on which the density is constant.
    pub is_flat: bool,
}

macro_rules! families {
    ($($family:ident $name:literal ($($parameter:ident: $ty:expr => $constraint:ident),*) -> $outcome:expr,
       { $($field:ident: $value:expr,)* })*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Family { $($family,)* }

        impl Family {
            pub const ALL: &[Family] = &[$(Family::$family,)*];

            pub fn entry(self) -> &'static FamilyEntry {
                static ENTRIES: LazyLock<Vec<FamilyEntry>> = LazyLock::new(|| vec![$(FamilyEntry {
                    $($field: $value,)*
                    ..FamilyEntry::new($name, vec![$(Parameter {
                        name: stringify!($parameter), ty: $ty, constraint: $constraint,
                    }),*], $outcome)
                },)*]);
                &ENTRIES[self as usize]
            }
        }
    };
}

impl Family {
    /// Parameters with the names that formulas call them by.
    pub fn named<T: Copy>(self, parameters: &[T]) -> Vec<(&'static str, T)> {
        self.entry().parameters.iter().map(|p| p.name).zip(parameters.iter().copied()).collect()
    }

    /// The message for an invalid parameter.
    pub fn complaint(self, position: usize) -> String {
        let Parameter { name, constraint, .. } = self.entry().parameters[position];
        constraint.message(self.entry().name, name)
    }

    /// Whether the parameters are valid whenever each is [regular](Constraint::admits_regular_values).
    pub fn admits_regular_parameters(self) -> bool {
        self.entry().parameters.iter().all(|parameter| parameter.constraint.admits_regular_values())
    }
}

impl FamilyEntry {
    /// What an entry says where it is silent.
    fn new(name: &'static str, parameters: Vec<Parameter>, outcome: Type) -> Self {
        Self {
            name,
            parameters,
            outcome,
            support: Support::Whole,
            density: "1",
            shortcut: None,
            draw: None,
            generator: None,
            is_probability: true,
            is_flat: false,
        }
    }
}

families! {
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
    Counting "counting" () -> Int, {
        is_probability: false,
        draw: Some("do { c <~ cauchy(0, 1); k = floor(max(-1e18, min(1e18, c + 0.5))); \
                    factor pi / abs(atan(1 / (int2real(k) ^ 2 + 0.75))); return k }"),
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
    Lognormal "lognormal" (mu: Real => Finite, sigma: Prob => Positive) -> Prob, {
        support: Support::Positive,
        density: "exp(-0.5 * ((log(x) - mu) / sigma) ^ 2) / (x * (sigma * sqrt(2 * pi)))",
        draw: Some("do { z <~ normal(0, 1); return exp(mu + sigma * z) }"),
    }
    HalfNormal "half_normal" (scale: Prob => Positive) -> Prob, {
        density: "exp(-0.5 * (prob2real(x) / scale) ^ 2) / (scale * sqrt(pi / 2))",
        draw: Some("do { z <~ normal(0, 1); return scale * abs(z) }"),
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
    HalfCauchy "half_cauchy" (scale: Prob => Positive) -> Prob, {
        density: "1 / (1 + (x / scale) ^ 2) / (scale * (pi / 2))",
        draw: Some("do { c <~ cauchy(0, 1); return scale * abs(c) }"),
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
    Bernoulli "bernoulli" (p: Prob => Probability) -> Bool, {
        density: "if x: p else: complement(p)",
        draw: Some("do { u <~ uniform(0, 1); return u < p }"),
    }
    Binomial "binomial" (n: Nat => Any, p: Prob => Probability) -> Nat, {
        generator: Some(Generator::Binomial),
        support: Support::UpTo(0),
        density: "exp(log_factorial_excess(n) - log_factorial_excess(x) \
                      - log_factorial_excess(abs(n - x)) - binomial_deviance(x, abs(n - x), p))",
        shortcut: shortcut(
            "p ^ x * complement(p) ** max(n - x, 0) \
             * exp(lgamma(n + 1.0) - lgamma(x + 1.0) - lgamma(n - x + 1.0))",
            "100000 < n",
        ),
        draw: Some("binomial(n, p)"),
    }
    Poisson "poisson" (mean: Prob => Finite) -> Nat, {
        generator: Some(Generator::Poisson),
        density: "exp(-deviance(x, mean) - log_factorial_excess(x))",
        shortcut: shortcut("mean ^ x * exp(-mean) / exp(lgamma(x + 1.0))", "100000 < x"),
        draw: Some("poisson(mean)"),
    }
    NegativeBinomial "negative_binomial"
        (mean: Prob => Finite, dispersion: Prob => Positive) -> Nat, {
        density: "dispersion / (x + dispersion) \
                  * exp(log_factorial_excess(x + dispersion) - log_factorial_excess(dispersion) \
                        - log_factorial_excess(x) \
                        - binomial_deviance(x, dispersion, mean / (mean + dispersion)))",
        shortcut: shortcut(
            "mean ^ x * dispersion ** dispersion / (mean + dispersion) ** (x + dispersion) \
             * exp(lgamma(x + dispersion) - lgamma(dispersion) - lgamma(x + 1.0))",
            "dispersion < 1e-300 || 1e5 < x + dispersion",
        ),
        draw: Some("do { k = min(dispersion, 1e300); g <~ gamma(k, 1); poisson(mean / k * g) }"),
    }
    Categorical "categorical" (weights: Type::array(Prob) => Weights) -> Nat, {
        support: Support::Positions(0),
        density: "weights[x] / (summate i from 0 to size(weights): weights[i])",
    }
    // The density is that of all the shares but the last.
    Dirichlet "dirichlet" (alphas: Type::array(Prob) => Concentrations) -> Type::array(Prob), {
        support: Support::Simplex(0),
        density: "do { total = summate i from 0 to size(alphas): alphas[i]; \
                  (product i from 0 to size(alphas): do { a = alphas[i]; \
                    if 0 < x[i]: a / x[i] * exp(-deviance(a, total * x[i]) - log_factorial_excess(a)) \
                    else: 0.0 ** (a - 1) * total }) * exp(log_factorial_excess(total)) / total }",
        shortcut: shortcut(
            "(product i from 0 to size(alphas): x[i] ** (alphas[i] - 1) / exp(lgamma(alphas[i]))) \
             * exp(lgamma(summate i from 0 to size(alphas): alphas[i]))",
            "1e5 < (summate i from 0 to size(alphas): alphas[i])",
        ),
        draw: Some("do { g <~ plate i of size(alphas): gamma(alphas[i], 1); \
                    total = summate i from 0 to size(alphas): g[i]; \
                    return array i of size(alphas): g[i] / total }"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A family without one would be drawn as a categorical of its first parameter.
    #[test]
    fn every_family_but_categorical_has_a_draw() {
        for &family in Family::ALL {
            assert_eq!(family.entry().draw.is_none(), family == Family::Categorical, "{family:?}");
        }
    }
}
