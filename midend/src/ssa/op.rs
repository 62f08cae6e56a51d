//! The operations.

use hkc_runtime::Dense;
use hkc_runtime::abi::{Math, Noise};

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
    /// The same double, with no derivative.
    StopGradient,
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
    /// Of an array's size: the same number, with the range of a length. If the array was never made,
    /// the size is clamped to that range.
    AsLength,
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
    /// (array, index): the element, or if the index is out of range, some value that is safe to use.
    Load,
    /// (elements..)
    ArrayOf,
    /// (arrays..): a new vector or matrix, which the runtime computes.
    Dense(Dense),
    /// (length, element): a new array that `Update` may change.
    Filled,
    /// (array, index, amount): combines the amount into an element, if the index is in range.
    Update(Combine),

    /// (array): the same array, for reading, once nothing will update it again.
    Freeze,

    /// (words..): the address of a new record of these values, as an integer that is not 0.
    Record,
    /// (record): its word at this position.
    Field(u32),
    /// (record, another): makes the other its first word.
    Link,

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
    /// (log weight): the region's results, which are unspecified if the sample is not alive. If
    /// `weighted`, the first is the new log weight. Otherwise the checks inside have a constant for
    /// their log weight, and count only if the scope's own is alive.
    Scope {
        weighted: bool,
    },
    /// (lo, hi). The region maps a point to the integrand's (sign, log magnitude). Gives the same
    /// of the integral, with NaN for the log if it did not converge.
    Integral {
        discrete: bool,
    },
    /// (point, log weight), in an integrand before any of its checks: tells the runtime how much is at
    /// stake at that point, and whether the terms of a sum may follow no pattern. It may fail the point.
    Stake {
        irregular: bool,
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
    /// consecutive iterations of a loop. The second argument is the array of 0, 1, 2 and so on.
    Strip,
    /// (array, start): the consecutive elements from `start`, one in each lane of a strip.
    Window,
    /// (value): the sum, or the product, of a strip's lanes.
    Reduce {
        product: bool,
    },
    /// (array, index, amount): an `Update` that adds, for each lane of a strip. If the indices are
    /// `consecutive`, they go up by one from lane to lane.
    Scatter {
        consecutive: bool,
    },
    /// (mask, captured..): runs the region on each lane of the mask in turn, as scalar code whose
    /// parameters are that lane's captured values.
    PerLane,
}

impl Op {
    /// Whether the operation is a function of its arguments that cannot fail, and so can run anywhere.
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
                | Op::Dense(_)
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
