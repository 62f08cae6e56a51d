//! Observing an array that is made in two pieces, as by `concat`, one piece after the other.
//!
//! ```text
//! ys = array i of n + m: if i < n: f(i) else: g(i)         observe(return (array i of n: f(i)), t[:n])
//! observe(return ys, t)                               ⇒    observe(return (array j of m: g(n + j)), t[n:])
//! ```

use super::{arrays, fusion};
use crate::algebra::affine::Subscripts;
use crate::ir::{Emit, Literal, Op, Operand, Statement, Var, copy_iteration, nat};
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::goal::{Base, Goal};
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::observations::leaves;
use crate::passes::disintegrate::search::demands;
use crate::passes::disintegrate::solver::facts::Law;
use crate::passes::disintegrate::solver::{Formulas, Solver, Step, blocked};
use crate::tables::Prim;
use crate::types::Type;

/// The test by which a plate without draws tells its first iterations, and how many those are.
fn cut(solver: &Solver, plate: &std::rc::Rc<Statement>) -> Option<(Var, Operand)> {
    let indices =
        Subscripts::of(&plate.op).filter(|_| !fusion::computed(solver, plate).is_empty())?;
    indices.the_loop.body.statements.iter().find_map(|Statement { outs, op, .. }| {
        let Op::Prim(Prim::Less, both) = op else { return None };
        let is_fixed =
            solver.ty(both[1]) == Type::Nat && !both[1].var().is_some_and(|it| indices.binds(it));
        (is_fixed && indices.affine(both[0], &solver.builder.vars)?.offset() == Some(0))
            .then_some((outs[0], fwd_eval(solver, both[1])))
    })
}

/// The sizes of the two pieces of an array that is cut at a position, which may lie past its end.
fn sizes(solver: &mut Solver, size: Operand, at: Operand) -> [Operand; 2] {
    if let Some((_, sum)) = solver.find(size)
        && let Op::Prim(Prim::Add, both) = &sum.op
        && fusion::are_alike(solver, both[0], at)
    {
        return [at, both[1]];
    }
    let first = solver.builder.prim(Prim::Min, &[at, size]);
    [first, solver.compute("int2nat(n - k)", &[("n", size), ("k", first)])]
}

pub fn observe(solver: &mut Solver, goal: &Goal, node: NodeId) -> Step {
    let plate = solver.heap().statement(node);
    let refusal = blocked(plate.span, Reason::Misaligned(None), None);
    let (Some((test, at)), Some(indices)) = (cut(solver, &plate), Subscripts::of(&plate.op)) else {
        return refusal;
    };
    let size = fwd_eval(solver, indices.the_loop.size);
    let is_plain = goal.is_unconditional
        && goal.tags.is_empty()
        && !matches!(goal.base, Base::Mixed(_))
        && solver.fact(goal.value).law != Law::Mixed;
    if !is_plain || solver.is_random(size) || solver.is_random(at) {
        return refusal;
    }
    // A piece that is itself in pieces shows its own cut once it is computed in place.
    let inner = plate.op.free_vars().into_iter().filter_map(|var| Some(solver.find(var.into())?.1));
    let inner: Vec<_> = inner
        .filter(|it| cut(solver, it).is_some())
        .flat_map(|it| fusion::computed(solver, &it))
        .collect();
    let column = plate.position_of(goal.value);
    let [before, after] = solver.write(node, plate.span, |solver| sizes(solver, size, at));
    arrays::observe_size(solver, goal, size, solver.heap().first())?;
    let goals = [(nat(0), before, true), (before, after, false)].map(|(start, count, is_first)| {
        let target = solver.write(solver.heap().first(), plate.span, |solver| {
            let named = [("t", goal.target), ("k", start), ("n", count)];
            solver.compute("array i of n: t[k + i]", &named)
        });
        let piece = |solver: &mut Solver, i| {
            let position = solver.builder.offset(start, i);
            solver.copying(|solver, map| {
                map.replace(test, Literal::Bool(is_first).into());
                inner.iter().for_each(|(array, each)| map.bind_elements(*array, each.clone()));
                vec![copy_iteration(solver, map, &indices.the_loop, position, &[])[column]]
            })
        };
        let value = solver.write(node, plate.span, |solver| solver.plate(count, piece)[0]);
        Goal { value, target, rewrites: goal.rewrites + 1, ..goal.clone() }
    });
    leaves::in_some_order(solver, goals.into(), leaves::observe)?;
    demands::bind_to_target(solver, goal);
    Ok(())
}
