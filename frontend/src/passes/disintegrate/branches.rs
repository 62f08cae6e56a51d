//! Solving inside the arms of a branch.
//!
//! Figure 7 copies the rest of the program into each arm. Here a branch stays a join point, and
//! takes in only the statements that lie between the draws that its arms solve for and the observed
//! value. It binds whatever those statements bound.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::backward::Way;
use super::copy::{FALSE, guard, is_rejected};
use super::facts::Law;
use super::forward::forward_eval;
use super::heap::{Border, NodeId};
use super::messages::Reason;
use super::observe::{Atoms, Goal};
use super::search::{Sources, carried};
use super::solver::{Failure, Remedy, Solver, Step, blocked, size};
use super::writing::real;
use crate::ir::{Literal, Note, Op, Operand, Statement, Var};
use crate::tables::{Family, Prim};
use crate::types::Type;

/// How many of the latest conditions are consulted about another.
const MOST_GIVEN: usize = 16;

/// One block of a branch or a loop, while it is being solved.
pub struct Inner<'a> {
    pub arm: usize,
    pub statement: &'a Statement,
    results: &'a [Operand],
}

impl Inner<'_> {
    /// The result of the block that goes with a variable that the statement binds.
    pub fn of(&self, out: Operand) -> Operand {
        self.results[self.statement.position_of(out)]
    }
}

pub type Task<'a> = &'a dyn Fn(&mut Solver, &Inner) -> Step;

impl Solver {
    /// Does a task in each block of a branch or a loop, bringing in the draws that it wants from
    /// outside. The atoms in `needs` have to stay outside.
    pub fn within(&mut self, node: NodeId, needs: &[Operand], task: Task) -> Step {
        if self.any_depends(needs, node) {
            return blocked(self.heap().statement(node).span, Reason::Circular, None);
        }
        self.reject_impossible_arm(node);
        let (mut withheld, mut refusal) = (Vec::new(), None);
        let outcome = loop {
            match self.attempt(|this| this.in_each_block(node, task)) {
                Err(Failure::Wants(level, var)) if level == self.level() => {
                    match self.attempt(|this| this.supply(var, node, needs)) {
                        Ok(()) => {}
                        Err(Failure::Blocked(obstacle)) => {
                            withheld.extend(self.withheld.insert(var).then_some(var));
                            refusal.get_or_insert(obstacle);
                        }
                        Err(failure) => break Err(failure),
                    }
                }
                Err(Failure::Blocked(obstacle)) => {
                    break Err(Failure::Blocked(refusal.unwrap_or(obstacle)));
                }
                outcome => break outcome,
            }
        };
        self.withheld.retain(|var| !withheld.contains(var));
        outcome
    }

    fn in_each_block(&mut self, node: NodeId, task: Task) -> Step {
        let statement = self.heap().statement(node);
        let mut op = statement.op.without_blocks();
        let border =
            if matches!(op, Op::If { .. } | Op::Plus(_)) { Border::Arm } else { Border::Loop };
        for (arm, (solved, block)) in
            op.blocks_mut().into_iter().zip(statement.op.blocks()).enumerate()
        {
            let inner = Inner { arm, statement: &statement, results: &block.results };
            let given = if let Op::If { condition, .. } = statement.op {
                Some((condition, arm == 0))
            } else {
                None
            };
            *solved = match is_rejected(block) {
                true => block.clone(),
                false => self.inside(block.clone(), border, |this| {
                    this.heap_mut().given.extend(given);
                    task(this, &inner)
                })?,
            };
        }
        self.replace(node, Statement { outs: statement.outs.clone(), op, span: statement.span });
        Ok(())
    }

    fn reject_impossible_arm(&mut self, node: NodeId) {
        let statement = self.heap().statement(node);
        let Op::If { condition, .. } = statement.op else { return };
        let Some(truth) = self.truth(condition) else { return };
        let mut statement = (*statement).clone();
        self.builder.open();
        self.builder.guard(FALSE);
        let types: Vec<Type> = statement.outs.iter().map(|&out| self.ty(out.into())).collect();
        let results = self.builder.emit(Op::Undefined, types);
        *statement.op.blocks_mut()[usize::from(truth)] = self.builder.close(results);
        self.replace(node, statement);
    }

