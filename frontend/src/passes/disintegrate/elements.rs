//! Taking single elements, or runs of them, out of the loops that make arrays.
//!
//! The array is then put together again from its parts, for whatever else reads it.

use super::arrays::{Loop, loop_op};
use super::copy::Copier;
use super::folds::Gate;
use super::heap::NodeId;
use super::messages::{self, Reason};
use super::solver::{Failure, Remedy, Solver, Step, blocked};
use super::writing::{check, nat};
use crate::ir::builder::Builder;
use crate::ir::{Literal, Note, Op, Operand, Statement, Var};
use crate::tables::{Family, Prim};
use crate::types::Type;

/// The most rounds of a loop that is unrolled when nothing else will do.
pub const MOST_UNROLLED: i64 = 32;

/// A loop with one round taken out.
pub struct Peeled {
    /// For each variable of the loop: the last state, or the round's output.
    pub round: Vec<Operand>,
    /// The arrays of the other rounds, in one or two runs, each with its size and with how many
    /// others come before it. They are listed like `round`.
    pub others: Vec<(Vec<Operand>, Operand, Operand)>,
}

pub fn check_index(builder: &mut Builder, index: Operand, size: Operand) {
    let is_inside = builder.prim(Prim::Less, &[index, size]);
    check(builder, is_inside, messages::OUT_OF_RANGE, &[index, size]);
}

/// Writes out the rounds of a loop, and gives what the loop binds.
pub fn unrolled(builder: &mut Builder, op: &Op, count: usize) -> Vec<Operand> {
    unroll_with(
        &mut Copier::default(),
        builder,
        &Loop::of(op).expect("only loops are unrolled"),
        count,
    )
}

fn unroll_with(
    copier: &mut Copier,
    builder: &mut Builder,
    shape: &Loop,
    count: usize,
) -> Vec<Operand> {
    let (state, mut values): (Vec<Var>, Vec<Operand>) = shape.state.iter().copied().unzip();
    let outputs = &shape.body.results[state.len()..];
    let mut columns = vec![Vec::new(); outputs.len()];
    for index in 0..count {
        copier.substitution.bind(shape.index, nat(index));
        copier.substitution.bind_all(&state, &values);
        values = copier.inline(builder, shape.body);
        columns
            .iter_mut()
            .zip(values.drain(state.len()..))
            .for_each(|(column, value)| column.push(value));
    }
    values.extend(
        columns
            .into_iter()
            .zip(outputs)
            .map(|(column, &output)| builder.array(column, builder.ty(output))),
    );
    values
}

impl Solver {
    /// Defines an element of an array without the array.
    pub fn expose(&mut self, element: Var) -> Step {
        let Some(node) = self.heap().home(element.into()) else { return Ok(()) };
        let Statement { op: Op::Index(array, index), span, .. } = *self.heap().statement(node)
        else {
            return Ok(());
        };
        let (array, index) = (self.resolve(array), self.resolve(index));
        let (Some((level, maker)), Operand::Var(var)) = (self.find(array), array) else {
            return blocked(span, Reason::Determined, None);
        };
        let computed = self.computed(&maker);
        let value = match &maker.op {
            Op::ArrayLiteral(elements) if !elements.is_empty() => self.write(node, span, |this| {
                check_index(&mut this.builder, index, nat(elements.len()));
                this.select(elements, 0, index)
            }),
            _ if !computed.is_empty() => self.write(node, span, |this| {
                let read = Statement { outs: vec![element], op: Op::Index(array, index), span };
                this.copying(|copier, builder| {
                    copier.elements.extend(computed);
                    copier.statement(builder, &read);
                    copier.substitution.operand(element.into())
                })
            }),
            Op::Alias(..) => return blocked(span, Reason::Determined, None),
            _ if self.withheld.contains(&var) => {
                return blocked(
                    span,
                    Reason::Misaligned(self.builder.vars[var].name.clone()),
                    None,
                );
            }
            _ if level < self.level() => return Err(Failure::Wants(level, var)),
            Op::Index(..) => return self.expose(var).and_then(|()| self.expose(element)),
            Op::If { .. } | Op::Plus(_) => {
                return blocked(span, Reason::Determined, Some(Remedy::Split(var)));
            }
            _ if self.any_depends(&[index], self.place(array)) => {
                return blocked(span, Reason::Tangled(None), None);
            }
            Op::Draw(Family::Dirichlet, alphas) => self.break_stick(var, alphas[0], index),
            Op::Plate { .. } | Op::Chain { .. } if Self::is_output(&maker, var) => {
                let (home, size) = (self.place(array), Loop::of(&maker.op).expect("a loop").size);
                self.write(home, span, |this| check_index(&mut this.builder, index, size));
                let position = maker.position_of(array);
                self.peel(home, index, false, &[]).round[position]
            }
            _ => return blocked(maker.span, Reason::Opaque("this way of making an array"), None),
        };
        self.write(node, span, |this| this.define(element, value));
        Ok(())
    }

