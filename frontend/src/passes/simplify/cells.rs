//! Integrating out a draw of which the weights are step functions.
//!
//! ```text
//! k <~ poisson(r); let true = min(k, 5) == t   ⇒   factor Σ weight(cell) × mass(cell)
//! ```
//!
//! The sum is a loop that walks up the draw's support. In each step the [solved](super::preimages)
//! comparisons give the weight of the cell that starts there, and its end. So the cuts need no order,
//! and only a cell with some weight costs a distribution function. If the draw is still used, it is
//! made in a cell that is chosen by its share of the sum.

use rustc_hash::FxHashSet;

use super::preimages::Preimages;
use super::slice::{Dependent, Slice};
use super::weights::Operands;
use super::{Draw, Place, Rest, Rewritten, Simplifier};
use crate::analysis::{Definitions, Steps, Variation};
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Emit, Fold, Literal, Op, Operand, Rewrite, Statement, Substitution, Var, nat, real,
};
use crate::passes::parts::{CHANCE, HAZARD, LOWER, Part};
use crate::passes::scores::Density;
use crate::tables::{Family, Prim};
use crate::types::Type;

/// The mass of up to this many counts is the sum of their densities.
const MOST_TERMS: f64 = 8.0;

/// A family, and the reals from its least outcome to just past its greatest.
pub(super) struct Axis {
    whole: Part,
    pub ends: [Operand; 2],
    extreme: Option<Extreme>,
}

/// The greatest or the least of a number of draws, in place of one.
#[derive(Clone, Copy)]
pub(super) struct Extreme {
    pub fold: Fold,
    pub draws: Operand,
}

impl Axis {
    fn new(b: &mut Builder, draw: &Draw, extreme: Option<Extreme>) -> Option<Self> {
        let (family, parameters) = (draw.family, draw.parameters.clone());
        let [first, last] = b.limits(family, &parameters)?;
        let whole = Part { family, parameters, ends: [None, None] };
        let end = if whole.is_continuous() { last } else { b.prim(Prim::Add, &[last, real(1.0)]) };
        Some(Axis { whole, ends: [first, end], extreme })
    }

    /// Writes code for each kind of part that a cell can be. An end of the support is left out, so
    /// that no formula meets an infinite one.
    fn as_part(
        &self,
        b: &mut Builder,
        [lo, hi]: [Operand; 2],
        write: &dyn Fn(&mut Builder, Part) -> Operand,
    ) -> Operand {
        let [has_lo, has_hi] =
            [[self.ends[0], lo], [hi, self.ends[1]]].map(|sides| b.prim(Prim::Less, &sides));
        b.branch(has_lo, |b, has_lo| {
            b.branch(has_hi, |b, has_hi| {
                let ends = [has_lo.then_some(lo), has_hi.then_some(hi)];
                write(b, Part { ends, ..self.whole.clone() })
            })
        })
    }

    pub fn mass(&self, b: &mut Builder, cell: [Operand; 2]) -> Operand {
        let inside = self.mass_of_one(b, cell);
        let Some(Extreme { fold, draws }) = self.extreme else { return inside };
        let not_beyond =
            if fold == Fold::Max { [self.ends[0], cell[1]] } else { [cell[0], self.ends[1]] };
        let mass = self.as_part(b, not_beyond, &|b, part| part.mass(b).value);
        let h = b.scalar(HAZARD, &[("f", inside), ("mass", mass)], Type::Prob);
        let named = [("mass", mass), ("h", h), ("n", draws)];
        let [mass, h] = ["mass ** n", "n * h"].map(|text| b.scalar(text, &named, Type::Prob));
        b.scalar(CHANCE, &[("mass", mass), ("h", h)], Type::Prob)
    }

    fn mass_of_one(&self, b: &mut Builder, cell: [Operand; 2]) -> Operand {
        let by_tails = |b: &mut Builder| self.as_part(b, cell, &|b, part| part.mass(b).value);
        if self.whole.is_continuous() || self.whole.family.tails().is_none() {
            return by_tails(b);
        }
        let named = [("lo", cell[0]), ("hi", cell[1]), ("most", real(MOST_TERMS))];
        let is_short = b.scalar("hi - lo <= most", &named, Type::Bool);
        b.branch(is_short, |b, is_short| {
            if !is_short {
                return by_tails(b);
            }
            let count = b.scalar("floor(abs(hi - lo))", &named, Type::Nat);
            b.fold(Fold::Sum, nat(0), count, |b, step| {
                let x = b.scalar("lo + step", &[named[0], ("step", step)], Type::Real);
                let x = self.whole.outcome(b, x);
                b.density(self.whole.family, &self.whole.parameters, x, Density::Accurate)
            })
        })
    }

