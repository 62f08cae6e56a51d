//! How a family's density changes with one of its arguments, for the sums that have to bound their tails.

use super::Family;
use crate::types::Type;

/// The outcome, or the parameter at a position.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Argument {
    Outcome,
    Parameter(usize),
}

/// Why the log of a density is smooth and concave along a path of one argument.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Concavity {
    /// It is so in the argument itself, and thus along any line.
    InArgument,
    /// It adds up multiples, none negative, of the logs of a chance and of its complement.
    InChance,
    /// It is not, but that of an envelope is.
    Under(Envelope),
}

/// Another member of the family, which bounds the density when it is multiplied by a constant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Envelope {
    /// A formula for each of its parameters.
    pub parameters: &'static [&'static str],
    /// A prob formula for the constant.
    pub excess: &'static str,
}

/// A bound on a density that holds wherever its location is.
pub struct Peak {
    /// The position of the one parameter that the bound reads. It falls as that grows.
    pub scale: usize,
    /// A prob formula, which may also read the outcome `x`.
    pub height: &'static str,
    pub reads_outcome: bool,
}

impl Family {
    pub fn concavity(self, argument: Argument) -> Option<Concavity> {
        use Argument::{Outcome, Parameter};
        use Family::*;
        Some(match (self, argument) {
            (Normal | Poisson | Binomial, Outcome | Parameter(0))
            | (Geometric | Exponential | HalfNormal, Outcome)
            | (Lognormal | Gamma | InvGamma | ChiSquared, Parameter(0))
            | (Beta, Parameter(_)) => Concavity::InArgument,
            (Bernoulli | Geometric, Parameter(0)) | (Binomial, Parameter(1)) => Concavity::InChance,
            // Below a dispersion of 1, the envelope is the geometric that falls at the same final rate.
            (NegativeBinomial, Outcome) => Concavity::Under(Envelope {
                parameters: &["mean / min(dispersion, 1)", "max(dispersion, 1)"],
                excess: "(1 + mean / dispersion) ** max(1 - dispersion, 0)",
            }),
            _ => return None,
        })
    }

    /// Real formulas for the numerator and the denominator of the factor by which the density
    /// changes when an argument grows by 1, within the support.
    pub fn step(self, argument: Argument) -> Option<[&'static str; 2]> {
        use Argument::{Outcome, Parameter};
        Some(match (self, argument) {
            (Family::Poisson, Outcome) => ["mean", "x + 1.0"],
            (Family::Geometric, Outcome) => ["complement(p)", "1"],
            (Family::NegativeBinomial, Outcome) => {
                ["prob2real(mean / (mean + dispersion)) * (x + prob2real(dispersion))", "x + 1.0"]
            }
            (Family::Binomial, Outcome) => {
                ["prob2real(p) * (n - x)", "prob2real(complement(p)) * (x + 1.0)"]
            }
            (Family::Binomial, Parameter(0)) => {
                ["prob2real(complement(p)) * (n + 1.0)", "nat2real(n) - x + 1"]
            }
            (Family::Gamma, Parameter(0)) => ["x / scale", "shape"],
            (Family::InvGamma, Parameter(0)) => ["scale / x", "shape"],
            (Family::Beta, Parameter(0)) => ["x * (a + b)", "a"],
            (Family::Beta, Parameter(1)) => ["complement(x) * (a + b)", "b"],
            _ => return None,
        })
    }

    /// Whether the density is a probability, and so at most 1.
    pub fn has_masses(self) -> bool {
        let outcome = &self.entry().outcome;
        matches!(outcome.element().unwrap_or(outcome), Type::Bool | Type::Nat | Type::Int)
    }

    pub fn peak(self) -> Option<Peak> {
        use Family::*;
        let (scale, height) = match self {
            Normal => (1, "0.4 / sd"),
            Cauchy | Laplace | Logistic | Gumbel => (1, "0.5 / scale"),
            SkewNormal => (1, "0.8 / scale"),
            StudentT => (2, "0.4 / scale"),
            Exponential | HalfNormal | HalfCauchy => (0, "1 / scale"),
            Lognormal => (1, "if 0 < x: 0.4 / (sigma * x) else: 1"),
            _ => return None,
        };
        Some(Peak { scale, height, reads_outcome: self == Lognormal })
    }
}
