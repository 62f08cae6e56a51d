//! The unknowns of a model, with priors from very narrow to very wide.

use std::f64::consts::LN_2;
use std::rc::Rc;

use super::densities::{cauchy, laplace, log_gamma, log_weibull, normal, student_t};
use super::generator::Generator;
use super::special::{Chance, beta_kernel};
use super::term::{Positive, Real, Share, Term, literal};

/// Where a coordinate is to be integrated.
#[derive(Clone, Copy)]
pub enum Domain {
    /// Within `reach` times `spread` of the centre.
    Line {
        centre: f64,
        spread: f64,
        reach: f64,
    },
    Finite(usize),
}

pub struct Unknown {
    pub name: &'static str,
    pub measure: String,
    /// With respect to the coordinate.
    pub log_prior: Rc<dyn Fn(f64) -> f64>,
    pub domain: Domain,
    /// The coordinate at which the data is made up.
    pub truth: f64,
    /// What the model returns of it, which has moments whatever the data.
    pub reported: Real,
}

pub fn line(centre: f64, spread: f64, reach: f64) -> Domain {
    Domain::Line { centre, spread, reach }
}

impl Generator {
    /// Adds an unknown, and gives its name with its coordinate.
    pub fn declare(
        &mut self,
        measure: String,
        domain: Domain,
        log_prior: impl Fn(f64) -> f64 + 'static,
    ) -> Term<f64> {
        let index = self.unknowns.len();
        let name = ["a", "b"][index];
        let truth = match domain {
            Domain::Finite(count) => self.below(count) as f64,
            Domain::Line { centre, spread, .. } if self.sometimes(0.1) => {
                centre + spread.min(1.0) * self.pick(&[-7.0, -5.0, 4.0, 6.0])
            }
            Domain::Line { centre, spread, .. } => centre + spread.min(1.0) * self.deviate(),
        };
        let coordinate = Term::new(name, move |point| point.unknowns[index]);
        let (log_prior, reported) = (Rc::new(log_prior), coordinate.clone());
        self.unknowns.push(Unknown { name, measure, log_prior, domain, truth, reported });
        coordinate
    }

    pub fn report(&mut self, reported: Real) {
        self.unknowns.last_mut().expect("an unknown was just declared").reported = reported;
    }

    pub fn location_scale(
        &mut self,
        opening: &str,
        (centre, scale): (f64, f64),
        reach: f64,
        density: impl Fn(f64) -> f64 + 'static,
    ) -> Term<f64> {
        let (measure, log_scale) = (format!("{opening}{centre:?}, {scale:?})"), scale.ln());
        self.declare(measure, line(centre, scale, reach), move |x| {
            density((x - centre) / scale) - log_scale
        })
    }

    fn interval(&mut self, low: f64, high: f64) -> Real {
        let (family, log_mass) = self.pick(&[("uniform", 0.0), ("lebesgue", (high - low).ln())]);
        let (measure, spread) = (format!("{family}({low:?}, {high:?})"), 6.0 / (high - low));
        let domain = line(0.0, spread.min(1.0), 100.0 / spread.min(1.0));
        let logit = self.declare(measure, domain, move |logit| {
            let share = Chance::logistic(logit);
            log_mass + share.yes + share.no
        });
        let value = logit.map("@", move |logit| low + (high - low) / (1.0 + (-logit).exp()));
        self.report(value.clone());
        value
    }

    /// A real that will be exponentiated, or be the argument of a link.
    pub fn log_unknown(&mut self) -> Real {
        match self.below(8) {
            0 => {
                let width = self.pick(&[3.0, 20.0, 60.0]);
                self.interval(-width, width)
            }
            1 => {
                let scale = self.pick(&[1.0, 5.0]);
                self.location_scale("laplace(", (0.0, scale), 1e3, laplace)
            }
            _ => {
                let centre = self.pick(&[0.0, 0.0, 0.0, 2.0, -1.0]);
                let sd = self.pick(&[0.1, 1.0, 1.0, 3.0, 10.0, 10.0, 30.0, 100.0]);
                self.location_scale("normal(", (centre, sd), 300.0, normal)
            }
        }
    }

