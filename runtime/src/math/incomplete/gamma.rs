//! The regularised incomplete gamma function.

use std::f64::consts::TAU;

use super::{
    TINY_SHAPE, Tails, continued_fraction, deviance, invert, is_shape, log_factorial_of_tiny,
    log_peak, log_ratio,
};
use crate::math::elementary::polynomial;
use crate::math::gaussian::scaled_erfc;

/// From this shape up, Temme's expansion is exact to rounding near the mean.
const HUGE_SHAPE: f64 = 1e6;

pub fn gamma_tails(shape: f64, x: f64) -> Tails {
    gamma_at(shape, log_ratio(x, shape))
}

/// The tails at `shape × exp(offset)`.
pub fn gamma_at(shape: f64, offset: f64) -> Tails {
    if !is_shape(shape) || offset.is_nan() {
        return Tails::INVALID;
    }
    let log_x = shape.ln() + offset;
    let x = if offset.abs() < 700.0 { shape * offset.exp() } else { log_x.exp() };
    if x == f64::INFINITY {
        return Tails::of_lower(f64::NEG_INFINITY, f64::NEG_INFINITY, log_x).mirrored();
    }
    let gap = if offset.abs() < 1.0 { shape * offset.exp_m1() } else { x - shape };
    let exponent = deviance(shape, gap, offset);
    let log_density = log_peak(shape) - exponent;
    if shape >= HUGE_SHAPE && offset.abs() < 0.01 {
        let log_slope = log_peak(shape) - temme(shape, offset, exponent).ln();
        let nearer = Tails::of_slope(log_density, log_slope);
        if offset < 0.0 { nearer } else { nearer.mirrored() }
    } else if shape < TINY_SHAPE && x < 1.5 {
        let (mut sum, mut power) = (0.0, 1.0);
        for k in (1..25).map(f64::from) {
            power *= -x / k;
            sum += power / (shape + k);
        }
        let series = (shape * sum).ln_1p();
        let lower = shape * log_x - log_factorial_of_tiny(shape) + series;
        Tails::of_lower(log_density, lower, shape.ln() - x - series)
    } else if gap < 1.0 {
        let (mut sum, mut term, mut divisor) = (1.0, 1.0, shape);
        while term > sum * 1e-17 {
            divisor += 1.0;
            term *= x / divisor;
            sum += term;
        }
        Tails::of_slope(log_density, shape.ln() - sum.ln())
    } else {
        // Each level is divided by the first, so that nothing overflows.
        let first = gap + 1.0;
        let fraction =
            continued_fraction(1.0, |k| (k / first * ((shape - k) / first), 1.0 + 2.0 * k / first));
        Tails::of_slope(log_density, first.ln() + fraction.ln()).mirrored()
    }
}

/// The nearer tail over `exp(-exponent)`, by the first two terms of Temme's uniform expansion.
fn temme(shape: f64, offset: f64, exponent: f64) -> f64 {
    let side = if offset < 0.0 { -1.0 } else { 1.0 };
    let eta = side * (2.0 * exponent / shape).sqrt();
    let first =
        [-1.0 / 3.0, 1.0 / 12.0, -2.0 / 135.0, 1.0 / 864.0, 1.0 / 2835.0, -139.0 / 777_600.0];
    let second = [-1.0 / 540.0, -1.0 / 288.0, 1.0 / 378.0];
    let series = polynomial(eta, &first) + polynomial(eta, &second) / shape;
    0.5 * scaled_erfc(exponent.sqrt()) + side * series / (TAU.sqrt() * shape.sqrt())
}

/// The offset with these tails.
pub fn gamma_quantile(shape: f64, target: Tails) -> f64 {
    if !is_shape(shape) || !target.is_level() {
        return f64::NAN;
    }
    // Wilson and Hilferty's cube, unless the first term of the series is larger.
    let cube = 3.0 * (target.normal_score() / (3.0 * shape.sqrt()) - 1.0 / (9.0 * shape)).ln_1p();
    let series = (target.lower + shape.ln() - log_peak(shape)) / shape - 1.0;
    invert(target, cube.max(series), |offset| gamma_at(shape, offset))
}
