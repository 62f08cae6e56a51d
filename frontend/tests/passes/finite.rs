//! Finite choices are summed out, or drawn from their exact conditionals.

use crate::{
    assert_draws, assert_exact, assert_still_fails, count, draws, same_measure, simplified,
};

#[test]
fn choices_are_drawn_from_their_conditionals() {
    for model in [
        "z <~ bernoulli(0.01); observe(bernoulli(if z: 0.9 else: 0.02), true); return z",
        "z <~ categorical([1, 2, 0, 3]); observe(normal(z, 1), 2); return z",
        "z <~ categorical(array k of 12: k); observe(poisson(z), 2); return z",
        "z <~ binomial(3, 0.4); let true = z /= 1; return z",
        "z <~ binomial(20, 0.4); observe(normal(z, 1), 2); return z",
        "a <~ bernoulli(0.3); b <~ bernoulli(if a: 0.2 else: 0.6); let true = a || b; return (a, b)",
        "z <~ bernoulli(0.3); x <~ normal(if z: 2 else: 0, 1); observe(normal(x, 1), 1.5); return (z, x)",
        "z <~ weight(0.3, return 1) <|> weight(2, return 4); observe(normal(z, 1), 2); return z",
        "z <~ bernoulli(0.5); x <~ (if z: weight(3, normal(0, 1)) else: uniform(0, 1)); return (z, x)",
        // What would fail is never reached.
        "z <~ categorical([1, 1, 0]); factor [2, 3][z]; return z",
        "z <~ categorical([1, 1, 1]); let true = z < 2; factor [2, 3][z]; return z",
    ] {
        assert_exact(&format!("do {{ {model} }}"), "()");
    }
    assert_still_fails("do { z <~ categorical([1, 1, 1]); factor [2, 3][z]; return z }", "()");
    assert_still_fails(
        "do { z <~ bernoulli(0.5); observe(normal(0, if z: 0 else: 1), 1); return z }",
        "()",
    );
    assert_still_fails("fn p prob: do { z <~ bernoulli(p); let true = z; return z }", "1.5");
}

#[test]
fn mixtures_in_plates() {
    for rows in [
        "plate i of size(y): do { z <~ bernoulli(0.3); if z: observe(normal(m, 1), y[i]) else: observe(cauchy(0, 2), y[i]) }",
        "plate i of size(y): do { z <~ categorical(w); observe(normal(m * z, 1), y[i]) }",
        "plate i of size(y): (weight(0.3, observe(normal(m, 1), y[i])) <|> observe(normal(0, 2), y[i]))",
        "z <~ plate _ of size(y): categorical(w); plate i of size(y): observe(normal([m, 0, 1][z[i]], 1), y[i])",
        "z <~ plate _ of 3: bernoulli(0.2); plate i of size(y): observe(normal(if z[i]: m else: 0, 1), y[i])",
    ] {
        let model = format!(
            "fn w array(prob): fn y array(real): do {{ m <~ normal(0, 1); {rows}; return m }}"
        );
        assert_draws(&model, "([1.0, 2, 0.5], [-1.0, 2])", 1);
    }
    let labels = "fn y array(real): do { z <~ plate _ of size(y): bernoulli(0.2);
                  plate i of size(y): observe(normal(if z[i]: 2 else: 0, 1), y[i]); return (z[0], z[1]) }";
    assert_exact(labels, "[-1.0, 2]");
}

#[test]
fn hidden_markov_chains() {
    let inputs = "([[0.8, 0.2, 0], [1.0, 3, 1], [0.1, 0.1, 0.8]], [-1.0, 2, 0.5, 1])";
    for (start, next, mean) in [
        ("bernoulli(0.4)", "bernoulli(if s: 0.9 else: 0.3)", "if t: 2 else: 0"),
        ("return 0", "categorical([[3, 1], [1, 2]][s])", "[0, 2][t]"),
        ("categorical([1, 1, 2])", "categorical(moves[s])", "t"),
        ("return 0", "do { up <~ bernoulli(0.5); return min(if up: s + 1 else: s, 2) }", "t"),
    ] {
        let model = |rest: &str| {
            format!(
                "fn moves array(array(prob)): fn y array(real): do {{ first <~ {start}; {rest} }}"
            )
        };
        let apart = format!(
            "run <~ chain s from first of size(y): do {{ t <~ {next}; return (t, t) }};
             plate i of size(y): do {{ t = fst(run)[i]; observe(normal({mean}, 1), y[i]) }}"
        );
        assert_exact(&model(&format!("{apart}; return (first, fst(run)[1])")), inputs);
        assert_draws(&model(&format!("{apart}; return 1")), inputs, 0);
        let together = format!(
            "run <~ chain s from first of 3: do {{ t <~ {next}; observe(normal({mean}, 1), 1); return ((), t) }};
             return (first, snd(run))"
        );
        assert_exact(&model(&together), inputs);
    }
}

#[test]
fn a_chain_that_counts_its_steps() {
    let model = "fn y array(real): do {
                   run <~ chain s from (0, true) of size(y): do {
                     t <~ bernoulli(if snd(s): 0.9 else: 0.3);
                     observe(normal(if t: 2 else: 0, 1), y[fst(s)]);
                     return (t, (fst(s) + 1, t)) };
                   return (fst(run)[0], snd(snd(run))) }";
    assert_exact(model, "[-1.0, 2, 0.5, 1]");
}

#[test]
fn a_choice_whose_weights_need_another_draw_stays() {
    let model = "do { z <~ bernoulli(0.3); x <~ laplace(if z: 2 else: 0, 1); observe(normal(x, 1), 1); return z }";
    assert_eq!(draws(&same_measure(model, "()")), 2);
}

#[test]
fn elimination_keeps_to_its_budget() {
    let choices: String = (0..40).map(|k| format!("z{k} <~ bernoulli(0.3)\n")).collect();
    let total: String = (0..40).map(|k| format!(" + (if z{k}: {k} else: 0)")).collect();
    let coupled = simplified(&format!("{choices}observe(normal(0{total}, 1), 100)"));
    assert!(count(&coupled, |_| true) < 10_000);

    let steps = (1..40).map(|k| format!("z{k} <~ bernoulli(if z{}: 0.9 else: 0.3)\n_ <~ observe(normal(if z{k}: 2 else: 0, 1), y)\n", k - 1));
    let chain = simplified(&format!(
        "fn y real:\nz0 <~ bernoulli(0.5)\n{}return y",
        steps.collect::<String>()
    ));
    assert_eq!(draws(&chain), 0);
}
