//! Backward evaluation: Figure 7's `bwdEval` and `bwdExec`.
//!
//! To make `v = f(x, o)` equal `t`, let `v` stand for `t` and make `x` equal `f⁻¹(t, o)`, with the
//! weight `|dx / dt|`. This goes on until `x` is a draw, which becomes a score. The draw to end at,
//! the *pivot*, has been chosen beforehand, and that settles each `⊔` on the way.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::facts::Law;
use super::heap::{Border, NodeId};
use super::messages::{self, Reason};
use super::observe::{Atoms, Goal};
use super::solver::{Remedy, Solver, Step, blocked};
use crate::ir::{Function, FunctionId, Literal, Note, Op, Operand, Statement, Var};
use crate::source::Span;
use crate::tables::{Family, Prim};
use crate::types::Type;

/// The way from a pivot to the observed value.
pub struct Way {
    pub pivot: NodeId,
    /// The nodes that depend on the pivot and lead to the value, each after those that it reads.
    nodes: Vec<NodeId>,
    places: FxHashMap<NodeId, usize>,
    /// The product of the Jacobians so far.
    jacobian: Operand,
    pub is_lenient: bool,
}

impl Solver {
    /// Makes a value equal its target by solving for a pivot.
    pub fn backward(&mut self, goal: &Goal, pivot: NodeId, is_lenient: bool) -> Step {
        if self.any_depends(&[goal.target], pivot) {
            return blocked(goal.span, Reason::Circular, None);
        }
        let nodes = self.between(pivot, goal.value);
        let (Some(mut var), false) = (goal.value.var(), nodes.is_empty()) else {
            return blocked(goal.span, Reason::Flat, None);
        };
        let places = nodes.iter().enumerate().map(|(place, &node)| (node, place)).collect();
        let mut way = Way { pivot, nodes, places, jacobian: Literal::Prob(1.0).into(), is_lenient };
        let mut target =
            self.solution(&way, goal.span, |this| this.noted(Note::Pinned, goal.target));
        while self.place(var.into()) != pivot {
            let (operand, solution) = self.backward_eval(var, target, &mut way)?;
            self.solution(&way, goal.span, |this| this.define(var, target));
            (var, target) = (operand, solution);
        }
        self.backward_exec(var, target, pivot)?;
        let span = self.builder.span;
        self.solution(&way, span, |this| this.builder.emit(Op::Factor(way.jacobian), []));
        Ok(())
    }

    /// Adds code where the pivot was, and so before everything that uses a value on the way.
    pub fn solution<T>(&mut self, way: &Way, span: Span, code: impl FnOnce(&mut Self) -> T) -> T {
        self.write_as(true, way.pivot, span, code)
    }

    /// Given what a variable must equal, finds a variable nearer the pivot and what that must equal.
    fn backward_eval(&mut self, var: Var, target: Operand, way: &mut Way) -> Step<(Var, Operand)> {
        let node = self.place(var.into());
        let statement = self.heap().statement(node);
        let (unknown, tangle) = self.bottleneck(node, way)?;
        let is_unknown = |operand: &&Operand| **operand == unknown.into();
        let solution = match &statement.op {
            op if Note::of(op).is_some() => target,
            Op::Prim(prim, operands)
                if tangle.is_empty() && operands.iter().filter(is_unknown).count() == 1 =>
            {
                let position =
                    operands.iter().position(|operand| is_unknown(&operand)).expect("counted");
                let remedy = Remedy::SplitZero(var, position);
                self.backward_prim(
                    *prim,
                    operands,
                    position,
                    target,
                    (statement.span, Some(remedy)),
                    way,
                )?
            }
            Op::If { .. } | Op::Plus(_) => {
                self.backward_branch(var, target, unknown, &tangle, way)?
            }
            _ => self.backward_form(var, target, unknown, &tangle, way)?,
        };
        Ok((unknown, solution))
    }

    /// Turns a draw into a score, whose first act is to test the support.
    pub fn backward_exec(&mut self, var: Var, value: Operand, pivot: NodeId) -> Step {
        let Statement { mut outs, op, span } = (*self.heap().statement(pivot)).clone();
        let op = match op {
            Op::Draw(family, parameters) => Op::Score { family, parameters, value },
            Op::Call(function, arguments) if self.functions[function].is_measure => {
                let position = outs.iter().position(|&out| out == var).expect("the pivot binds it");
                outs[position] = self.builder.fresh(None, self.ty(value));
                Op::Call(self.twin(function, position, span)?, [arguments, vec![value]].concat())
            }
            _ => {
                return blocked(
                    span,
                    Reason::Opaque("a recursive function that draws nothing"),
                    None,
                );
            }
        };
        self.heap_mut().remove(pivot);
        self.write_as(true, pivot, span, |this| {
            match op {
                Op::Score { family: Family::Counting, .. } => {}
                Op::Score { family: Family::Lebesgue, parameters, .. } => {
                    let bounds = [("lo", parameters[0]), ("hi", parameters[1])];
                    for (text, (name, bound)) in ["lo <= x", "x <= hi"].into_iter().zip(bounds) {
                        this.require(text, &[(name, bound), ("x", value)]);
                    }
                }
                Op::Score { .. } => drop(this.builder.emit(op, [])),
                _ => this.builder.push(Statement { outs, op, span }),
            }
            this.define(var, value);
        });
        Ok(())
    }

