//! The search over Figure 7's `⊔`: which draw to solve for.
//!
//! All choices give the same measure, but not the same sampler. The weight is the density of the
//! draw that is solved for, so it is steadiest for the draw that spreads the observed value most.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use super::copy::{guard, is_rejected};
use super::facts::{Law, tamed};
use super::messages::Reason;
use super::observe::{Atoms, Goal};
use super::solver::{Failure, Obstacle, Remedy, Solver, Step, blocked, size};
use crate::ir::{Block, Note, Op, Operand, Statement, Var};
use crate::tables::Prim;

/// How many remedies are tried for one value.
const MOST_REMEDIES: usize = 4;
/// The least reach that is told from none.
const NEGLIGIBLE: f64 = 1e-100;

/// A variable on a way back from the observed value.
struct Lead {
    var: Var,
    /// How much wider the observed value is than this variable.
    gain: f64,
    promise: f64,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// The way goes on through the variable's definition.
    Open,
    /// The way ends here, at a statement that holds or leads to draws.
    Source,
    /// The way has gone through one arm of a branch. It is followed only to earlier branches, in
    /// whose arms the condition may be known.
    Partial,
}

impl Ord for Lead {
    fn cmp(&self, other: &Self) -> Ordering {
        self.promise.total_cmp(&other.promise).then(self.var.cmp(&other.var))
    }
}

impl PartialOrd for Lead {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Lead {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Lead {}

/// The sources of a value, the most promising first, found as they are asked for.
pub struct Sources {
    leads: BinaryHeap<Lead>,
    visited: FxHashSet<(Var, bool)>,
    given: FxHashSet<Var>,
    /// Whether the base is counting measure.
    counts: bool,
    dead_ends: Vec<Obstacle>,
    /// Whether the latest source is one to try only when all else has failed.
    is_last_resort: bool,
}

impl Sources {
    pub fn of(value: Operand, counts: bool) -> Self {
        let leads = value.var().map(|var| Lead { var, gain: 1.0, promise: 1.0, kind: Kind::Open });
        Self {
            leads: leads.into_iter().collect(),
            visited: FxHashSet::default(),
            given: FxHashSet::default(),
            counts,
            dead_ends: Vec::new(),
            is_last_resort: false,
        }
    }

    /// The next variable that is bound by a draw, a branch, a loop, a call or an index.
    pub fn next(&mut self, solver: &mut Solver) -> Option<Var> {
        while let Some(lead) = self.leads.pop() {
            solver.spend(1);
            if lead.kind == Kind::Source {
                if self.given.insert(lead.var) {
                    self.is_last_resort = lead.gain <= NEGLIGIBLE.powf(0.75);
                    return Some(lead.var);
                }
            } else if self.visited.insert((lead.var, lead.kind == Kind::Open)) {
                self.follow(solver, &lead);
            }
        }
        None
    }

    fn push(&mut self, solver: &Solver, atom: Operand, gain: f64, kind: Kind) {
        let fact = solver.fact(atom);
        let has_promise = if self.counts {
            fact.is_random
        } else {
            matches!(fact.law, Law::Mixed | Law::Diffuse)
        };
        if let (Operand::Var(var), true) = (atom, has_promise) {
            let gain = tamed(gain).max(NEGLIGIBLE);
            self.leads.push(Lead {
                var,
                gain,
                promise: gain * fact.reach.max(NEGLIGIBLE.sqrt()),
                kind,
            });
        }
    }

