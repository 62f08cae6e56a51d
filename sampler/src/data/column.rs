//! Turns the cells of one column into a serialised array.

use std::collections::HashMap;

use hkc_runtime::interface::DataType;

use super::cell::{self, Decimal, Number};
use crate::text::quote;
use crate::value::{Value, words};

/// How a file writes its numbers.
#[derive(Clone, Copy)]
pub(super) struct Notation {
    pub decimal: Decimal,
    /// Whether the user named the mark. If not, `1,234` is never taken to be 1234.
    pub is_stated: bool,
}

/// A serialised value. If it is an array of labels, each word is an index into `labels`.
#[derive(Default)]
pub(super) struct Entry {
    pub words: Vec<u64>,
    pub labels: Vec<String>,
}

pub(super) struct Column<'a> {
    element: &'a DataType,
    is_scalar: bool,
    notation: Notation,
    /// The length, then the elements.
    words: Vec<u64>,
    labels: HashMap<String, u64>,
}

impl<'a> Column<'a> {
    pub fn new(element: &'a DataType, notation: Notation) -> Column<'a> {
        let is_scalar = words::is_scalar(element);
        Column { element, is_scalar, notation, words: vec![0], labels: HashMap::new() }
    }

    #[inline]
    pub fn push(&mut self, cell: &[u8]) -> Result<(), String> {
        if self.words.try_reserve(1).is_err() {
            return Err("there is not enough memory for so many rows".into());
        }
        let plain = cell::plain_number(cell, self.notation.decimal).map(|found| self.word(found));
        match plain {
            Some(Ok(word)) if self.is_scalar && self.labels.is_empty() => self.words.push(word),
            _ => self.push_text(&cell::text(cell))?,
        }
        self.words[0] += 1;
        Ok(())
    }

    #[inline(always)]
    fn word(&self, number: Number) -> Result<u64, &'static str> {
        match number {
            Number::Integer(integer) => words::from_integer(self.element, integer),
            Number::Real(real) => words::from_real(self.element, real),
        }
    }

    fn push_text(&mut self, text: &str) -> Result<(), String> {
        if !self.is_scalar {
            return self.push_literal(text);
        }
        if let Some(&index) = self.labels.get(text) {
            self.words.push(index);
            return Ok(());
        }
        let refused =
            |why| format!("{} {why}, but the model wants {}", quote(text), wanted(self.element));
        let word = match self.number(text)? {
            Some(_) if !self.labels.is_empty() => {
                let first = self.labels.iter().min_by_key(|&(_, index)| index);
                let first = first.map_or("", |(label, _)| label);
                return Err(format!(
                    "{} is a number, but the column began with the text {}; a column holds \
                     numbers or labels, not both",
                    quote(text),
                    quote(first)
                ));
            }
            Some(number) => self.word(number).map_err(refused)?,
            None if cell::is_missing(text) => return Err(missing(text)),
            None if self.takes_labels() && !cell::is_amount(text) => {
                let index = self.labels.len() as u64;
                self.labels.insert(text.to_owned(), index);
                index
            }
            None => match (cell::truth(text), self.element) {
                // A single letter is a truth value only where one is wanted: F may be female.
                (Some(truth), element) if text.len() > 1 || *element == DataType::Bool => {
                    self.word(Number::Integer(truth.into())).map_err(refused)?
                }
                (_, DataType::Bool) => return Err(refused("is text")),
                _ => return Err(refused("is not a number")),
            },
        };
        self.words.push(word);
        Ok(())
    }

    fn takes_labels(&self) -> bool {
        *self.element == DataType::Nat && (self.words[0] == 0 || !self.labels.is_empty())
    }

    fn number(&self, text: &str) -> Result<Option<Number>, String> {
        let Notation { decimal, is_stated } = self.notation;
        let (other, other_mark) = match decimal {
            Decimal::Point => (Decimal::Comma, ','),
            Decimal::Comma => (Decimal::Point, '.'),
        };
        let ours = cell::number(text, decimal);
        if !text.contains(other_mark) || cell::number(text, other).is_none() {
            return Ok(ours);
        }
        match ours {
            Some(_) if is_stated => Ok(ours),
            Some(_) => Err(format!(
                "in {}, `{other_mark}` may mark decimals or thousands; give `--decimal comma` or \
                 `--decimal point` to say how this file marks decimals",
                quote(text)
            )),
            None => Err(format!(
                "{} has a decimal {}, but the file is read with a decimal {}; use one mark \
                 throughout, and name it with `--decimal` if need be",
                quote(text),
                format!("{other:?}").to_lowercase(),
                format!("{decimal:?}").to_lowercase(),
            )),
        }
    }

    /// A cell for a pair, an array or a sum holds a literal. For a `maybe` it may also hold the
    /// bare value, or be missing.
    fn push_literal(&mut self, text: &str) -> Result<(), String> {
        let mut value = match self.number(text) {
            Ok(Some(Number::Integer(integer))) => Value::Int(integer),
            Ok(Some(Number::Real(real))) => Value::Real(real),
            Err(why) => return Err(why),
            _ if !cell::is_missing(text) => text.parse().map_err(|error| format!("{error}"))?,
            _ if is_maybe(self.element) => Value::Named("nothing".into(), Vec::new()),
            _ => return Err(missing(text)),
        };
        if let (Value::Named(..), Some(truth), true) =
            (&value, cell::truth(text), is_maybe(self.element))
        {
            value = Value::Bool(truth);
        }
        let value = present(self.element, value);
        words::serialise(self.element, &value, &mut words::no_names, &mut self.words)
    }

    pub fn has_label(&self, text: &str) -> bool {
        self.labels.contains_key(text)
    }

    pub fn finish(self) -> Entry {
        let mut labels = vec![String::new(); self.labels.len()];
        for (label, index) in self.labels {
            labels[index as usize] = label;
        }
        Entry { words: self.words, labels }
    }
}

pub(super) fn is_maybe(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Sum { name, .. } if name.starts_with("maybe("))
}

/// Wraps a bare value in `just` where a `maybe` is wanted.
pub(super) fn present(data_type: &DataType, value: Value) -> Value {
    match &value {
        Value::Named(name, _) if name == "just" || name == "nothing" => value,
        _ if is_maybe(data_type) => Value::Named("just".into(), vec![value]),
        _ => value,
    }
}

fn missing(text: &str) -> String {
    let what = if text.is_empty() { "the cell is empty".into() } else { quote(text) };
    format!(
        "a value is missing ({what}); fill it in, remove the row, or give the input a `maybe` type"
    )
}

fn wanted(element: &DataType) -> String {
    match element {
        DataType::Bool => "a bool (true or false, yes or no, 1 or 0)".into(),
        DataType::Int => "an int".into(),
        _ => format!("a {}", element),
    }
}
