//! Writing [terms](super::term) as code.
//!
//! A term may mention *local* variables: those bound inside the statements that a rule replaces.
//! Writing it copies the definitions of just the local variables that it needs.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Simplifier;
use super::squares::Rotations;
use super::term::{Kind, Loop, Term};
use super::weights::keep_effects;
use crate::ir::{Fold, Op, Operand, Statement, Substitution, Var};
use crate::types::Type;

/// What some statements bind and test, at any depth.
#[derive(Default)]
pub(super) struct Locals<'a> {
    bindings: FxHashMap<Var, &'a Statement>,
    /// The condition of each guard.
    pub guards: Vec<Operand>,
}

impl<'a> Locals<'a> {
    pub fn of(statements: impl IntoIterator<Item = &'a Statement>) -> Self {
        let mut all = Self::default();
        let mut add = |statement: &'a Statement| {
            all.bindings.extend(statement.outs.iter().map(|&out| (out, statement)));
            if let Op::Guard(holds) = statement.op {
                all.guards.push(holds);
            }
        };
        for statement in statements {
            add(statement);
            statement.op.blocks().into_iter().for_each(|block| block.for_each_statement(&mut add));
        }
        all
    }

    pub fn get(&self, operand: Operand) -> Option<&'a Statement> {
        self.bindings.get(&operand.var()?).copied()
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

/// Writes terms into the open block. A clone serves for a block inside that.
#[derive(Clone)]
pub(super) struct Writer<'a> {
    locals: &'a Locals<'a>,
    pub copies: Substitution,
    written: FxHashMap<*const Kind, (Term, Operand)>,
    pub factors: Vec<(Rc<Rotations>, Vec<Operand>)>,
}

impl<'a> Writer<'a> {
    pub fn new(locals: &'a Locals<'a>) -> Self {
        Self {
            locals,
            copies: Substitution::default(),
            written: FxHashMap::default(),
            factors: Vec::new(),
        }
    }

    /// The value of an operand, whose definition is copied without its effects if it is local.
    pub fn operand(&mut self, s: &mut Simplifier, operand: Operand) -> Operand {
        if let Some(statement) =
            self.locals.get(operand).filter(|_| self.copies.operand(operand) == operand)
        {
            if !statement.op.blocks().is_empty() {
                let mut pure = keep_effects(statement, &|_| false);
                s.prune(&mut pure, &mut operand.var().into_iter().collect());
                self.statement(s, &pure);
            } else {
                self.statement(s, statement);
            }
        }
        self.copies.operand(operand)
    }

    /// Copies a statement, after the local variables that it reads.
    pub fn statement(&mut self, s: &mut Simplifier, statement: &Statement) {
        for var in statement.op.free_vars() {
            self.operand(s, var.into());
        }
        // What the statement binds inside itself must not be taken for copied later.
        if statement.op.blocks().is_empty() {
            return s.copy(&mut self.copies, statement);
        }
        let mut inside = self.copies.clone();
        s.copy(&mut inside, statement);
        statement.outs.iter().for_each(|&out| self.copies.bind(out, inside.operand(out.into())));
    }

    pub fn term(&mut self, s: &mut Simplifier, term: &Term) -> Operand {
        if let Some((_, operand)) = self.written.get(&std::ptr::from_ref(term.kind())) {
            return *operand;
        }
        let operand = self.write(s, term.kind());
        self.written.insert(std::ptr::from_ref(term.kind()), (term.clone(), operand));
        operand
    }

    pub fn terms(&mut self, s: &mut Simplifier, terms: &[Term]) -> Vec<Operand> {
        terms.iter().map(|term| self.term(s, term)).collect()
    }

    fn write(&mut self, s: &mut Simplifier, kind: &Kind) -> Operand {
        match kind {
            Kind::Operand(operand) => self.operand(s, *operand),
            Kind::Prim(prim, operands) => {
                let operands = self.terms(s, operands);
                s.builder.prim(*prim, &operands)
            }
            Kind::Index(both) => {
                let both = self.terms(s, both);
                s.builder.index(both[0], both[1])
            }
            Kind::Select([condition, then, otherwise]) => {
                let condition = self.term(s, condition);
                let arms = [then, otherwise];
                s.branch(condition, |s, arm| self.clone().term(s, arms[arm]))
            }
            Kind::Sum(over, term) => {
                let (lo, hi) = self.prepare(s, *over, std::slice::from_ref(term));
                s.sum(Fold::Sum, lo, hi, |s, index| self.inside(over.index, index).term(s, term))
            }
            Kind::Tally(over, parts) => {
                let (bins, (lo, hi)) =
                    (self.term(s, &parts[0]), self.prepare(s, *over, &parts[1..]));
                let index = s.builder.fresh(None, s.builder.ty(lo));
                let body = s.block(|s| self.inside(over.index, index.into()).terms(s, &parts[1..]));
                s.builder.emit(Op::Tally { bins, lo, hi, index, body }, [Type::array(Type::Real)])
                    [0]
            }
            Kind::Table(over, term) => {
                let (_, size) = self.prepare(s, *over, std::slice::from_ref(term));
                s.plate(size, |s, index| vec![self.inside(over.index, index).term(s, term)])[0]
            }
            Kind::Entry(rotations, position) => rotations.write(self, s)[*position],
            Kind::Before(_, term) => self.term(s, term),
            Kind::At(index, other, term) => {
                let other = self.copies.operand((*other).into());
                self.inside(*index, other).term(s, term)
            }
        }
    }

    /// A writer for the body of a loop.
    pub fn inside(&self, index: Var, value: Operand) -> Self {
        let mut inner = self.clone();
        inner.copies.bind(index, value);
        inner
    }

    /// Writes what comes before a loop over these terms, and gives its bounds.
    pub fn prepare(
        &mut self,
        s: &mut Simplifier,
        over: Loop,
        terms: &[Term],
    ) -> (Operand, Operand) {
        let (mut pending, mut seen) = (terms.to_vec(), FxHashSet::default());
        while let Some(term) = pending.pop() {
            match term.kind() {
                _ if !seen.insert(std::ptr::from_ref(term.kind())) => {}
                Kind::Before(index, _) if *index == over.index => drop(self.term(s, &term)),
                kind => pending.extend_from_slice(kind.parts()),
            }
        }
        (self.operand(s, over.lo), self.operand(s, over.hi))
    }
}
