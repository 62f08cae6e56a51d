//! Reverse-mode differentiation of the log weight with respect to the position.
//!
//! ```text
//! a = position[0]; w = for i { w += a * x[i] }
//!     ⇒   a = position[0]; w, d = for i { w += a * x[i]; d += x[i] }; gradient[0] += d
//! ```
//!
//! A region is swept forward and then backward. Branches and loops are run again on the way back, so
//! only a loop's states are ever recorded. An array's adjoint is a *shadow* array of the same sizes,
//! which loads add to. A loop that only sums, as above, is differentiated on the way forward, in the same
//! pass over the data. Calls and `While` loops are in [`recursion`].

mod recursion;

use cranelift_entity::EntitySet;
use hkc_frontend::source::{Result, Span};
use rustc_hash::FxHashMap;

use super::limits::limit_iterations;
use super::rules::{pull_back, times};
use super::scopes::inline_active_scopes;
use super::trail::{Trail, drop_uncalled};
use super::{dense, no_gradient};
use crate::analysis::dependence::Dependence;
use crate::analysis::sums::is_sum;
use crate::analysis::weights::{carries_weight, log_weights};
use crate::ssa::{
    Arith, Combine, Inst, Kernel, Nest, Op, Range, Region, Rewriter, Rewriting, Ty, Value,
};

/// Makes `run` give the gradient too. `span` is blamed if there is none.
pub fn differentiate(kernel: &mut Kernel, span: Span) -> Result<()> {
    limit_iterations(kernel);
    let active = Dependence::active(kernel);
    let obstacle = |inst: &Inst| match inst.op {
        Op::Noise(..) => Some("its weights depend on a discrete choice"),
        _ if !active.contains_any(&inst.outs) => None,
        Op::Integral { .. } => Some("its unknowns go through an integral or an infinite sum"),
        Op::Filled => Some("its unknowns go through a `bucket`"),
        _ => None,
    };
    let mut why = None;
    for region in kernel.regions() {
        region.for_each_inst(&mut |inst| why = why.or(obstacle(inst)));
    }
    if let Some(why) = why {
        return Err(no_gradient(span, why));
    }
    kernel.functions.iter_mut().for_each(|function| function.draws = false);
    inline_active_scopes(kernel, &active);
    let trail = Trail::lay(kernel, &active);
    let (run, functions) = (std::mem::take(&mut kernel.run), trail.functions.clone());
    let weights = log_weights(&run);

    let state = Rewriting::of(kernel);
    let (adjoints, shadows) = Default::default();
    let mut sweep = Sweep { state, active, weights, trail, adjoints, shadows, replaying: false };
    sweep.state.b.open(Nest::Once);
    let one = sweep.state.b.float(1.0);
    let results = sweep.sweep(&run, &[Some(one)]);
    kernel.run = sweep.state.b.close(results);
    kernel.functions.extend(functions.iter().flat_map(|function| sweep.versions(function)));
    kernel.values = sweep.state.b.values;
    drop_uncalled(kernel);
    Ok(())
}

/// What the forward sweep leaves for the backward one.
enum Record {
    Nothing,
    /// The number of the state that a loop sums, and the sum's derivative in each captured value.
    Derivatives(usize, Vec<(Value, Value)>),
    /// An array of the values of each state, if they must be replayed backward.
    Tape(Option<Vec<Value>>),
}

/// Maps are keyed by old values, and give new ones.
struct Sweep {
    state: Rewriting,
    active: Dependence,
    /// The values of the log weight, whose adjoint is known to be 1.
    weights: EntitySet<Value>,
    trail: Trail,
    adjoints: FxHashMap<Value, Value>,
    shadows: FxHashMap<Value, Value>,
    /// Whether this code has run before, so that its checks have passed.
    replaying: bool,
}

