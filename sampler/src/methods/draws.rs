//! What NUTS and SMC share: independent tasks that each give equally weighted results.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use hkc_runtime::interface::Signature;
use serde::{Deserialize, Serialize};

use super::Problem;
use crate::Error;
use crate::quantities::{Label, Quantities};

/// The most draws that are kept, and the most words of results, unless that is under 4,000 draws.
const MOST_DRAWS: u64 = 400_000;
const MOST_WORDS: u64 = 1 << 22;
/// The results that show how long a ragged result's arrays get.
const EXAMPLES: usize = 2048;

/// How many results of this many words may be kept.
pub(super) fn room_for(words_each: usize) -> u64 {
    (MOST_WORDS / words_each.max(1) as u64).clamp(4000, MOST_DRAWS)
}

/// Serialised results.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Results {
    words: Vec<u64>,
    ends: Vec<usize>,
}

impl Results {
    pub fn push(&mut self, words: impl Iterator<Item = u64>) {
        self.words.extend(words);
        self.ends.push(self.words.len());
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    fn iter(&self) -> impl Iterator<Item = &[u64]> {
        let starts = std::iter::once(&0).chain(&self.ends);
        starts.zip(&self.ends).map(|(&start, &end)| self.words.get(start..end).unwrap_or_default())
    }
}

/// How to read results, which `hkc merge` must know without the model.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ResultFormat {
    signature: Signature,
    is_ragged: bool,
}

/// For each task, for each draw, the value of each quantity.
pub(super) type Rows = Vec<Vec<Vec<f64>>>;

impl ResultFormat {
    pub fn new(problem: &Problem, is_ragged: bool) -> ResultFormat {
        ResultFormat {
            signature: Signature { text: String::new(), ..problem.signature.clone() },
            is_ragged,
        }
    }

    pub fn is_conditioned(&self) -> bool {
        self.signature.observation.is_some()
    }

    pub fn read(&self, tasks: &[&Results]) -> Result<(Vec<Label>, Rows), Error> {
        let all = || tasks.iter().flat_map(|results| results.iter());
        let step =
            if self.is_ragged { all().count().div_ceil(EXAMPLES).max(1) } else { usize::MAX };
        let longest = all().max_by_key(|words| words.len());
        let examples: Vec<_> = all().step_by(step).chain(longest).map(<[u64]>::to_vec).collect();
        let quantities = Quantities::new(&self.signature, self.is_ragged, &examples)?;
        let read = |results: &&Results| results.iter().map(|words| quantities.row(words)).collect();
        let rows = tasks.iter().map(read).collect();
        if let Some(&index) = quantities.undefined().keys().next() {
            return Err(quantities.labels[index].undefined());
        }
        Ok((quantities.labels, rows))
    }
}

/// The tasks that fall to this shard.
pub(super) fn own_tasks(problem: &Problem, tasks: u64) -> Range<u64> {
    let boundary = |index: u64| (index * tasks).div_ceil(problem.shard.count);
    boundary(problem.shard.index)..boundary(problem.shard.index + 1)
}

/// The steps that several tasks have taken, for the progress bar.
pub(super) struct Progress<'a> {
    problem: &'a Problem<'a>,
    done: AtomicU64,
}

impl<'a> Progress<'a> {
    pub fn begin(problem: &'a Problem<'a>, stage: &'static str, steps: u64) -> Progress<'a> {
        problem.monitor.begin(stage, steps);
        Progress { problem, done: AtomicU64::new(0) }
    }

    /// Fails once the user has interrupted the run.
    pub fn advance(&self, steps: u64) -> Result<(), Error> {
        self.problem.monitor.reach(self.done.fetch_add(steps, Relaxed) + steps);
        if self.problem.monitor.is_cancelled() { Err(interrupted()) } else { Ok(()) }
    }
}

pub(super) fn interrupted() -> Error {
    Error::new("interrupted before there were enough draws to summarise")
}

/// Does `work` on every item, across threads, and gives the results in order.
pub(super) fn in_parallel<I: Sync, T: Send>(
    items: &[I],
    threads: usize,
    work: impl Fn(&I) -> T + Sync,
) -> Vec<T> {
    let next = AtomicUsize::new(0);
    let take_turns = || {
        let claim = || Some(next.fetch_add(1, Relaxed)).filter(|&index| index < items.len());
        Vec::from_iter(std::iter::from_fn(claim).map(|index| (index, work(&items[index]))))
    };
    let mut done = std::thread::scope(|scope| {
        let helpers: Vec<_> = (1..threads.min(items.len()))
            .map_while(|_| std::thread::Builder::new().spawn_scoped(scope, take_turns).ok())
            .collect();
        let mut done = take_turns();
        for helper in helpers {
            done.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        done
    });
    done.sort_by_key(|(index, _)| *index);
    done.into_iter().map(|(_, result)| result).collect()
}

pub(super) fn to_bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}
