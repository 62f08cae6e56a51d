//! Importance sampling on many threads, in memory that does not grow with the number of samples.
//!
//! Samples come in blocks, and blocks in chunks whose size depends on the [`Plan`] alone. A thread
//! folds one chunk at a time, and [`Partial`] adds the chunks up in a fixed order.

mod failures;
mod fold;
mod moments;
mod pareto;
mod partial;
mod reservoir;
mod sample;
mod worker;

use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

pub use failures::{FailedSample, Failures};
pub use moments::Estimate;
pub use pareto::{pareto_k, pareto_k_threshold};
pub use partial::{Partial, Summary};
pub use sample::{WeightedSample, systematic_resample};
use worker::{Shared, Worker};

use crate::interface::Kernel;
use crate::{Block, Inputs, Machine};

/// The value of a quantity that a sample does not have. Any NaN will do.
pub const ABSENT: f64 = f64::NAN;
/// The most samples that are kept for quantiles and draws, unless the plan asks for more.
const MOST_KEPT: usize = 100_000;
/// With many quantities, fewer samples are kept: as many as fill this many words, down to 1,000.
const KEPT_WORDS: usize = 1_300_000;

/// Turns results into the numbers that are summarised.
pub trait Quantities: Sync {
    fn count(&self) -> usize;
    /// Sets `values[quantity * block.lanes() + lane]` for each lane whose weight is not zero. There
    /// is at least one such lane.
    fn read(&self, block: &Block, values: &mut [f64]);
    /// Each quantity's row, if all are rows of doubles as they stand. Then `read` is spared, except
    /// for a block in which a sample with weight has a NaN.
    fn plain_rows(&self) -> Option<&[usize]> {
        None
    }
}

/// All that decides a run's numbers, besides the model and its inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    pub seed: u64,
    pub samples: u64,
    /// From [`Machine::choose_lanes`].
    pub lanes: usize,
    /// Room is made for at least this many samples in [`Summary::sample`].
    pub keep: usize,
}

impl Plan {
    fn blocks(&self) -> u64 {
        self.samples.div_ceil(self.lanes as u64)
    }

    /// Short runs have short chunks, so that they too spread over the threads.
    fn blocks_in_chunk(&self) -> u64 {
        (self.blocks() / 128).clamp(1, 1024)
    }

    fn kept_rows(&self, quantities: usize) -> usize {
        (KEPT_WORDS / (sample::HEADER + quantities)).clamp(1000, MOST_KEPT).max(self.keep)
    }
}

/// How a run is carried out, which never changes its numbers.
pub struct Control<'a> {
    pub threads: usize,
    /// Once this is set, the run ends with what it has.
    pub cancel: &'a AtomicBool,
    /// Called from any thread with the number of samples drawn so far.
    pub progress: &'a (dyn Fn(u64) + Sync),
}

/// Runs share `shard.0`, from 0, of `shard.1`. An error is the fault of the earliest block that
/// stopped. Samples that fail on their own are left to the caller, in [`Partial::failures`].
pub fn run(
    kernel: &Kernel,
    inputs: &Arc<Inputs>,
    quantities: &dyn Quantities,
    plan: &Plan,
    shard: (u64, u64),
    control: &Control,
) -> Result<Partial, String> {
    let chunks = plan.blocks().div_ceil(plan.blocks_in_chunk());
    let boundary =
        |share: u64| (u128::from(chunks) * u128::from(share) / u128::from(shard.1)) as u64;
    let (first, end) = (boundary(shard.0), boundary(shard.0 + 1));
    let mut machine = Machine::new(kernel, inputs)?;
    let floor = priority_floor(&mut machine, plan, plan.kept_rows(quantities.count()));
    let shared = Shared {
        plan,
        quantities,
        control,
        next_chunk: AtomicU64::new(first),
        end_chunk: AtomicU64::new(end),
        drawn: AtomicU64::new(0),
        partial: Mutex::new(Partial::new(plan, quantities.count(), floor)),
    };
    let faults = std::thread::scope(|scope| {
        // A helper that cannot start, for want of memory, leaves its share to the others.
        let help = || Worker::new(Machine::new(kernel, inputs).ok()?, &shared).work();
        let helpers: Vec<_> = (1..(control.threads as u64).min(end - first))
            .map_while(|_| std::thread::Builder::new().spawn_scoped(scope, help).ok())
            .collect();
        let mut faults = vec![Worker::new(machine, &shared).work()];
        for helper in helpers {
            faults.push(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        faults
    });
    if let Some((_, message)) = faults.into_iter().flatten().min() {
        return Err(message);
    }
    let mut partial = shared.partial.into_inner().unwrap_or_else(PoisonError::into_inner);
    partial.sample.prune();
    partial.tail.prune();
    Ok(partial)
}

/// A log priority under which a long run need not keep samples even for a while.
///
/// About `total weight / threshold` samples lie above a threshold. The total is guessed from the
/// lightest of a few blocks; a guess that is too high would only make the kept sample smaller.
fn priority_floor(machine: &mut Machine, plan: &Plan, kept_rows: usize) -> f64 {
    // The cap leaves enough for a very long run that is cancelled early.
    let thinning = plan.samples.min(1 << 27) as f64 / kept_rows as f64;
    if thinning < 4.0 {
        return f64::NEG_INFINITY;
    }
    let log_mean_weight = |block| {
        let Ok(block) = machine.attempt(plan.seed, block, plan.lanes) else {
            return f64::NEG_INFINITY;
        };
        let total = block
            .log_weights()
            .iter()
            .fold(f64::NEG_INFINITY, |sum, &term| crate::math::log_add_exp(sum, term));
        total - (plan.lanes as f64).ln()
    };
    // Rounded down, so that shards on different CPUs agree on it.
    ((0..8).map(log_mean_weight).fold(f64::MAX, f64::min) * 16.0).floor() / 16.0 + thinning.ln()
}
