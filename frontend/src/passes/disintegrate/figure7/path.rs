//! The dependence path from a pivot to an observed value, along which backward evaluation runs.
//!
//! Where a variable is read twice the path forks and joins again. So a step goes back from a variable
//! to its immediate dominator, and the statements in between are that step's *slice*.
//!
//! ```text
//! x <~ normal(0, 1)    the pivot
//! u = x + 1            the dominator of v
//! a = u * u            ┐ the slice from u to v
//! v = a - u            ┘
//! ```

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::heap::NodeId;
use crate::ir::{Literal, Op, Operand, Var};
use crate::passes::disintegrate::goal::Goal;
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::solver::{Solver, Step, blocked};
use crate::source::Span;
use crate::tables::Prim;

/// What to do when the pivot is multiplied by a random value that may have a point mass at zero.
#[derive(Clone, Copy, PartialEq)]
pub enum ZeroFactor {
    /// Give this pivot up.
    Refuse,
    /// Go on, with a check when the program runs.
    Check,
}

pub struct Path {
    pivot: NodeId,
    /// The nodes that depend on the pivot and lead to the value, each after those that it reads.
    nodes: Vec<NodeId>,
    positions: FxHashMap<NodeId, usize>,
    /// The product of the Jacobians so far.
    jacobian: Operand,
    zero_factor: ZeroFactor,
    may_iterate: bool,
}

/// The statements that compute a variable of a path from its immediate dominator.
pub struct Slice {
    pub unknown: Var,
    pub result: Var,
    /// Each comes after those that it reads, and the last binds the result.
    pub nodes: Vec<NodeId>,
}

impl Slice {
    pub fn last(&self) -> NodeId {
        self.nodes[self.nodes.len() - 1]
    }

    /// The position of the unknown, if the slice is one primitive that reads it once.
    pub fn sole_use(&self, last: &Op) -> Option<usize> {
        let (Op::Prim(_, operands), 1) = (last, self.nodes.len()) else { return None };
        let mut uses = (0..operands.len()).filter(|&at| operands[at] == self.unknown.into());
        uses.next().filter(|_| uses.next().is_none())
    }
}

impl Path {
    /// The path from a pivot to the value of a goal, and the variable at which it ends.
    pub fn to(
        solver: &mut Solver,
        goal: &Goal,
        pivot: NodeId,
        zero_factor: ZeroFactor,
    ) -> Step<(Self, Var)> {
        if solver.any_depends(&[goal.target], pivot) {
            return blocked(goal.span, Reason::Circular, None);
        }
        let nodes = solver.between(pivot, goal.value);
        let (Some(end), false) = (goal.value.var(), nodes.is_empty()) else {
            return blocked(goal.span, Reason::Flat, None);
        };
        let positions = nodes.iter().enumerate().map(|(at, &node)| (node, at)).collect();
        let jacobian = Literal::Prob(1.0).into();
        Ok((
            Path { pivot, nodes, positions, jacobian, zero_factor, may_iterate: goal.may_iterate },
            end,
        ))
    }

    pub fn pivot(&self) -> NodeId {
        self.pivot
    }

    pub fn zero_factor(&self) -> ZeroFactor {
        self.zero_factor
    }

    pub fn may_iterate(&self) -> bool {
        self.may_iterate
    }

    /// Takes some steps, and takes them and their weights back if they fail.
    pub fn attempt<T>(
        &mut self,
        solver: &mut Solver,
        steps: impl FnOnce(&mut Solver, &mut Self) -> Step<T>,
    ) -> Step<T> {
        let jacobian = self.jacobian;
        solver.attempt(|solver| steps(solver, self)).inspect_err(|_| self.jacobian = jacobian)
    }

    /// The slice that ends at a variable of the path.
    pub fn slice(&self, solver: &Solver, result: Var) -> Step<Slice> {
        let heap = solver.heap();
        // The variables of the path that the slice so far reads, by the positions of their nodes.
        let mut frontier = BTreeMap::<usize, Vec<Var>>::new();
        let mut nodes = vec![solver.place(result.into())];
        loop {
            for (var, node) in heap.reads(nodes[nodes.len() - 1]) {
                if let Some(&position) = self.positions.get(&node) {
                    let vars = frontier.entry(position).or_default();
                    vars.extend((!vars.contains(&var)).then_some(var));
                }
            }
            let (position, vars) = frontier.pop_last().expect("the path leads back to the pivot");
            if let (true, &[unknown]) = (frontier.is_empty(), &vars[..]) {
                nodes.reverse();
                return Ok(Slice { unknown, result, nodes });
            }
            if self.nodes[position] == self.pivot {
                return blocked(heap.statement(nodes[0]).span, Reason::Repeated(None), None);
            }
            nodes.push(self.nodes[position]);
        }
    }

    /// Adds part of the solution where the pivot was, and so before all that reads the path.
    pub fn write<T>(
        &self,
        solver: &mut Solver,
        span: Span,
        code: impl FnOnce(&mut Solver) -> T,
    ) -> T {
        solver.write_solution(self.pivot, span, code)
    }

    /// The `factor` of one rule. All those of a path are multiplied, and written as one.
    pub fn weigh(&mut self, solver: &mut Solver, jacobian: Operand, span: Span) {
        let factors = [self.jacobian, jacobian];
        self.jacobian = self.write(solver, span, |solver| solver.builder.prim(Prim::Mul, &factors));
    }

    pub fn write_jacobian(self, solver: &mut Solver) {
        let span = solver.builder.span;
        self.write(solver, span, |solver| solver.builder.emit(Op::Factor(self.jacobian), []));
    }
}
