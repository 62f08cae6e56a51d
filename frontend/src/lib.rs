//! Internal to hkc: from model text to a residual let-normal program.

pub mod core;
pub mod residual;
pub mod source;
pub mod tables;
pub mod types;
