//! Integrals and infinite sums, in the log domain.
//!
//! Generated code asks for a point, evaluates its integrand there, and hands the value back. So
//! that the algorithm can still be written as a loop that calls a function, it is an `async fn`
//! that is suspended at each evaluation. No executor is involved.

mod adaptive;
mod piece;

use std::cell::Cell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

/// `sign * exp(log)`. Zero has a log of -∞.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Signed {
    pub sign: f64,
    pub log: f64,
}

impl Signed {
    const ZERO: Self = Self { sign: 0.0, log: f64::NEG_INFINITY };
    const UNKNOWN: Self = Self { sign: 1.0, log: f64::NAN };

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

/// The integrand as the algorithm sees it: a point goes out, and its value comes back.
struct Integrand {
    point: Cell<f64>,
    value: Cell<Option<Signed>>,
}

impl Integrand {
    async fn at(&self, point: f64) -> Signed {
        self.point.set(point);
        std::future::poll_fn(|_| self.value.take().map_or(Poll::Pending, Poll::Ready)).await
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
    /// Abandons those that a fault interrupted.
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn begin(&mut self, is_sum: bool, lo: f64, hi: f64) {
        let integrand = Rc::new(Integrand { point: Cell::new(f64::NAN), value: Cell::new(None) });
        let shared = Rc::clone(&integrand);
        let algorithm = Box::pin(async move {
            if is_sum {
                adaptive::sum(&shared, lo, hi).await
            } else {
                adaptive::integral(&shared, lo, hi).await
            }
        });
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

    pub fn feed(&mut self, value: Signed) {
        if let Some(integral) = self.0.last() {
            integral.integrand.value.set(Some(value));
        }
    }

    pub fn value(&self) -> Signed {
        self.0.last().and_then(|integral| integral.value).unwrap_or(Signed::UNKNOWN)
    }

    pub fn end(&mut self) -> Signed {
        let value = self.value();
        self.0.pop();
        value
    }
}

#[cfg(test)]
mod tests;
