//! Opens a data file far enough to know its format and its names.

use std::io::{self, Cursor, Read};

use hkc_runtime::interface::DataType;

use super::cell::Decimal;
use super::column::Entry;
use super::dialect::{self, Dialect};
use super::{Remarks, Source, json, table};
use crate::text::{self, cause, printable};

/// The bytes in which a table's header must lie.
const HEAD: u64 = 1 << 20;

pub(super) struct DataFile<'a> {
    pub name: String,
    format: Format<'a>,
}

enum Format<'a> {
    Table(Dialect, Box<dyn Read + 'a>),
    Json(json::Object),
}

impl<'a> DataFile<'a> {
    pub fn open(source: &'a Source, wanted: &[&str]) -> Result<DataFile<'a>, String> {
        let (name, reader): (_, io::Result<Box<dyn Read>>) = match source {
            Source::Path(path) if path.as_os_str() == "-" => {
                ("standard input".into(), Ok(Box::new(io::stdin())))
            }
            Source::Path(path) => (
                printable(&path.to_string_lossy()),
                std::fs::File::open(path).map(|file| Box::new(file) as _),
            ),
            Source::Bytes { name, bytes } => (printable(name), Ok(Box::new(&bytes[..]))),
        };
        let unreadable = |error| format!("cannot read {name}: {}", cause(&error));
        let mut rest = reader.and_then(text::narrow).map_err(unreadable)?;
        let mut head = Vec::new();
        rest.by_ref().take(HEAD).read_to_end(&mut head).map_err(unreadable)?;

        let format = match head.trim_ascii_start() {
            _ if head.iter().take(1024).any(|&byte| byte == 0) => {
                return Err(format!("{name} is not a text file; save it as CSV or JSON"));
            }
            start if !start.is_empty() && is_json(&name, start) => {
                rest.read_to_end(&mut head).map_err(unreadable)?;
                let text = text::decode(&std::mem::take(&mut head));
                Format::Json(json::Object::parse(&text).map_err(|why| format!("{name}: {why}"))?)
            }
            _ => match dialect::detect(&head, wanted) {
                Some(dialect) => Format::Table(dialect, Box::new(Cursor::new(head).chain(rest))),
                None if head.contains(&b'"') => {
                    return Err(format!("{name} has no header; is a quote left open?"));
                }
                None => return Err(format!("{name} is empty")),
            },
        };
        Ok(DataFile { name, format })
    }

    pub fn names(&self) -> &[String] {
        match &self.format {
            Format::Table(dialect, _) => &dialect.names,
            Format::Json(object) => &object.names,
        }
    }

    /// Reads the entry at each position, at its type.
    pub fn read(
        self,
        wants: &[(usize, &DataType)],
        decimal: Option<Decimal>,
        remarks: &mut Remarks,
    ) -> Result<Vec<Entry>, String> {
        let entries = match self.format {
            _ if wants.is_empty() => Ok(Vec::new()),
            Format::Table(dialect, source) => {
                table::read(&self.name, source, &dialect, wants, decimal, remarks)
            }
            Format::Json(object) => wants
                .iter()
                .map(|&(position, data_type)| object.read(position, data_type))
                .collect(),
        };
        entries.map_err(|why| format!("{}, {why}", self.name))
    }
}

fn is_json(name: &str, start: &[u8]) -> bool {
    name.to_ascii_lowercase().ends_with(".json")
        || matches!(start, [b'{', ..] | [b'[', b'{' | b'\r' | b'\n', ..])
}
