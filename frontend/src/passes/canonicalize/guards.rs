//! Conjunctions of bounds.
//!
//! ```text
//! let true = not(x <= a || b <= x)     ⇒   let true = a < x; let true = x < b
//! let true = max(x, y) < c             ⇒   let true = x < c; let true = y < c
//! let true = 0 < x && log(x) < c       ⇒   let true = 0 < x; let true = log(x) < c
//! ```

use std::rc::Rc;

use super::Canonicalizer;
use crate::ir::builder::Builder;
use crate::ir::{Op, Operand, Rewrite, Statement, Substitution};
use crate::tables::Prim;
use crate::types::Type;

/// The most statements in the right side of a `&&` that a guard takes apart.
const MOST_STATEMENTS: usize = 64;
/// The most values into which an extreme on one side of a comparison is taken apart.
const MOST_PARTS: usize = 4;

impl Canonicalizer {
    /// Remembers a branch that gives a boolean, of which one arm is a constant. That is how `&&` and
    /// `||` are written when their right side must not be computed unless it matters.
    pub(super) fn note_conjunction(&mut self, branch: &Statement) {
        if let [out] = branch.outs[..]
            && self.builder.vars[out].ty == Type::Bool
            && branch
                .op
                .blocks()
                .iter()
                .any(|arm| arm.statements.is_empty() && arm.results[0].var().is_none())
            && is_small(&branch.op, &mut { MOST_STATEMENTS })
            && !branch.op.has_effects(&self.functions)
        {
            self.conjunctions.insert(out, Rc::new(branch.clone()));
        }
    }

    /// Writes the guards for an old boolean's having this truth.
    pub(super) fn guard(&mut self, map: &mut Substitution, old: Operand, truth: bool) {
        let branch = old.var().and_then(|var| self.conjunctions.get(&var)).cloned();
        if let Some(Statement { op: Op::Prim(Prim::Not, inner), .. }) = branch.as_deref() {
            return self.guard(map, inner[0], !truth);
        }
        if let Some(Statement { op: op @ Op::If { condition, .. }, .. }) = branch.as_deref() {
            let (arms, failing) = (op.blocks(), if truth { Operand::FALSE } else { Operand::TRUE });
            if let Some(idle) = arms.iter().position(|arm| arm.results[0] == failing) {
                self.guard(map, *condition, idle == 1);
                self.inline(map, arms[1 - idle]);
                return self.guard(map, arms[1 - idle].results[0], truth);
            }
        }
        split(&mut self.builder, map.operand(old), truth, !self.nan.of(old));
    }
}

/// Whether the statements inside an operation fit in some room, which they use up.
fn is_small(op: &Op, room: &mut usize) -> bool {
    op.inner().all(|inner| {
        *room = room.saturating_sub(1);
        *room > 0 && is_small(&inner.op, room)
    })
}

/// Writes the guards for a new boolean. A comparison of `numbers`, which are not NaN, can be turned around.
fn split(builder: &mut Builder, condition: Operand, truth: bool, numbers: bool) {
    let mut pending = vec![(condition, truth)];
    while let Some((condition, truth)) = pending.pop() {
        match (builder.applied(condition), truth) {
            _ if builder.truth(condition).is_some() => builder.guard_on(condition, truth),
            (Some((Prim::Not, &[inner])), _) => pending.push((inner, !truth)),
            (Some((Prim::And, &[first, second])), true)
            | (Some((Prim::Or, &[first, second])), false) => {
                pending.extend([(second, truth), (first, truth)]);
            }
            (Some((prim @ (Prim::Less | Prim::LessEqual), &[a, b])), true) => {
                bound(builder, prim, a, b)
            }
            (Some((Prim::Less, &[a, b])), false) if numbers => {
                bound(builder, Prim::LessEqual, b, a)
            }
            (Some((Prim::LessEqual, &[a, b])), false) if numbers => {
                bound(builder, Prim::Less, b, a)
            }
            _ => builder.guard_on(condition, truth),
        }
    }
}

fn bound(builder: &mut Builder, prim: Prim, lesser: Operand, greater: Operand) {
    let (lessers, greaters) =
        (parts(builder, Prim::Max, lesser), parts(builder, Prim::Min, greater));
    for &lesser in &lessers {
        for &greater in &greaters {
            let holds = builder.prim(prim, &[lesser, greater]);
            builder.guard(holds);
        }
    }
}

/// The values of which this one is the greatest or the least. A clamp by a constant counts as one.
fn parts(builder: &Builder, extreme: Prim, value: Operand) -> Vec<Operand> {
    let (mut found, mut at) = (vec![value], 0);
    while at < found.len() && found.len() < MOST_PARTS {
        match builder.applied(found[at]) {
            Some((prim, &[first, second @ Operand::Var(_)])) if prim == extreme => {
                found.splice(at..=at, [first, second]);
            }
            _ => at += 1,
        }
    }
    found
}
