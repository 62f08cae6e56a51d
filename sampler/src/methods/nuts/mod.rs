//! The No-U-Turn sampler: four chains on the gradient kernel, each of which tunes itself.

mod centring;
mod chain;
mod climb;
mod components;
mod density;
mod evidence;
mod multistart;
mod plateau;
mod report;
mod scaling;

use std::cell::OnceCell;
use std::sync::OnceLock;

use hkc_runtime::abi::LANE_STEP;
use hkc_runtime::interface::{Kernel, Role};
use hkc_runtime::{Machine, derive_seed};
use serde::{Deserialize, Serialize};

use self::chain::{MassMatrix, STATISTICS, Step, Tuning};
use self::density::Rejection;
use self::diagnostics::SHORTEST_CHAIN;
use self::evidence::Weighed;
use self::multistart::Multistart;
use self::plateau::DrawRanges;
pub(super) use self::report::{HOPELESS_R_HAT, finish};
use super::draws::{Progress, ResultFormat, Results, in_parallel, own_tasks, room_for, to_bits};
use super::failures::{self, Probe, Tally, error_of_run};
use super::missed::{MinorMode, Missed, Region};
use super::{Problem, diagnostics, smc};
use crate::Error;
use crate::quantities::live_lanes;

const CHAINS: u64 = 4;
pub(super) const DEFAULT_DRAWS: u64 = 4000;
/// Up to this dimension the mass matrix follows correlations from the start.
const SMALL_DIMENSION: usize = 40;
/// A chain starts again, more carefully, when more than one draw in this many diverges.
const DRAWS_FOR_A_DIVERGENCE: u64 = 1000;
/// A chain starts again with a low-rank mass matrix when its first draws average more steps than this.
const LONG_TRAJECTORY: u64 = 100;
const FIRST_DRAWS: u64 = 20;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Part {
    format: ResultFormat,
    modes: usize,
    /// One draw in this many was kept.
    thinning: u64,
    chains: Vec<Trace>,
    /// Samples from the prior, if some starting points failed.
    #[serde(default)]
    prior: Tally,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Trace {
    results: Results,
    /// For each kept draw, the bits of its [`STATISTICS`].
    statistics: Vec<u64>,
    draws: u64,
    divergences: u64,
    fault: Option<String>,
    #[serde(default)]
    misses_a_plateau: bool,
}

/// The search for modes without centring, which is made when it is first needed, and only once.
pub(super) struct ModeSearch<'a> {
    problem: &'a Problem<'a>,
    multistart: OnceCell<Result<Multistart, Error>>,
    weighed: OnceCell<Option<Weighed>>,
}

impl<'a> ModeSearch<'a> {
    pub fn new(problem: &'a Problem<'a>) -> ModeSearch<'a> {
        ModeSearch { problem, multistart: OnceCell::new(), weighed: OnceCell::new() }
    }

    fn multistart(&self) -> Result<&Multistart, Error> {
        let multistart =
            || multistart::multistart(self.problem, &self.problem.kernel(Role::Gradient)?, 0);
        self.multistart.get_or_init(multistart).as_ref().map_err(Error::clone)
    }

    fn weighed(&self) -> Option<&Weighed> {
        self.weighed.get_or_init(|| evidence::weigh(self)).as_ref()
    }

    pub fn minor_modes(&self) -> &[MinorMode] {
        self.weighed().map_or(&[], |weighed| &weighed.minor_modes)
    }

    /// A bound that the log evidence is very unlikely to be under. There is none without a gradient.
    pub fn least_log_evidence(&self) -> Option<f64> {
        Some(self.weighed()?.least_log_evidence)
    }

    /// A mode that is too thin to count towards that bound.
    pub fn ridge(&self) -> Option<Missed> {
        self.weighed()?;
        Some(Missed::new(Region::Ridge, self.multistart().ok()?.ridge_log_mass?))
    }
}

