//! Weights that are step functions of a draw become masses of cells.

use hkc_frontend::ir::Op;
use hkc_frontend::print;

use crate::{
    assert_draws, assert_even_weights, assert_exact, assert_still_fails, count, data, draws,
    log_weight, same_measure, simplified,
};

/// The mass of a model in which no draw is left.
fn mass(model: &str, inputs: &str) -> f64 {
    let simple = simplified(model);
    assert_eq!(draws(&simple), 0, "{model}\n{}", print::program(&simple));
    log_weight(&simple, &data(inputs), &[0.5]).exp()
}

/// The mass of the standard normal between two points.
fn between(lo: f64, hi: f64) -> f64 {
    (libm::erfc(lo / 2_f64.sqrt()) - libm::erfc(hi / 2_f64.sqrt())) / 2.0
}

#[test]
fn a_function_of_an_extreme_has_the_mass_of_its_preimage() {
    let below = |at: f64| between(f64::NEG_INFINITY, at);
    for (size, condition, exact) in [
        (3, "floor(maximum(z)) == 1", below(2.0).powi(3) - below(1.0).powi(3)),
        (3, "reduce(min, z[0], z) > 1", below(-1.0).powi(3)),
        (4, "maximum(z) > 9", 4.0 * between(9.0, f64::INFINITY)),
        (0, "reduce(max, -∞, z) < -50", 1.0),
        (0, "reduce(max, -∞, z) > 0", 0.0),
    ] {
        let model = format!(
            "fn n nat: do {{ z <~ plate _ of n: normal(0, 1); let true = {condition}; return 1 }}"
        );
        let found = mass(&model, &size.to_string());
        assert!((found - exact).abs() <= 1e-12 * exact, "{condition}: {found}, not {exact}");
    }
}

#[test]
fn a_function_of_a_real_has_the_mass_of_its_preimage() {
    const INF: f64 = f64::INFINITY;
    let ladder = "(if z > c[2]: 3 else: if z > c[1]: 2 else: if z > c[0]: 1 else: 0)";
    for (condition, intervals) in [
        (&*format!("{ladder} == 2"), &[(0.5, 2.0)][..]),
        (&format!("{ladder} != 1"), &[(-INF, -1.0), (0.5, INF)]),
        ("(summate k from 0 to size(c): if c[k] < z: 1 else: 0) == 1", &[(-1.0, 0.5)]),
        ("(summate k from 0 to 3: if z < c[2 - k]: 1 else: 0) == 0", &[(2.0, INF)]),
        ("sum(array k of size(c): if z - c[k] > 0: 1 else: 0) == 2", &[(0.5, 2.0)]),
        ("round(min(exp(z), c[2])) == 2", &[(1.5_f64.ln(), INF)]),
        ("round(min(exp(z), c[2])) == 0", &[(-INF, 0.5_f64.ln())]),
        ("round(min(exp(z), c[2])) == 3", &[]),
        ("floor(max(z, 0) / c[1]) == 0", &[(-INF, 0.5)]),
        ("floor(max(z, 0) / c[0]) == 0", &[(-INF, 0.0)]),
        ("floor(max(z, 0) / c[0]) == -2", &[(1.0, 2.0)]),
        ("min(floor(z), 1) == 1", &[(1.0, INF)]),
        ("min(round(10 * z) / 10, c[1]) == 0.3", &[(0.25, 0.35)]),
        ("min(round(10 * z) / 10, c[1]) == 0.5", &[(0.45, INF)]),
        ("ceil(abs(z - 1)) == 2", &[(-1.0, 0.0), (2.0, 3.0)]),
        ("round(max(z, c[1])) == 1", &[(-INF, 1.5)]),
        ("round(min(z, -c[1])) == -1", &[(-1.5, INF)]),
        ("max(1 - 2 * min(z, 1), -0.5) == -0.5", &[(0.75, INF)]),
        ("div(z, c[1]) == -1", &[(-0.5, 0.0)]),
        ("sigmoid(z) < c[1]", &[(-INF, 0.0)]),
        ("sigmoid(z) < c[2]", &[(-INF, INF)]),
        ("tanh(z) < c[0]", &[]),
        ("sqrt(max(z, 0)) > 0", &[(0.0, INF)]),
        ("z > 0 && sqrt(z) > c[1]", &[(0.25, INF)]),
        ("z * z < 4 && z ^ 3 > c[0]", &[(-1.0, 2.0)]),
        ("1 / exp(z) > c[2]", &[(-INF, 0.5_f64.ln())]),
        ("exp(z) ** c[0] > c[2]", &[(-INF, 0.5_f64.ln())]),
        ("0.5 ** z < 4", &[(-2.0, INF)]),
        ("(c[0] + 1) * z < 1", &[(-INF, INF)]),
        ("z + z ^ 3 < c[2]", &[(-INF, 1.0)]),
        ("floor(2 - z - exp(z)) >= 1", &[(-INF, 0.0)]),
        ("min(z, 0) + tanh(min(z, 0)) >= 0", &[(0.0, INF)]),
        ("sigmoid(z) + tanh(z) < c[2]", &[(-INF, INF)]),
        ("exp(z) / (1 + exp(z)) > 0.75", &[(3_f64.ln(), INF)]),
        ("exp(-z) / (exp(-z) + 2) < c[2]", &[(-INF, INF)]),
        ("exp(z) / (1 + exp(z)) > c[0]", &[(-INF, INF)]),
        ("signum(z - 1) == -1", &[(-INF, 1.0)]),
        ("(if z < 0: -2 * z else: z) < 1", &[(-0.5, 1.0)]),
        ("z < (if z < 0: c[0] else: c[2])", &[(-INF, -1.0), (0.0, 2.0)]),
        ("[true, false, true][min(floor(abs(z)), 2)]", &[(-INF, -2.0), (-1.0, 1.0), (2.0, INF)]),
    ] {
        let model = format!(
            "fn c array(real): do {{ z <~ normal(0, 1); let true = {condition}; return 1 }}"
        );
        let exact: f64 = intervals.iter().map(|&(lo, hi)| between(lo, hi)).sum();
        let found = mass(&model, "[-1.0, 0.5, 2.0]");
        assert!((found - exact).abs() < 1e-12, "{condition}: {found}, not {exact}");
    }
}

