//! Models that condition on an expression, on which every stage of the compiler must agree with the
//! reference evaluator.

mod base;
mod cubature;
mod generator;
mod gradient;
mod methods;
mod native;
mod trial;

use crate::campaign::{Finding, Verdict};

pub fn trial(seed: u64) -> Vec<Finding> {
    let model = generator::model(seed);
    let observed = match trial::run(&model) {
        Ok(observed) => observed,
        Err((verdict, why)) => {
            return vec![Finding::new("conditioning", verdict, format!("{why}\n{model}"))];
        }
    };
    let (verdict, why) = gradient::check(&model, &observed);
    let mut findings = vec![
        Finding::new("conditioning", Verdict::Right, ""),
        Finding::new("gradient", verdict, format!("{why}\ngiven {observed}\n{model}")),
    ];
    findings.extend(methods::compare(&model, &observed, seed));
    findings
}
