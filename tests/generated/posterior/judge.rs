//! Holds a summary against the exact posterior.

use serde_json::Value as Json;

use super::oracle::Posterior;
use crate::campaign::Verdict;
use crate::command::{Failure, NO_GRADIENT, number};

/// An estimate may be off by so many standard errors, which are themselves estimates, and then by
/// `SLACK`: of the sd for a mean or an sd, and absolutely for the log evidence.
const ERRORS: f64 = 6.0;
const SLACK: f64 = 0.04;

/// The first estimate that is too far from the truth.
fn discrepancy(exact: &Posterior, summary: &Json) -> Option<String> {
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
fn is_refusal(exact: &Posterior, method: &str, message: &str) -> bool {
    let has_no_sample = message.contains("the evidence is zero");
    exact.out_of_range > 1e-9
        || message.contains("cannot condition")
        || method == "nuts" && message.contains(NO_GRADIENT)
        || method == "importance" && has_no_sample
}

pub fn verdict(exact: &Posterior, method: &str, run: Result<Json, Failure>) -> (Verdict, String) {
    let summary = match run {
        Ok(summary) => summary,
        Err(Failure::Error(message)) if is_refusal(exact, method, &message) => {
            return (Verdict::Refused, message);
        }
        Err(failure) => return failure.into_fault(),
    };
    match (summary["warnings"][0].as_str(), discrepancy(exact, &summary)) {
        (Some(warning), _) => (Verdict::Warned, warning.into()),
        (None, Some(why)) => (Verdict::Wrong, format!("by {}, {why}", summary["method"])),
        (None, None) => (Verdict::Right, String::new()),
    }
}

#[test]
fn each_kind_of_fault_is_caught() {
    let moments = vec![super::oracle::Moments { mean: 3.0, sd: 2.0, kurtosis: 3.0 }];
    let exact = Posterior { log_evidence: -5.0, moments, out_of_range: 0.0 };
    let of = |mean: f64, sd: f64, log_evidence: f64| {
        let summary = serde_json::json!({
            "method": "smc", "ess": 4000, "log_evidence": log_evidence, "log_evidence_se": 0.02,
            "quantities": [{"name": "a", "mean": mean, "sd": sd, "mcse": 0.03}], "warnings": [],
        });
        verdict(&exact, "auto", Ok(summary)).0
    };
    assert_eq!(of(3.05, 1.95, -5.03), Verdict::Right);
    for found in
        [of(3.3, 2.0, -5.0), of(3.0, 1.6, -5.0), of(3.0, 2.0, -5.2), of(f64::NAN, 2.0, -5.0)]
    {
        assert_eq!(found, Verdict::Wrong);
    }
    let error = |method| verdict(&exact, method, Err(Failure::Error(NO_GRADIENT.into()))).0;
    assert_eq!([error("nuts"), error("auto")], [Verdict::Refused, Verdict::Failed]);
}
