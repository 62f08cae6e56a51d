//! The measure of one row of data: every family, alone, censored, truncated, or around a latent draw.

use std::f64::consts::LN_2;
use std::rc::Rc;

use super::densities::{self, standardize};
use super::generator::Generator;
use super::special::{Chance, LOG_ZERO, beta_kernel, log_add, softplus};
use super::term::{Point, Positive, Real, Row, Share, Term, literal, positive, rounded};

const SCALES: &[f64] = &[1e-12, 1e-6, 0.002, 0.05, 0.3, 0.3, 1.0, 1.0, 1.0, 2.0, 10.0];
const TAME: &[f64] = &[0.3, 1.0, 2.0, 10.0];
const MEANS: &[f64] = &[0.01, 1.0, 4.0, 13.0, 1e4];
const SHAPES: &[f64] = &[0.05, 0.5, 2.0, 3.0, 50.0, 1e6, 1e13];
/// For families that have a limit as the shape grows.
const VAST_SHAPES: &[f64] = &[1.0, 3.0, 30.0, 1e8, 1e15, 1e20, 1e300];

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Continuous,
    Whole,
    Truth,
}

type Function<T> = Rc<dyn Fn(&Point, f64) -> T>;

#[derive(Clone)]
pub struct Likelihood {
    pub measure: String,
    pub outcome: Outcome,
    pub log_density: Function<f64>,
    /// Makes up a value that is about so many standard deviations out. It need not follow the law.
    pub invent: Function<f64>,
    /// Likewise for the row's limit, which is made first.
    pub invent_limit: Option<Function<f64>>,
    cdf: Option<Function<Chance>>,
    /// The first four, for a prediction.
    pub cumulants: Option<Term<[f64; 4]>>,
}

impl Likelihood {
    /// `law` gives the log density at a value, and `invent` a value, from the parameters.
    fn new<P: 'static>(
        outcome: Outcome,
        measure: &Term<P>,
        law: impl Fn(P, f64) -> f64 + 'static,
        invent: impl Fn(P, f64) -> f64 + 'static,
    ) -> Likelihood
    where
        Term<P>: Clone,
    {
        Likelihood {
            measure: measure.to_string(),
            outcome,
            log_density: function(measure, law),
            invent: function(measure, invent),
            invent_limit: None,
            cdf: None,
            cumulants: None,
        }
    }

    pub fn invent_row(&self, mut point: Point, deviates: [f64; 2]) -> Row {
        point.row.limit = self.invent_limit.as_ref().map_or(0.0, |f| f(&point, deviates[1]));
        Row { observed: (self.invent)(&point, deviates[0]), ..point.row }
    }
}

fn function<P: 'static, T>(measure: &Term<P>, f: impl Fn(P, f64) -> T + 'static) -> Function<T>
where
    Term<P>: Clone,
{
    let measure = measure.clone();
    Rc::new(move |point, value| f(measure.at(point), value))
}

/// A measure of two parameters, which stand for `@` and `#` in the form.
fn of_two<A: 'static, B: 'static>(form: &str, first: Term<A>, second: Term<B>) -> Term<(A, B)> {
    let text = form.replace('@', &first.to_string()).replace('#', &second.to_string());
    Term::new(text, move |point| (first.at(point), second.at(point)))
}

fn near(location: f64, log_scale: f64, z: f64) -> f64 {
    rounded(location + z * log_scale.exp(), log_scale.exp())
}

/// A positive value, whose log has this location and scale.
fn near_log(log: f64, spread: f64, z: f64) -> f64 {
    let value = (log + z * spread.min(2.0)).exp();
    rounded(value, value * spread.min(1.0))
}

/// A count whose variance is `mean + mean² / dispersion`.
fn near_count(log_mean: f64, log_dispersion: f64, z: f64) -> f64 {
    let spread = (0.5 * log_add(-log_mean, -log_dispersion)).exp();
    (log_mean.exp() * (1.0 + z * spread.min(3.0)) + z.max(0.0) / 2.0).round().max(0.0).abs()
}

fn near_successes(trials: f64, p: Chance, z: f64) -> f64 {
    let sd = (trials * (p.yes + p.no).exp()).sqrt().max(0.25);
    (trials * p.yes.exp() + z * sd).round().clamp(0.0, trials).abs()
}

fn location_scale(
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

fn normal(form: &str, mean: Real, sd: Positive) -> Likelihood {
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

fn negative_binomial(measure: Term<(f64, f64)>) -> Likelihood {
    let law = |(mean, dispersion), count| densities::negative_binomial(mean, dispersion, count);
    Likelihood::new(Outcome::Whole, &measure, law, |(mean, dispersion), z| {
        near_count(mean, dispersion, z)
    })
}

impl Generator {
    pub fn likelihood(&mut self) -> Likelihood {
        match self.below(20) {
            0..4 => self.with_cdf(),
            4..7 => self.incompletely_observed(),
            7..10 => self.other_continuous(),
            10..13 => self.count(),
            13..16 => self.successes(),
            16..18 => self.with_latent(),
            _ => self.with_unknown_support(),
        }
    }

    fn with_cdf(&mut self) -> Likelihood {
        match self.below(10) {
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

    /// Censored, truncated, or known only to be past a limit.
    fn incompletely_observed(&mut self) -> Likelihood {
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
                format!("normalize(do {{ v <~ {measure}; let true = v {past} c[i]; return v }})"),
                Rc::new(move |point, y| match log_density(point, y) {
                    // Past this, the difference of the two logs is rounding noise.
                    whole if whole < -1e13 || side * y <= side * point.row.limit => LOG_ZERO,
                    whole => whole - beyond(point).yes,
                }),
                Rc::new(move |point, z| invent(point, side * (far + 0.5 + z.abs() / (1.0 + far)))),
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

    fn other_continuous(&mut self) -> Likelihood {
        let continuous = Outcome::Continuous;
        match self.below(8) {
            0..3 => {
                let nu = self.magnitude(0.4, VAST_SHAPES);
                let rest = of_two("@, #", self.location(), self.magnitude(0.5, &SCALES[2..]));
                let law = |(nu, (location, scale)), y| {
                    densities::student_t(nu, standardize(y, location, scale)) - scale
                };
                let invent = |(_, (location, scale)), z| near(location, scale, z);
                Likelihood::new(continuous, &of_two("student_t(@, #)", nu, rest), law, invent)
            }
            3..6 => {
                let shape = self.magnitude(0.5, SHAPES);
                let measure = of_two("gamma(@, #)", shape, self.magnitude(0.7, TAME));
                let law =
                    |(shape, scale), y: f64| densities::log_gamma(shape, y.ln() - scale) - y.ln();
                Likelihood::new(continuous, &measure, law, |(shape, scale): (f64, f64), z| {
                    near_log(shape + scale, (-0.5 * shape).exp(), z)
                })
            }
            6 => {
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
                let halves: [(_, fn(f64) -> f64); 2] =
                    [("half_normal(@)", densities::normal), ("half_cauchy(@)", densities::cauchy)];
                let (form, density) = self.pick(&halves);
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

    /// Each row has a draw of its own, whose integral has a closed form.
    fn with_latent(&mut self) -> Likelihood {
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
                let measure = of_two(&form, self.plain_location(), self.plain_location());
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
    fn with_unknown_support(&mut self) -> Likelihood {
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
