//! What the observed values of a program are computed from.

use cranelift_entity::EntitySet;

use super::Facts;
use crate::ir::{Block, Op, Operand, Program, Statement, Var, Vars};
use crate::tables::{Prim, Solutions};

#[derive(Default)]
pub struct Observed {
    sources: EntitySet<Var>,
    determined: EntitySet<Var>,
}

impl Observed {
    /// With facts that have recorded nothing, no value is [determined](Self::determines).
    pub fn of(program: &Program, facts: &Facts) -> Self {
        let mut found = Self::default();
        program.blocks().for_each(|block| found.block(block, facts, &program.vars));
        found
    }

    /// Whether an observed value is computed from this one, and not by way of a draw.
    pub fn reads(&self, var: Var) -> bool {
        self.sources.contains(var)
    }

    /// Whether an observed value is a one-to-one function of this one and of the data.
    pub fn determines(&self, var: Var) -> bool {
        self.determined.contains(var)
    }

    fn add(&mut self, value: Operand, is_determined: bool) {
        self.sources.extend(value.var());
        self.determined.extend(value.var().filter(|_| is_determined));
    }

    fn block(&mut self, block: &Block, facts: &Facts, vars: &Vars) {
        for statement in block.statements.iter().rev() {
            if let Op::Observe { target, body, .. } = &statement.op {
                body.results[..target.len()].iter().for_each(|&value| self.add(value, true));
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
        let (op, is_determined) = (&statement.op, self.determines(statement.outs[position]));
        if op.is_random() && !matches!(op, Op::Plus(_)) {
            return;
        }
        let operands = op.operands();
        let random = operands.iter().filter(|&&&it| facts.is_varying(it)).count();
        for (at, &&operand) in operands.iter().enumerate() {
            let is_one_to_one = match *op {
                // Few functions of a count are solved once it has become a real.
                Op::Prim(Prim::ToReal | Prim::ToProb, _) => operand.ty(vars).is_continuous(),
                Op::Prim(prim, _) => {
                    let solutions = prim.inverse(at).map(|inverse| inverse.solutions);
                    random == 1 && matches!(solutions, Some(Solutions::One(_)))
                }
                Op::Index(_, index) => at == 0 && facts.is_index(index),
                _ => matches!(op, Op::ArrayLiteral(_) | Op::Alias(..)),
            };
            self.add(operand, is_determined && is_one_to_one && facts.is_varying(operand));
        }
        let is_chosen = matches!(op, Op::If { .. } | Op::Plus(_) | Op::Plate { .. });
        op.results_for(position)
            .into_iter()
            .for_each(|it| self.add(it, is_determined && is_chosen));
    }
}
