//! Observing linear maps of vectors, against closed forms.

use std::f64::consts::{PI, TAU};

use crate::assert_measure;

/// Its elements have means 1 and -1, variances 2 and 1, and covariance 0.6.
const X: &str = "multi_normal([1, -1], [[2, 0.6], [0.6, 1]])";

fn normal(x: f64, mean: f64, variance: f64) -> f64 {
    (-0.5 * (x - mean).powi(2) / variance).exp() / (TAU * variance).sqrt()
}

fn density(a: f64, b: f64) -> f64 {
    normal(a, 1.0, 2.0) * normal(b, -1.0 + 0.3 * (a - 1.0), 0.82)
}

/// The evidence and the mean of `x[0]`, where `x` is drawn from `prior`.
#[track_caller]
fn given(prior: &str, value: &str, observed: &str, [evidence, mean]: [f64; 2]) {
    let text = format!(
        "fn design array(array(real)): do {{ x <~ {prior}; c <~ bernoulli(0.5); \
         observe(return {value}, {observed}); return x[0] }}"
    );
    assert_measure(&text, evidence, &[mean]);
}

#[test]
fn fewer_values_than_a_normal_vector_has() {
    let (total, mean) = (normal(2.0, 0.0, 4.2), 1.0 + 2.0 * 2.6 / 4.2);
    given(X, "sum(x)", "2", [total, mean]);
    given(X, "x[1] + x[0]", "2", [total, mean]);
    given(X, "mean(x) + 1e6", "1e6 + 1", [2.0 * total, mean]);
    given(X, "cumsum(x)[1]", "2", [total, mean]);
    given(X, "exp(dot([1, 1], x))", "exp(2)", [total / 2f64.exp(), mean]);
    given(X, "x[1]", "0", [normal(0.0, -1.0, 1.0), 1.6]);
    given(X, "x[1:]", "[0]", [normal(0.0, -1.0, 1.0), 1.6]);
    given(X, "(sum(x), x[1])", "(2, 0.5)", [density(1.5, 0.5), 1.5]);
    // The vector's size is known only when the model runs.
    let long = "multi_normal(fill(size(design), 0), identity(size(design)) + 1)";
    given(long, "sum(x)", "80", [normal(80.0, 0.0, 1640.0), 2.0]);
    given(long, "x[1:3]", "[1, 2]", [normal(1.0, 0.0, 2.0) * normal(2.0, 0.5, 1.5), 1.0]);
    given(
        "normal([0, 0], 1)",
        "solve([[2, 1], [1, 3]], x)[0]",
        "0.5",
        [normal(0.5, 0.0, 0.4), 0.75],
    );
    given("multi_normal(1, identity(2))", "sum(x)", "0", [normal(0.0, 2.0, 2.0), 0.0]);
    let alike = "normal(fill(size(design), 0), 2)";
    given(alike, "[fill(size(design), 0.5)] @ x", "[5]", [normal(5.0, 0.0, 40.0), 0.25]);
}

#[test]
fn an_observed_element_has_exactly_its_value() {
    for observed in ["observe(return x[0], 0.3)", "observe(return x[:1], [0.3])"] {
        let text = format!("do {{ x <~ {X}; {observed}; let true = x[0] == 0.3; return x[1] }}");
        assert_measure(&text, normal(0.3, 1.0, 2.0), &[-1.21]);
    }
}

#[test]
fn rounding_does_not_change_the_rank_of_what_is_observed() {
    let text = "fn short array(real): do { m <~ normal(0, 3); c = 0 * short[:1] + 0.7; \
        x <~ normal(0 * c, 1); observe(return sort(m + c * x)[0], 0.3); return m }";
    assert_measure(text, normal(0.3, 0.0, 9.49), &[0.3 * 9.0 / 9.49]);
}

