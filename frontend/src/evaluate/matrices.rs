//! The operations on matrices, by textbook methods that share nothing with the compiler's.

use super::Value;
use crate::tables::Matrix;

pub type Rows = Vec<Vec<f64>>;

pub fn numbers(vector: &Value) -> Vec<f64> {
    vector.elements().iter().map(Value::as_f64).collect()
}

pub fn vector(numbers: impl IntoIterator<Item = f64>) -> Value {
    Value::Array(numbers.into_iter().map(Value::Real).collect())
}

pub fn matrix(rows: Rows) -> Value {
    Value::Array(rows.into_iter().map(vector).collect())
}

/// `None` if they are ragged.
fn rows(matrix: &Value) -> Option<Rows> {
    let rows: Rows = matrix.elements().iter().map(numbers).collect();
    rows.iter().all(|row| row.len() == rows[0].len()).then_some(rows)
}

pub fn square(matrix: &Value) -> Option<Rows> {
    rows(matrix).filter(|rows| rows.iter().all(|row| row.len() == rows.len()))
}

/// `None` if the operation fails.
pub fn apply(op: Matrix, operands: &[Value]) -> Option<Value> {
    if op == Matrix::Product {
        let (a, b) = (rows(&operands[0])?, rows(&operands[1])?);
        let width = b.first().map_or(0, Vec::len);
        let entry = |row: &[f64], j: usize| row.iter().zip(&b).map(|(x, other)| x * other[j]).sum();
        let times = |row: &Vec<f64>| {
            (row.len() == b.len()).then(|| (0..width).map(|j| entry(row, j)).collect())
        };
        return a.iter().map(times).collect::<Option<_>>().map(matrix);
    }
    let mut a = square(&operands[0])?;
    for (i, row) in a.iter_mut().enumerate() {
        match op {
            Matrix::SolveLower => row[i + 1..].fill(0.0),
            Matrix::SolveUpper => row[..i].fill(0.0),
            _ => {}
        }
    }
    match op {
        Matrix::Cholesky => cholesky(&a).map(matrix),
        Matrix::LogDet => Some(Value::Real(log_det(a))),
        _ if matches!(operands[1].elements().first(), Some(Value::Array(_))) => {
            gauss_jordan(a, rows(&operands[1])?).map(|(x, _)| matrix(x))
        }
        _ => solve(a, numbers(&operands[1])).map(vector),
    }
}

pub fn solve(a: Rows, b: Vec<f64>) -> Option<Vec<f64>> {
    Some(gauss_jordan(a, b.into_iter().map(|x| vec![x]).collect())?.0.concat())
}

pub fn log_det(a: Rows) -> f64 {
    let nothing = vec![Vec::new(); a.len()];
    gauss_jordan(a, nothing).map_or(f64::NEG_INFINITY, |(_, log_det)| log_det)
}

/// By taking one outer product after another from the matrix.
pub fn cholesky(a: &Rows) -> Option<Rows> {
    let n = a.len();
    let differs = |i: usize, j: usize| (a[i][j] - a[j][i]).powi(2) > 1e-16 * a[i][i] * a[j][j];
    if (0..n).any(|i| (0..i).any(|j| differs(i, j))) {
        return None;
    }
    let (mut rest, mut factor) = (a.clone(), vec![vec![0.0; n]; n]);
    for k in 0..n {
        let root = Some(rest[k][k]).filter(|&pivot| pivot > 1e-15 * a[k][k].abs())?.sqrt();
        (k..n).for_each(|i| factor[i][k] = rest[i][k] / root);
        for i in k..n {
            (k..=i).for_each(|j| rest[i][j] -= factor[i][k] * factor[j][k]);
        }
    }
    Some(factor)
}

/// The solution, and the log of the determinant's magnitude.
fn gauss_jordan(a: Rows, b: Rows) -> Option<(Rows, f64)> {
    let n = Some(a.len()).filter(|&n| n == b.len())?;
    let mut rows: Rows = a.into_iter().zip(b).map(|(left, right)| [left, right].concat()).collect();
    let mut log_det = 0.0;
    for k in 0..n {
        let best = (k..n).max_by(|&i, &j| rows[i][k].abs().total_cmp(&rows[j][k].abs()))?;
        rows.swap(k, best);
        let pivot = Some(rows[k][k]).filter(|pivot| pivot.abs() > 0.0)?;
        log_det += libm::log(pivot.abs());
        let unit: Vec<f64> = rows[k].iter().map(|x| x / pivot).collect();
        for row in &mut rows {
            let multiple = row[k];
            row.iter_mut().zip(&unit).for_each(|(x, u)| *x -= multiple * u);
        }
        rows[k] = unit;
    }
    Some((rows.into_iter().map(|mut row| row.split_off(n)).collect(), log_det))
}
