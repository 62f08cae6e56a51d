//! Fuses varying arithmetic into loops over the lanes.
//!
//! ```text
//! ~x = draw; ~a = ~x * 2; ~y = draw; ~b = ~a + ~y; ~c = exp(~b)
//!     ⇒   ~x = draw; ~y = draw; ~b = lanes { ~x * 2 + ~y }; ~c = exp(~b)
//! ```
//!
//! Instructions are put in stages, each as early as its operands allow. A stage first runs its control
//! flow and its calls of the runtime's vector routines. Then comes all its arithmetic, in one `Lanes`
//! loop, whose values stay in registers unless a later stage reads them.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::ssa::{Inst, Op, Region, Value, Values, use_counts};

/// Instructions are reordered only within segments of this many routine calls or this many operations,
/// so that a long model still works on a few buffers at a time.
const SEGMENT_CALLS: usize = 12;
const SEGMENT_OPERATIONS: usize = 96;

pub fn fuse(region: &mut Region, values: &mut Values) {
    let uses = use_counts([&*region]);
    Scheduler { values, uses }.region(region);
}

#[derive(Default)]
struct Stage {
    unfused: Vec<Inst>,
    fused: Vec<Inst>,
}

/// The first stages in which a value can be read by an unfused instruction, and by a fused one.
#[derive(Clone, Copy, Default)]
struct Ready {
    unfused: usize,
    fused: usize,
}

struct Scheduler<'a> {
    values: &'a mut Values,
    uses: SecondaryMap<Value, u32>,
}

impl Scheduler<'_> {
    fn region(&mut self, region: &mut Region) {
        let mut insts = std::mem::take(&mut region.insts).into_iter().peekable();
        while insts.peek().is_some() {
            for Stage { unfused, fused } in self.segment(&mut insts) {
                region.insts.extend(unfused);
                region.insts.extend(self.lanes(fused));
            }
        }
    }

    fn segment(&mut self, insts: &mut impl Iterator<Item = Inst>) -> Vec<Stage> {
        let mut stages: Vec<Stage> = Vec::new();
        let mut ready: FxHashMap<Value, Ready> = FxHashMap::default();
        // Checks, output and control flow keep their order.
        let mut last_effect = Ready::default();
        let (mut calls, mut operations) = (0, 0);
        while calls < SEGMENT_CALLS && operations < SEGMENT_OPERATIONS {
            let Some(mut inst) = insts.next() else { break };
            let is_fused = inst.is_fusible(self.values);
            let is_ordered = !(inst.op.is_total()
                || matches!(
                    inst.op,
                    Op::Noise(..) | Op::Splat | Op::Any | Op::Window | Op::Reduce { .. }
                ));
            let waits =
                inst.needs(self.values).into_iter().filter_map(|value| ready.get(&value).copied());
            let waits = waits.chain(is_ordered.then_some(last_effect));
            let at = waits
                .map(|wait| if is_fused { wait.fused } else { wait.unfused })
                .max()
                .unwrap_or(0);

            // A reduction is known only when its loop has ended.
            let after = at + usize::from(is_fused);
            let own = Ready { unfused: after, fused: if inst.op == Op::Any { after } else { at } };
            ready.extend(inst.outs.iter().map(|out| (*out, own)));
            if is_ordered {
                last_effect = own;
            }
            operations += usize::from(is_fused);
            calls += usize::from(!is_fused && inst.outs.iter().any(|out| self.values.varies(*out)));
            if inst.op != Op::PerLane {
                inst.regions.iter_mut().for_each(|inner| self.region(inner));
            }
            stages.resize_with(stages.len().max(at + 1), Stage::default);
            if is_fused { &mut stages[at].fused } else { &mut stages[at].unfused }.push(inst);
        }
        stages
    }

    /// Wraps fused instructions in a loop that gives those of their values that are read elsewhere.
    fn lanes(&mut self, mut insts: Vec<Inst>) -> Option<Inst> {
        insts.first()?;
        let mut inner_uses: FxHashMap<Value, u32> = FxHashMap::default();
        insts
            .iter()
            .flat_map(|inst| &inst.args)
            .for_each(|arg| *inner_uses.entry(*arg).or_default() += 1);
        let (mut outs, mut results, mut inside) = (Vec::new(), Vec::new(), FxHashMap::default());
        for inst in &mut insts {
            inst.substitute(&mut |value| *inside.get(&value).unwrap_or(&value));
            let Some(out) = inst.outs.first_mut() else { continue };
            if self.uses[*out] > *inner_uses.get(out).unwrap_or(&0) {
                let register = self.values.like(*out);
                self.values[register].layout = self.values[*out].layout;
                inside.insert(*out, register);
                outs.push(std::mem::replace(out, register));
                results.push(register);
            }
        }
        Some(Inst::new(outs, Op::Lanes, Vec::new()).with(Region::new(insts, results)))
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::{parse, printed};

    #[test]
    fn arithmetic_on_both_sides_of_a_draw_shares_one_loop() {
        let before = "
            run {
              ~x: float = draw.normal
              ~a: float = mul ~x, 2.0
              ~y: float = draw.normal
              ~b: float = add ~a, ~y
              ~c: float = exp ~b
              yield ~c
            }";
        let mut kernel = parse(before);
        super::fuse(&mut kernel.run, &mut kernel.values);
        insta::assert_snapshot!(printed(&kernel), @"
        run {
          ~v0: float = draw.normal
          ~v1: float = draw.normal
          ~v2: float = lanes {
            ~v3: float = mul ~v0, 2.0
            ~v4: float = add ~v3, ~v1
            yield ~v4
          }
          ~v5: float = exp ~v2
          yield ~v5
        }
        ");
    }
}
