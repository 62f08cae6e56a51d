//! Inlines each scope that has an active result, so that reverse mode needs no rule for scopes. The
//! checks inside take over the scope's log weight. A call might not end for a sample that is not alive,
//! so its scope becomes a branch.

use rustc_hash::FxHashMap;

use crate::analysis::dependence::Dependence;
use crate::ssa::{Arith, Inst, Kernel, Op, Range, Region, Ty, Value, Values};

pub fn inline_active_scopes(kernel: &mut Kernel, active: &Dependence) {
    let mut values = std::mem::take(&mut kernel.values);
    for region in kernel.regions_mut() {
        visit(region, active, None, &mut FxHashMap::default(), &mut values);
    }
    kernel.values = values;
}

/// A test of the scope's log weight, and a branch on it.
fn as_branch(mut scope: Inst, values: &mut Values) -> [Inst; 2] {
    let (log_weight, alive) = (scope.args[0], values.fresh(Ty::BOOL, Range::BOOL));
    let mut skipped: Vec<Value> =
        scope.outs.iter().map(|out| values.constant(values[*out].ty, 0)).collect();
    if scope.op == (Op::Scope { weighted: true }) {
        skipped[0] = log_weight;
    }
    (scope.op, scope.args) = (Op::If { rare: false }, vec![alive]);
    let test = Inst::new(vec![alive], Op::Arith(Arith::Alive), vec![log_weight]);
    [test, scope.with(Region::new(Vec::new(), skipped))]
}

/// `log_weight` is that of the inlined scope around the region.
fn visit(
    region: &mut Region,
    active: &Dependence,
    log_weight: Option<Value>,
    renamed: &mut FxHashMap<Value, Value>,
    values: &mut Values,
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
        let is_call = |inner: &Inst| matches!(inner.op, Op::Call(_));
        let calls = is_inlined && inst.regions[0].insts.iter().any(is_call);
        let inner = match inst.op {
            Op::Scope { weighted } => (is_inlined && !weighted && !calls).then_some(inst.args[0]),
            _ => log_weight,
        };
        inst.regions.iter_mut().for_each(|body| visit(body, active, inner, renamed, values));
        if calls {
            region.insts.extend(as_branch(inst, values));
        } else if is_inlined {
            let body = inst.regions.remove(0);
            region.insts.extend(body.insts);
            renamed.extend(inst.outs.into_iter().zip(body.results));
        } else {
            region.insts.push(inst);
        }
    }
    region.results.iter_mut().for_each(|result| *result = *renamed.get(result).unwrap_or(result));
}
