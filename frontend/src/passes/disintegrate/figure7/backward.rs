//! Backward evaluation: `bwdEval` and `bwdExec`.
//!
//! To make `v = f(x, o)` equal `t`, let `v` stand for `t` and make `x` equal `f⁻¹(t, o)`, with the
//! weight `|dx / dt|`. This goes on until `x` is a draw, which becomes a score.
//!
//! ```text
//! x <~ normal(0, 1)              v = t
//! v = exp(x)                ⇒    let true = 0 < t
//! observe(return v, t)           x = log(t)
//!                                observe(normal(0, 1), x); factor 1 / t
//! ```
//!
//! `bwdEval` comes in three parts. [`bwd_eval`] starts the choice of a pivot, [`bwd_eval_toward`]
//! has the rules for a variable's binding, and [`bwd_eval_step`] those for an operation. An arm with
//! no equation above it hands over to an extension.

use super::forward::fwd_eval;
use super::heap::NodeId;
use super::path::{Path, Slice, ZeroFactor};
use crate::ir::{Literal, Note, Op, Operand, Statement, Var};
use crate::passes::disintegrate::goal::{Base, Goal};
use crate::passes::disintegrate::loops::{arrays, folds};
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::scalars::{calls, counts, inverses, monotone, rational};
use crate::passes::disintegrate::search::{self, rewrites};
use crate::passes::disintegrate::solver::facts::Law;
use crate::passes::disintegrate::solver::{Failure, Formulas, Remedy, Solver, Step, blocked};
use crate::passes::disintegrate::{branches, linear, point_masses};
use crate::tables::Support;

/// How many times the model may be rewritten for one goal.
const MOST_REWRITES: usize = 200;

/// `bwdEval e n`: changes the heap so that a value equals its target, and weighs it by the density
/// of that.
pub fn bwd_eval(solver: &mut Solver, goal: &Goal) -> Step {
    // bwdExec (return e) n = bwdEval e n
    let goal = &goal.of(fwd_eval(solver, goal.value));
    let (ty, law) = (solver.ty(goal.value), solver.fact(goal.value).law);
    let binding = solver.find(goal.value).map(|(_, statement)| statement);
    let span = binding.as_ref().map_or(goal.span, |binding| binding.span);
    let is_counted = !ty.is_continuous() || law == Law::Absent || goal.base == Base::Counting;
    solver.solve_case(|solver| match binding.as_ref().map(|binding| &binding.op) {
        _ if goal.rewrites > MOST_REWRITES => blocked(span, Reason::TooLong, None),
        // bwdExec mzero n = mzero. The target has another constructor, or the sample is rejected.
        Some(Op::Undefined) => {
            let never = Literal::Bool(false).into();
            solver.write(solver.place(goal.value), span, |solver| solver.builder.guard(never));
            Ok(())
        }
        _ if ty.element().is_some() => arrays::observe(solver, goal),
        _ if is_counted => counts::observe(solver, goal),
        _ if law == Law::Countable => point_masses::observe(solver, goal, span),
        // bwdEval (e₁ + e₂) n = … ⊔ …, and likewise for ×. The search calls `bwd_eval_toward` with
        // one candidate after another.
        _ => search::try_candidates(solver, goal),
    })
}

/// `bwdEval` with each `⊔` decided in favour of the operand that leads to a candidate.
pub fn bwd_eval_toward(solver: &mut Solver, goal: &Goal, candidate: Var, zero: ZeroFactor) -> Step {
    let (level, binding) = solver.find(candidate.into()).expect("a candidate is in scope");
    let Some(node) = solver.heap().node_of(candidate.into()) else {
        return Err(Failure::Demand(level, candidate));
    };
    match binding.op {
        // bwdEval x n, where x <~ m, = bwdExec m n
        Op::Draw(..) | Op::Call(..) => {
            point_masses::exclude(solver, goal, node);
            solver.record_pivot(candidate);
            bwd_eval_path(solver, goal, node, zero)
        }
        // bwdExec (mplus m₁ m₂) n = mplus (bwdExec m₁ n) (bwdExec m₂ n)
        Op::Plus(_) | Op::If { .. } => {
            let branch = rewrites::ancestor(solver, goal, candidate)?;
            branches::split(solver, goal, branch)
        }
        Op::Index(..) | Op::Fold { .. } | Op::Chain { .. }
            if let Some(outcome) = linear::observe_scalar(solver, goal, candidate) =>
        {
            outcome
        }
        Op::Index(..) => rewrites::apply(solver, goal, &Remedy::Scalarize(vec![candidate])),
        Op::Fold { .. } | Op::Chain { .. } => folds::observe_through(solver, goal, candidate),
        _ => rewrites::apply(solver, goal, &Remedy::Split(candidate)),
    }
}

