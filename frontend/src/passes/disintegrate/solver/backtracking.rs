//! Taking steps back, and paying for them from the [budget](super::budget).

use std::rc::Rc;

use super::budget::Budget;
use super::{Components, Failure, FirstObstacle, Solver, Step};
use crate::ir::Statement;
use crate::passes::disintegrate::figure7::heap;
use crate::source::{Diagnostic, Span};

/// The work of an attempt that does nothing.
const COST_OF_ATTEMPT: usize = 8;

/// What survives when steps are taken back.
pub struct Backtracking {
    budget: Budget,
    first_obstacle: FirstObstacle,
}

impl Backtracking {
    pub fn new(statements: usize) -> Self {
        Self { budget: Budget::new(statements), first_obstacle: FirstObstacle::default() }
    }
}

/// A point to which a solver can go back, while it is in the same block.
#[derive(Clone, Copy)]
pub struct Mark {
    heap: heap::Mark,
    facts: usize,
    pivots: usize,
    components: Components,
    budget: Budget,
}

impl Solver {
    pub fn mark(&self) -> Mark {
        Mark {
            heap: self.heap().mark(),
            facts: self.facts.mark(),
            pivots: self.pivots.mark(),
            components: self.components,
            budget: self.backtracking.budget,
        }
    }

    pub fn undo(&mut self, mark: Mark) {
        self.scopes.innermost_mut().undo(mark.heap);
        self.facts.undo(mark.facts);
        self.pivots.undo(mark.pivots);
        self.components = mark.components;
    }

    /// Takes back steps that succeeded, in order to take them again. They cost only fuel.
    pub fn restart(&mut self, mark: Mark) {
        self.undo(mark);
        self.backtracking.budget.refund_all_but_fuel(mark.budget);
    }

    /// The statements that have been added or replaced since a mark.
    pub fn written_since(&self, mark: Mark) -> Vec<Rc<Statement>> {
        self.heap().written_since(mark.heap)
    }

    /// Takes some steps, and takes them back if they fail.
    pub fn attempt<T>(&mut self, steps: impl FnOnce(&mut Self) -> Step<T>) -> Step<T> {
        if self.is_exhausted() {
            return Err(Failure::Exhausted);
        }
        let mark = self.mark();
        self.spend(COST_OF_ATTEMPT);
        let outcome = steps(self);
        if let Err(failure) = &outcome {
            self.undo(mark);
            let Backtracking { budget, first_obstacle } = &mut self.backtracking;
            if !matches!(failure, Failure::Exhausted) {
                budget.charge_undone(mark.budget);
            }
            if let Failure::Blocked(obstacle) = failure {
                budget.meet_dead_end();
                first_obstacle.record(obstacle);
            }
        }
        outcome
    }

    /// Takes the steps that solve one case of a value. If they succeed, their backtracking is refunded.
    pub fn solve_case(&mut self, steps: impl FnOnce(&mut Self) -> Step) -> Step {
        let start = self.backtracking.budget;
        steps(self).inspect(|()| self.backtracking.budget.refund_backtracking(start))
    }

    /// Takes the steps that solve a whole value. If they succeed, their copying is refunded too.
    pub fn solve_value(&mut self, steps: impl FnOnce(&mut Self) -> Step) -> Step {
        let start = self.backtracking.budget;
        steps(self).inspect(|()| self.backtracking.budget.refund_all_but_fuel(start))
    }

    pub fn spend(&mut self, work: usize) {
        self.backtracking.budget.spend(work);
    }

    pub fn spend_on_copies(&mut self, statements: usize) {
        self.backtracking.budget.spend_on_copies(statements);
    }

    pub fn is_exhausted(&self) -> bool {
        self.backtracking.budget.is_spent()
    }

    /// Keeps the obstacles that earlier observations overcame out of the next one's message.
    pub fn forget_obstacles(&mut self) {
        self.backtracking.first_obstacle = FirstObstacle::default();
    }

    /// The message for a failure of the whole search, in a program with this span.
    pub fn explain(&self, failure: &Failure, span: Span) -> Diagnostic {
        self.backtracking.first_obstacle.explain(failure, span)
    }
}
