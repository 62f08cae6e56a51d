//! Copying code while dropping what is known to be idle: other names, arms of weight zero, and
//! branches and guards whose conditions are known.

use rustc_hash::FxHashMap;

use crate::ir::builder::Builder;
use crate::ir::{Block, Emit, Literal, Op, Operand, Rewrite, Statement, Substitution, Var, nat};
use crate::tables::Prim;

pub const FALSE: Operand = Operand::Literal(Literal::Bool(false));
pub const TRUE: Operand = Operand::Literal(Literal::Bool(true));

/// Whether a block plainly has zero measure.
pub fn is_rejected(block: &Block) -> bool {
    block.statements.iter().any(|statement| matches!(statement.op, Op::Guard(FALSE)))
}

pub use crate::ir::Elements;

#[derive(Default)]
pub struct Copier {
    pub substitution: Substitution,
    pub elements: FxHashMap<Var, Elements>,
    /// Values that stand in for the statements that bind these variables.
    pub replaced: FxHashMap<Var, Operand>,
    /// Whether the code at hand may have no effects.
    is_pure: bool,
    /// Whether to drop all notes, as the last copy does.
    is_final: bool,
    /// Each copy of a draw, with the draw.
    pub draws: Vec<(Var, Var)>,
}

impl Copier {
    /// The copier for a finished program.
    pub fn last() -> Self {
        Self { is_final: true, ..Self::default() }
    }

    /// Copies the body of a program or a function. Each statement is freed as soon as it is copied,
    /// so that the next copy finds that memory in the cache.
    pub fn body(&mut self, builder: &mut Builder, body: Block) -> Block {
        builder.open_function();
        body.statements.into_iter().for_each(|statement| self.statement(builder, &statement));
        builder.close(self.substitution.operands(&body.results))
    }

    pub fn inline(&mut self, builder: &mut Builder, block: &Block) -> Vec<Operand> {
        block.statements.iter().for_each(|statement| self.statement(builder, statement));
        self.substitution.operands(&block.results)
    }

    pub fn block(&mut self, builder: &mut Builder, block: &Block) -> Block {
        self.arm(builder, block, None)
    }

    fn arm(
        &mut self,
        builder: &mut Builder,
        block: &Block,
        given: Option<(Operand, bool)>,
    ) -> Block {
        builder.open();
        given.into_iter().for_each(|(condition, truth)| builder.assume(condition, truth));
        let results = self.inline(builder, block);
        builder.close(results)
    }

    pub fn statement(&mut self, builder: &mut Builder, statement: &Statement) {
        let mut map = std::mem::take(&mut self.substitution);
        for (array, elements) in self.elements.drain() {
            map.bind_elements(array, elements);
        }
        Copying { copier: self, builder }.copy(&mut map, statement);
        self.substitution = map;
    }
}

struct Copying<'a> {
    copier: &'a mut Copier,
    builder: &'a mut Builder,
}

impl Emit for Copying<'_> {
    fn builder(&mut self) -> &mut Builder {
        self.builder
    }
}

impl Rewrite for Copying<'_> {
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        let Statement { outs, op, .. } = statement;
        if let Some(&value) = outs.first().and_then(|out| self.copier.replaced.get(out)) {
            return vec![value];
        }
        match *op {
            Op::Alias(_, value) if self.copier.is_final => return vec![map.operand(value)],
            Op::Plate { size, ref body, .. }
                if self.copier.is_final && map.operand(size) == nat(0) =>
            {
                let empty = |&result| self.builder.array(Vec::new(), self.builder.ty(result));
                return body.results.iter().map(empty).collect();
            }
            _ => {}
        }
        let was_pure = self.copier.is_pure;
        self.copier.is_pure |=
            matches!(op, Op::Fold { .. } | Op::Tally { .. } | Op::Integral { .. });
        let values = self.copy_folding(map, statement);
        self.copier.is_pure = was_pure;
        if op.is_draw() {
            self.copier.draws.extend(values[0].var().map(|copy| (copy, outs[0])));
        }
        values
    }

    /// In the end, columns of a plate that hold the same values become one.
    fn append(&mut self, mut op: Op, original: &Statement) -> Vec<Operand> {
        let (Op::Plate { body, .. }, true) = (&mut op, self.copier.is_final) else {
            return self.builder.append(op, original);
        };
        let (columns, mut positions) = (std::mem::take(&mut body.results), FxHashMap::default());
        for &column in &columns {
            positions.entry(column).or_insert_with(|| {
                body.results.push(column);
                body.results.len() - 1
            });
        }
        let arrays = self.builder.emit_compound(op);
        columns.iter().map(|column| arrays[positions[column]]).collect()
    }

    fn position(&mut self, position: Operand, size: Operand) -> Operand {
        if !self.copier.is_pure {
            self.builder.check_index(position, size);
        }
        position
    }
}

/// Gives zero weight unless a condition has this value.
pub fn guard(builder: &mut Builder, condition: Operand, truth: bool) {
    let holds = match builder.truth(condition) {
        Some(known) => Literal::Bool(known == truth).into(),
        None if truth => condition,
        None => builder.prim(Prim::Not, &[condition]),
    };
    builder.guard(holds);
    builder.assume(condition, truth);
}

/// Moves a block's statements into the open block, and gives its results.
pub fn splice(builder: &mut Builder, block: Block) -> Vec<Operand> {
    block.statements.into_iter().for_each(|statement| builder.push(statement));
    block.results
}
