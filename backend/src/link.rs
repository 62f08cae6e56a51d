//! Joins a model's object file and the runtime archive.
//!
//! The linker works in a private folder on files with fixed names, so no name of the user's is ever
//! an argument, and a failure leaves nothing behind.

use std::ffi::OsString;
use std::io::{Cursor, ErrorKind};
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use ar_archive_writer::{ArchiveKind, DEFAULT_OBJECT_READER, NewArchiveMember};
use object::Object;
use object::read::archive::ArchiveFile;
use target_lexicon::{HOST, Triple};

/// What the runtime archive needs of the system, for a link line.
pub const SYSTEM_LIBRARIES: [&str; 3] = ["-lpthread", "-ldl", "-lm"];

/// A program.
pub fn executable(object: &[u8], runtime: &[u8], target: &Triple) -> Result<Vec<u8>, String> {
    link(object, runtime, None, target)
}

/// A library that exports the symbols that start with `prefix`, a C identifier, and no others.
pub fn shared_library(
    object: &[u8],
    runtime: &[u8],
    prefix: &str,
    target: &Triple,
) -> Result<Vec<u8>, String> {
    link(object, runtime, Some(prefix), target)
}

/// An archive of the object and of the runtime's members, if there is a runtime.
///
/// The system's `ar` would not do: with an older LLVM's plugin installed, it fails to read Rust's
/// objects and leaves their symbols out of the index.
pub fn static_library(object: &[u8], runtime: Option<&[u8]>) -> Result<Vec<u8>, String> {
    let mut members = runtime.map_or(Ok(Vec::new()), |runtime| members(runtime, object))?;
    members.push(("model.o".into(), object));
    let member = |(name, bytes)| NewArchiveMember::new(bytes, &DEFAULT_OBJECT_READER, name);
    let (members, mut archive) =
        (Vec::from_iter(members.into_iter().map(member)), Cursor::default());
    ar_archive_writer::write_archive_to_stream(
        &mut archive,
        &members,
        ArchiveKind::Gnu,
        false,
        None,
    )
    .map_err(|error| format!("cannot make the archive: {error}"))?;
    Ok(archive.into_inner())
}

/// The runtime's members by name, once it is known to be for the same machine as `object`.
fn members<'a>(runtime: &'a [u8], object: &[u8]) -> Result<Vec<(String, &'a [u8])>, String> {
    let read = || -> object::Result<_> {
        let members = ArchiveFile::parse(runtime)?.members().map(|member| {
            let member = member?;
            Ok((String::from_utf8_lossy(member.name()).into_owned(), member.data(runtime)?))
        });
        members.collect::<object::Result<Vec<_>>>()
    };
    let members = read().map_err(|_| "the runtime is not an archive that `hkc runtime` wrote")?;
    let architecture = |bytes| object::File::parse(bytes).ok().map(|file| file.architecture());
    if members.first().and_then(|(_, bytes)| architecture(*bytes)) != architecture(object) {
        return Err("the runtime archive is for another architecture than the target".into());
    }
    Ok(members)
}

fn link(
    object: &[u8],
    runtime: &[u8],
    exported: Option<&str>,
    target: &Triple,
) -> Result<Vec<u8>, String> {
    members(runtime, object)?;
    let no_room = |error| format!("cannot link in {}: {error}", env::temp_dir().display());
    let folder = tempfile::Builder::new().prefix("hkc-").tempdir().map_err(no_room)?;
    let write = |name, bytes: &[u8]| fs::write(folder.path().join(name), bytes).map_err(no_room);
    write("model.o", object)?;
    write("runtime.a", runtime)?;
    let mut arguments = vec!["model.o", "runtime.a", "-o", "product"];
    arguments.extend(["-s", "-static-libgcc", "-Wl,--gc-sections"]);
    if let Some(prefix) = exported {
        write("exports", format!("{{ global: {prefix}_*; local: *; }};\n").as_bytes())?;
        arguments.extend(["-shared", "-Wl,--version-script=exports"]);
    }
    arguments.extend(SYSTEM_LIBRARIES);
    run_linker(target, &arguments, folder.path())?;
    fs::read(folder.path().join("product")).map_err(no_room)
}

/// The C compiler that usually links for a target.
pub fn usual_linker(target: &Triple) -> String {
    match target.architecture {
        architecture if architecture == HOST.architecture => "cc".into(),
        architecture => format!("{architecture}-linux-gnu-gcc"),
    }
}

fn run_linker(target: &Triple, arguments: &[&str], folder: &Path) -> Result<(), String> {
    let usual = usual_linker(target);
    // The variables are those that Rust's `cc` crate reads, and the packages are Debian's.
    let (variable, package) = match usual.strip_suffix("-gcc") {
        None => ("CC".into(), "gcc".into()),
        Some(cross) => {
            (format!("CC_{target}").replace('-', "_"), format!("gcc-{cross}").replace('_', "-"))
        }
    };
    // As with make, the variable may hold a wrapper or flags: `ccache cc`, `zig cc`.
    let chosen = env::var(&variable).unwrap_or_default();
    let mut words = chosen.split_whitespace();
    let name = words.next().unwrap_or(&usual);
    let absolute = std::path::absolute(name).ok().filter(|_| name.contains('/'));
    let mut command = Command::new(absolute.map_or(OsString::from(name), Into::into));
    command.args(words).args(arguments).current_dir(folder).stdin(Stdio::null());
    match command.output() {
        Ok(output) if output.status.success() => Ok(()),
        Ok(output) => {
            let complaints = String::from_utf8_lossy(&output.stderr);
            let first = Vec::from_iter(complaints.lines().take(20)).join("\n");
            Err(format!("the linker `{name}` failed ({}):\n{first}", output.status))
        }
        Err(error) if error.kind() == ErrorKind::NotFound => Err(format!(
            "the linker `{name}` was not found\n  install one (on Debian or Ubuntu, `apt install \
             {package}`), or name it in the variable {variable}\n  `hkc run`, `-o libNAME.a` and \
             `-o NAME.o` need no linker"
        )),
        Err(error) => Err(format!("cannot start the linker `{name}`: {error}")),
    }
}
