//! The integrator: every `Expect` as sums and integrals.
//!
//! ```text
//! expect x <~ normal(0, 1): f(x)   ⇒   integrate u from -∞ to ∞: density(u) * f(u)
//! ```

mod draws;
mod expect;
mod weights;

pub use self::expect::integrate;
