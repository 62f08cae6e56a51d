//! The von Mises distribution about 0: its normaliser, its distribution function and its quantiles.
//!
//! The density is `exp(-2κ sin²(x / 2)) / (2π exp(-κ) I₀(κ))`, in which nothing cancels at a large κ.

use std::f64::consts::{LN_2, PI, TAU};

use super::elementary::log1m_exp;
use super::gaussian::normal_quantile_of_log;
use super::log_cdf::LogCdf;

/// From here on the asymptotic series of I₀ has terms under `exp(-2κ)`, which is below rounding.
const ASYMPTOTIC: f64 = 20.0;
/// A tail is integrated until the log density has fallen by this much.
const FALL: f64 = 40.0;

/// The positive nodes of the Gauss–Legendre rule of 24 points, with their weights.
const NODES: [(f64, f64); 12] = [
    (0.06405689286260563, 0.12793819534675216),
    (0.1911188674736163, 0.1258374563468283),
    (0.3150426796961634, 0.12167047292780339),
    (0.4337935076260451, 0.1155056680537256),
    (0.5454214713888396, 0.10744427011596563),
    (0.6480936519369755, 0.09761865210411388),
    (0.7401241915785544, 0.08619016153195327),
    (0.820001985973903, 0.0733464814110803),
    (0.8864155270044011, 0.05929858491543678),
    (0.9382745520027328, 0.04427743881741981),
    (0.9747285559713095, 0.028531388628933663),
    (0.9951872199970213, 0.0123412297999872),
];

/// `log(I₀(κ)) - κ` and its derivative, for a `κ` that is not negative.
pub fn log_i0e(kappa: f64) -> [f64; 2] {
    if kappa.is_nan() || kappa < 0.0 {
        return [f64::NAN; 2];
    }
    // Each series is `1 + Σ t(k)`, where `t(k)` is a multiple of a power of κ.
    let series = |ratio: &dyn Fn(f64) -> f64| {
        let (mut sum, mut moment, mut term) = (0.0, 0.0, 1.0);
        for k in (1..40).map(f64::from) {
            term *= ratio(k);
            (sum, moment) = (sum + term, moment + k * term);
            if term <= 1e-17 * sum {
                break;
            }
        }
        (f64::ln_1p(sum), moment / (1.0 + sum))
    };
    if kappa < ASYMPTOTIC {
        let (log, order) = series(&|k| kappa * kappa / (4.0 * k * k));
        [log - kappa, if kappa == 0.0 { -1.0 } else { 2.0 * order / kappa - 1.0 }]
    } else {
        let (log, order) = series(&|k| (k - 0.5) * (k - 0.5) / (2.0 * k) / kappa);
        [log - 0.5 * (TAU.ln() + kappa.ln()), -(0.5 + order) / kappa]
    }
}

/// The mass below `-angle`, for an angle from 0 to π, given [`log_i0e`].
fn tail(kappa: f64, [log_scale, scale_slope]: [f64; 2], angle: f64) -> LogCdf {
    let (sine, cosine) = (angle / 2.0).sin_cos();
    let rise = FALL / 2.0 / kappa;
    let length = match cosine * cosine - rise {
        // The difference of two arcsines, without subtracting them.
        left if left > 0.0 => {
            2.0 * (rise / ((sine * sine + rise).sqrt() * cosine + sine * left.sqrt())).asin()
        }
        _ => PI - angle,
    };
    let (mut mass, mut moment) = (0.0, 0.0);
    for (node, weight) in NODES {
        for point in [1.0 - node, 1.0 + node] {
            // How much `sin²(x / 2)` has grown there.
            let (s, c) = (point * length / 4.0).sin_cos();
            let growth = s * (2.0 * sine * cosine * c + (cosine - sine) * (cosine + sine) * s);
            let term = weight * (-2.0 * (kappa * growth)).exp();
            (mass, moment) = (mass + term, moment + term * growth);
        }
    }
    let width = mass * length / 2.0;
    LogCdf {
        value: width.ln() - 2.0 * (kappa * sine * sine) - TAU.ln() - log_scale,
        by_point: width.recip(),
        by_shape: -2.0 * (sine * sine + moment / mass) - scale_slope,
    }
}

pub fn log_cdf(kappa: f64, x: f64) -> LogCdf {
    if !(0.0..f64::INFINITY).contains(&kappa) || x.is_nan() {
        return LogCdf::INVALID;
    }
    if x.abs() >= PI {
        return LogCdf::outside(x > 0.0);
    }
    let nearer = tail(kappa, log_i0e(kappa), x.abs());
    if x > 0.0 { nearer.mirrored() } else { nearer }
}

/// The point with mass `exp(level)` below it, by Newton's method inside a bracket.
pub fn quantile_of_log(kappa: f64, level: f64) -> f64 {
    if !(0.0..f64::INFINITY).contains(&kappa) || level.is_nan() || level > 0.0 {
        return f64::NAN;
    }
    let (sign, level) = if level > -LN_2 { (1.0, log1m_exp(level)) } else { (-1.0, level) };
    let scale = log_i0e(kappa);
    // The density is least at the end, so the angle is no further from there than this.
    let gap = (level + 2.0 * kappa + TAU.ln() + scale[0]).exp();
    if level == f64::NEG_INFINITY || gap * gap * (1.0 + kappa) < 1e-16 {
        return sign * (PI - if gap.is_nan() { 0.0 } else { gap });
    }
    let (mut lo, mut hi) = ((PI - gap).max(0.0), -PI * (level + LN_2).exp_m1());
    // For a large κ, `2 √κ sin(x / 2)` is a standard normal.
    let guess = 2.0 * (normal_quantile_of_log(level).abs() / (2.0 * kappa.sqrt())).asin();
    let mut angle = if guess < hi { guess.max(lo) } else { lo };
    for _ in 0..100 {
        let LogCdf { value, by_point, .. } = tail(kappa, scale, angle);
        *(if value > level { &mut lo } else { &mut hi }) = angle;
        let next = angle + (value - level) / by_point;
        if (value - level).abs() <= 1e-7 + 1e-14 * level.abs() {
            return sign * next.clamp(0.0, PI);
        }
        angle = if lo < next && next < hi { next } else { lo.midpoint(hi) };
        if hi - lo <= f64::EPSILON * hi {
            break;
        }
    }
    sign * angle
}
