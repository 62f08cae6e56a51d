//! Loops that read earlier elements of an array, as cumulative sums and moving averages do.
//!
//! What they need of the earlier elements becomes loop-carried state. Each iteration then reads one
//! new element, and can be solved for it.
//!
//! ```text
//! array i of n: summate j from 0 to i + 1: e[j]
//!     ⇒    chain s from 0 of n: return (s + e[i], s + e[i])
//! array i of n: e[i + 1] + b * e[i]
//!     ⇒    chain last from e[0] of n: return (e[i + 1] + b * last, e[i + 1])
//! ```

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::splitting;
use crate::algebra::affine::{Affine, Subscripts};
use crate::ir::{Loop, Op, Operand, Rewrite, Statement, Substitution, Var, nat};
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::solver::{Formulas, Solver};
use crate::types::Type;

/// The most earlier elements that are carried.
const LONGEST_LAG: i64 = 16;

/// A part of the state that is added to a loop: its variable, its start and its next value.
type Carried = (Var, Operand, Operand);

/// Carries each sum or product over the earlier elements of some arrays. Says whether there was any.
pub fn carry_prefixes(solver: &mut Solver, arrays: &FxHashSet<Var>, node: NodeId) -> bool {
    let statement = solver.heap().statement(node);
    let Some(indices) = Subscripts::of(&statement.op) else { return false };
    let mut prefixes = Vec::new();
    indices.the_loop.body.for_each_statement(&mut |Statement { outs, op, .. }| {
        let Op::Fold { fold, lo, hi, index, body } = op else { return };
        let reads: Vec<Var> = body.free_vars().into_iter().filter(|var| var != index).collect();
        let is_prefix = *lo == nat(0)
            && solver.ty(body.results[0]).is_continuous()
            && reads.iter().any(|var| arrays.contains(var))
            && !reads.iter().any(|&var| indices.binds(var));
        let offset = || indices.affine(*hi, &solver.builder.vars)?.offset();
        if is_prefix && let Some(end @ 0..=1) = offset() {
            prefixes.push((outs[0], *fold, *index, body, end == 1));
        }
    });
    if prefixes.is_empty() {
        return false;
    }
    add_state(solver, node, |solver, map| {
        let each = prefixes.iter().map(|&(out, fold, index, body, is_inclusive)| {
            let ty = solver.builder.ty(out.into());
            let so_far = solver.builder.fresh(None, ty.clone());
            map.bind(index, indices.the_loop.index.into());
            let term = solver.inline(map, body)[0];
            let next = solver.builder.prim(fold.operator(), &[so_far.into(), term]);
            map.replace(out, if is_inclusive { next } else { so_far.into() });
            (so_far, fold.identity(&ty), next)
        });
        each.collect()
    });
    true
}

