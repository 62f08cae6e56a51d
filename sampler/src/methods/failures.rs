//! Judges samples that fail a check: an error counts where the posterior has mass.
//!
//! A sample that fails goes on to get a weight, unless that needs the very number at fault. It is an
//! error if that weight matters, or if the posterior reaches up to the edge of the values that fail.
//! Otherwise the sample counts as impossible, and the user is told.

use hkc_runtime::Machine;
use hkc_runtime::interface::Role;
use hkc_runtime::weighted::{FailedSample, Failures};
use serde::{Deserialize, Serialize};

use super::{Outcome, Problem, weightless};
use crate::Error;
use crate::text::grouped;

/// A search for a sample with weight ends after this many failures, which may each be slow.
const PATIENCE: u64 = 4096;
/// The samples from the prior that a [`Probe`] draws.
const PROBE_SIZE: usize = 512;

const OVERFLOW_ADVICE: &str = "note: a wide prior reaches huge values, above all through `exp` or a \
                               power; narrow the prior, or standardise the data";

/// The error of a sample whose failure counts.
pub(super) fn error(sample: &FailedSample) -> Error {
    let error = Error::new(&sample.message);
    if sample.is_overflow { error.with_line(OVERFLOW_ADVICE) } else { error }
}

pub(super) fn improper() -> Error {
    Error::new(
        "the posterior is improper: its density does not fall off as some parameter grows, so it \
         has infinite mass\n  Give that parameter a proper prior in place of `lebesgue`, or add \
         data that bounds it.",
    )
}

/// The error with which a machine's run ended.
pub(crate) fn error_of_run(machine: &Machine, message: String) -> Error {
    let first = machine.block().failures().first();
    let sample = first.map(|first| FailedSample::new(0, first, machine.layout()));
    sample.filter(|sample| sample.message == message).as_ref().map_or(Error::new(message), error)
}

/// What became of some samples from the prior.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Tally {
    pub tried: u64,
    pub failures: Failures,
    /// Whether it is not known if the posterior has mass among those that failed.
    pub is_unsettled: bool,
}

impl Tally {
    /// Whether it is time to give up, when no sample so far has had a weight.
    pub fn is_hopeless(&self) -> bool {
        let is_mostly_invalid = self.cause().is_some_and(|cause| !cause.is_overflow);
        is_mostly_invalid && self.failures.count >= PATIENCE
    }

    /// The failure, if any, that explains why no sample had a weight.
    pub fn cause(&self) -> Option<&FailedSample> {
        let heaviest = self.failures.heaviest.as_ref()?;
        (heaviest.log_weight.is_finite() || self.failures.count > self.tried / 2)
            .then_some(heaviest)
    }

    /// The error for when no sample had a weight.
    pub fn no_survivor(&self, is_conditioned: bool) -> Error {
        let zero = weightless::error(self.tried, is_conditioned);
        match (self.cause(), &self.failures.heaviest) {
            (Some(cause), _) => error(cause),
            (None, Some(FailedSample { message, .. })) => zero.with_line(&format!(
                "note: {} of them failed: {message}",
                grouped(self.failures.count)
            )),
            (None, None) => zero,
        }
    }

    /// Tells of the samples that were left out.
    pub fn report(&self, outcome: &mut Outcome) {
        let Some(heaviest) = &self.failures.heaviest else { return };
        let some = format!(
            "{} of {} samples from the prior",
            grouped(self.failures.count),
            grouped(self.tried)
        );
        match &self.failures.invalid {
            invalid if self.is_unsettled => outcome.caveats.push(format!(
                "{some} failed and were left out, though the posterior may have mass there; narrow \
                 the priors, or add a guard: {}",
                invalid.as_ref().unwrap_or(heaviest).message
            )),
            // Nothing says what the model means there, so there could be another mode.
            Some(invalid) => outcome.caveats.push(format!(
                "{some} failed, away from the posterior that was found, and were treated as \
                 impossible; if they are, say so with a guard or a bounded prior: {}",
                invalid.message
            )),
            None => outcome.summary.notes.push(format!(
                "{some} were too extreme to compute, and were left out, since the posterior is far \
                 from them; narrower priors avoid this: {}",
                heaviest.message
            )),
        }
    }
}

/// A look at the prior, for a method that does not draw from it.
#[derive(Default)]
pub(super) struct Probe {
    pub tally: Tally,
    /// Whether a sample that failed is among the heaviest tenth.
    pub has_heavy_failure: bool,
}

impl Probe {
    pub fn new(problem: &Problem) -> Result<Probe, Error> {
        let mut machine = Machine::new(&problem.kernel(Role::Sample)?, problem.inputs)?;
        let (lanes, mut failures) = (machine.choose_lanes(problem.seed), Failures::default());
        let mut log_weights = Vec::new();
        for index in 0..(PROBE_SIZE / lanes) as u64 {
            log_weights.extend(machine.attempt(problem.seed, index, lanes)?.log_weights());
            failures.add(index * lanes as u64, machine.block().failures(), machine.layout());
        }
        let is_heavy = |sample: &FailedSample| {
            let heavier = log_weights.iter().filter(|&&other: &&f64| other > sample.log_weight);
            sample.log_weight.is_finite() && heavier.count() < PROBE_SIZE / 10
        };
        let has_heavy_failure = failures.heaviest.as_ref().is_some_and(is_heavy);
        let tally = Tally { tried: PROBE_SIZE as u64, failures, is_unsettled: false };
        Ok(Probe { tally, has_heavy_failure })
    }
}
