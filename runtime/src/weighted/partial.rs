//! What is known after some of a run's chunks, in a form that merges alike in any order.

use serde::{Deserialize, Serialize};

use super::moments::{Estimate, Moments};
use super::pareto::{pareto_k, tail_length};
use super::reservoir::Reservoir;
use super::sample::{HEADER, WeightedSample};
use super::{Failures, Plan};

/// The sums over the `2^level` chunks from `first`, which is a multiple of that.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Subtree {
    first: u64,
    level: u32,
    moments: Moments,
}

impl Subtree {
    fn end(&self) -> u64 {
        self.first + (1 << self.level)
    }
}

/// Some or all of a run. Its chunks are the leaves of a fixed binary tree, and sums are added only
/// along that tree, so the result is the same to the last bit however the work was shared out.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub struct Partial {
    plan: Plan,
    quantities: usize,
    /// In order, and never two siblings.
    subtrees: Vec<Subtree>,
    pub(super) sample: Reservoir,
    /// The largest log weights.
    pub(super) tail: Reservoir,
    #[serde(default)]
    pub failures: Failures,
}

impl Serialize for Partial {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

impl<'a> Deserialize<'a> for Partial {
    fn deserialize<D: serde::Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        let partial = Self::deserialize(deserializer)?;
        if partial.is_sound() {
            Ok(partial)
        } else {
            Err(serde::de::Error::custom("its sums do not fit together"))
        }
    }
}

/// What a run found.
#[derive(Clone, Debug)]
pub struct Summary {
    pub samples: u64,
    /// The samples whose weight is not zero. If there are none, no estimate means anything.
    pub nonzero: u64,
    pub log_evidence: f64,
    pub log_evidence_se: f64,
    /// Kish's effective sample size.
    pub ess: f64,
    /// `None` when the largest weights are too few or too alike to have a tail.
    pub pareto_k: Option<f64>,
    pub quantities: Vec<Estimate>,
    pub sample: WeightedSample,
    pub failures: Failures,
}

impl Partial {
    /// Samples of a priority under `floor` are never kept.
    pub(super) fn new(plan: &Plan, quantities: usize, floor: f64) -> Self {
        Self {
            plan: *plan,
            quantities,
            subtrees: Vec::new(),
            sample: Reservoir::new(plan.kept_rows(quantities), HEADER + quantities, floor),
            tail: Reservoir::new(tail_length(plan.samples) + 1, 2, f64::NEG_INFINITY),
            failures: Failures::default(),
        }
    }

    fn is_sound(&self) -> bool {
        let fits = |subtree: &Subtree| {
            let Moments { samples, nonzero, ref quantities, .. } = subtree.moments;
            subtree.level < 60
                && subtree.first < 1 << 60
                && quantities.len() == self.quantities
                && nonzero <= samples
        };
        let samples = self
            .subtrees
            .iter()
            .try_fold(0u64, |sum, subtree| sum.checked_add(subtree.moments.samples));
        self.quantities < 1 << 32
            && self.subtrees.iter().all(fits)
            && samples.is_some_and(|samples| samples <= self.plan.samples)
            && self.sample.is_sound(HEADER + self.quantities)
            && self.tail.is_sound(2)
    }

    pub(super) fn add_chunk(&mut self, chunk: u64, moments: Moments) {
        self.insert(Subtree { first: chunk, level: 0, moments });
    }

    fn insert(&mut self, mut subtree: Subtree) {
        loop {
            let sibling = subtree.first ^ (1 << subtree.level);
            match self.subtrees.binary_search_by_key(&sibling, |other| other.first) {
                Ok(place) if self.subtrees[place].level == subtree.level => {
                    let mut right = self.subtrees.remove(place);
                    if right.first < subtree.first {
                        std::mem::swap(&mut right, &mut subtree);
                    }
                    subtree.moments.add(&right.moments);
                    subtree.level += 1;
                }
                _ => break,
            }
        }
        let place = self.subtrees.partition_point(|other| other.first < subtree.first);
        self.subtrees.insert(place, subtree);
    }

    /// Takes in another share of the same run.
    pub fn merge(&mut self, other: Self) -> Result<(), String> {
        if self.plan != other.plan || self.quantities != other.quantities {
            return Err("the parts come from different runs".to_owned());
        }
        let overlaps =
            |a: &Subtree| other.subtrees.iter().any(|b| a.first < b.end() && b.first < a.end());
        if self.subtrees.iter().any(overlaps) {
            return Err("two of the parts hold the same samples".to_owned());
        }
        self.sample.merge(&other.sample);
        self.tail.merge(&other.tail);
        self.failures.merge(other.failures);
        other.subtrees.into_iter().for_each(|subtree| self.insert(subtree));
        Ok(())
    }

    /// The samples drawn so far.
    pub fn samples(&self) -> u64 {
        self.subtrees.iter().map(|subtree| subtree.moments.samples).sum()
    }

    /// Whether it has every sample of the run: it has not if it was cancelled or lacks a share.
    pub fn is_complete(&self) -> bool {
        self.samples() == self.plan.samples
    }

    /// Summarises the samples that it has.
    pub fn finish(mut self) -> Summary {
        let mut moments = Moments::new(self.quantities);
        self.subtrees.iter().for_each(|subtree| moments.add(&subtree.moments));
        self.sample.prune();
        self.tail.prune();
        let largest = self.tail.rows().map(|row| f64::from_bits(row[0])).collect();
        Summary {
            samples: moments.samples,
            nonzero: moments.nonzero,
            log_evidence: moments.log_evidence(),
            log_evidence_se: moments.log_evidence_se(),
            ess: moments.ess(),
            pareto_k: pareto_k(largest, moments.nonzero),
            quantities: moments.estimates(),
            sample: WeightedSample::new(&self.sample, self.quantities),
            failures: self.failures,
        }
    }
}
