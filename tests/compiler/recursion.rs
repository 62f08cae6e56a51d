//! Gradients through recursions whose depth is not known when the model is compiled.

mod ode;

use hkc::{Method, Options};

use crate::gradients::agrees_with_differences;
use crate::sampler;

/// A model of `a` and `b`, in which `n` is 11 and comes from the data.
fn model(definitions: &str, rest: &str) -> String {
    format!(
        "{definitions}\nfn short array(real): fn rows array(array(real)): do {{ n = size(short);
           a <~ normal(0, 1); b <~ gamma(2, 1); {rest} }}"
    )
}

fn differentiates(definitions: &str, value: &str) {
    let text = model(definitions, &format!("observe(normal({value}, 2), 1)"));
    assert_eq!(agrees_with_differences(&text), 2);
}

const ITERATE: &str =
    "def rec iterate(n nat, x real, c real) real: if n == 0: x else: iterate(n - 1, sin(x) + c, c)";
const NESTED: &str =
    "def rec nest(n nat, x real, c real) real: if n == 0: x else: cos(nest(n - 1, x * c, c)) * x";

#[test]
fn through_tail_calls_and_others() {
    for (definition, f) in [(ITERATE, "iterate"), (NESTED, "nest")] {
        for value in [
            "F(n, a, b / 3)",
            "F(n, F(n + 1, a, 0.5), F(n, 0.3, b / 3))",
            "F(n, short[0], 0.5) * a + F(n, short[1], b / 3)",
            "if a < 0: F(n, a, 0.5) else: b * F(n, 1, a)",
            "if F(n, a, b / 3) < 0.1: a else: b",
            "summate i from 0 to n: (if short[i] < 0: F(i, a, b / 3) else: a) * short[i]",
            "reduce(fn x real: fn y real: F(n, x, y * b / 9), a, short)",
            "(array i of n: F(i, a, b / 3))[n - 2] ^ 2",
        ] {
            differentiates(definition, &value.replace('F', f));
        }
    }
}

#[test]
fn through_trees_and_functions_that_call_each_other() {
    let tree = "def rec tree(n nat, x real, c real) real:
        if n < 2: x * c else: sin(tree(n - 1, x + c, c)) + 0.5 * tree(n - 2, cos(x), c) * c";
    differentiates(tree, "tree(n, a, b / 3)");
    let fan =
        "def rec fan(n nat, x real) real: cos(x) + (summate k from 0 to n: fan(k, x + k) / 3)";
    differentiates(fan, "fan(n - 5, a * b)");
    let mutual = "def rec even(n nat, x real, c real) real:
        def rec odd(m nat, y real) real: if m == 0: y else: if m < 4: odd(m - 1, y * c) else: even(m - 1, tanh(y), c) + y
        if n == 0: x else: odd(n - 1, x + c)";
    differentiates(mutual, "even(n, a, b)");
    let ackermann = "def rec both(m nat, n nat, x real) real:
        if m == 0: sin(x) + 0.3 else: if n == 0: both(m - 1, 2, x) else: both(m - 1, n, both(m, n - 1, x))";
    differentiates(ackermann, "both(n - 8, n - 9, a) * b");
    let chances = "def rec miss(n nat, p prob) pair(prob, bool):
        if n == 0: (1, true) else: match miss(n - 1, p): (q, odd): (q * p + (if odd: p else: 0), not(odd))";
    differentiates(chances, "log(fst(miss(n, sigmoid(a) * b)))");
}

