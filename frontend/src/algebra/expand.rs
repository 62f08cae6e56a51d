//! Separating an expression into a sum of coefficients times functions of the unknowns.
//!
//! What counts as unknown is up to the rule: one draw for conjugacy, and all that is random for
//! sufficient statistics. A square of a sum is never multiplied out, since that would lose the
//! digits of data that lies far from zero.

use std::f64::consts::{LOG2_E, LOG10_E};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::deviances::{Deviance, Pooled};
use super::squares;
use super::sum::{Factor, Monomial, Sum};
use super::term::{Indices, Term};
use crate::analysis::{Definitions, Facts};
use crate::ir::{Block, Fold, Literal, Note, Op, Operand, Statement, Var, Vars, nat};
use crate::tables::Prim;

/// A higher power of a product may be an ordinary number while those of its factors overflow.
const GREATEST_SPLIT_POWER: f64 = 6.0;

/// What a variable is to a rule.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Coefficient,
    Unknown,
    /// A function of the unknowns, to be taken apart if it can be.
    Derived,
}

pub struct Algebra<'a> {
    pub facts: &'a Facts,
    pub vars: &'a Vars,
    pub locals: &'a Definitions<'a>,
    role: &'a dyn Fn(Var) -> Role,
    /// An array, another of its size, and the variable that runs over its elements.
    pub bin: Option<(Var, Operand, Var)>,
    assumes_success: bool,
    memo: FxHashMap<(Var, Form), Sum>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Form {
    Plain,
    Log,
    Square,
}

impl<'a> Algebra<'a> {
    pub fn new(
        facts: &'a Facts,
        vars: &'a Vars,
        locals: &'a Definitions<'a>,
        role: &'a dyn Fn(Var) -> Role,
    ) -> Self {
        Self {
            facts,
            vars,
            locals,
            role,
            bin: None,
            assumes_success: false,
            memo: FxHashMap::default(),
        }
    }

    /// Looks through conversions that may fail, for a rule that leaves them where they are.
    pub fn assuming_success(self) -> Self {
        Self { assumes_success: true, ..self }
    }

    pub fn real(&self, operand: Operand) -> Term {
        Term::real(operand, self.facts, self.vars)
    }

    pub fn term(&self, operand: Operand) -> Term {
        Term::operand(operand, self.facts, self.vars)
    }

    pub fn is_coefficient(&self, operand: Operand) -> bool {
        operand.var().is_none_or(|var| (self.role)(var) == Role::Coefficient)
    }

    fn is_nonnegative(&self, operand: Operand) -> bool {
        self.facts.ranges.get(operand, self.vars).lo.at >= 0.0
    }

    /// A number, its log or its square. A variable that cannot be taken apart is a factor itself.
    pub fn expand(&mut self, operand: Operand, form: Form) -> Sum {
        let Some(var) = operand.var().filter(|_| !self.is_coefficient(operand)) else {
            return Sum::constant(match form {
                Form::Plain => self.real(operand),
                Form::Log if operand.var().is_some() => self.term(operand).apply(Prim::Log),
                Form::Log => self.real(operand).log(),
                Form::Square => self.real(operand).power(2.0),
            });
        };
        if let Some(known) = self.memo.get(&(var, form)) {
            return known.clone();
        }
        let statement = self.locals.get(operand).filter(|_| (self.role)(var) == Role::Derived);
        let opened = statement.and_then(|statement| self.open(statement, var, form));
        let sum = opened.unwrap_or_else(|| match form {
            Form::Plain => Sum::of(Factor::Var(var)),
            Form::Square => self.expand(operand, Form::Plain).squared(),
            Form::Log => {
                let plain = self.expand(operand, Form::Plain);
                self.log_of(&plain).unwrap_or_else(|| Sum::of(Factor::Log(var)))
            }
        });
        self.memo.insert((var, form), sum.clone());
        sum
    }

