//! The incomplete gamma and beta functions and their inverses, in the log domain.
//!
//! A point is given by its *offset* from the mean: `log(x / shape)` for the gamma function, and
//! `logit(x) - log(a / b)` for the beta function. An offset tells apart points that `x` would round
//! together: those near a huge shape's mean, those below the least double, and those next to 1. At
//! a fixed offset the tails also change slowly with the shapes, however large those are.

mod beta;
mod gamma;

use std::f64::consts::LN_2;

pub use beta::{beta_at, beta_quantile, beta_tails};
pub use gamma::{gamma_at, gamma_quantile, gamma_tails};

use super::elementary::{log1m_exp, polynomial};
use super::gamma::log_factorial_excess;
use super::gaussian::normal_quantile_of_log;

/// A continued fraction that needs more terms than this gives NaN.
const MOST_TERMS: u32 = 100_000;
/// Below this shape a tail near 1 comes from a series of its log, which keeps the other tail's digits.
const TINY_SHAPE: f64 = 1e-3;

/// The logs of the probabilities below and above a point.
#[derive(Clone, Copy)]
pub struct Tails {
    pub lower: f64,
    pub upper: f64,
    /// The logs of how fast the first rises, and the second falls, with the offset.
    pub log_slopes: [f64; 2],
}

impl Tails {
    const INVALID: Self = Self { lower: f64::NAN, upper: f64::NAN, log_slopes: [f64::NAN; 2] };

    /// A level to solve for.
    pub fn level(lower: f64) -> Self {
        Self { lower, upper: log1m_exp(lower), ..Self::INVALID }
    }

    /// From the log density of the offset, the lower tail, and the difference of those two, which
    /// the caller has without subtracting.
    fn of_lower(log_density: f64, lower: f64, log_slope: f64) -> Self {
        let Self { lower, upper, .. } = Self::level(if lower > 0.0 { 0.0 } else { lower });
        Self { lower, upper, log_slopes: [log_slope, log_density - upper] }
    }

    fn of_slope(log_density: f64, log_slope: f64) -> Self {
        Self::of_lower(log_density, log_density - log_slope, log_slope)
    }

    pub fn mirrored(self) -> Self {
        let [first, second] = self.log_slopes;
        Self { lower: self.upper, upper: self.lower, log_slopes: [second, first] }
    }

    fn is_level(self) -> bool {
        !self.lower.is_nan() && !self.upper.is_nan()
    }

    /// The standard normal's point with these tails.
    fn normal_score(self) -> f64 {
        if self.lower < -LN_2 {
            normal_quantile_of_log(self.lower)
        } else {
            -normal_quantile_of_log(self.upper)
        }
    }
}

fn is_shape(shape: f64) -> bool {
    shape > 0.0 && shape.is_finite()
}

/// `log(x / y)`, also where the ratio is beyond the doubles.
fn log_ratio(x: f64, y: f64) -> f64 {
    match x / y {
        0.5..2.0 => ((x - y) / y).ln_1p(),
        ratio if ratio.is_normal() => ratio.ln(),
        _ => x.ln() - y.ln(),
    }
}

/// `(log(1 + r) - r + r² / 2) / r³` for `|r| ≤ 1/10`.
fn log_series_past_square(r: f64) -> f64 {
    (3..20).rev().fold(0.0, |sum, k| 1.0 / f64::from(k) - r * sum)
}

/// `count log(count / mean) + mean - count`, from `mean - count` and `log(mean / count)`.
fn deviance(count: f64, gap: f64, log_ratio: f64) -> f64 {
    match gap / count {
        r if r.abs() < 0.1 => gap * r * (0.5 - r * log_series_past_square(r)),
        r if r.abs() < 0.5 => gap - count * r.ln_1p(),
        _ => gap - count * log_ratio,
    }
}

/// `x log(x) - x - lgamma(x)`: the log density of a gamma draw's offset at 0.
fn log_peak(x: f64) -> f64 {
    if x < 8.0 { x * x.ln() - x - libm::lgamma(x) } else { x.ln() - log_factorial_excess(x) }
}

/// `lgamma(1 + x)` for a tiny `x`, by its Taylor series: -γ, ζ(2) / 2, -ζ(3) / 3, …
fn log_factorial_of_tiny(x: f64) -> f64 {
    const SERIES: [f64; 5] = [
        -0.5772156649015329,
        0.8224670334241132,
        -0.40068563438653143,
        0.27058080842778454,
        -0.20738555102867398,
    ];
    x * polynomial(x, &SERIES)
}

/// `first + a₁ / (b₁ + a₂ / (b₂ + …))` by Lentz's method, where `term(k)` is `(aₖ, bₖ)`.
fn continued_fraction(first: f64, term: impl Fn(f64) -> (f64, f64)) -> f64 {
    let nonzero = |x: f64| if x == 0.0 { 1e-300 } else { x };
    let (mut value, mut above, mut below) = (nonzero(first), nonzero(first), 0.0);
    for k in 1..MOST_TERMS {
        let (a, b) = term(k.into());
        below = 1.0 / nonzero(b + a * below);
        above = nonzero(b + a / above);
        value *= above * below;
        if (above * below - 1.0).abs() <= 2.0 * f64::EPSILON || value.is_nan() {
            return value;
        }
    }
    f64::NAN
}

/// The offset whose tails are `target`, by Newton's method on the smaller tail, inside a bracket.
fn invert(target: Tails, guess: f64, at: impl Fn(f64) -> Tails) -> f64 {
    if target.lower == f64::NEG_INFINITY {
        return f64::NEG_INFINITY;
    } else if target.upper == f64::NEG_INFINITY {
        return f64::INFINITY;
    }
    // Doubles are ordered as these ranks, so halving in ranks ends within 64 steps.
    let rank = |t: f64| t.abs().to_bits() as i64 * if t < 0.0 { -1 } else { 1 };
    let of_rank = |rank: i64| f64::from_bits(rank.unsigned_abs()).copysign(rank as f64);
    let (mut low, mut high) = (rank(f64::NEG_INFINITY), rank(f64::INFINITY));
    let mut offset = if guess.is_finite() { guess } else { 0.0 };
    for step in 0..100 {
        let tails = at(offset);
        let (excess, wanted, log_slope) = if target.lower < -LN_2 {
            (tails.lower - target.lower, target.lower, tails.log_slopes[0])
        } else {
            (target.upper - tails.upper, target.upper, tails.log_slopes[1])
        };
        if excess.is_nan() {
            return f64::NAN;
        }
        *(if excess > 0.0 { &mut high } else { &mut low }) = rank(offset);
        let next = offset - excess * (-log_slope).exp();
        let is_inside = next.is_finite() && (low..=high).contains(&rank(next));
        if excess.abs() <= 1e-10 * wanted.abs() {
            return if is_inside { next } else { offset };
        } else if high.abs_diff(low) <= 1 {
            break;
        }
        offset = if is_inside && step < 30 { next } else { of_rank(low.midpoint(high)) };
    }
    of_rank(if of_rank(low).is_infinite() { low } else { high })
}