    /// The real in a cell that has this share of the cell's mass below it.
    fn point(&self, b: &mut Builder, cell: [Operand; 2], share: Operand) -> Operand {
        let quantiles = self.whole.family.tails().and_then(|tails| tails.quantiles);
        let Some(quantiles) = quantiles else {
            let part = Part { ends: cell.map(Some), ..self.whole.clone() };
            let mass = self.mass(b, cell);
            return part.search(b, mass, share);
        };
        let point = self.as_part(b, cell, &|b, part| {
            let text = match part.ends {
                [Some(_), Some(_)] => "u",
                [Some(_), None] => "-log1p(-u)",
                _ => "-log(abs(u))",
            };
            let noise = b.scalar(text, &[("u", share)], Type::Real);
            if part.ends == [None, None] {
                let level = b.prim(Prim::Neg, &[noise]);
                return part.quantile(b, &quantiles, LOWER, level);
            }
            let mass = part.mass(b);
            part.invert(b, &quantiles, mass, noise)
        });
        b.clamp(point, cell.map(Some))
    }
}

/// The weights and checks that are step functions of a draw.
pub(super) struct Stepped {
    pub positions: Vec<usize>,
    /// Those, and all that they need.
    statements: Vec<Statement>,
    /// Whether other weights depend on the draw.
    is_partial: bool,
    extreme: Option<Extreme>,
}

impl Simplifier {
    /// Integrates out a draw if all the weights that depend on it are step functions.
    pub(super) fn sum_cells(
        &mut self,
        draw: &Draw,
        slice: &mut Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        let stepped = self.stepped(draw, slice, rest).filter(|found| !found.is_partial)?;
        self.walk(draw, stepped, slice, rest)
    }

    /// The same for an extreme of draws, if nothing but those weights uses it.
    pub(super) fn sum_cells_of(
        &mut self,
        extreme: Extreme,
        draw: &Draw,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        let slice = self.slice(&[draw.var], rest)?;
        let stepped = self.stepped(draw, &slice, rest)?;
        (!stepped.is_partial && !self.is_used(draw, &stepped, &slice, rest)).then_some(())?;
        self.walk(draw, Stepped { extreme: Some(extreme), ..stepped }, &slice, rest)
    }

    /// Keeps a draw to the preimage of those guards that can be solved.
    pub(super) fn restrict(
        &mut self,
        draw: &Draw,
        slice: &mut Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        let stepped = self.stepped(draw, slice, rest).filter(|found| found.is_partial)?;
        self.walk(draw, stepped, slice, rest)
    }

    /// All the weights on a draw if they are step functions, and otherwise the guards that are.
    pub(super) fn stepped(&self, draw: &Draw, slice: &Slice, rest: &Rest) -> Option<Stepped> {
        let op = |dependent: &Dependent| &rest.statements[dependent.position].op;
        let compares = |op: &Op| match op {
            Op::Prim(prim, _) => {
                use Prim::{Equal, Less, LessEqual, Max, Min, Signum};
                matches!(prim, Less | LessEqual | Equal | Signum | Min | Max)
                    || prim.cell().is_some()
            }
            _ => false,
        };
        if !Part::is_measurable(draw.family)
            || !slice.dependents.iter().any(|each| each.weighs && !each.is_indirect)
            || !slice.dependents.iter().any(|each| op(each).runs(&compares))
        {
            return None;
        }
        let mut steps = Steps::of(&[draw.var]);
        let mut is_step = |each: &Dependent| {
            let statement = &rest.statements[each.position];
            steps.note(statement, &self.facts, &self.builder.vars) && !each.is_indirect
        };
        let all: Vec<_> = slice.dependents.iter().map(|each| (each, is_step(each))).collect();
        let is_partial = all.iter().any(|&(each, is_step)| each.weighs && !is_step);
        let (mut positions, mut is_passed) = (Vec::new(), false);
        for (each, is_step) in all {
            let acts = each.weighs || each.checks;
            let is_taken = acts && is_step && (!is_partial || op(each).is_guard());
            let is_solved = |&out: &Var| steps.get(out.into()) < Variation::Unknown;
            let is_pure = !op(each).has_effects(&self.functions)
                && rest.statements[each.position].outs.iter().all(is_solved);
            // An error stays behind the weights that are before it, and ahead of those after it.
            // Rounding fails only for a value that is too large, and a solved one is never computed.
            let rounds = is_pure && matches!(op(each), Op::Prim(prim, _) if prim.rounds());
            if each.may_fail
                && !rounds
                && (is_passed || op(each).runs(&Op::is_draw) || !is_taken && !is_pure)
            {
                break;
            }
            positions.extend(is_taken.then_some(each.position));
            is_passed |= each.weighs && !is_taken;
        }
        while !rest.statements[*positions.last()?].op.runs(&Op::is_weight) {
            positions.pop();
        }
        let last = *positions.last()?;
        let is_taken = |position| positions.binary_search(&position).is_ok();
        let own = |each: &Dependent| {
            rest.statements[each.position].keeping(&|op| is_taken(each.position) && !op.is_draw())
        };
        let mut block =
            Block { statements: slice.up_to(last).map(own).collect(), results: Vec::new() };
        let mut needed = FxHashSet::default();
        self.prune_block(&mut block, &mut needed);
        let is_kept = |each: &Dependent| {
            let outs = &rest.statements[each.position].outs;
            !each.may_fail || is_taken(each.position) || outs.iter().any(|out| needed.contains(out))
        };
        let is_left = |each: &Dependent| each.weighs && !is_taken(each.position);
        let is_partial_now = slice.dependents.iter().any(is_left);
        (slice.up_to(last).all(is_kept)
            && is_partial == is_partial_now
            && self.can_delay(slice, rest, last, &|_| true))
        .then_some(Stepped { positions, statements: block.statements, is_partial, extreme: None })
    }

