//! The state of a disintegration. No rule lives here, and no rule sees the state but through this
//! module's methods.
//!
//! | module | keeps |
//! | --- | --- |
//! | [`scopes`], [`blocks`] | the heap being solved and those around it; going into a block |
//! | [`formulas`], [`editing`] | writing code; putting it into the heap |
//! | [`facts`], [`guesses`] | whether a value is random or has point masses; how wide it is |
//! | [`backtracking`], [`budget`], [`failure`] | undoing an attempt; its cost; why it failed |
//! | [`pivots`] | the draws that have been solved for |
//! | [`callees`] | functions and their specialised clones |

mod backtracking;
mod blocks;
mod budget;
mod callees;
mod editing;
pub mod facts;
mod failure;
mod formulas;
pub mod guesses;
mod pivots;
mod scopes;

use std::collections::BTreeSet;
use std::rc::Rc;

use self::backtracking::Backtracking;
pub use self::backtracking::Mark;
pub use self::blocks::Task;
use self::callees::Callees;
use self::facts::{Fact, Facts};
use self::failure::FirstObstacle;
pub use self::failure::{Failure, Obstacle, Remedy, Step, blocked};
pub use self::formulas::Formulas;
use self::pivots::Pivots;
pub use self::scopes::ScopeKind;
use self::scopes::Scopes;
use super::figure7::heap::{Heap, NodeId};
use crate::analysis::Interval;
use crate::ir::builder::Builder;
use crate::ir::{Functions, Op, Operand, Statement, Var};
use crate::tables::Prim;
use crate::types::{Name, Type};

pub struct Solver {
    /// What this writes reaches the heap only inside [`Solver::write`].
    pub builder: Builder,
    /// Whether the simplifier may be counted on to turn guards into masses.
    pub expects_simplifier: bool,
    scopes: Scopes,
    facts: Facts,
    callees: Callees,
    pivots: Pivots,
    components: Components,
    backtracking: Backtracking,
}

/// The kinds of law that the cases of the observed value have had so far.
#[derive(Clone, Copy, Default)]
pub struct Components {
    pub point_masses: bool,
    pub densities: bool,
    /// Arrays of shares, whose density is that of all but the last.
    pub simplices: bool,
}

impl Solver {
    /// A solver with the budget for a model of so many statements, which avoids the banned draws.
    pub fn new(
        builder: Builder,
        functions: Functions,
        statements: usize,
        banned: BTreeSet<Var>,
    ) -> Self {
        Self {
            builder,
            expects_simplifier: false,
            scopes: Scopes::default(),
            facts: Facts::default(),
            callees: Callees::new(functions),
            pivots: Pivots::new(banned),
            components: Components::default(),
            backtracking: Backtracking::new(statements),
        }
    }

    /// The builder, the functions, and the draws that were solved for.
    pub fn finish(self) -> (Builder, Functions, BTreeSet<Var>) {
        (self.builder, self.callees.into_functions(), self.pivots.into_chosen())
    }

    /// The block being solved.
    pub fn heap(&self) -> &Heap {
        self.scopes.innermost()
    }

    pub fn scopes(&self) -> &Scopes {
        &self.scopes
    }

    /// The statement that binds an operand, with the level of its scope. A closed scope hides all
    /// that is outside it.
    pub fn find(&self, operand: Operand) -> Option<(usize, Rc<Statement>)> {
        self.scopes.find(operand)
    }

    /// Where code about a value goes: at its node, or if it has none in this block, at the cursor.
    pub fn place(&self, value: Operand) -> NodeId {
        self.heap().node_of(value).unwrap_or_else(|| self.scopes.cursor())
    }

    /// The nodes on any dependence path from a node to an operand, in order. There are none if the
    /// operand does not depend on the node.
    pub fn between(&mut self, first: NodeId, last: Operand) -> Vec<NodeId> {
        let Some(last) = self.heap().node_of(last) else { return Vec::new() };
        self.between_nodes(&[first], last)
    }

    pub fn between_nodes(&mut self, firsts: &[NodeId], last: NodeId) -> Vec<NodeId> {
        let (nodes, work) = self.heap().between(firsts, last);
        self.spend(work);
        nodes
    }

    pub fn any_depends(&mut self, operands: &[Operand], node: NodeId) -> bool {
        operands.iter().any(|&operand| !self.between(node, operand).is_empty())
    }

    pub fn ty(&self, operand: Operand) -> Type {
        self.builder.ty(operand)
    }

    pub fn name(&self, var: Var) -> Option<Name> {
        self.builder.vars[var].name.clone()
    }

    pub fn fact(&self, operand: Operand) -> Fact {
        self.facts.of(operand)
    }

    /// Whether the statement that binds a value has effects, or reads anything of which that is so.
    pub fn is_random(&self, operand: Operand) -> bool {
        self.facts.is_random(operand)
    }

    pub fn has_matrices(&self) -> bool {
        self.facts.has_matrices
    }

    /// What the algebra may know.
    pub fn shared_facts(&self) -> &crate::analysis::Facts {
        self.facts.shared()
    }

    pub fn range(&self, operand: Operand) -> Interval {
        self.facts.range(operand, &self.builder.vars)
    }

    /// A guess at how much a primitive widens one of its operands.
    pub fn gain(&self, prim: Prim, operands: &[Operand], position: usize) -> f64 {
        self.facts.gain(prim, operands, position, &self.builder.vars)
    }

    pub fn functions(&self) -> &Functions {
        self.callees.functions()
    }

    pub fn callees(&mut self) -> &mut Callees {
        &mut self.callees
    }

    pub fn has_effects(&self, op: &Op) -> bool {
        op.has_effects(self.functions())
    }

    pub fn record_pivot(&mut self, draw: Var) {
        self.pivots.choose(draw);
    }

    pub fn is_banned(&self, draw: Var) -> bool {
        self.pivots.is_banned(draw)
    }

    pub fn components(&self) -> Components {
        self.components
    }

    pub fn components_mut(&mut self) -> &mut Components {
        &mut self.components
    }

    /// Solves for something other than the observed value, such as its size, whose components
    /// therefore do not count.
    pub fn aside<T>(&mut self, steps: impl FnOnce(&mut Self) -> T) -> T {
        let components = self.components;
        let outcome = steps(self);
        self.components = components;
        outcome
    }
}
