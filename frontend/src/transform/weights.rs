//! Weights as factors of an integrand: code that only weights, written without effects.

use super::expect::{Integrator, ONE, ZERO};
use crate::residual::{Atom, Block, Fold, Literal, Op, Statement, message_alone};
use crate::source::Result;
use crate::tables::{Family, Prim};
use crate::types::Type;

impl Integrator {
    /// Writes statements that do not draw, and then what `rest` writes given the weight so far.
    /// Where the weight is zero nothing more is computed, and the values are the `idle` ones.
    pub fn weighing(
        &mut self,
        statements: &[Statement],
        mut weight: Atom,
        idle: &[Atom],
        rest: &mut dyn FnMut(&mut Self, Atom) -> Result<Vec<Atom>>,
    ) -> Result<Vec<Atom>> {
        for (position, statement) in statements.iter().enumerate() {
            self.builder.span = statement.span;
            if !self.weighs(&statement.op) {
                self.builder.push(statement.clone());
                continue;
            }
            let later = &statements[position + 1..];
            let factor = match &statement.op {
                Op::Guard(holds) => {
                    return self.provided(*holds, idle, &mut |this| {
                        this.weighing(later, weight, idle, rest)
                    });
                }
                Op::Factor(factor) => *factor,
                Op::Check { holds, message, .. } => {
                    weight = self.unless_failing(*holds, message, weight);
                    continue;
                }
                Op::Score { family, parameters, value } => {
                    let named = self.checked(*family, parameters, &mut weight);
                    let density = self.density(*family, &named, *value)?;
                    if family.entry().outcome == Type::Real && family.entry().support == "true" {
                        weight = self.builder.prim(Prim::Mul, &[weight, density]);
                        continue;
                    }
                    density
                }
                _ => self.weight_of(statement)?,
            };
            weight = self.builder.prim(Prim::Mul, &[weight, factor]);
            let is_alive = self.builder.prim(Prim::Less, &[ZERO, factor]);
            return self
                .provided(is_alive, idle, &mut |this| this.weighing(later, weight, idle, rest));
        }
        rest(self, weight)
    }

    pub fn provided(
        &mut self,
        condition: Atom,
        idle: &[Atom],
        arm: &mut dyn FnMut(&mut Self) -> Result<Vec<Atom>>,
    ) -> Result<Vec<Atom>> {
        match self.builder.truth(condition) {
            Some(true) => arm(self),
            Some(false) => Ok(idle.to_vec()),
            None => {
                let then = self.nested(|this| {
                    this.builder.assume(condition, true);
                    arm(this)
                })?;
                // `if 0 < w: w else: 0` is `w`.
                let is_weight = |sides: &[Atom]| {
                    then.statements.is_empty() && [idle, &then.results].concat() == sides
                };
                if matches!(self.builder.applied(condition), Some((Prim::Less, sides)) if is_weight(sides))
                {
                    return Ok(then.results);
                }
                let otherwise = Block { statements: Vec::new(), results: idle.to_vec() };
                Ok(self.joined(Op::If { condition, then, otherwise }))
            }
        }
    }

    pub fn nested(&mut self, code: impl FnOnce(&mut Self) -> Result<Vec<Atom>>) -> Result<Block> {
        self.builder.open();
        let results = code(self)?;
        Ok(self.builder.close(results))
    }

    /// Writes an operation that gives values of the types of its first block's results.
    pub fn joined(&mut self, op: Op) -> Vec<Atom> {
        let types: Vec<Type> =
            op.blocks()[0].results.iter().map(|&result| self.builder.ty(result)).collect();
        self.builder.emit(op, types)
    }

    /// Writes a branch or a loop that only weights as one without effects, and gives its weight.
    fn weight_of(&mut self, Statement { outs, op, span }: &Statement) -> Result<Atom> {
        let mut pure = op.without_blocks();
        for (new, old) in pure.blocks_mut().into_iter().zip(op.blocks()) {
            *new = self.nested(|this| {
                let types: Vec<Type> =
                    old.results.iter().map(|&result| this.builder.ty(result)).collect();
                let idle = [this.builder.emit(Op::Undefined, types), vec![ZERO]].concat();
                this.weighing(&old.statements, ONE, &idle, &mut |_, weight| {
                    Ok([&old.results[..], &[weight]].concat())
                })
            })?;
        }
        self.builder.span = *span;
        let is_branch = matches!(pure, Op::If { .. });
        if let (Op::Plate { size, index, body }, []) = (&mut pure, &outs[..]) {
            let (lo, body) = (Literal::Nat(0).into(), std::mem::take(body));
            return Ok(self.joined(Op::Fold {
                fold: Fold::Product,
                lo,
                hi: *size,
                index: *index,
                body,
            })[0]);
        }
        let weights =
            self.builder.fresh(None, if is_branch { Type::Prob } else { Type::array(Type::Prob) });
        self.builder.push(Statement {
            outs: [&outs[..], &[weights]].concat(),
            op: pure,
            span: *span,
        });
        Ok(self.formula(
            if is_branch { "w" } else { "product i from 0 to size(w): w[i]" },
            &[("w", weights.into())],
            &Type::Prob,
        ))
    }

    /// A weight, or an error if a condition fails. Unlike a `Check`, this is not an effect.
    fn unless_failing(&mut self, holds: Atom, message: &str, weight: Atom) -> Atom {
        if self.builder.truth(holds) == Some(true) {
            return weight;
        }
        self.builder.open();
        let failure = self.builder.emit(Op::Fail(message_alone(message).into()), [Type::Prob]);
        let otherwise = self.builder.close(failure);
        let then = Block { statements: Vec::new(), results: vec![weight] };
        self.builder.assume(holds, true);
        self.joined(Op::If { condition: holds, then, otherwise })[0]
    }

    /// Makes a weight fail if a family's parameters are invalid, and gives them by name.
    pub fn checked(
        &mut self,
        family: Family,
        parameters: &[Atom],
        weight: &mut Atom,
    ) -> Vec<(&'static str, Atom)> {
        let named = family.named(parameters);
        for requirement in family.entry().requires {
            let holds = self.formula(requirement.holds, &named, &Type::Bool);
            *weight = self.unless_failing(holds, requirement.message, *weight);
        }
        named
    }

    pub fn density(
        &mut self,
        family: Family,
        parameters: &[(&'static str, Atom)],
        x: Atom,
    ) -> Result<Atom> {
        let (entry, named) = (family.entry(), [parameters, &[("x", x)]].concat());
        let is_supported = self.formula(entry.support, &named, &Type::Bool);
        Ok(self.provided(is_supported, &[ZERO], &mut |this| {
            Ok(vec![this.formula(entry.density, &named, &Type::Prob)])
        })?[0])
    }
}
