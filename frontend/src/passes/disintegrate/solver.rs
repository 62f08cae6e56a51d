//! The state of a search for a disintegration, and the steps that all its rules share.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::budget::Budget;
use super::copy::Copier;
use super::facts::{Fact, Facts, Functions};
use super::forward::forward_exec;
use super::heap::{self, Border, Heap, NodeId};
use super::messages::Reason;
use crate::ir::builder::Builder;
use crate::ir::range::Interval;
use crate::ir::{Block, FunctionId, Note, Op, Operand, Statement, Var};
use crate::source::Span;
use crate::types::Type;

/// Why one way of solving gets no further.
#[derive(Clone)]
pub struct Obstacle {
    pub span: Span,
    pub reason: Reason,
    pub remedy: Option<Remedy>,
}

/// A rewriting that keeps the measure and may get round an obstacle.
#[derive(Clone, PartialEq)]
pub enum Remedy {
    /// Take each arm of the branch that binds this variable on its own.
    Split(Var),
    /// Treat apart the case in which the operand at this position is multiplied by zero.
    SplitZero(Var, usize),
    /// Compute these elements without their arrays.
    Expose(Vec<Var>),
    /// Write the first variable as `a x + b`, where `x` is the second.
    Straighten(Var, Var),
}

pub enum Failure {
    Blocked(Box<Obstacle>),
    /// Solving needs the statement that binds this variable, in the block at this level outside.
    Wants(usize, Var),
    /// The search has gone on too long.
    Exhausted,
}

pub type Step<T = ()> = Result<T, Failure>;

pub fn blocked<T>(span: Span, reason: Reason, remedy: Option<Remedy>) -> Step<T> {
    Err(Failure::Blocked(Box::new(Obstacle { span, reason, remedy })))
}

/// Which kinds of outcome the observation at hand has met.
#[derive(Clone, Copy, Default)]
pub struct Seen {
    pub atoms: bool,
    pub densities: bool,
    /// Arrays of shares, whose density is that of all but the last.
    pub simplices: bool,
}

#[derive(Clone, Copy)]
pub struct Mark {
    pub heap: heap::Mark,
    facts: usize,
    pivots: usize,
    seen: Seen,
}

pub struct Solver {
    pub builder: Builder,
    pub functions: Functions,
    pub facts: Facts,
    /// The block being solved, after those around it. Only the last is changed.
    pub scopes: Vec<Heap>,
    pub seen: Seen,
    /// Variables that were wanted from outside and cannot be had.
    pub withheld: FxHashSet<Var>,
    /// The draws of the source that have been solved for, and those that may not be.
    pub pivots: Vec<Var>,
    pub banned: FxHashSet<Var>,
    /// For a function and one of its results, its twin that observes that result.
    pub twins: FxHashMap<(FunctionId, usize), FunctionId>,
    /// The first obstacle to the observation at hand.
    pub first_obstacle: Option<Obstacle>,
    pub budget: Budget,
    origins: FxHashMap<Var, Var>,
}

impl Solver {
    pub fn new(builder: Builder, functions: Functions, budget: Budget) -> Self {
        Self {
            builder,
            functions,
            facts: Facts::default(),
            scopes: Vec::new(),
            seen: Seen::default(),
            withheld: FxHashSet::default(),
            pivots: Vec::new(),
            banned: FxHashSet::default(),
            twins: FxHashMap::default(),
            first_obstacle: None,
            budget,
            origins: FxHashMap::default(),
        }
    }

    pub fn heap(&self) -> &Heap {
        self.scopes.last().expect("a block is being solved")
    }

    pub fn heap_mut(&mut self) -> &mut Heap {
        self.scopes.last_mut().expect("a block is being solved")
    }

    pub fn level(&self) -> usize {
        self.scopes.len() - 1
    }

    pub fn ty(&self, atom: Operand) -> Type {
        self.builder.ty(atom)
    }

