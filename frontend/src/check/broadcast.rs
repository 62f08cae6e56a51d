//! Broadcasting: what is defined for numbers, applied to each element of arrays.
//!
//! It makes the loop that a model with indices would have. An operand that is itself such a loop is
//! merged into it, so a whole expression is one loop, with no arrays in between.
//!
//! ```text
//! normal(a + b * x[g], s)   ⇒   plate i of size(g): normal(a + b * x[g[i]], s)
//! x * y                     ⇒   array i of (if size(x) == size(y): size(x) else: error(…)): x[i] * y[i]
//! ```

use super::arithmetic::two;
use super::build::{self, node, prim};
use super::builtins::Builtin;
use super::{Checker, lattice, messages};
use crate::core::{Expr, Kind, Local, Statement};
use crate::ir::Fold;
use crate::source::{Result, Span};
use crate::tables::Prim;
use crate::types::Type;

/// The numbers that fit in the memory which a sampler may use.
const MOST_ELEMENTS: i64 = 1 << 29;

/// Makes an expression of one element of each operand.
pub type Each<'a> = &'a mut dyn FnMut(&mut Checker, Vec<Expr>) -> Result<Expr>;

/// A loop over the elements of some arrays, whose body is being written.
pub struct Traversal {
    /// What is computed once, before the loop.
    pub before: Vec<Statement>,
    /// A variable or a constant, once an array has joined.
    size: Option<Expr>,
    pub index: Local,
    /// The indices of the loops that were merged, as other names for this one's.
    merged: Vec<Statement>,
    span: Span,
}

impl Traversal {
    pub fn size(&self) -> Expr {
        self.size.clone().expect("an array has joined")
    }

    /// The whole loop, given a way to make it from its index, its size and its body.
    pub fn close(
        self,
        body: Expr,
        ty: Type,
        kind: impl FnOnce(Local, Box<Expr>, Box<Expr>) -> Kind,
    ) -> Expr {
        let (size, span) = (Box::new(self.size()), self.span);
        let body = Box::new(build::block(self.merged, body, span));
        build::block(self.before, node(kind(self.index, size, body), ty, span), span)
    }

    pub fn array(self, element: Expr) -> Expr {
        let ty = Type::array(element.ty.clone());
        self.close(element, ty, |index, size, element| Kind::Array { index, size, element })
    }

    pub fn plate(self, body: Expr) -> Expr {
        let ty = Type::measure(Type::array(body.ty.parts()[0].clone()));
        self.close(body, ty, |index, size, body| Kind::Plate { index, size, body })
    }

    pub fn fold(self, fold: Fold, term: Expr) -> Expr {
        let (ty, lo) = (term.ty.clone(), Box::new(build::nat(0, self.span)));
        self.close(term, ty, |index, hi, term| Kind::Fold { fold, index, lo, hi, term })
    }
}

/// Whether an expression holds no loop, branch or call, so that it may as well stand inside a loop.
fn is_plain(expr: &Expr) -> bool {
    match &expr.kind {
        Kind::Local(_) | Kind::Literal(_) => true,
        Kind::Prim(_, operands) => operands.iter().all(is_plain),
        Kind::First(whole) | Kind::Second(whole) | Kind::Size(whole) => is_plain(whole),
        Kind::Index(array, position) => is_plain(array) && is_plain(position),
        _ => false,
    }
}

/// An expression without the definitions that it starts with, which join the others.
fn without_definitions(mut expr: Expr, definitions: &mut Vec<Statement>) -> Expr {
    let defines = |each: &Statement| matches!(each, Statement::Let(..) | Statement::Recursive(..));
    loop {
        match expr.kind {
            Kind::Block(statements, result) if statements.iter().all(defines) => {
                definitions.extend(statements);
                expr = *result;
            }
            _ => return expr,
        }
    }
}

impl Checker {
    pub fn traversal(&mut self, span: Span) -> Traversal {
        let index = self.fresh(None, Type::Nat);
        Traversal { before: Vec::new(), size: None, index, merged: Vec::new(), span }
    }

    /// Gives a loop its size, or if it has one, makes it an error for this to differ.
    pub fn run_for(&mut self, traversal: &mut Traversal, size: Expr) {
        let (mut size, span) = (self.shared(size, &mut traversal.before), traversal.span);
        if let Some(known) = traversal.size.take() {
            let both = vec![known.clone(), size];
            let agreed = build::checked(
                prim(Prim::Equal, both.clone(), span),
                known,
                messages::UNEQUAL_SIZES,
                both,
                span,
            );
            size = self.shared(agreed, &mut traversal.before);
        }
        traversal.size = Some(size);
    }

    /// Makes it an error for a loop to be shorter than this. The message shows its size.
    pub fn at_least(&mut self, traversal: &mut Traversal, least: i64, message: &str) {
        let (size, span) = (traversal.size(), traversal.span);
        let holds = prim(Prim::Less, vec![build::nat(least - 1, span), size.clone()], span);
        let size = build::checked(holds, size.clone(), message, vec![size], span);
        traversal.size = Some(self.shared(size, &mut traversal.before));
    }

