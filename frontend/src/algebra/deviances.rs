//! Sums of deviances, as one deviance.
//!
//! The Poisson, binomial, gamma and beta densities are to a deviance what the normal is to a square.
//! With `D(y, m) = y log(y / m) + m - y`, totals `Y` and `C`, and unknowns `u` and `v`,
//!
//! ```text
//! Σᵢ D(yᵢ u, cᵢ v) = D(Y u, C v) + u Σᵢ D(yᵢ, cᵢ Y / C).
//! ```
//!
//! No term is negative, so nothing cancels however large the counts or the shapes are.

use std::rc::Rc;

use super::sum::{Factor, Monomial, Sum};
use super::term::{Indices, Term};
use super::writer::Writer;
use crate::ir::{Op, Operand, Rewrite, real};
use crate::tables::Prim;
use crate::types::Type;

/// `deviance` or `binomial_deviance` of functions of the unknowns.
pub struct Deviance {
    pub prim: Prim,
    pub operands: Vec<Sum>,
}

/// A sum over rows: a part in the totals, and a part that is still to be summed.
pub struct Pooled {
    pub totals: Sum,
    pub each: Sum,
}

/// The deviance of a count from a mean that exceeds it by `gap`, which is known more exactly.
pub fn deviance_by_gap(count: &Term, mean: &Term, gap: Term) -> Term {
    let count_or_most = Term::prim(Prim::Min, vec![count.clone(), Term::number(1e300)]);
    let half = Term::number(0.5) * count_or_most.clone();
    let is_near = Term::prim(Prim::Less, vec![gap.prob().apply(Prim::ToReal), half]);
    let near = -count_or_most.clone() * (gap / count_or_most).apply(Prim::Log1pmx);
    Term::select(
        &is_near,
        near,
        Term::prim(Prim::Deviance, vec![count.exact_prob(), mean.exact_prob()]),
    )
}

/// A deviance of the data that keeps its digits however small it is, since a shape may multiply it.
fn scatter(count: &Term, mean: Term) -> Term {
    deviance_by_gap(count, &mean, mean.clone() - count.clone())
}

/// The chance is a prob already.
pub fn binomial_deviance(successes: &Term, failures: &Term, chance: &Term) -> Term {
    let operands = vec![successes.exact_prob(), failures.exact_prob(), chance.clone()];
    Term::prim(Prim::BinomialDeviance, operands)
}

/// `part / (part + rest)`, as a prob that keeps its complement.
pub fn share(part: &Term, rest: &Term) -> Term {
    let part = part.exact_prob();
    Term::prim(Prim::Div, vec![part.clone(), Term::prim(Prim::Add, vec![part, rest.exact_prob()])])
}

/// Writes the scatter of some rows in one pass. Each row adds its deviance, and that of the totals
/// before it, from the totals with it.
pub(super) fn write_scatter(
    writer: &mut Writer,
    s: &mut impl Rewrite,
    over: Indices,
    prim: Prim,
    row: &[Term; 2],
) -> Operand {
    let step = match prim {
        Prim::Deviance => {
            "do { m = (if 0 < v + b: (u + a) / (v + b) else: 0.0); \
             (u + a, v + b, sum + deviance(abs(u), abs(v * m)) + deviance(abs(a), abs(b * m))) }"
        }
        _ => {
            "do { yes = abs(u + a); all = yes + abs(v + b); p = (if 0 < all: yes / all else: 0.5); \
             (u + a, v + b, sum + binomial_deviance(abs(u), abs(v), p) \
                                + binomial_deviance(abs(a), abs(b), p)) }"
        }
    };
    let (lo, hi) = writer.prepare(s, over, row);
    let (steps, index) = (s.builder().count_between(lo, hi), s.builder().fresh(None, Type::Nat));
    let state = [(); 3].map(|()| (s.builder().fresh(None, Type::Real), real(0.0)));
    let body = s.block(|s| {
        let position = s.builder().offset(lo, index.into());
        let row = writer.inside(over.index, position).terms(s, row);
        let [u, v, sum] = state.map(|(var, _)| Operand::from(var));
        s.builder().formula(
            step,
            &[("u", u), ("v", v), ("sum", sum), ("a", row[0]), ("b", row[1])],
            None,
        )
    });
    s.builder().emit_compound(Op::Chain { steps, index, state: state.to_vec(), body })[2]
}

