//! What is known about each primitive function and each primitive measure, in one place.
//!
//! Facts are written as *formulas*: `.hk` text that a pass instantiates on its own operands.

mod families;
mod prims;
mod shapes;

pub use families::{Family, FamilyEntry, Requirement};
pub use prims::{Meaning, Prim, PrimEntry, Typing};
pub use shapes::Shape;