    /// The value of a condition, if the arms that are being solved settle it.
    fn truth(&self, condition: Operand) -> Option<bool> {
        let applied = |atom| match &self.find(self.resolve(atom))?.1.op {
            Op::Prim(prim, operands) => Some((*prim, operands.clone())),
            _ => None,
        };
        let positive = |(condition, truth): (Operand, bool)| match applied(condition) {
            Some((Prim::Not, inner)) => (inner[0], !truth),
            _ => (condition, truth),
        };
        let (asked, sign) = positive((condition, true));
        let given = self.scopes.iter().rev().flat_map(|heap| heap.given.iter().rev());
        given.take(MOST_GIVEN).map(|&given| positive(given)).find_map(|(known, truth)| {
            if self.are_alike(asked, known, 0) {
                return Some(truth == sign);
            }
            let is_excluded = match (applied(asked)?, applied(known)?) {
                ((Prim::Less, a), (Prim::Less, b)) => {
                    self.are_alike(a[0], b[1], 0) && self.are_alike(a[1], b[0], 0)
                }
                ((Prim::Equal, a), (Prim::Equal, b)) => {
                    self.are_alike(a[0], b[0], 0) && a[1].literal()? != b[1].literal()?
                }
                _ => false,
            };
            (truth && is_excluded).then_some(!sign)
        })
    }

    /// Brings what binds a variable into a branch or a loop, or nearer to that.
    fn supply(&mut self, wanted: Var, consumer: NodeId, needs: &[Operand]) -> Step {
        let source = self.place(wanted.into());
        let statement = self.heap().statement(source);
        match (&statement.op, &self.heap().statement(consumer).op) {
            (Op::Index(..), _) => match self.expose(wanted) {
                Err(Failure::Blocked(obstacle)) => match obstacle.remedy {
                    Some(Remedy::Split(array)) => self.supply(array, consumer, needs),
                    _ => Err(Failure::Blocked(obstacle)),
                },
                outcome => outcome,
            },
            _ if self.any_depends(needs, source) => blocked(statement.span, Reason::Circular, None),
            (_, Op::If { .. } | Op::Plus(_)) => {
                let sources = self.with_alternatives(source, needs);
                self.sink(&sources, consumer);
                Ok(())
            }
            (Op::If { .. } | Op::Plus(_), _) => {
                blocked(statement.span, Reason::Determined, Some(Remedy::Split(wanted)))
            }
            _ => self.fuse(source, consumer),
        }
    }

    /// A node, and if it chooses among some values, the best source of each: they will all be wanted.
    fn with_alternatives(&mut self, source: NodeId, needs: &[Operand]) -> Vec<NodeId> {
        let (mut found, mut seen) = (vec![source], FxHashSet::default());
        let mut next = 0;
        while let Some(&node) = found.get(next).filter(|_| !self.budget.is_spent()) {
            next += 1;
            for operand in self.alternatives(&self.heap().statement(node)) {
                let best = Sources::of(operand, false)
                    .next(self)
                    .and_then(|var| self.heap().home(var.into()));
                found.extend(
                    best.filter(|&best| seen.insert(best) && !self.any_depends(needs, best)),
                );
            }
        }
        found
    }

