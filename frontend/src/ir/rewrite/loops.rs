//! Rewrites of whole loops. A pass decides when one is legal and worth while, and these do it.

use super::Rewrite;
use crate::ir::{Block, Elements, Loop, Op, Operand, Statement, Substitution, Var, nat};

/// Writes one iteration of a loop, and gives the next state and the outputs.
pub fn copy_iteration(
    this: &mut impl Rewrite,
    map: &mut Substitution,
    the_loop: &Loop,
    index: Operand,
    state: &[Operand],
) -> Vec<Operand> {
    map.bind(the_loop.index, index);
    the_loop.state.iter().zip(state).for_each(|(&(var, _), &value)| map.bind(var, value));
    this.inline(map, the_loop.body)
}

/// Writes out the iterations of a loop of so many, and gives what the loop binds.
pub fn unroll(this: &mut impl Rewrite, the_loop: &Loop, count: usize) -> Vec<Operand> {
    let mut values: Vec<Operand> = the_loop.state.iter().map(|&(_, start)| start).collect();
    let outputs = &the_loop.body.results[values.len()..];
    let (mut map, mut columns) = (Substitution::default(), vec![Vec::new(); outputs.len()]);
    for index in 0..count {
        values = copy_iteration(this, &mut map, the_loop, nat(index), &values);
        for (column, value) in columns.iter_mut().zip(values.drain(the_loop.state.len()..)) {
            column.push(value);
        }
    }
    for (column, &output) in columns.into_iter().zip(outputs) {
        let ty = this.builder().ty(output);
        values.push(this.builder().array(column, ty));
    }
    values
}

/// Makes one loop of several, which binds all their variables. Each may read the arrays of those
/// before it only at its own index. Aliases of those arrays may lie between them.
///
/// ```text
/// x <~ plate i of n: m(i); y <~ plate j of n: k(x[j])   ⇒   (x, y) <~ plate i of n: { a <~ m(i); b <~ k(a) }
/// ```
///
/// The loops have the size of the first.
pub fn fuse(this: &mut impl Rewrite, statements: &[&Statement]) -> Statement {
    let first = Loop::of(&statements[0].op).expect("the first is a loop");
    let (size, mut map) = (first.size, Substitution::default());
    let index = map.rename(this.builder(), first.index);
    let (mut state, mut carried, mut given) = (Vec::new(), Vec::new(), Vec::new());
    let body = this.block(|this| {
        for statement in statements {
            let Some(the_loop) = Loop::of(&statement.op) else {
                this.copy(&mut map, statement);
                continue;
            };
            let vars = &mut this.builder().vars;
            vars[index].name = vars[index].name.take().or(vars[the_loop.index].name.clone());
            map.bind(the_loop.index, index.into());
            let rename = |&(var, start): &(Var, Operand)| (map.rename(this.builder(), var), start);
            let own: Vec<_> = the_loop.state.iter().map(rename).collect();
            this.enter(&Op::repeat(size, index, own.clone(), Block::default()), &statement.op);
            state.extend(own);
            let results = statement.outs.iter().copied().zip(this.inline(&mut map, the_loop.body));
            for (at, (out, element)) in results.enumerate() {
                if at < the_loop.state.len() {
                    carried.push((out, element));
                } else {
                    map.bind_elements(out, Elements::Only { element, size });
                    given.push((out, element));
                }
            }
        }
        carried.iter().chain(&given).map(|&(_, result)| result).collect()
    });
    let outs = carried.into_iter().chain(given).map(|(out, _)| out).collect();
    Statement {
        outs,
        op: Op::repeat(size, index, state, body),
        span: statements[statements.len() - 1].span,
    }
}
