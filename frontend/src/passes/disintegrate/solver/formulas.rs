//! Short ways to write formulas into the open block of a builder.

use crate::ir::{Emit, Note, Operand};
use crate::types::Type;

/// For whatever writes code. A function that does nothing else takes a `Builder`, not a `Solver`.
pub trait Formulas: Emit {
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
            true => "x == t || abs(x - t) < 1e-12 * abs(t)",
            false => "x == t",
        };
        self.compute(text, &[("x", value), ("t", target)])
    }

    /// Writes a guard: the weight is zero unless the formula holds.
    fn require(&mut self, text: &'static str, arguments: &[(&str, Operand)]) {
        let holds = self.compute(text, arguments);
        self.builder().guard(holds);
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

    /// Writes a copy of a value that bears a note.
    fn note(&mut self, note: Note, value: Operand) -> Operand {
        let ty = self.builder().ty(value);
        self.builder().emit(note.on(value), [ty])[0]
    }
}

impl<T: Emit> Formulas for T {}
