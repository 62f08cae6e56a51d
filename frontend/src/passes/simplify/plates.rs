//! Plates and chains: bringing a draw and its weights into one body, and taking work on the data out.

use rustc_hash::FxHashSet;

use super::slice::Slice;
use super::{Place, Rest, Simplifier};
use crate::ir::{
    Block, Emit, Loop, Op, Operand, Rewrite, Statement, Substitution, Var, count_statements, fuse,
};
use crate::tables::Prim;

/// A loop joined with the plate at a position in the rest of the block.
struct Fusion {
    slice: Slice,
    position: usize,
    statement: Statement,
    /// The sizes of the plate and of the loop, if the first may be the smaller.
    sizes: Option<[Operand; 2]>,
}

impl Simplifier {
    /// Writes what takes the place of a plate or a chain.
    pub(super) fn repetition(&mut self, mut statement: Statement, rest: &mut Rest) {
        if matches!(statement.op, Op::Chain { .. }) {
            // Summing the whole chain is better than anything done within a step.
            if let Some(mut fusion) = self
                .fuse(&statement, rest)
                .filter(|fusion| self.is_summable_chain(&fusion.statement))
            {
                self.commit(&mut fusion, rest);
                statement = fusion.statement;
            }
            statement = self.sum_chain(&statement).unwrap_or(statement);
        }
        if rest.place == Place::Once && self.condition_vector(&statement, rest).is_some() {
            return;
        }
        let inside = match statement.op {
            Op::Plate { size, ref body, .. }
                if rest.place != Place::Repeated
                    && !self.facts.is_varying(size)
                    && !body.statements.iter().any(|each| self.blocks_hoisting(each)) =>
            {
                Place::InPlates
            }
            _ => Place::Repeated,
        };
        self.eliminate_inside(&mut statement, inside);
        while let Some(mut fusion) = self.fuse(&statement, rest) {
            let rewrites = self.rewrites;
            self.eliminate_inside(&mut fusion.statement, inside);
            if self.rewrites == rewrites {
                break;
            }
            self.commit(&mut fusion, rest);
            statement = fusion.statement;
        }
        self.facts.note(&statement, &self.builder.vars);
        if inside == Place::InPlates {
            self.hoist(&mut statement);
        }
        if rest.place != Place::Repeated && self.separate_plate(&statement) {
            statement = statement.keeping(&Op::is_draw);
        }
        self.builder.push(statement);
    }

    fn is_summable_chain(&mut self, statement: &Statement) -> bool {
        let mark = self.builder.mark();
        let is_summable = self.sum_chain(statement).is_some();
        self.builder.rewind(mark);
        is_summable
    }

    /// Joins a loop that draws with the first plate that has effects and reads its arrays, if that
    /// reads them only at its own index.
    fn fuse(&mut self, first: &Statement, rest: &Rest) -> Option<Fusion> {
        let is_source = !first.outs.is_empty() && first.op.runs(&Op::is_draw);
        let size = Loop::of(&first.op).filter(|_| is_source)?.size;
        let slice = self.slice(&first.outs, rest)?;
        let is_partner = |&position: &usize| {
            let op = &rest.statements[position].op;
            matches!(op, Op::Plate { .. }) && op.runs(&|op| op.is_weight() || op.is_draw())
        };
        let position =
            slice.dependents.iter().map(|dependent| dependent.position).find(is_partner)?;
        let second = &rest.statements[position];
        let Op::Plate { size: other, index, ref body } = second.op else { return None };
        let arrays: FxHashSet<Var> = first.outputs().iter().copied().collect();
        let is_padded = !self.facts.shapes.are_equal(other, size);
        // Reading an element in every iteration is what makes a longer plate an error.
        let reads_element = |each: &Statement| matches!(each.op, Op::Index(Operand::Var(array), _) if arrays.contains(&array));
        if is_padded && (!second.outs.is_empty() || !body.statements.iter().any(reads_element)) {
            return None;
        }
        let is_free = |var: &Var| arrays.contains(var) || slice.is_free((*var).into());
        let mut passed = rest.statements.iter().take(position);
        if second.op.subscripts(&arrays)?.iter().any(|&subscript| subscript != index.into())
            || !second.op.free_vars().iter().all(is_free)
            || !self.can_delay(&slice, rest, position, &|at| at < position)
            || first.op.runs(&Op::is_guard) && passed.any(|each| self.fails_at_random(&each.op))
        {
            return None;
        }
        self.budget = self.budget.checked_sub(10 * count_statements([first, second]))?;

        let mut statement =
            Statement { span: first.span, ..fuse(self, &[first, second], is_padded) };
        let mut live: FxHashSet<Var> = second
            .outs
            .iter()
            .copied()
            .chain(rest.results.iter().filter_map(|r| r.var()))
            .collect();
        for dependent in slice.dependents.iter().filter(|dependent| dependent.position != position)
        {
            rest.statements[dependent.position]
                .op
                .for_each_use(&mut |operand| live.extend(operand.var()));
        }
        self.trim(&mut statement, &live);
        Some(Fusion { slice, position, statement, sizes: is_padded.then_some([other, size]) })
    }

