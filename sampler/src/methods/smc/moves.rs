//! Metropolis moves that leave `prior × weight^temperature` as it is.
//!
//! The particles are in two halves, and each half's proposals are shaped by the other, so that no
//! particle's own position flatters the proposal that it is judged against.

use std::ops::Range;

use hkc_runtime::Stream;
use hkc_runtime::abi::Noise;

use super::Halt;
use super::edges::Crossings;
use super::population::Population;
use crate::Error;
use crate::methods::diagnostics::{dot, mean, variance};
use crate::methods::gaussian::Gaussian;
use crate::methods::tails::FARTHEST;

/// Moving stops when no coordinate is more correlated than this with where it began.
const FORGOTTEN: f64 = 0.4;
const TARGET_ACCEPTANCE: f64 = 0.3;
/// In equilibrium a Metropolis ratio has a mean of at most 1, so it passes this no more often than
/// once in so many moves.
const LEAP: f64 = 1e10;

#[derive(Clone, Copy)]
enum Move {
    /// A Crank–Nicolson step about a fitted normal; at full size, an independent draw from it.
    Fitted,
    /// A step along the difference of two other particles (ter Braak 2006). It fits each mode's own
    /// scale, and at full length it jumps between modes.
    Difference,
    /// Crank–Nicolson steps about the prior in a few coordinates, which suits discrete choices.
    Sparse,
}

const MOVES: [Move; 3] = [Move::Fitted, Move::Difference, Move::Sparse];

/// What has been learnt about each kind of move, which carries over from one temperature to the next.
pub(super) struct Mover {
    sizes: [f64; 3],
    /// The mean squared jump when it was last used, in standard deviations.
    gains: [f64; 3],
    sweeps: usize,
    most_sweeps: usize,
    pub crossings: Crossings,
}

/// Half of the particles, and what the other half says about the target.
struct Half {
    own: Range<usize>,
    other: Range<usize>,
    fit: Gaussian,
}

fn pick(stream: &mut Stream, range: &Range<usize>) -> usize {
    range.start + ((stream.uniform() * range.len() as f64) as usize).min(range.len() - 1)
}

/// It is NaN if either does not vary.
fn correlation(a: &[f64], b: &[f64]) -> f64 {
    let [a, b] = [a, b].map(|values| {
        let mean = mean(values);
        Vec::from_iter(values.iter().map(|value| value - mean))
    });
    dot(&a, &b) / (dot(&a, &a).sqrt() * dot(&b, &b).sqrt())
}

/// The correlation of ranks, since log weights can have very long tails.
fn rank_correlation(a: &[f64], b: &[f64]) -> f64 {
    let mut sorted = a.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    let ranks = |values: &[f64]| {
        Vec::from_iter(values.iter().map(|value| sorted.partition_point(|x| x < value) as f64))
    };
    correlation(&ranks(a), &ranks(b))
}

/// Whether values crowd far closer together than their spread, so that no one size of step suits.
fn is_peaked(values: &[f64]) -> bool {
    let centre = mean(values);
    let distances = Vec::from_iter(values.iter().map(|value| (value - centre).abs()));
    // The ratio is 0.8 for a normal distribution.
    mean(&distances) < 0.55 * variance(values).sqrt()
}

impl Mover {
    pub fn new(most_sweeps: usize) -> Mover {
        Mover {
            sizes: [1.0, 0.5, 0.1],
            gains: [f64::INFINITY; 3],
            sweeps: 0,
            most_sweeps,
            crossings: Crossings::default(),
        }
    }

    /// Moves the particles until they have forgotten where they began, or for the most sweeps.
    /// Gives how correlated their log weights still are with those they began with.
    pub fn mix(
        &mut self,
        population: &mut Population,
        temperature: f64,
        check: &dyn Fn() -> Result<(), Error>,
    ) -> Result<f64, Halt> {
        if population.columns.is_empty() {
            return Ok(0.0);
        }
        let (origin, first_weights) = (population.columns.clone(), population.log_weights.clone());
        let (middle, size) = (population.size() / 2, population.size());
        let halves = [(0..middle, middle..size), (middle..size, 0..middle)]
            .map(|(own, other)| Half { fit: Gaussian::fit(&origin, other.clone()), own, other });
        let memory = |population: &Population| match variance(&first_weights) * temperature.powi(2)
        {
            spread if spread < 1e-3 => 0.0,
            _ => rank_correlation(&first_weights, &population.log_weights),
        };
        let peaked = Vec::from_iter((0..origin.len()).filter(|&column| is_peaked(&origin[column])));
        for sweep in 0..self.most_sweeps {
            check()?;
            // Two sweeps in three are of the kind that goes farthest, and the rest take turns.
            let best =
                (0..MOVES.len()).rev().max_by(|&a, &b| self.gains[a].total_cmp(&self.gains[b]));
            let kind =
                best.filter(|_| self.sweeps % 3 != 2).unwrap_or(self.sweeps / 3 % MOVES.len());
            self.sweeps += 1;
            self.sweep(kind, population, &origin, &halves, temperature)?;
            if !peaked.is_empty() {
                let log_ratios = propose_stretch(population, &halves, &origin, &peaked);
                self.settle(population, &log_ratios, temperature)?;
            }
            let remembers =
                |(then, now): (&Vec<f64>, &Vec<f64>)| correlation(then, now) > FORGOTTEN;
            if sweep > 0
                && !origin.iter().zip(&population.columns).any(remembers)
                && memory(population) < FORGOTTEN
            {
                break;
            }
        }
        Ok(memory(population))
    }

