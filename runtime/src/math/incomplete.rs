//! The incomplete gamma and beta functions and their inverses, in the log domain.

use std::f64::consts::{LN_2, TAU};

use super::elementary::{log1m_exp, polynomial};
use super::gamma::{deviance, log_factorial_excess};
use super::gaussian::{normal_quantile_of_log, scaled_erfc};

/// A series or continued fraction that needs more terms than this gives NaN.
const MOST_TERMS: u32 = 100_000;
/// From this shape up, Temme's expansion is exact to rounding near the mean.
const HUGE_SHAPE: f64 = 1e6;

/// The logs of the probabilities below and above a point.
#[derive(Clone, Copy)]
pub struct Tails {
    pub lower: f64,
    pub upper: f64,
}

impl Tails {
    const INVALID: Self = Self { lower: f64::NAN, upper: f64::NAN };

    fn of_lower(lower: f64) -> Self {
        let lower = if lower > 0.0 { 0.0 } else { lower };
        Self { lower, upper: log1m_exp(lower) }
    }

    fn mirrored(self) -> Self {
        Self { lower: self.upper, upper: self.lower }
    }
}

fn is_shape(shape: f64) -> bool {
    shape > 0.0 && shape.is_finite()
}

/// `first + a₁ / (b₁ + a₂ / (b₂ + …))` by Lentz's method, where `term(k)` is `(aₖ, bₖ)`.
fn continued_fraction(first: f64, term: impl Fn(u32) -> (f64, f64)) -> f64 {
    let nonzero = |x: f64| if x == 0.0 { 1e-300 } else { x };
    let (mut value, mut above, mut below) = (nonzero(first), nonzero(first), 0.0);
    for k in 1..MOST_TERMS {
        let (a, b) = term(k);
        below = 1.0 / nonzero(b + a * below);
        above = nonzero(b + a / above);
        value *= above * below;
        if (above * below - 1.0).abs() <= f64::EPSILON || value.is_nan() {
            return value;
        }
    }
    f64::NAN
}

/// `log(mean^count exp(-mean) / count!)`.
fn log_poisson(count: f64, mean: f64) -> f64 {
    if count < 8.0 || !(1e-300..1e300).contains(&(count / mean)) {
        count * mean.ln() - mean - libm::lgamma(count + 1.0)
    } else {
        -deviance(count, mean) - log_factorial_excess(count)
    }
}

pub fn gamma_tails(shape: f64, x: f64) -> Tails {
    if !is_shape(shape) || x.is_nan() || x < 0.0 {
        Tails::INVALID
    } else if x == 0.0 {
        Tails::of_lower(f64::NEG_INFINITY)
    } else if x == f64::INFINITY {
        Tails::of_lower(0.0)
    } else if shape >= HUGE_SHAPE && (x / shape - 1.0).abs() < 0.01 {
        temme(shape, x)
    } else if shape < 1e-3 && x < 1.5 {
        tiny_shape(shape, x)
    } else if x < shape + 1.0 {
        let (mut sum, mut term, mut divisor) = (1.0, 1.0, shape);
        while term > sum * 1e-17 {
            divisor += 1.0;
            term *= x / divisor;
            sum += term;
        }
        Tails::of_lower(log_poisson(shape, x) + sum.ln())
    } else {
        let first = x - shape + 1.0;
        // Each level is divided by the first, so that nothing overflows.
        let fraction = continued_fraction(1.0, |k| {
            let k = f64::from(k);
            (k / first * ((shape - k) / first), 1.0 + 2.0 * k / first)
        });
        Tails::of_lower(log_poisson(shape, x) + shape.ln() - first.ln() - fraction.ln()).mirrored()
    }
}

/// The alternating series, in which the log of a lower tail near 1 keeps its relative accuracy.
fn tiny_shape(shape: f64, x: f64) -> Tails {
    // The Taylor series of lgamma(1 + shape) / shape: -γ, ζ(2) / 2, -ζ(3) / 3, …
    const SERIES: [f64; 5] = [
        -0.5772156649015329,
        0.8224670334241132,
        -0.40068563438653143,
        0.27058080842778454,
        -0.20738555102867398,
    ];
    let (mut sum, mut power) = (0.0, 1.0);
    for k in (1..25).map(f64::from) {
        power *= -x / k;
        sum += power / (shape + k);
    }
    Tails::of_lower(shape * (x.ln() - polynomial(shape, &SERIES)) + (shape * sum).ln_1p())
}

/// The first two terms of Temme's uniform expansion, for `x` within 1% of a huge shape.
fn temme(shape: f64, x: f64) -> Tails {
    let exponent = deviance(shape, x);
    let eta = (2.0 * exponent / shape).sqrt().copysign(x - shape);
    let first =
        [-1.0 / 3.0, 1.0 / 12.0, -2.0 / 135.0, 1.0 / 864.0, 1.0 / 2835.0, -139.0 / 777_600.0];
    let second = [-1.0 / 540.0, -1.0 / 288.0, 1.0 / 378.0];
    let series = polynomial(eta, &first) + polynomial(eta, &second) / shape;
    let (leading, rest) = (0.5 * scaled_erfc(exponent.sqrt()), series / (TAU * shape).sqrt());
    if x < shape {
        Tails::of_lower((leading - rest).ln() - exponent)
    } else {
        Tails::of_lower((leading + rest).ln() - exponent).mirrored()
    }
}

