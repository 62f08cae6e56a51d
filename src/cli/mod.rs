//! The `hkc` command.

mod arguments;
mod build;
mod print;

use std::process::ExitCode;

use clap::FromArgMatches;
use hkc_runtime::interface;
use hkc_sampler::{Error, terminal};

use crate::Model;
use arguments::{Command, Run, grammar};
use build::Build;

pub fn main() -> ExitCode {
    let matches = grammar().get_matches();
    if matches.subcommand().is_none() {
        let build = Build::from_arg_matches(&matches).unwrap_or_else(|refusal| refusal.exit());
        return terminal::exit_status(hkc_frontend::with_deep_stack(|| build.execute())).into();
    }
    let outcome = match Command::from_arg_matches(&matches).unwrap_or_else(|refusal| refusal.exit())
    {
        Command::Run(arguments) => match run(*arguments) {
            Ok(status) => return status,
            Err(error) => Err(error),
        },
        Command::Merge(flags) => return hkc_sampler::merge(&flags),
        Command::Runtime(runtime) => runtime.execute(),
        Command::Completions { shell } => hkc_sampler::print_completions(shell, grammar()),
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
