//! Internal to hkc: from a residual program to vectorised SSA.

mod expand;
mod hoist;
mod lower;
mod optimize;
pub mod ssa;
mod vectorize;

use hkc_frontend::residual::Program;
use hkc_frontend::source::Result;

pub use lower::refuse_higher_order;
use ssa::Kernel;

/// Compiles a residual program to a kernel that draws a block of weighted samples.
pub fn sample_kernel(program: &Program) -> Result<Kernel> {
    let mut kernel = lower::lower(&expand::expand(program, None))?;
    run(&mut kernel, optimize::PASSES);
    run(&mut kernel, &[hoist::hoist, vectorize::across_samples]);
    Ok(kernel)
}

type Pass = fn(&mut Kernel);

fn run(kernel: &mut Kernel, passes: &[Pass]) {
    for (position, pass) in passes.iter().enumerate() {
        pass(kernel);
        debug_assert_eq!(ssa::verify(kernel), Ok(()), "after pass {position}:\n{kernel}");
    }
}
