//! The statement that binds each variable.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{Op, Operand, Statement, Var};
use crate::tables::Prim;

/// What some statements bind and test, at any depth. Those variables are called *local*.
#[derive(Default)]
pub struct Definitions<'a> {
    bindings: FxHashMap<Var, &'a Statement>,
    /// The condition of each guard.
    pub guards: Vec<Operand>,
}

impl<'a> Definitions<'a> {
    pub fn of(statements: impl IntoIterator<Item = &'a Statement>) -> Self {
        let mut all = Self::default();
        for statement in statements {
            all.add(statement);
            for block in statement.op.blocks() {
                block.for_each_statement(&mut |inner| all.add(inner));
            }
        }
        all
    }

    /// Adds one statement, without those inside it.
    pub fn add(&mut self, statement: &'a Statement) {
        self.bindings.extend(statement.outs.iter().map(|&out| (out, statement)));
        if let Op::Guard(holds) = statement.op {
            self.guards.push(holds);
        }
    }

    pub fn get(&self, operand: Operand) -> Option<&'a Statement> {
        self.bindings.get(&operand.var()?).copied()
    }

    /// The primitive and the operands that define a local variable.
    pub fn applied(&self, operand: Operand) -> Option<(Prim, &'a [Operand])> {
        match &self.get(operand)?.op {
            Op::Prim(prim, operands) => Some((*prim, operands)),
            _ => None,
        }
    }

    /// Whether `found` holds of a variable or of any from which it is computed here.
    pub fn any_source(&self, var: Var, found: &dyn Fn(Var) -> bool) -> bool {
        let (mut pending, mut seen) = (vec![var], FxHashSet::default());
        while let Some(var) = pending.pop() {
            if found(var) {
                return true;
            }
            if let Some(statement) = self.bindings.get(&var) {
                let mut add = |operand: Operand| {
                    pending.extend(operand.var().filter(|&var| seen.insert(var)))
                };
                statement.op.for_each_use(&mut add);
            }
        }
        false
    }
}