impl Rewriter for Sweep {
    fn state(&mut self) -> &mut Rewriting {
        &mut self.state
    }

    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        match self.trail.entry(inst) {
            Some(entry) if self.replaying => self.recall(inst, entry),
            Some(entry) => self.record(inst, entry),
            None if self.replaying && inst.op == Op::Check => Vec::new(),
            None => self.copy(inst),
        }
    }
}

impl Sweep {
    fn ty(&self, value: Value) -> Ty {
        self.state.b.ty(value)
    }

    /// Sweeps a region into the open one, given the adjoint of each result, and gives the results.
    fn sweep(&mut self, region: &Region, seeds: &[Option<Value>]) -> Vec<Value> {
        let records: Vec<Record> = region.insts.iter().map(|inst| self.forward(inst)).collect();
        let results = self.get_all(&region.results);
        for (result, seed) in region.results.iter().zip(seeds) {
            seed.iter().for_each(|seed| self.accumulate(*result, *seed));
        }
        let replaying = std::mem::replace(&mut self.replaying, true);
        region
            .insts
            .iter()
            .zip(records)
            .rev()
            .for_each(|(inst, record)| self.backward(inst, record));
        self.replaying = replaying;
        results
    }

    fn accumulate(&mut self, old: Value, amount: Value) {
        if !self.active.contains(old) {
            return;
        }
        if self.ty(old).rank > 0 {
            return self.add_elements(self.shadows[&old], amount);
        }
        let total =
            self.adjoints.get(&old).map_or(amount, |so_far| self.state.b.add(*so_far, amount));
        self.adjoints.insert(old, total);
    }

    /// Removes a value's adjoint, once all its uses have added to it.
    fn take(&mut self, old: Value) -> Option<Value> {
        if self.ty(old).rank == 0 {
            return self.adjoints.remove(&old);
        }
        let shadow = self.shadows.remove(&old)?;
        Some(self.state.b.effect(Op::Freeze, &[shadow], self.ty(old), Range::ANY))
    }

    fn for_each_index(
        &mut self,
        array: Value,
        iteration: impl FnOnce(&mut Self, Value) -> Vec<Value>,
    ) -> Vec<Value> {
        let length = self.state.b.length(array);
        let index = self.state.b.open_loop(length);
        let elements = iteration(self, index);
        let body = self.state.b.close(elements);
        self.state.b.repeat(length, &[], body)
    }

    fn zeros_like(&mut self, array: Value) -> Value {
        if self.ty(array).rank == 1 {
            let (length, zero) = (self.state.b.length(array), self.state.b.float(0.0));
            return self.state.b.effect(Op::Filled, &[length, zero], Ty::FLOAT.array(), Range::ANY);
        }
        self.for_each_index(array, |this, index| {
            let inner = this.state.b.load(array, index);
            vec![this.zeros_like(inner)]
        })[0]
    }

    fn add_at(&mut self, shadow: Value, index: Value, amount: Value) {
        if self.ty(amount).rank > 0 {
            let inner = self.state.b.load(shadow, index);
            return self.add_elements(inner, amount);
        }
        self.state.b.push(Inst::new(
            Vec::new(),
            Op::Update(Combine::Add),
            vec![shadow, index, amount],
        ));
    }

    fn add_elements(&mut self, shadow: Value, amounts: Value) {
        self.for_each_index(amounts, |this, index| {
            let amount = this.state.b.load(amounts, index);
            this.add_at(shadow, index, amount);
            Vec::new()
        });
    }

    /// Gives each active array among these a shadow of its own.
    fn add_shadows(&mut self, olds: &[Value]) {
        for &old in olds {
            if self.active.contains(old) && self.ty(old).rank > 0 {
                let new = self.get(old);
                let shadow = self.zeros_like(new);
                self.shadows.insert(old, shadow);
            }
        }
    }

    fn is_active(&self, inst: &Inst) -> bool {
        self.active.contains_any(&inst.outs)
    }

