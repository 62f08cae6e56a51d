//! What is known about each primitive function and each primitive measure, in one place.
//!
//! Facts are written as *formulas*: `.hk` text that a pass instantiates on its own operands.

mod families;
mod inverses;
mod prims;
mod shapes;
mod spreads;
mod standard;
mod tails;

pub use families::{Family, FamilyEntry, Requirement, Shortcut};
pub use inverses::{Inverse, Solutions};
pub use prims::{Meaning, Prim, PrimEntry, Typing};
pub use shapes::Shape;
pub use spreads::Spread;
pub use standard::Standard;
pub use tails::{Quantiles, Tails};
