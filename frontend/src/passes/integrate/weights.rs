//! Weights as factors of an integrand: code that only weights, written without effects.

use super::expect::Integrator;
use crate::ir::{Block, Fold, Literal, Op, Operand, Statement, message_alone};
use crate::passes::scores::Density;
use crate::source::Result;
use crate::tables::{Family, Prim};
use crate::types::Type;

impl Integrator {
    /// Writes statements that do not draw, and then what `rest` writes given the weight so far.
    /// Where the weight is zero nothing more is computed, and the values are the `idle` ones.
    pub fn weighing(
        &mut self,
        statements: &[Statement],
        weight: Operand,
        idle: &[Operand],
        rest: &mut dyn FnMut(&mut Self, Operand) -> Result<Vec<Operand>>,
    ) -> Result<Vec<Operand>> {
        let first = statements.iter().position(|statement| self.weighs(&statement.op));
        let (plain, weighty) = statements.split_at(first.unwrap_or(statements.len()));
        plain.iter().for_each(|statement| self.builder.push(statement.clone()));
        let Some((statement, later)) = weighty.split_first() else { return rest(self, weight) };
        self.builder.span = statement.span;
        let mut go_on = |this: &mut Self, factor: Operand, may_be_zero: bool| {
            let weight = this.builder.prim(Prim::Mul, &[weight, factor]);
            let is_alive = this.builder.prim(
                Prim::Less,
                &[Operand::ZERO, if may_be_zero { factor } else { Operand::ONE }],
            );
            this.provided(is_alive, idle, &mut |this| this.weighing(later, weight, idle, rest))
        };
        match &statement.op {
            Op::Guard(holds) => {
                self.provided(*holds, idle, &mut |this| go_on(this, Operand::ONE, false))
            }
            Op::Factor(factor) => go_on(self, *factor, true),
            Op::Check { holds, message, shown } => {
                // Sizes are worth showing. Any other number is that of some point of the quadrature.
                let are_sizes = shown.iter().all(|&it| self.builder.ty(it) == Type::Nat);
                let shown = if are_sizes { &shown[..] } else { &[] };
                self.unless_failing(&[(*holds, message.clone())], shown, idle, &mut |this| {
                    go_on(this, Operand::ONE, false)
                })
            }
            Op::Score { family, parameters, value } => {
                let mut score =
                    self.builder.expand_score(*family, parameters, *value, Density::Accurate);
                let Some(Op::Factor(density)) = score.statements.pop().map(|last| last.op) else {
                    unreachable!("a score ends in its factor")
                };
                self.weighing(&score.statements, Operand::ONE, idle, &mut |this, _| {
                    go_on(this, density, !family.is_positive_everywhere())
                })
            }
            _ => {
                let factor = self.weight_of(statement)?;
                go_on(self, factor, true)
            }
        }
    }

    pub fn provided(
        &mut self,
        condition: Operand,
        idle: &[Operand],
        arm: &mut dyn FnMut(&mut Self) -> Result<Vec<Operand>>,
    ) -> Result<Vec<Operand>> {
        match self.builder.truth(condition) {
            Some(true) => arm(self),
            Some(false) => Ok(idle.to_vec()),
            None => {
                let then = self.nested(|this| {
                    this.builder.assume(condition, true);
                    arm(this)
                })?;
                // `if 0 < w: w else: 0` is `w`.
                let is_weight = |sides: &[Operand]| {
                    then.statements.is_empty() && [idle, &then.results].concat() == sides
                };
                if matches!(self.builder.applied(condition), Some((Prim::Less, sides)) if is_weight(sides))
                {
                    return Ok(then.results);
                }
                let otherwise = Block { statements: Vec::new(), results: idle.to_vec() };
                Ok(self.builder.emit_compound(Op::If { condition, then, otherwise }))
            }
        }
    }

    pub fn nested(
        &mut self,
        code: impl FnOnce(&mut Self) -> Result<Vec<Operand>>,
    ) -> Result<Block> {
        self.builder.open();
        let results = code(self)?;
        Ok(self.builder.close(results))
    }

    /// Writes a branch or a loop that only weights as one without effects, and gives its weight.
    fn weight_of(&mut self, Statement { outs, op, span }: &Statement) -> Result<Operand> {
        let mut pure = op.without_blocks();
        for (new, old) in pure.blocks_mut().into_iter().zip(op.blocks()) {
            *new = self.nested(|this| {
                let types: Vec<Type> =
                    old.results.iter().map(|&result| this.builder.ty(result)).collect();
                let idle = [this.builder.emit(Op::Undefined, types), vec![Operand::ZERO]].concat();
                this.weighing(&old.statements, Operand::ONE, &idle, &mut |_, weight| {
                    Ok([&old.results[..], &[weight]].concat())
                })
            })?;
        }
        self.builder.span = *span;
        let is_branch = matches!(pure, Op::If { .. });
        if let (Op::Plate { size, index, body }, []) = (&mut pure, &outs[..]) {
            let (lo, body) = (Literal::Nat(0).into(), std::mem::take(body));
            return Ok(self.builder.emit_compound(Op::Fold {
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

    /// Writes code that runs if some conditions hold, and else fails with the message of one that
    /// does not. Unlike a `Check`, this is not an effect.
    ///
    /// A quadrature looks so far into tails that parameters overflow or round to zero. No sampler
    /// would go there, and there the weight is zero instead.
    pub fn unless_failing(
        &mut self,
        tests: &[(Operand, String)],
        shown: &[Operand],
        idle: &[Operand],
        arm: &mut dyn FnMut(&mut Self) -> Result<Vec<Operand>>,
    ) -> Result<Vec<Operand>> {
        let Some((&(holds, ref message), others)) = tests.split_first() else { return arm(self) };
        if self.builder.truth(holds) == Some(true) {
            return self.unless_failing(others, shown, idle, arm);
        }
        let otherwise = self.nested(|this| {
            let types: Vec<Type> = idle.iter().map(|&value| this.builder.ty(value)).collect();
            let is_near = this.builder.prim(Prim::Not, &[this.is_remote]);
            this.provided(is_near, idle, &mut |this| {
                let message = if shown.is_empty() { message_alone(message) } else { message };
                Ok(this.builder.emit(Op::Fail(message.into(), shown.to_vec()), types.clone()))
            })
        })?;
        let then = self.nested(|this| {
            this.builder.assume(holds, true);
            this.unless_failing(others, shown, idle, arm)
        })?;
        Ok(self.builder.emit_compound(Op::If { condition: holds, then, otherwise }))
    }

    /// Writes the density at a value that may be outside the support.
    pub fn density(
        &mut self,
        family: Family,
        parameters: &[Operand],
        x: Operand,
    ) -> Result<Operand> {
        let is_supported = self.builder.in_support(family, parameters, x).unwrap_or(Operand::TRUE);
        Ok(self.provided(is_supported, &[Operand::ZERO], &mut |this| {
            Ok(vec![this.builder.density(family, parameters, x, Density::Accurate)])
        })?[0])
    }
}
