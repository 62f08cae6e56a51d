//! What is known about each primitive function and each primitive measure, in one place.
//!
//! Facts are written as *formulas*: `.hk` text that a pass instantiates on its own operands.

mod families;
mod inverses;
mod prims;
mod shapes;
mod spreads;
mod tails;

pub use families::{Family, FamilyEntry, Requirement};
pub use inverses::{Inverse, Solutions};
pub use prims::{Meaning, Prim, PrimEntry, Typing};
pub use shapes::Shape;
pub use spreads::Spread;
pub use tails::{Quantiles, Tails};
