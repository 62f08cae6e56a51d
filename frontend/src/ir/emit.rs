//! Writing branches and loops, for any pass that holds a [`Builder`].

use super::builder::Builder;
use super::{Block, Fold, Op, Operand};
use crate::types::Type;

/// A pass that writes code. One that keeps facts about what it writes overrides the two hooks.
pub trait Emit: Sized {
    fn builder(&mut self) -> &mut Builder;

    /// Hook: the blocks of `head` are about to be written, as copies of those of `original`.
    fn enter(&mut self, _head: &Op, _original: &Op) {}

    /// Hook: the block that [`block`](Self::block) opened is complete, and about to be closed.
    fn complete(&mut self) {}

    /// Writes a block.
    fn block(&mut self, body: impl FnOnce(&mut Self) -> Vec<Operand>) -> Block {
        self.builder().open();
        let results = body(self);
        self.complete();
        self.builder().close(results)
    }

    /// Writes a branch, or just one arm if the condition is known. `arm` is told which it writes.
    fn branches(
        &mut self,
        condition: Operand,
        mut arm: impl FnMut(&mut Self, bool) -> Vec<Operand>,
    ) -> Vec<Operand> {
        if let Some(truth) = self.builder().truth(condition) {
            return arm(self, truth);
        }
        let [then, otherwise] = [true, false].map(|truth| self.block(|this| arm(this, truth)));
        let is_bare = then.statements.is_empty() && otherwise.statements.is_empty();
        if is_bare && then.results == otherwise.results {
            return then.results;
        }
        self.builder().emit_compound(Op::If { condition, then, otherwise })
    }

    /// A branch with one result.
    fn branch(
        &mut self,
        condition: Operand,
        mut arm: impl FnMut(&mut Self, bool) -> Operand,
    ) -> Operand {
        self.branches(condition, |this, truth| vec![arm(this, truth)])[0]
    }

    /// Combines a term for each index from `lo` up to `hi`.
    fn fold(
        &mut self,
        fold: Fold,
        lo: Operand,
        hi: Operand,
        term: impl FnOnce(&mut Self, Operand) -> Operand,
    ) -> Operand {
        let ty = self.builder().ty(lo);
        let index = self.builder().fresh(Some("i".into()), ty);
        let body = self.block(|this| vec![term(this, index.into())]);
        self.builder().emit_compound(Op::Fold { fold, lo, hi, index, body })[0]
    }

    /// Gives an array for each of the values that `each` gives for an index.
    fn plate(
        &mut self,
        size: Operand,
        each: impl FnOnce(&mut Self, Operand) -> Vec<Operand>,
    ) -> Vec<Operand> {
        let index = self.builder().fresh(Some("i".into()), Type::Nat);
        let head = Op::Plate { size, index, body: Block::default() };
        self.enter(&head, &head);
        let body = self.block(|this| each(this, index.into()));
        self.builder().emit_compound(Op::Plate { size, index, body })
    }
}

impl Emit for Builder {
    fn builder(&mut self) -> &mut Builder {
        self
    }
}
