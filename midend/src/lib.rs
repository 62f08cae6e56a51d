//! Internal to hkc: from a residual program to vectorised SSA.
//!
//! [`kernel`] prepares and lowers the residual program, and then runs the list in `passes.rs`.

mod analysis;
mod chances;
mod expand;
mod gradient;
mod lower;
mod optimize;
mod passes;
mod sorting;
pub mod ssa;
mod vectorize;

use hkc_frontend::ir::Program;
use hkc_frontend::passes::matrices::{has_matrices, write_out};
use hkc_frontend::source::Result;
use hkc_runtime::interface::Role;

use chances::keep_complements;
use expand::expand;
use gradient::{Purpose, unconstrain};
use lower::lower;
pub use lower::refuse_higher_order;
use ssa::Kernel;

/// Compiles a residual program that has nothing left to transform.
pub fn kernel(program: &Program, role: Role) -> Result<Kernel> {
    refuse_higher_order(program)?;
    let expanded = match role {
        Role::Sample | Role::Refute | Role::Blame => expand(program),
        Role::Gradient => expand(&unconstrain(program, Purpose::Density)?),
        Role::Expand => expand(&unconstrain(program, Purpose::Result)?),
    };
    let expanded = if has_matrices(program) { write_out(expanded) } else { expanded };
    let mut kernel = lower(&keep_complements(expanded), program.inputs.len());
    passes::run(&mut kernel, role, program.span)?;
    Ok(kernel)
}