    /// Whether anything but these weights needs a draw.
    fn is_used(&self, draw: &Draw, stepped: &Stepped, slice: &Slice, rest: &Rest) -> bool {
        let mut live = rest.results.iter().filter_map(|result| result.var()).collect();
        for dependent in slice.dependents.iter().rev() {
            let is_taken = stepped.positions.binary_search(&dependent.position).is_ok();
            let statement = &rest.statements[dependent.position];
            self.prune(&mut statement.keeping(&|op| !is_taken || op.is_draw()), &mut live);
        }
        live.contains(&draw.var)
    }

    pub(super) fn walk(
        &mut self,
        draw: &Draw,
        stepped: Stepped,
        slice: &Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        let is_used = self.is_used(draw, &stepped, slice, rest);
        let is_slow = stepped.is_partial
            && draw.family.tails().is_some_and(|tails| self.has_unknown_shape(draw, &tails));
        // The search for one count costs more than to reject it, unless the chances of rows multiply.
        let is_searched = is_used && !draw.family.entry().outcome.is_continuous();
        if is_slow || is_searched && rest.place == Place::Once {
            return None;
        }
        let is_weighed = |statement: &Statement| {
            statement.op.runs(&|op| matches!(op, Op::Score { .. } | Op::Factor(_)))
        };
        // Outside a plate, a loop of unknown length is likely to run over all the data.
        let may_loop = rest.place != Place::Once || !stepped.statements.iter().any(is_weighed);
        let Stepped { positions, mut statements, is_partial, extreme } = stepped;
        let (mut steps, mut narrowings) = (Steps::of(&[draw.var]), FxHashSet::default());
        for statement in &statements {
            steps.note(statement, &self.facts, &self.builder.vars);
        }
        self.guard_narrowings(&mut statements, &steps, &mut narrowings);
        let mut weight = self.block(|s| {
            let opened = s.open(&statements);
            vec![s.mass(opened)]
        });
        self.prune_block(&mut weight, &mut FxHashSet::default());
        let mut found = None;
        let sum = self.block(|s| {
            found = s.sum_over_cells((draw, extreme), &weight, &narrowings, may_loop);
            Vec::new()
        });
        let (axis, total, cells) = found?;
        self.validate(draw, Operands::StillUsed);
        let is_taken = |_: &mut Self, position| positions.binary_search(&position).is_ok();
        self.advance(slice, rest, *positions.last()?, is_taken);
        self.builder.splice(sum);
        let mass =
            extreme.map_or(total, |extreme| self.unless_empty(extreme, draw, &weight, total));
        self.builder.emit(Op::Factor(mass), []);
        if is_used {
            let feeds_weights = is_partial || rest.place != Place::Once;
            let point = self.draw_in_cells(draw, &axis, total, cells, feeds_weights);
            let value = axis.whole.outcome(&mut self.builder, point);
            self.builder.define(draw.var, value);
        }
        Some(Rewritten::Done)
    }

    /// The sum over the cells, or without any draws the weight of what their fold starts from.
    fn unless_empty(&mut self, of: Extreme, draw: &Draw, weight: &Block, sum: Operand) -> Operand {
        let has_draws = self.builder.prim(Prim::Less, &[nat(0), of.draws]);
        self.builder.branch(has_draws, |b, has_draws| {
            if has_draws {
                return sum;
            }
            let term = Literal::number(&b.ty(draw.var.into()), 0).into();
            let mut map = Substitution::default();
            map.bind(draw.var, b.fold(of.fold, nat(0), nat(0), |_, _| term));
            b.inline(&mut map, weight)[0]
        })
    }

