//! Conjugate draws become exact, and nearly conjugate ones keep their measure.

use hkc_frontend::evaluate::{Evaluator, Value};
use hkc_frontend::ir::{Op, Program};
use hkc_frontend::print;

use crate::{assert_draws, assert_exact, assert_same_density, assert_still_fails, same_measure};
use crate::{assert_even_weights, data, residual, simplified};

const POINTS: &str = "([0.5, -1, 2, 0.1], [1.2, -0.7, 3.1, 0.4])";

#[test]
fn normal_draws() {
    for model in [
        "x <~ normal(1, 2); observe(normal(x, 0.5), 3); return x",
        "x <~ normal(1, 2); observe(normal(3 - 2 * x, 0.5), 3); observe(normal(1, 2), x / 4); return x",
        "x <~ normal(1, 2); factor exp(-(x - 3) ^ 2 + x / 2); return x",
        "x <~ normal(1, 2); observe(lognormal(x, 0.7), 3); return x",
        "x <~ lebesgue; factor exp(-2 * (x - 1) * (x - 1)); return x",
    ] {
        assert_exact(&format!("do {{ {model} }}"), "()");
    }
    for model in [
        "a <~ normal(0, 1); b <~ normal(a, 1); observe(normal(b, 1), 2)",
        "a <~ normal(0, 1); b <~ normal(1, 2); observe(normal(a + 2 * b, 1), 2); observe(normal(a, 3), b)",
        "b <~ gamma(2, 1); a <~ normal(1, 1 / sqrt(b)); observe(normal(a, 2 / sqrt(b)), 2)",
    ] {
        assert_same_density(&format!("do {{ {model}; return (a, b) }}"), "()");
    }
}

#[test]
fn regressions() {
    for (priors, row) in [
        ("a <~ normal(0, 2); b <~ normal(1, 1)", "observe(normal(a + b * x[i], 0.8), y[i])"),
        ("a <~ lebesgue; b <~ lebesgue", "observe(normal(a + b * x[i], 0.8), y[i])"),
        ("a <~ normal(0, 2); b <~ normal(a, 1)", "observe(normal(b * x[i] - a, exp(x[i])), y[i])"),
        (
            "a <~ normal(0, 2); b <~ normal(1, 1)",
            "observe(normal(if x[i] < 0.3: a else: b, 1), y[i])",
        ),
        (
            "a <~ normal(0, 2); b <~ normal(1, 1)",
            "if 0 < x[i]: observe(normal(a + b, 1), y[i]) else: return 0",
        ),
        (
            "b <~ gamma(3, 1); a <~ normal(0, 2 / sqrt(b))",
            "observe(normal(a * x[i], 1 / sqrt(b)), y[i])",
        ),
        (
            "a <~ normal(0, 2); b <~ normal(1, 1); m = array i of 4: a + b * x[i]",
            "observe(normal(m[i], 1), y[i])",
        ),
    ] {
        let model = format!(
            "fn x array(real): fn y array(real): do {{ {priors}; plate i of size(y): ({row}); return (a, b) }}"
        );
        assert_same_density(&model, POINTS);
    }
}

#[test]
fn an_array_of_coefficients_is_drawn_as_its_scalars_are() {
    for (prior, rows) in [
        ("normal(1, 2)", "size(y)"),
        ("normal(1, 2)", "1"),
        ("normal(1, 2)", "0"),
        ("lebesgue", "size(y)"),
    ] {
        let model = |priors: String, mean: &str, result: &str| {
            simplified(&format!(
                "fn x array(real): fn y array(real): do {{ a <~ normal(0, 3); {priors};
                 plate i of {rows}: observe(normal(a + {mean}, 0.8), y[i]); return ({result}, a) }}"
            ))
        };
        let array = model(
            format!("c <~ plate _ of 2: {prior}"),
            "(summate k from 0 to 2: c[k] * x[i] ^ (k + 1))",
            "c[0]",
        );
        let scalars = model(format!("b <~ {prior}; c <~ {prior}"), "b * x[i] + c * x[i] ^ 2", "b");
        assert_even_weights(&array);
        let [found, exact] =
            [&array, &scalars].map(|program| linear_moments(program, &data(POINTS)));
        assert!(found.iter().zip(&exact).all(|(a, b)| (a - b).abs() < 1e-9), "{found:?} {exact:?}");
    }
}