    /// The values among which a minimum, a maximum, or a branch that may give an atom chooses.
    fn alternatives(&self, Statement { outs, op, .. }: &Statement) -> Vec<Operand> {
        match (op, &outs[..]) {
            (Op::Prim(Prim::Min | Prim::Max, operands), _) => operands.clone(),
            (Op::If { .. }, &[out]) if self.fact(out.into()).law == Law::Mixed => {
                let arms = op.blocks().into_iter().filter(|arm| !arm.has_effects(&self.functions));
                arms.filter_map(|arm| self.widest(carried(arm, 0))).map(Operand::Var).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Moves statements into a branch, with all that lie between them and it.
    pub fn sink(&mut self, sources: &[NodeId], branch: NodeId) {
        let (mut nodes, work) = self.heap().between(sources, branch);
        self.spend(work);
        nodes.pop();
        self.absorb(&nodes, branch, &[]);
    }

    /// Moves statements to the start and to the end of each arm. Gives the node of the new branch.
    fn absorb(&mut self, before: &[NodeId], branch: NodeId, after: &[NodeId]) -> NodeId {
        let nodes = [before, &[branch], after].concat();
        let statements: Vec<_> = nodes.iter().map(|&node| self.heap().statement(node)).collect();
        let outs: Vec<Var> =
            statements.iter().flat_map(|statement| statement.outs.clone()).collect();
        // A solution leaves its guard behind, which then comes after the branch.
        self.builder.open();
        for (&node, statement) in before.iter().zip(&statements) {
            let is_exposed =
                self.heap().nodes[node].is_solution && matches!(statement.op, Op::Prim(..));
            forward_eval(&mut self.builder, (**statement).clone(), is_exposed);
        }
        let mut guarded: Vec<_> =
            self.builder.close(Vec::new()).statements.into_iter().map(Rc::new).collect();
        let position = guarded.len();
        guarded.extend_from_slice(&statements[before.len()..]);
        let op = self.merged(&guarded, position, &outs);
        let moved = statements[..before.len()].iter().chain(&statements[before.len() + 1..]);
        let inside: usize = moved.flat_map(|statement| statement.op.blocks()).map(size).sum();
        self.budget.copy((before.len() + after.len() + inside) * op.blocks().len());
        nodes.iter().for_each(|&node| self.heap_mut().remove(node));
        let last = nodes[nodes.len() - 1];
        self.replace(last, Statement { outs, op, span: statements[before.len()].span });
        last
    }

    /// A copy of the branch at a position in a list, which does the whole list in each arm. If the
    /// list computes the condition, the branch is a sum of guarded arms, as in the paper.
    fn merged(&mut self, statements: &[Rc<Statement>], position: usize, results: &[Var]) -> Op {
        let (before, branch) = (&statements[..position], &statements[position]);
        let condition = branch.op.operands().first().map(|&&condition| condition);
        let is_inside =
            before.iter().flat_map(|s| &s.outs).any(|&out| condition == Some(out.into()));
        let mut arms = branch.op.blocks().into_iter().enumerate().map(|(arm, block)| {
            self.copying(|copier, builder| {
                builder.open();
                before.iter().for_each(|statement| copier.statement(builder, statement));
                builder.span = branch.span;
                match condition.map(|condition| copier.substitution.operand(condition)) {
                    Some(condition) if is_inside => guard(builder, condition, arm == 0),
                    Some(condition) => builder.assume(condition, arm == 0),
                    None => {}
                }
                let values = copier.inline(builder, block);
                copier.substitution.bind_all(&branch.outs, &values);
                statements[position + 1..]
                    .iter()
                    .for_each(|statement| copier.statement(builder, statement));
                builder.close(
                    results.iter().map(|&var| copier.substitution.operand(var.into())).collect(),
                )
            })
        });
        match condition.filter(|_| !is_inside) {
            Some(condition) => {
                let [then, otherwise] =
                    [(); 2].map(|()| arms.next().expect("a condition has two arms"));
                Op::If { condition, then, otherwise }
            }
            None => Op::Plus(arms.collect()),
        }
    }

    /// Figure 7's rule for `mplus`: observes a value in each arm of a branch that it depends on.
    pub fn split(&mut self, goal: &Goal, branch: NodeId) -> Step {
        let after = self.between(branch, goal.value);
        let node = if after.len() > 1 { self.absorb(&[], branch, &after[1..]) } else { branch };
        if self.ty(goal.value).is_continuous() && goal.atoms != Atoms::Everywhere {
            self.gather_sources(goal, node)?;
        }
        self.within(node, &goal.needs(), &|this, inner| {
            let is_given = matches!(inner.statement.op, Op::If { condition, .. } if !this.fact(condition).is_random);
            let rewrites = goal.rewrites + usize::from(after.len() > 1);
            let is_sure = goal.is_sure && is_given;
            this.solve(&Goal { is_sure, is_whole: false, rewrites, ..goal.of(inner.of(goal.value)) })
        })?;
        if let (Atoms::At(flag @ Operand::Var(var)), true) = (goal.atoms, goal.is_whole)
            && self.ty(flag) == Type::Bool
        {
            // Deciding first between atoms and densities wastes no sample on the other kind.
            let branch = self.heap().statement(node);
            let [then, otherwise] = [true, false].map(|truth| {
                self.copying(|copier, builder| {
                    copier.substitution.bind(var, Literal::Bool(truth).into());
                    builder.open();
                    copier.statement(builder, &branch);
                    builder.close(
                        branch
                            .outs
                            .iter()
                            .map(|&out| copier.substitution.operand(out.into()))
                            .collect(),
                    )
                })
            });
            let op = Op::If { condition: flag, then, otherwise };
            self.replace(node, Statement { outs: branch.outs.clone(), op, span: branch.span });
        }
        self.settle(goal);
        Ok(())
    }

    /// Brings in the draws that the arms of a branch are going to want. One that is wanted late
    /// undoes the work on earlier arms, and in nested branches that multiplies.
    fn gather_sources(&mut self, goal: &Goal, node: NodeId) -> Step {
        let statement = self.heap().statement(node);
        let position = statement.position_of(goal.value);
        let mut pending: Vec<_> =
            statement.op.blocks().into_iter().zip(std::iter::repeat(position)).collect();
        let mut sources = Vec::new();
        while let Some((arm, position)) = pending.pop() {
            let binds = |inner: &Statement| {
                inner.outs.iter().position(|&out| arm.results[position] == out.into())
            };
            match arm.statements.iter().find_map(|inner| Some((&inner.op, binds(inner)?))) {
                Some((op @ (Op::If { .. } | Op::Plus(_)), position)) => {
                    pending.extend(op.blocks().into_iter().map(|arm| (arm, position)))
                }
                _ if arm.has_effects(&self.functions) => {}
                _ => {
                    let widest = self
                        .widest(carried(arm, position))
                        .and_then(|var| Sources::of(var.into(), false).next(self));
                    let draw = widest.and_then(|source| self.heap().home(source.into()));
                    let is_free = |this: &mut Self, draw| {
                        matches!(this.heap().statement(draw).op, Op::Draw(..))
                            && !this.any_depends(&goal.needs(), draw)
                    };
                    sources.extend(draw.filter(|&draw| is_free(self, draw)));
                }
            }
        }
        if sources.len() > 2 {
            self.sink(&sources, node);
        }
        self.within(node, &goal.needs(), &|this, inner| {
            let mut sources = Sources::of(inner.of(goal.value), false);
            while let Some(source) = sources.next(this) {
                match this.find(source.into()).expect("a source is in scope") {
                    (level, _) if level < this.level() => {
                        return Err(Failure::Wants(level, source));
                    }
                    // Where a source is an atom, the next will be needed.
                    _ if this.fact(source.into()).law == Law::Diffuse => break,
                    _ => {}
                }
            }
            Ok(())
        })
    }

    /// Solves for an unknown of which each arm of a branch gives a function. The arms give the
    /// solution, so that the way goes on from the join point and is not copied.
    pub fn backward_branch(
        &mut self,
        var: Var,
        target: Operand,
        unknown: Var,
        tangle: &[NodeId],
        way: &Way,
    ) -> Step<Operand> {
        let node = self.place(var.into());
        let nodes = [tangle, &[node]].concat();
        let mut statements: Vec<_> =
            nodes.iter().map(|&node| self.heap().statement(node)).collect();
        let (span, ty) = (statements[tangle.len()].span, self.ty(unknown.into()));
        let acts = |statement: &Rc<Statement>| statement.op.has_effects(&self.functions);
        if !ty.is_continuous() || statements[..tangle.len()].iter().any(acts) {
            return self.untangle(&nodes, unknown, way);
        }
        // In each arm the unknown is a draw from Lebesgue measure, which is then solved for.
        let (range, free) = (self.range(unknown.into()), self.builder.fresh(None, Type::Real));
        let draw = Op::Draw(Family::Lebesgue, vec![real(range.lo.at), real(range.hi.at)]);
        let narrowed = if ty == Type::Prob {
            Op::Prim(Prim::ToProb, vec![free.into()])
        } else {
            Note::Same.on(free.into())
        };
        let start = [(free, draw), (unknown, narrowed)]
            .map(|(out, op)| Rc::new(Statement { outs: vec![out], op, span }));
        statements.splice(0..0, start);
        let bound = statements[tangle.len() + 2].outs.clone();
        let op = self.merged(&statements, tangle.len() + 2, &[&bound[..], &[unknown]].concat());
        let solution = self.builder.fresh(None, ty);
        self.replace(node, Statement { outs: [bound, vec![solution]].concat(), op, span });
        let solved = self.in_each_block(node, &|this, inner| {
            let goal = Goal::new(inner.of(var.into()), target, Atoms::Nowhere, span);
            this.backward(&goal, this.heap().first(), way.is_lenient)
        });
        match solved {
            Err(Failure::Blocked(obstacle)) => {
                blocked(obstacle.span, obstacle.reason, Some(Remedy::Split(var)))
            }
            outcome => outcome.map(|()| solution.into()),
        }
    }

    /// Rewrites `min`, `max`, `abs` or `signum` as a branch, or as the operand that the ranges choose.
    pub fn spell_out(&mut self, node: NodeId) {
        let Statement { outs, op: Op::Prim(prim, operands), span } = &*self.heap().statement(node)
        else {
            unreachable!("only primitives are spelt out")
        };
        let (x, y) = (operands[0], operands.get(1).copied().unwrap_or(real(0.0)));
        let is_at_most = |a, b| self.range(a).hi.at <= self.range(b).lo.at;
        let known = [(x, y, true), (y, x, false)].into_iter().find(|&(a, b, _)| is_at_most(a, b));
        self.write(node, *span, |this| {
            let is_less = match known {
                Some((.., truth)) => Literal::Bool(truth).into(),
                None => this.eval("x < y", &[("x", x), ("y", y)]),
            };
            let value = this.choose(is_less, |this, is_less| match prim {
                Prim::Abs | Prim::Signum => {
                    let text = match (is_less, *prim == Prim::Abs) {
                        (true, true) => "-x",
                        (false, true) => "x",
                        (true, false) => "-1",
                        (false, false) if this.fact(x).law == Law::Diffuse => "1",
                        (false, false) => "if x == 0: 0 else: 1",
                    };
                    vec![this.eval_as(&this.ty(outs[0].into()), text, &[("x", x)])]
                }
                _ => vec![if is_less == (*prim == Prim::Min) { x } else { y }],
            });
            this.define(outs[0], value[0]);
        });
    }

    /// Rewrites `floor(x)` as a sum over the integers, with a guard that `x` rounds to the one taken.
    pub fn guess_floor(&mut self, node: NodeId, operand: Operand) {
        let Statement { outs, span, .. } = &*self.heap().statement(node);
        let mut sources = Sources::of(operand, false);
        let pivot = sources.next(self).and_then(|source| self.heap().home(source.into()));
        let is_alone = |this: &mut Self, pivot| {
            let nodes: FxHashSet<NodeId> = this.between(pivot, operand).into_iter().collect();
            let reads = nodes.iter().flat_map(|&node| this.heap().reads(node));
            reads
                .filter(|(_, home)| !nodes.contains(home))
                .all(|(var, _)| !this.fact(var.into()).is_random)
        };
        // The guess must not depend on a draw that may yet be solved for.
        let pivot = pivot.filter(|&pivot| is_alone(self, pivot));
        self.write(node, *span, |this| {
            let cell = this.any_cell(operand, (1.0, 0.0), pivot);
            this.require("k <= x && x < k + 1", &[("k", cell), ("x", operand)]);
            let cell = this.fit(cell, &this.ty(outs[0].into()));
            this.define(outs[0], cell);
        });
    }

    /// Rewrites a product, quotient or power as a branch on whether it is flat in one operand.
    pub fn split_zero(&mut self, node: NodeId, position: usize) {
        let Statement { outs, op: Op::Prim(prim, operands), span } = &*self.heap().statement(node)
        else {
            unreachable!("only primitives have factors")
        };
        let flat =
            prim.inverse(position).and_then(|inverse| inverse.when_zero).expect("it can be flat");
        self.write(node, *span, |this| {
            let is_zero = this.eval("o == 0", &[("o", operands[1 - position])]);
            let value = this.choose(is_zero, |this, is_zero| {
                if is_zero {
                    return vec![Literal::number(&this.ty(outs[0].into()), flat).into()];
                }
                let mut operands = operands.clone();
                operands[1 - position] = this.noted(Note::Nonzero, operands[1 - position]);
                vec![this.builder.prim(*prim, &operands)]
            });
            this.define(outs[0], value[0]);
        });
    }
}
