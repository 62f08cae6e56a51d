//! Priors and likelihoods from the skewed, circular, ordinal and bounded families.

use std::f64::consts::{LN_2, PI, TAU};

use super::densities::{self, log_gamma, standardize};
use super::families::{SCALES, TAME, location_scale};
use super::generator::Generator;
use super::likelihood::{
    Likelihood, Outcome, function, near, near_count, near_log, near_successes, of_two,
};
use super::priors::{Domain, line};
use super::special::{Chance, LOG_ZERO, gamma_cdf, log_add, log_rising};
use super::term::{Positive, Real, real, rounded};

fn logistic(z: f64) -> f64 {
    let Chance { yes, no } = Chance::logistic(z);
    yes + no
}

fn gumbel(z: f64) -> f64 {
    if z.is_finite() { log_gamma(0.0, -z) } else { LOG_ZERO }
}

fn skew_normal(alpha: f64, z: f64) -> f64 {
    if z.is_finite() {
        LN_2 + densities::normal(z) + Chance::normal(alpha * z).yes
    } else {
        LOG_ZERO
    }
}

/// The normaliser is by the trapezoid rule, which converges at once on a circle, or by Laplace's method.
fn von_mises(log_concentration: f64, angle: f64) -> f64 {
    let kernel =
        |angle: f64| -(log_concentration + 2.0 * (angle / 2.0).sin().abs().ln() + LN_2).exp();
    let log_total = if log_concentration < 4.0 {
        let heights = (0..24).map(|step| kernel(PI * (f64::from(step) + 0.5) / 24.0).exp());
        (heights.sum::<f64>() * TAU / 24.0).ln()
    } else {
        let t = (-log_concentration).exp();
        0.5 * (TAU.ln() - log_concentration) + t * (0.125 + t * (0.0625 + t * 25.0 / 384.0))
    };
    if angle.abs() <= PI { kernel(angle) - log_total } else { LOG_ZERO }
}

impl Generator {
    pub fn further_real_unknown(&mut self, prior: (f64, f64)) -> Real {
        match self.below(4) {
            0 => self.location_scale("logistic(", prior, 1e4, logistic),
            1 => self.location_scale("gumbel(", prior, 1e4, gumbel),
            2 => {
                let ((centre, scale), alpha) = (prior, self.pick(&[-8.0, -1.0, 0.0, 3.0]));
                let measure = format!("skew_normal({centre:?}, {scale:?}, {alpha:?})");
                self.declare(measure, line(centre, scale, 1e3), move |x| {
                    skew_normal(alpha, (x - centre) / scale) - scale.ln()
                })
            }
            _ => {
                let (mean, concentration): (_, f64) = (prior.0, self.pick(&[1e-3, 1.0, 30.0, 1e6]));
                let (measure, spread) = (
                    format!("von_mises({mean:?}, {concentration:?})"),
                    concentration.powf(-0.5).min(1.0),
                );
                let angle = |logit: f64| PI * (logit / 2.0).tanh();
                let coordinate =
                    self.declare(measure, line(0.0, spread, 100.0 / spread), move |logit| {
                        von_mises(concentration.ln(), angle(logit)) + TAU.ln() + logistic(logit)
                    });
                let value = coordinate.map("@", move |logit| mean + angle(logit));
                self.report(value.clone());
                value
            }
        }
    }

    pub fn further_positive_unknown(&mut self, scale: f64) -> Positive {
        let shape: f64 = self.pick(&[0.01, 0.5, 2.0, 3.0, 40.0, 1e9]);
        let domain = |centre| line(centre, shape.sqrt().recip().min(0.6), 300.0 / shape.min(1.0));
        match self.below(3) {
            0 => {
                let (scale, log_shape) = (scale * shape.max(1.0), shape.ln());
                let measure = format!("inv_gamma({shape:?}, {scale:?})");
                self.declare(measure, domain((scale / shape.max(1.0)).ln()), move |log| {
                    log_gamma(log_shape, scale.ln() - log)
                })
            }
            1 => {
                let measure = format!("chi_squared({:?})", 2.0 * shape);
                self.declare(measure, domain((2.0 * shape.max(1.0)).ln()), move |log| {
                    log_gamma(shape.ln(), log - LN_2)
                })
            }
            _ => {
                // The coordinate is the log of a standard exponential.
                let shape: f64 = self.pick(&[0.5, 1.5, 20.0]);
                let measure = format!("pareto({scale:?}, {shape:?})");
                let coordinate =
                    self.declare(measure, line(0.0, 0.6, 100.0), |u| log_gamma(0.0, u));
                coordinate.map("@", move |u| scale.ln() + u.exp() / shape)
            }
        }
    }

