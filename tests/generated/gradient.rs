//! The gradient that NUTS is given, against finite differences of its log density.

use hkc::{Data, Error, Model, Sampler};

use crate::campaign::Verdict;
use crate::command::NO_GRADIENT;

const STEP: f64 = 1e-6;
/// A model that adds a small unknown to a large constant rounds the short step away.
const LONG_STEP: f64 = 1e-3;

/// Only the refusal that says why there is no gradient is allowed. If the model fails at one of the
/// points that are tried, the verdict is undecided.
pub fn check(model: &str, data: &Data) -> (Verdict, String) {
    let compiled = Model::new(model).and_then(|model| model.sampler(data));
    let compiled = compiled.and_then(|mut sampler| Ok((sampler.dimension()?, sampler)));
    match compiled.map_err(|error| error.to_string()) {
        Ok((dimension, mut sampler)) => match discrepancy(&mut sampler, dimension) {
            Ok(None) => (Verdict::Right, String::new()),
            Ok(Some(why)) => (Verdict::Wrong, why),
            Err(error) => (Verdict::Undecided, error.to_string()),
        },
        Err(message) if message.starts_with(NO_GRADIENT) => (Verdict::Refused, message),
        Err(message) => (Verdict::Failed, message),
    }
}

fn discrepancy(sampler: &mut Sampler, dimension: usize) -> Result<Option<String>, Error> {
    let (mut gradient, mut ignored) = (vec![0.0; dimension], vec![0.0; dimension]);
    for phase in [0.3, 2.0, 4.4] {
        let at: Vec<f64> = (0..dimension).map(|k| 0.9 * (1.7 * k as f64 + phase).sin()).collect();
        let height = sampler.log_density(&at, &mut gradient)?;
        for k in (0..dimension).filter(|_| height.abs() < 1e4) {
            let [ahead, behind, far_ahead, far_behind] =
                [STEP, -STEP, LONG_STEP, -LONG_STEP].map(|step| {
                    let mut moved = at.clone();
                    moved[k] += step;
                    sampler
                        .log_density(&moved, &mut ignored)
                        .map_or(f64::NAN, |other| (other - height) / step)
                });
            // Near a kink or a jump the two sides differ, and anything between them will do.
            let slack = 1e-3 * (1.0 + ahead.abs());
            let is_between =
                (ahead.min(behind) - slack..=ahead.max(behind) + slack).contains(&gradient[k]);
            let is_central = (far_ahead.midpoint(far_behind) - gradient[k]).abs() <= slack;
            if !is_between && !is_central {
                return Ok(Some(format!("at {at:?}, slope {k} is {}, not {ahead}", gradient[k])));
            }
        }
    }
    Ok(None)
}

#[test]
fn only_the_lack_of_a_gradient_is_a_refusal() {
    let verdict = |prior: &str| {
        check(&format!("k <~ {prior}\ny <~ cauchy(k, 1)\nreturn (y, k)"), &Data::new().observe(2.5))
            .0
    };
    assert_eq!(verdict("normal(0, 1)"), Verdict::Right);
    assert_eq!(verdict("poisson(3)"), Verdict::Refused);
    assert_eq!(verdict("normal(0, unbound)"), Verdict::Failed);
}
