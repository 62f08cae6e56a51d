//! How each value bends as a function of a count, by the rules of convex analysis.
//!
//! ```text
//! n * w + c  is a line        (y - n * w) ^ 2  is convex        1 - q ^ n  has a concave log
//! ```
//!
//! Only smooth functions are recognised, and they are zero at most at the ends of their domain.

use rustc_hash::FxHashMap;

use crate::analysis::Interval;
use crate::ir::{Block, Fold, Op, Operand, Statement, Var};
use crate::passes::simplify::Simplifier;
use crate::tables::{Prim, Trend};
use crate::types::Type;

/// Two opposite things that may be proved of a function, or both, or neither.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Ways {
    /// It is convex, or it never falls.
    pub up: bool,
    /// It is concave, or it never rises.
    pub down: bool,
}

impl Ways {
    const BOTH: Ways = Ways { up: true, down: true };

    fn and(self, other: Ways) -> Ways {
        Ways { up: self.up && other.up, down: self.down && other.down }
    }

    fn negated(self) -> Ways {
        Ways { up: self.down, down: self.up }
    }

    /// What is left after multiplying by a number in a range.
    fn times(self, range: Interval) -> Ways {
        match (range.lo.at >= 0.0, range.hi.at <= 0.0) {
            (true, _) => self,
            (_, true) => self.negated(),
            _ => self.and(self.negated()),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Curve {
    pub bend: Ways,
    pub log_bend: Ways,
    /// Whether the log of its complement is concave.
    pub has_concave_rest: bool,
    pub trend: Ways,
    /// Whether it is affine, and made only by arithmetic and by branches on other things.
    pub is_line: bool,
    /// What a line rises by at each step, if that is known.
    pub slope: Option<f64>,
}

impl Curve {
    const CONSTANT: Curve = Curve {
        bend: Ways::BOTH,
        log_bend: Ways::BOTH,
        has_concave_rest: true,
        trend: Ways::BOTH,
        is_line: true,
        slope: Some(0.0),
    };

    /// What holds of both.
    fn and(self, other: Curve) -> Curve {
        Curve {
            bend: self.bend.and(other.bend),
            log_bend: self.log_bend.and(other.log_bend),
            has_concave_rest: self.has_concave_rest && other.has_concave_rest,
            trend: self.trend.and(other.trend),
            is_line: self.is_line && other.is_line,
            slope: self.slope.filter(|_| self.slope == other.slope),
        }
    }

    fn plus(self, other: Curve) -> Curve {
        let slope = self.slope.zip(other.slope).map(|(a, b)| a + b);
        Curve { log_bend: Ways::default(), has_concave_rest: false, slope, ..self.and(other) }
    }

    fn times(self, range: Interval) -> Curve {
        Curve {
            bend: self.bend.times(range),
            trend: self.trend.times(range),
            is_line: self.is_line,
            slope: self.slope.zip(range.point()).map(|(a, b)| a * b),
            ..Curve::default()
        }
    }

    fn negated(self) -> Curve {
        self.times(Interval::closed(-1.0, -1.0))
    }

    fn complement(self) -> Curve {
        let log_bend = Ways { up: false, down: self.has_concave_rest };
        Curve { log_bend, has_concave_rest: self.log_bend.down, ..self.negated() }
    }

    fn log(self) -> Curve {
        Curve { bend: self.log_bend, trend: self.trend, ..Curve::default() }
    }

    fn exp(self) -> Curve {
        let (log_bend, trend) = (self.bend, self.trend);
        Curve { log_bend, has_concave_rest: log_bend == Ways::BOTH, trend, ..Curve::default() }
    }
}

/// The curves of the variables that depend on a count.
pub(super) struct Curves(FxHashMap<Var, Curve>);

impl Curves {
    pub fn of(s: &Simplifier, count: Var, statements: &[Statement]) -> Curves {
        let [up, down] = [true, false].map(|up| Ways { up, down: !up });
        let own = Curve {
            log_bend: down,
            has_concave_rest: false,
            trend: up,
            slope: Some(1.0),
            ..Curve::CONSTANT
        };
        let mut curves = Curves(FxHashMap::from_iter([(count, own)]));
        statements.iter().for_each(|statement| curves.record(s, statement));
        curves
    }

    pub fn get(&self, operand: Operand) -> Curve {
        operand.var().and_then(|var| self.0.get(&var).copied()).unwrap_or(Curve::CONSTANT)
    }

    pub fn depends(&self, operand: Operand) -> bool {
        operand.var().is_some_and(|var| self.0.contains_key(&var))
    }

    /// Whether the operation itself reads the count, apart from its blocks.
    pub fn steers(&self, op: &Op) -> bool {
        op.operands().into_iter().any(|&operand| self.depends(operand))
    }

    /// Whether anything in the operation does.
    pub fn reaches(&self, op: &Op) -> bool {
        let mut found = false;
        op.for_each_use(&mut |operand| found |= self.depends(operand));
        found
    }

    fn record(&mut self, s: &Simplifier, statement: &Statement) {
        let op = &statement.op;
        if !self.reaches(op) {
            return;
        }
        let is_steered = self.steers(op);
        if is_steered || matches!(op, Op::Chain { .. }) {
            self.0.extend(op.binders().into_iter().map(|&var| (var, Curve::default())));
        }
        op.inner().for_each(|inner| self.record(s, inner));
        for (position, &out) in statement.outs.iter().enumerate() {
            let result = |block: &Block| self.get(block.results[position]);
            let ty = &s.builder.vars[out].ty;
            let mut curve = match op {
                _ if !matches!(ty, Type::Nat | Type::Int | Type::Prob | Type::Real) => {
                    Curve::default()
                }
                Op::Prim(prim, operands) => self.of_prim(s, *prim, operands),
                Op::Alias(_, value) => self.get(*value),
                _ if is_steered => Curve::default(),
                Op::If { then, otherwise, .. } => result(then).and(result(otherwise)),
                Op::Fold { fold: Fold::Sum, body, .. } => {
                    Curve { bend: result(body).bend, trend: result(body).trend, ..Curve::default() }
                }
                Op::Fold { fold: Fold::Product, body, .. } if *ty == Type::Prob => {
                    result(body).log().exp()
                }
                _ => Curve::default(),
            };
            curve.log_bend.down |= curve.bend.down && matches!(ty, Type::Nat | Type::Prob);
            self.0.insert(out, curve);
        }
    }

    fn of_prim(&self, s: &Simplifier, prim: Prim, operands: &[Operand]) -> Curve {
        let (first, last) = (operands[0], operands[operands.len() - 1]);
        let ([x, y], ranges) =
            ([first, last].map(|x| self.get(x)), [first, last].map(|x| s.range(x)));
        let is_fixed = [first, last].map(|operand| !self.depends(operand));
        let has_logs = ranges[0].lo.at >= 0.0 && ranges[1].lo.at >= 0.0;
        let convex = Curve { bend: Ways { up: true, down: false }, ..Curve::default() };
        // A product or a ratio is read both as it stands and by its log.
        let with_log = |plain: Curve, log: Curve| match has_logs {
            true => {
                let trend = if is_fixed.contains(&true) { plain.trend } else { log.trend };
                let Curve { log_bend, has_concave_rest, .. } = log.exp();
                Curve { log_bend, has_concave_rest, trend, ..plain }
            }
            false => plain,
        };
        match prim {
            Prim::ToNat | Prim::ToInt | Prim::ToProb | Prim::ToReal => x,
            Prim::Abs if ranges[0].lo.at >= 0.0 => x,
            Prim::Neg => x.negated(),
            Prim::Add => x.plus(y),
            Prim::Sub if is_fixed[0] && ranges[0].point() == Some(1.0) => y.complement(),
            Prim::Complement if ranges[0].hi.at <= 1.0 => {
                Curve { is_line: false, ..x.complement() }
            }
            Prim::Sub => x.plus(y.negated()),
            Prim::Mul if first == last && x.bend == Ways::BOTH => convex,
            Prim::Mul => {
                let plain = match is_fixed {
                    [true, _] => y.times(ranges[0]),
                    [_, true] => x.times(ranges[1]),
                    _ => Curve::default(),
                };
                with_log(plain, x.log().plus(y.log()))
            }
            Prim::Div => {
                let plain = Curve { slope: None, ..x.times(ranges[1]) };
                let plain = if is_fixed[1] { plain } else { Curve::default() };
                with_log(plain, x.log().plus(y.log().negated()))
            }
            Prim::NatPow if last.nat() == Some(2) && x.bend == Ways::BOTH => convex,
            Prim::NatPow | Prim::Pow if ranges[0].lo.at >= 0.0 => match is_fixed {
                [true, _] => y.times(Interval::of_prim(Prim::Log, &ranges[..1])).exp(),
                [_, true] => x.log().times(ranges[1]).exp(),
                _ => Curve::default(),
            },
            Prim::Sqrt => x.log().exp(),
            Prim::Exp => x.exp(),
            Prim::Log => x.log(),
            Prim::Deviance if x.and(y).bend == Ways::BOTH => convex,
            Prim::Max | Prim::Min => Curve { trend: x.trend.and(y.trend), ..Curve::default() },
            _ => match prim.trend() {
                Trend::Monotone(function, lo, hi) => {
                    let [a, b] = [0.25, 0.75].map(|at| function((lo.max(0.0) + at).min(hi)));
                    let trend = if a < b { x.trend } else { x.trend.negated() };
                    Curve { trend, ..Curve::default() }
                }
                _ => Curve::default(),
            },
        }
    }
}