    fn open(&mut self, statement: &Statement, var: Var, form: Form) -> Option<Sum> {
        match (&statement.op, form) {
            (op @ Op::Prim(prim @ (Prim::ToProb | Prim::ToNat), x), _)
                if !self.assumes_success && self.facts.may_fail(op, self.vars) =>
            {
                self.narrowed(x[0]).filter(|_| *prim == Prim::ToProb && form == Form::Plain)
            }
            (Op::Alias(Note::Same, same), _) => Some(self.expand(*same, form)),
            (Op::Prim(prim, operands), Form::Plain) => self.plain(*prim, operands),
            (Op::Prim(prim, operands), Form::Log) => self.log(*prim, operands),
            (Op::Prim(prim, operands), Form::Square) => self.square(*prim, operands),
            (Op::If { condition, then, otherwise }, Form::Plain | Form::Log) => {
                let position = statement.outs.iter().position(|&out| out == var)?;
                self.select(*condition, [then, otherwise], |this, arm| {
                    Some(this.expand(arm.results[position], form))
                })
            }
            (&Op::Fold { fold: Fold::Sum, lo, hi, index, ref body }, Form::Plain)
            | (&Op::Fold { fold: Fold::Product, lo, hi, index, ref body }, Form::Log) => {
                let term = self.expand(body.results[0], form);
                self.sum(Indices { index, lo, hi }, term)
            }
            _ => None,
        }
    }

    fn plain(&mut self, prim: Prim, operands: &[Operand]) -> Option<Sum> {
        let (x, y) = (operands[0], operands[operands.len() - 1]);
        let exponent = y.literal().map(Literal::as_f64);
        let repeated = self.repeated(x, y).or(self.repeated(y, x));
        let mut of = |operand| self.expand(operand, Form::Plain);
        Some(match prim {
            Prim::ToReal | Prim::ToInt | Prim::ToProb | Prim::ToNat => of(x),
            Prim::Add => of(x).plus(of(y)),
            Prim::Sub => of(x).minus(of(y)),
            Prim::Neg => Sum::default().minus(of(x)),
            Prim::Mul if x == y => self.expand(x, Form::Square),
            Prim::Mul if let Some((scale, root)) = repeated => {
                self.expand(root, Form::Square).times(&self.expand(scale, Form::Plain))?
            }
            Prim::Mul => {
                // Multiplying out two differences would cancel their leading digits.
                let (x, y) = (of(x), of(y));
                x.times(&y).filter(|_| x.0.len() == 1 || y.0.len() == 1)?
            }
            Prim::Div if self.is_coefficient(y) => {
                let divisor = self.real(y);
                self.expand(x, Form::Plain).map(&|term| term / divisor.clone())
            }
            Prim::Div => self.power(y, -1.0)?.times(&self.expand(x, Form::Plain))?,
            Prim::NatPow | Prim::Pow if exponent == Some(2.0) => self.expand(x, Form::Square),
            Prim::NatPow | Prim::Pow => self.power(x, exponent?)?,
            Prim::Sqrt => self.power(x, 0.5)?,
            Prim::Abs if self.is_nonnegative(x) => self.expand(x, Form::Plain),
            Prim::Complement if self.facts.ranges.get(x, self.vars).hi.at <= 1.0 => {
                Sum::constant(Term::number(1.0)).minus(self.expand(x, Form::Plain))
            }
            Prim::Log => self.expand(x, Form::Log),
            Prim::Log2 | Prim::Log10 => {
                let unit = if prim == Prim::Log2 { LOG2_E } else { LOG10_E };
                self.expand(x, Form::Log).map(&|term| term * Term::number(unit))
            }
            Prim::Deviance if x.literal().is_some_and(|count| count.as_f64() == 0.0) => {
                self.expand(y, Form::Plain)
            }
            Prim::Deviance | Prim::BinomialDeviance => {
                let operands =
                    operands.iter().map(|&operand| self.expand(operand, Form::Plain)).collect();
                Sum::of(Factor::Deviance(Rc::new(Deviance { prim, operands })))
            }
            Prim::Log1p => {
                let whole = Sum::constant(Term::number(1.0)).plus(self.expand(x, Form::Plain));
                self.log_of(&whole)?
            }
            _ => return None,
        })
    }

    /// The `c` and the `u` of `(c × u) × u`.
    fn repeated(&self, product: Operand, root: Operand) -> Option<(Operand, Operand)> {
        let Op::Prim(Prim::Mul, both) = &self.locals.get(product)?.op else { return None };
        let position = both.iter().position(|&factor| factor == root)?;
        Some((both[1 - position], root))
    }

