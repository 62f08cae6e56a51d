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
use crate::ir::{Block, Emit, Op, Operand, Rewrite, Statement, Substitution, count_statements};

/// The most statements that are copied into each arm.
const MOST_COPIED: usize = 100;

/// Whether a guard or a factor among the next statements depends on a branch. The look is short, so
/// that a long run of branches takes linear time.
fn is_soon_tested(branch: &Statement, rest: &Rest) -> bool {
    let mut reached: FxHashSet<Operand> = branch.outs.iter().map(|&out| out.into()).collect();
    rest.statements.iter().take(MOST_COPIED).any(|each| {
        let mut is_reached = false;
        each.op.for_each_use(&mut |operand| is_reached |= reached.contains(&operand));
        reached.extend(each.outs.iter().filter(|_| is_reached).map(|&out| Operand::from(out)));
        is_reached && each.op.runs(&|op| matches!(op, Op::Guard(_) | Op::Factor(_)))
    })
}

impl Simplifier {
    /// Takes those weights out of the rest of the block, and writes the free statements before them.
    pub(super) fn sink_guards(&mut self, branch: &mut Statement, rest: &mut Rest) -> Option<()> {
        if branch.outs.is_empty() || !branch.op.runs(&Op::is_draw) || !is_soon_tested(branch, rest)
        {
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
