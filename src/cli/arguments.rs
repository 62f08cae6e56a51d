//! The command line's grammar and help.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum, ValueHint};
use hkc_backend::{Cpu, Target};
use hkc_sampler::{DataFlags, Error, MergeFlags, RunFlags, Shell};

use super::build::{Build, Runtime};
use crate::Model;
use crate::pipeline::{Checked, read};

const EXAMPLES: &str = "\
Examples:
  hkc run schools.hk --data schools.csv --observe y
  hkc run -e 'do { x <~ normal(0, 1); y <~ normal(x, 1); return (x + y, x) }' --observe 2
  hkc run schools.hk --data schools.csv --observe y --draws draws.csv --report report.html
  hkc schools.hk -o sampler && ./sampler --data schools.csv --observe y
  hkc schools.hk -o libschools.a
  hkc disintegrate schools.hk | hkc simplify -";

/// Building is what hkc does when it is given no command.
pub fn grammar() -> clap::Command {
    Command::augment_subcommands(Build::augment_args(clap::Command::new("hkc")))
        .version(env!("CARGO_PKG_VERSION"))
        .about("Compiles probabilistic models to native samplers")
        .long_about(None)
        .override_usage(
            "hkc run MODEL [OPTIONS]\n       hkc MODEL -o FILE [OPTIONS]\n       hkc COMMAND ...",
        )
        .after_help(EXAMPLES)
        .arg_required_else_help(true)
        .args_conflicts_with_subcommands(true)
        .subcommand_negates_reqs(true)
}

#[derive(Subcommand)]
pub enum Command {
    /// Compile a model in memory and run it
    #[command(after_help = EXAMPLES)]
    Run(Box<Run>),
    #[command(flatten)]
    Print(Print),
    /// Combine the results of shards
    Merge(MergeFlags),
    /// Write the archive that a model's object file is linked with
    Runtime(Runtime),
    /// Print a completion script for a shell
    Completions { shell: Shell },
}

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    pub source: Source,
    #[command(flatten)]
    pub simplifying: Simplifying,
    /// Stream a Markov chain that starts from the model and steps by this function of the state
    #[arg(long, value_name = "KERNEL.hk", value_hint = ValueHint::FilePath)]
    pub transition_kernel: Option<PathBuf>,
    #[command(flatten)]
    pub flags: RunFlags,
}

/// The commands that print a program or a fact about one.
#[derive(Subcommand)]
pub enum Print {
    /// Print a model's type
    Check(Source),
    /// Print a model with its functions inlined and the given inputs fixed
    Specialize(Given),
    /// Print a model conditioned on the first part of its result
    Disintegrate {
        #[command(flatten)]
        given: Given,
        /// Print every disintegration that was found, the preferred one first
        #[arg(long)]
        all: bool,
    },
    /// Print an equal measure that makes fewer random choices
    Simplify(Given),
    /// Print a model's density, as a function of its result
    Density(Given),
    /// Print a model scaled to a total mass of 1
    Normalize(Given),
    /// Print one of the compiler's intermediate forms
    Dump(Box<Dump>),
}

#[derive(Args)]
pub struct Given {
    #[command(flatten)]
    pub source: Source,
    #[command(flatten)]
    pub data: DataFlags,
}

#[derive(Args)]
pub struct Dump {
    pub stage: Stage,
    #[command(flatten)]
    pub given: Given,
    /// Show the conditioned program, with the observation left as an input
    #[arg(long)]
    pub conditioned: bool,
    /// Show the log density and its gradient in place of the sampling loop
    #[arg(long)]
    pub gradient: bool,
    #[command(flatten)]
    pub simplifying: Simplifying,
    #[command(flatten)]
    pub machine: Machine,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Stage {
    /// The type-checked program
    Core,
    /// The let-normal program that is sampled
    Residual,
    /// The vectorised sampling loop
    Ssa,
    /// Cranelift IR
    Clif,
    /// Machine code
    Asm,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct Source {
    /// A .hk file, or - for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    model: Option<PathBuf>,
    /// The model's text
    #[arg(short = 'e', long = "expression", value_name = "TEXT", allow_hyphen_values = true)]
    text: Option<String>,
}

impl Source {
    pub fn load(self) -> Result<Model, Error> {
        let (name, text) = match (self.model, self.text) {
            (Some(path), _) if path.as_os_str() != "-" => return Model::from_file(path),
            (_, Some(text)) => ("<expression>", text),
            _ => {
                let text = read(std::io::stdin());
                ("<stdin>", text.map_err(|error| format!("cannot read standard input: {error}"))?)
            }
        };
        Ok(Model::of(Checked::from_text(name, text)?))
    }
}

#[derive(Args)]
pub struct Simplifying {
    /// Draw exactly what the model, or its disintegration, draws
    #[arg(long)]
    pub no_simplify: bool,
}

impl Simplifying {
    pub fn apply(&self, model: Model) -> Model {
        if self.no_simplify { model.without_simplifying() } else { model }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Target")]
pub struct Machine {
    /// The machine to compile for, such as aarch64-unknown-linux-gnu [default: this one]
    #[arg(long, value_name = "TRIPLE")]
    target: Option<String>,
    /// The instructions that the generated code may use: baseline (x86-64-v2, ARMv8.0) or native
    #[arg(long, default_value = "baseline", hide_possible_values = true)]
    cpu: CpuFlag,
}

#[derive(Clone, Copy, ValueEnum)]
enum CpuFlag {
    /// x86-64-v2 or ARMv8.0
    Baseline,
    /// All that this machine has
    Native,
}

impl Machine {
    pub fn target(&self) -> Result<Target, Error> {
        let cpu = match self.cpu {
            CpuFlag::Baseline => Cpu::Baseline,
            CpuFlag::Native => Cpu::Native,
        };
        Target::new(self.target.as_deref(), cpu).map_err(|error| Error::usage(error.to_string()))
    }
}
