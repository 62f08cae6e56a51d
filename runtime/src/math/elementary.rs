//! Exponentials, logarithms and sines of vectors.

use std::f64::consts::{FRAC_1_PI, FRAC_1_SQRT_2, LN_2, LOG2_E, SQRT_2};

use super::coefficients::{EXP, EXP_NARROW, LN_2_PARTS, LOG, PI_PARTS, ROOTS_OF_TWO, SINE};
use crate::simd::{Mask, ROUNDER, Vector};

const TWO_TO_52: f64 = (1u64 << 52) as f64;

/// A polynomial by Horner's rule.
#[inline(always)]
fn horner<V: Vector, const N: usize>(x: V, coefficients: &[f64; N]) -> V {
    let mut sum = V::splat(coefficients[N - 1]);
    for index in (0..N - 1).rev() {
        sum = sum.fma(x, V::splat(coefficients[index]));
    }
    sum
}

/// A polynomial. A long one runs as even and odd halves, to halve the latency.
#[inline(always)]
pub fn polynomial<V: Vector, const N: usize>(x: V, coefficients: &[f64; N]) -> V {
    if N < 8 {
        return horner(x, coefficients);
    }
    let mut high = V::splat(coefficients[N - 1]);
    let square = x * x;
    let mut low = V::splat(coefficients[N - 2]);
    // The two lowest terms come last, by Horner's rule, as they decide the rounding error.
    for index in (1..N - 2).rev() {
        (high, low) = (low, high.fma(square, V::splat(coefficients[index])));
    }
    high.fma(x, low).fma(x, V::splat(coefficients[0]))
}

/// `exp(x - k log 2) - 1`, where that exponent is within the range of `coefficients`.
#[inline(always)]
fn reduced_expm1<V: Vector, const N: usize>(x: V, k: V, coefficients: &[f64; N]) -> V {
    let r = k.fma(V::splat(-LN_2_PARTS[1]), k.fma(V::splat(-LN_2_PARTS[0]), x));
    (r * r).fma(polynomial(r, coefficients), r)
}

#[inline(always)]
pub fn exp<V: Vector>(x: V) -> V {
    exp_of_bounded(V::splat(-746.0).larger(V::splat(710.0).smaller(x)))
}

/// `exp(x)` for `|x| < 1000`, or NaN.
#[inline(always)]
pub fn exp_of_bounded<V: Vector>(x: V) -> V {
    let rounder = V::splat(if V::HAS_LOOKUP { ROUNDER / 16.0 } else { ROUNDER });
    let rounded = x.fma(V::splat(LOG2_E), rounder);
    let k = rounded - rounder;
    if V::HAS_LOOKUP {
        let root = rounded.lookup(&ROOTS_OF_TWO);
        reduced_expm1(x, k, &EXP_NARROW).fma(root, root).scale(k)
    } else {
        (reduced_expm1(x, k, &EXP) + V::splat(1.0)).scale(k)
    }
}

#[inline(always)]
pub fn expm1<V: Vector>(x: V) -> V {
    let bounded = V::splat(-40.0).larger(V::splat(710.0).smaller(x));
    let k = bounded.fma(V::splat(LOG2_E), V::splat(ROUNDER)) - V::splat(ROUNDER);
    let small = reduced_expm1(bounded, k, &EXP);
    // Half of 2^k (small + 1) - 1, because 2^k itself may overflow.
    let power = V::splat(0.5).scale(k);
    let half = power.fma(small, power - V::splat(0.5));
    V::select(x.magnitude().less(V::splat(1e-20)), x, half + half)
}

/// `(k, m)` with `x = 2^k m` and `1/√2 ≤ m < √2`, for a positive normal `x`.
#[inline(always)]
fn split<V: Vector>(x: V) -> (V, V) {
    let least = FRAC_1_SQRT_2.to_bits();
    let moved = x.add_words(V::word(1f64.to_bits() - least));
    let k = moved.shift_right(52).or(V::splat(TWO_TO_52)) - V::splat(TWO_TO_52 + 1023.0);
    (k, moved.and(V::word((1 << 52) - 1)).add_words(V::word(least)))
}

/// `k log 2 + log(1 + f)` for `1/√2 ≤ 1 + f ≤ √2`, from `log(1 + f) = 2 atanh(f / (2 + f))`.
#[inline(always)]
fn log_of_parts<V: Vector>(k: V, f: V) -> V {
    let s = f / (f + V::splat(2.0));
    let z = s * s;
    k.fma(V::splat(LN_2), s.fma(z.fma(polynomial(z, &LOG), f.negated()), f))
}

/// `log(x)` for a positive, finite `x` that is not subnormal.
#[inline(always)]
fn log_of_normal<V: Vector>(x: V) -> V {
    let (k, m) = split(x);
    log_of_parts(k, m - V::splat(1.0))
}

#[inline(always)]
fn is_normal_and_positive<V: Vector>(x: V) -> V::Mask {
    V::splat(f64::MIN_POSITIVE).at_most(x).and(x.at_most(V::splat(f64::MAX)))
}

/// `value` where `x` is positive and finite, and elsewhere the logarithm of `x`.
#[inline(always)]
fn with_special_logs<V: Vector>(x: V, value: V) -> V {
    let zero = V::splat(0.0);
    let outside = V::select(x.equals(zero), V::splat(f64::NEG_INFINITY), V::splat(f64::NAN));
    V::select(zero.less(x), V::select(x.at_most(V::splat(f64::MAX)), value, x), outside)
}

