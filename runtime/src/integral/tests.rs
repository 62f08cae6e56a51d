use std::f64::consts::{E, LN_2, PI, TAU};

use super::*;
use crate::math::log_add_exp;

const INFINITY: f64 = f64::INFINITY;

fn drive(is_sum: bool, lo: f64, hi: f64, integrand: impl Fn(f64) -> Signed) -> Signed {
    let mut integrals = Integrals::default();
    integrals.begin(if is_sum { Domain::SmoothTerms } else { Domain::Reals }, lo, hi);
    loop {
        let x = integrals.next_point();
        if x.is_nan() {
            return integrals.end();
        }
        assert!(lo.min(hi) <= x && x <= lo.max(hi) && (!is_sum || x == x.floor() && x < hi));
        integrals.feed(integrand(x));
    }
}

fn integral(lo: f64, hi: f64, integrand: impl Fn(f64) -> f64) -> f64 {
    drive(false, lo, hi, |x| Signed::scaled(integrand(x), 0.0)).over(0.0)
}

fn integral_of_exp(lo: f64, hi: f64, log: impl Fn(f64) -> f64) -> f64 {
    drive(false, lo, hi, |x| Signed::new(1.0, log(x))).over(0.0)
}

fn sum(lo: f64, hi: f64, term: impl Fn(f64) -> f64) -> f64 {
    drive(true, lo, hi, |x| Signed::scaled(term(x), 0.0)).over(0.0)
}

fn log_normal(x: f64, mean: f64, sd: f64) -> f64 {
    -0.5 * ((x - mean) / sd).powi(2) - sd.ln() - 0.5 * TAU.ln()
}

#[track_caller]
fn assert_close(found: f64, exact: f64, tolerance: f64) {
    assert!((found - exact).abs() <= tolerance * exact.abs(), "found {found}, not {exact}");
}

#[test]
fn smooth_integrands() {
    assert_close(integral(0.0, 1.0, |x| x * x), 1.0 / 3.0, 1e-14);
    assert_close(integral(PI, 0.0, f64::sin), -2.0, 1e-14);
    assert_close(integral(0.0, 100.0, f64::cos), 100f64.sin(), 1e-10);
    assert_close(integral(-INFINITY, INFINITY, |x| 1.0 / (1.0 + x * x)), PI, 1e-10);
    assert_close(integral(-INFINITY, 1.0, f64::exp), E, 1e-10);
    assert_close(integral_of_exp(0.0, 1e9, |x| -x), 1.0, 1e-10);
    assert_close(integral(1.0, INFINITY, |x| x.powf(-1.05)), 20.0, 1e-10);
    assert!(integral(-INFINITY, INFINITY, |x| x * (-x * x).exp()).abs() < 1e-14);
    assert_eq!(integral(-INFINITY, INFINITY, |_| 0.0), 0.0);
}

#[test]
fn singular_ends() {
    assert_close(integral(0.0, 1.0, f64::ln), -1.0, 1e-10);
    assert_close(integral(0.0, 1.0, |x| 1.0 / (x * (1.0 - x)).sqrt()), PI, 1e-10);
    assert_close(integral(0.0, 1.0, |x| (x * (1.0 - x)).powf(-0.9)), 19.71463948905016, 1e-8);
    assert_close(integral_of_exp(0.0, INFINITY, |x| -0.99 * x.ln() - x), libm::tgamma(0.01), 1e-9);
    assert_close(integral(-1.0, 2.0, |x| x.abs().powf(-0.5)), 2.0 + 8f64.sqrt(), 1e-10);
}

