//! Products of matrices and vectors.
//!
//! ```text
//! m @ v   ⇒   array i of size(m): summate j from 0 to size(v): m[i][j] * v[j]
//! ```

use super::{Checker, messages};
use crate::core::Expr;
use crate::source::{Result, Span};
use crate::tables::Matrix;
use crate::types::Type::Real;

/// The number of rows of `m`, if all have `k` elements. The rows are checked by a sum of zeros, which
/// [`canonicalize`](crate::passes::canonicalize) turns into checks, so a loop over them needs none.
macro_rules! rows {
    ($m:literal, $k:literal, $message:literal) => {
        concat!(
            "(size(",
            $m,
            ") + (summate r from 0 to size(",
            $m,
            "): do { own = size(",
            $m,
            "[r]); ",
            "if own == ",
            $k,
            ": 0 else: error(\"",
            $message,
            "\", own, ",
            $k,
            ") }))"
        )
    };
}

const MATRIX_VECTOR: &str = concat!(
    "do { k = size(y); array i of ",
    rows!(
        "x",
        "k",
        "`@` needs rows as long as the vector, but a row has size {0} and the vector has size {1}"
    ),
    ": summate j from 0 to k: x[i][j] * y[j] }"
);

/// The size `k` of the left side's rows is that of `y`, whose own rows have size `width`.
macro_rules! right_matrix {
    ($result:expr) => {
        concat!(
            "do { width = if size(y) == 0: 0 else: size(y[0]); k = ",
            rows!(
                "y",
                "width",
                "`@` needs a matrix, but this one is ragged, with rows of sizes {0} and {1}"
            ),
            "; ",
            $result,
            " }"
        )
    };
}

const VECTOR_MATRIX: &str = right_matrix!(
    "n = size(x); \
     columns = if n == k: width else: error(\"`@` needs a row for each element of the vector, \
       but the vector has size {0} and the matrix has size {1}\", n, k); \
     array j of columns: summate i from 0 to n: x[i] * y[i][j]"
);

const MATRIX_MATRIX: &str = right_matrix!(concat!(
    "array i of ",
    rows!(
        "x",
        "k",
        "`@` needs rows as long as the right matrix, but a row has size {0} and that matrix has size {1}"
    ),
    ": array j of width: summate l from 0 to k: x[i][l] * y[l][j]"
));

impl Checker {
    /// `left @ right`.
    pub fn matrix_product(&mut self, left: Expr, right: Expr, span: Span) -> Result<Expr> {
        let [left, right] = [self.without_hole(left)?, self.without_hole(right)?];
        for side in [&left, &right] {
            if !matches!(side.ty.depth(), 1 | 2) || !super::lattice::is_number(side.ty.innermost())
            {
                let wanted = "a vector or a matrix of numbers";
                return Err(messages::must_be(side, "each side of `@`", wanted));
            }
        }
        let text = match (left.ty.depth(), right.ty.depth()) {
            (1, 1) => return self.dot(left, right, "@", span),
            (2, 1) => MATRIX_VECTOR,
            (1, _) => VECTOR_MATRIX,
            // Whole numbers stay exact, and probs keep their range.
            _ if [&left, &right].iter().all(|side| *side.ty.innermost() != Real) => MATRIX_MATRIX,
            _ => return self.dense(Matrix::Product, vec![left, right], span),
        };
        self.expand(text, [("x", left), ("y", right)], &[], span)
    }
}
