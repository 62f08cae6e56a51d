//! Sums of coefficients times functions of the unknowns: the form that [algebra](super::algebra) finds.

use std::rc::Rc;

use super::deviances::Deviance;
use super::term::Term;
use crate::ir::Var;

/// The most terms in a product of sums.
const MOST_TERMS: usize = 64;

/// A function of the unknowns.
#[derive(Clone)]
pub enum Factor {
    Var(Var),
    Log(Var),
    /// `log(1 - x)`.
    LogComplement(Var),
    Square(Rc<Sum>),
    Deviance(Rc<Deviance>),
    /// The logs of all the elements of an array. Its coefficient is a function of the position.
    LogEach(Var),
}

impl PartialEq for Factor {
    fn eq(&self, other: &Factor) -> bool {
        use Factor::{Log, LogComplement, LogEach, Square, Var};
        match (self, other) {
            (Var(a), Var(b)) | (Log(a), Log(b)) => a == b,
            (LogComplement(a), LogComplement(b)) | (LogEach(a), LogEach(b)) => a == b,
            (Square(a), Square(b)) => Rc::ptr_eq(a, b),
            (Factor::Deviance(a), Factor::Deviance(b)) => Rc::ptr_eq(a, b),
            _ => false,
        }
    }
}

/// A product of powers.
#[derive(Clone, Default)]
pub struct Monomial(pub Vec<(Factor, f64)>);

impl PartialEq for Monomial {
    fn eq(&self, other: &Monomial) -> bool {
        self.0.len() == other.0.len() && self.0.iter().all(|power| other.0.contains(power))
    }
}

impl Monomial {
    pub fn of(factor: Factor) -> Self {
        Self(vec![(factor, 1.0)])
    }

    pub fn times(&self, other: &Monomial) -> Monomial {
        let mut all = self.0.clone();
        for (factor, exponent) in &other.0 {
            match all.iter_mut().find(|(known, _)| known == factor) {
                Some((_, total)) => *total += exponent,
                None => all.push((factor.clone(), *exponent)),
            }
        }
        all.retain(|&(_, exponent)| exponent != 0.0);
        Monomial(all)
    }

    /// The sum whose square is a factor, and the other factors.
    pub fn split_square(&self) -> Option<(Rc<Sum>, Monomial)> {
        let position = self.0.iter().position(|power| matches!(power, (Factor::Square(_), 1.0)))?;
        let mut rest = self.clone();
        let (Factor::Square(inner), _) = rest.0.remove(position) else { return None };
        Some((inner, rest))
    }

    pub fn as_deviance(&self) -> Option<&Deviance> {
        if let [(Factor::Deviance(deviance), 1.0)] = &self.0[..] { Some(deviance) } else { None }
    }

    /// The monomials inside a square or a deviance and beside it, or else this one.
    pub fn parts(&self) -> Vec<Monomial> {
        let of = |sum: &Sum| sum.0.iter().map(|(part, _)| part.clone()).collect::<Vec<_>>();
        match (self.split_square(), self.as_deviance()) {
            (Some((inner, scale)), _) => [of(&inner), vec![scale]].concat(),
            (_, Some(deviance)) => deviance.operands.iter().flat_map(of).collect(),
            _ => vec![self.clone()],
        }
    }

    /// The variables that it is a function of, or `None` if it holds a square or a deviance.
    pub fn vars(&self) -> Option<Vec<Var>> {
        let var = |(factor, _): &(Factor, f64)| match *factor {
            Factor::Var(var) | Factor::Log(var) => Some(var),
            Factor::LogComplement(var) | Factor::LogEach(var) => Some(var),
            Factor::Square(_) | Factor::Deviance(_) => None,
        };
        self.0.iter().map(var).collect()
    }
}

/// Distinct monomials, each with a real coefficient that holds no unknown.
#[derive(Clone, Default)]
pub struct Sum(pub Vec<(Monomial, Term)>);

impl Sum {
    pub fn term(monomial: Monomial, coefficient: Term) -> Sum {
        Sum::default().plus(Sum(vec![(monomial, coefficient)]))
    }

    pub fn constant(value: Term) -> Sum {
        Sum::term(Monomial::default(), value)
    }

    pub fn of(factor: Factor) -> Sum {
        Sum::term(Monomial::of(factor), Term::number(1.0))
    }

    pub fn plus(mut self, other: Sum) -> Sum {
        for (monomial, coefficient) in other.0 {
            match self.0.iter_mut().find(|(known, _)| *known == monomial) {
                Some((_, total)) => *total = total.clone() + coefficient,
                None => self.0.push((monomial, coefficient)),
            }
        }
        self.0.retain(|(_, coefficient)| !coefficient.is(0.0));
        self
    }

    pub fn minus(self, other: Sum) -> Sum {
        self.plus(other.map(&|coefficient| -coefficient))
    }

    pub fn map(self, change: &dyn Fn(Term) -> Term) -> Sum {
        Sum(self.0.into_iter().map(|(monomial, term)| (monomial, change(term))).collect())
    }

    pub fn times(&self, other: &Sum) -> Option<Sum> {
        let pairs = self.0.iter().flat_map(|a| other.0.iter().map(move |b| (a, b)));
        let products = pairs.map(|(a, b)| Sum::term(a.0.times(&b.0), a.1.clone() * b.1.clone()));
        (self.0.len() * other.0.len() <= MOST_TERMS)
            .then(|| products.fold(Sum::default(), Sum::plus))
    }

    pub fn squared(self) -> Sum {
        match &self.0[..] {
            [] => self,
            [(monomial, term)] => Sum::term(monomial.times(monomial), term.power(2.0)),
            _ => Sum::of(Factor::Square(Rc::new(self))),
        }
    }

    /// The one term of a sum that has no more.
    pub fn single(&self) -> Option<(Monomial, Term)> {
        let zero = || (Monomial::default(), Term::number(0.0));
        (self.0.len() <= 1).then(|| self.0.first().cloned().unwrap_or_else(zero))
    }

    pub fn as_constant(&self) -> Option<Term> {
        self.single().filter(|(monomial, _)| monomial.0.is_empty()).map(|(_, term)| term)
    }

    /// Removes a monomial, and gives its coefficient.
    pub fn take(&mut self, monomial: &Monomial) -> Term {
        let position = self.0.iter().position(|(known, _)| known == monomial);
        position.map_or_else(|| Term::number(0.0), |position| self.0.remove(position).1)
    }

    /// The slope and the offset, if this is an affine function of one factor.
    pub fn affine(&self, factor: Factor) -> Option<(Term, Term)> {
        let mut rest = self.clone();
        let line = (rest.take(&Monomial::of(factor)), rest.take(&Monomial::default()));
        rest.0.is_empty().then_some(line)
    }
}
