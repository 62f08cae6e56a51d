//! Likelihoods of values that are seen only in part: censored, truncated, or through a latent draw.

use std::f64::consts::LN_2;
use std::rc::Rc;

use super::densities::{self, standardize};
use super::families::{MEANS, SCALES, TAME, negative_binomial, normal};
use super::generator::Generator;
use super::likelihood::{Function, Likelihood, Outcome, near, near_count, near_successes, of_two};
use super::special::{Chance, LOG_ZERO, log_add};
use super::term::{Point, literal};

impl Generator {
    /// Censored, truncated, or known only to be past a limit.
    pub fn incompletely_observed(&mut self) -> Likelihood {
        self.can_reject = true;
        let Likelihood { measure, log_density, invent, cdf, .. } = self.with_cdf();
        let cdf = cdf.expect("the family has a distribution function");
        let (side, far) = (self.pick(&[1.0, 1.0, -1.0]), self.pick(&[0.0, 0.0, 0.0, 6.0]));
        let (past, extreme) = if side > 0.0 { (">", "min") } else { ("<", "max") };
        let beyond = move |point: &Point| {
            let below = cdf(point, point.row.limit);
            if side > 0.0 { below.complement() } else { below }
        };
        let (invent_limit, mut outcome) = (invent.clone(), Outcome::Continuous);
        let (measure, log_density, invent): (_, Function<f64>, Function<f64>) = match self.below(4)
        {
            0 | 1 => (
                format!("do {{ v <~ {measure}; return {extreme}(v, c[i]) }}"),
                Rc::new(move |point, y| match y == point.row.limit {
                    true => beyond(point).yes,
                    false => log_density(point, y),
                }),
                Rc::new(move |point, z| {
                    side * (side * invent(point, z + side * far)).min(side * point.row.limit)
                }),
            ),
            2 => (
                match (self.sometimes(0.5), side > 0.0) {
                    (true, true) => format!("truncated({measure}, c[i], ∞)"),
                    (true, false) => format!("truncated({measure}, -∞, c[i])"),
                    _ => format!(
                        "normalize(do {{ v <~ {measure}; let true = v {past} c[i]; return v }})"
                    ),
                },
                Rc::new(move |point, y| match log_density(point, y) {
                    // Past this, the difference of the two logs is rounding noise.
                    whole if whole < -1e13 || side * y <= side * point.row.limit => LOG_ZERO,
                    whole => whole - beyond(point).yes,
                }),
                Rc::new(move |point, z| {
                    let value = invent(point, side * (far + 0.5 + z.abs() / (1.0 + far)));
                    // On a finer scale, the posterior would have mass in that noise.
                    if side * (value - point.row.limit) > 1e-5 { value } else { f64::NAN }
                }),
            ),
            _ => {
                outcome = Outcome::Truth;
                (
                    format!("do {{ v <~ {measure}; return v {past} c[i] }}"),
                    Rc::new(move |point, y| densities::binomial(1.0, beyond(point), y)),
                    Rc::new(move |point, z| {
                        f64::from(side * invent(point, z + side * far) > side * point.row.limit)
                    }),
                )
            }
        };
        let invent_limit: Function<f64> =
            Rc::new(move |point, z| invent_limit(point, side * (far + 0.5 * z.tanh())));
        let invent_limit = Some(invent_limit);
        Likelihood {
            measure,
            outcome,
            log_density,
            invent,
            invent_limit,
            cdf: None,
            cumulants: None,
        }
    }

