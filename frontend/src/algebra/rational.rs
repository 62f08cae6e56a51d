//! Values as ratios of polynomials in one unknown, or as logs of such ratios.
//!
//! ```text
//! x / (x + y) + 1            ⇒   (2 x + y) / (x + y)
//! log(x) - log(1 - x) + c    ⇒   log(x / (1 - x)) + c
//! ```

use rustc_hash::FxHashMap;

use super::{Algebra, Factor, Indices, Monomial, Sum, Term};
use crate::ir::{Fold, Op, Operand, Var};
use crate::tables::Prim;

/// Exponents are counted in twelfths, which covers square, cube and fourth roots.
pub const WHOLE: i64 = 12;
const MOST_TERMS: usize = 8;
const HIGHEST: i64 = 64 * WHOLE;

/// A quotient of sums of powers of the unknown. No exponent is negative, and a constant denominator is 1.
#[derive(Clone)]
pub struct Ratio {
    pub above: Sum,
    pub below: Sum,
}

/// A value as a function of the unknown.
#[derive(Clone)]
pub enum Rational {
    Ratio(Ratio),
    /// `scale × log(ratio) + shift`.
    Log {
        scale: f64,
        ratio: Ratio,
        shift: Term,
    },
}

/// The terms of a polynomial, each with its exponent in twelfths.
pub fn powers(polynomial: &Sum) -> impl Iterator<Item = (i64, &Term)> {
    polynomial.0.iter().map(|(monomial, coefficient)| {
        let exponent: f64 = monomial.0.iter().map(|&(_, exponent)| exponent).sum();
        ((exponent * WHOLE as f64).round() as i64, coefficient)
    })
}

pub fn coefficient(polynomial: &Sum, exponent: i64) -> Term {
    let found = powers(polynomial).find(|&(own, _)| own == exponent);
    found.map_or_else(|| Term::number(0.0), |(_, term)| term.clone())
}

fn are_equal(a: &Sum, b: &Sum) -> bool {
    a.0.len() == b.0.len() && powers(a).all(|(exponent, term)| coefficient(b, exponent) == *term)
}

impl Ratio {
    fn whole(above: Sum) -> Self {
        Self { above, below: Sum::constant(Term::number(1.0)) }
    }

    fn flipped(self) -> Self {
        Self { above: self.below, below: self.above }
    }

    pub fn exponents(&self) -> impl Iterator<Item = i64> {
        powers(&self.above).chain(powers(&self.below)).map(|(exponent, _)| exponent)
    }

    pub fn is_whole(&self) -> bool {
        self.below.as_constant().is_some_and(|below| below.is(1.0))
    }

    fn constant(&self) -> Option<Term> {
        self.above.as_constant().filter(|_| self.is_whole())
    }
}

impl Rational {
    fn constant(value: Term) -> Self {
        Rational::Ratio(Ratio::whole(Sum::constant(value)))
    }
}

/// Collects the powers of one unknown.
pub struct Collector<'a> {
    algebra: Algebra<'a>,
    unknown: Var,
    /// Whether the unknown is never negative.
    is_positive: bool,
    memo: FxHashMap<Operand, Rational>,
    /// The ratios that the program narrows to probs, which thus must not be negative.
    pub narrowed: Vec<Ratio>,
}

impl<'a> Collector<'a> {
    pub fn new(algebra: Algebra<'a>, unknown: Var) -> Self {
        let is_positive = algebra.term(unknown.into()).range().lo.at >= 0.0;
        Self { algebra, unknown, is_positive, memo: FxHashMap::default(), narrowed: Vec::new() }
    }

    pub fn collect(&mut self, value: Operand) -> Option<Rational> {
        if value == self.unknown.into() {
            return Some(Rational::Ratio(Ratio::whole(Sum::of(Factor::Var(self.unknown)))));
        } else if self.algebra.is_coefficient(value) {
            return Some(Rational::constant(self.algebra.real(value)));
        } else if let Some(known) = self.memo.get(&value) {
            return Some(known.clone());
        }
        let is_continuous = value.ty(self.algebra.vars).is_continuous();
        let found = match self.algebra.locals.get(value).filter(|_| is_continuous)?.op {
            Op::Alias(_, same) => self.collect(same)?,
            Op::Prim(Prim::Complement, ref x) if self.algebra.term(x[0]).range().hi.at > 1.0 => {
                return None;
            }
            Op::Prim(prim, ref operands) => {
                let operands = operands.iter().map(|&operand| self.collect(operand));
                let operands = operands.collect::<Option<Vec<_>>>()?;
                if let (Prim::ToProb, [Rational::Ratio(ratio)]) = (prim, &operands[..]) {
                    self.narrowed.push(ratio.clone());
                }
                self.apply(prim, &operands)?
            }
            Op::Fold { fold: Fold::Sum, lo, hi, index, ref body } => {
                let outside = self.narrowed.len();
                let Rational::Ratio(each) = self.collect(body.results[0])? else { return None };
                self.narrowed.truncate(outside);
                each.is_whole().then_some(())?;
                Rational::Ratio(Ratio::whole(
                    self.algebra.sum(Indices { index, lo, hi }, each.above)?,
                ))
            }
            _ => return None,
        };
        self.memo.insert(value, found.clone());
        Some(found)
    }

    fn term(&self, exponent: i64, coefficient: Term) -> Sum {
        let power = (Factor::Var(self.unknown), exponent as f64 / WHOLE as f64);
        Sum::term(Monomial((exponent != 0).then_some(power).into_iter().collect()), coefficient)
    }

