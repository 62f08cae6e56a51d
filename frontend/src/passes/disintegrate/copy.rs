//! Copying code while dropping what is known to be idle: other names, arms of weight zero, and
//! branches and guards whose conditions are known.

use rustc_hash::FxHashMap;

use super::solver::Emit;
use crate::ir::builder::Builder;
use crate::ir::{Block, Literal, Note, Op, Operand, Statement, Substitution, Var};
use crate::tables::Prim;
use crate::types::Type;

pub const FALSE: Operand = Operand::Literal(Literal::Bool(false));
pub const TRUE: Operand = Operand::Literal(Literal::Bool(true));

/// Whether a block plainly has zero measure.
pub fn is_rejected(block: &Block) -> bool {
    block.statements.iter().any(|statement| matches!(statement.op, Op::Guard(FALSE)))
}

/// What a copy reads in place of an array that has been taken apart.
#[derive(Clone)]
pub enum Elements {
    /// The one element that is read, and the array's size.
    Only(Operand, Operand),
    /// The array's size, and the index, block and result that compute an element.
    Computed(Operand, Var, Block, usize),
}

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
        let span = std::mem::replace(&mut builder.span, statement.span);
        match self.simplified(builder, statement) {
            Some(values) => {
                for (&out, value) in statement.outs.iter().zip(&values) {
                    if let Some(var) = value.var().filter(|&var| builder.vars[var].name.is_none()) {
                        builder.vars[var].name = builder.vars[out].name.clone();
                    }
                }
                self.substitution.bind_all(&statement.outs, &values);
            }
            None => {
                let mut substitution = std::mem::take(&mut self.substitution);
                substitution.statement_with(builder, statement, |substitution, builder, block| {
                    std::mem::swap(substitution, &mut self.substitution);
                    let was_pure = self.is_pure;
                    self.is_pure |= matches!(
                        statement.op,
                        Op::Fold { .. } | Op::Tally { .. } | Op::Integral { .. }
                    );
                    let copy = self.block(builder, block);
                    self.is_pure = was_pure;
                    std::mem::swap(substitution, &mut self.substitution);
                    copy
                });
                self.substitution = substitution;
                if let (Op::Draw(..), &[draw]) = (&statement.op, &statement.outs[..]) {
                    self.draws.extend(
                        self.substitution.operand(draw.into()).var().map(|copy| (copy, draw)),
                    );
                }
            }
        }
        builder.span = span;
    }

    /// Writes a statement in a simpler way and gives its values, if there is such a way.
    fn simplified(&mut self, builder: &mut Builder, statement: &Statement) -> Option<Vec<Operand>> {
        if let Some(&value) = statement.outs.first().and_then(|out| self.replaced.get(out)) {
            return Some(vec![value]);
        }
        if let Op::Prim(..) | Op::Draw(..) | Op::Score { .. } = statement.op {
            return None;
        }
        let operands =
            statement.op.operands().into_iter().map(|&atom| self.substitution.operand(atom));
        let operands: Vec<Operand> = operands.collect();
        let elements = operands.first().and_then(|array| self.elements.get(&array.var()?)).cloned();
        Some(match (&statement.op, elements) {
            (Op::Index(..), Some(Elements::Only(element, _))) => vec![element],
            (Op::Index(..), Some(Elements::Computed(size, index, body, result))) => {
                if !self.is_pure {
                    builder.check_index(operands[1], size);
                }
                self.substitution.bind(index, operands[1]);
                vec![self.inline(builder, &body)[result]]
            }
            (Op::Size(_), Some(Elements::Only(_, size) | Elements::Computed(size, ..))) => {
                vec![size]
            }
            (Op::Index(..), None) => vec![builder.index(operands[0], operands[1])],
            (Op::Size(_), None) => vec![builder.size(operands[0])],
            (Op::Guard(_), _) => {
                guard(builder, operands[0], true);
                Vec::new()
            }
            (Op::Check { .. }, _) if builder.truth(operands[0]) == Some(true) => Vec::new(),
            (Op::Factor(_), _) if operands[0] == Literal::Prob(1.0).into() => Vec::new(),
            (Op::If { then, otherwise, .. }, _) => {
                self.choice(builder, operands[0], [then, otherwise])
            }
            (Op::Plate { body, .. }, _)
                if self.is_final && operands[0] == Literal::Nat(0).into() =>
            {
                body.results
                    .iter()
                    .map(|&result| builder.array(Vec::new(), builder.ty(result)))
                    .collect()
            }
            (Op::Plate { index, body, .. }, _) if self.is_final => {
                let index = self.substitution.rename(builder, *index);
                let mut body = self.block(builder, body);
                let columns = std::mem::take(&mut body.results);
                let mut positions = FxHashMap::default();
                for &column in &columns {
                    positions.entry(column).or_insert_with(|| {
                        body.results.push(column);
                        body.results.len() - 1
                    });
                }
                let types: Vec<_> =
                    body.results.iter().map(|&result| Type::array(builder.ty(result))).collect();
                let arrays = builder.emit(Op::Plate { size: operands[0], index, body }, types);
                columns.iter().map(|column| arrays[positions[column]]).collect()
            }
            (Op::Plus(arms), _) => {
                let arms: Vec<Block> = arms.iter().map(|arm| self.block(builder, arm)).collect();
                let (rejected, mut live): (Vec<_>, Vec<_>) =
                    arms.into_iter().partition(is_rejected);
                if live.len() < 2 {
                    return Some(splice(builder, live.pop().or(rejected.into_iter().next())?));
                }
                let types: Vec<_> =
                    live[0].results.iter().map(|&result| builder.ty(result)).collect();
                builder.emit(Op::Plus(live), types)
            }
            (op, _) => match Note::of(op)? {
                (note, _) if note == Note::Same || self.is_final => vec![operands[0]],
                _ => return None,
            },
        })
    }

    fn choice(
        &mut self,
        builder: &mut Builder,
        condition: Operand,
        arms: [&Block; 2],
    ) -> Vec<Operand> {
        if let Some(truth) = builder.truth(condition) {
            return self.inline(builder, arms[usize::from(!truth)]);
        }
        let then = self.arm(builder, arms[0], Some((condition, true)));
        let otherwise = self.arm(builder, arms[1], Some((condition, false)));
        if is_rejected(&then) || is_rejected(&otherwise) {
            let truth = is_rejected(&otherwise);
            guard(builder, condition, truth);
            return splice(builder, if truth { then } else { otherwise });
        }
        let types: Vec<_> = then.results.iter().map(|&result| builder.ty(result)).collect();
        builder.emit(Op::If { condition, then, otherwise }, types)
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
