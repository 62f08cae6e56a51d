//! The commands in the README and the manual work, and print what the pages show.
//!
//! The blocks of a page are taken in order, in one folder that holds `examples/`:
//!
//! | block | what is done |
//! | --- | --- |
//! | `sh` | it is run, and must succeed |
//! | `console` | each `$` line is run, and must print what follows it. `$ cat FILE` makes the file if there is none |
//! | `hk`, whose first line is `# FILE.hk` | it is saved as that file, or must equal an example less its comments |
//!
//! Lines that run cargo are left out, and so are blocks that need MPI or Slurm.

use std::fs;
use std::path::{Path, PathBuf};

use crate::{Folder, ROOT};

const CLUSTER_TOOLS: [&str; 2] = ["mpirun ", "sbatch "];

fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(ROOT);
    let manual = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let manual = manual.filter(|path| path.extension().is_some_and(|end| end == "md"));
    let others = ["README.md", "CONTRIBUTING.md", "examples/README.md"];
    let paths = manual.chain(others.map(|name| root.join(name)));
    paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

/// Each fenced block's language and text.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

fn prose(page: &str) -> String {
    page.split("```").step_by(2).collect()
}

#[test]
fn every_command_runs() {
    let commands: usize = pages().iter().map(|(path, page)| follow(path, page)).sum();
    assert!(commands > 20, "only {commands} commands were found");
}

/// Does what a page says, and counts the commands.
fn follow(path: &Path, page: &str) -> usize {
    println!("following {}", path.display());
    let (folder, mut commands) = (Folder::with_examples(), 0);
    for (language, text) in blocks(page) {
        match language {
            _ if CLUSTER_TOOLS.iter().any(|tool| text.contains(tool)) => {}
            "sh" => {
                let lines = text.lines().filter(|line| !line.contains("cargo "));
                let script = Vec::from_iter(lines.filter(|line| !line.is_empty()));
                // A failure before `&&` would not stop the shell.
                folder.out(&script.join("\n").replace(" && ", "; "));
                commands += script.len();
            }
            "console" => {
                for exchange in format!("\n{text}").split("\n$ ").skip(1) {
                    let (command, shown) = exchange.split_once('\n').unwrap_or((exchange, ""));
                    replay(&folder, command, shown.trim_end());
                    commands += 1;
                }
            }
            "hk" => save(&folder, text),
            _ => {
                let is_command =
                    |line: &str| ["hkc ", "./", "$ "].iter().any(|s| line.starts_with(s));
                let is_code = matches!(language, "toml" | "rust" | "c");
                assert!(is_code || !text.lines().any(is_command), "mark as sh or console:\n{text}");
            }
        }
    }
    commands
}

fn save(folder: &Folder, model: &str) {
    let title = model.lines().next().and_then(|line| line.strip_prefix("# "));
    let Some(name) = title.filter(|name| name.ends_with(".hk")) else { return };
    if !name.starts_with("examples/") {
        return folder.write(name, model);
    }
    let is_code = |line: &&str| !line.is_empty() && !line.trim_start().starts_with('#');
    let code = |text: &str| Vec::from_iter(text.lines().filter(is_code)).join("\n");
    assert_eq!(code(model), code(&folder.read(name)), "{name}");
}

fn replay(folder: &Folder, command: &str, shown: &str) {
    if let Some(name) = command.strip_prefix("cat ")
        && !folder.path(name).exists()
    {
        return folder.write(name, format!("{shown}\n"));
    }
    let ran = folder.shell(&format!("exec 2>&1; {command}"));
    let context = format!("$ {command}\n{}", ran.out);
    assert_eq!(ran.status == Some(0), !shown.starts_with("error"), "{context}");
    if !shown.contains("± mcse") {
        return assert_eq!(ran.out.trim_end(), shown, "{command}");
    }
    // Rounding differs between CPUs, and a Markov chain magnifies it, so tables agree only within
    // their errors.
    assert_eq!(ran.out.contains("warning: "), shown.contains("warning: "), "{context}");
    let (found, shown) = (estimates(&ran.out), estimates(shown));
    assert!(!shown.is_empty() && found.len() == shown.len(), "{context}");
    for ((name, mean, error), (shown_name, shown_mean, shown_error)) in found.iter().zip(&shown) {
        let is_near = (mean - shown_mean).abs() <= 5.0 * error.hypot(*shown_error);
        assert!(name == shown_name && is_near, "{shown_name} is not {shown_mean} in\n{context}");
    }
}

/// The name, mean and standard error in each row of a summary.
fn estimates(output: &str) -> Vec<(&str, f64, f64)> {
    let rows = output.lines().skip_while(|line| !line.contains("± mcse")).skip(1);
    let rows = rows.take_while(|row| !row.is_empty()).map(|row| {
        let cells = Vec::from_iter(row.split_whitespace());
        let number = |column: usize| cells[column].trim_end_matches('%').parse().unwrap();
        (cells[0], number(1), number(2))
    });
    rows.collect()
}

/// Commands in running text have placeholders such as `MODEL`, so they cannot be run.
#[test]
fn commands_in_running_text_exist() {
    let folder = Folder::new();
    let mut helps = std::collections::HashMap::new();
    for (path, page) in pages() {
        let prose = prose(&page);
        let spans = prose.split('`').skip(1).step_by(2);
        for span in spans.filter_map(|span| span.strip_prefix("hkc ")) {
            let words = Vec::from_iter(span.split_whitespace());
            let command = if words[0].chars().all(char::is_lowercase) { words[0] } else { "" };
            let help = helps
                .entry(command.to_owned())
                .or_insert_with(|| folder.out(&format!("hkc help {command}")));
            for flag in words.iter().filter(|word| word.starts_with('-')) {
                let is_known = help.split([' ', ',', '\n']).any(|word| word == *flag);
                assert!(is_known, "{}: hkc {span}", path.display());
            }
        }
    }
    assert!(helps.contains_key("run") && helps.contains_key("merge"));
}

#[test]
fn links_lead_to_files_and_headings() {
    for (path, page) in pages() {
        let prose = prose(&page);
        let text: String = prose.split('`').step_by(2).collect();
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.starts_with("https://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let is_heading = |line: &str| {
                let words = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
                let slug = words.chars().filter(|&c| c.is_alphanumeric() || c == '-');
                line.starts_with('#') && slug.eq(anchor.chars())
            };
            let has_heading = || fs::read_to_string(&target).unwrap().lines().any(is_heading);
            let is_found = target.exists() && (anchor.is_empty() || has_heading());
            assert!(is_found, "{}: {link}", path.display());
        }
    }
}

#[test]
fn the_pictures_can_be_drawn_again() {
    let folder = Folder::with_examples();
    folder.out(&format!("mkdir docs; bash '{ROOT}/docs/picture.sh'"));
    for name in ["docs/sensor.svg", "docs/heating.svg"] {
        let captions = |picture: &str| {
            let starts = picture.split("text-anchor: start\">").skip(1);
            Vec::from_iter(starts.map(|rest| rest.split('<').next().unwrap().to_owned()))
        };
        let (new, old) =
            (folder.read(name), fs::read_to_string(Path::new(ROOT).join(name)).unwrap());
        assert_eq!((captions(&new).len(), captions(&new)), (3, captions(&old)));
        assert!(new.contains("class=\"bar\"") && new.contains("class=\"dot\""), "{name}");
    }
}
