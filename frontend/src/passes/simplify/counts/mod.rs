//! Summing out a count in a loop, over the values at which its terms are proved to matter.
//!
//! ```text
//! n <~ poisson(m)                    factor Σₙ poisson(m)(n) binomial(n, p)(y)
//! observe(binomial(n, p), y)    ⇒    n <~ the terms, if it is used
//! ```
//!
//! | module | gives |
//! | --- | --- |
//! | [`curvature`], [`terms`] | the proof: a bound on the terms whose log is concave |
//! | [`support`] | where the terms can be positive |
//! | [`recurrence`] | a short sum, by the ratios of its terms |
//! | [`window`] | any sum, about its mode |
//! | [`iteration`] | the loops of those two |

mod curvature;
mod iteration;
mod recurrence;
mod support;
mod terms;
mod window;

use recurrence::Recurrence;
use terms::{Kind, Terms};
use window::Window;

use super::alignment::is_discrete_draw;
use super::slice::Slice;
use super::weights::Operands;
use super::{Draw, Rest, Rewritten, Simplifier};
use crate::analysis::Definitions;
use crate::ir::{Block, Emit, Note, Op, Operand, Statement};
use crate::tables::{Argument, Prim, Support};
use crate::types::Type;

/// About how often the weights are copied: for the searches, the sums and the draw.
const COPIES: usize = 8;
/// How many primitives are looked through for a count.
const DEEPEST: usize = 6;

/// Whether an operation draws a count that may have too many values to list.
fn draws_count(op: &Op) -> bool {
    matches!(op, Op::Draw(family, _) if family.entry().outcome == Type::Nat
        && matches!(family.support(), Support::Whole | Support::UpTo(_)))
}

/// Moves each count, or plate of counts, down past the finite choices that do not need it. It is then
/// summed before them, while its weights are still a product.
pub(super) fn put_counts_last(statements: &mut [Statement], is_in_loop: bool) {
    let acts = |op: &Op| op.is_weight() || op.is_check();
    for at in (0..statements.len()).rev() {
        let Statement { outs, op, .. } = &statements[at];
        if !(is_in_loop || op.is_loop()) || !op.runs(&draws_count) || op.runs(&acts) {
            continue;
        }
        let can_pass = |each: &&Statement| {
            !each.op.runs(&|op| acts(op) || draws_count(op))
                && !each.op.free_vars().iter().any(|var| outs.contains(var))
        };
        let passed = statements[at + 1..].iter().take_while(can_pass).enumerate();
        if let Some((last, _)) = passed.filter(|(_, each)| each.op.runs(&is_discrete_draw)).last() {
            statements[at..=at + 1 + last].rotate_left(1);
        }
    }
}

impl Simplifier {
    pub(super) fn sum_count(
        &mut self,
        draw: &Draw,
        slice: &mut Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        // Outside a loop, a draw costs less than a sum and does as well.
        if self.loops == 0
            || !draws_count(&draw.statement().op)
            || self.is_weighed_outside(slice, rest)
        {
            return None;
        }
        let summand = self.summable(slice, rest, COPIES)?;
        let (family, parameters) = (draw.family, draw.parameters.clone());
        let op = Op::Score { family, parameters, value: draw.var.into() };
        let prior = Statement { outs: Vec::new(), op, span: draw.span };
        let original = [vec![prior], summand.statements].concat();
        let mut statements = original.clone();
        let free = Block { statements: original, results: Vec::new() }.free_vars();
        let is_inner =
            |x: Operand| x.var().is_some_and(|var| var == draw.var || !free.contains(&var));
        let reads = self.block(|s| {
            s.lift_reads(&mut statements, &is_inner);
            Vec::new()
        });
        let terms = Terms::of(self, draw.var, &statements)?;
        let falls = matches!(terms.kind(self, &statements[0].op), Some(Kind::Concave(_)));
        if !falls && family.support() == Support::Whole {
            return None;
        }
        self.validate(draw, Operands::StillUsed);
        let is_taken = |_: &mut Self, position| summand.positions.contains(&position);
        self.advance(slice, rest, *summand.positions.last()?, is_taken);
        self.builder.splice(reads);
        self.refresh(rest);

        let mut ends = terms.support(self);
        if let Support::UpTo(most) = family.support() {
            let named = [("first", ends[0]), ("last", ends[1]), ("most", draw.parameters[most])];
            ends[1] = self.formula("max(first, min(last, most))", &named, Type::Int);
        }
        // Ratios stay among valid parameters, so the checks of the first term serve for all.
        let lead = self.mass_at(&statements, draw.var, ends[0], true);
        let walk = Recurrence::walk(self, &terms, ends);
        let is_short = walk.as_ref().map_or(Operand::FALSE, |walk| walk.is_complete);
        let mass = self.branch(is_short, |s, is_short| match &walk {
            Some(walk) if is_short => {
                s.formula("lead * abs(total)", &[("lead", lead), ("total", walk.total)], Type::Prob)
            }
            _ => Window::search(s, &terms, ends).total(s, &terms),
        });
        self.note_chance(mass, &statements);
        self.builder.emit(Op::Factor(mass), []);
        if rest.live.contains(&draw.var) {
            let value = self.branch(is_short, |s, is_short| match &walk {
                Some(walk) if is_short => walk.draw(s, &terms),
                _ => Window::search(s, &terms, ends).draw(s, &terms),
            });
            self.builder.define(draw.var, value);
        }
        Some(Rewritten::Done)
    }

