//! A stick that is broken at beta draws is a Dirichlet draw, if each beta sets one concentration
//! against the sum of the later ones.
//!
//! ```text
//! x <~ plate i of n - 1: beta(a[i], summate j from i + 1 to n: a[j])
//! p = array i of n: (product j from 0 to i: 1 - x[j]) * (if i + 1 == n: 1 else: x[i])
//!   ⇒   p <~ dirichlet(a)
//! ```
//!
//! The two sides of the betas may be the other way round. Nothing else may read them.

use super::super::Simplifier;
use crate::algebra::Writer;
use crate::analysis::Definitions;
use crate::ir::{Block, Emit, Fold, Literal, Op, Operand, Statement, Var, nat};
use crate::tables::{Family, Prim};
use crate::types::Type;

/// A plate of pieces, and the definitions that it may read.
struct Stick<'a> {
    locals: &'a Definitions<'a>,
    breaks: Var,
    size: Operand,
    index: Var,
}

impl Simplifier {
    /// Draws the pieces of each such stick at once, at any depth of a block.
    pub(super) fn join_sticks(&mut self, block: &mut Block, locals: &Definitions) {
        for at in (0..block.statements.len()).rev() {
            let statement = &mut block.statements[at];
            if !statement.op.runs(&Op::is_draw) {
                continue;
            }
            statement.op.blocks_mut().into_iter().for_each(|inner| self.join_sticks(inner, locals));
            if let Some((place, draw)) = self.joined_stick(block, at, locals) {
                block.statements.splice(place..=place, draw.statements);
                block.statements.remove(at);
            }
        }
    }

    /// If the statement at a position draws the breaks, the position of the pieces and their draw.
    fn joined_stick(
        &mut self,
        block: &Block,
        at: usize,
        locals: &Definitions,
    ) -> Option<(usize, Block)> {
        let Statement { outs, op: Op::Plate { size: count, index: own, body }, .. } =
            &block.statements[at]
        else {
            return None;
        };
        let (&[breaks], (draw, before)) = (&outs[..], body.statements.split_last()?) else {
            return None;
        };
        let Op::Draw(Family::Beta, shapes) = &draw.op else { return None };
        let is_pure = |each: &Statement| !each.op.has_effects(&self.functions);
        let reads = |each: &(usize, &Statement)| each.1.op.free_vars().contains(&breaks);
        let readers: Vec<_> =
            block.statements.iter().enumerate().skip(at + 1).filter(reads).collect();
        let [(place, pieces @ Statement { op: Op::Plate { size, index, body: piece }, .. })] =
            readers[..]
        else {
            return None;
        };
        let stick = Stick { locals, breaks, size: *size, index: *index };
        if body.results != [draw.outs[0].into()]
            || !before.iter().chain([pieces]).all(is_pure)
            || pieces.outs.len() != 1
            || block.results.contains(&breaks.into())
            || self.difference(locals, *size, *count) != Some(1)
        {
            return None;
        }
        let taken = self.side_taken(&stick, piece.results[0])?;
        let Op::Fold { fold: Fold::Sum, lo, hi, index: later, body: ref term } =
            locals.get(shapes[1 - taken])?.op
        else {
            return None;
        };
        let reads_own = |var| locals.any_source(var, &|source| source == *own);
        if self.difference(locals, lo, (*own).into()) != Some(1)
            || self.difference(locals, hi, *size) != Some(0)
            || self.builder.ty(later.into()) != Type::Nat
            || term.free_vars().into_iter().any(reads_own)
        {
            return None;
        }
        let (inside, mut is_same) = (Definitions::of(before), false);
        let concentration = |s: &mut Self, position| {
            Writer::new(&inside).inside(later, position).operand(s, term.results[0])
        };
        self.builder.span = draw.span;
        let joined = self.block(|s| {
            let all = s.plate(*size, |s, position| {
                // The builder shares equal terms.
                s.block(|s| {
                    let first =
                        Writer::new(&inside).inside(*own, position).operand(s, shapes[taken]);
                    is_same = first == concentration(s, position);
                    Vec::new()
                });
                // A stick in one piece has no beta, which would ask for a valid concentration.
                let is_whole = s.builder.prim(Prim::Equal, &[*size, nat(1)]);
                vec![s.branch(is_whole, |s, is_whole| match is_whole {
                    true => Operand::ONE,
                    false => concentration(s, position),
                })]
            });
            let op = Op::Draw(Family::Dirichlet, all);
            s.builder.push(Statement { outs: pieces.outs.clone(), op, span: draw.span });
            Vec::new()
        });
        is_same.then_some((place, joined))
    }

