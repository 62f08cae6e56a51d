//! Operations on matrices: written out where they are small, and by the runtime where not.

mod chains;
mod conditioning;
mod normals;

use hkc::{Method, Model, Options};

use crate::command::printed;
use crate::gradients::agrees_with_differences;
use crate::{data, summarize};

/// Sizes on both sides of what is written out, and one that is known only when the model runs.
const SIZES: [&str; 6] = ["1", "2", "4", "6", "7", "size(short)"];

/// A model with a random matrix `a`, a covariance `s`, a matrix `b` of three columns and a vector `v`.
fn with_matrices(size: &str, rest: &str) -> String {
    format!(
        "fn short array(real):
           n = {size}
           a <~ plate i of n: plate j of n: normal(if i + j + 1 == n: 6 else: 0, 1)
           b <~ plate _ of n: plate _ of 3: normal(0, 1)
           v <~ plate _ of n: normal(0, 1)
           s = a @ transpose(a) + identity(n)
           {rest}"
    )
}

#[test]
fn results_multiply_back_in_every_lane() {
    let gaps = "l = cholesky(s)
           lower = array i of n: array j of n: if j <= i: s[i, j] else: 0
           by_hand = array i of n: array j of 3: summate k from 0 to n: a[i, k] * b[k, j]
           return [sum(abs(l @ transpose(l) - s)), sum(abs(a @ b - by_hand)),
                   sum(abs(a @ solve(a, v) - v)), sum(abs(a @ solve(a, b) - b)),
                   sum(abs(lower @ solve_lower(s, b) - b)),
                   sum(abs(v - solve_upper(s, v) @ lower)),
                   abs(log_det(s) - 2 * sum(log(diagonal(l)))),
                   abs(log_det(a @ a) - 2 * log_det(a))]";
    for size in SIZES {
        for gap in summarize(&with_matrices(size, gaps), 300).unwrap().quantities {
            assert!(gap.mean < 1e-9, "size {size}: {gap:?}");
        }
    }
}

#[test]
fn the_units_of_a_row_do_not_matter() {
    for size in ["2", "9"] {
        let text = format!(
            "do {{ a = array i of {size}: if i == 0: [1, 1e20][min(range({size}), 1)] else: identity({size})[i] + identity({size})[0]; \
             return sum(abs(solve(a, a @ fill({size}, 1)) - 1)) }}"
        );
        assert!(summarize(&text, 8).unwrap().quantities[0].mean < 1e-12, "{size}");
    }
}

#[test]
fn a_product_of_probs_keeps_their_range() {
    let text = "return log(fill(8, fill(8, exp(-800))) @ fill(8, fill(8, 1.0)))[0, 0]";
    assert!((summarize(text, 8).unwrap().quantities[0].mean + 800.0 - 8f64.ln()).abs() < 1e-9);
}

#[test]
fn each_has_a_gradient() {
    let weights = "m = a + 5 * identity(n)
           observe(normal(sum(sin(m @ b)) + sum(sin(cholesky(s))) + log_det(m), 3), 1)
           observe(normal(sum(sin(solve(m, v))) + sum(sin(solve(m, b))), 1), 1)
           observe(normal(sum(sin(solve_lower(m, v))) + sum(sin(solve_lower(m, b))), 1), 1)
           observe(normal(sum(sin(solve_upper(m, v))) + sum(sin(solve_upper(m, b))), 1), 1)
           return v";
    for size in SIZES {
        agrees_with_differences(&with_matrices(size, weights));
    }
}

#[test]
fn a_singular_matrix_that_is_not_used_spoils_no_gradient() {
    agrees_with_differences(
        "fn short array(real):
           a <~ normal(0, 1)
           m = fill(size(short), short * a)
           plate i of size(short): observe(normal(if short[i] > 9: solve(m, short)[i] else: a, 1), 1)",
    );
}

#[test]
fn what_depends_on_the_data_alone_is_done_once() {
    let text = "fn x array(real): do { m <~ cauchy(0, 1); \
        s = array i of size(x): exp(-abs(x - x[i])) + identity(size(x))[i]; \
        observe(multi_normal(sin(m * x), s), x); return m }";
    let listing = printed(&["dump", "ssa", "-e", text], "");
    let (setup, run) = listing.split_once("\nrun").unwrap();
    assert!(setup.contains("dense.cholesky") && !run.contains("dense.cholesky"), "{listing}");
}

#[test]
fn small_ones_run_across_the_lanes() {
    let text = "do { r <~ lkj(3, 2); x <~ multi_normal([0, 0, 0], r); return solve(r, x) }";
    let listing = printed(&["dump", "ssa", "-e", text], "");
    assert!(!listing.contains("dense") && !listing.contains("per_lane"), "{listing}");
}

#[test]
fn bad_matrices_are_named() {
    let cases = [
        ("cholesky([[1, 2], [2, 1]])", "positive definite, but its first 2 of 2"),
        ("cholesky(fill(9, fill(9, 0.1)))", "positive definite, but its first 2 of 9"),
        ("cholesky(identity(100) - 0.02)", "positive definite, but its first 50 of 100"),
        ("cholesky([[1, 0.5], [0.4, 1]])", "symmetric, but [1, 0] differs from [0, 1]"),
        ("cholesky(design)", "square, but its size is 40 by 4"),
        ("log_det(rows)", "the sizes here are from 1 to 9"),
        ("transpose(rows)", "ragged, with rows of sizes 1 and 2"),
        ("design @ design", "has 4 columns, and the right has 40 rows"),
        ("solve(identity(3), short)", "has 3 rows, and the right-hand side has 11"),
        ("solve([[1, 2, 3], [4, 5, 6], [7, 8, 9]], [1, 0, 0])", "of size 3, is singular"),
        ("solve(array i of 11: short * i + 1, short)", "of size 11, is singular"),
        ("solve_lower([[1, 0], [1, 0]], [1, 1])", "diagonal is 0 or not a number at 1"),
        ("fill(100000, [1.0]) @ [fill(100000, 1.0)]", "more memory than the limit"),
        ("multi_normal(short, identity(3))", "has size 11, but its covariance has size 3"),
        ("multi_normal([0, 0], [[1, 2], [2, 1]])", "positive definite"),
        ("do { x <~ multi_normal([0, 0], [[1, 2], [2, 1]]); return 1 }", "positive definite"),
        ("multi_normal([0, ∞], identity(2))", "the mean of `multi_normal` must be finite"),
        ("multi_normal_cholesky([0, 0], [[1, 1], [0, 1]])", "must be lower triangular"),
        (
            "observe(multi_normal([0, 0], identity(2)), short)",
            "size 2 here, but is given a value of size 11",
        ),
        ("observe(lkj(2, 1), identity(3))", "size 2 here, but is given a value of size 3"),
        ("sort([3, short[0] / 0, 1])", "not a number"),
        ("lkj(2, 0)", "eta of `lkj` must be positive"),
    ];
    for (text, words) in cases {
        let is_measure =
            ["multi", "do", "observe", "lkj"].iter().any(|word| text.starts_with(word));
        let text = if is_measure { text.into() } else { format!("return {text}") };
        let text = format!(
            "fn short array(real), rows array(array(real)), design array(array(real)):\n {text}"
        );
        let options = Options::new().method(Method::Importance).samples(64);
        let sampler = Model::new(&text).and_then(|model| model.sampler(&data()));
        let error = sampler.and_then(|sampler| sampler.summarize(&options)).expect_err(&text);
        let message = error.to_string();
        assert!(message.contains(words) && message.contains(":2:"), "{text}\n{message}");
    }
}
