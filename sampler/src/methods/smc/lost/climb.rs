//! Climbs a sample kernel's weight, without a gradient, in several cases at once.

use super::Case;
use crate::methods::draws::Progress;
use crate::methods::smc::Halt;
use crate::methods::smc::population::Population;

/// The coordinates that climb. Those outside loops come first.
const MOST_CLIMBING: usize = 24;
/// Half of a case's climbs start from particles, and half from the prior.
const CLIMBS: usize = 4;
const MOST_SWEEPS: usize = 150;

/// The best that the climbs of one case reached.
pub(super) struct Peak {
    pub log_weight: f64,
    /// How far that is above its weight at the particles.
    pub gain: f64,
    /// The log of the case's mass if this peak were as wide as the prior.
    pub log_bound: f64,
}

/// One climb of `log weight - |z|² / 2`, a coordinate at a time (Rosenbrock 1960).
#[derive(Clone)]
struct CoordinateSearch {
    log_weight: f64,
    /// The change in the log prior since the start.
    log_prior: f64,
    steps: Vec<f64>,
    /// For each coordinate, whether a short step has failed since the last large gain.
    is_level: Vec<bool>,
}

impl CoordinateSearch {
    /// Gives whether the step from `old` to `new` is taken.
    fn judge(&mut self, turn: usize, [old, new]: [f64; 2], log_weight: f64) -> bool {
        let prior_gain = 0.5 * (old - new) * (old + new);
        let gain = log_weight - self.log_weight + prior_gain;
        if gain > 0.5 {
            self.is_level.fill(false);
        }
        if gain > 0.0 {
            (self.log_weight, self.log_prior) = (log_weight, self.log_prior + prior_gain);
        } else {
            self.is_level[turn] |= gain > -0.5 || gain.is_nan() || old == new;
        }
        self.steps[turn] *= if gain > 0.0 { 2.0 } else { -0.5 };
        gain > 0.0
    }
}

/// Uses the first particles as the climbs, each in a lane of its own.
pub(super) fn climb(
    population: &mut Population,
    cases: &[Case],
    progress: &Progress,
) -> Result<Vec<Peak>, Halt> {
    let (size, count) = (population.size(), CLIMBS * cases.len());
    let mut climbing = population.proposal.outermost_first();
    climbing.truncate(MOST_CLIMBING);
    for lane in 0..count {
        let case = &cases[lane / CLIMBS];
        for (index, column) in population.columns.iter_mut().enumerate() {
            column[lane] = match (case.pinned(), lane % CLIMBS) {
                (Some((pinned, value)), _) if pinned == index => value,
                (_, turn) if turn < CLIMBS / 2 => column[size - 1 - turn * size / CLIMBS],
                _ => population.stream.normal(),
            };
        }
    }
    population.proposal.columns.clone_from(&population.columns);
    if cases.iter().any(|case| case.forced().is_some()) {
        population.forced = (0..count).map(|lane| cases[lane / CLIMBS].forced()).collect();
    }
    let is_free =
        |lane: usize, column| cases[lane / CLIMBS].pinned().is_none_or(|pin| pin.0 != column);
    let first = population.weigh_proposal(count)?;
    let start = |lane: usize| {
        let free = climbing.iter().filter(|&&column| is_free(lane, column));
        CoordinateSearch {
            log_weight: first[lane],
            log_prior: free.map(|&column| -0.5 * population.columns[column][lane].powi(2)).sum(),
            steps: vec![0.5; climbing.len()],
            is_level: vec![false; climbing.len()],
        }
    };
    let mut climbs = Vec::from_iter((0..count).map(start));
    for _ in 0..MOST_SWEEPS {
        progress.advance(0)?;
        for (turn, &column) in climbing.iter().enumerate() {
            for (lane, climb) in climbs.iter().enumerate() {
                if is_free(lane, column) {
                    population.proposal.columns[column][lane] += climb.steps[turn];
                }
            }
            let log_weights = population.weigh_proposal(count)?;
            let (values, proposed) =
                (&mut population.columns[column], &mut population.proposal.columns[column]);
            for (lane, climb) in climbs.iter_mut().enumerate() {
                if climb.judge(turn, [values[lane], proposed[lane]], log_weights[lane]) {
                    values[lane] = proposed[lane];
                }
                proposed[lane] = values[lane];
            }
        }
        if climbs.iter().all(|climb| !climb.is_level.contains(&false)) {
            break;
        }
    }
    let greatest = |values: &mut dyn Iterator<Item = f64>| values.fold(f64::NEG_INFINITY, f64::max);
    let peak = |((case, climbs), first): ((&Case, &[CoordinateSearch]), &[f64])| {
        let log_weight = greatest(&mut climbs.iter().map(|climb| climb.log_weight));
        let height = greatest(&mut climbs.iter().map(|climb| climb.log_weight + climb.log_prior));
        let gain = log_weight - greatest(&mut first[..CLIMBS / 2].iter().copied());
        Peak { log_weight, gain, log_bound: case.log_prior + height }
    };
    Ok(cases.iter().zip(climbs.chunks(CLIMBS)).zip(first.chunks(CLIMBS)).map(peak).collect())
}
