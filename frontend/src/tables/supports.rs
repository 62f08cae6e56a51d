//! Where the outcomes of a family lie.

use super::Family;
use crate::types::Type;

/// A set of outcomes. The numbers are positions among the family's parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Support {
    /// Every value of the outcome's type.
    Whole,
    /// The probs above 0.
    Positive,
    /// The probs up to 1.
    UnitInterval,
    /// The reals from one parameter to another.
    Between(usize, usize),
    /// The nats up to and including a parameter.
    UpTo(usize),
    /// The positions in an array.
    Positions(usize),
    /// The arrays of probs that sum to 1, of the size of an array.
    Simplex(usize),
}

/// The least or the greatest outcome of a numeric family.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    Constant(f64),
    Parameter(usize),
    /// The last position in an array parameter.
    LastPosition(usize),
}

impl Support {
    /// A boolean formula for whether `x` is in the set, unless every `x` is, and the parameters
    /// that it calls `a` and `b`.
    pub fn test(self) -> Option<(&'static str, [usize; 2])> {
        Some(match self {
            Support::Whole => return None,
            Support::Positive => ("0 < x", [0; 2]),
            Support::UnitInterval => ("x <= 1", [0; 2]),
            Support::Between(a, b) => ("a <= x && x <= b", [a, b]),
            Support::UpTo(a) => ("x <= a", [a; 2]),
            Support::Positions(a) => ("x < size(a)", [a; 2]),
            Support::Simplex(a) => (
                "size(x) == size(a) && abs((summate i from 0 to size(x): x[i]) - 1) < 1e-8",
                [a; 2],
            ),
        })
    }
}

impl Family {
    pub fn support(self) -> Support {
        self.entry().support
    }

    /// The least and the greatest outcome, if the outcomes are numbers.
    pub fn limits(self) -> Option<[Limit; 2]> {
        use Limit::{Constant, LastPosition, Parameter};
        Some(match (self.support(), &self.entry().outcome) {
            (Support::Between(lo, hi), _) => [Parameter(lo), Parameter(hi)],
            (Support::UnitInterval, _) => [Constant(0.0), Constant(1.0)],
            (Support::UpTo(most), _) => [Constant(0.0), Parameter(most)],
            (Support::Positions(array), _) => [Constant(0.0), LastPosition(array)],
            (_, Type::Real | Type::Int) => [Constant(f64::NEG_INFINITY), Constant(f64::INFINITY)],
            (_, Type::Prob | Type::Nat) => [Constant(0.0), Constant(f64::INFINITY)],
            _ => return None,
        })
    }

    /// Whether the density is positive at every value of the outcome's type, whatever the parameters.
    pub fn is_positive_everywhere(self) -> bool {
        self.support() == Support::Whole && self.entry().outcome == Type::Real
    }
}