    pub fn real_unknown(&mut self) -> Real {
        let centre = self.pick(&[0.0, 0.0, 0.0, 0.1, -2.0]);
        let prior = (centre, self.pick(&[0.3, 1.0, 1.0, 1.0, 5.0, 10.0, 100.0, 1e4]));
        let value = match self.below(12) {
            0 => self.location_scale("cauchy(", prior, 1e9, cauchy),
            1 => {
                let nu: f64 = self.pick(&[1.5, 4.0, 30.0, 1e8, 1e17]);
                let opening = format!("student_t({nu:?}, ");
                self.location_scale(&opening, prior, 1e7, move |z| student_t(nu.ln(), z))
            }
            2 => return self.location_scale("laplace(", prior, 1e4, laplace),
            3 => return self.interval(centre - prior.1, centre + 2.0 * prior.1),
            4..7 => return self.further_real_unknown(prior),
            _ => return self.location_scale("normal(", prior, 1e3, normal),
        };
        self.report(value.clone().map("asinh(@)", f64::asinh));
        value
    }

    pub fn positive_unknown(&mut self) -> Positive {
        let scale: f64 = self.pick(&[0.1, 1.0, 1.0, 2.0, 10.0, 1000.0]);
        let (log_scale, domain) = (scale.ln(), line(scale.ln().min(1.0), 0.6, 300.0));
        let half = move |density: fn(f64) -> f64| {
            move |log: f64| LN_2 + density((log - log_scale).exp()) + log - log_scale
        };
        let value = match self.below(13) {
            0 => self.declare(format!("half_normal({scale:?})"), domain, half(normal)),
            1 => self.declare(format!("half_cauchy({scale:?})"), domain, half(cauchy)),
            2 => self.declare(format!("exponential({scale:?})"), domain, move |log| {
                log_gamma(0.0, log - log_scale)
            }),
            3 => {
                let shape: f64 = self.pick(&[0.3, 1.5, 4.0]);
                self.declare(format!("weibull({scale:?}, {shape:?})"), domain, move |log| {
                    log_weibull(shape.ln(), log - log_scale)
                })
            }
            4 => return self.interval(0.0, 10.0 * scale.min(5.0)).map("@", f64::ln),
            10.. => self.further_positive_unknown(scale),
            5 | 6 => {
                let sigma = self.pick(&[0.02, 0.5, 1.0, 3.0, 10.0, 30.0]);
                self.location_scale("lognormal(", (0.0, sigma), 300.0, normal)
            }
            _ => {
                let shape: f64 = self.pick(&[0.001, 0.01, 0.1, 0.5, 2.0, 2.0, 5.0, 1e4, 1e15]);
                let scale = if shape == 2.0 { scale } else { shape.recip() };
                let (log_shape, log_scale) = (shape.ln(), scale.ln());
                let spread = shape.sqrt().recip().min(0.6);
                let domain = line(log_shape + log_scale, spread, 300.0 / shape.min(1.0));
                self.declare(format!("gamma({shape:?}, {scale:?})"), domain, move |log| {
                    log_gamma(log_shape, log - log_scale)
                })
            }
        };
        self.report(value.clone().map("log(@)", |log| log));
        value
    }

    pub fn share_unknown(&mut self) -> Share {
        let shapes = [(1.0, 1.0), (0.5, 0.5), (2.0, 5.0), (0.05, 0.05), (1.0, 1e6), (1e9, 1e9)];
        let (a, b): (f64, f64) = self.pick(&shapes);
        let measure = match a * b {
            1.0 => self.pick(&["random", "beta(1, 1)"]).to_owned(),
            _ => format!("beta({a:?}, {b:?})"),
        };
        let domain = line((a / b).ln(), a.sqrt().recip().min(1.0), 100.0 / a.min(1.0));
        let logit = self.declare(measure, domain, move |logit| {
            beta_kernel(a.ln(), b.ln(), Chance::logistic(logit))
        });
        let share = logit.map("@", Chance::logistic);
        self.report(share.clone().map("@", |share| share.yes.exp()));
        share
    }

    /// One of some terms, by an unknown choice.
    pub fn choice_among(&mut self, terms: Vec<Term<f64>>) -> Term<f64> {
        let rare: f64 = self.pick(&[0.5, 0.5, 0.1, 1e-3, 1e-7]);
        let (measure, weights) = match terms.len() {
            2 => (format!("bernoulli({})", literal(rare)), vec![1.0 - rare, rare]),
            _ => (format!("categorical([1, {}, 2])", literal(rare)), vec![1.0, rare, 2.0]),
        };
        let (domain, total) = (Domain::Finite(terms.len()), weights.iter().sum::<f64>());
        let choice =
            self.declare(measure, domain, move |index| (weights[index as usize] / total).ln());
        let text = match &terms[..] {
            [no, yes] => format!("(if {choice}: {yes} else: {no})"),
            _ => format!("[{}, {}, {}][{choice}]", terms[0], terms[1], terms[2]),
        };
        Term::new(text, move |point| terms[choice.at(point) as usize].at(point))
    }
}
