//! Moving the guards on what a branch draws into its arms, where they meet those draws.
//!
//! ```text
//! x <~ if b: normal(0, 1) else: return t   ⇒   if b: do { x <~ normal(0, 1); let true = c < x }
//! let true = c < x                             else: let true = c < t
//! ```
//!
//! Other weights move too if they are step functions of what is drawn.

use rustc_hash::FxHashSet;

use super::slice::Dependent;
use super::{Rest, Simplifier};
use crate::analysis::Steps;
use crate::ir::{Block, Emit, Op, Rewrite, Statement, Substitution, count_statements};

/// The most statements that are copied into each arm.
const MOST_COPIED: usize = 100;

impl Simplifier {
    pub(super) fn sink_guards(&mut self, branch: &mut Statement, rest: &mut Rest) -> Option<()> {
        let is_continued = !branch.outs.is_empty() && branch.op.runs(&Op::is_draw);
        let mut later = rest.statements.iter();
        if !is_continued || !later.any(|each| each.op.runs(&Op::is_weight)) {
            return None;
        }
        let slice = self.slice(&branch.outs, rest)?;
        let mut steps = Steps::of(&branch.outs);
        let can_move = |each: &&Dependent| {
            let statement = &rest.statements[each.position];
            let is_step = steps.note(statement, &self.facts, &self.builder.vars);
            let op = &statement.op;
            let is_rows = op.runs(&|op| op.is_loop() && op.runs(&Op::is_weight));
            (is_step || op.is_guard()) && !op.runs(&Op::is_random) && !is_rows
        };
        let moved = slice.dependents.iter().take_while(can_move);
        let last = moved.filter(|each| each.weighs).last()?.position;
        let mut moved = Block { statements: slice.statements(rest, last), results: Vec::new() };
        self.prune_block(&mut moved, &mut FxHashSet::default());
        let mut passed = rest.statements.iter().take(last);
        let is_free_to_fail = |each: &Statement| {
            let mut is_free = true;
            each.op.for_each_use(&mut |operand| is_free &= slice.is_free(operand));
            is_free && self.fails_at_random(&each.op)
        };
        if count_statements(&moved.statements) > MOST_COPIED
            || !self.can_delay(&slice, rest, last, &|_| true)
            || branch.op.runs(&Op::is_guard) && passed.any(is_free_to_fail)
        {
            return None;
        }
        self.advance(&slice, rest, last, |_, _| true);
        self.refresh(rest);
        let outs = branch.outs.clone();
        for arm in branch.op.blocks_mut() {
            *arm = self.block(|s| {
                let (results, mut copies) =
                    (s.builder.splice(std::mem::take(arm)), Substitution::default());
                copies.bind_all(&outs, &results);
                s.inline(&mut copies, &moved);
                results
            });
        }
        self.trim(branch, &rest.live);
        Some(())
    }
}
