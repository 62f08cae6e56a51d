//! Goodness of fit of each compiled family, and the mass of its density.

use std::f64::consts::{PI, SQRT_2};

use crate::{assert_measure, sampler};

const DRAWS: usize = 100_000;

/// Draws `probe`, a function of `x`, and compares its distribution with `cdf` by the Anderson–Darling
/// statistic, which weighs the tails most. It exceeds 7 about three times in ten thousand.
fn fits(family: &str, probe: &str, cdf: impl Fn(f64) -> f64) {
    let draws = sampler(&format!("do {{ x <~ {family}; return {probe} }}")).draws(DRAWS).unwrap();
    let mut levels: Vec<f64> =
        draws.into_iter().map(|draw| cdf(draw.value.unwrap().as_f64().unwrap())).collect();
    levels.sort_by(f64::total_cmp);
    let term = |i: usize| (2 * i + 1) as f64 * (levels[i].ln() + (-levels[DRAWS - 1 - i]).ln_1p());
    let statistic = -(DRAWS as f64) - (0..DRAWS).map(term).sum::<f64>() / DRAWS as f64;
    assert!(statistic < 7.0, "{family}: {statistic}");
}

fn normal(z: f64) -> f64 {
    0.5 * libm::erfc(-z / SQRT_2)
}

/// By the series, which needs only the log of `x`.
fn gamma(shape: f64, log: f64) -> f64 {
    let terms = (1..5000).scan(1.0, |term, k| {
        *term *= log.exp() / (shape + f64::from(k));
        Some(*term)
    });
    let series = 1.0 + terms.take_while(|term| *term > 1e-17).sum::<f64>();
    (shape * log - log.exp() - libm::lgamma(shape + 1.0)).exp() * series
}

#[test]
fn continuous_families() {
    fits("uniform(-1e9, 3e9)", "x", |x| (x + 1e9) / 4e9);
    fits("normal(1e9, 1e-2)", "x", |x| normal((x - 1e9) / 1e-2));
    fits("lognormal(-2000, 300)", "log(x)", |log| normal((log + 2000.0) / 300.0));
    fits("half_normal(1e-200)", "x", |x| libm::erf(x / 1e-200 / SQRT_2));
    fits("cauchy(3, 0.5)", "x", |x| 0.5 + ((x - 3.0) / 0.5).atan() / PI);
    fits("half_cauchy(5)", "x", |x| 2.0 * (x / 5.0).atan() / PI);
    fits("student_t(1, 0, 2)", "x", |x| 0.5 + (x / 2.0).atan() / PI);
    fits("student_t(2, 1, 3)", "(x - 1) / 3", |t| 0.5 + t / (2.0 * (2.0 + t * t).sqrt()));
    fits("student_t(1e9, 0, 1)", "x", normal);
    fits("laplace(1, 2)", "(x - 1) / 2", |z| {
        if z < 0.0 { z.exp() / 2.0 } else { 1.0 - (-z).exp() / 2.0 }
    });
    fits("exponential(1e100)", "x", |x| -(-x / 1e100).exp_m1());
    fits("weibull(2, 0.001)", "log(x / 2)", |log| -(-(0.001 * log).exp()).exp_m1());
    fits("weibull(3, 40)", "x", |x| -(-(x / 3.0).powi(40)).exp_m1());
}

#[test]
fn gamma_and_its_relatives_down_to_tiny_shapes() {
    for shape in [1e-4, 0.3, 1.0, 2.5, 400.0] {
        fits(&format!("gamma({shape}, 7)"), "log(x / 7)", |log| gamma(shape, log));
    }
    fits("beta(0.5, 0.5)", "x", |x| 2.0 * x.sqrt().asin() / PI);
    fits("beta(0.001, 1)", "log(x)", |log| (0.001 * log).exp());
    fits("beta(1, 1e6)", "x", |x| -(1e6 * (-x).ln_1p()).exp_m1());
    fits("beta(2, 3)", "x", |x| x * x * (6.0 - 8.0 * x + 3.0 * x * x));
    fits("dirichlet([1, 2, 0.5])", "x[0]", |x| 1.0 - (1.0 - x).powf(2.5));
    fits("dirichlet([0.002, 0.5, 0.5])", "log(x[0])", |log| (0.002 * log).exp());
}

