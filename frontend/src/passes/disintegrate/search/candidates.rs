//! The candidates for a pivot, found by a best-first search back from the observed value.
//!
//! A candidate is a variable that is bound by a draw, or by something that may hold or choose among
//! draws: a branch, a piecewise function, a loop, a call or an index.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use crate::ir::{Block, Note, Op, Operand, Statement, Var, count_statements};
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::solver::facts::Law;
use crate::passes::disintegrate::solver::guesses::tamed;
use crate::passes::disintegrate::solver::{Obstacle, Solver};
use crate::tables::Prim;

/// The least gain that is told from none.
const NEGLIGIBLE: f64 = 1e-100;

/// A variable on which the observed value depends, waiting in the queue.
struct Entry {
    var: Var,
    /// How much wider the observed value is than this variable.
    gain: f64,
    priority: f64,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// The search goes on through the variable's definition.
    Open,
    /// The search ends here, and offers the variable.
    Candidate,
    /// The value depends on the variable in only one arm of a branch. The search goes on, but only
    /// to find earlier branches, in whose arms the condition may be known.
    OneArm,
}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        self.priority.total_cmp(&other.priority).then(self.var.cmp(&other.var))
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Entry {}

/// The candidates for a value, the best first, found as they are asked for.
pub struct Candidates {
    queue: BinaryHeap<Entry>,
    /// The variables that have been followed, each with whether it was open.
    visited: FxHashSet<(Var, bool)>,
    offered: FxHashSet<Var>,
    is_discrete: bool,
    dead_ends: Vec<Obstacle>,
    is_at_last_resort: bool,
}

impl Candidates {
    /// Those that may give a value a density.
    pub fn continuous(value: Operand) -> Self {
        let entry =
            value.var().map(|var| Entry { var, gain: 1.0, priority: 1.0, kind: Kind::Open });
        Self {
            queue: entry.into_iter().collect(),
            visited: FxHashSet::default(),
            offered: FxHashSet::default(),
            is_discrete: false,
            dead_ends: Vec::new(),
            is_at_last_resort: false,
        }
    }

    /// Those for a value that is observed against counting measure.
    pub fn discrete(value: Operand) -> Self {
        Self { is_discrete: true, ..Self::continuous(value) }
    }

    pub fn next(&mut self, solver: &mut Solver) -> Option<Var> {
        while let Some(entry) = self.queue.pop() {
            solver.spend(1);
            if entry.kind == Kind::Candidate {
                if self.offered.insert(entry.var) {
                    self.is_at_last_resort = entry.gain <= NEGLIGIBLE.powf(0.75);
                    return Some(entry.var);
                }
            } else if self.visited.insert((entry.var, entry.kind == Kind::Open)) {
                self.follow(solver, &entry);
            }
        }
        None
    }

    /// Whether the latest candidate is one to try only when all else has failed.
    pub fn is_at_last_resort(&self) -> bool {
        self.is_at_last_resort
    }

    /// The operations at which the search stopped, as they cannot be run backward.
    pub fn into_dead_ends(self) -> Vec<Obstacle> {
        self.dead_ends
    }

    fn push(&mut self, solver: &Solver, operand: Operand, gain: f64, kind: Kind) {
        let fact = solver.fact(operand);
        let may_serve = match self.is_discrete {
            true => solver.is_random(operand),
            false => matches!(fact.law, Law::Mixed | Law::Diffuse),
        };
        if let (Operand::Var(var), true) = (operand, may_serve) {
            let gain = tamed(gain).max(NEGLIGIBLE);
            let priority = gain * fact.reach.max(NEGLIGIBLE.sqrt());
            self.queue.push(Entry { var, gain, priority, kind });
        }
    }

