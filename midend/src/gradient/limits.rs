//! Limits the iterations of each tail recursion whose end depends on the position.
//!
//! ```text
//! while { x = f(x); again = far(x) }   ⇒   while { check k < limit; k += 1; x = f(x); again = far(x) }
//! ```
//!
//! Methods ask for the density at positions that no draw would reach, where an iteration that runs until
//! it converges may never end. Such a position becomes one where the model fails.

use crate::analysis::slice::Slice;
use crate::ssa::{Arith, Inst, Kernel, Op, Range, Site, Ty, Value};

const MOST_ITERATIONS: i64 = 2_000_000;

pub fn limit_iterations(kernel: &mut Kernel) {
    for id in 0..kernel.functions.len() {
        // Lowering makes a loop only of a whole function.
        let insts = &kernel.functions[id].body.insts;
        let Some(at) = insts.iter().position(|inst| inst.op == Op::While) else { continue };
        if !depends_on_position(kernel, insts[at].regions[0].results[0]) {
            continue;
        }
        let Kernel { values, functions, sites, .. } = kernel;
        let message = format!(
            "this recursion has not ended after {} million calls, which is the limit for a gradient",
            MOST_ITERATIONS / 1_000_000
        );
        let site = values.int(sites.len() as i64);
        sites.push(Site { message, ..sites[functions[id].overflow_site as usize] });

        let [count, next, last] = [(); 3].map(|()| values.fresh(Ty::INT, Range::NAT));
        let [zero, one, most] = [0, 1, MOST_ITERATIONS].map(|whole| values.int(whole));
        let is_past = values.fresh(Ty::BOOL, Range::BOOL);
        let inst = &mut functions[id].body.insts[at];
        inst.args.push(zero);
        inst.outs.push(last);
        let body = &mut inst.regions[0];
        body.params.push(count);
        body.results.push(next);
        body.insts.extend([
            Inst::new(vec![is_past], Op::Arith(Arith::Less), vec![most, count]),
            Inst::new(Vec::new(), Op::Check, vec![is_past, values.float(0.0), site, zero, zero]),
            Inst::new(vec![next], Op::Arith(Arith::Add), vec![count, one]),
        ]);
    }
}

/// A loop also ends when its sample is no longer alive, which can only shorten it.
fn depends_on_position(kernel: &Kernel, again: Value) -> bool {
    let stops_at = |op| matches!(op, Op::Arith(Arith::Alive) | Op::Scope { .. });
    let mut slice = Slice::new(kernel, stops_at);
    slice.add_value(again);
    slice.values.iter().any(|value| slice.op(value) == Some(Op::Position))
}
