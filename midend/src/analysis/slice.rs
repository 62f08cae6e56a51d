//! A backward slice: some values and instructions, and everything that they are computed from.

use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;

use crate::ssa::{Function, Inst, Kernel, Op, Region, Value};

#[derive(Clone, Copy)]
enum Definition {
    Out(usize),
    Param(usize),
}

pub struct Slice<'a> {
    /// Every instruction, outer before inner, with the position of the one around it.
    pub insts: Vec<(&'a Inst, Option<usize>)>,
    definitions: SecondaryMap<Value, Option<(usize, Definition)>>,
    /// The instructions that change each array.
    updates: FxHashMap<Value, Vec<usize>>,
    functions: &'a [Function],
    /// The calls of each function, and the function and position of each parameter.
    pub calls: Vec<Vec<&'a Inst>>,
    parameters: FxHashMap<Value, (usize, usize)>,
    /// The search does not go on past these.
    stops_at: fn(Op) -> bool,
    pending: Vec<Value>,
    pub values: EntitySet<Value>,
    /// Whether each of `insts` has been reached.
    pub reached: Vec<bool>,
}

impl<'a> Slice<'a> {
    pub fn new(kernel: &'a Kernel, stops_at: fn(Op) -> bool) -> Self {
        let mut slice = Slice {
            insts: Vec::new(),
            definitions: SecondaryMap::new(),
            updates: FxHashMap::default(),
            functions: &kernel.functions,
            calls: vec![Vec::new(); kernel.functions.len()],
            parameters: FxHashMap::default(),
            stops_at,
            pending: Vec::new(),
            values: EntitySet::new(),
            reached: Vec::new(),
        };
        kernel.regions().for_each(|region| slice.index(region, None));
        for (callee, function) in kernel.functions.iter().enumerate() {
            let params = function.body.params.iter().enumerate();
            slice.parameters.extend(params.map(|(k, param)| (*param, (callee, k))));
        }
        slice.reached = vec![false; slice.insts.len()];
        slice
    }

    fn index(&mut self, region: &'a Region, parent: Option<usize>) {
        for inst in &region.insts {
            let at = self.insts.len();
            self.insts.push((inst, parent));
            for (k, out) in inst.outs.iter().enumerate() {
                self.definitions[*out] = Some((at, Definition::Out(k)));
            }
            if let Op::Update(_) | Op::Scatter { .. } = inst.op {
                self.updates.entry(inst.args[0]).or_default().push(at);
            }
            if let Op::Call(callee) = inst.op {
                self.calls[callee as usize].push(inst);
            }
            for inner in &inst.regions {
                for (k, param) in inner.params.iter().enumerate() {
                    self.definitions[*param] = Some((at, Definition::Param(k)));
                }
                self.index(inner, Some(at));
            }
        }
    }

    /// The operation that defines a value.
    pub fn op(&self, value: Value) -> Option<Op> {
        self.definitions[value].map(|(at, _)| self.insts[at].0.op)
    }

    pub fn add_value(&mut self, value: Value) {
        self.pending.push(value);
        self.propagate();
    }

    pub fn add_inst(&mut self, at: usize) {
        self.enter(at);
        self.propagate();
    }

    /// Marks an instruction and those around it, with what decides whether and how they run.
    fn enter(&mut self, at: usize) {
        let mut next = Some(at);
        while let Some(at) = next.filter(|at| !self.reached[*at]) {
            self.reached[at] = true;
            let (inst, parent) = self.insts[at];
            match inst.op {
                op if (self.stops_at)(op) => {}
                Op::For | Op::PerLane | Op::Scope { weighted: false } => {
                    self.pending.push(inst.args[0])
                }
                Op::Scope { weighted: true } => self.pending.extend([inst.args[0], inst.outs[0]]),
                Op::While => self.pending.push(inst.regions[0].results[0]),
                Op::Attempt => self.pending.extend(inst.outs.iter().rev().take(4)),
                Op::Integral { .. } => self.pending.extend(inst.args.iter().chain(&inst.outs)),
                Op::Call(_) => {}
                _ => self.pending.extend(&inst.args),
            }
            next = parent;
        }
    }

    fn propagate(&mut self) {
        while let Some(value) = self.pending.pop() {
            if let Some((callee, k)) = self.parameters.remove(&value) {
                self.values.insert(value);
                self.pending.extend(self.calls[callee].iter().map(|call| call.args[k]));
            }
            let Some((at, definition)) =
                self.definitions[value].filter(|_| !self.values.contains(value))
            else {
                continue;
            };
            self.values.insert(value);
            self.enter(at);
            self.updates.remove(&value).into_iter().flatten().for_each(|update| self.enter(update));
            let inst = self.insts[at].0;
            // A loop's state is in the slice as a whole: start, parameter, next value and result.
            let mut state = |k: usize, offset: usize| {
                let body = &inst.regions[0];
                let (first, next) = (inst.args[k + offset], body.results[k + 1 - offset]);
                self.pending.extend([first, body.params[k + offset], next, inst.outs[k]]);
            };
            match (inst.op, definition) {
                (Op::For, Definition::Out(k)) if k < inst.states() => state(k, 1),
                (Op::For, Definition::Param(k)) if k > 0 => state(k - 1, 1),
                (Op::While, Definition::Out(k) | Definition::Param(k)) => state(k, 0),
                (Op::PerLane, Definition::Param(k)) => self.pending.push(inst.args[k + 1]),
                // So is a function's result, in all its calls.
                (Op::Call(callee), Definition::Out(k)) => {
                    self.pending.push(self.functions[callee as usize].body.results[k]);
                    self.pending
                        .extend(self.calls[callee as usize].iter().map(|call| call.outs[k]));
                }
                (_, Definition::Out(k)) => {
                    self.pending
                        .extend(inst.regions.iter().filter_map(|region| region.results.get(k)));
                }
                (_, Definition::Param(_)) => {}
            }
        }
    }
}
