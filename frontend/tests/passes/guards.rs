//! Guards become distribution functions and truncated draws.

use hkc_frontend::ir::Op;
use hkc_frontend::print;

use crate::{
    assert_draws, assert_exact, assert_still_fails, count, log_weight, same_measure, simplified,
};

#[test]
fn the_paper_s_first_program_becomes_its_second() {
    let skill = "a <~ normal(10, 3)\nb <~ normal(10, 3)\nluck <~ normal(0, 2)\n\
                 if luck < a - b: return (a, b) else: reject. measure(pair(real, real))";
    insta::assert_snapshot!(print::program(&simplified(skill)), @r"
    a <~ normal(10, 3)
    b <~ normal(10, 3)
    _ <~ factor(normal_cdf((a - b) / 2))
    return (a, b)
    ");
}

#[test]
fn a_point_that_is_only_scored_becomes_the_mass_of_its_interval() {
    for family in ["laplace(s, 1)", "student_t(3, 1, s)", "gamma(2, s)", "lognormal(0, s)"] {
        let model = format!(
            "do {{ s <~ weibull(1, 2); v <~ lebesgue(1, 2); observe({family}, v); return s }}"
        );
        let simple = same_measure(&model, "()");
        assert_eq!(count(&simple, |op| matches!(op, Op::Draw(..))), 1, "{family}");
    }
}

#[test]
fn every_family_with_a_quantile_is_truncated_exactly() {
    for family in [
        "uniform(0, 3)",
        "normal(1, 2)",
        "lognormal(0, 0.5)",
        "half_normal(2)",
        "cauchy(1, 2)",
        "half_cauchy(2)",
        "laplace(1, 2)",
        "exponential(2)",
        "weibull(2, 1.5)",
        "gamma(2, 1)",
        "beta(2, 3)",
        "student_t(4, 1, 2)",
    ] {
        for guard in
            ["0.6 < x", "x <= 0.6", "0.1 < x && x < 0.3", "0.8 < x && 2 - x > 1.1", "-1 < x"]
        {
            // A weight that depends on the draw, and is 1, makes each family use its quantile.
            let model = format!(
                "do {{ x <~ {family}; let true = {guard}; factor max(1, tanh(x)); return tanh(x) }}"
            );
            let simple = same_measure(&model, "()");
            assert_eq!(count(&simple, |op| matches!(op, Op::Guard(_))), 0, "{model}");
        }
    }
    assert_exact("do { x <~ gamma(2, 1); let true = x > 3; return x }", "()");
    assert_exact("do { x <~ normal(0, 1); let true = abs(2 * x - 1) < 1; return x }", "()");
    assert_exact("do { x <~ exponential(1); let true = log(x) > 1; return x }", "()");
}

#[test]
fn far_tails_keep_their_digits() {
    let log_mass = |guard: &str| {
        log_weight(
            &simplified(&format!("do {{ x <~ normal(0, 1); let true = {guard}; return 1 }}")),
            &[],
            &[0.5],
        )
    };
    // log Φ(-40), by its asymptotic series.
    for guard in ["x > 40", "x < -40", "40 < x && x < 50", "-50 < x && x < -40"] {
        assert!((log_mass(guard) + 804.608_442_013_753_8).abs() < 1e-9, "{guard}");
    }
    assert_eq!(log_mass("2 < x && x < 1"), f64::NEG_INFINITY);
}

#[test]
fn draws_that_are_only_compared_vanish() {
    for model in [
        "x <~ normal(0, 1); let true = abs(x) > 1.5",
        "x <~ normal(0, 1); let true = x < -1 || 2 < x",
        "x <~ uniform(0, 1); factor (if x < 0.3: 2 else: 5)",
        "x <~ normal(0, 1); y <~ normal(1, 2); let true = x + y > 3",
        "x <~ poisson(3); let true = x > 4",
        "x <~ poisson(3); let true = 2 <= x && x < 4.5",
        "x <~ poisson(3); let true = x <= 0",
        "x <~ binomial(50, 0.3); let true = x >= 17",
    ] {
        assert_draws(&format!("do {{ {model}; return 1 }}"), "()", 0);
    }
    assert_exact(
        "do { x <~ uniform(0, 1); c = x < 0.3; observe(normal(if c: 1 else: 0, 1), 2); return c }",
        "()",
    );
}

#[test]
fn other_guards_keep_their_measure() {
    for model in [
        "x <~ normal(0, 1); let true = x * x < 2",
        "x <~ normal(0, 1); let true = abs(x) > 1",
        "s <~ normal(0, 1); x <~ normal(0, 1); let true = s * x < 1",
        "x <~ normal(0, 1); y <~ normal(x, 1); let true = x < y && 0 < x",
        "x <~ poisson(3); let true = x > 4",
        "x <~ lebesgue; let true = 0 < x && x < 1; observe(bernoulli(x), true)",
        "x <~ normal(0, 1); let true = x > 0; observe(normal(0, x), 1)",
        "x <~ normal(0, 1); y <~ uniform(0, 1); let true = y < x; observe(exponential(x), 1)",
    ] {
        same_measure(&format!("do {{ {model}; return x }}"), "()");
    }
}

#[test]
fn a_guard_does_not_move_before_an_error() {
    assert_still_fails(
        "do { x <~ normal(0, 1); y <~ poisson(x); let true = x > 0; return y }",
        "()",
    );
}
