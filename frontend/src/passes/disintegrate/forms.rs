//! Values as ratios of polynomials in one unknown, or as logs of such ratios.
//!
//! The coefficients are residual values that do not depend on the unknown.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::figure7::heap::NodeId;
use super::solver::{Emit, Solver, real};
use crate::ir::{Block, Fold, Note, Op, Operand, Statement, Substitution, Var};
use crate::tables::Prim;
use crate::types::Type;

/// Exponents are counted in twelfths, which covers square, cube and fourth roots.
pub const WHOLE: i64 = 12;
const MOST_TERMS: usize = 8;
const HIGHEST: i64 = 64 * WHOLE;

/// The real coefficient of each power. None is the constant 0.
pub type Polynomial = BTreeMap<i64, Operand>;

#[derive(Clone)]
pub struct Ratio {
    pub above: Polynomial,
    pub below: Polynomial,
}

/// A value as a function of the unknown.
#[derive(Clone)]
pub enum Form {
    Ratio(Ratio),
    /// `scale × log(ratio) + shift`, where the scale is a constant.
    Log {
        scale: f64,
        ratio: Ratio,
        shift: Operand,
    },
}

pub fn term(exponent: i64, coefficient: Operand) -> Polynomial {
    (coefficient != real(0.0)).then_some((exponent, coefficient)).into_iter().collect()
}

pub fn coefficient(polynomial: &Polynomial, exponent: i64) -> Operand {
    polynomial.get(&exponent).copied().unwrap_or(real(0.0))
}

impl Ratio {
    fn whole(above: Polynomial) -> Self {
        Self { above, below: term(0, real(1.0)) }
    }

    fn flipped(self) -> Self {
        Self { above: self.below, below: self.above }
    }

    pub fn exponents(&self) -> impl Iterator<Item = i64> {
        self.above.keys().chain(self.below.keys()).copied()
    }

    pub fn is_whole(&self) -> bool {
        self.below == term(0, real(1.0))
    }

    fn constant(&self) -> Option<Operand> {
        (self.is_whole() && self.exponents().all(|exponent| exponent == 0))
            .then(|| coefficient(&self.above, 0))
    }
}

/// What has been found out about the values that depend on an unknown.
struct Collection {
    forms: FxHashMap<Operand, Form>,
    /// The forms that the source narrows to probs.
    narrowed: Vec<Ratio>,
    /// Whether the unknown is never negative.
    is_positive: bool,
}

impl Solver {
    /// Arithmetic on coefficients, in which zero is exact.
    pub fn combine(&mut self, prim: Prim, a: Operand, b: Operand) -> Operand {
        match prim {
            Prim::Mul if a == real(0.0) || b == real(0.0) => real(0.0),
            Prim::Sub if a == b => real(0.0),
            _ => self.builder.prim(prim, &[a, b]),
        }
    }

    fn sum(&mut self, prim: Prim, mut total: Polynomial, other: &Polynomial) -> Polynomial {
        for (&exponent, &added) in other {
            let sum = self.combine(prim, coefficient(&total, exponent), added);
            total.remove(&exponent);
            total.extend(term(exponent, sum));
        }
        total
    }

    fn product(&mut self, a: &Polynomial, b: &Polynomial) -> Polynomial {
        let mut total = Polynomial::new();
        for ((i, &x), (j, &y)) in
            a.iter().flat_map(|first| b.iter().map(move |second| (first, second)))
        {
            let product = self.combine(Prim::Mul, x, y);
            total = self.sum(Prim::Add, total, &term(i + j, product));
        }
        total
    }

    /// Cancels a common power and a constant denominator, and gives up on what has grown too large.
    fn reduced(&mut self, ratio: Ratio) -> Option<Ratio> {
        let least = ratio.exponents().min()?;
        let lowered =
            |part: &Polynomial| part.iter().map(|(exponent, &c)| (exponent - least, c)).collect();
        let mut ratio = Ratio { above: lowered(&ratio.above), below: lowered(&ratio.below) };
        if ratio.below.keys().eq([&0]) {
            let divisor = ratio.below[&0];
            ratio
                .above
                .values_mut()
                .for_each(|c| *c = self.builder.prim(Prim::Div, &[*c, divisor]));
            ratio = Ratio::whole(ratio.above);
        }
        let is_small =
            ratio.exponents().count() <= MOST_TERMS && ratio.exponents().all(|e| e <= HIGHEST);
        (is_small && !ratio.below.is_empty()).then_some(ratio)
    }

