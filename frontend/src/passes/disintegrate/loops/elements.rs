//! Scalar replacement: defining an element without its array, so that its draw can be a pivot.
//!
//! The array is then put together again from its parts, for whatever else reads it.
//!
//! ```text
//! xs <~ plate i of n: m(i)         x <~ m(k)
//! x = xs[k]                   ⇒    others <~ plate j of n - 1: m(if j < k: j else: j + 1)
//!                                  xs = array i of n: if i == k: x else: others[…]
//! ```

use super::{fusion, order, splitting};
use crate::ir::builder::Builder;
use crate::ir::{Emit, Loop, Op, Operand, Rewrite, Statement, Var, nat};
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::solver::{Failure, Formulas, Remedy, Solver, Step, blocked};
use crate::tables::{Marginal, Prim};

/// Defines a variable that is an element of an array without the array.
pub fn scalarize(solver: &mut Solver, element: Var) -> Step {
    let Some(node) = solver.heap().node_of(element.into()) else { return Ok(()) };
    let Statement { op: Op::Index(array, index), span, .. } = *solver.heap().statement(node) else {
        return Ok(());
    };
    let (array, index) = (fwd_eval(solver, array), listed(solver, index));
    let (Some((level, producer)), Operand::Var(var)) = (solver.find(array), array) else {
        return blocked(span, Reason::Determined, None);
    };
    let computed = fusion::computed(solver, &producer);
    let opaque = || blocked(producer.span, Reason::Opaque("this way of making an array"), None);
    let value = match &producer.op {
        Op::ArrayLiteral(elements) if !elements.is_empty() => solver.write(node, span, |solver| {
            solver.builder.check_index(index, nat(elements.len()));
            select(&mut solver.builder, elements, 0, index)
        }),
        _ if !computed.is_empty() => solver.write(node, span, |solver| {
            let read = Statement { outs: vec![element], op: Op::Index(array, index), span };
            solver.copying(|solver, map| {
                computed.into_iter().for_each(|(array, each)| map.bind_elements(array, each));
                solver.copy(map, &read);
                map.operand(element.into())
            })
        }),
        Op::Alias(..) => return blocked(span, Reason::Determined, None),
        _ if solver.scopes().is_immovable(var) => {
            return blocked(span, Reason::Misaligned(solver.name(var)), None);
        }
        _ if solver.scopes().is_outside(level) => return Err(Failure::Demand(level, var)),
        Op::Index(..) => return scalarize(solver, var).and_then(|()| scalarize(solver, element)),
        Op::If { .. } | Op::Plus(_) => {
            return blocked(span, Reason::Determined, Some(Remedy::Split(var)));
        }
        Op::Sort(_) => order::element(solver, var, index)?,
        _ if solver.any_depends(&[index], solver.place(array)) => {
            return blocked(span, Reason::Repeated(None), None);
        }
        Op::Draw(family, parameters) => match family.marginal() {
            Some(marginal) => draw_first(solver, var, &marginal, family.named(parameters), index),
            None => return opaque(),
        },
        op if producer.outputs().contains(&var) => {
            let (node, size) = (solver.place(array), Loop::of(op).expect("a loop").size);
            solver.write(node, span, |solver| solver.builder.check_index(index, size));
            splitting::peel(solver, node, index, false, &[]).iteration[producer.position_of(array)]
        }
        _ => return opaque(),
    };
    solver.write(node, span, |solver| solver.builder.define(element, value));
    Ok(())
}

/// An index, or what it stands for if it is read from a list at a constant position.
fn listed(solver: &Solver, index: Operand) -> Operand {
    let index = fwd_eval(solver, index);
    let entry = || {
        let Op::Index(list, position) = solver.find(index)?.1.op else { return None };
        let (_, list) = solver.find(fwd_eval(solver, list))?;
        let Op::ArrayLiteral(entries) = &list.op else { return None };
        entries.get(position.count()?).copied()
    };
    entry().map_or(index, |entry| fwd_eval(solver, entry))
}

/// Writes a binary search for an index among the elements of a list that starts at an offset.
fn select(builder: &mut Builder, elements: &[Operand], offset: usize, index: Operand) -> Operand {
    let (first, second) = elements.split_at(elements.len() / 2);
    if first.is_empty() {
        return second[0];
    }
    let is_first = builder.prim(Prim::Less, &[index, nat(offset + first.len())]);
    builder.branches(is_first, |builder, is_first| match is_first {
        true => vec![select(builder, first, offset, index)],
        false => vec![select(builder, second, offset + first.len(), index)],
    })[0]
}

/// Rewrites the draw of an array so that one element is drawn first, and gives that element.
fn draw_first(
    solver: &mut Solver,
    array: Var,
    marginal: &Marginal,
    mut named: Vec<(&str, Operand)>,
    index: Operand,
) -> Operand {
    let node = solver.place(array.into());
    let span = solver.heap().statement(node).span;
    solver.remove(node);
    solver.write(node, span, |solver| {
        named.push(("k", index));
        named.push(("others", solver.compute(marginal.others, &named)));
        let element = solver.compute(marginal.element, &named);
        named.push(("element", element));
        named.push(("rest", solver.compute(marginal.rest, &named)));
        let whole = solver.compute(marginal.whole, &named);
        solver.builder.define(array, whole);
        element
    })
}
