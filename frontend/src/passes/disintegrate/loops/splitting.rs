//! Splitting the iterations of a loop: peeling one, index-set splitting of a range, and unrolling.
//!
//! Each defines the loop's variables again from the parts, so the rest of the block is unchanged.
//!
//! ```text
//! xs <~ plate i of n: m(i)    ⇒    part <~ plate i of count: m(start + i)
//!                                  rest <~ plate j of n - count: m(if j < start: j else: j + count)
//!                                  xs = array i of n: if i is in the range: part[…] else: rest[…]
//! ```

use crate::ir::builder::Builder;
use crate::ir::{
    self, Emit, Literal, Loop, Note, Op, Operand, Statement, Substitution, Var, copy_iteration, nat,
};
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::messages;
use crate::passes::disintegrate::solver::{Formulas, Solver};
use crate::tables::Prim;
use crate::types::Type;

/// The most iterations of a loop that is unrolled when nothing else will do.
pub const MOST_UNROLLED: i64 = 32;

/// A loop with one iteration taken out.
pub struct Peeled {
    /// For each variable of the loop: the last state, or that iteration's output.
    pub iteration: Vec<Operand>,
    /// The other iterations, as one loop or two.
    pub others: Vec<Part>,
}

/// A loop over some of the iterations that were not peeled.
pub struct Part {
    /// What it binds, in the order of the original loop's variables.
    pub outs: Vec<Operand>,
    pub size: Operand,
    /// How many iterations are in the parts before it.
    pub offset: Operand,
}

/// Takes one iteration out of a loop. The caller has made sure that there is such an iteration, and
/// that some conditions in the body of a plate have the `known` values there.
pub fn peel(
    solver: &mut Solver,
    node: NodeId,
    index: Operand,
    is_last: bool,
    known: &[(Var, bool)],
) -> Peeled {
    let statement = solver.heap().statement(node);
    let the_loop = Loop::of(&statement.op).expect("the node is a loop");
    solver.remove(node);
    solver.write(node, statement.span, |solver| {
        if !the_loop.state.is_empty() {
            return peel_chain(solver, &statement.outs, &the_loop, index, is_last);
        }
        let iteration = solver.copying(|solver, map| {
            known.iter().for_each(|&(var, truth)| map.replace(var, Literal::Bool(truth).into()));
            copy_iteration(solver, map, &the_loop, index, &[])
        });
        let rest = around(solver, &statement, (index, nat(1)), is_last, |_, _| iteration.clone());
        Peeled { iteration, others: vec![rest] }
    })
}

/// Writes a chain as the iterations before an index, that iteration, and those after it.
fn peel_chain(
    solver: &mut Solver,
    outs: &[Var],
    chain: &Loop,
    index: Operand,
    is_last: bool,
) -> Peeled {
    let (carried, named) = (chain.state.len(), [("n", chain.size), ("k", index)]);
    let start: Vec<Operand> = chain.state.iter().map(|&(_, start)| start).collect();
    let before = copy_loop(solver, chain, index, &start, |_, index| index);
    let reached: Vec<Operand> =
        before[..carried].iter().map(|&state| solver.note(Note::Remainder, state)).collect();
    let mut iteration =
        copy_iteration(solver, &mut Substitution::default(), chain, index, &reached);
    let mut others = vec![Part { outs: before, size: index, offset: nat(0) }];
    if !is_last {
        let size = solver.compute("int2nat(n - k - 1)", &named);
        let later = |builder: &mut Builder, j| builder.compute("j + k + 1", &[("j", j), named[1]]);
        let after = copy_loop(solver, chain, size, &iteration[..carried], later);
        iteration[..carried].copy_from_slice(&after[..carried]);
        others.push(Part { outs: after, size, offset: index });
    }
    let arrays = solver.builder.plate(chain.size, |builder, i| {
        let [is_before, is_peeled] =
            [Prim::Less, Prim::Equal].map(|test| builder.prim(test, &[i, index]));
        builder.branches(is_before, |builder, is_before| match is_before {
            true => index_each(builder, &others[0].outs[carried..], i),
            false if is_last => iteration[carried..].to_vec(),
            false => builder.branches(is_peeled, |builder, is_peeled| match is_peeled {
                true => iteration[carried..].to_vec(),
                false => {
                    let at = builder.compute("int2nat(i - k - 1)", &[("i", i), named[1]]);
                    index_each(builder, &others[1].outs[carried..], at)
                }
            }),
        })
    });
    solver.builder.define_all(outs, &[&iteration[..carried], &arrays].concat());
    Peeled { iteration, others }
}