    /// A real as a prob, if its sign is that of a coefficient, which then takes the check.
    fn narrowed(&mut self, real: Operand) -> Option<Sum> {
        // The check would come before a guard on the unknowns, which may be what protects it.
        self.locals.guards.iter().all(|&holds| self.is_coefficient(holds)).then_some(())?;
        let [(monomial, coefficient)] = &self.expand(real, Form::Plain).0[..] else { return None };
        let powers = self.is_positive_product(monomial)?;
        let is_signed = powers
            .iter()
            .all(|&(var, _)| self.facts.ranges.get(var.into(), self.vars).is_positive());
        is_signed.then(|| {
            Sum::term(monomial.clone(), coefficient.apply(Prim::ToProb).apply(Prim::ToReal))
        })
    }

    /// A power of what is a single term.
    fn power(&mut self, base: Operand, exponent: f64) -> Option<Sum> {
        let [(monomial, coefficient)] = &self.expand(base, Form::Plain).0[..] else { return None };
        (exponent.abs() <= GREATEST_SPLIT_POWER || coefficient.is(1.0)).then_some(())?;
        let powers = monomial.0.iter().map(|(factor, own)| (factor.clone(), own * exponent));
        let is_defined = exponent.fract() == 0.0 || self.is_positive_product(monomial).is_some();
        is_defined.then(|| Sum::term(Monomial(powers.collect()), coefficient.power(exponent)))
    }

    /// The powers in a monomial, if it is a product of variables that cannot be negative.
    fn is_positive_product(&self, monomial: &Monomial) -> Option<Vec<(Var, f64)>> {
        let power = |(factor, exponent): &(Factor, f64)| match *factor {
            Factor::Var(var) if self.is_nonnegative(var.into()) => Some((var, *exponent)),
            _ => None,
        };
        monomial.0.iter().map(power).collect()
    }

    fn log(&mut self, prim: Prim, operands: &[Operand]) -> Option<Sum> {
        let (x, y) = (operands[0], operands[operands.len() - 1]);
        Some(match prim {
            Prim::Exp => self.expand(x, Form::Plain),
            Prim::Mul => self.expand(x, Form::Log).plus(self.expand(y, Form::Log)),
            Prim::Div => self.expand(x, Form::Log).minus(self.expand(y, Form::Log)),
            Prim::Sqrt => self.expand(x, Form::Log).map(&|term| term * Term::number(0.5)),
            Prim::NatPow | Prim::Pow if self.is_coefficient(y) => {
                let exponent = self.real(y);
                self.expand(x, Form::Log).map(&|term| exponent.times_any(term))
            }
            Prim::NatPow | Prim::Pow => {
                let log = self.expand(x, Form::Log);
                let is_finite = log.0.iter().all(|(_, term)| term.range().is_finite());
                // The log of a zero base must not be split into two infinities that cancel.
                let exponent = self.expand(y, Form::Plain);
                log.times(&exponent).filter(|_| is_finite || exponent.0.len() == 1)?
            }
            _ => return None,
        })
    }

    /// The log of a single term, or of a multiple of `1 - x`.
    fn log_of(&self, sum: &Sum) -> Option<Sum> {
        if let [(monomial, coefficient)] = &sum.0[..] {
            let log =
                |(var, exponent)| Sum::term(Monomial::of(Factor::Log(var)), Term::number(exponent));
            let logs = self.is_positive_product(monomial)?.into_iter().map(log);
            return Some(logs.fold(Sum::constant(coefficient.log()), Sum::plus));
        }
        let var = sum.0.iter().find_map(|(monomial, _)| monomial.vars()?.pop())?;
        let (slope, offset) = sum.affine(Factor::Var(var))?;
        let range = self.facts.ranges.get(var.into(), self.vars);
        let is_complement = offset.constant()? > 0.0 && slope.is(-offset.constant()?);
        (is_complement && range.lo.at >= 0.0 && range.hi.at <= 1.0)
            .then(|| Sum::of(Factor::LogComplement(var)).plus(Sum::constant(offset.log())))
    }

