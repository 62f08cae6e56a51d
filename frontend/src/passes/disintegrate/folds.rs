//! Observing what a loop gathers: a sum, a product, an extreme, or the last state of a chain.
//!
//! One round is taken out of the loop, and the observation is solved for a draw of that round.

use std::cell::Cell;

use super::arrays::Loop;
use super::elements::{MOST_UNROLLED, Peeled};
use super::facts::Law;
use super::heap::NodeId;
use super::messages::{self, Reason};
use super::observe::{Atoms, Goal};
use super::solver::{Failure, Solver, Step, blocked};
use super::writing::nat;
use crate::ir::{Fold, Literal, Note, Op, Operand, Statement, Var};
use crate::tables::Prim;
use crate::types::Type;

/// How many rewritings may come before a loop of unknown length is opened.
const MOST_OPENED: usize = 12;

pub fn operator(fold: Fold) -> Prim {
    match fold {
        Fold::Sum => Prim::Add,
        Fold::Product => Prim::Mul,
        Fold::Max => Prim::Max,
        Fold::Min => Prim::Min,
    }
}

/// What a fold of probs or reals gives when it has no terms.
pub fn identity(fold: Fold, ty: &Type) -> Operand {
    let value = match fold {
        Fold::Product => 1.0,
        Fold::Min => f64::INFINITY,
        Fold::Max if *ty == Type::Real => f64::NEG_INFINITY,
        Fold::Sum | Fold::Max => 0.0,
    };
    if *ty == Type::Real { Literal::Real(value) } else { Literal::Prob(value) }.into()
}

/// Something known about a term that decides whether it depends on its draw.
#[derive(Clone, Copy)]
pub enum Gate {
    /// This must not be zero, and the larger it is the steadier the weights are.
    Factor(Operand),
    /// This must have that value.
    Condition(Operand, bool),
}

impl Solver {
    /// Rewrites a continuous variable that a `Fold` or a `Chain` gathers in terms of one round.
    pub fn open_loop(&mut self, var: Var, rewrites: usize) -> Step {
        let node = self.place(var.into());
        let statement = self.heap().statement(node);
        if self.chain_as_fold(node) || self.split_empty(node) {
            return Ok(());
        }
        // Rounds can be taken for ever from a loop of unknown length.
        let is_endless =
            statement.op.operands().iter().take(2).any(|&&bound| {
                !self.ty(bound).is_continuous() && self.resolve(bound).var().is_some()
            });
        if is_endless && rewrites > MOST_OPENED {
            return blocked(statement.span, Reason::TooLong, None);
        }
        let opened = self.attempt(|this| match statement.op {
            Op::Fold { fold, .. } => this.open_fold(var, fold, rewrites),
            _ => {
                let (last, _) = this.gather_draws(node, var.into(), rewrites)?;
                this.peel(node, last, true, &[]);
                Ok(())
            }
        });
        match (opened, &statement.op) {
            (Err(Failure::Blocked(_)), Op::Fold { fold, .. }) if self.unroll_fold(var, *fold) => {
                Ok(())
            }
            (Err(Failure::Blocked(_)), Op::Chain { .. }) if self.unroll(node) => Ok(()),
            (opened, _) => opened,
        }
    }

    /// Makes a branch on whether a loop of random length is empty. Says whether it did.
    fn split_empty(&mut self, node: NodeId) -> bool {
        let statement = self.heap().statement(node);
        let (lo, hi) = match statement.op {
            Op::Fold { lo, hi, .. } => (lo, hi),
            _ => (nat(0), Loop::of(&statement.op).expect("the node is a loop").size),
        };
        let is_random = [lo, hi].iter().any(|&bound| self.fact(self.resolve(bound)).is_random);
        let is_empty = self.range(hi).hi.at <= self.range(lo).lo.at;
        if !is_empty
            && (!is_random || self.is_nonzero(hi) || self.range(lo).is_below(self.range(hi)))
        {
            return false;
        }
        self.heap_mut().remove(node);
        self.write(node, statement.span, |this| {
            let has_rounds = if is_empty {
                Literal::Bool(false).into()
            } else {
                this.builder.prim(Prim::Less, &[lo, hi])
            };
            let types: Vec<Type> = statement.outs.iter().map(|&out| this.ty(out.into())).collect();
            let values = this.choose(has_rounds, |this, has_rounds| {
                let mut op = statement.op.clone();
                match &mut op {
                    Op::Fold { hi, .. } | Op::Chain { steps: hi, .. } if has_rounds => {
                        *hi = this.noted(Note::Nonzero, *hi);
                        this.builder.emit(op, types.clone())
                    }
                    Op::Fold { fold, .. } => vec![identity(*fold, &types[0])],
                    _ => {
                        let starts = op
                            .operands()
                            .into_iter()
                            .skip(1)
                            .copied()
                            .map(Some)
                            .chain(std::iter::repeat(None));
                        let empty = |this: &mut Self, ty: &Type| {
                            this.builder.array(Vec::new(), ty.element().expect("an output").clone())
                        };
                        starts
                            .zip(&types)
                            .map(|(start, ty)| start.unwrap_or_else(|| empty(this, ty)))
                            .collect()
                    }
                }
            });
            statement.outs.iter().zip(values).for_each(|(&out, value)| this.define(out, value));
        });
        true
    }