    /// Each row has a draw of its own, whose integral has a closed form.
    pub fn with_latent(&mut self) -> Likelihood {
        self.has_latents = true;
        match self.below(6) {
            0 => {
                let (mean, sd) = (self.location(), self.magnitude(0.8, TAME));
                let total = sd.map("@", |sd| 0.5 * log_add(2.0 * sd, 0.25_f64.ln()));
                normal("do { v <~ normal(@, #); normal(v, 0.5) }", mean, total)
            }
            1 | 2 => {
                let shape = self.magnitude(0.7, &[1e-300, 1e-20, 0.5, 3.0, 1e6]);
                let form = "do { v <~ gamma(@, #); poisson(v) }";
                let measure = of_two(form, shape, self.magnitude(0.5, TAME));
                negative_binomial(measure.map("@", |(shape, scale)| (shape + scale, shape)))
            }
            3 => {
                let first = self.magnitude(1.0, TAME);
                let second =
                    if self.sometimes(0.5) { first.clone() } else { self.magnitude(0.5, TAME) };
                let measure = of_two("do { v <~ beta(@, #); binomial(10, v) }", first, second);
                let law = |(a, b), count| densities::beta_binomial(10.0, a, b, count);
                Likelihood::new(Outcome::Whole, &measure, law, |(a, b), z| {
                    near_successes(10.0, Chance::logistic(a - b), z)
                })
            }
            4 => {
                self.can_reject = true;
                let form = "do { v <~ bernoulli(#); if v: return 0 else: poisson(@) }";
                let measure = of_two(form, self.magnitude(0.8, MEANS), self.share());
                let law = |(mean, zero): (f64, Chance), count| {
                    let inflation = if count == 0.0 { zero.yes } else { LOG_ZERO };
                    log_add(inflation, zero.no + densities::poisson(mean, count))
                };
                Likelihood::new(Outcome::Whole, &measure, law, |(mean, _), z| {
                    if z < -0.5 { 0.0 } else { near_count(mean, f64::INFINITY, z) }
                })
            }
            _ => {
                let (weight, sd): (f64, f64) =
                    (self.pick(&[0.5, 0.3, 0.9]), self.pick(&[0.2, 1.0]));
                let form =
                    format!("do {{ v <~ bernoulli({weight:?}); normal(if v: @ else: #, {sd:?}) }}");
                let (first, second) = (self.plain_location(), self.plain_location());
                self.locations.extend([first.clone(), second.clone()]);
                let measure = of_two(&form, first, second);
                let law = move |(first, second), y: f64| {
                    let part = |share: f64, mean: f64| {
                        (share / sd).ln() + densities::normal((y - mean) / sd)
                    };
                    log_add(part(weight, first), part(1.0 - weight, second))
                };
                Likelihood::new(Outcome::Continuous, &measure, law, move |(first, second), z| {
                    near(if (50.0 * z).sin() > 0.0 { first } else { second }, sd.ln(), z)
                })
            }
        }
    }

    /// The data puts bounds on the unknowns.
    pub fn with_unknown_support(&mut self) -> Likelihood {
        self.can_reject = true;
        let continuous = Outcome::Continuous;
        let inside = |z: f64| 0.96 * z.tanh();
        match self.below(5) {
            0 => {
                let measure = self.magnitude(1.0, TAME).map("uniform(0, @)", |high| high);
                let law = |high: f64, y: f64| if y.ln() < high { -high } else { LOG_ZERO };
                Likelihood::new(continuous, &measure, law, move |high, z| {
                    near(0.0, high, 0.5 + inside(z) / 2.0)
                })
            }
            1 => {
                let centre = self.plain_location();
                let measure = of_two("uniform(@ - #, @ + #)", centre, self.magnitude(0.5, TAME));
                let law = |(centre, half), y| match standardize(y, centre, half).abs() < 1.0 {
                    true => -half - LN_2,
                    false => LOG_ZERO,
                };
                Likelihood::new(continuous, &measure, law, move |(centre, half), z| {
                    near(centre, half, inside(z))
                })
            }
            2 => {
                let sd: f64 = self.pick(&[0.5, 1.0, 20.0]);
                let guard = self.pick(&["abs(v) < @", "-@ < v && v < @"]);
                let form = format!(
                    "normalize(do {{ v <~ normal(0, {}); let true = {guard}; return v }})",
                    literal(sd)
                );
                let measure = self.magnitude(1.0, TAME).map(&form, f64::exp);
                let law = move |bound: f64, y: f64| {
                    let mass = libm::erf(bound / sd / std::f64::consts::SQRT_2);
                    if y.abs() < bound {
                        densities::normal(y / sd) - (sd * mass).ln()
                    } else {
                        LOG_ZERO
                    }
                };
                Likelihood::new(continuous, &measure, law, move |bound: f64, z| {
                    near(0.0, bound.min(3.0 * sd).ln(), inside(z))
                })
            }
            _ => {
                let form = "do { v <~ exponential(#); return @ + v }";
                let measure =
                    of_two(form, self.plain_location(), self.magnitude(0.4, &SCALES[2..]));
                let law = |(start, scale), y| match standardize(y, start, scale) {
                    z if z > 0.0 => -z - scale,
                    _ => LOG_ZERO,
                };
                Likelihood::new(continuous, &measure, law, |(start, scale), z| {
                    near(start, scale, z.abs())
                })
            }
        }
    }
}
