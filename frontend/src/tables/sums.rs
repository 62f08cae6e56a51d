//! The families that are closed under sums of independent draws.

use super::Family;

/// Where one parameter of a sum comes from. The numbers are positions among the terms' parameters.
#[derive(Clone, Copy)]
pub enum Pooled {
    Sum(usize),
    /// The root of the sum of squares.
    Norm(usize),
    /// The number of terms.
    Count,
    /// A parameter that all the terms must share.
    Shared(usize),
}

impl Family {
    /// The family of a sum of one or more draws from this one, and its parameters.
    pub fn of_sum(self) -> Option<(Family, &'static [Pooled])> {
        use Pooled::{Count, Norm, Shared, Sum};
        Some(match self {
            Family::Normal => (Family::Normal, &[Sum(0), Norm(1)]),
            Family::Poisson => (Family::Poisson, &[Sum(0)]),
            Family::Exponential => (Family::Gamma, &[Count, Shared(0)]),
            Family::Gamma => (Family::Gamma, &[Sum(0), Shared(1)]),
            Family::ChiSquared => (Family::ChiSquared, &[Sum(0)]),
            _ => return None,
        })
    }
}