    /// The active values that an instruction's regions read: scalars, and whether there are arrays.
    fn captured(&self, inst: &Inst) -> (Vec<Value>, bool) {
        let mut captured = inst.captures(&self.state.b.values);
        captured.retain(|value| self.active.contains(*value));
        let (scalars, arrays): (Vec<Value>, Vec<Value>) =
            captured.iter().partition(|v| self.ty(**v).rank == 0);
        (scalars, !arrays.is_empty())
    }

    fn forward(&mut self, inst: &Inst) -> Record {
        if inst.op == Op::For && self.is_active(inst) {
            return self.forward_loop(inst);
        }
        let outs = self.inst(inst);
        self.bind(&inst.outs, &outs);
        match inst.op {
            // A part of an array shares that part of its shadow.
            Op::Load if self.is_active(inst) && self.ty(outs[0]).rank > 0 => {
                let index = self.get(inst.args[1]);
                let part = self.state.b.load(self.shadows[&inst.args[0]], index);
                self.shadows.insert(inst.outs[0], part);
            }
            _ => self.add_shadows(&inst.outs),
        }
        Record::Nothing
    }

    fn backward(&mut self, inst: &Inst, record: Record) {
        if !self.is_active(inst) || (inst.op == Op::Load && self.ty(inst.outs[0]).rank > 0) {
            return;
        }
        let seeds: Vec<Option<Value>> = inst.outs.iter().map(|out| self.take(*out)).collect();
        let Some(seed) = seeds.iter().copied().flatten().next() else { return };
        let (args, out) = (self.get_all(&inst.args), self.get(inst.outs[0]));
        match (inst.op, record) {
            (Op::Position, _) => {
                _ = self.state.b.push(Inst::new(Vec::new(), Op::Gradient, vec![seed]))
            }
            (Op::Load, _) => self.add_at(self.shadows[&inst.args[0]], args[1], seed),
            (Op::ArrayOf, _) => {
                for (position, element) in (0..).zip(&inst.args) {
                    let index = self.state.b.int(position);
                    let amount = self.state.b.load(seed, index);
                    self.accumulate(*element, amount);
                }
            }
            (Op::Arith(Arith::Select), _) if self.ty(out).rank > 0 => {
                let arms = inst.args[1..].iter().map(|arm| Region::new(Vec::new(), vec![*arm]));
                let branch =
                    Inst::new(inst.outs.clone(), Op::If { rare: false }, vec![inst.args[0]]);
                self.backward_branch(&Inst { regions: arms.collect(), ..branch }, &seeds);
            }
            (Op::Dense(op), _) => {
                for (k, &arg) in inst.args.iter().enumerate() {
                    if self.active.contains(arg) {
                        let amount = dense::pull_back(&mut self.state.b, op, &args, [out, seed], k);
                        self.accumulate(arg, amount);
                    }
                }
            }
            (Op::If { .. }, _) => self.backward_branch(inst, &seeds),
            (Op::Call(_) | Op::While, _) => self.backward_recursion(inst, &seeds),
            (Op::For, Record::Derivatives(k, derivatives)) => {
                self.accumulate(inst.args[k + 1], seed);
                for (captured, derivative) in derivatives {
                    let amount = times(&mut self.state.b, seed, derivative);
                    self.accumulate(captured, amount);
                }
            }
            (Op::For, Record::Tape(tape)) => self.backward_loop(inst, &seeds, tape),
            (op, _) => {
                for (k, arg) in inst.args.iter().enumerate() {
                    if self.active.contains(*arg)
                        && let Some(amount) = pull_back(&mut self.state.b, op, &args, out, seed, k)
                    {
                        self.accumulate(*arg, amount);
                    }
                }
            }
        }
    }

