//! Applying the [`Remedy`] that an obstacle suggests, and solving again.

use crate::ir::{Op, Operand, Var};
use crate::passes::disintegrate::branches::{self, piecewise};
use crate::passes::disintegrate::figure7::backward::bwd_eval;
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::goal::Goal;
use crate::passes::disintegrate::loops::elements;
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::scalars::rational;
use crate::passes::disintegrate::solver::{Remedy, Solver, Step, blocked};

/// Rewrites the model, and then meets a goal.
pub fn apply(solver: &mut Solver, goal: &Goal, rewrite: &Remedy) -> Step {
    let var = match *rewrite {
        Remedy::Scalarize(ref all) => {
            for &element in all {
                elements::scalarize(solver, element)?;
                solver.relearn(element, goal.value);
            }
            return solve_again(solver, goal, goal.value);
        }
        Remedy::Split(var) => {
            let node = ancestor(solver, goal, var)?;
            match &solver.heap().statement(node).op {
                Op::If { .. } | Op::Plus(_) => return branches::split(solver, goal, node),
                Op::Prim(prim, operands) if prim.rounds() => {
                    piecewise::sum_cells(solver, node, *prim, operands[0])
                }
                _ => piecewise::branch_on_order(solver, node),
            }
            var
        }
        Remedy::SplitZero(var, position) => {
            let node = ancestor(solver, goal, var)?;
            piecewise::branch_on_zero(solver, node, position);
            var
        }
        Remedy::CollectLinear(var, unknown) => {
            let node = ancestor(solver, goal, var)?;
            rational::collect_linear(solver, node, unknown)?;
            var
        }
    };
    match solver.heap().node_of(fwd_eval(solver, var.into())) {
        Some(node) if matches!(solver.heap().statement(node).op, Op::If { .. }) => {
            branches::split(solver, goal, node)
        }
        _ => solve_again(solver, goal, var.into()),
    }
}

/// The node of a variable of this block on which the value of a goal still depends.
pub fn ancestor(solver: &mut Solver, goal: &Goal, var: Var) -> Step<NodeId> {
    match solver.heap().node_of(var.into()) {
        Some(node) if solver.any_depends(&[goal.value], node) => Ok(node),
        _ => blocked(goal.span, Reason::Determined, None),
    }
}

/// Meets a goal after the statement that binds an operand has been rewritten.
pub fn solve_again(solver: &mut Solver, goal: &Goal, rewritten: Operand) -> Step {
    if let Operand::Var(var) = rewritten {
        solver.relearn(var, goal.value);
    }
    bwd_eval(solver, &Goal { rewrites: goal.rewrites + 1, ..goal.clone() })
}
