//! Interval analysis: where each variable's value may lie.
//!
//! Ranges come from definitions alone, not from guards or conditions, so they hold wherever a
//! statement is moved. They hold almost surely: a continuous draw never equals its bounds.

use cranelift_entity::SecondaryMap;

use super::Interval;
use crate::ir::{Block, Fold, Op, Operand, Program, Statement, Var, Vars};
use crate::tables::Prim;
use crate::types::Type;

const INF: f64 = f64::INFINITY;

/// The intervals of the variables recorded so far.
#[derive(Clone, Default)]
pub struct Ranges(SecondaryMap<Var, Option<Interval>>);

impl Ranges {
    pub fn of(program: &Program) -> Self {
        let mut ranges = Self::default();
        program.functions.values().for_each(|function| ranges.block(&function.body, &program.vars));
        ranges.block(&program.body, &program.vars);
        ranges
    }

    /// The interval of an operand. A variable that was not recorded gets that of its type.
    pub fn get(&self, operand: Operand, vars: &Vars) -> Interval {
        match operand {
            Operand::Var(var) => self.0[var].unwrap_or_else(|| Interval::of_type(&vars[var].ty)),
            Operand::Literal(literal) => {
                // A double does not tell large integers apart.
                let at = literal.as_f64();
                let is_exact = literal.ty().is_continuous() || at.abs() < 9e15;
                if is_exact {
                    Interval::closed(at, at)
                } else {
                    Interval::closed(at, at).rounded_out()
                }
            }
        }
    }

    pub fn set(&mut self, var: Var, range: Interval, vars: &Vars) {
        let ty = &vars[var].ty;
        let is_whole = matches!(ty, Type::Nat | Type::Int);
        let is_large = range.lo.at.abs().max(range.hi.at.abs()) >= 9e15;
        let is_inexact = is_whole && is_large && range.lo.at.is_finite() && range.hi.at.is_finite();
        let range = if is_inexact { range.rounded_out() } else { range };
        // What has underflowed or overflowed as a double may be any prob out there.
        let range = match *ty {
            Type::Prob if range.hi.at < 1e-300 => Interval::closed(0.0, 1e-300),
            Type::Prob if range.lo.at > 1e300 => Interval::closed(1e300, INF),
            _ => range,
        };
        self.0[var] = Some(range.meet(Interval::of_type(ty)));
    }

    /// Records every statement of a block, at any depth.
    pub fn block(&mut self, block: &Block, vars: &Vars) {
        for statement in &block.statements {
            self.enter(&statement.op, vars);
            statement.op.blocks().into_iter().for_each(|inner| self.block(inner, vars));
            self.record(statement, vars);
        }
    }

    /// Records the index of a loop.
    pub fn enter(&mut self, head: &Op, vars: &Vars) {
        if let Some((index, end)) = head.index_and_end() {
            let last = (self.get(end, vars).hi.at - 1.0).max(0.0);
            self.set(index, Interval::closed(-INF, last), vars);
        }
    }

    /// Records what one statement binds, given what is known of its operands and its blocks' results.
    pub fn record(&mut self, statement: &Statement, vars: &Vars) {
        if let (Op::Prim(prim, operands), &[out]) = (&statement.op, &statement.outs[..]) {
            let [x, y] = [0, operands.len() - 1].map(|at| self.get(operands[at], vars));
            let range = match prim {
                Prim::Mul if operands[0] == operands[1] => x.magnitude().times(x.magnitude()),
                _ => Interval::of_prim(*prim, &[x, y]),
            };
            return self.set(out, range, vars);
        }
        let all = |operands: &[Operand]| {
            operands.iter().map(|&operand| self.get(operand, vars)).collect::<Vec<_>>()
        };
        let joined = |ranges: Vec<Interval>| ranges.into_iter().reduce(Interval::join);
        let of_out = |position: usize| match &statement.op {
            Op::Draw(family, parameters) => Some(Interval::of_draw(*family, &all(parameters))),
            Op::ArrayLiteral(elements) => joined(all(elements)),
            Op::Index(source, _) | Op::Alias(_, source) | Op::Sort(source) => {
                Some(self.get(*source, vars))
            }
            op @ (Op::If { .. } | Op::Plus(_) | Op::Plate { .. }) => {
                let results = op.blocks().into_iter().map(|block| block.results[position]);
                joined(all(&results.collect::<Vec<_>>()))
            }
            Op::Chain { state, body, .. } => {
                let start = state.get(position).map(|&(_, start)| start);
                joined(all(&[body.results[position]].into_iter().chain(start).collect::<Vec<_>>()))
            }
            Op::Fold { fold: Fold::Sum, body, .. } | Op::Tally { body, .. } => {
                let count = Interval::of_type(&Type::Nat);
                Some(self.get(*body.results.last()?, vars).times(count))
            }
            _ => None,
        };
        let ranges: Vec<_> = (0..statement.outs.len()).map(of_out).collect();
        for (&out, range) in statement.outs.iter().zip(ranges) {
            self.set(out, range.unwrap_or(Interval::ANY), vars);
        }
    }
}
