//! Kinds of operation, by what running them does.

use super::{Block, Functions, Note, Op, Operand, Statement};

impl Op {
    /// Whether running the statement draws, weights or checks.
    pub fn has_effects(&self, functions: &Functions) -> bool {
        match self {
            Op::Call(function, _) => functions[*function].is_measure,
            Op::Expect(_) | Op::Lambda { .. } => false,
            _ if self.is_random() || self.is_weight() || self.is_check() => true,
            _ => self.blocks().into_iter().any(|block| block.has_effects(functions)),
        }
    }

    /// Whether the operation itself may make a random choice. Any call is taken to.
    pub fn is_random(&self) -> bool {
        matches!(self, Op::Draw(..) | Op::Plus(_) | Op::Call(..) | Op::Observe { .. } | Op::Run(_))
    }

    pub fn is_draw(&self) -> bool {
        matches!(self, Op::Draw(..))
    }

    pub fn is_weight(&self) -> bool {
        matches!(self, Op::Score { .. } | Op::Factor(_) | Op::Guard(_))
    }

    pub fn is_guard(&self) -> bool {
        matches!(self, Op::Guard(_))
    }

    pub fn is_check(&self) -> bool {
        matches!(self, Op::Check { .. })
    }

    pub fn is_alias(&self) -> bool {
        matches!(self, Op::Alias(Note::Same, _))
    }

    /// Whether it is an operation on matrices, or is of a family whose formulas have some.
    pub fn has_matrices(&self) -> bool {
        match self {
            Op::Draw(family, _) | Op::Score { family, .. } => family.has_matrices(),
            _ => matches!(self, Op::Matrix(..)),
        }
    }

    pub fn is_loop(&self) -> bool {
        matches!(self, Op::Plate { .. } | Op::Chain { .. } | Op::Fold { .. } | Op::Tally { .. })
    }

    /// Whether the effects of its blocks are effects of the operation.
    pub fn is_transparent(&self) -> bool {
        !matches!(self, Op::Observe { .. } | Op::Expect(_) | Op::Lambda { .. })
    }

    /// Whether this operation, or one that it runs, is of a kind.
    pub fn runs(&self, kind: &dyn Fn(&Op) -> bool) -> bool {
        kind(self) || self.is_transparent() && self.inner().any(|inner| inner.op.runs(kind))
    }

    /// The statements directly inside.
    pub fn inner(&self) -> impl Iterator<Item = &Statement> {
        self.blocks().into_iter().flat_map(|block| &block.statements)
    }
}

impl Statement {
    /// The statement with only some kinds of its draws, weights and checks. It binds the same variables.
    pub fn keeping(&self, keep: &dyn Fn(&Op) -> bool) -> Statement {
        let original = &self.op;
        let is_effect = original.is_draw() || original.is_weight() || original.is_check();
        let op = match original {
            _ if is_effect && !keep(original) => Op::Undefined,
            _ if !original.is_transparent() => original.clone(),
            _ => {
                let mut op = original.without_blocks();
                for (new, old) in op.blocks_mut().into_iter().zip(original.blocks()) {
                    new.statements = old.statements.iter().map(|each| each.keeping(keep)).collect();
                    new.results = old.results.clone();
                }
                op
            }
        };
        Statement { outs: self.outs.clone(), op, span: self.span }
    }
}

impl Block {
    pub fn has_effects(&self, functions: &Functions) -> bool {
        self.statements.iter().any(|statement| statement.op.has_effects(functions))
    }

    /// Whether the block plainly has zero measure.
    pub fn is_rejected(&self) -> bool {
        self.statements.iter().any(|statement| matches!(statement.op, Op::Guard(Operand::FALSE)))
    }
}
