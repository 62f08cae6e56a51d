//! Special functions in the log domain. They share nothing with hkc, whose answers they judge.

use std::f64::consts::{LN_2, PI, SQRT_2, TAU};

pub const LOG_ZERO: f64 = f64::NEG_INFINITY;

/// `log(1 + exp(x))`.
pub fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

pub fn log_softplus(x: f64) -> f64 {
    if x < -36.0 { x } else { softplus(x).ln() }
}

/// `log(exp(a) + exp(b))`.
pub fn log_add(a: f64, b: f64) -> f64 {
    if a.min(b) == LOG_ZERO { a.max(b) } else { a.max(b) + softplus(-(a - b).abs()) }
}

/// `log(1 - exp(x))`.
pub fn log_complement(x: f64) -> f64 {
    if x > -LN_2 { (-x.exp_m1()).ln() } else { (-x.exp()).ln_1p() }
}

fn log_normal_cdf(z: f64) -> f64 {
    if z > -30.0 {
        return (0.5 * libm::erfc(-z / SQRT_2)).ln();
    }
    // Laplace's continued fraction for Mills's ratio.
    let fraction = (1..8).rev().fold(-z, |rest, k| -z + f64::from(k) / rest);
    -0.5 * (z * z + TAU.ln()) - fraction.ln()
}

/// A probability, as the logs of itself and of its complement.
#[derive(Clone, Copy)]
pub struct Chance {
    pub yes: f64,
    pub no: f64,
}

impl Chance {
    pub fn of_log(yes: f64) -> Chance {
        Chance { yes, no: log_complement(yes) }
    }

    pub fn complement(self) -> Chance {
        Chance { yes: self.no, no: self.yes }
    }

    /// The distribution function at `z` of a symmetric law, from the log of its mass below `-|z|`.
    fn symmetric(z: f64, log_tail: f64) -> Chance {
        let tail = Chance::of_log(log_tail);
        if z < 0.0 { tail } else { tail.complement() }
    }

    pub fn logistic(z: f64) -> Chance {
        let shared = softplus(-z.abs());
        Chance { yes: z.min(0.0) - shared, no: -z.max(0.0) - shared }
    }

    pub fn normal(z: f64) -> Chance {
        Chance::symmetric(z, log_normal_cdf(-z.abs()))
    }

    pub fn laplace(z: f64) -> Chance {
        Chance::symmetric(z, -z.abs() - LN_2)
    }

    pub fn cauchy(z: f64) -> Chance {
        Chance::symmetric(z, (z.abs().recip().atan() / PI).ln())
    }

    /// `1 - exp(-h)`, from the log of `h`.
    pub fn of_hazard(log_hazard: f64) -> Chance {
        let no = -log_hazard.exp();
        Chance { yes: if log_hazard < -36.0 { log_hazard } else { log_complement(no) }, no }
    }

    /// The log of the mass between two values of a distribution function, from the nearer tail.
    pub fn between(low: Chance, high: Chance) -> f64 {
        let (large, small) =
            if low.yes < high.no { (high.yes, low.yes) } else { (low.no, high.no) };
        if small < large { large + log_complement(small - large) } else { LOG_ZERO }
    }
}

/// `log(aᵃ e⁻ᵃ / Γ(a))`, by Stirling's series where its terms would cancel.
fn gamma_peak(log_a: f64) -> f64 {
    let a = log_a.exp();
    if a < 15.0 {
        return a * log_a - a - libm::lgamma(1.0 + a) + log_a;
    }
    let square = (a * a).recip();
    0.5 * (log_a - TAU.ln()) - (1.0 / 12.0 - square * (1.0 / 360.0 - square / 1260.0)) / a
}

/// `log(xᵃ e⁻ˣ / Γ(a))` at `x = a exp(d)`, which is the peak less `a (exp(d) - 1 - d)`.
pub fn gamma_kernel(log_a: f64, d: f64) -> f64 {
    let log_deviance = match d {
        _ if d.abs() < 1e-4 => 2.0 * d.abs().ln() - LN_2 + d / 3.0 + d * d / 36.0,
        40.0.. => d,
        _ => (d.exp_m1() - d).ln(),
    };
    gamma_peak(log_a) - (log_a + log_deviance).exp()
}

/// The distribution function of a gamma of scale 1.
pub fn gamma_cdf(log_a: f64, log_x: f64) -> Chance {
    const TERMS: u32 = 400;
    const LOG_SMALL: f64 = -20.0;
    if log_a < LOG_SMALL {
        // The upper tail is proportional to so small a shape.
        return Chance::of_log(gamma_cdf(LOG_SMALL, log_x).no + log_a - LOG_SMALL).complement();
    }
    let (a, x, d) = (log_a.exp(), log_x.exp(), log_x - log_a);
    let kernel = gamma_kernel(log_a, d);
    if a > 2000.0 && d.abs() < 0.1 {
        // The first terms of Temme's expansion, where the others converge slowly.
        let root = (2.0 * (gamma_peak(log_a) - kernel)).sqrt().copysign(d);
        Chance::normal(root + 1.0 / (3.0 * a.sqrt()))
    } else if x < a + 1.0 {
        let terms = (1..TERMS).scan(1.0, |term, k| {
            *term *= x / (a + f64::from(k));
            (*term > 1e-17).then_some(*term)
        });
        Chance::of_log((kernel - log_a + terms.sum::<f64>().ln_1p()).min(0.0))
    } else if d > 40.0 || x > 1e100 {
        Chance::of_log(kernel - log_x - log_complement(-d)).complement()
    } else {
        // Legendre's continued fraction.
        let depth = if x > 2.0 * a + 10.0 { 15 } else { 30 + a.sqrt().min(100.0) as u32 };
        let tail = (1..depth)
            .rev()
            .map(f64::from)
            .fold(0.0, |rest, k| k * (a - k) / (x - a + 2.0 * k + 1.0 + rest));
        Chance::of_log(kernel - (x - a + 1.0 + tail).ln()).complement()
    }
}

/// `log(pᵃ (1 - p)ᵇ / B(a, b))`, as two gamma kernels over a third.
pub fn beta_kernel(log_a: f64, log_b: f64, p: Chance) -> f64 {
    let mean = Chance::logistic(log_a - log_b);
    gamma_kernel(log_a, p.yes - mean.yes) + gamma_kernel(log_b, p.no - mean.no)
        - gamma_peak(log_add(log_a, log_b))
}

/// `log(a (a + 1) … (a + count - 1))`, for a count of at most 15.
pub fn log_rising(log_a: f64, count: f64) -> f64 {
    if log_a > 40.0 || count == 0.0 {
        return count * log_a;
    }
    let a = log_a.exp();
    log_a + (1..count as u32).map(|step| a + f64::from(step)).product::<f64>().ln()
}
