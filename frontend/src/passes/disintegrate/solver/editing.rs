//! Changing the innermost heap. Each change is paid for, and keeps the facts up to date.

use super::Solver;
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Emit, Op, Operand, Rewrite, Statement, Substitution, Var, count_statements,
};
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::source::Span;

impl Solver {
    /// Adds what `code` writes with the builder, just before a node. A variable that it defines
    /// loses its old definition.
    pub fn write<T>(&mut self, before: NodeId, span: Span, code: impl FnOnce(&mut Self) -> T) -> T {
        let (value, written) = self.record(span, code);
        self.add(before, written, false);
        value
    }

    /// As [`write`](Self::write), for code that backward evaluation makes. The guards of the model
    /// were not written to protect it.
    pub fn write_solution<T>(
        &mut self,
        before: NodeId,
        span: Span,
        code: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let (value, written) = self.record(span, code);
        self.add_solution(before, written);
        value
    }

    pub fn add_solution(&mut self, before: NodeId, written: Block) {
        self.add(before, written, true);
    }

    fn record<T>(&mut self, span: Span, code: impl FnOnce(&mut Self) -> T) -> (T, Block) {
        self.builder.span = span;
        self.builder.open();
        let value = code(self);
        (value, self.builder.close(Vec::new()))
    }

    fn add(&mut self, before: NodeId, written: Block, is_solution: bool) {
        self.spend(count_statements(&written.statements));
        for statement in written.statements {
            if let Op::Guard(holds) | Op::Check { holds, .. } = statement.op
                && self.range(holds).truth() == Some(true)
            {
                continue;
            }
            for &out in &statement.outs {
                self.detach(out);
            }
            self.learn(&statement);
            self.scopes.innermost_mut().add(before, statement, is_solution);
        }
    }

    pub fn replace(&mut self, node: NodeId, statement: Statement) {
        self.spend(
            statement
                .op
                .blocks()
                .into_iter()
                .map(|block| count_statements(&block.statements))
                .sum(),
        );
        self.learn(&statement);
        self.scopes.innermost_mut().replace(node, statement);
    }

    /// Removes a statement. Its node can still be written before.
    pub fn remove(&mut self, node: NodeId) {
        self.scopes.innermost_mut().remove(node);
    }

    /// Lets the statement that binds a variable, if any, bind a new one instead, and gives that.
    pub fn detach(&mut self, var: Var) -> Option<Var> {
        let node = self.heap().node_of(var.into())?;
        let mut statement = (*self.heap().statement(node)).clone();
        let fresh = self.builder.fresh(None, self.ty(var.into()));
        statement.outs.iter_mut().filter(|out| **out == var).for_each(|out| *out = fresh);
        self.facts.set(
            fresh,
            self.fact(var.into()),
            self.is_random(var.into()),
            &self.builder.vars,
        );
        self.pivots.record_copy(fresh, var);
        let heap = self.scopes.innermost_mut();
        heap.replace(node, statement);
        heap.unbind(var);
        Some(fresh)
    }

    /// Brings up to date the facts of the variables between one that was redefined and another.
    pub fn relearn(&mut self, redefined: Var, last: Operand) {
        let Some(first) = self.heap().node_of(redefined.into()) else { return };
        for node in self.between(first, last) {
            self.learn(&self.heap().statement(node));
        }
    }

    fn learn(&mut self, statement: &Statement) {
        self.facts.learn(statement, &self.builder.vars, self.callees.functions());
    }

    /// Writes copies of code, with a new substitution.
    pub fn copying<T>(&mut self, code: impl FnOnce(&mut Self, &mut Substitution) -> T) -> T {
        code(self, &mut Substitution::default())
    }
}

impl Emit for Solver {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

/// The solver's copies fold, and keep track of the draws among them.
impl Rewrite for Solver {
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        let values = self.copy_folding(map, statement);
        if let (Op::Draw(..), &[Operand::Var(copy)]) = (&statement.op, &values[..]) {
            self.pivots.record_copy(copy, statement.outs[0]);
        }
        values
    }
}
