//! Moving weights into the arms of a branch, to the draws that they depend on.
//!
//! ```text
//! x <~ if c: bernoulli(p) else: return v   ⇒   x <~ if c: do { z <~ bernoulli(p); w(z); return z }
//! w(x)                                              else: do { w(v); return v }
//! ```
//!
//! The weights are moved only if a rule then applies in an arm.

use rustc_hash::FxHashSet;

use super::{Place, Rest, Simplifier};
use crate::ir::{Block, Emit, Op, Rewrite, Statement, Substitution, count_statements};

impl Simplifier {
    /// Writes what takes the place of a branch or a sum of measures.
    pub(super) fn alternatives(&mut self, mut statement: Statement, rest: &mut Rest) {
        let inside = if rest.place == Place::Once { Place::Once } else { Place::Repeated };
        self.sink_guards(&mut statement, rest);
        self.note_weighed(&statement, rest, &[]);
        self.eliminate_inside(&mut statement, inside);
        if self.sum_arms(&statement, rest, false) {
            return;
        }
        match self.weigh_in_arms(&statement, rest, inside) {
            Some(weighed) if self.sum_arms(&weighed, rest, true) => {}
            weighed => self.builder.push(weighed.unwrap_or(statement)),
        }
    }

    /// The statement with the later weights of its results in each arm. They leave the rest.
    fn weigh_in_arms(
        &mut self,
        statement: &Statement,
        rest: &mut Rest,
        inside: Place,
    ) -> Option<Statement> {
        let arms = statement.op.blocks();
        let is_source = !statement.outs.is_empty() && statement.op.runs(&Op::is_draw);
        let slice = self.slice(is_source.then_some(&statement.outs)?, rest)?;
        let summand = self.summable(&slice, rest, arms.len())?;
        let last = *summand.positions.last()?;
        if self.is_protective(statement, &slice, rest, last) {
            return None;
        }
        let size = count_statements([statement]) + count_statements(&summand.statements);
        self.budget = self.budget.checked_sub(arms.len() * size)?;

        let mut op = statement.op.without_blocks();
        for (arm, (new, old)) in op.blocks_mut().into_iter().zip(arms).enumerate() {
            *new = self.block(|s| {
                if let Op::If { condition, .. } = statement.op {
                    s.builder.assume(condition, arm == 0);
                }
                let mut copies = Substitution::default();
                let results = s.inline(&mut copies, old);
                copies.bind_all(&statement.outs, &results);
                summand.statements.iter().for_each(|each| s.copy(&mut copies, each));
                results
            });
        }
        let mut weighed = Statement { outs: statement.outs.clone(), op, span: statement.span };
        let left = slice.dependents.iter().map(|each| &rest.statements[each.position]);
        let statements = left.map(|each| each.keeping(&|op| !op.is_weight() && !op.is_check()));
        let mut left = Block { statements: statements.collect(), results: rest.results.clone() };
        let mut live = FxHashSet::default();
        self.prune_block(&mut left, &mut live);
        self.trim(&mut weighed, &live);

        let rewrites = self.rewrites;
        self.note_weighed(&weighed, rest, &summand.positions);
        self.eliminate_inside(&mut weighed, inside);
        if self.rewrites == rewrites {
            return None;
        }
        self.advance(&slice, rest, last, |_, position| summand.positions.contains(&position));
        self.refresh(rest);
        self.facts.note(&weighed, &self.builder.vars);
        Some(weighed)
    }
}