impl Deviance {
    /// The sum over rows of what [pooling](Self::pool) leaves for each, if that is data, in a form
    /// that needs no total beforehand.
    pub fn scatter_in_one_pass(&self, coefficient: &Term, over: Indices) -> Option<Term> {
        let second = match self.prim {
            Prim::Deviance => self.operands[1].single()?.1,
            _ => self.operands[1].as_constant()?,
        };
        let row = [self.operands[0].as_constant()?, second].map(|term| -coefficient.clone() * term);
        (!row.iter().any(Term::is_varying)).then(|| -Term::scatter(over, self.prim, row))
    }

    fn minus(prim: Prim, operands: Vec<Sum>) -> Sum {
        let factor = Factor::Deviance(Rc::new(Deviance { prim, operands }));
        Sum::term(Monomial::of(factor), Term::number(-1.0))
    }

    /// The sum over rows of `coefficient` times this, where only coefficients differ between rows.
    /// `total` sums a term over the rows, and `is_steady` tells one that is the same in all.
    pub fn pool(
        &self,
        coefficient: Term,
        total: &dyn Fn(Term) -> Term,
        is_steady: &dyn Fn(&Term) -> bool,
    ) -> Option<Pooled> {
        let weight = Some(-coefficient).filter(|weight| weight.range().lo.at >= 0.0)?;
        let weighted = |term: Term| weight.clone() * term;
        let (first, last) = (&self.operands[0], &self.operands[self.operands.len() - 1]);
        if self.prim == Prim::Deviance {
            let [(unit, count), (unknown, rate)] = [first.single()?, last.single()?];
            let (count, rate) = (weighted(count), weighted(rate));
            let (counts, rates) = (total(count.clone()), total(rate.clone()));
            let scatter = scatter(&count, rate * counts.clone().ratio(&rates));
            let operands = vec![Sum::term(unit.clone(), counts), Sum::term(unknown, rates)];
            return Some(Pooled {
                totals: Self::minus(self.prim, operands),
                each: Sum::term(unit, -scatter),
            });
        }
        let counts = &self.operands[..2];
        let are_steady =
            |sums: &[Sum]| sums.iter().flat_map(|sum| &sum.0).all(|(_, term)| is_steady(term));
        if let (Some(yes), Some(no)) = (counts[0].as_constant(), counts[1].as_constant())
            && are_steady(&self.operands[2..])
        {
            let (yes, no) = (weighted(yes), weighted(no));
            let [all_yes, all_no] = [yes.clone(), no.clone()].map(total);
            let scatter = binomial_deviance(&yes, &no, &share(&all_yes, &all_no));
            let operands = vec![Sum::constant(all_yes), Sum::constant(all_no), last.clone()];
            return Some(Pooled {
                totals: Self::minus(self.prim, operands),
                each: Sum::constant(-scatter),
            });
        }
        // The shapes of a beta are unknown, and the chance is the data.
        let chance = last.as_constant().filter(|_| are_steady(counts))?;
        let rest = chance.exact_prob().apply(Prim::Complement).apply(Prim::ToReal);
        let (rows, parts) = (total(weight.clone()), [weighted(chance), weighted(rest)]);
        let sums = parts.clone().map(total);
        let mut each = Sum::default();
        for side in 0..2 {
            let scatter = scatter(&weight, parts[side].clone() * rows.clone().ratio(&sums[side]));
            each = each.minus(counts[side].clone().map(&|term| term * scatter.clone()));
        }
        let mut operands: Vec<Sum> =
            counts.iter().map(|shape| shape.clone().map(&|term| rows.clone() * term)).collect();
        operands.push(Sum::constant(share(&sums[0], &sums[1]).apply(Prim::ToReal)));
        Some(Pooled { totals: Self::minus(self.prim, operands), each })
    }
}
