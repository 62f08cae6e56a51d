//! Takes checks out of loops.
//!
//! ```text
//! for i in n { check 0 < sd; w += f(i); check w is valid }
//!     ⇒   if 0 < n { check 0 < sd }; for i in n { w += f(i) }; check w is valid
//! ```
//!
//! A check of something that the loop does not change is made before it. The check that the log weight
//! is neither NaN nor +∞ is made after it, when the loop has only one weight to blame.

use rustc_hash::FxHashSet;

use crate::ssa::{Arith, Inst, Kernel, Op, Range, Region, Ty, Value, Values};

pub fn move_checks_out_of_loops(kernel: &mut Kernel) {
    let mut values = std::mem::take(&mut kernel.values);
    kernel.regions_mut().for_each(|region| visit(region, &mut values));
    kernel.values = values;
}

fn visit(region: &mut Region, values: &mut Values) {
    for mut inst in std::mem::take(&mut region.insts) {
        inst.regions.iter_mut().for_each(|inner| visit(inner, values));
        let mut after = Vec::new();
        if inst.op == Op::For {
            region.insts.extend(invariant_checks(&mut inst, values));
            after = weight_check(&mut inst, values).unwrap_or_default();
        }
        region.insts.push(inst);
        region.insts.extend(after);
    }
}

/// A sample that passes such a check in the first iteration passes it in all.
fn invariant_checks(inst: &mut Inst, values: &mut Values) -> Vec<Inst> {
    let body = &mut inst.regions[0];
    let defined = body.insts.iter().flat_map(|inner| &inner.outs).chain(&body.params);
    let defined: FxHashSet<Value> = defined.copied().collect();
    // A check may take a state as its log weight. Before the loop, it takes that state's start.
    let starts: Vec<(Value, Value)> =
        body.params.iter().copied().zip(inst.args.clone()).skip(1).collect();
    let start =
        |value: Value| starts.iter().find(|(param, _)| *param == value).map(|(_, start)| *start);
    let is_invariant = |check: &mut Inst| {
        let is_check = matches!(check.op, Op::Check | Op::If { .. }) && check.outs.is_empty();
        let mut changes = |inner: &Inst| {
            let is_liveness =
                |k: usize, arg: Value| inner.op == Op::Check && k == 1 && start(arg).is_some();
            let mut args = inner.args.iter().enumerate();
            !(inner.op.is_total() || matches!(inner.op, Op::Check | Op::If { .. }))
                || args.any(|(k, arg)| defined.contains(arg) && !is_liveness(k, *arg))
                || inner.regions.iter().flat_map(|arm| &arm.results).any(|r| defined.contains(r))
        };
        is_check && !check.any(&mut changes)
    };
    let mut checks: Vec<Inst> = body.insts.extract_if(.., is_invariant).collect();
    checks
        .iter_mut()
        .for_each(|check| check.substitute(&mut |value| start(value).unwrap_or(value)));
    if checks.is_empty() || values[inst.args[0]].range.lo >= 1.0 {
        return checks;
    }
    let runs = values.fresh(Ty::BOOL, Range::BOOL);
    let test = Inst::new(vec![runs], Op::Arith(Arith::Less), vec![values.int(0), inst.args[0]]);
    let guarded = Inst::new(Vec::new(), Op::If { rare: false }, vec![runs]);
    vec![test, guarded.with(Region::new(checks, Vec::new())).with(Region::default())]
}

/// `AddWeight` keeps a NaN, and a +∞ stays or turns into NaN, so the test can wait.
fn weight_check(inst: &mut Inst, values: &mut Values) -> Option<Vec<Inst>> {
    let body = &mut inst.regions[0];
    let (before, after) = (*body.params.get(1)?, body.results[0]);
    let is = |inner: &Inst, op, arg| inner.op == Op::Arith(op) && inner.args[0] == arg;
    body.insts.iter().find(|inner| is(inner, Arith::AddWeight, before) && inner.outs == [after])?;
    let is_invalid =
        body.insts.iter().find(|inner| is(inner, Arith::InvalidWeight, after))?.outs[0];
    let at =
        body.insts.iter().position(|inner| inner.op == Op::Check && inner.args[0] == is_invalid)?;
    let mut check = body.insts.remove(at);
    check.args[0] = values.like(is_invalid);
    values[before].range = Range::ANY;
    Some(vec![
        Inst::new(vec![check.args[0]], Op::Arith(Arith::InvalidWeight), vec![inst.outs[0]]),
        check,
    ])
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn an_invariant_check_goes_before_and_that_of_the_weight_after() {
        let before = "
            run {
              n: int = input.0
              bad: bool = input.1
              w: float = for n, 0.0 |i: int, so_far: float| {
                check bad, so_far, 0, 0, 0
                term: float = to_float i
                next: float = add_weight so_far, term
                invalid: bool = invalid_weight next
                check invalid, 0.0, 0, 0, 0
                yield next
              }
              yield w
            }";
        insta::assert_snapshot!(after(super::move_checks_out_of_loops, before), @"
        run {
          v0: int = input.0
          v1: bool = input.1
          v2: bool = less 0, v0
          if v2 {
            check v1, 0.0, 0, 0, 0  # it fails
          } {
          }
          v3: float = for v0, 0.0 |v4: int, v5: float| {
            v6: float = to_float v4
            v7: float = add_weight v5, v6
            v8: bool = invalid_weight v7
            yield v7
          }
          v9: bool = invalid_weight v3
          check v9, 0.0, 0, 0, 0  # it fails
          yield v3
        }
        ");
    }
}
