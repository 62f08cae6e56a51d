//! Observing the greatest or the least of an array.
//!
//! Any term may be the extreme one, so the measure is a sum over which is the first such. That term
//! is taken out of its loop and solved for, and the others are guarded.

use super::arrays::Loop;
use super::facts::Law;
use super::folds::operator;
use super::heap::NodeId;
use super::messages::{self, Reason};
use super::solver::{Solver, Step, blocked};
use super::writing::{any_below, nat};
use crate::ir::{Block, Fold, Op, Operand, Var};
use crate::tables::Prim;

impl Solver {
    /// Rewrites a variable that is the extreme of the terms in an array, whose loop holds their draws.
    pub fn open_extreme(&mut self, var: Var, fold: Fold, terms: Operand) -> Step {
        let companions = self.companions(var, terms);
        let (node, place) = (self.place(terms), self.place(var.into()));
        let (statement, span) = (self.heap().statement(node), self.heap().statement(place).span);
        let (shape, position) = (
            Loop::of(&statement.op).expect("a loop makes the terms"),
            statement.position_of(terms),
        );
        let is_tied = self.fact(terms).law != Law::Diffuse;
        let chosen = self.write(node, span, |this| any_below(&mut this.builder, shape.size));
        let peeled = self.peel(node, chosen, false, &[]);
        for (other, kind, its_terms) in companions {
            let column = statement.position_of(its_terms);
            // The least of several terms is among the others when the greatest is taken out.
            let is_opposite = matches!(kind, Fold::Max | Fold::Min)
                && kind != fold
                && shape.body.results[column] == shape.body.results[position];
            if is_opposite {
                self.write(node, span, |this| {
                    let has_others = this.builder.prim(Prim::Less, &[nat(1), shape.size]);
                    this.check(has_others, messages::SINGLE, &[]);
                });
            }
            self.regather(other, kind, &peeled, column, !is_opposite);
        }
        let own = peeled.round[position];
        for (arrays, size, offset) in peeled.others {
            let guarded = self.write(place, span, |this| {
                this.plate(size, |this, j| {
                    let other = this.builder.index(arrays[position], j);
                    let [x, y] = if fold == Fold::Max { [other, own] } else { [own, other] };
                    let named = [("x", x), ("y", y), ("j", j), ("offset", offset), ("k", chosen)];
                    this.require(
                        if is_tied { "x < y || (x == y && k <= j + offset)" } else { "x <= y" },
                        &named,
                    );
                    vec![other]
                })
            });
            // Beside its draw, a guard can be integrated out.
            if shape.state.is_empty() {
                self.fuse(self.place(arrays[position]), self.place(guarded[0]))?;
            }
        }
        self.write(place, span, |this| this.define(var, own));
        Ok(())
    }

    /// Lets the plate of an extreme's terms make those of the other folds over its rounds too, so
    /// that they can still be solved when a round is gone. Gives each, with its terms.
    fn companions(&mut self, extreme: Var, terms: Operand) -> Vec<(Var, Fold, Operand)> {
        let mut found = Vec::new();
        self.spend(self.heap().nodes.len() / 16);
        for node in self.heap().nodes.keys().collect::<Vec<_>>() {
            let Some(statement) = self.heap().nodes[node].statement.clone() else { continue };
            let (Op::Fold { fold, .. }, &[var]) = (&statement.op, &statement.outs[..]) else {
                continue;
            };
            let plate = self.place(terms);
            let is_companion = var != extreme
                && self.ty(var.into()).is_continuous()
                && matches!(self.heap().statement(plate).op, Op::Plate { .. })
                && self
                    .heap()
                    .reads(node)
                    .any(|(read, _)| self.heap().home(self.resolve(read.into())) == Some(plate));
            let join = |this: &mut Self| {
                let its_terms = this.terms(var);
                this.fuse(plate, this.place(its_terms))?;
                let is_joined = this.place(its_terms) == this.place(terms);
                if is_joined {
                    Ok((var, *fold, its_terms))
                } else {
                    blocked(statement.span, Reason::Misaligned(None), None)
                }
            };
            found.extend(is_companion.then(|| self.attempt(join).ok()).flatten());
        }
        found
    }

    /// Rewrites a chain that only keeps the greater or the lesser of its state and a term, by a
    /// comparison, as a fold. Says whether the chain was one.
    pub fn chain_as_fold(&mut self, node: NodeId) -> bool {
        let statement = self.heap().statement(node);
        let Op::Chain { steps, index, state, body } = &statement.op else { return false };
        let (&[(kept, start)], [terms @ .., test, choice]) = (&state[..], &body.statements[..])
        else {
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
            && !statement.op.has_effects(&self.functions);
        if is_plain {
            self.heap_mut().remove(node);
            self.write(node, statement.span, |this| {
                let op = Op::Fold { fold, lo: nat(0), hi: *steps, index: *index, body: terms };
                let extreme = this.builder.emit(op, [this.ty(start)])[0];
                let value = this.builder.prim(operator(fold), &[start, extreme]);
                this.define(statement.outs[0], value);
            });
        }
        is_plain
    }
}