    /// The nearest variable through which all ways from the pivot to a node pass, and the nodes
    /// that lie between the two.
    fn bottleneck(&mut self, node: NodeId, way: &Way) -> Step<(Var, Vec<NodeId>)> {
        let (mut front, mut tangle) = (BTreeMap::<usize, Vec<Var>>::new(), Vec::new());
        let mut last = node;
        loop {
            for (var, home) in self.heap().reads(last) {
                if let Some(vars) =
                    way.places.get(&home).map(|&place| front.entry(place).or_default())
                {
                    vars.extend((!vars.contains(&var)).then_some(var));
                }
            }
            let (place, vars) = front.pop_last().expect("the way leads back to the pivot");
            if let (true, &[var]) = (front.is_empty(), &vars[..]) {
                tangle.reverse();
                return Ok((var, tangle));
            }
            last = way.nodes[place];
            if last == way.pivot {
                return blocked(self.heap().statement(node).span, Reason::Tangled(None), None);
            }
            tangle.push(last);
        }
    }

    /// Solves `target = prim(operands)` for one operand, by the table of inverses. `blame` is where
    /// to point, and what to do about a factor that may be zero.
    pub fn backward_prim(
        &mut self,
        prim: Prim,
        operands: &[Operand],
        position: usize,
        target: Operand,
        blame: (Span, Option<Remedy>),
        way: &mut Way,
    ) -> Step<Operand> {
        let (span, unknown) = (blame.0, operands[position]);
        let Some(inverse) = prim.inverse_of(position, operands[operands.len() - 1].nat()) else {
            return blocked(span, Reason::NoInverse(prim), None);
        };
        if prim == Prim::Complement && self.range(unknown).hi.at > 1.0 {
            return blocked(span, Reason::Flat, None);
        }
        let others =
            operands.iter().enumerate().filter(|&(at, _)| at != position).map(|(_, &other)| other);
        let mut named: Vec<(&str, Operand)> = ["o", "p"].into_iter().zip(others).collect();
        if inverse.when_zero.is_some() {
            self.require_nonzero(named[0].1, blame, way)?;
        }
        named.push(("t", target));
        let (solution, jacobian) = self.solution(way, span, |this| {
            if let (Some(is_steep), None) = (inverse.is_steep, inverse.when_zero) {
                let is_steep = this.eval(is_steep, &named);
                this.check(is_steep, messages::FLAT, &[]);
            }
            this.require(inverse.attains, &named);
            let solution = this.any_solution(&inverse, &named, unknown, way);
            let solution = this.fit(solution, &this.ty(unknown));
            named.push(("x", solution));
            (solution, this.eval_as(&Type::Prob, inverse.jacobian, &named))
        });
        self.weigh(jacobian, span, way);
        Ok(solution)
    }

    pub fn weigh(&mut self, jacobian: Operand, span: Span, way: &mut Way) {
        way.jacobian = self
            .solution(way, span, |this| this.builder.prim(Prim::Mul, &[way.jacobian, jacobian]));
    }

    /// Whether a value is almost surely not zero.
    fn is_never_zero(&self, value: Operand, depth: usize) -> bool {
        !self.range(value).contains(0.0)
            || self.is_nonzero(value)
            || self.has_no_atoms(value, depth)
    }

    /// Whether a value plainly has no atoms, because it is a continuous draw or invertibly made of one.
    fn has_no_atoms(&self, value: Operand, depth: usize) -> bool {
        let Some((_, statement)) = self.find(self.resolve(value)).filter(|_| depth < 8) else {
            return false;
        };
        match &statement.op {
            Op::Draw(family, _) => family.entry().outcome.is_continuous(),
            Op::Prim(Prim::Complement, _) => false,
            Op::Prim(prim, operands) => (0..operands.len()).any(|position| {
                let mut others = operands
                    .iter()
                    .enumerate()
                    .filter(|&(at, _)| at != position)
                    .map(|(_, &other)| other);
                prim.inverse(position).is_some_and(|inverse| {
                    others.all(|other| {
                        !self.fact(other).is_random
                            && (inverse.is_steep.is_none()
                                || *prim == Prim::Mul && self.is_never_zero(other, depth + 1))
                    })
                }) && self.has_no_atoms(operands[position], depth + 1)
            }),
            _ => false,
        }
    }

    /// Makes sure that a factor is not zero: now if that can be done, and otherwise by a check.
    pub fn require_nonzero(
        &mut self,
        factor: Operand,
        (span, remedy): (Span, Option<Remedy>),
        way: &Way,
    ) -> Step {
        let fact = self.fact(factor);
        if self.is_never_zero(factor, 0) {
            return Ok(());
        }
        if factor.literal().is_some()
            || fact.is_random && fact.law != Law::Diffuse && !way.is_lenient
        {
            return blocked(span, Reason::Flat, remedy);
        }
        self.solution(way, span, |this| {
            let holds = this.eval("o != 0", &[("o", factor)]);
            this.check(holds, messages::FLAT, &[]);
        });
        Ok(())
    }

    /// A function like this one that takes one more parameter, and observes a result at it.
    fn twin(&mut self, function: FunctionId, position: usize, span: Span) -> Step<FunctionId> {
        if let Some(&twin) = self.twins.get(&(function, position)) {
            return Ok(twin);
        }
        let original = self.functions[function].clone();
        let (mut parameters, body) = self.copying(|copier, builder| {
            let renamed =
                original.parameters.iter().map(|&var| copier.substitution.rename(builder, var));
            (renamed.collect::<Vec<_>>(), copier.block(builder, &original.body))
        });
        let target = self.builder.fresh(Some("t".into()), original.results[position].clone());
        parameters.push(target);
        let goal = Goal::new(body.results[position], target.into(), Atoms::Nowhere, span);
        let twin = self.functions.push(Function { parameters, body: body.clone(), ..original });
        self.twins.insert((function, position), twin);
        let solved = self.inside(body, Border::Wall, |this| {
            this.observations().and_then(|()| this.solve(&goal))
        });
        self.twins.retain(|_, later| solved.is_ok() || *later < twin);
        self.functions[twin].body = solved?;
        Ok(twin)
    }
}
