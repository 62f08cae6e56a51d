//! Observing through what a loop accumulates: a sum, a product, an extreme, or the last state of a
//! chain. One iteration is peeled, and the observation is solved for a draw of that iteration.
//!
//! ```text
//! xs <~ plate _ of n: m                     others <~ plate _ of n - 1: m
//! s = summate i from 0 to n: xs[i]     ⇒    x <~ m
//!                                           s = (summate i from 0 to n - 1: others[i]) + x
//! ```

use std::cell::Cell;

use super::coefficients::Coefficients;
use super::splitting::{self, MOST_UNROLLED, Peeled};
use super::{extremes, pieces};
use crate::ir::{Emit, Fold, Literal, Loop, Note, Op, Operand, Rewrite, Statement, Var, nat};
use crate::passes::disintegrate::figure7::backward::bwd_eval;
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::goal::{Base, Goal};
use crate::passes::disintegrate::messages::{self, Reason};
use crate::passes::disintegrate::scalars::inverses::is_noted_nonzero;
use crate::passes::disintegrate::search::{demands, rewrites};
use crate::passes::disintegrate::solver::{Failure, Formulas, Solver, Step, blocked};
use crate::tables::Prim;
use crate::types::Type;

/// How many rewrites may come before a loop of unknown length is peeled, which could go on for ever.
const MOST_PEELED: usize = 12;

/// Meets a goal whose value depends on a continuous variable that a `Fold` or a `Chain` accumulates.
pub fn observe_through(solver: &mut Solver, goal: &Goal, var: Var) -> Step {
    let node = solver.place(var.into());
    if !branch_on_empty(solver, node) {
        peel_or_unroll(solver, var, goal.rewrites)?;
    }
    rewrites::solve_again(solver, goal, var.into())
}

fn peel_or_unroll(solver: &mut Solver, var: Var, rewrites: usize) -> Step {
    let node = solver.place(var.into());
    let statement = solver.heap().statement(node);
    let has_unknown_length = statement.op.operands().iter().take(2).any(|&&bound| {
        !solver.ty(bound).is_continuous() && fwd_eval(solver, bound).var().is_some()
    });
    if has_unknown_length && rewrites > MOST_PEELED {
        return blocked(statement.span, Reason::TooLong, None);
    }
    let peeled = solver.attempt(|solver| match statement.op {
        Op::Fold { fold, .. } => peel_fold(solver, var, fold, rewrites),
        _ => {
            let (last, _) = move_draws_in(solver, node, var.into(), rewrites)?;
            splitting::peel(solver, node, last, true, &[]);
            Ok(())
        }
    });
    match (peeled, &statement.op) {
        (Err(Failure::Blocked(_)), Op::Fold { fold, .. })
            if unroll_fold(solver, var, *fold) || pieces::split_fold(solver, var, *fold) =>
        {
            Ok(())
        }
        (Err(Failure::Blocked(_)), Op::Chain { .. }) if splitting::unroll(solver, node) => Ok(()),
        (peeled, _) => peeled,
    }
}

/// Makes a branch on whether a loop of random length is empty. Says whether it did.
fn branch_on_empty(solver: &mut Solver, node: NodeId) -> bool {
    let statement = solver.heap().statement(node);
    let (lo, hi) = match statement.op {
        Op::Fold { lo, hi, .. } => (lo, hi),
        _ => (nat(0), Loop::of(&statement.op).expect("the node is a loop").size),
    };
    let is_random = [lo, hi].iter().any(|&bound| solver.is_random(fwd_eval(solver, bound)));
    let is_empty = solver.range(hi).hi.at <= solver.range(lo).lo.at;
    let is_never_empty =
        is_noted_nonzero(solver, hi) || solver.range(lo).is_below(solver.range(hi));
    if !is_empty && (!is_random || is_never_empty) {
        return false;
    }
    solver.remove(node);
    solver.write(node, statement.span, |solver| {
        let builder = &mut solver.builder;
        let runs = match is_empty {
            true => Literal::Bool(false).into(),
            false => builder.prim(Prim::Less, &[lo, hi]),
        };
        let types: Vec<Type> = statement.outs.iter().map(|&out| builder.ty(out.into())).collect();
        let values = builder.branches(runs, |builder, runs| {
            let mut op = statement.op.clone();
            match &mut op {
                Op::Fold { hi, .. } | Op::Chain { steps: hi, .. } if runs => {
                    *hi = builder.note(Note::Nonzero, *hi);
                    builder.emit(op, types.clone())
                }
                Op::Fold { fold, .. } => vec![fold.identity(&types[0])],
                _ => {
                    let state = Loop::of(&op).expect("the node is a loop").state;
                    let outputs = types[state.len()..].iter().map(|ty| {
                        builder.array(Vec::new(), ty.element().expect("an output").clone())
                    });
                    state.iter().map(|&(_, start)| start).chain(outputs).collect()
                }
            }
        });
        builder.define_all(&statement.outs, &values);
    });
    true
}

