//! The standard skew normal's distribution function and its quantiles.
//!
//! The textbook's `Φ(x) - 2 T(x, α)` cancels in the short tail. Here every case is built on
//!
//! ```text
//! F(-h; a) = 1/π ∫ exp(-h² (1 + u²) / 2) / (1 + u²) du   over u > a,   for h ≥ 0 and a ≥ 0
//! ```

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2, PI};

use super::elementary::log1m_exp;
use super::gaussian::log_normal_cdf;
use super::log_add_exp;
use super::log_cdf::LogCdf;

/// The trapezoid rule's step. Its error is about `exp(-π² / (2 × STEP))`.
const STEP: f64 = 0.15;

/// `log(F(-h; a)) + h² (1 + a²) / 2`, by the trapezoid rule in `t`, where `u - a ∝ exp(t - exp(-t))`.
fn log_scaled_tail(h: f64, a: f64) -> f64 {
    // In units of `size`, so that no square overflows.
    let size = a.max(1.0);
    let (h, start, floor) = (h * size, a / size, size.powi(-2));
    let stretch = (h * start).max(1.0);
    let (width, reach) = ((h * stretch).max(1.0).recip(), h.min(stretch.recip()));
    let mut sum = 0.0;
    for t in (-24..260).map(|k| f64::from(k) * STEP) {
        let bend = (-t).exp();
        let far = (t - bend).exp();
        let fall = reach * far * (h * start + reach * far / 2.0);
        let term = far * (1.0 + bend) * (-fall).exp() / (floor + (start + width * far).powi(2));
        sum += term;
        if term < 1e-16 * sum {
            break;
        }
    }
    (sum * STEP * width / PI).ln() - size.ln()
}

/// `log(Φ(-h)) + h² / 2`.
fn log_scaled_normal_tail(h: f64) -> f64 {
    match h {
        ..1e3 => log_normal_cdf(-h) + h * h / 2.0,
        _ => -h.ln() - 0.5 * (2.0 * PI).ln() + (3.0 / (h * h) - 1.0) / (h * h) - 0.5 / h.powi(4),
    }
}

pub fn log_cdf(alpha: f64, x: f64) -> LogCdf {
    if !alpha.is_finite() || x.is_nan() {
        return LogCdf::INVALID;
    }
    if x.abs() > 1e154 {
        return LogCdf::outside(x > 0.0);
    }
    let (h, skewed) = (x.abs(), (alpha * x).abs().min(1e154));
    let [plain, extra] = [h, skewed].map(|point| point * point / 2.0);
    let short = log_scaled_tail(h.min(1e154 / alpha.abs()), alpha.abs());
    // The logs of `F(-h; α)` and of the integrand at `α`, both over `exp(-fall)`.
    let (fall, tail, edge) = if alpha >= 0.0 {
        (plain + extra, short, 0.0)
    } else {
        // `F(-h; α) + F(-h; -α) = 2 Φ(-h)`, of which the short tail is at most half.
        let both = LN_2 + log_scaled_normal_tail(h);
        (plain, both + log1m_exp(short - extra - both), -extra)
    };
    // The magnitude is that of a standard normal, whatever the skew.
    let (value, relative) = if x > 0.0 {
        let value = log_add_exp(libm::erf(h * FRAC_1_SQRT_2).ln(), tail - fall);
        (value.min(0.0), value + fall)
    } else {
        (tail - fall, tail)
    };
    let log_hazard = match (x > 0.0, alpha >= 0.0) {
        (false, true) => log_scaled_normal_tail(skewed) - tail,
        (false, false) => log_normal_cdf(skewed) - tail,
        (true, _) => log_normal_cdf(alpha * x) - plain - value,
    };
    LogCdf {
        value,
        by_point: log_hazard.exp() / FRAC_PI_2.sqrt(),
        by_shape: -(edge - relative - 2.0 * alpha.hypot(1.0).ln()).exp() / PI,
    }
}

/// The point with mass `exp(level)` below it. The log of the distribution function is concave, so
/// Newton's method climbs to that point from any start below it.
pub fn quantile_of_log(alpha: f64, level: f64) -> f64 {
    if !alpha.is_finite() || level.is_nan() || level > 0.0 {
        return f64::NAN;
    } else if level > -LN_2 {
        return -quantile_of_log(-alpha, log1m_exp(level).min(-LN_2));
    }
    let below_zero = 1f64.atan2(alpha) / PI;
    let mut x = match below_zero.ln() - level {
        fall if fall > 0.0 => -(2.0 * fall).sqrt() / alpha.max(0.0).hypot(1.0),
        _ => (level.exp() - below_zero) * FRAC_PI_2.sqrt(),
    };
    for _ in 0..100 {
        let LogCdf { value, by_point, .. } = log_cdf(alpha, x);
        let step = (level - value) / by_point;
        if !step.is_finite() {
            break;
        }
        x += step;
        if (level - value).abs() <= 1e-7 + 1e-14 * level.abs() {
            break;
        }
    }
    x
}
