//! Inlines each scope that has an active result, so that reverse mode needs no rule for scopes. The
//! checks inside take over the scope's log weight.

use rustc_hash::FxHashMap;

use crate::analysis::dependence::Dependence;
use crate::ssa::{Op, Region, Value, Values};

pub fn inline_active_scopes(region: &mut Region, active: &Dependence, values: &Values) {
    visit(region, active, None, &mut FxHashMap::default(), values);
}

/// `log_weight` is that of the inlined scope around the region.
fn visit(
    region: &mut Region,
    active: &Dependence,
    log_weight: Option<Value>,
    renamed: &mut FxHashMap<Value, Value>,
    values: &Values,
) {
    for mut inst in std::mem::take(&mut region.insts) {
        inst.args.iter_mut().for_each(|arg| *arg = *renamed.get(arg).unwrap_or(arg));
        let liveness = match inst.op {
            Op::Check => inst.args.get_mut(1),
            Op::Scope { .. } => inst.args.first_mut(),
            _ => None,
        };
        if let Some((own, outer)) =
            liveness.filter(|own| values[**own].constant.is_some()).zip(log_weight)
        {
            *own = outer;
        }
        let is_inlined = matches!(inst.op, Op::Scope { .. }) && active.contains_any(&inst.outs);
        let inner = match inst.op {
            Op::Scope { weighted } => (is_inlined && !weighted).then_some(inst.args[0]),
            _ => log_weight,
        };
        inst.regions.iter_mut().for_each(|body| visit(body, active, inner, renamed, values));
        if is_inlined {
            let body = inst.regions.remove(0);
            region.insts.extend(body.insts);
            renamed.extend(inst.outs.into_iter().zip(body.results));
        } else {
            region.insts.push(inst);
        }
    }
    region.results.iter_mut().for_each(|result| *result = *renamed.get(result).unwrap_or(result));
}
