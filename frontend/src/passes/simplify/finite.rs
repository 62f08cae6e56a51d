//! Summing out finite choices.
//!
//! If the weights that depend on a choice `z` do so without another draw in between, they are
//! replaced by `Σₖ P(z = k) w(k)`, and `z` is drawn after them in proportion to the terms, should
//! anything else use it. Doing so from the last choice to the first is variable elimination.

use rustc_hash::FxHashSet;

use super::slice::Slice;
use super::weights::Operands;
use super::{Draw, Rest, Rewritten, Simplifier};
use crate::ir::{
    Block, Emit, Fold, Literal, Loop, Op, Operand, Rewrite, Statement, Substitution,
    count_statements, nat, unroll,
};
use crate::tables::{Family, Prim, Support};
use crate::types::Type;

/// More values than this are summed by a loop.
pub(super) const MOST_UNROLLED: usize = 8;
/// The most trials of a binomial that is summed out.
const MOST_TRIALS: usize = 32;
/// The most values of a range of whole numbers that is summed out.
const MOST_VALUES: usize = 1024;
/// The most counts in all the outcomes of a multinomial that is summed out.
const MOST_TALLIES: usize = 512;
/// The most statements, and the most loops, in all the copies of what depends on a choice.
const MOST_STATEMENTS: usize = 3_000;
const MOST_LOOPS: usize = 64;

/// All the ways to deal a total into so many counts, unless they are too many to list.
fn compositions(total: usize, size: usize) -> Option<Vec<Vec<usize>>> {
    (total < MOST_TALLIES && (1..=MOST_TALLIES).contains(&size)).then_some(())?;
    let mut all = vec![vec![total]];
    for _ in 1..size {
        // The last count is what is left, and is split in each way.
        let split = |counts: &Vec<usize>| {
            let (left, earlier) = (counts[counts.len() - 1], counts[..counts.len() - 1].to_vec());
            (0..=left).map(move |count| [&earlier[..], &[count, left - count]].concat())
        };
        all = all.iter().flat_map(split).take(MOST_TALLIES + 1).collect();
        (all.len() * size <= MOST_TALLIES).then_some(())?;
    }
    Some(all)
}

/// The weights that depend on a choice.
pub(super) struct Summand {
    /// Their positions, and those of the checks among them.
    pub positions: Vec<usize>,
    pub statements: Vec<Statement>,
}

impl Simplifier {
    /// What has to be copied for each value of a choice, if it can be summed out within the budget.
    pub(super) fn summable(&self, slice: &Slice, rest: &Rest, copies: usize) -> Option<Summand> {
        let taken =
            slice.dependents.iter().filter(|each| each.weighs || each.checks && !each.is_indirect);
        let positions: Vec<usize> = taken.map(|dependent| dependent.position).collect();
        let last = *positions.last()?;
        let weighs = slice.dependents.iter().any(|dependent| dependent.weighs);
        if !weighs || !slice.is_direct() || !self.can_delay(slice, rest, last, &|_| true) {
            return None;
        }
        let weights = |position| {
            let is_taken = positions.binary_search(&position).is_ok();
            rest.statements[position].keeping(&|op| is_taken && !op.is_draw())
        };
        let statements = slice.up_to(last).map(|dependent| weights(dependent.position)).collect();
        let (mut block, mut loops) = (Block { statements, results: Vec::new() }, 0);
        self.prune_block(&mut block, &mut FxHashSet::default());
        block.for_each_statement(&mut |statement| loops += usize::from(statement.op.is_loop()));
        (copies * count_statements(&block.statements) <= MOST_STATEMENTS
            && copies * loops <= MOST_LOOPS)
            .then_some(Summand { positions, statements: block.statements })
    }

