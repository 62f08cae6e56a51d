//! Puts several iterations of a small loop side by side, so that one pass over the lanes serves them all.
//!
//! ```text
//! for i in n { s += f(i) }   ⇒   for g in n / 4 { s += f(4g); …; s += f(4g + 3) }; the rest
//! for i in 2 { s += f(i) }   ⇒   s += f(0); s += f(1)
//! ```
//!
//! A pass over the lanes is bound by its loads and stores. Iterations that share one load their operands
//! and store their state once between them. They keep their order, so no result changes.

use super::remove_dead;
use crate::analysis::dependence::Dependence;
use crate::ssa::{Arith, Inst, Kernel, Nest, Op, Region, Rewriter, Rewriting, Value};

/// The iterations that a loop of any length takes at a time, a power of two.
const GROUP: i64 = 4;
/// The most iterations of a loop that is written out whole.
const MOST_ITERATIONS: i64 = 8;
/// The most instructions that the copies of a body may have together.
const MOST_INSTRUCTIONS: i64 = 160;

pub fn unroll(kernel: &mut Kernel) {
    let varying = Dependence::on_lane(&kernel.run);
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

/// The number of instructions in a loop's body, unless it has control flow that would keep the iterations'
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
    fn iteration(&mut self, body: &Region, index: Value, state: &[Value]) -> Vec<Value> {
        self.bind(&body.params, &[&[index], state].concat());
        self.inline(body)
    }

    fn whole(&mut self, inst: &Inst, iterations: i64) -> Vec<Value> {
        let mut state = self.get_all(&inst.args[1..]);
        let mut arrays = vec![Vec::new(); inst.outs.len() - state.len()];
        for index in 0..iterations {
            let index = self.state.b.int(index);
            state = self.iteration(&inst.regions[0], index, &state);
            let elements = state.split_off(inst.states());
            arrays.iter_mut().zip(elements).for_each(|(array, element)| array.push(element));
        }
        state.extend(arrays.iter().map(|elements| self.state.b.apply(Op::ArrayOf, elements)));
        state
    }

    /// A loop of `count` groups of `each` iterations, from the index `first`.
    fn groups(
        &mut self,
        body: &Region,
        [first, count]: [Value; 2],
        each: i64,
        start: &[Value],
    ) -> Vec<Value> {
        let group = self.state.b.open_loop(count);
        let mut state = self.params(&body.params[1..]);
        for iteration in 0..each {
            let b = &mut self.state.b;
            let before = b.with(Arith::Mul, group, each as f64);
            let before = b.add(first, before);
            let index = b.with(Arith::Add, before, iteration as f64);
            state = self.iteration(body, index, &state);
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
        let is_varying = inst.op == Op::For
            && !self.is_rare
            && !self.varying.contains(inst.args[0])
            && self.varying.contains_any(&inst.outs);
        let Some(size) = is_varying.then(|| size(&inst.regions[0], &self.varying)).flatten() else {
            return self.copy(inst);
        };
        let count = self.get(inst.args[0]);
        let fits = |iterations: i64| iterations * size <= MOST_INSTRUCTIONS;
        let has_arrays = inst.outs.len() > inst.states();
        match self.state.b.values.as_int(count) {
            Some(iterations @ 1..=MOST_ITERATIONS) if fits(iterations) => {
                self.whole(inst, iterations)
            }
            _ if fits(GROUP) && !has_arrays && self.state.b.range(count).lo >= 0.0 => {
                self.in_groups(inst)
            }
            _ => self.copy(inst),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn a_long_loop_takes_four_iterations_at_a_time() {
        let before = "
            run {
              xs: float[] = input.0
              n: int = length xs
              z: float = draw.normal
              w: float = for n, z |i: int, s: float| {
                x: float = load xs, i
                next: float = add s, x
                yield next
              }
              yield w
            }";
        insta::assert_snapshot!(after(super::unroll, before), @"
        run {
          v0: float[] = input.0
          v1: int = length v0
          v2: float = draw.normal
          v3: int = quotient v1, 4
          v4: int = mul v3, 4
          v5: int = and v1, 3
          v6: float = for v3, v2 |v7: int, v8: float| {
            v9: int = mul v7, 4
            v10: float = load v0, v9
            v11: float = add v8, v10
            v12: int = add v9, 1
            v13: float = load v0, v12
            v14: float = add v11, v13
            v15: int = add v9, 2
            v16: float = load v0, v15
            v17: float = add v14, v16
            v18: int = add v9, 3
            v19: float = load v0, v18
            v20: float = add v17, v19
            yield v20
          }
          v21: float = for v5, v6 |v22: int, v23: float| {
            v24: int = add v4, v22
            v25: float = load v0, v24
            v26: float = add v23, v25
            yield v26
          }
          yield v21
        }
        ");
    }

    #[test]
    fn a_short_loop_disappears() {
        let before = "
            run {
              w: float = for 2, 0.0 |i: int, s: float| {
                z: float = draw.normal
                next: float = add s, z
                yield next
              }
              yield w
            }";
        insta::assert_snapshot!(after(super::unroll, before), @"
        run {
          v0: float = draw.normal
          v1: float = draw.normal
          v2: float = add v0, v1
          yield v2
        }
        ");
    }
}
