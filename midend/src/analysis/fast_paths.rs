//! Finds the selects that [`rarely_select`](crate::ssa::Builder::rarely_select) writes. Each chooses
//! between two forms of one value: a fast one, and a slow one that is right where the fast one is not.

use rustc_hash::FxHashMap;

use crate::ssa::{Arith, Op, Region, Value, Values};

#[derive(Clone, Copy)]
pub struct FastPath {
    /// When the slow form is needed.
    pub condition: Value,
    pub fast: Value,
}

/// By the result of each such select, at any depth.
pub fn fast_paths(region: &Region, values: &Values) -> FxHashMap<Value, FastPath> {
    let (mut conditions, mut found) = (FxHashMap::default(), FxHashMap::default());
    let mut negations = FxHashMap::default();
    region.for_each_inst(&mut |inst| match (inst.op, &inst.args[..]) {
        (Op::If { rare: true }, &[condition]) => {
            let usual = inst.outs.iter().zip(&inst.regions[1].results);
            let slow = usual.filter(|(_, result)| values.as_float(**result) == Some(0.0));
            conditions.extend(slow.map(|(out, _)| (*out, condition)));
        }
        (Op::Arith(Arith::Not), &[inner]) => _ = negations.insert(inner, inst.outs[0]),
        (Op::Arith(Arith::Select), &[chooser, first, second]) => {
            // The builder takes a negation out of a select, and swaps its arms.
            let negated = negations.get(&chooser).copied();
            for (slow, fast, condition) in
                [(first, second, Some(chooser)), (second, first, negated)]
            {
                if let Some(condition) = condition.filter(|own| conditions.get(&slow) == Some(own))
                {
                    found.insert(inst.outs[0], FastPath { condition, fast });
                }
            }
        }
        _ => {}
    });
    found
}
