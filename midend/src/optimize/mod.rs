//! Passes over the SSA for one sample. The builder, through which most of them write, folds, shares
//! and hoists loop invariants as it goes.

mod branches;
mod chain;
mod checks;
mod dead;
mod finite;
mod flow;
mod hopeful;
mod logs;
mod peel;
mod precompute;
pub mod products;
mod relax;
mod seldom;
mod sink;
mod unroll;

pub use branches::flatten_branches;
pub use checks::move_checks_out_of_loops;
pub use dead::remove_dead;
pub use finite::drop_finiteness_checks;
pub use hopeful::sum_hopefully;
pub use logs::multiply_before_logs;
pub use peel::peel_recursion;
pub use precompute::precompute;
pub use products::one_log_for_many;
pub use relax::relax;
pub use sink::sink;
pub use unroll::unroll;
