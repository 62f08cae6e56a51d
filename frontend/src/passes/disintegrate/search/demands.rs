//! Solving inside a branch or a loop, and moving in the draws that are demanded there.
//!
//! An attempt inside a block cannot change the blocks around it. When its pivot is outside, it
//! fails with a demand for that variable. The draw is then sunk into the branch, or its loop is
//! fused with this one, and the attempt starts again.
//!
//! ```text
//! x <~ normal(0, 1)                     y <~ if c: do { x <~ normal(0, 1); return x }
//! y = if c: x else: 2 * x          ⇒         else: do { x <~ normal(0, 1); return 2 * x }
//! ```

use rustc_hash::FxHashSet;

use super::candidates;
use crate::ir::{Note, Op, Operand, Statement, Var};
use crate::passes::disintegrate::branches::{conditions, motion};
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::goal::{Base, Goal};
use crate::passes::disintegrate::loops::elements;
use crate::passes::disintegrate::loops::{fusion, order};
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::solver::facts::{Law, holds_continuous};
use crate::passes::disintegrate::solver::{Failure, Formulas, Remedy, Solver, Step, Task, blocked};
use crate::tables::Prim;

/// Does a task in each block of a branch or a loop, and meets its demands. The `inputs` of the task
/// have to stay outside.
pub fn in_each_block(solver: &mut Solver, node: NodeId, inputs: &[Operand], task: Task) -> Step {
    if solver.any_depends(inputs, node) {
        return blocked(solver.heap().statement(node).span, Reason::Circular, None);
    }
    conditions::reject_impossible_arm(solver, node);
    until_no_demand(solver, node, inputs, task)
}

fn until_no_demand(solver: &mut Solver, node: NodeId, inputs: &[Operand], task: Task) -> Step {
    loop {
        let var = match solver.attempt(|solver| solver.enter_each_block(node, task)) {
            Err(Failure::Demand(level, var)) if !solver.scopes().is_outside(level) => var,
            outcome => return outcome,
        };
        match solver.attempt(|solver| move_in(solver, var, node, inputs)) {
            // Try without this variable. If that is blocked too, the first obstacle says why.
            Err(first @ Failure::Blocked(_)) => {
                let retry = |solver: &mut Solver| until_no_demand(solver, node, inputs, task);
                return match solver.with_immovable(var, retry) {
                    Err(Failure::Blocked(_)) => Err(first),
                    outcome => outcome,
                };
            }
            outcome => outcome?,
        }
    }
}

/// Lets the target of a goal stand for the result of a branch or a loop, once each block has been
/// solved: the `x <~ return n` that `bwdEval x` leaves in the heap.
pub fn bind_to_target(solver: &mut Solver, goal: &Goal) {
    let is_continuous = holds_continuous(&solver.ty(goal.value));
    // A point mass is exact where its target is rounded, and while the base is undecided the test
    // for point masses has yet to look inside the blocks.
    let is_kept = goal.base == Base::Counting
        || goal.base == Base::Undecided && solver.components().point_masses;
    if let (Operand::Var(var), false) =
        (goal.value, is_continuous && is_kept || !goal.tags.is_empty())
    {
        solver.write_solution(solver.place(goal.value), goal.span, |solver| {
            let known =
                if is_continuous { solver.note(Note::Pinned, goal.target) } else { goal.target };
            solver.builder.define(var, known);
        });
    }
}

/// Brings what binds a variable into a branch or a loop, or nearer to that.
fn move_in(solver: &mut Solver, demanded: Var, consumer: NodeId, inputs: &[Operand]) -> Step {
    let producer = solver.place(demanded.into());
    let statement = solver.heap().statement(producer);
    match (&statement.op, &solver.heap().statement(consumer).op) {
        (Op::Index(..), _) => match elements::scalarize(solver, demanded) {
            Err(Failure::Blocked(obstacle)) => match obstacle.rewrite {
                Some(Remedy::Split(array)) => move_in(solver, array, consumer, inputs),
                _ => Err(Failure::Blocked(obstacle)),
            },
            outcome => outcome,
        },
        _ if solver.any_depends(inputs, producer) => {
            blocked(statement.span, Reason::Circular, None)
        }
        (_, Op::If { .. } | Op::Plus(_)) => {
            let producers = with_alternatives(solver, producer, inputs);
            motion::sink(solver, &producers, consumer);
            Ok(())
        }
        (Op::If { .. } | Op::Plus(_), _) => {
            blocked(statement.span, Reason::Determined, Some(Remedy::Split(demanded)))
        }
        (Op::Sort(_), _) => order::feed(solver, demanded, consumer),
        _ => fusion::fuse(solver, producer, consumer),
    }
}

/// A node, and if it chooses among some values, the best candidate for each: they would all be
/// demanded in turn.
fn with_alternatives(solver: &mut Solver, producer: NodeId, inputs: &[Operand]) -> Vec<NodeId> {
    let (mut found, mut seen) = (vec![producer], FxHashSet::default());
    let mut next = 0;
    while let Some(&node) = found.get(next).filter(|_| !solver.is_exhausted()) {
        next += 1;
        for operand in alternatives(solver, &solver.heap().statement(node)) {
            let best = candidates::best(solver, operand);
            found.extend(best.filter(|&it| seen.insert(it) && !solver.any_depends(inputs, it)));
        }
    }
    found
}

/// The values among which a minimum, a maximum, or a branch that may give a point mass chooses.
fn alternatives(solver: &Solver, Statement { outs, op, .. }: &Statement) -> Vec<Operand> {
    match (op, &outs[..]) {
        (Op::Prim(Prim::Min | Prim::Max, operands), _) => operands.clone(),
        (Op::If { .. }, &[out]) if solver.fact(out.into()).law == Law::Mixed => {
            let arms = op.blocks().into_iter().filter(|arm| !arm.has_effects(solver.functions()));
            let widest = arms.filter_map(|arm| candidates::widest_input(solver, arm, 0));
            widest.map(Operand::Var).collect()
        }
        _ => Vec::new(),
    }
}
