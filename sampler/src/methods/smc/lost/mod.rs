//! Weighs the cases of discrete choices that the particles have lost, or never had.
//!
//! A case is one outcome of a discrete draw or, if that was summed out, one component of a mixture.
//! It may fit the data only once other parameters have moved too. Tempering then loses it early, and
//! no move of one coordinate brings it back. So each case that few particles have is imposed while
//! the other coordinates climb, and one that gains enough gets a small run of SMC to itself.

mod climb;
mod outcomes;

use hkc_runtime::abi::MAX_LANES;

use super::population::Population;
use super::tempering::log_evidence;
use super::{Halt, Plan};
use crate::methods::draws::Progress;
use crate::methods::mixtures::{Component, hidden_components};

/// A case is lost if it has under this share of the particles.
const LOST: f64 = 0.02;
/// A case that gains less than this by climbing, in logs, is within reach of ordinary moves.
const GAIN: f64 = 3.0;
const MOST_WEIGHED: usize = 2;

/// What a method has found, and what it could have.
pub(super) struct Found {
    pub log_evidence: f64,
    /// The least share of the evidence whose absence cannot be put down to chance.
    pub resolution: f64,
    /// Only samples above this log weight can have been missed.
    pub log_weight_reached: f64,
}

#[derive(Clone, Copy)]
enum Condition {
    /// A value of a coordinate that gives a discrete draw this outcome.
    Outcome {
        column: usize,
        value: f64,
    },
    Component(Component),
}

struct Case {
    condition: Condition,
    /// The log of its chance under the prior, unless that is a part of the weight.
    log_prior: f64,
    /// Its share of the particles.
    share: f64,
}

impl Case {
    fn pinned(&self) -> Option<(usize, f64)> {
        let Condition::Outcome { column, value } = self.condition else { return None };
        Some((column, value))
    }

    fn forced(&self) -> Option<Component> {
        let Condition::Component(component) = self.condition else { return None };
        Some(component)
    }
}

/// The log of the mass of a case that the particles, which follow the posterior, have missed.
pub(super) fn missed_log_mass(
    mut population: Population,
    found: &Found,
    plan: &Plan,
    progress: &Progress,
) -> Result<Option<f64>, Halt> {
    if population.has_random_cost() {
        return Ok(None);
    }
    let mut cases = outcomes::lost_outcomes(&mut population)?;
    population.thin(MAX_LANES);
    cases.extend(lost_components(&mut population)?);
    if cases.is_empty() {
        return Ok(None);
    }
    let least = |case: &Case| found.log_evidence + (found.resolution + 3.0 * case.share).ln();
    let peaks = climb::climb(&mut population, &cases, progress)?;
    let mut promising = Vec::from_iter(peaks.into_iter().zip(cases));
    promising.retain(|(peak, case)| {
        peak.gain > GAIN
            && peak.log_weight > found.log_weight_reached
            && peak.log_bound > least(case)
    });
    promising.sort_by(|a, b| b.0.log_bound.total_cmp(&a.0.log_bound));
    for (_, case) in promising.iter().take(MOST_WEIGHED) {
        population.pinned = case.pinned();
        population.forced =
            case.forced().map_or(Vec::new(), |forced| vec![Some(forced); MAX_LANES]);
        // A failure in this case says nothing of whether the case has mass.
        let Ok(given) = log_evidence(&mut population, plan, progress) else { continue };
        let unreached =
            population.log_weights.iter().filter(|&&weight| weight > found.log_weight_reached);
        let log_mass = case.log_prior + given + (unreached.count() as f64 / MAX_LANES as f64).ln();
        if log_mass > least(case) {
            return Ok(Some(log_mass));
        }
    }
    Ok(None)
}

fn lost_components(population: &mut Population) -> Result<Vec<Case>, Halt> {
    let Some(first) = population.mixtures(1)?.into_iter().next() else { return Ok(Vec::new()) };
    let hidden = hidden_components(&first);
    if hidden.is_empty() {
        return Ok(Vec::new());
    }
    let all = population.mixtures(MAX_LANES)?;
    let case = |component: Component| {
        let shares = all.iter().map(|mixtures| component.log_share(mixtures).exp());
        let share = shares.sum::<f64>() / MAX_LANES as f64;
        Case { condition: Condition::Component(component), log_prior: 0.0, share }
    };
    Ok(hidden.into_iter().map(case).filter(|case| case.share < LOST).collect())
}
