//! `hkc MODEL -o FILE`, and `hkc runtime`.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};
use hkc_backend::header::{Identifiers, header};
use hkc_backend::link::{self, SYSTEM_LIBRARIES};
use hkc_backend::{Cpu, Target, Trampoline};
use hkc_sampler::built::{ABI_VERSION, ENTRY_POINTS};
use hkc_sampler::{DataFlags, Error, file, terminal, text};

use super::arguments::{Machine, Simplifying, Source};
use crate::Model;
use crate::build::object::Object;

/// Each target's runtime archive, which the build script made.
const ARCHIVES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/archives.rs"));

#[derive(Args)]
pub struct Build {
    #[command(flatten)]
    source: Source,
    /// Build an executable; or for libNAME.a, libNAME.so or NAME.o, a C library and NAME.h
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    output: PathBuf,
    /// The prefix of a library's C names [default: its NAME]
    #[arg(short = 'F', long, value_name = "NAME", value_parser = identifier)]
    prefix: Option<String>,
    #[command(flatten)]
    simplifying: Simplifying,
    /// Make the executable stream a Markov chain that steps by this function of the state
    #[arg(long, value_name = "KERNEL.hk", value_hint = ValueHint::FilePath)]
    transition_kernel: Option<PathBuf>,
    #[command(flatten)]
    data: DataFlags,
    #[command(flatten)]
    machine: Machine,
    /// The target's runtime archive, from `hkc runtime` on such a machine
    #[arg(long, value_name = "FILE.a", value_hint = ValueHint::FilePath)]
    runtime: Option<PathBuf>,
}

#[derive(Args)]
pub struct Runtime {
    /// The archive to write
    #[arg(short, long, value_name = "FILE.a", value_hint = ValueHint::FilePath)]
    output: PathBuf,
    /// The machine that it is for [default: this one]
    #[arg(long, value_name = "TRIPLE")]
    target: Option<String>,
}

fn identifier(text: &str) -> Result<String, String> {
    let is_valid = text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    match text {
        "hkc" => Err("the runtime's own names start with `hkc`".into()),
        _ if is_valid => Ok(text.into()),
        _ => Err("expected a C identifier: a letter, then letters, digits and `_`".into()),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Executable,
    Object,
    StaticLibrary,
    SharedLibrary,
}

impl Kind {
    fn of(path: &Path) -> Kind {
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("o") => Kind::Object,
            Some("a") => Kind::StaticLibrary,
            Some("so") => Kind::SharedLibrary,
            _ => Kind::Executable,
        }
    }
}

impl Build {
    pub fn execute(self) -> Result<(), Error> {
        let (kind, target, output) = (Kind::of(&self.output), self.machine.target()?, &self.output);
        if kind != Kind::Executable && self.transition_kernel.is_some() {
            return Err(Error::usage("only an executable can hold a transition kernel"));
        }
        let stem = output.file_stem().unwrap_or_default().to_string_lossy();
        let name = stem.strip_prefix("lib").filter(|name| kind != Kind::Object && !name.is_empty());
        let name = name.unwrap_or(&stem);
        let prefix = self.prefix.unwrap_or_else(|| {
            Identifiers::new("hkc").fresh(&name.replace(|c: char| !c.is_ascii(), " "))
        });
        let header_path =
            (kind != Kind::Executable).then(|| output.with_file_name(format!("{name}.h")));

        let model = self.simplifying.apply(self.source.load()?);
        let transition = self.transition_kernel.map(Model::from_file).transpose()?;
        let transition = transition.map(|kernel| self.simplifying.apply(kernel));
        let sources =
            transition.iter().chain([&model]).flat_map(|model| &model.pipeline.checked.files);
        let inputs = sources.chain(&self.data.files).chain(&self.runtime).map(PathBuf::as_path);
        let inputs = Vec::from_iter(inputs);
        header_path.iter().chain([output]).try_for_each(|path| file::check(path, &inputs))?;

        let object = Object::compile(&model, transition.as_ref(), &self.data.to_data()?, target)?;
        object.manifest.print_remarks();
        let code = object.emit(&trampolines(kind, &prefix))?;
        let (runtime, triple) =
            (|| archive(&object.target, self.runtime.as_deref()), object.target.triple());
        let (bytes, mode) = match kind {
            Kind::Object => (code, 0o666),
            Kind::StaticLibrary => (link::static_library(&code, Some(&runtime()?))?, 0o666),
            Kind::SharedLibrary => {
                (link::shared_library(&code, &runtime()?, &prefix, triple)?, 0o777)
            }
            Kind::Executable => (link::executable(&code, &runtime()?, triple)?, 0o777),
        };
        let product = file::stage_with_mode(output, mode, |file| file.write_all(&bytes))?;
        if let Some(path) = &header_path {
            let text = header(&object.interface(), &prefix, ABI_VERSION);
            file::stage(path, |file| file.write_all(text.as_bytes()))?.commit()?;
        }
        product.commit()?;
        terminal::remark(
            &Vec::from_iter(header_path.map(|_| link_line(kind, output, &object.target))),
            &[],
        );
        Ok(())
    }
}

