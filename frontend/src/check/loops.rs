//! The forms that bind an index: arrays, plates, chains, sums, integrals and buckets.

use super::build::{self, literal, node, prim};
use super::expressions::wanted_part;
use super::{Checker, lattice, messages};
use crate::core::{Expr, Kind, Local, Reducer};
use crate::ir::{Fold, Literal};
use crate::source::{Result, Span};
use crate::syntax::ast::{self, Loop, Pattern, Word};
use crate::tables::Prim;
use crate::types::Type::{self, Int, Nat, Prob, Real};

const STEP: &str = "the body of a `chain`";

fn is_infinite(bound: &Expr) -> bool {
    matches!(bound.kind, Kind::Literal(value) if value.as_f64().is_infinite())
}

impl Checker {
    /// Checks a body with a variable in scope.
    fn body(
        &mut self,
        binder: &Word,
        ty: Type,
        body: &ast::Expr,
        want: Option<&Type>,
    ) -> Result<(Local, Expr)> {
        let mark = self.scope.mark();
        let local = self.bind(binder, ty);
        let body = self.expr(body, want)?;
        self.scope.restore(mark);
        Ok((local, body))
    }

    pub fn looping(
        &mut self,
        kind: Loop,
        binder: &Word,
        parts: &[ast::Expr],
        want: Option<&Type>,
        span: Span,
    ) -> Result<Expr> {
        match kind {
            Loop::Array => {
                let size = Box::new(self.check(&parts[0], &Nat)?);
                let (index, element) = self.body(binder, Nat, &parts[1], wanted_part(want, 0))?;
                let ty = Type::array(element.ty.clone());
                Ok(node(Kind::Array { index, size, element: Box::new(element) }, ty, span))
            }
            Loop::Plate => {
                let size = Box::new(self.check(&parts[0], &Nat)?);
                let (index, body) = self.body(binder, Nat, &parts[1], None)?;
                let body = Box::new(self.measure(body, messages::PLATE_BODY)?);
                let ty = Type::measure(Type::array(body.ty.parts()[0].clone()));
                Ok(node(Kind::Plate { index, size, body }, ty, span))
            }
            Loop::Summate | Loop::Product => self.fold(kind, binder, parts, span),
            Loop::Integrate => {
                let (lo, hi) = (self.check(&parts[0], &Real)?, self.check(&parts[1], &Real)?);
                let (variable, integrand) = self.body(binder, Real, &parts[2], None)?;
                self.integral(variable, [lo, hi], integrand, span)
            }
            Loop::Expect => {
                let measure = self.expr(&parts[0], None)?;
                let (measure, outcome) = self.outcome(measure, messages::DRAWN_FROM)?;
                let (variable, integrand) = self.body(binder, outcome, &parts[1], None)?;
                let integrand = self.integrand(integrand, "expect")?;
                let ty = integrand.ty.clone();
                Ok(node(Kind::Expect { variable, measure: Box::new(measure), integrand }, ty, span))
            }
        }
    }

    fn integrand(&mut self, integrand: Expr, user: &str) -> Result<Box<Expr>> {
        let integrand = self.numeric(integrand, user)?;
        let ty = integrand.ty.continuous();
        self.convert(integrand, &ty).map(Box::new)
    }

    fn integral(
        &mut self,
        variable: Local,
        [lo, hi]: [Expr; 2],
        integrand: Expr,
        span: Span,
    ) -> Result<Expr> {
        let (lo, hi) = (Box::new(self.convert(lo, &Real)?), Box::new(self.convert(hi, &Real)?));
        let integrand = self.integrand(integrand, "integrate")?;
        let ty = integrand.ty.clone();
        Ok(node(Kind::Integral { variable, lo, hi, integrand }, ty, span))
    }

    fn bound(&mut self, syntax: &ast::Expr, user: &str) -> Result<Expr> {
        let bound = self.expr(syntax, None)?;
        let bound = self.numeric(bound, user)?;
        if bound.ty.is_continuous() && !is_infinite(&bound) {
            return Err(messages::mismatch(bound.span, &Int, &bound.ty));
        }
        Ok(bound)
    }

    /// The index has the type of the lower bound.
    fn fold(&mut self, kind: Loop, binder: &Word, parts: &[ast::Expr], span: Span) -> Result<Expr> {
        let user = kind.words().0;
        let (lo, mut hi) = (self.bound(&parts[0], user)?, self.bound(&parts[1], user)?);
        let counter = if lo.ty == Nat { Nat } else { Int };
        let (index, term) = self.body(binder, counter.clone(), &parts[2], None)?;
        let term = self.numeric(term, user)?;
        let ty = term.ty.clone();
        if is_infinite(&lo) || is_infinite(&hi) {
            let mut total = match kind {
                Loop::Summate => self.integral(index, [lo, hi], term, span)?,
                _ => {
                    let log = prim(Prim::Log, vec![self.convert(term, &Prob)?], span);
                    prim(Prim::Exp, vec![self.integral(index, [lo, hi], log, span)?], span)
                }
            };
            if !ty.is_continuous() {
                total = self.expand("floor(x + 0.5)", [("x", total)], &[], span)?;
            }
            return self.convert(total, &ty);
        }
        if (&counter, &hi.ty) == (&Nat, &Int) {
            // A range that ends below zero is empty, as is any other that ends before it starts.
            let at = hi.span;
            hi = prim(Prim::Max, vec![hi, literal(Literal::Int(0), at)], at);
        }
        let fold = if kind == Loop::Summate { Fold::Sum } else { Fold::Product };
        let [lo, hi, term] = [lo, self.convert(hi, &counter)?, term].map(Box::new);
        Ok(node(Kind::Fold { fold, index, lo, hi, term }, ty, span))
    }

