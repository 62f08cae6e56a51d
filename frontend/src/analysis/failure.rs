//! Whether a statement can fail.
//!
//! Each pass that drops, moves or speculates a statement asks here, and picks the risks that matter
//! to it. With facts that have recorded nothing, the answer rests on types and constants alone.

use super::{Facts, Interval};
use crate::ir::{Op, Operand, Vars};
use crate::tables::{Domain, Prim};
use crate::types::Type;

/// What may go wrong when an operation runs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Risks {
    /// It raises an error for some ordinary operands.
    pub error: bool,
    /// It gives NaN for some ordinary operands, or raises an error for a NaN or an infinity.
    pub nan: bool,
    /// It raises an error when a whole number leaves 64 bits.
    pub overflow: bool,
}

impl Facts {
    /// The risks of the operation itself, without its blocks.
    pub fn risks(&self, op: &Op, vars: &Vars) -> Risks {
        let range = |operand: Operand| self.ranges.get(operand, vars);
        let error = |error| Risks { error, ..Risks::default() };
        match op {
            Op::Prim(prim, operands) => {
                of_prim(*prim, &operands[0].ty(vars), &|at| range(operands[at]))
            }
            &Op::Index(array, position) => error(!self.is_inside(position, array, vars)),
            Op::Draw(family, parameters) | Op::Score { family, parameters, .. } => {
                let is_regular = |&parameter: &Operand| {
                    parameter.ty(vars) != Type::Prob || range(parameter).is_positive()
                };
                let is_valid =
                    family.admits_regular_parameters() && parameters.iter().all(is_regular);
                let nan = op.operands().iter().any(|operand| operand.var().is_some());
                Risks { nan, ..error(!is_valid) }
            }
            Op::Factor(weight) => Risks { nan: weight.var().is_some(), ..Risks::default() },
            Op::Fail(..) | Op::Check { .. } | Op::Tally { .. } | Op::Integral { .. } => error(true),
            Op::Call(..) | Op::Apply(..) | Op::Run(_) => error(true),
            Op::Observe { .. } | Op::Expect(_) | Op::Matrix(..) => error(true),
            _ => Risks::default(),
        }
    }

    /// Whether the operation itself may raise an error for ordinary operands.
    pub fn may_fail(&self, op: &Op, vars: &Vars) -> bool {
        self.risks(op, vars).error
    }

    /// Whether anything in a statement may.
    pub fn may_fail_inside(&self, op: &Op, vars: &Vars) -> bool {
        self.may_fail(op, vars) || op.inner().any(|inner| self.may_fail_inside(&inner.op, vars))
    }

    /// Whether an operation is a plain computation that can be made early, or where the program did
    /// not make it, and gives a number. Only a whole number near 2⁶³ could then raise an error.
    pub fn is_speculable(&self, op: &Op, vars: &Vars) -> bool {
        let Risks { error, nan, .. } = self.risks(op, vars);
        matches!(op, Op::Prim(..) | Op::Size(_)) && !error && !nan
    }
}

fn of_prim(prim: Prim, first: &Type, range: &dyn Fn(usize) -> Interval) -> Risks {
    let leaves = |lo: f64, hi: f64| range(0).lo.at < lo || range(0).hi.at > hi;
    let none = Risks::default();
    match prim.domain() {
        Domain::Total => none,
        Domain::Arithmetic => Risks { overflow: !first.is_continuous(), ..none },
        Domain::NonzeroDivisor => {
            Risks { nan: range(0).contains(0.0) && range(1).contains(0.0), ..none }
        }
        Domain::CheckedDivisor => {
            // A quotient of reals fails as `floor` does, and one of ints only for the least over -1.
            let is_floor = prim == Prim::Quotient && first.is_continuous();
            let overflow = prim == Prim::Quotient && *first == Type::Int;
            let nan = first.is_continuous() && !range(0).is_finite();
            Risks { error: is_floor || range(1).contains(0.0), nan, overflow }
        }
        Domain::Partial(lo, hi) => Risks { nan: leaves(lo, hi), ..none },
        Domain::Checked(lo, hi) => Risks { error: leaves(lo, hi), ..none },
        Domain::Irregular => Risks { error: true, ..none },
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::evaluate::{Value, apply};
    use crate::ir::{Literal, VarInfo};
    use crate::tables::Typing;

    /// The reference evaluator shares nothing with the table of domains.
    #[test]
    fn a_function_without_risks_gives_a_number() {
        let mut safe = 0;
        for &prim in Prim::ALL {
            let Typing::Fixed([ty @ (Type::Real | Type::Prob)], _) = prim.entry().typing else {
                continue;
            };
            let mut vars = Vars::new();
            let x = vars.push(VarInfo { name: None, ty: ty.clone() });
            let risks = Facts::default().risks(&Op::Prim(prim, vec![x.into()]), &vars);
            let points = [-2.5, -1.5, -0.5, 0.0, 0.5, 1.5, 30.0].into_iter();
            let fails = points.filter(|&at| Interval::of_type(ty).contains(at)).any(|at| {
                let at = if *ty == Type::Real { Literal::Real(at) } else { Literal::Prob(at) };
                apply(prim, &[Value::from(at)]).is_none_or(|value| value.as_f64().is_nan())
            });
            assert!(risks.error || risks.nan || !fails, "{prim:?}");
            safe += usize::from(risks == Risks::default());
        }
        assert!(safe > 10, "only {safe} functions were tried");
    }
}
