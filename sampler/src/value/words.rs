//! Values as words.
//!
//! Whatever its source, a value is first checked against its type and *serialised* as a kernel
//! serialises results (see [`hkc_runtime::abi`]). Only [`flatten`] knows how inputs differ.

use hkc_runtime::Inputs;
use hkc_runtime::interface::{Constructor, Shape};

use super::Value;
use crate::text::{list, quote};

/// Finds the serialised words of a name that is wanted at a type.
pub(crate) type Lookup<'a> = dyn FnMut(&str, &Shape) -> Result<Vec<u64>, String> + 'a;

pub(crate) fn is_scalar(shape: &Shape) -> bool {
    matches!(shape, Shape::Bool | Shape::Nat | Shape::Int | Shape::Prob | Shape::Real)
}

/// The word for a number at a scalar type, or what is wrong with the number.
#[inline(always)]
pub(crate) fn from_real(shape: &Shape, real: f64) -> Result<u64, &'static str> {
    match shape {
        _ if real.is_nan() => Err("is not a number"),
        Shape::Real => Ok(real.to_bits()),
        Shape::Prob if real < 0.0 => Err("is negative"),
        // `abs` turns -0 into 0, whose reciprocal is not negative.
        Shape::Prob => Ok(real.abs().to_bits()),
        Shape::Bool if real != 0.0 && real != 1.0 => Err("is neither 0 nor 1"),
        _ if real.abs() > (1u64 << 53) as f64 => Err("is too large to be an exact whole number"),
        _ if real as i64 as f64 != real => Err("is not a whole number"),
        _ => from_integer(shape, real as i64),
    }
}

/// As [`from_real`], but exact for all 64 bits.
#[inline(always)]
pub(crate) fn from_integer(shape: &Shape, integer: i64) -> Result<u64, &'static str> {
    match shape {
        Shape::Bool if integer & !1 != 0 => Err("is neither 0 nor 1"),
        Shape::Nat | Shape::Prob if integer < 0 => Err("is negative"),
        Shape::Prob | Shape::Real => Ok((integer as f64).to_bits()),
        _ => Ok(integer as u64),
    }
}

/// A [`Lookup`] for places where there is no data to name.
pub(crate) fn no_names(name: &str, shape: &Shape) -> Result<Vec<u64>, String> {
    Err(mismatch(&Value::Named(name.to_owned(), Vec::new()), shape))
}

/// Checks a value against its type and appends its words.
pub(crate) fn serialise(
    shape: &Shape,
    value: &Value,
    lookup: &mut Lookup,
    words: &mut Vec<u64>,
) -> Result<(), String> {
    let refused = |why| format!("{value} {why}, but the type is {shape}");
    match (shape, value) {
        (Shape::Unit, Value::Unit) => {}
        (_, &Value::Bool(truth)) if is_scalar(shape) => {
            words.push(from_integer(shape, truth.into()).map_err(refused)?)
        }
        (_, &Value::Int(integer)) if is_scalar(shape) => {
            words.push(from_integer(shape, integer).map_err(refused)?)
        }
        (_, &Value::Real(real)) if is_scalar(shape) => {
            words.push(from_real(shape, real).map_err(refused)?)
        }
        (Shape::Pair(first, second), Value::Pair(left, right)) => {
            serialise(first, left, lookup, words)?;
            serialise(second, right, lookup, words)?;
        }
        // JSON has no tuples, so a list of the parts stands for one.
        (Shape::Pair(..), Value::Array(values)) if values.len() == shape.parts().len() => {
            for (part, value) in shape.parts().into_iter().zip(values) {
                serialise(part, value, lookup, words)?;
            }
        }
        (Shape::Pair(..), Value::Array(values)) if values.len() == 2 => {
            serialise(shape, &Value::tuple(values.clone()), lookup, words)?
        }
        (Shape::Array(element), Value::Array(values)) => {
            words.push(values.len() as u64);
            for (index, value) in values.iter().enumerate() {
                serialise(element, value, lookup, words)
                    .map_err(|why| format!("at index {index}, {why}"))?;
            }
        }
        (Shape::Sum { constructors, .. }, Value::Named(name, fields))
            if let Some(tag) = tag(constructors, name) =>
        {
            let wanted = &constructors[tag].fields;
            let packed;
            let mut fields = &fields[..];
            // `right()` is `right(())`, and `left(1, 2)` is `left((1, 2))`.
            if wanted.len() == 1 && fields.len() != 1 {
                packed = [Value::tuple(fields.to_vec())];
                fields = &packed;
            }
            if fields.len() != wanted.len() {
                return Err(format!("`{name}` takes {} values", wanted.len()));
            }
            words.push(tag as u64);
            for (index, constructor) in constructors.iter().enumerate() {
                for (position, field) in constructor.fields.iter().enumerate() {
                    if index == tag {
                        serialise(field, &fields[position], lookup, words)?;
                    } else {
                        words.extend(std::iter::repeat_n(0, least_words(field)));
                    }
                }
            }
        }
        (_, Value::Named(name, fields)) if fields.is_empty() => {
            let found = lookup(name, shape)?;
            // A column may be millions of words long, and is mostly the whole value.
            if words.is_empty() { *words = found } else { words.extend(found) }
        }
        // `Weight (kg)` reads as a constructor, but an array has none, so it names a column.
        (Shape::Array(_), Value::Named(..)) => words.extend(lookup(&value.to_string(), shape)?),
        _ => return Err(mismatch(value, shape)),
    }
    Ok(())
}

