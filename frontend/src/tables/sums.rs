//! The families that are closed under sums of independent draws.

use super::Family;

/// Where one parameter of a sum comes from. The numbers are positions among the terms' parameters.
#[derive(Clone, Copy, PartialEq)]
pub enum Pooled {
    Sum(usize),
    /// The root of the sum of squares.
    Norm(usize),
    /// A parameter that all the terms must share.
    Shared(usize),
    /// A formula in the number of `terms` and in their parameters, all of which they must share.
    Alike(&'static str),
}

impl Family {
    /// The family of a sum of draws from this one, and its parameters. A boolean counts as 0 or 1.
    /// A continuous sum needs at least one term.
    pub fn of_sum(self) -> Option<(Family, &'static [Pooled])> {
        use Pooled::{Alike, Norm, Shared, Sum};
        Some(match self {
            Family::Normal => (Family::Normal, &[Sum(0), Norm(1)]),
            Family::Poisson => (Family::Poisson, &[Sum(0)]),
            Family::Exponential => (Family::Gamma, &[Alike("terms"), Shared(0)]),
            Family::Gamma => (Family::Gamma, &[Sum(0), Shared(1)]),
            Family::ChiSquared => (Family::ChiSquared, &[Sum(0)]),
            Family::Bernoulli => (Family::Binomial, &[Alike("terms"), Shared(0)]),
            Family::Binomial => (Family::Binomial, &[Sum(0), Shared(1)]),
            Family::Geometric => (
                Family::NegativeBinomial,
                &[Alike("terms * complement(p) / p"), Alike("max(terms, 1)")],
            ),
            Family::NegativeBinomial => (
                Family::NegativeBinomial,
                &[Alike("terms * mean"), Alike("max(terms, 1) * dispersion")],
            ),
            _ => return None,
        })
    }

    /// Whether the terms of a sum must share the parameter at a position.
    pub fn sum_shares(self, position: usize) -> bool {
        let pooled = self.of_sum().map_or(&[][..], |(_, pooled)| pooled);
        pooled.iter().any(|it| matches!(it, Pooled::Alike(_)) || *it == Pooled::Shared(position))
    }

    /// The sum of so many `terms` as weights on counting measure, where that keeps a conjugate form
    /// which the family of the sum would hide. It suits only a sum that is observed.
    pub fn observed_sum(self) -> Option<&'static str> {
        (self == Family::Geometric).then_some(
            "do { j <~ counting; let true = 0 <= j; k = int2nat(j); \
                  observe(binomial(terms + k, p), terms); factor(if k == 0: 1 else: terms / (terms + k)); \
                  return k }",
        )
    }

    /// A formula that draws so many `terms`, given their `total`. Each parameter is an array.
    pub fn given_sum(self) -> Option<&'static str> {
        Some(match self {
            Family::Poisson => {
                "if total == 0: return fill(terms, total) else: multinomial(total, mean)"
            }
            Family::Bernoulli => {
                "do { (all, _) <~ chain left from (total, terms) of terms: do { (ones, places) = left; \
                        x <~ bernoulli(min(ones / places, 1)); \
                        return (x, (abs(ones - (if x: 1 else: 0)), abs(places - 1))) }; \
                      return all }"
            }
            Family::Geometric => {
                "if total == 0: return fill(terms, total) \
                 else: do { shares <~ dirichlet(fill(terms, 1.0)); multinomial(total, shares) }"
            }
            Family::NegativeBinomial => {
                "if total == 0: return fill(terms, total) \
                 else: do { shares <~ dirichlet(dispersion); multinomial(total, shares) }"
            }
            _ => return None,
        })
    }
}
