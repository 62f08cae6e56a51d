//! The flags, data files, inference methods and output that `hkc run` and every built sampler
//! share. It holds no compiler.
//!
//! A Rust program that compiles its model with `hkc::build` depends on this crate, and uses what
//! its root exports. The hidden items are internal to hkc.

#[doc(hidden)]
pub mod built;
mod data;
mod error;
mod flags;
mod methods;
mod monitor;
mod options;
mod output;
mod parts;
mod program;
mod quantities;
mod run;
mod sampler;
mod shard;
mod stream;
mod summary;
#[doc(hidden)]
pub mod text;
mod value;

pub use crate::data::{Coding, Data, Decimal};
pub use crate::error::Error;
pub use crate::options::{Method, Options};
pub use crate::sampler::{Draw, Sampler};
pub use crate::summary::{Quantity, Seconds, Summary};
pub use crate::value::{FromValue, Value};
#[doc(hidden)]
pub use crate::{
    flags::{DataFlags, RunFlags},
    output::completions::{Shell, print_completions},
    output::{file, terminal},
    parts::{MergeFlags, merge},
    program::{evaluate, summarize},
    run::run,
};