    fn arithmetic(&mut self, prim: Prim, a: &Ratio, b: &Ratio) -> Option<Ratio> {
        let (above, below) = match prim {
            Prim::Add | Prim::Sub if a.below == b.below => {
                (self.sum(prim, a.above.clone(), &b.above), a.below.clone())
            }
            Prim::Add | Prim::Sub => {
                let (first, second) =
                    (self.product(&a.above, &b.below), self.product(&b.above, &a.below));
                (self.sum(prim, first, &second), self.product(&a.below, &b.below))
            }
            Prim::Mul if a.below == b.above => (a.above.clone(), b.below.clone()),
            Prim::Mul => (self.product(&a.above, &b.above), self.product(&a.below, &b.below)),
            Prim::Div if a.below == b.below => (a.above.clone(), b.above.clone()),
            Prim::Div => return self.arithmetic(Prim::Mul, a, &b.clone().flipped()),
            _ => return None,
        };
        self.reduced(Ratio { above, below })
    }

    /// A constant power. One that is not whole needs a single term in an unknown that is not negative.
    fn power(&mut self, base: &Ratio, exponent: f64, is_positive: bool) -> Option<Ratio> {
        if exponent < 0.0 {
            let power = self.power(base, -exponent, is_positive)?;
            return self.reduced(power.flipped());
        }
        if exponent.fract() == 0.0 && exponent <= (HIGHEST / WHOLE) as f64 {
            let one = Ratio::whole(term(0, real(1.0)));
            return (0..exponent as i64)
                .try_fold(one, |all, _| self.arithmetic(Prim::Mul, &all, base));
        }
        let mut root = |part: &Polynomial| {
            let (&degree, &factor) =
                part.first_key_value().filter(|_| part.len() == 1 && is_positive)?;
            let degree = Some(degree as f64 * exponent)
                .filter(|d| (d - d.round()).abs() < 1e-12 && *d < 1e6)?;
            let factor = self.compute_as(
                &Type::Real,
                "abs(c) ** e",
                &[("c", factor), ("e", real(exponent))],
            );
            Some(term(degree.round() as i64, factor))
        };
        let ratio = Ratio { above: root(&base.above)?, below: root(&base.below)? };
        self.reduced(ratio)
    }

    fn form_of_prim(&mut self, prim: Prim, operands: &[Form], is_positive: bool) -> Option<Form> {
        let number = |ratio: &Ratio| Some(ratio.constant()?.literal()?.as_f64());
        let constant = |value| Form::Ratio(Ratio::whole(term(0, real(value))));
        Some(match (prim, operands) {
            (Prim::ToReal | Prim::ToProb, [form]) => form.clone(),
            (Prim::Neg, [form]) => {
                return self.form_of_prim(Prim::Mul, &[form.clone(), constant(-1.0)], is_positive);
            }
            (Prim::Complement, [form]) => {
                return self.form_of_prim(Prim::Sub, &[constant(1.0), form.clone()], is_positive);
            }
            (Prim::Sqrt, [Form::Ratio(base)]) => Form::Ratio(self.power(base, 0.5, is_positive)?),
            (Prim::NatPow | Prim::Pow, [Form::Ratio(base), Form::Ratio(exponent)]) => {
                Form::Ratio(self.power(base, number(exponent)?, is_positive)?)
            }
            (Prim::Log, [Form::Ratio(ratio)]) => {
                Form::Log { scale: 1.0, ratio: ratio.clone(), shift: real(0.0) }
            }
            (Prim::Log1p, [form]) => {
                let sum =
                    self.form_of_prim(Prim::Add, &[constant(1.0), form.clone()], is_positive)?;
                return self.form_of_prim(Prim::Log, &[sum], is_positive);
            }
            (_, [Form::Ratio(a), Form::Ratio(b)]) => Form::Ratio(self.arithmetic(prim, a, b)?),
            (Prim::Add | Prim::Mul, [other @ Form::Ratio(_), log]) => {
                return self.form_of_prim(prim, &[log.clone(), other.clone()], is_positive);
            }
            (Prim::Sub, [first, second]) => {
                let negated =
                    self.form_of_prim(Prim::Neg, std::slice::from_ref(second), is_positive)?;
                return self.form_of_prim(Prim::Add, &[first.clone(), negated], is_positive);
            }
            (Prim::Add, [Form::Log { scale, ratio, shift }, Form::Ratio(other)]) => Form::Log {
                scale: *scale,
                ratio: ratio.clone(),
                shift: self.combine(prim, *shift, other.constant()?),
            },
            (Prim::Mul | Prim::Div, [Form::Log { scale, ratio, shift }, Form::Ratio(other)]) => {
                let factor = number(other).filter(|factor| factor.is_normal())?;
                let factor = if prim == Prim::Mul { factor } else { 1.0 / factor };
                Form::Log {
                    scale: scale * factor,
                    ratio: ratio.clone(),
                    shift: self.combine(Prim::Mul, *shift, real(factor)),
                }
            }
            (
                Prim::Add,
                [
                    Form::Log { scale, ratio, shift },
                    Form::Log { scale: times, ratio: other, shift: more },
                ],
            ) => {
                let unit = scale.abs().min(times.abs());
                let (a, b) = (
                    self.power(ratio, scale / unit, is_positive)?,
                    self.power(other, times / unit, is_positive)?,
                );
                Form::Log {
                    scale: unit,
                    ratio: self.arithmetic(Prim::Mul, &a, &b)?,
                    shift: self.combine(prim, *shift, *more),
                }
            }
            _ => return None,
        })
    }

