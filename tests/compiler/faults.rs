//! Run-time errors name their line, and are raised only by samples that are still alive.

mod weightless;

use crate::{assert_measure, summarize};

fn message(text: &str) -> String {
    summarize(text, 10_000).expect_err("the model is at fault").to_string()
}

#[test]
fn each_fault_has_its_message() {
    let models = [
        "k <~ binomial(1, 0.5)\nreturn [1, 2, 3][3 * k]",
        "c <~ bernoulli(0.5)\nnormal(0, if c: 1 else: 0)",
        "c <~ bernoulli(0.5)\nbernoulli(if c: 2.5 else: 0.5)",
        "c <~ bernoulli(0.5)\nnormal(0, if c: 1 else: -2)",
        "fn short array(real):\n  uniform(short[0], short[0])",
        "c <~ bernoulli(0.5)\ncategorical([if c: 1 else: 0, 0])",
        "fn y array(real):\n  a <~ normal(0, 1)\n  plate i of size(y):\n    factor(exp(asin(a * y[i])))",
        "fn short array(real): fn y array(real):\n  a <~ normal(0, 1)\n  plate i of size(y): observe(normal(a, 1), short[i])",
        "fn short array(real):\n  a <~ normal(0, 1)\n  return a + (summate i from 0 to 12: short[i])",
        "def rec up(x real) real: if x < 0: 0 else: 1 + up(x + 1)\nx <~ uniform(0, 1)\nreturn up(x)",
        "a <~ uniform(1, 2)\nreturn integrate x from 0 to 1: a / abs(x)",
        "plate _ of 10 ^ 12: normal(0, 1)",
        "x <~ normal(0, 1)\nlet true = x > 1000\nreturn x",
    ];
    let messages: Vec<String> = models.into_iter().map(message).collect();
    insta::assert_snapshot!(messages.join("\n\n"));
}

#[test]
fn a_rejected_sample_raises_nothing() {
    let half_normal = (2.0 / std::f64::consts::PI).sqrt();
    assert_measure(
        "do { s <~ normal(0, 1); let true = s > 0; x <~ normal(1, s); return (s, x) }",
        0.5,
        &[half_normal, 1.0],
    );
    assert_measure(
        "do { k <~ binomial(3, 0.5); factor (if k < 2: 1 else: 0); return [4, 8][k] }",
        0.5,
        &[7.0],
    );
    assert_measure(
        "do { s <~ uniform(-1, 1); observe(uniform(0, 1), s); factor exp(log1p(2 * s)); return () }",
        1.0,
        &[],
    );
    assert_measure(
        "do { n <~ uniform(-3, 3); let true = n > 0; v <~ plate _ of floor(real2prob(n)): normal(0, 1); return size(v) }",
        0.5,
        &[1.0],
    );
}

#[test]
fn a_branch_that_is_not_taken_raises_nothing() {
    assert_measure(
        "do { x <~ uniform(-1, 1); return if x > 0: sqrt(x) else: 0 }",
        1.0,
        &[1.0 / 3.0],
    );
    // The sum depends on the data alone, so it is attempted before sampling, and fails there.
    let hoisted = "fn short array(real): do { x <~ uniform(0, 1);
        if x > 2: return (summate i from 0 to 100: short[i]) else: return x }";
    assert_measure(hoisted, 1.0, &[0.5]);
    let guarded = "fn y array(real): do { a <~ uniform(0, 1);
        plate i of size(y): if i > 0: factor(exp(0 * a * y[i - 1])) else: return (); return a }";
    assert_measure(guarded, 1.0, &[0.5]);
}

#[test]
fn messages_round_their_numbers_but_never_into_valid_ones() {
    for (chance, shown) in [("exp(x)", "is 2.71828\n"), ("1 + 1e-10 * x", "is 1.0000000001\n")] {
        let text = format!("c <~ bernoulli(0.5)\nx = if c: 1.0 else: 0.0\nbernoulli({chance})");
        assert!(message(&text).contains(shown), "{}", message(&text));
    }
}

#[test]
fn an_index_is_checked_in_a_sum_over_an_array_that_conditioning_takes_apart() {
    let text = "do { x <~ plate _ of 40: normal(0, 1); a = array j of 39: 2 * x[j];
        observe(return (array k of 40: summate i from 0 to 2: a[k]), array _ of 40: +1.0); return x[0] }";
    let message = message(text);
    assert!(message.contains("the index 39 is out of range"), "{message}");
}
