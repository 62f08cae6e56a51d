//! Comparisons of a draw with values that do not depend on it.
//!
//! ```text
//! x <~ normal(m, 1); let true = c < x   ⇒   factor normal_cdf(m - c); x <~ that normal's part above c
//! ```

mod rows;

use super::slice::{Dependent, Slice};
use super::weights::Operands;
use super::{Draw, Rest, Rewritten, Simplifier};
use crate::algebra::bounds::{Bound, Comparison};
use crate::algebra::{Algebra, Writer};
use crate::analysis::{Definitions, Steps, Variation};
use crate::ir::{Emit, Literal, Op, Operand};
use crate::passes::parts::{Ends, Part};
use crate::tables::{Family, Prim, Tails};
use crate::types::Type;

/// The most bounds by which a draw is split into cells, of which there are two to this power.
const MOST_CUTS: usize = 3;

/// Whether a guard outside any loop depends on a vector, which then keeps its prior, as no rule
/// truncates its posterior. Guards in rows do not count: a prior would seldom pass them all.
pub(super) fn guards_vector(slice: &Slice, rest: &Rest) -> bool {
    slice.dependents.iter().any(|each| rest.statements[each.position].op.is_guard())
}

impl Simplifier {
    /// Whether a draw has an unknown shape, in which its quantiles are slow to differentiate.
    pub(super) fn has_unknown_shape(&self, draw: &Draw, tails: &Tails) -> bool {
        tails
            .slow_derivatives
            .iter()
            .any(|&position| self.facts.is_varying(draw.parameters[position]))
    }

    /// Turns guards on a continuous draw into its bounds, and their mass into a factor. The guards
    /// must come before anything that can fail because of the draw.
    pub(super) fn truncate(
        &mut self,
        draw: &Draw,
        slice: &mut Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        if self.tighten_rows(slice, rest) {
            self.validate(draw, Operands::StillUsed);
            return Some(Rewritten::Redrawn(draw.clone()));
        }
        let is_flat = draw.family.entry().is_flat;
        let tails = draw.family.tails().filter(|tails| tails.quantiles.is_some());
        let safe = slice.dependents.iter().take_while(|dependent| !dependent.may_fail);
        let guard = |position: usize| match rest.statements[position].op {
            Op::Guard(holds) => Some((position, holds)),
            _ => None,
        };
        let guards: Vec<_> = safe.filter_map(|dependent| guard(dependent.position)).collect();
        let cone = slice.statements(rest, guards.last().filter(|_| is_flat || tails.is_some())?.0);
        let (locals, role) = (Definitions::of(&cone), |var| slice.role(var));
        let mut algebra = Algebra::new(&self.facts, &self.builder.vars, &locals, &role);
        let (mut positions, mut bounds) = (Vec::new(), Vec::new());
        for (position, holds) in guards {
            if let Some(found) =
                algebra.comparison(draw.var, holds).filter(|found| !found.is_negated)
            {
                positions.push(position);
                bounds.extend(found.bounds);
            }
        }
        let last = *positions.last()?;
        let is_weighed =
            slice.dependents.iter().filter(|each| each.weighs).count() > positions.len();
        // Other weights could no longer be solved once the draw was made by its quantiles.
        if let Some(stepped) = is_weighed.then(|| self.stepped(draw, slice, rest)).flatten()
            && stepped.positions.len() > positions.len()
            && positions.iter().all(|position| stepped.positions.contains(position))
            && let Some(rewritten) = self.walk(draw, stepped, slice, rest)
        {
            return Some(rewritten);
        }
        // Gradient methods do better to keep such a draw, and take the guards for its support.
        let is_slow =
            is_weighed && tails.as_ref().is_some_and(|tails| self.has_unknown_shape(draw, tails));
        if is_slow || !self.can_delay(slice, rest, last, &|_| true) {
            return None;
        }
        let feeds_weights = rest.place != super::Place::Once || is_weighed;
        let is_only_guarded = slice
            .sole_uses(rest, &|op| matches!(op, Op::Guard(_)))
            .is_some_and(|all| all == positions);
        self.validate(draw, Operands::StillUsed);
        self.advance(slice, rest, last, |_, position| positions.contains(&position));
        let mut writer = Writer::new(&locals);
        let cuts: Vec<_> =
            bounds.iter().map(|bound| (writer.term(self, &bound.at), bound.is_upper)).collect();
        // A mass can be right where the ends of the interval round together.
        if is_flat && !(is_only_guarded && tails.is_some()) {
            let own = [(draw.parameters[0], false), (draw.parameters[1], true)];
            let parameters: Vec<Operand> =
                self.builder.ends(&[&own[..], &cuts].concat()).into_iter().flatten().collect();
            let is_open = self.builder.prim(Prim::Less, &parameters);
            self.builder.guard(is_open);
            if draw.family.entry().is_probability {
                let both = [
                    draw.family.named(&draw.parameters),
                    vec![("a", parameters[0]), ("b", parameters[1])],
                ];
                let mass = self.formula("abs(b - a) / abs(hi - lo)", &both.concat(), Type::Prob);
                self.builder.emit(Op::Factor(mass), []);
            }
            return Some(Rewritten::Redrawn(Draw { parameters, ..draw.clone() }));
        }
        let (tails, ends) = (tails?, self.builder.ends(&cuts));
        let part = Part { family: draw.family, parameters: draw.parameters.clone(), ends };
        let mass = part.mass(&mut self.builder);
        self.builder.emit(Op::Factor(mass.value), []);
        let quantiles = tails.quantiles.as_ref()?;
        let inverted = |s: &mut Self| {
            let (family, parameters) = part.noise();
            let noise = s.valid_draw(family, parameters);
            part.invert(&mut s.builder, quantiles, mass, noise)
        };
        let value = if quantiles.is_slow && !feeds_weights {
            self.first_try(draw, ends, inverted)
        } else {
            inverted(self)
        };
        let value = self.builder.clamp(value, ends);
        let is_prob = draw.family.entry().outcome == Type::Prob;
        let value = if is_prob { self.builder.prim(Prim::Abs, &[value]) } else { value };
        self.builder.define(draw.var, value);
        Some(Rewritten::Done)
    }

