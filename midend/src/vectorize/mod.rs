//! Turns the program for one sample into the program for a block of them.
//!
//! 1. [`layouts`] finds which values vary between lanes, and which scopes diverge.
//! 2. [`masks`] replaces branches on varying conditions by masks, and makes divergent scopes run
//!    lane by lane.
//! 3. [`schedule`] fuses the varying arithmetic into as few loops over the lanes as it can.
//! 4. [`buffers`] gives a lane buffer to each varying value that outlives its loop.
//!
//! The SSA is not valid between these steps, so they count as one pass.
//!
//! When there is one sample at a time, [`strips`] first makes lanes of the iterations of loops.

mod buffers;
mod layouts;
mod masks;
mod schedule;
mod strips;

pub use strips::strip_mine;

use crate::optimize::{remove_dead, sink};
use crate::ssa::{Kernel, Op};

pub fn vectorize(kernel: &mut Kernel) {
    let Kernel { values, functions, setup, run, ragged, .. } = kernel;
    layouts::infer(run, values, functions);
    *ragged =
        run.any(&mut |inst| inst.op == Op::PerLane && inst.regions[0].insts[0].op == Op::Output);
    for region in functions.iter_mut().map(|function| &mut function.body).chain([setup, run]) {
        masks::apply(region, values);
    }
    remove_dead(kernel);
    sink(kernel);
    schedule::fuse(&mut kernel.run, &mut kernel.values);
    kernel.buffers = buffers::assign(&kernel.run, &mut kernel.values);
}
