//! Importance sampling: independent weighted samples, summarised as they stream by.

use std::cell::LazyCell;

use hkc_runtime::interface::Role;
use hkc_runtime::weighted::{
    self, Control, Estimate, Partial, Plan, WeightedSample, pareto_k_threshold,
};
use hkc_runtime::{Block, Machine};
use serde::{Deserialize, Serialize};

use super::failures::{self, Tally};
use super::{Chain, Keep, Method, Outcome, Problem, smc, weightless};
use crate::Error;
use crate::quantities::{Label, Quantities};
use crate::summary::{Marginal, Quantity, Summary};
use crate::text::{grouped, list, quote};

pub(super) const DEFAULT_SAMPLES: u64 = 100_000;
const DEFAULT_DRAWS: f64 = 10_000.0;
/// The samples that show how long a ragged result's arrays get.
const RAGGED_EXAMPLES: usize = 1024;
/// The samples whose weights a report plots.
const REPORTED_WEIGHTS: usize = 4096;
/// Below this ESS, the standard errors are themselves too noisy to rely on.
const LEAST_ESS: f64 = 100.0;
/// A sample that fails is an error if it has this share of the weight of a typical one.
const NEGLIGIBLE: f64 = 1e-3;
/// The samples that are kept for the sake of `--draws-count` fill at most this many words.
const MOST_KEPT_WORDS: usize = 1 << 26;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Part {
    labels: Vec<Label>,
    partial: Partial,
    is_conditioned: bool,
    /// The bits of the first samples' log weights.
    log_weights: Vec<u64>,
    /// Whether samples failed, and [`smc::audit`] could not tell if they matter.
    #[serde(default)]
    is_unsettled: bool,
    /// The quantities that were NaN, each with the bits of the greatest log weight of such a sample.
    #[serde(default)]
    undefined: Vec<(usize, u64)>,
}

pub(crate) fn sample(problem: &Problem) -> Result<Part, Error> {
    let samples = problem.samples.unwrap_or(DEFAULT_SAMPLES);
    let kernel = problem.kernel(Role::Sample)?;
    problem.monitor.begin("sampling", samples);
    let mut machine = Machine::new(&kernel, problem.inputs)?;
    let lanes = machine.choose_lanes(problem.seed);
    let audit = LazyCell::new(|| smc::audit(problem));
    let (quantities, log_weights) =
        pilot(problem, &mut machine, lanes, samples, &|| (*audit).clone().map(drop))?;
    drop(machine);

    let keep = problem.draws.unwrap_or(0).min(room_for_draws(quantities.labels.len()));
    let plan = Plan { seed: problem.seed, samples, lanes, keep };
    let progress = |done| problem.monitor.reach(done);
    let control =
        Control { threads: problem.threads, cancel: &problem.monitor.cancel, progress: &progress };
    problem.monitor.begin("sampling", samples.div_ceil(problem.shard.count));
    let shard = (problem.shard.index, problem.shard.count);
    let partial = weighted::run(&kernel, problem.inputs, &quantities, &plan, shard, &control)?;
    let undefined =
        quantities.undefined().into_iter().map(|(index, log)| (index, log.to_bits())).collect();
    let is_conditioned = problem.signature.observation.is_some();
    let is_unsettled = partial.failures.count > 0 && !(*audit).clone()?;
    Ok(Part {
        labels: quantities.labels,
        partial,
        is_conditioned,
        log_weights,
        is_unsettled,
        undefined,
    })
}

fn room_for_draws(quantities: usize) -> usize {
    MOST_KEPT_WORDS / (quantities + 3)
}

