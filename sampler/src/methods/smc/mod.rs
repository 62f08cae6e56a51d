//! Sequential Monte Carlo: particles are carried from the prior to the posterior by raising their
//! weights to a growing power, the temperature, with resampling and moves at each step.
//!
//! It needs only the sample kernel, so it serves any model. Several runs are made independently,
//! and their scatter gives the standard errors.

mod gaussian;
mod moves;
mod population;
mod report;

use hkc_runtime::abi::{LANE_STEP, MAX_LANES};
use hkc_runtime::interface::{Kernel, Role};
use hkc_runtime::weighted::systematic_resample;
use hkc_runtime::{Coordinates, Machine, derive_seed};
use serde::{Deserialize, Serialize};

use self::moves::Mover;
use self::population::Population;
pub(super) use self::report::finish;
use super::diagnostics::dot;
use super::draws::{Format, Progress, Results, in_parallel, own_tasks, room_for};
use super::{Problem, nuts};
use crate::Error;

const RUNS: u64 = 8;
pub(super) const DEFAULT_SAMPLES: u64 = 100_000;
/// Each particle gives about this many draws, with moves between them.
const DRAWS_EACH: u64 = 8;
/// A run's particles have at most this many coordinates in all, unless that is under 512 particles.
const MOST_COORDINATES: usize = 1 << 19;
/// Each step in temperature keeps this share of the effective sample size.
const KEPT_SHARE: f64 = 0.6;
const MOST_STAGES: u32 = 2000;
/// Particles whose log weights are still this correlated after their moves have not mixed.
const STUCK: f64 = 0.7;
/// A run's share of the progress bar.
const TICKS: u64 = 100;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Part {
    format: Format,
    runs: Vec<Run>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Run {
    /// The bits of two doubles: the log evidence, and its variance had the particles been independent.
    log_evidence: u64,
    least_variance: u64,
    results: Results,
    /// The samples drawn from the prior, and those of them that had a weight.
    tried: u64,
    found: u64,
    stages: u32,
    stuck_stages: u32,
}

/// The sizes of each run.
struct Plan {
    lanes: usize,
    particles: usize,
    draws: usize,
    most_sweeps: usize,
    data_words: usize,
}

pub(super) fn sample(problem: &Problem) -> Result<Part, Error> {
    let kernel = problem.kernel(Role::Sample)?;
    let plan = Plan::new(problem, &kernel)?;
    let own = Vec::from_iter(own_tasks(problem, RUNS));
    let progress = Progress::begin(problem, "tempering", own.len() as u64 * TICKS);
    let runs = in_parallel(&own, problem.threads, |&index| {
        let machine = Machine::new(&kernel, problem.inputs)?;
        let seed = derive_seed(problem.seed, 100 + index);
        temper(Population::new(machine, plan.particles, plan.lanes, seed), &plan, &progress)
    });
    // An interrupted run goes on with the runs that were finished.
    let runs = runs.into_iter().filter(|run| run.is_ok() || !problem.monitor.is_cancelled());
    Ok(Part {
        format: Format::new(problem, kernel.layout.ragged),
        runs: runs.collect::<Result<_, _>>()?,
    })
}

impl Plan {
    fn new(problem: &Problem, kernel: &Kernel) -> Result<Plan, Error> {
        let mut machine = Machine::new(kernel, problem.inputs)?;
        let (lanes, mut probe) = (machine.choose_lanes(problem.seed), Coordinates::new(LANE_STEP));
        let words = machine.replay(&mut probe, 0, LANE_STEP, problem.seed, 0)?.rows();
        let (samples, dimension) =
            (problem.samples.unwrap_or(DEFAULT_SAMPLES), probe.columns.len());
        let most = (MOST_COORDINATES / dimension.max(8)).max(2 * MAX_LANES);
        let particles =
            ((samples / RUNS / DRAWS_EACH) as usize).clamp(MAX_LANES, most) / MAX_LANES * MAX_LANES;
        let draws = samples.min(room_for(words)).div_ceil(RUNS) as usize;
        Ok(Plan {
            lanes,
            particles,
            draws,
            most_sweeps: (30 + 3 * dimension).min(150),
            data_words: problem.inputs.words(),
        })
    }
}

fn temper(mut population: Population, plan: &Plan, progress: &Progress) -> Result<Run, Error> {
    let check = || progress.advance(0);
    let (found, tried) = population.draw(plan.data_words, &check)?;
    let mut run = Run { found: found as u64, tried: tried as u64, ..Run::default() };
    let mut log_evidence = (found as f64 / tried as f64).ln();
    let mut least_variance = 1.0 / found.max(1) as f64 - 1.0 / tried as f64;
    let (mut mover, mut temperature, mut ticks) = (Mover::new(plan.most_sweeps), 0.0, 0);
    while found > 0 && run.results.len() < plan.draws {
        if temperature < 1.0 {
            let step = next_step(&population.log_weights, 1.0 - temperature);
            let (weights, log_unit) = powers(&population.log_weights, step);
            let (total, count) = (weights.iter().sum::<f64>(), weights.len() as f64);
            log_evidence += log_unit + (total / count).ln();
            least_variance += (dot(&weights, &weights) / (total * total) - 1.0 / count).max(0.0);
            let offset = population.stream.uniform();
            population.select(&systematic_resample(&weights, weights.len(), offset));
            temperature = if step == 1.0 - temperature { 1.0 } else { temperature + step };
        }
        run.stuck_stages += u32::from(mover.mix(&mut population, temperature, &check)? > STUCK);
        run.stages += 1;
        if population.has_run_away() {
            return Err(nuts::improper());
        } else if temperature == 1.0 {
            population
                .collect((plan.draws - run.results.len()).min(plan.particles), &mut run.results)?;
        } else if run.stages == MOST_STAGES {
            return Err(Error::new(format!(
                "SMC did not reach the posterior in {MOST_STAGES} steps: the data is too far from \
                 the prior, or the posterior is improper; try `--method nuts`"
            )));
        }
        // The temperature grows roughly geometrically.
        let share =
            0.7 * temperature.powf(0.2) + 0.3 * run.results.len() as f64 / plan.draws as f64;
        let reached = (share * TICKS as f64) as u64;
        progress.advance(reached.saturating_sub(std::mem::replace(&mut ticks, reached)))?;
    }
    Ok(Run {
        log_evidence: log_evidence.to_bits(),
        least_variance: least_variance.to_bits(),
        ..run
    })
}

/// Each weight to the power `step`, in a unit whose log is also given.
fn powers(log_weights: &[f64], step: f64) -> (Vec<f64>, f64) {
    let highest = log_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    (
        log_weights.iter().map(|log_weight| (step * (log_weight - highest)).exp()).collect(),
        step * highest,
    )
}

/// The longest step in temperature, up to `most`, that keeps enough of the effective sample size.
fn next_step(log_weights: &[f64], most: f64) -> f64 {
    let keeps_enough = |step| {
        let (weights, _) = powers(log_weights, step);
        let squares: f64 = weights.iter().map(|weight| weight * weight).sum();
        weights.iter().sum::<f64>().powi(2) >= KEPT_SHARE * squares * weights.len() as f64
    };
    if keeps_enough(most) {
        return most;
    }
    let (mut short, mut long) = (f64::MIN_POSITIVE.ln(), most.ln());
    for _ in 0..14 {
        let middle = short.midpoint(long);
        *(if keeps_enough(middle.exp()) { &mut short } else { &mut long }) = middle;
    }
    short.exp()
}