    fn follow(&mut self, solver: &mut Solver, &Lead { var, gain, kind, .. }: &Lead) {
        let Some((level, statement)) = solver.find(var.into()) else { return };
        let mut dead_end = |reason| {
            self.dead_ends.extend((kind == Kind::Open).then_some(Obstacle {
                span: statement.span,
                reason,
                remedy: None,
            }))
        };
        let is_outside = level < solver.level();
        if is_outside && (self.counts || kind == Kind::Partial || solver.withheld.contains(&var)) {
            return;
        }
        if solver.is_beyond_loop(level) {
            return dead_end(Reason::Shared(solver.builder.vars[var].name.clone()));
        }
        // A draw that is moved into a branch is harder to simplify.
        let nearness = if is_outside { 0.5 } else { 1.0 };
        match &statement.op {
            Op::Draw(..) | Op::Call(..) | Op::Index(..) | Op::Fold { .. } | Op::Chain { .. }
                if kind == Kind::Partial => {}
            Op::Prim(Prim::Min | Prim::Max, operands) if !self.counts => {
                self.push(
                    solver,
                    var.into(),
                    gain * nearness * 0.9,
                    if kind == Kind::Open { Kind::Source } else { kind },
                );
                operands.iter().for_each(|&operand| self.push(solver, operand, 0.0, Kind::Partial));
            }
            Op::Fold { body, .. } if !self.counts => {
                self.push(solver, var.into(), gain * nearness * 0.9, Kind::Source);
                // A draw that all the terms share is solved for only if they have none of their own.
                carried(body, 0)
                    .into_iter()
                    .for_each(|common| self.push(solver, common.into(), gain * 1e-3, kind));
            }
            Op::Draw(..) if solver.banned.contains(&solver.origin(var)) => {}
            Op::Draw(..) | Op::Call(..) => {
                self.push(solver, var.into(), gain * nearness, Kind::Source)
            }
            Op::Index(..) | Op::Fold { .. } | Op::Chain { .. } | Op::Prim(Prim::Floor, _) => {
                self.push(solver, var.into(), gain * nearness * 0.9, Kind::Source)
            }
            Op::If { .. } | Op::Plus(_) => {
                // Moving branches into branches multiplies them.
                self.push(
                    solver,
                    var.into(),
                    gain * if is_outside { 1e-3 } else { 0.9 },
                    Kind::Source,
                );
                if kind == Kind::Partial || self.counts {
                    return;
                }
                for read in statement.op.free_vars().into_iter().filter(|_| !is_outside) {
                    self.push(solver, read.into(), 0.0, Kind::Partial);
                }
                if let Some(common) = common_operand(solver, &statement, var) {
                    let [before, after] =
                        [common, var].map(|var| solver.fact(var.into()).reach.max(NEGLIGIBLE));
                    let is_pure = !statement.op.has_effects(&solver.functions);
                    self.push(
                        solver,
                        common.into(),
                        gain * if is_pure { after / before } else { 1.0 },
                        kind,
                    );
                }
            }
            Op::Prim(prim, operands) => {
                if (0..operands.len()).all(|position| prim.inverse(position).is_none()) {
                    dead_end(Reason::NoInverse(*prim));
                }
                for position in
                    (0..operands.len()).filter(|&position| prim.inverse(position).is_some())
                {
                    let step = solver.facts.gain(*prim, operands, position, &solver.builder.vars);
                    self.push(solver, operands[position], gain * step, kind);
                }
            }
            Op::Integral { .. } | Op::Expect(_) => dead_end(Reason::Opaque("an integral")),
            Op::Tally { .. } => dead_end(Reason::Opaque("a `bucket`")),
            op => match Note::of(op) {
                Some((Note::Remainder, value)) => self.push(solver, value, 0.0, kind),
                Some((_, value)) => self.push(solver, value, gain, kind),
                None => dead_end(Reason::Opaque("an unknown function or measure")),
            },
        }
    }
}

/// The widest continuous variable from outside of which every arm of a branch gives a function.
fn common_operand(solver: &mut Solver, branch: &Statement, out: Var) -> Option<Var> {
    let position = branch.position_of(out.into());
    let arms = branch.op.blocks().into_iter().filter(|arm| !is_rejected(arm));
    solver.spend(arms.clone().map(size).sum());
    let common = arms.map(|arm| carried(arm, position)).reduce(|all, each| &all & &each)?;
    solver.widest(common)
}

/// The variables from outside from which a block computes one of its results.
pub fn carried(block: &Block, position: usize) -> FxHashSet<Var> {
    let mut found: FxHashSet<Var> = block.results[position].var().into_iter().collect();
    for Statement { outs, op, .. } in block.statements.iter().rev() {
        for (position, out) in outs.iter().enumerate() {
            match op {
                _ if !found.remove(out) => {}
                Op::Prim(..) | Op::Alias(..) => found.extend(op.free_vars()),
                Op::If { .. } | Op::Plus(_) => {
                    found.extend(op.blocks().into_iter().flat_map(|arm| carried(arm, position)))
                }
                _ => {}
            }
        }
    }
    found
}

impl Solver {
    /// The variable that is best to solve for, among those that are not countable.
    pub fn widest(&self, vars: FxHashSet<Var>) -> Option<Var> {
        let reach = |var: &Var| self.fact((*var).into()).reach;
        let continuous =
            vars.into_iter().filter(|&var| self.fact(var.into()).law != Law::Countable);
        continuous.max_by(|a, b| reach(a).total_cmp(&reach(b)).then(a.cmp(b)))
    }