    /// Takes out of some statements the reads of random arrays at positions from outside. A search
    /// that was handed a whole array would keep that array's plate from being joined with this one.
    fn lift_reads(&mut self, statements: &mut [Statement], is_inner: &dyn Fn(Operand) -> bool) {
        for statement in statements {
            match statement.op {
                Op::Index(array, position)
                    if self.facts.is_varying(array) && !is_inner(array) && !is_inner(position) =>
                {
                    statement.op = self.lifted_read(array, position);
                }
                ref mut op => {
                    for block in op.blocks_mut() {
                        self.lift_reads(&mut block.statements, is_inner);
                    }
                }
            }
        }
    }

    /// Writes a read that cannot fail, and gives what fails in the place of the original.
    fn lifted_read(&mut self, array: Operand, position: Operand) -> Op {
        if self.facts.is_inside(position, array, &self.builder.vars) {
            return Note::Same.on(self.builder.index(array, position));
        }
        let (size, ty) = (self.size(array), self.builder.ty(array).element().cloned());
        let condition = self.builder.prim(Prim::Less, &[position, size]);
        let element = self.branch(condition, |s, is_inside| match is_inside {
            true => s.builder.index(array, position),
            false => s.builder.emit(Op::Undefined, ty.clone())[0],
        });
        let message = "the index {0} is out of range for an array of size {1}".into();
        let otherwise = self.block(|s| s.builder.emit(Op::Fail(message, vec![position, size]), ty));
        Op::If {
            condition,
            then: Block { statements: Vec::new(), results: vec![element] },
            otherwise,
        }
    }

    /// Whether a plate in a loop has a score that a sum over a count would step through. Its statistics
    /// would hide that form.
    pub(super) fn awaits_count(&self, plate: &Statement) -> bool {
        let is_stepped = |op: &Op| {
            let Op::Score { family, parameters, .. } = op else { return false };
            parameters.iter().enumerate().any(|(at, &parameter)| {
                family.step(Argument::Parameter(at)).is_some()
                    && self.reads_count(parameter, &Definitions::of([plate]), DEEPEST)
            })
        };
        self.loops > 0 && plate.op.runs(&is_stepped)
    }

    /// Whether a number is a random nat, or a few primitives away from one.
    fn reads_count(&self, number: Operand, locals: &Definitions, depth: usize) -> bool {
        let applied = locals.applied(number).or(self.builder.applied(number)).filter(|_| depth > 0);
        let mut operands = applied.into_iter().flat_map(|(_, operands)| operands);
        self.facts.is_varying(number)
            && (self.builder.ty(number) == Type::Nat
                || operands.any(|&operand| self.reads_count(operand, locals, depth - 1)))
    }

    /// Records that the mean of some weights under a prior is at most 1, if they all are.
    pub(super) fn note_chance(&mut self, mean: Operand, weights: &[Statement]) {
        if !weights.iter().any(|each| each.op.runs(&|op| op.is_weight() && !self.is_chance(op))) {
            self.chances.extend(mean.var());
        }
    }

    /// Whether weights beyond this block depend on a slice. A sum's tails are bounded only under the
    /// weights that are in it.
    fn is_weighed_outside(&self, slice: &Slice, rest: &Rest) -> bool {
        let is_weighed = |result: &Operand| {
            result.var().is_some_and(|var| self.weighed.get(&var) != Some(&false))
        };
        rest.results.iter().any(|result| !slice.is_free(*result) && is_weighed(result))
    }

    /// Records which results of a statement's blocks are weighed after it, but for at these positions.
    pub(super) fn note_weighed(&mut self, statement: &Statement, rest: &Rest, taken: &[usize]) {
        if !statement.op.runs(&draws_count) {
            return;
        }
        let carried = statement.outs.len() - statement.outputs().len();
        for (position, &out) in statement.outs.iter().enumerate() {
            let is_weighed = self.slice(&[out], rest).is_none_or(|slice| {
                let mut later =
                    slice.dependents.iter().filter(|each| !taken.contains(&each.position));
                later.any(|each| each.weighs) || self.is_weighed_outside(&slice, rest)
            });
            let results = statement.op.blocks().into_iter().map(|block| block.results[position]);
            for result in results.filter_map(Operand::var) {
                *self.weighed.entry(result).or_default() |= is_weighed || position < carried;
            }
        }
    }
}
