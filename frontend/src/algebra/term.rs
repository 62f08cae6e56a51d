//! Expressions that have not been written yet, so that a rule can do its algebra before it commits.

use std::ops::{Add, Div, Mul, Neg, Sub};
use std::rc::Rc;

use super::squares::Rotations;
use crate::analysis::{Facts, Interval};
use crate::ir::{Literal, Operand, Var, Vars};
use crate::tables::Prim;
use crate::types::Type;

#[derive(Clone)]
pub struct Term(Rc<Node>);

struct Node {
    kind: Kind,
    range: Interval,
    is_varying: bool,
}

/// The values of a loop's index.
#[derive(Clone, Copy, PartialEq)]
pub struct Indices {
    pub index: Var,
    pub lo: Operand,
    pub hi: Operand,
}

pub enum Kind {
    Operand(Operand),
    Prim(Prim, Vec<Term>),
    Select([Term; 3]),
    Index([Term; 2]),
    Sum(Indices, Term),
    /// The number of bins, a bin and an amount.
    Tally(Indices, [Term; 3]),
    /// An array of a term's value in each iteration, of a loop from 0.
    Table(Indices, Term),
    /// The deviance of the rows from their totals, given each row's first two operands of this deviance.
    Scatter(Indices, Prim, [Term; 2]),
    /// One entry of a triangular factor.
    Entry(Rc<Rotations>, usize),
    /// A term that is computed before the loops over this index.
    Before(Var, Term),
    /// A term with another variable in place of a loop's index.
    At(Var, Var, Term),
}

impl Term {
    fn new(kind: Kind, range: Interval) -> Term {
        let is_varying = kind.parts().iter().any(|part| part.is_varying());
        Term(Rc::new(Node { kind, range, is_varying }))
    }

    pub fn literal(literal: Literal) -> Term {
        Term::new(
            Kind::Operand(literal.into()),
            Interval::closed(literal.as_f64(), literal.as_f64()),
        )
    }

    pub fn number(number: f64) -> Term {
        Term::literal(Literal::Real(number))
    }

    /// An operand of any type.
    pub fn operand(operand: Operand, facts: &Facts, vars: &Vars) -> Term {
        let (range, is_varying) = (facts.ranges.get(operand, vars), facts.is_varying(operand));
        Term(Rc::new(Node { kind: Kind::Operand(operand), range, is_varying }))
    }

    /// A number of any type, as a real.
    pub fn real(operand: Operand, facts: &Facts, vars: &Vars) -> Term {
        match operand {
            Operand::Literal(literal) => Term::number(literal.as_f64()),
            _ if operand.ty(vars) == Type::Real => Term::operand(operand, facts, vars),
            _ => Term::operand(operand, facts, vars).apply(Prim::ToReal),
        }
    }

    pub fn kind(&self) -> &Kind {
        &self.0.kind
    }

    pub fn range(&self) -> Interval {
        self.0.range
    }

    pub fn is_varying(&self) -> bool {
        self.0.is_varying
    }

    /// The value of a real constant.
    pub fn constant(&self) -> Option<f64> {
        match self.0.kind {
            Kind::Operand(Operand::Literal(Literal::Real(number))) => Some(number),
            _ => None,
        }
    }

    pub fn is(&self, number: f64) -> bool {
        self.constant() == Some(number)
    }

    pub fn prim(prim: Prim, operands: Vec<Term>) -> Term {
        let range = Interval::of_prim(prim, &operands.iter().map(Term::range).collect::<Vec<_>>());
        Term::new(Kind::Prim(prim, operands), range)
    }

    pub fn apply(&self, prim: Prim) -> Term {
        Term::prim(prim, vec![self.clone()])
    }

    /// A real that cannot be negative, as a prob.
    pub fn prob(&self) -> Term {
        self.apply(Prim::Abs)
    }

    /// The same, in arithmetic on probs as far as that goes, which neither underflows nor overflows.
    pub fn exact_prob(&self) -> Term {
        match self.kind() {
            Kind::Prim(prim @ (Prim::Add | Prim::Mul | Prim::Div), both)
                if both.iter().all(|part| part.range().lo.at >= 0.0) =>
            {
                Term::prim(*prim, both.iter().map(Term::exact_prob).collect())
            }
            _ => self.prob(),
        }
    }

