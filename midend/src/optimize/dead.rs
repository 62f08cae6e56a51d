//! Dead-code elimination: removes what no weight, result or check depends on.
//!
//! ```text
//! a, b = for i { a += x[i]; b += draw }; w = a   ⇒   a = for i { a += x[i] }; w = a
//! ```
//!
//! That may be an instruction, a loop's state, a region's result, or a function's parameter or result.
//! An unused draw goes too, since what it could fail on is a separate check.

use cranelift_entity::EntitySet;

use crate::analysis::slice::Slice;
use crate::ssa::{Inst, Kernel, Op, Region, Value};

pub fn remove_dead(kernel: &mut Kernel) {
    let mut slice = Slice::new(kernel, |_| false);
    for at in 0..slice.insts.len() {
        let inst = slice.insts[at].0;
        let is_root = match inst.op {
            Op::Check
            | Op::Stake { .. }
            | Op::Emit
            | Op::Call(_)
            | Op::Link
            | Op::Dimension
            | Op::Gradient => true,
            Op::Update(_) | Op::Scatter { .. } => slice.op(inst.args[0]) != Some(Op::Filled),
            _ => false,
        };
        if is_root {
            slice.add_inst(at);
        }
    }
    let results = kernel.setup.results.iter().chain(&kernel.run.results);
    results.for_each(|result| slice.add_value(*result));
    let outs = |calls: &Vec<&Inst>| calls.first().map(|call| call.outs.clone());
    let outs: Vec<Option<Vec<Value>>> = slice.calls.iter().map(outs).collect();
    let params = kernel.functions.iter().map(|function| function.body.params.clone()).collect();
    let mut sweep = Sweep { live: slice.values, reached: slice.reached.into_iter(), params };
    kernel.regions_mut().for_each(|region| sweep.region(region));
    for ((function, params), outs) in kernel.functions.iter_mut().zip(&sweep.params).zip(outs) {
        keep(&mut function.body.params, 0, params, &sweep.live);
        match outs {
            Some(outs) => keep(&mut function.body.results, 0, &outs, &sweep.live),
            None => function.body.results.clear(),
        }
    }
}

struct Sweep {
    live: EntitySet<Value>,
    reached: std::vec::IntoIter<bool>,
    /// Of each function.
    params: Vec<Vec<Value>>,
}

/// Drops the items from `offset` on whose partner in `by` is dead.
fn keep(items: &mut Vec<Value>, offset: usize, by: &[Value], live: &EntitySet<Value>) {
    let partners = by.iter().map(|partner| live.contains(*partner));
    let mut kept = std::iter::repeat_n(true, offset).chain(partners);
    items.retain(|_| kept.next().unwrap_or(true));
}

impl Sweep {
    fn region(&mut self, region: &mut Region) {
        region.insts.retain_mut(|inst| {
            let reached = self.reached.next() == Some(true);
            inst.regions.iter_mut().for_each(|inner| self.region(inner));
            if let Op::Call(callee) = inst.op {
                keep(&mut inst.args, 0, &self.params[callee as usize], &self.live);
                inst.outs.retain(|out| self.live.contains(*out));
            } else if reached && !inst.regions.is_empty() {
                self.trim(inst);
            }
            reached
        });
    }

    fn trim(&self, inst: &mut Inst) {
        let live = &self.live;
        let params = inst.regions[0].params.clone();
        match inst.op {
            Op::For => {
                keep(&mut inst.args, 1, &params[1..], live);
                keep(&mut inst.regions[0].params, 1, &params[1..], live);
            }
            Op::While | Op::PerLane => {
                keep(&mut inst.args, usize::from(inst.op == Op::PerLane), &params, live);
                keep(&mut inst.regions[0].params, 0, &params, live);
            }
            _ => {}
        }
        for region in &mut inst.regions {
            keep(&mut region.results, usize::from(inst.op == Op::While), &inst.outs, live);
        }
        inst.outs.retain(|out| live.contains(*out));
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn an_unused_state_goes_with_its_draw() {
        let before = "
            run {
              xs: float[] = input.0
              w: float, unused: float = for 9, 0.0, 0.0 |i: int, a: float, b: float| {
                x: float = load xs, i
                next_a: float = add a, x
                z: float = draw.normal
                next_b: float = add b, z
                yield next_a, next_b
              }
              yield w
            }";
        insta::assert_snapshot!(after(super::remove_dead, before), @"
        run {
          v0: float[] = input.0
          v1: float = for 9, 0.0 |v2: int, v3: float| {
            v4: float = load v0, v2
            v5: float = add v3, v4
            yield v5
          }
          yield v1
        }
        ");
    }
}
