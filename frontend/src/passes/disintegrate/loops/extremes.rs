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
use super::splitting::{self, Part};
use super::{Loop, operator};
use crate::ir::{Block, Fold, Op, Operand, Var};
use crate::passes::disintegrate::facts::Law;
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::messages::{self, Reason};
use crate::passes::disintegrate::solver::{Emit, Solver, Step, any_below, blocked, nat};
use crate::tables::Prim;

/// Rewrites a variable that is the extreme of the terms in an array, whose loop makes their draws.
pub fn peel_extreme(solver: &mut Solver, var: Var, fold: Fold, terms: Operand) -> Step {
    let siblings = fuse_sibling_folds(solver, var, terms);
    let (node, place) = (solver.place(terms), solver.place(var.into()));
    let (statement, span) = (solver.heap().statement(node), solver.heap().statement(place).span);
    let the_loop = Loop::of(&statement.op).expect("a loop makes the terms");
    let position = statement.position_of(terms);
    let may_tie = solver.fact(terms).law != Law::Diffuse;
    let chosen = solver.write(node, span, |solver| any_below(&mut solver.builder, the_loop.size));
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
                solver.check(has_others, messages::SINGLE, &[]);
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
            solver.fuse(solver.place(outs[position]), solver.place(guarded[0]))?;
        }
    }
    solver.write(place, span, |solver| solver.define(var, extreme));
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
            solver.fuse(plate, solver.place(its_terms))?;
            match solver.place(its_terms) == solver.place(terms) {
                true => Ok((var, *fold, its_terms)),
                false => blocked(statement.span, Reason::Misaligned(None), None),
            }
        };
        found.extend(is_sibling.then(|| solver.attempt(fuse).ok()).flatten());
    }
    found
}

/// Rewrites a chain that only keeps the greater or the lesser of its state and a term, by a
/// comparison, as a fold. Says whether the chain was one.
pub fn chain_as_fold(solver: &mut Solver, node: NodeId) -> bool {
    let statement = solver.heap().statement(node);
    let Op::Chain { steps, index, state, body } = &statement.op else { return false };
    let (&[(kept, start)], [terms @ .., test, choice]) = (&state[..], &body.statements[..]) else {
        return false;
    };
    let (Op::Prim(Prim::Less | Prim::LessEqual, sides), Op::If { condition, then, otherwise }) =
        (&test.op, &choice.op)
    else {
        return false;
    };
    let Some(&term) = sides.iter().find(|&&side| side != kept.into()) else { return false };
    let terms = Block { statements: terms.to_vec(), results: vec![term] };
    let fold = match [&then.results[..], &otherwise.results[..]].concat() {
        picks if picks == *sides => Fold::Min,
        picks if picks.iter().rev().eq(sides) => Fold::Max,
        _ => return false,
    };
    let is_plain = *condition == test.outs[0].into()
        && statement.outs.len() == 1
        && body.results[0] == choice.outs[0].into()
        && sides.contains(&kept.into())
        && !terms.free_vars().contains(&kept)
        && !solver.has_effects(&statement.op);
    if is_plain {
        solver.remove(node);
        solver.write(node, statement.span, |solver| {
            let op = Op::Fold { fold, lo: nat(0), hi: *steps, index: *index, body: terms };
            let extreme = solver.builder.emit(op, [solver.ty(start)])[0];
            let value = solver.builder.prim(operator(fold), &[start, extreme]);
            solver.define(statement.outs[0], value);
        });
    }
    is_plain
}
