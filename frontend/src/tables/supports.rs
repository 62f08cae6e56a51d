//! Where the outcomes of a family lie.

use std::f64::consts::PI;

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
    /// The numbers from one parameter to another.
    Between(usize, usize),
    /// The probs from a parameter up.
    From(usize),
    /// The reals within π of a parameter.
    Around(usize),
    /// The nats up to and including a parameter.
    UpTo(usize),
    /// The positions in an array.
    Positions(usize),
    /// The nats up to and including the size of an array: the places before, between and after its elements.
    Gaps(usize),
    /// The arrays of nats that sum to a parameter. One that is not of the size of an array is an error.
    Tallies { total: usize, like: usize },
    /// The arrays of probs that sum to 1, of the size of an array.
    Simplex(usize),
    /// The arrays of reals of the size of an array. Here and below, another size is an error.
    Vector(usize),
    /// The correlation matrices, with as many rows as a parameter says.
    Correlation(usize),
    /// Their Cholesky factors.
    CorrelationFactor(usize),
}

/// The least or the greatest outcome of a numeric family.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    Constant(f64),
    Parameter(usize),
    /// A parameter plus a constant.
    Shifted(usize, f64),
    /// The size of an array parameter.
    Size(usize),
    /// The last position in an array parameter.
    LastPosition(usize),
}

impl Support {
    /// A boolean formula for whether `x` is in the set, unless every `x` is, and the parameters
    /// that it calls `a` and `b`.
    pub fn test(self) -> Option<(&'static str, [usize; 2])> {
        Some(match self {
            Support::Whole | Support::Vector(_) => return None,
            Support::Correlation(a) => {
                ("(summate i from 0 to size(x): abs(x[i][i] - 1)) < 1e-8", [a; 2])
            }
            Support::CorrelationFactor(a) => (
                "(summate i from 0 to size(x): do { row = x[i]; \
                   if size(row) == a && 0 < row[i] && (summate j from i + 1 to a: abs(row[j])) == 0 \
                     && abs((summate j from 0 to a: row[j] ^ 2) - 1) < 1e-8: 0 else: 1 }) == 0",
                [a; 2],
            ),
            Support::Positive => ("0 < x", [0; 2]),
            Support::UnitInterval => ("x <= 1", [0; 2]),
            Support::Between(a, b) => ("a <= x && x <= b", [a, b]),
            Support::From(a) => ("a <= x", [a; 2]),
            Support::Around(a) => ("a - pi <= x && x <= a + pi", [a; 2]),
            Support::Gaps(a) => ("x <= size(a)", [a; 2]),
            Support::Tallies { total, like } => {
                ("(summate i from 0 to size(x): x[i]) == a", [total, like])
            }
            Support::UpTo(a) => ("x <= a", [a; 2]),
            Support::Positions(a) => ("x < size(a)", [a; 2]),
            Support::Simplex(a) => (
                "size(x) == size(a) && abs((summate i from 0 to size(x): x[i]) - 1) < 1e-8",
                [a; 2],
            ),
        })
    }

    /// The array parameter that has as many elements as an outcome.
    pub fn sized_like(self) -> Option<usize> {
        match self {
            Support::Simplex(like) | Support::Tallies { like, .. } | Support::Vector(like) => {
                Some(like)
            }
            _ => None,
        }
    }
}

impl Family {
    pub fn support(self) -> Support {
        self.entry().support
    }

    /// The least and the greatest outcome, if the outcomes are numbers.
    pub fn limits(self) -> Option<[Limit; 2]> {
        use Limit::{Constant, LastPosition, Parameter, Shifted, Size};
        Some(match (self.support(), &self.entry().outcome) {
            (Support::Between(lo, hi), _) => [Parameter(lo), Parameter(hi)],
            (Support::From(least), _) => [Parameter(least), Constant(f64::INFINITY)],
            (Support::Around(centre), _) => [Shifted(centre, -PI), Shifted(centre, PI)],
            (Support::Gaps(array), _) => [Constant(0.0), Size(array)],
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
