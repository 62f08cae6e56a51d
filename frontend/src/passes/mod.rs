//! The passes, from a checked program to the residual program that is sampled.
//!
//! [`specialize`] makes the first residual program, and [`run`] lists the others in order. A pass
//! imports only those that are declared before it here.

pub mod specialize;

mod counting;
pub mod scores;

mod gaussians;
pub mod matrices;

mod parts;

mod editor;

pub mod canonicalize;

pub mod bounds;

pub mod disintegrate;

pub mod renormalize;

pub mod simplify;

mod pool;

pub mod integrate;

pub mod measures;

use crate::ir::{Program, verify};
use crate::source::Result;
use crate::with_deep_stack;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Pass {
    /// Gives one form to what can be spelled in several ways.
    Canonicalize,
    /// Draws observed totals and extremes at once.
    Pool,
    /// Solves every observation.
    Disintegrate,
    /// Joins the mass of each truncated family to its density or its draw.
    Renormalize,
    /// Writes every expectation as sums and integrals.
    Integrate,
    /// Narrows draws from `lebesgue` and `counting` by their guards. The program can then be lowered.
    Bound,
    /// Integrates out what it can.
    Simplify,
}

/// Runs the passes on a specialised program, up to and including the `last`.
pub fn run(mut program: Program, last: Pass) -> Result<Program> {
    type Function<'a> = &'a (dyn Fn(Program) -> Result<Program> + Sync);
    let simplifies = last == Pass::Simplify;
    let passes: [(Pass, Function); 7] = [
        (Pass::Canonicalize, &|program| Ok(canonicalize::canonicalize(program))),
        (Pass::Pool, &|program| Ok(pool::pool(program))),
        (Pass::Disintegrate, &|program| disintegrate::disintegrate(program, last != Pass::Bound)),
        (Pass::Renormalize, &|program| Ok(renormalize::renormalize(program, simplifies))),
        (Pass::Integrate, &integrate::integrate),
        (Pass::Bound, &|program| Ok(bounds::bound_improper_draws(program))),
        (Pass::Simplify, &|program| Ok(simplify::simplify(program))),
    ];
    with_deep_stack(|| {
        assert_valid(&program, &"Specialize");
        for (pass, function) in passes.into_iter().filter(|&(pass, _)| pass <= last) {
            program = function(program)?;
            assert_valid(&program, &pass);
        }
        Ok(program)
    })
}

/// Conditions a `measure(pair(a, b))` on its first part, and runs the passes up to the `last`. The result
/// takes that part as its last input, and is a `measure(b)` whose mass is the density of the observed value.
pub fn condition(program: &Program, last: Pass) -> Result<Program> {
    run(measures::observe_first(program)?, last)
}

/// The ways to condition a program that solve for different draws, starting with that of [`condition`].
pub fn disintegrations(program: &Program, last: Pass) -> Result<Vec<Program>> {
    let canonical = condition(program, Pass::Pool)?;
    disintegrate::all(canonical)?.into_iter().map(|solved| run(solved, last)).collect()
}

/// In a debug build, panics with the name of the pass that has broken an invariant of the IR.
fn assert_valid(program: &Program, pass: &dyn std::fmt::Debug) {
    if cfg!(debug_assertions)
        && let Err(fault) = verify(program)
    {
        panic!("the residual program is invalid after the pass {pass:?}: {fault}");
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Block, Vars, nat};
    use crate::source::Span;
    use crate::types::Type;

    #[test]
    #[cfg_attr(debug_assertions, should_panic(expected = "after the pass Bound: the results"))]
    fn an_invalid_program_names_its_pass() {
        let program = Program {
            vars: Vars::new(),
            inputs: Vec::new(),
            functions: Default::default(),
            body: Block { statements: Vec::new(), results: vec![nat(1)] },
            result: Type::Real,
            is_measure: false,
            names: Vec::new(),
            span: Span::default(),
        };
        assert!(verify(&program).is_err());
        assert_valid(&program, &Pass::Bound);
    }
}