    /// At temperature 1, offers each particle one coordinate from anywhere in its range, to reach modes
    /// that the prior makes rare. Gives whether that showed the particles to be out of equilibrium.
    pub fn propose_anywhere(&mut self, population: &mut Population) -> Result<bool, Halt> {
        if population.columns.is_empty() || population.has_random_cost() {
            return Ok(false);
        }
        population.proposal.columns.clone_from(&population.columns);
        let mut log_ratios = vec![0.0; population.size()];
        for (particle, ratio) in log_ratios.iter_mut().enumerate() {
            let column = pick(&mut population.stream, &(0..population.columns.len()));
            let value = &mut population.proposal.columns[column][particle];
            // From farther out there would be no way back.
            if value.abs() < FARTHEST {
                let new = FARTHEST * (2.0 * population.stream.uniform() - 1.0);
                (*value, *ratio) = (new, 0.5 * (*value - new) * (*value + new));
            }
        }
        Ok(self.settle(population, &log_ratios, 1.0)? > LEAP.ln())
    }

    /// Moves the particles that [`Mover::accept`] picks, and gives the greatest log ratio.
    fn settle(
        &mut self,
        population: &mut Population,
        log_ratios: &[f64],
        temperature: f64,
    ) -> Result<f64, Halt> {
        let (accepted, greatest) = self.accept(population, log_ratios, temperature)?;
        for (column, proposed) in population.columns.iter_mut().zip(&population.proposal.columns) {
            accepted.iter().for_each(|&particle| column[particle] = proposed[particle]);
        }
        Ok(greatest)
    }

    /// Gives the particles whose proposals are accepted, which get their new weights, and the log of
    /// the greatest Metropolis ratio. `log_ratios` has all of each ratio but the weights.
    fn accept(
        &mut self,
        population: &mut Population,
        log_ratios: &[f64],
        temperature: f64,
    ) -> Result<(Vec<usize>, f64), Halt> {
        let mut allowances = vec![0.0; population.size()];
        population.stream.fill(Noise::Exponential, &mut allowances, &[]);
        let proposed = population.weigh_proposal(population.size())?;
        for failure in population.failures.iter().filter(|_| temperature == 1.0) {
            let particle = failure.lane;
            let needed =
                population.log_weights[particle] - log_ratios[particle] - allowances[particle];
            if proposed[particle] > needed {
                return Err(population.error(failure));
            }
            self.crossings.add(population, *failure, needed);
        }
        let (mut accepted, mut greatest) = (Vec::new(), f64::NEG_INFINITY);
        for (particle, new) in proposed.into_iter().enumerate() {
            let old = &mut population.log_weights[particle];
            let log_ratio = temperature * (new - *old) + log_ratios[particle];
            if log_ratio + allowances[particle] > 0.0 {
                (*old, greatest) = (new, greatest.max(log_ratio));
                accepted.push(particle);
            }
        }
        Ok((accepted, greatest))
    }

