//! Values on their way into and out of a model.

mod convert;
mod parse;
pub(crate) mod words;

use std::fmt;

pub use self::convert::FromValue;

/// An input, an observation or a result. It prints as a literal, and parses from one.
///
/// ```
/// use hkc_sampler::Value;
///
/// let value: Value = "(1, [0.5, -2.0])".parse()?;
/// assert_eq!(value, Value::from((1, [0.5, -2.0])));
/// # Ok::<(), hkc_sampler::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// `()`.
    Unit,
    /// `true` or `false`.
    Bool(bool),
    /// A `nat` or an `int`. As an input it serves for a `prob` or a `real` too.
    Int(i64),
    /// A `prob` or a `real`. As an input, a whole number serves for a `nat` or an `int` too.
    Real(f64),
    /// `(a, b)`. A longer tuple nests to the right.
    Pair(Box<Value>, Box<Value>),
    /// `[a, b, c]`.
    Array(Vec<Value>),
    /// A constructor and its fields, such as `left(0.5)`. As an input, a bare name that is no
    /// constructor of the wanted type stands for that entry of the data.
    Named(String, Vec<Value>),
}

impl Value {
    /// The number, counting a boolean as 0 or 1.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Value::Bool(truth) => Some(f64::from(truth)),
            Value::Int(integer) => Some(integer as f64),
            Value::Real(real) => Some(real),
            _ => None,
        }
    }

    /// The parts of a tuple from left to right, however it nests. Any other value is its own part.
    pub fn parts(&self) -> Vec<&Value> {
        let (mut parts, mut pending) = (Vec::new(), vec![self]);
        while let Some(value) = pending.pop() {
            match value {
                Value::Pair(first, second) => pending.extend([&**second, &**first]),
                part => parts.push(part),
            }
        }
        parts
    }

    /// As [`Value::parts`], by value.
    pub fn into_parts(self) -> Vec<Value> {
        let (mut parts, mut pending) = (Vec::new(), vec![self]);
        while let Some(value) = pending.pop() {
            match value {
                Value::Pair(first, second) => pending.extend([*second, *first]),
                part => parts.push(part),
            }
        }
        parts
    }

    pub(crate) fn tuple(parts: Vec<Value>) -> Value {
        parts.into_iter().rev().reduce(|rest, part| (part, rest).into()).unwrap_or(Value::Unit)
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separated = |f: &mut fmt::Formatter<'_>, open, values: &[Value], close| {
            f.write_str(open)?;
            for (index, value) in values.iter().enumerate() {
                write!(f, "{}{value}", if index == 0 { "" } else { ", " })?;
            }
            f.write_str(close)
        };
        match self {
            Value::Unit => f.write_str("()"),
            Value::Bool(truth) => write!(f, "{truth}"),
            Value::Int(integer) => write!(f, "{integer}"),
            Value::Real(real) => write!(f, "{real:?}"),
            Value::Pair(..) => {
                f.write_str("(")?;
                let mut rest = self;
                while let Value::Pair(first, second) = rest {
                    write!(f, "{first}, ")?;
                    rest = second;
                }
                write!(f, "{rest})")
            }
            Value::Array(elements) => separated(f, "[", elements, "]"),
            Value::Named(name, fields) if fields.is_empty() => f.write_str(name),
            Value::Named(name, fields) => {
                f.write_str(name)?;
                separated(f, "(", fields, ")")
            }
        }
    }
}
