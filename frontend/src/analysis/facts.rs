//! The analyses that a rewriting pass needs, kept up to date as it writes.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use super::{Dependence, Interval, Ranges, Shapes};
use crate::ir::{Block, Op, Operand, Program, Statement, Var, Vars};
use crate::tables::{Prim, Support};

/// What is known of the variables recorded so far. Of any other, only its type is.
#[derive(Default)]
pub struct Facts {
    pub ranges: Ranges,
    pub shapes: Shapes,
    /// Draws whose parameters are valid by construction, and scales that are positive and finite.
    pub valid: FxHashSet<Var>,
    /// Whether one run of a loop may come to serve for all its lengths. The terms of a statistic must
    /// then not read a total over the same loop.
    pub loops_may_be_shared: bool,
    /// What differs from sample to sample.
    varying: Dependence<bool>,
    /// What may raise an error when it is computed, which dropping it would hide.
    fallible: Dependence<bool>,
    /// The concentrations of each draw from the simplex.
    alphas: SecondaryMap<Var, Option<Operand>>,
}

impl Facts {
    pub fn of(program: &Program) -> Self {
        let mut facts = Self::default();
        let parameters = program.functions.values().flat_map(|function| &function.parameters);
        parameters.for_each(|&parameter| facts.set_varying(parameter));
        program.blocks().for_each(|block| facts.note_block(block, &program.vars));
        facts
    }

    pub fn is_varying(&self, operand: Operand) -> bool {
        self.varying.of(operand)
    }

    pub fn set_varying(&mut self, var: Var) {
        self.varying.raise(var, true);
    }

    /// Whether a statement reads anything that varies, or draws.
    pub fn varies(&self, op: &Op) -> bool {
        self.varying.of_whole(op, &Op::is_random)
    }

    pub fn is_fallible(&self, operand: Operand) -> bool {
        self.fallible.of(operand)
    }

    /// The concentrations of the Dirichlet draw that an array is.
    pub fn alphas(&self, array: Operand) -> Option<Operand> {
        self.alphas[array.var()?]
    }

    /// Whether a nat is the index of a loop.
    pub fn is_index(&self, operand: Operand) -> bool {
        self.shapes.is_limited(operand) && !self.is_varying(operand)
    }

    /// Whether a nat is certain to be below a size.
    pub fn is_below(&self, position: Operand, size: Operand, vars: &Vars) -> bool {
        self.shapes.is_below(position, size)
            || self.ranges.get(position, vars).is_below(self.ranges.get(size, vars))
    }

    /// Whether a nat is certain to be a position in an array.
    pub fn is_inside(&self, position: Operand, array: Operand, vars: &Vars) -> bool {
        self.shapes.is_inside(position, array)
            || self.shapes.size(array).is_some_and(|size| self.is_below(position, size, vars))
    }

    pub fn note_block(&mut self, block: &Block, vars: &Vars) {
        block.statements.iter().for_each(|statement| self.note(statement, vars));
    }

    /// Records a statement and all that is inside it.
    pub fn note(&mut self, statement: &Statement, vars: &Vars) {
        self.note_binders(&statement.op, &statement.op, vars);
        statement.op.inner().for_each(|inner| self.note(inner, vars));
        self.note_outs(statement, vars);
    }

    /// Records the binders of `head`, whose blocks are or will be copies of those of `original`.
    pub fn note_binders(&mut self, head: &Op, original: &Op, vars: &Vars) {
        if !head.is_loop() {
            return head.binders().into_iter().for_each(|&var| self.set_varying(var));
        }
        self.varying.enter(head, original, false, &Op::is_random);
        self.ranges.enter(head, vars);
        self.shapes.enter(head);
    }

    /// Records what a statement binds, given that its blocks are recorded.
    pub fn note_outs(&mut self, statement: &Statement, vars: &Vars) {
        let Statement { outs, op, .. } = statement;
        // A draw that was taken out of a copy is still what it was in the original.
        if matches!(op, Op::Undefined) || outs.is_empty() {
            return;
        }
        self.ranges.record(statement, vars);
        self.shapes.record(statement, &self.ranges, vars);
        for &out in outs {
            self.varying.reset(out, false);
            self.fallible.reset(out, false);
        }
        self.varying.leave(statement, false, &Op::is_random);
        // An effect stays whether or not its value is used.
        if !op.is_random() {
            let may_fail = self.may_fail(op, vars);
            self.fallible.leave(statement, false, &|_| may_fail);
        }
        self.refine(outs[0], op, vars);
    }

    /// Narrows a range by what the other analyses know.
    fn refine(&mut self, out: Var, op: &Op, vars: &Vars) {
        let size = |array| self.shapes.size(array).map(|size| self.ranges.get(size, vars));
        let range = match op {
            Op::Prim(Prim::Sqrt, _) if self.valid.contains(&out) => {
                Some(Interval::open(0.0, f64::INFINITY))
            }
            Op::Size(array) => size(*array),
            Op::Draw(family, parameters) => match family.support() {
                Support::Positions(array) => size(parameters[array])
                    .and_then(Interval::point)
                    .map(|count| Interval::closed(0.0, count.max(1.0) - 1.0)),
                Support::Gaps(array) => {
                    size(parameters[array]).map(|size| Interval::closed(0.0, size.hi.at))
                }
                Support::Simplex(like) => return self.alphas[out] = Some(parameters[like]),
                _ => None,
            },
            _ => None,
        };
        range.into_iter().for_each(|range| self.ranges.set(out, range, vars));
    }
}
