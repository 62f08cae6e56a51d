//! Plates and chains: bringing a draw and its weights into one body, and taking work on the data out.

use rustc_hash::FxHashSet;

use super::fusion::Partners;
use super::{Place, Rest, Simplifier};
use crate::ir::{Block, Emit, Op, Rewrite, Statement, Substitution, Var};

impl Simplifier {
    /// Writes what takes the place of a plate or a chain.
    pub(super) fn repetition(&mut self, mut statement: Statement, rest: &mut Rest) {
        if matches!(statement.op, Op::Chain { .. }) {
            // Summing the whole chain is better than anything done within a step.
            if let Some(fusion) = self
                .fuse(&statement, rest, Partners::First)
                .filter(|fusion| self.is_summable_chain(&fusion.statement))
            {
                statement = self.commit(fusion, rest);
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
        self.note_weighed(&statement, rest, &[]);
        self.eliminate_inside(&mut statement, inside);
        while let Some(fused) = [Partners::First, Partners::Weighing]
            .into_iter()
            .find_map(|partners| self.fuse_to_rewrite(&statement, rest, partners, inside))
        {
            statement = fused;
        }
        self.facts.note(&statement, &self.builder.vars);
        if self.sum_elements(&statement, rest).is_some() {
            return;
        }
        if inside == Place::InPlates {
            self.hoist(&mut statement);
        }
        if rest.place != Place::Repeated
            && !self.awaits_count(&statement)
            && self.separate_plate(&statement)
        {
            statement = statement.keeping(&Op::is_draw);
        }
        self.builder.push(statement);
    }

    /// Joins a loop with later plates, if a rule then applies.
    fn fuse_to_rewrite(
        &mut self,
        first: &Statement,
        rest: &mut Rest,
        partners: Partners,
        inside: Place,
    ) -> Option<Statement> {
        let (mut fusion, rewrites) = (self.fuse(first, rest, partners)?, self.rewrites);
        self.note_weighed(&fusion.statement, rest, &fusion.positions);
        self.eliminate_inside(&mut fusion.statement, inside);
        (self.rewrites > rewrites).then(|| self.commit(fusion, rest))
    }

    fn is_summable_chain(&mut self, statement: &Statement) -> bool {
        let mark = self.builder.mark();
        let is_summable = self.sum_chain(statement).is_some();
        self.builder.rewind(mark);
        is_summable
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
