//! Values as words.
//!
//! Whatever its source, a value is first checked against its type and *serialised* as a kernel
//! serialises results (see [`hkc_runtime::abi`]). Only [`flatten`] knows how inputs differ.

use hkc_runtime::Inputs;
use hkc_runtime::interface::{Constructor, DataType};

use super::Value;
use crate::text::{list, quote};

/// Finds the serialised words of a name that is wanted at a type.
pub(crate) type Lookup<'a> = dyn FnMut(&str, &DataType) -> Result<Vec<u64>, String> + 'a;

pub(crate) fn is_scalar(data_type: &DataType) -> bool {
    matches!(
        data_type,
        DataType::Bool | DataType::Nat | DataType::Int | DataType::Prob | DataType::Real
    )
}

/// The word for a number at a scalar type, or what is wrong with the number.
#[inline(always)]
pub(crate) fn from_real(data_type: &DataType, real: f64) -> Result<u64, &'static str> {
    match data_type {
        _ if real.is_nan() => Err("is not a number"),
        DataType::Real => Ok(real.to_bits()),
        DataType::Prob if real < 0.0 => Err("is negative"),
        // `abs` turns -0 into 0, whose reciprocal is not negative.
        DataType::Prob => Ok(real.abs().to_bits()),
        DataType::Bool if real != 0.0 && real != 1.0 => Err("is neither 0 nor 1"),
        _ if real.abs() > (1u64 << 53) as f64 => Err("is too large to be an exact whole number"),
        _ if real as i64 as f64 != real => Err("is not a whole number"),
        _ => from_integer(data_type, real as i64),
    }
}

/// As [`from_real`], but exact for all 64 bits.
#[inline(always)]
pub(crate) fn from_integer(data_type: &DataType, integer: i64) -> Result<u64, &'static str> {
    match data_type {
        DataType::Bool if integer & !1 != 0 => Err("is neither 0 nor 1"),
        DataType::Nat | DataType::Prob if integer < 0 => Err("is negative"),
        DataType::Prob | DataType::Real => Ok((integer as f64).to_bits()),
        _ => Ok(integer as u64),
    }
}

/// A [`Lookup`] for places where there is no data to name.
pub(crate) fn no_names(name: &str, data_type: &DataType) -> Result<Vec<u64>, String> {
    Err(mismatch(&Value::Named(name.to_owned(), Vec::new()), data_type))
}

