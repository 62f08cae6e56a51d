//! The stages of a solver's trial step, which must be cheap, and may stray outside a function's domain.
//!
//! ```text
//! array i of 2: sqrt(y[i])   ⇒   [sqrt(if 0 <= y0: y0 else: NaN), sqrt(if 0 <= y1: y1 else: NaN)]
//! ```
//!
//! Short loops are written out, so that a small state stays in scalars. A negative number that is
//! used as a prob becomes NaN and is no error, so that the solver can try a shorter step.

use super::machine::{Flow, Machine};
use super::value::Value;
use crate::ir::{Operand, real};
use crate::tables::Prim;
use crate::types::Type;

/// The most iterations of a loop that is written out, and the most statements that they may write.
const MOST_ITERATIONS: i64 = 12;
const MOST_STATEMENTS: usize = 1000;

impl Machine<'_> {
    /// Evaluates code as part of a trial, or as no part of the one around it.
    pub fn in_trial<T>(&mut self, is_trial: bool, body: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.is_trial, is_trial);
        let value = body(self);
        self.is_trial = outer;
        value
    }

    /// Whether to write the next iteration of a loop, which began after `written` statements.
    pub fn writes_out(&self, iterations: i64, written: usize) -> bool {
        self.is_trial
            && iterations <= MOST_ITERATIONS
            && self.builder.insertions() - written <= MOST_STATEMENTS
    }

    /// `real2prob` within a trial.
    pub fn narrow_or_nan(&mut self, number: Operand) -> Flow<Value> {
        if self.builder.ty(number) != Type::Real {
            return Ok(self.builder.prim(Prim::ToProb, &[number]).into());
        }
        let fits = self.builder.prim(Prim::LessEqual, &[real(0.0), number]);
        self.branch(fits, &mut |this, arm| {
            let b = &mut this.builder;
            if arm == 0 {
                return Ok(b.prim(Prim::Abs, &[number]).into());
            }
            let nan = b.prim(Prim::Sub, &[real(f64::INFINITY); 2]);
            Ok(b.prim(Prim::Exp, &[nan]).into())
        })
    }
}
