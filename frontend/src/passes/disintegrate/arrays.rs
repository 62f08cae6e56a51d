//! Observing an array, by solving the body of the loop that makes it once for all its elements.

use super::facts::{Law, holds_continuous};
use super::heap::NodeId;
use super::messages::{self, Reason};
use super::observe::{Atoms, Goal};
use super::solver::{Failure, Remedy, Solver, Step, blocked};
use super::writing::nat;
use crate::ir::{Block, Note, Op, Operand, Var};
use crate::tables::Prim;

/// The parts of a `Plate` or a `Chain`.
pub struct Loop<'a> {
    pub size: Operand,
    pub index: Var,
    pub state: &'a [(Var, Operand)],
    pub body: &'a Block,
}

impl<'a> Loop<'a> {
    pub fn of(op: &'a Op) -> Option<Self> {
        match op {
            Op::Plate { size, index, body } => {
                Some(Loop { size: *size, index: *index, state: &[], body })
            }
            Op::Chain { steps, index, state, body } => {
                Some(Loop { size: *steps, index: *index, state, body })
            }
            _ => None,
        }
    }
}

pub fn loop_op(size: Operand, index: Var, state: Vec<(Var, Operand)>, body: Block) -> Op {
    match state.is_empty() {
        true => Op::Plate { size, index, body },
        false => Op::Chain { steps: size, index, state, body },
    }
}

impl Solver {
    pub fn backward_array(&mut self, goal: &Goal) -> Step {
        let (fact, found) = (self.fact(goal.value), self.find(goal.value));
        let mut outcome = blocked(goal.span, Reason::Determined, None);
        if let (Some((level, statement)), Operand::Var(var)) = (found, goal.value) {
            let (node, span) = (self.place(goal.value), statement.span);
            outcome = self.attempt(|this| match &statement.op {
                _ if !fact.is_random && fact.law == Law::Diffuse => {
                    blocked(span, Reason::Determined, None)
                }
                _ if this.is_beyond_loop(level) => {
                    blocked(span, Reason::Shared(this.builder.vars[var].name.clone()), None)
                }
                _ if this.withheld.contains(&var) => blocked(span, Reason::Determined, None),
                _ if level < this.level() && fact.is_random => Err(Failure::Wants(level, var)),
                _ if level < this.level() => blocked(span, Reason::Determined, None),
                Op::Plate { .. } | Op::Chain { .. } if Self::is_output(&statement, var) => {
                    this.backward_loop(goal, node)
                }
                Op::ArrayLiteral(elements) => this.backward_list(goal, elements),
                Op::If { .. } | Op::Plus(_) => this.split(goal, node),
                Op::Index(..) => {
                    this.or_split(goal, |this| this.apply_remedy(goal, &Remedy::Expose(vec![var])))
                }
                Op::Draw(_, parameters)
                    if goal.when.is_empty() && !this.any_depends(&[goal.target], node) =>
                {
                    this.seen.simplices = true;
                    this.pivots.push(this.origin(var));
                    let size = this.write(node, span, |this| this.builder.size(parameters[0]));
                    this.observe_size(goal, size, node)?;
                    let pinned =
                        this.write(node, span, |this| this.noted(Note::Pinned, goal.target));
                    this.backward_exec(var, pinned, node)
                }
                Op::Call(..) => {
                    blocked(span, Reason::Opaque("an array from a recursive function"), None)
                }
                Op::Tally { .. } => blocked(span, Reason::Opaque("a `bucket`"), None),
                _ => blocked(span, Reason::Opaque("this way of making an array"), None),
            });
        }
        let is_countable =
            matches!(fact.law, Law::Countable | Law::Absent) || goal.atoms == Atoms::Everywhere;
        if !matches!(outcome, Err(Failure::Blocked(_))) || !is_countable {
            return outcome;
        }
        // Whatever makes an array of discrete values, it can be made and then compared.
        let copy = self.write(self.heap().cursor, goal.span, |this| {
            let size = this.builder.size(goal.value);
            this.plate(size, |this, index| vec![this.builder.index(goal.value, index)])[0]
        });
        let was_withheld = goal.value.var().filter(|&var| self.withheld.insert(var));
        let outcome = self.backward_elements(&goal.of(copy), self.place(copy));
        self.withheld.retain(|&var| Some(var) != was_withheld);
        outcome
    }

