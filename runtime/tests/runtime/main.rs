//! The runtime through its public interface, on every instruction set that this CPU has.

mod kernels;
mod machine;
mod math;
mod noise;
mod weighted;