    /// Takes scales out of a square, so that they do not enter the sum inside it.
    fn square(&mut self, prim: Prim, operands: &[Operand]) -> Option<Sum> {
        let (x, y) = (operands[0], operands[operands.len() - 1]);
        match prim {
            Prim::Neg | Prim::Abs | Prim::ToReal => Some(self.expand(x, Form::Square)),
            Prim::Mul => self.expand(x, Form::Square).times(&self.expand(y, Form::Square)),
            Prim::Div => self.power(y, -2.0)?.times(&self.expand(x, Form::Square)),
            _ => None,
        }
    }

    /// The log of the weight of statements that hold no scores. Guards and checks are left out.
    pub fn log_weight(&mut self, statements: &[Statement]) -> Option<Sum> {
        let mut total = Sum::default();
        for statement in statements {
            let term = match statement.op {
                ref op if !op.runs(&|op| matches!(op, Op::Factor(_))) => continue,
                Op::Factor(weight) => self.expand(weight, Form::Log),
                Op::If { condition, ref then, ref otherwise } => {
                    self.select(condition, [then, otherwise], |this, arm| {
                        this.log_weight(&arm.statements)
                    })?
                }
                Op::Plate { size, index, ref body } => {
                    let each = self.log_weight(&body.statements)?;
                    self.sum(Indices { index, lo: nat(0), hi: size }, each)?
                }
                _ => return None,
            };
            total = total.plus(term);
        }
        Some(total)
    }

    fn select(
        &mut self,
        condition: Operand,
        arms: [&Block; 2],
        mut of: impl FnMut(&mut Self, &Block) -> Option<Sum>,
    ) -> Option<Sum> {
        if !self.is_coefficient(condition) {
            return None;
        }
        let (condition, mut total) = (self.term(condition), Sum::default());
        for (arm, is_then) in arms.into_iter().zip([true, false]) {
            let zero = || Term::number(0.0);
            let only = |term| match is_then {
                true => Term::select(&condition, term, zero()),
                false => Term::select(&condition, zero(), term),
            };
            let sum = of(self, arm)?;
            total = total.plus(self.confine(sum, &only, &Definitions::of(&arm.statements))?);
        }
        Some(total)
    }

    /// Makes every coefficient count only in one arm. The factors come out of the arm, so what it
    /// does to compute them must not be able to fail.
    fn confine(&self, sum: Sum, only: &dyn Fn(Term) -> Term, arm: &Definitions) -> Option<Sum> {
        let fails = |var: Var| {
            arm.get(var.into())
                .is_some_and(|statement| self.facts.may_fail_inside(&statement.op, self.vars))
        };
        let mut confined = Sum::default();
        for (mut monomial, coefficient) in sum.0 {
            for (factor, _) in &mut monomial.0 {
                if let Factor::Square(inner) = factor {
                    *inner = Rc::new(self.confine((**inner).clone(), only, arm)?);
                } else if let Factor::Deviance(inner) = factor {
                    // The coefficient goes into the counts later, so a constant can stay.
                    let only =
                        |term: Term| if term.constant().is_some() { term } else { only(term) };
                    let operands =
                        inner.operands.iter().map(|sum| self.confine(sum.clone(), &only, arm));
                    *inner = Rc::new(Deviance {
                        prim: inner.prim,
                        operands: operands.collect::<Option<_>>()?,
                    });
                } else if Monomial::of(factor.clone())
                    .vars()?
                    .iter()
                    .any(|&var| arm.any_source(var, &fails))
                {
                    return None;
                }
            }
            confined = confined.plus(Sum::term(monomial, only(coefficient)));
        }
        Some(confined)
    }

    /// Whether a monomial is the same in each iteration of a loop.
    pub fn is_invariant(&self, monomial: &Monomial, index: Var) -> bool {
        let varies = |&var: &Var| self.locals.any_source(var, &|source| source == index);
        monomial.vars().is_some_and(|vars| !vars.iter().any(varies))
    }