#[test]
fn a_function_of_a_count_keeps_its_measure() {
    for family in [
        "poisson(4)",
        "binomial(40, 0.1)",
        "negative_binomial(4, 2)",
        "geometric(0.2)",
        "beta_binomial(40, 1, 6)",
    ] {
        for condition in [
            "max(min(k, 5), 1) == 1",
            "min(2 * k + 1, 9) == 9",
            "div(k, 3) == 1 || div(k, 12) == 1",
            "(if k >= 5: 5 else: k) == 3",
            "k != 2 && k != 4 && 1 <= k && k < 30",
        ] {
            assert_draws(
                &format!("do {{ k <~ {family}; let true = {condition}; return 1 }}"),
                "()",
                0,
            );
        }
    }
    assert_draws(
        "do { k <~ discrete_uniform(-900, 900); let true = div(k, -7) == 3; return 1 }",
        "()",
        0,
    );
}

#[test]
fn ties_fall_as_they_do_in_doubles() {
    for condition in [
        "0.1 * k <= 0.3",
        "0.1 * k < 0.7",
        "k / 3 <= 1",
        "div(k, 0.1) >= 10",
        "sqrt(k) <= 2",
        "log(k + 1) < log(3)",
        "abs(k - 3) <= 0",
        "6 / k >= 2",
        "round(k / 2) == 2",
        "round(1 - k / 2) == -1",
        "(k - 3) ^ 2 == 4",
    ] {
        assert_draws(
            &format!("do {{ k <~ poisson(3); let true = {condition}; return 1 }}"),
            "()",
            0,
        );
    }
}

#[test]
fn a_switch_times_a_count_is_summed_out_in_either_order() {
    let (switch, count) = ("on <~ binomial(1, 0.6)", "k <~ poisson(3)");
    for (first, second) in [(switch, count), (count, switch)] {
        for value in ["on * k", "min(k * on, 4)", "(if on == 1: k else: 0)"] {
            let model =
                format!("fn t nat: do {{ {first}; {second}; let true = {value} == t; return 1 }}");
            ["0", "4"].into_iter().for_each(|t| assert_draws(&model, t, 0));
        }
    }
}

#[test]
fn cells_far_in_a_tail_keep_their_digits() {
    let model = "do { z <~ normal(0, 1); let true = min(floor(z), 40) == 40; return 1 }";
    // log Φ(-40), by its asymptotic series.
    assert!((log_weight(&simplified(model), &[], &[0.5]) + 804.608_442_013_753_8).abs() < 1e-9);
}

