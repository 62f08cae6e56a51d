//! Short ways to write residual code.

use super::solver::Solver;
use crate::ir::builder::Builder;
use crate::ir::{Literal, Op, Operand};
use crate::types::Type;

/// The most outcomes that are drawn from a list rather than by rounding.
const LONGEST_LIST: i64 = 64;

pub fn nat(value: usize) -> Operand {
    Literal::Nat(value as i64).into()
}

pub fn real(value: f64) -> Operand {
    Literal::Real(value).into()
}

impl Solver {
    /// Writes a branch, or just one arm if the condition is known.
    pub fn choose(
        &mut self,
        condition: Operand,
        mut arm: impl FnMut(&mut Self, bool) -> Vec<Operand>,
    ) -> Vec<Operand> {
        if let Some(truth) = self.builder.truth(condition) {
            return arm(self, truth);
        }
        let [then, otherwise] = [true, false].map(|truth| {
            self.builder.open();
            let results = arm(self, truth);
            self.builder.close(results)
        });
        if then.statements.is_empty()
            && otherwise.statements.is_empty()
            && then.results == otherwise.results
        {
            return then.results;
        }
        let types: Vec<Type> = then.results.iter().map(|&result| self.ty(result)).collect();
        self.builder.emit(Op::If { condition, then, otherwise }, types)
    }

    pub fn plate(
        &mut self,
        size: Operand,
        body: impl FnOnce(&mut Self, Operand) -> Vec<Operand>,
    ) -> Vec<Operand> {
        self.builder.open();
        let index = self.builder.fresh(None, Type::Nat);
        let results = body(self, index.into());
        let types: Vec<Type> = results.iter().map(|&result| Type::array(self.ty(result))).collect();
        let body = self.builder.close(results);
        self.builder.emit(Op::Plate { size, index, body }, types)
    }

    /// Whether two scalars are equal. Atoms of a continuous type are computed, so they are equal to
    /// an observed value when the two agree up to rounding.
    pub fn agree(&mut self, value: Operand, target: Operand) -> Operand {
        let text = match self.ty(value).is_continuous() {
            true => "x == t || abs(x - t) < 1e-12 * min(abs(x), abs(t))",
            false => "x == t",
        };
        self.eval(text, &[("x", value), ("t", target)])
    }

    /// Writes a formula that gives one value.
    pub fn eval(&mut self, text: &'static str, arguments: &[(&str, Operand)]) -> Operand {
        self.builder.formula(text, arguments, None)[0]
    }

    pub fn eval_as(
        &mut self,
        ty: &Type,
        text: &'static str,
        arguments: &[(&str, Operand)],
    ) -> Operand {
        self.builder.formula(text, arguments, Some(ty))[0]
    }

    /// Writes a guard.
    pub fn require(&mut self, text: &'static str, arguments: &[(&str, Operand)]) {
        let holds = self.eval(text, arguments);
        self.builder.guard(holds);
    }

    pub fn check(&mut self, holds: Operand, message: &str, shown: &[Operand]) {
        check(&mut self.builder, holds, message, shown);
    }

    /// Converts a number, with a guard in place of an error if it is negative and may not be.
    pub fn fit(&mut self, value: Operand, ty: &Type) -> Operand {
        if self.ty(value) == *ty {
            return value;
        }
        if matches!(ty, Type::Nat | Type::Prob) && matches!(self.ty(value), Type::Int | Type::Real)
        {
            self.require("0 <= x", &[("x", value)]);
        }
        self.eval_as(ty, "x", &[("x", value)])
    }
}

pub fn check(builder: &mut Builder, holds: Operand, message: &str, shown: &[Operand]) {
    if builder.truth(holds) != Some(true) {
        builder.emit(Op::Check { holds, message: message.into(), shown: shown.to_vec() }, []);
    }
}

/// Writes a draw from counting measure on the nats below `count`, which is positive.
pub fn any_below(builder: &mut Builder, count: Operand) -> Operand {
    let text = match count.literal() {
        Some(Literal::Nat(1)) => return nat(0),
        Some(Literal::Nat(..=LONGEST_LIST)) => "weight(n, categorical(array _ of n: 1.0))",
        _ => "do { u <~ uniform(0, n); factor n; return min(floor(abs(u)), int2nat(n - 1)) }",
    };
    builder.formula(text, &[("n", count)], None)[0]
}
