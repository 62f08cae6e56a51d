//! The machine that code is compiled for.

use std::str::FromStr;

use cranelift::codegen::isa::{self, OwnedTargetIsa};
use cranelift::codegen::settings::{self, Configurable};
use target_lexicon::{
    Aarch64Architecture, Architecture, BinaryFormat, Environment, OperatingSystem, Triple,
};

use crate::Error;

/// Which instructions the generated code may use. The runtime picks its wide maths by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cpu {
    /// x86-64-v2 (SSE4.2), or ARMv8.0.
    Baseline,
    /// All that this machine has.
    Native,
}

const SUPPORTED: &str = "try x86_64-unknown-linux-gnu or aarch64-unknown-linux-gnu";

/// Cranelift's name for each x86-64 feature, and Rust's. The first five make up the baseline.
const X86_FEATURES: &[(&str, &str)] = &[
    ("has_sse3", "sse3"),
    ("has_ssse3", "ssse3"),
    ("has_sse41", "sse4.1"),
    ("has_sse42", "sse4.2"),
    ("has_popcnt", "popcnt"),
    ("has_avx", "avx"),
    ("has_avx2", "avx2"),
    ("has_fma", "fma"),
    ("has_bmi1", "bmi1"),
    ("has_bmi2", "bmi2"),
    ("has_lzcnt", "lzcnt"),
    ("has_avx512f", "avx512f"),
    ("has_avx512dq", "avx512dq"),
    ("has_avx512vl", "avx512vl"),
    ("has_avx512vbmi", "avx512vbmi"),
    ("has_avx512bitalg", "avx512bitalg"),
];

#[derive(Clone, Debug)]
pub struct Target {
    triple: Triple,
    cpu: Cpu,
}

impl Target {
    /// The machine that hkc is running on, with all its instructions.
    pub fn host() -> Target {
        Target { triple: Triple::host(), cpu: Cpu::Native }
    }

    /// `None` is the host's triple.
    pub fn new(triple: Option<&str>, cpu: Cpu) -> Result<Target, Error> {
        let refusal = |reason: &str| Error::Target {
            triple: triple.map_or_else(|| Triple::host().to_string(), String::from),
            reason: reason.into(),
        };
        let parsed = triple.map_or(Ok(Triple::host()), Triple::from_str);
        let unsupported = |reason: &str| refusal(&format!("{reason}\n  {SUPPORTED}"));
        let parsed = parsed.map_err(|error| unsupported(&error.to_string().to_lowercase()))?;
        let target = Target { triple: parsed, cpu };
        if let Some(reason) = target.why_unsupported() {
            return Err(unsupported(reason));
        }
        if cpu == Cpu::Native && !target.is_host() {
            return Err(refusal("`--cpu native` describes this machine, so use `--cpu baseline`"));
        }
        Ok(target)
    }

    /// Why hkc cannot build for this triple: its objects are little-endian ELF with 64-bit pointers,
    /// and it links them as on Linux.
    fn why_unsupported(&self) -> Option<&'static str> {
        let Triple { architecture, operating_system, environment, binary_format, .. } = self.triple;
        let aarch64 = Architecture::Aarch64(Aarch64Architecture::Aarch64);
        if ![Architecture::X86_64, aarch64].contains(&architecture) {
            Some("the supported architectures are x86_64 and little-endian aarch64")
        } else if self.is_host() {
            None
        } else if operating_system != OperatingSystem::Linux || binary_format != BinaryFormat::Elf {
            Some("the only supported system is Linux, with ELF objects")
        } else if !matches!(
            environment,
            Environment::Gnu | Environment::Musl | Environment::Unknown
        ) {
            Some("the supported environments are `gnu` and `musl`, with 64-bit pointers")
        } else {
            None
        }
    }

    pub fn triple(&self) -> &Triple {
        &self.triple
    }

    pub fn is_host(&self) -> bool {
        self.triple == Triple::host()
    }

    /// The x86-64 features that the code may use, as `is_x86_feature_detected!` spells them. Kernels
    /// use no optional aarch64 feature.
    pub fn features(&self) -> Result<Vec<&'static str>, Error> {
        let isa = self.isa(true)?;
        let used = X86_FEATURES.iter().filter(|(flag, _)| has_flag(&*isa, flag));
        Ok(used.map(|(_, feature)| *feature).collect())
    }

    pub(crate) fn isa(&self, position_independent: bool) -> Result<OwnedTargetIsa, Error> {
        let refusal = |reason: String| Error::Target { triple: self.triple.to_string(), reason };
        let text = |truth: bool| if truth { "true" } else { "false" };
        let mut flags = settings::builder();
        for (name, value) in [
            // The midend has optimised already, and compiling quickly is the point.
            ("opt_level", "none"),
            ("enable_verifier", text(cfg!(debug_assertions))),
            ("is_pic", text(position_independent)),
            // A function may have more results than there are registers.
            ("enable_multi_ret_implicit_sret", "true"),
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
            ("preserve_frame_pointers", "true"),
            ("unwind_info", "false"),
        ] {
            flags.set(name, value).map_err(|error| refusal(error.to_string()))?;
        }
        let mut builder =
            isa::lookup(self.triple.clone()).map_err(|error| refusal(error.to_string()))?;
        if self.triple.architecture == Architecture::X86_64 {
            match self.cpu {
                Cpu::Native => {
                    cranelift_native::infer_native_flags(&mut builder).map_err(String::from)
                }
                Cpu::Baseline => X86_FEATURES[..5].iter().try_for_each(|(flag, _)| {
                    builder.enable(flag).map_err(|error| error.to_string())
                }),
            }
            .map_err(refusal)?;
        }
        let isa = builder
            .finish(settings::Flags::new(flags))
            .map_err(|error| refusal(error.to_string()))?;
        if self.triple.architecture == Architecture::X86_64 && !has_flag(&*isa, "has_sse42") {
            return Err(refusal("this CPU lacks SSE4.2".into()));
        }
        Ok(isa)
    }
}

pub(crate) fn has_flag(isa: &dyn isa::TargetIsa, name: &str) -> bool {
    isa.isa_flags().iter().any(|flag| flag.name == name && flag.as_bool() == Some(true))
}
