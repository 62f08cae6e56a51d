//! Holds a summary against the exact posterior.

use serde_json::Value as Json;

use super::model::Model;
use super::oracle::{Posterior, without_the_peak};
use crate::campaign::Verdict;
use crate::command::{Failure, NO_GRADIENT, Sampling, number};

/// An estimate may be off by so many standard errors, which are themselves estimates, and then by
/// `SLACK`: of the sd for a mean or an sd, and absolutely for the log evidence.
const ERRORS: f64 = 6.0;
const SLACK: f64 = 0.04;
/// The fewest that its runs have together.
const SMC_PARTICLES: u32 = 2048;

/// The first estimate that is too far from the truth.
pub fn discrepancy(exact: &Posterior, summary: &Json) -> Option<String> {
    let check = |what: &str, found: f64, expected: f64, allowed: f64| {
        let is_close = (found - expected).abs() <= allowed + 1e-14 * expected.abs();
        (!is_close).then(|| format!("{what} is {found:?}, not {expected:?} ± {allowed:.1e}"))
    };
    let quantities = summary["quantities"].as_array().map_or(&[][..], Vec::as_slice);
    if quantities.len() != exact.moments.len() {
        return Some(format!("there are {} quantities", quantities.len()));
    }
    // A quantity that never varied has no effective size.
    let ess = summary["ess"].as_f64().unwrap_or(number(&summary["samples"]));
    let of_moments = quantities.iter().zip(&exact.moments).find_map(|(found, exact)| {
        let name = &found["name"];
        let error = number(&found["mcse"]).max(exact.sd / ess.sqrt());
        let rounding = 1e-14 * exact.mean.abs();
        // The variance of a sample's sd is sd² (kurtosis - 1) / 4n, and chains take twice as long
        // to learn a spread as a mean.
        let sd_error = error * (exact.kurtosis.max(3.0) / 2.0).sqrt();
        let allowed = |error: f64| SLACK * exact.sd + ERRORS * error + rounding;
        check(&format!("the mean of {name}"), number(&found["mean"]), exact.mean, allowed(error))
            .or_else(|| {
                check(
                    &format!("the sd of {name}"),
                    number(&found["sd"]),
                    exact.sd,
                    allowed(sd_error),
                )
            })
    });
    if of_moments.is_some() || summary["method"] == "nuts" {
        return of_moments;
    }
    let allowed = SLACK + ERRORS * number(&summary["log_evidence_se"]);
    check("the log evidence", number(&summary["log_evidence"]), exact.log_evidence, allowed)
}

/// Whether an error is one that the method may give for this valid model.
fn is_refusal(model: &Model, exact: &Posterior, method: &str, message: &str) -> bool {
    let found_nothing = ["samples have weight zero", "NUTS cannot start"];
    exact.out_of_range > 1e-9
        || model.can_reject && found_nothing.iter().any(|sign| message.contains(sign))
        // Tempering takes steps in proportion to how far the data is from the prior.
        || method == "smc" && exact.log_evidence < -1000.0 && message.contains("SMC did not reach")
        || method == "nuts" && message.contains(NO_GRADIENT)
}

/// Importance sampling and SMC know only what their samples from the prior lead to. If those can
/// well have missed the peak, a method that the user named may give the posterior of the rest.
fn has_missed_the_peak(
    model: &Model,
    exact: &Posterior,
    sampling: &Sampling,
    summary: &Json,
) -> bool {
    let from_prior = match sampling.method {
        "importance" => sampling.samples,
        "smc" => SMC_PARTICLES,
        _ => return false,
    };
    // A rest that is much like the whole would only widen the tolerance.
    let is_unlike = |rest: &Posterior| {
        let mut pairs = rest.moments.iter().zip(&exact.moments);
        rest.log_evidence < exact.log_evidence - 0.25 || pairs.any(|(a, b)| a.sd < 0.75 * b.sd)
    };
    without_the_peak(model, 10.0 / f64::from(from_prior))
        .filter(is_unlike)
        .any(|rest| discrepancy(&rest, summary).is_none())
}

