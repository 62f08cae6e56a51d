//! Observing through the greatest or the least of an array.
//!
//! Any term may be the extreme one, so the measure is a sum over which is the first such. That term
//! is peeled and solved for, and the others are guarded.
//!
//! ```text
//! xs <~ plate _ of n: m            k <~ counting measure below n
//! v = reduce(max, -∞, xs)     ⇒    v <~ m
//!                                  plate _ of n - 1: do { x <~ m; let true = x <= v }
//! ```

use super::folds::{fold_parts, tabulate_terms};
use super::fusion;
use super::splitting::{self, Part};
use crate::ir::{Emit, Fold, Loop, Op, Operand, Var, nat};
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::messages::{self, Reason};
use crate::passes::disintegrate::solver::facts::Law;
use crate::passes::disintegrate::solver::{Formulas, Solver, Step, blocked};
use crate::tables::Prim;

/// Rewrites a variable that is the extreme of the terms in an array, whose loop makes their draws.
pub fn peel_extreme(solver: &mut Solver, var: Var, fold: Fold, terms: Operand) -> Step {
    let siblings = fuse_sibling_folds(solver, var, terms);
    let (node, place) = (solver.place(terms), solver.place(var.into()));
    let (statement, span) = (solver.heap().statement(node), solver.heap().statement(place).span);
    let the_loop = Loop::of(&statement.op).expect("a loop makes the terms");
    let position = statement.position_of(terms);
    let may_tie = solver.fact(terms).law != Law::Diffuse;
    let chosen = solver.write(node, span, |solver| solver.builder.any_below(the_loop.size));
    let peeled = splitting::peel(solver, node, chosen, false, &[]);
    for (sibling, its_fold, its_terms) in siblings {
        let column = statement.position_of(its_terms);
        // The least of several terms is among the others when the greatest is taken out.
        let is_opposite = matches!(its_fold, Fold::Max | Fold::Min)
            && its_fold != fold
            && the_loop.body.results[column] == the_loop.body.results[position];
        if is_opposite {
            solver.write(node, span, |solver| {
                let has_others = solver.builder.prim(Prim::Less, &[nat(1), the_loop.size]);
                solver.builder.check(has_others, messages::SINGLE, &[]);
            });
        }
        fold_parts(solver, sibling, its_fold, &peeled, column, !is_opposite);
    }
    let extreme = peeled.iteration[position];
    let is_in_order = if may_tie { "x < y || (x == y && k <= j + offset)" } else { "x <= y" };
    for Part { outs, size, offset } in peeled.others {
        let guarded = solver.write(place, span, |solver| {
            solver.builder.plate(size, |builder, j| {
                let other = builder.index(outs[position], j);
                let [x, y] = if fold == Fold::Max { [other, extreme] } else { [extreme, other] };
                let named = [("x", x), ("y", y), ("j", j), ("offset", offset), ("k", chosen)];
                builder.require(is_in_order, &named);
                vec![other]
            })
        });
        // In the same loop as its draw, a guard can be integrated out.
        if the_loop.state.is_empty() {
            fusion::fuse(solver, solver.place(outs[position]), solver.place(guarded[0]))?;
        }
    }
    solver.write(place, span, |solver| solver.builder.define(var, extreme));
    Ok(())
}

/// Lets the plate of an extreme's terms also make the terms of the other folds that read it, so that
/// those can still be solved once an iteration is peeled. Gives each such fold, with its terms.
fn fuse_sibling_folds(
    solver: &mut Solver,
    extreme: Var,
    terms: Operand,
) -> Vec<(Var, Fold, Operand)> {
    let mut found = Vec::new();
    solver.spend(solver.heap().nodes().len() / 16);
    for node in solver.heap().nodes() {
        let Some(statement) = solver.heap().get(node) else { continue };
        let (Op::Fold { fold, .. }, &[var]) = (&statement.op, &statement.outs[..]) else {
            continue;
        };
        let (heap, plate) = (solver.heap(), solver.place(terms));
        let is_sibling = var != extreme
            && solver.ty(var.into()).is_continuous()
            && matches!(heap.statement(plate).op, Op::Plate { .. })
            && heap
                .reads(node)
                .any(|it| heap.node_of(fwd_eval(solver, it.0.into())) == Some(plate));
        let fuse = |solver: &mut Solver| {
            let its_terms = tabulate_terms(solver, var);
            fusion::fuse(solver, plate, solver.place(its_terms))?;
            match solver.place(its_terms) == solver.place(terms) {
                true => Ok((var, *fold, its_terms)),
                false => blocked(statement.span, Reason::Misaligned(None), None),
            }
        };
        found.extend(is_sibling.then(|| solver.attempt(fuse).ok()).flatten());
    }
    found
}
