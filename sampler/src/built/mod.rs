//! Models that were compiled ahead of time: what an object file holds, and the ways into it.
//!
//! An object file has one [`Descriptor`], and a trampoline for each of its entry points that calls
//! a function of this module with the descriptor as the first argument.

mod c_api;
mod c_values;
mod command;
mod manifest;

use std::sync::Arc;

use hkc_runtime::abi::Entry;
use hkc_runtime::interface::{Kernel, Model, Role, Signature, Variant};
use serde::Deserialize;

pub use self::c_api::{ABI_VERSION, ENTRY_POINTS};
pub use self::manifest::{Manifest, ModelManifest};
use crate::data::Fixed;
use crate::{Data, Error, FromValue, Sampler};

/// Enough for the longest tuple and the deepest value, whatever the shell's `ulimit -s`.
const STACK_BYTES: usize = 32 << 20;

/// The root of an object file. `kernel_count` pairs of `setup` and `run` addresses follow it.
#[repr(C)]
pub struct Descriptor {
    version: u64,
    manifest: *const u8,
    manifest_length: usize,
    kernel_count: usize,
}

/// Behind the entry point by which Rust bindings find their model.
#[unsafe(no_mangle)]
extern "C" fn hkc_descriptor(descriptor: *const Descriptor) -> *const Descriptor {
    descriptor
}

/// The contents of an object file, ready to run on this CPU.
pub struct Built {
    model: Arc<dyn Model>,
    transition: Option<Arc<dyn Model>>,
    fixed: Fixed,
}

impl Built {
    /// # Safety
    ///
    /// `descriptor` is the one in an object file that hkc wrote, which stays loaded.
    pub unsafe fn load(descriptor: *const Descriptor) -> Result<Built, Error> {
        let stale = || {
            let version = env!("CARGO_PKG_VERSION");
            Error::new(format!(
                "the model and this runtime ({version}) are from different versions of hkc; build \
                 every model in the program with the same one"
            ))
        };
        // SAFETY: the caller vouches for the descriptor, whose first word is the same in all
        // versions and whose other words are read only in the version that this type describes.
        let (text, entries) = unsafe {
            if descriptor.cast::<u64>().read() != 1 {
                return Err(stale());
            }
            let Descriptor { manifest, manifest_length, kernel_count, .. } = descriptor.read();
            (
                std::slice::from_raw_parts(manifest, manifest_length),
                std::slice::from_raw_parts(descriptor.add(1).cast::<[Entry; 2]>(), kernel_count),
            )
        };
        let mut parser = serde_json::Deserializer::from_slice(text);
        // A tuple's type nests as deep as the tuple is long.
        parser.disable_recursion_limit();
        let manifest = Manifest::deserialize(&mut parser).map_err(|_| stale())?;
        if manifest.version != manifest::version() {
            return Err(stale());
        }
        let lacking: Vec<_> = manifest.features.iter().filter(|name| !has_feature(name)).collect();
        if !lacking.is_empty() {
            return Err(Error::new(format!(
                "this CPU is older than the one that the sampler was built for: it lacks {}\n  \
                 `--cpu baseline` builds for any x86-64-v2 or ARMv8-A CPU",
                crate::text::list(lacking.into_iter().cloned(), 20)
            )));
        }
        let model = |manifest| Arc::new(BuiltModel { manifest, entries }) as Arc<dyn Model>;
        let Manifest { model: main, transition, fixed, .. } = manifest;
        Ok(Built { model: model(main), transition: transition.map(model), fixed })
    }

    /// A sampler of the model, given what was not fixed when it was built.
    pub fn sampler<T: FromValue>(self, mut data: Data) -> Result<Sampler<T>, Error> {
        data.fixed = self.fixed;
        Sampler::new(self.model, &data)
    }
}

/// A feature that is not known here counts as lacking, since a guess could crash.
fn has_feature(name: &str) -> bool {
    macro_rules! detect {
        ($detected:ident: $($known:tt)*) => {
            match name { $($known => std::arch::$detected!($known),)* _ => false }
        };
    }
    #[cfg(target_arch = "x86_64")]
    return detect!(is_x86_feature_detected: "sse3" "ssse3" "sse4.1" "sse4.2" "popcnt" "cmpxchg16b"
        "avx" "avx2" "fma" "bmi1" "bmi2" "lzcnt" "avx512f" "avx512vl" "avx512dq" "avx512bw"
        "avx512vbmi" "avx512bitalg" "avx512vnni" "avxvnni");
    #[cfg(target_arch = "aarch64")]
    return detect!(is_aarch64_feature_detected: "neon" "lse" "fp16" "dotprod" "i8mm" "paca" "bti");
}

struct BuiltModel {
    manifest: ModelManifest,
    entries: &'static [[Entry; 2]],
}

// SAFETY: the compiler wrote the manifest and the kernels together, and `Built::load` has checked
// that it was this version of the compiler and that the CPU can run its code.
unsafe impl Model for BuiltModel {
    fn name(&self) -> &str {
        &self.manifest.name
    }

    fn source(&self) -> &str {
        &self.manifest.source
    }

    fn signature(&self, variant: Variant) -> Result<Arc<Signature>, String> {
        self.manifest.signature(variant).map(|signature| Arc::new(signature.clone()))
    }

    fn kernel(&self, variant: Variant, role: Role) -> Result<Kernel, String> {
        let (index, layout) = self.manifest.kernel(variant, role)?;
        let [setup, run] = self.entries[*index];
        Ok(Kernel { setup, run, layout: Arc::new(layout.clone()), owner: None })
    }

    fn compile_seconds(&self) -> f64 {
        0.0
    }
}
