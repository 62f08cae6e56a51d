//! Sizes that are checked. The check becomes a statement, so later passes see the size itself.
//!
//! ```text
//! k = if n == m: n else: error("… {0} … {1}", n, m)       check n == m
//! plate i of k: …                                     ⇒   plate i of n: …
//! ```
//!
//! A check is an effect, and most rules want their arrays and sums free of those. So the checks in a
//! loop or a branch that has no other effects go into a copy of it, which comes first.
//!
//! ```text
//! array i of n: dot(x[i], b)    ⇒   plate i of n: check size(x[i]) == size(b)
//!                                   array i of n: summate j from 0 to size(b): x[i][j] * b[j]
//! ```

use rustc_hash::{FxHashMap, FxHashSet};

use super::Canonicalizer;
use crate::analysis::Shapes;
use crate::ir::{
    Block, Emit, Fold, Op, Operand, Program, Rewrite, Statement, Substitution, Var, nat,
};
use crate::tables::Prim;
use crate::types::Type;

#[derive(Default)]
pub(super) struct Sizes {
    /// The old variables that are checked sizes, in places where a check can be made.
    checked: FxHashSet<Var>,
    /// The first variable of each old loop or branch that holds some of those, and has no effects.
    holders: FxHashSet<Var>,
    /// The value of each old size that a check shows, if the array's shape gives it.
    known: FxHashMap<Var, Operand>,
    /// The new sizes of the loops that draw.
    drawn: FxHashSet<Operand>,
    /// Whether the checks of the code at hand have been written already.
    is_repeat: bool,
}

/// The error of a branch that otherwise gives a value from outside, with the numbers that it shows.
fn failure(op: &Op) -> Option<(&Statement, &str, &[Operand])> {
    let Op::If { then, otherwise, .. } = op else { return None };
    match (&then.statements[..], &otherwise.statements[..]) {
        ([], [only @ Statement { op: Op::Fail(message, shown), .. }]) if !shown.is_empty() => {
            Some((only, message, shown))
        }
        _ => None,
    }
}

impl Sizes {
    pub fn of(program: &Program) -> Self {
        let (mut sizes, mut shown) = (Self::default(), FxHashSet::<Operand>::default());
        for block in program.blocks() {
            block.for_each_statement(&mut |each| {
                shown.extend(failure(&each.op).into_iter().flat_map(|(.., all)| all));
            });
        }
        if shown.is_empty() {
            return sizes;
        }
        for function in program.functions.values() {
            sizes.find(&function.body, function.is_measure, program);
        }
        sizes.find(&program.body, program.is_measure, program);
        let shapes = Shapes::of(program);
        for block in program.blocks() {
            block.for_each_statement(&mut |Statement { outs, op, .. }| match *op {
                Op::Size(array) if shown.contains(&Operand::Var(outs[0])) => {
                    sizes.known.extend(shapes.size(array).map(|size| (outs[0], size)));
                }
                _ => {}
            });
        }
        sizes
    }

    /// Records the checked sizes of a block, and says whether it has to check any.
    fn find(&mut self, block: &Block, may_check: bool, program: &Program) -> bool {
        let mut has_any = false;
        for Statement { outs, op, .. } in &block.statements {
            if let (Some(_), &[out]) = (failure(op), &outs[..])
                && may_check
                && program.vars[out].ty == Type::Nat
            {
                self.checked.insert(out);
                has_any = true;
                continue;
            }
            let acts = || op.has_effects(&program.functions);
            let may_check = match op {
                Op::If { .. } | Op::Plate { .. } | Op::Plus(_) | Op::Observe { .. } => may_check,
                Op::Fold { lo, .. } => may_check && *lo == nat(0),
                Op::Chain { .. } => may_check && acts(),
                _ => matches!(op, Op::Expect(_)),
            };
            let blocks = op.blocks().into_iter();
            let count = blocks.filter(|inner| self.find(inner, may_check, program)).count();
            if count > 0 && !matches!(op, Op::Expect(_)) {
                self.holders.extend(outs.first().filter(|_| !acts()));
                has_any = true;
            }
        }
        has_any
    }

    pub fn note_loop(&mut self, op: &Op) {
        if !self.checked.is_empty() && op.runs(&Op::is_draw) {
            self.drawn.extend(op.index_and_end().map(|(_, size)| size));
        }
    }
}

impl Canonicalizer {
    /// Rewrites a statement that is a checked size, or has to do with one.
    pub(super) fn sized(
        &mut self,
        map: &mut Substitution,
        old: &Statement,
    ) -> Option<Vec<Operand>> {
        let out = old.outs.first().filter(|_| !self.sizes.checked.is_empty())?;
        if let Some(&size) = self.sizes.known.get(out) {
            return Some(vec![map.operand(size)]);
        }
        if self.sizes.checked.contains(out) {
            return Some(vec![self.check_size(map, &old.op)]);
        }
        if !self.sizes.holders.contains(out) {
            return None;
        }
        if !self.sizes.is_repeat {
            self.check_inside(map, &old.op);
        }
        let was_repeat = std::mem::replace(&mut self.sizes.is_repeat, true);
        let op = self.copy_op(map, &old.op);
        self.sizes.is_repeat = was_repeat;
        Some(match &op {
            Op::Fold { fold: Fold::Sum, body, .. } if body.results == [nat(0)] => vec![nat(0)],
            _ => self.builder.append(op, old),
        })
    }

    fn check_size(&mut self, map: &Substitution, op: &Op) -> Operand {
        let (Op::If { condition, then, .. }, Some((error, message, shown))) = (op, failure(op))
        else {
            unreachable!("the operation is a checked size")
        };
        let (holds, size) = (map.operand(*condition), map.operand(then.results[0]));
        if !self.sizes.is_repeat {
            self.builder.span = error.span;
            self.builder.check(holds, message, &map.operands(shown));
            self.builder.assume(holds, true);
        }
        // Of two equal sizes, a constant is the most useful, and then one that loops can be fused by.
        let merit = |size: Operand| (size.literal().is_some(), self.sizes.drawn.contains(&size));
        match self.builder.applied(holds) {
            Some((Prim::Equal, both)) if both.contains(&size) => {
                both.iter().fold(size, |best, &it| if merit(it) > merit(best) { it } else { best })
            }
            _ => size,
        }
    }

    /// Writes a loop or a branch for its checks alone.
    fn check_inside(&mut self, map: &mut Substitution, op: &Op) {
        let mut copy = match self.copy_op(map, op) {
            Op::Fold { hi, index, body, .. } => Op::Plate { size: hi, index, body },
            other => other,
        };
        copy.blocks_mut().into_iter().for_each(|block| block.results.clear());
        self.builder().emit(copy, []);
    }
}
