//! What a run found. Its serialised form is the JSON that `--json` prints.

use std::ops::Index;

use serde::Serialize;

use crate::data::Coding;
use crate::options::Method;
use crate::quantities::{Kind, Label};

/// The estimates of one run. It prints as a table. No number in it is NaN.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The method that ran, which is never [`Method::Auto`].
    pub method: Method,
    /// The seed that repeats this run.
    pub seed: u64,
    /// The number of samples, particles or draws.
    pub samples: u64,
    /// Kish's effective sample size for weighted samples, or the smallest bulk ESS of chains.
    pub ess: Option<f64>,
    /// The shape of the weights' tail. Above 0.7, or less in a short run, the estimates cannot be
    /// trusted.
    pub pareto_k: Option<f64>,
    /// The log of the measure's total mass.
    pub log_evidence: Option<f64>,
    /// The standard error of `log_evidence`.
    pub log_evidence_se: Option<f64>,
    /// The result's scalar leaves, from left to right.
    pub quantities: Vec<Quantity>,
    /// Reasons to doubt the estimates.
    pub warnings: Vec<String>,
    /// How the data was read, and why the method was chosen.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
    /// The numbers that stand for labels in the data.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<Coding>,
    /// The time that the run took.
    pub seconds: Seconds,
}

/// Wall-clock time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Seconds {
    /// Compiling the model, which a built sampler does not do.
    pub compile: f64,
    /// Sampling and summarising.
    pub sample: f64,
}

/// The posterior of one number. A boolean counts as 0 or 1.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Quantity {
    /// The source variable, such as `mu` or `theta[0]`.
    pub name: String,
    /// The mean.
    pub mean: f64,
    /// The standard deviation.
    pub sd: f64,
    /// The Monte Carlo standard error of the mean.
    pub mcse: f64,
    /// The 5% quantile.
    pub q5: f64,
    /// The median.
    pub q50: f64,
    /// The 95% quantile.
    pub q95: f64,
    /// For chains, the rank-normalised split R-hat.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub r_hat: Option<f64>,
    /// For chains, the bulk effective sample size.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ess: Option<f64>,
    /// The probability that the result has this quantity at all, if that is less than 1, as for a
    /// constructor's field. The other estimates are conditional on that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub presence: Option<f64>,
    /// For an integer with few values, each value and its probability.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub categories: Vec<(i64, f64)>,
    #[serde(skip)]
    pub(crate) kind: Kind,
    #[serde(skip)]
    pub(crate) histogram: Histogram,
}

/// The probabilities of equal bins from `low` to `high`.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Histogram {
    pub low: f64,
    pub high: f64,
    pub masses: Vec<f64>,
}

/// A quantity's distribution, as far as its quantiles and histogram need it.
pub(crate) trait Marginal {
    fn quantiles(&self, probabilities: &[f64]) -> Vec<f64>;
    /// The probabilities of equal bins.
    fn histogram(&self, low: f64, high: f64, bins: usize) -> Vec<f64>;
}

/// Equally weighted draws, in increasing order.
pub(crate) struct Sorted<'a>(pub &'a [f64]);

impl Marginal for Sorted<'_> {
    fn quantiles(&self, probabilities: &[f64]) -> Vec<f64> {
        let at = |p: f64| ((p * self.0.len() as f64).ceil() as usize).saturating_sub(1);
        probabilities.iter().map(|&p| self.0.get(at(p)).copied().unwrap_or(f64::NAN)).collect()
    }

    fn histogram(&self, low: f64, high: f64, bins: usize) -> Vec<f64> {
        let mut masses = vec![0.0; bins];
        for value in self.0.iter().filter(|value| (low..=high).contains(value)) {
            let bin = ((value - low) / (high - low) * bins as f64) as usize;
            masses[bin.min(bins - 1)] += 1.0 / self.0.len() as f64;
        }
        masses
    }
}

const BINS: usize = 48;
const MAX_CATEGORIES: f64 = 12.0;

impl Quantity {
    /// A quantity with its quantiles, histogram and categories. The method adds its diagnostics.
    pub(crate) fn new(
        label: &Label,
        [mean, sd, mcse]: [f64; 3],
        presence: f64,
        marginal: &dyn Marginal,
    ) -> Quantity {
        let levels = marginal.quantiles(&[0.0, 0.005, 0.05, 0.5, 0.95, 0.995, 1.0]);
        // A quantity that is very rarely present may have no kept draw; its mean stands in.
        let [least, low, q5, q50, q95, high, most] =
            std::array::from_fn(|level| if levels[level].is_nan() { mean } else { levels[level] });
        let mut quantity = Quantity {
            name: label.name.clone(),
            kind: label.kind,
            presence: (presence < 1.0 - 1e-12).then_some(presence),
            ..Quantity { mean, sd, mcse, q5, q50, q95, ..Quantity::default() }
        };
        // Heavy tails would squeeze the bulk into one bin.
        let (low, high) = (low.max(q5 - (q95 - q5)), high.min(q95 + (q95 - q5)));
        let is_few = most - least < MAX_CATEGORIES;
        let (low, high, bins) = match label.kind {
            Kind::Real => (low, high, BINS),
            _ => {
                let (low, high) = if is_few { (least, most) } else { (low, high) };
                // Every bin holds the same number of integers.
                let step = ((high - low + 1.0) / BINS as f64).ceil();
                let bins = ((high - low + 1.0) / step).ceil();
                (low - 0.5, low - 0.5 + bins * step, bins as usize)
            }
        };
        if high > low && (high - low).is_finite() {
            let masses = marginal.histogram(low, high, bins);
            if is_few && matches!(label.kind, Kind::Integer | Kind::Size) {
                let values = (0..).map(|step| (least as i64).saturating_add(step));
                let all = values.zip(masses.iter().copied());
                quantity.categories = all.filter(|&(_, mass)| mass > 0.0).collect();
            }
            quantity.histogram = Histogram { low, high, masses };
        }
        quantity
    }
}

impl Summary {
    /// The quantity of this name.
    pub fn get(&self, name: &str) -> Option<&Quantity> {
        self.quantities.iter().find(|quantity| quantity.name == name)
    }

    /// The summary as `--json` prints it. An infinite number is `null`.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a summary has only strings for keys")
    }
}

impl Index<&str> for Summary {
    type Output = Quantity;

    /// # Panics
    ///
    /// If no quantity has this name.
    fn index(&self, name: &str) -> &Quantity {
        self.get(name).unwrap_or_else(|| panic!("the result has no quantity `{name}`"))
    }
}