/// Checks a value against its type and appends its words.
pub(crate) fn serialise(
    data_type: &DataType,
    value: &Value,
    lookup: &mut Lookup,
    words: &mut Vec<u64>,
) -> Result<(), String> {
    let refused = |why| format!("{value} {why}, but the type is {data_type}");
    match (data_type, value) {
        (DataType::Unit, Value::Unit) => {}
        (_, &Value::Bool(truth)) if is_scalar(data_type) => {
            words.push(from_integer(data_type, truth.into()).map_err(refused)?)
        }
        (_, &Value::Int(integer)) if is_scalar(data_type) => {
            words.push(from_integer(data_type, integer).map_err(refused)?)
        }
        (_, &Value::Real(real)) if is_scalar(data_type) => {
            words.push(from_real(data_type, real).map_err(refused)?)
        }
        (DataType::Pair(first, second), Value::Pair(left, right)) => {
            serialise(first, left, lookup, words)?;
            serialise(second, right, lookup, words)?;
        }
        // JSON has no tuples, so a list of the parts stands for one.
        (DataType::Pair(..), Value::Array(values)) if values.len() == data_type.parts().len() => {
            for (part, value) in data_type.parts().into_iter().zip(values) {
                serialise(part, value, lookup, words)?;
            }
        }
        (DataType::Pair(..), Value::Array(values)) if values.len() == 2 => {
            serialise(data_type, &Value::tuple(values.clone()), lookup, words)?
        }
        (DataType::Array(element), Value::Array(values)) => {
            words.push(values.len() as u64);
            for (index, value) in values.iter().enumerate() {
                serialise(element, value, lookup, words)
                    .map_err(|why| format!("at index {index}, {why}"))?;
            }
        }
        (DataType::Sum { constructors, .. }, Value::Named(name, fields))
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
            let found = lookup(name, data_type)?;
            // A column may be millions of words long, and is mostly the whole value.
            if words.is_empty() { *words = found } else { words.extend(found) }
        }
        // `Weight (kg)` reads as a constructor, but an array has none, so it names a column.
        (DataType::Array(_), Value::Named(..)) => {
            words.extend(lookup(&value.to_string(), data_type)?)
        }
        _ => return Err(mismatch(value, data_type)),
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

fn mismatch(value: &Value, data_type: &DataType) -> String {
    let message = format!("{} is not of type {}", quote(&value.to_string()), data_type);
    match data_type {
        DataType::Sum { constructors, .. } => {
            let names = constructors.iter().map(|constructor| quote(&constructor.name));
            format!("{message}, whose constructors are {}", list(names, 12))
        }
        _ => message,
    }
}

pub(crate) fn all_fields(constructors: &[Constructor]) -> impl Iterator<Item = &DataType> {
    constructors.iter().flat_map(|constructor| &constructor.fields)
}

/// The words of a value whose arrays are all empty.
pub(crate) fn least_words(data_type: &DataType) -> usize {
    match data_type {
        DataType::Unit => 0,
        DataType::Pair(first, second) => least_words(first) + least_words(second),
        DataType::Sum { constructors, .. } => {
            1 + all_fields(constructors).map(least_words).sum::<usize>()
        }
        _ => 1,
    }
}

/// Reads one serialised value.
pub(crate) fn deserialise(data_type: &DataType, words: &mut impl Iterator<Item = u64>) -> Value {
    let mut next = || words.next().unwrap_or(0);
    match data_type {
        DataType::Unit => Value::Unit,
        DataType::Bool => Value::Bool(next() != 0),
        DataType::Nat | DataType::Int => Value::Int(next() as i64),
        DataType::Prob | DataType::Real => Value::Real(f64::from_bits(next())),
        DataType::Pair(first, second) => {
            (deserialise(first, words), deserialise(second, words)).into()
        }
        DataType::Array(element) => {
            Value::Array((0..next()).map(|_| deserialise(element, words)).collect())
        }
        DataType::Sum { constructors, .. } => {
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
pub(crate) fn flatten(data_type: &DataType, words: Vec<u64>, inputs: &mut Inputs) {
    let mut leaves = Vec::new();
    match data_type {
        // An array of scalars is already laid out as the kernel wants it.
        DataType::Array(element) if is_scalar(element) => leaves.push(inputs.adopt(words)),
        _ => push_leaves(data_type, &mut words.into_iter(), inputs, &mut leaves),
    }
    leaves.into_iter().for_each(|leaf| inputs.push(leaf));
}

fn push_leaves(
    data_type: &DataType,
    words: &mut impl Iterator<Item = u64>,
    inputs: &mut Inputs,
    leaves: &mut Vec<u64>,
) {
    match data_type {
        DataType::Unit => {}
        DataType::Pair(first, second) => {
            push_leaves(first, words, inputs, leaves);
            push_leaves(second, words, inputs, leaves);
        }
        DataType::Sum { constructors, .. } => {
            leaves.extend(words.next());
            all_fields(constructors).for_each(|field| push_leaves(field, words, inputs, leaves));
        }
        DataType::Array(element) => {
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

fn leaf_count(data_type: &DataType) -> usize {
    match data_type {
        DataType::Unit => 0,
        DataType::Pair(first, second) => leaf_count(first) + leaf_count(second),
        DataType::Sum { constructors, .. } => {
            1 + all_fields(constructors).map(leaf_count).sum::<usize>()
        }
        DataType::Array(element) => leaf_count(element).max(1),
        _ => 1,
    }
}
