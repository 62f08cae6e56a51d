//! Else-if ladders that are long enough to be balanced.

use hkc_frontend::with_deep_stack;

use crate::programs::{solved, statements};
use crate::{assert_moments, conditioned, normal};

/// Copies of a text, with `#` as 1, 2 and so on.
fn repeated(text: &str, count: usize) -> String {
    (1..=count).map(|i| text.replace('#', &i.to_string())).collect()
}

/// Checks the evidence and the posterior mean at each list of inputs.
fn assert_each(model: &str, cases: impl IntoIterator<Item = (Vec<f64>, [f64; 2])>) {
    with_deep_stack(|| {
        let program = conditioned(model);
        for (inputs, moments) in cases {
            let texts: Vec<String> = inputs.iter().map(f64::to_string).collect();
            assert_moments(
                &program,
                &texts.iter().map(|text| &**text).collect::<Vec<_>>(),
                moments,
            );
        }
    });
}

#[test]
fn every_piece_of_a_function_is_solved() {
    let pieces = [
        repeated("if x < #: # * x else: ", 40) + "41 * x",
        repeated("if # <= x: (", 40)
            + "41 * x"
            + &(1..=40).rev().map(|i| format!(") else: {i} * x")).collect::<String>(),
    ];
    for pieces in pieces {
        let each =
            (1..=41).map(f64::from).map(|i| (vec![i * (i - 0.5)], [1.0 / 41.0 / i, i - 0.5]));
        assert_each(&format!("x <~ uniform(0, 41)\nreturn ({pieces}, x)"), each);
    }
}

#[test]
fn what_follows_an_inner_branch_is_done_once() {
    let arms = repeated("if k == #: uniform(0, 1) else: do { u <~ ", 40);
    let ends = "; factor 0.9; return u + 1 }".repeat(40);
    let model = format!("k <~ poisson(20)\ny <~ {arms}uniform(0, 1){ends}\nreturn (y, k)");
    let each = (1..=40).map(f64::from).map(|k| {
        let mass = (k * 20f64.ln() - 20.0 - libm::lgamma(k + 1.0)).exp();
        (vec![k - 0.5], [mass * 0.9f64.powf(k - 1.0), k])
    });
    assert_each(&model, each);
}

#[test]
fn an_arm_that_the_inputs_rule_out_has_no_point_mass() {
    let arms = repeated("if k == #: #.5 else: ", 40);
    let model = format!(
        "fn mode nat:\n  k <~ poisson(20)\n  x <~ normal(30, 1)\n  \
         return (if mode == 0: x else: {arms}x, x)"
    );
    let mass = (30.0 * 20f64.ln() - 20.0 - libm::lgamma(31.0)).exp();
    let density = normal(30.5, 30.0, 1.0);
    assert_each(&model, [(vec![0.0, 30.5], [density, 30.5]), (vec![1.0, 30.5], [mass, 30.0])]);
}

#[test]
fn a_condition_is_computed_only_where_it_is_reached() {
    let arms = repeated("if k == [7, 8][n] + #: #.5 else: ", 40);
    let model = format!(
        "fn n nat:\n  k <~ poisson(20)\n  x <~ normal(30, 1)\n  \
         return (if 1 < n: x else: {arms}x, x)"
    );
    assert_each(&model, [(vec![5.0, 30.5], [normal(30.5, 30.0, 1.0), 30.5])]);
}

#[test]
fn the_deepest_ladders_give_programs_in_proportion() {
    let model = |depth| {
        let draws = repeated("x# <~ normal(#, 1)\n", depth);
        let arms = repeated("if x < #: x# else: ", depth);
        format!("x <~ normal(0, 1)\n{draws}return ({arms}x, x)")
    };
    let [short, long] = [99, 990].map(|it| with_deep_stack(|| statements(&solved(&model(it)))));
    assert!(long <= 20 * short, "{short} and {long} statements");
}
