//! The numbers that are summarised, and where they lie among a result's words.
//!
//! Each scalar is a quantity. A sum adds one for each constructor, which is 1 when that is the
//! active one, and an array whose length can vary adds its size. A field of an inactive
//! constructor, or an element past the end, is *absent* from that sample.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use hkc_runtime::Block;
use hkc_runtime::interface::{DataType, Signature};
use hkc_runtime::weighted::{self, ABSENT};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::text::{grouped, quote};
use crate::value::Value;
use crate::value::words::deserialise;

const MAX_QUANTITIES: usize = 100_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Kind {
    #[default]
    Real,
    Integer,
    /// A boolean, or whether a constructor is the active one.
    Event,
    /// The length of an array.
    Size,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Label {
    pub name: String,
    pub kind: Kind,
}

impl Label {
    /// The error for when it is NaN, which no summary could describe.
    pub fn undefined(&self) -> Error {
        Error::new(format!(
            "the result {} is not a number in some samples, as 0/0 and ∞ - ∞ are not",
            quote(&self.name)
        ))
    }
}

pub(crate) struct Quantities {
    pub labels: Vec<Label>,
    parts: Vec<Node>,
    /// Each quantity's word, if that is the same in every sample.
    rows: Option<Vec<usize>>,
    /// The quantities that were NaN, each with the greatest log weight of such a sample.
    undefined: Mutex<BTreeMap<usize, f64>>,
}

/// Reads one part of a result. The numbers are indices of quantities.
enum Node {
    Scalar(usize),
    Tuple(Vec<Node>),
    Array { size: Option<usize>, elements: Vec<Node>, element: DataType },
    Sum(Vec<(usize, Node)>),
}

impl Quantities {
    /// Lays out the quantities of results like the `examples`, which are serialised results that
    /// have weight. Where lengths vary, there are as many elements as the longest example has.
    pub fn new(
        signature: &Signature,
        ragged: bool,
        examples: &[Vec<u64>],
    ) -> Result<Quantities, Error> {
        let examples = examples.iter().take(if ragged { usize::MAX } else { 1 });
        let values: Vec<Value> = examples
            .map(|words| deserialise(&signature.result, &mut words.iter().copied()))
            .collect();
        let examples: Vec<Vec<&Value>> = values.iter().map(Value::parts).collect();
        let mut builder = Builder { ragged, labels: Vec::new(), rows: Some(Vec::new()), row: 0 };
        let mut nodes = Vec::new();
        for (index, data_type) in signature.result.parts().into_iter().enumerate() {
            let name = signature.names.get(index).cloned().unwrap_or(format!("result.{index}"));
            let examples: Vec<_> = examples.iter().map(|parts| parts[index]).collect();
            nodes.push(builder.node(name, data_type, &examples)?);
        }
        let Builder { labels, rows, .. } = builder;
        Ok(Quantities { labels, parts: nodes, rows, undefined: Mutex::default() })
    }

    /// The quantities that were read as absent because they were NaN, each with the greatest log
    /// weight of such a sample.
    pub fn undefined(&self) -> BTreeMap<usize, f64> {
        self.undefined.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Gives back a value that is present, and keeps track of it if it is NaN.
    #[inline]
    fn noted(&self, index: usize, value: f64, log_weight: f64) -> f64 {
        if value.is_nan() {
            let mut undefined = self.undefined.lock().unwrap_or_else(PoisonError::into_inner);
            let heaviest = undefined.entry(index).or_insert(log_weight);
            *heaviest = heaviest.max(log_weight);
        }
        value
    }

    /// The quantities of one serialised result.
    pub fn row(&self, words: &[u64]) -> Vec<f64> {
        let (mut row, mut words) = (vec![ABSENT; self.labels.len()], words.iter().copied());
        let mut put = |index: usize, value| row[index] = self.noted(index, value, 0.0);
        self.parts.iter().for_each(|part| self.visit(part, true, &mut words, &mut put));
        row
    }

    fn visit(
        &self,
        node: &Node,
        is_present: bool,
        words: &mut impl Iterator<Item = u64>,
        put: &mut impl FnMut(usize, f64),
    ) {
        match node {
            Node::Scalar(index) => {
                let word = words.next().unwrap_or(0);
                if is_present {
                    put(*index, self.number(*index, word));
                }
            }
            Node::Tuple(parts) => {
                parts.iter().for_each(|part| self.visit(part, is_present, words, put))
            }
            Node::Array { size, elements, element } => {
                let length = words.next().unwrap_or(0) as usize;
                if let (Some(index), true) = (size, is_present) {
                    put(*index, length as f64);
                }
                for position in 0..length {
                    match elements.get(position) {
                        Some(node) => self.visit(node, is_present, words, put),
                        None => drop(deserialise(element, words)),
                    }
                }
            }
            Node::Sum(constructors) => {
                let active = words.next().unwrap_or(0);
                for (tag, (index, fields)) in (0..).zip(constructors) {
                    if is_present {
                        put(*index, f64::from(tag == active));
                    }
                    self.visit(fields, is_present && tag == active, words, put);
                }
            }
        }
    }

    fn number(&self, index: usize, word: u64) -> f64 {
        match self.labels[index].kind {
            Kind::Real => f64::from_bits(word),
            _ => word as i64 as f64,
        }
    }
}

pub(crate) fn live_lanes<'a>(block: &'a Block) -> impl Iterator<Item = usize> + 'a {
    (0..block.lanes()).filter(|&lane| block.log_weights()[lane] > f64::NEG_INFINITY)
}

