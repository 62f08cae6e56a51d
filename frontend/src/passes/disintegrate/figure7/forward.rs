//! Forward evaluation: `fwdEval` and `fwdExec`.
//!
//! In the figure, evaluating a variable runs its binding there and then, which uses up its draws.
//! Here [`fwd_eval`] stops short of that and gives the variable, so a later observation can still
//! solve for those draws. [`fwd_exec`] runs all the bindings when nothing is left to observe.

use super::heap::Heap;
use super::schedule::{Schedule, push_guarded};
use crate::ir::builder::Builder;
use crate::ir::{Block, Note, Op, Operand};
use crate::passes::disintegrate::solver::Solver;

/// `fwdEval`: the head normal form of an operand. That is a constant, a variable that no heap binds,
/// or a variable whose statement says how it is made.
pub fn fwd_eval(solver: &Solver, mut operand: Operand) -> Operand {
    loop {
        match solver.find(operand).as_ref().map(|(_, binding)| &binding.op) {
            // fwdEval n = n
            None => return operand,
            // fwdEval x, where x <~ return e, = fwdExec (return e) = fwdEval e
            Some(&Op::Alias(Note::Same, e)) => operand = e,
            // fwdEval (e₁ + e₂) = fwdEval e₁ + fwdEval e₂, and so on: `Builder::prim` has done the
            // arithmetic that can be done.
            // fwdEval x, where x <~ m, = fwdExec m: this is put off until `fwd_exec`.
            Some(_) => return operand,
        }
    }
}

/// `fwdExec`: runs each binding of a heap once, after those that it reads. This gives the block
/// `do {h; return results}` of equations (34) and (35).
pub fn fwd_exec(heap: Heap, builder: &mut Builder) -> Block {
    let results = heap.results().to_vec();
    let schedule = Schedule::of(heap, builder);
    // fwdExec m = do {x <~ m; …} for a primitive measure, and mzero and mplus stay as they are. So a
    // binding runs by being written out. The arms of a branch were heaps of their own.
    if !schedule.speculates() {
        let statements = schedule.statements().map(|(statement, _)| statement).collect();
        return Block { statements, results };
    }
    builder.open();
    for (statement, is_speculated) in schedule.statements() {
        if is_speculated { push_guarded(builder, statement) } else { builder.push(statement) }
    }
    builder.close(results)
}
