//! The statements of a block that tie some normal draws to the weights that depend on them.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::draws_gaussian;
use super::elements::with_elements;
use crate::analysis::{Linearity, Size, needed};
use crate::ir::{
    Block, Elements, Note, Op, Operand, Statement, Substitution, Var, count_statements,
};
use crate::passes::simplify::Simplifier;

pub struct Members {
    /// For each statement of the block, whether it depends on the draws.
    pub is_dependent: Vec<bool>,
    /// What those statements bind.
    pub bound: FxHashSet<Var>,
    /// The dependent statements that weigh, and those that they read, each with its position.
    pub statements: Vec<(usize, Statement)>,
    pub linearity: Linearity,
}

/// How values depend on the draws that the weights need, if all of those are Gaussian.
pub fn linearity(block: &Block) -> Option<Linearity> {
    let weighed = needed(block, &[], &Op::is_weight);
    let (mut noise, mut is_gaussian) = (FxHashSet::default(), true);
    block.for_each_statement(&mut |each| {
        if each.op.is_draw() && weighed.contains(each.outs[0]) {
            is_gaussian &= draws_gaussian(&each.op);
            noise.insert(each.outs[0]);
        }
    });
    is_gaussian.then(|| Linearity::in_noise(noise, &block.statements))
}

impl Simplifier {
    /// The members for the draws in the statements at these positions, if their weights are normal
    /// and linear in them.
    pub(super) fn gaussian_members(
        &mut self,
        all: &[Statement],
        sources: &[usize],
    ) -> Option<Members> {
        self.budget = self.budget.checked_sub(count_statements(all))?;
        let (mut bound, mut is_dependent) = (FxHashSet::default(), vec![false; all.len()]);
        let (mut dependents, mut computed) = (Vec::new(), Substitution::default());
        for (at, statement) in all.iter().enumerate() {
            if !sources.contains(&at) && !statement.op.free_vars().iter().any(|x| bound.contains(x))
            {
                continue;
            }
            let is_hidden =
                |op: &Op| op.is_random() && !op.is_draw() && op.has_effects(&self.functions);
            if statement.op.runs(&is_hidden) {
                return None;
            }
            self.budget = self.budget.checked_sub(10 * count_statements([statement]))?;
            is_dependent[at] = true;
            bound.extend(&statement.outs);
            dependents.push((at, self.with_elements_in_place(statement, &mut computed)));
        }

        let (mut read, mut statements) = (FxHashSet::default(), Vec::new());
        for (at, statement) in dependents.into_iter().rev() {
            if statement.op.runs(&Op::is_weight) || statement.outs.iter().any(|x| read.contains(x))
            {
                read.extend(statement.op.free_vars());
                statements.push((at, statement));
            }
        }
        let (positions, statements): (Vec<_>, Vec<_>) = statements.into_iter().rev().unzip();
        if !sources.iter().all(|source| positions.contains(source)) {
            return None;
        }
        // The members' guards come to run after the other statements, and in another order.
        let is_risky = |at: usize| self.fails_at_random(&all[at].op);
        let guards = |op: &Op| op.is_guard() && self.facts.varies(op);
        if let Some(first) = positions.iter().find(|&&at| all[at].op.runs(&guards))
            && (first + 1..=*positions.last()?).any(is_risky)
        {
            return None;
        }
        let block = Block { statements, results: Vec::new() };
        let mut linearity = linearity(&block)?;
        let mut statements = Vec::new();
        for (at, statement) in positions.into_iter().zip(&block.statements) {
            let scored = self.with_normal_scores(statement, &block.statements, &mut linearity)?;
            statements.extend(scored.into_iter().map(|each| (at, each)));
        }
        bound.extend(statements.iter().flat_map(|(_, each)| &each.outs));
        Some(Members { is_dependent, bound, statements, linearity })
    }

    /// The statement, computing for itself the elements that it reads of dependent `array`s.
    fn with_elements_in_place(
        &mut self,
        statement: &Statement,
        computed: &mut Substitution,
    ) -> Statement {
        let op = match statement.op {
            // A size does not depend on what is drawn.
            Op::Size(Operand::Var(array)) => match self.facts.shapes.earliest_size(array) {
                Size::Value(size) => Note::Same.on(size),
                Size::Of(earlier, 0) => Op::Size(earlier.into()),
                _ => statement.op.clone(),
            },
            ref op => with_elements(&mut self.builder, &self.facts.shapes, computed, op),
        };
        let mut copy = Statement { outs: statement.outs.clone(), op, span: statement.span };
        self.facts.note(&copy, &self.builder.vars);
        self.prune(&mut copy, &mut statement.outs.iter().copied().collect());
        if matches!(copy.op, Op::Plate { .. })
            && !copy.op.runs(&|op| op.is_random() || op.is_weight())
        {
            let plate = Rc::new(copy.clone());
            for (column, &out) in copy.outs.iter().enumerate() {
                computed.bind_elements(out, Elements::Computed { plate: plate.clone(), column });
            }
        }
        copy
    }
}
