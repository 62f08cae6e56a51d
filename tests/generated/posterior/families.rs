//! Likelihoods that are one draw from a family.

use std::f64::consts::LN_2;

use super::densities::{self, standardize};
use super::generator::Generator;
use super::likelihood::{
    Likelihood, Outcome, function, near, near_count, near_log, near_successes, of_two,
};
use super::special::{Chance, beta_kernel, gamma_cdf, log_add, softplus};
use super::term::{Positive, Real, Share, Term, positive};

pub const SCALES: &[f64] = &[1e-12, 1e-6, 0.002, 0.05, 0.3, 0.3, 1.0, 1.0, 1.0, 2.0, 10.0];
pub const TAME: &[f64] = &[0.3, 1.0, 2.0, 10.0];
pub const MEANS: &[f64] = &[0.01, 1.0, 4.0, 13.0, 1e4];
const SHAPES: &[f64] = &[0.05, 0.5, 2.0, 3.0, 50.0, 1e6, 1e13];
/// For families that have a limit as the shape grows.
const VAST_SHAPES: &[f64] = &[1.0, 3.0, 30.0, 1e8, 1e15, 1e20, 1e300];

pub fn location_scale(
    measure: Term<(f64, f64)>,
    density: fn(f64) -> f64,
    cdf: fn(f64) -> Chance,
) -> Likelihood {
    let law = move |(location, scale), y| density(standardize(y, location, scale)) - scale;
    Likelihood {
        cdf: Some(function(&measure, move |(location, scale), y| {
            cdf(standardize(y, location, scale))
        })),
        ..Likelihood::new(Outcome::Continuous, &measure, law, |(location, scale), z| {
            near(location, scale, z)
        })
    }
}

pub fn normal(form: &str, mean: Real, sd: Positive) -> Likelihood {
    let measure = of_two(form, mean, sd);
    let cumulants = measure.clone().map("@", |(mean, sd)| [mean, (2.0 * sd).exp(), 0.0, 0.0]);
    Likelihood {
        cumulants: Some(cumulants),
        ..location_scale(measure, densities::normal, Chance::normal)
    }
}

fn weibull(form: &str, scale: Positive, shape: Positive) -> Likelihood {
    let measure = of_two(form, scale, shape);
    let law = |(scale, shape), y: f64| densities::log_weibull(shape, y.ln() - scale) - y.ln();
    let cdf =
        |(scale, shape): (f64, f64), y: f64| Chance::of_hazard(shape.exp() * (y.ln() - scale));
    let invent = |(scale, shape): (f64, f64), z| {
        near_log(scale, (-shape).exp(), (-Chance::normal(z).no).ln())
    };
    Likelihood {
        cdf: Some(function(&measure, cdf)),
        ..Likelihood::new(Outcome::Continuous, &measure, law, invent)
    }
}

fn binomial(form: &str, outcome: Outcome, trials: f64, share: Share) -> Likelihood {
    let measure = share.map(form, |share| share);
    let cumulants = move |chance: Chance| {
        let (p, q) = (chance.yes.exp(), chance.no.exp());
        [1.0, q, q * (q - p), q * (1.0 - 6.0 * p * q)].map(|factor| trials * p * factor)
    };
    let law = move |p, count| densities::binomial(trials, p, count);
    let invent = move |p: Chance, z: f64| match outcome {
        Outcome::Truth if z.abs() < 4.0 => f64::from(Chance::normal(z).no < p.yes),
        _ => near_successes(trials, p, z),
    };
    Likelihood {
        cumulants: Some(measure.clone().map("@", cumulants)),
        ..Likelihood::new(outcome, &measure, law, invent)
    }
}

pub fn negative_binomial(measure: Term<(f64, f64)>) -> Likelihood {
    let law = |(mean, dispersion), count| densities::negative_binomial(mean, dispersion, count);
    Likelihood::new(Outcome::Whole, &measure, law, |(mean, dispersion), z| {
        near_count(mean, dispersion, z)
    })
}

