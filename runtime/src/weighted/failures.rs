//! What is kept of the samples that failed, which is the same in whatever order they are met.

use serde::{Deserialize, Serialize};

use super::moments::bits;
use crate::Failure;
use crate::interface::Layout;

/// One of the samples that failed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FailedSample {
    index: u64,
    /// The log weight that it went on to get, or -∞ if it got none.
    #[serde(with = "bits")]
    pub log_weight: f64,
    pub message: String,
    pub is_overflow: bool,
}

impl FailedSample {
    pub fn new(index: u64, failure: &Failure, layout: &Layout) -> Self {
        Self {
            index,
            log_weight: failure.log_weight.unwrap_or(f64::NEG_INFINITY),
            message: failure.message(layout),
            is_overflow: failure.is_overflow(layout),
        }
    }
}

/// The samples of a run that failed. They count as samples of weight zero.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Failures {
    pub count: u64,
    /// The first of those that have the greatest weight.
    pub heaviest: Option<FailedSample>,
    /// The first that was left without a weight.
    pub unweighted: Option<FailedSample>,
    /// The first that overflow and underflow do not explain.
    pub invalid: Option<FailedSample>,
}

impl Failures {
    /// Takes in failures of the block whose first sample has the index `first`.
    pub fn add<'a>(
        &mut self,
        first: u64,
        failures: impl IntoIterator<Item = &'a Failure>,
        layout: &Layout,
    ) {
        for failure in failures {
            let index = first + failure.lane as u64;
            let log_weight = failure.log_weight.unwrap_or(f64::NEG_INFINITY);
            let sample = || Some(FailedSample::new(index, failure, layout));
            self.count += 1;
            if is_heavier(log_weight, index, &self.heaviest) {
                self.heaviest = sample();
            }
            if is_earlier(index, &self.unweighted) && failure.log_weight.is_none() {
                self.unweighted = sample();
            }
            let is_invalid = || !failure.is_overflow(layout) && !failure.is_underflow(layout);
            if is_earlier(index, &self.invalid) && is_invalid() {
                self.invalid = sample();
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.count = self.count.saturating_add(other.count);
        if other
            .heaviest
            .as_ref()
            .is_some_and(|s| is_heavier(s.log_weight, s.index, &self.heaviest))
        {
            self.heaviest = other.heaviest;
        }
        for (own, other) in
            [(&mut self.unweighted, other.unweighted), (&mut self.invalid, other.invalid)]
        {
            if other.as_ref().is_some_and(|sample| is_earlier(sample.index, own)) {
                *own = other;
            }
        }
    }
}

fn is_earlier(index: u64, kept: &Option<FailedSample>) -> bool {
    kept.as_ref().is_none_or(|kept| index < kept.index)
}

fn is_heavier(log_weight: f64, index: u64, kept: &Option<FailedSample>) -> bool {
    kept.as_ref().is_none_or(|kept| (log_weight, kept.index) > (kept.log_weight, index))
}
