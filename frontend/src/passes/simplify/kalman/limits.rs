//! Which systems the filter takes. A step costs time that is cubic in its state and its noise, so a
//! large state is left alone unless the model's own step is dense too.

use super::is_linear_space;
use super::noise::{fixed_count, has_noise, is_flat};
use super::system::System;
use super::triangle::MOST_WRITTEN;
use crate::analysis::{Degree, Dependence, Linearity};
use crate::ir::{Block, Op, Operand, Statement, Var};
use crate::passes::simplify::Simplifier;
use crate::types::Type;

/// The most numbers in a state, where the text fixes how many there are.
const MOST_HIDDEN: usize = 64;

impl Simplifier {
    /// Whether the hidden state is a vector, which noise of a known layout moves.
    pub(super) fn can_filter(&self, system: &System) -> bool {
        let System { linearity, opening, step, closing, .. } = system;
        let is_vector = |&at: &usize| {
            linearity.degree(system.state[at].into()) == Degree::Affine
                && is_linear_space(&self.builder.vars[system.state[at]].ty)
        };
        // Flat draws come before the steps, and have their stretch of the noise to themselves.
        let is_other = |op: &Op| op.is_draw() && !is_flat(op) || matches!(op, Op::If { .. });
        let is_placed = |each: &Statement| {
            !each.op.runs(&is_flat) || has_noise(each, linearity) && !each.op.runs(&is_other)
        };
        system.hidden.iter().all(is_vector)
            && [opening, step, closing].iter().all(|it| is_countable(&it.statements, linearity))
            && opening.statements.iter().all(is_placed)
            && !step.statements.iter().chain(&closing.statements).any(|it| it.op.runs(&is_flat))
            && step.statements.iter().any(|each| has_noise(each, linearity))
    }

    pub(super) fn is_worth_filtering(&self, system: &System) -> bool {
        let System { linearity, opening, step, closing, .. } = system;
        let size = |part: Operand| match self.builder.ty(part) {
            Type::Real => Some(1),
            _ => self.facts.shapes.size(part)?.count(),
        };
        let either = |&at: &usize| size(step.results[at]).or(size(opening.results[at]));
        if system.hidden.iter().filter_map(either).sum::<usize>() > MOST_HIDDEN {
            return false;
        }
        let is_short = |count: Option<usize>| count.is_some_and(|count| count <= MOST_WRITTEN);
        let has_little_noise = |each: &&Statement| match each.op {
            Op::Draw(..) if has_noise(each, linearity) => is_short(size(each.outs[0].into())),
            _ => is_short(fixed_count(std::slice::from_ref(each), linearity)),
        };
        let all = [opening, step, closing].into_iter().flat_map(|it| &it.statements);
        let noisy: Vec<&Statement> = all.filter(|each| !has_little_noise(each)).collect();
        if noisy.is_empty() && system.hidden.iter().all(|at| is_short(either(at))) {
            return true;
        }
        // An array of coefficients is worth carrying if the filter then runs once, and not for each sample.
        let is_worth = |&at: &usize| {
            let is_carried = step.results[at] == system.state[at].into();
            system.added.contains(&at)
                || mixes(step, system.state[at]) && (!is_carried || system.is_fixed)
        };
        let is_long = |&at: &usize| !is_short(size(step.results[at]));
        let long: Vec<usize> = system.hidden.iter().copied().filter(is_long).collect();
        long.iter().any(|at| !system.added.contains(at))
            && long.iter().all(is_worth)
            && !noisy.iter().any(|each| matches!(each.op, Op::Chain { .. }))
    }
}

/// Whether each iteration of every loop among some statements makes a known number of noise draws.
fn is_countable(statements: &[Statement], linearity: &Linearity) -> bool {
    statements.iter().all(|each| {
        each.op.blocks().into_iter().all(|block| match each.op.is_loop() {
            true => fixed_count(&block.statements, linearity).is_some(),
            false => is_countable(&block.statements, linearity),
        })
    })
}

/// Whether a step takes sums or products of matrices over an array, or over arrays that come from it.
fn mixes(step: &Block, array: Var) -> bool {
    let reached = Dependence::within(&step.statements, &[array], &|_| false);
    let mut found = false;
    step.for_each_statement(&mut |each| {
        found |= match &each.op {
            Op::Fold { body, .. } => reached.of(body.results[0]),
            op => op.has_matrices() && reached.of_operands(op),
        };
    });
    found
}