    /// Observes a continuous scalar that may have a density.
    pub fn search(&mut self, goal: &Goal) -> Step {
        let mut sources = Sources::of(goal.value, false);
        let mut obstacles: Vec<(Var, Obstacle)> = Vec::new();
        macro_rules! unless_blocked {
            ($steps:expr) => {
                match self.attempt($steps) {
                    Err(Failure::Blocked(obstacle)) => *obstacle,
                    outcome => return outcome,
                }
            };
        }
        let (mut remedies, mut applied, mut deeper) = (Vec::new(), 0, None);
        loop {
            let source = sources.next(self);
            if source.is_none() || sources.is_last_resort {
                for remedy in remedies.iter().take(MOST_REMEDIES).skip(applied) {
                    deeper.get_or_insert(unless_blocked!(|this| this.apply_remedy(goal, remedy)));
                }
                applied = remedies.len();
            }
            let Some(source) = source else { break };
            let obstacle = unless_blocked!(|this| this.solve_for(goal, source, false));
            match obstacle.remedy.clone().filter(|remedy| !remedies.contains(remedy)) {
                // Elements of one array only seem to depend on one another.
                Some(remedy @ Remedy::Expose(_)) if obstacles.len() < MOST_REMEDIES => {
                    obstacles
                        .push((source, unless_blocked!(|this| this.apply_remedy(goal, &remedy))));
                }
                remedy => {
                    remedies.extend(remedy);
                    obstacles.push((source, obstacle));
                }
            }
        }
        for (source, _) in
            obstacles.iter().filter(|(_, obstacle)| matches!(obstacle.reason, Reason::Flat))
        {
            unless_blocked!(|this| this.solve_for(goal, *source, true));
        }
        let met = obstacles.into_iter().map(|(_, obstacle)| obstacle);
        match deeper.into_iter().chain(met).chain(sources.dead_ends).next() {
            Some(Obstacle { span, reason, .. }) => blocked(span, reason, None),
            None => blocked(
                self.find(goal.value).map_or(goal.span, |found| found.1.span),
                Reason::Determined,
                None,
            ),
        }
    }

    /// If lenient, a factor that may be zero is left to a check when the program runs.
    fn solve_for(&mut self, goal: &Goal, source: Var, is_lenient: bool) -> Step {
        let (level, statement) = self.find(source.into()).expect("a source is in scope");
        let Some(node) = self.heap().home(source.into()) else {
            return Err(Failure::Wants(level, source));
        };
        match statement.op {
            Op::Draw(..) | Op::Call(..) => {
                if let Atoms::At(flag) = goal.atoms {
                    self.write_as(true, node, statement.span, |this| {
                        guard(&mut this.builder, flag, false)
                    });
                }
                self.seen.densities = true;
                self.pivots.push(self.origin(source));
                self.backward(goal, node, is_lenient)
            }
            Op::Index(..) => self.apply_remedy(goal, &Remedy::Expose(vec![source])),
            Op::Fold { .. } | Op::Chain { .. } => {
                self.open_loop(source, goal.rewrites)?;
                self.solve_anew(goal, source.into())
            }
            _ => self.apply_remedy(goal, &Remedy::Split(source)),
        }
    }

    pub fn apply_remedy(&mut self, goal: &Goal, remedy: &Remedy) -> Step {
        let (Remedy::Split(var) | Remedy::SplitZero(var, _) | Remedy::Straighten(var, _)) = remedy
        else {
            let Remedy::Expose(elements) = remedy else { unreachable!("the one other remedy") };
            for &element in elements {
                self.expose(element)?;
                self.relearn(element, goal.value);
            }
            return self.solve_anew(goal, goal.value);
        };
        let node = self.heap().home((*var).into());
        let Some(node) = node.filter(|&node| !self.between(node, goal.value).is_empty()) else {
            return blocked(goal.span, Reason::Determined, None);
        };
        match (remedy, &self.heap().statement(node).op) {
            (Remedy::Split(_), Op::If { .. } | Op::Plus(_)) => return self.split(goal, node),
            (Remedy::Split(_), Op::Prim(Prim::Floor, operands)) => {
                self.guess_floor(node, operands[0])
            }
            (Remedy::Split(_), _) => self.spell_out(node),
            (Remedy::SplitZero(_, position), _) => self.split_zero(node, *position),
            (Remedy::Straighten(_, unknown), _) => self.straighten(node, *unknown)?,
            (Remedy::Expose(_), _) => unreachable!("dealt with above"),
        }
        match self.heap().home(self.resolve((*var).into())) {
            Some(node) if matches!(self.heap().statement(node).op, Op::If { .. }) => {
                self.split(goal, node)
            }
            _ => self.solve_anew(goal, (*var).into()),
        }
    }
}