    /// Writes the choice among the elements of a list that starts at an offset.
    fn select(&mut self, elements: &[Operand], offset: usize, index: Operand) -> Operand {
        let (first, second) = elements.split_at(elements.len() / 2);
        if first.is_empty() {
            return second[0];
        }
        let is_first = self.builder.prim(Prim::Less, &[index, nat(offset + first.len())]);
        self.choose(is_first, |this, is_first| match is_first {
            true => vec![this.select(first, offset, index)],
            false => vec![this.select(second, offset + first.len(), index)],
        })[0]
    }

    /// Draws one share of a Dirichlet from its beta, and the others as shares of what is left.
    fn break_stick(&mut self, shares: Var, alphas: Operand, index: Operand) -> Operand {
        const OTHERS: &str =
            "array j of int2nat(size(alphas) - 1): alphas[if j < k: j else: j + 1]";
        const ALL: &str = "array i of size(alphas): \
                           if i == k: share else: complement(share) * rest[if i < k: i else: int2nat(i - 1)]";
        let node = self.place(shares.into());
        let span = self.heap().statement(node).span;
        self.heap_mut().remove(node);
        self.write(node, span, |this| {
            let named = [("alphas", alphas), ("k", index)];
            let others = ("others", this.eval(OTHERS, &named));
            let draw = "beta(alphas[k], summate j from 0 to size(others): others[j])";
            let share = this.eval(draw, &[named[0], named[1], others]);
            let rest = this.eval("dirichlet(others)", &[others]);
            let all = this.eval(ALL, &[named[0], named[1], ("share", share), ("rest", rest)]);
            this.define(shares, all);
            share
        })
    }

    /// Writes one round of a loop, and gives its results.
    fn round(&mut self, shape: &Loop, index: Operand, state: &[Operand]) -> Vec<Operand> {
        self.copying(|copier, builder| {
            copier.substitution.bind(shape.index, index);
            shape
                .state
                .iter()
                .zip(state)
                .for_each(|(&(var, _), &value)| copier.substitution.bind(var, value));
            copier.inline(builder, shape.body)
        })
    }

    /// Writes some rounds of a loop as a loop, and gives what that binds.
    fn rounds(
        &mut self,
        shape: &Loop,
        size: Operand,
        start: &[Operand],
        which: impl FnOnce(&mut Self, Operand) -> Operand,
    ) -> Vec<Operand> {
        self.builder.open();
        let index = self.builder.fresh(None, Type::Nat);
        let fresh =
            |&(var, _): &(Var, Operand)| self.builder.vars.push(self.builder.vars[var].clone());
        let state: Vec<Var> = shape.state.iter().map(fresh).collect();
        let original = which(self, index.into());
        let results =
            self.round(shape, original, &state.iter().map(|&var| var.into()).collect::<Vec<_>>());
        let ty = |(position, &result)| {
            if position < state.len() { self.ty(result) } else { Type::array(self.ty(result)) }
        };
        let types: Vec<Type> = results.iter().enumerate().map(ty).collect();
        let body = self.builder.close(results);
        self.builder.emit(
            loop_op(size, index, state.into_iter().zip(start.iter().copied()).collect(), body),
            types,
        )
    }

    /// Takes one round out of a loop. The caller has made sure that there is such a round, and that
    /// these gates of it are open.
    pub fn peel(&mut self, node: NodeId, index: Operand, is_last: bool, open: &[Gate]) -> Peeled {
        let statement = self.heap().statement(node);
        let shape = Loop::of(&statement.op).expect("the node is a loop");
        let (carried, named) = (shape.state.len(), [("n", shape.size), ("k", index)]);
        self.heap_mut().remove(node);
        self.write(node, statement.span, |this| {
            if carried == 0 {
                let round = this.copying(|copier, builder| {
                    copier.substitution.bind(shape.index, index);
                    for gate in open {
                        if let Gate::Condition(Operand::Var(condition), truth) = *gate {
                            copier.replaced.insert(condition, Literal::Bool(truth).into());
                        }
                    }
                    copier.inline(builder, shape.body)
                });
                let (rest, size) =
                    this.around(&statement, (index, nat(1)), is_last, |_, _| round.clone());
                return Peeled { round, others: vec![(rest, size, nat(0))] };
            }
            let start: Vec<Operand> = shape.state.iter().map(|&(_, start)| start).collect();
            let before = this.rounds(&shape, index, &start, |_, index| index);
            let reached: Vec<Operand> =
                before[..carried].iter().map(|&state| this.noted(Note::Remainder, state)).collect();
            let mut round = this.round(&shape, index, &reached);
            let mut others = vec![(before, index, nat(0))];
            if !is_last {
                let size = this.eval("int2nat(n - k - 1)", &named);
                let later = |this: &mut Self, j| this.eval("j + k + 1", &[("j", j), named[1]]);
                let after = this.rounds(&shape, size, &round[..carried], later);
                round[..carried].copy_from_slice(&after[..carried]);
                others.push((after, size, index));
            }
            let arrays = this.plate(shape.size, |this, i| {
                let read = |this: &mut Self, run: usize, at| {
                    others[run].0[carried..]
                        .iter()
                        .map(|&array| this.builder.index(array, at))
                        .collect()
                };
                let [is_before, is_round] =
                    [Prim::Less, Prim::Equal].map(|test| this.builder.prim(test, &[i, index]));
                this.choose(is_before, |this, is_before| match is_before {
                    true => read(this, 0, i),
                    false if is_last => round[carried..].to_vec(),
                    false => this.choose(is_round, |this, is_round| match is_round {
                        true => round[carried..].to_vec(),
                        false => {
                            let at = this.eval("int2nat(i - k - 1)", &[("i", i), named[1]]);
                            read(this, 1, at)
                        }
                    }),
                })
            });
            statement
                .outs
                .iter()
                .zip(round[..carried].iter().chain(&arrays))
                .for_each(|(&out, &value)| this.define(out, value));
            Peeled { round, others }
        })
    }

