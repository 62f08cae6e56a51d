//! The part of a distribution between two ends: its mass, and a draw from it.

use super::slice::Slice;
use super::weights::Operands;
use super::{Draw, Rest, Rewritten, Simplifier};
use crate::ir::{Emit, Literal, Op, Operand, Statement};
use crate::tables::{Family, Prim, Quantiles, Tails};
use crate::types::Type;

/// The least and the greatest value, where there is one.
type Ends = [Option<Operand>; 2];

impl Simplifier {
    /// The tightest of some lower and upper bounds.
    pub(super) fn ends(&mut self, cuts: &[(Operand, bool)]) -> Ends {
        [(false, Prim::Max), (true, Prim::Min)].map(|(side, tightest)| {
            let on_side = cuts.iter().filter(|&&(_, is_upper)| is_upper == side).map(|&(at, _)| at);
            on_side.reduce(|a, b| self.builder.prim(tightest, &[a, b]))
        })
    }

    pub(super) fn clamp(&mut self, value: Operand, [lo, hi]: Ends) -> Operand {
        let above = lo.map_or(value, |lo| self.builder.prim(Prim::Max, &[value, lo]));
        hi.map_or(above, |hi| self.builder.prim(Prim::Min, &[above, hi]))
    }

    fn tail(&mut self, draw: &Draw, formula: &'static str, at: Operand) -> Operand {
        self.formula(
            formula,
            &[draw.family.named(&draw.parameters), vec![("x", at)]].concat(),
            Type::Prob,
        )
    }

    /// Whether an interval is best measured from below: if less mass is below its top than above its bottom.
    fn is_low(
        &mut self,
        draw: &Draw,
        tails: &Tails,
        lo: Operand,
        hi: Operand,
    ) -> (Operand, [Operand; 2]) {
        let outer = [self.tail(draw, tails.below, hi), self.tail(draw, tails.above, lo)];
        (self.builder.prim(Prim::LessEqual, &outer), outer)
    }

    /// The mass between two ends, and whether they are so close that their tails cancel and the
    /// density is flat between them.
    pub(super) fn mass_between(
        &mut self,
        draw: &Draw,
        tails: &Tails,
        ends: Ends,
    ) -> (Operand, Operand) {
        let mass = match ends {
            [None, None] => Operand::ONE,
            [Some(lo), None] => self.tail(draw, tails.above, lo),
            [None, Some(hi)] => self.tail(draw, tails.below, hi),
            [Some(lo), Some(hi)] => {
                let (is_low, outer) = self.is_low(draw, tails, lo, hi);
                let inner = self.branch(is_low, |s, holds| match holds {
                    true => s.tail(draw, tails.below, lo),
                    false => s.tail(draw, tails.above, hi),
                });
                let both = [("inner", inner), ("outer", self.builder.prim(Prim::Min, &outer))];
                let difference = "if inner < outer: outer * complement(inner / outer) else: 0.0";
                if !draw.family.entry().outcome.is_continuous() {
                    return (self.formula(difference, &both, Type::Prob), Operand::FALSE);
                }
                let cancels = self.formula("0.99999 * outer < inner", &both, Type::Bool);
                let is_flat = self.branch(cancels, |s, cancels| {
                    if cancels { s.is_flat(draw, lo, hi) } else { Operand::FALSE }
                });
                let mass = self.branch(is_flat, |s, holds| match holds {
                    true => {
                        let named =
                            [("d", s.density_between(draw, [lo, hi], 0.5)), ("lo", lo), ("hi", hi)];
                        s.formula("d * abs(hi - lo)", &named, Type::Prob)
                    }
                    false => s.formula(difference, &both, Type::Prob),
                });
                return (mass, is_flat);
            }
        };
        (mass, Operand::FALSE)
    }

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
        let tails = family.tails().filter(|_| is_alone && is_bounded)?;
        let (scored, last) =
            (Draw { var: point, family, parameters: parameters.clone(), span }, last.position);
        self.validate(draw, Operands::StillUsed);
        self.advance(slice, rest, last, |_, position| position == last);
        self.builder.span = span;
        self.require(family, &scored.parameters, Operands::StillUsed);
        let (mass, _) = self.mass_between(&scored, &tails, [Some(lo), Some(hi)]);
        self.builder.emit(Op::Factor(mass), []);
        Some(Rewritten::Done)
    }

    /// The density a share of the way from one end to the other.
    fn density_between(&mut self, draw: &Draw, [lo, hi]: [Operand; 2], share: f64) -> Operand {
        let named = [("lo", lo), ("hi", hi), ("share", Literal::Real(share).into())];
        let mut x = self.formula("lo + share * (hi - lo)", &named, Type::Real);
        if draw.family.entry().outcome == Type::Prob {
            x = self.builder.prim(Prim::Abs, &[x]);
        }
        self.density(draw.family, &draw.parameters, x)
    }

    /// Whether the density hardly changes between two ends.
    fn is_flat(&mut self, draw: &Draw, lo: Operand, hi: Operand) -> Operand {
        let [a, b, c] = [0.0, 0.5, 1.0].map(|share| self.density_between(draw, [lo, hi], share));
        let text = "lo < hi && abs(log(a / b)) + abs(log(c / b)) < 1e-4";
        self.formula(text, &[("lo", lo), ("hi", hi), ("a", a), ("b", b), ("c", c)], Type::Bool)
    }

    /// A real from the part of a distribution between two ends, which has this mass.
    pub(super) fn invert(
        &mut self,
        draw: &Draw,
        tails: &Tails,
        quantiles: &Quantiles,
        ends: Ends,
        (mass, is_narrow): (Operand, Operand),
    ) -> Operand {
        let point = |s: &mut Self, formula, level| {
            s.formula(
                formula,
                &[draw.family.named(&draw.parameters), vec![("m", level)]].concat(),
                Type::Real,
            )
        };
        let [Some(lo), Some(hi)] = ends else {
            // The log of a uniform draw, with all its digits at both ends.
            let e = self.valid_draw(Family::Exponential, vec![Operand::ONE]);
            let level = self.formula("log(mass) - e", &[("mass", mass), ("e", e)], Type::Real);
            return point(
                self,
                if ends[0].is_some() { quantiles.above } else { quantiles.below },
                level,
            );
        };
        let u = self
            .valid_draw(Family::Uniform, [0.0, 1.0].map(|end| Literal::Real(end).into()).into());
        let (is_low, _) = self.is_low(draw, tails, lo, hi);
        // Both arms rise with `u`, so the value does not jump when the parameters change sides.
        let by_tails = |s: &mut Self, is_low| {
            let (inner, level, quantile) = match is_low {
                true => {
                    (s.tail(draw, tails.below, lo), "log(inner + abs(u) * mass)", quantiles.below)
                }
                false => (
                    s.tail(draw, tails.above, hi),
                    "log(inner + abs(1 - u) * mass)",
                    quantiles.above,
                ),
            };
            let level = s.formula(level, &[("inner", inner), ("u", u), ("mass", mass)], Type::Real);
            point(s, quantile, level)
        };
        self.branch(is_narrow, |s, holds| match holds {
            true => {
                s.formula("lo + u * (hi - lo)", &[("lo", lo), ("hi", hi), ("u", u)], Type::Real)
            }
            false => s.branch(is_low, by_tails),
        })
    }
}
