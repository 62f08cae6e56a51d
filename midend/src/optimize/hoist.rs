//! Moves the work that depends on the data alone from `run` to `setup`.
//!
//! ```text
//! run { w = draw * log(sd) }   ⇒   setup { t = log(sd) }   run(t) { w = draw * t }
//! ```
//!
//! A hoisted computation that can fail is only attempted there. Its error is raised at its place in
//! `run`, and so only if a sample that is alive gets that far.

use rustc_hash::FxHashMap;

use crate::analysis::dependence::{Dependence, Rule};
use crate::ssa::{Function, Inst, Kernel, Op, Range, Region, Ty, Value, Values};

pub fn hoist(kernel: &mut Kernel) {
    let Kernel { values, functions, run, .. } = kernel;
    let mut pinned = Vec::new();
    find_pinned(run, true, values, functions, &mut pinned);
    let rule = |inst: &Inst| if needs_arguments(inst) { Rule::Operands } else { Rule::Captures };
    let staying = Dependence::find(run, pinned, rule);

    let mut hoister = Hoister { values, functions, staying: &staying, setup: Vec::new() };
    hoister.region(run, true);
    let setup = hoister.setup;

    let mut passed = FxHashMap::default();
    let (mut params, mut results) = (Vec::new(), Vec::new());
    run.substitute(&mut |value| {
        if staying.contains(value) || values[value].constant.is_some() {
            return value;
        }
        *passed.entry(value).or_insert_with(|| {
            results.push(value);
            params.push(values.like(value));
            params[params.len() - 1]
        })
    });
    run.params = params;
    run.for_each_def(&mut |value| {
        values[value].shape.rename(|size| Some(*passed.get(&size).unwrap_or(&size)));
    });
    kernel.setup = Region::new(setup, results);
}

/// An unweighted scope takes the log weight only so that it can be skipped.
fn needs_arguments(inst: &Inst) -> bool {
    inst.op != Op::Scope { weighted: false }
}

/// Whether an instruction could run in `setup` if its operands were there. `always_runs` says that no
/// branch stands around it.
fn can_move(inst: &Inst, always_runs: bool, values: &Values, functions: &[Function]) -> bool {
    // What might not end, or not soon, runs only where the program would have run it.
    let mut is_unbounded = |inner: &Inst| match inner.op {
        Op::For => values[inner.args[0]].range.hi > Range::LENGTH.hi,
        op => op.is_loop() || matches!(op, Op::Call(_)),
    };
    match inst.op {
        // A check outside a scope names a log weight that `setup` does not have.
        Op::If { .. } if inst.may_fail() => false,
        Op::If { .. } | Op::Scope { .. } => {
            !inst.draws(functions) && (always_runs || !inst.any(&mut is_unbounded))
        }
        op => op.is_total() || op == Op::Dimension,
    }
}

/// Collects the values that cannot leave `run`, whatever they are computed from.
fn find_pinned(
    region: &Region,
    always_runs: bool,
    values: &Values,
    functions: &[Function],
    pinned: &mut Vec<Value>,
) {
    pinned.extend(&region.params);
    for inst in &region.insts {
        if !can_move(inst, always_runs, values, functions) {
            pinned.extend(&inst.outs);
        }
        let always_runs = always_runs && !matches!(inst.op, Op::If { .. });
        for inner in &inst.regions {
            find_pinned(inner, always_runs, values, functions, pinned);
        }
    }
}

struct Hoister<'a> {
    values: &'a mut Values,
    functions: &'a [Function],
    /// The values that stay in `run`.
    staying: &'a Dependence,
    setup: Vec<Inst>,
}

impl Hoister<'_> {
    fn region(&mut self, region: &mut Region, always_runs: bool) {
        for mut inst in std::mem::take(&mut region.insts) {
            if self.moves(&inst, always_runs) {
                region.insts.extend(self.move_to_setup(inst));
                continue;
            }
            let always_runs = always_runs && !matches!(inst.op, Op::If { .. });
            inst.regions.iter_mut().for_each(|inner| self.region(inner, always_runs));
            region.insts.push(inst);
        }
    }

    fn moves(&self, inst: &Inst, always_runs: bool) -> bool {
        if let Some(out) = inst.outs.first() {
            return !self.staying.contains(*out);
        }
        can_move(inst, always_runs, self.values, self.functions)
            && !(needs_arguments(inst) && self.staying.contains_any(&inst.args))
            && !self.staying.contains_any(&inst.captures(self.values))
    }

    /// Gives the check that takes the instruction's place, if it can fail.
    fn move_to_setup(&mut self, mut inst: Inst) -> Option<Inst> {
        if !matches!(inst.op, Op::Scope { .. }) {
            self.setup.push(inst);
            return None;
        }
        let log_weight = inst.args[0];
        // A log weight of the data alone is kept, since its guard may be what keeps the scope finite.
        if self.staying.contains(log_weight) {
            inst.args[0] = self.values.float(0.0);
        }
        if !inst.may_fail() {
            self.setup.push(inst);
            return None;
        }
        let fault =
            [Ty::BOOL, Ty::INT, Ty::INT, Ty::INT].map(|ty| self.values.fresh(ty, Range::of(ty)));
        let results: Vec<Value> = inst.outs.iter().map(|out| self.values.like(*out)).collect();
        let outs = [std::mem::replace(&mut inst.outs, results.clone()), fault.into()].concat();
        self.setup
            .push(Inst::new(outs, Op::Attempt, Vec::new()).with(Region::new(vec![inst], results)));
        Some(Inst::new(Vec::new(), Op::Check, [&[fault[0], log_weight], &fault[1..]].concat()))
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn work_on_the_data_moves_to_setup() {
        let before = "
            run {
              z: float = draw.normal
              sd: float = input.0
              t: float = log sd
              w: float = mul z, t
              yield w
            }";
        insta::assert_snapshot!(after(super::hoist, before), @"
        setup {
          v0: float = input.0
          v1: float = log v0
          yield v1
        }
        run |v2: float| {
          v3: float = draw.normal
          v4: float = mul v3, v2
          yield v4
        }
        ");
    }

    #[test]
    fn an_error_in_setup_is_raised_under_the_weight_at_its_place() {
        let before = "
            run {
              w: float = draw.normal
              bad: bool = input.0
              scope w {
                check bad, 0.0, 0, 0, 0
              }
              yield w
            }";
        insta::assert_snapshot!(after(super::hoist, before), @"
        setup {
          v0: bool = input.0
          v1: bool, v2: int, v3: int, v4: int = attempt {
            scope 0.0 {
              check v0, 0.0, 0, 0, 0  # it fails
            }
          }
          yield v1, v2, v3, v4
        }
        run |v5: bool, v6: int, v7: int, v8: int| {
          v9: float = draw.normal
          check v5, v9, v6, v7, v8
          yield v9
        }
        ");
    }
}
