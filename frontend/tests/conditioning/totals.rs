//! Totals and extremes of many draws, which are drawn at once.

use crate::{assert_moments, assert_weights, conditioned, normal, tail};

fn factorial(n: u32) -> f64 {
    libm::lgamma(f64::from(n) + 1.0)
}

fn poisson(k: u32, mean: f64) -> f64 {
    (f64::from(k) * mean.ln() - mean - factorial(k)).exp()
}

fn binomial(k: u32, n: u32, p: f64) -> f64 {
    let ways = factorial(n) - factorial(k) - factorial(n - k);
    (ways + f64::from(k) * p.ln() + f64::from(n - k) * (-p).ln_1p()).exp()
}

/// The chance of so many failures before the `n`th success.
fn failures(k: u32, n: u32, p: f64) -> f64 {
    binomial(n, n + k, p) * f64::from(n) / f64::from(n + k)
}

fn up_to(k: u32, mean: f64) -> f64 {
    (0..=k).map(|j| poisson(j, mean)).sum()
}

#[test]
fn totals_of_counts_have_their_exact_laws() {
    let coins = "x <~ plate _ of n: bernoulli(0.3)";
    let flips = "chain s from 5 of n: do { x <~ bernoulli(0.3); return ((), if x: s + 1 else: s) }";
    assert_weights(
        &[
            ("x <~ plate _ of n: poisson(2); t = sum(x)", "100; 190", poisson(190, 200.0)),
            ("x <~ plate _ of n: poisson(2); t = sum(x)", "0; 0", 1.0),
            ("x <~ plate i of n: poisson(i); t = mean(x)", "10; 4.2", poisson(42, 45.0)),
            ("x <~ plate _ of n: poisson(2); t = sum(3 * x + 1)", "10; 70", poisson(20, 20.0)),
            ("x <~ plate _ of n: poisson(2); t = sum(3 * x + 1)", "10; 71", 0.0),
            ("x <~ plate i of n: binomial(i, 0.3); t = sum(x)", "10; 12", binomial(12, 45, 0.3)),
            ("x <~ plate _ of n: geometric(0.3); t = sum(x)", "10; 25", failures(25, 10, 0.3)),
            ("x <~ plate _ of n: geometric(0.3); t = sum(x)", "0; 0", 1.0),
            (
                "x <~ plate _ of n: negative_binomial(3, 2); t = sum(x)",
                "5; 9",
                failures(9, 10, 0.4),
            ),
            (&format!("{coins}; t = sum(x)"), "100; 35", binomial(35, 100, 0.3)),
            (
                &format!("{coins}; t = summate i from 0 to n: if x[i]: -1 else: 1"),
                "100; 30",
                binomial(35, 100, 0.3),
            ),
            (&format!("(_, t) <~ {flips}"), "100; 40", binomial(35, 100, 0.3)),
            ("a <~ poisson(n); b <~ poisson(7); t = a + 1 + b", "100; 101", poisson(100, 107.0)),
            ("a <~ geometric(0.3); b <~ geometric(0.3); t = a + b", "0; 4", failures(4, 2, 0.3)),
        ]
        .map(|(model, at, mass)| (model, at, mass.ln())),
    );
}

#[test]
fn totals_of_reals_have_their_exact_laws() {
    assert_weights(&[
        (
            "x <~ plate i of n: normal(i, i + 1); t = sum(x)",
            "3; 4",
            normal(4.0, 3.0, 14_f64.sqrt()).ln(),
        ),
        ("x <~ plate _ of n: exponential(2); t = sum(x)", "10; 18", (poisson(9, 9.0) / 2.0).ln()),
        ("a <~ gamma(n, 2); b <~ gamma(7, 2); t = a + b", "3; 18", (poisson(9, 9.0) / 2.0).ln()),
    ]);
}

#[test]
fn events_that_are_alike_are_counted_by_a_binomial() {
    let above =
        "x <~ plate _ of n: normal(0, 1); t = summate i from 0 to n: if x[i] > 1: 1 else: 0";
    let both = "x <~ plate _ of n: do { a <~ bernoulli(0.5); k <~ poisson(1); return a && k == 0 }; t = sum(x)";
    assert_weights(&[
        (
            "x <~ plate _ of n: weight(1, return 1) <|> weight(3, return 0); t = sum(x)",
            "100; 20",
            binomial(20, 100, 0.25).ln() + 100.0 * 4_f64.ln(),
        ),
        (
            "x <~ plate _ of n: do { c <~ bernoulli(0.9); return not(c) }; t = sum(x)",
            "100; 20",
            binomial(20, 100, 0.1).ln(),
        ),
        (above, "100; 20", binomial(20, 100, tail(1.0)).ln()),
        (both, "100; 20", binomial(20, 100, poisson(0, 1.0) / 2.0).ln()),
    ]);
}

#[test]
fn rows_of_an_outer_plate_are_pooled() {
    let (grid, each) =
        ("x <~ plate j of 2: plate _ of n: poisson(j + 1)", poisson(9, 10.0) * poisson(22, 20.0));
    assert_weights(&[
        (
            "t <~ plate j of 2: do { x <~ plate _ of n: poisson(j + 1); return sum(x) }",
            "10; [9, 22]",
            each.ln(),
        ),
        (&format!("{grid}; t = array j of 2: sum(x[j])"), "10; [9, 22]", each.ln()),
        (
            &format!("{grid}; t = summate j from 0 to 2: sum(x[j])"),
            "10; 31",
            poisson(31, 30.0).ln(),
        ),
        (
            "a <~ plate j of 2: poisson(n); b <~ plate j of 2: poisson(n * j); t = a + b",
            "10; [9, 22]",
            each.ln(),
        ),
    ]);
}