    pub fn fact(&self, atom: Operand) -> Fact {
        self.facts.of(atom)
    }

    pub fn range(&self, atom: Operand) -> Interval {
        self.facts.range(atom, &self.builder.vars)
    }

    /// The draw in the source of which a variable is a copy.
    pub fn origin(&self, draw: Var) -> Var {
        self.origins.get(&draw).copied().unwrap_or(draw)
    }

    pub fn spend(&mut self, work: usize) {
        self.budget.spend(work);
    }

    /// The statement that binds an atom, with the level of its block. Walls hide what is outside.
    pub fn find(&self, atom: Operand) -> Option<(usize, Rc<Statement>)> {
        atom.var()?;
        for (level, heap) in self.scopes.iter().enumerate().rev() {
            if let Some(node) = heap.home(atom) {
                return Some((level, heap.statement(node)));
            }
            if heap.border == Border::Wall {
                break;
            }
        }
        None
    }

    /// Whether a loop lies between the block being solved and the one at a level outside.
    pub fn is_beyond_loop(&self, level: usize) -> bool {
        self.scopes[level + 1..].iter().any(|heap| heap.border == Border::Loop)
    }

    /// The atom for which this is just another name.
    pub fn resolve(&self, mut atom: Operand) -> Operand {
        while let Some((Note::Same, same)) = self.note_on(atom) {
            atom = same;
        }
        atom
    }

    pub fn note_on(&self, atom: Operand) -> Option<(Note, Operand)> {
        Note::of(&self.find(atom)?.1.op)
    }

    pub fn is_nonzero(&self, atom: Operand) -> bool {
        matches!(self.note_on(self.resolve(atom)), Some((Note::Nonzero, _)))
    }

    /// The nodes on any way from a node to an atom, in order. None if the atom does not depend on it.
    pub fn between(&mut self, first: NodeId, last: Operand) -> Vec<NodeId> {
        let Some(last) = self.heap().home(last) else { return Vec::new() };
        self.between_nodes(first, last)
    }

    pub fn between_nodes(&mut self, first: NodeId, last: NodeId) -> Vec<NodeId> {
        let (nodes, work) = self.heap().between(&[first], last);
        self.spend(work);
        nodes
    }

    pub fn any_depends(&mut self, atoms: &[Operand], node: NodeId) -> bool {
        atoms.iter().any(|&atom| !self.between(node, atom).is_empty())
    }

    pub fn mark(&self) -> Mark {
        Mark {
            heap: self.heap().mark(),
            facts: self.facts.mark(),
            pivots: self.pivots.len(),
            seen: self.seen,
        }
    }

    pub fn undo(&mut self, mark: Mark) {
        self.heap_mut().undo(mark.heap);
        self.facts.undo(mark.facts);
        self.pivots.truncate(mark.pivots);
        self.seen = mark.seen;
    }

    /// Takes some steps, and takes them back if they fail.
    pub fn attempt<T>(&mut self, steps: impl FnOnce(&mut Self) -> Step<T>) -> Step<T> {
        if self.budget.is_spent() {
            return Err(Failure::Exhausted);
        }
        let start = self.budget;
        self.spend(8);
        let mark = self.mark();
        let outcome = steps(self);
        if let Err(failure) = &outcome {
            self.undo(mark);
            if !matches!(failure, Failure::Exhausted) {
                self.budget.write_off(start);
            }
            if let Failure::Blocked(obstacle) = failure {
                self.budget.doubt();
                self.first_obstacle.get_or_insert_with(|| (**obstacle).clone());
            }
        }
        outcome
    }

