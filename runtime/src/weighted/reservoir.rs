//! Keeps the rows of highest priority. Which rows those are does not depend on their order.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::moments::bits;

/// Rows of words. Each starts with its priority, a double, and a distinct index that breaks ties.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Reservoir {
    capacity: usize,
    width: usize,
    /// Every row of a priority above this has been kept.
    #[serde(with = "bits")]
    threshold: f64,
    words: Vec<u64>,
}

fn rank(row: &[u64]) -> (f64, u64) {
    (f64::from_bits(row[0]), row[1])
}

/// The higher priority comes first.
fn compare(a: &(f64, u64), b: &(f64, u64)) -> Ordering {
    b.0.total_cmp(&a.0).then(a.1.cmp(&b.1))
}

impl Reservoir {
    pub fn new(capacity: usize, width: usize, threshold: f64) -> Self {
        Self { capacity, width, threshold, words: Vec::new() }
    }

    pub fn threshold(&self) -> f64 {
        self.threshold
    }

    pub fn rows(&self) -> std::slice::ChunksExact<'_, u64> {
        self.words.chunks_exact(self.width)
    }

    /// Whether it is whole and has rows of this width, which one read from a file may not.
    pub fn is_sound(&self, width: usize) -> bool {
        self.width == width
            && self.words.len().is_multiple_of(width)
            && self.capacity < usize::MAX / 4
    }

    pub fn extend(&mut self, rows: &[u64]) {
        self.words.extend_from_slice(rows);
        if self.rows().len() > self.capacity + self.capacity / 2 {
            self.prune();
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.threshold = self.threshold.max(other.threshold);
        self.words.extend_from_slice(&other.words);
        self.prune();
    }

    /// Drops all that is past the capacity.
    pub fn prune(&mut self) {
        if self.rows().len() <= self.capacity {
            return;
        }
        let mut ranks: Vec<_> = self.rows().map(rank).collect();
        let first_out = *ranks.select_nth_unstable_by(self.capacity, compare).1;
        self.threshold = self.threshold.max(first_out.0);
        let mut end = 0;
        for start in (0..self.words.len()).step_by(self.width) {
            if compare(&rank(&self.words[start..]), &first_out).is_lt() {
                self.words.copy_within(start..start + self.width, end);
                end += self.width;
            }
        }
        self.words.truncate(end);
    }
}
