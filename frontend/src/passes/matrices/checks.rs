//! What each operation on matrices asks of its operands, and what the user is told otherwise.

use super::Pass;
use crate::ir::{Emit, Operand, nat};
use crate::tables::{Matrix, Prim};

const RAGGED: &str =
    "the rows of a matrix must have one size, but the sizes here are from {0} to {1}";
const NOT_SQUARE: &str = "the matrix must be square, but its size is {0} by {1}";
const PRODUCT_SIZES: &str = "the sizes in this product disagree: the left matrix has {0} columns, and the right has {1} rows";
const SOLVE_SIZES: &str =
    "the sizes in this system disagree: the matrix has {0} rows, and the right-hand side has {1}";
const NOT_SYMMETRIC: &str = "the matrix must be symmetric, but [{0}, {1}] differs from [{1}, {0}]";
const NOT_DEFINITE: &str = "the matrix must be finite and positive definite, but its first {0} of {1} rows and columns are not";
const ZERO_ON_DIAGONAL: &str =
    "the triangular matrix, of size {1}, is singular: its diagonal is 0 or not a number at {0}";
const SINGULAR: &str = "the matrix, of size {0}, is singular, or the system is not finite";

/// Whether an element differs from its mirror by more than rounding. That is measured by the diagonal,
/// since an element of a covariance may be a sum that cancels.
macro_rules! with_asymmetry {
    ($text:literal) => {
        concat!(
            "do { differs = fn i nat: fn j nat: a[i][j] != a[j][i] && \
               (a[i][j] - a[j][i]) ^ 2 > 1e-16 * abs(a[i][i] * a[j][j]); ",
            $text,
            " }"
        )
    };
}

const IS_SYMMETRIC: &str = with_asymmetry!(
    "(summate i from 0 to n: summate j from 0 to i: if differs(i, j): 1 else: 0) == 0"
);
const ASYMMETRIC_ROW: &str = with_asymmetry!(
    "reduce(max, 0, array i of n: reduce(max, 0, array j of i: if differs(i, j): i else: 0))"
);
const ASYMMETRIC_COLUMN: &str = with_asymmetry!(
    "reduce(max, 0, array i of n: reduce(max, 0, array j of i: if i == row && differs(i, j): j else: 0))"
);

impl Pass {
    pub(super) fn check_before(&mut self, op: Matrix, operands: &[Operand]) {
        let (a, b) = (operands[0], operands[operands.len() - 1]);
        let [n, other] = [a, b].map(|array| self.formula("size(a)", &[("a", array)]));
        let columns = self.columns(a, if op == Matrix::Product { other } else { n });
        if operands.len() == 2 && self.builder.ty(b).depth() == 2 {
            self.columns(b, other);
        }
        if op == Matrix::Product {
            return self.require_equal([columns, other], PRODUCT_SIZES);
        }
        self.require_equal([n, columns], NOT_SQUARE);
        self.require_equal([n, other], SOLVE_SIZES);
        let n = self.small_sizes(op, operands).map_or(n, |[rows, ..]| nat(rows));
        let named = [("a", a), ("n", n)];
        match op {
            Matrix::Cholesky => self.require_symmetry(&named),
            Matrix::SolveLower | Matrix::SolveUpper => {
                let text = "reduce(min, n, array i of n: if 0 < abs(a[i][i]): n else: i)";
                let first = self.formula(text, &named);
                self.require_equal([first, n], ZERO_ON_DIAGONAL);
            }
            _ => {}
        }
    }

    pub(super) fn check_after(&mut self, op: Matrix, operands: &[Operand], result: Operand) {
        if !matches!(op, Matrix::Cholesky | Matrix::Solve) {
            return;
        }
        let n = self.formula("size(x)", &[("x", result)]);
        let named = [("a", operands[0]), ("x", result), ("n", n)];
        if op == Matrix::Cholesky {
            // A pivot that is no more than the rounding of its element is taken for zero.
            let text =
                "reduce(min, n, array i of n: if 2.3e-16 * n * a[i][i] < x[i][i] ^ 2: n else: i)";
            let first = self.formula(text, &named);
            let holds = self.builder.prim(Prim::Equal, &[first, n]);
            let block = self.builder.prim(Prim::Add, &[first, nat(1)]);
            return self.require(holds, NOT_DEFINITE, &[block, n]);
        }
        let text = match self.builder.ty(result).depth() {
            1 => "(summate i from 0 to n: 0 * x[i]) == 0",
            _ => "(summate i from 0 to n: summate j from 0 to size(x[i]): 0 * x[i][j]) == 0",
        };
        let holds = self.formula(text, &named);
        self.require(holds, SINGULAR, &[n]);
    }

    /// The size of a matrix's rows, or `otherwise` if it has none.
    fn columns(&mut self, a: Operand, otherwise: Operand) -> Operand {
        if !self.shapes.shape(a, &self.builder.vars).is_rectangular() {
            let most = self.formula("reduce(max, 0, array i of size(a): size(a[i]))", &[("a", a)]);
            let text = "reduce(min, most, array i of size(a): size(a[i]))";
            let least = self.formula(text, &[("a", a), ("most", most)]);
            self.require_equal([least, most], RAGGED);
        }
        let text = "if size(a) == 0: otherwise else: size(a[0])";
        self.formula(text, &[("a", a), ("otherwise", otherwise)])
    }

    fn require_symmetry(&mut self, named: &[(&str, Operand)]) {
        let holds = self.formula(IS_SYMMETRIC, named);
        self.branches(holds, |this, holds| {
            if !holds {
                let row = this.formula(ASYMMETRIC_ROW, named);
                let column = this.formula(ASYMMETRIC_COLUMN, &[named, &[("row", row)]].concat());
                this.builder.check(Operand::FALSE, NOT_SYMMETRIC, &[row, column]);
            }
            Vec::new()
        });
        self.builder.assume(holds, true);
    }

    fn require_equal(&mut self, both: [Operand; 2], message: &str) {
        if !self.shapes.are_equal(both[0], both[1]) {
            let holds = self.builder.prim(Prim::Equal, &both);
            self.require(holds, message, &both);
        }
    }

    fn require(&mut self, holds: Operand, message: &str, shown: &[Operand]) {
        self.builder.check(holds, message, shown);
        self.builder.assume(holds, true);
    }
}
