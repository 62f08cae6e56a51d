//! Draws in one arm or one plate meet the weights that come after it.

use crate::{assert_draws, assert_exact, assert_still_fails, draws, same_measure, simplified};

const HEAD: &str =
    "fn seen array(bool): fn g array(nat): fn w array(prob): fn y array(real): fn n nat:";
const DATA: &str = "([false, true, false], [1, 0, 1], [1.0, 2, 0.5], [-1.0, 2, 0.5], 3)";

/// Nothing is drawn unless `latent` is returned, and then it comes from its exact conditional.
fn assert_summed(body: &str, latent: &str) {
    assert_draws(&format!("{HEAD} do {{ {body}; return 1 }}"), DATA, 0);
    assert_exact(&format!("{HEAD} do {{ {body}; return {latent} }}"), DATA);
}

#[test]
fn choices_in_arms() {
    for choice in [
        "if seen[i]: return 1 else: categorical(w)",
        "if seen[i]: binomial(2, 0.3) else: categorical([1, 3])",
        "if seen[i]: do { observe(categorical(w), 2); return 2 } else: if i == 0: categorical(w) else: binomial(2, 0.5)",
        "do { c <~ bernoulli(0.3); if c: return 0 else: categorical(w) }",
        "weight(0.3, return 0) <|> weight(0.6, categorical(w))",
    ] {
        let row = |x: &str| format!("observe(normal({x}, 1), y[i])");
        let split = format!("x <~ plate i of n: ({choice}); plate i of n: {}", row("x[i]"));
        assert_summed(&split, "(x[0], x[2])");
        let joined = format!("x <~ plate i of n: do {{ v <~ ({choice}); {}; return v }}", row("v"));
        assert_summed(&joined, "(x[0], x[2])");
    }
}

#[test]
fn several_predictors_with_gaps() {
    let (a, b) =
        ("if seen[i]: return 1 else: categorical(w)", "if i == 2: return 0 else: binomial(1, 0.4)");
    let row = |a: &str, b: &str| format!("observe(normal({a} - 2 * {b}, 1), y[i])");
    for sizes in [["n"; 3], ["size(seen)", "size(g)", "size(y)"]] {
        let [first, second, third] = sizes;
        let plates = format!("a <~ plate i of {first}: {a}; b <~ plate i of {second}: {b}");
        assert_summed(
            &format!("{plates}; plate i of {third}: {}", row("a[i]", "b[i]")),
            "(a[0], b[0])",
        );
    }
    let table = "x <~ plate i of n: plate k of 2: if seen[k]: return true else: bernoulli(0.3)";
    let rows =
        "plate i of n: observe(normal(summate k from 0 to 2: if x[i][k]: w[k] else: 0, 1), y[i])";
    assert_summed(&format!("{table}; {rows}"), "(x[0][0], x[2][0])");
    let pairs = format!("x <~ plate i of n: do {{ a <~ {a}; b <~ {b}; return (a, b) }}");
    assert_summed(&format!("{pairs}; plate i of n: {}", row("fst(x[i])", "snd(x[i])")), "x[0]");
}

#[test]
fn whatever_stands_between_the_plates() {
    let choices = "z <~ plate i of n: if seen[i]: return 1 else: categorical(w)";
    for later in [
        "plate i of n: observe(normal(z[i], 1), y[i]); plate i of size(g): observe(poisson(z[i] + 1), g[i])",
        "m = array i of n: exp(z[i]); plate i of n: observe(normal(m[i], 1), y[i]); plate i of n: observe(poisson(m[i]), g[i])",
        "plate i of n: plate j of size(y): observe(cauchy(z[i], 1), y[j])",
        "plate i of size(y): observe(normal(z[g[i]], 1), y[i])",
        "plate i of size(y): if seen[i]: return y[i] else: observe(cauchy(z[g[i]], 1), y[i])",
        "plate i of 2: observe(normal(z[i + 1], 1), y[i])",
        "plate i of 5: if i < 2: observe(normal(z[i], 1), y[i]) else: weight(2, return y[0])",
        "plate i of 2: if i == 0: observe(normal(z[5 * i], 1), y[i]) else: weight(2, return y[0])",
    ] {
        assert_summed(&format!("{choices}; {later}"), "(z[0], z[2])");
    }
    let copies = "r <~ plate i of n: bernoulli(if z[i] == 0: 0.2 else: 0.7); plate i of n: observe(normal(z[i], 1), y[i])";
    assert_exact(&format!("{HEAD} do {{ {choices}; {copies}; return (z[0], r[0]) }}"), DATA);
}

#[test]
fn other_rules_reach_across_plates_and_arms() {
    for (draw, weight) in [
        ("normal(0, 2)", "observe(normal(2 * x[i], 1), y[i])"),
        ("gamma(2, 1)", "observe(poisson(x[i]), g[i])"),
        ("normal(0, 2)", "do { let true = y[i] < x[i]; return () }"),
    ] {
        let gaps = format!("x <~ plate i of 2: if seen[i]: return 3 else: {draw}");
        let model = format!("{HEAD} do {{ {gaps}; plate i of 2: {weight}; return x[0] }}");
        assert_exact(&model, DATA);
    }
}

#[test]
fn reading_past_the_choices_is_still_an_error() {
    for later in [
        "plate i of size(y): observe(normal(z[i], 1), y[i])",
        "plate i of size(y): if seen[i]: return y[i] else: observe(normal(z[i], 1), y[i])",
        "plate i of size(y): observe(cauchy(z[2 * g[i]], 1), y[i])",
    ] {
        let model = format!("{HEAD} do {{ z <~ plate _ of 2: categorical(w); {later}; return 1 }}");
        assert_eq!(draws(&simplified(&model)), 0, "{model}");
        assert_still_fails(&model, DATA);
    }
}

#[test]
fn choices_that_one_weight_couples_stay() {
    let rows = "plate i of 2: observe(normal(z[i] + z[i + 1], 1), y[i])";
    let model = format!("{HEAD} do {{ z <~ plate _ of n: categorical(w); {rows}; return z[0] }}");
    assert_eq!(draws(&same_measure(&model, DATA)), 1);
}