    /// Makes sure that a round of a loop holds a draw for which one of its results can be solved,
    /// by trying it. Gives the index of the last round, which it checks that there is, and
    /// says whether the result may be an atom.
    fn gather_draws(
        &mut self,
        node: NodeId,
        out: Operand,
        rewrites: usize,
    ) -> Step<(Operand, bool)> {
        let has_atoms = Cell::new(false);
        let span = self.heap().statement(node).span;
        self.within(node, &[], &|this, inner| {
            let value = inner.of(out);
            let (mark, anything) = (this.mark(), this.builder.fresh(None, this.ty(value)));
            let goal = Goal { rewrites, ..Goal::new(value, anything.into(), Atoms::Unknown, span) };
            this.seen.atoms = false;
            let outcome = this.solve(&goal);
            has_atoms.set(this.seen.atoms);
            this.undo(mark);
            outcome
        })?;
        let size = Loop::of(&self.heap().statement(node).op).expect("the node is a loop").size;
        Ok(self.write(node, span, |this| {
            let has_rounds = this.builder.prim(Prim::Less, &[nat(0), size]);
            this.check(has_rounds, messages::EMPTY, &[]);
            (this.eval("int2nat(n - 1)", &[("n", size)]), has_atoms.get())
        }))
    }

    /// Writes a plate of the terms of the fold that binds a variable, and gives its array.
    pub fn terms(&mut self, var: Var) -> Operand {
        let node = self.place(var.into());
        let Statement { op: Op::Fold { lo, hi, index, body, .. }, span, .. } =
            &*self.heap().statement(node)
        else {
            unreachable!("the variable is bound by a fold")
        };
        self.write(node, *span, |this| {
            let (lo, hi) = (this.resolve(*lo), this.resolve(*hi));
            let count = if lo == nat(0) {
                hi
            } else {
                this.eval("int2nat(max(0, hi - lo))", &[("lo", lo), ("hi", hi)])
            };
            this.plate(count, |this, round| {
                let at = this.eval_as(&this.ty(lo), "lo + i", &[("lo", lo), ("i", round)]);
                this.copying(|copier, builder| {
                    copier.substitution.bind(*index, at);
                    copier.inline(builder, body)
                })
            })[0]
        })
    }

    fn open_fold(&mut self, var: Var, fold: Fold, rewrites: usize) -> Step {
        let (place, terms) = (self.place(var.into()), self.terms(var));
        let (node, span) = (self.place(terms), self.heap().statement(place).span);
        let (last, has_atoms) = self.gather_draws(node, terms, rewrites)?;
        if let Fold::Max | Fold::Min = fold {
            return self.open_extreme(var, fold, terms);
        }
        let statement = self.heap().statement(node);
        let position = statement.position_of(terms);
        let gates = self.gates(&statement, position);
        let is_short = matches!(last.literal(), Some(Literal::Nat(..MOST_UNROLLED)));
        if has_atoms && !is_short && !gates.iter().any(|gate| matches!(gate, Gate::Condition(..))) {
            return blocked(span, Reason::AtomicTerms, None);
        }
        let chosen = self.steepest(node, &gates).unwrap_or(last);
        let peeled = self.peel(node, chosen, chosen == last, &gates);
        self.regather(var, fold, &peeled, position, true);
        Ok(())
    }

    /// Defines a variable as a fold over the other rounds of a loop, and over its own if asked.
    pub fn regather(
        &mut self,
        var: Var,
        fold: Fold,
        peeled: &Peeled,
        position: usize,
        has_own: bool,
    ) {
        let place = self.place(var.into());
        self.write(place, self.heap().statement(place).span, |this| {
            let mut value = has_own.then_some(peeled.round[position]);
            for (arrays, size, _) in &peeled.others {
                let index = this.builder.fresh(None, Type::Nat);
                this.builder.open();
                let term = this.builder.index(arrays[position], index.into());
                let body = this.builder.close(vec![term]);
                let hi = if has_own { *size } else { this.noted(Note::Nonzero, *size) };
                let rest = this
                    .builder
                    .emit(Op::Fold { fold, lo: nat(0), hi, index, body }, [this.ty(term)])[0];
                value = Some(value.map_or(rest, |value| {
                    let rest = this.noted(Note::Remainder, rest);
                    this.builder.prim(operator(fold), &[rest, value])
                }));
            }
            this.define(var, value.expect("a loop has other rounds"));
        });
    }

