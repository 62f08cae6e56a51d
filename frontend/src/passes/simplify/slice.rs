//! The part of the rest of a block that depends on a draw.

use rustc_hash::FxHashSet;

use super::{Rest, Simplifier};
use crate::algebra::Role;
use crate::analysis::{Control, Dependence};
use crate::ir::{Op, Operand, Statement, Var};

#[derive(Clone, Copy, Default, PartialEq, PartialOrd, Eq, Ord)]
pub(super) enum Level {
    #[default]
    Free,
    /// A function of the draw and of free variables.
    Derived,
    /// It depends on a later draw that has to wait for this one.
    Drawn,
}

/// A statement that depends on the draw.
#[derive(Clone, Copy, Default)]
pub(super) struct Dependent {
    pub position: usize,
    pub weighs: bool,
    pub checks: bool,
    /// Its weights or checks depend on a later draw, or cannot be seen.
    pub is_indirect: bool,
    /// Whether it raises an error may depend on the draw.
    pub may_fail: bool,
}

pub(super) struct Slice {
    sources: Vec<Var>,
    levels: Dependence<Level>,
    pub dependents: Vec<Dependent>,
}

impl Slice {
    fn of(sources: &[Var]) -> Self {
        let mut levels = Dependence::sparse(Control::Contents);
        sources.iter().for_each(|&source| levels.raise(source, Level::Derived));
        Slice { sources: sources.to_vec(), levels, dependents: Vec::new() }
    }

    pub fn level(&self, operand: Operand) -> Level {
        self.levels.of(operand)
    }

    pub fn is_free(&self, operand: Operand) -> bool {
        self.level(operand) == Level::Free
    }

    /// Lets the variables of statements that stand for dependent ones depend on the draw too.
    pub fn extend(&mut self, s: &Simplifier, statements: &[Statement]) {
        for statement in statements {
            self.trace(s, statement);
        }
    }

    pub fn role(&self, var: Var) -> Role {
        match self.level(var.into()) {
            Level::Free => Role::Coefficient,
            _ if self.sources.contains(&var) => Role::Unknown,
            _ => Role::Derived,
        }
    }

    /// Whether every weight that depends on the draw does so without another draw in between.
    pub fn is_direct(&self) -> bool {
        !self.dependents.iter().any(|dependent| dependent.weighs && dependent.is_indirect)
    }

    /// The dependent statements up to a position.
    pub fn up_to(&self, last: usize) -> impl Iterator<Item = &Dependent> {
        self.dependents.iter().take_while(move |dependent| dependent.position <= last)
    }

    /// Copies of the dependent statements up to a position.
    pub fn statements(&self, rest: &Rest, last: usize) -> Vec<Statement> {
        self.up_to(last).map(|dependent| rest.statements[dependent.position].clone()).collect()
    }

    /// The positions of the statements of a kind that the draw reaches, if it reaches nothing else
    /// but through them. It may pass through primitives on the way.
    pub fn sole_uses(&self, rest: &Rest, kind: &dyn Fn(&Op) -> bool) -> Option<Vec<usize>> {
        let mut reached: FxHashSet<Operand> =
            self.sources.iter().map(|&source| source.into()).collect();
        let mut positions = Vec::new();
        for dependent in &self.dependents {
            let (statement, mut is_reached) = (&rest.statements[dependent.position], false);
            statement.op.for_each_use(&mut |operand| is_reached |= reached.contains(&operand));
            match statement.op {
                _ if !is_reached => {}
                ref op if kind(op) => positions.push(dependent.position),
                Op::Prim(..) | Op::Alias(..) => drop(reached.insert(statement.outs[0].into())),
                _ => return None,
            }
        }
        (!rest.results.iter().any(|result| reached.contains(result))).then_some(positions)
    }