    /// Takes a run of rounds out of a plate, as a plate that starts at an index and goes up or down.
    /// Gives the arrays of the run, and those of the other rounds.
    pub fn carve(
        &mut self,
        node: NodeId,
        start: Operand,
        count: Operand,
        is_reversed: bool,
    ) -> (Vec<Operand>, Vec<Operand>) {
        let statement = self.heap().statement(node);
        let shape = Loop::of(&statement.op).expect("the node is a plate");
        self.heap_mut().remove(node);
        self.write(node, statement.span, |this| {
            let named = [("start", start), ("count", count)];
            let lo =
                if is_reversed { this.eval("int2nat(start + 1 - count)", &named) } else { start };
            let last = this.eval("lo + count - 1", &[("lo", lo), named[1]]);
            let is_inside = this.eval("last < n", &[("last", last), ("n", shape.size)]);
            this.check(is_inside, messages::OUT_OF_RANGE, &[last, shape.size]);
            let (forth, back) = match is_reversed {
                true => ("int2nat(start - i)", "int2nat(start - i)"),
                false => ("start + i", "int2nat(i - start)"),
            };
            let part =
                this.rounds(&shape, count, &[], |this, i| this.eval(forth, &[named[0], ("i", i)]));
            let (rest, _) = this.around(&statement, (lo, count), false, |this, i| {
                let at = this.eval(back, &[named[0], ("i", i)]);
                part.iter().map(|&array| this.builder.index(array, at)).collect()
            });
            (part, rest)
        })
    }

    /// Writes the rounds of a plate outside a run, and defines the plate's arrays from those and
    /// the run's elements. Gives the arrays of those rounds, and their size.
    fn around(
        &mut self,
        plate: &Statement,
        (lo, count): (Operand, Operand),
        is_last: bool,
        mut inside: impl FnMut(&mut Self, Operand) -> Vec<Operand>,
    ) -> (Vec<Operand>, Operand) {
        let shape = Loop::of(&plate.op).expect("the statement is a plate");
        let at = |i| [("i", i), ("lo", lo), ("count", count)];
        let (skip, unskip, is_inside) = match is_last {
            true => ("i", "i", "lo <= i"),
            false => (
                "if i < lo: i else: i + count",
                "if i < lo: i else: int2nat(i - count)",
                "lo <= i && i < lo + count",
            ),
        };
        let size = if is_last { lo } else { self.eval("int2nat(i - count)", &at(shape.size)) };
        let rest = self.rounds(&shape, size, &[], |this, j| this.eval(skip, &at(j)));
        let arrays = self.plate(shape.size, |this, i| {
            let is_inside = this.eval(is_inside, &at(i));
            this.choose(is_inside, |this, is_inside| {
                if is_inside {
                    return inside(this, i);
                }
                let j = this.eval(unskip, &at(i));
                rest.iter().map(|&array| this.builder.index(array, j)).collect()
            })
        });
        plate.outs.iter().zip(arrays).for_each(|(&out, array)| self.define(out, array));
        (rest, size)
    }

    /// Writes out the rounds of a short loop of known size. Says whether the loop was one.
    pub fn unroll(&mut self, node: NodeId) -> bool {
        let statement = self.heap().statement(node);
        let shape = Loop::of(&statement.op).expect("the node is a loop");
        let Some(Literal::Nat(size @ ..=MOST_UNROLLED)) = self.resolve(shape.size).literal() else {
            return false;
        };
        self.heap_mut().remove(node);
        self.write(node, statement.span, |this| {
            let values =
                this.copying(|copier, builder| unroll_with(copier, builder, &shape, size as usize));
            statement.outs.iter().zip(values).for_each(|(&out, value)| this.define(out, value));
        });
        true
    }
}
