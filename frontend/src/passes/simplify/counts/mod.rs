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

use terms::{Kind, Terms};
use window::Window;

use super::slice::Slice;
use super::weights::Operands;
use super::{Draw, Rest, Rewritten, Simplifier};
use crate::analysis::Definitions;
use crate::ir::{Emit, Op, Operand, Statement};
use crate::tables::{Argument, Support};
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

/// Moves each count down past the choices that do not need it. It is then summed before them, while
/// its weights are still a product.
pub(super) fn put_counts_last(statements: &mut [Statement]) {
    for at in (0..statements.len()).rev() {
        let (&[count], true) = (&statements[at].outs[..], draws_count(&statements[at].op)) else {
            continue;
        };
        let is_passed = |each: &&Statement| {
            !each.op.runs(&|op| op.is_weight() || op.is_check() || draws_count(op))
                && !each.op.free_vars().contains(&count)
        };
        let passed = statements[at + 1..].iter().take_while(is_passed).count();
        statements[at..=at + passed].rotate_left(1);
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
        let statements = [vec![prior], summand.statements].concat();
        let terms = Terms::of(self, draw.var, &statements)?;
        let falls = matches!(terms.kind(self, &statements[0].op), Some(Kind::Concave(_)));
        if !falls && family.support() == Support::Whole {
            return None;
        }
        self.validate(draw, Operands::StillUsed);
        let is_taken = |_: &mut Self, position| summand.positions.contains(&position);
        self.advance(slice, rest, *summand.positions.last()?, is_taken);
        self.refresh(rest);

        let mut ends = terms.support(self);
        if let Support::UpTo(most) = family.support() {
            let named = [("first", ends[0]), ("last", ends[1]), ("most", draw.parameters[most])];
            ends[1] = self.formula("max(first, min(last, most))", &named, Type::Int);
        }
        let mass = self.sum_terms(&terms, ends);
        self.note_chance(mass, &statements);
        self.builder.emit(Op::Factor(mass), []);
        if rest.live.contains(&draw.var) {
            let value = Window::search(self, &terms, ends).draw(self, &terms);
            self.builder.define(draw.var, value);
        }
        Some(Rewritten::Done)
    }

    fn sum_terms(&mut self, terms: &Terms, ends: [Operand; 2]) -> Operand {
        // Ratios stay among valid parameters, so the checks of the first term serve for all.
        let lead = self.mass_at(terms.statements, terms.count, ends[0], true);
        let by_window = |s: &mut Self| Window::search(s, terms, ends).total(s, terms);
        let Some(total) = terms.by_ratios(self, ends) else { return by_window(self) };
        let named = [("lead", lead), ("total", total)];
        let is_found = self.formula("0 < total", &named, Type::Bool);
        self.branch(is_found, |s, is_found| match is_found {
            true => s.formula("lead * abs(total)", &named, Type::Prob),
            false => by_window(s),
        })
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
        let is_weighed =
            |result: &Operand| result.var().is_some_and(|var| self.weighed.contains(&var));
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
            if is_weighed || position < carried {
                let results =
                    statement.op.blocks().into_iter().map(|block| block.results[position]);
                self.weighed.extend(results.filter_map(Operand::var));
            }
        }
    }
}