fn trampolines(kind: Kind, prefix: &str) -> Vec<Trampoline> {
    let trampoline = |exported, name, arguments| Trampoline {
        exported,
        imported: format!("hkc_{name}"),
        arguments,
    };
    match kind {
        Kind::Executable => vec![trampoline("main".into(), "main", 2)],
        _ => ENTRY_POINTS
            .map(|(name, count)| trampoline(format!("{prefix}_{name}"), name, count))
            .into(),
    }
}

fn link_line(kind: Kind, output: &Path, target: &Target) -> String {
    // A bare name could be taken for a flag, and a shared library would be looked for elsewhere.
    let path = text::printable(&Path::new(".").join(output).to_string_lossy());
    let is_plain = path.chars().all(|c| c.is_alphanumeric() || "._-/".contains(c));
    let path = if is_plain { path } else { format!("'{}'", path.replace('\'', r"'\''")) };
    let (linker, libraries) = (link::usual_linker(target.triple()), SYSTEM_LIBRARIES.join(" "));
    match kind {
        Kind::Object => format!(
            "link with: {linker} main.c {path} libhkc.a {libraries}\n  \
             `hkc runtime -o libhkc.a` writes that archive"
        ),
        _ => format!("link with: {linker} main.c {path} {libraries}"),
    }
}

fn archive(target: &Target, given: Option<&Path>) -> Result<Cow<'static, [u8]>, String> {
    if let Some(path) = given {
        let unreadable = |error| format!("cannot read {}: {}", path.display(), text::cause(&error));
        return std::fs::read(path).map(Cow::Owned).map_err(unreadable);
    }
    let triple = target.triple().to_string();
    let found = ARCHIVES.iter().find(|(known, _)| *known == triple);
    found.map(|(_, bytes)| Cow::Borrowed(*bytes)).ok_or_else(|| {
        let rebuild = if target.is_host() {
            "install hkc with its `aot` feature, which is the default".into()
        } else {
            format!("`rustup target add {triple}`, and install hkc again with HKC_TARGETS={triple}")
        };
        format!(
            "this hkc has no runtime archive for {triple}\n  \
             run `hkc runtime -o libhkc.a` on such a machine, and give `--runtime libhkc.a` here;\n  \
             or {rebuild}\n  an object file, `-o model.o`, needs no archive"
        )
    })
}

impl Runtime {
    pub fn execute(self) -> Result<(), Error> {
        let target = Target::new(self.target.as_deref(), Cpu::Baseline);
        let bytes = archive(&target.map_err(|error| Error::usage(error.to_string()))?, None)?;
        file::stage(&self.output, |file| file.write_all(&bytes))?.commit()
    }
}
