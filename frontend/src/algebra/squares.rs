//! Sums of squares over a loop, as a few squares.
//!
//! With `z` a row of coefficients, `b` the unknowns and `w` a weight, a triangular factorisation of
//! the rows gives
//!
//! ```text
//! Σᵢ wᵢ (zᵢ · b)² = Σₖ dₖ (bₖ + Σⱼ rₖⱼ bⱼ)²,   j > k.
//! ```
//!
//! The products of the columns are never formed, so nothing large is subtracted from anything large.

use std::rc::Rc;

use super::expand::Algebra;
use super::sum::{Monomial, Sum};
use super::term::{Indices, Term};
use super::writer::Writer;
use crate::ir::{Literal, Op, Operand, Rewrite, Var, real};
use crate::tables::Prim;
use crate::types::Type;

/// The code for a factorisation grows as the square of this.
const MOST_COLUMNS: usize = 24;

/// A coefficient as a constant times a weight that cannot be negative.
pub fn signed(coefficient: Term) -> Option<(Term, Term)> {
    let (scale, rest) = coefficient.scale();
    match rest.range() {
        range if range.hi.at <= 0.0 => Some((Term::number(-scale), -rest)),
        range if range.lo.at >= 0.0 => Some((Term::number(scale), rest)),
        _ => None,
    }
}

/// The columns of a row, with the one that multiplies no unknown last.
pub fn columns(row: &Sum) -> Vec<(Monomial, Term)> {
    let mut columns = row.0.clone();
    columns.sort_by_key(|(monomial, _)| monomial.0.is_empty());
    columns
}

/// The sum over a loop of `coefficient × row²`.
///
/// The row must be the same for every sample. If the coefficient is too, the factorisation is done
/// once. Otherwise each sample pays for it, which is worth while for one unknown only.
pub fn compress(algebra: &Algebra, over: Indices, coefficient: Term, row: &Sum) -> Option<Sum> {
    let (sign, weight) = signed(coefficient)?;
    let mut columns = columns(row);
    let is_fixed = |(monomial, column): &(Monomial, Term)| {
        algebra.is_invariant(monomial, over.index) && !column.is_varying()
    };
    if !columns.iter().all(is_fixed) || columns.len() > MOST_COLUMNS {
        return None;
    }
    let total = |term: Term| term.sum(over, algebra.facts, algebra.vars);
    let squares = if total(weight.clone()).is_varying() {
        if columns.len() > 2 {
            return None;
        }
        let (weight, mut squares) = (weight.stored(over), Sum::default());
        while !columns.is_empty() {
            squares = squares
                .plus(project(&weight, &mut columns, &|term| total(term).before(over.index)));
        }
        squares
    } else {
        rotate(over, weight, columns, &total, !algebra.facts.loops_may_be_shared)
    };
    Some(squares.map(&|term| sign.clone() * term))
}

/// One step of modified Gram–Schmidt: takes the first column out of the others, and gives its square.
/// `total` sums a term over the rows.
pub fn project(
    weight: &Term,
    columns: &mut Vec<(Monomial, Term)>,
    total: &dyn Fn(Term) -> Term,
) -> Sum {
    let (pivot, first) = columns.remove(0);
    let norm = total(weight.clone() * first.power(2.0));
    let mut row = Sum::term(pivot, Term::number(1.0));
    for (monomial, column) in columns {
        let slope = total(weight.clone() * first.clone() * column.clone()).ratio(&norm);
        *column = column.clone() - first.clone() * slope.clone();
        row = row.plus(Sum::term(monomial.clone(), slope));
    }
    row.squared().map(&|term| norm.clone() * term)
}

