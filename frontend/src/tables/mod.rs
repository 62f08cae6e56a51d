//! What is known about each primitive function and each primitive measure, in one place.
//!
//! What a pass decides by is typed: supports, constraints, positions of parameters. What it only
//! computes is a *formula*: `.hk` text that it instantiates on its own operands, and never inspects.

mod bulks;
mod circles;
mod concavity;
mod constraints;
mod crossings;
mod domains;
mod families;
mod far_tails;
mod inverses;
mod matrices;
mod outcomes;
mod prims;
mod slopes;
mod standard;
mod sums;
mod supports;
mod tails;
mod trends;

pub use bulks::Bulk;
pub use circles::Polar;
pub use concavity::{Argument, Concavity, Envelope, Peak};
pub use constraints::{Constraint, Test};
pub use crossings::Crossing;
pub use domains::Domain;
pub use families::{Family, FamilyEntry, Generator, Parameter, Shortcut};
pub use far_tails::{FAR_LOG, FarTail};
pub use inverses::{Inverse, Solutions};
pub use matrices::Matrix;
pub use outcomes::{Marginal, Masses};
pub use prims::{Meaning, Prim, PrimEntry, Typing};
pub use slopes::Continuity;
pub use standard::Standard;
pub use sums::Pooled;
pub use supports::{Limit, Support};
pub use tails::{Quantiles, Tails};
pub use trends::Trend;