    /// Writes the coefficients of the last of some nodes, which are all those between it and the
    /// unknown. Also gives the forms that the source takes logs or roots of, which must be positive.
    pub fn form(&mut self, nodes: &[NodeId], unknown: Var) -> Option<(Form, Vec<Ratio>)> {
        let forms = FxHashMap::from_iter([(
            unknown.into(),
            Form::Ratio(Ratio::whole(term(WHOLE, real(1.0)))),
        )]);
        let is_positive = self.range(unknown.into()).lo.at >= 0.0;
        let mut found = Collection { forms, narrowed: Vec::new(), is_positive };
        for &node in nodes {
            self.collect(&self.heap().statement(node), &mut found)?;
        }
        let last = self.heap().statement(*nodes.last()?).outs[0];
        Some((found.forms.remove(&last.into())?, found.narrowed))
    }

    fn collect(
        &mut self,
        Statement { outs, op, .. }: &Statement,
        found: &mut Collection,
    ) -> Option<()> {
        let out = Operand::Var(*outs.first().filter(|&&out| self.ty(out.into()).is_continuous())?);
        let form = match op {
            Op::Prim(Prim::Complement, share) if self.range(share[0]).hi.at > 1.0 => return None,
            Op::Prim(prim, operands) => {
                let each = operands.iter().map(|operand| match found.forms.get(operand) {
                    Some(form) => form.clone(),
                    None => Form::Ratio(Ratio::whole(term(0, self.fit(*operand, &Type::Real)))),
                });
                let operands: Vec<Form> = each.collect();
                if let (Prim::ToProb, [Form::Ratio(ratio)]) = (prim, &operands[..]) {
                    found.narrowed.push(ratio.clone());
                }
                self.form_of_prim(*prim, &operands, found.is_positive)?
            }
            Op::Fold { fold: Fold::Sum, body, .. } => self.form_of_sum(op, body, found)?,
            op => found.forms.get(&Note::of(op)?.1)?.clone(),
        };
        found.forms.insert(out, form);
        Some(())
    }

    /// A sum of polynomials has the sums of their coefficients.
    fn form_of_sum(&mut self, sum: &Op, body: &Block, found: &mut Collection) -> Option<Form> {
        let outside = found.narrowed.len();
        self.builder.open();
        let is_collected = body.statements.iter().all(|statement| {
            if statement.op.free_vars().into_iter().any(|var| found.forms.contains_key(&var.into()))
            {
                return self.collect(statement, found).is_some();
            }
            self.builder.push(statement.clone());
            true
        });
        let mut terms = self.builder.close(Vec::new());
        found.narrowed.truncate(outside);
        let Form::Ratio(ratio) = found.forms.get(&body.results[0]).filter(|_| is_collected)? else {
            return None;
        };
        let summed =
            ratio.above.iter().filter(|_| ratio.is_whole()).map(|(&exponent, &coefficient)| {
                let (mut op, mut renaming) = (sum.without_blocks(), Substitution::default());
                op.binders_mut()
                    .into_iter()
                    .for_each(|index| *index = renaming.rename(&mut self.builder, *index));
                terms.results = vec![coefficient];
                *op.blocks_mut()[0] = renaming.block(&mut self.builder, &terms);
                (exponent, self.builder.emit(op, [Type::Real])[0])
            });
        Some(Form::Ratio(Ratio::whole(summed.collect()))).filter(|_| ratio.is_whole())
    }
}
