//! The SSA IR: machine-level values, with structured control flow.
//!
//! An instruction is an operation, its arguments and its regions. A region has parameters and
//! results in place of φ-nodes, and sees every value defined before it in the regions around it.
//!
//! The log weight is an ordinary value, threaded through the program. A sample is *alive* while that
//! is above -∞. Arithmetic and loads are total, so they can be moved or run on any operands. What
//! can go wrong is said by separate `Check`s, which count only for samples that are alive.
//!
//! The IR starts as the program for one sample. The vectoriser keeps the same form, gives each value
//! a [`LaneLayout`], and adds the operations that deal with lanes.

mod builder;
mod fold;
mod op;
mod print;
mod range;
mod rewrite;
mod shape;
#[cfg(test)]
pub(crate) mod testing;
mod values;
mod verify;

use cranelift_entity::SecondaryMap;
use hkc_frontend::source::Span;
use rustc_hash::FxHashSet;

pub(crate) use builder::{Builder, Nest};
pub use op::{Arith, Combine, Op};
pub use range::MAX_LENGTH;
pub(crate) use range::Range;
pub(crate) use rewrite::{Rewriter, Rewriting};
pub use shape::{Shape, Size};
pub use values::{LaneLayout, Scalar, Ty, Value, ValueData, Values};
pub use verify::verify;

#[derive(Clone, Debug)]
pub struct Inst {
    pub outs: Vec<Value>,
    pub op: Op,
    pub args: Vec<Value>,
    pub regions: Vec<Region>,
}

#[derive(Clone, Debug, Default)]
pub struct Region {
    pub params: Vec<Value>,
    pub insts: Vec<Inst>,
    pub results: Vec<Value>,
}

/// A recursive function. It is always scalar code.
#[derive(Clone, Debug, Default)]
pub struct Function {
    pub name: String,
    pub draws: bool,
    pub body: Region,
    /// Where to report that the stack is used up.
    pub overflow_site: u32,
}

/// A run-time error's message, in which `{0}` and `{1}` stand for what the check shows.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Site {
    pub message: String,
    pub is_double: [bool; 2],
    pub span: Span,
}

/// A model compiled for one role: its samples, its gradient, or its result at a position.
#[derive(Clone, Debug, Default)]
pub struct Kernel {
    pub values: Values,
    pub functions: Vec<Function>,
    /// Runs once. Its results are the parameters of `run`.
    pub setup: Region,
    /// Its one result is the log weight.
    pub run: Region,
    /// Site [`Kernel::MEMORY_SITE`] comes first.
    pub sites: Vec<Site>,
    pub draw_sites: u32,
    pub buffers: u32,
    pub hierarchical_draws: u32,
    /// Whether the result's arrays can differ in length between samples.
    pub ragged: bool,
}

impl Kernel {
    /// The site that reports the memory limit.
    pub const MEMORY_SITE: u32 = 0;

    pub(crate) fn regions(&self) -> impl Iterator<Item = &Region> {
        self.functions.iter().map(|function| &function.body).chain([&self.setup, &self.run])
    }

    pub(crate) fn regions_mut(&mut self) -> impl Iterator<Item = &mut Region> {
        let functions = self.functions.iter_mut().map(|function| &mut function.body);
        functions.chain([&mut self.setup, &mut self.run])
    }
}

impl Inst {
    pub(crate) fn new(outs: Vec<Value>, op: Op, args: Vec<Value>) -> Inst {
        Inst { outs, op, args, regions: Vec::new() }
    }

    pub(crate) fn with(mut self, region: Region) -> Inst {
        self.regions.push(region);
        self
    }

    /// Whether this instruction, or any inside it, passes the test.
    pub fn any(&self, test: &mut impl FnMut(&Inst) -> bool) -> bool {
        test(self) || self.regions.iter().any(|region| region.any(test))
    }

    /// Whether running it twice could give two answers.
    pub(crate) fn draws(&self, functions: &[Function]) -> bool {
        self.any(&mut |inst| match inst.op {
            Op::Noise(..) => true,
            Op::Call(callee) => functions[callee as usize].draws,
            _ => false,
        })
    }