    /// Whether `found` holds of a variable in it.
    pub fn mentions(&self, found: &dyn Fn(Var) -> bool) -> bool {
        match self.kind() {
            Kind::Operand(operand) => operand.var().is_some_and(found),
            kind => kind.parts().iter().any(|part| part.mentions(found)),
        }
    }

    /// The log of a real that cannot be negative.
    pub fn log(&self) -> Term {
        self.constant()
            .map_or_else(|| self.prob().apply(Prim::Log), |at| Term::number(at.abs().ln()))
    }

    /// A power of a real, which must not be negative unless the exponent is whole.
    pub fn power(&self, exponent: f64) -> Term {
        let with =
            |prim, base: Term, exponent| Term::prim(prim, vec![base, Term::literal(exponent)]);
        match self.constant().map(|base| base.powf(exponent)) {
            _ if exponent == 1.0 => self.clone(),
            Some(power) if !power.is_nan() => Term::number(power),
            _ if exponent < 0.0 => Term::number(1.0) / self.power(-exponent),
            _ if exponent.fract() == 0.0 => {
                with(Prim::NatPow, self.clone(), Literal::Nat(exponent as i64))
            }
            _ if exponent == 0.5 => self.prob().apply(Prim::Sqrt).apply(Prim::ToReal),
            _ => with(Prim::Pow, self.prob(), Literal::Real(exponent)).apply(Prim::ToReal),
        }
    }

    pub fn select(condition: &Term, then: Term, otherwise: Term) -> Term {
        if then.constant().is_some() && then.constant() == otherwise.constant() {
            return then;
        }
        match (then.negated(), otherwise.negated()) {
            (Some(then), _) if otherwise.is(0.0) => {
                return -Term::select(condition, then, otherwise);
            }
            (_, Some(otherwise)) if then.is(0.0) => {
                return -Term::select(condition, then, otherwise);
            }
            _ => {}
        }
        let range = then.range().join(otherwise.range());
        Term::new(Kind::Select([condition.clone(), then, otherwise]), range)
    }

    /// The quotient by a real that cannot be negative, or 0 where that is 0.
    pub fn ratio(self, divisor: &Term) -> Term {
        if divisor.range().is_positive() {
            return self / divisor.clone();
        }
        let is_positive = Term::prim(Prim::Less, vec![Term::number(0.0), divisor.clone()]);
        Term::select(&is_positive, self / divisor.clone(), Term::number(0.0))
    }

    /// The product, where 0 times anything is 0.
    pub fn times_any(&self, other: Term) -> Term {
        if other.range().is_finite() || !self.range().contains(0.0) || self.is(0.0) {
            return self.clone() * other;
        }
        let is_zero = Term::prim(Prim::Equal, vec![self.clone(), Term::number(0.0)]);
        Term::select(&is_zero, Term::number(0.0), self.clone() * other)
    }

    /// The sum over a loop.
    pub fn sum(&self, over: Indices, facts: &Facts, vars: &Vars) -> Term {
        let (scale, rest) = self.scale();
        if scale != 1.0 {
            return rest.sum(over, facts, vars).scaled(scale);
        }
        let [lo, hi] = [over.lo, over.hi].map(|end| Term::real(end, facts, vars));
        let span = hi - lo;
        let count = match span.range().lo.at >= 0.0 {
            true => span,
            false => Term::prim(Prim::Max, vec![span, Term::number(0.0)]),
        };
        if self.constant().is_some_and(f64::is_finite) {
            return self.clone() * count;
        }
        let range = Interval::of_prim(Prim::Mul, &[self.range(), count.range()]);
        let is_varying = self.is_varying() || count.is_varying();
        Term(Rc::new(Node { kind: Kind::Sum(over, self.clone()), range, is_varying }))
    }

