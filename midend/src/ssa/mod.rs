//! The SSA IR: machine-level values, with structured control flow.
//!
//! An instruction is an operation, its arguments and its regions. A region has parameters and
//! results in place of φ-nodes, and sees every value defined before it in the regions around it.
//!
//! The log weight is an ordinary value, threaded through the program. A sample is *alive* while that
//! is above -∞. Arithmetic and loads are total, so they can be moved or run on junk; what can go
//! wrong is said by separate `Check`s, which count only for samples that are alive.
//!
//! The IR starts as the program for one sample. The vectoriser keeps the same form, gives each value
//! a [`LaneLayout`], and adds the operations that deal with lanes.

mod builder;
mod fold;
mod print;
mod range;
mod rewrite;
mod verify;

use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use hkc_frontend::source::Span;
use hkc_runtime::abi::{Math, Noise};
use rustc_hash::{FxHashMap, FxHashSet};

pub(crate) use builder::{Builder, Nest};
pub(crate) use range::Range;
pub(crate) use rewrite::{Rewriter, Rewriting};
pub use verify::verify;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(u32);
entity_impl!(Value, "v");

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scalar {
    Bool,
    Int,
    Float,
}

/// A scalar inside `rank` levels of arrays. Arrays hold no booleans.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ty {
    pub scalar: Scalar,
    pub rank: u32,
}

impl Ty {
    pub const BOOL: Ty = Ty { scalar: Scalar::Bool, rank: 0 };
    pub const INT: Ty = Ty { scalar: Scalar::Int, rank: 0 };
    pub const FLOAT: Ty = Ty { scalar: Scalar::Float, rank: 0 };

    pub fn array(self) -> Ty {
        Ty { rank: self.rank + 1, ..self }
    }

    pub fn element(self) -> Ty {
        Ty { rank: self.rank - 1, ..self }
    }
}

/// How a value differs between lanes.
///
/// Bit 0 says that the value itself *varies*, and so lives in a lane buffer; otherwise it is
/// *uniform*. Bit 1 says that an array is *striped*: it holds a row of lanes for each element. Each
/// further bit says the same of the arrays one level further in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LaneLayout(pub(crate) u64);

impl LaneLayout {
    pub const UNIFORM: LaneLayout = LaneLayout(0);
    pub const VARYING: LaneLayout = LaneLayout(1);

    pub fn varies(self) -> bool {
        self.0 & 1 != 0
    }

    pub fn is_striped(self) -> bool {
        self.0 & 2 != 0
    }
}

#[derive(Clone, Debug)]
pub struct ValueData {
    pub ty: Ty,
    /// The bits of a constant, which no instruction defines. A constant array is empty.
    pub constant: Option<u64>,
    pub layout: LaneLayout,
    /// The lane buffer of a varying value, unless it stays in registers or is a row of an array.
    pub buffer: Option<u32>,
    /// What the value, or each scalar in it, can be while the sample is alive.
    pub(crate) range: Range,
}

/// The values of a kernel. Equal constants are one value.
#[derive(Clone, Debug, Default)]
pub struct Values {
    data: PrimaryMap<Value, ValueData>,
    constants: FxHashMap<(Ty, u64), Value>,
}

impl std::ops::Index<Value> for Values {
    type Output = ValueData;

    fn index(&self, value: Value) -> &ValueData {
        &self.data[value]
    }
}

impl std::ops::IndexMut<Value> for Values {
    fn index_mut(&mut self, value: Value) -> &mut ValueData {
        &mut self.data[value]
    }
}

impl Values {
    pub(crate) fn fresh(&mut self, ty: Ty, range: Range) -> Value {
        self.data.push(ValueData {
            ty,
            constant: None,
            layout: LaneLayout::UNIFORM,
            buffer: None,
            range,
        })
    }

    /// A new value with the type and range of another.
    pub(crate) fn like(&mut self, other: Value) -> Value {
        self.fresh(self[other].ty, self[other].range)
    }

    pub(crate) fn constant(&mut self, ty: Ty, bits: u64) -> Value {
        if let Some(known) = self.constants.get(&(ty, bits)) {
            return *known;
        }
        let value = self.fresh(ty, Range::of_constant(ty, bits));
        self[value].constant = Some(bits);
        self.constants.insert((ty, bits), value);
        value
    }

    pub(crate) fn float(&mut self, number: f64) -> Value {
        self.constant(Ty::FLOAT, number.to_bits())
    }

    pub(crate) fn int(&mut self, whole: i64) -> Value {
        self.constant(Ty::INT, whole as u64)
    }

    pub(crate) fn bool(&mut self, truth: bool) -> Value {
        self.constant(Ty::BOOL, truth.into())
    }

    pub(crate) fn as_float(&self, value: Value) -> Option<f64> {
        self[value].constant.filter(|_| self[value].ty == Ty::FLOAT).map(f64::from_bits)
    }

    pub(crate) fn as_int(&self, value: Value) -> Option<i64> {
        self[value].constant.filter(|_| self[value].ty == Ty::INT).map(|bits| bits as i64)
    }

    pub(crate) fn as_bool(&self, value: Value) -> Option<bool> {
        self[value].constant.filter(|_| self[value].ty == Ty::BOOL).map(|bits| bits != 0)
    }

