//! One attempt at a gamma, Poisson, binomial or von Mises draw, from noises that the caller supplies.
//!
//! An attempt gives [`REJECTED`] where it must be made again, and NaN for invalid parameters.

use std::f64::consts::TAU;

use crate::math::elementary::{exp, log1p};
use crate::math::gamma::{deviance, factorial_parts};
use crate::simd::{Mask, Vector};

pub const REJECTED: f64 = -1.0;
/// Counts with a smaller mean are drawn by inversion; the rejection methods need 10 or more.
pub const INVERSION_LIMIT: f64 = 16.0;
/// Under that mean, larger counts have a probability below 2⁻⁵³.
const LONGEST_SEARCH: u32 = 64;

#[inline(always)]
fn value_if_accepted<V: Vector>(is_valid: V::Mask, is_accepted: V::Mask, value: V) -> V {
    V::select(is_valid, V::select(is_accepted, value, V::splat(REJECTED)), V::splat(f64::NAN))
}

#[inline(always)]
fn is_finite_from<V: Vector>(least: f64, x: V) -> V::Mask {
    V::splat(least).at_most(x).and(x.at_most(V::splat(f64::MAX)))
}

/// Marsaglia and Tsang (2000): `d (1 + y)³`, with `y` a scaled normal.
#[inline(always)]
pub fn gamma<V: Vector>(shape: V, normal: V, exponential: V) -> V {
    let (one, three) = (V::splat(1.0), V::splat(3.0));
    let d = shape - V::splat(1.0 / 3.0);
    let y = normal / (d.root() * three);
    let growth = y * y.fma(y + three, three);
    // At y ≤ -1 this is -∞ or NaN, and so rejects.
    let log_ratio = d.fma(log1p(y) * three - growth, normal * normal * V::splat(0.5));
    // For a huge shape it is all rounding, and the true ratio is 1.
    let log_ratio = V::select(d.less(V::splat(1e14)), log_ratio, V::splat(0.0));
    let value = d * (one + y) * (one + y) * (one + y);
    value_if_accepted(is_finite_from(1.0, shape), exponential.negated().less(log_ratio), value)
}

/// The tangent `t` of half a von Mises angle, from a wrapped Cauchy as in Best and Fisher (1979).
///
/// The proposal is a Cauchy draw of scale `1 / √(1 + 4κ)`. With `v = 2κ t² / (1 + t²)`, the ratio of
/// the densities is `(1 + 2v) exp(-v)`, which peaks at `v = 1/2` unless `v` stops at `2κ` before that.
/// Nothing in this form cancels, whatever the concentration.
#[inline(always)]
pub fn von_mises<V: Vector>(kappa: V, cauchy: V, exponential: V) -> V {
    let (one, twice) = (V::splat(1.0), kappa + kappa);
    let (narrowing, square) = (twice + twice + one, cauchy * cauchy);
    let (v, peak) = (twice / (narrowing + square) * square, twice.smaller(V::splat(0.5)));
    let excess = v - peak;
    let log_ratio = log1p(excess / (peak + V::splat(0.5))) - excess;
    let is_accepted = exponential.negated().less(log_ratio);
    value_if_accepted(is_finite_from(0.0, twice + twice), is_accepted, cauchy / narrowing.root())
}

/// Walks up a distribution whose probabilities obey `p(k) = p(k - 1) (rate / k - decline)`.
#[inline(always)]
fn search<V: Vector>(is_valid: V::Mask, first: V, rate: V, decline: V, uniform: V) -> V {
    const RECIPROCALS: [f64; LONGEST_SEARCH as usize] = {
        let mut table = [0.0; LONGEST_SEARCH as usize];
        let mut index = 0;
        while index < table.len() {
            table[index] = 1.0 / (index + 1) as f64;
            index += 1;
        }
        table
    };
    let (zero, one) = (V::splat(0.0), V::splat(1.0));
    let (mut count, mut mass) = (zero, first);
    let mut left = V::select(is_valid, uniform - mass, zero);
    for steps in RECIPROCALS.chunks_exact(4) {
        if zero.less(left).bits() == 0 {
            break;
        }
        for &reciprocal in steps {
            count = V::select(zero.less(left), count + one, count);
            mass = mass * zero.larger(rate.fma(V::splat(reciprocal), decline.negated()));
            left = left - mass;
        }
    }
    value_if_accepted(is_valid, left.at_most(zero), count)
}

