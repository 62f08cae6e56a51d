//! Sequential Monte Carlo: particles are carried from the prior to the posterior by raising their
//! weights to a growing power, the temperature, with resampling and moves at each step.
//!
//! It needs only the sample kernel, so it serves any model. Several runs are made independently,
//! and their scatter gives the standard errors.

mod edges;
mod lost;
mod moves;
mod population;
mod report;
mod tempering;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hkc_runtime::abi::{LANE_STEP, MAX_LANES};
use hkc_runtime::interface::{Kernel, Role};
use hkc_runtime::weighted::Failures;
use hkc_runtime::{Coordinates, Machine, derive_seed};
use serde::{Deserialize, Serialize};

use self::lost::{Found, missed_log_mass};
use self::population::{Population, replay};
pub(super) use self::report::finish;
use self::tempering::temper;
use super::draws::{Progress, ResultFormat, Results, in_parallel, own_tasks, room_for};
use super::missed::{Missed, NEGLIGIBLE, Region};
use super::{Problem, weightless};
use crate::Error;
use crate::text::grouped;

const RUNS: u64 = 8;
pub(super) const DEFAULT_SAMPLES: u64 = 100_000;
/// Each particle gives about this many draws, with moves between them.
const DRAWS_EACH: u64 = 8;
/// A run's particles have at most this many coordinates in all, unless that is under 512 particles.
const MOST_COORDINATES: usize = 1 << 19;
/// A run's share of the progress bar.
const TICKS: u64 = 100;
/// The work that an audit may do, in draws. With much data it may still do that of a default run.
const AUDIT_BUDGET: usize = 1 << 25;
/// A part of the posterior that should have had this many particles did not lose them by chance.
const FEWEST_EXPECTED: f64 = 20.0;

/// Why SMC gave no answer.
pub(super) enum Halt {
    /// The model is at fault, whatever the method.
    Model(Error),
    /// SMC cannot cope with it, or was interrupted.
    Method(Error),
}

impl From<Halt> for Error {
    fn from((Halt::Model(error) | Halt::Method(error)): Halt) -> Error {
        error
    }
}

