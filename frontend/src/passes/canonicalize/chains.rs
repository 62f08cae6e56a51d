//! Chains whose state only counts or only accumulates.
//!
//! ```text
//! chain k from 3 of n: return (f(k), k + 2)               ⇒   plate i of n: return f(3 + 2 * i)
//! chain m from a of n: return ((), max(m, x[i]))          ⇒   max(a, the greatest x[i])
//! chain s from a of n: do { x <~ m; return ((), s + x) }  ⇒   x <~ plate _ of n: m; a + the sum of x
//! ```

use super::clamps;
use crate::analysis::{Definitions, needed};
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Emit, Fold, Functions, Loop, Op, Operand, Rewrite, Statement, Substitution, Var, nat,
};
use crate::tables::Prim;

/// Writes a chain in its canonical form, and gives what it binds.
pub fn append(builder: &mut Builder, chain: Op, functions: &Functions) -> Vec<Operand> {
    let Op::Chain { steps, index, mut state, mut body } = chain else {
        unreachable!("the operation is a chain")
    };
    let acts = |op: &Op| !matches!(op, Op::If { .. }) && op.has_effects(functions);
    // A comparison that has become a `max` still reads the state.
    let live = needed(&body, &body.results, &acts);
    body.statements.retain(|each| {
        each.outs.iter().any(|&out| live.contains(out)) || each.op.has_effects(functions)
    });
    let counter =
        (0..state.len()).find_map(|at| Some((at, stride(builder, &state, index, &body, at)?)));
    let Some((position, stride)) = counter else {
        let op = Op::repeat(steps, index, state, body);
        return as_folds(builder, &op, functions).unwrap_or_else(|| builder.emit_compound(op));
    };
    let (var, start) = state.remove(position);
    let after = |builder: &mut Builder, count: Operand| {
        let count = builder.convert(count, &builder.ty(start));
        let distance = builder.prim(Prim::Mul, &[stride.1, count]);
        builder.prim(stride.0, &[start, distance])
    };
    body.results.remove(position);
    let body = builder.block(|builder| {
        let mut map = Substitution::default();
        let value = after(builder, index.into());
        if let Operand::Var(counter) = value {
            builder.vars[counter].name = builder.vars[var].name.clone();
        }
        map.bind(var, value);
        builder.inline(&mut map, &body)
    });
    let mut values = append(builder, Op::Chain { steps, index, state, body }, functions);
    values.insert(position, after(builder, steps));
    values
}

/// The primitive that gives the next value of a part of the state from that part, and its other operand.
fn step(body: &Block, var: Var, position: usize) -> Option<(Prim, Operand)> {
    let binds =
        |each: &&Statement| matches!(each.outs[..], [out] if body.results[position] == out.into());
    let Op::Prim(prim, operands) = &body.statements.iter().find(binds)?.op else { return None };
    match operands[..] {
        [own, other] if own == var.into() => Some((*prim, other)),
        [other, own] if own == var.into() && *prim != Prim::Sub => Some((*prim, other)),
        _ => None,
    }
}

/// The step of a whole number in the state, if it is the same in each iteration.
fn stride(
    builder: &Builder,
    state: &[(Var, Operand)],
    index: Var,
    body: &Block,
    position: usize,
) -> Option<(Prim, Operand)> {
    let (prim, amount) = step(body, state[position].0, position)?;
    let is_local = |var: Var| {
        var == index
            || state.iter().any(|&(own, _)| own == var)
            || body.statements.iter().any(|each| each.outs.contains(&var))
    };
    let is_whole = !builder.ty(amount).is_continuous();
    (matches!(prim, Prim::Add | Prim::Sub) && is_whole && !amount.var().is_some_and(is_local))
        .then_some((prim, amount))
}

