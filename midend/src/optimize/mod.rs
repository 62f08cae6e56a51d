//! Passes over the SSA for one sample. The builder, through which most of them write, folds, shares
//! and hoists loop invariants as it goes.

mod branches;
mod checks;
mod dead;
mod flow;
mod products;
mod relax;
mod sink;

pub use dead::remove_dead;

use crate::Pass;

pub const PASSES: &[Pass] = &[
    remove_dead,
    sink::sink,
    branches::flatten_branches,
    remove_dead,
    checks::move_checks_out_of_loops,
    products::one_log_for_many,
    relax::relax,
    remove_dead,
    sink::sink,
];
