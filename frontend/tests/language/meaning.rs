//! What programs mean, by the reference evaluator.

use std::f64::consts::PI;

use hkc_frontend::evaluate::{Evaluator, Failure, Value};
use hkc_frontend::print;
use hkc_frontend::tables::Family;

use crate::residual;

/// The mass, and the integral of the first leaf.
fn moments(model: &str, inputs: &[Value]) -> Result<[f64; 2], Failure> {
    let first = |outcome: &[Value]| outcome[0].elements().first().unwrap_or(&outcome[0]).as_f64();
    Evaluator::new(&residual(model)).integrate(inputs, 1e-8, |outcome| [1.0, first(outcome)])
}

/// Holds of the model, and of what it prints as.
fn assert_means(model: &str, inputs: &[Value], mass: f64, mean: f64) {
    for text in [model, &print::program(&residual(model))] {
        let [found, total] =
            moments(text, inputs).unwrap_or_else(|failure| panic!("{text}\n{failure:?}"));
        let is_near = |found: f64, exact: f64| (found - exact).abs() <= 1e-6 * exact.abs().max(1.0);
        assert!(
            is_near(found, mass) && is_near(total / found, mean),
            "{text}\n{found} {}",
            total / found
        );
    }
}

#[test]
fn every_family_has_its_mass_and_mean() {
    let cases = [
        ("x <~ lebesgue\nweight(exp(-abs(x - 1)), return x)", 2.0, 1.0),
        ("k <~ counting\nweight(0.5 ^ abs(k - 1), return k)", 3.0, 1.0),
        ("uniform(1, 4)", 1.0, 2.5),
        ("normal(-1, 2)", 1.0, -1.0),
        ("lognormal(0.5, 0.6)", 1.0, 0.68_f64.exp()),
        ("half_normal(2)", 1.0, (8.0 / PI).sqrt()),
        ("x <~ cauchy(1, 2)\nreturn x < 3", 1.0, 0.75),
        ("x <~ half_cauchy(2)\nreturn x < 2", 1.0, 0.5),
        ("x <~ student_t(5, 1, 2)\nreturn (x - 1) ^ 2", 1.0, 20.0 / 3.0),
        ("x <~ laplace(1, 2)\nreturn abs(x - 1)", 1.0, 2.0),
        ("exponential(3)", 1.0, 3.0),
        ("gamma(0.5, 3)", 1.0, 1.5),
        ("weibull(3, 2)", 1.0, 1.5 * PI.sqrt()),
        ("beta(0.5, 2)", 1.0, 0.2),
        ("bernoulli(0.3)", 1.0, 0.3),
        ("binomial(7, 0.3)", 1.0, 2.1),
        ("poisson(4)", 1.0, 4.0),
        ("negative_binomial(4, 1.5)", 1.0, 4.0),
        ("categorical([1, 0, 3])", 1.0, 1.5),
        ("dirichlet([2, 3])", 1.0, 0.4),
        ("x <~ logistic(1, 2)\nreturn (x - 1) ^ 2", 1.0, 4.0 * PI * PI / 3.0),
        ("gumbel(1, 2)", 1.0, 1.0 + 2.0 * 0.577_215_664_901_533),
        ("skew_normal(1, 2, 3)", 1.0, 1.0 + 2.0 * (1.8 / PI).sqrt()),
        ("x <~ von_mises(4, 2)\nreturn cos(x - 4)", 1.0, 0.697_774_657_964_008),
        ("inv_gamma(4, 6)", 1.0, 2.0),
        ("chi_squared(3)", 1.0, 3.0),
        ("pareto(2, 5)", 1.0, 2.5),
        ("beta_binomial(10, 2, 3)", 1.0, 4.0),
        ("geometric(0.2)", 1.0, 4.0),
        ("discrete_uniform(-2, 7)", 1.0, 2.5),
        ("ordered_logistic(1, [1 - log(3), 1, 1])", 1.0, 1.75),
        ("multinomial(6, [1, 0, 2, 0])", 1.0, 2.0),
        ("x <~ multi_normal([1, 2], [[2, 0.6], [0.6, 1]])\nreturn x[0] * x[1]", 1.0, 2.6),
        ("x <~ multi_normal_cholesky([1, 0], [[2, 0], [3, 1]])\nreturn x[1] ^ 2", 1.0, 10.0),
        ("r <~ lkj(2, 2)\nreturn r[0, 1] ^ 2", 1.0, 0.2),
        ("l <~ lkj_cholesky(2, 3)\nreturn l[1, 1] ^ 2", 1.0, 6.0 / 7.0),
    ];
    assert_eq!(cases.len(), Family::ALL.len());
    for (model, mass, mean) in cases {
        assert_means(model, &[], mass, mean);
    }
}