/// Gives a loop that reads a range of a plate's elements a plate of just those. If it also reads
/// elements a fixed number of places back, it carries them. The `statements` are the producer, the
/// aliases of its arrays, and the consumer.
pub fn carry_lags(
    solver: &mut Solver,
    statements: &[Rc<Statement>],
    producer: NodeId,
    consumer: NodeId,
) -> Option<()> {
    let [plate, aliases @ .., reader] = statements else { return None };
    let arrays: FxHashSet<Var> =
        statements[..=aliases.len()].iter().flat_map(|it| it.outs.clone()).collect();
    let (indices, subscripts) = (Subscripts::of(&reader.op)?, reader.op.subscripts(&arrays)?);
    if !matches!(plate.op, Op::Plate { .. }) || !aliases.iter().all(|alias| alias.op.is_alias()) {
        return None;
    }
    let lines = subscripts.iter().map(|&it| indices.affine(it, &solver.builder.vars));
    let lines: Vec<Affine> = lines.collect::<Option<_>>()?;
    let (latest, lags) = match &lines[..] {
        [only] => (only, vec![0]),
        _ => {
            let offsets = lines.iter().map(Affine::offset).collect::<Option<Vec<_>>>()?;
            let (latest, newest) = lines.iter().zip(&offsets).max_by_key(|&(_, offset)| offset)?;
            (latest, offsets.iter().map(|offset| newest - offset).collect())
        }
    };
    let (longest, newest, step) = (*lags.iter().max()?, latest.offset(), latest.step);
    let start =
        solver.write(producer, reader.span, |solver| indices.start(&mut solver.builder, latest));
    let is_usable = step.abs() == 1 && longest <= LONGEST_LAG && newest.is_none_or(|it| it >= 0);
    if !is_usable || solver.any_depends(&[start, indices.the_loop.size], producer) {
        return None;
    }
    // Each variable that is an element of one of the plate's arrays, with its lag, or the size of one.
    let mut reads = Vec::new();
    indices.the_loop.body.for_each_statement(&mut |Statement { outs, op, .. }| {
        if let Op::Index(array, _) | Op::Size(array) = op
            && let array = fwd_eval(solver, *array)
            && let Some(column) = plate.outs.iter().position(|&out| array == out.into())
        {
            let subscript = op.operands().get(1).map(|&&subscript| subscript);
            let position = subscripts.iter().position(|&it| Some(it) == subscript);
            reads.push((outs[0], column, position.map(|position| lags[position] as usize)));
        }
    });
    let first = solver.write(producer, reader.span, |solver| {
        solver.compute_as(&Type::Nat, "start", &[("start", start)])
    });
    let (parts, rest) =
        splitting::split_index_set(solver, producer, first, indices.the_loop.size, step < 0);
    // Before the array's start there is nothing to read, and the loop does not look there.
    let earlier: Vec<Vec<Operand>> = solver.write(consumer, reader.span, |solver| {
        let mut back = |array, lag: i64| match newest.map(|newest| newest - lag) {
            Some(index @ 0..) => solver.builder.index(array, nat(index as usize)),
            _ => solver.builder.emit(Op::Undefined, solver.ty(array).element().cloned())[0],
        };
        rest.iter().map(|&array| (1..=longest).map(|lag| back(array, lag)).collect()).collect()
    });
    add_state(solver, consumer, |solver, map| {
        let mut carried = Vec::new();
        for (column, (&part, starts)) in parts.iter().zip(&earlier).enumerate() {
            let mut recent = vec![solver.builder.index(part, indices.the_loop.index.into())];
            for &start in starts {
                let lagged = solver.builder.fresh(None, solver.builder.ty(start));
                carried.push((lagged, start, recent[recent.len() - 1]));
                recent.push(lagged.into());
            }
            let of_column = reads.iter().filter(|read| read.1 == column);
            for &(out, _, lag) in of_column {
                map.replace(out, lag.map_or(*plate.op.operands()[0], |lag| recent[lag]));
            }
        }
        carried
    });
    Some(())
}

/// Writes a loop anew. Its body starts with a prelude, which gives the state to add, and may tell
/// the map to replace statements of the old body.
fn add_state(
    solver: &mut Solver,
    node: NodeId,
    prelude: impl FnOnce(&mut Solver, &mut Substitution) -> Vec<Carried>,
) {
    let statement = solver.heap().statement(node);
    let the_loop = Loop::of(&statement.op).expect("the node is a loop");
    let (carried, body) = solver.copying(|solver, map| {
        solver.builder.open();
        let carried = prelude(solver, map);
        let results = solver.inline(map, the_loop.body);
        let nexts = carried.iter().map(|&(.., next)| next).chain(results).collect();
        (carried, solver.builder.close(nexts))
    });
    let lasts = carried.iter().map(|&(var, ..)| solver.builder.fresh(None, solver.ty(var.into())));
    let outs = lasts.chain(statement.outs.iter().copied()).collect();
    let added = carried.iter().map(|&(var, start, _)| (var, start));
    let state = added.chain(the_loop.state.iter().copied()).collect();
    let op = Op::repeat(the_loop.size, the_loop.index, state, body);
    solver.replace(node, Statement { outs, op, span: statement.span });
}
