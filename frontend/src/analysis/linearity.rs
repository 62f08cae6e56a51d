//! Which values, scalars and arrays alike, are affine functions of one variable.
//!
//! ```text
//! n = size(x)                              constant
//! y = array i of n: 1 + w[i] * x[i]        affine
//! z = y[0] * y[1]                          neither
//! ```

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{Fold, Op, Operand, Statement, Var};
use crate::tables::Prim;

/// How a value depends on the source's elements. The source's size counts as a constant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Degree {
    #[default]
    Constant,
    Affine,
    /// In some other way, or the value is drawn.
    Other,
}

pub struct Linearity {
    degrees: FxHashMap<Var, Degree>,
    /// The draws that count as their location plus their scale times a part of the source.
    noise: FxHashSet<Var>,
}

impl Linearity {
    /// What the statements do not bind is constant.
    pub fn of<'a>(source: Var, statements: impl IntoIterator<Item = &'a Statement>) -> Self {
        let degrees = FxHashMap::from_iter([(source, Degree::Affine)]);
        let mut found = Self { degrees, noise: FxHashSet::default() };
        statements.into_iter().for_each(|statement| found.record(statement));
        found
    }

    /// Takes for the source the standard noise in some draws, whose first parameters are their locations.
    pub fn in_noise(noise: FxHashSet<Var>, statements: &[Statement]) -> Self {
        let mut found = Self { degrees: FxHashMap::default(), noise };
        statements.iter().for_each(|statement| found.record(statement));
        found
    }

    /// Whether a statement is one of those draws.
    pub fn is_noise(&self, statement: &Statement) -> bool {
        statement.op.is_draw() && self.noise.contains(&statement.outs[0])
    }

    pub fn degree(&self, operand: Operand) -> Degree {
        operand.var().and_then(|var| self.degrees.get(&var).copied()).unwrap_or_default()
    }

    /// Says whether the degree rose.
    fn raise(&mut self, var: Var, degree: Degree) -> bool {
        let known = self.degrees.entry(var).or_default();
        std::mem::replace(known, degree.max(*known)) < degree
    }

    fn greatest<'a>(&self, operands: impl IntoIterator<Item = &'a Operand>) -> Degree {
        operands.into_iter().map(|&operand| self.degree(operand)).max().unwrap_or_default()
    }

    /// The degree of a function of some operands that is not affine in any.
    fn opaque<'a>(&self, operands: impl IntoIterator<Item = &'a Operand>) -> Degree {
        if self.greatest(operands) == Degree::Constant { Degree::Constant } else { Degree::Other }
    }

    /// The degree of a function that is linear in some of its operands, but in only one at a time.
    fn one_at_a_time(&self, operands: &[Operand], is_linear_in: impl Fn(usize) -> bool) -> Degree {
        let mut moving =
            (0..operands.len()).filter(|&at| self.degree(operands[at]) > Degree::Constant);
        match (moving.next(), moving.next()) {
            (Some(at), None) if is_linear_in(at) => self.degree(operands[at]),
            _ => self.opaque(operands),
        }
    }

    pub fn record(&mut self, statement: &Statement) {
        let op = &statement.op;
        if let Op::Chain { state, body, .. } = op {
            state.iter().for_each(|&(var, start)| _ = self.raise(var, self.degree(start)));
            let mut has_risen = true;
            while std::mem::take(&mut has_risen) {
                op.inner().for_each(|inner| self.record(inner));
                for (&(var, _), &next) in state.iter().zip(&body.results) {
                    has_risen |= self.raise(var, self.degree(next));
                }
            }
        } else {
            op.inner().for_each(|inner| self.record(inner));
        }
        for (position, &out) in statement.outs.iter().enumerate() {
            let degree = match op {
                Op::Draw(_, parameters) if self.is_noise(statement) => self
                    .degree(parameters[0])
                    .max(self.opaque(&parameters[1..]))
                    .max(Degree::Affine),
                _ => self.of_result(op, position),
            };
            self.raise(out, degree);
        }
    }

    fn of_result(&self, op: &Op, position: usize) -> Degree {
        match op {
            Op::Prim(Prim::Add | Prim::Sub | Prim::Neg | Prim::ToReal, all)
            | Op::ArrayLiteral(all) => self.greatest(all),
            Op::Prim(Prim::Mul, both) => self.one_at_a_time(both, |_| true),
            Op::Prim(Prim::Div, both) => self.one_at_a_time(both, |at| at == 0),
            Op::Matrix(op, operands) => self.one_at_a_time(operands, |at| op.is_linear_in(at)),
            Op::Index(array, at) => self.one_at_a_time(&[*array, *at], |at| at == 0),
            Op::Alias(_, value) => self.degree(*value),
            Op::Size(array) if self.degree(*array) == Degree::Affine => Degree::Constant,
            Op::Chain { steps, state, body, .. } => {
                let own =
                    state.get(position).map_or(body.results[position], |&(var, _)| var.into());
                self.opaque([steps]).max(self.degree(own))
            }
            Op::Tally { body, .. } => self
                .opaque(op.operands().into_iter().chain(&body.results[..1]))
                .max(self.degree(body.results[1])),
            Op::If { .. } | Op::Plate { .. } | Op::Fold { fold: Fold::Sum, .. } => {
                self.opaque(op.operands()).max(self.greatest(&op.results_for(position)))
            }
            _ if op.is_random() => Degree::Other,
            _ => {
                let mut reads = Vec::new();
                op.for_each_use(&mut |operand| reads.push(operand));
                self.opaque(&reads)
            }
        }
    }
}
