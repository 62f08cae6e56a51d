//! Writes out short loops, so that a small state is held in scalars and its zeros cost nothing.
//!
//! ```text
//! summate j from 0 to 2: f[j] * [0, 1][j]   ⇒   f[1]
//! ```

use super::triangle::MOST_WRITTEN;
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Emit, Folding, Loop, Op, Operand, Rewrite, Statement, Substitution, copy_iteration,
    count_statements, nat, real, unroll,
};
use crate::tables::Prim;

/// The most statements that a nest of loops may become.
const MOST_STATEMENTS: usize = 40_000;

/// A primitive on finite reals, of which zero times any is zero.
pub fn sparse(b: &mut Builder, prim: Prim, x: Operand, y: Operand) -> Operand {
    match prim {
        Prim::Mul | Prim::Div if x == real(0.0) && y != real(0.0) => x,
        Prim::Mul if y == real(0.0) => y,
        _ => b.prim(prim, &[x, y]),
    }
}

/// Writes what `code` does, unrolled.
pub fn unrolled(b: &mut Builder, code: impl FnOnce(&mut Builder) -> Vec<Operand>) -> Vec<Operand> {
    let block = b.block(code);
    Unroller { builder: b, copies: 1 }.inline(&mut Substitution::default(), &block)
}

/// The same for a formula with one leaf.
pub fn formula(b: &mut Builder, text: &'static str, named: &[(&str, Operand)]) -> Operand {
    unrolled(b, |b| b.formula(text, named, None))[0]
}

struct Unroller<'a> {
    builder: &'a mut Builder,
    /// How many times the code at hand is written.
    copies: usize,
}

impl Emit for Unroller<'_> {
    fn builder(&mut self) -> &mut Builder {
        self.builder
    }
}

impl Rewrite for Unroller<'_> {
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        match &statement.op {
            Op::Prim(prim @ (Prim::Mul | Prim::Div), both) => {
                vec![sparse(self.builder, *prim, map.operand(both[0]), map.operand(both[1]))]
            }
            op => self.short_loop(map, op).unwrap_or_else(|| self.copy_folding(map, statement)),
        }
    }

    /// The code has no effects, so each column of a matrix can share what it needs of the data.
    fn append(&mut self, op: Op, original: &Statement) -> Vec<Operand> {
        let types = original.outs.iter().map(|&out| self.builder.ty(out.into())).collect();
        self.builder.emit_pure(op, types)
    }
}

impl Unroller<'_> {
    fn short_loop(&mut self, map: &mut Substitution, op: &Op) -> Option<Vec<Operand>> {
        let (index, end) = op.index_and_end()?;
        let start = if let Op::Fold { lo, .. } = op { map.operand(*lo) } else { nat(0) };
        let (range, body): (_, &Block) =
            (start.count()?..map.operand(end).count()?, op.blocks()[0]);
        let copies = self.copies.checked_mul(range.len().max(1))?;
        if range.len() > MOST_WRITTEN + 1
            || copies * count_statements(&body.statements) > MOST_STATEMENTS
        {
            return None;
        }
        let outer = std::mem::replace(&mut self.copies, copies);
        let values = match *op {
            Op::Fold { fold, .. } => {
                let (each, ty) =
                    (Loop { size: end, index, state: &[], body }, self.builder.ty(body.results[0]));
                let terms: Vec<_> =
                    range.map(|at| copy_iteration(self, map, &each, nat(at), &[])[0]).collect();
                let combine = |all, term| self.builder.prim(fold.operator(), &[all, term]);
                let none = ty.is_continuous().then(|| fold.identity(&ty));
                terms.into_iter().reduce(combine).or(none).map(|total| vec![total])
            }
            _ => Loop::of(&Folding(self.builder).copy_op(map, op))
                .map(|the_loop| unroll(self, &the_loop, range.len())),
        };
        self.copies = outer;
        values
    }
}
