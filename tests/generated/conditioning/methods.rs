//! The other methods, and built samplers, against the JIT's importance sampling.

use serde_json::Value as Json;

use super::native;
use crate::campaign::{Finding, Verdict};
use crate::command::{
    AUTO, Failure, IMPORTANCE, NO_GRADIENT, NUTS, Program, SMC, Sampling, can_link, number,
};

/// One model in so many is also built.
const BUILT_SHARE: u64 = 10;

/// The same samples give the same numbers, up to rounding.
fn same_samples(jit: &Json, built: &Json) -> Option<String> {
    let [jit, built] = [jit, built].map(|summary| native::integrals(summary, 1));
    let is_same =
        jit.iter().zip(built).all(|(a, b)| (a.value - b.value).abs() <= 1e-9 * jit[0].value);
    (!is_same).then(|| format!("{built:?}, not {jit:?}"))
}

/// The results are bounded by about 1, so one absolute slack serves for all their means.
fn same_means(expected: &Json, found: &Json) -> Option<String> {
    let [expected, found] = [expected, found].map(|summary| &summary["quantities"][0]);
    let allowed = 0.02 + 6.0 * number(&expected["mcse"]).hypot(number(&found["mcse"]));
    let [expected, found] = [expected, found].map(|quantity| number(&quantity["mean"]));
    let is_close = (found - expected).abs() <= allowed;
    (!is_close).then(|| format!("the first mean is {found}, not {expected} ± {allowed:.1e}"))
}

pub fn compare(model: &str, observed: &str, seed: u64) -> Vec<Finding> {
    let flags = &[format!("--observe={observed}")];
    let sampling = |(method, samples)| Sampling { method, samples, seed, flags };
    let jit = Program::jit(model, true);
    let reference = jit.run(&sampling(IMPORTANCE));
    let run = |program: &Program, sampling: Sampling| {
        let judged = |why: Option<_>| {
            why.map_or((Verdict::Right, String::new()), |why| (Verdict::Wrong, why))
        };
        let has_warning = |summary: &Json| summary["warnings"][0].is_string();
        let (verdict, why) = match (&reference, program.run(&sampling)) {
            (_, Err(Failure::Error(why)))
                if sampling.method == "nuts" && why.contains(NO_GRADIENT) =>
            {
                (Verdict::Refused, why)
            }
            (_, Err(failure)) => failure.into_fault(),
            (Err(failure), _) => failure.clone().into_fault(),
            (Ok(expected), Ok(found)) if sampling.method == "importance" => {
                judged(same_samples(expected, &found))
            }
            (_, Ok(found)) if has_warning(&found) => {
                (Verdict::Warned, found["warnings"].to_string())
            }
            (Ok(expected), _) if has_warning(expected) => {
                (Verdict::Undecided, expected["warnings"].to_string())
            }
            (Ok(expected), Ok(found)) => judged(same_means(expected, &found)),
        };
        let configuration = format!("conditioned: {}, {}", sampling.method, program.label());
        Finding::new(configuration, verdict, format!("{why}\n{}", program.command_line(&sampling)))
    };
    let mut findings = vec![run(&jit, sampling([AUTO, NUTS, SMC][seed as usize % 3]))];
    if seed.is_multiple_of(BUILT_SHARE) && can_link() {
        let built = Program::built(model, true);
        findings.extend([IMPORTANCE, NUTS].map(|method| run(&built, sampling(method))));
    }
    findings
}