    /// Solves inside a block, and gives the block that results.
    pub fn inside(
        &mut self,
        block: Block,
        border: Border,
        task: impl FnOnce(&mut Self) -> Step,
    ) -> Step<Block> {
        // Looking a variable up takes a step for each scope.
        self.spend(size(&block) + self.scopes.len());
        let facts = self.facts.mark();
        if border == Border::Wall {
            for var in block.free_vars() {
                let centre = self.fact(var.into()).centre;
                self.facts.set(var, Fact { centre, ..Fact::default() }, &self.builder.vars);
            }
            self.facts.learn_block(&block, &self.builder.vars, &self.functions);
        }
        self.scopes.push(Heap::load(block, border));
        let outcome = task(self);
        let heap = self.scopes.pop().expect("the block was pushed");
        if border == Border::Wall {
            self.facts.undo(facts);
        }
        outcome.map(|()| forward_exec(heap, &mut self.builder))
    }

    /// Adds what `code` writes with the builder, just before a node.
    pub fn write<T>(&mut self, before: NodeId, span: Span, code: impl FnOnce(&mut Self) -> T) -> T {
        self.write_as(false, before, span, code)
    }

    pub fn write_as<T>(
        &mut self,
        is_solution: bool,
        before: NodeId,
        span: Span,
        code: impl FnOnce(&mut Self) -> T,
    ) -> T {
        self.builder.span = span;
        self.builder.open();
        let value = code(self);
        let written = self.builder.close(Vec::new());
        self.add(before, written, is_solution);
        value
    }

    pub fn add(&mut self, before: NodeId, written: Block, is_solution: bool) {
        self.spend(size(&written));
        for statement in written.statements {
            if let Op::Guard(holds) | Op::Check { holds, .. } = statement.op
                && self.range(holds).truth() == Some(true)
            {
                continue;
            }
            for &out in &statement.outs {
                self.detach(out);
            }
            self.facts.learn(&statement, &self.builder.vars, &self.functions);
            self.heap_mut().add(before, statement, is_solution);
        }
    }

    pub fn replace(&mut self, node: NodeId, statement: Statement) {
        self.spend(statement.op.blocks().into_iter().map(size).sum());
        self.facts.learn(&statement, &self.builder.vars, &self.functions);
        self.heap_mut().replace(node, statement);
    }

    /// Lets the statement that binds a variable, if any, bind a new one instead, and gives that.
    pub fn detach(&mut self, var: Var) -> Option<Var> {
        let node = self.heap().home(var.into())?;
        let mut statement = (*self.heap().statement(node)).clone();
        let fresh = self.builder.fresh(None, self.ty(var.into()));
        statement.outs.iter_mut().filter(|out| **out == var).for_each(|out| *out = fresh);
        self.facts.set(fresh, self.fact(var.into()), &self.builder.vars);
        self.origins.insert(fresh, self.origin(var));
        self.heap_mut().replace(node, statement);
        self.heap_mut().unbind(var);
        Some(fresh)
    }

    /// Writes a new definition of a variable.
    pub fn define(&mut self, var: Var, value: Operand) {
        self.builder.push(Statement {
            outs: vec![var],
            op: Note::Same.on(value),
            span: self.builder.span,
        });
    }

    pub fn noted(&mut self, note: Note, value: Operand) -> Operand {
        self.builder.emit(note.on(value), [self.ty(value)])[0]
    }

    /// Brings up to date what is known of the variables between one that was redefined and another.
    pub fn relearn(&mut self, redefined: Var, last: Operand) {
        let Some(first) = self.heap().home(redefined.into()) else { return };
        for node in self.between(first, last) {
            self.facts.learn(&self.heap().statement(node), &self.builder.vars, &self.functions);
        }
    }

    /// Writes copies of code.
    pub fn copying<T>(&mut self, code: impl FnOnce(&mut Copier, &mut Builder) -> T) -> T {
        let mut copier = Copier::default();
        let value = code(&mut copier, &mut self.builder);
        for (copy, draw) in copier.draws {
            self.origins.insert(copy, self.origin(draw));
        }
        value
    }
}

/// How many statements a block holds, at any depth.
pub fn size(block: &Block) -> usize {
    let mut count = 0;
    block.for_each_statement(&mut |_| count += 1);
    count
}