/// `log(x^a y^b / B(a, b))`, where `y = 1 - x`.
fn log_beta_kernel(a: f64, b: f64, x: f64, y: f64) -> f64 {
    let total = a + b;
    if total * x.min(y) < 1e-290 {
        return a * x.ln() + b * y.ln() + libm::lgamma(total) - libm::lgamma(a) - libm::lgamma(b);
    }
    let log_binomial =
        log_poisson(a, total * x) + log_poisson(b, total * y) - log_poisson(total, total);
    log_binomial + a.ln() + b.ln() - total.ln()
}

pub fn beta_tails(a: f64, b: f64, x: f64) -> Tails {
    if !is_shape(a) || !is_shape(b) || !(0.0..=1.0).contains(&x) {
        Tails::INVALID
    } else if x * (a + b + 2.0) < a + 1.0 {
        lower_beta_tail(a, b, x, 1.0 - x)
    } else {
        lower_beta_tail(b, a, 1.0 - x, x).mirrored()
    }
}

/// The continued fraction of Didonato and Morris, which converges quickly below the mean.
fn lower_beta_tail(a: f64, b: f64, x: f64, y: f64) -> Tails {
    if x == 0.0 {
        return Tails::of_lower(f64::NEG_INFINITY);
    }
    let lead = a * y - b * x + 1.0;
    let fraction = continued_fraction(a * lead / (a + 1.0), |k| {
        let k = f64::from(k);
        let span = a + (2.0 * k - 1.0);
        let above = (a + (k - 1.0)) / span * ((a + b + (k - 1.0)) / span) * k * (b - k) * x * x;
        (above, k + k * (b - k) * x / span + (a + k) * (lead + k * (1.0 + y)) / (span + 2.0))
    });
    Tails::of_lower(log_beta_kernel(a, b, x, y) - fraction.ln())
}

/// The point in `(0, end)` whose tails are `target`, by Newton's method inside a bracket.
///
/// `at(x)` gives the tails and `log(x density(x))`. The smaller tail is matched, in `log(x)`.
fn invert(target: Tails, guess: f64, end: f64, at: impl Fn(f64) -> (Tails, f64)) -> f64 {
    if target.lower == f64::NEG_INFINITY {
        return 0.0;
    } else if target.upper == f64::NEG_INFINITY {
        return end;
    }
    // Positive doubles are ordered as their bits, so halving in bits ends within 64 steps.
    let (mut low, mut high) = (0, end.to_bits());
    let mut x = if guess > 0.0 && guess < end { guess } else { 0.5 };
    for step in 0..100 {
        let (tails, log_slope) = at(x);
        let (excess, tail) = if target.lower < -LN_2 {
            (tails.lower - target.lower, tails.lower)
        } else {
            (target.upper - tails.upper, tails.upper)
        };
        if excess.is_nan() {
            return f64::NAN;
        }
        *(if excess > 0.0 { &mut high } else { &mut low }) = x.to_bits();
        let next = x + x * (-excess * (tail - log_slope).exp()).exp_m1();
        if excess.abs() < 1e-9 * tail.abs().min(1.0) && (next - x).abs() <= 1e-8 * x {
            return next.min(end);
        } else if high - low <= 1 {
            break;
        }
        let is_inside = step < 30 && low < next.to_bits() && next.to_bits() < high;
        x = if is_inside { next } else { f64::from_bits(low.midpoint(high)) };
    }
    if low == 0 { 0.0 } else { f64::from_bits(high) }
}

fn gamma_quantile(shape: f64, target: Tails) -> f64 {
    if !is_shape(shape) || target.lower.is_nan() || target.upper.is_nan() {
        return f64::NAN;
    }
    let z = if target.lower < -LN_2 {
        normal_quantile_of_log(target.lower)
    } else {
        -normal_quantile_of_log(target.upper)
    };
    // Wilson and Hilferty's cube, unless the first term of the series is larger.
    let cube = shape * (1.0 - 1.0 / (9.0 * shape) + z / (3.0 * shape.sqrt())).powi(3);
    let guess = cube.max(((target.lower + libm::lgamma(shape + 1.0)) / shape).exp());
    invert(target, guess, f64::INFINITY, |x| {
        (gamma_tails(shape, x), log_poisson(shape, x) + shape.ln())
    })
}

pub fn gamma_quantile_of_log(shape: f64, lower: f64) -> f64 {
    gamma_quantile(shape, Tails { lower, upper: log1m_exp(lower) })
}

pub fn gamma_tail_quantile_of_log(shape: f64, upper: f64) -> f64 {
    gamma_quantile(shape, Tails { lower: log1m_exp(upper), upper })
}

pub fn beta_quantile_of_log(a: f64, b: f64, lower: f64) -> f64 {
    if !is_shape(a) || !is_shape(b) || lower.is_nan() || lower > 0.0 {
        return f64::NAN;
    }
    invert(Tails::of_lower(lower), a / (a + b), 1.0, |x| {
        (beta_tails(a, b, x), log_beta_kernel(a, b, x, 1.0 - x) - (-x).ln_1p())
    })
}
