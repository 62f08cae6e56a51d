//! What can be known about a residual program without running it. No analysis writes code.
//!
//! | analysis | answers |
//! | --- | --- |
//! | [`Definitions`] | which statement binds a variable |
//! | [`Ranges`] | in which [`Interval`] a value lies |
//! | [`Shapes`] | how large an array is at each depth, and whether it is rectangular |
//! | [`Dependence`], [`needed`] | what a value is computed from |
//! | [`Linearity`] | whether a value is an affine function of an array |
//! | [`Observed`] | what the observed values are computed from |
//! | [`Risks`] | whether a statement can fail |
//! | [`inequalities`] | which comparisons a guard or a score asserts |
//! | [`Steps`] | whether a value is a step function of a draw |
//!
//! [`Facts`] keeps several of them up to date while a pass writes code.

mod definitions;
mod dependence;
mod facts;
mod failure;
mod inequalities;
mod interval;
mod linearity;
mod observed;
mod ranges;
mod shapes;
mod steps;

pub use definitions::Definitions;
pub use dependence::{Control, Dependence, needed};
pub use facts::Facts;
pub use failure::Risks;
pub use inequalities::{Inequalities, Inequality, asserted, inequalities};
pub use interval::{End, Interval};
pub use linearity::{Degree, Linearity};
pub use observed::Observed;
pub use ranges::Ranges;
pub use shapes::{Shape, Shapes, Size};
pub use steps::{Monotone, Steps, Variation};