    /// Writes what comes before a fused loop, and takes the plate in it out of the rest.
    fn commit(&mut self, fusion: &mut Fusion, rest: &mut Rest) {
        let span = rest.statements[fusion.position].span;
        rest.statements[fusion.position] = Statement { outs: Vec::new(), op: Op::Undefined, span };
        self.advance(&fusion.slice, rest, fusion.position, |_, _| false);
        if let Some(sizes) = fusion.sizes {
            let holds = self.builder.prim(Prim::LessEqual, &sizes);
            let message = "the index {0} is out of range for an array of size {0}".into();
            self.builder.push(Statement {
                outs: Vec::new(),
                op: Op::Check { holds, message, shown: vec![sizes[1]] },
                span,
            });
        }
        self.refresh(rest);
    }

    /// Whether a statement may be what keeps later work on the data from failing.
    fn blocks_hoisting(&self, statement: &Statement) -> bool {
        statement.op.runs(&Op::is_guard)
            && self.facts.varies(&statement.op)
            && statement.op.blocks().is_empty()
    }

    /// Moves the loops in a plate's body that depend only on the data into arrays before the plate,
    /// with the guards and checks on the data that may protect them.
    fn hoist(&mut self, statement: &mut Statement) {
        let Op::Plate { size, index, body } = &mut statement.op else { return };
        let is_condition = |op: &Op| op.is_guard() || op.is_check();
        let is_fixed = |each: &Statement| {
            !self.facts.varies(&each.op)
                && !each.op.runs(&|op| op.is_random() || op.is_weight() && !op.is_guard())
        };
        let stops = |each: &Statement| {
            !is_fixed(each)
                && (each.op.runs(&Op::is_guard)
                    || each.outs.iter().any(|&out| !self.facts.is_varying(out.into())))
        };
        let end = body.statements.iter().position(stops).unwrap_or(body.statements.len());
        let is_moved: Vec<bool> = body
            .statements
            .iter()
            .enumerate()
            .map(|(at, each)| at < end && is_fixed(each))
            .collect();
        let fixed: Vec<Statement> = body
            .statements
            .iter()
            .zip(&is_moved)
            .filter(|(_, is_moved)| **is_moved)
            .map(|(each, _)| each.clone())
            .collect();
        let loops = fixed.iter().filter(|each| each.op.runs(&Op::is_loop));
        let exported: Vec<Var> = loops.flat_map(|each| each.outs.iter().copied()).collect();
        let varies = body.statements.iter().any(|each| self.facts.varies(&each.op));
        if exported.is_empty() || !varies {
            return;
        }
        let copy = |s: &mut Self, statements: &[Statement], results: &[Var]| {
            let mut block = Block {
                statements: statements.to_vec(),
                results: results.iter().map(|&var| var.into()).collect(),
            };
            s.prune_block(&mut block, &mut FxHashSet::default());
            s.plate(*size, |s, position| {
                let mut copies = Substitution::default();
                copies.bind(*index, position);
                s.inline(&mut copies, &block)
            })
        };
        let conditions = self.block(|s| copy(s, &fixed, &[]));
        let conditions = self.conditions(&conditions.statements);
        self.impose(conditions);
        let pure: Vec<Statement> = fixed.iter().map(|each| each.keeping(&|_| false)).collect();
        let arrays = copy(self, &pure, &exported);
        self.note_from(0);
        let mut arrays = arrays.into_iter();
        for (each, is_moved) in std::mem::take(&mut body.statements).into_iter().zip(is_moved) {
            if is_moved && each.op.runs(&Op::is_loop) {
                let read = |(&out, array)| Statement {
                    outs: vec![out],
                    op: Op::Index(array, (*index).into()),
                    span: each.span,
                };
                body.statements.extend(each.outs.iter().zip(&mut arrays).map(read));
            } else {
                body.statements.push(if is_moved {
                    each.keeping(&|op| !is_condition(op))
                } else {
                    each
                });
            }
        }
        self.prune_block(body, &mut FxHashSet::default());
        self.facts.note(statement, &self.builder.vars);
    }
}