    /// Makes a draw as a real, and keeps it if it lands between two ends, since it has the right
    /// distribution already. That spares the slow way to a point between them.
    pub(super) fn first_try(
        &mut self,
        draw: &Draw,
        ends: Ends,
        slow: impl Fn(&mut Self) -> Operand,
    ) -> Operand {
        let attempt = self.valid_draw(draw.family, draw.parameters.clone());
        let attempt = self.formula("x", &[("x", attempt)], Type::Real);
        let clamped = self.builder.clamp(attempt, ends);
        let is_inside = self.builder.prim(Prim::Equal, &[attempt, clamped]);
        self.branch(is_inside, |s, is_inside| if is_inside { attempt } else { slow(s) })
    }

    /// Whether some guards on a draw would stay guards if conjugacy took its other weights. Its
    /// posterior might then lie where they reject every sample, though its prior does not.
    pub(super) fn strands_guards(&self, draw: &Draw, slice: &Slice, rest: &Rest) -> bool {
        let op = |dependent: &Dependent| &rest.statements[dependent.position].op;
        let is_density = |op: &Op| matches!(op, Op::Score { .. } | Op::Factor(_));
        let is_guard = |each: &Dependent| each.weighs && !op(each).runs(&is_density);
        let last = slice.dependents.iter().rfind(|each| is_guard(each));
        let Some(last) = last.filter(|_| slice.is_direct()) else { return false };
        let cone = slice.statements(rest, last.position);
        let (locals, role) = (Definitions::of(&cone), |var| slice.role(var));
        let mut algebra = Algebra::new(&self.facts, &self.builder.vars, &locals, &role);
        let mut steps = Steps::of(&[draw.var]);
        slice.up_to(last.position).zip(&cone).any(|(each, statement)| {
            let is_solved = steps.note(statement, &self.facts, &self.builder.vars)
                || matches!(statement.op, Op::Guard(holds)
                    if algebra.comparison(draw.var, holds).is_some_and(|found| !found.is_negated));
            let is_monotone =
                |bound: &rows::RowBound| steps.get(bound.value()) < Variation::Unknown;
            let is_solved = is_solved
                || self.row_bounds(each, rest).is_some_and(|all| all.iter().all(is_monotone));
            is_guard(each) && !is_solved || each.may_fail && statement.op.runs(&Op::is_draw)
        })
    }