    /// Sweeps a region, and gives its results and what it adds to the adjoint of each of `captured`.
    fn sweep_nested(
        &mut self,
        region: &Region,
        seeds: &[Option<Value>],
        captured: &[Value],
    ) -> [Vec<Value>; 2] {
        let outer: Vec<Option<Value>> =
            captured.iter().map(|value| self.adjoints.remove(value)).collect();
        let results = self.sweep(region, seeds);
        let zero = self.state.b.float(0.0);
        let restore = |(value, outer): (&Value, Option<Value>)| match outer {
            Some(outer) => self.adjoints.insert(*value, outer).unwrap_or(zero),
            None => self.adjoints.remove(value).unwrap_or(zero),
        };
        [results, captured.iter().zip(outer).map(restore).collect()]
    }

    fn backward_branch(&mut self, inst: &Inst, seeds: &[Option<Value>]) {
        let (captured, _) = self.captured(inst);
        let arms = [0, 1].map(|arm| {
            self.state.b.open(Nest::Once);
            let [_, amounts] = self.sweep_nested(&inst.regions[arm], seeds, &captured);
            self.state.b.close(amounts)
        });
        let condition = self.get(inst.args[0]);
        let amounts = self.state.b.branch(condition, inst.op == (Op::If { rare: true }), arms);
        captured.iter().zip(amounts).for_each(|(value, amount)| self.accumulate(*value, amount));
    }

    /// Adds a state to the open loop that sums each amount, and gives their next values.
    fn sum_up(&mut self, amounts: &[Value]) -> Vec<Value> {
        let b = &mut self.state.b;
        let next = |amount: &Value| {
            let so_far = b.param(Ty::FLOAT, Range::ANY);
            b.add(so_far, *amount)
        };
        amounts.iter().map(next).collect()
    }

    fn forward_loop(&mut self, inst: &Inst) -> Record {
        let (body, states) = (&inst.regions[0], inst.states());
        let active: Vec<usize> =
            (0..inst.outs.len()).filter(|k| self.active.contains(inst.outs[*k])).collect();
        let sums = |k: &usize| *k >= states || is_sum(inst, *k, &self.state.b.values);
        let is_sequential = !active.iter().all(sums);
        let (captured, has_arrays) = self.captured(inst);
        let mut args = self.get_all(&inst.args);
        self.open_loop(inst);

        // A scalar's derivative can be scaled by the sum's adjoint later. An array's goes straight
        // into its shadow, so that adjoint must be known now, as the log weight's is.
        if let [k] = active[..]
            && k < states
            && !is_sequential
            && (!has_arrays || self.weights.contains(inst.outs[k]))
        {
            let mut seeds = vec![None; body.results.len()];
            seeds[k] = Some(self.state.b.float(1.0));
            let [mut results, amounts] = self.sweep_nested(body, &seeds, &captured);
            self.adjoints.remove(&body.params[k + 1]);
            results.splice(states..states, self.sum_up(&amounts));
            args.resize(args.len() + captured.len(), self.state.b.float(0.0));
            let region = self.state.b.close(results);
            let mut outs = self.state.b.repeat(args[0], &args[1..], region);
            let derivatives =
                captured.iter().copied().zip(outs.drain(states..states + captured.len())).collect();
            self.bind(&inst.outs, &outs);
            return Record::Derivatives(k, derivatives);
        }

        let mut results = self.inline(body);
        if is_sequential {
            for state in self.get_all(&body.params[1..]) {
                let (one, zero) = (self.state.b.int(1), self.state.b.int(0));
                results.push(if self.ty(state) == Ty::BOOL {
                    self.state.b.select(state, one, zero)
                } else {
                    state
                });
            }
        }
        let region = self.state.b.close(results);
        let mut outs = self.state.b.repeat(args[0], &args[1..], region);
        let tape = outs.split_off(inst.outs.len());
        self.bind(&inst.outs, &outs);
        self.add_shadows(&inst.outs);
        Record::Tape(is_sequential.then_some(tape))
    }

