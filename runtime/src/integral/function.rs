//! The function that is integrated, and what is known of it at one point.

use super::{Integrand, Reply, Signed};

#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    /// What is integrated. At the bounds, where it may be singular, it stays unknown.
    pub value: Signed,
    /// The integrand itself, which `value` is unless the function is a bound.
    pub term: Signed,
    pub log_weight: f64,
    /// Whether the integrand failed here, and zero stands in for it.
    pub has_failed: bool,
}

impl Point {
    pub fn unknown(x: f64) -> Self {
        let value = Signed::UNKNOWN;
        Self { x, value, term: value, log_weight: f64::NAN, has_failed: false }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum FunctionKind {
    /// The integrand of an integral.
    Curve,
    /// The broken line through the terms of a sum.
    BrokenLine,
    /// The weight of the nearest term.
    Weight,
    /// The magnitude of the nearest term.
    Magnitude,
}

#[derive(Clone, Copy)]
pub struct Function<'a> {
    pub integrand: &'a Integrand,
    pub kind: FunctionKind,
}

impl Function<'_> {
    pub fn is_sum(self) -> bool {
        self.kind != FunctionKind::Curve
    }

    /// The nearest point at which the integrand is defined.
    pub fn snap(self, x: f64) -> f64 {
        if self.is_sum() { x.round() } else { x }
    }

    /// The integrand at a point that is snapped. A value that is not finite counts as a failure,
    /// unless the point `may_be_singular`.
    pub async fn term(self, x: f64, may_be_singular: bool) -> Point {
        let (value, has_failed) = match self.integrand.at(x).await {
            Reply::Value(value) if value.is_known() || may_be_singular => (value, false),
            _ => (Signed::ZERO, true),
        };
        Point { x, value, term: value, log_weight: self.integrand.log_weight.get(), has_failed }
    }

    /// The function at a point that may become the end of a piece, and so be singular.
    pub async fn at_end(self, x: f64) -> Point {
        if self.is_sum() { self.at(x).await } else { self.term(x, true).await }
    }

    /// The function is unknown only beyond the whole numbers of 64 bits.
    pub async fn at(self, x: f64) -> Point {
        if self.is_sum() && x.abs() > 4e18 {
            return Point::unknown(x);
        }
        let is_between = self.kind == FunctionKind::BrokenLine && x != x.floor();
        let near = self.term(if is_between { x.floor() } else { self.snap(x) }, false).await;
        if !is_between {
            return self.with_value(near);
        }
        let above = self.term(x.ceil(), false).await;
        let value = near.value.times(x.ceil() - x).plus(above.value.times(x - x.floor()));
        let log_weight = near.log_weight.max(above.log_weight);
        Point { x, value, term: value, log_weight, has_failed: near.has_failed || above.has_failed }
    }

    /// Gives a term the value that this function has there.
    pub fn with_value(self, point: Point) -> Point {
        let value = match self.kind {
            FunctionKind::Curve | FunctionKind::BrokenLine => point.term,
            FunctionKind::Weight => Signed::new(1.0, point.log_weight),
            FunctionKind::Magnitude => Signed::new(1.0, point.term.log),
        };
        Point { value, ..point }
    }
}

/// The length that the gap between two points stands for. An endless one counts as far as the point
/// is from zero, which is the order of a heavy tail's mass.
pub fn log_gap(a: &Point, b: &Point) -> f64 {
    let gap = b.x - a.x;
    if gap.is_finite() { gap.ln() } else { a.x.abs().min(b.x.abs()).max(1.0).ln() }
}