#[test]
fn a_draw_that_is_used_is_made_in_its_preimage() {
    for model in [
        "x <~ normal(0, 1); let true = min(floor(x), 1) == 1",
        "x <~ normal(1, 1); let true = abs(x) > 1",
        "x <~ weibull(2, 1); let true = sqrt(x) < 1",
        "x <~ uniform(0, 3); let true = x > 0.5; factor (if x < 1: 2 else: 5)",
    ] {
        assert_exact(&format!("do {{ {model}; return x }}"), "()");
    }
    assert_exact(
        "do { ks <~ plate _ of 1: do { k <~ poisson(3); let true = div(k, 2) == 1; return k }; \
              return ks[0] }",
        "()",
    );
}

#[test]
fn a_guard_is_solved_whatever_other_weights_stay() {
    let (guard, weight) = ("let true = min(floor(x), 1) == 0", "observe(cauchy(x, 1), 2)");
    for (first, second) in [(guard, weight), (weight, guard)] {
        let simple =
            same_measure(&format!("x <~ logistic(0, 1)\n{first}\n{second}\nreturn x"), "()");
        assert_eq!(count(&simple, Op::is_guard), 0, "{}", print::program(&simple));
    }
}

#[test]
fn errors_stay_where_they_have_mass() {
    assert_still_fails("do { z <~ normal(0, 1); let true = sqrt(z) > 1; return 1 }", "()");
    assert_still_fails(
        "fn c array(real): do { z <~ normal(0, 1); let true = z < c[0] || z > c[1]; return 1 }",
        "[+1.0]",
    );
    assert_still_fails(
        "fn w nat: do { k <~ poisson(1); let true = div(k, w) == 1; return 1 }",
        "0",
    );
    let unreached =
        "fn c array(real): do { z <~ beta(1, 1); let true = z < c[0] || z > c[1]; return 1 }";
    assert_eq!(mass(unreached, "[+1.0]"), 1.0);
    let remote = "do { z <~ normal(9, 1); let true = sqrt(z) > 3; return 1 }";
    assert!((mass(remote, "()") - 0.5).abs() < 1e-12);
}

#[test]
fn a_guard_truncates_a_conjugate_posterior() {
    for (prior, weight) in [
        ("uniform(0, 1)", "observe(binomial(12, x), 2)"),
        ("gamma(2, 1)", "observe(poisson(9 * x), 1)"),
        ("inv_gamma(3, 1)", "observe(normal(0, sqrt(x)), 0.1)"),
        ("normal(0, 1)", "observe(normal(x, 0.5), -1)"),
    ] {
        for guard in ["let true = x > 0.5", "let true = x ^ 2 > 0.3"] {
            for (first, second) in [(guard, weight), (weight, guard)] {
                let model = format!("x <~ {prior}\n{first}\n{second}\nreturn");
                assert_even_weights(&simplified(&format!("{model} x")));
                assert_draws(&format!("{model} 1"), "()", 0);
            }
        }
    }
}

#[test]
fn conjugacy_leaves_a_draw_whose_guard_cannot_be_solved() {
    for model in [
        "x <~ gamma(2, 1); let true = sin(x) < 0; observe(poisson(40 * x), 2)",
        "x <~ dirichlet([1, 1]); let true = x[0] > 0.5; observe(categorical(x), 1)",
        "x <~ multi_normal([0, 0], [[2, 1], [1, 2]]); let true = x[0] > 0; \
         observe(normal(x[0], 0.1), -2)",
        "x <~ plate _ of 2: normal(0, 1); let true = x[0] > 0; \
         observe(normal(summate k from 0 to 2: x[k] * [1, 2][k], 0.1), -2)",
    ] {
        let simple = simplified(&format!("do {{ {model}; return x }}"));
        assert_eq!(count(&simple, |op| matches!(op, Op::Score { .. })), 1, "{model}");
    }
}

#[test]
fn a_plate_of_bounds_is_its_tightest() {
    let model = "fn lo array(real): do { x <~ exponential(1); observe(poisson(x), 3); \
                 _ <~ plate i of size(lo): do { let true = lo[i] < x && x < lo[i] + 4; return () }; \
                 return 1 }";
    ["[-1.0, 2.0, 0.5]", "array _ of 0: -1.0"]
        .into_iter()
        .for_each(|lo| assert_draws(model, lo, 0));
}

#[test]
fn a_guard_meets_the_draws_in_the_arms_of_a_branch() {
    for branch in [
        "b <~ bernoulli(0.3); x <~ if b: normal(0, 1) else: laplace(1, 1)",
        "b <~ bernoulli(0.3); x <~ if b: normal(0, 1) else: return +1.5",
        "x <~ normal(0, 1) <|> logistic(1, 2)",
    ] {
        assert_draws(&format!("do {{ {branch}; let true = floor(x) == 1; return 1 }}"), "()", 0);
    }
}
