//! The error function and the normal distribution's tails, of vectors.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, SQRT_2, TAU};

use super::coefficients::{ERF, ERFC, LOG_NORMAL_CDF, NORMAL_QUANTILE};
use super::elementary::{exp, exp_of_bounded, expm1, log, log_of_rounded, polynomial};
use crate::simd::{Mask, ROUNDER, Vector};

/// `exp(x²) erfc(x)` for `x ≥ 0`.
#[inline(always)]
pub fn scaled_erfc<V: Vector>(x: V) -> V {
    let x = V::splat(1e300).smaller(x);
    let t = (x - V::splat(4.0)) / (x + V::splat(4.0));
    polynomial(t, &ERFC) / x.fma(V::splat(2.0), V::splat(1.0))
}

/// `exp(-rate x²)` for `x ≥ 0` and a rate of 1 or 1/2, without the error of rounding `x²`.
#[inline(always)]
fn bell<V: Vector>(x: V, rate: f64) -> V {
    let x = V::splat(40.0).smaller(x);
    let head = x.and(V::word(u64::MAX << 27));
    let rest = (x - head) * (x + head) * V::splat(-rate);
    let leading = exp(head * head * V::splat(-rate));
    (rest * polynomial(rest, &[1.0, 0.5, 1.0 / 6.0])).fma(leading, leading)
}

#[inline(always)]
pub fn erfc<V: Vector>(x: V) -> V {
    let tail = scaled_erfc(x.magnitude()) * bell(x.magnitude(), 1.0);
    V::select(x.less(V::splat(0.0)), V::splat(2.0) - tail, tail)
}

#[inline(always)]
pub fn erf<V: Vector>(x: V) -> V {
    let is_small = x.magnitude().less(V::splat(1.0));
    let series = x * polynomial(x * x, &ERF);
    if is_small.not().bits() == 0 {
        return series;
    }
    V::select(is_small, series, (V::splat(1.0) - erfc(x.magnitude())).times_sign_of(x))
}

/// `exp(x² / 2) Φ(-|x|)`.
#[inline(always)]
fn scaled_tail<V: Vector>(x: V) -> V {
    scaled_erfc(x.magnitude() * V::splat(FRAC_1_SQRT_2)) * V::splat(0.5)
}

/// `log Φ(x)` for `|x| < 8`, from a polynomial for each unit interval. It needs no log and no division.
#[inline(always)]
fn tabulated_log_normal_cdf<V: Vector>(x: V) -> V {
    let (half, rounder) = (V::splat(0.5), V::splat(ROUNDER));
    let interval = x.round_down() + rounder;
    let k = interval - rounder;
    let t = x - (k + half);
    let mut fitted = interval.lookup(&LOG_NORMAL_CDF[LOG_NORMAL_CDF.len() - 1]);
    for coefficients in LOG_NORMAL_CDF.iter().rev().skip(1) {
        fitted = fitted.fma(t, interval.lookup(coefficients));
    }
    // What rounding takes from the exponent goes back in as a factor.
    let minus_half_x = x * V::splat(-0.5);
    let exponent = minus_half_x * x;
    let decayed = fitted * exp_of_bounded(exponent);
    let lost = minus_half_x.fma(x, exponent.negated());
    V::select(k.less(V::splat(0.0)), fitted, decayed.fma(lost, decayed))
}

#[inline(always)]
pub fn log_normal_cdf<V: Vector>(x: V) -> V {
    if V::HAS_LOOKUP && x.magnitude().less(V::splat(8.0)).not().bits() == 0 {
        return tabulated_log_normal_cdf(x);
    }
    let scaled = scaled_tail(x);
    let (is_low, zero, one) = (x.less(V::splat(0.0)), V::splat(0.0), V::splat(1.0));
    // One log serves both sides: of the scaled tail below 0, and of 1 minus the tail above.
    let tail = scaled * bell(x.magnitude(), 0.5);
    let rest = one - tail;
    let lost = V::select(is_low, zero, (one - rest) - tail);
    let logarithm = log_of_rounded(V::select(is_low, scaled, rest), lost);
    let low = (x * V::splat(-0.5)).fma(x, logarithm);
    // A tiny tail is its own answer, and so is a NaN.
    V::select(is_low, low, V::select(V::splat(1e-20).less(tail), logarithm, tail.negated()))
}

#[inline(always)]
pub fn normal_quantile_of_log<V: Vector>(log_p: V) -> V {
    let is_high = V::splat(-LN_2).less(log_p);
    let log_tail = V::select(is_high, log(expm1(log_p).negated()), log_p);
    let s = (log_tail * V::splat(-2.0)).root();
    let distance = s - polynomial(log(s) - V::splat(2.0), &NORMAL_QUANTILE) / s;
    let distance = distance.patch(V::splat(40.0).less(s), log_tail, far_distance);
    V::select(is_high, distance, distance.negated())
}

/// The `x > 39` with `log Φ(-x) = log_tail`, by iterating the asymptotic series of Mills' ratio.
fn far_distance(log_tail: f64) -> f64 {
    if log_tail < -1e20 {
        return SQRT_2 * (-log_tail).sqrt();
    }
    let mut square = -2.0 * log_tail;
    for _ in 0..6 {
        let series = polynomial(1.0 / square, &[1.0, -1.0, 3.0, -15.0, 105.0, -945.0]);
        square = -2.0 * log_tail - (TAU * square / (series * series)).ln();
    }
    square.sqrt()
}
