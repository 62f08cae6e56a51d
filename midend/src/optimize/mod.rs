//! Passes over the SSA for one sample. The builder, through which most of them write, folds
//! constants, shares equal values and hoists loop invariants as it goes.

mod branches;
mod checks;
mod dead;
mod finite;
mod hoist;
mod logs;
mod peel;
mod precompute;
mod relax;
mod sink;
mod speculate;
mod unroll;

pub use branches::if_convert;
pub use checks::move_checks_out_of_loops;
pub use dead::remove_dead;
pub use finite::drop_finiteness_checks;
pub use hoist::hoist;
pub use logs::{batch_bounded_logs, batch_unbounded_logs, sum_over_lanes};
pub use peel::peel_recursion;
pub use precompute::precompute;
pub use relax::relax;
pub use sink::sink;
pub use speculate::speculate;
pub use unroll::unroll;
