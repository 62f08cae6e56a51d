//! How the log weight passes through loops and branches.

use cranelift_entity::EntitySet;

use crate::ssa::{Arith, Inst, Op, Region, Value, Values};

/// The weights and guards that lead from a `For` loop's first state to its next value, last first, if
/// they all stand directly in its body and there is a weight among them.
pub fn weight_updates<'a>(inst: &'a Inst, values: &Values) -> Option<Vec<&'a Inst>> {
    let body = inst.regions.first().filter(|_| inst.op == Op::For && inst.states() > 0)?;
    let (mut updates, mut current) = (Vec::new(), body.results[0]);
    for update in body.insts.iter().rev() {
        if update.outs.contains(&current) {
            current = match update.op {
                Op::Arith(Arith::AddWeight) => update.args[0],
                Op::Arith(Arith::Select)
                    if values.as_float(update.args[2]) == Some(f64::NEG_INFINITY) =>
                {
                    update.args[1]
                }
                _ => return None,
            };
            updates.push(update);
        }
    }
    let weighs = updates.iter().any(|update| update.op == Op::Arith(Arith::AddWeight));
    (weighs && current == body.params[1]).then_some(updates)
}

/// The values that the log weight takes on its way to a region's first result.
pub fn log_weights(region: &Region) -> EntitySet<Value> {
    let mut weights = EntitySet::new();
    mark_weights(region, region.results[0], &mut weights);
    weights
}

fn mark_weights(region: &Region, last: Value, weights: &mut EntitySet<Value>) {
    weights.insert(last);
    for inst in region.insts.iter().rev() {
        let Some(k) = inst.outs.iter().position(|out| weights.contains(*out)) else { continue };
        match inst.op {
            Op::Arith(Arith::AddWeight) => _ = weights.insert(inst.args[0]),
            Op::Arith(Arith::Select) => weights.extend(inst.args[1..].iter().copied()),
            // `0 + term` folds to `term`, so the log weight may begin as the result of any loop.
            Op::For if k == 0 && inst.states() > 0 && carries_weight(&inst.regions[0]) => {
                weights.insert(inst.args[1]);
                mark_weights(&inst.regions[0], inst.regions[0].results[0], weights);
            }
            Op::If { .. } => {
                inst.regions.iter().for_each(|arm| mark_weights(arm, arm.results[k], weights))
            }
            _ => _ = weights.remove(inst.outs[k]),
        }
    }
}

/// Whether a loop's first state is a log weight.
pub fn carries_weight(body: &Region) -> bool {
    let mut state = body.params[1];
    body.any(&mut |inst| {
        if inst.op == Op::For && inst.args.get(1) == Some(&state) {
            state = inst.regions[0].params[1];
        } else if inst.op == Op::Arith(Arith::Select) && inst.args[1] == state {
            state = inst.outs[0];
        }
        inst.op == Op::Arith(Arith::AddWeight) && inst.args[0] == state
    })
}
