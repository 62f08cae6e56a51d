//! The functions of matrices. Those that only move elements are loops, and the others are operations.

use super::build::node;
use super::{Checker, lattice, messages};
use crate::core::{Expr, Kind};
use crate::source::{Result, Span};
use crate::tables::Matrix;
use crate::types::Type::{self, Nat, Real};

#[derive(Clone, Copy)]
pub enum MatrixFunction {
    Transpose,
    Identity,
    Diagonal,
    Dense(Matrix),
}

const TRANSPOSE: &str = r#"do { width = if size(x) == 0: 0 else: size(x[0]);
    n = size(x) + (summate r from 0 to size(x): do { own = size(x[r]); if own == width: 0
      else: error("`transpose` needs a matrix, but this one is ragged, with rows of sizes {0} and {1}", width, own) });
    array j of width: array i of n: x[i][j] }"#;
const IDENTITY: &str = "array i of x: array j of x: if i == j: 1.0 else: 0.0";
const DIAGONAL: &str = "array i of size(x): array j of size(x): if i == j: x[i] else: 0";
const OF_DIAGONAL: &str = r#"array i of size(x): if size(x[i]) == size(x): x[i][i]
    else: error("`diagonal` needs a square matrix, but a row has size {0} and the matrix has size {1}", size(x[i]), size(x))"#;

impl MatrixFunction {
    pub fn all() -> impl Iterator<Item = (&'static str, MatrixFunction)> {
        let loops = [
            ("transpose", Self::Transpose),
            ("identity", Self::Identity),
            ("diagonal", Self::Diagonal),
        ];
        let named = Matrix::ALL.into_iter().filter(|&op| op != Matrix::Product);
        named.map(|op| (op.name(), Self::Dense(op))).chain(loops)
    }

    pub fn usual_parameters(self) -> Vec<Type> {
        match self {
            Self::Transpose => vec![Real.nested(2)],
            Self::Identity => vec![Nat],
            Self::Diagonal => vec![Real.nested(1)],
            Self::Dense(op) => op.typing(true).0,
        }
    }
}

impl Checker {
    pub fn matrix_function(
        &mut self,
        function: MatrixFunction,
        name: &str,
        mut arguments: Vec<Expr>,
        span: Span,
    ) -> Result<Expr> {
        if let MatrixFunction::Dense(op) = function {
            return self.dense(op, arguments, span);
        }
        let x = self.without_hole(arguments.remove(0))?;
        let must_be =
            |wanted| Err(messages::must_be(&x, &format!("the argument of `{name}`"), wanted));
        let (text, x) = match (function, x.ty.depth()) {
            (MatrixFunction::Identity, _) => (IDENTITY, self.convert(x, &Nat)?),
            (MatrixFunction::Transpose, 2..) => (TRANSPOSE, x),
            (MatrixFunction::Transpose, _) => return must_be("a matrix"),
            (_, 1) if lattice::is_number(x.ty.innermost()) => (DIAGONAL, x),
            (_, 2) => (OF_DIAGONAL, x),
            _ => return must_be("a vector of numbers, or a matrix"),
        };
        self.expand(text, [("x", x)], &[], span)
    }

    pub fn dense(&mut self, op: Matrix, operands: Vec<Expr>, span: Span) -> Result<Expr> {
        let (takes, gives) = op.typing(operands[operands.len() - 1].ty.depth() < 2);
        let convert = |(operand, ty): (Expr, &Type)| {
            if operand.ty.depth() == 0 {
                let wanted = if ty.depth() == 1 { "a vector or a matrix" } else { "a matrix" };
                let role = format!("what `{}` is applied to", op.name());
                return Err(messages::must_be(&operand, &role, wanted));
            }
            self.convert(operand, ty)
        };
        let operands = operands.into_iter().zip(&takes).map(convert).collect::<Result<_>>()?;
        Ok(node(Kind::Matrix(op, operands), gives, span))
    }
}
