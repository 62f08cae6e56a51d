//! Logarithms of distribution functions, by their series or integrals, and inverses, by search.

use std::f64::consts::{PI, SQRT_2};

use libm::{erfc, exp, expm1, lgamma, log, log1p};

pub fn log_beta(a: f64, b: f64) -> f64 {
    lgamma(a) + lgamma(b) - lgamma(a + b)
}

pub fn log_factorial_excess(x: f64) -> f64 {
    match x {
        0.0 => 0.0,
        ..1e3 => lgamma(x + 1.0) - x * log(x) + x,
        _ => 0.5 * log(2.0 * PI * x) + (1.0 - 1.0 / (30.0 * x * x)) / (12.0 * x),
    }
}

/// `count log(count / mean) + mean - count`, where `gap` is `mean - count`.
pub fn deviance(count: f64, log_mean: f64, gap: f64) -> f64 {
    match count {
        0.0 => gap,
        _ if gap.abs() < count / 2.0 => gap - count * log1p(gap / count),
        _ => gap - count * (log_mean - log(count)),
    }
}

/// `log(1 - exp(x))`.
fn log_complement(x: f64) -> f64 {
    if x > -0.7 { log(-expm1(x)) } else { log1p(-exp(x)) }
}

/// `1 + r(0) + r(0) r(1) + …`, whose terms must come to shrink.
fn series(ratio: impl Fn(f64) -> f64) -> f64 {
    let (mut sum, mut term, mut k) = (1.0_f64, 1.0_f64, 0.0);
    while term.abs() > sum * 1e-17 {
        term *= ratio(k);
        sum += term;
        k += 1.0;
    }
    sum
}

pub fn log_normal_cdf(x: f64) -> f64 {
    match x {
        ..-30.0 => {
            -x * x / 2.0 - log(-x * (2.0 * PI).sqrt()) + log(series(|k| -(2.0 * k + 1.0) / (x * x)))
        }
        ..0.0 => log(erfc(-x / SQRT_2) / 2.0),
        _ => log1p(-erfc(x / SQRT_2) / 2.0),
    }
}

/// The log masses of `gamma(a, 1)` below and above `x`.
pub fn log_gamma_sides(a: f64, x: f64) -> [f64; 2] {
    if x == f64::INFINITY {
        return [0.0, f64::NEG_INFINITY];
    }
    let front = a * log(x) - x - lgamma(a);
    if x < a + 1.0 {
        let below = front + log(series(|k| x / (a + k + 1.0)) / a);
        return [below, log_complement(below)];
    }
    // Legendre's continued fraction, from a depth at which it has settled.
    let depth = 12 + (100.0 / x + 4.0 * a.sqrt()) as u32;
    let level = |rest: f64, k: f64| x + 2.0 * k - 1.0 - a - k * (k - a) / rest;
    let above =
        front - log((1..depth).rev().map(f64::from).fold(x + 2.0 * f64::from(depth), level));
    [log_complement(above), above]
}

pub fn log_beta_cdf(a: f64, b: f64, x: f64) -> f64 {
    let near_zero = |a: f64, b: f64, x: f64| {
        let front = a * log(x) + b * log1p(-x) - log(a) - log_beta(a, b);
        front + log(series(|k| x * (a + b + k) / (a + 1.0 + k)))
    };
    match x {
        1.0.. => 0.0,
        _ if x < (a + 1.0) / (a + b + 2.0) => near_zero(a, b, x),
        _ => log_complement(near_zero(b, a, 1.0 - x)),
    }
}

/// The log of the integral of `exp(f)` from 0 to `length`, by the tanh-sinh rule. `f` must be
/// near its greatest at an end.
fn log_integral(length: f64, f: impl Fn(f64) -> f64) -> f64 {
    let (top, step) = (f(0.0).max(f(length)), 1.0 / 32.0);
    let term = |t: f64| {
        let s = PI * libm::sinh(t);
        let (share, rest) = (1.0 / (1.0 + exp(-s)), 1.0 / (1.0 + exp(s)));
        exp(f(length * share) - top) * share * rest * PI * libm::cosh(t)
    };
    top + log(length * step * (-112..=112).map(|k| term(f64::from(k) * step)).sum::<f64>())
}

