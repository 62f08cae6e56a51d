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
    Block, Emit, Fold, Literal, Op, Operand, Rewrite, Statement, Substitution, count_statements,
    nat,
};
use crate::tables::{Family, Prim, Support};
use crate::types::Type;

/// More values than this are summed by a loop.
pub(super) const MOST_UNROLLED: usize = 8;
/// The most trials of a binomial that is summed out.
const MOST_TRIALS: usize = 32;
/// The most statements, and the most loops, in all the copies of what depends on a choice.
const MOST_STATEMENTS: usize = 3_000;
const MOST_LOOPS: usize = 64;

/// The weights that depend on a choice.
pub(super) struct Summand {
    /// Their positions, and those of the checks among them.
    positions: Vec<usize>,
    statements: Vec<Statement>,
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
        let count = match draw.family.support() {
            _ if is_boolean => Some(2),
            Support::Positions(array) => {
                self.facts.shapes.size(draw.parameters[array]).and_then(Operand::count)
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
        let term = |s: &mut Self, value| s.summand(draw, value, &summand.statements);
        let (terms, total) = if let Some(count) = unrolled {
            let ty = &draw.family.entry().outcome;
            let terms: Vec<Operand> =
                (0..count).map(|k| term(self, Literal::number(ty, k as i64).into())).collect();
            let terms = self.builder.array(terms, Type::Prob);
            (Some(terms), self.total(terms))
        } else {
            let count = match (count, draw.family.support()) {
                (Some(count), _) => nat(count),
                (None, Support::Positions(array)) => self.size(draw.parameters[array]),
                (None, _) => unreachable!("only an array's size can be unknown"),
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
        self.builder.emit(Op::Factor(mass), []);
        let Some(terms) = terms else { return Some(Rewritten::Done) };
        let (family, parameter) = if is_boolean {
            let chance = "sigmoid(log(w[1]) - log(w[0]))";
            (Family::Bernoulli, self.formula(chance, &[("w", terms)], Type::Prob))
        } else {
            (Family::Categorical, terms)
        };
        Some(Rewritten::Redrawn(Draw { family, parameters: vec![parameter], ..draw.clone() }))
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

    /// Sums out the choice among the arms of a sum of measures, and tells whether it could.
    pub(super) fn sum_arms(&mut self, statement: &Statement, rest: &mut Rest) -> bool {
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
            is_weighed_later || !statement.op.runs(&Op::is_draw)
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
