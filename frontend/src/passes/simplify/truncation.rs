//! A density integrated over an interval.
//!
//! ```text
//! x <~ lebesgue(a, b); observe(normal(m, 1), x)   ⇒   factor that normal's mass from a to b
//! ```

use super::slice::Slice;
use super::weights::Operands;
use super::{Draw, Rest, Rewritten, Simplifier};
use crate::ir::{Op, Statement};
use crate::passes::parts::Part;
use crate::tables::{Family, Prim};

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
        let point = match before {
            [] => draw.var,
            [only] if !only.may_fail => match &rest.statements[only.position] {
                Statement { op: Op::Prim(Prim::ToProb, _), outs, .. } => outs[0],
                _ => return None,
            },
            _ => return None,
        };
        let Statement { op: Op::Score { family, ref parameters, value }, span, .. } =
            rest.statements[last.position]
        else {
            return None;
        };
        let is_alone = value == point.into()
            && parameters.iter().all(|&parameter| slice.is_free(parameter))
            && rest.results.iter().all(|&result| slice.is_free(result));
        let is_bounded =
            [lo, hi].iter().all(|end| end.literal().is_none_or(|end| end.as_f64().is_finite()));
        family.tails().filter(|_| is_alone && is_bounded)?;
        let scored = Part { family, parameters: parameters.clone(), ends: [Some(lo), Some(hi)] };
        let last = last.position;
        self.validate(draw, Operands::StillUsed);
        self.advance(slice, rest, last, |_, position| position == last);
        self.builder.span = span;
        self.require(family, &scored.parameters, Operands::StillUsed);
        let mass = scored.mass(&mut self.builder).value;
        self.builder.emit(Op::Factor(mass), []);
        Some(Rewritten::Done)
    }
}