    /// The sum over the iterations of a loop that fall in the same bin, of so many.
    pub fn tally(&self, over: Indices, bins: Term, bin: Term) -> Term {
        let (scale, rest) = self.scale();
        if scale != 1.0 {
            return rest.tally(over, bins, bin).scaled(scale);
        }
        let range = Interval::of_prim(Prim::Mul, &[self.range(), Interval::of_type(&Type::Nat)]);
        let all = Term::new(Kind::Tally(over, [bins, bin.clone(), self.clone()]), range);
        Term::new(Kind::Index([all.before(over.index), bin]), range)
    }

    /// The same value in each iteration of a loop, read from an array, so that several sums can share it.
    pub fn stored(&self, over: Indices) -> Term {
        if over.lo != Literal::Nat(0).into() {
            return self.clone();
        }
        let all = Term::new(Kind::Table(over, self.clone()), self.range()).before(over.index);
        let index = Term::new(Kind::Operand(over.index.into()), Interval::ANY);
        Term::new(Kind::Index([all, index]), self.range())
    }

    pub fn scatter(over: Indices, deviance: Prim, row: [Term; 2]) -> Term {
        Term::new(Kind::Scatter(over, deviance, row), Interval::closed(0.0, f64::INFINITY))
    }

    pub fn entry(rotations: &Rc<Rotations>, position: usize) -> Term {
        Term::new(Kind::Entry(rotations.clone(), position), Interval::ANY)
    }

    /// The same value, computed once before any loop over this index that uses it.
    pub fn before(&self, index: Var) -> Term {
        match self.constant() {
            Some(_) => self.clone(),
            None => Term::new(Kind::Before(index, self.clone()), self.range()),
        }
    }

    /// The value with `other` for a loop's index.
    pub fn at(&self, index: Var, other: Var) -> Term {
        Term::new(Kind::At(index, other, self.clone()), self.range())
    }

    fn arithmetic(prim: Prim, a: Term, b: Term, fold: fn(f64, f64) -> f64) -> Term {
        match a.constant().zip(b.constant()).map(|(a, b)| fold(a, b)) {
            Some(number) if !number.is_nan() => Term::number(number),
            _ => Term::prim(prim, vec![a, b]),
        }
    }

    /// A constant and a term of which this is the product. An extreme constant is left in the term.
    pub fn scale(&self) -> (f64, Term) {
        let is_moderate = |number: &f64| (1e-100..1e100).contains(&number.abs());
        let split = match &self.0.kind {
            Kind::Prim(Prim::Neg, inner) => {
                Some(inner[0].scale()).map(|(scale, rest)| (-scale, rest))
            }
            Kind::Prim(Prim::Mul, both) => both[0].constant().map(|scale| (scale, both[1].clone())),
            _ => self.constant().map(|scale| (scale, Term::number(1.0))),
        };
        split.filter(|(scale, _)| is_moderate(scale)).unwrap_or_else(|| (1.0, self.clone()))
    }

    fn scaled(self, scale: f64) -> Term {
        match scale {
            1.0 => self,
            ..0.0 => self.scaled(-scale).neg(),
            _ => Term::arithmetic(Prim::Mul, Term::number(scale), self, f64::mul),
        }
    }

    /// The two parts of a term plus a constant.
    fn offset(&self) -> Option<(Term, Term)> {
        match &self.0.kind {
            Kind::Prim(Prim::Add, both) => {
                both[1].constant().map(|_| (both[0].clone(), both[1].clone()))
            }
            Kind::Prim(Prim::Sub, both) => {
                both[1].constant().map(|_| (both[0].clone(), -both[1].clone()))
            }
            _ => None,
        }
    }

    /// The term of which this is the negation.
    fn negated(&self) -> Option<Term> {
        match &self.0.kind {
            Kind::Prim(Prim::Neg, inner) => Some(inner[0].clone()),
            _ => self.constant().filter(|&number| number < 0.0).map(|number| Term::number(-number)),
        }
    }
}

