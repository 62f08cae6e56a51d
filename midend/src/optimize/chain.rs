//! How the log weight goes through a loop.

use crate::ssa::{Arith, Inst, Op, Values};

/// The weights and guards that lead from a `For` loop's first state to its next value, last first, if
/// they all stand directly in its body and there is a weight among them.
pub fn weight_chain<'a>(inst: &'a Inst, values: &Values) -> Option<Vec<&'a Inst>> {
    let body = inst.regions.first().filter(|_| inst.op == Op::For && inst.states() > 0)?;
    let (mut chain, mut current) = (Vec::new(), body.results[0]);
    for link in body.insts.iter().rev() {
        if link.outs.contains(&current) {
            current = match link.op {
                Op::Arith(Arith::AddWeight) => link.args[0],
                Op::Arith(Arith::Select)
                    if values.as_float(link.args[2]) == Some(f64::NEG_INFINITY) =>
                {
                    link.args[1]
                }
                _ => return None,
            };
            chain.push(link);
        }
    }
    let weighs = chain.iter().any(|link| link.op == Op::Arith(Arith::AddWeight));
    (weighs && current == body.params[1]).then_some(chain)
}
