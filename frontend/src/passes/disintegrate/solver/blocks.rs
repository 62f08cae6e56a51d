//! Going into a block: it is loaded as a heap, solved, and run forward to be a block again.

use super::{ScopeKind, Solver, Step};
use crate::ir::{Block, FunctionId, Op, Operand, Statement, Var, count_statements};
use crate::passes::disintegrate::figure7::forward::fwd_exec;
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::solver::facts::Fact;

/// One block of a branch or a loop, while it is being solved.
pub struct Inner<'a> {
    /// The position of the block among those of its statement.
    pub arm: usize,
    pub statement: &'a Statement,
    results: &'a [Operand],
}

impl Inner<'_> {
    /// The result of the block that goes with a variable that the statement binds.
    pub fn result_for(&self, out: Operand) -> Operand {
        self.results[self.statement.position_of(out)]
    }
}

/// What to do in each block of a statement.
pub type Task<'a> = &'a dyn Fn(&mut Solver, &Inner) -> Step;

impl Solver {
    /// Takes some steps inside a block, and gives the block that results.
    pub fn enter_block(
        &mut self,
        block: Block,
        kind: ScopeKind,
        steps: impl FnOnce(&mut Self) -> Step,
    ) -> Step<Block> {
        // Looking a variable up takes a step for each scope.
        self.spend(count_statements(&block.statements) + self.scopes.depth());
        let facts = self.facts.mark();
        if kind == ScopeKind::Closed {
            for var in block.free_vars() {
                let centre = self.fact(var.into()).centre;
                self.facts.set(var, Fact { centre, ..Fact::default() }, false, &self.builder.vars);
            }
            self.facts.learn_block(&block, &self.builder.vars, self.callees.functions());
        }
        self.scopes.push(block, kind);
        let outcome = steps(self);
        let heap = self.scopes.pop();
        if kind == ScopeKind::Closed {
            self.facts.undo(facts);
        }
        outcome.map(|()| fwd_exec(heap, &mut self.builder))
    }

    /// Takes some steps inside the body of a function, whose arguments may be anything.
    pub fn enter_function(&mut self, id: FunctionId, steps: fn(&mut Self) -> Step) -> Step {
        let function = self.functions()[id].clone();
        for &parameter in &function.parameters {
            self.facts.set(parameter, Fact::UNKNOWN, true, &self.builder.vars);
        }
        self.facts.learn_block(&function.body, &self.builder.vars, self.callees.functions());
        let body = self.enter_block(function.body, ScopeKind::Body, steps)?;
        self.callees.set_body(id, body);
        Ok(())
    }

    /// Does a task in each block of a branch or a loop, except those of zero weight.
    pub fn enter_each_block(&mut self, node: NodeId, task: Task) -> Step {
        let statement = self.heap().statement(node);
        let mut op = statement.op.without_blocks();
        let is_branch = matches!(op, Op::If { .. } | Op::Plus(_));
        let kind = if is_branch { ScopeKind::Arm } else { ScopeKind::Body };
        let blocks = op.blocks_mut().into_iter().zip(statement.op.blocks());
        for (arm, (solved, block)) in blocks.enumerate() {
            *solved = match block.is_rejected() {
                true => block.clone(),
                false => self.enter_block(block.clone(), kind, |solver| {
                    if let Op::If { condition, .. } = statement.op {
                        solver.scopes.assume(condition, arm == 0);
                    }
                    task(solver, &Inner { arm, statement: &statement, results: &block.results })
                })?,
            };
        }
        self.replace(node, Statement { outs: statement.outs.clone(), op, span: statement.span });
        Ok(())
    }

    /// Takes some steps with the cursor just before a node.
    pub fn with_cursor<T>(&mut self, node: NodeId, steps: impl FnOnce(&mut Self) -> T) -> T {
        let cursor = self.scopes.move_cursor(node);
        let outcome = steps(self);
        self.scopes.move_cursor(cursor);
        outcome
    }

    /// Takes some steps, which will not demand a variable.
    pub fn with_immovable<T>(&mut self, var: Var, steps: impl FnOnce(&mut Self) -> T) -> T {
        let was_movable = self.scopes.set_immovable(var, true);
        let outcome = steps(self);
        self.scopes.set_immovable(var, !was_movable);
        outcome
    }
}