    pub(crate) fn may_fail(&self) -> bool {
        self.any(&mut |inst| matches!(inst.op, Op::Check | Op::Stake { .. } | Op::Call(_)))
    }

    /// Whether the instruction belongs inside `Lanes`.
    pub(crate) fn is_fusible(&self, values: &Values) -> bool {
        match self.op {
            Op::Splat | Op::Any => true,
            Op::Arith(_) => values.varies(self.outs[0]),
            // A row of numbers is read in place, but addresses must be made safe lane by lane.
            Op::Load if values[self.outs[0]].ty.rank > 0 => values.varies(self.outs[0]),
            Op::Length | Op::Load | Op::Check => self.args.iter().any(|arg| values.varies(*arg)),
            _ => false,
        }
    }

    /// Calls `visit` on each value that is read here or inside.
    pub(crate) fn for_each_use(&self, visit: &mut impl FnMut(Value)) {
        self.args.iter().copied().for_each(&mut *visit);
        self.regions.iter().for_each(|region| region.for_each_use(visit));
    }

    /// The values that the regions read but do not define, each once, and without constants.
    pub(crate) fn captures(&self, values: &Values) -> Vec<Value> {
        let mut seen = FxHashSet::default();
        let mut captured = Vec::new();
        for region in &self.regions {
            region.for_each_def(&mut |value| _ = seen.insert(value));
            region.for_each_use(&mut |value| {
                if values[value].constant.is_none() && seen.insert(value) {
                    captured.push(value);
                }
            });
        }
        captured
    }

    /// The values that the instruction needs from outside.
    pub(crate) fn needs(&self, values: &Values) -> Vec<Value> {
        [self.args.clone(), self.captures(values)].concat()
    }

    /// Replaces each value that is read here or inside.
    pub(crate) fn substitute(&mut self, replace: &mut impl FnMut(Value) -> Value) {
        self.args.iter_mut().for_each(|arg| *arg = replace(*arg));
        self.regions.iter_mut().for_each(|region| region.substitute(replace));
    }

    /// The number of a `For` loop's states.
    pub fn states(&self) -> usize {
        self.args.len() - 1
    }
}

impl Region {
    pub(crate) fn new(insts: Vec<Inst>, results: Vec<Value>) -> Region {
        Region { params: Vec::new(), insts, results }
    }

    pub fn any(&self, test: &mut impl FnMut(&Inst) -> bool) -> bool {
        self.insts.iter().any(|inst| inst.any(test))
    }

    pub(crate) fn for_each_use(&self, visit: &mut impl FnMut(Value)) {
        self.insts.iter().for_each(|inst| inst.for_each_use(visit));
        self.results.iter().copied().for_each(visit);
    }

    /// Visits every instruction, outer before inner.
    pub(crate) fn for_each_inst(&self, visit: &mut impl FnMut(&Inst)) {
        for inst in &self.insts {
            visit(inst);
            inst.regions.iter().for_each(|region| region.for_each_inst(visit));
        }
    }

    pub(crate) fn for_each_def(&self, visit: &mut impl FnMut(Value)) {
        self.params.iter().copied().for_each(&mut *visit);
        for inst in &self.insts {
            inst.regions.iter().for_each(|region| region.for_each_def(visit));
            inst.outs.iter().copied().for_each(&mut *visit);
        }
    }

    pub(crate) fn substitute(&mut self, replace: &mut impl FnMut(Value) -> Value) {
        self.insts.iter_mut().for_each(|inst| inst.substitute(replace));
        self.results.iter_mut().for_each(|result| *result = replace(*result));
    }
}

/// How often each value is read in some regions.
pub(crate) fn use_counts<'a>(
    regions: impl IntoIterator<Item = &'a Region>,
) -> SecondaryMap<Value, u32> {
    let mut uses = SecondaryMap::new();
    regions.into_iter().for_each(|region| region.for_each_use(&mut |value| uses[value] += 1));
    uses
}
