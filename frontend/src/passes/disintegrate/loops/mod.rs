//! Solving through arrays and loops, without unrolling them.
//!
//! A loop can be solved once for all its iterations when each iteration makes the draw that it is
//! to solve for. These modules rewrite loops until that is so.
//!
//! | module | job |
//! | --- | --- |
//! | [`arrays`] | observing a whole array |
//! | [`elements`] | observing through one element |
//! | [`folds`], [`coefficients`], [`extremes`] | observing through a sum, a product, a last state or a maximum |
//! | [`recurrences`] | loops that read earlier elements |
//! | [`splitting`] | peeling, index-set splitting and unrolling, which the others use |

pub mod arrays;
mod coefficients;
pub mod elements;
mod extremes;
pub mod folds;
pub mod recurrences;
pub mod splitting;

use crate::ir::{Block, Fold, Literal, Op, Operand, Statement, Var};
use crate::tables::Prim;
use crate::types::Type;

/// The parts of a `Plate` or a `Chain`.
pub struct Loop<'a> {
    pub size: Operand,
    pub index: Var,
    pub state: &'a [(Var, Operand)],
    pub body: &'a Block,
}

impl<'a> Loop<'a> {
    pub fn of(op: &'a Op) -> Option<Self> {
        match op {
            Op::Plate { size, index, body } => {
                Some(Loop { size: *size, index: *index, state: &[], body })
            }
            Op::Chain { steps, index, state, body } => {
                Some(Loop { size: *steps, index: *index, state, body })
            }
            _ => None,
        }
    }
}

/// A `Chain`, or a `Plate` if there is no state.
pub fn loop_op(size: Operand, index: Var, state: Vec<(Var, Operand)>, body: Block) -> Op {
    match state.is_empty() {
        true => Op::Plate { size, index, body },
        false => Op::Chain { steps: size, index, state, body },
    }
}

/// Whether a statement is a loop that binds a variable to its outputs, and not to its last state.
pub fn is_output(statement: &Statement, var: Var) -> bool {
    Loop::of(&statement.op).is_some_and(|it| statement.outs[it.state.len()..].contains(&var))
}

fn operator(fold: Fold) -> Prim {
    match fold {
        Fold::Sum => Prim::Add,
        Fold::Product => Prim::Mul,
        Fold::Max => Prim::Max,
        Fold::Min => Prim::Min,
    }
}

/// What a fold of probs or reals gives when it has no terms.
fn identity(fold: Fold, ty: &Type) -> Operand {
    let value = match fold {
        Fold::Product => 1.0,
        Fold::Min => f64::INFINITY,
        Fold::Max if *ty == Type::Real => f64::NEG_INFINITY,
        Fold::Sum | Fold::Max => 0.0,
    };
    if *ty == Type::Real { Literal::Real(value) } else { Literal::Prob(value) }.into()
}
