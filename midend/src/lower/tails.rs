//! Distribution functions and their inverses.
//!
//! Each mass knows the mass on its other side. The runtime takes and gives a point of a gamma or
//! beta distribution as its offset from the mean, in logs or in logits.

use hkc_frontend::tables::Prim;
use hkc_runtime::abi::Math;

use super::Lowered;
use super::prob::Prob;
use crate::ssa::{Builder, Value};

/// `None` for any other primitive.
pub fn lower(b: &mut Builder, prim: Prim, operands: &[Lowered]) -> Option<Prob> {
    let (first, last) = (operands[0], operands[operands.len() - 1]);
    Some(match prim {
        Prim::NormalCdf => {
            let mirrored = b.neg(first.value());
            sides(b, [first.value(), mirrored].map(|x| (Math::LogNormalCdf, vec![x])))
        }
        Prim::GammaCdf | Prim::GammaTail => {
            let at = vec![first.value(), last.prob().log_ratio(b, first.prob())];
            let [below, above] = [Math::LogGammaCdf, Math::LogGammaTail].map(|f| (f, at.clone()));
            sides(b, if prim == Prim::GammaCdf { [below, above] } else { [above, below] })
        }
        Prim::BetaCdf => {
            let (shapes, rest) = ([first.value(), operands[1].value()], last.prob().complement(b));
            let logit = last.prob().log_ratio(b, rest);
            let centre = first.prob().log_ratio(b, operands[1].prob());
            let offset = b.sub(logit, centre);
            let (below, above) =
                (vec![shapes[0], shapes[1], offset], vec![shapes[1], shapes[0], b.neg(offset)]);
            sides(b, [(Math::LogBetaCdf, below), (Math::LogBetaCdf, above)])
        }
        Prim::GammaQuantileOfLog | Prim::GammaTailQuantileOfLog => {
            let function = match prim {
                Prim::GammaQuantileOfLog => Math::GammaQuantileOfLog,
                _ => Math::GammaTailQuantileOfLog,
            };
            let offset = b.math(function, &[first.value(), last.value()]);
            Prob::of_log(b, offset).mul(b, first.prob())
        }
        Prim::BetaQuantileOfLog => {
            let values: Vec<Value> = operands.iter().map(|operand| operand.value()).collect();
            let offset = b.math(Math::BetaQuantileOfLog, &values);
            let centre = first.prob().log_ratio(b, operands[1].prob());
            let logit = b.add(centre, offset);
            Prob::sigmoid(b, logit)
        }
        _ => return None,
    })
}

/// The mass whose log is the first call, and whose complement's log is the second.
fn sides(b: &mut Builder, calls: [(Math, Vec<Value>); 2]) -> Prob {
    let [near, far] = calls.map(|(function, arguments)| {
        let log = b.math(function, &arguments);
        Prob::of_log(b, log)
    });
    near.opposite(far)
}
