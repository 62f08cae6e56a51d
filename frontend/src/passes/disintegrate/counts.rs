//! Observing against counting measure.
//!
//! Running the model forward and rejecting a value that differs is always right, and is what is
//! left when nothing better applies. Solving for a draw, with no Jacobian, wastes fewer samples.

use rustc_hash::FxHashSet;

use super::facts::Law;
use super::heap::NodeId;
use super::messages::Reason;
use super::observe::{Atoms, Goal};
use super::search::Sources;
use super::solver::{Failure, Remedy, Solver, Step, blocked};
use super::writing::nat;
use crate::ir::{Literal, Note, Op, Operand, Statement, Var};
use crate::tables::{Prim, Solutions};
use crate::types::Type;

/// How many sources are tried before the value is simply compared.
const MOST_SOURCES: usize = 4;
/// How far back the elements that a comparison rests on are looked for.
const FARTHEST: usize = 64;
/// A value that spreads less than this is compared with the ends of its cell, not drawn in it.
const NARROW: f64 = 0.2;

impl Solver {
    /// Weights by the probability that a scalar equals its target.
    pub fn count(&mut self, goal: &Goal) -> Step {
        let goal = &Goal { atoms: Atoms::Everywhere, ..goal.clone() };
        let mut sources = Sources::of(goal.value, true);
        let may_solve =
            self.fact(goal.value).law == Law::Countable && self.fact(goal.value).is_random;
        for _ in (0..MOST_SOURCES).filter(|_| may_solve) {
            let Some(source) = sources.next(self) else { break };
            match self.attempt(|this| this.count_for(goal, source)) {
                Err(Failure::Blocked(_)) => {}
                outcome => return outcome,
            }
        }
        self.want_elements(goal.value)?;
        self.compare(goal, true);
        Ok(())
    }

    /// Lets the target stand for a value, with a guard unless the two are surely equal.
    fn compare(&mut self, goal: &Goal, may_differ: bool) {
        let (place, home) = (self.place(goal.value), self.heap().home(goal.value));
        let span = home.map_or(goal.span, |home| self.heap().statement(home).span);
        let is_replaced = !self.ty(goal.value).is_continuous()
            && home.is_some_and(|home| !self.any_depends(&[goal.target], home));
        let var = goal.value.var().filter(|_| is_replaced);
        let computed = var.and_then(|var| self.detach(var)).map_or(goal.value, Operand::Var);
        self.write_as(true, place, span, |this| {
            if may_differ {
                let agrees = this.agree(computed, goal.target);
                this.builder.guard(agrees);
            }
            var.into_iter().for_each(|var| this.define(var, goal.target));
        });
    }

