//! The passes over the SSA, in order.

use hkc_frontend::source::{Result, Span};
use hkc_runtime::interface::Role;

use crate::gradient::differentiate;
use crate::optimize::{
    batch_bounded_logs, batch_unbounded_logs, drop_finiteness_checks, hoist, if_convert,
    move_checks_out_of_loops, peel_recursion, precompute, relax, remove_dead, sink, speculate,
    unroll,
};
use crate::ssa::{Kernel, verify};
use crate::vectorize::{strip_mine, vectorize};

/// Takes a kernel from lowering to what the backend reads. `span` is blamed if there is no gradient.
pub fn run(kernel: &mut Kernel, role: Role, span: Span) -> Result<()> {
    macro_rules! run {
        ($($pass:ident),*) => {$(
            $pass(kernel);
            finish(stringify!($pass), kernel);
        )*};
    }
    finish("lower", kernel);
    run!(remove_dead, sink);
    if role == Role::Gradient {
        run!(if_convert, drop_finiteness_checks, move_checks_out_of_loops, precompute);
        differentiate(kernel, span)?;
        finish("differentiate", kernel);
        run!(remove_dead, if_convert, strip_mine, relax);
    } else {
        run!(peel_recursion, if_convert, move_checks_out_of_loops, precompute);
        run!(batch_bounded_logs, speculate, batch_unbounded_logs, relax);
    }
    if role == Role::Sample {
        run!(unroll);
    }
    run!(sink, hoist, vectorize);
    Ok(())
}

fn finish(pass: &str, kernel: &mut Kernel) {
    kernel.forget_lost_sizes();
    if cfg!(debug_assertions)
        && let Err(fault) = verify(kernel)
    {
        panic!("the SSA is invalid after `{pass}`: {fault}\n{kernel}");
    }
}

#[cfg(all(test, debug_assertions))]
mod tests {
    #[test]
    #[should_panic(expected = "after `sink`: run does not give a log weight")]
    fn a_verifier_failure_names_its_pass() {
        super::finish("sink", &mut Default::default());
    }
}
