//! The adjoints of the dense operations, each of which is one or two more such operations.

use hkc_runtime::Dense;

use crate::ssa::{Builder, Value};

/// What the adjoint `seed` of the result `out` adds to that of the operand at a position.
pub fn pull_back(
    b: &mut Builder,
    op: Dense,
    args: &[Value],
    [out, seed]: [Value; 2],
    position: usize,
) -> Value {
    match (op, position) {
        (Dense::Product, 0) => b.dense(Dense::ProductByTranspose, &[seed, args[1]]),
        (Dense::Product, _) => b.dense(Dense::ProductOfTranspose, &[args[0], seed]),
        (Dense::Cholesky, _) => b.dense(Dense::CholeskyAdjoint, &[out, seed]),
        (Dense::LogDet, _) => b.dense(Dense::LogDetAdjoint, &[args[0], seed]),
        (Dense::Solve(part), _) => {
            let of_right = b.dense(Dense::SolveTransposed(part), &[args[0], seed]);
            if position == 1 {
                of_right
            } else {
                b.dense(Dense::SolveAdjoint(part), &[of_right, out])
            }
        }
        _ => unreachable!("{op:?} is itself an adjoint"),
    }
}