fn tag(constructors: &[Constructor], name: &str) -> Option<usize> {
    let position = |name: &str| constructors.iter().position(|known| known.name == name);
    position(name).or_else(|| match name {
        "inl" => position("left"),
        "inr" => position("right"),
        _ => None,
    })
}

fn mismatch(value: &Value, shape: &Shape) -> String {
    let message = format!("{} is not of type {}", quote(&value.to_string()), shape);
    match shape {
        Shape::Sum { constructors, .. } => {
            let names = constructors.iter().map(|constructor| quote(&constructor.name));
            format!("{message}, whose constructors are {}", list(names, 12))
        }
        _ => message,
    }
}

pub(crate) fn all_fields(constructors: &[Constructor]) -> impl Iterator<Item = &Shape> {
    constructors.iter().flat_map(|constructor| &constructor.fields)
}

/// The words of a value whose arrays are all empty.
pub(crate) fn least_words(shape: &Shape) -> usize {
    match shape {
        Shape::Unit => 0,
        Shape::Pair(first, second) => least_words(first) + least_words(second),
        Shape::Sum { constructors, .. } => {
            1 + all_fields(constructors).map(least_words).sum::<usize>()
        }
        _ => 1,
    }
}

/// Reads one serialised value.
pub(crate) fn deserialise(shape: &Shape, words: &mut impl Iterator<Item = u64>) -> Value {
    let mut next = || words.next().unwrap_or(0);
    match shape {
        Shape::Unit => Value::Unit,
        Shape::Bool => Value::Bool(next() != 0),
        Shape::Nat | Shape::Int => Value::Int(next() as i64),
        Shape::Prob | Shape::Real => Value::Real(f64::from_bits(next())),
        Shape::Pair(first, second) => {
            (deserialise(first, words), deserialise(second, words)).into()
        }
        Shape::Array(element) => {
            Value::Array((0..next()).map(|_| deserialise(element, words)).collect())
        }
        Shape::Sum { constructors, .. } => {
            let (tag, mut active) = (next(), Value::Unit);
            for (index, Constructor { name, fields }) in (0..).zip(constructors) {
                let values = fields.iter().map(|field| deserialise(field, words)).collect();
                if index == tag {
                    active = Value::Named(name.clone(), values);
                }
            }
            active
        }
    }
}

/// Appends a serialised value's leaves to a kernel's inputs.
pub(crate) fn flatten(shape: &Shape, words: Vec<u64>, inputs: &mut Inputs) {
    let mut leaves = Vec::new();
    match shape {
        // An array of scalars is already laid out as the kernel wants it.
        Shape::Array(element) if is_scalar(element) => leaves.push(inputs.adopt(words)),
        _ => push_leaves(shape, &mut words.into_iter(), inputs, &mut leaves),
    }
    leaves.into_iter().for_each(|leaf| inputs.push(leaf));
}

fn push_leaves(
    shape: &Shape,
    words: &mut impl Iterator<Item = u64>,
    inputs: &mut Inputs,
    leaves: &mut Vec<u64>,
) {
    match shape {
        Shape::Unit => {}
        Shape::Pair(first, second) => {
            push_leaves(first, words, inputs, leaves);
            push_leaves(second, words, inputs, leaves);
        }
        Shape::Sum { constructors, .. } => {
            leaves.extend(words.next());
            all_fields(constructors).for_each(|field| push_leaves(field, words, inputs, leaves));
        }
        Shape::Array(element) => {
            let length = words.next().unwrap_or(0);
            let mut columns = vec![vec![length]; leaf_count(element).max(1)];
            let mut row = Vec::new();
            for _ in 0..length {
                row.clear();
                push_leaves(element, words, inputs, &mut row);
                row.resize(columns.len(), 0);
                columns.iter_mut().zip(&row).for_each(|(column, &leaf)| column.push(leaf));
            }
            leaves.extend(columns.into_iter().map(|column| inputs.adopt(column)));
        }
        _ => leaves.extend(words.next()),
    }
}

fn leaf_count(shape: &Shape) -> usize {
    match shape {
        Shape::Unit => 0,
        Shape::Pair(first, second) => leaf_count(first) + leaf_count(second),
        Shape::Sum { constructors, .. } => {
            1 + all_fields(constructors).map(leaf_count).sum::<usize>()
        }
        Shape::Array(element) => leaf_count(element).max(1),
        _ => 1,
    }
}
