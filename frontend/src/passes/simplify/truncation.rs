//! A density integrated over an interval.
//!
//! ```text
//! x <~ lebesgue(a, b); observe(normal(m, 1), x)   ⇒   factor that normal's mass from a to b
//! ```
//!
//! In a loop, the value that is scored may be any affine function of the point.

use super::slice::{Dependent, Slice};
use super::weights::Operands;
use super::{Draw, Place, Rest, Rewritten, Simplifier};
use crate::algebra::{Algebra, Factor, Form, Writer};
use crate::analysis::Definitions;
use crate::ir::{Op, Statement};
use crate::passes::parts::Part;
use crate::tables::Family;
use crate::types::Type;

impl Simplifier {
    /// Replaces a point of an interval that is only scored, as behind a rounded observation, by the
    /// mass of that interval. As a draw it would make a funnel with the scale of its density.
    pub(super) fn integrate_density(
        &mut self,
        draw: &Draw,
        slice: &mut Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        let (Family::Lebesgue, &[lo, hi]) = (draw.family, &draw.parameters[..]) else {
            return None;
        };
        let (last, before) = slice.dependents.split_last()?;
        let Statement { op: Op::Score { family, ref parameters, value }, span, .. } =
            rest.statements[last.position]
        else {
            return None;
        };
        let is_alone = parameters.iter().all(|&parameter| slice.is_free(parameter))
            && rest.results.iter().all(|&result| slice.is_free(result));
        let is_bounded =
            [lo, hi].iter().all(|end| end.literal().is_none_or(|end| end.as_f64().is_finite()));
        let is_plain = |each: &Dependent| {
            !each.may_fail && matches!(rest.statements[each.position].op, Op::Prim(..))
        };
        family.tails().filter(|_| is_alone && is_bounded && before.iter().all(is_plain))?;
        let (parameters, last) = (parameters.clone(), last.position);
        let cone = slice.statements(rest, last);
        let (locals, role) = (Definitions::of(&cone), |var| slice.role(var));
        let mut algebra = Algebra::new(&self.facts, &self.builder.vars, &locals, &role);
        let (slope, offset) = algebra.expand(value, Form::Plain).affine(Factor::Var(draw.var))?;
        // One point is cheap to keep, and leaves the parameters conjugate.
        let is_same = slope.is(1.0) && offset.is(0.0);
        let is_steep = slope.range().is_finite() && !slope.range().contains(0.0);
        let is_worth = is_same || is_steep && rest.place != Place::Once;
        if !is_worth || !family.entry().outcome.is_continuous() {
            return None;
        }
        self.validate(draw, Operands::StillUsed);
        self.advance(slice, rest, last, |_, position| position == last);
        self.builder.span = span;
        self.require(family, &parameters, Operands::StillUsed);
        let rises = slope.range().is_positive();
        let mut writer = Writer::new(&locals);
        let line = [("a", writer.term(self, &slope)), ("b", writer.term(self, &offset))];
        let ends = if rises { [lo, hi] } else { [hi, lo] }.map(|end| {
            Some(self.formula("a * x + b", &[line[0], line[1], ("x", end)], Type::Real))
        });
        let mass = Part { family, parameters, ends }.mass(&mut self.builder).value;
        let mass = self.formula("mass / abs(a)", &[line[0], ("mass", mass)], Type::Prob);
        self.builder.emit(Op::Factor(mass), []);
        Some(Rewritten::Done)
    }
}
