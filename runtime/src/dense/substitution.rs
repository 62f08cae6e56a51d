//! Triangular systems with one right-hand side. These read each element once, so a contiguous copy
//! for faer would cost more than the work.

use super::Part;
use super::arrays::{Array, new_matrix};
use crate::memory::Arena;

/// Overwrites `x` with the solution for a triangle of `a`, or for that triangle's transpose.
pub(super) fn solve(a: Array, part: Part, is_transposed: bool, x: &mut [f64]) {
    let (n, is_lower) = (x.len(), part == Part::Lower);
    for step in 0..n {
        let i = if is_lower != is_transposed { step } else { n - 1 - step };
        let Some(row) = a.row(i).get(..n) else { return x.fill(f64::NAN) };
        let others = if is_lower { 0..i } else { i + 1..n };
        if is_transposed {
            x[i] /= row[i];
            let known = x[i];
            x[others.clone()].iter_mut().zip(&row[others]).for_each(|(x, a)| *x -= a * known);
        } else {
            x[i] = (x[i] - dot(&row[others.clone()], &x[others])) / row[i];
        }
    }
}

/// In four running sums, so that it vectorises.
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|k| sums[k] + a[k] * b[k]);
    }
    sums.into_iter().chain(a_rest.iter().zip(b_rest).map(|(a, b)| a * b)).sum()
}

/// A part of `-a bᵀ`.
pub(super) fn adjoint(a: &[f64], b: &[f64], part: Part, arena: &mut Arena) -> Option<*mut u64> {
    new_matrix(arena, [a.len(), b.len()], |i, row| {
        for (j, (place, b)) in row.iter_mut().zip(b).enumerate() {
            *place = if part.holds(i, j) { -a[i] * b } else { 0.0 };
        }
    })
}
