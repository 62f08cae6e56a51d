//! Prepares operations on matrices for lowering: writes their checks, and writes out the small ones.
//!
//! ```text
//! l = cholesky([[a, b], [b, c]])   ⇒   r = sqrt(a); s = b / r; l = [[r, 0], [s, sqrt(c - s * s)]]; check …
//! l = cholesky(m)                  ⇒   check …; l = cholesky(m); check …
//! ```
//!
//! An operation that remains can no longer fail. Short loops are written out too, so that small vectors
//! stay scalars on their way from one operation to the next, and all of it runs across the lanes.

mod checks;
mod small;

use crate::analysis::{Ranges, Shapes, Size};
use crate::ir::builder::Builder;
use crate::ir::{
    Emit, Loop, Op, Operand, Program, Rewrite, Statement, Substitution, count_statements, nat,
    remove_dead,
};
use crate::tables::Matrix;

/// The greatest size that is written out.
const MOST_SIZE: usize = 6;
/// The most statements that a nest of loops may become.
const MOST_WRITTEN: usize = 4_000;

/// Whether a program has an operation on matrices, or a family whose formulas have some.
pub fn has_matrices(program: &Program) -> bool {
    let mut found = false;
    for block in program.blocks() {
        block.for_each_statement(&mut |statement| found |= statement.op.has_matrices());
    }
    found
}

pub fn write_out(mut program: Program) -> Program {
    let builder = Builder::new(std::mem::take(&mut program.vars), program.span);
    let mut pass = Pass { builder, shapes: Shapes::default(), copies: 1 };
    pass.copy_bodies(&mut program);
    program.vars = pass.builder.vars;
    remove_dead(&mut program);
    program
}

struct Pass {
    builder: Builder,
    shapes: Shapes,
    /// How many times the code at hand is written.
    copies: usize,
}

impl Emit for Pass {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }

    fn enter(&mut self, head: &Op, _: &Op) {
        self.shapes.enter(head);
    }
}

impl Rewrite for Pass {
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        let written = self.builder.written().len();
        let values = match &statement.op {
            Op::Matrix(op, operands) => Some(vec![self.matrix(*op, &map.operands(operands))]),
            Op::Size(array) => self.known_size(map.operand(*array), 0).map(|size| vec![nat(size)]),
            op => self.short_loop(map, op),
        };
        let values = values.unwrap_or_else(|| self.copy_folding(map, statement));
        for statement in &self.builder.written()[written..] {
            self.shapes.record(statement, &Ranges::default(), &self.builder.vars);
        }
        values
    }

    /// A family's checks and its density take the same factor, and make the same tests of it.
    fn append(&mut self, op: Op, original: &Statement) -> Vec<Operand> {
        let types = original.outs.iter().map(|&out| self.builder.ty(out.into())).collect();
        match op.runs(&|op| op.is_random() || op.is_weight() || op.is_check()) {
            true => self.builder.emit(op, types),
            false => self.builder.emit_pure(op, types),
        }
    }
}

impl Pass {
    fn known_size(&self, array: Operand, depth: usize) -> Option<usize> {
        match *self.shapes.shape(array, &self.builder.vars).0.get(depth)? {
            Size::Value(size) => size.count(),
            _ => None,
        }
    }

    /// A formula with one leaf, whose short loops are written out.
    fn formula(&mut self, text: &'static str, arguments: &[(&str, Operand)]) -> Operand {
        let instance = self.builder.block(|builder| builder.formula(text, arguments, None));
        self.inline(&mut Substitution::default(), &instance)[0]
    }

    fn matrix(&mut self, op: Matrix, operands: &[Operand]) -> Operand {
        self.check_before(op, operands);
        let result = match self.small_sizes(op, operands) {
            Some(sizes) => small::write(&mut self.builder, op, operands, sizes),
            None => {
                let takes_vector = self.builder.ty(operands[operands.len() - 1]).depth() == 1;
                let ty = op.typing(takes_vector).1;
                self.builder.emit_pure(Op::Matrix(op, operands.to_vec()), vec![ty])[0]
            }
        };
        self.check_after(op, operands, result);
        result
    }

    /// The rows and the columns of the first operand, and the columns of the last, if all are small.
    /// The checks have made those agree that must.
    fn small_sizes(&self, op: Matrix, operands: &[Operand]) -> Option<[usize; 3]> {
        let (a, b) = (operands[0], operands[operands.len() - 1]);
        let mut inner = self.known_size(a, 1).or(self.known_size(b, 0));
        let mut rows = self.known_size(a, 0);
        if op != Matrix::Product {
            inner = inner.or(rows);
            rows = inner;
        }
        let columns = match self.builder.ty(b).depth() {
            _ if operands.len() == 1 => inner,
            1 => Some(1),
            _ => self.known_size(b, 1),
        };
        Some([rows?, inner?, columns?])
            .filter(|sizes| sizes.iter().all(|size| (1..=MOST_SIZE).contains(size)))
    }

    /// Writes out a loop whose count is small.
    fn short_loop(&mut self, map: &mut Substitution, op: &Op) -> Option<Vec<Operand>> {
        let (index, end) = op.index_and_end()?;
        let start = if let Op::Fold { lo, .. } = op { map.operand(*lo) } else { nat(0) };
        let (range, body) = (start.count()?..map.operand(end).count()?, op.blocks()[0]);
        let copies = self.copies * range.len().max(1);
        if matches!(op, Op::Tally { .. })
            || range.len() > MOST_SIZE
            || copies * count_statements(&body.statements) > MOST_WRITTEN
        {
            return None;
        }
        let ty = |this: &Self, position: usize| this.builder.ty(body.results[position]);
        if let (Op::Fold { fold, .. }, true) = (op, range.is_empty()) {
            return ty(self, 0).is_continuous().then(|| vec![fold.identity(&ty(self, 0))]);
        }
        let state = Loop::of(op).map_or(&[][..], |the_loop| the_loop.state);
        let mut values: Vec<Operand> = state.iter().map(|&(_, start)| map.operand(start)).collect();
        let mut columns = vec![Vec::new(); body.results.len() - state.len()];
        let outer = std::mem::replace(&mut self.copies, copies);
        for position in range {
            map.bind(index, nat(position));
            state.iter().zip(values).for_each(|(&(var, _), value)| map.bind(var, value));
            values = self.inline(map, body);
            let outputs = values.split_off(state.len());
            columns.iter_mut().zip(outputs).for_each(|(column, output)| column.push(output));
        }
        self.copies = outer;
        for (column, position) in columns.into_iter().zip(state.len()..) {
            values.push(match op {
                Op::Fold { fold, .. } => {
                    let combine = |all, term| self.builder.prim(fold.operator(), &[all, term]);
                    column.into_iter().reduce(combine).expect("the range is not empty")
                }
                _ => self.builder.array(column, ty(self, position)),
            });
        }
        Some(values)
    }
}