#[test]
fn noise_makes_any_map_regular() {
    let twice = "[[1, 0], [1, 0], [1, 0]] @ x";
    // The mean of the three is what tells of `x[0]`, and they do not differ.
    let evidence = normal(2.0, 1.0, 2.0 + 1.0 / 3.0) / (TAU * 3f64.sqrt());
    for (noise, value) in [
        ("e <~ normal(fill(3, 0), 1)", format!("{twice} + e")),
        ("e <~ multi_normal(0, identity(3))", format!("{twice} + e")),
        (
            "a <~ normal(0, 1); b <~ normal(0, 1); c <~ normal(0, 1)",
            "[x[0] + a, x[0] + b, x[0] + c]".into(),
        ),
    ] {
        for prior in [X, "normal([1, -1], [sqrt(2), 1])"] {
            let text = format!(
                "do {{ x <~ {prior}; {noise}; observe(return {value}, [2, 2, 2]); return x[0] }}"
            );
            assert_measure(&text, evidence, &[1.0 + 6.0 / 7.0]);
        }
    }
}

#[test]
fn a_vector_under_a_branch() {
    let (first, second) = (normal(0.0, 1.0, 2.0), normal(0.0, -1.0, 1.0));
    let answer = [(first + second) / 2.0, 1.6 * second / (first + second)];
    given(X, "if c: x[0] else: x[1]", "0", answer);
}

#[test]
fn a_censored_element_has_the_mass_below_its_limit() {
    let mean = 1.0 - 0.6 * (2.0 / PI).sqrt();
    given(X, "max(x[1], -1)", "-1", [0.5, mean]);
    given(
        "multi_normal_cholesky([1, -1], [[1, 0], [0.6, 0.8]])",
        "max(x[1], -1)",
        "-1",
        [0.5, mean],
    );
    let below = 1.0 - (2.0 * 1.64 / PI).sqrt();
    given(X, "max(x, [1, -2])", "[1, -1]", [0.5 * normal(0.0, 0.0, 1.0), below]);
}

#[test]
fn each_row_of_a_product() {
    let text = format!(
        "do {{ z <~ plate _ of 9: {X}; observe(return z @ [[0, 1], [2, 1]], fill(9, [1, 2])); return z[3, 0] }}"
    );
    assert_measure(&text, (density(1.5, 0.5) / 2.0).powi(9), &[1.5]);
}

#[test]
fn functions_of_a_normal_vector_that_are_not_linear() {
    given(X, "exp(x)", "[2, 0.5]", [density(2f64.ln(), 0.5f64.ln()), 2f64.ln()]);
    let along = |weight: &dyn Fn(f64) -> f64| {
        let points = || (-8000..8000).map(|k| (f64::from(k) + 0.5) / 800.0);
        let mass: f64 = points().map(weight).sum();
        [mass / 800.0, points().map(|a| a * weight(a)).sum::<f64>() / mass]
    };
    given(X, "exp(x[0]) + x[1]", "0.5", along(&|a| density(a, 0.5 - a.exp())));
    given(X, "x[1] / x[0]", "-1", along(&|a| density(a, -a) * a.abs()));
}

#[test]
fn an_invertible_map_of_any_vector() {
    let map = "[[0, 2], [1, 1]] @ x + [1, 0]";
    given(X, map, "[2, 2]", [density(1.5, 0.5) / 2.0, 1.5]);
    given("exponential([1, 2])", map, "[2, 2]", [(-1.75f64).exp() / 4.0, 1.5]);
    given("laplace([0, 0], 1)", "solve([[0, 2], [1, 1]], x)", "[1, 1]", [(-4f64).exp() / 2.0, 2.0]);
    let reverse = "(array i of size(x): array j of size(x): if i + j == 3: 2 else: 0) @ x";
    let evidence = 1.0 / (PI.powi(4) * 2.0 * 16.0);
    given("cauchy(0 * design[0], 1)", reverse, "[0, 0, 0, 2]", [evidence, 1.0]);
}
