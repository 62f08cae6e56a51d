//! Moving statements into the arms of a branch: sinking from before it, and tail duplication from
//! after it. The branch then binds whatever they bound.
//!
//! ```text
//! a = f(); b = if c: g(a) else: h(); d = k(b)
//!     ⇒    a, b, d = if c: { a = f(); b = g(a); a, b, k(b) } else: { a = f(); b = h(); a, b, k(b) }
//! ```

use std::rc::Rc;

use crate::ir::{Op, Rewrite, Statement, Var, count_statements};
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::figure7::schedule::push_guarded;
use crate::passes::disintegrate::solver::Solver;

/// Moves statements to the start of each arm, with all that lie between them and the branch.
pub fn sink(solver: &mut Solver, nodes: &[NodeId], branch: NodeId) {
    let mut nodes = solver.between_nodes(nodes, branch);
    nodes.pop();
    move_into_arms(solver, &nodes, branch, &[]);
}

/// Moves statements to the end of each arm. Gives the node of the new branch.
pub fn duplicate_tail(solver: &mut Solver, branch: NodeId, tail: &[NodeId]) -> NodeId {
    move_into_arms(solver, &[], branch, tail)
}

fn move_into_arms(solver: &mut Solver, head: &[NodeId], node: NodeId, tail: &[NodeId]) -> NodeId {
    let [before, after] = [head, tail].map(|nodes| solver.heap().statements(nodes));
    let branch = solver.heap().statement(node);
    let all = before.iter().chain([&branch]).chain(&after);
    let outs: Vec<Var> = all.flat_map(|statement| &statement.outs).copied().collect();
    solver.builder.open();
    for (&node, statement) in head.iter().zip(&before) {
        let statement = (**statement).clone();
        // The guard that protects a solution stays outside, and so comes after the branch.
        if solver.heap().is_solution(node) && matches!(statement.op, Op::Prim(..)) {
            push_guarded(&mut solver.builder, statement);
        } else {
            solver.builder.push(statement);
        }
    }
    let guarded = solver.builder.close(Vec::new()).statements;
    let guarded: Vec<_> = guarded.into_iter().map(Rc::new).collect();
    let op = distribute(solver, &guarded, &branch, &after, &outs);
    let nested: usize = before.iter().chain(&after).map(|it| count_statements(it.op.inner())).sum();
    solver.spend_on_copies((head.len() + tail.len() + nested) * op.blocks().len());
    head.iter().chain([&node]).chain(tail).for_each(|&node| solver.remove(node));
    let last = tail.last().copied().unwrap_or(node);
    solver.replace(last, Statement { outs, op, span: branch.span });
    last
}

/// A copy of a branch that runs some statements before and after each arm, and has these results.
/// If those before compute its condition, the copy is a sum of guarded arms, as in the paper.
pub fn distribute(
    solver: &mut Solver,
    before: &[Rc<Statement>],
    branch: &Statement,
    after: &[Rc<Statement>],
    results: &[Var],
) -> Op {
    let condition = branch.op.operands().first().map(|&&condition| condition);
    let is_inside = before.iter().flat_map(|it| &it.outs).any(|&out| condition == Some(out.into()));
    let mut arms = branch.op.blocks().into_iter().enumerate().map(|(arm, block)| {
        solver.copying(|solver, map| {
            solver.builder.open();
            before.iter().for_each(|statement| solver.copy(map, statement));
            solver.builder.span = branch.span;
            match condition.map(|condition| map.operand(condition)) {
                Some(condition) if is_inside => solver.builder.guard_on(condition, arm == 0),
                Some(condition) => solver.builder.assume(condition, arm == 0),
                None => {}
            }
            let values = solver.inline(map, block);
            map.bind_all(&branch.outs, &values);
            after.iter().for_each(|statement| solver.copy(map, statement));
            let results = results.iter().map(|&var| map.operand(var.into()));
            solver.builder.close(results.collect())
        })
    });
    match condition.filter(|_| !is_inside) {
        Some(condition) => {
            let [then, otherwise] = [(); 2].map(|()| arms.next().expect("an `if` has two arms"));
            Op::If { condition, then, otherwise }
        }
        None => Op::Plus(arms.collect()),
    }
}
