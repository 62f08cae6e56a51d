//! Reads the wanted entries of a JSON object, as Stan takes them.

use std::fmt;

use hkc_runtime::interface::DataType;
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value as Json;
use serde_json::value::RawValue;

use super::cell::{self, Decimal, Number};
use super::column::{self, Column, Entry, Notation};
use crate::text::quote;
use crate::value::{Value, words};

/// An object whose entries are parsed only when they are wanted. A repeated name is kept twice.
#[derive(Default)]
pub(super) struct Object {
    pub names: Vec<String>,
    values: Vec<Box<RawValue>>,
}

impl Object {
    pub fn parse(text: &str) -> Result<Object, String> {
        let parse = |text: &str| {
            let mut parser = serde_json::Deserializer::from_str(text);
            let object = parser.deserialize_map(Object::default())?;
            parser.end().map(|()| object)
        };
        parse(text).or_else(|_| parse(&quote_non_finite(text))).map_err(|error| {
            if text.trim_start().starts_with('[') {
                "JSON data is one object of named entries, such as {\"y\": [1, 2]}, not a list"
                    .into()
            } else if matches!(text.trim_start().as_bytes(), [b'/' | b'`', ..]) {
                "line 1: JSON allows no comment or code fence before the `{`".into()
            } else {
                format!("not valid JSON: {error}")
            }
        })
    }

    pub fn read(&self, position: usize, data_type: &DataType) -> Result<Entry, String> {
        let (name, text) = (&self.names[position], self.values[position].get());
        let starts_with_text = || text[1..].trim_start().starts_with('"');
        if matches!(data_type, DataType::Array(element) if **element == DataType::Nat)
            && text.starts_with('[')
            && starts_with_text()
            && let Ok(cells) = serde_json::from_str::<Vec<String>>(text)
        {
            let notation = Notation { decimal: Decimal::Point, is_stated: false };
            let mut column = Column::new(&DataType::Nat, notation);
            for (index, cell) in cells.iter().enumerate() {
                let place = |why| format!("entry {}: {why}", quote(&format!("{name}[{index}]")));
                column.push(cell.as_bytes()).map_err(place)?;
            }
            return Ok(column.finish());
        }
        let mut state = State::default();
        let reader = Reader { data_type, state: &mut state };
        match reader.deserialize(&mut serde_json::Deserializer::from_str(text)) {
            Ok(()) => Ok(Entry { words: state.words, labels: Vec::new() }),
            Err(error) => {
                let path: String = state.path.iter().map(|index| format!("[{index}]")).collect();
                let error = error.to_string();
                let why = error.rsplit_once(" at line ").map_or(&*error, |(why, _)| why);
                Err(format!("entry {}: {why}", quote(&format!("{name}{path}"))))
            }
        }
    }
}

impl<'de> Visitor<'de> for Object {
    type Value = Object;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object of named entries")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Object, A::Error> {
        while let Some((name, value)) = map.next_entry()? {
            self.names.push(name);
            self.values.push(value);
        }
        Ok(self)
    }
}

/// Python writes `NaN` and `Infinity` bare, and Stan reads them, though JSON has neither.
fn quote_non_finite(mut text: &str) -> String {
    let mut quoted = String::with_capacity(text.len());
    let (mut in_string, mut escaped) = (false, false);
    while let Some(c) = text.chars().next() {
        let words = ["NaN", "Infinity", "-Infinity", "Inf", "-Inf"];
        if !in_string && let Some(word) = words.iter().find(|word| text.starts_with(**word)) {
            quoted.extend(["\"", word, "\""]);
            text = &text[word.len()..];
            continue;
        }
        in_string ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        quoted.push(c);
        text = &text[c.len_utf8()..];
    }
    quoted
}

#[derive(Default)]
struct State {
    words: Vec<u64>,
    /// The indices of the element that is being read.
    path: Vec<u64>,
}

/// Serialises arrays as they are parsed, since a tree of a long one would be ten times its size.
struct Reader<'a> {
    data_type: &'a DataType,
    state: &'a mut State,
}

impl<'de> DeserializeSeed<'de> for Reader<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        if let DataType::Array(_) = self.data_type {
            return parser.deserialize_seq(self);
        }
        let json = serde::Deserialize::deserialize(parser)?;
        let value = match json {
            Json::Null if column::is_maybe(self.data_type) => {
                Value::Named("nothing".into(), vec![])
            }
            json => column::present(self.data_type, value(json).map_err(de::Error::custom)?),
        };
        words::serialise(self.data_type, &value, &mut words::no_names, &mut self.state.words)
            .map_err(de::Error::custom)
    }
}

impl<'de> Visitor<'de> for Reader<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "a list, since the type is {}", self.data_type)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<(), A::Error> {
        let (DataType::Array(data_type), state) = (self.data_type, self.state) else {
            return Ok(());
        };
        let (length_at, depth) = (state.words.len(), state.path.len());
        state.words.push(0);
        state.path.push(0);
        while elements.next_element_seed(Reader { data_type, state })?.is_some() {
            state.path[depth] += 1;
        }
        state.words[length_at] = state.path.pop().unwrap_or(0);
        Ok(())
    }
}

fn value(json: Json) -> Result<Value, String> {
    Ok(match json {
        Json::Null => return Err("a value is missing (`null`)".into()),
        Json::Bool(truth) => Value::Bool(truth),
        Json::Number(number) => match number.as_i64() {
            Some(integer) => Value::Int(integer),
            None => Value::Real(number.as_f64().unwrap_or(f64::NAN)),
        },
        Json::String(text) => match cell::number(&text, Decimal::Point) {
            _ if cell::is_missing(&text) => {
                return Err(format!("a value is missing ({})", quote(&text)));
            }
            Some(Number::Real(real)) if !text.contains(',') => Value::Real(real),
            _ => text.parse().map_err(|error| format!("{error}"))?,
        },
        Json::Array(items) => Value::Array(items.into_iter().map(value).collect::<Result<_, _>>()?),
        // Stan writes a tuple as {"1": …, "2": …}.
        Json::Object(mut map) if map.contains_key("1") => {
            let parts = (1..=map.len()).map(|key| map.remove(&key.to_string()).unwrap_or_default());
            Value::tuple(parts.map(value).collect::<Result<_, _>>()?)
        }
        Json::Object(map) => {
            let mut entries = map.into_iter();
            match (entries.next(), entries.next()) {
                (Some((name, Json::Array(fields))), None) => {
                    Value::Named(name, fields.into_iter().map(value).collect::<Result<_, _>>()?)
                }
                _ => return Err("an object must be a constructor, as in {\"left\": [0.5]}".into()),
            }
        }
    })
}
