//! Recognises loop states that only accumulate.

use rustc_hash::FxHashSet;

use crate::ssa::{Arith, Inst, Op, Region, Ty, Value, Values};

/// Whether each round of a `For` loop does no more with state `k` than add to it, or set it to -∞, or
/// ask whether the sample is alive. The rounds can then run in any order, each starting from 0.
pub fn is_sum(inst: &Inst, k: usize, values: &Values) -> bool {
    let body = &inst.regions[0];
    let mut totals = FxHashSet::from_iter([body.params[k + 1]]);
    values[inst.outs[k]].ty == Ty::FLOAT
        && follow(body, &mut totals, values)
        && body.results.iter().enumerate().all(|(j, result)| totals.contains(result) == (j == k))
}

/// Adds to `totals` the values that carry the sum on. False if it is used in any other way.
fn follow(region: &Region, totals: &mut FxHashSet<Value>, values: &Values) -> bool {
    region.insts.iter().all(|inst| {
        let carried: Vec<bool> = inst.args.iter().map(|arg| totals.contains(arg)).collect();
        let is_total = |value: &Value, totals: &FxHashSet<Value>| {
            totals.contains(value) || values.as_float(*value) == Some(f64::NEG_INFINITY)
        };
        match (inst.op, &carried[..]) {
            (Op::Arith(Arith::Alive | Arith::InvalidWeight), _)
            | (Op::Check, [false, _, false, false, false]) => true,
            (Op::Arith(Arith::Add | Arith::AddWeight | Arith::Sub), [true, false])
            | (Op::Arith(Arith::Add), [false, true]) => totals.insert(inst.outs[0]),
            (Op::Arith(Arith::Select), [false, ..]) if carried.contains(&true) => {
                inst.args[1..].iter().all(|arm| is_total(arm, totals))
                    && totals.insert(inst.outs[0])
            }
            (Op::For, _) => {
                let (body, states) = (&inst.regions[0], &carried[1..]);
                let summed = || (0..states.len()).filter(|k| states[*k]);
                totals.extend(summed().flat_map(|k| [body.params[k + 1], inst.outs[k]]));
                follow(body, totals, values)
                    && body.results.iter().enumerate().all(|(k, result)| {
                        totals.contains(result) == (states.get(k) == Some(&true))
                    })
            }
            (Op::If { .. } | Op::Scope { .. }, _) => {
                inst.regions.iter().all(|arm| follow(arm, totals, values))
                    && inst.outs.iter().enumerate().all(|(k, out)| {
                        let mut results = inst.regions.iter().map(|arm| &arm.results[k]);
                        !results.clone().any(|result| totals.contains(result))
                            || (results.all(|result| is_total(result, totals))
                                && totals.insert(*out))
                    })
            }
            _ => !inst.needs(values).iter().any(|value| totals.contains(value)),
        }
    })
}
