//! Log densities. A positive parameter is given by its log, so that it can be of any size.

use std::f64::consts::{LN_2, PI, TAU};

use super::special::{
    Chance, beta_kernel, gamma_kernel, log_add, log_rising, log_softplus, softplus,
};

/// `(x - location) / scale`, which is 0 at the location however small the scale.
pub fn standardize(x: f64, location: f64, log_scale: f64) -> f64 {
    if x == location { 0.0 } else { (x - location) * (-log_scale).exp() }
}

pub fn normal(z: f64) -> f64 {
    -0.5 * (z * z + TAU.ln())
}

pub fn laplace(z: f64) -> f64 {
    -z.abs() - LN_2
}

pub fn cauchy(z: f64) -> f64 {
    -2.0 * z.hypot(1.0).ln() - PI.ln()
}

pub fn student_t(log_nu: f64, z: f64) -> f64 {
    let (log_half, half) = (log_nu - LN_2, log_nu.exp() / 2.0);
    let log_ratio = if half > 1e4 {
        -0.125 / half
    } else {
        libm::lgamma(half + 0.5) - libm::lgamma(half + 1.0) + 0.5 * log_half
    };
    let log_decay = softplus(log_nu) - LN_2 + log_softplus(2.0 * z.abs().ln() - log_nu);
    log_ratio - 0.5 * TAU.ln() - log_decay.exp()
}

/// The density of the log of a gamma variable of scale 1.
pub fn log_gamma(log_shape: f64, log_x: f64) -> f64 {
    gamma_kernel(log_shape, log_x - log_shape)
}

/// The density of the log of a Weibull variable of scale 1.
pub fn log_weibull(log_shape: f64, log_x: f64) -> f64 {
    log_shape + log_gamma(0.0, log_shape.exp() * log_x)
}

pub fn poisson(log_mean: f64, count: f64) -> f64 {
    if count == 0.0 { -log_mean.exp() } else { log_gamma(count.ln(), log_mean) - count.ln() }
}

pub fn negative_binomial(log_mean: f64, log_dispersion: f64, count: f64) -> f64 {
    if count == 0.0 {
        return -(log_dispersion + log_softplus(log_mean - log_dispersion)).exp();
    }
    beta_kernel(log_dispersion, count.ln(), Chance::logistic(log_dispersion - log_mean))
        - count.ln()
}

pub fn binomial(trials: f64, p: Chance, count: f64) -> f64 {
    match (count, trials - count) {
        (0.0, _) => trials * p.no,
        (_, 0.0) => trials * p.yes,
        (yes, no) => beta_kernel(yes.ln(), no.ln(), p) + (trials / yes / no).ln(),
    }
}

pub fn beta_binomial(trials: f64, log_a: f64, log_b: f64, count: f64) -> f64 {
    let log_choices =
        log_rising(0.0, trials) - log_rising(0.0, count) - log_rising(0.0, trials - count);
    log_choices + log_rising(log_a, count) + log_rising(log_b, trials - count)
        - log_rising(log_add(log_a, log_b), trials)
}

#[test]
fn extreme_shapes_give_the_limiting_families() {
    let (huge, mean) = (1e200_f64.ln(), 3.5_f64);
    let by_hand = 4.0 * mean.ln() - mean - 24_f64.ln();
    let pairs = [
        (poisson(mean.ln(), 4.0), by_hand),
        (negative_binomial(mean.ln(), huge, 4.0), by_hand),
        (negative_binomial(0.0, 0.0, 4.0), -5.0 * LN_2),
        (binomial(1e15, Chance::of_log((mean / 1e15).ln()), 4.0), by_hand),
        (beta_binomial(5.0, huge, huge, 2.0), (10.0_f64 / 32.0).ln()),
        (beta_binomial(5.0, -huge, -huge, 5.0), -LN_2),
        (student_t(huge, 2.5), normal(2.5)),
        (student_t(0.0, 2.5), cauchy(2.5)),
        (log_gamma(-huge, -1.0), -huge - (-1.0_f64).exp()),
        (poisson(1e15_f64.ln(), 1e15), normal(0.0) - 0.5 * 1e15_f64.ln()),
        (super::special::gamma_cdf(LN_2, 0.0).no, LN_2 - 1.0),
        (super::special::gamma_cdf(-LN_2, 4.5_f64.ln()).no, Chance::normal(3.0).no + LN_2),
        // The two sides of the change of formula.
        (Chance::normal(-30.0).yes, Chance::normal(30_f64.next_down()).no),
    ];
    for (index, (found, expected)) in pairs.into_iter().enumerate() {
        assert!((found - expected).abs() < 1e-10, "pair {index}: {found}, not {expected}");
    }
}
