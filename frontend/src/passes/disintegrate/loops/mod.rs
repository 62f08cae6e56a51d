//! Solving through arrays and loops, without unrolling them.
//!
//! A loop can be solved once for all its iterations when each iteration makes the draw that it is
//! to solve for. These modules rewrite loops until that is so.
//!
//! | module | job |
//! | --- | --- |
//! | [`arrays`] | observing a whole array |
//! | [`elements`] | observing through one element |
//! | [`folds`], [`coefficients`], [`extremes`] | observing through a sum, a product, a last state or a maximum |
//! | [`fusion`] | joining a loop with the one that draws what it reads |
//! | [`order`] | observing through `sort` |
//! | [`pieces`] | observing an array that is made in two pieces |
//! | [`recurrences`] | loops that read earlier elements |
//! | [`splitting`] | peeling, index-set splitting and unrolling, which the others use |

pub mod arrays;
mod coefficients;
pub mod elements;
mod extremes;
pub mod folds;
pub mod fusion;
pub mod order;
pub mod pieces;
pub mod recurrences;
pub mod splitting;
