//! The logarithm of the gamma function and its derivative, of vectors.

use std::f64::consts::PI;

use super::coefficients::{DIGAMMA, LGAMMA, STIRLING, STIRLING_ERRORS};
use super::elementary::{log, polynomial};
use crate::simd::{Mask, ROUNDER, Vector};

const HALF_LOG_TAU: f64 = 0.918_938_533_204_672_8;
/// The asymptotic series serve from here up.
const LARGE: f64 = 8.0;

/// `lgamma(x) - ((x - 1/2) log(x) - x + log(2π) / 2)` for `x ≥ 8`.
#[inline(always)]
fn stirling_error<V: Vector>(x: V) -> V {
    let inverse = V::splat(1.0) / x;
    inverse * polynomial(inverse * inverse, &STIRLING)
}

#[inline(always)]
pub fn lgamma<V: Vector>(x: V) -> V {
    let one = V::splat(1.0);
    let is_small = x.less(V::splat(LARGE));
    let mut value = V::splat(0.0);
    if is_small.not().bits() != 0 {
        let rest = stirling_error(x) + V::splat(HALF_LOG_TAU - 0.5);
        value = (x - V::splat(0.5)).fma(log(x) - one, rest);
    }
    if is_small.bits() == 0 {
        return value;
    }
    // Γ(x + 1) = x Γ(x) moves the argument to 2 + t, with |t| ≤ 1/2.
    let t = V::select(x.less(V::splat(0.5)), x, x - (x + V::splat(0.5)).round_down());
    let mut factor = V::select(x.less(V::splat(0.5)), x.fma(x, x), x.smaller(V::splat(1.5)));
    let is_below = x.less(V::splat(1.5));
    factor = V::select(is_below, factor, one);
    for step in 1..=6 {
        let lower = x - V::splat(f64::from(step));
        factor = V::select(V::splat(1.5).at_most(lower), factor * lower, factor);
    }
    let shift = V::select(is_below, log(factor).negated(), log(factor));
    let value = V::select(is_small, t.fma(polynomial(t, &LGAMMA), shift), value);
    value.patch(x.less(V::splat(0.0)), x, libm::lgamma)
}

/// `log(x!) - (x log(x) - x)` for `x ≥ 8`: the part of a log factorial that does not cancel in a
/// Poisson or binomial probability.
#[inline(always)]
pub fn log_factorial_excess(x: f64) -> f64 {
    0.5 * x.ln() + HALF_LOG_TAU + stirling_error(x)
}

/// `(b, r)` with `log(k!) = k log(k) - k + log(2πb) / 2 + r`, for a whole `k ≥ 0`. The caller can
/// fold `b` into a logarithm that it takes anyway.
#[inline(always)]
pub fn factorial_parts<V: Vector>(count: V) -> (V, V) {
    let is_small = count.less(V::splat(LARGE));
    let mut rest = stirling_error(count);
    if is_small.bits() != 0 {
        rest = V::select(is_small, (count + V::splat(ROUNDER)).lookup(&STIRLING_ERRORS), rest);
    }
    (count.larger(V::splat(1.0)), rest)
}

/// `x log(x / mean) + mean - x` for `x ≥ 0`, without cancellation when `x` is near the mean.
#[inline(always)]
pub fn deviance<V: Vector>(x: V, mean: V) -> V {
    let gap = x - mean;
    let s = gap / (x + mean);
    let z = s * s;
    let series =
        [1.0 / 3.0, 0.2, 1.0 / 7.0, 1.0 / 9.0, 1.0 / 11.0, 1.0 / 13.0, 1.0 / 15.0, 1.0 / 17.0];
    let near = s * ((x + x) * z).fma(polynomial(z, &series), gap);
    let is_near = z.less(V::splat(0.01));
    if is_near.not().bits() == 0 {
        return near;
    }
    let far = x * log(V::splat(f64::MIN_POSITIVE).larger(x / mean)) - gap;
    V::select(is_near, near, far)
}

#[inline(always)]
pub fn digamma<V: Vector>(x: V) -> V {
    positive_digamma(x).patch(x.at_most(V::splat(0.0)), x, |x| {
        if x == 0.0 {
            f64::NEG_INFINITY
        } else if x == x.floor() {
            f64::NAN
        } else {
            positive_digamma(1.0 - x) - PI / (PI * (x - x.round())).tan()
        }
    })
}

#[inline(always)]
fn positive_digamma<V: Vector>(x: V) -> V {
    let one = V::splat(1.0);
    // ψ(x) = ψ(x + 8) - Σ 1 / (x + k), with the sum kept as one fraction.
    let is_small = x.less(V::splat(LARGE));
    let (mut above, mut below) = (V::splat(0.0), one);
    for step in 1..8 {
        let term = x + V::splat(f64::from(step));
        (above, below) = (above.fma(term, below), below * term);
    }
    let passed = V::select(is_small, above / below + one / x, V::splat(0.0));
    let x = V::select(is_small, x + V::splat(LARGE), x);
    let inverse = one / x;
    let series = inverse.fma(polynomial(inverse * inverse, &DIGAMMA), V::splat(0.5));
    log(x) - inverse * series - passed
}
