//! Dense linear algebra for kernels: products, factorisations and solves, and their adjoints.
//!
//! Each operation is total. It takes its sizes from the places that [`Dense`] names, reads a missing
//! element as 0, and gives NaN where it has no answer. The compiler writes the checks.

mod arrays;
mod factors;
mod substitution;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

pub(crate) use arrays::Array;

use crate::memory::Arena;

/// The elements of a square matrix that count. A triangle includes the diagonal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Whole,
    Lower,
    Upper,
}

/// An operation on one or two arrays. A vector stands for a matrix of one column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Dense {
    /// `a b`
    Product,
    /// `a bᵀ`
    ProductByTranspose,
    /// `aᵀ b`
    ProductOfTranspose,
    /// The factor of the lower triangle of `a`. Its rows are NaN from the first that does not exist.
    Cholesky,
    /// Of a factor and its adjoint: the adjoint of the lower triangle that was factorised.
    CholeskyAdjoint,
    /// `a⁻¹ b`, which has the sizes of `b`.
    Solve(Part),
    /// `a⁻ᵀ b`
    SolveTransposed(Part),
    /// `-a bᵀ`: from the adjoint of a right-hand side and the solution, the adjoint of the matrix.
    SolveAdjoint(Part),
    /// `[log |det a|]`
    LogDet,
    /// `b[0] a⁻ᵀ`
    LogDetAdjoint,
}

impl Dense {
    const ALL: [Dense; 16] = {
        use {Dense::*, Part::*};
        [
            Product,
            ProductByTranspose,
            ProductOfTranspose,
            Cholesky,
            CholeskyAdjoint,
            Solve(Whole),
            Solve(Lower),
            Solve(Upper),
            SolveTransposed(Whole),
            SolveTransposed(Lower),
            SolveTransposed(Upper),
            SolveAdjoint(Whole),
            SolveAdjoint(Lower),
            SolveAdjoint(Upper),
            LogDet,
            LogDetAdjoint,
        ]
    };

    /// The number by which a kernel asks for it.
    pub fn number(self) -> u64 {
        Self::ALL.iter().position(|&each| each == self).expect("all are listed") as u64
    }

    pub(crate) fn of_number(number: u64) -> Dense {
        Self::ALL[number as usize]
    }

    /// Whether the result is a vector, given whether the last operand is.
    pub fn gives_vector(self, takes_vector: bool) -> bool {
        match self {
            Dense::Solve(_) | Dense::SolveTransposed(_) => takes_vector,
            _ => self == Dense::LogDet,
        }
    }

    /// Gives a new array, or `None` past the memory limit. An operation of one operand ignores `b`.
    pub(crate) fn apply(self, a: Array, b: Array, arena: &mut Arena) -> Option<*mut u64> {
        use Dense::*;
        let result = match self {
            Product => {
                let inner = b.rows();
                product(
                    a.packed(a.rows(), inner)?.as_ref(),
                    b.packed(inner, b.columns())?.as_ref(),
                )?
            }
            ProductByTranspose => {
                let inner = b.columns();
                product(
                    a.packed(a.rows(), inner)?.as_ref(),
                    b.packed(b.rows(), inner)?.transpose(),
                )?
            }
            ProductOfTranspose => {
                let inner = b.rows();
                let a = a.packed(inner, a.columns())?;
                product(a.transpose(), b.packed(inner, b.columns())?.as_ref())?
            }
            Cholesky => factors::cholesky(a.square(a.rows())?),
            // What the weight does not read has no gradient, even if it has no value.
            CholeskyAdjoint | LogDetAdjoint if b.is_zero() => arrays::zeros(a.rows(), a.rows())?,
            SolveAdjoint(_) if a.is_zero() => arrays::zeros(a.rows(), a.rows())?,
            SolveTransposed(_) if b.is_zero() => arrays::zeros(b.rows(), b.columns())?,
            CholeskyAdjoint => {
                let mut adjoint = b.square(a.rows())?;
                factors::clear_above_diagonal(&mut adjoint);
                factors::cholesky_adjoint(a.square(a.rows())?.as_ref(), adjoint.as_mut());
                adjoint
            }
            Solve(part) | SolveTransposed(part) if part != Part::Whole && b.is_vector() => {
                let (array, solution) = arrays::new_vector(arena, b.rows())?;
                solution.copy_from_slice(b.elements());
                substitution::solve(a, part, self == SolveTransposed(part), solution);
                return Some(array);
            }
            Solve(part) | SolveTransposed(part) => {
                let (a, b) = (a.square(b.rows())?, b.packed(b.rows(), b.columns())?);
                factors::solve(a, part, self == SolveTransposed(part), b)
            }
            SolveAdjoint(part) if b.is_vector() => {
                return substitution::adjoint(a.elements(), b.elements(), part, arena);
            }
            SolveAdjoint(part) => {
                let [a, b] = [a, b].map(|each| each.packed(b.rows(), b.columns()));
                let whole = product(a?.as_ref(), b?.transpose())?;
                let element = |i, j| if part.holds(i, j) { -whole[(i, j)] } else { 0.0 };
                Mat::from_fn(whole.nrows(), whole.ncols(), element)
            }
            LogDet => Mat::full(1, 1, factors::log_det(a.square(a.rows())?)),
            LogDetAdjoint => {
                let (n, seed) = (a.rows(), b.elements()[0]);
                let a = a.square(n)?;
                let scaled = Mat::from_fn(n, n, |i, j| if i == j { seed } else { 0.0 });
                factors::solve(a, Part::Whole, true, scaled)
            }
        };
        arrays::store(result.as_ref(), self.gives_vector(b.is_vector()), arena)
    }
}

impl Part {
    fn holds(self, row: usize, column: usize) -> bool {
        match self {
            Part::Whole => true,
            Part::Lower => column <= row,
            Part::Upper => row <= column,
        }
    }
}

fn product(a: MatRef<f64>, b: MatRef<f64>) -> Option<Mat<f64>> {
    let mut result = arrays::zeros(a.nrows(), b.ncols())?;
    matmul(result.as_mut(), Accum::Replace, a, b, 1.0, Par::Seq);
    Some(result)
}

#[cfg(test)]
mod tests;
