//! Operations on matrices become calls of the runtime. Their checks have been written already.

use hkc_frontend::ir::Operand;
use hkc_frontend::tables::Matrix;
use hkc_runtime::{Dense, Part};

use super::Lowering;
use super::leaves::Lowered;

impl Lowering<'_> {
    pub(super) fn matrix(&mut self, op: Matrix, operands: &[Operand]) -> Lowered {
        let dense = match op {
            Matrix::Product => Dense::Product,
            Matrix::Cholesky => Dense::Cholesky,
            Matrix::Solve => Dense::Solve(Part::Whole),
            Matrix::SolveLower => Dense::Solve(Part::Lower),
            Matrix::SolveUpper => Dense::Solve(Part::Upper),
            Matrix::LogDet => Dense::LogDet,
        };
        let operands: Vec<_> = operands.iter().map(|&operand| self.value(operand)).collect();
        let (array, first) = (self.b.dense(dense, &operands), self.b.int(0));
        Lowered::Plain(if op == Matrix::LogDet { self.b.load(array, first) } else { array })
    }
}
