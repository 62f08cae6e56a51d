//! Drops the checks for NaN and infinity from the loops of a log density.
//!
//! ```text
//! for i { check m[i] is finite; w += f(m[i]) }   ⇒   for i { w += f(m[i]) }
//! ```
//!
//! Whoever asks for a density rejects a point where it is not finite, so that is no error.

use crate::analysis::finiteness::Finiteness;
use crate::ssa::{Kernel, Op, Region, Value};

pub fn drop_finiteness_checks(kernel: &mut Kernel) {
    let finiteness = Finiteness::of(&kernel.run, &kernel.values);
    visit(&mut kernel.run, &|condition| finiteness.is_test(condition), false);
}

fn visit(region: &mut Region, is_test: &impl Fn(Value) -> bool, in_loop: bool) {
    region.insts.retain_mut(|inst| {
        let in_loop = in_loop || inst.op.is_loop();
        inst.regions.iter_mut().for_each(|inner| visit(inner, is_test, in_loop));
        let is_check = matches!(inst.op, Op::Check | Op::If { rare: true }) && inst.outs.is_empty();
        !(in_loop && is_check && is_test(inst.args[0]))
    });
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn only_the_check_of_finiteness_leaves_the_loop() {
        let before = "
            run {
              ms: float[] = position
              w: float = for 9, 0.0 |i: int, so_far: float| {
                m: float = load ms, i
                finite: bool = less m, inf
                bad: bool = not finite
                check bad, so_far, 0, m, 0
                negative: bool = less m, 0.0
                check negative, so_far, 0, m, 0
                next: float = add_weight so_far, m
                yield next
              }
              yield w
            }";
        insta::assert_snapshot!(after(super::drop_finiteness_checks, before), @"
        run {
          v0: float[] = position
          v1: float = for 9, 0.0 |v2: int, v3: float| {
            v4: float = load v0, v2
            v5: bool = less v4, inf
            v6: bool = not v5
            v7: bool = less v4, 0.0
            check v7, v3, 0, v4, 0  # it fails
            v8: float = add_weight v3, v4
            yield v8
          }
          yield v1
        }
        ");
    }
}