/// Centres the columns on their means, which a column of ones carries, and then factorises them. Unless
/// it `centres` them beforehand, the first rotation does so, by their running means.
fn rotate(
    over: Indices,
    weight: Term,
    columns: Vec<(Monomial, Term)>,
    total: &dyn Fn(Term) -> Term,
    centres: bool,
) -> Sum {
    let count = total(weight.clone());
    let (mut terms, mut unknowns) = (vec![weight.clone(), Term::number(1.0)], vec![Sum::default()]);
    for (monomial, column) in columns {
        let mut mean = column.clone();
        if column.constant().is_none() {
            mean = match centres {
                true => total(weight.clone() * column.clone()).ratio(&count).before(over.index),
                false => Term::number(0.0),
            };
            terms.push(column - mean.clone());
            unknowns.push(Sum::term(monomial.clone(), Term::number(1.0)));
        }
        unknowns[0].0.push((monomial, mean));
    }
    if unknowns.len() == 1 {
        return unknowns.remove(0).squared().map(&|term| count.clone() * term);
    }
    let rotations = Rc::new(Rotations { over, terms });
    let mut entries = (0..).map(|position| Term::entry(&rotations, position));
    let mut squares = Sum::default();
    for (position, unknown) in unknowns.iter().enumerate() {
        let norm = entries.next().expect("entries do not run out").prob().apply(Prim::ToReal);
        let later = unknowns[position + 1..].iter().zip(&mut entries);
        let add = |row: Sum, (other, ratio): (&Sum, Term)| {
            row.plus(other.clone().map(&|_| ratio.clone()))
        };
        let row = later.fold(unknown.clone(), add);
        squares = squares.plus(row.squared().map(&|term| norm.clone() * term));
    }
    squares
}

/// A factorisation by Givens rotations without square roots (Gentleman, 1973), in one pass over
/// the rows. Its entries are, for each column, `d` and then the `r` for each later column.
pub struct Rotations {
    over: Indices,
    /// The weight, and then the columns.
    pub terms: Vec<Term>,
}

impl Rotations {
    pub fn write(self: &Rc<Self>, writer: &mut Writer, s: &mut impl Rewrite) -> Vec<Operand> {
        if let Some((_, entries)) = writer.factors.iter().find(|(known, _)| Rc::ptr_eq(known, self))
        {
            return entries.clone();
        }
        let (lo, hi) = writer.prepare(s, self.over, &self.terms);
        let steps = s.builder().count_between(lo, hi);
        let columns = self.terms.len() - 1;
        let index = s.builder().fresh(None, Type::Nat);
        let state: Vec<Var> =
            (0..columns * (columns + 1) / 2).map(|_| s.builder().fresh(None, Type::Real)).collect();
        let body = s.block(|s| {
            let position = s.builder().offset(lo, index.into());
            let row = writer.inside(self.over.index, position).terms(s, &self.terms);
            absorb(s, &state, row)
        });
        let types = vec![Type::Real; state.len()];
        let state = state.into_iter().map(|var| (var, Literal::Real(0.0).into())).collect();
        let entries = s.builder().emit(Op::Chain { steps, index, state, body }, types);
        writer.factors.push((self.clone(), entries.clone()));
        entries
    }
}

/// The entries after one more row, which starts with its weight.
fn absorb(s: &mut impl Rewrite, entries: &[Var], mut row: Vec<Operand>) -> Vec<Operand> {
    use Prim::{Add, Div, Less, Mul, Sub};
    let mut weight = row.remove(0);
    let (mut entries, mut next) = (entries.iter().copied().map(Operand::Var), Vec::new());
    while !row.is_empty() {
        let (z, d) = (row.remove(0), entries.next().expect("an entry for each column"));
        let weighted = s.builder().prim(Mul, &[weight, z]);
        let square = s.builder().prim(Mul, &[weighted, z]);
        let sum = s.builder().prim(Add, &[d, square]);
        let has_weight = s.builder().prim(Less, &[real(0.0), sum]);
        let [safe, kept] =
            [sum, d].map(|x| s.branch(has_weight, |_, has| if has { x } else { real(1.0) }));
        let b = s.builder();
        let [cosine, sine] = [kept, weighted].map(|x| b.prim(Div, &[x, safe]));
        next.push(sum);
        for (later, r) in row.iter_mut().zip(&mut entries) {
            let both = [[cosine, r], [sine, *later]].map(|factors| b.prim(Mul, &factors));
            next.push(b.prim(Add, &both));
            let taken = b.prim(Mul, &[z, r]);
            *later = b.prim(Sub, &[*later, taken]);
        }
        weight = b.prim(Mul, &[weight, cosine]);
    }
    next
}