    /// Brings into a loop the draws from arrays that a value is compared on, where the simplifier
    /// can integrate them out round by round.
    fn want_elements(&mut self, value: Operand) -> Step {
        let mut pending = vec![value];
        for _ in 0..FARTHEST {
            let Some(atom) = pending.pop() else { break };
            let Some(node) = self.heap().home(atom).filter(|_| self.fact(atom).is_random) else {
                continue;
            };
            match &self.heap().statement(node).op {
                Op::Index(array, _) => {
                    let array = self.resolve(*array);
                    if let (Some((level, _)), Operand::Var(var)) = (self.find(array), array)
                        && self.is_beyond_loop(level)
                        && self.fact(array).is_random
                        && !self.withheld.contains(&var)
                    {
                        return Err(Failure::Wants(level, var));
                    }
                    pending.push(array);
                }
                op @ (Op::Prim(..) | Op::Alias(..) | Op::If { .. }) => {
                    pending.extend(op.free_vars().into_iter().map(Operand::Var))
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn count_for(&mut self, goal: &Goal, source: Var) -> Step {
        let node = self.place(source.into());
        let statement = self.heap().statement(node);
        let give_up = || blocked(statement.span, Reason::Determined, None);
        let table = self.table(&statement, source);
        let acts = statement.op.has_effects(&self.functions);
        match &statement.op {
            _ if self.any_depends(&[goal.target], node) => return give_up(),
            Op::Draw(..) | Op::Prim(Prim::Floor, _) if !self.ty(source.into()).is_continuous() => {}
            _ if table.is_some() => {}
            Op::If { .. } | Op::Plus(_) if acts => return self.split(goal, node),
            Op::Index(_, index) if !self.fact(*index).is_random => {
                return self.apply_remedy(goal, &Remedy::Expose(vec![source]));
            }
            _ => return give_up(),
        }
        let Some((target, is_exact)) = self.backward_count(goal, node) else { return give_up() };
        match (&statement.op, table) {
            (Op::Draw(..), _) => {
                self.pivots.push(self.origin(source));
                self.backward_exec(source, target, node)?;
            }
            (_, Some((key, entries))) => self.backward_table(key, &entries, target, goal, node)?,
            (op, None) => self.backward_floor(*op.operands()[0], source, target)?,
        }
        if goal.value != source.into() || !matches!(statement.op, Op::Draw(..) | Op::Prim(..)) {
            self.compare(goal, !is_exact);
        }
        Ok(())
    }

    /// Finds the one value of a node for which the observed value can equal its target, and says
    /// whether it then surely does.
    fn backward_count(&mut self, goal: &Goal, source: NodeId) -> Option<(Operand, bool)> {
        use Prim::{Add, Div, Mul, Neg, Not, Sub, ToInt, ToNat, ToProb, ToReal};
        let nodes = self.between(source, goal.value);
        let way: FxHashSet<NodeId> = nodes.iter().copied().collect();
        let (mut target, mut is_exact) = (goal.target, !self.ty(goal.value).is_continuous());
        for pair in nodes.windows(2).rev() {
            let Statement { op, span, .. } = &*self.heap().statement(pair[1]);
            let on_way: Vec<_> = op
                .operands()
                .into_iter()
                .enumerate()
                .filter(|(_, atom)| {
                    self.heap().home(**atom).is_some_and(|home| way.contains(&home))
                })
                .collect();
            let &[(position, &unknown)] = &on_way[..] else { return None };
            let prim = match op {
                _ if Note::of(op).is_some() => continue,
                Op::Prim(prim @ (Add | Sub | Neg | Not | ToInt | ToNat | ToProb | ToReal), _) => {
                    *prim
                }
                Op::Prim(Mul, operands) if !self.range(operands[1 - position]).contains(0.0) => Mul,
                Op::Prim(Div, operands) if position == 0 && self.range(operands[1]).is_finite() => {
                    Div
                }
                _ => return None,
            };
            let Solutions::One(solution) = prim.inverse(position)?.solutions else { return None };
            let other = *op.operands()[op.operands().len() - 1 - position];
            let named = [("t", target), ("o", other)];
            target = self.write_as(true, source, *span, |this| {
                let (mut solution, ty) =
                    (this.eval(solution, &named[..op.operands().len()]), this.ty(unknown));
                if ty.is_continuous() {
                    return solution;
                }
                if this.ty(solution).is_continuous() {
                    is_exact = false;
                    this.require("abs(x) < 4e18", &[("x", solution)]);
                    solution = this.eval("floor(x + 0.5)", &[("x", solution)]);
                }
                this.fit(solution, &ty)
            });
        }
        Some((target, is_exact))
    }

    /// If a statement looks up distinct constants by a key, gives the key and each pair.
    fn table(&self, statement: &Statement, out: Var) -> Option<(Operand, Vec<(Operand, Operand)>)> {
        let (key, entries): (Operand, Vec<(Operand, Operand)>) = match &statement.op {
            Op::If { condition, then, otherwise } if !statement.op.has_effects(&self.functions) => {
                let position = statement.position_of(out.into());
                let entry = |truth, arm: &crate::ir::Block| {
                    (Literal::Bool(truth).into(), arm.results[position])
                };
                (*condition, vec![entry(true, then), entry(false, otherwise)])
            }
            Op::Index(array, index) => match &self.find(self.resolve(*array))?.1.op {
                Op::ArrayLiteral(elements) if (1..=FARTHEST).contains(&elements.len()) => (
                    *index,
                    elements
                        .iter()
                        .enumerate()
                        .map(|(key, &element)| (nat(key), element))
                        .collect(),
                ),
                _ => return None,
            },
            _ => return None,
        };
        let is_new = |(position, (_, value)): (usize, &(Operand, Operand))| {
            value.literal().is_some()
                && entries[..position].iter().all(|(_, earlier)| earlier != value)
        };
        (entries.iter().enumerate().all(is_new) && self.fact(key).is_random)
            .then_some((key, entries))
    }

    fn backward_table(
        &mut self,
        key: Operand,
        entries: &[(Operand, Operand)],
        target: Operand,
        goal: &Goal,
        node: NodeId,
    ) -> Step {
        let key = self.resolve(key);
        let span = self.heap().statement(node).span;
        let wanted = self.write_as(true, self.heap().home(key).unwrap_or(node), span, |this| {
            let (mut found, mut wanted) = (Literal::Bool(false).into(), entries[0].0);
            for (position, &(label, value)) in entries.iter().enumerate() {
                let agrees = this.agree(value, target);
                found = this.builder.prim(Prim::Or, &[found, agrees]);
                if position > 0 {
                    wanted = this.eval(
                        "if agrees: label else: other",
                        &[("agrees", agrees), ("label", label), ("other", wanted)],
                    );
                }
            }
            let covers_all = this.ty(target) == Type::Bool && entries.len() == 2;
            if !covers_all {
                this.builder.guard(found);
            }
            wanted
        });
        self.solve(&Goal {
            rewrites: goal.rewrites + 1,
            ..Goal::new(key, wanted, Atoms::Everywhere, span)
        })
    }

    /// `floor(x) = k` is the sum over each `u` from `k` to `k + 1` of `x = u`.
    fn backward_floor(&mut self, operand: Operand, rounded: Var, cell: Operand) -> Step {
        let (node, seen, fact) = (self.place(rounded.into()), self.seen, self.fact(operand));
        let span = self.heap().statement(node).span;
        let solved = self.attempt(|this| {
            if fact.spread < NARROW || fact.law != Law::Diffuse {
                return blocked(span, Reason::Operand, None);
            }
            let point =
                this.write(node, span, |this| this.eval("lebesgue(k, k + 1)", &[("k", cell)]));
            let point = this.write(node, span, |this| this.fit(point, &this.ty(operand)));
            this.solve(&Goal::new(operand, point, Atoms::Nowhere, span))
        });
        self.seen = seen;
        if let Err(Failure::Blocked(_)) = solved {
            self.write(node, span, |this| {
                this.require("k <= x", &[("k", cell), ("x", operand)]);
                this.require("x < k + 1", &[("k", cell), ("x", operand)]);
            });
        } else {
            solved?;
        }
        self.write(node, span, |this| this.define(rounded, cell));
        Ok(())
    }
}
