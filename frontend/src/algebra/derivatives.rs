//! The derivative of some statements in one variable, written beside them in forward mode.
//!
//! ```text
//! u = exp(x); v = x * u    ⇒    u = exp(x); v = x * u; du = u; dv = u + x * du
//! ```

use rustc_hash::FxHashMap;

use crate::analysis::{Definitions, Dependence};
use crate::ir::builder::Builder;
use crate::ir::{Block, Emit, Fold, Op, Operand, Rewrite, Statement, Substitution, Var, real};
use crate::tables::{Continuity, Prim};
use crate::types::Type;

/// An operand that must stay in some set for the function to be continuous, with its derivative.
pub struct Proviso {
    pub continuity: Continuity,
    pub operand: Operand,
    pub slope: Operand,
}

pub struct Differentiator<'a> {
    statements: &'a [Statement],
    unknown: Var,
    definitions: Definitions<'a>,
    moves: Dependence<bool>,
    /// The copy of each variable, and the derivative of each that moves with the unknown.
    values: Substitution,
    slopes: FxHashMap<Var, Operand>,
    provisos: Vec<Proviso>,
    is_smooth: bool,
}

/// `slope * base + offset`, where a term that is absent is zero.
struct Line {
    base: Operand,
    slope: Operand,
    offset: Option<Operand>,
}

impl<'a> Differentiator<'a> {
    pub fn new(statements: &'a [Statement], unknown: Var) -> Self {
        Self {
            statements,
            unknown,
            definitions: Definitions::of(statements),
            moves: Dependence::within(statements, &[unknown], &|_| false),
            values: Substitution::default(),
            slopes: FxHashMap::default(),
            provisos: Vec::new(),
            is_smooth: true,
        }
    }

    /// Writes a result and its derivative at a point, as reals, unless some step has no derivative.
    pub fn write(
        mut self,
        b: &mut Builder,
        point: Operand,
        result: Operand,
    ) -> Option<([Operand; 2], Vec<Proviso>)> {
        self.values.bind(self.unknown, point);
        self.slopes.insert(self.unknown, real(1.0));
        self.statements.iter().for_each(|statement| self.statement(b, statement));
        let value = b.convert(self.values.operand(result), &Type::Real);
        self.is_smooth.then_some(([value, self.slope(result)], self.provisos))
    }

    fn slope(&self, operand: Operand) -> Operand {
        operand.var().and_then(|var| self.slopes.get(&var).copied()).unwrap_or(real(0.0))
    }

    fn statement(&mut self, b: &mut Builder, statement: &Statement) {
        if let Op::Alias(_, value) = statement.op {
            self.values.bind(statement.outs[0], self.values.operand(value));
        } else {
            b.copy(&mut self.values, statement);
        }
        for (position, &out) in statement.outs.iter().enumerate() {
            if self.moves.of(out.into()) {
                let slope = self.derivative(b, statement, position);
                self.is_smooth &= slope.is_some();
                self.slopes.extend(slope.filter(|_| self.is_smooth).map(|slope| (out, slope)));
            }
        }
    }

    /// Writes the derivative of a result of a block.
    fn inside(&mut self, b: &mut Builder, block: &Block, position: usize) -> Operand {
        block.statements.iter().for_each(|statement| self.statement(b, statement));
        self.slope(block.results[position])
    }

    fn derivative(&mut self, b: &mut Builder, of: &Statement, position: usize) -> Option<Operand> {
        let is_number = |operand: Operand| b.ty(operand).element().is_none();
        let is_fixed = !self.moves.of_operands(&of.op);
        Some(match of.op {
            _ if !self.is_smooth => return None,
            Op::Alias(_, value) => self.slope(value),
            Op::Prim(prim, ref operands) => self.of_prim(b, prim, operands, of.outs[0])?,
            Op::Index(array, at) if !self.moves.of(at) => {
                b.index(self.slope(array), self.values.operand(at))
            }
            Op::ArrayLiteral(ref all) if all.iter().all(|&it| is_number(it)) => {
                b.array(all.iter().map(|&it| self.slope(it)).collect(), Type::Real)
            }
            Op::If { condition, ref then, ref otherwise }
                if is_fixed && is_number(of.outs[position].into()) =>
            {
                b.branch(self.values.operand(condition), |b, holds| {
                    self.inside(b, if holds { then } else { otherwise }, position)
                })
            }
            Op::Fold { fold: Fold::Sum, lo, hi, index, ref body } if is_fixed => {
                b.fold(Fold::Sum, self.values.operand(lo), self.values.operand(hi), |b, at| {
                    self.values.bind(index, at);
                    self.inside(b, body, 0)
                })
            }
            Op::Plate { size, index, ref body }
                if is_fixed && is_number(body.results[position]) =>
            {
                b.plate(self.values.operand(size), |b, at| {
                    self.values.bind(index, at);
                    vec![self.inside(b, body, position)]
                })[0]
            }
            _ => return None,
        })
    }