#[test]
fn jumps_and_kinks_anywhere() {
    for step in 1..200 {
        let at = f64::from(step) / 200.1;
        assert_close(integral(0.0, 1.0, |x| if x < at { 1.0 } else { 3.0 }), 3.0 - 2.0 * at, 1e-10);
        assert_close(integral(0.0, 1.0, |x| (x - at).abs()), at * at - at + 0.5, 1e-9);
        let tail = integral(-INFINITY, INFINITY, |x| if x > 50.0 * at { (-x).exp() } else { 0.0 });
        assert_close(tail, (-50.0 * at).exp(), 1e-10);
    }
    assert_close(integral(0.0, 1.0, |x| f64::from(x > 1e-5)), 1.0 - 1e-5, 1e-10);
    assert_close(integral(1.0, INFINITY, |x| f64::from(x < 1e5) / (x * x)), 1.0 - 1e-5, 1e-10);
    assert_close(integral(0.0, 10.0, f64::floor), 45.0, 1e-10);
    assert_close(integral(-INFINITY, INFINITY, |x| f64::from(x > 20.0 && x < 20.5)), 0.5, 1e-10);
}

#[test]
fn narrow_peaks_far_from_zero() {
    for (mean, sd) in [(1e3, 1.0), (-1e6, 1.0), (3.7, 1e-5), (1e-4, 1e-6), (1e12, 1e8), (0.0, 1e-9)]
    {
        assert_close(integral_of_exp(-INFINITY, INFINITY, |x| log_normal(x, mean, sd)), 1.0, 1e-9);
        assert_close(integral_of_exp(-1e13, 1e13, |x| log_normal(x, mean, sd)), 1.0, 1e-9);
    }
    for far in [30.0, 1e3, -1e5] {
        let two = |x| log_add_exp(log_normal(x, 0.0, 1.0), log_normal(x, far, 1.0));
        assert_close(integral_of_exp(-INFINITY, INFINITY, two), 2.0, 1e-9);
    }
    let tiny =
        drive(false, -INFINITY, INFINITY, |x| Signed::new(1.0, log_normal(x, 5.0, 0.1) - 1e5));
    assert_close(tiny.log, -1e5, 1e-14);
}

#[test]
fn sums() {
    assert_close(sum(0.0, INFINITY, |k| 0.5f64.powf(k)), 2.0, 1e-12);
    assert_close(sum(1.0, INFINITY, |k| 1.0 / (k * k)), PI * PI / 6.0, 1e-8);
    assert_close(sum(1.0, INFINITY, |k| (-0.5f64).powf(k) / k), LN_2 - 3f64.ln(), 1e-12);
    assert_close(sum(-INFINITY, INFINITY, |k| 0.9f64.powf(k.abs())), 19.0, 1e-10);
    assert_close(sum(3.0, 7.0, |k| k), 18.0, 1e-14);
    assert_eq!(sum(7.0, 3.0, |k| k), 0.0);
    for mean in [3.0f64, 500.0, 1e5] {
        let log_poisson = |k: f64| k * mean.ln() - mean - libm::lgamma(k + 1.0);
        assert_close(
            drive(true, 0.0, INFINITY, |k| Signed::new(1.0, log_poisson(k))).over(0.0),
            1.0,
            1e-8,
        );
    }
}

#[test]
fn what_does_not_converge_is_not_a_number() {
    assert!(integral(0.0, 1.0, |x| 1.0 / x).is_nan());
    assert!(integral(-1.0, 1.0, |x| 1.0 / (x - 0.3).powi(2)).is_nan());
    assert!(integral(1.0, INFINITY, |x| 1.0 / x).is_nan());
    assert!(integral(-INFINITY, INFINITY, |_| 1.0).is_nan());
    assert!(integral(-INFINITY, INFINITY, |x| x / (1.0 + x * x)).is_nan());
    assert!(integral(0.0, INFINITY, f64::sin).is_nan());
    assert!(integral(-1.0, 1.0, f64::sqrt).is_nan());
    assert!(sum(1.0, INFINITY, |k| 1.0 / k).is_nan());
}

#[test]
fn a_value_far_below_the_doubles_is_as_exact_as_its_log() {
    for offset in [1e2, 1e5, 1e7, 1e10, 1e14, 1e20] {
        let log = |u: f64| -(u * u + (offset - u).powi(2)) / 2.0;
        let found = drive(false, -INFINITY, INFINITY, |u| Signed::new(1.0, log(u))).log;
        let exact = PI.sqrt().ln() - offset * offset / 4.0;
        assert!((found / exact - 1.0).abs() < 1e-9, "{offset}: {found}, not {exact}");
    }
}
