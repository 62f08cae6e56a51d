//! Runs models as a user does, each in a process of its own, so that a crash is only a finding.

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value as Json;
use tempfile::TempDir;

use crate::campaign::Verdict;

/// How the refusal of a model that has no gradient starts.
pub const NO_GRADIENT: &str = "the model has no gradient, because";

/// `HKC_UNDER_TEST` names another hkc, such as an earlier release.
fn hkc() -> Command {
    Command::new(std::env::var_os("HKC_UNDER_TEST").unwrap_or(env!("CARGO_BIN_EXE_hkc").into()))
}

/// An archive from `hkc runtime`, with which an hkc that carries none can link.
fn runtime() -> Option<PathBuf> {
    std::env::var_os("HKC_RUNTIME").map(PathBuf::from)
}

pub fn can_link() -> bool {
    cfg!(feature = "aot") || runtime().is_some()
}

#[derive(Clone, Debug)]
pub enum Failure {
    /// A message, and the exit status of a fault in the model or the run.
    Error(String),
    /// Any other ending: a panic, a signal, or output that is not a summary.
    Crash(String),
}

impl Failure {
    pub fn into_fault(self) -> (Verdict, String) {
        match self {
            Failure::Error(message) => (Verdict::Failed, message),
            Failure::Crash(message) => (Verdict::Crashed, message),
        }
    }
}

fn output(command: &mut Command) -> Result<String, Failure> {
    let output = command.output().map_err(|error| Failure::Crash(error.to_string()))?;
    let [out, err] =
        [output.stdout, output.stderr].map(|text| String::from_utf8_lossy(&text).into());
    match output.status.code() {
        Some(0) => Ok(out),
        Some(1) => Err(Failure::Error(err)),
        _ => Err(Failure::Crash(format!("{}\n{err}", output.status))),
    }
}

/// A number of a summary, which is NaN if it is absent or infinite.
pub fn number(json: &Json) -> f64 {
    json.as_f64().unwrap_or(f64::NAN)
}

/// A method, with a number of samples that is just enough to earn no warning on an easy model.
pub type Method = (&'static str, u32);
pub const AUTO: Method = ("auto", 8000);
pub const IMPORTANCE: Method = ("importance", 20_000);
pub const NUTS: Method = ("nuts", 3000);
pub const SMC: Method = ("smc", 4000);

pub struct Sampling<'a> {
    pub method: &'a str,
    pub samples: u32,
    pub seed: u64,
    /// The inputs and the observation.
    pub flags: &'a [String],
}

impl Sampling<'_> {
    fn arguments(&self) -> Vec<String> {
        let Sampling { method, samples, seed, flags } = self;
        let own = format!("--method {method} -n {samples} --seed {seed} --threads 1 --json");
        flags.iter().cloned().chain(own.split(' ').map(String::from)).collect()
    }
}

/// A model, and a way to compile it.
pub struct Program<'a> {
    text: &'a str,
    simplifies: bool,
    /// The folder of a sampler that was built for the baseline CPU.
    built: Option<Result<TempDir, Failure>>,
}

impl<'a> Program<'a> {
    pub fn jit(text: &'a str, simplifies: bool) -> Self {
        Program { text, simplifies, built: None }
    }

    pub fn built(text: &'a str, simplifies: bool) -> Self {
        let program = Program::jit(text, simplifies);
        let folder = tempfile::tempdir().expect("there is room for a sampler");
        let mut command = hkc();
        command.args(program.source()).arg("-o").arg(folder.path().join("sampler"));
        command
            .args(runtime().iter().flat_map(|archive| ["--runtime".as_ref(), archive.as_path()]));
        Program { built: Some(output(&mut command).map(|_| folder)), ..program }
    }

    fn source(&self) -> Vec<&str> {
        ["-e", self.text].into_iter().chain((!self.simplifies).then_some("--no-simplify")).collect()
    }

    pub fn label(&self) -> String {
        let compiler = if self.built.is_some() { "built" } else { "JIT" };
        format!("{compiler}{}", if self.simplifies { "" } else { ", unsimplified" })
    }

    /// The summary.
    pub fn run(&self, sampling: &Sampling) -> Result<Json, Failure> {
        let text = match &self.built {
            None => output(hkc().arg("run").args(self.source()).args(sampling.arguments()))?,
            Some(folder) => {
                let sampler = folder.as_ref().map_err(Failure::clone)?.path().join("sampler");
                output(Command::new(sampler).args(sampling.arguments()))?
            }
        };
        serde_json::from_str(&text).map_err(|error| Failure::Crash(format!("{error} in {text}")))
    }

    /// What to type in a shell to repeat a run.
    pub fn command_line(&self, sampling: &Sampling) -> String {
        let (source, arguments) = (shell_words(&self.source()), shell_words(&sampling.arguments()));
        match self.built {
            None => format!("hkc run {source} {arguments}"),
            Some(_) => format!("hkc {source} -o sampler && ./sampler {arguments}"),
        }
    }
}

/// No generated text has a quote of its own.
fn shell_words(words: &[impl AsRef<str>]) -> String {
    let quoted = words.iter().map(AsRef::as_ref).map(|word| match word.contains([' ', '[', '(']) {
        true => format!("'{word}'"),
        false => word.into(),
    });
    Vec::from_iter(quoted).join(" ")
}
