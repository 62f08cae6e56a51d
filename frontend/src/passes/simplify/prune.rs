//! Dropping what nothing reads, one statement at a time, as the rules go backward through a block.
//!
//! Unlike [`remove_dead`](crate::ir::remove_dead), this also drops draws whose parameters are valid.

use rustc_hash::FxHashSet;

use super::Simplifier;
use crate::ir::{Block, Op, Statement, Var};

impl Simplifier {
    /// Drops the results of a statement that are not `live`, and tells whether the statement itself
    /// is needed. A draw that cannot fail is not, unless it is used.
    pub(super) fn trim(&self, statement: &mut Statement, live: &FxHashSet<Var>) -> bool {
        let mut used: Vec<bool> = statement.outs.iter().map(|out| live.contains(out)).collect();
        if !used.contains(&true) && self.is_silent(statement) {
            return false;
        }
        let kept = match &statement.op {
            Op::Chain { state, .. } => state.len(),
            Op::If { .. } | Op::Plus(_) | Op::Plate { .. } => 0,
            _ => used.len(),
        };
        if kept < used.len() {
            used[..kept].fill(true);
            retain(&mut statement.outs, &used);
            statement
                .op
                .blocks_mut()
                .into_iter()
                .for_each(|block| retain(&mut block.results, &used));
        }
        true
    }

    /// Trims a statement at every depth, and adds what it still reads to `live`.
    pub(super) fn prune(&self, statement: &mut Statement, live: &mut FxHashSet<Var>) -> bool {
        if !self.trim(statement, live) {
            return false;
        }
        if statement.op.is_transparent() {
            statement.op.blocks_mut().into_iter().for_each(|block| self.prune_block(block, live));
            live.extend(statement.op.operands().into_iter().filter_map(|operand| operand.var()));
        } else {
            statement.op.for_each_use(&mut |operand| live.extend(operand.var()));
        }
        true
    }

    pub(super) fn prune_block(&self, block: &mut Block, live: &mut FxHashSet<Var>) {
        live.extend(block.results.iter().filter_map(|result| result.var()));
        block.statements.reverse();
        block.statements.retain_mut(|statement| self.prune(statement, live));
        block.statements.reverse();
    }

    /// Whether a statement has no effect but draws of mass 1 that cannot fail.
    fn is_silent(&self, statement: &Statement) -> bool {
        let op = &statement.op;
        match op {
            Op::Draw(family, _) => {
                family.entry().is_probability && self.facts.valid.contains(&statement.outs[0])
            }
            Op::If { .. } | Op::Plate { .. } | Op::Chain { .. } => op
                .blocks()
                .into_iter()
                .flat_map(|block| &block.statements)
                .all(|inner| self.is_silent(inner)),
            _ => !op.has_effects(&self.functions),
        }
    }
}

fn retain<T>(items: &mut Vec<T>, used: &[bool]) {
    let mut used = used.iter();
    items.retain(|_| used.next() == Some(&true));
}
