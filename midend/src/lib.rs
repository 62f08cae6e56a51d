//! Internal to hkc: from a residual program to vectorised SSA.

mod chances;
mod expand;
mod gradient;
mod hoist;
mod lower;
mod optimize;
pub mod ssa;
mod vectorize;

use hkc_frontend::ir::Program;
use hkc_frontend::source::Result;
use hkc_runtime::interface::Role;

use chances::keep_complements;
use expand::expand;
use gradient::{Purpose, differentiate, unconstrain};
use hoist::hoist;
use lower::lower;
pub use lower::refuse_higher_order;
use optimize::{
    drop_finiteness_checks, flatten_branches, move_checks_out_of_loops, multiply_before_logs,
    one_log_for_many, peel_recursion, precompute, relax, remove_dead, sink, sum_hopefully, unroll,
};
use ssa::Kernel;
use vectorize::{cut_into_strips, vectorize};

/// Compiles a residual program that has nothing left to transform.
pub fn kernel(program: &Program, role: Role) -> Result<Kernel> {
    refuse_higher_order(program)?;
    let expanded = match role {
        Role::Sample => expand(program),
        Role::Gradient => expand(&unconstrain(program, Purpose::Density)?),
        Role::Expand => expand(&unconstrain(program, Purpose::Result)?),
    };
    let mut kernel = lower(&keep_complements(expanded), program.inputs.len());
    run(&mut kernel, &[remove_dead, sink]);
    if role == Role::Gradient {
        run(&mut kernel, &[flatten_branches, drop_finiteness_checks]);
        run(&mut kernel, &[move_checks_out_of_loops, precompute]);
        differentiate(&mut kernel, program.span)?;
        run(&mut kernel, &[remove_dead, flatten_branches, cut_into_strips]);
    } else {
        run(&mut kernel, &[peel_recursion, flatten_branches, move_checks_out_of_loops, precompute]);
        run(&mut kernel, &[one_log_for_many, sum_hopefully, multiply_before_logs]);
    }
    run(&mut kernel, &[relax]);
    if role == Role::Sample {
        run(&mut kernel, &[unroll]);
    }
    run(&mut kernel, &[sink, hoist, vectorize]);
    Ok(kernel)
}

fn run(kernel: &mut Kernel, passes: &[fn(&mut Kernel)]) {
    for (position, pass) in passes.iter().enumerate() {
        pass(kernel);
        debug_assert_eq!(ssa::verify(kernel), Ok(()), "after pass {position}:\n{kernel}");
    }
}
