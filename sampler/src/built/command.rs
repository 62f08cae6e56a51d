//! The `main` of a built sampler.

use std::ffi::{CStr, OsStr, OsString, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use hkc_runtime::interface::Variant;

use super::{Built, Descriptor, STACK_BYTES};
use crate::output::terminal;
use crate::parts::{MergeFlags, merge_parts};
use crate::text::printable;
use crate::{Error, RunFlags, Shell};

#[derive(Parser)]
#[command(version, args_conflicts_with_subcommands = true, disable_help_subcommand = true)]
struct Flags {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    run: RunFlags,
}

#[derive(Subcommand)]
enum Command {
    /// Combine the parts that shards saved
    Merge(MergeFlags),
    /// Print a script that completes this sampler's flags in a shell
    Completions { shell: Shell },
}

/// # Safety
///
/// The descriptor is as [`Built::load`] asks, and the rest is what C gives `main`.
#[unsafe(no_mangle)]
unsafe extern "C" fn hkc_main(
    descriptor: *const Descriptor,
    count: c_int,
    arguments: *const *const c_char,
) -> c_int {
    // SAFETY: ignoring a signal runs no code. Rust's own `main` does the same, so that a closed
    // pipe is an error that can be handled.
    unsafe { libc::signal(libc::SIGPIPE, libc::SIG_IGN) };
    // SAFETY: `main` is given `count` C strings.
    let argument = |index| unsafe { CStr::from_ptr(*arguments.add(index)) };
    let arguments: Vec<OsString> = (0..count as usize)
        .map(|index| OsStr::from_bytes(argument(index).to_bytes()).into())
        .collect();
    let address = descriptor as usize;
    let work = move || {
        // SAFETY: the caller vouches for the descriptor.
        match unsafe { Built::load(address as *const Descriptor) } {
            Ok(built) => run(built, &arguments),
            Err(error) => terminal::exit_status(Err(error)),
        }
    };
    let status = match std::thread::Builder::new().stack_size(STACK_BYTES).spawn(work) {
        Ok(thread) => thread.join().unwrap_or(101),
        Err(_) => terminal::exit_status(Err(Error::new("there is not enough memory to start"))),
    };
    status.into()
}

fn run(built: Built, arguments: &[OsString]) -> u8 {
    let name = arguments.first().and_then(|path| Path::new(path).file_name()).unwrap_or_default();
    let name = printable(&name.to_string_lossy());
    let about = format!("A sampler for {}, built by hkc", printable(built.model.name()));
    let mut command = Flags::command().name(&name).about(about).after_help(help(&built, &name));
    let parsed = command.try_get_matches_from_mut(arguments);
    let flags = match parsed.and_then(|matches| Flags::from_arg_matches(&matches)) {
        Ok(flags) => flags,
        Err(refusal) => {
            _ = refusal.print();
            return refusal.exit_code() as u8;
        }
    };
    let Built { model, transition, fixed } = built;
    terminal::exit_status(match flags.command {
        None => crate::run::execute(&*model, transition.as_deref(), &flags.run, fixed),
        Some(Command::Merge(flags)) => merge_parts(&flags),
        Some(Command::Completions { shell }) => crate::print_completions(shell, command),
    })
}

/// The model's own inputs, and examples that fit it.
fn help(Built { model, fixed, .. }: &Built, name: &str) -> String {
    let conditioned = model.signature(Variant::Conditioned);
    let Ok(signature) = conditioned.or_else(|_| model.signature(Variant::Joint)) else {
        return String::new();
    };
    let inputs = signature.inputs.iter().map(|input| {
        (printable(&input.name), &input.data_type, fixed.inputs.contains_key(&input.name))
    });
    let observation = signature
        .observation
        .iter()
        .map(|data_type| ("--observe".into(), data_type, fixed.observation.is_some()));
    let (mut text, mut given) = (String::new(), name.to_owned());
    for (name, data_type, is_fixed) in inputs.chain(observation) {
        let remark = if is_fixed { " (fixed)" } else { "" };
        text += &format!("  {name:12} {}{remark}\n", data_type);
        if name == "--observe" && !is_fixed {
            given += " --observe VALUE";
        } else if !is_fixed && !given.ends_with(" --data FILE") {
            given += " --data FILE";
        }
    }
    let heading =
        if text.is_empty() { "The model takes no inputs.\n" } else { "The model takes:\n" };
    format!(
        "{heading}{text}\nExamples:\n  {given}\n  {given} -n 1e6 --seed 1 --json\n  \
         {given} --draws draws.csv --report report.html"
    )
}
