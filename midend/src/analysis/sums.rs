//! Recognises reductions: loop states that are only added to.

use rustc_hash::FxHashSet;

use crate::ssa::{Arith, Inst, Op, Region, Ty, Value, Values};

/// Whether each iteration of a `For` loop does no more with state `k` than add to it, or set it to -∞, or
/// ask whether the sample is alive. The iterations can then run in any order, each starting from 0.
pub fn is_sum(inst: &Inst, k: usize, values: &Values) -> bool {
    let body = &inst.regions[0];
    let mut partial_sums = FxHashSet::from_iter([body.params[k + 1]]);
    values[inst.outs[k]].ty == Ty::FLOAT
        && follow(body, &mut partial_sums, values)
        && body
            .results
            .iter()
            .enumerate()
            .all(|(j, result)| partial_sums.contains(result) == (j == k))
}

/// Adds to `partial_sums` the values that carry the sum on. False if it is used in any other way.
fn follow(region: &Region, partial_sums: &mut FxHashSet<Value>, values: &Values) -> bool {
    region.insts.iter().all(|inst| {
        let carried: Vec<bool> = inst.args.iter().map(|arg| partial_sums.contains(arg)).collect();
        let is_partial_sum = |value: &Value, partial_sums: &FxHashSet<Value>| {
            partial_sums.contains(value) || values.as_float(*value) == Some(f64::NEG_INFINITY)
        };
        match (inst.op, &carried[..]) {
            (Op::Arith(Arith::Alive | Arith::InvalidWeight), _)
            | (Op::Check, [false, _, false, false, false]) => true,
            (Op::Arith(Arith::Add | Arith::AddWeight | Arith::Sub), [true, false])
            | (Op::Arith(Arith::Add), [false, true]) => partial_sums.insert(inst.outs[0]),
            (Op::Arith(Arith::Select), [false, ..]) if carried.contains(&true) => {
                inst.args[1..].iter().all(|arm| is_partial_sum(arm, partial_sums))
                    && partial_sums.insert(inst.outs[0])
            }
            (Op::For, _) => {
                let (body, states) = (&inst.regions[0], &carried[1..]);
                let summed = || (0..states.len()).filter(|k| states[*k]);
                partial_sums.extend(summed().flat_map(|k| [body.params[k + 1], inst.outs[k]]));
                follow(body, partial_sums, values)
                    && body.results.iter().enumerate().all(|(k, result)| {
                        partial_sums.contains(result) == (states.get(k) == Some(&true))
                    })
            }
            (Op::If { .. } | Op::Scope { .. }, _) => {
                inst.regions.iter().all(|arm| follow(arm, partial_sums, values))
                    && inst.outs.iter().enumerate().all(|(k, out)| {
                        let mut results = inst.regions.iter().map(|arm| &arm.results[k]);
                        !results.clone().any(|result| partial_sums.contains(result))
                            || (results.all(|result| is_partial_sum(result, partial_sums))
                                && partial_sums.insert(*out))
                    })
            }
            _ => !inst.needs(values).iter().any(|value| partial_sums.contains(value)),
        }
    })
}