/// The log mass, means and covariances of a pair that is linear in normal draws, which follow all weights.
fn linear_moments(program: &Program, inputs: &[Value]) -> [f64; 6] {
    // A `normal` that gives its mean, plus `z` standard deviations in one place.
    let text = print::program(program).replace("plate _", "plate i");
    let at = |axis: usize, z: f64| {
        let mut pinned =
            String::from("def at(z real): fn mean real: fn sd prob: return mean + z * sd\n");
        let mut first = 0;
        for (position, part) in text.split("normal(").enumerate() {
            if position > 0 {
                // The draw in a plate stands for two.
                let is_plate = pinned.trim_end().ends_with(':');
                let place = if is_plate { format!("{first} + i") } else { first.to_string() };
                pinned += &format!("at(if {place} == {axis}: {z} else: 0)(");
                first += 1 + usize::from(is_plate);
            }
            pinned += part;
        }
        let (weight, outcome) =
            Evaluator::new(&residual(&pinned)).at(inputs, &|_| 0.5).unwrap().unwrap();
        [weight.log(), outcome[0].as_f64(), outcome[1].as_f64()]
    };
    let [log_mass, a, b] = at(0, 0.0);
    let slopes: Vec<_> = (0..4).map(|axis| at(axis, 1.0)).map(|[_, x, y]| (x - a, y - b)).collect();
    let sum = |of: fn(&(f64, f64)) -> f64| slopes.iter().map(of).sum();
    [log_mass, a, b, sum(|s| s.0 * s.0), sum(|s| s.0 * s.1), sum(|s| s.1 * s.1)]
}

#[test]
fn a_regression_on_no_rows_or_equal_rows() {
    let model = "fn x array(real): fn y array(real): do { a <~ normal(0, 2); b <~ normal(1, 1);
                 plate i of size(y): observe(normal(a + b * x[i], 1), y[i]); return (a, b) }";
    assert_same_density(model, "([]. array(real), []. array(real))");
    assert_same_density(model, "([-2.0, -2], [-1.0, 2])");
}

#[test]
fn gamma_beta_and_dirichlet_draws() {
    for (prior, row) in [
        ("gamma(2, 3)", "observe(poisson(x * t[i]), k[i])"),
        ("exponential(2)", "observe(exponential(1 / x), t[i] + 1)"),
        ("gamma(2, 1)", "observe(gamma(t[i] + 1, 2 / x), 1.5)"),
        ("gamma(2, 1)", "factor(x ^ k[i] * exp(-x * t[i]))"),
        ("half_normal(2)", "observe(normal(0, 1 / x), t[i])"),
        ("beta(2, 3)", "observe(bernoulli(x), k[i] > 1)"),
        ("beta(2, 3)", "observe(binomial(5, 1 - x), k[i])"),
        ("uniform(0, 1)", "factor(if k[i] > 1: x else: 1 - x)"),
        ("dirichlet([1.5, 2])", "observe(categorical(x), min(k[i], 1))"),
    ] {
        let model = format!(
            "fn t array(prob): fn k array(nat): do {{ x <~ {prior}; plate i of size(k): ({row}); return x }}"
        );
        assert_exact(&model, "([0.5, 0, 2], [1, 0, 4])");
    }
    assert_exact(
        "do { s <~ dirichlet([2, 3]); observe(categorical(s), 1); factor s[0] ^ 2; return s }",
        "()",
    );
}

