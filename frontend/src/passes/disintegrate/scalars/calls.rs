//! Observing a result of a recursive measure, by calling a specialised clone of its function.
//!
//! ```text
//! def rec walk(x): if stop: normal(x, 1)        def rec walk'(x, t): if stop: observe(normal(x, 1), t)
//!                  else: walk(x + 1)       ⇒                         else: walk'(x + 1, t)
//! ```

use crate::ir::{Function, FunctionId, Op, Operand, Rewrite, Statement, Var};
use crate::passes::disintegrate::figure7::backward::bwd_eval;
use crate::passes::disintegrate::goal::{Base, Goal};
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::observations;
use crate::passes::disintegrate::solver::{ScopeKind, Solver, Step, blocked};
use crate::source::Span;

/// The call that weighs by the density of one result of another call, at a value.
pub fn score(solver: &mut Solver, call: Statement, result: Var, value: Operand) -> Step<Statement> {
    let position = call.position_of(result.into());
    let Statement { mut outs, op, span } = call;
    match op {
        Op::Call(function, mut arguments) if solver.functions()[function].is_measure => {
            outs[position] = solver.builder.fresh(None, solver.ty(value));
            arguments.push(value);
            let clone = specialised_clone(solver, function, position, span)?;
            Ok(Statement { outs, op: Op::Call(clone, arguments), span })
        }
        _ => blocked(span, Reason::Opaque("a recursive function that draws nothing"), None),
    }
}

/// A function like this one that takes one more parameter, and observes a result at it.
fn specialised_clone(
    solver: &mut Solver,
    function: FunctionId,
    position: usize,
    span: Span,
) -> Step<FunctionId> {
    if let Some(clone) = solver.callees().clone_of(function, position) {
        return Ok(clone);
    }
    let original = solver.functions()[function].clone();
    let (mut parameters, body) = solver.copying(|solver, map| {
        let renamed = original.parameters.iter().map(|&it| map.rename(&mut solver.builder, it));
        (renamed.collect::<Vec<_>>(), solver.copy_block(map, &original.body))
    });
    let target = solver.builder.fresh(Some("t".into()), original.results[position].clone());
    parameters.push(target);
    let goal = Goal::new(body.results[position], target.into(), Base::Lebesgue, span);
    let unsolved = Function { parameters, body: body.clone(), ..original };
    let clone = solver.callees().add_clone(function, position, unsolved);
    let solved = solver.enter_block(body, ScopeKind::Closed, |solver| {
        observations::solve_block(solver)?;
        bwd_eval(solver, &goal)
    });
    let body = solved.inspect_err(|_| solver.callees().abandon(clone))?;
    solver.callees().set_body(clone, body);
    Ok(clone)
}
