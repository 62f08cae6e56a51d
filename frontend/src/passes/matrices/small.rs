//! The operations on small matrices, as straight-line code on their elements.

use crate::ir::builder::Builder;
use crate::ir::{Emit, Operand, nat, real};
use crate::tables::{Matrix, Prim};
use crate::types::Type;

type Rows = Vec<Vec<Operand>>;

/// The sizes are the rows and the columns of the first operand, and the columns of the last.
pub fn write(b: &mut Builder, op: Matrix, operands: &[Operand], sizes: [usize; 3]) -> Operand {
    let ([n, inner, columns], last) = (sizes, operands[operands.len() - 1]);
    let takes_vector = b.ty(last).depth() == 1;
    let (left, right) = (elements(b, operands[0], n, inner), elements(b, last, inner, columns));
    let result = match op {
        Matrix::Product => product(b, &left, &right),
        Matrix::Cholesky => cholesky(b, &left),
        Matrix::SolveLower => substitute(b, &left, right, (0..n).collect()),
        Matrix::SolveUpper => substitute(b, &left, right, (0..n).rev().collect()),
        Matrix::Solve => {
            let (upper, right) = eliminate(b, left, right);
            substitute(b, &upper, right, (0..n).rev().collect())
        }
        Matrix::LogDet => {
            let (upper, _) = eliminate(b, left, vec![Vec::new(); n]);
            return (0..n).rev().fold(real(0.0), |rest, k| {
                // What follows a pivot of zero is NaN.
                let text = "if x == 0: -∞ else: log(abs(x)) + rest";
                b.formula(text, &[("x", upper[k][k]), ("rest", rest)], Some(&Type::Real))[0]
            });
        }
    };
    if takes_vector {
        return b.array(result.concat(), Type::Real);
    }
    let rows = result.into_iter().map(|row| b.array(row, Type::Real)).collect();
    b.array(rows, Type::array(Type::Real))
}

/// A vector is one column.
fn elements(b: &mut Builder, array: Operand, rows: usize, columns: usize) -> Rows {
    let row = |i| match b.index(array, nat(i)) {
        row if b.ty(row).depth() == 0 => vec![row],
        row => (0..columns).map(|j| b.index(row, nat(j))).collect(),
    };
    (0..rows).map(row).collect()
}

/// `start ± Σ x y`, without the terms in which a factor is the constant 0.
fn accumulate(
    b: &mut Builder,
    start: Operand,
    sign: Prim,
    pairs: impl IntoIterator<Item = [Operand; 2]>,
) -> Operand {
    pairs.into_iter().filter(|pair| !pair.contains(&real(0.0))).fold(start, |all, pair| {
        let term = b.prim(Prim::Mul, &pair);
        b.prim(sign, &[all, term])
    })
}

fn product(b: &mut Builder, left: &Rows, right: &Rows) -> Rows {
    let mut entry = |row: &[Operand], j: usize| {
        accumulate(b, real(0.0), Prim::Add, row.iter().zip(right).map(|(&x, other)| [x, other[j]]))
    };
    left.iter().map(|row| (0..right[0].len()).map(|j| entry(row, j)).collect()).collect()
}

fn cholesky(b: &mut Builder, a: &Rows) -> Rows {
    let mut l = vec![vec![real(0.0); a.len()]; a.len()];
    for i in 0..a.len() {
        for j in 0..=i {
            let rest = accumulate(b, a[i][j], Prim::Sub, (0..j).map(|k| [l[i][k], l[j][k]]));
            l[i][j] = match j < i {
                true => b.prim(Prim::Div, &[rest, l[j][j]]),
                false => b.formula("sqrt(abs(max(0, x)))", &[("x", rest)], Some(&Type::Real))[0],
            };
        }
    }
    l
}

/// Solves a triangular system, for its unknowns in this order.
fn substitute(b: &mut Builder, a: &Rows, mut x: Rows, order: Vec<usize>) -> Rows {
    for (step, &i) in order.iter().enumerate() {
        for j in 0..x[i].len() {
            let known = order[..step].iter().map(|&k| [a[i][k], x[k][j]]);
            let rest = accumulate(b, x[i][j], Prim::Sub, known);
            x[i][j] = b.prim(Prim::Div, &[rest, a[i][i]]);
        }
    }
    x
}

/// Gaussian elimination with partial pivoting, which gives an upper triangle and its right-hand side.
/// As in the runtime, a pivot that is no more than the rounding of what was subtracted becomes zero.
fn eliminate(b: &mut Builder, left: Rows, right: Rows) -> (Rows, Rows) {
    let n = left.len();
    // Each row is followed by the sum of the magnitudes that have been subtracted from each element, and
    // by its greatest magnitude, against which it is judged as a pivot.
    let joined = |(left, right): (Vec<Operand>, _)| {
        let wider = |most, &x| b.formula("max(most, abs(x))", &[("most", most), ("x", x)], None)[0];
        let scale = left.iter().fold(real(0.0), wider);
        [left, right, vec![real(0.0); n], vec![scale]].concat()
    };
    let mut rows: Rows = left.into_iter().zip(right).map(joined).collect();
    let (width, last) = (rows[0].len() - n - 1, rows[0].len() - 1);
    for k in 0..n {
        for i in k + 1..n {
            let named =
                [("x", rows[k][k]), ("y", rows[i][k]), ("s", rows[k][last]), ("t", rows[i][last])];
            let swaps = b.formula("prob2real(abs(x)) / s < prob2real(abs(y)) / t", &named, None)[0];
            let mut both = b.branches(swaps, |_, swaps| {
                let order = if swaps { [i, k] } else { [k, i] };
                order.map(|row| &rows[row][..]).concat()
            });
            rows[i] = both.split_off(last + 1);
            rows[k] = both;
        }
        let limit = real(n as f64 * f64::EPSILON);
        let named = [("x", rows[k][k]), ("lost", rows[k][width + k]), ("limit", limit)];
        let text = "if abs(x) <= limit * lost: 0 else: x";
        rows[k][k] = b.formula(text, &named, Some(&Type::Real))[0];
        for i in k + 1..n {
            let multiple = b.prim(Prim::Div, &[rows[i][k], rows[k][k]]);
            for j in k + 1..width {
                let term = b.prim(Prim::Mul, &[multiple, rows[k][j]]);
                rows[i][j] = b.prim(Prim::Sub, &[rows[i][j], term]);
                if j < n {
                    let named = [("lost", rows[i][width + j]), ("x", term)];
                    rows[i][width + j] = b.formula("lost + abs(x)", &named, None)[0];
                }
            }
        }
    }
    rows.into_iter().map(|row| (row[..n].to_vec(), row[n..width].to_vec())).unzip()
}
