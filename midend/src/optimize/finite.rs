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
