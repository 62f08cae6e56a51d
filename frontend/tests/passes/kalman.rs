//! Filtered chains in the reference evaluator.

use std::f64::consts::TAU;

use hkc_frontend::evaluate::Evaluator;

use crate::{assert_even_weights, data, log_weight, residual, simplified};

#[test]
fn a_filtered_chain_has_its_mass_and_its_median() {
    // The second state has mean 1/4 and variance 5/4, and is seen twice.
    let (mut mean, mut variance, mut log_mass) = (0.25f64, 1.25, 0.0);
    for y in [0.3, -0.8] {
        let total = variance + 1.0;
        log_mass -= 0.5 * ((y - mean).powi(2) / total + (TAU * total).ln());
        (mean, variance) = ((mean + variance * y) / total, variance / total);
    }
    // The evaluator weighs each draw by its change of variable.
    let of_a_draw = log_weight(&residual("normal(0, 1)"), &[], &[0.5]);
    for (result, draws) in [("last", 1.0), ("x[1]", 2.0)] {
        let program = simplified(&format!(
            "fn n nat, day array(nat), y array(real):
               (x, last) <~ chain a from 1 of n: do {{ b <~ normal(a / 2, 1); return (b, b) }}
               plate j of size(y): observe(normal(x[day[j]], 1), y[j])
               return {result}"
        ));
        assert_even_weights(&program);
        let sample = Evaluator::new(&program).at(&data("(2, [1, 1], [0.3, -0.8])"), &|_| 0.5);
        let (weight, outcome) = sample.unwrap().unwrap();
        assert!(
            (weight.log() - draws * of_a_draw - log_mass).abs() < 1e-12,
            "{result}: {}",
            weight.log()
        );
        assert!((outcome[0].as_f64() - mean).abs() < 1e-9, "{result}: {outcome:?}");
    }
}
