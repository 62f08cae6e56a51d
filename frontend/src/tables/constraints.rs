//! What a family asks of each of its parameters.

/// The values that a parameter may take, among those of its type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Constraint {
    Any,
    Finite,
    /// Positive and finite.
    Positive,
    /// At most 1.
    Probability,
    /// Above 0, and at most 1.
    PositiveProbability,
    /// The upper end of an interval, whose lower end is the parameter before. Both are numbers.
    UpperEnd,
    /// The same, for an interval of positive and finite length.
    FiniteUpperEnd,
    /// The last of a range of whole numbers, whose first is the parameter before.
    LastValue,
    /// An array of finite numbers, none less than the one before.
    Ascending,
    /// An array with a positive and finite sum.
    Weights,
    /// An array of one or more positive and finite numbers.
    Concentrations,
    /// An array of finite numbers.
    FiniteElements,
    /// A symmetric and positive definite matrix, with a row for each element of the parameter before.
    Covariance,
    /// The Cholesky factor of such a matrix.
    CovarianceFactor,
}

/// How a constraint is checked. The formulas call the parameter `p`, and the one before it `lo`.
pub struct Test {
    pub holds: &'static str,
    /// What `{0}` and `{1}` stand for in the message.
    pub shown: &'static [&'static str],
}

impl Constraint {
    pub fn test(self) -> Option<Test> {
        let (holds, shown): (_, &[_]) = match self {
            Constraint::Any => return None,
            Constraint::Finite => ("abs(prob2real(p)) < ∞", &["p"]),
            Constraint::Positive => ("0 < p && p < ∞", &["p"]),
            Constraint::Probability => ("p <= 1", &["p"]),
            Constraint::PositiveProbability => ("0 < p && p <= 1", &["p"]),
            Constraint::LastValue => ("lo <= p", &["lo", "p"]),
            Constraint::Ascending => (
                "(summate i from 0 to size(p): \
                   if abs(p[i]) < ∞ && p[abs(max(i - 1, 0))] <= p[i]: 0 else: 1) == 0",
                &[],
            ),
            Constraint::UpperEnd => ("lo == lo && p == p", &["lo", "p"]),
            Constraint::FiniteUpperEnd => ("lo < p && p - lo < ∞", &["lo", "p"]),
            Constraint::Weights => (
                "do { total = summate i from 0 to size(p): p[i]; 0 < total && total < ∞ }",
                &["summate i from 0 to size(p): p[i]"],
            ),
            Constraint::FiniteElements => ("(summate i from 0 to size(p): 0 * p[i]) == 0", &[]),
            // Factorising raises the errors that are not about the size.
            Constraint::Covariance => (
                "do { l = cholesky(p); \
                   (summate i from 0 to size(p): if 0 < l[i][i]: 1 else: 0) == size(lo) }",
                &["size(lo)", "size(p)"],
            ),
            Constraint::CovarianceFactor => (
                "do { n = size(p); n == size(lo) && (summate i from 0 to n: do { row = p[i]; \
                   if size(row) == n && 0 < row[i] && (summate j from 0 to n: \
                     if j <= i: 0 * row[j] else: abs(row[j])) == 0: 0 else: 1 }) == 0 }",
                &["size(lo)", "size(p)"],
            ),
            Constraint::Concentrations => (
                "do { all = product i from 0 to size(p): p[i]; 0 < size(p) && 0 < all && all < ∞ }",
                &[],
            ),
        };
        Some(Test { holds, shown })
    }

    /// What the user is told when a family's parameter fails the test.
    pub fn message(self, family: &str, parameter: &str) -> String {
        let must = |what, be| format!("the {what} of `{family}` must {be} {{0}}");
        match self {
            Constraint::Any => unreachable!("every value passes"),
            Constraint::Finite => must(parameter, "be finite, but is"),
            Constraint::Positive => must(parameter, "be positive and finite, but is"),
            Constraint::Probability => must("probability", "be at most 1, but is"),
            Constraint::PositiveProbability => {
                must("probability", "be above 0 and at most 1, but is")
            }
            Constraint::LastValue => must("bounds", "come lower first, but are") + " and {1}",
            Constraint::Ascending => {
                format!("the {parameter} of `{family}` must be finite and in ascending order")
            }
            Constraint::UpperEnd => must("bounds", "be numbers, but are") + " and {1}",
            Constraint::FiniteUpperEnd => {
                format!("`{family}` needs finite bounds, the lower first, but has {{0}} and {{1}}")
            }
            Constraint::Weights => must(parameter, "have a positive and finite sum, but it is"),
            Constraint::FiniteElements => format!("the {parameter} of `{family}` must be finite"),
            Constraint::Covariance => {
                format!("the mean of `{family}` has size {{0}}, but its {parameter} has size {{1}}")
            }
            Constraint::CovarianceFactor => format!(
                "the {parameter} of `{family}` must be lower triangular, finite, positive on its \
                 diagonal, and square of the mean's size {{0}}; it has {{1}} rows"
            ),
            Constraint::Concentrations => {
                format!("`{family}` needs one or more concentrations, all positive and finite")
            }
        }
    }

    /// Whether every *regular* value passes: every finite real, and every positive and finite prob.
    pub fn admits_regular_values(self) -> bool {
        use Constraint::{Any, Finite, Positive, UpperEnd};
        matches!(self, Any | Finite | Positive | UpperEnd)
    }
}