    /// Cancels a common power and a constant denominator, and gives up on what has grown too large.
    fn reduced(&self, ratio: Ratio) -> Option<Ratio> {
        let least = ratio.exponents().min()?;
        let [above, below] = [&ratio.above, &ratio.below].map(|part| {
            let lowered = powers(part).map(|(exponent, c)| self.term(exponent - least, c.clone()));
            lowered.fold(Sum::default(), Sum::plus)
        });
        let ratio = match below.as_constant() {
            Some(divisor) if divisor.is(0.0) => return None,
            Some(divisor) => Ratio::whole(above.map(&|term| term / divisor.clone())),
            None => Ratio { above, below },
        };
        let is_small =
            ratio.exponents().count() <= MOST_TERMS && ratio.exponents().all(|e| e <= HIGHEST);
        is_small.then_some(ratio)
    }

    fn arithmetic(&self, prim: Prim, a: &Ratio, b: &Ratio) -> Option<Ratio> {
        let combine = if prim == Prim::Add { Sum::plus } else { Sum::minus };
        let (above, below) = match prim {
            Prim::Add | Prim::Sub if are_equal(&a.below, &b.below) => {
                (combine(a.above.clone(), b.above.clone()), a.below.clone())
            }
            Prim::Add | Prim::Sub => {
                let (first, second) = (a.above.times(&b.below)?, b.above.times(&a.below)?);
                (combine(first, second), a.below.times(&b.below)?)
            }
            Prim::Mul if are_equal(&a.below, &b.above) => (a.above.clone(), b.below.clone()),
            Prim::Mul => (a.above.times(&b.above)?, a.below.times(&b.below)?),
            Prim::Div if are_equal(&a.below, &b.below) => (a.above.clone(), b.above.clone()),
            Prim::Div => return self.arithmetic(Prim::Mul, a, &b.clone().flipped()),
            _ => return None,
        };
        self.reduced(Ratio { above, below })
    }

    /// A constant power. One that is not whole needs a single term in an unknown that is not negative.
    fn power(&self, base: &Ratio, exponent: f64) -> Option<Ratio> {
        if exponent < 0.0 {
            return self.reduced(self.power(base, -exponent)?.flipped());
        }
        if exponent.fract() == 0.0 && exponent <= (HIGHEST / WHOLE) as f64 {
            let one = Ratio::whole(Sum::constant(Term::number(1.0)));
            return (0..exponent as i64)
                .try_fold(one, |all, _| self.arithmetic(Prim::Mul, &all, base));
        }
        let root = |part: &Sum| {
            let (degree, factor) =
                powers(part).next().filter(|_| part.0.len() == 1 && self.is_positive)?;
            let degree = Some(degree as f64 * exponent)
                .filter(|d| (d - d.round()).abs() < 1e-12 && *d < 1e6)?;
            let factor = factor.constant().map_or(factor.clone(), |c| Term::number(c.abs()));
            Some(self.term(degree.round() as i64, factor.power(exponent)))
        };
        self.reduced(Ratio { above: root(&base.above)?, below: root(&base.below)? })
    }

    fn apply(&self, prim: Prim, operands: &[Rational]) -> Option<Rational> {
        use Rational::{Log, Ratio};
        let number = |value| Rational::constant(Term::number(value));
        Some(match (prim, operands) {
            (Prim::ToReal | Prim::ToProb, [x]) => x.clone(),
            (Prim::Neg, [x]) => self.apply(Prim::Mul, &[x.clone(), number(-1.0)])?,
            (Prim::Complement, [x]) => self.apply(Prim::Sub, &[number(1.0), x.clone()])?,
            (Prim::Sqrt, [Ratio(base)]) => Ratio(self.power(base, 0.5)?),
            (Prim::NatPow | Prim::Pow, [Ratio(base), Ratio(exponent)]) => {
                Ratio(self.power(base, exponent.constant()?.constant()?)?)
            }
            (Prim::Log, [Ratio(x)]) => {
                Log { scale: 1.0, ratio: x.clone(), shift: Term::number(0.0) }
            }
            (Prim::Log1p, [x]) => {
                self.apply(Prim::Log, &[self.apply(Prim::Add, &[number(1.0), x.clone()])?])?
            }
            (_, [Ratio(a), Ratio(b)]) => Ratio(self.arithmetic(prim, a, b)?),
            (Prim::Add | Prim::Mul, [other @ Ratio(_), log]) => {
                self.apply(prim, &[log.clone(), other.clone()])?
            }
            (Prim::Sub, [first, second]) => {
                let negated = self.apply(Prim::Neg, std::slice::from_ref(second))?;
                self.apply(Prim::Add, &[first.clone(), negated])?
            }
            (Prim::Add, [Log { scale, ratio, shift }, Ratio(other)]) => Log {
                scale: *scale,
                ratio: ratio.clone(),
                shift: shift.clone() + other.constant()?,
            },
            (Prim::Mul | Prim::Div, [Log { scale, ratio, shift }, Ratio(other)]) => {
                let factor = other.constant()?.constant().filter(|factor| factor.is_normal())?;
                let factor = if prim == Prim::Mul { factor } else { 1.0 / factor };
                let shift = shift.clone() * Term::number(factor);
                Log { scale: scale * factor, ratio: ratio.clone(), shift }
            }
            (
                Prim::Add,
                [Log { scale: s, ratio: a, shift }, Log { scale: t, ratio: b, shift: more }],
            ) => {
                let scale = s.abs().min(t.abs());
                let (a, b) = (self.power(a, s / scale)?, self.power(b, t / scale)?);
                let ratio = self.arithmetic(Prim::Mul, &a, &b)?;
                Log { scale, ratio, shift: shift.clone() + more.clone() }
            }
            _ => return None,
        })
    }
}
