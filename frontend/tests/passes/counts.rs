//! A count in each row is summed out, where the terms that are left out are proved not to matter.

use crate::{
    assert_draws, assert_still_fails, data, draws, log_weight, moments, same_measure, simplified,
};

const HEAD: &str = "fn m prob: fn p prob: fn y array(nat):";
const DATA: &str = "(3.5, 0.4, [2, 0, 3])";
const VISITS: &str = "plate j of size(y): observe(binomial(n, p), y[j])";

/// A model of one row, so that the reference evaluator can sum the original.
fn row(prior: &str, weights: &str, result: &str) -> String {
    format!(
        "{HEAD} do {{ ns <~ plate _ of size(y[:1]): do {{ n <~ {prior}; {weights}; return n }}; return {result} }}"
    )
}

fn assert_summed(prior: &str, weights: &str) {
    assert_draws(&row(prior, weights, "1"), DATA, 0);
    same_measure(&row(prior, weights, "ns[0]"), DATA);
}

#[test]
fn every_long_count_is_summed() {
    for prior in [
        "poisson(m)",
        "geometric(p)",
        "negative_binomial(m, 3)",
        "negative_binomial(m, 0.2)",
        "binomial(60, 0.1)",
        "beta_binomial(40, 0.5, 3)",
        "do { z <~ bernoulli(0.7); poisson(if z: m else: 0) }",
        "do { z <~ bernoulli(0.7); if z: poisson(m) else: return 0 }",
        "weight(0.3, return 3) <|> weight(0.7, poisson(m))",
        "do { k <~ poisson(m); z <~ bernoulli(0.7); return (if z: k else: 3) }",
        "do { k <~ poisson(m); return 2 * k + 1 }",
    ] {
        assert_summed(prior, VISITS);
        assert_summed(prior, "observe(normal(n * p, 0.5), 3)");
    }
}

#[test]
fn under_many_likelihoods() {
    for weights in [
        "plate j of size(y): observe(poisson(n * p), y[j])",
        "plate j of size(y): observe(normal(n * 1.5, 2), y[j])",
        "plate j of size(y): observe(poisson(n * 1.5), y[j])",
        "plate j of size(y): observe(gamma(n + 1, 2), y[j] + 1)",
        "plate j of size(y): observe(beta(n + 1, 2), 1 / (y[j] + 2))",
        "observe(beta(2, n + 1), 0.2); observe(inv_gamma(n + 1, 2), 0.7)",
        "let true = n <= 7; observe(poisson(2), int2nat(7 - n))",
        "let true = n <= 7; observe(negative_binomial(2, 0.5), int2nat(7 - n))",
        "let true = n <= 7; observe(binomial(3, 1), int2nat(7 - n))",
        "observe(binomial(n, 1), 4)",
        "observe(binomial(4, real2prob(1 - 0.7 ^ n)), 2)",
        "plate j of size(y): observe(bernoulli(sigmoid(m) ^ n), y[j] == 0)",
        "observe(chi_squared(n + 1), 5); observe(lognormal(n / 3, 1), 2); observe(half_normal(4), n + 0.5)",
        "observe(student_t(3, n * p, 0.1), 9)",
        "observe(normal(n * p, sqrt(n + 1)), 4)",
        "observe(lognormal(log(n + 1), 0.02), 20)",
        "observe(negative_binomial(n * p, 2), 4)",
        "let true = mod(n, 5) == 4",
        "observe(poisson(n * p), 2); observe(normal(n, sqrt(n)), 4)",
        "let true = 2.5 < n; observe(poisson(n * p), 2)",
        "plate j of size(y): do { z <~ bernoulli(0.8); observe(binomial(if z: n else: 0, p), y[j]) }",
        "k <~ binomial(40, 0.1); let true = n + k <= 9; observe(poisson(2), int2nat(9 - n - k))",
        "k <~ binomial(n, 0.8); observe(binomial(k, p), 2)",
    ] {
        assert_summed("poisson(m)", weights);
    }
}

#[test]
fn later_plates_are_all_in_the_sum() {
    // The second plate's mass lies where the first alone leaves less than 1e-12.
    let model = format!(
        "{HEAD} do {{ n <~ plate _ of size(y[:1]): poisson(m); plate i of size(n): observe(binomial(n[i], p), 1);
         plate i of size(n): observe(binomial(n[i], 1), 40); return 1 }}"
    );
    let simple = simplified(&model);
    let factorial: f64 = (1..=40).map(|k| f64::from(k).ln()).sum();
    let exact = 40.0 * 3.5_f64.ln() - 3.5 - factorial + 16_f64.ln() + 39.0 * 0.6_f64.ln();
    assert_eq!(draws(&simple), 0);
    assert!((log_weight(&simple, &data(DATA), &[0.5]) - exact).abs() < 1e-9);
}

