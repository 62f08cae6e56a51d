//! What the observed values of a program are computed from.

use cranelift_entity::SecondaryMap;

use super::Facts;
use crate::ir::{Block, Op, Operand, Program, Statement, Var, Vars};
use crate::tables::{Prim, Solutions};

/// How closely an observed value is tied to a variable.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Tie {
    #[default]
    None,
    /// It is computed from the variable, and not by way of a draw.
    Computed,
    /// It is a one-to-one function of the variable and of the data.
    OneToOne,
    /// That function is plain arithmetic, which is solved for whole numbers too.
    Affine,
}

#[derive(Default)]
pub struct Observed(SecondaryMap<Var, Tie>);

impl Observed {
    /// With facts that have recorded nothing, only [`reads`](Self::reads) is reliable.
    pub fn of(program: &Program, facts: &Facts) -> Self {
        let mut found = Self::default();
        program.blocks().for_each(|block| found.block(block, facts, &program.vars));
        found
    }

    /// Whether an observed value is computed from this one, and not by way of a draw.
    pub fn reads(&self, var: Var) -> bool {
        self.0[var] >= Tie::Computed
    }

    /// Whether this one can be solved for from an observed value and the data.
    pub fn determines(&self, var: Var) -> bool {
        self.0[var] >= Tie::OneToOne
    }

    fn add(&mut self, value: Operand, tie: Tie) {
        value.var().into_iter().for_each(|var| self.0[var] = self.0[var].max(tie));
    }

    fn block(&mut self, block: &Block, facts: &Facts, vars: &Vars) {
        for statement in block.statements.iter().rev() {
            if let Op::Observe { target, body, .. } = &statement.op {
                body.results[..target.len()].iter().for_each(|&value| self.add(value, Tie::Affine));
            }
            for (position, &out) in statement.outs.iter().enumerate() {
                if self.reads(out) {
                    self.follow(statement, position, facts, vars);
                }
            }
            statement.op.blocks().into_iter().for_each(|inner| self.block(inner, facts, vars));
        }
    }

    fn follow(&mut self, statement: &Statement, position: usize, facts: &Facts, vars: &Vars) {
        use Prim::{Add, Div, Mul, Neg, Sub, ToInt, ToNat, ToProb, ToReal};
        let (op, tie) = (&statement.op, self.0[statement.outs[position]]);
        if op.is_random() && !matches!(op, Op::Plus(_)) {
            return;
        }
        let operands = op.operands();
        let random = operands.iter().filter(|&&&it| facts.is_varying(it)).count();
        for (at, &&operand) in operands.iter().enumerate() {
            let own = match *op {
                _ if !facts.is_varying(operand) => Tie::Computed,
                Op::Prim(..)
                    if random > 1 || tie < Tie::Affine && !operand.ty(vars).is_continuous() =>
                {
                    Tie::Computed
                }
                Op::Prim(Add | Sub | Mul | Neg | ToInt | ToNat | ToProb | ToReal, _) => Tie::Affine,
                Op::Prim(Div, _) if at == 0 => Tie::Affine,
                Op::Prim(prim, _) => match prim.inverse(at).map(|inverse| inverse.solutions) {
                    Some(Solutions::One(_)) => Tie::OneToOne,
                    _ => Tie::Computed,
                },
                Op::Index(_, index) if at == 0 && facts.is_index(index) => Tie::Affine,
                Op::ArrayLiteral(_) | Op::Alias(..) => Tie::Affine,
                _ => Tie::Computed,
            };
            self.add(operand, tie.min(own));
        }
        let is_chosen = matches!(op, Op::If { .. } | Op::Plus(_) | Op::Plate { .. });
        let tie = if is_chosen { tie } else { Tie::Computed };
        op.results_for(position).into_iter().for_each(|result| self.add(result, tie));
    }
}