    /// Queues what the definition of a variable leads to.
    fn follow(&mut self, solver: &mut Solver, &Entry { var, gain, kind, .. }: &Entry) {
        let Some((level, statement)) = solver.find(var.into()) else { return };
        let mut dead_end = |reason| {
            let obstacle = Obstacle { span: statement.span, reason, rewrite: None };
            self.dead_ends.extend((kind == Kind::Open).then_some(obstacle));
        };
        let scopes = solver.scopes();
        let is_outside = scopes.is_outside(level);
        if is_outside && (self.is_discrete || kind == Kind::OneArm || scopes.is_immovable(var)) {
            return;
        }
        if scopes.is_beyond_loop(level) {
            return dead_end(Reason::Shared(solver.name(var)));
        }
        // A draw that is moved into a branch is harder to simplify, and a plain draw is better than
        // one that takes a rewrite to reach.
        let of_draw = gain * if is_outside { 0.5 } else { 1.0 };
        let of_rewrite = of_draw * 0.9;
        match &statement.op {
            Op::Draw(..) | Op::Call(..) | Op::Index(..) | Op::Fold { .. } | Op::Chain { .. }
                if kind == Kind::OneArm => {}
            Op::Prim(Prim::Min | Prim::Max, operands) if !self.is_discrete => {
                let kind = if kind == Kind::Open { Kind::Candidate } else { kind };
                self.push(solver, var.into(), of_rewrite, kind);
                operands.iter().for_each(|&operand| self.push(solver, operand, 0.0, Kind::OneArm));
            }
            Op::Fold { body, .. } if !self.is_discrete => {
                self.push(solver, var.into(), of_rewrite, Kind::Candidate);
                // A draw that all the terms share is solved for only if they have none of their own.
                for common in inputs_of_result(body, 0) {
                    self.push(solver, common.into(), gain * 1e-3, kind);
                }
            }
            Op::Draw(..) if solver.is_banned(var) => {}
            Op::Draw(..) | Op::Call(..) => self.push(solver, var.into(), of_draw, Kind::Candidate),
            Op::Index(..) | Op::Fold { .. } | Op::Chain { .. } => {
                self.push(solver, var.into(), of_rewrite, Kind::Candidate)
            }
            Op::Prim(prim, _) if prim.rounds() || self.is_discrete && prim.cell().is_some() => {
                self.push(solver, var.into(), of_rewrite, Kind::Candidate)
            }
            Op::If { .. } | Op::Plus(_) => {
                // Moving branches into branches multiplies them.
                let of_split = gain * if is_outside { 1e-3 } else { 0.9 };
                self.push(solver, var.into(), of_split, Kind::Candidate);
                if kind == Kind::OneArm || self.is_discrete {
                    return;
                }
                for read in statement.op.free_vars().into_iter().filter(|_| !is_outside) {
                    self.push(solver, read.into(), 0.0, Kind::OneArm);
                }
                if let Some(common) = common_input(solver, &statement, var) {
                    let [before, after] =
                        [common, var].map(|var| solver.fact(var.into()).reach.max(NEGLIGIBLE));
                    let step = if solver.has_effects(&statement.op) { 1.0 } else { after / before };
                    self.push(solver, common.into(), gain * step, kind);
                }
            }
            Op::Prim(prim, operands) => {
                let is_invertible = |position: &usize| prim.inverse(*position).is_some();
                if !(0..operands.len()).any(|position| is_invertible(&position)) {
                    dead_end(Reason::NoInverse(*prim));
                }
                for position in (0..operands.len()).filter(is_invertible) {
                    let step = solver.gain(*prim, operands, position);
                    self.push(solver, operands[position], gain * step, kind);
                }
            }
            Op::Integral { .. } | Op::Expect(_) => dead_end(Reason::Opaque("an integral")),
            Op::Matrix(..) => dead_end(Reason::Opaque("a determinant")),
            Op::Tally { .. } => dead_end(Reason::Opaque("a `bucket`")),
            Op::Alias(Note::Remainder, value) => self.push(solver, *value, 0.0, kind),
            Op::Alias(_, value) => self.push(solver, *value, gain, kind),
            _ => dead_end(Reason::Opaque("an unknown function or measure")),
        }
    }
}

/// The node of the best candidate for a continuous value, if it is in the block being solved.
pub fn best(solver: &mut Solver, value: Operand) -> Option<NodeId> {
    let candidate = Candidates::continuous(value).next(solver)?;
    solver.heap().node_of(candidate.into())
}

/// Of the variables from which a block computes one of its results, the best to solve for.
pub fn widest_input(solver: &Solver, block: &Block, position: usize) -> Option<Var> {
    widest(solver, inputs_of_result(block, position))
}

/// The widest variable from outside of which every arm of a branch gives a function.
fn common_input(solver: &mut Solver, branch: &Statement, out: Var) -> Option<Var> {
    let position = branch.position_of(out.into());
    let arms = branch.op.blocks().into_iter().filter(|arm| !arm.is_rejected());
    solver.spend(arms.clone().map(|arm| count_statements(&arm.statements)).sum());
    let common = arms.map(|arm| inputs_of_result(arm, position)).reduce(|all, it| &all & &it)?;
    widest(solver, common)
}

/// The variable that is best to solve for, among those that may have a density.
fn widest(solver: &Solver, vars: FxHashSet<Var>) -> Option<Var> {
    let reach = |var: &Var| solver.fact((*var).into()).reach;
    let continuous = vars.into_iter().filter(|&var| solver.fact(var.into()).law != Law::Countable);
    continuous.max_by(|a, b| reach(a).total_cmp(&reach(b)).then(a.cmp(b)))
}

/// The variables from outside from which a block computes one of its results by arithmetic.
fn inputs_of_result(block: &Block, position: usize) -> FxHashSet<Var> {
    let mut found: FxHashSet<Var> = block.results[position].var().into_iter().collect();
    for Statement { outs, op, .. } in block.statements.iter().rev() {
        for (position, out) in outs.iter().enumerate() {
            match op {
                _ if !found.remove(out) => {}
                Op::Prim(..) | Op::Alias(..) => found.extend(op.free_vars()),
                Op::If { .. } | Op::Plus(_) => found.extend(
                    op.blocks().into_iter().flat_map(|arm| inputs_of_result(arm, position)),
                ),
                _ => {}
            }
        }
    }
    found
}
