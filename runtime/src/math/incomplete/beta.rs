//! The regularised incomplete beta function.

use std::f64::consts::TAU;

use super::{
    TINY_SHAPE, Tails, continued_fraction, deviance, invert, is_shape, log_factorial_of_tiny,
    log_peak, log_ratio, log_series_past_square,
};
use crate::math::coefficients::DIGAMMA;
use crate::math::elementary::polynomial;
use crate::math::gaussian::scaled_erfc;
use crate::math::{log_add_exp, sigmoid};

/// When both shapes are this large, the saddlepoint formula is exact to rounding near the mean.
const HUGE_SHAPES: f64 = 1e8;

pub fn beta_tails(a: f64, b: f64, x: f64) -> Tails {
    beta_at(a, b, log_ratio(x, 1.0 - x) - log_ratio(a, b))
}

/// The tails at the point whose odds are `a / b × exp(offset)`.
pub fn beta_at(a: f64, b: f64, offset: f64) -> Tails {
    if !is_shape(a) || !is_shape(b) || !is_shape(a + b) || offset.is_nan() {
        return Tails::INVALID;
    }
    let point = Point::new(a, b, offset);
    if point.gap < point.y - point.x {
        point.by_lower_tail()
    } else {
        Point::new(b, a, -offset).by_lower_tail().mirrored()
    }
}

/// The offset with these tails.
pub fn beta_quantile(a: f64, b: f64, target: Tails) -> f64 {
    if !is_shape(a) || !is_shape(b) || !target.is_level() {
        return f64::NAN;
    }
    let guess = target.normal_score() * (1.0 / a + 1.0 / b).sqrt();
    invert(target, guess, |offset| beta_at(a, b, offset))
}

struct Point {
    a: f64,
    b: f64,
    x: f64,
    /// `1 - x`.
    y: f64,
    logit: f64,
    /// `(a + b) x - a`.
    gap: f64,
}

impl Point {
    fn new(a: f64, b: f64, offset: f64) -> Self {
        let logit = offset + log_ratio(a, b);
        let (x, y) = (sigmoid(logit), sigmoid(-logit));
        let gap = if offset < 0.0 { a * y * offset.exp_m1() } else { -b * x * (-offset).exp_m1() };
        Self { a, b, x, y, logit, gap }
    }

    /// The tails of a point that is not far above the mean.
    fn by_lower_tail(&self) -> Tails {
        let Self { a, b, x, y, logit, gap } = *self;
        let (log_x, log_y) = (-log_add_exp(0.0, -logit), -log_add_exp(0.0, logit));
        let exponent = deviance(a, gap, log_x + log_ratio(a + b, a))
            + deviance(b, -gap, log_y + log_ratio(a + b, b));
        let peak = log_peak(a.min(b)) + (log_peak(a.max(b)) - log_peak(a + b));
        let log_density = peak - exponent;
        if a.min(b) >= HUGE_SHAPES && gap.abs() < 0.01 * a.min(b) {
            return Tails::of_slope(log_density, peak - self.saddlepoint(exponent).ln());
        }
        if a < TINY_SHAPE {
            let (mut sum, mut power) = (0.0, 1.0);
            for k in (1..60).map(f64::from) {
                power *= (k - b) * x / k;
                sum += power / (a + k);
            }
            let series = (a * sum).ln_1p();
            let lower = a * log_x + log_rising(b, a) - log_factorial_of_tiny(a) + series;
            return Tails::of_lower(log_density, lower, a.ln() + b * log_y - series);
        }
        // The continued fraction of Didonato and Morris, with each level divided by `lead`.
        let lead = 1.0 - gap;
        let fraction = continued_fraction(a / (a + 1.0), |k| {
            let (span, rest) = (a + (2.0 * k - 1.0), (b - k) * x / lead);
            let above = (a + (k - 1.0)) / span * ((a + b + (k - 1.0)) * x / span / lead) * k * rest;
            let last = (a + k) / (span + 2.0) * (1.0 + k * (1.0 + y) / lead);
            (above, k / lead + k * (rest / span) + last)
        });
        Tails::of_slope(log_density, lead.ln() + fraction.ln())
    }

    /// The lower tail over `exp(-exponent)`, by Lugannani and Rice's `Φ(w) + φ(w) (1 / w - 1 / u)`,
    /// where `w² / 2` is the exponent and `u² = gap² (1 / a + 1 / b)`. The difference of the
    /// reciprocals comes from the series of `u² - w²`, so it is as good at the mean as elsewhere.
    fn saddlepoint(&self, exponent: f64) -> f64 {
        let Self { a, b, gap, .. } = *self;
        let least = a.min(b);
        let (first, second) = (least / a, least / b);
        let skew = first * first * log_series_past_square(gap / a)
            - second * second * log_series_past_square(-gap / b);
        let spread = first + second;
        let ratio = (1.0 - 2.0 * gap / least * skew / spread).sqrt();
        let correction = 2.0 * skew / (spread * (spread * least).sqrt() * ratio * (1.0 + ratio));
        let nearer = 0.5 * scaled_erfc(exponent.sqrt());
        (if gap > 0.0 { exponent.exp() - nearer } else { nearer }) + correction / TAU.sqrt()
    }
}

/// `lgamma(x + step) - lgamma(x)` for a tiny step, with all its digits.
fn log_rising(mut x: f64, step: f64) -> f64 {
    let mut passed = 0.0;
    while x < 30.0 {
        passed += if step < x { (step / x).ln_1p() } else { log_ratio(x + step, x) };
        x += 1.0;
    }
    // The midpoint rule on the digamma function, corrected by its second derivative.
    let middle = x + 0.5 * step;
    let z = 1.0 / (middle * middle);
    let digamma = middle.ln() - 0.5 / middle - z * polynomial(z, &DIGAMMA);
    step * (digamma - step * step / 24.0 * z * (1.0 + 1.0 / middle)) - passed
}