    /// Refuses to loop over an array that is never stored, if it could not be.
    pub fn within_memory(&mut self, traversal: &mut Traversal) {
        if self.unbounded.contains(&traversal.index) {
            let (size, span) = (traversal.size(), traversal.span);
            let holds =
                prim(Prim::LessEqual, vec![size.clone(), build::nat(MOST_ELEMENTS, span)], span);
            let size = build::checked(holds, size.clone(), messages::TOO_LARGE, vec![size], span);
            traversal.size = Some(self.shared(size, &mut traversal.before));
        }
    }

    /// Lets a loop run over an array, and gives the element.
    pub fn element_of(&mut self, traversal: &mut Traversal, array: Expr) -> Expr {
        let span = array.span;
        let (array, index) =
            (without_definitions(array, &mut traversal.before), self.local(traversal.index, span));
        let mut is_unbounded = self.unbounded.remove(&traversal.index) || traversal.size.is_none();
        let (size, element) = match array.kind {
            Kind::Array { index: own, size, element }
            | Kind::Plate { index: own, size, body: element } => {
                traversal.merged.push(Statement::Let(own, index));
                is_unbounded &= self.unbounded.contains(&own);
                (*size, without_definitions(*element, &mut traversal.merged))
            }
            _ => {
                is_unbounded = false;
                let array = self.shared(array, &mut traversal.before);
                (build::size(array.clone(), span), build::index(array, index, span))
            }
        };
        self.run_for(traversal, size);
        self.unbounded.extend(is_unbounded.then_some(traversal.index));
        element
    }

    /// A value that is the same for each element. Unless it is plain, it is computed only once.
    pub fn stretched(&mut self, traversal: &mut Traversal, value: Expr) -> Expr {
        let Expr { kind, ty, span } = without_definitions(value, &mut traversal.before);
        match kind {
            Kind::Distribution(family, parameters) => {
                let parameters = parameters.into_iter().map(|it| self.stretched(traversal, it));
                node(Kind::Distribution(family, parameters.collect()), ty, span)
            }
            kind => match node(kind, ty, span) {
                value if is_plain(&value) || matches!(value.ty, Type::Measure(_)) => value,
                value => self.shared(value, &mut traversal.before),
            },
        }
    }

    /// Applies a function of numbers to numbers and arrays.
    pub fn broadcast(&mut self, operands: Vec<Expr>, span: Span, each: Each) -> Result<Expr> {
        self.broadcast_to(&[], operands, span, each)
    }

    /// Applies a function whose operands are arrays of these depths, or else numbers, to deeper
    /// arrays. They pair from the outside. If the function gives a measure, the result is a plate.
    pub fn broadcast_to(
        &mut self,
        depths: &[usize],
        operands: Vec<Expr>,
        span: Span,
        each: Each,
    ) -> Result<Expr> {
        let is_deeper =
            |at: usize, operand: &Expr| operand.ty.depth() > depths.get(at).copied().unwrap_or(0);
        if !operands.iter().enumerate().any(|(at, operand)| is_deeper(at, operand)) {
            return each(self, operands);
        }
        let (mut traversal, mut elements) = (self.traversal(span), Vec::new());
        for (at, operand) in operands.into_iter().enumerate() {
            let is_deeper = is_deeper(at, &operand);
            let operand = self.without_hole(operand)?;
            elements.push(match is_deeper {
                true => self.element_of(&mut traversal, operand),
                false => self.stretched(&mut traversal, operand),
            });
        }
        let body = self.broadcast_to(depths, elements, span, each)?;
        Ok(if matches!(body.ty, Type::Measure(_)) {
            traversal.plate(body)
        } else {
            traversal.array(body)
        })
    }

    /// Takes `[]` for an array of nats, which widen to any other numbers.
    pub fn without_hole(&mut self, array: Expr) -> Result<Expr> {
        if !lattice::is_hole(array.ty.innermost()) {
            return Ok(array);
        }
        let ty = Type::Nat.nested(array.ty.depth());
        self.convert(array, &ty)
    }

    /// Applies a built-in. One that takes only numbers and arrays of them is broadcast.
    pub fn broadcast_builtin(
        &mut self,
        builtin: &Builtin,
        name: &str,
        arguments: Vec<Expr>,
        span: Span,
    ) -> Result<Expr> {
        match builtin {
            Builtin::Prim(_)
            | Builtin::Family(_)
            | Builtin::Formula(..)
            | Builtin::Conversion(..)
            | Builtin::Recip
                if arguments.iter().any(|argument| argument.ty.element().is_some()) =>
            {
                let depths: Vec<_> = builtin.usual_parameters().iter().map(Type::depth).collect();
                self.broadcast_to(&depths, arguments, span, &mut |this, elements| {
                    this.builtin(builtin, name, elements, span)
                })
            }
            Builtin::Observe => self.observe_each(arguments, span),
            _ => self.builtin(builtin, name, arguments, span),
        }
    }

    /// `observe(m, xs)`, with one observation for each element if `m` gives only that.
    fn observe_each(&mut self, arguments: Vec<Expr>, span: Span) -> Result<Expr> {
        let [measure, value] = two(arguments);
        if !matches!(&measure.ty, Type::Measure(outcome) if outcome.depth() < value.ty.depth()) {
            return self.builtin(&Builtin::Observe, "observe", vec![measure, value], span);
        }
        let mut traversal = self.traversal(span);
        let (measure, value) = (self.stretched(&mut traversal, measure), self.without_hole(value)?);
        let value = self.element_of(&mut traversal, value);
        let body = self.observe_each(vec![measure, value], span)?;
        Ok(traversal.plate(body))
    }
}
