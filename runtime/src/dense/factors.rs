//! Factorisations and solves of contiguous matrices, by faer.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::lu::partial_pivoting::factor as lu;
use faer::linalg::matmul::matmul;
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
    clear_above_diagonal(&mut a);
    a
}

pub(super) fn clear_above_diagonal(a: &mut Mat<f64>) {
    (0..a.ncols()).for_each(|column| a.col_as_slice_mut(column)[..column].fill(0.0));
}

/// Turns the adjoint of a factor into that of the lower triangle that was factorised, by running the
/// blocked factorisation backward. That takes twice the work of running it forward.
///
/// ```text
/// L₁₁ = chol(A₁₁)        L₂₁ = A₂₁ L₁₁⁻ᵀ        L₂₂ = chol(A₂₂ - L₂₁ L₂₁ᵀ)
/// ```
pub(super) fn cholesky_adjoint(l: MatRef<f64>, adjoint: MatMut<f64>) {
    use BlockStructure::{Rectangular, TriangularLower};
    let n = l.nrows();
    if n <= 8 {
        return small_adjoint(l, adjoint);
    }
    let half = (n / 2).next_multiple_of(4);
    let (l11, _, l21, l22) = l.split_at(half, half);
    let (mut a11, _, mut a21, mut a22) = adjoint.split_at_mut(half, half);
    cholesky_adjoint(l22, a22.as_mut());
    let twice = |i: usize, j: usize| a22[(i.max(j), i.min(j))] * if i == j { 2.0 } else { 1.0 };
    let symmetric = Mat::from_fn(n - half, n - half, twice);
    matmul(a21.as_mut(), Accum::Add, symmetric.as_ref(), l21, -1.0, Par::Seq);
    solve_triangle(l11.transpose(), Part::Upper, a21.as_mut().transpose_mut());
    let (target, left) = (a11.as_mut(), a21.as_ref().transpose());
    triangular::matmul(
        target,
        TriangularLower,
        Accum::Add,
        left,
        Rectangular,
        l21,
        Rectangular,
        -1.0,
        Par::Seq,
    );
    cholesky_adjoint(l11, a11);
}

/// The same, one element at a time.
fn small_adjoint(l: MatRef<f64>, mut a: MatMut<f64>) {
    for i in (0..l.nrows()).rev() {
        for j in (0..=i).rev() {
            let rest = a[(i, j)] / l[(j, j)] / if i == j { 2.0 } else { 1.0 };
            a[(i, j)] = rest;
            if j < i {
                a[(j, j)] -= rest * l[(i, j)];
            }
            for k in 0..j {
                a[(i, k)] -= rest * l[(j, k)];
                a[(j, k)] -= rest * l[(i, k)];
            }
        }
    }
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

/// Divides each row by a power of two near its greatest magnitude, so that the choice of pivots does not
/// depend on the units. Gives those divisors.
fn equilibrate(a: &mut Mat<f64>) -> Vec<f64> {
    let rows = a.nrows();
    let divide = |i: usize| {
        let most = a.row(i).iter().fold(f64::MIN_POSITIVE, |most, x| most.max(x.abs()));
        let divisor = f64::from_bits(most.to_bits() & f64::INFINITY.to_bits());
        a.row_mut(i).iter_mut().for_each(|x| *x /= divisor);
        divisor
    };
    (0..rows).map(divide).collect()
}

fn solve_whole(mut a: Mat<f64>, b: Mat<f64>) -> Mat<f64> {
    let divisors = equilibrate(&mut a);
    let (n, columns) = b.shape();
    let Some((mut factors, order)) = eliminate(a) else { return Mat::full(n, columns, f64::NAN) };
    let mut x = Mat::from_fn(n, columns, |i, j| b[(order[i], j)] / divisors[order[i]]);
    // The diagonal is U's, and that of L is all ones.
    let pivots: Vec<f64> = (0..n).map(|k| std::mem::replace(&mut factors[(k, k)], 1.0)).collect();
    solve_triangle(factors.as_ref(), Part::Lower, x.as_mut());
    pivots.into_iter().enumerate().for_each(|(k, pivot)| factors[(k, k)] = pivot);
    solve_triangle(factors.as_ref(), Part::Upper, x.as_mut());
    x
}

pub(super) fn log_det(mut a: Mat<f64>) -> f64 {
    if !a.is_all_finite() {
        return f64::NAN;
    }
    let divisors = equilibrate(&mut a);
    eliminate(a).map_or(f64::NEG_INFINITY, |(factors, _)| {
        let pivots = (0..factors.nrows()).map(|k| factors[(k, k)].abs());
        pivots.chain(divisors).fold(0.0, |sum, x| sum + libm::log(x))
    })
}
