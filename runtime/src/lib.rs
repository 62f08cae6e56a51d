//! Internal to hkc: what compiled kernels run against.
//!
//! [`abi`] and [`interface`] are the contract with the compiler. A [`Machine`] runs one kernel on
//! one thread, and supplies its maths, random numbers, memory and integrals. [`weighted`] runs many
//! machines and sums up their samples.

pub mod abi;
mod dense;
mod inputs;
mod integral;
pub mod interface;
mod machine;
mod math;
mod memory;
mod mixtures;
mod random;
mod replay;
mod routines;
mod simd;
pub mod weighted;

pub use dense::{Dense, Part};
pub use inputs::Inputs;
pub use machine::{Block, Failure, Machine};
pub use memory::MEMORY_LIMIT;
pub use mixtures::{LogSum, Mixtures};
pub use random::{Stream, derive_seed};
pub use replay::Coordinates;
pub use simd::InstructionSet;
