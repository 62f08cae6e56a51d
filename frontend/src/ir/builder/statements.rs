//! Short ways to write the statements that every pass needs.

use super::Builder;
use crate::ir::{Block, Literal, Note, Op, Operand, Statement, Var};
use crate::tables::Prim;
use crate::types::Type;

pub const OUT_OF_RANGE: &str = "the index {0} is out of range for an array of size {1}";

impl Builder {
    /// Gives zero weight unless a boolean holds, with one guard for each part of a conjunction.
    pub fn guard(&mut self, holds: Operand) {
        let mut pending = vec![holds];
        while let Some(holds) = pending.pop() {
            match self.applied(holds) {
                _ if self.truth(holds) == Some(true) => {}
                Some((Prim::And, &[first, second])) => pending.extend([second, first]),
                _ => {
                    self.emit(Op::Guard(holds), []);
                    self.assume(holds, true);
                }
            }
        }
    }

    /// Gives zero weight unless a boolean has this value.
    pub fn guard_on(&mut self, condition: Operand, truth: bool) {
        let holds = match self.truth(condition) {
            Some(known) => Literal::Bool(known == truth).into(),
            None if truth => condition,
            None => self.prim(Prim::Not, &[condition]),
        };
        self.guard(holds);
        self.assume(condition, truth);
    }

    /// Raises an error unless a boolean holds.
    pub fn check(&mut self, holds: Operand, message: &str, shown: &[Operand]) {
        if self.truth(holds) != Some(true) {
            self.emit(Op::Check { holds, message: message.into(), shown: shown.to_vec() }, []);
        }
    }

    pub fn check_index(&mut self, position: Operand, size: Operand) {
        let is_inside = self.prim(Prim::Less, &[position, size]);
        self.check(is_inside, OUT_OF_RANGE, &[position, size]);
    }

    /// Binds a variable that exists already to a value.
    pub fn define(&mut self, var: Var, value: Operand) {
        self.push(Statement { outs: vec![var], op: Note::Same.on(value), span: self.span });
    }

    pub fn define_all(&mut self, vars: &[Var], values: &[Operand]) {
        vars.iter().zip(values).for_each(|(&var, &value)| self.define(var, value));
    }

    /// Moves a block's statements into the open block, and gives its results.
    pub fn splice(&mut self, block: Block) -> Vec<Operand> {
        block.statements.into_iter().for_each(|statement| self.push(statement));
        block.results
    }

    /// Appends a branch, a loop or an integral, whose types follow from its first block's results.
    pub fn emit_compound(&mut self, op: Op) -> Vec<Operand> {
        let scalars = match &op {
            Op::Plate { .. } => 0,
            Op::Chain { state, .. } => state.len(),
            _ => usize::MAX,
        };
        let results = op.blocks()[0].results.iter().enumerate();
        let types: Vec<Type> = results
            .map(|(at, &x)| if at < scalars { self.ty(x) } else { Type::array(self.ty(x)) })
            .collect();
        self.emit(op, types)
    }

    /// How many whole numbers there are from `lo` up to `hi`, as a nat.
    pub fn count_between(&mut self, lo: Operand, hi: Operand) -> Operand {
        if lo.nat() == Some(0) {
            return hi;
        }
        let ends = [hi, lo].map(|end| self.convert(end, &Type::Int));
        let gap = self.prim(Prim::Sub, &ends);
        let count = self.prim(Prim::Max, &[gap, Literal::Int(0).into()]);
        self.prim(Prim::ToNat, &[count])
    }

    /// A whole number plus a nat.
    pub fn offset(&mut self, start: Operand, count: Operand) -> Operand {
        let count = self.convert(count, &self.ty(start));
        self.prim(Prim::Add, &[start, count])
    }

    /// A number as one of another type. Narrowing it to a nat or a prob fails if it is negative.
    pub fn convert(&mut self, number: Operand, ty: &Type) -> Operand {
        match (self.ty(number), ty) {
            (from, _) if from == *ty => number,
            (_, Type::Nat) => self.prim(Prim::ToNat, &[number]),
            (_, Type::Int) => self.prim(Prim::ToInt, &[number]),
            (Type::Int, Type::Prob) => {
                let real = self.prim(Prim::ToReal, &[number]);
                self.prim(Prim::ToProb, &[real])
            }
            (_, Type::Prob) => self.prim(Prim::ToProb, &[number]),
            _ => self.prim(Prim::ToReal, &[number]),
        }
    }
}