/// The log of the integral of `exp(κ (cos t - 1))` from an angle to π.
fn log_arc(kappa: f64, angle: f64) -> f64 {
    let length = (PI - angle).min(20.0 / kappa.sqrt());
    log_integral(length, |past| -2.0 * kappa * libm::sin((angle + past) / 2.0).powi(2))
}

pub fn log_i0e(kappa: f64) -> f64 {
    (log_arc(kappa, 0.0) - log(PI)).min(0.0)
}

pub fn log_von_mises_cdf(kappa: f64, x: f64) -> f64 {
    let nearer = log_arc(kappa, x.abs().min(PI)) - log_arc(kappa, 0.0) - log(2.0);
    if x > 0.0 { log_complement(nearer) } else { nearer }
}

/// By the integral of the density, on each side of the bend that it has at 0.
pub fn log_skew_normal_cdf(alpha: f64, x: f64) -> f64 {
    let density = |t: f64| -t * t / 2.0 + log_normal_cdf(alpha * t) + 0.5 * log(2.0 / PI);
    let below = |way: f64, x: f64| log_integral(12.0, |t| density(way * (x - t)));
    match x {
        ..-1e100 => f64::NEG_INFINITY,
        ..=0.0 => below(1.0, x),
        ..1.0 => log(exp(below(1.0, 0.0)) + exp(log_integral(x, density))),
        ..1e100 => log_complement(below(-1.0, -x)),
        _ => 0.0,
    }
}

/// Where an increasing function reaches 0, between 0 and `top`. Bisection of the bits, by which such
/// doubles are ordered, comes near; false position then needs only a few steps.
pub fn root(top: f64, function: impl Fn(f64) -> f64) -> f64 {
    let mut ends = [(0.0, f64::NEG_INFINITY), (top, f64::INFINITY)];
    loop {
        let [(lo, below), (hi, above)]: [(f64, f64); 2] = ends;
        let middle = f64::from_bits(lo.to_bits().midpoint(hi.to_bits()));
        let secant = lo + (hi - lo) * below / (below - above);
        let at = if hi < 1.1 * lo && lo < secant && secant < hi { secant } else { middle };
        let value = function(at);
        if at == lo || value == 0.0 || value.is_nan() || hi - lo < 1e-14 * lo {
            return at;
        }
        // As in the Illinois method, halving the value at the end that is kept makes that end move too.
        let side = usize::from(value > 0.0);
        ends[1 - side].1 /= if at == secant { 2.0 } else { 1.0 };
        ends[side] = (at, value);
    }
}

/// The same, between `-top` and `top`.
pub fn signed_root(top: f64, function: impl Fn(f64) -> f64) -> f64 {
    if function(0.0) > 0.0 { -root(top, |at| -function(-at)) } else { root(top, function) }
}

pub fn normal_quantile_of_log(target: f64) -> f64 {
    let below_zero = |target: f64| root(f64::MAX, |x| target - log_normal_cdf(-x));
    if target < log(0.5) { -below_zero(target) } else { below_zero(log_complement(target)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn closed_forms() {
        let pairs = [
            (log_gamma_sides(2.0, 1.5)[0], log(1.0 - 2.5 * exp(-1.5))),
            (log_gamma_sides(0.5, 2.0)[1], log(erfc(SQRT_2))),
            (log_beta_cdf(0.5, 0.5, 0.75), log(2.0 / 3.0)),
            (log_normal_cdf(-35.0), log(erfc(35.0 / SQRT_2) / 2.0)),
            (log_i0e(2.0), log(2.279_585_302_336_067) - 2.0),
            (log_von_mises_cdf(0.0, 1.0), log(0.5 + 0.5 / PI)),
            (log_skew_normal_cdf(1.0, -3.0), 2.0 * log_normal_cdf(-3.0)),
            (log_skew_normal_cdf(1.0, 0.5), 2.0 * log_normal_cdf(0.5)),
            (log_skew_normal_cdf(1.0, 2.0), 2.0 * log_normal_cdf(2.0)),
            (normal_quantile_of_log(log_normal_cdf(1.25)), 1.25),
        ];
        for (found, exact) in pairs {
            assert!((found / exact - 1.0).abs() < 1e-12, "{found} is not {exact}");
        }
    }
}
