//! Finding the `Observe` statements of a program and solving them, in program order.
//!
//! The body of an observation is spliced into the block around it, so that it can be solved for
//! earlier draws. Under `disint` it is solved on its own first. [`leaves`] then makes a goal of each
//! scalar or array in the observed value.

pub mod leaves;

use super::figure7::heap::NodeId;
use super::search::demands;
use super::solver::{ScopeKind, Solver, Step};
use crate::ir::{Block, Op, Statement};

pub fn holds_observe(block: &Block) -> bool {
    block.statements.iter().any(|statement| is_or_holds_observe(&statement.op))
}

fn is_or_holds_observe(op: &Op) -> bool {
    matches!(op, Op::Observe { .. }) || op.blocks().into_iter().any(holds_observe)
}

/// Removes every `Observe` from the functions of a program and from its body.
pub fn solve_program(solver: &mut Solver, body: Block) -> Step<Block> {
    for id in solver.functions().keys() {
        if holds_observe(&solver.functions()[id].body) {
            solver.enter_function(id, solve_block)?;
        }
    }
    solver.enter_block(body, ScopeKind::Closed, solve_block)
}

/// Removes every `Observe` from the block being solved.
pub fn solve_block(solver: &mut Solver) -> Step {
    solve_nodes_after(solver, 0)
}

/// Does so for the nodes that were made after the first few.
fn solve_nodes_after(solver: &mut Solver, count: usize) -> Step {
    for node in solver.heap().nodes_after(count) {
        let Some(statement) = solver.heap().get(node).filter(|it| is_or_holds_observe(&it.op))
        else {
            continue;
        };
        match statement.op {
            Op::Observe { .. } => solve_statement(solver, node, &statement)?,
            Op::If { .. } | Op::Plus(_) | Op::Plate { .. } | Op::Chain { .. } => {
                demands::in_each_block(solver, node, &[], &|solver, _| solve_block(solver))?;
            }
            _ => {
                let mut statement = (*statement).clone();
                for block in statement.op.blocks_mut() {
                    *block = solver.enter_block(
                        std::mem::take(block),
                        ScopeKind::Closed,
                        solve_block,
                    )?;
                }
                solver.replace(node, statement);
            }
        }
    }
    Ok(())
}

fn solve_statement(solver: &mut Solver, node: NodeId, statement: &Statement) -> Step {
    let Statement { outs, op: Op::Observe { ty, target, body, reaches_out }, span } = statement
    else {
        unreachable!("the node observes")
    };
    let observe = |solver: &mut Solver, older_nodes| {
        solve_nodes_after(solver, older_nodes)?;
        solver.forget_obstacles();
        leaves::observe_value(solver, ty, &body.results[..target.len()], target, *span)
    };
    let block = match reaches_out {
        true => body.clone(),
        false => {
            solver.enter_block(body.clone(), ScopeKind::Closed, |solver| observe(solver, 0))?
        }
    };
    let older_nodes = solver.heap().nodes().len();
    solver.remove(node);
    solver.write(node, *span, |solver| {
        let results = solver.builder.splice(block);
        solver.builder.define_all(outs, &results[target.len()..]);
    });
    if *reaches_out {
        solver.with_cursor(node, |solver| observe(solver, older_nodes))?;
    }
    Ok(())
}
