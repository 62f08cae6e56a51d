//! Generated models, on which hkc must give the right answer or say that it has not.
//!
//! The long runs: `cargo test --release --test generated -- --ignored --nocapture`, with `many_models`
//! or `many_rewritings` for one of them. `HKC_SEEDS=0..100` chooses the seeds.
//! `HKC_THREADS` limits the threads, and `HKC_VERBOSE` prints the warnings and refusals too.
//! `HKC_GENERATOR=conditioning` or `posterior` keeps to the seeds of one generator, and
//! `HKC_THOROUGH` runs each statistical model by every method, simplified and not.

mod campaign;
mod command;
mod conditioning;
mod gradient;
mod posterior;
mod spellings;

use std::ops::Range;

use campaign::{Finding, Limit, Tally, Verdict};

/// One seed in so many gives a model that conditions on an expression. The rest are statistical.
const CONDITIONING_SHARE: u64 = 10;

const LIMITS: &[Limit] = &[
    ("conditioning", Verdict::Refused, 0.08),
    ("conditioning", Verdict::Undecided, 0.12),
    ("conditioned", Verdict::Undecided, 0.08),
    ("gradient", Verdict::Refused, 0.25),
    ("gradient", Verdict::Undecided, 0.01),
    // These models are tame, so they fail at no point near the origin.
    ("conditioned: gradient", Verdict::Undecided, 0.0),
    ("oracle", Verdict::Undecided, 0.01),
    ("auto", Verdict::Refused, 0.03),
    ("auto", Verdict::Warned, 0.12),
    ("importance", Verdict::Refused, 0.12),
    ("importance", Verdict::Warned, 0.5),
    ("importance", Verdict::Missed, 0.01),
    ("smc", Verdict::Missed, 0.01),
    ("nuts", Verdict::Refused, 0.25),
    ("nuts", Verdict::Warned, 0.25),
    ("smc", Verdict::Refused, 0.03),
    ("smc", Verdict::Warned, 0.1),
];

fn generator(seed: u64) -> &'static str {
    if seed.is_multiple_of(CONDITIONING_SHARE) { "conditioning" } else { "posterior" }
}

fn trial(seed: u64) -> Vec<Finding> {
    match generator(seed) {
        "conditioning" => conditioning::trial(seed / CONDITIONING_SHARE),
        _ => posterior::trial(seed),
    }
}

fn check(seeds: Range<u64>) {
    let only = std::env::var("HKC_GENERATOR").ok();
    let is_wanted = |seed: &u64| only.as_ref().is_none_or(|name| name == generator(*seed));
    assert_passes(&Tally::of(seeds.filter(is_wanted), trial), LIMITS);
}

fn assert_passes(tally: &Tally, limits: &[Limit]) {
    println!("{tally}");
    let complaints = tally.complaints(limits);
    assert!(complaints.is_empty(), "{complaints:#?}");
}

fn seeds_or(default: Range<u64>) -> Range<u64> {
    let Ok(seeds) = std::env::var("HKC_SEEDS") else { return default };
    let (first, end) = seeds.split_once("..").expect("HKC_SEEDS is a range such as 0..100");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn a_few_models_get_right_answers() {
    check(0..40);
}

#[test]
#[ignore = "takes about a tenth of a second a model, in a release build"]
fn many_models_get_right_answers() {
    check(seeds_or(0..10_000));
}

fn check_spellings(seeds: Range<u64>) {
    let limits = [Verdict::Refused, Verdict::Undecided].map(|verdict| ("", verdict, 0.0));
    assert_passes(&Tally::of(seeds, spellings::trial), &limits);
}

#[test]
fn a_few_rewritings_keep_the_answer() {
    check_spellings(0..35);
}

#[test]
#[ignore = "takes about a twentieth of a second a model, in a release build"]
fn many_rewritings_keep_the_answer() {
    check_spellings(seeds_or(0..5000));
}