pub fn verdict(
    model: &Model,
    exact: &Posterior,
    sampling: &Sampling,
    run: Result<Json, Failure>,
) -> (Verdict, String) {
    let summary = match run {
        Ok(summary) => summary,
        Err(Failure::Error(message)) if is_refusal(model, exact, sampling.method, &message) => {
            return (Verdict::Refused, message);
        }
        Err(failure) => return failure.into_fault(),
    };
    match (summary["warnings"][0].as_str(), discrepancy(exact, &summary)) {
        (Some(warning), _) => (Verdict::Warned, warning.into()),
        (None, Some(why)) if has_missed_the_peak(model, exact, sampling, &summary) => {
            (Verdict::Missed, why)
        }
        (None, Some(why)) => (Verdict::Wrong, format!("by {}, {why}", summary["method"])),
        (None, None) => (Verdict::Right, String::new()),
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use super::super::densities::normal;
    use super::super::oracle::posterior;
    use super::super::priors::{Domain, Unknown};
    use super::super::special::log_add;
    use super::super::term::Term;
    use super::*;

    /// A standard normal prior, and a log likelihood.
    fn model(likelihood: fn(f64) -> f64) -> Model {
        let reported = Term::new("a", |point| point.unknowns[0]);
        let weights = vec![reported.clone().map("@", likelihood)];
        let unknowns = vec![Unknown {
            name: "a",
            measure: "normal(0, 1)".into(),
            log_prior: Rc::new(normal),
            domain: Domain::Line { centre: 0.0, spread: 1.0, reach: 100.0 },
            truth: 7.0,
            reported,
        }];
        Model { unknowns, weights, ..Model::default() }
    }

    fn judge(likelihood: fn(f64) -> f64, method: &str, run: Result<Json, Failure>) -> Verdict {
        let mut model = model(likelihood);
        let exact = posterior(&mut model).unwrap();
        verdict(&model, &exact, &Sampling { method, samples: 4000, seed: 0, flags: &[] }, run).0
    }

    fn summary(mean: f64, sd: f64, log_evidence: f64) -> Result<Json, Failure> {
        Ok(serde_json::json!({
            "method": "smc", "ess": 4000, "log_evidence": log_evidence, "log_evidence_se": 0.02,
            "quantities": [{"name": "a", "mean": mean, "sd": sd, "mcse": 0.015}], "warnings": [],
        }))
    }

    #[test]
    fn the_oracle_says_when_it_cannot_tell() {
        let improper = posterior(&mut model(|a| -normal(a))).unwrap_err();
        let noisy = posterior(&mut model(|a| 9.0 * (1e9 * a).sin())).unwrap_err();
        assert!(improper.contains("end of the grid") && noisy.contains("disagree"));
    }

    #[test]
    fn a_wrong_mean_sd_or_evidence_is_caught() {
        // The posterior is normal(1, 1), and the log evidence is 1/2.
        let of = |mean, sd, log_evidence| judge(|a| a, "smc", summary(mean, sd, log_evidence));
        assert_eq!(of(1.02, 0.98, 0.53), Verdict::Right);
        let wrong =
            [of(1.15, 1.0, 0.5), of(1.0, 0.8, 0.5), of(1.0, 1.0, 0.3), of(f64::NAN, 1.0, 0.5)];
        assert_eq!(wrong, [Verdict::Wrong; 4]);
    }

    #[test]
    fn auto_has_no_excuse_for_a_missed_peak() {
        let far_peak = |a: f64| log_add(0.0, 40.0 + normal((a - 7.0) / 0.05));
        let of = |method, mean| judge(far_peak, method, summary(mean, 1.0, 0.0));
        assert_eq!(of("smc", 0.0), Verdict::Missed);
        assert_eq!([of("auto", 0.0), of("smc", -0.5)], [Verdict::Wrong; 2]);
    }

    #[test]
    fn an_error_needs_a_cause_in_the_model() {
        let of = |method, message: &str| judge(|a| a, method, Err(Failure::Error(message.into())));
        assert_eq!(of("nuts", NO_GRADIENT), Verdict::Refused);
        assert_eq!(
            [of("auto", NO_GRADIENT), of("smc", "all samples have weight zero")],
            [Verdict::Failed; 2]
        );
    }
}
