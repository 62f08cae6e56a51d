//! The definitions that the test for point masses looks at, and its own copies of them.
//!
//! The test runs before the value's code. It cannot read the variables of inner blocks, nor those
//! of the trial solution, which is about to be undone. It copies those that it needs.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::analysis::Facts;
use crate::ir::builder::Builder;
use crate::ir::{Note, Op, Operand, Rewrite, Statement, Substitution, Var};
use crate::passes::disintegrate::solver::{Mark, Solver};

/// A statement, and the position of a variable among those that it binds.
pub type Definition = (Rc<Statement>, usize);

pub struct Locals {
    /// The statements whose variables the test cannot read.
    out_of_scope: FxHashMap<Var, Rc<Statement>>,
    copies: Substitution,
}

/// The copies that were in scope at some point.
pub struct Copies(Substitution);

impl Locals {
    /// For a test that reads nothing that was written since a mark.
    pub fn new(solver: &Solver, mark: Mark) -> Self {
        let mut new = Self { out_of_scope: FxHashMap::default(), copies: Substitution::default() };
        solver.written_since(mark).into_iter().for_each(|statement| new.add(statement));
        new
    }

    fn add(&mut self, statement: Rc<Statement>) {
        self.out_of_scope.extend(statement.outs.iter().map(|&out| (out, statement.clone())));
    }

    /// The operand of which this one is an alias, and its definition. The variables in the blocks of
    /// that definition can be looked up from then on.
    pub fn find(&mut self, solver: &Solver, mut operand: Operand) -> (Operand, Option<Definition>) {
        loop {
            let known = operand.var().and_then(|var| self.out_of_scope.get(&var).cloned());
            let Some(statement) = known.or_else(|| Some(solver.find(operand)?.1)) else {
                return (operand, None);
            };
            if let Op::Alias(Note::Same | Note::Nonzero | Note::Remainder, same) = statement.op {
                operand = same;
                continue;
            }
            let inner = statement.op.blocks().into_iter().flat_map(|block| &block.statements);
            inner.for_each(|inner| self.add(Rc::new(inner.clone())));
            let position = statement.position_of(operand);
            return (operand, Some((statement, position)));
        }
    }

    /// The value of an operand that is not random. Its definition is copied if it is out of scope.
    pub fn value(&mut self, builder: &mut Builder, operand: Operand) -> Operand {
        let statement = operand.var().and_then(|var| self.out_of_scope.get(&var).cloned());
        if let Some(statement) = statement.filter(|_| self.copies.operand(operand) == operand) {
            for var in statement.op.free_vars() {
                self.value(builder, var.into());
            }
            builder.copy(&mut self.copies, &statement);
        }
        self.copies.operand(operand)
    }

    /// Whether what [`Locals::value`] would copy may fail.
    pub fn may_fail(&self, solver: &Solver, operand: Operand) -> bool {
        let (mut pending, mut seen) = (Vec::from_iter(operand.var()), FxHashSet::default());
        while let Some(var) = pending.pop() {
            let is_new = seen.insert(var) && self.copies.operand(var.into()) == var.into();
            let Some(statement) = self.out_of_scope.get(&var).filter(|_| is_new) else { continue };
            if Facts::default().may_fail_inside(&statement.op, &solver.builder.vars) {
                return true;
            }
            pending.extend(statement.op.free_vars());
        }
        false
    }

    /// Gives the index of a loop a value in the copies.
    pub fn bind(&mut self, index: Var, value: Operand) {
        self.copies.bind(index, value);
    }

    pub fn save(&self) -> Copies {
        Copies(self.copies.clone())
    }

    /// Forgets the later copies, as when the block that holds them is closed.
    pub fn restore(&mut self, Copies(copies): Copies) {
        self.copies = copies;
    }
}
