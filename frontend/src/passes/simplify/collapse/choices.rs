//! Taking finite choices, and the branches on them, ahead of the parameters.
//!
//! ```text
//! p <~ beta(1, 1); z <~ bernoulli(p); rest   ⇒   for each z: p <~ beta(1, 1); observe(bernoulli(p), z); rest
//! p <~ beta(1, 1); if c: a else: b; rest     ⇒   if c: { p <~ beta(1, 1); a; rest } else: { p <~ beta(1, 1); b; rest }
//! ```
//!
//! What follows a choice is simplified as a function of it, as if the choice were an input.

use rustc_hash::FxHashSet;

use super::super::{Place, Simplifier};
use crate::analysis::{Definitions, Size, needed};
use crate::ir::{Block, Emit, Literal, Op, Operand, Rewrite, Statement, Substitution, Var, nat};
use crate::tables::{Family, Prim, Support};
use crate::types::Type;

/// The most joint values of all the choices. One of more than [`MANY`] values, or of as many as the
/// data says, counts as that many.
pub(super) const ROOM: usize = 4096;
const MANY: usize = 64;
/// The most values of a choice, unless it ends within [`NEAR`] of the length of a plate.
const MOST_VALUES: f64 = 1024.0;
const NEAR: f64 = 100.0;
/// How many branches may take a copy of all that follows them.
pub(super) const MOST_SPLITS: usize = 15;
/// Branches that only pick a value do so if they are no more than this.
const MOST_PICKS: usize = 4;

/// The values of a choice: how many there are, and the first if they are ints.
type Values = (Operand, Option<Operand>);

impl Simplifier {
    /// Simplifies a block that runs once.
    pub(super) fn choices_first(&mut self, block: Block, room: usize, splits: &mut usize) -> Block {
        let weighed = needed(&block, &[], &Op::is_weight);
        let matters = |each: &Statement| {
            each.op.runs(&Op::is_weight) || each.outs.iter().any(|&out| weighed.contains(out))
        };
        let positions = || (0..block.statements.len()).filter(|&at| matters(&block.statements[at]));
        if let Some(done) = positions().find_map(|at| self.enumerate(&block, at, room, splits)) {
            return done;
        }
        let is_branch = |&at: &usize| {
            let op = &block.statements[at].op;
            matches!(*op, Op::If { condition, .. } if !self.facts.is_varying(condition))
                && self.facts.varies(op)
        };
        let mut branches: Vec<usize> = positions().filter(is_branch).collect();
        if branches.len() > MOST_PICKS {
            branches.retain(|&at| block.statements[at].op.has_effects(&self.functions));
        }
        if let Some(done) = branches.iter().find_map(|&at| self.split_at(&block, at, room, splits))
        {
            return done;
        }
        let block = self.chains_as_plates(block);
        let mut block = self.isolate_weights(block);
        if room < ROOM {
            block = self.elements_as_draws(block);
        }
        if self.facts.loops_may_be_shared {
            let wide = block.clone();
            self.narrow_sites(&mut block, &Definitions::of(&wide.statements));
        }
        self.gather_rows(&mut block);
        let block = self.pruned(&block);
        self.eliminate(block, Place::Once)
    }

    /// The work on the data before a position, and the other statements there with what they bind.
    fn data_first(
        &self,
        block: &Block,
        end: usize,
    ) -> (Vec<Statement>, Vec<Statement>, FxHashSet<Var>) {
        let (mut first, mut later, mut bound) = (Vec::new(), Vec::new(), FxHashSet::default());
        let mut is_guarded = false;
        for statement in &block.statements[..end] {
            let op = &statement.op;
            if self.facts.varies(op)
                || is_guarded && self.facts.may_fail_inside(op, &self.builder.vars)
                || op.free_vars().iter().any(|var| bound.contains(var))
            {
                is_guarded |= op.runs(&Op::is_guard);
                bound.extend(statement.outs.iter().copied());
                later.push(statement.clone());
            } else {
                first.push(statement.clone());
            }
        }
        (first, later, bound)
    }