impl Generator {
    pub fn likelihood(&mut self) -> Likelihood {
        match self.below(26) {
            25 => self.through_a_vector(),
            0..5 => self.with_cdf(),
            5..8 => self.incompletely_observed(),
            8..10 => self.other_continuous(),
            10..13 => self.count(),
            13..16 => self.successes(),
            16..18 => self.with_latent(),
            18..20 => self.with_unknown_support(),
            _ => self.further_likelihood(),
        }
    }

    /// A normal that is a linear function of a correlated vector.
    fn through_a_vector(&mut self) -> Likelihood {
        let form = self.pick(&[
            "do { v <~ multi_normal([0, @], # ^ 2 * [[2, 0.5], [0.5, 1]]); return v[1] }",
            "do { v <~ multi_normal_cholesky([@, 0], # * [[0.4, 0], [0.2, 0.8]]); return sum(v) }",
        ]);
        normal(form, self.location(), self.magnitude(0.6, TAME))
    }

    pub fn with_cdf(&mut self) -> Likelihood {
        match self.below(17) {
            12.. => self.further_with_cdf(),
            0..4 => normal("normal(@, #)", self.location(), self.magnitude(0.6, SCALES)),
            4 => {
                let measure = of_two("laplace(@, #)", self.location(), self.magnitude(0.6, SCALES));
                location_scale(measure, densities::laplace, Chance::laplace)
            }
            5 => {
                let scale = &SCALES[2..];
                let measure = of_two("cauchy(@, #)", self.location(), self.magnitude(0.4, scale));
                location_scale(measure, densities::cauchy, Chance::cauchy)
            }
            6 => weibull("exponential(@)", self.magnitude(1.0, TAME), positive(1.0)),
            7 | 8 => {
                let scale = self.magnitude(0.8, TAME);
                weibull("weibull(@, #)", scale, self.magnitude(0.6, &[0.2, 1.5, 5.0, 200.0]))
            }
            9 | 10 => {
                let shape = self.magnitude(0.5, SHAPES);
                let measure = of_two("gamma(@, #)", shape, self.magnitude(0.7, TAME));
                let law =
                    |(shape, scale), y: f64| densities::log_gamma(shape, y.ln() - scale) - y.ln();
                let invent = |(shape, scale): (f64, f64), z| {
                    near_log(shape + scale, (-0.5 * shape).exp(), z)
                };
                let cdf = function(&measure, |(shape, scale), y| gamma_cdf(shape, y.ln() - scale));
                Likelihood {
                    cdf: Some(cdf),
                    ..Likelihood::new(Outcome::Continuous, &measure, law, invent)
                }
            }
            _ => {
                let (location, sigma) = (self.location(), self.magnitude(0.6, &SCALES[1..]));
                let measure = of_two("lognormal(@, #)", location, sigma);
                let z = |(mu, sigma), y: f64| standardize(y.ln(), mu, sigma);
                let law =
                    move |both: (f64, f64), y| densities::normal(z(both, y)) - both.1 - y.ln();
                let invent = |(mu, sigma): (f64, f64), z| near_log(mu, sigma.exp(), z);
                Likelihood {
                    cdf: Some(function(&measure, move |both, y| Chance::normal(z(both, y)))),
                    ..Likelihood::new(Outcome::Continuous, &measure, law, invent)
                }
            }
        }
    }