#[test]
fn through_arrays_and_matrices() {
    let total = "def rec total(xs array(real), i nat) real:
        if i == size(xs): 0 else: xs[i] * (1 + sin(total(xs, i + 1)))";
    differentiates(total, "total(array i of n: a * short[i] + b, 0) + total(short, 0)");
    let grow = "def rec grow(xs array(real), n nat, c real) array(real):
        if n == 0: xs
        else: grow(array i of size(xs) + 1: if i < size(xs): xs[i] else: sin(xs[i - 1]) * c, n - 1, c)";
    differentiates(grow, "do { v = grow([a], n, b); v[3] * v[n] }");
    let square = "def rec power(m array(array(real)), n nat) array(array(real)):
        if n == 0: m
        else:
          p = power(m, n - 1)
          array i of size(m): array j of size(m[i]): sin(p[i][j]) + m[j][0] * p[i][0] / 3";
    differentiates(
        square,
        "do { p = power(array i of size(rows): array j of size(rows[i]): a * rows[i][j] + b, n);
              p[8][3] * p[2][2] }",
    );
    let swap = "def rec swap(xs array(real), ys array(real), n nat) pair(array(real), array(real)):
        if n == 0: (xs, ys) else: swap(if n == 4: xs else: ys, array i of size(xs): xs[i] * cos(ys[i]), n - 1)";
    differentiates(swap, "fst(swap(array i of n: a + i, array i of n: b * short[i], n))[2]");
}

#[test]
fn the_depth_may_depend_on_the_unknowns() {
    let newton = "def rec root(x real, y real) real:
        if abs(x * x - y) < 1e-13 * y: x else: root((x + y / x) / 2, y)";
    differentiates(newton, "root(1, b) * a");

    // For a negative number this never ends, so it must not start, or else must be stopped.
    let mut unguarded = sampler(&model(newton, "observe(normal(root(b, a), 1), 1)"));
    let message = unguarded.log_density(&[-3.0, 0.0], &mut [0.0; 2]).unwrap_err().to_string();
    assert!(message.contains("has not ended after 2 million calls"), "{message}");
    let guarded = "let true = 0.1 < a * b + sin(b); observe(normal(root(1, a * b + sin(b)), 1), 1)";
    let mut model = sampler(&model(newton, guarded));
    assert_eq!(model.log_density(&[-3.0, 0.0], &mut [0.0; 2]).unwrap(), f64::NEG_INFINITY);
    assert!(model.log_density(&[3.0, 0.0], &mut [0.0; 2]).unwrap().is_finite());
}

/// A gradient that replayed each call would make five billion of them.
#[test]
fn long_and_deep_recursions_have_exact_gradients() {
    for (depth, body) in [(2_100_000, "grow(n - 1, x * c, c)"), (99_000, "c * grow(n - 1, x, c)")] {
        let mut model = sampler(&format!(
            "def rec grow(n nat, x real, c real) real: if n == 0: x else: {body}
             \nfn short array(real): do {{ a <~ lebesgue; n = {depth} + size(short) - 11;
               factor exp(grow(n, 1, 1 + a / n)); return a }}"
        ));
        let (mut gradient, base) = ([0.0], 1.0 + 0.7 / f64::from(depth));
        let density = model.log_density(&[0.7], &mut gradient).unwrap();
        assert!((density - base.powi(depth)).abs() < 1e-8, "{density}");
        assert!((gradient[0] - base.powi(depth - 1)).abs() < 1e-8, "{gradient:?}");
    }
}

#[test]
fn nuts_copes_with_a_depth_that_grows_without_bound() {
    let text =
        "def rec count(x real, total real) real: if x < 1: total + x else: count(x - 1, total + 1)
        \na <~ normal(0, 2)\nobserve(normal(log(count(exp(a), 0)), 0.1), 2)\nreturn a";
    let summary = sampler(text).summarize(&Options::new().method(Method::Nuts).seed(1)).unwrap();
    let a = &summary.quantities[0];
    assert!((a.mean - 800.0 / 401.0).abs() < 4.0 * a.mcse, "{summary}");
    assert!(summary.warnings.is_empty(), "{summary}");
}