    /// Simplifies a block for each value of the statement at a position, if that is a finite choice.
    fn enumerate(
        &mut self,
        block: &Block,
        at: usize,
        room: usize,
        splits: &mut usize,
    ) -> Option<Block> {
        let choice = &block.statements[at];
        let mut values = None;
        self.builder.span = choice.span;
        let counting = self.block(|s| {
            values = match &choice.op {
                Op::Draw(family, parameters) => s.values(*family, parameters, block),
                Op::Plus(arms) => Some((nat(arms.len()), None)),
                _ => None,
            };
            values.iter().flat_map(|&(count, first)| [Some(count), first]).flatten().collect()
        });
        let (count, first) = values?;
        let share = count.count().unwrap_or(MANY).clamp(1, MANY);
        let (ahead, mut statements, bound) = self.data_first(block, at);
        if share > room || counting.free_vars().iter().any(|var| bound.contains(var)) {
            return None;
        }
        let index = self.builder.fresh(None, Type::Nat);
        let head = Op::Plate { size: count, index, body: Block::default() };
        self.enter(&head, &head);
        let given = self.block(|s| {
            s.choose(choice, index.into(), first);
            Vec::new()
        });
        statements.extend(given.statements);
        statements.extend_from_slice(&block.statements[at + 1..]);
        // A plain copy has new variables, of which it is not yet recorded that they vary.
        let given = Block { statements, results: block.results.clone() };
        let given = self.builder.copy_block(&mut Substitution::default(), &given);
        let given = self.pruned(&given);
        Some(self.block(|s| {
            ahead.into_iter().chain(counting.statements).for_each(|each| s.builder.push(each));
            let (is_long, outside) = (share == MANY, s.facts.loops_may_be_shared);
            s.facts.loops_may_be_shared |= is_long;
            let given = s.choices_first(given, room / share, splits);
            s.facts.loops_may_be_shared = outside;
            let given = s.pruned(&given);
            s.builder.span = choice.span;
            s.tabulate(index, count, given, is_long)
        }))
    }

    /// The values of a draw, if the data says how many they are and they are not too many. There is
    /// always one, so that invalid parameters are still scored, and are an error.
    fn values(&mut self, family: Family, parameters: &[Operand], block: &Block) -> Option<Values> {
        let outcome = &family.entry().outcome;
        let (count, first) = match family.support() {
            _ if *outcome == Type::Bool => (nat(2), None),
            Support::Positions(array) => {
                let size = self.size_from_data(parameters[array], block)?;
                (self.builder.prim(Prim::Max, &[size, nat(1)]), None)
            }
            Support::Gaps(array) => {
                let size = self.size_from_data(parameters[array], block)?;
                (self.builder.prim(Prim::Add, &[size, nat(1)]), None)
            }
            Support::UpTo(most) if self.range(parameters[most]).hi.at < MOST_VALUES => {
                (self.builder.prim(Prim::Add, &[parameters[most], nat(1)]), None)
            }
            Support::Between(lo, hi) if *outcome == Type::Int => {
                let (lo, hi) = (parameters[lo], parameters[hi]);
                self.is_short(lo, hi, block).then_some(())?;
                (self.formula("abs(hi - lo) + 1", &[("lo", lo), ("hi", hi)], Type::Nat), Some(lo))
            }
            _ => return None,
        };
        self.note_from(0);
        (!self.facts.is_varying(count)).then_some((count, first))
    }

    /// Writes the size of an array without reading the array, unless that is data.
    fn size_from_data(&mut self, array: Operand, block: &Block) -> Option<Operand> {
        let mut is_nested = false;
        match self.facts.shapes.earliest_size(array.var()?) {
            _ if let Some(size) = self.facts.shapes.size(array) => Some(size),
            _ if !self.facts.is_varying(array) => Some(self.builder.size(array)),
            Size::Of(like, 0) => {
                for inner in block.statements.iter().flat_map(|each| each.op.blocks()) {
                    inner.for_each_statement(&mut |each| is_nested |= each.outs.contains(&like));
                }
                (!is_nested).then(|| self.builder.size(like.into()))
            }
            _ => None,
        }
    }

