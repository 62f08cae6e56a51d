//! Fusing a loop with the loop that draws the array that it reads. Each iteration then makes the
//! draw that it is to solve for.
//!
//! ```text
//! x <~ plate i of n: m(i)             ⇒    (x, y) <~ plate i of n: do { a <~ m(i); return (a, f(a)) }
//! y = array j of n: f(x[j])
//! ```

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::{pieces, recurrences};
use crate::algebra::affine::Subscripts;
use crate::ir::{self, Elements, Loop, Note, Op, Operand, Rewrite, Statement, Substitution, Var};
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::solver::{Solver, Step, blocked};

/// How many definitions are looked through to tell that two values are alike.
const DEEPEST: usize = 8;

/// Makes one loop of two and those between them, or takes a step toward that.
pub fn fuse(solver: &mut Solver, producer: NodeId, consumer: NodeId) -> Step {
    let nodes = solver.between_nodes(&[producer], consumer);
    let statements = solver.heap().statements(&nodes);
    if forward_sizes(solver, &nodes, &statements) {
        return Ok(());
    }
    if are_aligned(solver, &statements) {
        let fused = ir::fuse(solver, &statements.iter().map(Rc::as_ref).collect::<Vec<_>>());
        let loops = nodes.iter().zip(&statements).filter(|(_, each)| Loop::of(&each.op).is_some());
        loops.for_each(|(&node, _)| solver.remove(node));
        solver.replace(consumer, fused);
        return Ok(());
    }
    let earlier = &statements[..statements.len().saturating_sub(1)];
    let arrays = earlier.iter().flat_map(|statement| statement.outs.clone()).collect();
    if recurrences::carry_prefixes(solver, &arrays, consumer)
        || inline_maps(solver, earlier, consumer)
        || !pieces::reads_in_one(solver, consumer, &arrays)
            && recurrences::carry_lags(solver, &statements, producer, consumer).is_some()
    {
        return Ok(());
    }
    let name = solver.heap().statement(producer).outs.iter().find_map(|&out| solver.name(out));
    blocked(solver.heap().statement(consumer).span, Reason::Misaligned(name), None)
}

/// Fuses each plate that has effects with the plates of draws that it reads, where it can be.
pub fn fuse_all(solver: &mut Solver) -> Step {
    let acts = |solver: &Solver, node| {
        solver.heap().get(node).is_some_and(|found| {
            matches!(found.op, Op::Plate { .. })
                && computed(solver, &found).len() < found.outs.len().max(1)
        })
    };
    for consumer in solver.heap().nodes() {
        let mut tried = FxHashSet::default();
        while acts(solver, consumer) {
            let reads = |node| solver.heap().reads(node).map(|(_, definer)| definer);
            let mut ancestors = reads(consumer).chain(reads(consumer).flat_map(reads));
            let found = ancestors.find(|&node| acts(solver, node) && !tried.contains(&node));
            drop(ancestors);
            let Some(producer) = found else { break };
            if solver.attempt(|solver| fuse(solver, producer, consumer)).is_err() {
                tried.insert(producer);
            }
        }
    }
    Ok(())
}

/// How to compute the elements of the arrays that a statement makes, if its only effects are checks.
pub fn computed(solver: &Solver, plate: &Rc<Statement>) -> Vec<(Var, Elements)> {
    let acts = |op: &Op| {
        !matches!(op, Op::Check { .. } | Op::If { .. } | Op::Plate { .. }) && solver.has_effects(op)
    };
    if !matches!(plate.op, Op::Plate { .. }) || plate.op.runs(&acts) {
        return Vec::new();
    }
    let each = plate.outs.iter().enumerate();
    each.map(|(column, &out)| (out, Elements::Computed { plate: plate.clone(), column })).collect()
}

/// Whether two values are computed alike.
pub fn are_alike(solver: &Solver, a: Operand, b: Operand) -> bool {
    are_alike_within(solver, [a, b], DEEPEST)
}

