//! Linear Gaussian chains: integrating out the path by a Kalman filter, in time linear in its length.
//!
//! ```text
//! x <~ chain a from 0 of n: b <~ normal(a, s)   ⇒   (mass, gains) = a loop from the last step to the first
//! plate t of n: observe(normal(x[t], 1), y[t])      factor(mass)
//!                                                   x <~ a chain without weights, steered by the gains
//! ```
//!
//! The rule looks at a whole block before the others do, since they would each take a part of it.
//!
//! | module | does |
//! | --- | --- |
//! | [`members`], [`elements`] | finds the statements that tie some normal draws to their weights |
//! | [`scores`] | writes those weights as normal scores, and tests that all is linear |
//! | [`system`], [`times`], [`fusion`], [`rows`] | join the statements into one chain, with what comes before and after it |
//! | [`limits`] | decides whether that chain is worth filtering |
//! | [`noise`] | reads code as a function of standard noise |
//! | [`stages`] | runs the system without its noise, for its checks and its sizes |
//! | [`filter`], [`triangle`], [`unroll`] | write the filter |
//! | [`columns`] | takes apart a chain of arrays whose elements are independent |
//! | [`paths`] | draws from the posterior |

mod columns;
mod elements;
mod filter;
mod fusion;
mod limits;
mod members;
mod noise;
mod paths;
mod rows;
mod scores;
mod stages;
mod system;
mod times;
mod triangle;
mod unroll;

use noise::{Purpose, Walk};
use system::System;

use super::Simplifier;
use super::vectors::is_gaussian;
use crate::analysis::Definitions;
use crate::ir::{Block, Loop, Op, Operand, Rewrite, Statement, Substitution};
use crate::types::Type;

/// Whether an operation draws a normal or a flat number, or a normal vector.
fn draws_gaussian(op: &Op) -> bool {
    matches!(op, Op::Draw(family, parameters)
        if is_gaussian(*family, parameters) || family.covariance_factor().is_some())
}

/// Whether a type is that of a real or of a vector.
fn is_linear_space(ty: &Type) -> bool {
    *ty.element().unwrap_or(ty) == Type::Real
}

impl Simplifier {
    /// Filters each linear Gaussian chain among a block's own statements, and says whether there is any.
    pub(super) fn filter_chains(&mut self, block: &mut Block) -> bool {
        let before = self.rewrites;
        while let Some(filtered) = self.filter_a_chain(block) {
            self.rewrites += 1;
            *block = filtered;
        }
        self.rewrites > before
    }

    fn filter_a_chain(&mut self, block: &Block) -> Option<Block> {
        let all = &block.statements;
        let has_real_state = |each: &Statement| {
            let state = Loop::of(&each.op).map_or(&[][..], |the_loop| the_loop.state);
            state.iter().any(|&(var, _)| is_linear_space(&self.builder.vars[var].ty))
        };
        let last = all.iter().rposition(has_real_state)?;
        let is_seed = |&at: &usize| all[at].op.is_loop() && all[at].op.runs(&draws_gaussian);
        (0..=last).rev().filter(is_seed).find_map(|seed| {
            let (mark, span) = (self.builder.mark(), self.builder.span);
            self.builder.span = all[seed].span;
            let mut ways = [Self::filter_columns, Self::filter_together];
            if self.has_few_columns(&all[seed]) {
                ways.reverse();
            }
            let filtered = ways.into_iter().find_map(|way| {
                let filtered = way(self, block, seed);
                self.builder.rewind(mark);
                filtered
            });
            self.builder.span = span;
            filtered
        })
    }

    fn filter_together(&mut self, block: &Block, seed: usize) -> Option<Block> {
        let system = self.widest_system(&block.statements, seed)?;
        self.with_filter(block, &system)
    }

    /// The system of a loop's draws, with as many of the draws that it reads as keep it linear.
    fn widest_system(&mut self, all: &[Statement], seed: usize) -> Option<System> {
        let mut sources = vec![seed];
        let mut system = self.state_space(all, &sources)?;
        let locals = Definitions::of(all);
        let mut read = Vec::new();
        system.members.iter().for_each(|&at| all[at].op.add_free_vars(&mut read));
        let is_candidate = |&at: &usize| {
            let is_bound = |var| all[at].outs.contains(&var);
            all[at].op.runs(&draws_gaussian)
                && read.iter().any(|&var| locals.any_source(var, &is_bound))
        };
        let mut candidates: Vec<usize> = (0..all.len()).rev().filter(is_candidate).collect();
        // Whether an array of coefficients is worth taking in depends on what else is unknown.
        candidates.sort_by_key(|&at| matches!(all[at].op, Op::Plate { .. }));
        for candidate in candidates {
            if !system.members.contains(&candidate) {
                sources.push(candidate);
                match self.state_space(all, &sources) {
                    Some(wider) => system = wider,
                    None => drop(sources.pop()),
                }
            }
        }
        Some(system)
    }

    /// The block with the filter after the system's last member, and all that needs the path after that.
    fn with_filter(&mut self, block: &Block, system: &System) -> Option<Block> {
        let last = *system.members.last()?;
        let is_ahead = |at: usize| at < last && !system.is_dependent[at];
        let all = || block.statements.iter().enumerate();
        self.builder.open();
        all().filter(|&(at, _)| is_ahead(at)).for_each(|(_, each)| self.builder.push(each.clone()));
        self.builder.open();
        let mut walk = Walk::new(&system.original, Purpose::Path, Substitution::default());
        for (at, statement) in all().filter(|&(at, _)| !is_ahead(at)) {
            match system.observers.iter().find(|(own, _)| *own == at) {
                Some((_, observer)) => {
                    walk.run(&mut self.builder, std::slice::from_ref(observer), None);
                }
                None if system.members.contains(&at) => {}
                None => self.copy(&mut walk.map, statement),
            }
        }
        let mut after = self.builder.close(walk.map.operands(&block.results));
        self.prune_block(&mut after, &mut Default::default());
        let mut used = after.free_vars();
        used.retain(|var| system.members.iter().any(|&at| block.statements[at].outs.contains(var)));

        let filter = self.write_filter(system)?;
        let mut map = match self.draw_last_state(system, &filter, &used) {
            Some(map) => map,
            None => self.draw_path(system, &filter),
        };
        let results = self.inline(&mut map, &after);
        Some(self.close_tidily(results))
    }

    /// Closes the open block, and tidies it.
    fn close_tidily(&mut self, results: Vec<Operand>) -> Block {
        let mut block = self.builder.close(results);
        self.prune_block(&mut block, &mut Default::default());
        self.copy_block(&mut Substitution::default(), &block)
    }
}
