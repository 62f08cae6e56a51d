//! Rows that are clamped, cut into levels or rounded keep no random choice.

use hkc_frontend::passes::{Pass, condition};
use hkc_frontend::print;

use crate::{data, draws, log_weight, residual};

/// The evidence of a model that has only its observation as an input, and no draw once it is simplified.
fn evidence(model: &str, observed: &str) -> f64 {
    let program = condition(&residual(&format!("do {{ {model} }}")), Pass::Simplify).unwrap();
    let text = print::program(&program);
    assert_eq!(draws(&program), 0, "{model}\n{text}");
    residual(&text);
    log_weight(&program, &data(observed), &[0.5]).exp()
}

#[track_caller]
fn assert_rows(row: &str, observed: &str, exact: f64) {
    let model = format!("ys <~ plate _ of 2: do {{ {row} }}; return (ys, 1)");
    let found = evidence(&model, observed);
    assert!((found - exact).abs() <= 1e-10 * exact, "{row}: {found}, not {exact}");
}

fn below(z: f64) -> f64 {
    libm::erfc(-z / 2_f64.sqrt()) / 2.0
}

fn density(z: f64) -> f64 {
    (-z * z / 2.0).exp() / std::f64::consts::TAU.sqrt()
}

/// The chance of a count under `poisson(2)`.
fn chance(k: i32) -> f64 {
    (-2_f64).exp() * (1..=k).map(|j| 2.0 / f64::from(j)).product::<f64>()
}

#[test]
fn rounded_functions_give_differences_of_distribution_functions() {
    let rounded = |value: &str, observed, exact| {
        assert_rows(&format!("z <~ normal(0, 1); return {value}"), observed, exact);
    };
    let [a, b] = [0.5_f64.ln(), 1.5_f64.ln()].map(below);
    rounded("round(exp(z))", "[0, 1]", a * (b - a));
    rounded("round(abs(z))", "[0, 1]", (1.0 - 2.0 * below(-0.5)) * 2.0 * (below(1.5) - below(0.5)));
    rounded("floor(1 - 2 * z)", "[-1, 0]", (below(1.0) - below(0.5)) * (below(0.5) - 0.5));
    rounded("round(10 * z) / 10", "[-0.3, 0.3]", (below(0.35) - below(0.25)).powi(2));
    rounded(
        "min(round(10 * z) / 10, 0.7)",
        "[-0.3, 0.7]",
        (below(0.35) - below(0.25)) * below(-0.65),
    );
    rounded("min(round(10 * z) / 10, 0.7)", "[-0.3, 0.8]", 0.0);
    let sum = "z <~ normal(0, 3); e <~ normal(0, 4); return floor(-2 * (z + e))";
    assert_rows(sum, "[-1, 0]", (below(0.1) - 0.5).powi(2));
    let layers = "z <~ normal(0, 3); y <~ normal(z, 4); return min(floor(y), 1)";
    assert_rows(layers, "[0, 1]", (below(0.2) - 0.5) * below(-0.2));
}

#[test]
fn a_clamp_of_a_clamp_has_two_atoms_and_a_density() {
    let row = "z <~ normal(0, 1); return max(2 * min(z, 1) + 1, 0)";
    assert_rows(row, "[+0.0, +3.0]", below(-0.5) * below(-1.0));
    assert_rows(row, "[+2.0, +3.0]", density(0.5) / 2.0 * below(-1.0));
}

#[test]
fn a_flag_may_say_which_values_are_censored() {
    let row = "z <~ normal(0, 1); return (min(z, 1), z >= 1)";
    assert_rows(row, "[(+1.0, true), (+0.5, false)]", below(-1.0) * density(0.5));
    assert_rows(row, "[(+1.0, false), (+0.5, false)]", 0.0);
    let row = "z <~ normal(0, 1); c <~ normal(1, 1); return (z < c, min(z, c))";
    let exact = density(0.5) * below(0.5) * density(-2.0) * below(1.0);
    assert_rows(row, "[(true, +0.5), (false, -1.0)]", exact);
    let row = "k <~ poisson(2); return (min(k, 2), k > 2)";
    let beyond = 1.0 - (0..3).map(chance).sum::<f64>();
    assert_rows(row, "[(2, true), (2, false)]", beyond * chance(2));
}

#[test]
fn zero_inflation_and_top_coding_in_any_spelling() {
    let exact = (0.25 + 0.75 * chance(0)) * 0.75 * (1.0 - chance(0) - chance(1));
    for row in [
        "on <~ binomial(1, 0.75); k <~ poisson(2); return min(on * k, 2)",
        "k <~ poisson(2); on <~ bernoulli(0.75); return (if on: 1 else: 0) * min(2, k)",
        "on <~ binomial(1, 0.75); k <~ poisson(2); return [0, min(k, 2)][on]",
        "u <~ uniform(0, 1); k <~ poisson(2); return if u < 0.25: 0 else: if k >= 2: 2 else: k",
        "on <~ bernoulli(0.75); k <~ if on: poisson(2) else: return 0; return min(k, 2)",
    ] {
        assert_rows(row, "[0, 2]", exact);
    }
    let row = "on <~ binomial(1, 0.75); z <~ normal(0, 1); return min(on * z, 1)";
    assert_rows(row, "[+0.0, +1.0]", 0.25 * 0.75 * below(-1.0));
}

#[test]
fn a_truncated_draw_may_be_coarsened_too() {
    let hurdle =
        "on <~ bernoulli(0.75); k <~ truncated(poisson(2), 1, ∞); return if on: min(k, 2) else: 0";
    assert_rows(hurdle, "[0, 2]", 0.25 * 0.75 * (1.0 - chance(1) / (1.0 - chance(0))));
    let in_arm = "on <~ bernoulli(0.75); k <~ if on: truncated(poisson(2), 1, ∞) else: return 0; \
                  return min(k, 2)";
    assert_rows(in_arm, "[0, 1]", 0.25 * 0.75 * chance(1) / (1.0 - chance(0)));
    let rounded = "z <~ truncated(normal(0, 1), 0, ∞); return min(floor(z), 1)";
    assert_rows(rounded, "[0, 1]", 4.0 * (below(1.0) - 0.5) * below(-1.0));
}

#[test]
fn the_function_may_be_applied_to_whole_arrays() {
    let levels = "zs <~ normal(fill(2, 0), 1); \
                  return (array i of 2: if zs[i] < 0: 0 else: if zs[i] < 1: 1 else: 2, 1)";
    assert!((evidence(levels, "[0, 2]") - 0.5 * below(-1.0)).abs() < 1e-12);
    let rounded = "zs <~ normal(fill(2, 0), 1); return (floor(exp(zs)), 1)";
    assert!((evidence(rounded, "[0, 0]") - 0.25).abs() < 1e-12);
    let counts = "ks <~ poisson(fill(2, 2)); return (min(ks, 1), 1)";
    assert!((evidence(counts, "[0, 1]") - chance(0) * (1.0 - chance(0))).abs() < 1e-12);
}
