//! How a loop changes the log weight.

use crate::ssa::{Arith, Inst, Op, Values};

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