    /// Puts a guard before each conversion of a function of the draw that fails if that is negative.
    fn guard_narrowings(
        &mut self,
        statements: &mut Vec<Statement>,
        steps: &Steps,
        conditions: &mut FxHashSet<Var>,
    ) {
        for mut statement in std::mem::take(statements) {
            for block in statement.op.blocks_mut() {
                self.guard_narrowings(&mut block.statements, steps, conditions);
            }
            if let Op::Prim(Prim::ToNat | Prim::ToProb, operands) = &statement.op
                && steps.unknown(operands).is_some()
                && self.facts.may_fail(&statement.op, &self.builder.vars)
            {
                let zero = Literal::number(&self.builder.ty(operands[0]), 0).into();
                let (holds, span) = (self.builder.fresh(None, Type::Bool), statement.span);
                let op = Op::Prim(Prim::LessEqual, vec![zero, operands[0]]);
                statements.push(Statement { outs: vec![holds], op, span });
                statements.push(Statement { outs: Vec::new(), op: Op::Guard(holds.into()), span });
                conditions.insert(holds);
            }
            statements.push(statement);
        }
    }

    /// Writes the integral of a block's result. With it come three arrays, which hold the start and
    /// the end of each cell, and the integral up to that end.
    fn sum_over_cells(
        &mut self,
        (draw, extreme): (&Draw, Option<Extreme>),
        weight: &Block,
        narrowings: &FxHashSet<Var>,
        may_loop: bool,
    ) -> Option<(Axis, Operand, [Operand; 3])> {
        let mut steps = Steps::of(&[draw.var]);
        for statement in &weight.statements {
            steps.note(statement, &self.facts, &self.builder.vars).then_some(())?;
        }
        let (b, locals) = (&mut self.builder, Definitions::of(&weight.statements));
        let (axis, index) = (Axis::new(b, draw, extreme)?, b.fresh(None, Type::Nat));
        let state = [axis.ends[0], Operand::ZERO].map(|start| (b.fresh(None, b.ty(start)), start));
        let [at, total] = state.map(|(var, _)| Operand::from(var));
        let mut cuts = None;
        let body = b.block(|b| {
            let is_left = b.prim(Prim::Less, &[at, axis.ends[1]]);
            let after = b.branches(is_left, |b, is_left| {
                let known = (&self.facts, &steps, &locals);
                let cell = is_left.then(|| Preimages::new(b, known, (&axis, narrowings), at));
                let Some((weight, next, found)) = cell.and_then(|cell| cell.write(weight)) else {
                    return vec![at, total];
                };
                cuts = Some(found);
                let is_idle = b.scalar("log(w) == -∞", &[("w", weight)], Type::Bool);
                let total = b.branch(is_idle, |b, is_idle| match is_idle {
                    true => total,
                    false => {
                        let mass = ("mass", axis.mass(b, [at, next]));
                        b.scalar(
                            "sum + w * mass",
                            &[("sum", total), ("w", weight), mass],
                            Type::Prob,
                        )
                    }
                });
                vec![next, total]
            });
            [&after[..], &[at], &after[..]].concat()
        });
        let count = cuts.filter(|cuts| may_loop || cuts.is_fixed())?.cells(b, &locals)?;
        let outs = b.emit_compound(Op::Chain { steps: count, index, state: state.into(), body });
        Some((axis, outs[1], [outs[2], outs[3], outs[4]]))
    }

    /// Draws a real from the cells. One uniform draw picks both the cell and the point in it, so that
    /// the point is a smooth function of the draw if only one cell has any weight.
    fn draw_in_cells(
        &mut self,
        draw: &Draw,
        axis: &Axis,
        total: Operand,
        [starts, ends, sums]: [Operand; 3],
        feeds_weights: bool,
    ) -> Operand {
        const CELL: &str = "do { level = min(abs(u) * total, total); \
            j = (summate k from 0 to size(sums): if sums[k] < level || log(sums[k]) == -∞: 1 else: 0); \
            k = min(j, abs(size(sums) - 1)); \
            before = (if k == 0: 0.0 else: sums[abs(k - 1)] / total); \
            share = (u - before) / (sums[k] / total - before); \
            (starts[k], ends[k], max(1e-300, min(share, 0.9999999999999999))) }";
        let noise = self.valid_draw(Family::Uniform, vec![real(0.0), real(1.0)]);
        let named =
            [("u", noise), ("total", total), ("starts", starts), ("ends", ends), ("sums", sums)];
        let found = self.builder.formula(CELL, &named, None);
        let (cell, share) = ([found[0], found[1]], found[2]);
        let quantiles = draw.family.tails().and_then(|tails| tails.quantiles);
        if feeds_weights || quantiles.is_none_or(|quantiles| !quantiles.is_slow) {
            return axis.point(&mut self.builder, cell, share);
        }
        self.first_try(draw, cell.map(Some), |s| axis.point(&mut s.builder, cell, share))
    }
}
