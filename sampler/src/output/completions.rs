//! Scripts that complete a command's flags in a shell.

pub use clap_complete::Shell;

use super::terminal;
use crate::Error;
use crate::text::quote;

/// Prints the script that completes a command's flags in a shell.
pub fn print_completions(shell: Shell, command: clap::Command) -> Result<(), Error> {
    terminal::print(&script(shell, command)?).map(drop)
}

fn script(shell: Shell, mut command: clap::Command) -> Result<String, Error> {
    let (name, mut script) = (command.get_name().to_owned(), Vec::new());
    // A sampler is named after its file, and the generator writes that name into code unquoted.
    if name.is_empty() || !name.chars().all(|c| c.is_alphanumeric() || "_-.+".contains(c)) {
        return Err(Error::new(format!(
            "a shell cannot complete {}; rename it, with only letters, digits, `_`, `-` and `.`",
            quote(&name)
        )));
    }
    clap_complete::generate(shell, &mut command, &name, &mut script);
    let script = String::from_utf8_lossy(&script).into_owned();
    let takes_a_file = command.get_positionals().next().is_some();
    Ok(if shell == Shell::Zsh && takes_a_file {
        file_or_command(&script, &command)
    } else {
        script
    })
}

/// The first word of `hkc` is a model or a command. The generated zsh script expects a model and
/// then a command, so it would complete nothing after `hkc run`.
fn file_or_command(script: &str, command: &clap::Command) -> String {
    let name = command.get_name();
    let Some(commands) = script.find(&format!("\n\":: :_{name}_commands\"")) else {
        return script.to_owned();
    };
    let file = script[..commands].rfind('\n').unwrap_or(commands);
    let offer = format!("'{name} commands' commands \"$@\"");
    // The remaining words go to a command only if the first is one.
    let rest = format!("\"*::: :->{name}\"");
    let names = Vec::from_iter(command.get_subcommands().map(clap::Command::get_name)).join("|");
    [&script[..file], &script[commands..]]
        .concat()
        .replace(&rest, &format!("${{${{(M)words[2]:#({names})}}:+{rest}}}"))
        .replace("$line[2]", "$line[1]")
        .replace(&offer, &format!("{offer}\n    _files"))
}

#[cfg(test)]
mod tests {
    use clap::{Arg, Command};

    use super::*;

    #[test]
    fn zsh_takes_a_command_as_the_first_word() {
        let command = Command::new("hkc").arg(Arg::new("model")).subcommand(Command::new("run"));
        let script = script(Shell::Zsh, command).unwrap();
        assert!(!script.contains("'::model") && !script.contains("$line[2]"), "{script}");
        assert!(script.contains("case $line[1] in") && script.contains("\n    _files\n"));
        assert!(script.contains("words[2]:#(run|help)"), "{script}");
    }

    #[test]
    fn a_name_that_a_shell_would_interpret_is_refused() {
        for name in ["my sampler", "a;b", "$(a)"] {
            let command = Command::new(name).subcommand(Command::new("merge"));
            assert!(script(Shell::Bash, command).unwrap_err().to_string().contains("rename it"));
        }
    }
}
