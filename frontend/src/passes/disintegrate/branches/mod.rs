//! Solving through `if` and `<|>`.
//!
//! Figure 7 copies the rest of the program into each arm of an `mplus`. Here a branch stays a join
//! point. It takes in only the statements that lie between its pivots and the observed value, and
//! binds whatever those bound.
//!
//! ```text
//! x <~ normal(0, 1) <|> uniform(0, 1)         x <~ observe(normal(0, 1), t - 1)
//! observe(return x + 1, t)               ⇒         <|> observe(uniform(0, 1), t - 1)
//! rest(x)                                     rest(x)
//! ```
//!
//! | module | job |
//! | --- | --- |
//! | [`motion`] | moving statements into arms |
//! | [`conditions`] | dropping an arm that the branches around it rule out |
//! | [`piecewise`] | writing `min`, `abs`, `floor` and the like as cases |
//! | [`ladders`] | before solving: balancing long else-if ladders |
//! | [`weights`] | after solving: moving weights into the arms of a choice |

pub mod conditions;
pub mod ladders;
pub mod motion;
pub mod piecewise;
pub mod weights;

use std::rc::Rc;

use super::figure7::backward::{bwd_eval, bwd_eval_path};
use super::figure7::heap::NodeId;
use super::figure7::path::{Path, Slice};
use super::goal::{Base, Goal};
use super::point_masses;
use super::scalars::rational;
use super::search::candidates::{self, Candidates};
use super::search::demands;
use super::solver::facts::Law;
use super::solver::{Failure, Remedy, Solver, Step, blocked};
use crate::ir::{Note, Op, Operand, Statement, real};
use crate::tables::{Family, Prim};
use crate::types::Type;

/// The rule for `mplus`: observes a value in each arm of a branch that it depends on.
pub fn split(solver: &mut Solver, goal: &Goal, branch: NodeId) -> Step {
    let path = solver.between(branch, goal.value);
    let has_tail = path.len() > 1;
    let node = if has_tail { motion::duplicate_tail(solver, branch, &path[1..]) } else { branch };
    if solver.ty(goal.value).is_continuous() && goal.base != Base::Counting {
        sink_draws(solver, goal, node);
        demand_candidates(solver, goal, node)?;
    }
    demands::in_each_block(solver, node, &goal.inputs(), &|solver, inner| {
        let is_determined = match inner.statement.op {
            Op::If { condition, .. } => !solver.is_random(condition),
            _ => false,
        };
        let in_arm = Goal {
            is_unconditional: goal.is_unconditional && is_determined,
            is_outermost: false,
            rewrites: goal.rewrites + usize::from(has_tail),
            ..goal.of(inner.result_for(goal.value))
        };
        bwd_eval(solver, &in_arm)
    })?;
    point_masses::unswitch(solver, goal, node);
    demands::bind_to_target(solver, goal);
    Ok(())
}

/// Solves for an unknown of which each arm of a branch gives a function. The arms give the
/// solution, so that the path goes on from the join point and is not copied.
///
/// ```text
/// t = if x < 0: 2 * x else: x    ⇒    x <~ do { let true = t / 2 < 0; factor 0.5; return t / 2 }
///                                          <|> do { let false = t < 0; return t }
/// ```
pub fn solve_in_arms(
    solver: &mut Solver,
    slice: &Slice,
    target: Operand,
    path: &Path,
) -> Step<Operand> {
    let (node, unknown) = (slice.last(), slice.unknown);
    let mut before = solver.heap().statements(&slice.nodes);
    let branch = before.pop().expect("a slice has a statement");
    let (span, ty) = (branch.span, solver.ty(unknown.into()));
    if !ty.is_continuous() || before.iter().any(|statement| solver.has_effects(&statement.op)) {
        return rational::unsolvable(solver, slice, path);
    }
    // In each arm the unknown is a draw from Lebesgue measure, which is then solved for.
    let (range, free) = (solver.range(unknown.into()), solver.builder.fresh(None, Type::Real));
    let draw = Op::Draw(Family::Lebesgue, vec![real(range.lo.at), real(range.hi.at)]);
    let narrowed = match ty {
        Type::Prob => Op::Prim(Prim::ToProb, vec![free.into()]),
        _ => Note::Same.on(free.into()),
    };
    let start = [(free, draw), (unknown, narrowed)];
    before.splice(0..0, start.map(|(out, op)| Rc::new(Statement { outs: vec![out], op, span })));
    let results = [&branch.outs[..], &[unknown]].concat();
    let op = motion::distribute(solver, &before, &branch, &[], &results);
    let solution = solver.builder.fresh(None, ty);
    solver.replace(node, Statement { outs: [&branch.outs[..], &[solution]].concat(), op, span });
    let solved = solver.enter_each_block(node, &|solver, inner| {
        let goal = Goal::new(inner.result_for(slice.result.into()), target, Base::Lebesgue, span);
        bwd_eval_path(solver, &goal, solver.heap().first(), path.zero_factor())
    });
    match solved {
        Err(Failure::Blocked(obstacle)) => {
            blocked(obstacle.span, obstacle.reason, Some(Remedy::Split(slice.result)))
        }
        outcome => outcome.map(|()| solution.into()),
    }
}

/// If the innermost arms of a branch will demand many draws, sinks them all at once.
fn sink_draws(solver: &mut Solver, goal: &Goal, node: NodeId) {
    let statement = solver.heap().statement(node);
    let position = statement.position_of(goal.value);
    let mut pending: Vec<_> = statement.op.blocks().into_iter().map(|it| (it, position)).collect();
    let mut draws = Vec::new();
    while let Some((arm, position)) = pending.pop() {
        let binds = |inner: &Statement| {
            inner.outs.iter().position(|&out| arm.results[position] == out.into())
        };
        match arm.statements.iter().find_map(|inner| Some((&inner.op, binds(inner)?))) {
            Some((op @ (Op::If { .. } | Op::Plus(_)), position)) => {
                pending.extend(op.blocks().into_iter().map(|arm| (arm, position)))
            }
            _ if arm.has_effects(solver.functions()) => {}
            _ => {
                let widest = candidates::widest_input(solver, arm, position);
                let best = widest.and_then(|var| candidates::best(solver, var.into()));
                draws.extend(best.filter(|&best| {
                    matches!(solver.heap().statement(best).op, Op::Draw(..))
                        && !solver.any_depends(&goal.inputs(), best)
                }));
            }
        }
    }
    if draws.len() > 2 {
        motion::sink(solver, &draws, node);
    }
}

/// Brings in the candidates of every arm before any arm is solved. A demand that comes late undoes
/// the work on earlier arms, and in nested branches that multiplies.
fn demand_candidates(solver: &mut Solver, goal: &Goal, node: NodeId) -> Step {
    demands::in_each_block(solver, node, &goal.inputs(), &|solver, inner| {
        let mut candidates = Candidates::continuous(inner.result_for(goal.value));
        while let Some(candidate) = candidates.next(solver) {
            let (level, _) = solver.find(candidate.into()).expect("a candidate is in scope");
            if solver.scopes().is_outside(level) {
                return Err(Failure::Demand(level, candidate));
            }
            // Where a candidate has a point mass, the next will be needed too.
            if solver.fact(candidate.into()).law == Law::Diffuse {
                break;
            }
        }
        Ok(())
    })
}
