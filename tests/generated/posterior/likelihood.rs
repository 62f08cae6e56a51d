//! The measure of one row of data, with its density and a way to make up rows.

use std::rc::Rc;

use super::special::{Chance, log_add};
use super::term::{Point, Row, Term, rounded};

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Continuous,
    Whole,
    Truth,
}

pub type Function<T> = Rc<dyn Fn(&Point, f64) -> T>;

#[derive(Clone)]
pub struct Likelihood {
    pub measure: String,
    pub outcome: Outcome,
    pub log_density: Function<f64>,
    /// Makes up a value that is about so many standard deviations out. It need not follow the law,
    /// and is NaN if no value will do.
    pub invent: Function<f64>,
    /// Likewise for the row's limit, which is made first.
    pub invent_limit: Option<Function<f64>>,
    pub cdf: Option<Function<Chance>>,
    /// The first four, for a prediction.
    pub cumulants: Option<Term<[f64; 4]>>,
}

impl Likelihood {
    /// `law` gives the log density at a value, and `invent` a value, from the parameters.
    pub fn new<P: 'static>(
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

pub fn function<P: 'static, T>(measure: &Term<P>, f: impl Fn(P, f64) -> T + 'static) -> Function<T>
where
    Term<P>: Clone,
{
    let measure = measure.clone();
    Rc::new(move |point, value| f(measure.at(point), value))
}

/// A measure of two parameters, which stand for `@` and `#` in the form.
pub fn of_two<A: 'static, B: 'static>(form: &str, first: Term<A>, second: Term<B>) -> Term<(A, B)> {
    let text = form.replace('@', &first.to_string()).replace('#', &second.to_string());
    Term::new(text, move |point| (first.at(point), second.at(point)))
}

/// NaN if there are too few doubles within one scale of the location to integrate over.
pub fn near(location: f64, log_scale: f64, z: f64) -> f64 {
    let scale = log_scale.exp();
    if scale > 1e-13 * location.abs() { rounded(location + z * scale, scale) } else { f64::NAN }
}

/// A positive value, whose log has this location and scale.
pub fn near_log(log: f64, spread: f64, z: f64) -> f64 {
    let value = (log + z * spread.min(2.0)).exp();
    rounded(value, value * spread.min(1.0))
}

/// A count whose variance is `mean + mean² / dispersion`.
pub fn near_count(log_mean: f64, log_dispersion: f64, z: f64) -> f64 {
    let spread = (0.5 * log_add(-log_mean, -log_dispersion)).exp();
    (log_mean.exp() * (1.0 + z * spread.min(3.0)) + z.max(0.0) / 2.0).round().max(0.0).abs()
}

pub fn near_successes(trials: f64, p: Chance, z: f64) -> f64 {
    let sd = (trials * (p.yes + p.no).exp()).sqrt().max(0.25);
    (trials * p.yes.exp() + z * sd).round().clamp(0.0, trials).abs()
}