    /// Whether a range of ints is short, or no longer than a plate of weights, as a change point's is.
    fn is_short(&self, lo: Operand, hi: Operand, block: &Block) -> bool {
        let locals = Definitions::of(&block.statements);
        let base = |mut number: Operand| loop {
            let is_small =
                |step: Operand| step.literal().is_some_and(|it| it.as_f64().abs() < NEAR);
            number = match locals.applied(number).or_else(|| self.builder.applied(number)) {
                Some((Prim::ToInt | Prim::ToNat, &[inner])) => inner,
                Some((Prim::Add | Prim::Sub, &[inner, step])) if is_small(step) => inner,
                _ => return number,
            };
        };
        let (least, mut is_as_long) = (self.range(lo).lo.at, false);
        let span = self.range(hi).hi.at - least;
        block.for_each_statement(&mut |each| {
            if let Op::Plate { size, .. } = each.op {
                is_as_long |= size.count().is_some_and(|size| span < size as f64 + NEAR)
                    || least > -MOST_VALUES && self.facts.shapes.are_equal(base(size), base(hi));
            }
        });
        span < MOST_VALUES || is_as_long
    }

    /// Writes a choice that has the value at a position among its values.
    fn choose(&mut self, choice: &Statement, position: Operand, first: Option<Operand>) {
        match &choice.op {
            Op::Draw(family, parameters) => {
                let value = match first {
                    Some(first) => self.builder.offset(first, position),
                    None if family.entry().outcome == Type::Bool => {
                        self.builder.prim(Prim::Equal, &[position, nat(1)])
                    }
                    None => position,
                };
                let (family, parameters) = (*family, parameters.clone());
                self.builder.emit(Op::Score { family, parameters, value }, []);
                self.builder.define(choice.outs[0], value);
            }
            op => {
                let results = self.arm_at(&op.blocks(), position, 0);
                self.builder.define_all(&choice.outs, &results);
            }
        }
    }

    fn arm_at(&mut self, arms: &[&Block], position: Operand, first: usize) -> Vec<Operand> {
        let is_first = match arms.len() - first {
            1 => Operand::TRUE,
            _ => self.builder.prim(Prim::Equal, &[position, nat(first)]),
        };
        self.branches(is_first, |s, is_first| match is_first {
            true => s.inline(&mut Substitution::default(), arms[first]),
            false => s.arm_at(arms, position, first + 1),
        })
    }

    /// Simplifies a block for each arm of the branch at a position, whose condition is data.
    fn split_at(
        &mut self,
        block: &Block,
        at: usize,
        room: usize,
        splits: &mut usize,
    ) -> Option<Block> {
        let Op::If { condition, .. } = block.statements[at].op else { return None };
        let (ahead, mut statements, bound) = self.data_first(block, at);
        condition.var().filter(|var| !bound.contains(var))?;
        *splits = splits.checked_sub(1)?;
        statements.extend_from_slice(&block.statements[at..]);
        let rest = Block { statements, results: block.results.clone() };
        let known = [true, false].map(|truth| {
            let arm = self.block(|s| {
                let mut copies = Substitution::default();
                copies.bind(condition.var().expect("it was tested"), Literal::Bool(truth).into());
                s.inline(&mut copies, &rest)
            });
            self.pruned(&arm)
        });
        Some(self.block(|s| {
            ahead.into_iter().for_each(|each| s.builder.push(each));
            let [then, otherwise] = known.map(|arm| s.choices_first(arm, room, splits));
            s.builder.span = block.statements[at].span;
            s.builder.emit_compound(Op::If { condition, then, otherwise })
        }))
    }
}