/// What every shard works out alike before its chains start.
pub(super) struct Setup {
    gradient: Kernel,
    expand: Kernel,
    centred: u64,
    multistart: Multistart,
    prior: Tally,
    /// The error behind a density that is not a number, if the prior's samples show one.
    undefined: OnceLock<Option<Error>>,
    pub dimension: usize,
}

impl Setup {
    pub fn new(search: &ModeSearch) -> Result<Setup, Error> {
        let problem = search.problem;
        let (gradient, expand) = (problem.kernel(Role::Gradient)?, problem.kernel(Role::Expand)?);
        let plain = search.multistart()?;
        let mut machine = Machine::new(&gradient, problem.inputs)?;
        machine.make_frugal();
        if density::has_endless_tail(&mut machine, &plain.starts[0]) {
            return Err(failures::improper());
        }
        let dimension = machine.dimension();
        drop(machine);
        // No chain would cross to a mode that fails as a whole.
        let probe = plain.has_failures.then(|| Probe::new(problem).ok()).flatten();
        let Probe { tally: mut prior, has_heavy_failure } = probe.unwrap_or_default();
        prior.is_unsettled = has_heavy_failure && !smc::audit(problem)?;
        let (centred, multistart) = centring::choose(problem, &gradient, plain)?;
        Ok(Setup {
            gradient,
            expand,
            centred,
            multistart,
            prior,
            undefined: OnceLock::new(),
            dimension,
        })
    }

    /// The number of separate modes that were found.
    pub fn modes(&self) -> usize {
        self.multistart.modes.len()
    }

    pub fn sample(&self, problem: &Problem) -> Result<Part, Error> {
        let length =
            problem.samples.unwrap_or(DEFAULT_DRAWS).div_ceil(CHAINS).max(SHORTEST_CHAIN as u64);
        let mut expander = Machine::with_centred(&self.expand, problem.inputs, self.centred)?;
        // A start is no draw, so it may fail. Only the size of its result is wanted.
        _ = expander.expand(&self.multistart.starts[0], problem.seed, 0, LANE_STEP);
        let words = expander.block().rows();
        drop(expander);
        let thinning = length.div_ceil(room_for(words + STATISTICS.len()) / CHAINS);
        let tuning = Tuning {
            warm_up: (length * 2 / 5).clamp(400, 2000),
            target_acceptance: if self.gradient.layout.hierarchical_draws > 0 { 0.9 } else { 0.8 },
            mass_matrix: if self.dimension <= SMALL_DIMENSION {
                MassMatrix::LowRank
            } else {
                MassMatrix::Diagonal
            },
        };
        let own = Vec::from_iter(own_tasks(problem, CHAINS));
        let progress = Progress::begin(
            problem,
            "sampling",
            (own.len() as u64).saturating_mul(tuning.warm_up + length),
        );
        let task = Task { setup: self, problem, progress: &progress, length, thinning };
        let chains = in_parallel(&own, problem.threads, |&chain| task.run(chain, tuning));
        // An interrupted run goes on with the chains that had got somewhere.
        let chains =
            chains.into_iter().filter(|chain| chain.is_ok() || !problem.monitor.is_cancelled());
        let chains = chains.collect::<Result<_, _>>()?;
        Ok(Part {
            format: ResultFormat::new(problem, self.expand.layout.ragged),
            modes: self.modes(),
            thinning,
            chains,
            prior: self.prior.clone(),
        })
    }
}

/// The error behind a density that is not a number. Only the sample kernel knows its place.
fn undefined(problem: &Problem) -> Option<Error> {
    match Probe::new(problem) {
        Ok(probe) => probe.tally.failures.invalid.as_ref().map(failures::error),
        Err(error) => Some(error),
    }
}

struct Task<'a> {
    setup: &'a Setup,
    problem: &'a Problem<'a>,
    progress: &'a Progress<'a>,
    length: u64,
    thinning: u64,
}

