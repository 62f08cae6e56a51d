//! Internal to hkc: from model text to a residual let-normal program.

pub mod check;
pub mod core;
pub mod evaluate;
pub mod print;
pub mod residual;
pub mod source;
pub mod specialize;
pub mod syntax;
pub mod tables;
pub mod types;
