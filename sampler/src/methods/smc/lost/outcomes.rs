//! Finds the outcomes of discrete draws. Each is a range of the draw's coordinate over which the
//! weight is constant.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use hkc_runtime::abi::{MAX_LANES, Math, Noise};

use super::{Case, Condition, LOST};
use crate::methods::smc::Halt;
use crate::methods::smc::population::Population;
use crate::methods::tails::FARTHEST;

/// The choices that are looked at. Those outside loops come first.
const MOST_CHOICES: usize = 12;
const MOST_OUTCOMES: usize = 16;
/// The values of a coordinate at which outcomes are looked for, and the halvings that find their ends.
const GRID: usize = 64;
const HALVINGS: usize = 8;

fn log_normal_mass(Range { start, end }: Range<f64>) -> f64 {
    let tail = |z: f64| 0.5 * Math::Erfc.eval(&[(start + end).signum() * z * FRAC_1_SQRT_2]);
    (tail(start) - tail(end)).abs().ln()
}

/// The log weights of the first particle with each of these changes to one of its coordinates.
fn weigh_changes(population: &mut Population, changes: &[(usize, f64)]) -> Result<Vec<f64>, Halt> {
    let mut log_weights = Vec::new();
    for changes in changes.chunks(MAX_LANES) {
        for (proposed, column) in population.proposal.columns.iter_mut().zip(&population.columns) {
            proposed[..MAX_LANES].fill(column[0]);
        }
        for (lane, &(column, value)) in changes.iter().enumerate() {
            population.proposal.columns[column][lane] = value;
        }
        log_weights.extend(&population.weigh_proposal(changes.len())?[..changes.len()]);
    }
    Ok(log_weights)
}

/// Weights that differ by no more than their rounding are equal.
fn is_same(a: f64, b: f64) -> bool {
    a == b || (a - b).abs() < 1e-12 * a.abs().min(b.abs())
}

/// The columns of draws that are discrete, as far as the weight can tell.
fn choices(population: &mut Population) -> Result<Vec<usize>, Halt> {
    let noises = population.proposal.noises();
    let mut columns = population.proposal.outermost_first();
    columns.retain(|&at| matches!(noises[at], Noise::Uniform | Noise::Poisson | Noise::Binomial));
    columns.truncate(MAX_LANES / 8);
    let nudges =
        |&column: &usize| [0.0, 1e-4].map(|by| (column, population.columns[column][0] + by));
    let nudges = Vec::from_iter(columns.iter().flat_map(nudges));
    let log_weights = weigh_changes(population, &nudges)?;
    let flat = columns.into_iter().zip(log_weights.chunks(2)).filter(|(_, w)| is_same(w[0], w[1]));
    Ok(flat.map(|(column, _)| column).take(MOST_CHOICES).collect())
}

/// The outcomes of one choice. They are told apart by their weights, so a draw has one outcome if no
/// weight depends on it.
fn outcomes(population: &mut Population, column: usize) -> Result<Vec<Case>, Halt> {
    let step = 2.0 * FARTHEST / (GRID - 1) as f64;
    let grid = Vec::from_iter((0..GRID).map(|at| (column, at as f64 * step - FARTHEST)));
    // An outcome may make draws of its own, which get their columns the first time.
    let columns = population.columns.len();
    let mut log_weights = weigh_changes(population, &grid)?;
    if population.columns.len() > columns {
        log_weights = weigh_changes(population, &grid)?;
    }
    let points = Vec::from_iter(grid.iter().map(|&(_, value)| value).zip(log_weights));
    // Each end of each outcome: its log weight, a value inside it, and the step to one outside.
    let mut ends = Vec::new();
    for run in points.chunk_by(|a, b| is_same(a.1, b.1)) {
        ends.extend([(run[0].1, run[0].0, -step), (run[0].1, run[run.len() - 1].0, step)]);
    }
    if ends.len() == 2 {
        return Ok(Vec::new());
    }
    for _ in 0..HALVINGS {
        ends.iter_mut().for_each(|(_, _, step)| *step /= 2.0);
        let middles = Vec::from_iter(ends.iter().map(|(_, inside, step)| (column, inside + step)));
        for (end, found) in ends.iter_mut().zip(weigh_changes(population, &middles)?) {
            end.1 += if is_same(end.0, found) { end.2 } else { 0.0 };
        }
    }
    let outcome = |ends: &[(f64, f64, f64)]| {
        let values = ends[0].1..ends[1].1;
        let count = population.columns[column].iter().filter(|&z| values.contains(z)).count();
        let share = count as f64 / population.size() as f64;
        let condition = Condition::Outcome { column, value: values.start.midpoint(values.end) };
        Case { condition, log_prior: log_normal_mass(values), share }
    };
    Ok(ends.chunks(2).map(outcome).filter(|outcome| outcome.log_prior.is_finite()).collect())
}

/// Choices take turns, each giving its likeliest outcomes first.
pub(super) fn lost_outcomes(population: &mut Population) -> Result<Vec<Case>, Halt> {
    let mut ranked = Vec::new();
    for column in choices(population)? {
        let mut lost = outcomes(population, column)?;
        lost.retain(|outcome| outcome.share < LOST);
        lost.sort_by(|a, b| b.log_prior.total_cmp(&a.log_prior));
        ranked.extend(lost.into_iter().enumerate());
    }
    ranked.sort_by_key(|(rank, _)| *rank);
    Ok(ranked.into_iter().map(|(_, outcome)| outcome).take(MOST_OUTCOMES).collect())
}