#[test]
fn near_misses_keep_their_measure() {
    for model in [
        "x <~ normal(1, 1); observe(normal(x * x, 1), 2)",
        "x <~ normal(1, 1); observe(normal(x, exp(x)), 2)",
        "x <~ normal(1, 1); observe(normal(abs(x), 1), 2)",
        "x <~ normal(1, 1); observe(normal(if x < 0: 1 else: x, 1), 2)",
        "x <~ normal(0, 1); factor exp(x ^ 2 / 8)",
        "x <~ normal(1, 1); observe(normal(x, 1), 2); observe(cauchy(x, 1), 0)",
        "x <~ normal(1, 1); y <~ normal(0, 1); observe(normal(x * y, 1), 2)",
        "x <~ normal(1, 1); y <~ laplace(x, 1); observe(normal(x + y, 1), 2)",
        "x <~ normal(1, 1); observe(normal(x, 1), 2); let true = x > 1",
        "x <~ gamma(2, 1); observe(poisson(x + 1), 2)",
        "x <~ gamma(2, 1); observe(exponential(x), 2)",
        "x <~ gamma(2, 1); observe(normal(0, 1 / x), 2)",
        "x <~ gamma(3, 1); factor exp(x / 2) / x",
        "x <~ beta(2, 2); observe(bernoulli(x / 2), false)",
        "x <~ beta(2, 2); observe(bernoulli(x * x), false)",
        "x <~ beta(2, 2); observe(poisson(x), 3)",
        "x <~ uniform(0, 2); factor x",
        "x <~ uniform(0.5, 1); observe(bernoulli(x), true)",
        "x <~ gamma(2, 1); observe(beta(2, 2), x)",
        "x <~ gamma(2, 1); observe(uniform(0, x), 1)",
    ] {
        same_measure(&format!("do {{ {model}; return x }}"), "()");
    }
}

#[test]
fn latent_normals_are_integrated_out() {
    assert_draws("do { x <~ normal(1, 2); normal(3 * x, 4) }", "()", 1);
    assert_draws("do { x <~ normal(1, 2); y <~ normal(x, 4); return (x, y) }", "()", 2);
    let schools = |prior: &str, rows: &str, mean: &str| {
        format!(
            "fn n nat: fn y array(real): do {{ tau <~ uniform(1, 2); theta <~ plate _ of n: {prior};
             plate j of {rows}: observe(normal({mean}, 0.5), y[j]); return tau }}"
        )
    };
    assert_draws(&schools("normal(1, tau)", "n", "theta[j]"), "(1, [-1.5])", 1);
    assert_draws(&schools("normal(0, 1)", "size(y)", "1 + tau * theta[j]"), "(1, [-1.5])", 1);
    assert_still_fails(&schools("normal(0, 1)", "size(y)", "theta[j]"), "(1, [-1.5, 1])");
    let unequal = "fn s array(prob): do { tau <~ uniform(1, 2); mu <~ normal(0, 3);
                   plate j of 3: observe(normal(mu, sqrt(tau + s[j])), j); return (mu, tau) }";
    same_measure(unequal, "[0.5, 1, 4]");
}

#[test]
fn groups_are_integrated_out() {
    for (prior, row) in [
        ("normal(1, 2)", "normal(theta[g[i]], 0.7)"),
        ("normal(1, 2)", "normal(theta[g[i]] * (i + 1) + i, 0.7)"),
        ("gamma(2, 1)", "poisson(theta[g[i]] * (i + 1))"),
        ("beta(2, 2)", "binomial(4, theta[g[i]])"),
    ] {
        let model = format!(
            "fn g array(nat): fn y array(nat): do {{ theta <~ plate _ of 2: {prior};
             plate i of size(y): observe({row}, y[i]); return (theta[0], theta[1]) }}"
        );
        assert_same_density(&model, "([0, 1, 0, 0], [1, 3, 0, 2])");
        assert_same_density(&model, "([1], [2])");
        assert_still_fails(&model, "([2], [2])");
    }
    let nested = "fn y array(array(real)): do { mu <~ normal(0, 2);
                  plate j of size(y): do { t <~ normal(mu, 1); plate i of size(y[j]): observe(normal(t, 1), y[j][i]) };
                  return mu }";
    assert_exact(nested, "[[1, -2.0, 0.5]]");
}