    /// Whether a loop binds a variable to its outputs, and not to its last state.
    pub fn is_output(statement: &crate::ir::Statement, var: Var) -> bool {
        Loop::of(&statement.op)
            .is_some_and(|shape| statement.outs[shape.state.len()..].contains(&var))
    }

    /// Takes some steps, or if they need an array that a branch makes, goes into that branch.
    fn or_split(&mut self, goal: &Goal, steps: impl FnOnce(&mut Self) -> Step) -> Step {
        match self.attempt(steps) {
            Err(Failure::Blocked(obstacle)) => match obstacle.remedy {
                Some(remedy @ Remedy::Split(var)) if self.heap().home(var.into()).is_some() => {
                    self.apply_remedy(goal, &remedy)
                }
                _ => blocked(obstacle.span, obstacle.reason, None),
            },
            outcome => outcome,
        }
    }

    fn backward_loop(&mut self, goal: &Goal, node: NodeId) -> Step {
        let failure = match self
            .attempt(|this| this.or_split(goal, |this| this.backward_elements(goal, node)))
        {
            Err(failure @ Failure::Blocked(_)) => failure,
            outcome => return outcome,
        };
        // The elements may depend on one another, or on draws that are not in an array.
        let is_rewritten = self.unroll(node);
        match is_rewritten.then(|| self.attempt(|this| this.solve_anew(goal, goal.value))) {
            None | Some(Err(Failure::Blocked(_))) => Err(failure),
            Some(outcome) => outcome,
        }
    }

    fn backward_elements(&mut self, goal: &Goal, node: NodeId) -> Step {
        let statement = self.heap().statement(node);
        self.observe_size(goal, Loop::of(&statement.op).expect("the node is a loop").size, node)?;
        self.within(node, &goal.needs(), &|this, inner| {
            let index = Loop::of(&inner.statement.op).expect("a loop stays a loop").index;
            let element = this.element_goal(goal, inner.of(goal.value), index.into());
            this.observe(&element)
        })?;
        self.settle(goal);
        Ok(())
    }

    fn backward_list(&mut self, goal: &Goal, elements: &[Operand]) -> Step {
        self.observe_size(goal, nat(elements.len()), self.heap().first())?;
        let each = |(position, &element)| self.element_goal(goal, element, nat(position));
        let goals = elements.iter().enumerate().map(each).collect();
        self.in_some_order(goals, Self::observe)
    }

    /// The goal for the element at an index.
    fn element_goal(&mut self, goal: &Goal, value: Operand, index: Operand) -> Goal {
        self.write(self.heap().first(), goal.span, |this| {
            let mut at = |array| this.builder.index(array, index);
            let when = goal.when.iter().map(|&(tag, label)| (at(tag), label)).collect();
            let atoms =
                if let Atoms::At(flags) = goal.atoms { Atoms::At(at(flags)) } else { goal.atoms };
            Goal {
                value,
                target: at(goal.target),
                atoms,
                when,
                is_whole: true,
                rewrites: 0,
                ..goal.clone()
            }
        })
    }

    /// Makes the size of an array that of its target, before a node. A size that is not random
    /// and differs is a mistake in the data.
    fn observe_size(&mut self, goal: &Goal, size: Operand, node: NodeId) -> Step {
        debug_assert!(goal.atoms != Atoms::Unknown || holds_continuous(&self.ty(goal.value)));
        let span = self.find(goal.value).map_or(goal.span, |(_, statement)| statement.span);
        let is_given = goal.is_sure && !self.fact(self.resolve(size)).is_random;
        let observed = self.write(node, span, |this| {
            let observed = this.builder.size(goal.target);
            if is_given {
                let agrees = this.builder.prim(Prim::Equal, &[observed, size]);
                this.check(agrees, messages::WRONG_SIZE, &[observed, size]);
            }
            observed
        });
        if is_given {
            return Ok(());
        }
        let (cursor, seen) = (std::mem::replace(&mut self.heap_mut().cursor, node), self.seen);
        let outcome = self.solve(&Goal::new(size, observed, Atoms::Everywhere, span));
        (self.heap_mut().cursor, self.seen) = (cursor, seen);
        outcome
    }
}
