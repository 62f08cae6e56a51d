//! Writing [terms](super::term) as code.
//!
//! A term may mention *local* variables: those bound inside the statements that a rule replaces.
//! Writing it copies the definitions of just the local variables that it needs.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::squares::Rotations;
use super::term::{Indices, Kind, Term};
use crate::analysis::Definitions;
use crate::ir::{Fold, Op, Operand, Rewrite, Statement, Substitution, Var};
use crate::tables::Prim;
use crate::types::Type;

/// Writes terms into the open block. A clone serves for a block inside that.
#[derive(Clone)]
pub struct Writer<'a> {
    locals: &'a Definitions<'a>,
    /// Copies that were made before this writer.
    earlier: Option<&'a Substitution>,
    pub map: Substitution,
    written: FxHashMap<*const Kind, (Term, Operand)>,
    pub factors: Vec<(Rc<Rotations>, Vec<Operand>)>,
}

impl<'a> Writer<'a> {
    pub fn new(locals: &'a Definitions<'a>) -> Self {
        Self {
            locals,
            earlier: None,
            map: Substitution::default(),
            written: FxHashMap::default(),
            factors: Vec::new(),
        }
    }

    /// Takes over the copies that have been made already.
    pub fn after(self, earlier: &'a Substitution) -> Self {
        Self { earlier: Some(earlier), ..self }
    }

    /// The value of an operand, whose definition is copied without its effects if it is local.
    pub fn operand(&mut self, s: &mut impl Rewrite, operand: Operand) -> Operand {
        let Some(var) = operand.var().filter(|_| self.map.operand(operand) == operand) else {
            return self.map.operand(operand);
        };
        match (self.earlier.and_then(|earlier| earlier.get(var)), self.locals.get(operand)) {
            (Some(copy), _) => self.map.bind(var, copy),
            (_, Some(statement)) if statement.op.blocks().is_empty() => {
                self.statement(s, statement)
            }
            (_, Some(statement)) => {
                let mut pure = statement.keeping(&|_| false);
                s.drop_unused(&mut pure, var);
                self.statement(s, &pure);
            }
            _ => {}
        }
        self.map.operand(operand)
    }

    /// Copies a statement, after the local variables that it reads.
    pub fn statement(&mut self, s: &mut impl Rewrite, statement: &Statement) {
        for var in statement.op.free_vars() {
            self.operand(s, var.into());
        }
        // What the statement binds inside itself must not be taken for copied later.
        if statement.op.blocks().is_empty() {
            return s.copy(&mut self.map, statement);
        }
        let mut inside = self.map.clone();
        s.copy(&mut inside, statement);
        statement.outs.iter().for_each(|&out| self.map.bind(out, inside.operand(out.into())));
    }

    pub fn term(&mut self, s: &mut impl Rewrite, term: &Term) -> Operand {
        if let Some((_, operand)) = self.written.get(&std::ptr::from_ref(term.kind())) {
            return *operand;
        }
        let operand = self.write(s, term.kind());
        self.written.insert(std::ptr::from_ref(term.kind()), (term.clone(), operand));
        operand
    }

    pub fn terms(&mut self, s: &mut impl Rewrite, terms: &[Term]) -> Vec<Operand> {
        terms.iter().map(|term| self.term(s, term)).collect()
    }

    fn write(&mut self, s: &mut impl Rewrite, kind: &Kind) -> Operand {
        match kind {
            Kind::Operand(operand) => self.operand(s, *operand),
            Kind::Prim(Prim::Neg, inner) if let Kind::Prim(Prim::Sub, both) = inner[0].kind() => {
                let both = self.terms(s, both);
                s.builder().prim(Prim::Sub, &[both[1], both[0]])
            }
            Kind::Prim(prim, operands) => {
                let operands = self.terms(s, operands);
                s.builder().prim(*prim, &operands)
            }
            Kind::Index(both) => {
                let both = self.terms(s, both);
                s.builder().index(both[0], both[1])
            }
            Kind::Select([condition, then, otherwise]) => {
                let condition = self.term(s, condition);
                s.branch(condition, |s, holds| {
                    self.clone().term(s, if holds { then } else { otherwise })
                })
            }
            Kind::Sum(over, term) => {
                let (lo, hi) = self.prepare(s, *over, std::slice::from_ref(term));
                s.fold(Fold::Sum, lo, hi, |s, index| self.inside(over.index, index).term(s, term))
            }
            Kind::Tally(over, parts) => {
                let (bins, (lo, hi)) =
                    (self.term(s, &parts[0]), self.prepare(s, *over, &parts[1..]));
                let ty = s.builder().ty(lo);
                let index = s.builder().fresh(None, ty);
                let body = s.block(|s| self.inside(over.index, index.into()).terms(s, &parts[1..]));
                s.builder().emit(Op::Tally { bins, lo, hi, index, body }, [Type::array(Type::Real)])
                    [0]
            }
            Kind::Table(over, term) => {
                let (_, size) = self.prepare(s, *over, std::slice::from_ref(term));
                s.plate(size, |s, index| vec![self.inside(over.index, index).term(s, term)])[0]
            }
            Kind::Scatter(over, prim, row) => {
                super::deviances::write_scatter(self, s, *over, *prim, row)
            }
            Kind::Entry(rotations, position) => rotations.write(self, s)[*position],
            Kind::Before(_, term) => self.term(s, term),
            Kind::At(index, other, term) => {
                let other = self.map.operand((*other).into());
                self.inside(*index, other).term(s, term)
            }
        }
    }

    /// A writer for the body of a loop.
    pub fn inside(&self, index: Var, value: Operand) -> Self {
        let mut inner = self.clone();
        inner.map.bind(index, value);
        inner
    }

    /// Writes what comes before a loop over these terms, and gives its bounds.
    pub fn prepare(
        &mut self,
        s: &mut impl Rewrite,
        over: Indices,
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