    /// Follows the draw through a statement.
    fn trace(&mut self, s: &Simplifier, statement: &Statement) -> Dependent {
        let is_hidden = |op: &Op| op.is_random() && !op.is_draw() && op.has_effects(&s.functions);
        let source =
            |op: &Op| if op.is_draw() || is_hidden(op) { Level::Drawn } else { Level::Free };
        let mut found = Dependent::default();
        self.levels.trace(statement, &source, &mut |op, level| {
            let is_condition = op.is_weight() || op.is_check();
            found.weighs |= op.is_weight() || is_hidden(op);
            found.checks |= op.is_check();
            found.is_indirect |= is_hidden(op) || is_condition && level == Level::Drawn;
            found.may_fail |= level > Level::Free && s.facts.may_fail(op, &s.builder.vars);
        });
        found
    }
}

impl Simplifier {
    /// What depends on these variables in the rest of their block, if the budget allows a look.
    pub(super) fn slice(&mut self, sources: &[Var], rest: &Rest) -> Option<Slice> {
        let mut slice = Slice::of(sources);
        for (position, statement) in rest.statements.iter().enumerate() {
            let (mut depends, mut work) = (false, 1);
            statement.op.for_each_use(&mut |operand| {
                depends |= !slice.is_free(operand);
                work += 1;
            });
            self.budget = self.budget.checked_sub(work)?;
            if depends {
                let dependent = Dependent { position, ..slice.trace(self, statement) };
                statement.outs.iter().for_each(|&out| slice.levels.raise(out, Level::Derived));
                slice.dependents.push(dependent);
            }
        }
        Some(slice)
    }

    /// Whether no weight or check in a statement depends on a draw in it.
    pub(super) fn is_separable(&self, statement: &Statement) -> bool {
        !Slice::of(&[]).trace(self, statement).is_indirect
    }

    /// Whether the dependent guards that `is_delayed` can wait until after position `last`. They
    /// cannot if one might be what keeps a statement in between from failing.
    pub(super) fn can_delay(
        &self,
        slice: &Slice,
        rest: &Rest,
        last: usize,
        is_delayed: &dyn Fn(usize) -> bool,
    ) -> bool {
        let is_shared = |operand: Operand| slice.is_free(operand) && self.facts.is_varying(operand);
        let (mut is_shared_read, mut is_guarded) = (false, false);
        let mut dependents = slice.dependents.iter().map(|dependent| dependent.position).peekable();
        for (position, statement) in rest.statements.iter().enumerate().take(last + 1) {
            let op = &statement.op;
            if dependents.next_if_eq(&position).is_some() {
                op.for_each_use(&mut |operand| is_shared_read |= is_shared(operand));
                is_guarded |= is_shared_read
                    && is_delayed(position)
                    && op.runs(&|op| matches!(op, Op::Guard(_)));
            } else if is_guarded && self.fails_at_random(op) {
                return false;
            }
        }
        true
    }

    /// Whether an operation may fail for some samples and not for others.
    pub(super) fn fails_at_random(&self, op: &Op) -> bool {
        let is_random = op.operands().into_iter().any(|&operand| self.facts.is_varying(operand));
        let mut inner = op.blocks().into_iter().flat_map(|block| &block.statements);
        is_random && self.facts.may_fail_inside(op, &self.builder.vars)
            || inner.any(|statement| self.fails_at_random(&statement.op))
    }

    /// Writes the free statements up to position `last`, and leaves the dependent ones in the rest.
    /// `absorb` is called in the place of each, and tells whether it has taken its weights and checks.
    pub(super) fn advance(
        &mut self,
        slice: &Slice,
        rest: &mut Rest,
        last: usize,
        mut absorb: impl FnMut(&mut Self, usize) -> bool,
    ) {
        let mut dependents = slice.dependents.iter().map(|dependent| dependent.position).peekable();
        let mut waiting = Vec::new();
        for (position, statement) in rest.statements.drain(..=last).enumerate() {
            if dependents.next_if_eq(&position).is_none() {
                self.builder.push(statement);
            } else if absorb(self, position) {
                waiting.push(statement.keeping(&Op::is_draw));
            } else {
                waiting.push(statement);
            }
        }
        rest.prepend(waiting);
    }
}
