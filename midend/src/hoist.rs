//! Moves the work that depends on the data alone from `run` to `setup`.
//!
//! A hoisted computation that can fail is only attempted there. Its error is raised where it used to
//! stand, and so only if a sample that is alive gets that far.

use cranelift_entity::EntitySet;

use crate::ssa::{Function, Inst, Kernel, Op, Range, Region, Ty, Value, Values};

pub fn hoist(kernel: &mut Kernel) {
    let Kernel { values, functions, run, .. } = kernel;
    let mut hoister = Hoister { values, functions, fixed: EntitySet::new(), setup: Vec::new() };
    hoister.region(run, true);

    let Hoister { fixed, setup, .. } = hoister;
    let mut passed = rustc_hash::FxHashMap::default();
    let (mut params, mut results) = (Vec::new(), Vec::new());
    run.substitute(&mut |value| match fixed.contains(value) {
        false => value,
        true => *passed.entry(value).or_insert_with(|| {
            results.push(value);
            params.push(values.like(value));
            params[params.len() - 1]
        }),
    });
    run.params = params;
    kernel.setup = Region::new(setup, results);
}

struct Hoister<'a> {
    values: &'a mut Values,
    functions: &'a [Function],
    /// The values that setup computes.
    fixed: EntitySet<Value>,
    setup: Vec<Inst>,
}

impl Hoister<'_> {
    /// `certain` says that no branch can keep the region from running.
    fn region(&mut self, region: &mut Region, certain: bool) {
        for mut inst in std::mem::take(&mut region.insts) {
            if self.is_hoistable(&inst, certain) {
                region.insts.extend(self.move_to_setup(inst));
                continue;
            }
            let inside = certain && !matches!(inst.op, Op::If { .. });
            inst.regions.iter_mut().for_each(|inner| self.region(inner, inside));
            region.insts.push(inst);
        }
    }

    fn is_fixed(&self, value: Value) -> bool {
        self.fixed.contains(value) || self.values[value].constant.is_some()
    }

    fn is_hoistable(&self, inst: &Inst, certain: bool) -> bool {
        let args = match inst.op {
            Op::Scope { weighted: false } => &[],
            Op::If { .. } | Op::Scope { .. } => &inst.args[..],
            op if op.is_total() || op == Op::Dimension => {
                return inst.args.iter().all(|arg| self.is_fixed(*arg));
            }
            _ => return false,
        };
        // What might not end, or not soon, runs only where the program would have run it.
        let mut is_unbounded = |inner: &Inst| match inner.op {
            Op::For => self.values[inner.args[0]].range.hi > Range::LENGTH.hi,
            op => op.is_loop() || matches!(op, Op::Call(_)),
        };
        // Only a scope knows whose errors its checks are.
        (matches!(inst.op, Op::Scope { .. }) || !inst.may_fail())
            && args.iter().all(|arg| self.is_fixed(*arg))
            && !inst.draws(self.functions)
            && (certain || !inst.any(&mut is_unbounded))
            && inst.captures(self.values).into_iter().all(|value| self.is_fixed(value))
    }

    /// Gives the check that takes the instruction's place, if it can fail.
    fn move_to_setup(&mut self, mut inst: Inst) -> Option<Inst> {
        inst.outs.iter().for_each(|out| _ = self.fixed.insert(*out));
        let Op::Scope { weighted } = inst.op else {
            self.setup.push(inst);
            return None;
        };
        let log_weight = inst.args[0];
        // A guard on the data may be what keeps the scope from running for ever.
        if !weighted && !self.is_fixed(log_weight) {
            inst.args[0] = self.values.float(0.0);
        }
        if !inst.may_fail() {
            self.setup.push(inst);
            return None;
        }
        let fault =
            [Ty::BOOL, Ty::INT, Ty::INT, Ty::INT].map(|ty| self.values.fresh(ty, Range::of(ty)));
        fault.iter().for_each(|value| _ = self.fixed.insert(*value));
        let results: Vec<Value> = inst.outs.iter().map(|out| self.values.like(*out)).collect();
        let outs = [std::mem::replace(&mut inst.outs, results.clone()), fault.into()].concat();
        self.setup
            .push(Inst::new(outs, Op::Attempt, Vec::new()).with(Region::new(vec![inst], results)));
        Some(Inst::new(Vec::new(), Op::Check, [&[fault[0], log_weight], &fault[1..]].concat()))
    }
}
