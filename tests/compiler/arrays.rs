//! The functions of arrays in compiled code: across lanes, at any size, and their errors.

use hkc::{Data, Model, Value};

use crate::gradients::agrees_with_differences;
use crate::{assert_measure, summarize};

fn reals(value: &Value) -> Vec<f64> {
    let Value::Array(elements) = value else { panic!("{value} is not an array") };
    elements.iter().map(|it| if let Value::Real(x) = it { *x } else { panic!("{it}") }).collect()
}

#[test]
fn sorting_data_of_any_size() {
    let model = Model::new("fn x array(real): return sort(x)").unwrap();
    for size in [0, 1, 2, 3, 8, 33, 100_000] {
        let mut x: Vec<f64> = (0..size).map(|i| (f64::from(i) * 12.9898).sin().max(-0.9)).collect();
        let draw = model.sampler(&Data::new().set("x", x.clone())).unwrap().draw().unwrap();
        x.sort_by(f64::total_cmp);
        assert!(reals(&draw.value.unwrap()) == x, "size {size}");
    }
}

#[test]
fn sorting_draws_in_each_lane() {
    for (size, count) in [("5", 5.0), ("40", 40.0), ("size(short)", 11.0)] {
        let text = format!(
            "fn short array(real): do {{ u <~ uniform(fill({size}, 0), 1); return sort(u)[[0, 3]] }}"
        );
        assert_measure(&text, 1.0, &[1.0 / (count + 1.0), 4.0 / (count + 1.0)]);
    }
    assert_measure(
        "do { n <~ binomial(1, 0.5); u <~ uniform(fill(n + 1, 0), 1); return sort(u)[0] }",
        1.0,
        &[5.0 / 12.0],
    );
}

#[test]
fn a_short_sort_stays_across_the_lanes() {
    let model = "do { z <~ normal(fill(7, 0), 1); return sort(z) }";
    let ssa = crate::command::printed(&["dump", "ssa", "-"], model);
    assert!(ssa.contains("min ") && !ssa.contains("per_lane"), "{ssa}");
}

#[test]
fn every_function_has_a_gradient() {
    let terms = [
        "sum(z * z) + mean(z) + sd(z) + variance(exp(z))",
        "maximum(z) - 2 * minimum(z) + dot(z, sin(z)) + log_sum_exp(3 * z)",
        "dot(range(size(z)), sort(z) + cumsum(z) + softmax(z))",
        "sum(sin(concat(z[1:], fill(2, z[0])))) + z[[1, 1]] @ [[1, 2], z[:2]] @ z[1:3]",
        "fold(fn s real, v real: sin(s) + v, 1, z)",
    ];
    for term in terms {
        for (size, dimension) in [("4", 4), ("size(short)", 11)] {
            let text = format!(
                "fn short array(real): do {{ z <~ normal(fill({size}, 0), 1); factor exp({term}); return z }}"
            );
            assert_eq!(agrees_with_differences(&text), dimension);
        }
    }
}

#[test]
fn errors_give_the_place_and_the_sizes() {
    for (body, expected) in [
        ("normal(a + x * short, 1)", "sizes 601 and 11"),
        ("observe(normal(a * x, 1), short)", "it has 11 elements, but the model gives 601"),
        ("normal(rows @ fill(1, a), 1)", "a row has size 2 and the vector has size 1"),
        ("return density(normal(a * x, 1 + short))(x)", "sizes 601 and 11"),
        ("return sum(a * x + short)", "sizes 601 and 11"),
        ("return if a < 9: error(\"{0} of {1}\", 0.5, size(x)) else: 1", "0.5 of 601"),
        ("return fill(10 ^ 12, a) + 1", "more memory than the limit"),
        ("return fill(10 ^ 6, fill(10 ^ 6, 1)) * a", "more memory than the limit"),
    ] {
        let text = format!(
            "fn x array(real), short array(real), rows array(array(real)):\n a <~ normal(0, 1)\n {body}"
        );
        let message = summarize(&text, 1000).expect_err(body).to_string();
        assert!(message.contains(expected) && message.contains(":3:"), "{message}");
    }
}
