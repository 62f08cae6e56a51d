//! Short ways to write residual code into the open block of a builder.

use super::Solver;
use crate::ir::builder::Builder;
use crate::ir::{Literal, Note, Op, Operand, Statement, Var};
use crate::passes::disintegrate::messages;
use crate::tables::Prim;
use crate::types::Type;

/// The most outcomes that are drawn from a list rather than by rounding.
const LONGEST_LIST: i64 = 64;

pub fn nat(value: usize) -> Operand {
    Literal::Nat(value as i64).into()
}

pub fn real(value: f64) -> Operand {
    Literal::Real(value).into()
}

/// What can write code. A function that does nothing else takes a [`Builder`], not a [`Solver`].
pub trait Emit: Sized {
    fn builder(&mut self) -> &mut Builder;

    /// Writes a branch, or just one arm if the condition is known.
    fn branch(
        &mut self,
        condition: Operand,
        mut arm: impl FnMut(&mut Self, bool) -> Vec<Operand>,
    ) -> Vec<Operand> {
        if let Some(truth) = self.builder().truth(condition) {
            return arm(self, truth);
        }
        let [then, otherwise] = [true, false].map(|truth| {
            self.builder().open();
            let results = arm(self, truth);
            self.builder().close(results)
        });
        if then.statements.is_empty()
            && otherwise.statements.is_empty()
            && then.results == otherwise.results
        {
            return then.results;
        }
        let builder = self.builder();
        let types: Vec<Type> = then.results.iter().map(|&result| builder.ty(result)).collect();
        builder.emit(Op::If { condition, then, otherwise }, types)
    }

    /// Writes a plate, whose body is given the index.
    fn plate(
        &mut self,
        size: Operand,
        body: impl FnOnce(&mut Self, Operand) -> Vec<Operand>,
    ) -> Vec<Operand> {
        self.builder().open();
        let index = self.builder().fresh(None, Type::Nat);
        let results = body(self, index.into());
        let builder = self.builder();
        let types: Vec<Type> = results.iter().map(|&it| Type::array(builder.ty(it))).collect();
        let body = builder.close(results);
        builder.emit(Op::Plate { size, index, body }, types)
    }

    /// Writes a formula that gives one value.
    fn compute(&mut self, text: &'static str, arguments: &[(&str, Operand)]) -> Operand {
        self.builder().formula(text, arguments, None)[0]
    }

    fn compute_as(
        &mut self,
        ty: &Type,
        text: &'static str,
        arguments: &[(&str, Operand)],
    ) -> Operand {
        self.builder().formula(text, arguments, Some(ty))[0]
    }

    /// Writes whether two scalars are equal. The point masses of a continuous type are computed, so
    /// one is equal to an observed value when the two agree up to rounding.
    fn agree(&mut self, value: Operand, target: Operand) -> Operand {
        let text = match self.builder().ty(value).is_continuous() {
            true => "x == t || abs(x - t) < 1e-12 * min(abs(x), abs(t))",
            false => "x == t",
        };
        self.compute(text, &[("x", value), ("t", target)])
    }

    /// Writes a guard: the weight is zero unless the formula holds.
    fn require(&mut self, text: &'static str, arguments: &[(&str, Operand)]) {
        let holds = self.compute(text, arguments);
        self.builder().guard(holds);
    }

    /// Writes a check: the program fails with a message unless a boolean holds.
    fn check(&mut self, holds: Operand, message: &str, shown: &[Operand]) {
        let builder = self.builder();
        if builder.truth(holds) != Some(true) {
            builder.emit(Op::Check { holds, message: message.into(), shown: shown.to_vec() }, []);
        }
    }

    fn check_index(&mut self, index: Operand, size: Operand) {
        let is_inside = self.builder().prim(Prim::Less, &[index, size]);
        self.check(is_inside, messages::OUT_OF_RANGE, &[index, size]);
    }

    /// Converts a number, with a guard in place of an error if it is negative and may not be.
    fn fit(&mut self, value: Operand, ty: &Type) -> Operand {
        let from = self.builder().ty(value);
        if from == *ty {
            return value;
        }
        if matches!(ty, Type::Nat | Type::Prob) && matches!(from, Type::Int | Type::Real) {
            self.require("0 <= x", &[("x", value)]);
        }
        self.compute_as(ty, "x", &[("x", value)])
    }

    /// Writes a new definition of a variable: the paper's `x <~ return n`.
    fn define(&mut self, var: Var, value: Operand) {
        let builder = self.builder();
        builder.push(Statement { outs: vec![var], op: Note::Same.on(value), span: builder.span });
    }

    fn define_all(&mut self, vars: &[Var], values: &[Operand]) {
        vars.iter().zip(values).for_each(|(&var, &value)| self.define(var, value));
    }

    /// Writes a copy of a value that bears a note.
    fn note(&mut self, note: Note, value: Operand) -> Operand {
        let ty = self.builder().ty(value);
        self.builder().emit(note.on(value), [ty])[0]
    }
}

impl Emit for Builder {
    fn builder(&mut self) -> &mut Builder {
        self
    }
}

impl Emit for Solver {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

/// Writes a draw from counting measure on the nats below `count`, which is positive.
pub fn any_below(builder: &mut Builder, count: Operand) -> Operand {
    let text = match count.literal() {
        Some(Literal::Nat(1)) => return nat(0),
        Some(Literal::Nat(..=LONGEST_LIST)) => "weight(n, categorical(array _ of n: 1.0))",
        _ => "do { u <~ uniform(0, n); factor n; return min(floor(abs(u)), int2nat(n - 1)) }",
    };
    builder.compute(text, &[("n", count)])
}