/// Terms are equal if they are the same term, or the same arithmetic on equal ones.
impl PartialEq for Term {
    fn eq(&self, other: &Term) -> bool {
        /// Shared parts could make a full comparison take exponential time.
        const DEEPEST: usize = 6;
        fn agree(a: &Term, b: &Term, depth: usize) -> bool {
            match (a.kind(), b.kind()) {
                _ if Rc::ptr_eq(&a.0, &b.0) => true,
                (Kind::Operand(a), Kind::Operand(b)) => a == b,
                (Kind::Prim(f, a), Kind::Prim(g, b)) if f == g && depth < DEEPEST => {
                    let is_same = |(a, b)| agree(a, b, depth + 1);
                    a.iter().zip(b).all(is_same)
                        || matches!(f, Prim::Add | Prim::Mul)
                            && a.iter().zip(b.iter().rev()).all(is_same)
                }
                _ => false,
            }
        }
        agree(self, other, 0)
    }
}

impl Kind {
    pub fn parts(&self) -> &[Term] {
        match self {
            Kind::Operand(_) => &[],
            Kind::Prim(_, parts) => parts,
            Kind::Select(parts) | Kind::Tally(_, parts) => parts,
            Kind::Index(parts) | Kind::Scatter(_, _, parts) => parts,
            Kind::Entry(rotations, _) => &rotations.terms,
            Kind::Sum(_, part)
            | Kind::Table(_, part)
            | Kind::Before(_, part)
            | Kind::At(_, _, part) => std::slice::from_ref(part),
        }
    }
}

// Signs and constant factors move outwards, where they cancel or turn a sum into a difference.
impl Neg for Term {
    type Output = Term;
    fn neg(self) -> Term {
        let constant = self.constant().map(|number| Term::number(0.0 - number));
        constant.or_else(|| self.negated()).unwrap_or_else(|| self.apply(Prim::Neg))
    }
}

impl Add for Term {
    type Output = Term;
    fn add(self, other: Term) -> Term {
        if let Some((rest, offset)) = self.offset().filter(|_| other.constant().is_some()) {
            return rest + (offset + other);
        }
        match (self.negated(), other.negated()) {
            _ if self.is(0.0) => other,
            _ if other.is(0.0) => self,
            _ if self.constant().is_some()
                && other.constant().is_none()
                && other.negated().is_none() =>
            {
                other + self
            }
            (None, Some(b)) if b == self && b.constant().is_none() => Term::number(0.0),
            (Some(a), None) if a == other && a.constant().is_none() => Term::number(0.0),
            (Some(a), Some(b)) => -(a + b),
            (None, Some(b)) => Term::arithmetic(Prim::Sub, self, b, f64::sub),
            (Some(a), None) => Term::arithmetic(Prim::Sub, other, a, f64::sub),
            (None, None) => Term::arithmetic(Prim::Add, self, other, f64::add),
        }
    }
}

impl Sub for Term {
    type Output = Term;
    fn sub(self, other: Term) -> Term {
        self.add(other.neg())
    }
}

impl Mul for Term {
    type Output = Term;
    fn mul(self, other: Term) -> Term {
        match (self.scale(), other.scale()) {
            _ if self.is(0.0) || other.is(1.0) => self,
            _ if other.is(0.0) || self.is(1.0) => other,
            ((a, x), (b, y)) if x.is(1.0) || y.is(1.0) => {
                if x.is(1.0) { y } else { x }.scaled(a * b)
            }
            ((a, x), (b, y)) => Term::arithmetic(Prim::Mul, x, y, f64::mul).scaled(a * b),
        }
    }
}

impl Div for Term {
    type Output = Term;
    fn div(self, other: Term) -> Term {
        match (self.scale(), other.scale()) {
            _ if self.is(0.0) || other.is(1.0) => self,
            // A reciprocal would be rounded.
            ((a, x), (b, y)) if y.is(1.0) && a.abs() == 1.0 => {
                Term::arithmetic(Prim::Div, x, Term::number(b.abs()), f64::div)
                    .scaled(a * b.signum())
            }
            ((a, x), (b, y)) if y.is(1.0) => x.scaled(a / b),
            ((a, x), (b, y)) => Term::arithmetic(Prim::Div, x, y, f64::div).scaled(a / b),
        }
    }
}
