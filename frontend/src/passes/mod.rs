//! The passes from a checked program to the residual program that is sampled.

pub mod disintegrate;
pub mod integrate;
pub mod scores;
pub mod simplify;
pub mod specialize;
