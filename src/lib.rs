//! A compiler from probabilistic models to native samplers.

#[doc(hidden)]
pub mod cli;
mod describe;
mod model;
mod pipeline;
mod specializer;

pub use hkc_sampler::{
    Coding, Data, Decimal, Draw, Error, FromValue, Method, Options, Quantity, Sampler, Seconds,
    Summary, Value,
};
pub use model::Model;
pub use specializer::Specializer;
