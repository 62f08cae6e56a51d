//! Models that observe a computed column. Every spelling of one must give the exact posterior, with
//! about the same effective size, and have a gradient.

mod generator;
mod model;
mod oracle;
mod text;

use hkc::{Data, Value};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use self::text::{REWRITINGS, Rewriting};
use crate::campaign::{Finding, Verdict};
use crate::command::{Failure, Program, Sampling, number};
use crate::gradient;
use crate::posterior::{Posterior, discrepancy};

const SAMPLES: u32 = 8000;

/// What the flags say, for the library.
fn data(flags: &[String]) -> Data {
    flags.iter().fold(Data::new(), |data, flag| {
        let (name, text) =
            flag.trim_start_matches("--set=").split_once('=').expect("a flag has a value");
        let value: Value = text.parse().expect("the literal is well formed");
        if name == "--observe" { data.observe(value) } else { data.set(name, value) }
    })
}

/// The effective size, if the answer is right and has a right gradient.
fn answer(text: &str, sampling: &Sampling, exact: &Posterior) -> Result<f64, (Verdict, String)> {
    let summary = Program::jit(text, true).run(sampling).map_err(|failure| match failure {
        Failure::Error(why) if why.contains("cannot condition") => (Verdict::Refused, why),
        failure => failure.into_fault(),
    })?;
    if let Some(warning) = summary["warnings"][0].as_str() {
        return Err((Verdict::Slow, warning.into()));
    }
    if let Some(why) = discrepancy(exact, &summary) {
        return Err((Verdict::Wrong, why));
    }
    match gradient::check(text, &data(sampling.flags)) {
        (Verdict::Right, _) => Ok(number(&summary["ess"])),
        (Verdict::Refused, why) => Err((Verdict::Slow, why)),
        fault => Err(fault),
    }
}

/// Tries the plain spelling of a model, and one with up to three kinds of rewriting.
pub fn trial(seed: u64) -> Vec<Finding> {
    let rng = &mut StdRng::seed_from_u64(seed);
    // The seeds take the kinds in turn, each with a model that has a place for it.
    let kind = REWRITINGS[seed as usize % REWRITINGS.len()];
    let (model, plain) = loop {
        let model = generator::model(rng);
        let plain = text::text(&model, &[], rng);
        if text::text(&model, &[kind], rng) != plain {
            break (model, plain);
        }
    };
    let others = rng.random_range(0..3);
    let kinds: Vec<Rewriting> = REWRITINGS.sample(rng, others).copied().chain([kind]).collect();
    let spellings = std::iter::repeat_with(|| text::text(&model, &kinds, rng));
    let rewritten = { spellings }.find(|text| *text != plain).expect("the spellings never end");

    let ((exact, share), flags) = (oracle::posterior(&model), text::flags(&model));
    let sampling = Sampling { method: "importance", samples: SAMPLES, seed, flags: &flags };
    let finding = |name: &str, text: &str, outcome: Result<f64, (Verdict, String)>| {
        let (verdict, why) = outcome.err().unwrap_or((Verdict::Right, String::new()));
        let line = Program::jit(text, true).command_line(&sampling);
        Finding::new(name, verdict, format!("{}\n{line}", why.trim_end()))
    };
    let at_least = |least: f64, ess: f64| match ess >= least {
        true => Ok(ess),
        false => {
            Err((Verdict::Slow, format!("the effective size is {ess:.0}, not {least:.0} or more")))
        }
    };
    // With every row solved, the weights are at least as even as the likelihood makes them.
    let least = share * f64::from(SAMPLES) / 2.0;
    let [first, second] = [&plain, &rewritten]
        .map(|text| answer(text, &sampling, &exact).and_then(|ess| at_least(least, ess)));
    let beside = |own: &Result<f64, _>, other: &Result<f64, _>| {
        own.clone().and_then(|ess| at_least(other.as_ref().map_or(0.0, |it| it / 2.0), ess))
    };
    vec![
        finding("plain", &plain, beside(&first, &second)),
        finding(&format!("{kind:?}"), &rewritten, beside(&second, &first)),
    ]
}
