//! How a running method tells of its progress, and learns that it should stop.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

#[derive(Default)]
pub(crate) struct Monitor {
    /// Set by Ctrl-C. A method then stops soon, and gives what it has if that is of any use.
    pub cancel: Arc<AtomicBool>,
    stage: Mutex<(&'static str, u64)>,
    done: AtomicU64,
}

impl Monitor {
    /// Starts a stage, such as "sampling", of `total` steps.
    pub fn begin(&self, stage: &'static str, total: u64) {
        *self.stage.lock().unwrap_or_else(PoisonError::into_inner) = (stage, total);
        self.done.store(0, Relaxed);
    }

    /// Records that at least this many of the stage's steps are done.
    pub fn reach(&self, done: u64) {
        self.done.fetch_max(done, Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancel.load(Relaxed)
    }

    /// The stage, and the share of it that is done.
    pub fn progress(&self) -> (&'static str, f64) {
        let (stage, total) = *self.stage.lock().unwrap_or_else(PoisonError::into_inner);
        (stage, (self.done.load(Relaxed) as f64 / total.max(1) as f64).min(1.0))
    }
}