#[test]
fn separate_parts_of_an_array_are_pooled() {
    let counts = "x <~ plate i of 10: poisson(i)";
    let joined =
        |size| format!("{counts}; y <~ plate _ of {size}: poisson(2); t = sum(concat(x, y))");
    assert_weights(&[
        (&joined("n"), "4; 50", poisson(50, 53.0).ln()),
        (&joined("4"), "0; 50", poisson(50, 53.0).ln()),
        (
            &format!("{counts}; t = (sum(x[:n]), sum(x[n:]))"),
            "4; (5, 40)",
            (poisson(5, 6.0) * poisson(40, 39.0)).ln(),
        ),
        (&format!("{counts}; t = summate i from 2 to n: x[i + 1]"), "4; 5", poisson(5, 7.0).ln()),
    ]);
    let shared =
        conditioned("x <~ plate _ of 3: bernoulli(0.5); return ((sum(x[:2]), sum(x[1:])), 1)");
    assert_moments(&shared, &["(2, 2)"], [0.125, 1.0]);
}

#[test]
fn terms_that_are_returned_are_drawn_given_their_total() {
    let coins = conditioned("x <~ plate _ of 5: bernoulli(0.3); return (sum(x), x[3])");
    assert_moments(&coins, &["2"], [binomial(2, 5, 0.3), 0.4]);
    let counts = conditioned("x <~ plate i of 3: poisson(i + 1); return (sum(x), x[2] * x[1])");
    assert_moments(&counts, &["4"], [poisson(4, 6.0), 4.0 * 3.0 / 2.0 / 3.0]);
}

#[test]
fn terms_that_differ_or_are_weighed_are_not_pooled() {
    let unlike = conditioned("x <~ plate i of 2: bernoulli(0.2 + 0.4 * i); return (sum(x), 1)");
    assert_moments(&unlike, &["1"], [0.2 * 0.4 + 0.8 * 0.6, 1.0]);
    let weighed = conditioned(
        "x <~ plate _ of 2: bernoulli(0.5); factor(if x[0]: 3 else: 1); return (sum(x), x[0])",
    );
    assert_moments(&weighed, &["1"], [1.0, 0.75]);
    let stops = "(_, k) <~ chain s from 0 of 3: do { x <~ bernoulli(if s < 1: 0.5 else: 0); \
                 return ((), if x: s + 1 else: s) }; return (k, 1)";
    assert_moments(&conditioned(stops), &["1"], [0.875, 1.0]);
}

#[test]
fn extremes_of_counts_have_their_exact_laws() {
    let counts = "x <~ plate _ of n: poisson(2)";
    let greatest = up_to(4, 2.0).powi(5) - up_to(3, 2.0).powi(5);
    let running = "(_, t) <~ chain s from 0 of n: do { x <~ poisson(2); return ((), max(s, x)) }";
    let above = |k| (1.0 - up_to(k, 1.0)) * (1.0 - up_to(k, 2.0));
    assert_weights(
        &[
            (&format!("{counts}; t = maximum(x)")[..], "5; 4", greatest),
            (running, "5; 4", greatest),
            (&format!("{counts}; t = maximum(x + 1) / 2"), "5; 2.5", greatest),
            (
                "a <~ binomial(n, 0.5); b <~ poisson(2); t = maximum([a, b + 1])",
                "2; 4",
                poisson(3, 2.0),
            ),
            (&format!("{counts}; t = reduce(max, 4, x)"), "5; 4", up_to(4, 2.0).powi(5)),
            (&format!("{counts}; t = reduce(max, 4, x)"), "5; 3", 0.0),
            (&format!("{counts}; t = reduce(min, 4, x)"), "0; 4", 1.0),
            (&format!("{counts}; t = minimum(x)"), "5; 0", 1.0 - (1.0 - poisson(0, 2.0)).powi(5)),
            ("x <~ plate i of n: poisson(i + 1); t = minimum(x)", "2; 2", above(1) - above(2)),
            ("a <~ binomial(n, 0.5); b <~ poisson(2); t = max(a, b)", "2; 3", poisson(3, 2.0)),
            ("x <~ plate _ of n: discrete_uniform(-2, 3); t = maximum(x)", "2; -1", 3.0 / 36.0),
            ("x <~ plate _ of n: categorical([1, 1, 2]); t = minimum(x)", "2; 1", 5.0 / 16.0),
        ]
        .map(|(model, at, mass)| (model, at, mass.ln())),
    );
}

#[test]
fn extremes_keep_their_digits_in_both_tails() {
    let far = 50_f64.ln() + 500.0 * 2_f64.ln() - 2.0 - factorial(500);
    assert_weights(&[
        ("x <~ plate _ of n: poisson(2); t = maximum(x)", "50; 500", far),
        (
            "x <~ plate _ of n: poisson(2000); t = maximum(x)",
            "50; 1",
            50.0 * (2001_f64.ln() - 2000.0),
        ),
        ("x <~ plate _ of n: poisson(2000); t = minimum(x)", "50; 0", 50_f64.ln() - 2000.0),
    ]);
}