#[test]
fn errors_are_still_raised() {
    for (model, inputs) in [
        ("fn s prob: do { x <~ normal(0, s); observe(normal(x, 1), 2); return x }", "0.0"),
        ("fn s prob: do { x <~ normal(0, 1); observe(normal(x, s), 2); return x }", "0.0"),
        ("fn s prob: do { x <~ normal(0, 1); normal(x, s) }", "0.0"),
        ("fn s prob: do { x <~ normal(0, s); return 1 }", "0.0"),
        ("fn s real: do { x <~ poisson(real2prob(s)); return 1 }", "-1.0"),
        ("do { x <~ normal(0, 1); y <~ poisson(real2prob(min(x, 1))); return x }", "()"),
        ("fn s prob: do { x <~ gamma(s, 1); observe(poisson(x), 2); return x }", "0.0"),
        (
            "fn s array(prob): do { x <~ normal(0, 1); plate i of 2: observe(normal(x, s[i]), i); return x }",
            "[1.0, 0]",
        ),
        (
            "fn s prob: do { x <~ normal(0, 1); plate i of 2: observe(normal(x, s), i); return x }",
            "0.0",
        ),
        (
            "fn y array(real): do { x <~ normal(0, 1); plate i of 3: observe(normal(x, 1), y[i]); return x }",
            "[-1.0]",
        ),
        ("do { x <~ gamma(2, 1); plate i of 9: observe(bernoulli(x), i < 10); return x }", "()"),
        ("do { x <~ dirichlet([1, 1]); factor x[2]; return x }", "()"),
    ] {
        assert_still_fails(model, inputs);
    }
}

#[test]
fn a_sum_of_draws_is_drawn_at_once() {
    let model = |term: &str| {
        format!(
            "fn n nat: fn s array(prob): do {{ x <~ plate i of n: {term};
               total = summate i from 0 to n: x[i] + 0.0. real; factor(exp(-total ^ 2 / 50)); return total }}"
        )
    };
    let is_wide = |op: &Op| matches!(op, Op::Plate { body, .. } if !body.results.is_empty());
    for term in
        ["normal(i, s[i])", "normal(1, 2)", "poisson(s[i])", "gamma(s[i], 2)", "exponential(s[0])"]
    {
        for inputs in ["(0, [1.0])", "(2, [1.5, 3.0])"] {
            assert_eq!(crate::count(&same_measure(&model(term), inputs), is_wide), 0, "{term}");
        }
    }
    assert_still_fails(&model("normal(0, s[i])"), "(2, [1.0, 0.0])");
    // Different scales have no such sum.
    assert_eq!(
        crate::count(&same_measure(&model("exponential(s[i])"), "(2, [1.5, 3.0])"), is_wide),
        1
    );
    let simple = simplified(
        "do { m <~ normal(0, 1); x <~ plate _ of 1000: normal(m, 1);
           observe(normal(summate i from 0 to 1000: x[i], 1), 2); return () }",
    );
    assert_even_weights(&simple);
    let variance = 1e6 + 1e3 + 1.0;
    let exact = -2.0 / variance - 0.5 * (std::f64::consts::TAU * variance).ln();
    let found = crate::log_weight(&simple, &[], &[0.3]);
    assert!((found - exact).abs() < 1e-9, "{found}, not {exact}, in {}", print::program(&simple));
}

#[test]
fn a_narrowing_stays_behind_its_guard() {
    for (prior, rate) in [("gamma(2, 1)", "c * x"), ("normal(0, 1)", "c + (x - x)")] {
        let model = format!(
            "fn c real: do {{ x <~ {prior}; rate = {rate}; let true = 0 <= rate;
               observe(poisson(real2prob(rate)), 2); return x }}"
        );
        let simple = same_measure(&model, "+1.5");
        assert_eq!(crate::moments(&simple, &data("-1.5")).unwrap()[0], 0.0, "{model}");
    }
}
