use super::{Array, Dense, Part};
use crate::Inputs;
use crate::memory::Arena;

type Rows = Vec<Vec<f64>>;

/// With `is_vector`, the last operand and the result are passed as their one column.
fn apply(op: Dense, a: &Rows, b: &Rows, is_vector: bool) -> Option<Rows> {
    let (mut inputs, mut arena) = (Inputs::new(), Arena::default());
    let mut store = |rows: &Rows, is_vector: bool| {
        let bits = |row: &[f64]| row.iter().map(|x| x.to_bits()).collect::<Vec<_>>();
        let words = match is_vector {
            true => bits(&rows.concat()),
            false => rows.iter().map(|row| inputs.array(&bits(row))).collect(),
        };
        // SAFETY: `inputs` holds these arrays until the function returns.
        unsafe { Array::new(inputs.array(&words) as *const u64, is_vector) }
    };
    let result = op.apply(store(a, false), store(b, is_vector), &mut arena)?;
    // SAFETY: the arena holds the result.
    let result = unsafe { Array::new(result, op.gives_vector(is_vector)) };
    Some((0..result.rows()).map(|i| result.row(i).to_vec()).collect())
}

fn table(rows: usize, columns: usize, element: impl Fn(usize, usize) -> f64) -> Rows {
    (0..rows).map(|i| (0..columns).map(|j| element(i, j)).collect()).collect()
}

fn scattered(rows: usize, columns: usize) -> Rows {
    table(rows, columns, |i, j| libm::sin((1 + i * i + 7 * j * j + 3 * i * j) as f64))
}

fn product(a: &Rows, b: &Rows) -> Rows {
    table(a.len(), b[0].len(), |i, j| (0..b.len()).map(|k| a[i][k] * b[k][j]).sum())
}

fn transpose(a: &Rows) -> Rows {
    table(a[0].len(), a.len(), |i, j| a[j][i])
}

#[track_caller]
fn assert_close(found: &Rows, wanted: &Rows) {
    assert_eq!((found.len(), found[0].len()), (wanted.len(), wanted[0].len()));
    for (x, y) in found.concat().into_iter().zip(wanted.concat()) {
        assert!((x - y).abs() < 1e-9, "{x} for {y}");
    }
}

#[test]
fn factors_and_solutions_multiply_back() {
    for n in [1, 3, 9, 70] {
        let noise = scattered(n, n);
        let a = table(n, n, |i, j| noise[i][j] + if i == j { n as f64 } else { 0.0 });
        let s = product(&noise, &transpose(&noise));
        let s = table(n, n, |i, j| s[i][j] + f64::from(i == j));
        let l = apply(Dense::Cholesky, &s, &s, false).unwrap();
        assert_close(&apply(Dense::ProductByTranspose, &l, &l, false).unwrap(), &s);
        let half: f64 = (0..n).map(|i| libm::log(l[i][i])).sum();
        assert_close(&apply(Dense::LogDet, &s, &s, false).unwrap(), &vec![vec![2.0 * half]]);

        for part in [Part::Whole, Part::Lower, Part::Upper] {
            let read = table(n, n, |i, j| if part.holds(i, j) { a[i][j] } else { 0.0 });
            for (b, is_vector) in [(scattered(n, 1), true), (scattered(n, 4), false)] {
                let x = apply(Dense::Solve(part), &a, &b, is_vector).unwrap();
                assert_close(&product(&read, &x), &b);
                let x = apply(Dense::SolveTransposed(part), &a, &b, is_vector).unwrap();
                assert_close(&apply(Dense::ProductOfTranspose, &read, &x, false).unwrap(), &b);
            }
        }
    }
}

#[test]
fn a_matrix_that_is_singular_but_for_rounding_has_no_solution() {
    let a = table(3, 3, |i, j| 0.1 * (1 + 3 * i + j) as f64);
    assert!(apply(Dense::Solve(Part::Whole), &a, &scattered(3, 1), true).unwrap()[0][0].is_nan());
    assert_eq!(apply(Dense::LogDet, &a, &a, false).unwrap(), [[f64::NEG_INFINITY]]);
    let scaled = vec![vec![1e-30, 0.0], vec![0.0, 1e30]];
    assert_close(&apply(Dense::LogDet, &scaled, &scaled, false).unwrap(), &vec![vec![0.0]]);
}

#[test]
fn every_operation_returns_for_any_operands() {
    let ragged = vec![vec![1.0, 2.0, 3.0], vec![], vec![4.0]];
    let all = [vec![], vec![vec![]], ragged, scattered(2, 5), table(9, 9, |_, _| f64::NAN)];
    for op in Dense::ALL {
        assert_eq!(Dense::of_number(op.number()), op);
        for (a, b) in all.iter().flat_map(|a| all.iter().map(move |b| (a, b))) {
            assert!(apply(op, a, b, false).is_some() && apply(op, a, b, true).is_some(), "{op:?}");
        }
    }
}

#[test]
fn a_product_past_the_memory_limit_is_refused() {
    assert!(apply(Dense::Product, &scattered(30_000, 1), &scattered(1, 30_000), false).is_none());
}