/// Makes sure that each iteration of a loop makes a draw for which one of its results can be solved,
/// by solving it and undoing that. Says whether the result may have a point mass.
pub(super) fn draw_inside(
    solver: &mut Solver,
    node: NodeId,
    out: Operand,
    rewrites: usize,
) -> Step<bool> {
    let has_point_mass = Cell::new(false);
    let span = solver.heap().statement(node).span;
    demands::in_each_block(solver, node, &[], &|solver, inner| {
        let value = inner.result_for(out);
        let (mark, anything) = (solver.mark(), solver.builder.fresh(None, solver.ty(value)));
        let goal = Goal { rewrites, ..Goal::new(value, anything.into(), Base::Undecided, span) };
        solver.components_mut().point_masses = false;
        let outcome = bwd_eval(solver, &goal);
        has_point_mass.set(solver.components().point_masses);
        solver.undo(mark);
        outcome
    })?;
    Ok(has_point_mass.get())
}

/// The same, and gives the index of the last iteration too, with a check that there is one.
fn move_draws_in(
    solver: &mut Solver,
    node: NodeId,
    out: Operand,
    rewrites: usize,
) -> Step<(Operand, bool)> {
    let span = solver.heap().statement(node).span;
    let has_point_mass = draw_inside(solver, node, out, rewrites)?;
    let size = Loop::of(&solver.heap().statement(node).op).expect("the node is a loop").size;
    Ok(solver.write(node, span, |solver| {
        let runs = solver.builder.prim(Prim::Less, &[nat(0), size]);
        solver.builder.check(runs, messages::EMPTY, &[]);
        (solver.compute("int2nat(n - 1)", &[("n", size)]), has_point_mass)
    }))
}

/// Writes a plate of the terms of the fold that binds a variable, and gives its array.
pub(super) fn tabulate_terms(solver: &mut Solver, var: Var) -> Operand {
    let node = solver.place(var.into());
    let Statement { op: Op::Fold { lo, hi, index, body, .. }, span, .. } =
        &*solver.heap().statement(node)
    else {
        unreachable!("the variable is bound by a fold")
    };
    let (lo, hi) = (fwd_eval(solver, *lo), fwd_eval(solver, *hi));
    solver.write(node, *span, |solver| {
        let count = solver.builder.count_between(lo, hi);
        solver.plate(count, |solver, i| {
            let at = solver.compute_as(&solver.ty(lo), "lo + i", &[("lo", lo), ("i", i)]);
            solver.copying(|solver, map| {
                map.bind(*index, at);
                solver.inline(map, body)
            })
        })[0]
    })
}

fn peel_fold(solver: &mut Solver, var: Var, fold: Fold, rewrites: usize) -> Step {
    let (place, terms) = (solver.place(var.into()), tabulate_terms(solver, var));
    let (node, span) = (solver.place(terms), solver.heap().statement(place).span);
    let (last, has_point_mass) = move_draws_in(solver, node, terms, rewrites)?;
    if let Fold::Max | Fold::Min = fold {
        return extremes::peel_extreme(solver, var, fold, terms);
    }
    let statement = solver.heap().statement(node);
    let position = statement.position_of(terms);
    let coefficients = Coefficients::of(solver, &statement, position);
    let conditions = coefficients.conditions();
    let is_short = matches!(last.literal(), Some(Literal::Nat(..MOST_UNROLLED)));
    if has_point_mass && !is_short && conditions.is_empty() {
        return blocked(span, Reason::TermsWithPointMasses, None);
    }
    let chosen = coefficients.argmax(solver, node).unwrap_or(last);
    let peeled = splitting::peel(solver, node, chosen, chosen == last, &conditions);
    fold_parts(solver, var, fold, &peeled, position, true);
    Ok(())
}

/// Defines a variable as a fold of one output of a peeled loop: over the other iterations, and over
/// the peeled one too if asked.
pub(super) fn fold_parts(
    solver: &mut Solver,
    var: Var,
    fold: Fold,
    peeled: &Peeled,
    position: usize,
    has_peeled: bool,
) {
    let place = solver.place(var.into());
    solver.write(place, solver.heap().statement(place).span, |solver| {
        let builder = &mut solver.builder;
        let mut value = has_peeled.then_some(peeled.iteration[position]);
        for part in &peeled.others {
            let index = builder.fresh(None, Type::Nat);
            builder.open();
            let term = builder.index(part.outs[position], index.into());
            let body = builder.close(vec![term]);
            let hi = if has_peeled { part.size } else { builder.note(Note::Nonzero, part.size) };
            let op = Op::Fold { fold, lo: nat(0), hi, index, body };
            let rest = builder.emit(op, [builder.ty(term)])[0];
            value = Some(value.map_or(rest, |value| {
                let rest = builder.note(Note::Remainder, rest);
                builder.prim(fold.operator(), &[rest, value])
            }));
        }
        builder.define(var, value.expect("a peeled loop has other iterations"));
    });
}

/// Writes out a short fold of known length. Says whether the fold was one.
fn unroll_fold(solver: &mut Solver, var: Var, fold: Fold) -> bool {
    let (mark, place) = (solver.mark(), solver.place(var.into()));
    let terms = tabulate_terms(solver, var);
    if !splitting::unroll(solver, solver.place(terms)) {
        solver.undo(mark);
        return false;
    }
    let list = solver.heap().statement(solver.place(fwd_eval(solver, terms)));
    solver.write(place, solver.heap().statement(place).span, |solver| {
        let terms = list.op.operands().into_iter().copied();
        let total = terms.reduce(|all, term| solver.builder.prim(fold.operator(), &[all, term]));
        solver.builder.define(var, total.unwrap_or(fold.identity(&solver.ty(var.into()))));
    });
    true
}
