//! Factorisations and solves of contiguous matrices, by faer.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::lu::partial_pivoting::factor as lu;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::Part;

pub(super) fn cholesky(mut a: Mat<f64>) -> Mat<f64> {
    let n = a.nrows();
    let mut scratch =
        MemBuffer::new(llt::cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default()));
    let stack = MemStack::new(&mut scratch);
    let outcome =
        llt::cholesky_in_place(a.as_mut(), Default::default(), Par::Seq, stack, Default::default());
    if let Err(llt::LltError::NonPositivePivot { index }) = outcome {
        a.as_mut().subrows_mut(index, n - index).fill(f64::NAN);
    }
    (0..n).for_each(|column| a.col_as_slice_mut(column)[..column].fill(0.0));
    a
}

/// `Φ(S + Sᵀ)` for `S = L⁻ᵀ Φ(Lᵀ L̄) L⁻¹`, where `Φ` takes the lower triangle and halves the diagonal.
pub(super) fn cholesky_adjoint(l: &Mat<f64>, adjoint: &Mat<f64>) -> Mat<f64> {
    use BlockStructure::{TriangularLower as Lower, TriangularUpper as Upper};
    let n = l.nrows();
    let (mut s, transposed) = (Mat::zeros(n, n), l.transpose());
    let adjoint = adjoint.as_ref();
    triangular::matmul(
        s.as_mut(),
        Lower,
        Accum::Replace,
        transposed,
        Upper,
        adjoint,
        Lower,
        1.0,
        Par::Seq,
    );
    (0..n).for_each(|i| s[(i, i)] /= 2.0);
    solve_triangle(transposed, Part::Upper, s.as_mut());
    solve_triangle(transposed, Part::Upper, s.as_mut().transpose_mut());
    for j in 0..n {
        for i in j + 1..n {
            s[(i, j)] += std::mem::take(&mut s[(j, i)]);
        }
    }
    s
}

fn solve_triangle(a: MatRef<f64>, part: Part, b: MatMut<f64>) {
    match part {
        Part::Lower => solve_lower_triangular_in_place(a, b, Par::Seq),
        _ => solve_upper_triangular_in_place(a, b, Par::Seq),
    }
}

/// `P a = L U`, with both factors in one matrix, and the row of `a` that each of theirs comes from.
/// `None` if a pivot is no more than the rounding of the terms that were subtracted to give it.
fn eliminate(mut a: Mat<f64>) -> Option<(Mat<f64>, Vec<usize>)> {
    let n = a.nrows();
    let (mut order, mut inverse) = (vec![0usize; n], vec![0usize; n]);
    let mut scratch =
        MemBuffer::new(lu::lu_in_place_scratch::<usize, f64>(n, n, Par::Seq, Default::default()));
    let stack = MemStack::new(&mut scratch);
    lu::lu_in_place(a.as_mut(), &mut order, &mut inverse, Par::Seq, stack, Default::default());
    let is_sound = |k: usize| {
        let subtracted: f64 = (0..k).map(|j| (a[(k, j)] * a[(j, k)]).abs()).sum();
        a[(k, k)].abs() > n as f64 * f64::EPSILON * subtracted
    };
    (0..n).all(is_sound).then_some((a, order))
}

pub(super) fn solve(a: Mat<f64>, part: Part, is_transposed: bool, mut b: Mat<f64>) -> Mat<f64> {
    match (part, is_transposed) {
        (Part::Whole, false) => return solve_whole(a, b),
        (Part::Whole, true) => return solve_whole(a.transpose().to_owned(), b),
        (_, false) => solve_triangle(a.as_ref(), part, b.as_mut()),
        (Part::Lower, true) => solve_triangle(a.transpose(), Part::Upper, b.as_mut()),
        (Part::Upper, true) => solve_triangle(a.transpose(), Part::Lower, b.as_mut()),
    }
    b
}

fn solve_whole(a: Mat<f64>, b: Mat<f64>) -> Mat<f64> {
    let (n, columns) = b.shape();
    let Some((mut factors, order)) = eliminate(a) else { return Mat::full(n, columns, f64::NAN) };
    let mut x = Mat::from_fn(n, columns, |i, j| b[(order[i], j)]);
    // The diagonal is U's, and that of L is all ones.
    let pivots: Vec<f64> = (0..n).map(|k| std::mem::replace(&mut factors[(k, k)], 1.0)).collect();
    solve_triangle(factors.as_ref(), Part::Lower, x.as_mut());
    pivots.into_iter().enumerate().for_each(|(k, pivot)| factors[(k, k)] = pivot);
    solve_triangle(factors.as_ref(), Part::Upper, x.as_mut());
    x
}

pub(super) fn log_det(a: Mat<f64>) -> f64 {
    if !a.is_all_finite() {
        return f64::NAN;
    }
    eliminate(a).map_or(f64::NEG_INFINITY, |(factors, _)| {
        (0..factors.nrows())
            .map(|k| libm::log(factors[(k, k)].abs()))
            .fold(0.0, |sum, log| sum + log)
    })
}
