//! A weighted sample of bounded size, which stands for the whole run in quantiles and draws.

use super::reservoir::Reservoir;
use crate::{InstructionSet, Stream};

/// The words of a kept row before its values: its priority, index and log weight.
pub(super) const HEADER: usize = 3;

/// A priority sample (Duffield, Lund and Thorup 2007). A sample's priority is its weight over a
/// uniform draw. Those above a threshold are kept, and weigh at least that threshold, which leaves
/// every weighted sum unbiased.
#[derive(Clone, Debug, Default)]
pub struct WeightedSample {
    weights: Vec<f64>,
    /// The values of each quantity.
    columns: Vec<Vec<f64>>,
}

impl WeightedSample {
    pub(super) fn new(reservoir: &Reservoir, quantities: usize) -> Self {
        let mut rows: Vec<_> = reservoir.rows().collect();
        rows.sort_by_key(|row| row[1]);
        let mut weights: Vec<_> =
            rows.iter().map(|row| f64::from_bits(row[2]).max(reservoir.threshold())).collect();
        let highest = weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        weights.iter_mut().for_each(|weight| *weight = (*weight - highest).exp());
        let column =
            |quantity| rows.iter().map(|row| f64::from_bits(row[HEADER + quantity])).collect();
        Self { weights, columns: (0..quantities).map(column).collect() }
    }

    /// From weights that are not negative, and a column as long for each quantity.
    pub fn from_columns(weights: Vec<f64>, columns: Vec<Vec<f64>>) -> Self {
        assert!(columns.iter().all(|column| column.len() == weights.len()));
        Self { weights, columns }
    }

    pub fn len(&self) -> usize {
        self.weights.len()
    }

    pub fn is_empty(&self) -> bool {
        self.weights.is_empty()
    }

    /// A quantity's values and their weights, where it is present.
    pub fn values(&self, quantity: usize) -> impl Iterator<Item = (f64, f64)> + Clone {
        let pairs = self.columns[quantity].iter().copied().zip(self.weights.iter().copied());
        pairs.filter(|&(value, weight)| !value.is_nan() && weight > 0.0)
    }

    /// For each share, the least value that has so much of the weight at or below it. They are NaN
    /// if the quantity is never present.
    pub fn quantiles(&self, quantity: usize, shares: &[f64]) -> Vec<f64> {
        let mut pairs: Vec<_> = self.values(quantity).collect();
        let total: f64 = pairs.iter().map(|pair| pair.1).sum();
        let mut found = vec![f64::NAN; shares.len()];
        let targets = shares.iter().map(|share| share * total).enumerate().collect();
        select(&mut pairs, targets, &mut found);
        found
    }

    /// The share of a quantity's weight in each of `bins` equal parts of `lo..=hi`.
    pub fn histogram(&self, quantity: usize, lo: f64, hi: f64, bins: usize) -> Vec<f64> {
        let (mut shares, mut total) = (vec![0.0; bins], 0.0);
        let density = bins as f64 / (hi - lo);
        for (value, weight) in self.values(quantity) {
            total += weight;
            if bins > 0 && (lo..=hi).contains(&value) {
                shares[(((value - lo) * density) as usize).min(bins - 1)] += weight;
            }
        }
        shares.iter().map(|share| if total > 0.0 { share / total } else { 0.0 }).collect()
    }

    /// The value of each quantity in one of the samples.
    pub fn row(&self, sample: usize) -> Vec<f64> {
        self.columns.iter().map(|column| column[sample]).collect()
    }

    /// Picks equally weighted samples in random order, by systematic resampling.
    pub fn resample(&self, count: usize, seed: u64) -> Vec<usize> {
        let mut stream = Stream::new(InstructionSet::available()[0], seed, u64::MAX);
        let mut picks = systematic_resample(&self.weights, count, stream.uniform());
        for last in (1..picks.len()).rev() {
            picks.swap(last, (stream.uniform() * (last + 1) as f64) as usize % (last + 1));
        }
        picks
    }
}

/// `count` indices in order, each as often as its weight deserves to within one; or none, if all
/// weights are zero. `offset` is uniform between 0 and 1.
pub fn systematic_resample(weights: &[f64], count: usize, offset: f64) -> Vec<usize> {
    let Some(last) = weights.iter().rposition(|&weight| weight > 0.0) else { return Vec::new() };
    let step = weights.iter().sum::<f64>() / count as f64;
    let (mut index, mut reached) = (0, weights[0]);
    let pick = |draw: usize| {
        while index < last && reached <= (draw as f64 + offset) * step {
            index += 1;
            reached += weights[index];
        }
        index
    };
    (0..count).map(pick).collect()
}

/// Quickselect by weight. Each target is a place in `found`, and the weight wanted up to its value.
fn select(pairs: &mut [(f64, f64)], targets: Vec<(usize, f64)>, found: &mut [f64]) {
    if targets.is_empty() || pairs.len() < 2 {
        for (place, _) in targets {
            found[place] = pairs.first().map_or(f64::NAN, |pair| pair.0);
        }
        return;
    }
    let middle = pairs.len() / 2;
    pairs.select_nth_unstable_by(middle, |a, b| a.0.total_cmp(&b.0));
    let (low, high) = pairs.split_at_mut(middle);
    let below: f64 = low.iter().map(|pair| pair.1).sum();
    let (lower, mut higher): (Vec<_>, Vec<_>) =
        targets.into_iter().partition(|target| target.1 <= below);
    higher.iter_mut().for_each(|target| target.1 -= below);
    select(low, lower, found);
    select(high, higher, found);
}
