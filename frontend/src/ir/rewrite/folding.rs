//! What a folding copy drops: aliases, decided guards, checks and branches, and arms of weight zero.
//!
//! ```text
//! y <~ if c: normal(0, 1) else: reject   ⇒   let true = c; y <~ normal(0, 1)
//! ```

use super::Rewrite;
use crate::ir::{Block, Elements, Note, Op, Operand, Statement, Substitution};

pub(super) fn fold(
    this: &mut impl Rewrite,
    map: &mut Substitution,
    statement: &Statement,
) -> Vec<Operand> {
    if let Some(value) = statement.outs.first().and_then(|&out| map.replacement(out)) {
        return vec![value];
    }
    let builder = this.builder();
    match statement.op {
        Op::Alias(Note::Same, value) => vec![map.operand(value)],
        Op::Index(array, position) => vec![match map.elements(array).cloned() {
            Some(elements) => this.element(map, &elements, map.operand(position)),
            None => builder.index(map.operand(array), map.operand(position)),
        }],
        Op::Size(array) => vec![match map.elements(array) {
            Some(Elements::Only { size, .. }) => *size,
            Some(Elements::Computed { plate, .. }) => map.operand(*plate.op.operands()[0]),
            None => builder.size(map.operand(array)),
        }],
        Op::ArrayLiteral(ref elements) => {
            let ty = builder.vars[statement.outs[0]].ty.element().expect("an array").clone();
            vec![builder.array(map.operands(elements), ty)]
        }
        Op::Guard(holds) => {
            builder.guard_on(map.operand(holds), true);
            Vec::new()
        }
        Op::Factor(weight) if map.operand(weight) == Operand::ONE => Vec::new(),
        Op::Check { holds, .. } => {
            if builder.truth(map.operand(holds)) != Some(true) {
                this.copy_plainly(map, statement);
                this.builder().assume(map.operand(holds), true);
            }
            Vec::new()
        }
        Op::If { condition, ref then, ref otherwise }
            if let Some(truth) = builder.truth(map.operand(condition)) =>
        {
            this.inline(map, if truth { then } else { otherwise })
        }
        Op::If { .. } | Op::Plus(_) => {
            let op = this.copy_op(map, &statement.op);
            without_rejected_arms(this, op, statement)
        }
        _ => this.copy_plainly(map, statement),
    }
}

fn without_rejected_arms(this: &mut impl Rewrite, op: Op, original: &Statement) -> Vec<Operand> {
    match op {
        Op::If { condition, then, otherwise } if then.is_rejected() || otherwise.is_rejected() => {
            let truth = otherwise.is_rejected();
            this.builder().guard_on(condition, truth);
            this.builder().splice(if truth { then } else { otherwise })
        }
        Op::Plus(arms) => {
            let (rejected, live): (Vec<_>, Vec<_>) = arms.into_iter().partition(Block::is_rejected);
            if live.len() > 1 {
                return this.append(Op::Plus(live), original);
            }
            let only = live.into_iter().chain(rejected).next().expect("a sum has arms");
            this.builder().splice(only)
        }
        op => this.append(op, original),
    }
}
