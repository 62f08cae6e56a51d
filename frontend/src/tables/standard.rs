//! Each continuous family as a shifted and stretched copy of a standard one, on the whole real line.
//!
//! Gradient methods move along that line. They weigh a point by the standard density, which holds
//! the Jacobian already, so nothing is lost where an outcome would round or a Jacobian would cancel.

use super::Family;

pub enum Standard {
    /// The outcome is `location + scale × z`, where `z` is of the same family with 0 and 1 for the
    /// parameters at these positions.
    Outcome { location: usize, scale: usize },
    /// The log of the outcome is `location + scale × z`, and `z` has this density. All are formulas.
    Log { location: &'static str, scale: &'static str, density: &'static str },
    /// The logit of the outcome is `z`, which has this density.
    Logit { density: &'static str },
}

impl Family {
    pub fn standard(self) -> Option<Standard> {
        let log = |location, scale, density| Standard::Log { location, scale, density };
        Some(match self {
            Family::Normal | Family::Cauchy | Family::Laplace => {
                Standard::Outcome { location: 0, scale: 1 }
            }
            Family::Logistic | Family::Gumbel | Family::SkewNormal => {
                Standard::Outcome { location: 0, scale: 1 }
            }
            Family::StudentT => Standard::Outcome { location: 1, scale: 2 },
            Family::Lognormal => log("mu", "sigma", "exp(-0.5 * z ^ 2) / sqrt(2 * pi)"),
            Family::HalfNormal => {
                log("log(scale)", "1", "exp(z - 0.5 * exp(2 * z)) / sqrt(pi / 2)")
            }
            Family::HalfCauchy => log("log(scale)", "1", "exp(z) * sigmoid(-2 * z) / (pi / 2)"),
            Family::Exponential => log("log(scale)", "1", "exp(z - exp(z))"),
            Family::Weibull => log("log(scale)", "1 / shape", "exp(z - exp(z))"),
            Family::Gamma => log(
                "log(max(shape, 1) * scale)",
                "1",
                "shape * exp(-deviance(shape, max(shape, 1) * exp(z)) - log_factorial_excess(shape))",
            ),
            Family::ChiSquared => log(
                "log(max(nu, 2))",
                "1",
                "nu / 2 * exp(-deviance(nu / 2, max(nu / 2, 1) * exp(z)) - log_factorial_excess(nu / 2))",
            ),
            Family::InvGamma => log(
                "log(scale / max(shape, 1))",
                "1",
                "shape * exp(-deviance(shape, max(shape, 1) * exp(-z)) - log_factorial_excess(shape))",
            ),
            Family::Beta => Standard::Logit {
                density: "a * b / (a + b) * exp(log_factorial_excess(a + b) - log_factorial_excess(a) \
                          - log_factorial_excess(b) - binomial_deviance(a, b, sigmoid(z)))",
            },
            _ => return None,
        })
    }

    /// Prob formulas for how much slower the standard density's lower tail falls off than the rest of
    /// it, and its upper tail. They are given where a small shape makes that much.
    pub fn decay_rates(self) -> [Option<&'static str>; 2] {
        match self {
            Family::Gamma => [Some("shape"), None],
            Family::ChiSquared => [Some("nu / 2"), None],
            Family::InvGamma => [None, Some("shape")],
            Family::Beta => [Some("a / min(1, 4 * b)"), Some("b / min(1, 4 * a)")],
            _ => [None, None],
        }
    }
}