    /// The sum over a loop, if only the coefficients change from iteration to iteration.
    pub fn sum(&self, over: Indices, each: Sum) -> Option<Sum> {
        if !self.is_coefficient(over.lo) || !self.is_coefficient(over.hi) {
            return None;
        }
        let mut total = Sum::default();
        for (monomial, coefficient) in each.0 {
            total = total.plus(if self.is_invariant(&monomial, over.index) {
                Sum::term(monomial, coefficient.sum(over, self.facts, self.vars))
            } else if let Some(deviance) = monomial.as_deviance() {
                monomial
                    .parts()
                    .iter()
                    .all(|part| self.is_invariant(part, over.index))
                    .then_some(())?;
                let total = |term: Term| term.sum(over, self.facts, self.vars).before(over.index);
                let scatter = deviance.scatter_in_one_pass(&coefficient, over);
                let Pooled { totals, each } =
                    self.pool(deviance, coefficient, over.index, &total)?;
                totals.plus(match scatter.filter(|_| self.facts.loops_may_be_shared) {
                    Some(scatter) => Sum::constant(scatter),
                    None => self.sum(over, each)?,
                })
            } else if let Some((inner, scale)) = monomial.split_square() {
                let rows = squares::compress(self, over, coefficient, &inner)?;
                let is_invariant = self.is_invariant(&scale, over.index);
                rows.times(&Sum::term(scale, Term::number(1.0))).filter(|_| is_invariant)?
            } else {
                let ((array, like, bin), [(Factor::Log(var), 1.0)]) = (self.bin?, &monomial.0[..])
                else {
                    return None;
                };
                let Op::Index(indexed, position) = self.locals.get((*var).into())?.op else {
                    return None;
                };
                let is_each = indexed == array.into() && position == over.index.into();
                if !is_each || over.lo != nat(0) || !self.facts.shapes.is_size_of(over.hi, like) {
                    return None;
                }
                Sum::term(Monomial::of(Factor::LogEach(array)), coefficient.at(over.index, bin))
            });
        }
        Some(total)
    }

    /// Pools a deviance over the iterations of the loop with this index.
    pub fn pool(
        &self,
        deviance: &Deviance,
        coefficient: Term,
        index: Var,
        total: &dyn Fn(Term) -> Term,
    ) -> Option<Pooled> {
        let varies = |var: Var| self.locals.any_source(var, &|source| source == index);
        deviance.pool(coefficient, total, &|term| !term.mentions(&varies))
    }

    /// The value of a sum.
    pub fn value(&self, sum: &Sum) -> Term {
        let term = |(monomial, coefficient): &(Monomial, Term)| {
            let factors =
                monomial.0.iter().map(|(factor, exponent)| (self.factor(factor), *exponent));
            factors.fold(coefficient.clone(), |product, (factor, exponent)| match exponent < 0.0 {
                true => product / factor.power(-exponent),
                false => product.times_any(factor.power(exponent)),
            })
        };
        sum.0.iter().map(term).fold(Term::number(0.0), |total, term| total + term)
    }

    /// The exponential of a sum, as a prob. A multiple of a log is a power, so that 0 × log 0 is 0.
    pub fn weight(&self, sum: &Sum) -> Term {
        let (mut rest, mut powers) = (Sum::default(), Vec::new());
        for (monomial, coefficient) in sum.0.iter().cloned() {
            match &monomial.0[..] {
                [(factor @ (Factor::Log(_) | Factor::LogComplement(_)), 1.0)] => {
                    powers.push(Term::prim(Prim::Pow, vec![self.base(factor), coefficient]));
                }
                _ => rest.0.push((monomial, coefficient)),
            }
        }
        let times = |product, power| Term::prim(Prim::Mul, vec![power, product]);
        powers.into_iter().fold(self.value(&rest).apply(Prim::Exp), times)
    }

    fn factor(&self, factor: &Factor) -> Term {
        match factor {
            Factor::Var(var) => self.real((*var).into()),
            Factor::Square(inner) => self.value(inner).power(2.0),
            Factor::Deviance(inner) => {
                let operands = inner.operands.iter().map(|sum| self.value(sum).exact_prob());
                Term::prim(inner.prim, operands.collect())
            }
            _ => self.base(factor).apply(Prim::Log),
        }
    }

    /// The prob of which a factor is the log.
    fn base(&self, factor: &Factor) -> Term {
        match *factor {
            Factor::Log(var) => self.real(var.into()).prob(),
            Factor::LogComplement(var) => self.real(var.into()).prob().apply(Prim::Complement),
            _ => unreachable!("only conjugacy makes the logs of a whole array, and it takes them"),
        }
    }
}