#[inline(always)]
pub fn log<V: Vector>(x: V) -> V {
    if is_normal_and_positive(x).not().bits() == 0 {
        return log_of_normal(x);
    }
    let tiny = x.less(V::splat(f64::MIN_POSITIVE));
    let (k, m) = split(V::select(tiny, x * V::splat(TWO_TO_52), x));
    let k = V::select(tiny, k - V::splat(52.0), k);
    with_special_logs(x, log_of_parts(k, m - V::splat(1.0)))
}

/// `log(sum + lost)`, where `lost` is what rounding took from a positive normal `sum`.
#[inline(always)]
pub fn log_of_rounded<V: Vector>(sum: V, lost: V) -> V {
    let (k, m) = split(sum);
    // It is put back scaled by 2^-k. Past 2^60 it is nothing.
    let inverse = (V::splat(ROUNDER + 1023.0) - k.smaller(V::splat(1000.0))).shift_left(52);
    log_of_parts(k, lost.fma(inverse, m - V::splat(1.0)))
}

#[inline(always)]
pub fn log1p<V: Vector>(x: V) -> V {
    let one = V::splat(1.0);
    let sum = x + one;
    let value = log_of_rounded(sum, x - (sum - one));
    let value = V::select(x.magnitude().less(V::splat(1e-20)), x, value);
    if is_normal_and_positive(sum).not().bits() == 0 {
        value
    } else {
        with_special_logs(sum, value)
    }
}

/// `log(1 + x)` for `0 ≤ x ≤ 1`, or NaN.
#[inline(always)]
fn log1p_of_unit<V: Vector>(x: V) -> V {
    let high = V::splat(SQRT_2 - 1.0).less(x);
    let f = V::select(high, x.fma(V::splat(0.5), V::splat(-0.5)), x);
    log_of_parts(V::select(high, V::splat(1.0), V::splat(0.0)), f)
}

/// `exp(-|x|)`.
#[inline(always)]
pub fn decay<V: Vector>(x: V) -> V {
    exp_of_bounded(V::splat(-746.0).larger(x.or(V::splat(-0.0))))
}

#[inline(always)]
pub fn sigmoid<V: Vector>(x: V) -> V {
    let (small, one) = (decay(x), V::splat(1.0));
    V::select(x.less(V::splat(0.0)), small, one) / (one + small)
}

#[inline(always)]
pub fn log_sigmoid<V: Vector>(x: V) -> V {
    V::splat(0.0).smaller(x) - log1p_of_unit(decay(x))
}

#[inline(always)]
pub fn log_add_exp<V: Vector>(a: V, b: V) -> V {
    // Equal infinities have no difference.
    let gap = V::select(a.equals(b), V::splat(0.0), a - b);
    a.larger(b) + log1p_of_unit(decay(gap))
}

#[inline(always)]
pub fn log1m_exp<V: Vector>(x: V) -> V {
    V::select(V::splat(-LN_2).less(x), log(expm1(x).negated()), log1p(exp(x).negated()))
}

#[inline(always)]
pub fn tanh<V: Vector>(x: V) -> V {
    let grown = expm1(V::splat(40.0).smaller(x.magnitude() * V::splat(2.0)));
    (grown / (grown + V::splat(2.0))).times_sign_of(x)
}

/// `sin(x - kπ)`, negated if the low bit of `parity` is set, where `|x - kπ| ≤ π/2`.
#[inline(always)]
fn reduced_sine<V: Vector>(x: V, k: V, parity: V) -> V {
    let mut r = x;
    for part in PI_PARTS {
        r = k.fma(V::splat(-part), r);
    }
    let z = r * r;
    let sine = (r * z).fma(polynomial(z, &SINE), r);
    V::splat(-1.0).larger(V::splat(1.0).smaller(sine)).xor(parity.shift_left(63))
}

/// Lanes whose multiple of π is too large for the leading parts of `PI_PARTS` to stay exact.
#[inline(always)]
fn is_huge_angle<V: Vector>(x: V) -> V::Mask {
    V::splat(1e6).less(x.magnitude())
}

#[inline(always)]
pub fn sin<V: Vector>(x: V) -> V {
    let rounded = x.magnitude().fma(V::splat(FRAC_1_PI), V::splat(ROUNDER));
    let sine = reduced_sine(x.magnitude(), rounded - V::splat(ROUNDER), rounded);
    sine.times_sign_of(x).patch(is_huge_angle(x), x, f64::sin)
}

#[inline(always)]
pub fn cos<V: Vector>(x: V) -> V {
    let rounded = x.fma(V::splat(FRAC_1_PI), V::splat(0.5)) + V::splat(ROUNDER);
    let k = rounded - V::splat(ROUNDER) - V::splat(0.5);
    let cosine =
        V::select(x.magnitude().less(V::splat(1e-9)), V::splat(1.0), reduced_sine(x, k, rounded));
    cosine.patch(is_huge_angle(x), x, f64::cos)
}

#[inline(always)]
pub fn tan<V: Vector>(x: V) -> V {
    sin(x) / cos(x)
}
