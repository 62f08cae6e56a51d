//! The flags that `hkc run` and every built sampler take.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use crate::data::{Data, Decimal};
use crate::options::Method;
use crate::shard::ShardFlag;
use crate::text::quote;
use crate::{Error, Options, Value};

const MAX_SAMPLES: u64 = 1_000_000_000_000_000;
const MAX_THREADS: u64 = 4096;
const MAX_DRAWS: u64 = 10_000_000;

/// Where a model's inputs and observation come from.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Data", about = None, long_about = None)]
pub struct DataFlags {
    /// A CSV, TSV or JSON file, whose columns or entries are bound to the inputs of the same names
    #[arg(long = "data", value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub files: Vec<PathBuf>,
    /// One input: a literal such as 3, true, (1, 2) or [0.5, 2], or the name of a column
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = assignment)]
    pub values: Vec<(String, String)>,
    /// Condition on the first part of the result: a literal, in which a name stands for a column
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    pub observe: Option<String>,
    /// The decimal mark of the tables: point or comma [default: detected]
    #[arg(long, value_name = "MARK", hide_possible_values = true)]
    pub decimal: Option<Decimal>,
}

impl DataFlags {
    /// Parses the literals. No file is read yet.
    pub fn to_data(&self) -> Result<Data, Error> {
        // A column may be called `Weight (kg)` or `kid-score`, which is no literal.
        let parse = |flag: &str, text: &str| match text.parse::<Value>() {
            Err(_) if !self.files.is_empty() && text.starts_with(char::is_alphabetic) => {
                Ok(Value::Named(text.to_owned(), Vec::new()))
            }
            parsed => parsed.map_err(|error| Error::new(format!("in `{flag}`, {error}"))),
        };
        let mut data = self.files.iter().fold(Data::new(), Data::file);
        for (index, (name, text)) in self.values.iter().enumerate() {
            if self.values[..index].iter().any(|(earlier, _)| earlier == name) {
                return Err(Error::usage(format!("`--set` gives {} twice", quote(name))));
            }
            data = data.set(name, parse("--set", text)?);
        }
        if let Some(text) = &self.observe {
            data = data.observe(parse("--observe", text)?);
        }
        Ok(self.decimal.into_iter().fold(data, Data::decimal))
    }
}

/// What is done with a summary and its draws.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Output", about = None, long_about = None)]
pub(crate) struct OutputFlags {
    /// Print the summary as one JSON object
    #[arg(long)]
    pub json: bool,
    /// Show every element of long arrays in the table
    #[arg(long)]
    pub all: bool,
    /// Write equally weighted draws as CSV
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub draws: Option<PathBuf>,
    /// The layout of the draws: csv, or stan for Stan CSV with a file for each chain
    #[arg(hide_possible_values = true)]
    #[arg(long, value_name = "FORMAT", default_value = "csv", requires = "draws")]
    pub draws_format: DrawsFormat,
    /// How many draws to resample from weighted samples [default: the ESS, up to 10,000]
    #[arg(long, value_name = "N", value_parser = |text: &str| count(text, MAX_DRAWS))]
    pub draws_count: Option<u64>,
    /// Write a self-contained page of plots and diagnostics
    #[arg(long, value_name = "FILE.html", value_hint = ValueHint::FilePath)]
    pub report: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum DrawsFormat {
    /// One table, with a column for each quantity
    #[default]
    Csv,
    /// Stan CSV, with a file for each chain
    Stan,
}

/// Everything that `hkc run` takes besides the model.
#[derive(Args, Clone, Debug, Default)]
#[command(about = None, long_about = None)]
pub struct RunFlags {
    /// The inputs and the observation.
    #[command(flatten)]
    pub data: DataFlags,
    /// The number of samples, as in 5000, 1e6 or 1_000_000 [default: 100,000; 4,000 for NUTS]
    #[arg(short = 'n', long, value_name = "N", help_heading = "Sampling")]
    #[arg(value_parser = |text: &str| count(text, MAX_SAMPLES))]
    pub(crate) samples: Option<u64>,
    /// The inference method: auto, importance, smc or nuts
    #[arg(long, default_value = "auto", hide_possible_values = true, help_heading = "Sampling")]
    pub(crate) method: Method,
    /// The seed of the random numbers [default: random, and reported]
    #[arg(long, value_name = "S", help_heading = "Sampling")]
    pub(crate) seed: Option<u64>,
    /// The number of threads, which never changes the result [default: all cores]
    #[arg(long, value_name = "T", help_heading = "Sampling")]
    #[arg(value_parser = |text: &str| count(text, MAX_THREADS))]
    pub(crate) threads: Option<u64>,
    #[command(flatten)]
    pub(crate) output: OutputFlags,
    /// Print `weight<TAB>value` lines, until -n of them or a closed pipe
    #[arg(long, help_heading = "Output", conflicts_with_all = NOT_WITH_LINES)]
    pub(crate) stream: bool,
    /// Stream the values without their weights
    #[arg(short = 'w', long, help_heading = "Output", conflicts_with_all = NOT_WITH_LINES)]
    pub(crate) no_weights: bool,
    /// Run share I, from 0, of N; `auto` takes both from mpirun or Slurm
    #[arg(long, value_name = "I/N", help_heading = "Many machines", requires_all = ["part", "seed"])]
    pub(crate) shard: Option<ShardFlag>,
    /// Save the share for `hkc merge`; {} in the name stands for the shard's number
    #[arg(long, value_name = "FILE", help_heading = "Many machines")]
    #[arg(value_hint = ValueHint::FilePath, conflicts_with_all = ["json", "draws", "report"])]
    pub(crate) part: Option<PathBuf>,
    /// The files that the model was read from, which no output may replace.
    #[arg(skip)]
    pub model_files: Vec<PathBuf>,
}

const NOT_WITH_LINES: [&str; 4] = ["json", "draws", "report", "part"];

impl RunFlags {
    pub(crate) fn options(&self) -> Options {
        let RunFlags { method, samples, seed, .. } = *self;
        Options { method, samples, seed, threads: self.threads.map(|threads| threads as usize) }
    }
}

fn assignment(text: &str) -> Result<(String, String), String> {
    match text.split_once('=') {
        Some((name, value)) if !name.trim().is_empty() => Ok((name.trim().into(), value.into())),
        _ => Err("expected NAME=VALUE, as in n=10".into()),
    }
}

fn count(text: &str, most: u64) -> Result<u64, String> {
    match text.replace('_', "").parse::<f64>() {
        Ok(count) if count > most as f64 => {
            Err(format!("the limit is {}", crate::text::grouped(most)))
        }
        Ok(count) if count >= 1.0 && count.fract() == 0.0 => Ok(count as u64),
        _ => Err("expected a whole number from 1 up, such as 5000, 1e6 or 1_000_000".into()),
    }
}
