//! The search over Figure 7's `⊔`: which draw to solve for.
//!
//! All choices give the same measure, but not the same sampler. The weight is the density of the
//! pivot, so it is steadiest for the draw that spreads the observed value most.
//!
//! ```text
//! x <~ normal(0, 10)                 e <~ normal(0, 1)
//! e <~ normal(0, 1)             ⇒    observe(normal(0, 10), t - e)
//! observe(return x + e, t)
//! ```
//!
//! [`candidates`] ranks the draws. When one is blocked, [`rewrites`] may remove the obstacle, and
//! when one lies outside the arm or the loop that is being solved, [`demands`] moves it in.

pub mod candidates;
pub mod demands;
pub mod rewrites;

use self::candidates::Candidates;
use super::figure7::backward::bwd_eval_toward;
use super::figure7::path::ZeroFactor;
use super::goal::Goal;
use super::messages::Reason;
use super::solver::{Failure, Obstacle, Remedy, Solver, Step, blocked};
use crate::ir::Var;

/// How many rewrites are tried for one value.
const MOST_TRIED: usize = 4;

/// Observes a continuous scalar that may have a density. This tries, until one succeeds:
///
/// 1. each candidate, the best first;
/// 2. the rewrites that their obstacles suggest, ahead of any candidate that is a last resort;
/// 3. the candidates that may be multiplied by zero, with a check when the program runs;
/// 4. the candidates that occur several times, by iteration.
pub fn try_candidates(solver: &mut Solver, goal: &Goal) -> Step {
    macro_rules! return_unless_blocked {
        ($steps:expr) => {
            match solver.attempt($steps) {
                Err(Failure::Blocked(obstacle)) => *obstacle,
                outcome => return outcome,
            }
        };
    }
    let mut candidates = Candidates::continuous(goal.value);
    let mut obstacles: Vec<(Var, Obstacle)> = Vec::new();
    let (mut suggested, mut tried, mut after_rewrite) = (Vec::new(), 0, None);
    loop {
        let candidate = candidates.next(solver);
        if candidate.is_none() || candidates.is_at_last_resort() {
            for rewrite in suggested.iter().take(MOST_TRIED).skip(tried) {
                let obstacle = return_unless_blocked!(|it| rewrites::apply(it, goal, rewrite));
                after_rewrite.get_or_insert(obstacle);
            }
            tried = suggested.len();
        }
        let Some(candidate) = candidate else { break };
        let mut obstacle =
            return_unless_blocked!(|it| bwd_eval_toward(it, goal, candidate, ZeroFactor::Refuse));
        match obstacle.rewrite.clone().filter(|rewrite| !suggested.contains(rewrite)) {
            // Elements of one array only seem to depend on one another, so this is tried at once.
            Some(rewrite @ Remedy::Scalarize(_)) if obstacles.len() < MOST_TRIED => {
                obstacle = return_unless_blocked!(|it| rewrites::apply(it, goal, &rewrite));
            }
            rewrite => suggested.extend(rewrite),
        }
        obstacles.push((candidate, obstacle));
    }
    for (candidate, obstacle) in &obstacles {
        if let Reason::Flat = obstacle.reason {
            return_unless_blocked!(|it| bwd_eval_toward(it, goal, *candidate, ZeroFactor::Check));
        }
    }
    let iterated = Goal { may_iterate: true, ..goal.clone() };
    for (candidate, obstacle) in &obstacles {
        if let Reason::Repeated(_) = obstacle.reason {
            return_unless_blocked!(|it| bwd_eval_toward(
                it,
                &iterated,
                *candidate,
                ZeroFactor::Refuse
            ));
        }
    }
    // The attempt that got furthest explains the refusal best.
    let met = obstacles.into_iter().map(|(_, obstacle)| obstacle);
    match after_rewrite.into_iter().chain(met).chain(candidates.into_dead_ends()).next() {
        Some(Obstacle { span, reason, .. }) => blocked(span, reason, None),
        None => {
            let span = solver.find(goal.value).map_or(goal.span, |(_, binding)| binding.span);
            blocked(span, Reason::Determined, None)
        }
    }
}