    pub(super) fn sum_out(
        &mut self,
        draw: &Draw,
        slice: &mut Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        let first = *draw.parameters.first()?;
        let is_boolean = draw.family.entry().outcome == Type::Bool;
        let mut tallies = Vec::new();
        let count = match draw.family.support() {
            _ if is_boolean => Some(2),
            Support::Positions(array) => {
                self.facts.shapes.size(draw.parameters[array]).and_then(Operand::count)
            }
            Support::Gaps(array) => {
                let size = self.facts.shapes.size(draw.parameters[array]);
                size.and_then(Operand::count).map(|size| size + 1)
            }
            Support::Between(lo, hi) if draw.family.entry().outcome == Type::Int => {
                self.range_to_sum([lo, hi].map(|end| draw.parameters[end]), slice, rest)?
            }
            Support::Tallies { total, like } => {
                let size = self.facts.shapes.size(draw.parameters[like])?.count()?;
                tallies = compositions(draw.parameters[total].count()?, size)?;
                Some(tallies.len())
            }
            Support::UpTo(most) => {
                Some(draw.parameters[most].count().filter(|&most| most <= MOST_TRIALS)? + 1)
            }
            _ => return None,
        };
        let unrolled = count.filter(|count| (1..=MOST_UNROLLED).contains(count));
        let summand = self.summable(slice, rest, unrolled.unwrap_or(1))?;
        self.validate(draw, Operands::StillUsed);
        let is_taken = |_: &mut Self, position| summand.positions.binary_search(&position).is_ok();
        self.advance(slice, rest, *summand.positions.last()?, is_taken);
        self.refresh(rest);
        let row = |counts: Vec<usize>| {
            self.builder.array(counts.into_iter().map(nat).collect(), Type::Nat)
        };
        let rows: Vec<Operand> = tallies.into_iter().map(row).collect();
        let table = (!rows.is_empty()).then(|| self.builder.array(rows, Type::array(Type::Nat)));
        let outcome = |s: &mut Self, position: Operand| match draw.family.support() {
            _ if let Some(table) = table => s.builder.index(table, position),
            Support::Between(lo, _) => {
                s.formula("lo + k", &[("lo", draw.parameters[lo]), ("k", position)], Type::Int)
            }
            _ => position,
        };
        let term = |s: &mut Self, position| {
            let value = outcome(s, position);
            s.summand(draw, value, &summand.statements)
        };
        let (terms, total) = if let Some(count) = unrolled {
            let ty = if is_boolean { &Type::Bool } else { &Type::Nat };
            let terms: Vec<Operand> =
                (0..count).map(|k| term(self, Literal::number(ty, k as i64).into())).collect();
            let terms = self.builder.array(terms, Type::Prob);
            (Some(terms), self.total(terms))
        } else {
            let count = match (count, draw.family.support()) {
                (Some(count), _) => nat(count),
                (None, Support::Positions(array)) => self.size(draw.parameters[array]),
                (None, Support::Gaps(array)) => {
                    self.formula("size(a) + 1", &[("a", draw.parameters[array])], Type::Nat)
                }
                (None, Support::Between(lo, hi)) => {
                    let ends = [("lo", draw.parameters[lo]), ("hi", draw.parameters[hi])];
                    self.formula("abs(hi - lo) + 1", &ends, Type::Nat)
                }
                (None, _) => unreachable!("the other counts are known"),
            };
            if rest.live.contains(&draw.var) {
                let terms = self.plate(count, |s, value| vec![term(s, value)])[0];
                (Some(terms), self.total(terms))
            } else {
                (None, self.fold(Fold::Sum, nat(0), count, term))
            }
        };
        let is_normalised =
            draw.family != Family::Categorical || self.facts.alphas(first).is_some();
        let scale = if is_normalised { Operand::ONE } else { self.total(first) };
        let mass = self.builder.prim(Prim::Div, &[total, scale]);
        self.note_chance(mass, &summand.statements);
        self.builder.emit(Op::Factor(mass), []);
        let Some(terms) = terms else { return Some(Rewritten::Done) };
        let (family, parameter) = if is_boolean {
            let chance = "sigmoid(log(w[1]) - log(w[0]))";
            (Family::Bernoulli, self.formula(chance, &[("w", terms)], Type::Prob))
        } else {
            (Family::Categorical, terms)
        };
        let mut redrawn = Draw { family, parameters: vec![parameter], ..draw.clone() };
        if draw.family.entry().outcome != family.entry().outcome {
            redrawn.var = self.builder.fresh(None, Type::Nat);
            self.facts.note(&redrawn.statement(), &self.builder.vars);
            let back = self.block(|s| {
                let value = outcome(s, redrawn.var.into());
                s.builder.define(draw.var, value);
                Vec::new()
            });
            rest.prepend(back.statements);
        }
        Some(Rewritten::Redrawn(redrawn))
    }

