use hkc_frontend::print;

use crate::{residual, type_of};

fn specialized(model: &str) -> String {
    print::program(&residual(model))
}

/// The printed program, which must read back at the same type.
fn printed(model: &str) -> String {
    let text = specialized(model);
    assert_eq!(type_of(&text), type_of(model), "{text}");
    assert_eq!(type_of(&specialized(&text)), type_of(model), "{text}");
    text
}

fn all_printed(models: &[&str]) -> String {
    models.iter().map(|model| printed(model)).collect::<Vec<_>>().join("\n")
}

#[test]
fn measures() {
    let text = all_printed(&[
        "fn sigma array(prob):
           mu <~ normal(0, 5)
           tau <~ half_cauchy(5)
           theta <~ plate j of size(sigma): normal(mu, tau)
           _ <~ plate j of size(sigma): observe(normal(theta[j], sigma[j]), 2)
           return (mu, tau)",
        "do { x <~ lebesgue; let true = 0 < x; s = x + 1; factor s * s; weight(2, normal(x, 1)) <|> return -x }",
        "x <~ normal(0, 1)\nif x > 7: return (x, 1) else: reject",
        "rows <~ plate _ of 3: do { x <~ random; return (x, x < 0.5) }\nreturn (rows, rows[0])",
        "chain s from (0. real, 1) of 9: do { t <~ normal(fst(s), 1); return (t, (t, snd(s) + 1)) }",
        "do { x <~ random; y <~ random; observe(return x + y, 1); return x }",
        "fn m measure(pair(real, bool)): disint(m)(1)",
    ]);
    insta::assert_snapshot!(text);
}

#[test]
fn values() {
    let text = all_printed(&[
        "fn n nat: fn p prob: (n / 2, n - 1, prob2real(p) * 2, -p ^ 2, 2.0, -2.0, +2, 1e-400, n != 1 && p < 1)",
        "fn e either(real, pair(nat, bool)): match e:\n  left(x): just(x)\n  right(_): nothing",
        "data shape(a):\n  dot\n  box(a, array(a))\nfn s shape(real): (s, box(1, [2]))",
        "fn xs array(real): (reduce(max, -∞, xs), reduce(fn a real: fn b real: a / 2 + b, 0, xs))",
        "fn ks array(nat): bucket i from 0 to size(ks): r_index k = 3 of ks[i]: r_add 1",
        "fn r prob: (summate i from 1 to ∞: r ^ i, integrate x from 0 to r: x, expect x <~ random: x * r)",
        "fn f real -> real -> real: fn x real: f(f(x, 1), x)",
    ]);
    insta::assert_snapshot!(text);
}

#[test]
fn recursion() {
    let text = all_printed(&[
        "def rec flips(n nat) measure(nat):
           stop <~ bernoulli(0.25)
           if stop: return n else: flips(n + 1)\nflips(0)",
        "def rec even(n nat) bool:
           def rec odd(n nat, x real) pair(real, bool):
             if n == 0: (x, false) else: if n < 9: (x, even(n - 1)) else: odd(n - 2, x / 2)
           n == 0 || snd(odd(n - 1, n))\nfn n nat: even(n)",
    ]);
    insta::assert_snapshot!(text);
}

#[test]
fn a_name_hides_a_built_in_only_if_nothing_needs_it() {
    let text = all_printed(&[
        "beta <~ normal(0, 1)\nreturn (beta, beta)",
        "def share(): beta(1, 1)\nfn beta real: do { p <~ share; return p * beta }",
    ]);
    insta::assert_snapshot!(text);
}

#[test]
fn equal_pure_programs_print_alike() {
    let direct = printed("fn x real: (sin(x) + 1) * cos(x)");
    assert_eq!(
        printed("fn x real: (fn c real: fn s real: s * c)(cos(x), fst((sin(x) + 1, 2)))"),
        direct
    );
}

#[test]
fn a_long_chain_of_values_stays_within_the_nesting_limit() {
    printed(&format!("fn x real:\n{}x", "x = sin(x)\n".repeat(5000)));
}