/// Takes a range of iterations out of a plate, as a plate that starts at an index and goes up or
/// down. Gives the arrays of the range, and those of the other iterations.
pub fn split_index_set(
    solver: &mut Solver,
    node: NodeId,
    start: Operand,
    count: Operand,
    is_reversed: bool,
) -> (Vec<Operand>, Vec<Operand>) {
    let statement = solver.heap().statement(node);
    let plate = Loop::of(&statement.op).expect("the node is a plate");
    solver.remove(node);
    solver.write(node, statement.span, |solver| {
        let named = [("start", start), ("count", count)];
        let lo =
            if is_reversed { solver.compute("int2nat(start + 1 - count)", &named) } else { start };
        let last = solver.compute("lo + count - 1", &[("lo", lo), named[1]]);
        let is_inside = solver.compute("last < n", &[("last", last), ("n", plate.size)]);
        solver.builder.check(is_inside, messages::OUT_OF_RANGE, &[last, plate.size]);
        let (forth, back) = match is_reversed {
            true => ("int2nat(start - i)", "int2nat(start - i)"),
            false => ("start + i", "int2nat(i - start)"),
        };
        let original = |builder: &mut Builder, i| builder.compute(forth, &[named[0], ("i", i)]);
        let part = copy_loop(solver, &plate, count, &[], original);
        let rest = around(solver, &statement, (lo, count), false, |builder, i| {
            let at = builder.compute(back, &[named[0], ("i", i)]);
            index_each(builder, &part, at)
        });
        (part, rest.outs)
    })
}

/// Writes out the iterations of a short loop of known size. Says whether the loop was one.
pub fn unroll(solver: &mut Solver, node: NodeId) -> bool {
    let statement = solver.heap().statement(node);
    let the_loop = Loop::of(&statement.op).expect("the node is a loop");
    let Some(Literal::Nat(size @ ..=MOST_UNROLLED)) = fwd_eval(solver, the_loop.size).literal()
    else {
        return false;
    };
    solver.remove(node);
    solver.write(node, statement.span, |solver| {
        let values = ir::unroll(solver, &the_loop, size as usize);
        solver.builder.define_all(&statement.outs, &values);
    });
    true
}

pub(super) fn index_each(
    builder: &mut Builder,
    arrays: &[Operand],
    index: Operand,
) -> Vec<Operand> {
    arrays.iter().map(|&array| builder.index(array, index)).collect()
}

/// Writes some iterations of a loop as a loop, and gives what that binds. `original` maps the new
/// loop's index to the old one's.
fn copy_loop(
    solver: &mut Solver,
    the_loop: &Loop,
    size: Operand,
    start: &[Operand],
    original: impl FnOnce(&mut Builder, Operand) -> Operand,
) -> Vec<Operand> {
    let builder = &mut solver.builder;
    builder.open();
    let index = builder.fresh(None, Type::Nat);
    let fresh = |&(var, _): &(Var, Operand)| builder.vars.push(builder.vars[var].clone());
    let state: Vec<Var> = the_loop.state.iter().map(fresh).collect();
    let original = original(builder, index.into());
    let current: Vec<Operand> = state.iter().copied().map(Operand::Var).collect();
    let results =
        copy_iteration(solver, &mut Substitution::default(), the_loop, original, &current);
    let body = solver.builder.close(results);
    let state = state.into_iter().zip(start.iter().copied()).collect();
    solver.builder.emit_compound(Op::repeat(size, index, state, body))
}

/// Writes the iterations of a plate outside a range, and defines the plate's arrays from those and
/// from the elements that `inside` gives for the range.
fn around(
    solver: &mut Solver,
    statement: &Statement,
    (lo, count): (Operand, Operand),
    is_last: bool,
    mut inside: impl FnMut(&mut Builder, Operand) -> Vec<Operand>,
) -> Part {
    let plate = Loop::of(&statement.op).expect("the statement is a plate");
    let at = |i| [("i", i), ("lo", lo), ("count", count)];
    let (skip, unskip, is_inside) = match is_last {
        true => ("i", "i", "lo <= i"),
        false => (
            "if i < lo: i else: i + count",
            "if i < lo: i else: int2nat(i - count)",
            "lo <= i && i < lo + count",
        ),
    };
    let size = if is_last { lo } else { solver.compute("int2nat(i - count)", &at(plate.size)) };
    let rest = copy_loop(solver, &plate, size, &[], |builder, j| builder.compute(skip, &at(j)));
    let arrays = solver.builder.plate(plate.size, |builder, i| {
        let is_inside = builder.compute(is_inside, &at(i));
        builder.branches(is_inside, |builder, is_inside| {
            if is_inside {
                return inside(builder, i);
            }
            let j = builder.compute(unskip, &at(i));
            index_each(builder, &rest, j)
        })
    });
    solver.builder.define_all(&statement.outs, &arrays);
    Part { outs: rest, size, offset: nat(0) }
}
