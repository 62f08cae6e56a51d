//! Matrices that are written out, against the reference evaluator.

use hkc_frontend::ir::{Op, verify};
use hkc_frontend::passes::matrices::write_out;

use crate::{count, data, residual, value_of};

#[test]
fn small_operations_are_written_out() {
    let program = residual(
        "fn p real, q real:
           a = [[0, p, 1], [q, 1, 0.5], [2, q, p]]
           s = a @ transpose(a)
           concat(concat(solve(a, [1, p, q]), cholesky(s)[2]), concat(solve_upper(s, a)[0], [log_det(a)]))",
    );
    let written = write_out(program.clone());
    assert_eq!(verify(&written), Ok(()));
    assert_eq!(count(&written, |op| matches!(op, Op::Matrix(..))), 0);
    for inputs in ["(0.3, -2.0)", "(-5.0, 7.0)"].map(data) {
        let [before, after] = [&program, &written].map(|it| value_of(it, &inputs).unwrap());
        assert_eq!(after[0].elements().len(), 10);
        for (a, b) in before[0].elements().iter().zip(after[0].elements()) {
            assert!((a.as_f64() - b.as_f64()).abs() < 1e-10, "{a:?} {b:?}");
        }
    }
}
