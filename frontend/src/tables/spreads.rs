//! Roughly where each primitive measure lies and how wide it is.
//!
//! These steer choices that change how well an answer is computed, never what it is.

use super::Family;

pub struct Spread {
    /// A formula for a typical outcome.
    pub location: &'static str,
    /// A formula for the typical distance from it, which is positive.
    pub scale: &'static str,
    /// The two, from guesses at the parameters.
    pub guess: fn(f64, f64, f64) -> (f64, f64),
}

impl Family {
    pub fn spread(self) -> Spread {
        let spread = |location, scale, guess| Spread { location, scale, guess };
        match self {
            Family::Lebesgue => {
                spread("min(max(0, lo), hi)", "min(abs(hi - lo), 1)", |lo, hi, _| {
                    (1f64.max(lo).min((lo + hi) / 2.0).max(lo), (hi - lo) / 3.5)
                })
            }
            Family::Counting => spread("0", "1", |_, _, _| (0.0, f64::INFINITY)),
            Family::Uniform => spread("(lo + hi) / 2", "abs(hi - lo) / 3.5", |lo, hi, _| {
                ((lo + hi) / 2.0, (hi - lo) / 3.5)
            }),
            Family::Normal => spread("mean", "sd", |mean, sd, _| (mean, sd)),
            Family::Cauchy | Family::Laplace => {
                spread("loc", "scale", |loc, scale, _| (loc, 1.5 * scale))
            }
            Family::StudentT => spread("loc", "scale", |_, loc, scale| (loc, 1.2 * scale)),
            Family::Lognormal => {
                spread("exp(mu)", "exp(mu) * sigma", |mu, sigma, _| (mu.exp(), mu.exp() * sigma))
            }
            Family::HalfNormal | Family::HalfCauchy | Family::Exponential => {
                spread("scale", "scale", |scale, _, _| (scale, 0.8 * scale))
            }
            Family::Gamma => spread("shape * scale", "sqrt(shape) * scale", |shape, scale, _| {
                (shape * scale, shape.sqrt() * scale)
            }),
            Family::Weibull => {
                spread("scale", "scale / shape", |scale, shape, _| (scale, scale / shape))
            }
            Family::Beta => {
                spread("a / (a + b)", "sqrt(a * b / (a + b + 1)) / (a + b)", |a, b, _| {
                    (a / (a + b), (a * b / (a + b + 1.0)).sqrt() / (a + b))
                })
            }
            Family::Binomial => spread("n * p", "sqrt(n * p * complement(p)) + 1", |n, p, _| {
                (n * p, (n * p * (1.0 - p)).sqrt())
            }),
            Family::Poisson => spread("mean", "sqrt(mean) + 1", |mean, _, _| (mean, mean.sqrt())),
            Family::NegativeBinomial => {
                spread("mean", "sqrt(mean + mean ^ 2 / dispersion) + 1", |mean, dispersion, _| {
                    (mean, (mean + mean * mean / dispersion).sqrt())
                })
            }
            Family::Categorical => spread("0", "size(weights)", |_, _, _| (1.0, 1.0)),
            Family::Bernoulli | Family::Dirichlet => spread("0.5", "0.5", |_, _, _| (0.5, 0.3)),
        }
    }
}
