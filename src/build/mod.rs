//! Compiling ahead of time, from a Cargo build script.

mod bindings;
pub(crate) mod object;

use std::path::{Path, PathBuf};

use hkc_backend::header::Identifiers;
use hkc_backend::link::static_library;
use hkc_backend::{Cpu, Target, Trampoline};
use hkc_runtime::interface::Variant;
use hkc_sampler::file;

use self::object::Object;
use crate::{Data, Error, Model};

/// Compiles `NAME.hk` for the crate that is being built, links it in, and writes its typed bindings
/// to `NAME.rs` in `OUT_DIR`. That crate depends on `hkc-sampler`, and so holds no compiler.
///
/// ```no_run
/// // build.rs
/// fn main() -> Result<(), hkc::Error> {
///     hkc::build::compile("schools.hk")
/// }
/// ```
///
/// The crate then has `mod schools { include!(concat!(env!("OUT_DIR"), "/schools.rs")); }`, in which
/// `Inputs` makes a [`Sampler`](crate::Sampler) of `Sample`s, or of `Posterior`s given an
/// `Observation`. The fields of all four have the model's names.
pub fn compile(path: impl AsRef<Path>) -> Result<(), Error> {
    let variable = |name| {
        std::env::var(name).map_err(|_| format!("{name} is not set; call this from a build script"))
    };
    let (path, out) = (path.as_ref(), PathBuf::from(variable("OUT_DIR")?));
    let model = Model::from_file(path)?;
    for source in &model.pipeline.checked.files {
        println!("cargo::rerun-if-changed={}", source.display());
    }
    let target =
        Target::new(Some(&variable("TARGET")?), Cpu::Baseline).map_err(|e| e.to_string())?;
    let object = Object::compile(&model, None, &Data::new(), target)?;

    // Two crates of one program may each have a `model.hk`.
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let owner = format!("{} {}", variable("CARGO_PKG_NAME")?, variable("CARGO_PKG_VERSION")?);
    let symbol =
        Identifiers::new("").fresh(&format!("hkc model {owner} {}", stem.escape_default()));
    let entry =
        Trampoline { exported: symbol.clone(), imported: "hkc_descriptor".into(), arguments: 0 };
    let archive = static_library(&object.emit(&[entry])?, None)?;
    let conditioned = object.manifest.model.signature(Variant::Conditioned).ok();
    let observed = conditioned.and_then(|signature| signature.observation.as_ref());
    let module = bindings::module(&object.interface(), observed, &symbol);

    for (name, bytes) in
        [(format!("lib{symbol}.a"), archive), (format!("{stem}.rs"), module.into())]
    {
        file::stage(&out.join(name), |file| file.write_all(&bytes))?.commit()?;
    }
    println!("cargo::rustc-link-search=native={}", out.display());
    println!("cargo::rustc-link-lib=static={symbol}");
    Ok(())
}