#[test]
fn sites_that_may_be_empty_in_any_order() {
    let (counts, choices) =
        ("n <~ plate _ of size(y): poisson(m)", "z <~ plate _ of size(y): bernoulli(p)");
    let visits =
        "plate i of 2: plate j of size(y): observe(binomial(if z[i]: n[i] else: 0, p), i * y[j])";
    let [one, other] = [[counts, choices], [choices, counts]].map(|[first, second]| {
        let simple = simplified(&format!("{HEAD} do {{ {first}; {second}; {visits}; return 1 }}"));
        assert_eq!(draws(&simple), 0);
        log_weight(&simple, &data("(3.5, 0.4, [2, 0])"), &[0.5])
    });
    // Two visits see nothing with the chance 0.6²ⁿ, and see 2 and 0 with n (n - 1) / 2 × 0.4² × 0.6²ⁿ⁻².
    let missed = (-3.5_f64 * (1.0 - 0.36)).exp();
    let exact = (0.6 + 0.4 * missed) * 0.4 * missed * (3.5_f64 * 0.4 * 0.6).powi(2) / 2.0;
    assert!((one - exact.ln()).abs() < 1e-9 && (other - exact.ln()).abs() < 1e-9, "{one} {other}");
}

/// Thinning a count leaves one of the same family.
#[test]
fn sums_keep_their_mass_at_any_scale() {
    for (prior, thinned, tolerance) in [
        ("poisson(m)", "poisson(m * p)", 1e-10),
        ("negative_binomial(m, 5)", "negative_binomial(m * p, 5)", 2e-4),
        ("negative_binomial(m, 0.1)", "negative_binomial(m * p, 0.1)", 2e-4),
        // With so many trials, it is the closed form that is rounded.
        ("binomial(floor(2 * m) + 3, 0.5)", "binomial(floor(2 * m) + 3, 0.5 * p)", 1e-6),
    ] {
        let summed = simplified(&row(prior, "observe(binomial(n, p), y[0])", "1"));
        let closed = simplified(&format!("{HEAD} observe({thinned}, y[0])"));
        assert_eq!(draws(&summed), 0);
        for inputs in [
            "(1e-9, 0.5, [3])",
            "(150.0, 0.4, [2])",
            "(1e4, 0.4, [4000])",
            "(1e4, 0.4, [3])",
            "(1e4, 1e-4, [0])",
            "(1e9, 1e-9, [2])",
            "(1e12, 0.5, [7])",
        ] {
            let [found, exact] = [&summed, &closed].map(|it| log_weight(it, &data(inputs), &[0.5]));
            let error = (found - exact).abs() / exact.abs().max(1.0);
            assert!(error < tolerance, "{prior} {inputs}: {found} for {exact}");
        }
    }
}

/// The error is in the log weight itself, so these rows are ones that the prior finds likely.
#[test]
fn a_bell_is_summed_at_a_few_terms() {
    let summed = simplified(&row("poisson(m)", "observe(binomial(n, p), y[0])", "1"));
    let closed = simplified(&format!("{HEAD} observe(poisson(m * p), y[0])"));
    for inputs in ["(600.0, 0.25, [140])", "(1e4, 0.4, [4100])", "(1e8, 0.5, [50001000])"] {
        let [found, exact] = [&summed, &closed].map(|it| log_weight(it, &data(inputs), &[0.5]));
        assert!((found - exact).abs() < 1e-7, "{inputs}: {found} for {exact}");
    }
}

#[test]
fn impossible_rows_have_no_mass() {
    for weights in [
        "let true = n < 2; observe(binomial(n, p), 3)",
        "observe(binomial(n, 0), 1)",
        "let true = mod(2 * n, 2) == 1",
    ] {
        let simple = simplified(&row("poisson(m)", weights, "ns[0]"));
        assert_eq!(moments(&simple, &data(DATA)).unwrap()[0], 0.0, "{weights}");
    }
}

#[test]
fn invalid_parameters_are_still_errors() {
    assert_still_fails(&row("poisson(m)", VISITS, "1"), "(3.5, 1.4, [2, 0, 3])");
    let later = format!("observe(poisson(n * p), 2); {VISITS}");
    assert_still_fails(&row("poisson(m)", &later, "1"), "(3.5, 1.4, [0])");
    assert_still_fails(&row("geometric(m)", VISITS, "1"), DATA);
    assert_still_fails(&row("poisson(m)", "observe(gamma(n, 1), 2)", "1"), DATA);
    assert_still_fails(
        &row("poisson(m)", "let true = 0 < n; observe(poisson(n / abs(m - 3.5)), 2)", "1"),
        DATA,
    );
}

#[test]
fn a_count_stays_without_a_bound_or_a_loop() {
    for model in [
        row("poisson(m)", "factor(exp(sin(n) * n))", "1"),
        row("poisson(m)", "observe(normal(0, 1 / (n + 1)), 0)", "1"),
        row("poisson(m)", "observe(binomial(n, p), y[n])", "1"),
        row("poisson(m)", "observe(bernoulli(n / 100), true)", "1"),
        format!("{HEAD} do {{ n <~ poisson(m); {VISITS}; return 1 }}"),
        format!(
            "{HEAD} do {{ ns <~ plate _ of size(y): do {{ n <~ poisson(m); {VISITS}; return n }};
                 observe(normal(sum(ns), 1), 500); return 1 }}"
        ),
    ] {
        assert_eq!(draws(&simplified(&model)), 1, "{model}");
    }
}
