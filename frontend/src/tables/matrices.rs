//! The operations on whole matrices of reals, and the families that use them.

use super::{Family, Support};
use crate::types::Type;

/// Each fails on a ragged matrix, and on sizes that disagree. All but `Product` need a square one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Matrix {
    /// Of two matrices. A product with a vector is a loop of sums, which rules can see into.
    Product,
    /// Fails unless the matrix is symmetric and positive definite.
    Cholesky,
    /// Of a matrix, and a vector or a matrix. Fails if the first is singular.
    Solve,
    /// The same for one triangle of the first matrix. Its other elements are not read.
    SolveLower,
    SolveUpper,
    /// The log of the determinant's magnitude.
    LogDet,
}

impl Matrix {
    pub const ALL: [Matrix; 6] = {
        use Matrix::*;
        [Product, Cholesky, Solve, SolveLower, SolveUpper, LogDet]
    };

    /// The name or the operator in `.hk` text.
    pub fn name(self) -> &'static str {
        match self {
            Matrix::Product => "@",
            Matrix::Cholesky => "cholesky",
            Matrix::Solve => "solve",
            Matrix::SolveLower => "solve_lower",
            Matrix::SolveUpper => "solve_upper",
            Matrix::LogDet => "log_det",
        }
    }

    pub fn is_solve(self) -> bool {
        matches!(self, Matrix::Solve | Matrix::SolveLower | Matrix::SolveUpper)
    }

    /// The types of the operands and of the result. `takes_vector` is about a solve's right-hand side.
    pub fn typing(self, takes_vector: bool) -> (Vec<Type>, Type) {
        let vector = Type::array(Type::Real);
        let matrix = Type::array(vector.clone());
        match self {
            Matrix::Cholesky => (vec![matrix.clone()], matrix),
            Matrix::LogDet => (vec![matrix], Type::Real),
            _ if takes_vector && self.is_solve() => (vec![matrix, vector.clone()], vector),
            _ => (vec![matrix.clone(); 2], matrix),
        }
    }

    /// Whether the result is linear in the operand at a position, given the other.
    pub fn is_linear_in(self, position: usize) -> bool {
        self == Matrix::Product || self.is_solve() && position == 1
    }
}

impl Family {
    /// Whether its formulas hold operations on matrices, or make a matrix.
    pub fn has_matrices(self) -> bool {
        matches!(
            self.support(),
            Support::Vector(_) | Support::Correlation(_) | Support::CorrelationFactor(_)
        )
    }

    /// For a multivariate normal, a formula for the Cholesky factor of its covariance.
    pub fn covariance_factor(self) -> Option<&'static str> {
        match self {
            Family::MultiNormal => Some("cholesky(covariance)"),
            Family::MultiNormalCholesky => Some("factor"),
            _ => None,
        }
    }
}