fn are_alike_within(solver: &Solver, both: [Operand; 2], depth: usize) -> bool {
    let [a, b] = both.map(|operand| {
        let value = fwd_eval(solver, operand);
        let noted = solver.find(value).and_then(|(_, binding)| Note::of(&binding.op));
        noted.map_or(value, |(_, same)| fwd_eval(solver, same))
    });
    let (Some((_, first)), Some((_, second)), false) = (solver.find(a), solver.find(b), a == b)
    else {
        return a == b;
    };
    let is_same_step = match (&first.op, &second.op) {
        (Op::Prim(first, _), Op::Prim(second, _)) => first == second,
        (Op::Size(_), Op::Size(_)) | (Op::Index(..), Op::Index(..)) => true,
        _ => false,
    };
    let mut operands = first.op.operands().into_iter().zip(second.op.operands());
    is_same_step
        && depth > 0
        && operands.all(|(&a, &b)| are_alike_within(solver, [a, b], depth - 1))
}

/// Lets the size of a loop stand for that of its arrays. Says whether there was any such.
fn forward_sizes(solver: &mut Solver, nodes: &[NodeId], statements: &[Rc<Statement>]) -> bool {
    let mut has_changed = false;
    for (&node, statement) in nodes.iter().zip(statements) {
        if let Op::Size(array) = statement.op
            && let array @ Operand::Var(var) = fwd_eval(solver, array)
            && let Some((_, producer)) = solver.find(array)
            && let Some(the_loop) =
                Loop::of(&producer.op).filter(|_| producer.outputs().contains(&var))
        {
            let define =
                |solver: &mut Solver| solver.builder.define(statement.outs[0], the_loop.size);
            solver.write(node, statement.span, define);
            has_changed = true;
        }
    }
    has_changed
}

/// Whether the statements are loops of one size, and aliases of their arrays, and each iteration
/// reads only the same iteration of the others.
fn are_aligned(solver: &Solver, statements: &[Rc<Statement>]) -> bool {
    let Some(first) = statements.first().and_then(|first| Loop::of(&first.op)) else {
        return false;
    };
    let (mut arrays, mut last_states) = (FxHashSet::default(), FxHashSet::default());
    statements.iter().all(|statement| {
        if statement.op.free_vars().iter().any(|var| last_states.contains(var)) {
            return false;
        }
        let Some(reader) = Subscripts::of(&statement.op) else {
            arrays.extend(&statement.outs);
            return statement.op.is_alias();
        };
        let subscripts = statement.op.subscripts(&arrays);
        last_states.extend(statement.outs[..reader.the_loop.state.len()].iter().copied());
        arrays.extend(statement.outputs());
        let offset = |subscript| reader.affine(subscript, &solver.builder.vars)?.offset();
        are_alike(solver, first.size, reader.the_loop.size)
            && subscripts.is_some_and(|all| all.into_iter().all(|each| offset(each) == Some(0)))
    })
}

/// Computes in the consumer the elements that it reads of earlier arrays made without effects.
fn inline_maps(solver: &mut Solver, earlier: &[Rc<Statement>], consumer: NodeId) -> bool {
    let (mut map, mut maps) = (Substitution::default(), FxHashSet::default());
    for (array, elements) in earlier.iter().flat_map(|plate| computed(solver, plate)) {
        map.bind_elements(array, elements);
        maps.insert(array);
    }
    let reads = |op: &Op| op.free_vars().iter().any(|var| maps.contains(var));
    let Statement { outs, op: old, span } = &*solver.heap().statement(consumer);
    let aliases = || earlier.iter().filter(|statement| statement.op.is_alias());
    aliases().for_each(|alias| solver.copy(&mut map, alias));
    let mut op = old.without_blocks();
    *op.blocks_mut()[0] = solver.copy_block(&mut map, old.blocks()[0]);
    let is_progress = (aliases().any(|alias| reads(&alias.op)) || reads(old)) && !reads(&op);
    if is_progress {
        solver.replace(consumer, Statement { outs: outs.clone(), op, span: *span });
    }
    is_progress
}
