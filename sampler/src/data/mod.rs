//! Binds a model's inputs and observation, by name, from values and data files.

mod cell;
mod column;
mod dialect;
mod file;
mod json;
mod labels;
mod names;
mod records;
mod table;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::PathBuf;

use hkc_runtime::interface::{DataType, Named};
use serde::{Deserialize, Serialize};

pub use self::cell::Decimal;
use self::column::Entry;
use self::file::DataFile;
pub use self::labels::Coding;
use self::names::Listing;
use crate::Error;
use crate::text::{grouped, list, quote};
use crate::value::{Value, words};

const UNEQUAL: &str = "the arrays differ in length";

/// What a model is given: values, data files and perhaps an observation.
///
/// ```
/// let data = hkc_sampler::Data::new().set("sigma", [15.0, 10.0]).observe([28.0, 8.0]);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Data {
    sources: Vec<Source>,
    values: Vec<(String, Value)>,
    observation: Option<Value>,
    decimal: Option<Decimal>,
    pub(crate) fixed: Fixed,
}

#[derive(Clone, Debug)]
enum Source {
    Path(PathBuf),
    Bytes { name: String, bytes: Vec<u8> },
}

/// Serialised values that were bound earlier, when a sampler was built.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Fixed {
    pub inputs: BTreeMap<String, Vec<u64>>,
    pub observation: Option<Vec<u64>>,
    pub remarks: Remarks,
}

/// What the user should know of how the data was read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Remarks {
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    pub codings: Vec<Coding>,
}

/// The serialised value of each input and then of the observation, where one was given.
pub(crate) struct Bound {
    pub values: Vec<Option<Vec<u64>>>,
    pub remarks: Remarks,
}

/// An input or the observation.
struct Slot<'a> {
    /// The input's name. The observation has none.
    name: Option<&'a str>,
    data_type: &'a DataType,
    given: Given<'a>,
}

