//! Computing the elements of an `array` where they are read, which shows the step that each belongs to.
//!
//! ```text
//! z = array i of n: f(x[i]); plate t of m: k(z[t + 1])   ⇒   plate t of m: check t + 1 < n; k(f(x[t + 1]))
//! ```

use rustc_hash::FxHashMap;

use crate::analysis::Shapes;
use crate::ir::builder::Builder;
use crate::ir::{Emit, Op, Operand, Rewrite, Statement, Substitution};

/// Whether an operation has a block that may not hold effects.
pub fn forbids_effects(op: &Op) -> bool {
    !op.blocks().is_empty() && !matches!(op, Op::If { .. } | Op::Plate { .. } | Op::Chain { .. })
}

/// Gives a value that is read at a position, after a check of that position if one may be written here.
pub fn in_range(
    b: &mut Builder,
    value: Operand,
    [at, size]: [Operand; 2],
    is_pure: bool,
) -> Operand {
    if !is_pure {
        b.check_index(at, size);
        return value;
    }
    let text =
        "if i < n: x else: error(\"the index {0} is out of range for an array of size {1}\", i, n)";
    b.formula(text, &[("x", value), ("i", at), ("n", size)], Some(&b.ty(value)))[0]
}

/// Copies an operation with the [computed](crate::ir::Elements::Computed) elements of a substitution.
pub fn with_elements(
    builder: &mut Builder,
    shapes: &Shapes,
    map: &mut Substitution,
    op: &Op,
) -> Op {
    InPlace { builder, shapes, ends: FxHashMap::default(), is_pure: forbids_effects(op) }
        .copy_op(map, op)
}

struct InPlace<'a> {
    builder: &'a mut Builder,
    shapes: &'a Shapes,
    /// What each loop's index stays below.
    ends: FxHashMap<Operand, Operand>,
    is_pure: bool,
}

impl Emit for InPlace<'_> {
    fn builder(&mut self) -> &mut Builder {
        self.builder
    }

    fn enter(&mut self, head: &Op, _: &Op) {
        self.ends.extend(head.index_and_end().map(|(index, end)| (index.into(), end)));
    }
}

impl Rewrite for InPlace<'_> {
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        // The array itself stays, and makes its checks.
        if self.is_pure && statement.op.is_check() {
            return Vec::new();
        }
        let outer = self.is_pure;
        self.is_pure |= forbids_effects(&statement.op);
        let values = self.copy_folding(map, statement);
        self.is_pure = outer;
        values
    }

    fn position(&mut self, position: Operand, size: Operand) -> Operand {
        match self.ends.get(&position) {
            Some(&end) if self.shapes.are_equal(end, size) => position,
            _ => in_range(self.builder, position, [position, size], self.is_pure),
        }
    }
}
