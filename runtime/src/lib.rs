//! Internal to hkc: what compiled kernels run against.

pub mod abi;
pub mod interface;
