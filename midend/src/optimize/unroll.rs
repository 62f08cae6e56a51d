//! Puts several rounds of a small loop side by side, so that one pass over the lanes serves them all.
//!
//! Such a pass is bound by its loads and stores. Rounds that share one load the loop's operands and
//! store its state once between them. A loop of a few known rounds disappears, and its arrays with it.
//! The rounds keep their order, so no result changes.

use super::remove_dead;
use crate::analysis::dependence::Dependence;
use crate::ssa::{Arith, Inst, Kernel, Nest, Op, Region, Rewriter, Rewriting, Value};

/// The rounds that a loop of any length takes at a time, a power of two.
const GROUP: i64 = 4;
/// The most rounds of a loop that is written out whole.
const MOST_ROUNDS: i64 = 8;
/// The most instructions that the copies of a body may have together.
const MOST_INSTRUCTIONS: i64 = 160;

pub fn unroll(kernel: &mut Kernel) {
    let varying = Dependence::on_lane(&kernel.run, &kernel.values);
    let mut pass = Unroll { state: Rewriting::of(kernel), varying, is_rare: false };
    pass.run_region(kernel);
    remove_dead(kernel);
}

struct Unroll {
    state: Rewriting,
    /// Of old values.
    varying: Dependence,
    is_rare: bool,
}

/// The number of instructions in a loop's body, unless it has control flow that would keep the rounds'
/// arithmetic apart.
fn size(body: &Region, varying: &Dependence) -> Option<i64> {
    let is_straight = |inst: &Inst| match inst.op {
        Op::If { rare: true } => {
            !varying.contains(inst.args[0]) && !inst.any(&mut |inner| inner.op.is_loop())
        }
        op => op.is_total() || matches!(op, Op::Noise(..) | Op::Check),
    };
    let mut size = 0;
    body.insts.iter().all(is_straight).then(|| body.for_each_inst(&mut |_| size += 1))?;
    Some(size)
}

impl Unroll {
    /// Writes the body for one index, and gives the next state and then the elements.
    fn round(&mut self, body: &Region, index: Value, state: &[Value]) -> Vec<Value> {
        self.bind(&body.params, &[&[index], state].concat());
        self.inline(body)
    }

    fn whole(&mut self, inst: &Inst, rounds: i64) -> Vec<Value> {
        let mut state = self.get_all(&inst.args[1..]);
        let mut arrays = vec![Vec::new(); inst.outs.len() - state.len()];
        for index in 0..rounds {
            let index = self.state.b.int(index);
            state = self.round(&inst.regions[0], index, &state);
            let elements = state.split_off(inst.states());
            arrays.iter_mut().zip(elements).for_each(|(array, element)| array.push(element));
        }
        state.extend(arrays.iter().map(|elements| self.state.b.apply(Op::ArrayOf, elements)));
        state
    }

    /// A loop of `count` groups of `each` rounds, from the index `first`.
    fn groups(
        &mut self,
        body: &Region,
        [first, count]: [Value; 2],
        each: i64,
        start: &[Value],
    ) -> Vec<Value> {
        let group = self.state.b.open_loop(count);
        let mut state = self.params(&body.params[1..]);
        for round in 0..each {
            let b = &mut self.state.b;
            let before = b.with(Arith::Mul, group, each as f64);
            let before = b.add(first, before);
            let index = b.with(Arith::Add, before, round as f64);
            state = self.round(body, index, &state);
        }
        let region = self.state.b.close(state);
        self.state.b.repeat(count, start, region)
    }

    fn in_groups(&mut self, inst: &Inst) -> Vec<Value> {
        let (args, b) = (self.get_all(&inst.args), &mut self.state.b);
        let groups = b.with(Arith::Quotient, args[0], GROUP as f64);
        let (zero, done) = (b.int(0), b.with(Arith::Mul, groups, GROUP as f64));
        let left = b.with(Arith::And, args[0], (GROUP - 1) as f64);
        let state = self.groups(&inst.regions[0], [zero, groups], GROUP, &args[1..]);
        self.groups(&inst.regions[0], [done, left], 1, &state)
    }
}

impl Rewriter for Unroll {
    fn state(&mut self) -> &mut Rewriting {
        &mut self.state
    }

    fn arms(&mut self, branch: &Inst) -> [Region; 2] {
        [0, 1].map(|arm| {
            let outer = self.is_rare;
            self.is_rare |= arm == 0 && branch.op == Op::If { rare: true };
            let region = self.region(&branch.regions[arm], Nest::Once);
            self.is_rare = outer;
            region
        })
    }

    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        let is_wide = inst.op == Op::For
            && !self.is_rare
            && !self.varying.contains(inst.args[0])
            && self.varying.contains_any(&inst.outs);
        let Some(size) = is_wide.then(|| size(&inst.regions[0], &self.varying)).flatten() else {
            return self.copy(inst);
        };
        let count = self.get(inst.args[0]);
        let fits = |rounds: i64| rounds * size <= MOST_INSTRUCTIONS;
        let has_arrays = inst.outs.len() > inst.states();
        match self.state.b.values.as_int(count) {
            Some(rounds @ 1..=MOST_ROUNDS) if fits(rounds) => self.whole(inst, rounds),
            _ if fits(GROUP) && !has_arrays && self.state.b.range(count).lo >= 0.0 => {
                self.in_groups(inst)
            }
            _ => self.copy(inst),
        }
    }
}