impl weighted::Quantities for Quantities {
    fn count(&self) -> usize {
        self.labels.len()
    }

    fn plain_rows(&self) -> Option<&[usize]> {
        self.rows.as_deref().filter(|_| self.labels.iter().all(|label| label.kind == Kind::Real))
    }

    fn read(&self, block: &Block, values: &mut [f64]) {
        let lanes = block.lanes();
        let Some(rows) = &self.rows else {
            values.fill(ABSENT);
            for lane in live_lanes(block) {
                let mut words = block.column(lane);
                let log_weight = block.log_weights()[lane];
                let mut put = |index, value| {
                    values[index * lanes + lane] = self.noted(index, value, log_weight)
                };
                self.parts.iter().for_each(|part| self.visit(part, true, &mut words, &mut put));
            }
            return;
        };
        for (index, (&row, values)) in rows.iter().zip(values.chunks_exact_mut(lanes)).enumerate() {
            let pairs = values.iter_mut().zip(block.row(row));
            if self.labels[index].kind != Kind::Real {
                pairs.for_each(|(value, &word)| *value = word as i64 as f64);
                continue;
            }
            let mut has_nan = false;
            for (value, &word) in pairs {
                *value = f64::from_bits(word);
                has_nan |= value.is_nan();
            }
            if has_nan {
                for lane in live_lanes(block) {
                    self.noted(index, values[lane], block.log_weights()[lane]);
                }
            }
        }
    }
}

struct Builder {
    ragged: bool,
    labels: Vec<Label>,
    rows: Option<Vec<usize>>,
    row: usize,
}

impl Builder {
    fn add(&mut self, name: String, kind: Kind) -> Result<usize, Error> {
        if self.labels.len() == MAX_QUANTITIES {
            return Err(Error::new(format!(
                "the result has more than the limit of {} numbers to summarise, at {}; return \
                 fewer, or use `--stream`",
                grouped(MAX_QUANTITIES as u64),
                quote(&name)
            )));
        }
        self.labels.push(Label { name, kind });
        Ok(self.labels.len() - 1)
    }

    fn node(
        &mut self,
        name: String,
        data_type: &DataType,
        examples: &[&Value],
    ) -> Result<Node, Error> {
        let kind = match data_type {
            DataType::Bool => Kind::Event,
            DataType::Nat | DataType::Int => Kind::Integer,
            DataType::Prob | DataType::Real => Kind::Real,
            DataType::Unit => return Ok(Node::Tuple(Vec::new())),
            DataType::Pair(..) => {
                let examples = examples.iter().map(|value| value.parts()).collect();
                return self.tuple(&name, data_type.parts(), examples);
            }
            DataType::Array(element) => return self.array(&name, element, examples),
            DataType::Sum { constructors, .. } => {
                self.rows = None;
                let mut nodes = Vec::new();
                for constructor in constructors {
                    let index = self.add(format!("{name} is {}", constructor.name), Kind::Event)?;
                    let examples = examples.iter().filter_map(|value| match value {
                        Value::Named(name, fields) if *name == constructor.name => {
                            Some(fields.iter().collect())
                        }
                        _ => None,
                    });
                    let name = format!("{name}.{}", constructor.name);
                    let data_types = constructor.fields.iter().collect();
                    nodes.push((index, self.tuple(&name, data_types, examples.collect())?));
                }
                return Ok(Node::Sum(nodes));
            }
        };
        self.rows.iter_mut().for_each(|rows| rows.push(self.row));
        self.row += 1;
        self.add(name, kind).map(Node::Scalar)
    }

    fn tuple(
        &mut self,
        name: &str,
        data_types: Vec<&DataType>,
        examples: Vec<Vec<&Value>>,
    ) -> Result<Node, Error> {
        let nodes = data_types.iter().enumerate().map(|(index, data_type)| {
            let name = if data_types.len() == 1 { name.into() } else { format!("{name}.{index}") };
            self.node(name, data_type, &Vec::from_iter(examples.iter().map(|parts| parts[index])))
        });
        nodes.collect::<Result<_, _>>().map(Node::Tuple)
    }

    fn array(
        &mut self,
        name: &str,
        element: &DataType,
        examples: &[&Value],
    ) -> Result<Node, Error> {
        let examples: Vec<&[Value]> = (examples.iter())
            .filter_map(|value| if let Value::Array(all) = value { Some(&all[..]) } else { None })
            .collect();
        self.row += 1;
        let mut size = None;
        if self.ragged || examples.is_empty() {
            self.rows = None;
            size = Some(self.add(format!("size({name})"), Kind::Size)?);
        }
        let longest = examples.iter().map(|all| all.len()).max().unwrap_or(0);
        let elements = (0..longest).map(|index| {
            let examples: Vec<_> = examples.iter().filter_map(|all| all.get(index)).collect();
            self.node(format!("{name}[{index}]"), element, &examples)
        });
        let elements = elements.collect::<Result<_, _>>()?;
        Ok(Node::Array { size, elements, element: element.clone() })
    }
}
