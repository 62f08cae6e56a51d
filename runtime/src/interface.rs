//! What a compiled model tells the code that runs it: its inputs, its results and its kernels.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::abi::Entry;

/// The type of a value that can enter or leave a kernel.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum DataType {
    Unit,
    Bool,
    Nat,
    Int,
    Prob,
    Real,
    Pair(Box<DataType>, Box<DataType>),
    Array(Box<DataType>),
    /// `either`, `maybe` or a `data` type, under its name as the model would spell it.
    Sum {
        name: String,
        constructors: Vec<Constructor>,
    },
}

impl DataType {
    /// The parts of a tuple that are not pairs, from left to right. Any other type is its own part.
    pub fn parts(&self) -> Vec<&DataType> {
        let (mut parts, mut pending) = (Vec::new(), vec![self]);
        while let Some(data_type) = pending.pop() {
            match data_type {
                DataType::Pair(first, second) => pending.extend([&**second, &**first]),
                part => parts.push(part),
            }
        }
        parts
    }
}

/// As a model spells the type.
impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            DataType::Unit => f.write_str("unit"),
            DataType::Bool => f.write_str("bool"),
            DataType::Nat => f.write_str("nat"),
            DataType::Int => f.write_str("int"),
            DataType::Prob => f.write_str("prob"),
            DataType::Real => f.write_str("real"),
            DataType::Pair(first, second) => write!(f, "pair({first}, {second})"),
            DataType::Array(element) => write!(f, "array({element})"),
            DataType::Sum { name, .. } => f.write_str(name),
        }
    }
}

/// One alternative of a sum type. Its tag is its position.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Constructor {
    pub name: String,
    pub fields: Vec<DataType>,
}

/// A value and its name in the model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Named {
    pub name: String,
    #[serde(rename = "shape")]
    pub data_type: DataType,
}

/// What one program of a model takes and gives.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    pub inputs: Vec<Named>,
    /// The type of the observed value, which a conditioned program takes after its inputs.
    pub observation: Option<DataType>,
    pub result: DataType,
    /// A distinct name for each part of the result that is not a pair, from left to right.
    pub names: Vec<String>,
    /// False for a program that computes one value: its sample kernel gives that in every lane.
    pub is_measure: bool,
    /// The residual program, as `.hk` text.
    pub text: String,
}

/// Which of a model's programs is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Variant {
    /// The model as it was written.
    Joint,
    /// The model given the first part of its result.
    Conditioned,
}

/// What a kernel computes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Role {
    /// A block of weighted samples.
    Sample,
    /// The log density and its gradient at one position.
    Gradient,
    /// A block of results at one position, with fresh draws for what no weight depends on.
    Expand,
    /// Nothing, but it fails at the first row of data that no draws could give.
    Refute,
    /// A block of samples without results, each of which fails at the first guard that it misses.
    Blame,
}

/// A place where a kernel can stop with an error.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FaultSite {
    /// What went wrong. `{0}` and `{1}` stand for the fault's values.
    pub message: String,
    /// Whether each of those values is a double and not an integer.
    pub is_double: [bool; 2],
    /// The file, line, source text and caret, ready to print under the message.
    pub place: String,
}

impl FaultSite {
    /// The finished message, given the fault's words.
    pub fn describe(&self, words: [u64; 2]) -> String {
        let doubles = [0, 1].map(|k| self.is_double[k].then(|| f64::from_bits(words[k])));
        let text = |k: usize| match doubles[k] {
            Some(value) => readable(value, doubles[1 - k]),
            None => (words[k] as i64).to_string(),
        };
        let message = self.message.replace("{0}", &text(0)).replace("{1}", &text(1));
        if self.place.is_empty() { message } else { format!("{message}\n{}", self.place) }
    }
}

/// Six significant digits, or as many more as keep the fault in sight. Checks compare a value with
/// whole numbers, with the limit of 64 bits and with the `other` value of the message, so rounding
/// must not carry it onto or past any of those.
fn readable(value: f64, other: Option<f64>) -> String {
    let is_large = value.abs() >= 1e15;
    let whole = if is_large { 2f64.powi(63).copysign(value) } else { value.round() };
    let gap = other.map(|other| (other - value).abs()).filter(|gap| *gap > 0.0);
    let is_fair = |rounded: &f64| {
        rounded.partial_cmp(&whole) == value.partial_cmp(&whole)
            && gap.is_none_or(|gap| (rounded - value).abs() < gap / 2.0)
    };
    let roundings = (5..16).filter_map(|digits| format!("{value:.digits$e}").parse().ok());
    let shown = roundings.into_iter().find(is_fair).unwrap_or(value);
    if shown == 0.0 || (1e-5..1e15).contains(&shown.abs()) {
        shown.to_string()
    } else {
        format!("{shown:e}")
    }
}

/// What a kernel needs from its context, and how to read what it leaves there.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    /// The number of lane buffers.
    pub buffers: usize,
    /// The number of words that `setup` hands to `run`.
    pub uniforms: usize,
    /// The number of places that draw.
    pub draw_sites: usize,
    /// The number of bits of `Context::centred` that matter.
    pub hierarchical_draws: usize,
    /// Whether the lengths of the result's arrays can differ between samples.
    pub ragged: bool,
    /// Whether the kernel recurses, and so needs a deep stack.
    pub recursive: bool,
    pub faults: Vec<FaultSite>,
}

/// Machine code that follows the [`abi`](crate::abi).
#[derive(Clone)]
pub struct Kernel {
    pub setup: Entry,
    pub run: Entry,
    pub layout: Arc<Layout>,
    /// Keeps the code mapped, if it was compiled in memory.
    pub owner: Option<Arc<dyn Send + Sync>>,
}

/// A compiled model. In memory, programs and kernels are compiled when they are first asked for.
///
/// An error is a finished message: that there is no disintegration, say, or no gradient, and why.
///
/// # Safety
///
/// Each kernel must follow the [`abi`](crate::abi) for its layout and its variant's signature.
pub unsafe trait Model: Send + Sync {
    /// The model's file name.
    fn name(&self) -> &str;
    /// The model's text.
    fn source(&self) -> &str;
    fn signature(&self, variant: Variant) -> Result<Arc<Signature>, String>;
    fn kernel(&self, variant: Variant, role: Role) -> Result<Kernel, String>;
    /// The time spent compiling so far.
    fn compile_seconds(&self) -> f64;
}

#[cfg(test)]
mod tests {
    use super::readable;

    #[test]
    fn numbers_are_short_but_never_rounded_into_valid_ones() {
        let alone = [
            (std::f64::consts::E, "2.71828"),
            (-1.234567891e-300, "-1.23457e-300"),
            (1.0000000001, "1.0000000001"),
            (1.0 + f64::EPSILON, "1.0000000000000002"),
            (12_345_678.0, "12345678"),
            (2f64.powi(63) + 4096.0, "9.22337204e18"),
            (f64::INFINITY, "inf"),
        ];
        for (value, text) in alone {
            assert_eq!(readable(value, None), text);
        }
        assert_eq!(readable(0.300000021, Some(0.3)), "0.30000002");
    }
}
