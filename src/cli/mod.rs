//! The `hkc` command.

mod arguments;
mod print;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use hkc_runtime::interface;
use hkc_sampler::{Error, terminal};

use crate::Model;
use arguments::{Arguments, Command, Run};

pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Run(arguments) => match run(*arguments) {
            Ok(status) => return status,
            Err(error) => Err(error),
        },
        Command::Merge(flags) => return hkc_sampler::merge(&flags),
        Command::Completions { shell } => {
            hkc_sampler::print_completions(shell, Arguments::command())
        }
        Command::Print(command) => hkc_frontend::with_deep_stack(|| print::text(command))
            .and_then(|text| terminal::print(&text).map(drop)),
    };
    terminal::exit_status(outcome).into()
}

fn run(Run { source, simplifying, transition_kernel, mut flags }: Run) -> Result<ExitCode, Error> {
    let model = simplifying.apply(source.load()?);
    let transition = transition_kernel
        .map(Model::from_file)
        .transpose()?
        .map(|kernel| simplifying.apply(kernel));
    let models = std::iter::once(&model).chain(&transition);
    flags.model_files = models.flat_map(|model| model.pipeline.checked.files.clone()).collect();
    let transition = transition.as_ref().map(|kernel| &*kernel.pipeline as &dyn interface::Model);
    Ok(hkc_sampler::run(&*model.pipeline, transition, &flags))
}
