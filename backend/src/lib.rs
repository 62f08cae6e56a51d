//! Internal to hkc: from vectorised SSA to machine code.
//!
//! One translation to Cranelift IR serves both the JIT and object files.

mod jit;
mod listing;
mod object;
mod target;
mod translate;

pub use jit::{Compiled, compile_in_memory};
pub use listing::{assembly, clif};
pub use object::{Trampoline, object};
pub use target::{Cpu, Target};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot compile for `{triple}`: {reason}")]
    Target { triple: String, reason: String },
    #[error("cannot generate machine code: {0}")]
    Codegen(String),
}

impl From<cranelift_module::ModuleError> for Error {
    fn from(error: cranelift_module::ModuleError) -> Self {
        Error::Codegen(format!("{error:?}"))
    }
}

pub mod header;
pub mod link;
