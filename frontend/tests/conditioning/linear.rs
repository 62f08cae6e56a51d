//! Observing linear maps of vectors: the programs read back, and what has no density is an error.

use hkc_frontend::evaluate::Evaluator;
use hkc_frontend::passes::{Pass, condition};

use crate::{conditioned, first, inputs, through};

const X: &str = "x <~ multi_normal([1, -1], [[2, 0.6], [0.6, 1]])";

#[test]
fn every_sample_has_the_observed_value() {
    for (value, observed, wanted) in [
        ("sum(x), x[0] + x[1]", "2", 2.0),
        ("x[1:], x[1]", "[0.5]", 0.5),
        ("(sum(x), x[1]), x[0]", "(2, 0.5)", 1.5),
        ("[[0, 2], [1, 1]] @ x + [1, 0], x[0]", "[2, 2]", 1.5),
    ] {
        let program = conditioned(&format!("{X}; return ({value})"));
        for point in [0.1, 0.7] {
            let sample = Evaluator::new(&program).at(&inputs(&program, &[observed]), &|_| point);
            assert!((first(&sample.unwrap().unwrap().1) - wanted).abs() < 1e-12, "{value}");
        }
    }
}

#[test]
fn what_is_determined_already_is_an_error() {
    let wide =
        "x <~ cauchy([0, 0, 0], 1); return ([[1, 2, 3], [1, 0, 0]] @ solve(identity(3), x), x)";
    for (model, observed, words) in [
        (format!("{X}; return ((sum(x), x[0] + x[1]), x)"), "(2, 2)", "determined by other"),
        (format!("{X}; return ((x[0], x[1], sum(x)), x)"), "(1, 1, 2)", "determined by other"),
        (format!("{X}; return (concat(x, [sum(x)]), x)"), "[1, 1, 2]", "determined by other"),
        (format!("{X}; return ([[1, 2], [2, 4]] @ x, x)"), "[1, 2]", "singular"),
        ("z <~ cauchy(fill(7, 0), 1); return (z - mean(z), z)".into(), "fill(7, 0)", "singular"),
        (format!("{X}; return (x + 1, x)"), "[1, 2, 3]", "wrong size"),
        (wide.into(), "[1, 2]", "only if the draws are normal"),
    ] {
        let program = through(&model, |program| condition(&program, Pass::Bound)).unwrap();
        let sample = Evaluator::new(&program).at(&inputs(&program, &[observed]), &|_| 0.4);
        let failure = format!("{:?}", sample.expect_err(&model));
        assert!(failure.contains(words), "{model}\n{failure}");
    }
}
