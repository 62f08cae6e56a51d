//! If-conversion: turns small branches into selects, so that they do not break a fused loop in two.
//!
//! ```text
//! y = if c { log(a + 1) } else { log(b) }   ⇒   y = log(select(c, a + 1, b))
//! ```
//!
//! Arms that end in the same function share one call. An arm with any other call stays a branch.

use super::remove_dead;
use crate::ssa::{Inst, Kernel, Op, Region, Rewriter, Rewriting, Value};

/// The most operations that both arms together may have.
const MOST_OPERATIONS: usize = 16;

pub fn if_convert(kernel: &mut Kernel) {
    IfConvert(Rewriting::of(kernel)).kernel(kernel);
    remove_dead(kernel);
}

struct IfConvert(Rewriting);

/// The call that gives an arm's result.
fn call(arm: &Region, result: usize) -> Option<&Inst> {
    arm.insts
        .iter()
        .find(|inst| matches!(inst.op, Op::Math(_)) && inst.outs[0] == arm.results[result])
}

fn shared_call(arms: &[Region], result: usize) -> Option<[&Inst; 2]> {
    Some([call(&arms[0], result)?, call(&arms[1], result)?]).filter(|[a, b]| a.op == b.op)
}

fn is_small(inst: &Inst) -> bool {
    let mut insts = inst.regions.iter().flat_map(|arm| &arm.insts);
    let is_shared = |inner: &Inst| {
        let mut calls =
            (0..inst.outs.len()).filter_map(|k| shared_call(&inst.regions, k)).flatten();
        let mut operands =
            inst.regions.iter().flat_map(|arm| &arm.insts).flat_map(|user| &user.args);
        calls.any(|call| call.outs == inner.outs) && !operands.any(|arg| *arg == inner.outs[0])
    };
    insts.clone().count() <= MOST_OPERATIONS
        && insts.all(|inner| match inner.op {
            Op::Math(_) => is_shared(inner),
            op => op.is_total() && !matches!(op, Op::ArrayOf | Op::Dense(_)),
        })
}

impl Rewriter for IfConvert {
    fn state(&mut self) -> &mut Rewriting {
        &mut self.0
    }

    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        if inst.op != (Op::If { rare: false }) {
            return self.copy(inst);
        }
        // Converting the inner branches first may make this one small.
        let condition = self.get(inst.args[0]);
        let arms = self.arms(inst);
        let converted =
            Inst { regions: arms.into(), ..Inst::new(inst.outs.clone(), inst.op, Vec::new()) };
        if !is_small(&converted) {
            let arms = converted.regions.try_into().expect("a branch has two arms");
            return self.0.b.branch(condition, false, arms);
        }
        let [then, otherwise] = [0, 1].map(|arm| self.inline(&converted.regions[arm]));
        let join = |k: usize| match shared_call(&converted.regions, k) {
            Some([first, second]) => {
                let pairs = self.get_all(&first.args).into_iter().zip(self.get_all(&second.args));
                let operands: Vec<Value> =
                    pairs.map(|(a, b)| self.0.b.select(condition, a, b)).collect();
                self.0.b.apply(first.op, &operands)
            }
            None => self.0.b.select(condition, then[k], otherwise[k]),
        };
        (0..inst.outs.len()).map(join).collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn arms_that_end_in_one_function_share_a_call() {
        let before = "
            run {
              c: bool = input.0
              a: float = input.1
              b: float = input.2
              y: float = if c {
                sum: float = add a, 1.0
                first: float = log sum
                yield first
              } {
                second: float = log b
                yield second
              }
              yield y
            }";
        insta::assert_snapshot!(after(super::if_convert, before), @"
        run {
          v0: bool = input.0
          v1: float = input.1
          v2: float = input.2
          v3: float = add v1, 1.0
          v4: float = select v0, v3, v2
          v5: float = log v4
          yield v5
        }
        ");
    }
}
