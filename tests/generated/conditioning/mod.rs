//! Models that condition on an expression, on which every stage of the compiler must agree with the
//! reference evaluator.

mod base;
mod cubature;
mod generator;
mod methods;
mod native;
mod trial;

use hkc::{Data, Value};

use crate::campaign::{Finding, Verdict};
use crate::gradient;

pub fn trial(seed: u64) -> Vec<Finding> {
    let model = generator::model(seed);
    let observed = match trial::run(&model) {
        Ok(observed) => observed,
        Err((verdict, why)) => {
            return vec![Finding::new("conditioning", verdict, format!("{why}\n{model}"))];
        }
    };
    let value: Value = observed.parse().expect("the literal is well formed");
    let (verdict, why) = gradient::check(&model, &Data::new().observe(value));
    let mut findings = vec![
        Finding::new("conditioning", Verdict::Right, ""),
        Finding::new("conditioned: gradient", verdict, format!("{why}\ngiven {observed}\n{model}")),
    ];
    findings.extend(methods::compare(&model, &observed, seed));
    findings
}