/// What the weights alone say about a run of the whole problem.
pub(super) fn weigh(problem: &Problem) -> Result<weighted::Summary, Error> {
    struct Nothing;
    impl weighted::Quantities for Nothing {
        fn count(&self) -> usize {
            0
        }

        fn read(&self, _: &Block, _: &mut [f64]) {}
    }
    let (kernel, samples) =
        (problem.kernel(Role::Sample)?, problem.samples.unwrap_or(DEFAULT_SAMPLES));
    problem.monitor.begin("choosing a method", samples);
    let lanes = Machine::new(&kernel, problem.inputs)?.choose_lanes(problem.seed);
    let plan = Plan { seed: problem.seed, samples, lanes, keep: 0 };
    let progress = |done| problem.monitor.reach(done);
    let control =
        Control { threads: problem.threads, cancel: &problem.monitor.cancel, progress: &progress };
    Ok(weighted::run(&kernel, problem.inputs, &Nothing, &plan, (0, 1), &control)?.finish())
}

/// Runs the first blocks, the same for every shard, until they have shown the result's lengths.
/// If a sample fails there, `audit` may spare the user the rest of the run.
fn pilot(
    problem: &Problem,
    machine: &mut Machine,
    lanes: usize,
    samples: u64,
    audit: &dyn Fn() -> Result<(), Error>,
) -> Result<(Quantities, Vec<u64>), Error> {
    let (ragged, mut tally) = (machine.layout().ragged, Tally::default());
    let reported =
        if problem.for_report && problem.shard.index == 0 { REPORTED_WEIGHTS } else { 0 };
    let wanted = if ragged { RAGGED_EXAMPLES } else { 1 };
    let (mut examples, mut log_weights, mut words, mut done) = (Vec::new(), Vec::new(), 0, 0);
    while done < samples && !problem.monitor.is_cancelled() {
        let has_enough = !examples.is_empty() && (done >= wanted as u64 || words > 1 << 18);
        if has_enough && log_weights.len() >= reported || examples.is_empty() && tally.is_hopeless()
        {
            break;
        }
        machine.attempt(problem.seed, done / lanes as u64, lanes)?;
        let block = machine.block();
        let weights = &block.log_weights()[..(samples - done).min(lanes as u64) as usize];
        log_weights.extend(weights.iter().take(reported - log_weights.len()).map(|w| w.to_bits()));
        let live = crate::quantities::live_lanes(&block).filter(|&lane| lane < weights.len());
        for lane in live.take(if has_enough { 0 } else { wanted }) {
            words += block.column(lane).len();
            examples.push(block.column(lane).collect());
        }
        let failures = block.failures().iter().filter(|failure| failure.lane < weights.len());
        tally.failures.add(done, failures, machine.layout());
        if tally.failures.count > 0 {
            audit()?;
        }
        done += weights.len() as u64;
        if examples.is_empty() && tally.failures.count == 0 {
            weightless::give_up(problem, tally.tried..done)?;
        }
        tally.tried = done;
        problem.monitor.reach(done);
    }
    if examples.is_empty() {
        return Err(tally.no_survivor(problem.signature.observation.is_some()));
    }
    Ok((Quantities::new(problem.signature, ragged, &examples)?, log_weights))
}

/// One quantity of a weighted sample.
pub(super) struct Kept<'a>(pub &'a WeightedSample, pub usize);

impl Marginal for Kept<'_> {
    fn quantiles(&self, probabilities: &[f64]) -> Vec<f64> {
        self.0.quantiles(self.1, probabilities)
    }

    fn histogram(&self, low: f64, high: f64, bins: usize) -> Vec<f64> {
        self.0.histogram(self.1, low, high, bins)
    }
}