    /// A finite unknown that is used as a number.
    pub fn whole_unknown(&mut self) -> Real {
        let (measure, first, count, log_mass): (_, _, _, fn(f64) -> f64) = match self.below(3) {
            0 => ("discrete_uniform(-2, 9)", -2.0, 12, |_| -12_f64.ln()),
            1 => ("beta_binomial(4, 0.5, 2)", 0.0, 5, |k| {
                densities::beta_binomial(4.0, -LN_2, LN_2, k)
            }),
            _ => ("ordered_logistic(0.5, [-1, 2])", 0.0, 3, |k| level(0.5, &[-1.0, 2.0], k)),
        };
        let index = self.declare(measure.into(), Domain::Finite(count), log_mass);
        let value = index.map("@", move |index| first + index);
        self.report(value.clone());
        value
    }

    pub fn further_with_cdf(&mut self) -> Likelihood {
        match self.below(5) {
            0 => {
                let measure =
                    of_two("logistic(@, #)", self.location(), self.magnitude(0.6, SCALES));
                location_scale(measure, logistic, Chance::logistic)
            }
            1 => {
                let measure = of_two("gumbel(@, #)", self.location(), self.magnitude(0.6, TAME));
                location_scale(measure, gumbel, |z| Chance::of_hazard(-z).complement())
            }
            2 => {
                let shape = self.magnitude(0.5, &[0.5, 3.0, 1e6]);
                let measure = of_two("inv_gamma(@, #)", shape, self.magnitude(0.7, TAME));
                let law = |(shape, scale), y: f64| log_gamma(shape, scale - y.ln()) - y.ln();
                let invent = |(shape, scale): (f64, f64), z| {
                    near_log(scale - shape, (-0.5 * shape).exp(), z)
                };
                let cdf = |(shape, scale), y: f64| gamma_cdf(shape, scale - y.ln()).complement();
                Likelihood {
                    cdf: Some(function(&measure, cdf)),
                    ..Likelihood::new(Outcome::Continuous, &measure, law, invent)
                }
            }
            3 => {
                let measure = self.magnitude(1.0, TAME).map("chi_squared(@)", |nu| nu - LN_2);
                let law = |shape, y: f64| log_gamma(shape, y.ln() - LN_2) - y.ln();
                let invent = |shape: f64, z| near_log(shape + LN_2, (-0.5 * shape).exp(), z);
                Likelihood {
                    cdf: Some(function(&measure, |shape, y| gamma_cdf(shape, y.ln() - LN_2))),
                    ..Likelihood::new(Outcome::Continuous, &measure, law, invent)
                }
            }
            _ => {
                let measure = self.magnitude(1.0, TAME).map("pareto(0.5, @)", |shape| shape);
                let hazard = |shape: f64, y: f64| shape + (2.0 * y).ln().max(0.0).ln();
                let law = move |shape, y: f64| shape - y.ln() - hazard(shape, y).exp();
                let invent = |shape: f64, z| {
                    let excess = 0.5 * (-Chance::normal(z).no * (-shape).exp()).exp_m1();
                    if excess > 1e-6 { rounded(0.5 + excess, excess) } else { f64::NAN }
                };
                Likelihood {
                    cdf: Some(function(&measure, move |shape, y| {
                        Chance::of_hazard(hazard(shape, y))
                    })),
                    ..Likelihood::new(Outcome::Continuous, &measure, law, invent)
                }
            }
        }
    }