impl Task<'_> {
    /// Each chain judges its own draws, so that shards need not confer.
    fn run(&self, index: u64, mut tuning: Tuning) -> Result<Trace, Error> {
        let Task { setup, problem, progress, length, .. } = *self;
        let machine = |kernel| Machine::with_centred(kernel, problem.inputs, setup.centred);
        let (mut machine, mut expander) = (machine(&setup.gradient)?, machine(&setup.expand)?);
        let mut start = setup.multistart.starts[index as usize].clone();
        let mut seed = derive_seed(problem.seed, 2 + index);
        loop {
            let (mut trace, mut gradients, mut retry) = (Trace::default(), 0, None);
            let mut ranges = DrawRanges::new(setup.dimension, &setup.multistart.directions);
            let mut take = |step: Step| {
                gradients += step.gradients;
                let position = step.position;
                ranges.add(position);
                self.record(&mut trace, step, &mut expander, seed)?;
                retry = self
                    .retuned(tuning, &trace, gradients)
                    .map(|tuning| (tuning, position.to_vec()));
                Ok(progress.advance(1).is_ok() && retry.is_none() && trace.draws < length)
            };
            if setup.dimension == 0 {
                // Every draw is made by the expand kernel, and there is nothing to move.
                while take(Step::default())? {}
            } else {
                chain::run(&mut machine, tuning, seed, &start, &|| progress.advance(1), &mut take)?;
            }
            let Some(retry) = retry else {
                machine.make_frugal();
                let misses_a_plateau = setup.dimension > 0 && ranges.misses_a_plateau(&mut machine);
                return Ok(Trace { misses_a_plateau, ..trace });
            };
            ((tuning, start), seed) = (retry, derive_seed(seed, 0));
        }
    }

    fn record(
        &self,
        trace: &mut Trace,
        step: Step,
        expander: &mut Machine,
        seed: u64,
    ) -> Result<(), Error> {
        match step.failure {
            Some(Rejection::Fault(message)) if step.is_failure_real => return Err(message.into()),
            Some(Rejection::Fault(message)) => _ = trace.fault.get_or_insert(message),
            Some(_) if step.is_failure_real => {
                let error = self.setup.undefined.get_or_init(|| undefined(self.problem));
                error.clone().map_or(Ok(()), Err)?;
            }
            _ => {}
        }
        if trace.draws.is_multiple_of(self.thinning) {
            let ran = expander.expand(step.position, seed, trace.draws, LANE_STEP).map(drop);
            ran.map_err(|message| error_of_run(expander, message))?;
            let block = expander.block();
            let lane = live_lanes(&block).next();
            let lane =
                lane.ok_or_else(|| Error::new("a draw of NUTS has no result; try `--method smc`"))?;
            trace.results.push(block.column(lane));
            trace.statistics.extend(to_bits(&step.statistics));
        }
        trace.draws += 1;
        trace.divergences += u64::from(step.has_diverged);
        Ok(())
    }

    /// A better tuning to start again with, if the draws so far call for one.
    fn retuned(&self, tuning: Tuning, trace: &Trace, gradients: u64) -> Option<Tuning> {
        let is_slow = trace.draws == FIRST_DRAWS && gradients > FIRST_DRAWS * LONG_TRAJECTORY;
        let allowed = (self.length - 1) / DRAWS_FOR_A_DIVERGENCE;
        // The log densities of a chain that moves have a variance of about half its dimension.
        let is_stuck = trace.draws == FIRST_DRAWS && self.setup.dimension > 0 && {
            let log_densities = report::statistic(trace, "lp__", usize::MAX);
            log_densities.len() > 1 && diagnostics::variance(&log_densities) < 1e-4
        };
        if is_slow && tuning.mass_matrix == MassMatrix::Diagonal {
            Some(Tuning { mass_matrix: MassMatrix::LowRank, ..tuning })
        } else if is_stuck && tuning.mass_matrix != MassMatrix::OfDraws {
            Some(Tuning { mass_matrix: MassMatrix::OfDraws, target_acceptance: 0.8, ..tuning })
        } else if trace.divergences > allowed && tuning.target_acceptance < 0.99 {
            let target_acceptance = if tuning.target_acceptance < 0.9 { 0.95 } else { 0.99 };
            Some(Tuning { target_acceptance, ..tuning })
        } else {
            None
        }
    }
}