    /// One round of a chain: the variables of its state and its index, and its body.
    fn round(
        &mut self,
        (pattern, index): (&Pattern, Option<&Word>),
        ty: Type,
        body: &ast::Expr,
    ) -> Result<(Local, Local, Expr)> {
        let (mark, mut unpacking) = (self.scope.mark(), Vec::new());
        let index = match index {
            Some(index) => self.bind(index, Nat),
            None => self.fresh(None, Nat),
        };
        let state = match pattern {
            Pattern::Binder(binder) => self.bind(binder, ty),
            _ => {
                let state = self.fresh(None, ty);
                self.let_pattern(pattern, self.local(state, body.span), &mut unpacking)?;
                state
            }
        };
        let (step, span) = (self.expr(body, None)?, body.span);
        self.scope.restore(mark);
        Ok((state, index, build::block(unpacking, self.measure(step, STEP)?, span)))
    }

    /// The state has the least type that holds both the start and what a step makes of it.
    pub fn chain(
        &mut self,
        binders: (&Pattern, Option<&Word>),
        parts: &[ast::Expr; 3],
        want: Option<&Type>,
        span: Span,
    ) -> Result<Expr> {
        let start = self.expr(&parts[0], None)?;
        let steps = Box::new(self.check(&parts[1], &Nat)?);
        // Starting from what an earlier pass found keeps nested chains from taking exponential time.
        let known = wanted_part(wanted_part(want, 0), 1).or(self.chain_states.get(&span));
        let mut ty =
            known.and_then(|known| lattice::join(known, &start.ty)).unwrap_or(start.ty.clone());
        let (state, index, body) = loop {
            let (state, index, body) = self.round(binders, lattice::fill_holes(&ty), &parts[2])?;
            let Type::Pair(_, next) = body.ty.parts()[0] else {
                return Err(messages::must_be(
                    &body,
                    STEP,
                    "a measure of pairs (output, next state)",
                ));
            };
            let wider = lattice::join(&ty, next);
            let wider = wider.ok_or_else(|| {
                messages::no_common_type(body.span, "the states of a `chain`", &ty, next)
            })?;
            if wider == ty {
                break (state, index, body);
            }
            self.chain_states.insert(span, wider.clone());
            ty = wider;
        };
        let ty = self.locals[state].ty.clone();
        let output = lattice::fill_holes(body.ty.parts()[0].parts()[0]);
        let body =
            Box::new(self.convert(body, &Type::measure(Type::pair(output.clone(), ty.clone())))?);
        let start = Box::new(self.convert(start, &ty)?);
        let ty = Type::measure(Type::pair(Type::array(output), ty));
        Ok(node(Kind::Chain { state, index, start, steps, body }, ty, span))
    }

    pub fn bucket(
        &mut self,
        binder: &Word,
        bounds: &[ast::Expr; 2],
        reducer: &ast::Reducer,
        span: Span,
    ) -> Result<Expr> {
        let (lo, hi) =
            (Box::new(self.check(&bounds[0], &Nat)?), Box::new(self.check(&bounds[1], &Nat)?));
        let mark = self.scope.mark();
        let index = self.bind(binder, Nat);
        let (reducer, ty) = self.reducer(reducer, index)?;
        self.scope.restore(mark);
        Ok(node(Kind::Bucket { index, lo, hi, reducer }, ty, span))
    }

    fn reducer(&mut self, reducer: &ast::Reducer, index: Local) -> Result<(Box<Reducer>, Type)> {
        let (reducer, ty) = match reducer {
            ast::Reducer::Nop => (Reducer::Nop, Type::Unit),
            ast::Reducer::Add(term) => {
                let term = self.expr(term, None)?;
                let term = self.numeric(term, "r_add")?;
                let ty = term.ty.clone();
                (Reducer::Add(term), ty)
            }
            ast::Reducer::Fanout(first, second) => {
                let (first, second) = (self.reducer(first, index)?, self.reducer(second, index)?);
                (Reducer::Fanout(first.0, second.0), Type::pair(first.1, second.1))
            }
            ast::Reducer::Split(condition, first, second) => {
                let condition = self.check(condition, &Type::Bool)?;
                let (first, second) = (self.reducer(first, index)?, self.reducer(second, index)?);
                (Reducer::Split(condition, first.0, second.0), Type::pair(first.1, second.1))
            }
            ast::Reducer::Index(bin, heading, each) => {
                // Hakaru reads `r_index k = size of position`. A size cannot depend on the index, so
                // the order that the words suggest is told apart and accepted too.
                let mut part = |syntax| {
                    let before = self.mentions[index];
                    self.check(syntax, &Nat).map(|part| (part, self.mentions[index] > before))
                };
                let (size, position) = match (part(&heading[0])?, part(&heading[1])?) {
                    ((size, false), (position, _)) | ((position, true), (size, false)) => {
                        (size, position)
                    }
                    _ => return Err(messages::varying_size(heading[0].span.to(heading[1].span))),
                };
                let mark = self.scope.mark();
                let bin = self.bind(bin, Nat);
                let (each, ty) = self.reducer(each, index)?;
                self.scope.restore(mark);
                (Reducer::Index { bin, position, size, each }, Type::array(ty))
            }
        };
        Ok((Box::new(reducer), ty))
    }
}