#[test]
fn each_level_may_weigh() {
    let forward = "def rec walk(ys array(real), i nat, m real, s prob) measure(real):
        if i == size(ys): return m
        else: do { observe(normal(m, s), ys[i]); walk(ys, i + 1, 0.5 * m + 0.1 * ys[i], s) }";
    let backward = "def rec walk(ys array(real), i nat, m real, s prob) measure(real):
        if i == size(ys): return m
        else: do { r <~ walk(ys, i + 1, sin(m), s); factor exp(-(r - ys[i]) ^ 2 / s); return r * m }";
    let predicting = "def rec walk(ys array(real), i nat, m real, s prob) measure(real):
        if i == size(ys): do { k <~ poisson(s); return sqrt(k - 0.5 + s) }
        else: do { observe(laplace(m, s), ys[i]); walk(ys, i + 1, 0.9 * m, s) }";
    let mixing = "def rec walk(ys array(real), i nat, m real, s prob) measure(real):
        if i == size(ys): return m
        else: do { _ <~ (do { observe(normal(m, s), ys[i]); return () } <|> factor(0.1));
                   walk(ys, i + 1, 0.9 * m, s) }";
    for definition in [forward, backward, predicting, mixing] {
        for rest in [
            "walk(short, 0, a, b)",
            "plate g of size(rows): do { observe(normal(a, 3), g); walk(rows[g], 0, a, b) }",
        ] {
            assert_eq!(agrees_with_differences(&model(definition, rest)), 2);
        }
    }
    let rest = "r <~ walk(short, 0, a, b); observe(normal(r, 1), 2)";
    assert_eq!(agrees_with_differences(&model(backward, rest)), 2);
}

const LATENT: &str = "def rec walk(ys array(real), i nat, x real, s prob) measure(real):
    if i == size(ys): return x
    else: do { next <~ normal(x, s); observe(normal(next, 1), ys[i]); walk(ys, i + 1, next, s) }";

#[test]
fn each_level_may_draw_unknowns() {
    assert_eq!(agrees_with_differences(&model(LATENT, "walk(short, 0, a, b)")), 2 + 11);
    let groups = "plate g of size(rows): walk(rows[g], 0, a, b)";
    assert_eq!(agrees_with_differences(&model(LATENT, groups)), 2 + 45);
    let tree = "def rec leaves(n nat, x real, s prob) measure(real):
        if n == 0: return x
        else: do { w <~ gamma(2, s); l <~ leaves(n - 1, x + w, s); u <~ uniform(-w, w);
                   r <~ leaves(n - 1, x * u, s); return sin(l) + r }";
    let rest = "r <~ leaves(n - 8, a, b); c <~ normal(r, 1); observe(normal(c, 1), 2)";
    assert_eq!(agrees_with_differences(&model(tree, rest)), 2 + 14 + 1);
}

#[test]
fn nuts_finds_the_kalman_filter_s_answer() {
    let (mut mean, mut variance) = (0.0, 0.0);
    for y in (0..11).map(|i| 2.0 * (f64::from(i) * 0.9).sin()) {
        let gain = (variance + 0.25) / (variance + 1.25);
        (mean, variance) = (mean + gain * (y - mean), gain);
    }
    let model = sampler(&format!("{LATENT}\nfn short array(real): walk(short, 0, 0, 0.5)"));
    let summary = model.summarize(&Options::new().method(Method::Nuts).seed(1)).unwrap();
    let last = &summary.quantities[0];
    assert!((last.mean - mean).abs() < 4.0 * last.mcse, "{}, not {mean}", last.mean);
    assert!((last.sd / f64::sqrt(variance) - 1.0).abs() < 0.06, "{}", last.sd);
}

#[test]
fn a_recursion_without_a_gradient_says_why() {
    for (body, reason) in [
        (
            "do { go <~ bernoulli(0.5); if go: f(n, x + 1) else: return x }",
            "`go`, which is discrete",
        ),
        ("do { y <~ normal(x, 1); if y < 3: f(n, y) else: return y }", "number of its unknowns"),
        (
            "if n == 0: return x else: (f(n - 1, x) <|> do { factor exp(x); f(n - 1, -x) })",
            "which arm",
        ),
        ("if n == 0: return x else: f(n - 1, integrate t from 0 to 1: sin(x * t * t))", "integral"),
    ] {
        let definition = format!("def rec f(n nat, x real) measure(real): {body}");
        let text = model(&definition, "r <~ f(n, a); observe(normal(r, b), 1)");
        let message = sampler(&text).dimension().unwrap_err().to_string();
        assert!(message.contains(reason), "{message}");
    }
}