/// Writes a chain as folds, if each part of its state only gathers terms, and nothing else reads it.
fn as_folds(builder: &mut Builder, op: &Op, functions: &Functions) -> Option<Vec<Operand>> {
    let Loop { size, index, state, body } = Loop::of(op).filter(|it| !it.state.is_empty())?;
    let is_read_once = |value: Operand| {
        let mut count = 0;
        body.for_each_use(&mut |operand| count += usize::from(operand == value));
        count == 1
    };
    let gathered = |(position, &(var, _)): (usize, &(Var, Operand))| {
        let (prim, term) = step(body, var, position)?;
        let fold = Fold::ALL.into_iter().find(|fold| fold.operator() == prim)?;
        (is_read_once(var.into()) && is_read_once(body.results[position])).then_some((fold, term))
    };
    let mut folds: Vec<(Fold, Operand)> =
        state.iter().enumerate().map(gathered).collect::<Option<_>>()?;
    let is_pure = !op.has_effects(functions);
    if !is_pure {
        folds[0].1 = summed_draw(body, &folds, functions)?;
    }

    let is_step = |each: &&Statement| {
        each.outs.iter().any(|&out| body.results[..state.len()].contains(&out.into()))
    };
    let statements = body.statements.iter().filter(|each| !is_step(each)).cloned().collect();
    let results =
        folds.iter().map(|&(_, term)| term).chain(body.results[state.len()..].iter().copied());
    let each = Block { statements, results: results.collect() };
    let iteration = |builder: &mut Builder, position| {
        let mut map = Substitution::default();
        map.bind(index, position);
        builder.inline(&mut map, &each)
    };
    // Without effects, each fold computes its own terms, and dead-code removal drops what is left over.
    let mut values = builder.plate(size, iteration);
    for (at, (&(fold, term), &(_, start))) in folds.iter().zip(state).enumerate() {
        let all = builder.fold(fold, nat(0), size, |builder, position| match is_pure {
            true => iteration(builder, position)[at],
            false => {
                let drawn = builder.index(values[at], position);
                builder.convert(drawn, &builder.ty(start))
            }
        });
        values[at] = match fold.operator() {
            Prim::Min | Prim::Max
                if let Some(array) = array_of_terms(body, index, term)
                    && starts_from_first(builder, [array, size], start) =>
            {
                all
            }
            prim @ (Prim::Min | Prim::Max) => clamps::extreme(builder, prim, [start, all]),
            prim => builder.prim(prim, &[start, all]),
        };
    }
    Some(values)
}

/// The array of which a term is the element at its loop's index.
pub fn array_of_terms(body: &Block, index: Var, term: Operand) -> Option<Operand> {
    let Op::Index(array, at) = Definitions::of(&body.statements).get(term)?.op else { return None };
    let is_outside = |it: &Statement| it.outs.iter().all(|&out| array != out.into());
    (at == index.into() && body.statements.iter().all(is_outside)).then_some(array)
}

/// Whether a fold over all of an array starts from its first element, as in `reduce(min, xs[0], xs)`.
/// If so, this writes the check that there is one.
pub fn starts_from_first(
    builder: &mut Builder,
    [array, size]: [Operand; 2],
    start: Operand,
) -> bool {
    let is_first = builder.size(array) == size
        && builder.block(|builder| vec![builder.index(array, nat(0))]).results == [start];
    if is_first {
        builder.check_index(nat(0), size);
    }
    is_first
}

/// The draw that a body adds up, if it does no more, and sums in that family can be drawn at once.
/// Other draws are better left in the chain, where they need no array.
fn summed_draw(body: &Block, folds: &[(Fold, Operand)], functions: &Functions) -> Option<Operand> {
    let mut effects = body.statements.iter().filter(|each| each.op.has_effects(functions));
    let (Some(Statement { outs, op: Op::Draw(family, _), .. }), None, &[(Fold::Sum, mut term)]) =
        (effects.next(), effects.next(), folds)
    else {
        return None;
    };
    for each in body.statements.iter().rev() {
        if let Op::Prim(Prim::ToReal | Prim::ToInt, x) = &each.op
            && term == each.outs[0].into()
        {
            term = x[0];
        }
    }
    (family.of_sum().is_some() && term == outs[0].into() && body.results.len() == 1).then_some(term)
}