#[test]
fn measures_compose() {
    assert_means("weight(2, uniform(0, 1)) <|> uniform(2, 3)", &[], 3.0, 3.5 / 3.0);
    assert_means("do { x <~ random; let true = x < 0.3; factor x; return x }", &[], 0.045, 0.2);
    assert_means("observe(gamma(1, 1), -1.0) <|> return 2.0", &[], 1.0, 2.0);
    assert_means(
        "(_, n) <~ chain s from 0 of 3: do { k <~ binomial(1, 0.5); return ((), s + k) }\nreturn n",
        &[],
        1.0,
        1.5,
    );
    assert_means(
        "def rec f(n nat) measure(nat): do { b <~ bernoulli(0.25); if b: return n else: f(n + 1) }\nf(0)",
        &[],
        1.0,
        3.0,
    );
}

/// Each is given `n = 3` as an input, so that the specialiser cannot work it out.
#[test]
fn values() {
    let cases = [
        ("-2 ^ 2 + n", -1.0),
        ("2 ^ n ^ 2", 512.0),
        ("36 / -n * 2", -24.0),
        ("(-2.0) ^ (1 - n)", 0.25),
        ("real2prob(2 - (1.0 - n))", 4.0),
        ("1 / (product k from 1 to 10 * n: k) * 1e30", 0.11309962886447717),
        ("log(1e-400 * n) - log(3)", -400.0 * std::f64::consts::LN_10),
        ("n * 100000000000000000000 / 1e20", 3.0),
        ("prob2real(exp(300 * n) / exp(300 * n - 1))", std::f64::consts::E),
        ("summate i from 0 to n - 5: 1", 0.0),
        ("summate i from -n to 2: i", -5.0),
        ("summate i from n to ∞: 0.5 ^ i", 0.25),
        ("integrate x from 0 to n: x * x", 9.0),
        ("reduce(fn a nat: fn b nat: 10 * a + b, 4, array i of n: i)", 4012.0),
        ("reduce(min, 9, array i of n: 5 - i)", 3.0),
        ("(bucket i from 1 to 2 * n: r_index k = 2 of floor(i / n): r_add i)[1]", 12.0),
        ("(bucket i from 1 to 2 * n: r_index k = floor(i / n) of 2: r_add i)[1]", 12.0),
        ("[n, 1] < [n, 1, 0] && just(n) > nothing && (n, left(1)) == (3.0, left(1))", 1.0),
        ("match (n < 1, just(n)):\n  (true, _): 1\n  (_, nothing): 2\n  (_, just(k)): k + 4", 7.0),
        ("match (n < 9, n < 1):\n  (true, true): 1\n  _: 2", 2.0),
    ];
    for (model, value) in cases {
        assert_means(&format!("fn n nat: {model}"), &[Value::Whole(3)], 1.0, value);
    }
}

#[test]
fn only_a_path_with_weight_can_fail() {
    assert!(matches!(moments("x <~ normal(0, 1)\nnormal(0, x)", &[]), Err(Failure::Fault(_))));
    assert_means(
        "do { k <~ poisson(1); let true = k < 2; return [5, 7][k] }",
        &[],
        2.0 / 1.0_f64.exp(),
        6.0,
    );
    assert_eq!(moments("counting", &[]), Err(Failure::Unconverged));
}
