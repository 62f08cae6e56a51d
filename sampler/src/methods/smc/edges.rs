//! Finds out whether the posterior reaches up to values at which the model fails.
//!
//! A proposal that fails may have no weight to be judged by. It borrows that of the last valid point
//! on the way to it, which bisection finds. If it would then have been accepted, its error counts.

use hkc_runtime::Failure;
use hkc_runtime::abi::MAX_LANES;

use super::Halt;
use super::population::Population;

/// Enough to show whether the weight vanishes at the edge, as a power of the distance would.
const BISECTIONS: usize = 44;

/// A move from a valid point to one that fails.
struct Crossing {
    valid: Vec<f64>,
    failing: Vec<f64>,
    log_weight: f64,
    /// The log weight above which the proposal would have been accepted.
    needed: f64,
    failure: Failure,
}

/// Some of the proposals at temperature 1 that failed and were rejected.
#[derive(Default)]
pub(super) struct Crossings(Vec<Crossing>);

impl Crossings {
    pub fn add(&mut self, population: &Population, failure: Failure, needed: f64) {
        let point = |columns: &[Vec<f64>]| columns.iter().map(|all| all[failure.lane]).collect();
        if self.0.len() < MAX_LANES {
            self.0.push(Crossing {
                valid: point(&population.columns),
                failing: point(&population.proposal.columns),
                log_weight: population.log_weights[failure.lane],
                needed,
                failure,
            });
        }
    }

    /// Fails with the model's error if one of them counts, and otherwise forgets them.
    pub fn judge(&mut self, population: &mut Population) -> Result<(), Halt> {
        let mut crossings = std::mem::take(&mut self.0);
        if crossings.is_empty() {
            return Ok(());
        }
        population.proposal.columns.clone_from(&population.columns);
        for _ in 0..BISECTIONS {
            for (slot, Crossing { valid, failing, .. }) in crossings.iter().enumerate() {
                let ends = valid.iter().zip(failing);
                for (column, (valid, failing)) in population.proposal.columns.iter_mut().zip(ends) {
                    column[slot] = valid.midpoint(*failing);
                }
            }
            let log_weights = population.weigh_proposal(crossings.len())?;
            let mut failures = population.failures.iter().peekable();
            for (slot, crossing) in crossings.iter_mut().enumerate() {
                let end = if failures.next_if(|failure| failure.lane == slot).is_some() {
                    &mut crossing.failing
                } else {
                    crossing.log_weight = log_weights[slot];
                    &mut crossing.valid
                };
                end.iter_mut()
                    .zip(&population.proposal.columns)
                    .for_each(|(z, all)| *z = all[slot]);
            }
        }
        let counts = crossings.iter().find(|crossing| crossing.log_weight > crossing.needed);
        counts.map_or(Ok(()), |crossing| Err(population.error(&crossing.failure)))
    }
}
