//! The compiler's stages, from a file to machine code. Each runs when it is first needed, and only once.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use hkc_frontend::ir::Program;
use hkc_frontend::passes::specialize::{StaticValue, specialize};
use hkc_frontend::passes::{self, Pass};
use hkc_frontend::source::{self, Diagnostic, Sources};
use hkc_frontend::types::Name;
use hkc_frontend::{check, core, explain, with_deep_stack};
use hkc_midend::ssa;
use hkc_runtime::interface::{self, Kernel, Role, Signature, Variant};

use crate::describe;

/// The most bytes in a model's file.
const MAX_MODEL_BYTES: u64 = 64 << 20;

/// An error is a finished message.
pub type Result<T> = std::result::Result<T, String>;

/// A model that has been read and checked.
pub struct Checked {
    pub sources: Sources,
    /// Taken only to be dropped.
    core: Option<core::Program>,
    /// The files that it was read from.
    pub files: Vec<PathBuf>,
    time: Duration,
}

pub fn read(file: impl Read) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    file.take(MAX_MODEL_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_MODEL_BYTES {
        return Err(std::io::Error::other(format!(
            "it is past the limit of {} MB",
            MAX_MODEL_BYTES >> 20
        )));
    }
    Ok(hkc_sampler::text::decode(&bytes))
}

impl Checked {
    pub fn from_file(path: &Path) -> Result<Checked> {
        let text = std::fs::File::open(path).and_then(read);
        let text = text.map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        let mut checked = Checked::from_text(&path.to_string_lossy(), text)?;
        checked.files.insert(0, path.to_owned());
        Ok(checked)
    }

    pub fn from_text(name: &str, text: String) -> Result<Checked> {
        let (start, mut sources, mut files) = (Instant::now(), Sources::new(), Vec::new());
        let file = sources.add(name, text);
        let mut load = |path: &str| {
            files.push(PathBuf::from(path));
            std::fs::File::open(path).and_then(read).map_err(|error| error.to_string())
        };
        let core = with_deep_stack(|| check::check_file(&mut sources, file, &mut load));
        let core = Some(core.map_err(|diagnostic| message(&sources, &diagnostic))?);
        Ok(Checked { sources, core, files, time: start.elapsed() })
    }

    pub fn core(&self) -> &core::Program {
        self.core.as_ref().expect("the program is there until it is dropped")
    }

    pub fn render<T>(&self, outcome: source::Result<T>) -> Result<T> {
        outcome.map_err(|diagnostic| message(&self.sources, &diagnostic))
    }

    pub fn specialize(&self, statics: &[(Name, StaticValue)]) -> Result<Program> {
        self.render(specialize(self.core(), &self.sources, statics))
    }
}

impl Drop for Checked {
    fn drop(&mut self) {
        // A long sum is a deep tree.
        with_deep_stack(|| self.core = None);
    }
}

/// Whoever prints a message puts `error: ` before it.
fn message(sources: &Sources, diagnostic: &Diagnostic) -> String {
    let text = sources.render(diagnostic);
    text.strip_prefix("error: ").unwrap_or(&text).to_owned()
}

/// From the specialised program to the one that is sampled.
pub fn residual(
    specialized: &Program,
    variant: Variant,
    simplifies: bool,
) -> source::Result<Program> {
    let last = if simplifies { Pass::Simplify } else { Pass::Bound };
    match variant {
        Variant::Joint => passes::run(specialized.clone(), last),
        Variant::Conditioned => passes::condition(specialized, last),
    }
}

#[derive(Default)]
struct Stages {
    residual: OnceLock<Result<Program>>,
    signature: OnceLock<Result<Arc<Signature>>>,
    kernels: [OnceLock<Result<Kernel>>; 5],
}

pub struct Pipeline {
    pub checked: Arc<Checked>,
    simplifies: bool,
    specialized: OnceLock<Result<Program>>,
    variants: [Stages; 2],
    time: Mutex<Duration>,
}

impl Pipeline {
    pub fn new(checked: Arc<Checked>, simplifies: bool) -> Self {
        let time = Mutex::new(checked.time);
        Self {
            checked,
            simplifies,
            specialized: OnceLock::new(),
            variants: Default::default(),
            time,
        }
    }

    pub fn residual(&self, variant: Variant) -> Result<&Program> {
        let compile = || {
            let specialized = self.specialized.get_or_init(|| self.checked.specialize(&[]));
            let specialized = specialized.as_ref().map_err(String::clone)?;
            self.checked.render(hkc_midend::refuse_higher_order(specialized))?;
            self.checked.render(residual(specialized, variant, self.simplifies))
        };
        let program =
            self.variants[variant as usize].residual.get_or_init(|| with_deep_stack(compile));
        program.as_ref().map_err(String::clone)
    }

    pub fn ssa(&self, variant: Variant, role: Role) -> Result<ssa::Kernel> {
        let program = self.residual(variant)?;
        with_deep_stack(|| {
            let explanation = match role {
                Role::Refute => {
                    explain::refute(&self.row_by_row(variant)?, variant == Variant::Conditioned)
                }
                Role::Blame => explain::blame(program),
                _ => return self.checked.render(hkc_midend::kernel(program, role)),
            };
            let explanation = explanation.ok_or("the model has no such weights")?;
            self.checked.render(hkc_midend::kernel(&explanation, Role::Sample))
        })
    }

    /// The program before it is simplified, in which each row of data has its own weight.
    fn row_by_row(&self, variant: Variant) -> Result<Program> {
        let specialized = self.specialized.get_or_init(|| self.checked.specialize(&[]));
        self.checked.render(residual(specialized.as_ref().map_err(String::clone)?, variant, false))
    }

    fn native(&self, variant: Variant, role: Role) -> Result<Kernel> {
        let ssa = self.ssa(variant, role)?;
        let code = hkc_backend::compile_in_memory(&ssa).map_err(|error| error.to_string())?;
        let layout = Arc::new(describe::layout(&ssa, &self.checked.sources));
        Ok(Kernel { setup: code.setup, run: code.run, layout, owner: Some(code.owner) })
    }

    fn timed<T>(&self, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let done = with_deep_stack(work);
        *self.time.lock().unwrap_or_else(PoisonError::into_inner) += start.elapsed();
        done
    }
}

// SAFETY: the kernels come from the midend and the backend, which follow the ABI, and a variant's
// signature and kernels are made from one residual program.
unsafe impl interface::Model for Pipeline {
    fn name(&self) -> &str {
        self.checked.sources.name(0)
    }

    fn source(&self) -> &str {
        self.checked.sources.text(0)
    }

    fn signature(&self, variant: Variant) -> Result<Arc<Signature>> {
        let describe = || Ok(Arc::new(describe::signature(self.residual(variant)?, variant)));
        self.variants[variant as usize].signature.get_or_init(|| self.timed(describe)).clone()
    }

    fn kernel(&self, variant: Variant, role: Role) -> Result<Kernel> {
        let kernel = &self.variants[variant as usize].kernels[role as usize];
        kernel.get_or_init(|| self.timed(|| self.native(variant, role))).clone()
    }

    fn compile_seconds(&self) -> f64 {
        self.time.lock().unwrap_or_else(PoisonError::into_inner).as_secs_f64()
    }
}
