//! Internal to hkc: from model text to a residual let-normal program.

pub mod check;
pub mod core;
pub mod disintegrate;
pub mod evaluate;
pub mod print;
pub mod residual;
pub mod simplify;
pub mod source;
pub mod specialize;
pub mod syntax;
pub mod tables;
pub mod transform;
pub mod types;

/// Runs work that recurses as deeply as a model nests or unfolds. Pages that are not touched cost
/// nothing.
pub fn with_deep_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(384 << 20, 512 << 20, work)
}
