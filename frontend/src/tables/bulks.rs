//! Roughly where each primitive measure lies and how wide it is.
//!
//! These steer choices that change how well an answer is computed, never what it is.

use super::Family;

pub struct Bulk {
    /// A formula for a typical outcome.
    pub location: &'static str,
    /// A formula for the typical distance from it, which is positive.
    pub scale: &'static str,
    /// The two, from guesses at the parameters.
    pub guess: fn(f64, f64, f64) -> (f64, f64),
}

impl Family {
    pub fn bulk(self) -> Bulk {
        let bulk = |location, scale, guess| Bulk { location, scale, guess };
        match self {
            Family::Lebesgue => bulk("min(max(0, lo), hi)", "min(abs(hi - lo), 1)", |lo, hi, _| {
                (1f64.max(lo).min((lo + hi) / 2.0).max(lo), (hi - lo) / 3.5)
            }),
            Family::Counting => bulk("0", "1", |_, _, _| (0.0, f64::INFINITY)),
            Family::Uniform => bulk("(lo + hi) / 2", "abs(hi - lo) / 3.5", |lo, hi, _| {
                ((lo + hi) / 2.0, (hi - lo) / 3.5)
            }),
            Family::Normal => bulk("mean", "sd", |mean, sd, _| (mean, sd)),
            Family::Cauchy | Family::Laplace => {
                bulk("loc", "scale", |loc, scale, _| (loc, 1.5 * scale))
            }
            Family::StudentT => bulk("loc", "scale", |_, loc, scale| (loc, 1.2 * scale)),
            Family::Lognormal => {
                bulk("exp(mu)", "exp(mu) * sigma", |mu, sigma, _| (mu.exp(), mu.exp() * sigma))
            }
            Family::HalfNormal | Family::HalfCauchy | Family::Exponential => {
                bulk("scale", "scale", |scale, _, _| (scale, 0.8 * scale))
            }
            Family::Gamma => bulk("shape * scale", "sqrt(shape) * scale", |shape, scale, _| {
                (shape * scale, shape.sqrt() * scale)
            }),
            Family::Weibull => {
                bulk("scale", "scale / shape", |scale, shape, _| (scale, scale / shape))
            }
            Family::Beta => {
                bulk("a / (a + b)", "sqrt(a * b / (a + b + 1)) / (a + b)", |a, b, _| {
                    (a / (a + b), (a * b / (a + b + 1.0)).sqrt() / (a + b))
                })
            }
            Family::Binomial => bulk("n * p", "sqrt(n * p * complement(p)) + 1", |n, p, _| {
                (n * p, (n * p * (1.0 - p)).sqrt())
            }),
            Family::Poisson => bulk("mean", "sqrt(mean) + 1", |mean, _, _| (mean, mean.sqrt())),
            Family::NegativeBinomial => {
                bulk("mean", "sqrt(mean + mean ^ 2 / dispersion) + 1", |mean, dispersion, _| {
                    (mean, (mean + mean * mean / dispersion).sqrt())
                })
            }
            Family::Logistic => bulk("loc", "1.8 * scale", |loc, scale, _| (loc, 1.8 * scale)),
            Family::Gumbel | Family::SkewNormal => {
                bulk("loc", "scale", |loc, scale, _| (loc, scale))
            }
            Family::VonMises => {
                bulk("mean", "1 / sqrt(concentration + 0.3)", |mean, concentration, _| {
                    (mean, (concentration + 0.3).sqrt().recip())
                })
            }
            Family::InvGamma => {
                bulk("scale / shape", "scale / (shape * sqrt(shape))", |shape, scale, _| {
                    (scale / shape, scale / (shape * shape.sqrt()))
                })
            }
            Family::ChiSquared => bulk("nu", "sqrt(2 * nu)", |nu, _, _| (nu, (2.0 * nu).sqrt())),
            Family::Pareto => bulk("minimum", "minimum / shape", |minimum, shape, _| {
                (minimum + minimum / shape, minimum / shape)
            }),
            Family::BetaBinomial => bulk(
                "n * a / (a + b)",
                "sqrt(n * a * b * (a + b + n) / (a + b + 1)) / (a + b) + 1",
                |n, a, b| {
                    (n * a / (a + b), (n * a * b * (a + b + n) / (a + b + 1.0)).sqrt() / (a + b))
                },
            ),
            Family::Geometric => {
                bulk("complement(p) / p", "1 / p", |p, _, _| ((1.0 - p) / p, (1.0 - p).sqrt() / p))
            }
            Family::DiscreteUniform => {
                bulk("(lo + hi) / 2", "abs(hi - lo) / 3.5 + 1", |lo, hi, _| {
                    ((lo + hi) / 2.0, (hi - lo + 1.0) / 3.5)
                })
            }
            Family::OrderedLogistic => bulk("0", "size(cuts) + 1", |_, _, _| (1.0, 1.0)),
            Family::Multinomial => {
                bulk("n / size(weights)", "sqrt(n) + 1", |n, _, _| (n / 3.0, n.sqrt() / 2.0))
            }
            Family::Categorical => bulk("0", "size(weights)", |_, _, _| (1.0, 1.0)),
            Family::MultiNormal | Family::MultiNormalCholesky => {
                bulk("0", "1", |mean, spread, _| (mean, spread.abs().max(1.0)))
            }
            Family::Lkj | Family::LkjCholesky => bulk("0", "0.5", |_, _, _| (0.0, 0.5)),
            Family::Bernoulli | Family::Dirichlet => bulk("0.5", "0.5", |_, _, _| (0.5, 0.3)),
        }
    }
}
