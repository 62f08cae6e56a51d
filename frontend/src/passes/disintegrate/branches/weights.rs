//! Moving the weights that directly follow a choice among values into its arms. A sampler can then
//! take each arm in proportion to its weight, or add the weights up.
//!
//! ```text
//! x <~ return r <|> return -r         x <~ do { observe(m, r); return r }
//! observe(m, x)                  ⇒         <|> do { observe(m, -r); return -r }
//! ```

use std::collections::VecDeque;

use crate::ir::builder::Builder;
use crate::ir::{Block, Op, Rewrite, Statement, Substitution, Var};

/// The most statements that are moved into the arms of one choice.
const MOST_MOVED: usize = 32;

/// Does so throughout a block, and says whether it moved any.
pub fn move_into_arms(builder: &mut Builder, block: &mut Block) -> bool {
    let (mut has_moved, mut has_choice) = (false, false);
    for Statement { op, .. } in &mut block.statements {
        has_choice |= matches!(op, Op::Plus(_));
        op.blocks_mut().into_iter().for_each(|inner| has_moved |= move_into_arms(builder, inner));
    }
    if !has_choice {
        return has_moved;
    }
    let mut later = VecDeque::from(std::mem::take(&mut block.statements));
    while let Some(mut choice) = later.pop_front() {
        if let Op::Plus(arms) = &mut choice.op
            && arms.iter().all(|arm| arm.statements.iter().all(is_plain))
            && let count @ 1.. = count_to_last_weight(&choice.outs, &later)
        {
            has_moved = true;
            let moved: Vec<Statement> = later.drain(..count).collect();
            let bound = moved.iter().flat_map(|statement| &statement.outs);
            let outs: Vec<Var> = choice.outs.iter().chain(bound).copied().collect();
            for arm in arms {
                let mut renaming = Substitution::default();
                builder.open();
                renaming.bind_all(&choice.outs, &builder.splice(std::mem::take(arm)));
                moved.iter().for_each(|statement| builder.copy(&mut renaming, statement));
                let results = outs.iter().map(|&out| renaming.operand(out.into()));
                *arm = builder.close(results.collect());
            }
            choice.outs = outs;
        }
        block.statements.push(choice);
    }
    has_moved
}

fn is_weight(op: &Op) -> bool {
    matches!(op, Op::Score { .. } | Op::Factor(_) | Op::Guard(_))
}

fn is_plain(statement: &Statement) -> bool {
    is_weight(&statement.op) || matches!(statement.op, Op::Prim(..) | Op::Index(..))
}

/// How many plain statements come next, up to the last weight that depends on some variables.
fn count_to_last_weight(chosen: &[Var], later: &VecDeque<Statement>) -> usize {
    let (mut dependent, mut count) = (chosen.to_vec(), 0);
    let plain = later.iter().take(MOST_MOVED).take_while(|next| is_plain(next));
    for (position, Statement { outs, op, .. }) in plain.enumerate() {
        if op.free_vars().iter().any(|var| dependent.contains(var)) {
            dependent.extend(outs);
            count = if is_weight(op) { position + 1 } else { count };
        }
    }
    count
}