    /// What is known of each round of a plate and decides whether its term has a draw to solve for:
    /// the factors of a product, and the conditions of branches that have one in one arm only.
    fn gates(&self, plate: &Statement, position: usize) -> Vec<Gate> {
        let (Op::Plate { body, .. }, mut gates) = (&plate.op, Vec::new()) else {
            return Vec::new();
        };
        let is_gate = |atom: Operand| {
            !self.fact(atom).is_random
                && body.statements.iter().any(|s| matches!(s.outs[..], [out] if atom == out.into()))
        };
        let mut term = body.results[position];
        for Statement { outs, op, .. } in body.statements.iter().rev() {
            let Some(position) = outs.iter().position(|&out| term == out.into()) else { continue };
            let has_draw = |atom: Operand| matches!(self.fact(atom).law, Law::Diffuse | Law::Mixed);
            match op {
                Op::Prim(prim, operands) => {
                    let Some(&next) = operands.iter().find(|&&operand| has_draw(operand)) else {
                        break;
                    };
                    let factors =
                        operands.iter().filter(|&&factor| *prim == Prim::Mul && is_gate(factor));
                    gates.extend(factors.map(|&factor| Gate::Factor(factor)));
                    term = next;
                }
                Op::If { condition, then, otherwise } if is_gate(*condition) => {
                    let [first, second] =
                        [then, otherwise].map(|arm| has_draw(arm.results[position]));
                    gates.extend((first != second).then_some(Gate::Condition(*condition, first)));
                    break;
                }
                _ => break,
            }
        }
        gates
    }

    /// Writes the index of the last round whose gates are widest open, and checks that they are open.
    fn steepest(&mut self, node: NodeId, gates: &[Gate]) -> Option<Operand> {
        let statement = self.heap().statement(node);
        let shape = Loop::of(&statement.op).filter(|_| !gates.is_empty())?;
        Some(self.write(node, statement.span, |this| {
            let widths = this.plate(shape.size, |this, index| {
                let each = this.gates_at(&shape, index, gates).into_iter().zip(gates);
                vec![each.fold(Literal::Prob(1.0).into(), |width, (value, gate)| {
                    let text = match gate {
                        Gate::Factor(_) => "width * abs(x)",
                        Gate::Condition(_, true) => "if x: width else: 0",
                        Gate::Condition(_, false) => "if x: 0 else: width",
                    };
                    this.eval(text, &[("width", width), ("x", value)])
                })]
            });
            let named = [
                ("widths", widths[0]),
                ("widest", this.eval("reduce(max, 0, w)", &[("w", widths[0])])),
            ];
            let is_open = this.eval("0 < widest", &named[1..]);
            this.check(is_open, messages::FLAT, &[]);
            this.eval(
                "reduce(max, 0, array i of size(widths): if widths[i] == widest: i else: 0)",
                &named,
            )
        }))
    }

    /// Writes the values of the gates of one round.
    fn gates_at(&mut self, shape: &Loop, index: Operand, gates: &[Gate]) -> Vec<Operand> {
        let is_known = |statement: &&Statement| {
            statement.outs.first().is_some_and(|&out| !self.fact(out.into()).is_random)
        };
        let known: Vec<&Statement> = shape.body.statements.iter().filter(is_known).collect();
        self.copying(|copier, builder| {
            copier.substitution.bind(shape.index, index);
            known.into_iter().for_each(|statement| copier.statement(builder, statement));
            gates
                .iter()
                .map(|&(Gate::Factor(atom) | Gate::Condition(atom, _))| {
                    copier.substitution.operand(atom)
                })
                .collect()
        })
    }

    /// Writes out a short fold of known length. Says whether the fold was one.
    fn unroll_fold(&mut self, var: Var, fold: Fold) -> bool {
        let (mark, place, terms) = (self.mark(), self.place(var.into()), self.terms(var));
        if !self.unroll(self.place(terms)) {
            self.undo(mark);
            return false;
        }
        let (span, list) = (
            self.heap().statement(place).span,
            self.heap().statement(self.place(self.resolve(terms))),
        );
        self.write(place, span, |this| {
            let terms = list.op.operands().into_iter().copied();
            let total = terms.reduce(|all, term| this.builder.prim(operator(fold), &[all, term]));
            this.define(var, total.unwrap_or(identity(fold, &this.ty(var.into()))));
        });
        true
    }
}
