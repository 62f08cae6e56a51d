//! What conditioning needs to know of a family's outcomes, beyond their support and density.

use super::Family;

/// How the parameters say which outcomes are possible. The numbers are positions among them.
#[derive(Clone, Copy)]
pub enum Masses {
    /// The outcome is a boolean, which is true with this probability.
    Coin(usize),
    /// The outcome is a position in this array, with a mass in proportion to the element there.
    Weights(usize),
}

/// How to draw the element at `k` of an array first, and then the others given it. Each formula may
/// read the family's parameters, `k`, and the results of the formulas before it, by these names.
pub struct Marginal {
    /// The parameters that go with the other elements.
    pub others: &'static str,
    /// A measure formula for the element.
    pub element: &'static str,
    /// A measure formula for what else is random.
    pub rest: &'static str,
    /// The whole array.
    pub whole: &'static str,
}

impl Family {
    /// Whether the density is 1 throughout the support.
    pub fn has_unit_density(self) -> bool {
        matches!(self, Family::Lebesgue | Family::Counting)
    }

    pub fn masses(self) -> Option<Masses> {
        match self {
            Family::Bernoulli => Some(Masses::Coin(0)),
            Family::Categorical => Some(Masses::Weights(0)),
            _ => None,
        }
    }

    /// The position of the weights that the family normalises, and its density if they are a
    /// Dirichlet draw, whose concentrations are `alphas`.
    pub fn weights(self) -> Option<(usize, &'static str)> {
        match self {
            Family::Categorical => Some((0, "weights[x]")),
            Family::Multinomial => Some((
                1,
                "(product i from 0 to size(alphas): weights[i] ^ x[i] / exp(lgamma(x[i] + 1.0))) \
                 * exp(lgamma(n + 1.0))",
            )),
            _ => None,
        }
    }

    pub fn marginal(self) -> Option<Marginal> {
        // A whole normal vector is moved along the element's covariances, until that has its value.
        let normal = |others, rest| {
            let element = "normal(mean[k], sqrt(abs(others[k])))";
            let whole = "array i of size(mean): if i == k: element \
                         else: rest[i] + others[i] / others[k] * (element - rest[k])";
            Some(Marginal { others, element, rest, whole })
        };
        match self {
            // Stick breaking: one share is a beta, and the others are shares of what is left.
            Family::Dirichlet => Some(Marginal {
                others: "array j of int2nat(size(alphas) - 1): alphas[if j < k: j else: j + 1]",
                element: "beta(alphas[k], summate j from 0 to size(others): others[j])",
                rest: "dirichlet(others)",
                whole: "array i of size(alphas): if i == k: element \
                        else: complement(element) * rest[if i < k: i else: int2nat(i - 1)]",
            }),
            // One count is a binomial. The others share what is left, which is nothing if they have no weight.
            Family::Multinomial => Some(Marginal {
                others: "array j of size(weights): if j == k: 0.0 else: weights[j]",
                element: "do { all = weights[k] + (summate j from 0 to size(others): others[j]); \
                          if 0 < all && all < ∞: binomial(n, min(weights[k] / all, 1)) \
                          else: error(\"the weights of `multinomial` must have a positive and finite sum\") }",
                rest: "multinomial(abs(n - element), if element < n: others else: weights)",
                whole: "array i of size(weights): if i == k: element else: rest[i]",
            }),
            Family::MultiNormal => normal("covariance[k]", "multi_normal(mean, covariance)"),
            Family::MultiNormalCholesky => normal(
                "array i of size(factor): summate j from 0 to min(i, k) + 1: factor[i][j] * factor[k][j]",
                "multi_normal_cholesky(mean, factor)",
            ),
            _ => None,
        }
    }
}
