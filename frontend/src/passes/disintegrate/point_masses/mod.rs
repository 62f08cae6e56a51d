//! Continuous values that have point masses, as a clamp or a constant arm gives them.
//!
//! At a point mass the evidence is a probability, and densities count for nothing, even those of
//! samples that come nowhere near it. So the base measure has to be decided from the target and the
//! inputs alone, before anything is drawn.
//!
//! ```text
//! z <~ normal(m, 1)                        if t == 1: do { z <~ normal(m, 1); let true = 1 <= z }
//! observe(return min(z, 1), t)        ⇒    else: do { observe(normal(m, 1), t); let true = t < 1 }
//! ```
//!
//! [`membership`] writes the test, here `t == 1`, from the [`values`] that each case may have.

mod locals;
mod membership;
mod values;

use super::figure7::forward::fwd_eval;
use super::figure7::heap::NodeId;
use super::goal::{Base, Goal};
use super::loops::pieces;
use super::messages::Reason;
use super::observations::leaves;
use super::scalars::counts;
use super::solver::facts::{Law, holds_continuous};
use super::solver::{Components, Failure, Formulas, Solver, Step, blocked};
use crate::ir::{Literal, Op, Operand, Rewrite, Statement};
use crate::source::Span;
use crate::types::Type;

/// Finds the base measure for a leaf, and observes it against that.
///
/// Whether a value has both point masses and a density is learnt by solving it once. If it does, the
/// cases that were met say where the point masses are, and it is solved again with that known.
pub fn choose_base_and_observe(solver: &mut Solver, goal: &Goal) -> Step {
    let law = solver.fact(fwd_eval(solver, goal.value)).law;
    if matches!(law, Law::Countable | Law::Mixed) && observe_pieces(solver, goal)? {
        return Ok(());
    }
    if law == Law::Countable || !holds_continuous(&solver.ty(goal.value)) {
        return leaves::observe(solver, &Goal { base: Base::Counting, ..goal.clone() });
    }
    *solver.components_mut() = Components::default();
    let mark = solver.mark();
    leaves::observe(solver, goal)?;
    let Components { point_masses, densities, simplices } = solver.components();
    if simplices && (point_masses || densities) {
        return blocked(goal.span, Reason::Simplex, None);
    }
    if !point_masses {
        return Ok(());
    }
    let test = densities.then(|| membership::test(solver, goal, mark)).transpose()?;
    solver.restart(mark);
    let base = test.map_or(Base::Counting, |test| {
        let flag = test.results[0];
        solver.add_solution(solver.place(goal.value), test);
        Base::Mixed(flag)
    });
    leaves::observe(solver, &Goal { base, ..goal.clone() })
}

/// Lets each piece of a joined array find its own base measure. Says whether it has such pieces.
fn observe_pieces(solver: &mut Solver, goal: &Goal) -> Step<bool> {
    let value = fwd_eval(solver, goal.value);
    let is_plate = |&node: &NodeId| matches!(solver.heap().statement(node).op, Op::Plate { .. });
    let Some(node) = solver.heap().node_of(value).filter(is_plate) else { return Ok(false) };
    if !pieces::is_joined(solver, node) {
        return Ok(false);
    }
    let goal = Goal { base: Base::Counting, ..goal.of(value) };
    let each = |solver: &mut Solver, piece: &Goal| {
        choose_base_and_observe(solver, &Goal { base: Base::Undecided, ..piece.clone() })
    };
    match solver.attempt(|solver| pieces::meet_each(solver, &goal, node, each)) {
        Err(Failure::Blocked(_)) => Ok(false),
        outcome => outcome.map(|()| true),
    }
}

/// Observes a case of a continuous value that has only point masses.
pub fn observe(solver: &mut Solver, goal: &Goal, span: Span) -> Step {
    solver.components_mut().point_masses = true;
    match goal.base {
        Base::Mixed(flag) => {
            solver.write(solver.place(goal.value), span, |solver| solver.builder.guard(flag));
            counts::observe(solver, goal)
        }
        Base::Lebesgue => blocked(span, Reason::PointMass, None),
        Base::Counting | Base::Undecided => Ok(()),
    }
}

/// Gives a case that has a density, from this pivot, no weight at the point masses of other cases.
pub fn exclude(solver: &mut Solver, goal: &Goal, pivot: NodeId) {
    if let Base::Mixed(flag) = goal.base {
        let span = solver.heap().statement(pivot).span;
        solver.write_solution(pivot, span, |solver| solver.builder.guard_on(flag, false));
    }
    solver.components_mut().densities = true;
}

/// The same for a draw of a whole vector, which has a density in each element.
pub fn exclude_elements(solver: &mut Solver, goal: &Goal, pivot: NodeId) {
    if let Base::Mixed(flags) = goal.base {
        let text = "(summate i from 0 to size(flags): if flags[i]: 1 else: 0) == 0";
        solver.write_solution(pivot, goal.span, |solver| solver.require(text, &[("flags", flags)]));
    }
    solver.components_mut().densities = true;
}

/// Puts a branch that has been solved under a branch on whether the target is at a point mass, so
/// that no sample is wasted on a case of the other kind.
pub fn unswitch(solver: &mut Solver, goal: &Goal, node: NodeId) {
    let Base::Mixed(flag @ Operand::Var(var)) = goal.base else { return };
    if !goal.is_outermost || solver.ty(flag) != Type::Bool {
        return;
    }
    let branch = solver.heap().statement(node);
    let [then, otherwise] = [true, false].map(|truth| {
        solver.copying(|solver, map| {
            map.bind(var, Literal::Bool(truth).into());
            solver.builder.open();
            solver.copy(map, &branch);
            let results = branch.outs.iter().map(|&out| map.operand(out.into()));
            solver.builder.close(results.collect())
        })
    });
    let op = Op::If { condition: flag, then, otherwise };
    solver.replace(node, Statement { outs: branch.outs.clone(), op, span: branch.span });
}