    /// Without a tape, the iterations run again in their own order. With one they run last first, and
    /// the states' adjoints are carried from each to the one before.
    fn backward_loop(&mut self, inst: &Inst, seeds: &[Option<Value>], tape: Option<Vec<Value>>) {
        let (body, states) = (&inst.regions[0], inst.states());
        let (captured, _) = self.captured(inst);
        let args = self.get_all(&inst.args);
        let mut inner = seeds.to_vec();
        let mut carried = Vec::new();
        let mut start = Vec::new();
        if let Some(tape) = &tape {
            let last = self.state.b.with(Arith::Sub, args[0], 1.0);
            let step = self.state.b.open_loop(args[0]);
            let index = self.state.b.sub(last, step);
            self.bind(&body.params, &[index]);
            for (k, &param) in body.params[1..].iter().enumerate() {
                let (ty, b) = (self.ty(param), &mut self.state.b);
                let stored = b.load(tape[k], index);
                let value = if ty == Ty::BOOL { b.with(Arith::Equal, stored, 1.0) } else { stored };
                let is_weight =
                    self.weights.contains(inst.outs[k]) && k == 0 && carries_weight(body);
                if self.active.contains(param) && !is_weight {
                    start.push(seeds[k].unwrap_or_else(|| b.zero(ty)));
                    inner[k] = Some(b.param(ty, Range::ANY));
                    carried.push(k);
                }
                self.bind(&[param], &[value]);
            }
            self.add_shadows(&body.params);
        } else {
            self.open_loop(inst);
            start.extend(&args[1..]);
        }
        let index = self.get(body.params[0]);
        for seed in inner[states..].iter_mut().flatten() {
            *seed = self.state.b.load(*seed, index);
        }

        let [mut next, amounts] = self.sweep_nested(body, &inner, &captured);
        let earlier: Vec<Option<Value>> =
            body.params[1..].iter().map(|param| self.take(*param)).collect();
        next.truncate(if tape.is_some() { 0 } else { states });
        next.extend(carried.iter().map(|k| earlier[*k].unwrap_or_else(|| self.state.b.float(0.0))));
        next.extend(self.sum_up(&amounts));
        start.resize(next.len(), self.state.b.float(0.0));
        let region = self.state.b.close(next);
        let outs = self.state.b.repeat(args[0], &start, region);

        for (k, first) in inst.args[1..].iter().enumerate() {
            let adjoint =
                carried.iter().position(|state| *state == k).map(|at| outs[at]).or(seeds[k]);
            adjoint.into_iter().for_each(|adjoint| self.accumulate(*first, adjoint));
        }
        let amounts = &outs[outs.len() - captured.len()..];
        captured.iter().zip(amounts).for_each(|(value, amount)| self.accumulate(*value, *amount));
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::Kernel;
    use crate::ssa::testing::after;

    #[test]
    fn a_sum_is_differentiated_in_its_forward_pass() {
        let before = "
            run {
              xs: float[] = input.0
              point: float[] = position
              a: float = load point, 0
              w: float = for 9, 0.0 |i: int, s: float| {
                x: float = load xs, i
                term: float = mul a, x
                next: float = add s, term
                yield next
              }
              yield w
            }";
        let pass = |kernel: &mut Kernel| super::differentiate(kernel, Default::default()).unwrap();
        insta::assert_snapshot!(after(pass, before), @"
        run {
          v0: float[] = input.0
          v1: float[] = position
          v2: int = length v1
          v3: float[v2] = filled v2, 0.0
          v4: float = load v1, 0
          v5: float, v6: float = for 9, 0.0, 0.0 |v7: int, v8: float, v9: float| {
            v10: float = load v0, v7
            v11: float = mul v4, v10
            v12: float = add v8, v11
            v13: float = add v9, v10
            yield v12, v13
          }
          update.add v3, 0, v6
          v14: float[v2] = freeze v3
          gradient v14
          yield v5
        }
        ");
    }
}