    pub fn varies(&self, value: Value) -> bool {
        self[value].layout.varies()
    }

    /// Whether a number is so small that it converts between integer and double by adding a bias.
    pub fn is_small(&self, value: Value) -> bool {
        self[value].range.within(2f64.powi(50))
    }
}

/// Total operations on scalars, which the backend emits inline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arith {
    Add,
    Sub,
    Mul,
    Div,
    /// Of integers, with a divisor below 1 taken as 1.
    Quotient,
    /// `a * b + c`, with one rounding or two.
    MulAdd,
    Neg,
    Abs,
    /// `if b < a: b else: a`, so a NaN in `a` is kept and one in `b` is not.
    Min,
    /// `if a < b: b else: a`.
    Max,
    Sqrt,
    Floor,
    Less,
    LessEqual,
    Equal,
    /// `0 <= a < b` for integers, given that `b` is not negative.
    Below,
    /// Whether the product of two integers overflows.
    MulOverflows,
    /// These three take booleans or integers.
    And,
    Or,
    Xor,
    Not,
    Select,
    ToFloat,
    /// Of a whole double. It saturates, and NaN gives 0.
    ToInt,
    /// Whether a log weight is above -∞.
    Alive,
    /// Whether a log weight is NaN or +∞.
    InvalidWeight,
    /// A log weight plus a term, or the log weight as it is if the sample is not alive.
    AddWeight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Combine {
    Add,
    LogAddExp,
}

/// Each comment starts with the arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// Integers wrap.
    Arith(Arith),
    Math(Math),
    /// (parameters.., and once vectorised a mask): a standard draw, and the number of its site.
    Noise(Noise, u32),
    /// (): a leaf of the inputs.
    Input(u32),

    /// (array)
    Length,
    /// (array, index): junk that is safe to use if the index is out of range.
    Load,
    /// (elements..)
    ArrayOf,
    /// (length, element): a new array that `Update` may change.
    Filled,
    /// (array, index, amount): combines the amount into an element, if the index is in range.
    Update(Combine),

    /// (array): the same array, for reading, once nothing will update it again.
    Freeze,

    /// (): a copy of the position, as an array.
    Position,
    /// (): whether the hierarchical draw of this number is centred.
    Centred(u32),
    /// (count): tells the runtime how long a position is.
    Dimension,
    /// (array): tells the runtime the gradient.
    Gradient,

    /// (bad, log weight, site, shown, shown): fails the sample if `bad` and it is alive.
    Check,
    /// (word): the next word of the result.
    Emit,

    /// (condition), with two regions. The first arm of a `rare` branch is almost never taken.
    If {
        rare: bool,
    },
    /// (count, state..). The region maps (index, state..) to (state.., elements..). Gives the last
    /// state, and an array for each kind of element.
    For,
    /// (state..). The region maps (state..) to (again, state..), until `again` is false.
    While,
    /// (log weight): the region's results, or junk if the sample is not alive. If `weighted`, the
    /// first result is the new log weight, and otherwise the region's checks rely on the scope.
    Scope {
        weighted: bool,
    },
    /// (lo, hi). The region maps a point to the integrand's (sign, log magnitude). Gives the same
    /// of the integral, with NaN for the log if it did not converge.
    Integral {
        discrete: bool,
    },
    /// (arguments..), and an index into the kernel's functions.
    Call(u32),
    /// (): a region that emits the result.
    Output,
    /// (): the region's results or zeros, then (failed, site, shown, shown) for a later `Check`.
    Attempt,

    /// (): a loop over the lanes, fusing the operations in its region. Gives the region's results.
    Lanes,
    /// (value), inside `Lanes`: a uniform value in every lane.
    Splat,
    /// (mask), inside `Lanes`: whether any lane is set.
    Any,
    /// (count, lane numbers): runs the region with that many lanes, at most a block's, standing for
    /// consecutive rounds of a loop. The second argument is the array of 0, 1, 2 and so on.
    Strip,
    /// (array, start): the consecutive elements from `start`, one in each lane of a strip.
    Window,
    /// (value): the sum, or the product, of a strip's lanes.
    Reduce {
        product: bool,
    },
    /// (array, index, amount): an `Update` that adds, for each lane of a strip.
    Scatter,
    /// (mask, captured..): runs the region on each lane of the mask in turn, as scalar code whose
    /// parameters are that lane's captured values.
    PerLane,
}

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

impl Op {
    /// Whether the operation is a function of its arguments that can run anywhere.
    pub(crate) fn is_total(self) -> bool {
        matches!(
            self,
            Op::Arith(_)
                | Op::Math(_)
                | Op::Input(_)
                | Op::Centred(_)
                | Op::Length
                | Op::Load
                | Op::ArrayOf
        )
    }

    /// Whether the operation has no effect, provided that those in its regions have none.
    pub(crate) fn is_pure(self) -> bool {
        self.is_total() || matches!(self, Op::If { .. } | Op::For | Op::Scope { .. })
    }

    pub(crate) fn is_loop(self) -> bool {
        matches!(self, Op::For | Op::While | Op::Integral { .. } | Op::PerLane)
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
        self.any(&mut |inst| matches!(inst.op, Op::Check | Op::Call(_)))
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