    /// Whether a range of whole numbers is short enough to sum over, and its length if that is known.
    /// One that ends near the length of a loop that depends on the choice is no longer than the data.
    fn range_to_sum(
        &self,
        [lo, hi]: [Operand; 2],
        slice: &Slice,
        rest: &Rest,
    ) -> Option<Option<usize>> {
        let most = self.range(hi).hi.at - self.range(lo).lo.at + 1.0;
        if let [Some(Literal::Int(lo)), Some(Literal::Int(hi))] = [lo, hi].map(Operand::literal) {
            let count = usize::try_from(hi.checked_sub(lo)?).ok()? + 1;
            return (count <= MOST_VALUES).then_some(Some(count));
        }
        let end = self.without_offset(hi);
        let is_as_long = |op: &Op| match *op {
            Op::Plate { size: count, .. } | Op::Chain { steps: count, .. } => {
                self.without_offset(count) == end
            }
            _ => false,
        };
        let mut dependents = slice.dependents.iter().map(|each| &rest.statements[each.position]);
        let follows_data = self.range(lo).lo.at > -(MOST_VALUES as f64)
            && !self.facts.is_varying(hi)
            && dependents.any(|statement| statement.op.runs(&is_as_long));
        (most <= MOST_VALUES as f64 || follows_data).then_some(None)
    }

    /// What a whole number is a conversion of, or a small step from.
    fn without_offset(&self, number: Operand) -> Operand {
        let is_small = |step: Operand| step.literal().is_some_and(|it| it.as_f64().abs() < 100.0);
        match self.builder.applied(number) {
            Some((Prim::ToInt | Prim::ToNat, &[inner])) => self.without_offset(inner),
            Some((Prim::Add | Prim::Sub, &[inner, step])) if is_small(step) => {
                self.without_offset(inner)
            }
            _ => number,
        }
    }

    /// The weight of one value of a choice, without a categorical's normaliser.
    fn summand(&mut self, draw: &Draw, value: Operand, statements: &[Statement]) -> Operand {
        self.note_from(0);
        let weights = self.block(|s| {
            let prior = match draw.family {
                Family::Categorical => s.builder.index(draw.parameters[0], value),
                _ => s.density(draw.family, &draw.parameters, value),
            };
            s.builder.emit(Op::Factor(prior), []);
            s.note_from(0);
            let mut copies = Substitution::default();
            copies.bind(draw.var, value);
            statements.iter().for_each(|statement| s.copy(&mut copies, statement));
            Vec::new()
        });
        let mut opened = Block { statements: self.open(&weights.statements), results: Vec::new() };
        self.prune_block(&mut opened, &mut FxHashSet::default());
        self.mass(opened.statements)
    }

