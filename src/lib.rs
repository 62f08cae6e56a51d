//! A compiler from probabilistic models to native samplers.
//!
//! A [`Model`] is bound to its [`Data`] to give a [`Sampler`], which summarises the posterior by any
//! [`Method`], draws weighted samples, or evaluates the log density and its gradient.
//!
//! ```
//! use hkc::{Data, Model, Options};
//!
//! let model = Model::new(
//!     "fn noise prob:
//!        weight <~ normal(70, 10)
//!        reading <~ normal(weight, noise)
//!        return (reading, weight)",
//! )?;
//! let mut sampler = model.sampler(&Data::new().set("noise", 10.0).observe(80.0))?.seed(1);
//!
//! let summary = sampler.summarize(&Options::new())?;
//! assert!((summary["weight"].mean - 75.0).abs() < 0.2);
//!
//! for draw in sampler.draws(3)? {
//!     println!("{:?} with log weight {}", draw.value, draw.log_weight);
//! }
//! # Ok::<(), hkc::Error>(())
//! ```
//!
//! To compile a model when your crate is built, and ship no compiler, see [`build::compile`].

pub mod build;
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