    /// `a - b`, if they are the same whole number but for constants.
    fn difference(&self, locals: &Definitions, a: Operand, b: Operand) -> Option<i64> {
        let [(a, first), (b, second)] = [a, b].map(|number| shifted(locals, number));
        self.facts.shapes.are_equal(a, b).then(|| first.checked_sub(second))?
    }

    /// Which of its beta's shapes goes with a piece, if the others go with what the earlier breaks leave.
    fn side_taken(&self, stick: &Stick, piece: Operand) -> Option<usize> {
        let [last, other] = [true, false].map(|is_last| self.factors(stick, piece, is_last));
        let (&[left], &[a, b]) = (&last[..], &other[..]) else { return None };
        let (also_left, share) = if self.side_left(stick, a).is_some() { (a, b) } else { (b, a) };
        let taken = side(stick, share, stick.index)?;
        [left, also_left]
            .iter()
            .all(|&it| self.side_left(stick, it) == Some(1 - taken))
            .then_some(taken)
    }

    /// The side of which a value is the product over all earlier breaks.
    fn side_left(&self, stick: &Stick, value: Operand) -> Option<usize> {
        let Op::Fold { fold: Fold::Product, lo, hi, index, ref body } = stick.locals.get(value)?.op
        else {
            return None;
        };
        (lo == nat(0) && hi == stick.index.into()).then(|| side(stick, body.results[0], index))?
    }

    /// The factors of the last piece, or of any other.
    fn factors(&self, stick: &Stick, value: Operand, is_last: bool) -> Vec<Operand> {
        let Some(statement) = stick.locals.get(value) else {
            return Vec::from_iter(Some(value).filter(|&value| value != Operand::ONE));
        };
        match statement.op {
            Op::Prim(Prim::Mul, ref both) => {
                both.iter().flat_map(|&factor| self.factors(stick, factor, is_last)).collect()
            }
            Op::If { condition, .. }
                if let Some(at_last) = self.truth_at_last(stick, condition) =>
            {
                let results = statement.op.results_for(statement.position_of(value));
                self.factors(stick, results[usize::from(at_last != is_last)], is_last)
            }
            _ => vec![value],
        }
    }

    /// The value of a condition for the last piece, if it has the other for all others.
    fn truth_at_last(&self, stick: &Stick, condition: Operand) -> Option<bool> {
        let is_last = |a, b| {
            let ahead = self.difference(stick.locals, a, stick.index.into())?;
            (ahead.checked_sub(self.difference(stick.locals, b, stick.size)?)? == 1).then_some(())
        };
        match stick.locals.applied(condition)? {
            (Prim::Not, &[inner]) => self.truth_at_last(stick, inner).map(|truth| !truth),
            (Prim::Equal, &[a, b]) => is_last(a, b).or_else(|| is_last(b, a)).map(|()| true),
            (Prim::Less, &[a, b]) => is_last(a, b).map(|()| false),
            (Prim::LessEqual, &[a, b]) => is_last(b, a).map(|()| true),
            _ => None,
        }
    }
}

/// A whole number as another plus a constant. A constant is 0 plus itself.
fn shifted(locals: &Definitions, number: Operand) -> (Operand, i64) {
    let constant = |operand: Operand| match operand.literal()? {
        Literal::Nat(whole) | Literal::Int(whole) => {
            Some(whole).filter(|it| it.unsigned_abs() < 1 << 40)
        }
        _ => None,
    };
    let (inner, step) = match locals.applied(number) {
        _ if let Some(whole) = constant(number) => return (nat(0), whole),
        Some((Prim::ToInt | Prim::ToNat, &[inner])) => (inner, 0),
        Some((Prim::Add, &[a, b])) if let Some(step) = constant(b) => (a, step),
        Some((Prim::Add, &[a, b])) if let Some(step) = constant(a) => (b, step),
        Some((Prim::Sub, &[a, b])) if let Some(step) = constant(b) => (a, -step),
        _ => return (number, 0),
    };
    let (base, offset) = shifted(locals, inner);
    (base, offset + step)
}

/// 0 if a value is the break at a position, and 1 if it is the complement of that.
fn side(stick: &Stick, value: Operand, position: Var) -> Option<usize> {
    let is_one = |operand: Operand| operand.literal().is_some_and(|it| it.as_f64() == 1.0);
    match stick.locals.get(value)?.op {
        Op::Index(array, at) => {
            (array == stick.breaks.into() && at == position.into()).then_some(0)
        }
        Op::Prim(Prim::ToReal | Prim::ToProb, ref x) => side(stick, x[0], position),
        Op::Prim(Prim::Complement, ref x) => Some(1 - side(stick, x[0], position)?),
        Op::Prim(Prim::Sub, ref x) if is_one(x[0]) => Some(1 - side(stick, x[1], position)?),
        _ => None,
    }
}