enum Given<'a> {
    Fixed(&'a [u64]),
    Literal(&'a Value),
    /// The entry of the data that has the input's name.
    ByName(&'a str),
}

impl Data {
    /// No values, no files and no observation.
    pub fn new() -> Data {
        Data::default()
    }

    /// Gives one input, in place of any entry of that name in the files.
    pub fn set(mut self, name: impl Into<String>, value: impl Into<Value>) -> Data {
        let name = name.into();
        self.values.retain(|(earlier, _)| *earlier != name);
        self.values.push((name, value.into()));
        self
    }

    /// Adds a CSV, TSV or JSON file, whose entries are bound to the inputs of the same names.
    pub fn file(mut self, path: impl Into<PathBuf>) -> Data {
        self.sources.push(Source::Path(path.into()));
        self
    }

    /// Adds the contents of such a file, under a name for messages.
    pub fn contents(mut self, name: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Data {
        self.sources.push(Source::Bytes { name: name.into(), bytes: bytes.into() });
        self
    }

    /// Conditions on the first part of the model's result.
    pub fn observe(mut self, value: impl Into<Value>) -> Data {
        self.observation = Some(value.into());
        self
    }

    /// Conditions on the entry of the data that has this name.
    pub fn observe_entry(self, name: impl Into<String>) -> Data {
        self.observe(Value::Named(name.into(), Vec::new()))
    }

    /// States the decimal mark of the tables, which is otherwise detected.
    pub fn decimal(mut self, mark: Decimal) -> Data {
        self.decimal = Some(mark);
        self
    }

    /// Whether there is an observation, so that the conditioned program is the one to run.
    pub fn is_observed(&self) -> bool {
        self.observation.is_some() || self.fixed.observation.is_some()
    }

    /// The value of each input and then of the observation, or `None` where the data has none.
    pub fn resolve(
        &self,
        inputs: &[Named],
        observation: Option<&DataType>,
    ) -> Result<Vec<Option<Value>>, Error> {
        let data_types = inputs.iter().map(|input| &input.data_type).chain(observation);
        let values = self.bind(inputs, observation, false)?.values.into_iter().zip(data_types);
        Ok(values
            .map(|(w, data_type)| Some(words::deserialise(data_type, &mut w?.into_iter())))
            .collect())
    }

    /// Reads what the inputs need, and no more. With `needs_all`, an unbound input is an error.
    pub(crate) fn bind(
        &self,
        inputs: &[Named],
        observation: Option<&DataType>,
        needs_all: bool,
    ) -> Result<Bound, Error> {
        let slots = self.slots(inputs, observation)?;
        // A first pass over the literals finds the entries that they name, and at what types.
        let mut wants: Vec<(String, DataType, &Slot)> = Vec::new();
        let mut named_values = Vec::new();
        for slot in slots.iter().filter(|slot| !matches!(slot.given, Given::Fixed(_))) {
            self.serialise(slot, &mut named_values, &mut |name, data_type| {
                wants.push((name.to_owned(), data_type.clone(), slot));
                Ok(Vec::new())
            })?;
        }
        self.check_values_are_used(inputs, &named_values)?;

        let mut remarks = self.fixed.remarks.clone();
        remarks.notes.retain(|note| !note.starts_with(UNEQUAL));
        let mut entries = self.read(&wants, needs_all, &mut remarks)?.into_iter();
        let mut values = Vec::new();
        for slot in &slots {
            let mut is_bound = true;
            let words = self.serialise(slot, &mut named_values, &mut |_, _| {
                let words = entries.next().map(|entry| entry.words).unwrap_or_default();
                is_bound &= !words.is_empty() || *slot.data_type == DataType::Unit;
                Ok(words)
            })?;
            values.push(is_bound.then_some(words));
        }
        remarks.notes.extend(unequal_lengths(&slots, &values));
        Ok(Bound { values, remarks })
    }

    fn slots<'a>(
        &'a self,
        inputs: &'a [Named],
        observed: Option<&'a DataType>,
    ) -> Result<Vec<Slot<'a>>, Error> {
        let named = inputs.iter().map(|Named { name, data_type }| {
            (Some(name.as_str()), data_type, self.fixed.inputs.get(name), self.value(name))
        });
        let Data { fixed, observation, .. } = self;
        let last = observed.map(|s| (None, s, fixed.observation.as_ref(), observation.as_ref()));
        let slot =
            |(name, data_type, fixed, literal): (_, &'a DataType, Option<&'a Vec<u64>>, _)| {
                let given = match (fixed, literal) {
                    (Some(_), Some(_)) => {
                        let what = describe(name);
                        return Err(Error::new(format!(
                            "{what} was fixed when this sampler was built"
                        )));
                    }
                    (Some(words), None) => Given::Fixed(words),
                    (None, Some(value)) => Given::Literal(value),
                    (None, None) if *data_type == DataType::Unit => Given::Fixed(&[]),
                    (None, None) => Given::ByName(name.unwrap_or("observation")),
                };
                Ok(Slot { name, data_type, given })
            };
        named.chain(last).map(slot).collect()
    }

    fn value(&self, name: &str) -> Option<&Value> {
        self.values.iter().find(|(known, _)| known == name).map(|(_, value)| value)
    }

    /// A name in a literal is a value that was set or fixed, or else is asked of `from_files`.
    fn serialise(
        &self,
        slot: &Slot,
        named_values: &mut Vec<String>,
        from_files: &mut words::Lookup,
    ) -> Result<Vec<u64>, Error> {
        let mut serialised = Vec::new();
        let outcome = match slot.given {
            Given::Fixed(words) => return Ok(words.to_vec()),
            Given::ByName(name) => return Ok(from_files(name, slot.data_type)?),
            Given::Literal(value) => {
                let mut lookup = |name: &str, data_type: &DataType| {
                    // In `--set x=y --set y=x`, both names are columns.
                    let is_alias =
                        |value: &&Value| matches!(value, Value::Named(_, f) if f.is_empty());
                    let set = self.value(name).filter(|v| slot.name.is_none() || !is_alias(v));
                    let Some(value) = set.filter(|_| slot.name != Some(name)) else {
                        return from_files(name, data_type);
                    };
                    named_values.push(name.to_owned());
                    let mut words = Vec::new();
                    words::serialise(data_type, value, from_files, &mut words).map(|()| words)
                };
                words::serialise(slot.data_type, value, &mut lookup, &mut serialised)
            }
        };
        match outcome {
            Ok(()) => Ok(serialised),
            Err(why) => Err(Error::new(format!("wrong value for {}: {why}", describe(slot.name)))),
        }
    }

    /// A misspelt `--set` must not leave the input to a column in silence.
    fn check_values_are_used(&self, inputs: &[Named], named: &[String]) -> Result<(), Error> {
        let known = || inputs.iter().map(|input| input.name.as_str());
        let is_unused =
            |name: &&String| !known().any(|input| input == *name) && !named.contains(name);
        let Some(name) = self.values.iter().map(|(name, _)| name).find(is_unused) else {
            return Ok(());
        };
        let help = match names::nearest(name, known()) {
            Some(near) => format!("did you mean {}?", quote(near)),
            None if inputs.is_empty() => "it takes none".into(),
            None => format!("it takes {}", list(known().map(quote), 30)),
        };
        Err(Error::new(format!("the model has no input {}; {help}", quote(name))))
    }

    /// An entry for each want, which has no words if it is an input that may stay unbound.
    fn read(
        &self,
        wants: &[(String, DataType, &Slot)],
        needs_all: bool,
        remarks: &mut Remarks,
    ) -> Result<Vec<Entry>, Error> {
        let wanted: Vec<&str> = wants.iter().map(|(name, ..)| name.as_str()).collect();
        let files = self.sources.iter().map(|source| DataFile::open(source, &wanted));
        let files = files.collect::<Result<Vec<_>, _>>()?;
        let listings: Vec<_> =
            files.iter().map(|file| Listing { file: &file.name, names: file.names() }).collect();
        let given = self.values.iter().map(|(name, _)| name).chain(self.fixed.inputs.keys());
        let taken: Vec<&str> = given.map(String::as_str).chain(wanted.iter().copied()).collect();
        let places = wanted.iter().map(|name| names::find(name, &taken, &listings));
        let places = places.collect::<Result<Vec<_>, _>>()?;

        let missing: Vec<_> = (wants.iter().zip(&places))
            .filter(|((.., slot), place)| {
                place.is_none() && (needs_all || matches!(slot.given, Given::Literal(_)))
            })
            .map(|(want, _)| want)
            .collect();
        if !missing.is_empty() {
            return Err(Error::new(describe_missing(&missing, &listings)));
        }
        for name in self.fixed.inputs.keys() {
            if let Ok(Some((file, _))) = names::find(name, &taken, &listings) {
                let (name, file) = (quote(name), listings[file].file);
                let warning = format!("{name} in {file} is ignored");
                remarks.warnings.push(warning + ", since it was fixed when this sampler was built");
            }
        }

        let mut entries: Vec<Entry> = wants.iter().map(|_| Entry::default()).collect();
        for (index, file) in files.into_iter().enumerate() {
            let (own, positions): (Vec<usize>, Vec<_>) = (places.iter().enumerate())
                .filter_map(|(want, place)| {
                    let (_, position) = place.filter(|&(file, _)| file == index)?;
                    Some((want, (position, &wants[want].1)))
                })
                .unzip();
            for (want, entry) in
                own.into_iter().zip(file.read(&positions, self.decimal, remarks)?)
            {
                entries[want] = entry;
            }
        }
        labels::code(&wanted, &mut entries, remarks);
        Ok(entries)
    }
}

fn describe(input: Option<&str>) -> String {
    input.map_or("the observation".into(), |name| format!("the input {}", quote(name)))
}

fn describe_missing(missing: &[&(String, DataType, &Slot)], listings: &[Listing]) -> String {
    let each = missing.iter().map(|(name, data_type, slot)| match slot.given {
        Given::Literal(_) => format!("{}, which {} names", quote(name), describe(slot.name)),
        _ => format!("{} of type {}", describe(Some(name)), data_type),
    });
    let names: Vec<&str> = missing.iter().map(|(name, ..)| name.as_str()).collect();
    format!(
        "there is no value for {}{}\n  give it with `--data FILE` or `--set {}=VALUE`; VALUE may \
         name a column",
        each.collect::<Vec<_>>().join(", or for "),
        names::describe(&names, listings),
        crate::text::printable(names[0]),
    )
}

/// Arrays may rightly differ in length, but a loop over a short one drops the end of a long one.
fn unequal_lengths(slots: &[Slot], values: &[Option<Vec<u64>>]) -> Option<String> {
    let arrays =
        slots.iter().zip(values).filter(|(slot, _)| matches!(slot.data_type, DataType::Array(_)));
    let lengths: Vec<(String, u64)> = arrays
        .filter_map(|(slot, words)| {
            let name = match (slot.name, &slot.given) {
                (Some(name), _) => quote(name),
                (None, Given::Literal(Value::Named(name, _))) => quote(name),
                (None, _) => describe(None),
            };
            Some((name, *words.as_ref()?.first()?))
        })
        .collect();
    let each = lengths.iter().map(|(name, length)| format!("{name} has {}", grouped(*length)));
    let differ = lengths.iter().any(|(_, length)| *length != lengths[0].1);
    differ.then(|| format!("{UNEQUAL}: {}", list(each, 12)))
}