/// The recursion of `bwdEval`, from a value back to a pivot. It is a loop, as a path may be very long.
pub fn bwd_eval_path(solver: &mut Solver, goal: &Goal, pivot: NodeId, zero: ZeroFactor) -> Step {
    let (mut path, mut var) = Path::to(solver, goal, pivot, zero)?;
    let mut target = path.write(solver, goal.span, |solver| solver.note(Note::Pinned, goal.target));
    while solver.place(var.into()) != pivot {
        let slice = path.slice(solver, var)?;
        let solution = bwd_eval_step(solver, &slice, target, &mut path)?;
        // bwdEval x n leaves x <~ return n in the heap, for all else that reads x.
        path.write(solver, goal.span, |solver| solver.builder.define(var, target));
        (var, target) = (slice.unknown, solution);
    }
    bwd_exec(solver, var, target, pivot)?;
    path.write_jacobian(solver);
    Ok(())
}

/// One step of `bwdEval`: what the unknown of a slice must equal for its result to equal a target.
fn bwd_eval_step(
    solver: &mut Solver,
    slice: &Slice,
    target: Operand,
    path: &mut Path,
) -> Step<Operand> {
    let statement = solver.heap().statement(slice.last());
    match (&statement.op, slice.sole_use(&statement.op)) {
        // bwdExec (return e) n = bwdEval e n
        (Op::Alias(..), _) => Ok(target),
        // bwdEval (-e), (e⁻¹), (exp e), (log e), (e₁ + e₂) and (e₁ × e₂): each is one marked line of
        // `Prim::inverse`, in tables/inverses.rs.
        (Op::Prim(prim, operands), Some(position)) => {
            let blame = (statement.span, Some(Remedy::SplitZero(slice.result, position)));
            inverses::solve(solver, (*prim, operands, position), target, blame, path)
        }
        (Op::If { .. } | Op::Plus(_), _) => branches::solve_in_arms(solver, slice, target, path),
        _ if path.may_iterate() => monotone::solve(solver, slice, target, path),
        _ => rational::solve(solver, slice, target, path),
    }
}

/// `bwdExec m n`: makes the draw of a variable give a value, and weighs by its density there.
pub fn bwd_exec(solver: &mut Solver, var: Var, value: Operand, pivot: NodeId) -> Step {
    let Statement { outs, op, span } = (*solver.heap().statement(pivot)).clone();
    let score = match op {
        Op::Draw(family, parameters) => {
            Statement { outs: Vec::new(), op: Op::Score { family, parameters, value }, span }
        }
        op => calls::score(solver, Statement { outs, op, span }, var, value)?,
    };
    solver.remove(pivot);
    solver.write_solution(pivot, span, |solver| {
        match &score.op {
            // bwdExec lebesgue n: no weight. Bounds are guards, as in equation (36).
            Op::Score { family, parameters, .. } if family.has_unit_density() => {
                match family.support() {
                    Support::Whole => {}
                    Support::Between(lo, hi) => {
                        solver.require("lo <= x", &[("lo", parameters[lo]), ("x", value)]);
                        solver.require("x <= hi", &[("hi", parameters[hi]), ("x", value)]);
                    }
                    _ => solver.builder.push(score),
                }
            }
            // bwdExec (do {x <~ lebesgue; factor (density x); return x}) n = factor (density n)
            _ => solver.builder.push(score),
        }
        // x <~ return n
        solver.builder.define(var, value);
    });
    Ok(())
}
