//! Compiles a kernel into this process's memory.

use std::sync::{Arc, Mutex};

use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::default_libcall_names;
use hkc_midend::ssa::Kernel;
use hkc_runtime::abi::Entry;

use crate::translate::define;
use crate::{Error, Target};

/// A kernel's entry points, which are valid as long as `owner` lives.
pub struct Compiled {
    pub setup: Entry,
    pub run: Entry,
    pub owner: Arc<dyn Send + Sync>,
}

struct Code(Mutex<Option<JITModule>>);

impl Drop for Code {
    fn drop(&mut self) {
        if let Some(module) = self.0.get_mut().ok().and_then(Option::take) {
            // SAFETY: whoever calls the entry points holds the owner, and this was the last of them.
            unsafe { module.free_memory() }
        }
    }
}

pub fn compile_in_memory(kernel: &Kernel) -> Result<Compiled, Error> {
    let isa = Target::host().isa(false)?;
    let mut module = JITModule::new(JITBuilder::with_isa(isa, default_libcall_names()));
    let entries = define(&mut module, kernel, "kernel", &mut |_, _| ())?;
    module.finalize_definitions()?;
    let [setup, run] = entries.map(|id| {
        // SAFETY: `define` gave both functions the signature of `Entry`, in the host's C convention.
        unsafe { std::mem::transmute::<*const u8, Entry>(module.get_finalized_function(id)) }
    });
    Ok(Compiled { setup, run, owner: Arc::new(Code(Mutex::new(Some(module)))) })
}
