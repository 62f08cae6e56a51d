//! Prepares recursions for reverse mode, so that each call and each `While` loop runs only once.
//!
//! ```text
//! y = f(x); z = f(y)   ⇒   y = f.taped(x, trail); z = f.taped(y, trail)
//! ```
//!
//! Reverse mode runs a region again on its way back, which in a recursion would take quadratic time. So
//! each of these instructions leaves a record of its results, and running it again only reads them.
//! The records of a body form a linked list, its *trail*. A body's branches and loops pass on the
//! latest record, as they do the log weight. A callee's own trail starts from one more argument.

use rustc_hash::FxHashMap;

use crate::analysis::dependence::Dependence;
use crate::ssa::{Function, Inst, Kernel, Op, Range, Region, Site, Ty, Value, Values};

const LOST: &str = "rounding took the gradient through another branch than the density";

/// An instruction's place on the trail.
#[derive(Clone, Copy)]
pub struct Entry {
    pub previous: Value,
    /// Its own record. No instruction defines this: reverse mode does, as it copies the instruction.
    pub record: Value,
    /// Tells its records from those of other instructions.
    pub tag: i64,
}

#[derive(Default)]
pub struct Trail {
    /// By the instruction's first result.
    entries: FxHashMap<Value, Entry>,
    /// The functions that have a gradient, in the order of their two new versions.
    pub functions: Vec<Function>,
    first_new: usize,
    /// Reports a record that is not the one expected.
    pub site: i64,
}

impl Trail {
    /// Lays a trail through `run` and through a copy of each function that it differentiates.
    pub fn lay(kernel: &mut Kernel, active: &Dependence) -> Trail {
        let Kernel { values, functions, run, sites, .. } = kernel;
        let trail = Trail { first_new: functions.len(), ..Trail::default() };
        let mut layer = Layer { values, active, trail, callees: Vec::new() };
        if layer.has_entries(run) {
            let start = layer.fresh();
            layer.region(run, start);
            run.insts.insert(0, layer.empty(start));
            layer.trail.site = sites.len() as i64;
            let span = sites[Kernel::MEMORY_SITE as usize].span;
            sites.push(Site { message: LOST.into(), is_double: [false; 2], span });
        }
        while let Some(&callee) = layer.callees.get(layer.trail.functions.len()) {
            let (mut function, start) = (functions[callee as usize].clone(), layer.fresh());
            function.body.params.push(start);
            layer.region(&mut function.body, start);
            layer.trail.functions.push(function);
        }
        layer.trail
    }

    pub fn entry(&self, inst: &Inst) -> Option<Entry> {
        let first = inst.outs.first().filter(|_| matches!(inst.op, Op::Call(_) | Op::While))?;
        self.entries.get(first).copied()
    }

    /// The parameters of a taped function.
    pub fn params(&self, taped: u32) -> &[Value] {
        &self.functions[(taped as usize - self.first_new) / 2].body.params
    }
}

/// The function that gives the adjoints of a taped one's parameters.
pub fn reverse_of(taped: u32) -> u32 {
    taped + 1
}

struct Layer<'a> {
    values: &'a mut Values,
    active: &'a Dependence,
    trail: Trail,
    callees: Vec<u32>,
}

impl Layer<'_> {
    fn fresh(&mut self) -> Value {
        self.values.fresh(Ty::INT, Range::INT)
    }

    /// The start of a trail: a record of nothing but its link.
    fn empty(&mut self, start: Value) -> Inst {
        Inst::new(vec![start], Op::Record, vec![self.values.int(0)])
    }

    fn has_entries(&self, region: &Region) -> bool {
        region.insts.iter().any(|inst| self.is_on_trail(inst))
    }

    /// Reverse mode does not enter an instruction without active results.
    fn is_on_trail(&self, inst: &Inst) -> bool {
        self.active.contains_any(&inst.outs)
            && (matches!(inst.op, Op::Call(_) | Op::While)
                || inst.regions.iter().any(|inner| self.has_entries(inner)))
    }

    /// Gives the last record.
    fn region(&mut self, region: &mut Region, mut latest: Value) -> Value {
        for mut inst in std::mem::take(&mut region.insts) {
            if self.is_on_trail(&inst) {
                latest = self.inst(&mut inst, latest, &mut region.insts);
            }
            region.insts.push(inst);
        }
        latest
    }

    fn inst(&mut self, inst: &mut Inst, previous: Value, before: &mut Vec<Inst>) -> Value {
        let record = self.fresh();
        match inst.op {
            Op::If { .. } => {
                for arm in &mut inst.regions {
                    let last = self.region(arm, previous);
                    arm.results.push(last);
                }
                inst.outs.push(record);
                return record;
            }
            Op::For => {
                let states = inst.states();
                self.carry(inst, previous, states);
                inst.outs.insert(states, record);
                return record;
            }
            Op::While if self.has_entries(&inst.regions[0]) => {
                let start = self.fresh();
                before.push(self.empty(start));
                self.carry(inst, start, inst.args.len() + 1);
                inst.outs.push(self.fresh());
            }
            Op::Call(callee) => {
                let start = self.fresh();
                before.push(self.empty(start));
                inst.args.push(start);
                inst.op = Op::Call(self.taped(callee));
            }
            _ => {}
        }
        let tag = self.trail.entries.len() as i64;
        self.trail.entries.insert(inst.outs[0], Entry { previous, record, tag });
        record
    }

    /// Makes the latest record a loop's last state, whose next value is the result at `position`.
    fn carry(&mut self, inst: &mut Inst, start: Value, position: usize) {
        let (state, body) = (self.fresh(), &mut inst.regions[0]);
        let last = self.region(body, state);
        body.params.push(state);
        body.results.insert(position, last);
        inst.args.push(start);
    }

    fn taped(&mut self, callee: u32) -> u32 {
        let position =
            self.callees.iter().position(|known| *known == callee).unwrap_or_else(|| {
                self.callees.push(callee);
                self.callees.len() - 1
            });
        (self.trail.first_new + 2 * position) as u32
    }
}

/// Drops the functions that `run` does not reach, such as those whose every call is now taped.
pub fn drop_uncalled(kernel: &mut Kernel) {
    fn renumber(region: &mut Region, called: &mut Vec<u32>) {
        for inst in &mut region.insts {
            if let Op::Call(callee) = &mut inst.op {
                let position = called.iter().position(|known| known == callee);
                if position.is_none() {
                    called.push(*callee);
                }
                *callee = position.unwrap_or(called.len() - 1) as u32;
            }
            inst.regions.iter_mut().for_each(|inner| renumber(inner, called));
        }
    }
    let (mut all, mut called) = (std::mem::take(&mut kernel.functions), Vec::new());
    renumber(&mut kernel.run, &mut called);
    while let Some(&callee) = called.get(kernel.functions.len()) {
        let mut function = std::mem::take(&mut all[callee as usize]);
        renumber(&mut function.body, &mut called);
        kernel.functions.push(function);
    }
}