    fn sweep(
        &mut self,
        kind: usize,
        population: &mut Population,
        origin: &[Vec<f64>],
        halves: &[Half; 2],
        temperature: f64,
    ) -> Result<(), Halt> {
        population.proposal.columns.clone_from(&population.columns);
        // The log of the ratio of the priors, and of the proposal's densities back and forth.
        let mut log_ratios = vec![0.0; population.size()];
        for half in halves {
            match MOVES[kind] {
                Move::Fitted => propose_fitted(population, half, self.sizes[kind], &mut log_ratios),
                Move::Difference => propose_difference(population, half, origin, self.sizes[kind]),
                Move::Sparse => propose_sparse(population, half, self.sizes[kind]),
            }
        }
        if !matches!(MOVES[kind], Move::Sparse) {
            for (column, proposed) in population.columns.iter().zip(&population.proposal.columns) {
                for ((ratio, old), new) in log_ratios.iter_mut().zip(column).zip(proposed) {
                    *ratio += 0.5 * (old - new) * (old + new);
                }
            }
        }

        let (accepted, _) = self.accept(population, &log_ratios, temperature)?;
        let mut gain = 0.0;
        let pairs = population.columns.iter_mut().zip(&population.proposal.columns);
        for ((column, proposed), deviation) in pairs.zip(&halves[0].fit.deviations) {
            let mut squares = 0.0;
            for &particle in &accepted {
                squares += (proposed[particle] - column[particle]).powi(2);
                column[particle] = proposed[particle];
            }
            gain += squares / (deviation * deviation);
        }
        self.gains[kind] = gain;
        let acceptance = accepted.len() as f64 / population.size() as f64;
        let least =
            if matches!(MOVES[kind], Move::Sparse) { 1.0 / origin.len() as f64 } else { 1e-4 };
        self.sizes[kind] =
            (self.sizes[kind] * (3.0 * (acceptance - TARGET_ACCEPTANCE)).exp()).clamp(least, 1.0);
        Ok(())
    }
}

fn propose_fitted(population: &mut Population, half: &Half, size: f64, log_ratios: &mut [f64]) {
    let mut white = half.fit.whiten(&population.columns, half.own.clone());
    let (kept, mut noise) = ((1.0 - size * size).sqrt(), vec![0.0; population.size()]);
    for column in &mut white {
        population.stream.fill(Noise::Normal, &mut noise[..column.len()], &[]);
        for ((value, noise), ratio) in
            column.iter_mut().zip(&noise).zip(&mut log_ratios[half.own.clone()])
        {
            let new = kept * *value + size * noise;
            *ratio += 0.5 * (new - *value) * (new + *value);
            *value = new;
        }
    }
    half.fit.colour(&white, &mut population.proposal.columns, half.own.clone());
}

fn propose_difference(population: &mut Population, half: &Half, origin: &[Vec<f64>], size: f64) {
    let stream = &mut population.stream;
    let mut choose = |_| {
        let length =
            if stream.uniform() < 0.2 { 1.0 } else { size * (stream.normal() * 0.7).exp() };
        (pick(stream, &half.other), pick(stream, &half.other), length)
    };
    let steps: Vec<_> = half.own.clone().map(&mut choose).collect();
    for (proposed, guide) in population.proposal.columns.iter_mut().zip(origin) {
        for (value, &(from, to, length)) in proposed[half.own.clone()].iter_mut().zip(&steps) {
            *value += length * (guide[to] - guide[from]);
        }
    }
}

/// Multiplies a particle's distance from another, in one of the `peaked` coordinates, by a factor of
/// any size (after Goodman and Weare 2010). Gives the log ratios of the priors, with the Jacobian.
fn propose_stretch(
    population: &mut Population,
    halves: &[Half; 2],
    origin: &[Vec<f64>],
    peaked: &[usize],
) -> Vec<f64> {
    population.proposal.columns.clone_from(&population.columns);
    let (mut log_ratios, stream) = (vec![0.0; population.size()], &mut population.stream);
    for half in halves {
        for particle in half.own.clone() {
            let column = peaked[pick(stream, &(0..peaked.len()))];
            let (pivot, log_factor) =
                (origin[column][pick(stream, &half.other)], 3.0 * stream.normal());
            let value = &mut population.proposal.columns[column][particle];
            let new = pivot + log_factor.exp() * (*value - pivot);
            (*value, log_ratios[particle]) =
                (new, log_factor + 0.5 * (*value - new) * (*value + new));
        }
    }
    log_ratios
}

/// `share` of the coordinates move, each afresh from the prior or by a step of a random scale.
fn propose_sparse(population: &mut Population, half: &Half, share: f64) {
    let (stream, deviations) = (&mut population.stream, &half.fit.deviations);
    let count = (share * deviations.len() as f64).round().max(1.0) as usize;
    for particle in half.own.clone() {
        for _ in 0..count {
            let column = pick(stream, &(0..deviations.len()));
            let size = (deviations[column] * (2.0 * stream.normal()).exp()).min(1.0);
            let value = &mut population.proposal.columns[column][particle];
            *value = (1.0 - size * size).sqrt() * *value + size * stream.normal();
        }
    }
}
