//! Plates, chains and folds, for passes that treat them alike.

use rustc_hash::FxHashSet;

use super::{Block, Fold, Literal, Op, Operand, Statement, Var};
use crate::tables::Prim;
use crate::types::Type;

/// The parts of a `Plate` or a `Chain`.
#[derive(Clone, Copy)]
pub struct Loop<'a> {
    pub size: Operand,
    pub index: Var,
    pub state: &'a [(Var, Operand)],
    pub body: &'a Block,
}

impl<'a> Loop<'a> {
    pub fn of(op: &'a Op) -> Option<Self> {
        match *op {
            Op::Plate { size, index, ref body } => Some(Loop { size, index, state: &[], body }),
            Op::Chain { steps, index, ref state, ref body } => {
                Some(Loop { size: steps, index, state, body })
            }
            _ => None,
        }
    }
}

impl Op {
    /// A `Chain`, or a `Plate` if there is no state.
    pub fn repeat(size: Operand, index: Var, state: Vec<(Var, Operand)>, body: Block) -> Op {
        match state.is_empty() {
            true => Op::Plate { size, index, body },
            false => Op::Chain { steps: size, index, state, body },
        }
    }

    /// The distinct positions at which the operation reads some arrays, if it uses them in no other
    /// way but for their size.
    pub fn subscripts(&self, arrays: &FxHashSet<Var>) -> Option<Vec<Operand>> {
        let is_array = |operand: &Operand| operand.var().is_some_and(|var| arrays.contains(&var));
        let mut found = Vec::new();
        match self {
            Op::Index(array, position) if is_array(array) => found.push(*position),
            Op::Size(_) => {}
            _ if self.operands().into_iter().any(is_array) => return None,
            _ if self.blocks().iter().any(|block| block.results.iter().any(is_array)) => {
                return None;
            }
            _ => {}
        }
        for inner in self.inner() {
            for position in inner.op.subscripts(arrays)? {
                if !found.contains(&position) {
                    found.push(position);
                }
            }
        }
        Some(found)
    }
}

impl Statement {
    /// The arrays that a plate or a chain binds to its outputs, without its last state.
    pub fn outputs(&self) -> &[Var] {
        Loop::of(&self.op).map_or(&[], |the_loop| &self.outs[the_loop.state.len()..])
    }
}

impl Fold {
    pub const ALL: [Fold; 4] = [Fold::Sum, Fold::Product, Fold::Max, Fold::Min];

    /// The primitive that combines two terms.
    pub fn operator(self) -> Prim {
        match self {
            Fold::Sum => Prim::Add,
            Fold::Product => Prim::Mul,
            Fold::Max => Prim::Max,
            Fold::Min => Prim::Min,
        }
    }

    /// What a fold of probs or reals gives when it has no terms.
    pub fn identity(self, ty: &Type) -> Operand {
        let value = match self {
            Fold::Product => 1.0,
            Fold::Min => f64::INFINITY,
            Fold::Max if *ty == Type::Real => f64::NEG_INFINITY,
            Fold::Sum | Fold::Max => 0.0,
        };
        if *ty == Type::Real { Literal::Real(value) } else { Literal::Prob(value) }.into()
    }
}
