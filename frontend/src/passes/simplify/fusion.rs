//! Joining a loop that draws with the later plates that read its arrays.
//!
//! ```text
//! z <~ plate i of n: m(i)
//! mu = array i of n: f(z[i])         ⇒   (z, mu) <~ plate i of n: { a <~ m(i); b = f(a); w(b) }
//! plate i of n: w(mu[i])
//! ```
//!
//! A plate over other rows is [aligned](super::alignment) with the loop first.

use rustc_hash::FxHashSet;

use super::slice::Slice;
use super::{Rest, Simplifier};
use crate::ir::{Block, Emit, Loop, Op, Statement, Var, count_statements, fuse};

/// A loop joined with some plates in the rest of the block.
pub(super) struct Fusion {
    slice: Slice,
    /// The positions of those plates, in order.
    pub positions: Vec<usize>,
    /// What stays in the place of each.
    left: Vec<Statement>,
    /// What the joined loop needs ahead of it.
    before: Block,
    pub statement: Statement,
}

/// Which of the later plates that read a loop's arrays are joined with it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Partners {
    /// The first that has effects.
    First,
    /// All that weigh, if those are others.
    Weighing,
}

impl Simplifier {
    /// Joins a loop that draws with its partners, and with the arrays through which they read it.
    pub(super) fn fuse(
        &mut self,
        first: &Statement,
        rest: &Rest,
        partners: Partners,
    ) -> Option<Fusion> {
        let is_source = !first.outs.is_empty() && first.op.runs(&Op::is_draw);
        Loop::of(&first.op).filter(|_| is_source)?;
        let slice = self.slice(&first.outs, rest)?;
        let positions = members(first, &slice, rest, partners)?;
        let last = *positions.last()?;
        if !self.can_delay(&slice, rest, last, &|at| at < last)
            || self.is_protective(first, &slice, rest, last)
        {
            return None;
        }
        let plates = || positions.iter().map(|&position| &rest.statements[position]);
        let mut arrays: FxHashSet<Var> = first.outputs().iter().copied().collect();
        let (mut aligned, mut left) = (Vec::new(), Vec::new());
        let before = self.block(|s| {
            for plate in plates() {
                let Some([joined, stays]) = s.align(first, &arrays, plate) else { break };
                arrays.extend(&joined.outs);
                aligned.push(joined);
                left.push(stays);
            }
            Vec::new()
        });
        let is_at_hand = |var: &Var| arrays.contains(var) || slice.is_free((*var).into());
        if aligned.len() < positions.len()
            || !aligned.iter().all(|each| each.op.free_vars().iter().all(is_at_hand))
        {
            return None;
        }
        let loops: Vec<&Statement> = [first].into_iter().chain(&aligned).collect();
        self.budget = self.budget.checked_sub(10 * count_statements(loops.iter().copied()))?;

        let mut statement = Statement { span: first.span, ..fuse(self, &loops) };
        let mut live: FxHashSet<Var> = rest.results.iter().filter_map(|r| r.var()).collect();
        let others = slice.dependents.iter().filter(|each| !positions.contains(&each.position));
        for each in others.map(|each| &rest.statements[each.position]).chain(&left) {
            each.op.for_each_use(&mut |operand| live.extend(operand.var()));
        }
        self.trim(&mut statement, &live);
        Some(Fusion { slice, positions, left, before, statement })
    }

    /// Writes what comes before a fused loop, and takes the plates in it out of the rest.
    pub(super) fn commit(&mut self, fusion: Fusion, rest: &mut Rest) -> Statement {
        let Fusion { slice, positions, left, before, statement } = fusion;
        positions.iter().zip(left).for_each(|(&at, stays)| rest.statements[at] = stays);
        self.advance(&slice, rest, positions[positions.len() - 1], |_, _| false);
        self.builder.splice(before);
        self.refresh(rest);
        statement
    }

    /// Whether a guard in a statement may be what keeps another from failing, which would go ahead of
    /// it if it waited until position `last`.
    pub(super) fn is_protective(
        &self,
        statement: &Statement,
        slice: &Slice,
        rest: &Rest,
        last: usize,
    ) -> bool {
        let is_passed = |at: &usize| slice.dependents.iter().all(|each| each.position != *at);
        statement.op.runs(&Op::is_guard)
            && (0..last).filter(is_passed).any(|at| self.fails_at_random(&rest.statements[at].op))
    }
}

/// The positions of a loop's partners, and of the plates without draws whose arrays those read.
fn members(
    first: &Statement,
    slice: &Slice,
    rest: &Rest,
    partners: Partners,
) -> Option<Vec<usize>> {
    let plates = || {
        let all = slice.dependents.iter().map(|each| (each, &rest.statements[each.position]));
        all.filter(|(_, statement)| matches!(statement.op, Op::Plate { .. }))
    };
    let acts = |op: &Op| op.is_weight() || op.is_draw();
    let nearest = plates().find(|(_, plate)| plate.op.runs(&acts))?.0.position;
    let chosen: Vec<usize> = match partners {
        Partners::First => vec![nearest],
        Partners::Weighing => {
            plates().filter(|each| each.0.weighs).map(|each| each.0.position).collect()
        }
    };
    if partners == Partners::Weighing && (chosen == [nearest] || first.outputs().is_empty()) {
        return None;
    }
    let (mut found, mut read) = (Vec::new(), FxHashSet::default());
    for (dependent, plate) in plates().rev() {
        let is_read = plate.outs.iter().any(|out| read.contains(out));
        if chosen.contains(&dependent.position) || is_read && !plate.op.runs(&acts) {
            read.extend(plate.op.free_vars());
            found.push(dependent.position);
        }
    }
    found.reverse();
    Some(found)
}