impl From<Error> for Halt {
    fn from(error: Error) -> Halt {
        Halt::Method(error)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Part {
    format: ResultFormat,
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
    /// Those of the samples from the prior.
    #[serde(default)]
    failures: Failures,
    /// The bits of a double: the rise of the mean log weight at temperature 1, in standard errors.
    #[serde(default)]
    drift: u64,
    /// Whether a move at temperature 1 gained far more than any could have in equilibrium.
    #[serde(default)]
    has_leapt: bool,
    /// Whether the particles fell behind the temperature, even in short steps.
    #[serde(default)]
    has_lagged: bool,
    /// Only the first run looks for it.
    #[serde(default)]
    missed: Option<Missed>,
}

/// The sizes of each run.
struct Plan {
    lanes: usize,
    particles: usize,
    draws: usize,
    most_sweeps: usize,
    data_words: usize,
    /// The draws that the first few samples made.
    dimension: usize,
    /// How often the model may be run on a particle.
    most_evaluations: usize,
}

pub(super) fn sample(problem: &Problem) -> Result<Part, Halt> {
    let kernel = problem.kernel(Role::Sample).map_err(Halt::Model)?;
    let plan = Plan::new(problem, &kernel)?;
    let own = Vec::from_iter(own_tasks(problem, RUNS));
    let progress = Progress::begin(problem, "tempering", own.len() as u64 * TICKS);
    let run = |index| {
        let mut population = plan.population(problem, &kernel, index)?;
        let mut run = temper(&mut population, &plan, &progress)?;
        if index == 0 && run.found == 0 && run.failures.count == 0 {
            weightless::give_up(problem, 0..u64::MAX)?;
        }
        if index == 0 && run.found > 0 {
            let mut log_weights = population.log_weights.clone();
            log_weights.sort_unstable_by(f64::total_cmp);
            let found = Found {
                log_evidence: f64::from_bits(run.log_evidence),
                resolution: NEGLIGIBLE.max(FEWEST_EXPECTED / plan.particles as f64),
                // Tempering can only lose a case whose weights are greater than those that it kept.
                log_weight_reached: log_weights[plan.particles * 99 / 100],
            };
            run.missed = missed_choice(population, &found, &plan, &progress);
        }
        Ok::<_, Halt>(run)
    };
    // Only the earliest error is reported, so the runs after one need not start.
    let halted = AtomicU64::new(RUNS);
    let runs = in_parallel(&own, problem.threads, |&index| {
        let run = (index < halted.load(Relaxed)).then(|| run(index))?;
        Some(run.inspect_err(|_| _ = halted.fetch_min(index, Relaxed)))
    });
    // An interrupted run goes on with the runs that were finished.
    let runs =
        runs.into_iter().flatten().filter(|run| run.is_ok() || !problem.monitor.is_cancelled());
    Ok(Part {
        format: ResultFormat::new(problem, kernel.layout.ragged),
        runs: runs.collect::<Result<_, _>>()?,
    })
}

/// The search tries points at which the posterior has no mass, so its errors are not the model's.
fn missed_choice(
    population: Population,
    found: &Found,
    plan: &Plan,
    progress: &Progress,
) -> Option<Missed> {
    let log_mass = missed_log_mass(population, found, plan, progress).ok()??;
    Some(Missed::new(Region::Choice, log_mass))
}

/// Looks for an outcome of a discrete choice whose mass lies in weights too rare for so many samples
/// from the prior.
pub(super) fn missed_by_importance(
    problem: &Problem,
    log_evidence: f64,
    samples: u64,
) -> Option<Missed> {
    let kernel = problem.kernel(Role::Sample).ok()?;
    let plan = Plan::smallest(problem, &kernel).ok()?;
    let mut population = plan.population(problem, &kernel, 0).ok()?;
    population.draw_by_importance().ok()?.then_some(())?;
    // One sample of this weight would be all of the share that is negligible.
    let log_weight_reached = log_evidence + (NEGLIGIBLE * samples as f64).ln();
    let progress = Progress::begin(problem, "weighing rare choices", TICKS);
    missed_choice(
        population,
        &Found { log_evidence, resolution: NEGLIGIBLE, log_weight_reached },
        &plan,
        &progress,
    )
}

/// Refuses a model whose samples make more than `most` draws.
pub(super) fn require_few_draws(problem: &Problem, most: usize) -> Result<(), Halt> {
    let draws = Plan::new(problem, &problem.kernel(Role::Sample)?)?.dimension;
    if draws <= most {
        return Ok(());
    }
    let message =
        format!("the model makes {} draws, which would take too long", grouped(draws as u64));
    Err(Halt::Method(Error::new(message)))
}

/// Looks for posterior mass among the samples that fail, with one small run. It gives the model's
/// error if there is some, and otherwise whether it got far enough to tell.
pub(super) fn audit(problem: &Problem) -> Result<bool, Error> {
    let run = || {
        let kernel = problem.kernel(Role::Sample)?;
        let mut plan = Plan::smallest(problem, &kernel)?;
        let affordable = |data_words| AUDIT_BUDGET / population::cost(plan.dimension, data_words);
        plan.most_evaluations =
            affordable(plan.data_words).max(DEFAULT_SAMPLES as usize).min(affordable(0));
        plan.most_sweeps = plan.most_sweeps.min(2 + plan.most_evaluations / plan.particles / 4);
        let progress = Progress::begin(problem, "weighing samples that fail", TICKS);
        temper(&mut plan.population(problem, &kernel, 0)?, &plan, &progress)
    };
    match run() {
        Ok(run) => Ok(run.found > 0),
        Err(Halt::Model(error)) => Err(error),
        Err(Halt::Method(_)) => Ok(false),
    }
}

impl Plan {
    fn new(problem: &Problem, kernel: &Kernel) -> Result<Plan, Halt> {
        let mut machine = new_machine(problem, kernel)?;
        let (lanes, mut probe) = (machine.choose_lanes(problem.seed), Coordinates::new(LANE_STEP));
        let words = replay(&mut machine, &mut probe, 0..LANE_STEP, (problem.seed, 0))?.rows();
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
            dimension,
            most_evaluations: usize::MAX,
        })
    }

    fn smallest(problem: &Problem, kernel: &Kernel) -> Result<Plan, Halt> {
        let samples = Some(RUNS * DRAWS_EACH * MAX_LANES as u64);
        Plan::new(&Problem { samples, ..problem.clone() }, kernel)
    }

    fn population(&self, problem: &Problem, kernel: &Kernel, run: u64) -> Result<Population, Halt> {
        let seed = derive_seed(problem.seed, 100 + run);
        Ok(Population::new(new_machine(problem, kernel)?, self.particles, self.lanes, seed))
    }
}

fn new_machine(problem: &Problem, kernel: &Kernel) -> Result<Machine, Halt> {
    Machine::new(kernel, problem.inputs).map_err(|message| Halt::Model(message.into()))
}