    pub fn further_likelihood(&mut self) -> Likelihood {
        let (continuous, whole) = (Outcome::Continuous, Outcome::Whole);
        match self.below(7) {
            0 => {
                let frame = of_two("@, #", self.location(), self.magnitude(0.5, TAME));
                let alpha = self.some_log().unwrap_or(real(-4.0));
                let law = |((location, scale), alpha), y| {
                    skew_normal(alpha, standardize(y, location, scale)) - scale
                };
                let invent = |((location, scale), alpha): (_, f64), z: f64| {
                    near(location, scale, (z + 0.7).abs().copysign(alpha) - 0.1 * alpha.tanh())
                };
                Likelihood::new(continuous, &of_two("skew_normal(@, #)", frame, alpha), law, invent)
            }
            1 => {
                // The mean and the data stay within π of each other.
                let mean = self.plain_location().map("atan(@)", f64::atan);
                let measure =
                    of_two("von_mises(@, #)", mean, self.magnitude(0.6, &[0.01, 2.0, 1e4]));
                let law = |(mean, concentration), y: f64| von_mises(concentration, y - mean);
                Likelihood::new(
                    continuous,
                    &measure,
                    law,
                    |(mean, concentration): (f64, f64), z| {
                        near(mean, (-0.5 * concentration).min(-1.0), z).clamp(-1.57, 1.57)
                    },
                )
            }
            2 => {
                let measure = self.share().map("geometric(@)", |share| share);
                // A chance of exactly 0 is an error, and so must be as out of range as a scale of 0.
                self.magnitudes.push(measure.clone().map("@", |p| p.yes));
                let law = |p: Chance, y: f64| p.yes + if y == 0.0 { 0.0 } else { y * p.no };
                Likelihood::new(whole, &measure, law, |p, z| near_count(p.no - p.yes, 0.0, z))
            }
            3 => {
                let first = self.magnitude(0.8, TAME);
                let second = self.magnitude(0.5, &[0.05, 2.0, 1e6, 1e20]);
                let measure = of_two("beta_binomial(9, @, #)", first, second);
                let law = |(a, b), y| densities::beta_binomial(9.0, a, b, y);
                let invent =
                    |(a, b): (f64, f64), z| near_successes(9.0, Chance::logistic(a - b), z);
                Likelihood::new(whole, &measure, law, invent)
            }
            4 => {
                let (location, gap) = (self.location(), self.magnitude(0.5, TAME));
                let measure = of_two("ordered_logistic(@, [-1, 0, #])", location, gap);
                let law =
                    |(location, gap): (f64, f64), y| level(location, &[-1.0, 0.0, gap.exp()], y);
                Likelihood::new(whole, &measure, law, |(location, gap), z| {
                    [-1.0, 0.0, gap.exp()].iter().filter(|&&cut| cut < location + 1.8 * z).count()
                        as f64
                })
            }
            5 => {
                // A row is the first count, and the second is 1.
                let form = "do { k <~ discrete_uniform(0, 7); \
                            observe(multinomial(8, [@, #, 1]), [k, 1, 7 - k]); return k }";
                let measure = of_two(form, self.magnitude(1.0, TAME), self.magnitude(0.5, TAME));
                let law = |(first, second): (f64, f64), y: f64| {
                    let ways = log_rising(0.0, 8.0) - log_rising(0.0, y) - log_rising(0.0, 7.0 - y);
                    ways + y * first + second
                        - 8.0 * log_add(log_add(first, second), 0.0)
                        - 3.0 * LN_2
                };
                Likelihood::new(whole, &measure, law, |(first, _), z| {
                    near_successes(7.0, Chance::logistic(first), z)
                })
            }
            _ => {
                self.can_reject = true;
                let (function, width, below): (_, f64, f64) = self.pick(&[
                    ("round(v)", 1.0, 0.5),
                    ("ceil(v)", 1.0, 1.0),
                    ("div(v, 2.5)", 2.5, 0.0),
                ]);
                let form = format!("do {{ v <~ logistic(@, #); return {function} }}");
                let measure = of_two(&form, self.location(), self.magnitude(0.5, TAME));
                let law = move |(location, scale): (f64, f64), y: f64| {
                    let z = |end| standardize(width * (y + end - below), location, scale);
                    between(z(0.0), z(1.0), width.ln() - scale)
                };
                Likelihood::new(whole, &measure, law, move |(location, scale), z| {
                    ((location + z * scale.exp()) / width + below).floor()
                })
            }
        }
    }
}

/// The log of a standard logistic's mass between two points, given the log of their distance.
fn between(lo: f64, hi: f64, log_width: f64) -> f64 {
    match log_width {
        // The density is flat across the interval, and the difference is noise.
        ..-9.0 => logistic(lo.midpoint(hi)) + log_width,
        _ => Chance::between(Chance::logistic(lo), Chance::logistic(hi)),
    }
}

fn level(location: f64, cuts: &[f64], level: f64) -> f64 {
    let k = level as usize;
    let lo = if k == 0 { f64::NEG_INFINITY } else { cuts[k - 1] };
    let hi = cuts.get(k).copied().unwrap_or(f64::INFINITY);
    between(lo - location, hi - location, (hi - lo).ln())
}
