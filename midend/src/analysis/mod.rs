//! Facts about the SSA that passes share. Nothing here changes a kernel.
//!
//! | module | answers |
//! | --- | --- |
//! | [`dependence`] | which values depend on a draw, on the position, or on the data alone? |
//! | [`slice`](mod@slice) | what is a value computed from? |
//! | [`exact`] | which values must be rounded as the model wrote them? |
//! | [`sums`] | is a loop's state only added to? |
//! | [`weights`] | which values are the log weight, and how does a loop change it? |
//! | [`finiteness`] | would a check's failure show in the log weight anyway? |
//! | [`fast_paths`] | which selects choose between a fast and a slow form of one value? |

pub mod dependence;
pub mod exact;
pub mod fast_paths;
pub mod finiteness;
pub mod slice;
pub mod sums;
pub mod weights;
