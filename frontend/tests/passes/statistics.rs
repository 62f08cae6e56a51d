//! Loops over the data leave the sampler, and keep their accuracy.

use hkc_frontend::ir::Op;
use hkc_frontend::print;

use crate::{data, log_weight, residual, simplified, varies};

/// With priors that are not conjugate the draws stay the same, so each sample must weigh the same.
fn separates(priors: &str, likelihood: &str, inputs: &str, tolerance: f64) -> bool {
    let model = format!(
        "fn x array(real): fn y array(real): do {{ {priors}; s <~ half_cauchy(1); {likelihood}; return (a, b, s) }}"
    );
    let (before, after, inputs) = (residual(&model), simplified(&model), data(inputs));
    for point in [[0.2, 0.9, 0.4], [0.55, 0.3, 0.8]] {
        let [exact, found] = [&before, &after].map(|program| log_weight(program, &inputs, &point));
        assert!((exact - found).abs() < tolerance, "{}\n{exact} {found}", print::program(&after));
    }
    !varies(&after, &|op| matches!(op, Op::Plate { .. } | Op::Fold { .. } | Op::Chain { .. }))
}

const PRIORS: &str = "a <~ laplace(0, 1); b <~ laplace(1, 1)";
const POINTS: &str = "(array i of 30: sin(i), array i of 30: 2 + cos(3 * i))";

#[test]
fn sums_that_separate() {
    for row in [
        "observe(normal(a + b * x[i], s), y[i])",
        "observe(normal(a * b + exp(b) * x[i] - x[i] ^ 2 * a, s * abs(y[i])), y[i])",
        "observe(lognormal(a + b * x[i], s), y[i])",
        "observe(poisson(s * y[i]), i)",
        "observe(gamma(s, exp(a)), y[i])",
        "observe(bernoulli(sigmoid(a)), x[i] < 0)",
        "observe(exponential(if x[i] < 0: s else: exp(b)), y[i])",
        "plate j of i: observe(normal(a + b * x[j], s), y[i])",
    ] {
        assert!(separates(PRIORS, &format!("plate i of size(y): {row}"), POINTS, 1e-8), "{row}");
    }
    assert!(separates(
        PRIORS,
        "factor exp(-(summate i from 2 to 30: (y[i] - a - b * x[i]) ^ 2))",
        POINTS,
        1e-9
    ));
}

#[test]
fn sums_that_do_not() {
    for row in [
        "observe(laplace(a + b * x[i], s), y[i])",
        "observe(normal(a, exp(b * x[i])), y[i])",
        "observe(bernoulli(sigmoid(a + b * x[i])), y[i] < 2)",
        "observe(normal(if x[i] < a: b else: 0, s), y[i])",
        "factor(exp((x[i] - a) * (y[i] - b)))",
    ] {
        assert!(!separates(PRIORS, &format!("plate i of size(y): {row}"), POINTS, 1e-8), "{row}");
    }
}

#[test]
fn arrays_of_coefficients() {
    let priors = format!("{PRIORS}; c <~ plate _ of 3: laplace(0, 1)");
    let rows = "plate i of size(y): observe(normal(a + b * (summate k from 0 to 3: c[k] * x[i] ^ k), s * abs(y[i])), y[i])";
    // With fewer rows than columns, and with columns that are all but equal.
    for inputs in [
        POINTS,
        "([-1.0, 2], [-1.0, 3])",
        "(array i of 9: 1 + i / 1e9 - 0, array i of 9: 2 + sin(i))",
    ] {
        separates(&priors, rows, inputs, 1e-8);
    }
    let model = format!(
        "fn x array(real): fn y array(real): do {{ {priors}; s <~ half_cauchy(1); {rows}; return a }}"
    );
    let program = simplified(&model);
    let reads_data = |op: &Op| {
        matches!(op, Op::Plate { .. }) && op.free_vars().contains(&program.inputs[1].leaves[0])
    };
    assert!(!varies(&program, &reads_data), "{}", print::program(&program));
}

#[test]
fn data_far_from_zero_keeps_its_accuracy() {
    let far = "(array i of 500: 1e9 + sin(i), array i of 500: 1e9 + sin(i) + cos(3 * i))";
    let row = "plate i of size(y): observe(normal(a + b * x[i], s), y[i])";
    // The original rounds each residual to about 1e-7, and raw moments would be off by thousands.
    assert!(separates("a <~ laplace(0, 1); b <~ laplace(1, 1e-9)", row, far, 1e-3));
    assert!(separates("a <~ laplace(1e9, 1); b <~ laplace(0, 1e-9)", row, far, 1e-3));
}