    /// Replaces a draw that is used only in a few comparisons, on which weights depend, by a choice
    /// among the cells into which they cut its range. That choice is then summed out.
    pub(super) fn partition(
        &mut self,
        draw: &Draw,
        slice: &mut Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        draw.family.tails()?;
        let positions =
            slice.sole_uses(rest, &|op| matches!(op, Op::Prim(Prim::Less | Prim::LessEqual, _)))?;
        let last = *positions.last().filter(|_| positions.len() <= MOST_CUTS)?;
        let cone = slice.statements(rest, last);
        let (locals, role) = (Definitions::of(&cone), |var| slice.role(var));
        let mut algebra = Algebra::new(&self.facts, &self.builder.vars, &locals, &role);
        let of = |&position: &usize| {
            algebra.comparison(draw.var, rest.statements[position].outs[0].into())
        };
        let comparisons: Vec<Comparison> = positions.iter().map(of).collect::<Option<_>>()?;
        let bounds: Vec<&Bound> = comparisons.iter().flat_map(|each| &each.bounds).collect();
        if bounds.len() > MOST_CUTS || self.summable(slice, rest, 1 << bounds.len()).is_none() {
            return None;
        }
        let (cell, cells) = (self.builder.fresh(None, Type::Nat), 1_usize << bounds.len());
        self.validate(draw, Operands::StillUsed);
        // Bit `k` of a cell's number says whether the draw is within bound `k`.
        let mut first = 0;
        for (&position, comparison) in positions.iter().zip(&comparisons) {
            let mask = ((1 << comparison.bounds.len()) - 1) << first;
            first += comparison.bounds.len();
            let truth =
                |cell: usize| Literal::Bool((cell & mask == mask) != comparison.is_negated).into();
            let table = self.builder.array((0..cells).map(truth).collect(), Type::Bool);
            rest.statements[position].op = Op::Index(table, cell.into());
        }
        self.advance(slice, rest, last, |_, _| false);
        let mut writer = Writer::new(&locals);
        let mut cut = |bound: &&Bound| {
            let at = [("x", writer.term(self, &bound.at))];
            let whole = match bound.is_upper == bound.is_strict {
                _ if draw.family.entry().outcome.is_continuous() => "x",
                true => "-floor(-max(-1, min(x, 1e15)))",
                false => "floor(max(-1, min(x, 1e15))) + 1",
            };
            self.formula(whole, &at, Type::Real)
        };
        let points: Vec<Operand> = bounds.iter().map(&mut cut).collect();
        let mass = |cell: usize| {
            let side = |(bit, bound): (usize, &&Bound)| {
                (points[bit], bound.is_upper == (cell >> bit & 1 == 1))
            };
            let ends = self.builder.ends(&bounds.iter().enumerate().map(side).collect::<Vec<_>>());
            let part = Part { family: draw.family, parameters: draw.parameters.clone(), ends };
            part.mass(&mut self.builder).value
        };
        let masses = (0..cells).map(mass).collect();
        let parameters = vec![self.builder.array(masses, Type::Prob)];
        Some(Rewritten::Redrawn(Draw {
            var: cell,
            family: Family::Categorical,
            parameters,
            span: draw.span,
        }))
    }
}
