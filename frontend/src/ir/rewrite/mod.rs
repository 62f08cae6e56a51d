//! The rewriter: the one way in which passes copy code.
//!
//! A copy has fresh variables, and goes through the online [`Builder`]. A pass changes what it
//! copies by overriding [`Rewrite::rewrite`]. The builder itself is the rewriter that changes nothing.

mod folding;
pub mod loops;

use super::builder::Builder;
use super::{Block, Elements, Emit, Op, Operand, Program, Statement, Substitution, Var};
use crate::tables::Prim;

pub trait Rewrite: Emit {
    /// Hook: writes what takes the place of a statement, and gives the values of its variables.
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        self.copy_plainly(map, statement)
    }

    /// Hook: appends the finished copy of a statement's operation.
    fn append(&mut self, op: Op, original: &Statement) -> Vec<Operand> {
        let builder = self.builder();
        let types: Vec<_> = original.outs.iter().map(|&out| builder.ty(out.into())).collect();
        builder.emit(op, types)
    }

    /// Hook: gives the position at which to compute an element, and makes sure that it is in range.
    fn position(&mut self, position: Operand, size: Operand) -> Operand {
        self.builder().check_index(position, size);
        position
    }

    /// Hook: may drop the parts of a statement that one of its variables does not need, before it is copied.
    fn drop_unused(&self, _statement: &mut Statement, _used: Var) {}

    /// Rewrites a statement into the open block, and lets what it binds stand for the new values.
    fn copy(&mut self, map: &mut Substitution, statement: &Statement) {
        let span = std::mem::replace(&mut self.builder().span, statement.span);
        let values = self.rewrite(map, statement);
        let builder = self.builder();
        for (&out, value) in statement.outs.iter().zip(&values) {
            if let Some(var) = value.var().filter(|&var| builder.vars[var].name.is_none()) {
                builder.vars[var].name = builder.vars[out].name.clone();
            }
        }
        map.bind_all(&statement.outs, &values);
        builder.span = span;
    }

    /// Rewrites a block's statements into the open block, and gives its results.
    fn inline(&mut self, map: &mut Substitution, block: &Block) -> Vec<Operand> {
        block.statements.iter().for_each(|statement| self.copy(map, statement));
        map.operands(&block.results)
    }

    /// Rewrites a block.
    fn copy_block(&mut self, map: &mut Substitution, block: &Block) -> Block {
        self.builder().open();
        let results = self.inline(map, block);
        self.builder().close(results)
    }

    /// Rewrites every body of a program, whose variables the builder has taken over.
    fn copy_bodies(&mut self, program: &mut Program) {
        for body in program.blocks_mut() {
            let (Block { statements, results }, mut map) =
                (std::mem::take(body), Substitution::default());
            self.builder().open_function();
            // Each statement is freed once it is copied, so the next finds that memory in the cache.
            statements.into_iter().for_each(|statement| self.copy(&mut map, &statement));
            *body = self.builder().close(map.operands(&results));
        }
    }

    /// The operation with new operands and binders, and empty blocks.
    fn copy_head(&mut self, map: &mut Substitution, op: &Op) -> Op {
        let mut head = op.without_blocks();
        head.for_each_operand_mut(|operand| *operand = map.operand(*operand));
        head.binders_mut().into_iter().for_each(|var| *var = map.rename(self.builder(), *var));
        self.enter(&head, op);
        head
    }

    /// The operation with its blocks rewritten too. Each arm of a branch knows the condition.
    fn copy_op(&mut self, map: &mut Substitution, op: &Op) -> Op {
        let mut copy = self.copy_head(map, op);
        let condition = if let Op::If { condition, .. } = copy { Some(condition) } else { None };
        for (arm, (new, old)) in copy.blocks_mut().into_iter().zip(op.blocks()).enumerate() {
            self.builder().open();
            condition.into_iter().for_each(|condition| self.builder().assume(condition, arm == 0));
            let results = self.inline(map, old);
            *new = self.builder().close(results);
        }
        copy
    }

    /// Writes the same statement again. Only a primitive may be folded or shared.
    fn copy_plainly(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        let Op::Prim(prim, operands) = &statement.op else {
            let op = self.copy_op(map, &statement.op);
            return self.append(op, statement);
        };
        let mut copies = [operands[0]; Prim::MOST_OPERANDS];
        copies.iter_mut().zip(operands).for_each(|(copy, &operand)| *copy = map.operand(operand));
        vec![self.builder().prim(*prim, &copies[..operands.len()])]
    }

    /// Writes a statement again, [without what is known to be idle](folding).
    fn copy_folding(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        folding::fold(self, map, statement)
    }

    /// Writes one element of an array that has been taken apart.
    fn element(&mut self, map: &mut Substitution, of: &Elements, position: Operand) -> Operand {
        match of {
            Elements::Only { element, .. } => *element,
            Elements::Computed { plate, column } => {
                let Op::Plate { size, index, body } = &plate.op else {
                    unreachable!("only a plate computes elements")
                };
                let position = self.position(position, map.operand(*size));
                map.bind(*index, position);
                self.inline(map, body)[*column]
            }
        }
    }
}

impl Rewrite for Builder {}

/// The rewriter that only [folds](Rewrite::copy_folding).
pub struct Folding<'a>(pub &'a mut Builder);

impl Emit for Folding<'_> {
    fn builder(&mut self) -> &mut Builder {
        self.0
    }
}

impl Rewrite for Folding<'_> {
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        self.copy_folding(map, statement)
    }
}