#[inline(always)]
pub fn small_poisson<V: Vector>(mean: V, uniform: V) -> V {
    search(is_finite_from(0.0, mean), exp(mean.negated()), mean, V::splat(0.0), uniform)
}

/// For a chance of at most one half.
#[inline(always)]
pub fn small_binomial<V: Vector>(trials: V, chance: V, uniform: V) -> V {
    let is_valid = is_finite_from(0.0, trials).and(is_finite_from(0.0, chance));
    let odds = chance / (V::splat(1.0) - chance);
    let none = exp(trials * log1p(chance.negated()));
    let count = search(is_valid, none, odds.fma(trials, odds), odds, uniform);
    V::select(trials.less(count), V::splat(REJECTED), count)
}

/// Hörmann's transformed proposal `(2a / (1/2 - |u|) + b) u`, and its derivative in `u`.
#[inline(always)]
fn transformed<V: Vector>(a: V, b: V, uniform: V) -> (V, V) {
    let u = uniform - V::splat(0.5);
    let inverse = V::splat(1.0) / (V::splat(0.5) - u.magnitude());
    ((a + a).fma(inverse, b) * u, (a * inverse).fma(inverse, b))
}

/// Hörmann's PTRS (1993), without the squeeze, which saves nothing across a vector.
#[inline(always)]
pub fn large_poisson<V: Vector>(mean: V, uniform: V, height: V) -> V {
    let b = mean.root().fma(V::splat(2.53), V::splat(0.931));
    let a = b.fma(V::splat(0.02483), V::splat(-0.059));
    let hat = V::splat(1.1239) + V::splat(1.1328) / (b - V::splat(3.4));
    let (offset, slope) = transformed(a, b, uniform);
    let proposed = (offset + V::splat(0.43) + mean).round_down();
    let count = V::splat(0.0).larger(proposed);
    let (base, rest) = factorial_parts(count);
    // Both sides are squared, which clears the square root of Stirling's formula.
    let level = height * hat;
    let squared_mass = exp((deviance(count, mean) + rest) * V::splat(-2.0));
    let is_under = (level * level * V::splat(TAU)).at_most(squared_mass * slope * (slope / base));
    value_if_accepted(is_finite_from(0.0, mean), is_under.and(count.equals(proposed)), count)
}

/// Hörmann's BTRS (1993), likewise, for a chance of at most one half.
#[inline(always)]
pub fn large_binomial<V: Vector>(trials: V, chance: V, uniform: V, height: V) -> V {
    let mean = trials * chance;
    let spread = (mean * (V::splat(1.0) - chance)).root();
    let b = spread.fma(V::splat(2.53), V::splat(1.15));
    let a = b.fma(V::splat(0.0248), chance.fma(V::splat(0.01), V::splat(-0.0873)));
    let hat = (V::splat(2.83) + V::splat(5.1) / b) * spread;
    let (offset, slope) = transformed(a, b, uniform);
    let proposed = (offset + V::splat(0.5) + mean).round_down();
    let count = V::splat(0.0).larger(trials.smaller(proposed));
    let mode = (mean + chance).round_down();
    let (peak_base, peak_exponent) = binomial_parts(mode, trials, mean);
    let (base, exponent) = binomial_parts(count, trials, mean);
    let level = height * hat / slope;
    let is_under =
        (level * level * base).at_most(exp((peak_exponent - exponent) * V::splat(2.0)) * peak_base);
    let is_valid = is_finite_from(0.0, trials).and(is_finite_from(0.0, chance));
    value_if_accepted(is_valid, is_under.and(count.equals(proposed)), count)
}

/// `(b, s)` such that a binomial probability is `exp(-s) / √b`, up to a factor free of `count`.
#[inline(always)]
fn binomial_parts<V: Vector>(count: V, trials: V, mean: V) -> (V, V) {
    let failures = trials - count;
    let deviances = deviance(count, mean) + deviance(failures, trials - mean);
    let ((base, rest), (other_base, other_rest)) =
        (factorial_parts(count), factorial_parts(failures));
    (base * other_base, deviances + rest + other_rest)
}
