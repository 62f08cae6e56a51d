//! Weighs the far tails of the prior, which a run of importance sampling never reaches.
//!
//! Each sample has one of its standard normal coordinates moved out into a tail. This needs no
//! gradient, so it also finds a discrete choice that is rare in the prior and likely given the data.

use std::f64::consts::TAU;

use hkc_runtime::abi::Noise;
use hkc_runtime::interface::Role;
use hkc_runtime::{Coordinates, Machine, Stream, derive_seed};

use super::Problem;
use crate::Error;

/// Fewer than one in 100,000 samples from the prior has a given coordinate past this.
const NEAREST: f64 = 4.5;
/// Just past this, a uniform draw rounds to 1.
pub(super) const FARTHEST: f64 = 8.0;
/// Normal draws do not round, and past this their density underflows.
const FARTHEST_NORMAL: f64 = 38.0;
const SAMPLES: usize = 4096;
/// With more draws, each would get too few of those.
const MOST_DRAWS: usize = 512;

/// The greatest share of the evidence that was found in the tails of any one draw.
pub(super) fn share_of_evidence(problem: &Problem, log_evidence: f64) -> Result<f64, Error> {
    let mut machine = Machine::new(&problem.kernel(Role::Sample)?, problem.inputs)?;
    let (lanes, seed) = (machine.choose_lanes(problem.seed), derive_seed(problem.seed, 200));
    let mut coordinates = Coordinates::new(lanes);
    if machine.has_random_cost() || machine.replay(&mut coordinates, 0, lanes, seed, 0).is_err() {
        return Ok(0.0);
    }
    let mut stream = Stream::new(machine.instruction_set(), derive_seed(seed, 0), 0);
    let mut shares = vec![0.0; coordinates.columns.len()];
    let samples_each = SAMPLES as f64 / shares.len() as f64;
    for block in 0..SAMPLES / lanes {
        if !(1..=MOST_DRAWS).contains(&shares.len())
            || machine.has_random_cost()
            || problem.monitor.is_cancelled()
        {
            break;
        }
        coordinates.columns.iter_mut().for_each(|column| stream.fill(Noise::Normal, column, &[]));
        // The distances are even in their logs. Each is given with the log of its importance weight.
        let moved = |lane: usize| {
            let column = (block * lanes + lane) % shares.len();
            let is_bounded = matches!(coordinates.noises()[column], Noise::Uniform | Noise::Cauchy);
            let span = (if is_bounded { FARTHEST } else { FARTHEST_NORMAL } / NEAREST).ln();
            let place = 2.0 * stream.uniform() - 1.0;
            let distance = NEAREST * (span * place.abs()).exp();
            coordinates.columns[column][lane] = distance.copysign(place);
            (column, (2.0 * span * distance / TAU.sqrt()).ln() - 0.5 * distance * distance)
        };
        let moved: Vec<_> = (0..lanes).map(moved).collect();
        let Ok(found) = machine.replay(&mut coordinates, 0, lanes, seed, 1 + block as u64) else {
            break;
        };
        for ((column, log_ratio), log_weight) in moved.into_iter().zip(found.log_weights()) {
            let share = (log_weight - log_evidence + log_ratio).min(700.0).exp();
            shares[column] += share / samples_each;
        }
    }
    Ok(shares.into_iter().fold(0.0, f64::max))
}