/// Spreads each count evenly over its own step of the distribution function, which makes it uniform.
fn fits_counts(family: &str, log_mass: impl Fn(f64) -> f64, last: usize) {
    let masses: Vec<f64> = (0..=last).map(|k| log_mass(k as f64).exp()).collect();
    let below: Vec<f64> =
        masses.iter().scan(0.0, |sum, mass| Some(std::mem::replace(sum, *sum + mass))).collect();
    let spread = format!("do {{ k <~ {family}; u <~ uniform(0, 1); return k + u }}");
    fits(&spread, "x", |x| below[x as usize] + masses[x as usize] * x.fract());
}

#[test]
fn discrete_families() {
    let log_factorial = |k: f64| libm::lgamma(k + 1.0);
    for mean in [1e-3, 0.7, 9.9, 35.0, 1e5] {
        let log_mass = |k: f64| k * f64::ln(mean) - mean - log_factorial(k);
        fits_counts(&format!("poisson({mean})"), log_mass, 2 * mean as usize + 50);
    }
    for (n, p) in [(1.0, 0.5), (12.0, 0.999), (100.0, 0.3), (1e5, 1e-5), (1e5, 0.6)] {
        let ways = |k: f64| log_factorial(n) - log_factorial(k) - log_factorial(n - k);
        fits_counts(
            &format!("binomial({n}, {p})"),
            |k| ways(k) + k * f64::ln(p) + (n - k) * f64::ln_1p(-p),
            n as usize,
        );
    }
    for (mean, r) in [(4.0_f64, 0.05), (300.0, 20.0)] {
        let ways = |k: f64| libm::lgamma(k + r) - libm::lgamma(r) - log_factorial(k);
        let log_mass = |k: f64| ways(k) + k * (mean / (mean + r)).ln() + r * (r / (mean + r)).ln();
        fits_counts(&format!("negative_binomial({mean}, {r})"), log_mass, 5000);
    }
    let shares = [0.1, 0.0, 0.001, 0.899, 0.0];
    let tiny = "categorical(array i of 5: [0.1, 0, 0.001, 0.899, 0][i] * exp(-5000))";
    fits_counts(tiny, |k| f64::ln(shares[k as usize]), 4);
    let coin = "do { c <~ bernoulli(0.001); return if c: 1 else: 0 }";
    fits_counts(coin, |k| f64::ln([0.999, 0.001][k as usize]), 1);
}

#[test]
fn each_density_has_mass_one_and_the_mean_of_its_family() {
    for (family, mean) in [
        ("uniform(-1, 2)", 0.5),
        ("normal(1, 2)", 1.0),
        ("student_t(5, 1, 0.5)", 1.0),
        ("laplace(-1, 2)", -1.0),
    ] {
        assert_measure(&format!("do {{ x <~ lebesgue; observe({family}, x) }}"), 1.0, &[mean]);
    }
    for (family, mean) in [
        ("lognormal(0, 0.5)", 0.125_f64.exp()),
        ("half_normal(2)", 2.0 * (2.0 / PI).sqrt()),
        ("exponential(2)", 2.0),
        ("gamma(2.5, 0.4)", 1.0),
        ("weibull(2, 2)", PI.sqrt()),
        ("beta(2, 3)", 0.4),
    ] {
        assert_measure(
            &format!("do {{ x <~ lebesgue(0, ∞); observe({family}, x) }}"),
            1.0,
            &[mean],
        );
    }
    for (family, mean) in [
        ("poisson(2)", 2.0),
        ("binomial(5, 0.3)", 1.5),
        ("negative_binomial(2, 3)", 2.0),
        ("categorical([1, 0, 3])", 1.5),
    ] {
        assert_measure(
            &format!("do {{ k <~ counting; let true = k >= 0; observe({family}, k) }}"),
            1.0,
            &[mean],
        );
    }
    assert_measure("do { x <~ lebesgue; observe(cauchy(1, 2), x); return x < 3 }", 1.0, &[0.75]);
    assert_measure(
        "do { x <~ lebesgue(0, ∞); observe(half_cauchy(2), x); return x < 2 }",
        1.0,
        &[0.5],
    );
}
