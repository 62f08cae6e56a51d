//! The values that must be rounded as the model wrote them: those that are returned, floored, compared
//! or passed to a function, and all that they are computed from. `k / 10 == 0.3` then means what it says.

use cranelift_entity::EntitySet;

use super::fast_paths::fast_paths;
use super::slice::Slice;
use crate::ssa::{Arith, Kernel, Op, Value};

pub fn exact_values(kernel: &Kernel) -> EntitySet<Value> {
    // Rounding does not decide whether a sample is alive, and both arms of a rare branch give one value.
    let stops_at =
        |op| matches!(op, Op::Arith(Arith::Alive) | Op::If { rare: true } | Op::Scope { .. });
    let mut slice = Slice::new(kernel, stops_at);
    let fast_paths = fast_paths(&kernel.run, &kernel.values);
    for at in 0..slice.insts.len() {
        let inst = slice.insts[at].0;
        let observed = match inst.op {
            Op::Emit | Op::Call(_) => &inst.args[..],
            Op::Arith(Arith::Select) if fast_paths.contains_key(&inst.outs[0]) => &[],
            Op::Arith(Arith::Select | Arith::Floor) | Op::If { rare: false } => &inst.args[..1],
            Op::While => &inst.regions[0].results[..1],
            _ => &[],
        };
        observed.iter().for_each(|value| slice.add_value(*value));
    }
    for function in &kernel.functions {
        function.body.results.iter().for_each(|result| slice.add_value(*result));
    }
    slice.values
}
