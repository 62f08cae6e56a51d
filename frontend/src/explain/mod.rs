//! Programs that tell why every sample of a model had weight zero. They run only after that has
//! happened, and say what they find as run-time errors, which name their place in the model.
//!
//! | program | finds |
//! | --- | --- |
//! | [`refute`] | a row of data that no values of the draws could give |
//! | [`blame`] | the guard at which the samples are rejected |

mod blame;
mod datum;
mod possible;
mod refute;

pub use blame::blame;
pub use refute::refute;

use crate::ir::{Block, Functions, Op, Program, Vars, remove_dead};
use crate::types::Type;

/// A measure with the inputs of another and no result, unless its body has no check to make.
fn checking(like: &Program, vars: Vars, functions: Functions, body: Block) -> Option<Program> {
    let mut program = Program {
        vars,
        inputs: like.inputs.clone(),
        functions,
        body,
        result: Type::Unit,
        is_measure: true,
        names: Vec::new(),
        span: like.span,
    };
    remove_dead(&mut program);
    let has_checks = program
        .blocks()
        .flat_map(|block| &block.statements)
        .any(|each| each.op.runs(&Op::is_check));
    has_checks.then_some(program)
}
