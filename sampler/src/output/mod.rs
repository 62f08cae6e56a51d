//! Results, on the terminal and in files.

pub(crate) mod completions;
mod digits;
mod draws;
pub mod file;
mod plot;
mod report;
mod table;
pub mod terminal;

use std::path::Path;

use hkc_runtime::interface::{Model, Signature};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::flags::{DrawsFormat, OutputFlags};
use crate::methods::{Keep, Outcome};
use crate::{Error, Value};

/// A model, and the program that it was compiled to.
#[derive(Serialize, Deserialize)]
pub(crate) struct Listing {
    pub name: String,
    pub source: String,
    pub compiled: String,
}

impl Listing {
    pub fn new(model: &dyn Model, signature: &Signature) -> Listing {
        let (name, source) = (model.name().into(), model.source().into());
        Listing { name, source, compiled: signature.text.clone() }
    }
}

/// The outputs that the flags ask for, known to be writable.
pub(crate) struct Outputs<'a> {
    flags: &'a OutputFlags,
    inputs: Vec<&'a Path>,
}

impl<'a> Outputs<'a> {
    pub fn new(flags: &'a OutputFlags, inputs: Vec<&'a Path>) -> Result<Outputs<'a>, Error> {
        let outputs = Outputs { flags, inputs };
        flags.draws.iter().try_for_each(|path| outputs.check_is_not_the_report(path))?;
        flags.draws.iter().chain(&flags.report).try_for_each(|path| outputs.check(path))?;
        Ok(outputs)
    }

    pub fn check(&self, path: &Path) -> Result<(), Error> {
        let own = std::env::current_exe().ok();
        file::check(path, &Vec::from_iter(self.inputs.iter().copied().chain(own.as_deref())))
    }

    fn check_is_not_the_report(&self, draws: &Path) -> Result<(), Error> {
        if self.flags.report.as_ref().is_some_and(|report| file::is_same(draws, report)) {
            return Err(Error::usage("`--draws` and `--report` name the same file"));
        }
        Ok(())
    }

    pub fn keep(&self) -> Keep {
        match self.flags {
            OutputFlags { draws: None, report: None, .. } => Keep::Nothing,
            flags => Keep::Draws(flags.draws_count.map(|count| count as usize)),
        }
    }

    /// Prints the summary even if a file cannot be written, so that a long run is not lost.
    pub fn write(&self, outcome: &Outcome, listing: &Listing) -> Result<(), Error> {
        let (saved, summary) = (self.save(outcome, listing), &outcome.summary);
        terminal::remark(&summary.notes, &[]);
        terminal::print(&if self.flags.json {
            summary.to_json() + "\n"
        } else {
            table::render(summary, self.flags.all, terminal::has_colour(&std::io::stdout()))
        })?;
        terminal::remark(&[], &summary.warnings);
        saved
    }

    /// No file is put in place until all are written.
    fn save(&self, outcome: &Outcome, listing: &Listing) -> Result<(), Error> {
        let mut files = Vec::new();
        match (&self.flags.draws, self.flags.draws_format) {
            (None, _) => {}
            (Some(path), DrawsFormat::Csv) => {
                files.push(file::stage(path, |file| draws::write_csv(file, outcome))?)
            }
            (Some(path), DrawsFormat::Stan) => {
                for chain in 0..outcome.chains.len() {
                    let path = draws::chain_path(path, chain, outcome.chains.len());
                    self.check(&path)?;
                    self.check_is_not_the_report(&path)?;
                    let name = &listing.name;
                    files.push(file::stage(&path, |f| draws::write_stan(f, outcome, chain, name))?);
                }
            }
        }
        if let Some(path) = &self.flags.report {
            let page = report::render(outcome, listing);
            files.push(file::stage(path, |file| file.write_all(page.as_bytes()))?);
        }
        files.into_iter().try_for_each(file::Staged::commit)
    }
}

/// Prints the value of a program that is not a measure.
pub(crate) fn print_value(value: &Value, as_json: bool) -> Result<(), Error> {
    let text =
        if as_json { json!({ "value": to_json(value) }).to_string() } else { value.to_string() };
    terminal::print(&(text + "\n")).map(drop)
}

/// The form that JSON data takes, so that one program's value can be another's input.
fn to_json(value: &Value) -> Json {
    match value {
        Value::Unit => json!([]),
        Value::Bool(truth) => json!(truth),
        Value::Int(integer) => json!(integer),
        Value::Real(real) if real.is_finite() => json!(real),
        Value::Real(real) => json!(if *real > 0.0 { "Infinity" } else { "-Infinity" }),
        Value::Pair(..) => value.parts().into_iter().map(to_json).collect(),
        Value::Array(elements) => elements.iter().map(to_json).collect(),
        Value::Named(name, fields) => json!({ name: Json::from_iter(fields.iter().map(to_json)) }),
    }
}