    fn of_prim(
        &mut self,
        b: &mut Builder,
        prim: Prim,
        operands: &[Operand],
        out: Var,
    ) -> Option<Operand> {
        let copies = ["x", "y", "z"].into_iter().zip(self.values.operands(operands));
        let named: Vec<_> = copies.chain([("t", self.values.operand(out.into()))]).collect();
        let mut total = real(0.0);
        for position in (0..operands.len()).filter(|&at| self.moves.of(operands[at])) {
            let (continuity, slope) = (prim.continuity(position), self.slope(operands[position]));
            self.provisos.push(Proviso { continuity, operand: named[position].1, slope });
            let outer = b.formula(prim.slope(position)?, &named, Some(&Type::Real))[0];
            let term = b.prim(Prim::Mul, &[outer, slope]);
            total = b.prim(Prim::Add, &[total, term]);
        }
        let ratio = (prim == Prim::Div).then(|| self.of_ratio(b, operands[0], operands[1]));
        Some(ratio.flatten().unwrap_or(total))
    }

    /// The derivative of a ratio of two lines in one value, such as `x / (k + x)`. The two terms of
    /// the quotient rule would cancel, and hide its sign.
    fn of_ratio(&self, b: &mut Builder, above: Operand, below: Operand) -> Option<Operand> {
        (self.moves.of(above) && self.moves.of(below)).then_some(())?;
        let (p, q) = (self.line(b, above), self.line(b, below));
        (p.base == q.base).then_some(())?;
        let cross = [(p.slope, q.offset), (q.slope, p.offset)].map(|(slope, offset)| {
            offset.map_or(real(0.0), |offset| b.prim(Prim::Mul, &[slope, offset]))
        });
        let minor = b.prim(Prim::Sub, &cross);
        let named =
            [("minor", minor), ("y", self.values.operand(below)), ("d", self.slope(p.base))];
        Some(b.formula("minor / y / y * d", &named, Some(&Type::Real))[0])
    }

    /// Writes a value that moves as a line in the earliest value of which it is one.
    fn line(&self, b: &mut Builder, value: Operand) -> Line {
        use Prim::{Add, Div, Mul, Neg, Sub, ToProb, ToReal};
        let itself = Line { base: value, slope: real(1.0), offset: None };
        let Some((prim, operands)) = self.definitions.applied(value) else { return itself };
        let moving: Vec<_> =
            (0..operands.len()).filter(|&at| self.moves.of(operands[at])).collect();
        let (&[position], Add | Sub | Mul | Neg | ToProb | ToReal | Div) = (&moving[..], prim)
        else {
            return itself;
        };
        if (prim, position) == (Div, 1) {
            return itself;
        }
        let Line { base, slope, offset } = self.line(b, operands[position]);
        let other = self.values.operand(operands[operands.len() - 1 - position]);
        let other = b.convert(other, &Type::Real);
        let mut apply = |prim, x, y| b.prim(prim, &[x, y]);
        let start = offset.unwrap_or(real(0.0));
        let (slope, offset) = match prim {
            Sub if position == 1 => (apply(Mul, slope, real(-1.0)), Some(apply(Sub, other, start))),
            Add | Sub => (slope, Some(apply(prim, start, other))),
            Mul | Div => (apply(prim, slope, other), offset.map(|it| apply(prim, it, other))),
            Neg => (apply(Mul, slope, real(-1.0)), offset.map(|it| apply(Mul, it, real(-1.0)))),
            _ => (slope, offset),
        };
        Line { base, slope, offset }
    }
}