    fn other_continuous(&mut self) -> Likelihood {
        let continuous = Outcome::Continuous;
        match self.below(6) {
            0..3 => {
                let nu = self.magnitude(0.4, VAST_SHAPES);
                let rest = of_two("@, #", self.location(), self.magnitude(0.5, &SCALES[2..]));
                let law = |(nu, (location, scale)), y| {
                    densities::student_t(nu, standardize(y, location, scale)) - scale
                };
                let invent = |(_, (location, scale)), z| near(location, scale, z);
                Likelihood::new(continuous, &of_two("student_t(@, #)", nu, rest), law, invent)
            }
            3 | 4 => {
                let first = self.magnitude(0.8, &SHAPES[..6]);
                let measure = of_two("beta(@, #)", first, self.magnitude(0.5, &SHAPES[..6]));
                let law = |(a, b), y: f64| {
                    let share = Chance { yes: y.ln(), no: (-y).ln_1p() };
                    beta_kernel(a, b, share) - share.yes - share.no
                };
                Likelihood::new(continuous, &measure, law, |(a, b): (f64, f64), z: f64| {
                    let odds = near_log(a - b, (-0.5 * a.min(b)).exp(), z).min(1e6);
                    odds / (1.0 + odds)
                })
            }
            _ => {
                let (form, density): (_, fn(f64) -> f64) = match self.sometimes(0.5) {
                    true => ("half_normal(@)", densities::normal),
                    false => ("half_cauchy(@)", densities::cauchy),
                };
                let measure = self.magnitude(1.0, TAME).map(form, |scale| scale);
                let law = move |scale, y| LN_2 + density(standardize(y, 0.0, scale)) - scale;
                Likelihood::new(continuous, &measure, law, |scale, z| near(0.0, scale, z.abs()))
            }
        }
    }

    fn count(&mut self) -> Likelihood {
        match self.below(7) {
            0..3 => {
                let exposure: f64 = self.pick(&[1.0, 1.0, 1.0, 1.0, 20.0, 1e6, 1e14]);
                let form = format!("poisson({exposure:?} * @)");
                let measure = self.magnitude(1.0, MEANS).map(&form, move |log| log + exposure.ln());
                let invent = |mean, z| near_count(mean, f64::INFINITY, z);
                Likelihood {
                    cumulants: Some(measure.clone().map("@", |mean| [mean.exp(); 4])),
                    ..Likelihood::new(Outcome::Whole, &measure, densities::poisson, invent)
                }
            }
            3..6 => {
                let mean = self.magnitude(0.6, MEANS);
                let dispersion = self.magnitude(0.6, VAST_SHAPES);
                negative_binomial(of_two("negative_binomial(@, #)", mean, dispersion))
            }
            _ => {
                self.can_reject = true;
                let form = "do { v <~ normal(@, #); return floor(v) }";
                let measure = of_two(form, self.location(), self.magnitude(0.5, TAME));
                let law = |(mean, sd), y| {
                    let cdf = |end| Chance::normal(standardize(end, mean, sd));
                    match sd {
                        // The density is flat across the interval, and the difference is noise.
                        14.0.. => densities::normal(standardize(y + 0.5, mean, sd)) - sd,
                        _ => Chance::between(cdf(y), cdf(y + 1.0)),
                    }
                };
                Likelihood::new(Outcome::Whole, &measure, law, |(mean, sd): (f64, f64), z| {
                    (mean + z * sd.exp()).floor()
                })
            }
        }
    }

    fn successes(&mut self) -> Likelihood {
        match self.below(9) {
            0..4 => binomial("bernoulli(@)", Outcome::Truth, 1.0, self.share()),
            4..8 => {
                let trials: f64 = self.pick(&[3.0, 10.0, 10.0, 200.0, 1e6, 1e12]);
                binomial(&format!("binomial({trials}, @)"), Outcome::Whole, trials, self.share())
            }
            _ => {
                let first = self.magnitude(1.0, TAME);
                let measure = of_two("categorical([@, #, 1])", first, self.magnitude(0.5, TAME));
                let law = |(first, second), y: f64| {
                    [first, second, 0.0][y as usize] - softplus(log_add(first, second))
                };
                Likelihood::new(Outcome::Whole, &measure, law, |_, z| {
                    (1.0 + z).round().clamp(0.0, 2.0).abs()
                })
            }
        }
    }
}
