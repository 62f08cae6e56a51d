//! Says why no sample had a weight: the data is impossible, or a guard rejects them all.
//!
//! Two kernels of the model find that out. They are asked for only once a run has failed, or has
//! searched for long without a sample.

use std::ops::Range;

use hkc_runtime::abi::LANE_STEP;
use hkc_runtime::interface::Role;
use hkc_runtime::{Failure, Machine};

use super::Problem;
use crate::Error;
use crate::text::grouped;

/// How the kernels' own messages start. Any other fault of theirs explains nothing.
const IMPOSSIBLE: &str = "the evidence is zero";
const REJECTED: &str = "all samples have weight zero";
/// What the message about an unsolved observation says.
const EQUATION: &str = "is not the observed one";
/// The log weight of each guard that a sample of [`Role::Blame`] misses.
const MISS: f64 = -1000.0;

/// A search has been long once its samples have gone through this many words of data in all.
const LONG_SEARCH: u64 = 1 << 21;
/// The fewest and the most samples that look for the guard.
const SAMPLES: (u64, u64) = (64, 2048);
/// There is no hope if the best of those misses this many guards.
const HOPELESS_MISSES: f64 = 8.0;

/// The error of a run in which no sample had a weight, until it is [explained](explain).
pub(crate) fn error(samples: u64, is_conditioned: bool) -> Error {
    let cause = match is_conditioned {
        _ if samples == 0 => return Error::new("interrupted before the first sample"),
        true => "The observation is impossible under the model, or",
        false => "The model's conditions cannot all hold, or are",
    };
    let count = grouped(samples);
    Error::new(format!(
        "all {count} samples have weight zero\n  {cause} too rare for this many samples."
    ))
    .weightless()
}

/// The cause of an error, if that is a lack of weights and the cause can be found. Otherwise the error.
pub(crate) fn explain(problem: &Problem, error: Error) -> Error {
    if !error.is_weightless() || problem.monitor.is_cancelled() {
        return error;
    }
    let rejected = || Some(rejection(problem)?.error);
    impossible(problem).or_else(rejected).unwrap_or(error)
}

/// Ends a search that has found no sample with weight, if it has just become long and has no hope.
/// These are the samples that it has tried since it last asked.
pub(crate) fn give_up(problem: &Problem, tried: Range<u64>) -> Result<(), Error> {
    if is_long(problem, tried.start) || !is_long(problem, tried.end) {
        return Ok(());
    }
    // One rare draw can meet many bounds at once, so a user who asks for more samples gets them.
    let is_hopeless = |found: &Rejection| {
        found.fewest_misses >= HOPELESS_MISSES && (found.is_equation || problem.samples.is_none())
    };
    let hopeless = || Some(rejection(problem).filter(is_hopeless)?.error);
    impossible(problem).or_else(hopeless).map_or(Ok(()), Err)
}

pub(super) fn is_long(problem: &Problem, samples: u64) -> bool {
    samples.saturating_mul(words(problem)) >= LONG_SEARCH
}

fn words(problem: &Problem) -> u64 {
    problem.inputs.words() as u64 + 1
}

fn impossible(problem: &Problem) -> Option<Error> {
    let kernel = problem.kernel(Role::Refute).ok()?;
    let run = |mut machine: Machine| machine.run(0, 0, LANE_STEP).map(drop);
    let message = Machine::new(&kernel, problem.inputs).and_then(run).err()?;
    message.starts_with(IMPOSSIBLE).then(|| Error::new(message))
}

struct Rejection {
    error: Error,
    /// How many guards the best sample missed.
    fewest_misses: f64,
    is_equation: bool,
}

/// The last guard at which a sample is first rejected, if nearly all are. Those before it let some pass.
fn rejection(problem: &Problem) -> Option<Rejection> {
    let kernel = problem.kernel(Role::Blame).ok()?;
    let mut machine = Machine::new(&kernel, problem.inputs).ok()?;
    let samples = (LONG_SEARCH / words(problem)).clamp(SAMPLES.0, SAMPLES.1);
    let (mut messages, mut fewest_misses, mut passed) = (Vec::new(), f64::INFINITY, 0);
    for index in 0..samples / LANE_STEP as u64 {
        let block = match machine.attempt(problem.seed, index, LANE_STEP) {
            Ok(block) => block,
            Err(message) => {
                (messages, fewest_misses) = ([messages, vec![message]].concat(), 0.0);
                break;
            }
        };
        let log_weights = block.log_weights().iter().copied();
        passed += (block.lanes() - block.failures().len()) as u64;
        // A sample that was stopped at its first miss says nothing of how many more it would have had.
        let counted = |failure: &Failure| failure.log_weight.filter(|log| log.is_finite());
        let failed = block.failures().iter().map(|failure| counted(failure).unwrap_or(MISS));
        let misses = log_weights.chain(failed).map(|log_weight| (log_weight / MISS).round());
        fewest_misses = misses.fold(fewest_misses, f64::min);
        messages.extend(block.failures().iter().map(|failure| failure.message(&kernel.layout)));
        messages.dedup();
    }
    // If more than a few get past the guards, the run had no weights for another reason.
    (passed * 200 < samples).then_some(())?;
    let sites = kernel.layout.faults.iter().filter(|site| site.message.starts_with(REJECTED));
    let site = sites.rev().find(|site| messages.contains(&site.describe([0; 2])))?;
    let (fault, advice) = site.message.split_once('\n')?;
    let error = Error::new(fault).with_line(&site.place).with_line(advice);
    Some(Rejection { error, fewest_misses, is_equation: fault.contains(EQUATION) })
}
