//! Chooses, by short trial chains, which hierarchical draws are centred.
//!
//! A draw that the data says little about is best sampled as standard noise, and one that the data
//! pins down is best sampled as itself. The wrong choice makes a funnel.

use hkc_runtime::interface::Kernel;
use hkc_runtime::{Machine, derive_seed};

use super::chain::{self, MassMatrix, Step, Tuning};
use super::multistart::{Multistart, multistart};
use crate::Error;
use crate::methods::Problem;
use crate::methods::diagnostics::ess;
use crate::methods::draws::{Progress, in_parallel};

const TRIAL: Tuning =
    Tuning { warm_up: 150, target_acceptance: 0.8, mass_matrix: MassMatrix::Diagonal };
const TRIAL_DRAWS: usize = 200;
/// The draws that are tried one at a time, if neither of the uniform choices does well.
const MOST_SINGLE_TRIALS: usize = 6;
/// Centring must be this much better, because its failure is the harder one to see in a short chain.
const MARGIN: f64 = 1.5;
/// Poor trials differ this much by chance, so centring that wins by less is tried again at length.
const NOISE: f64 = 3.0;

struct TrialChain {
    centred: u64,
    multistart: Multistart,
    /// Effective draws for each gradient, marked down for divergences.
    efficiency: f64,
    is_good: bool,
}

/// The bits of `Context::centred`, and the result of a multistart with them. `plain` is the result
/// without centring.
pub(super) fn choose(
    problem: &Problem,
    kernel: &Kernel,
    plain: &Multistart,
) -> Result<(u64, Multistart), Error> {
    let bits = kernel.layout.hierarchical_draws.min(64);
    if bits == 0 {
        return Ok((0, plain.clone()));
    }
    let with_multistarts = |choices: &[u64]| {
        let multistarts = choices.iter().map(|&centred| match centred {
            0 => Ok((0, plain.clone())),
            _ => multistart(problem, kernel, centred).map(|multistart| (centred, multistart)),
        });
        Vec::from_iter(multistarts.flatten())
    };
    // The trials, with the best last.
    let ranked = |multistarts: &[(u64, Multistart)], length: usize| {
        let steps = multistarts.len() as u64 * (TRIAL.warm_up + length as u64);
        let progress = Progress::begin(problem, "choosing a parameterisation", steps);
        let trials = in_parallel(multistarts, problem.threads, |(centred, multistart)| {
            trial(problem, kernel, *centred, multistart, length, &progress)
        });
        let mut trials: Vec<_> = trials.into_iter().flatten().collect();
        trials.sort_by(|a, b| a.efficiency.total_cmp(&b.efficiency));
        trials
    };
    let uniform = with_multistarts(&[0, u64::MAX >> (64 - bits)]);
    let mut trials = ranked(&uniform, TRIAL_DRAWS);
    if let [other, best] = &trials[..]
        && best.centred != 0
        && !best.is_good
        && best.efficiency < other.efficiency * NOISE
    {
        trials = ranked(&uniform, 4 * TRIAL_DRAWS);
    }
    let Some(mut best) = trials.pop() else { return Ok((0, plain.clone())) };
    for _ in 1..bits.min(4) {
        if best.is_good {
            break;
        }
        let neighbours =
            Vec::from_iter((0..bits.min(MOST_SINGLE_TRIALS)).map(|bit| best.centred ^ 1 << bit));
        match ranked(&with_multistarts(&neighbours), TRIAL_DRAWS).pop() {
            Some(better) if better.efficiency > best.efficiency * MARGIN => best = better,
            _ => break,
        }
    }
    // The climbs of a centred multistart are too short to tell modes apart.
    Ok((best.centred, Multistart { modes: plain.modes.clone(), ..best.multistart }))
}

fn trial(
    problem: &Problem,
    kernel: &Kernel,
    centred: u64,
    multistart: &Multistart,
    length: usize,
    progress: &Progress,
) -> Result<TrialChain, Error> {
    let mut machine = Machine::with_centred(kernel, problem.inputs, centred)?;
    let mut traces = vec![Vec::new(); machine.dimension()];
    let (mut draws, mut gradients, mut divergences) = (0, 0, 0);
    let mut take = |step: Step| {
        traces.iter_mut().zip(step.position).for_each(|(trace, &x)| trace.push(x));
        (draws, gradients) = (draws + 1, gradients + step.gradients);
        divergences += u32::from(step.has_diverged);
        progress.advance(1).map(|()| draws < length)
    };
    let seed = derive_seed(problem.seed, 1);
    chain::run(
        &mut machine,
        TRIAL,
        seed,
        &multistart.starts[0],
        &|| progress.advance(1),
        &mut take,
    )?;
    let of_trace = |trace: &Vec<f64>| {
        if trace.iter().all(|&x| x == trace[0]) { 0.0 } else { ess(trace, length / 2) }
    };
    let least = traces.iter().map(of_trace).fold(f64::INFINITY, f64::min);
    let handicap = if centred == 0 { 1.0 } else { MARGIN };
    let efficiency =
        least / gradients.max(1) as f64 / (1.0 + f64::from(divergences) / 2.0) / handicap;
    let is_good = divergences == 0 && least > length as f64 / 5.0;
    Ok(TrialChain { centred, multistart: multistart.clone(), efficiency, is_good })
}