pub(crate) fn finish(parts: Vec<Part>, seed: u64, keep: Keep) -> Result<Outcome, Error> {
    let mut parts = parts.into_iter();
    let mut whole = parts.next().ok_or(Error::new("there are no parts to merge"))?;
    for part in parts {
        whole.partial.merge(part.partial)?;
        whole.is_unsettled |= part.is_unsettled;
        whole.undefined.extend(part.undefined);
    }
    let mut found = whole.partial.finish();
    let mut tally = Tally {
        tried: found.samples,
        failures: found.failures.clone(),
        is_unsettled: whole.is_unsettled,
    };
    if found.log_evidence == f64::NEG_INFINITY || found.samples == 0 {
        return Err(tally.no_survivor(whole.is_conditioned));
    }
    if !found.log_evidence.is_finite() {
        return Err(Error::new("a sample has infinite weight, so the model has no posterior"));
    }
    let typical = found.log_evidence + (found.samples as f64 / found.ess).ln();
    let heaviest = found.failures.heaviest.as_ref();
    if let Some(heavy) = heaviest.filter(|sample| sample.log_weight > typical + NEGLIGIBLE.ln()) {
        // A few samples that take all the weight may themselves be far from the posterior.
        if found.ess >= LEAST_ESS.min(found.nonzero as f64 / 2.0) {
            return Err(failures::error(heavy));
        }
        tally.is_unsettled = true;
    }
    let note = tolerate_undefined(&whole.labels, &whole.undefined, &mut found.quantities, typical)?;

    let quantities =
        whole.labels.iter().zip(&found.quantities).enumerate().map(|(index, (label, q))| {
            Quantity::new(label, [q.mean, q.sd, q.mcse], q.presence, &Kept(&found.sample, index))
        });
    let summary = Summary {
        method: Method::Importance,
        samples: found.samples,
        ess: Some(found.ess),
        pareto_k: found.pareto_k,
        log_evidence: Some(found.log_evidence),
        log_evidence_se: Some(found.log_evidence_se),
        quantities: quantities.collect(),
        warnings: warning(&found).into_iter().collect(),
        notes: note.into_iter().collect(),
        ..Summary::default()
    };
    let mut outcome = Outcome { summary, ..Outcome::default() };
    tally.report(&mut outcome);
    let Keep::Draws(count) = keep else { return Ok(outcome) };
    let count = count.unwrap_or(found.ess.round().clamp(1.0, DEFAULT_DRAWS) as usize);
    if count.min(found.nonzero as usize) > room_for_draws(whole.labels.len()) {
        outcome.summary.notes.push(format!(
            "the draws are resampled from {} of the samples, to bound the memory",
            grouped(found.sample.len() as u64)
        ));
    }
    let log_weights = whole.log_weights.into_iter().map(f64::from_bits).collect();
    Ok(Outcome {
        chains: vec![Chain::resampled(&found.sample, count, seed)],
        log_weights,
        ..outcome
    })
}

/// A result that is NaN is an error, unless its samples weigh next to nothing. Then this gives a note.
fn tolerate_undefined(
    labels: &[Label],
    undefined: &[(usize, u64)],
    estimates: &mut [Estimate],
    typical_log_weight: f64,
) -> Result<Option<String>, Error> {
    let mut names = Vec::new();
    for (index, (label, estimate)) in labels.iter().zip(estimates).enumerate() {
        let own = undefined.iter().filter(|(quantity, _)| *quantity == index);
        let Some(heaviest) = own.map(|&(_, bits)| f64::from_bits(bits)).reduce(f64::max) else {
            continue;
        };
        if heaviest > typical_log_weight + 2.0 * NEGLIGIBLE.ln() {
            return Err(label.undefined());
        } else if estimate.presence > 1.0 - NEGLIGIBLE {
            estimate.presence = 1.0;
        }
        names.push(quote(&label.name));
    }
    Ok((!names.is_empty()).then(|| {
        format!(
            "samples of next to no weight were left out where they gave no number for {}",
            list(names, 5)
        )
    }))
}

fn warning(found: &weighted::Summary) -> Option<String> {
    let advice = "raise `-n`, or try `--method smc` or `--method nuts`";
    match found.pareto_k {
        _ if found.ess < LEAST_ESS => Some(format!(
            "the effective sample size (ESS) is only {:.0} of {} samples, so neither the estimates \
             nor their errors can be trusted; {advice}",
            found.ess,
            grouped(found.samples)
        )),
        Some(k) if k > pareto_k_threshold(found.nonzero) => Some(format!(
            "a few samples have far more weight than the rest (Pareto k is {k:.2}), so the errors \
             may be much larger than stated; {advice}"
        )),
        _ => None,
    }
}
