//! Integrals and infinite sums, in the log domain.
//!
//! Generated code asks for a point, evaluates its integrand there, and hands the value back. So
//! that the algorithm can still be written as a loop that calls a function, it is an `async fn`
//! that is suspended at each evaluation. No executor is involved.
//!
//! Besides its value, the integrand reports a *weight*, which is the product of its factors that are
//! smooth and cannot fail, and *indicators*, which show where it may have a narrow feature.

mod adaptive;
mod failures;
mod features;
mod function;
mod piece;
mod sums;

use std::cell::{Cell, RefCell};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use crate::abi::Domain;
use features::Reading;

/// A point is remote if its log weight is this far below the greatest.
const REMOTE: f64 = 1500.0;

/// `sign * exp(log)`. Zero has a log of -∞.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Signed {
    pub sign: f64,
    pub log: f64,
}

impl Signed {
    const ZERO: Self = Self { sign: 0.0, log: f64::NEG_INFINITY };
    const UNKNOWN: Self = Self { sign: 1.0, log: f64::NAN };
    /// Not known, because finding out would pass a limit on the work.
    const TOO_COSTLY: Self = Self { sign: 0.0, log: f64::NAN };

    pub fn new(sign: f64, log: f64) -> Self {
        if sign.is_nan() {
            Self::UNKNOWN
        } else if sign == 0.0 || log == f64::NEG_INFINITY {
            Self::ZERO
        } else {
            Self { sign: sign.signum(), log }
        }
    }

    /// `value * exp(scale)`.
    fn scaled(value: f64, scale: f64) -> Self {
        Self::new(value, value.abs().ln() + scale)
    }

    /// The value in units of `exp(scale)`.
    fn over(self, scale: f64) -> f64 {
        if self.sign == 0.0 { 0.0 } else { self.sign * (self.log - scale).exp() }
    }

    fn times(self, factor: f64) -> Self {
        Self::new(self.sign * factor, self.log + factor.abs().ln())
    }

    fn plus(self, other: Self) -> Self {
        let scale = self.log.max(other.log);
        Self::scaled(self.over(scale) + other.over(scale), scale)
    }

    /// Whether it is neither NaN nor infinite.
    fn is_known(self) -> bool {
        self.log < f64::INFINITY
    }
}

/// What an evaluation of the integrand gives.
#[derive(Clone, Copy)]
enum Reply {
    Value(Signed),
    Fault,
}

/// The integrand as the algorithm sees it: a point goes out, and a reply comes back.
#[derive(Default)]
struct Integrand {
    point: Cell<f64>,
    reply: Cell<Option<Reply>>,
    /// The log of the weight at the point, or NaN if the integrand has not told it.
    log_weight: Cell<f64>,
    greatest_weight: Cell<Option<f64>>,
    /// The indicators at the point, while they are wanted.
    readings: RefCell<Option<Vec<Reading>>>,
    /// How many indicators this point has had, and the most that any has.
    indicators: Cell<usize>,
    most_indicators: Cell<usize>,
    /// The indicators' extremes, which are indicators of the integral around this one.
    extremes: RefCell<Vec<Reading>>,
    /// Whether a fault now is the error of the whole integral.
    is_doomed: Cell<bool>,
}

impl Integrand {
    async fn at(&self, point: f64) -> Reply {
        self.point.set(point);
        self.log_weight.set(f64::NAN);
        let reply = std::future::poll_fn(|_| self.reply.take().map_or(Poll::Pending, Poll::Ready));
        let reply = reply.await;
        self.most_indicators.set(self.most_indicators.get().max(self.indicators.take()));
        reply
    }

    fn note(&self, reading: impl FnOnce() -> Reading) {
        self.indicators.set(self.indicators.get() + 1);
        if let Some(readings) = &mut *self.readings.borrow_mut() {
            readings.push(reading());
        }
    }
}

struct Integral {
    integrand: Rc<Integrand>,
    algorithm: Pin<Box<dyn Future<Output = Signed>>>,
    value: Option<Signed>,
}

/// The integrals in progress, the innermost last.
#[derive(Default)]
pub(crate) struct Integrals(Vec<Integral>);

impl Integrals {
    /// Abandons any that were interrupted.
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn begin(&mut self, domain: Domain, lo: f64, hi: f64) {
        let integrand = Rc::new(Integrand::default());
        let shared = Rc::clone(&integrand);
        let algorithm: Pin<Box<dyn Future<Output = Signed>>> = match domain {
            Domain::Reals => Box::pin(async move { adaptive::integral(&shared, lo, hi).await }),
            _ => Box::pin(async move { sums::sum(&shared, domain, lo, hi).await }),
        };
        self.0.push(Integral { integrand, algorithm, value: None });
    }

    /// Where the innermost wants its integrand, or NaN once it has its value.
    pub fn next_point(&mut self) -> f64 {
        let Some(integral) = self.0.last_mut().filter(|integral| integral.value.is_none()) else {
            return f64::NAN;
        };
        match integral.algorithm.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Pending => integral.integrand.point.get(),
            Poll::Ready(value) => {
                integral.value = Some(value);
                f64::NAN
            }
        }
    }

    fn innermost(&self) -> Option<&Integrand> {
        self.0.last().map(|integral| &*integral.integrand)
    }

    /// Takes the weight at the point, and says whether it is too small for costly work to be worth it.
    pub fn weigh(&mut self, log_weight: f64) -> bool {
        self.innermost().is_some_and(|integrand| {
            integrand.log_weight.set(log_weight);
            let greatest =
                integrand.greatest_weight.get().map_or(log_weight, |log| log.max(log_weight));
            integrand.greatest_weight.set(Some(greatest));
            log_weight < greatest - REMOTE && !integrand.is_doomed.get()
        })
    }

    pub fn watch(&mut self, key: u64, value: f64) {
        self.innermost().inspect(|integrand| integrand.note(|| Reading::new(key, value)));
    }

    pub fn feed(&mut self, value: Signed) {
        self.innermost().inspect(|integrand| integrand.reply.set(Some(Reply::Value(value))));
    }

    /// Takes a fault in place of a value. If that is an error, it ends the innermost and says so.
    pub fn fail(&mut self) -> bool {
        self.innermost().inspect(|integrand| integrand.reply.set(Some(Reply::Fault)));
        self.0.pop_if(|integral| integral.integrand.is_doomed.get()).is_some()
    }

    pub fn value(&self) -> Signed {
        self.0.last().and_then(|integral| integral.value).unwrap_or(Signed::UNKNOWN)
    }

    pub fn end(&mut self) -> Signed {
        let value = self.value();
        if let (Some(inner), Some(outer)) = (self.0.pop(), self.innermost()) {
            inner.integrand.extremes.take().into_iter().for_each(|extreme| outer.note(|| extreme));
        }
        value
    }
}

#[cfg(test)]
mod tests;