    /// Writes out a short plate of booleans in a loop, so that each is summed out although one weight
    /// reads them all.
    pub(super) fn sum_elements(&mut self, statement: &Statement, rest: &mut Rest) -> Option<()> {
        let plate = Loop::of(&statement.op).filter(|it| self.loops > 0 && it.state.is_empty())?;
        let size = plate.size.count().filter(|size| (1..=MOST_UNROLLED).contains(size))?;
        let (mut values, mut arms, mut are_booleans) = (1_usize, 0, true);
        plate.body.for_each_statement(&mut |each| match each.op {
            Op::Draw(family, _) if family.entry().outcome == Type::Bool => {
                values = values.saturating_mul(2)
            }
            Op::If { .. } if each.op.runs(&Op::is_draw) => arms += 1,
            ref op => are_booleans &= !op.runs(&Op::is_random),
        });
        let copies = values
            .saturating_add(arms)
            .checked_pow(size as u32)
            .filter(|copies| (2..=MOST_STATEMENTS).contains(copies));
        let slice = self
            .slice(are_booleans.then_some(&statement.outs).filter(|_| copies.is_some())?, rest)?;
        self.summable(&slice, rest, copies?)?;
        let mut unrolled = self.block(|s| {
            let arrays = unroll(s, &plate, size);
            s.builder.define_all(&statement.outs, &arrays);
            Vec::new()
        });
        while let Some(mut each) = unrolled.statements.pop() {
            if self.trim(&mut each, &rest.live) {
                self.take_in(each, rest, Self::replace);
            }
        }
        Some(())
    }

    /// Sums out the choice among the arms of a sum of measures, and tells whether it could. It
    /// `has_later_weights` if those have been moved into its arms.
    pub(super) fn sum_arms(
        &mut self,
        statement: &Statement,
        rest: &mut Rest,
        has_later_weights: bool,
    ) -> bool {
        let Op::Plus(arms) = &statement.op else { return false };
        if arms.len() > MOST_UNROLLED {
            return false;
        }
        let which = self.builder.fresh(None, Type::Nat);
        let ones = self.builder.array(vec![Operand::ONE; arms.len()], Type::Prob);
        let draw = Draw {
            var: which,
            family: Family::Categorical,
            parameters: vec![ones],
            span: statement.span,
        };
        self.note_from(0);
        self.facts.note(&draw.statement(), &self.builder.vars);
        let switch = self.block(|s| s.switch(which.into(), arms, 0, Some(statement)));
        let length = switch.statements.len();
        rest.prepend(switch.statements);
        // The sampler itself picks among arms that draw by their weights, unless later weights differ.
        let is_worth = |slice: &Slice| {
            let is_weighed_later =
                slice.dependents.iter().any(|each| each.weighs && each.position >= length);
            has_later_weights || is_weighed_later || !statement.op.runs(&Op::is_draw)
        };
        let slice = self.slice(&[which], rest).filter(is_worth);
        if slice.is_none_or(|slice| self.summable(&slice, rest, arms.len()).is_none()) {
            rest.statements.drain(..length);
            self.facts.note(statement, &self.builder.vars);
            return false;
        }
        self.builder.emit(Op::Factor(Literal::Prob(arms.len() as f64).into()), []);
        self.facts.valid.insert(which);
        rest.live.insert(which);
        self.draw(draw, rest);
        self.refresh(rest);
        true
    }

    /// Runs the arm at a position, of those from `first` on. The outermost branch binds what `original` does.
    fn switch(
        &mut self,
        which: Operand,
        arms: &[Block],
        first: usize,
        original: Option<&Statement>,
    ) -> Vec<Operand> {
        let condition = self.builder.prim(Prim::Equal, &[which, nat(first)]);
        let otherwise = match arms.len() - first {
            2 => arms[first + 1].clone(),
            _ => self.block(|s| s.switch(which, arms, first + 1, None)),
        };
        let types: Vec<Type> =
            otherwise.results.iter().map(|&result| self.builder.ty(result)).collect();
        let op = Op::If { condition, then: arms[first].clone(), otherwise };
        let Some(original) = original else { return self.builder.emit(op, types) };
        self.builder.push(Statement { outs: original.outs.clone(), op, span: original.span });
        Vec::new()
    }
}
