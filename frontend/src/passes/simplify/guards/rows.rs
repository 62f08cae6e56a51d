//! A plate of bounds on one value, as the tightest of them.
//!
//! ```text
//! plate i of n: let true = lo[i] < x   ⇒   let true = (the greatest lo[i]) < x
//! ```

use crate::algebra::Writer;
use crate::analysis::Definitions;
use crate::ir::{Emit, Fold, Op, Operand, Statement, nat};
use crate::passes::simplify::slice::{Dependent, Slice};
use crate::passes::simplify::{Rest, Simplifier};
use crate::tables::Prim;
use crate::types::Type;

/// A comparison of the data in a row with a value that is the same in all rows.
pub(super) struct RowBound {
    relation: Prim,
    sides: [Operand; 2],
    /// Which side is that value.
    shared: usize,
}

impl RowBound {
    pub fn value(&self) -> Operand {
        self.sides[self.shared]
    }
}

impl Simplifier {
    /// The bounds of a plate that does nothing else.
    pub(super) fn row_bounds(&self, dependent: &Dependent, rest: &Rest) -> Option<Vec<RowBound>> {
        let Statement { outs, op: Op::Plate { size, index, body }, .. } =
            &rest.statements[dependent.position]
        else {
            return None;
        };
        let is_plain = |each: &Statement| {
            matches!(each.op, Op::Prim(..) | Op::Index(..) | Op::Size(_) | Op::Guard(_))
                && !self.facts.risks(&each.op, &self.builder.vars).nan
        };
        if !outs.is_empty()
            || dependent.may_fail
            || self.facts.is_varying(*size)
            || !body.statements.iter().all(is_plain)
        {
            return None;
        }
        let locals = Definitions::of(&body.statements);
        let is_shared = |side: Operand| {
            side.var().is_some_and(|var| !locals.any_source(var, &|it| it == *index))
        };
        let bound = |&holds: &Operand| {
            let (relation @ (Prim::Less | Prim::LessEqual), &[a, b]) = locals.applied(holds)?
            else {
                return None;
            };
            let sides = [a, b];
            let is_bounded =
                |&at: &usize| is_shared(sides[at]) && !self.facts.is_varying(sides[1 - at]);
            Some(RowBound { relation, sides, shared: (0..2).find(is_bounded)? })
        };
        locals.guards.iter().map(bound).collect()
    }

    /// Rewrites the first such plate that depends on a draw, and tells whether there was one.
    pub(super) fn tighten_rows(&mut self, slice: &Slice, rest: &mut Rest) -> bool {
        let mut dependents = slice.dependents.iter().filter(|each| each.weighs);
        let found = dependents.find_map(|each| Some((each.position, self.row_bounds(each, rest)?)));
        let Some((position, bounds)) = found else { return false };
        let mut later = rest.statements.split_off(position);
        let plate = later.pop_front().expect("it was just found");
        let Op::Plate { size, index, body } = &plate.op else { unreachable!("it is a plate") };
        let locals = Definitions::of(&body.statements);
        let span = std::mem::replace(&mut self.builder.span, plate.span);
        let guards = self.block(|s| {
            let mut writer = Writer::new(&locals);
            for bound in &bounds {
                let mut sides = [writer.operand(s, bound.value()); 2];
                let tightest = if bound.shared == 0 { Fold::Min } else { Fold::Max };
                sides[1 - bound.shared] = s.fold(tightest, nat(0), *size, |s, row| {
                    let limit =
                        writer.inside(*index, row).operand(s, bound.sides[1 - bound.shared]);
                    s.builder.convert(limit, &Type::Real)
                });
                let sides = sides.map(|side| s.builder.convert(side, &Type::Real));
                let holds = s.builder.prim(bound.relation, &sides);
                s.builder.emit(Op::Guard(holds), []);
            }
            Vec::new()
        });
        self.builder.span = span;
        rest.statements.extend(guards.statements.into_iter().chain(later));
        true
    }
}
