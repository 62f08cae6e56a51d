//! One thread's part in a run: it takes chunk after chunk, and hands in what it finds.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};

use super::fold::Fold;
use super::moments::Moments;
use super::{Control, Failures, Partial, Plan, Quantities};
use crate::abi::{LANE_STEP, MAX_LANES};
use crate::{Machine, derive_seed};

/// A worker hands in the rows that it has picked once they fill this many words.
const BATCH_WORDS: usize = 8192;

pub(super) struct Shared<'a> {
    pub plan: &'a Plan,
    pub quantities: &'a dyn Quantities,
    pub control: &'a Control<'a>,
    pub next_chunk: AtomicU64,
    /// Lowered to the chunk of a fault. Earlier chunks still run, as they may hold an earlier one.
    pub end_chunk: AtomicU64,
    pub drawn: AtomicU64,
    pub partial: Mutex<Partial>,
}

/// Rows that may belong in a reservoir, and its threshold when it was last seen.
struct Picks {
    words: Vec<u64>,
    threshold: f64,
}

pub(super) struct Worker<'a> {
    machine: Machine,
    shared: &'a Shared<'a>,
    fold: Fold,
    values: Vec<f64>,
    plain_rows: Option<&'a [usize]>,
    sample: Picks,
    tail: Picks,
    failures: Failures,
}

impl<'a> Worker<'a> {
    pub fn new(machine: Machine, shared: &'a Shared<'a>) -> Self {
        let count = shared.quantities.count();
        let picks = || Picks { words: Vec::new(), threshold: f64::NEG_INFINITY };
        let fold = Fold::new(machine.instruction_set(), count);
        let values = vec![0.0; count * shared.plan.lanes + LANE_STEP];
        let plain_rows = shared.quantities.plain_rows();
        Self {
            machine,
            shared,
            fold,
            values,
            plain_rows,
            sample: picks(),
            tail: picks(),
            failures: Failures::default(),
        }
    }

    /// Gives the first fault that it meets, with its block.
    pub fn work(mut self) -> Option<(u64, String)> {
        let Shared { plan, control, next_chunk, end_chunk, drawn, .. } = self.shared;
        self.hand_in(None);
        loop {
            let chunk = next_chunk.fetch_add(1, Relaxed);
            let is_wanted = || chunk < end_chunk.load(Relaxed) && !control.cancel.load(Relaxed);
            if !is_wanted() {
                return None;
            }
            let first = chunk * plan.blocks_in_chunk();
            let blocks = first..plan.blocks().min(first + plan.blocks_in_chunk());
            for block in blocks.take_while(|_| is_wanted()) {
                if let Err(message) = self.add_block(block) {
                    end_chunk.fetch_min(chunk, Relaxed);
                    return Some((block, message));
                }
                if self.sample.words.len() + self.tail.words.len() > BATCH_WORDS {
                    self.hand_in(None);
                }
            }
            let moments = self.fold.take();
            let samples = moments.samples;
            self.hand_in(Some((chunk, moments)));
            (control.progress)(drawn.fetch_add(samples, Relaxed) + samples);
        }
    }

    fn hand_in(&mut self, finished: Option<(u64, Moments)>) {
        let partial = &mut *self.shared.partial.lock().unwrap_or_else(PoisonError::into_inner);
        for (picks, reservoir) in
            [(&mut self.sample, &mut partial.sample), (&mut self.tail, &mut partial.tail)]
        {
            reservoir.extend(&picks.words);
            picks.words.clear();
            picks.threshold = reservoir.threshold();
        }
        if let Some((chunk, moments)) = finished {
            partial.add_chunk(chunk, moments);
            partial.failures.merge(std::mem::take(&mut self.failures));
        }
    }

    fn add_block(&mut self, index: u64) -> Result<(), String> {
        let Plan { seed, samples, lanes, .. } = *self.shared.plan;
        self.machine.attempt(seed, index, lanes)?;
        let block = self.machine.block();
        let first = index * lanes as u64;
        let count = (samples - first).min(lanes as u64) as usize;
        let failures = block.failures().iter().filter(|failure| failure.lane < count);
        self.failures.add(first, failures, self.machine.layout());
        let mut shortened;
        let mut log_weights = block.log_weights();
        if count < lanes {
            shortened = [f64::NEG_INFINITY; MAX_LANES];
            shortened[..count].copy_from_slice(&log_weights[..count]);
            log_weights = &shortened[..lanes];
        }
        let highest = self.fold.add_weights(log_weights, count);
        if highest == f64::NEG_INFINITY {
            return Ok(());
        } else if highest == f64::INFINITY {
            return Err(
                "a sample has infinite weight, so the model has no posterior: check for a \
                        density that is infinite at an observed value"
                    .to_owned(),
            );
        }
        let start = self.values.as_ptr().align_offset(64).min(LANE_STEP);
        let length = self.values.len() - LANE_STEP;
        let values = &mut self.values[start..][..length];
        let (quantities, plain_rows) = (self.shared.quantities, self.plain_rows);
        let plain =
            |rows: &[usize], quantity: usize| bytemuck::cast_slice(block.row(rows[quantity]));
        if plain_rows.is_none_or(|rows| self.fold.add_values(|quantity| plain(rows, quantity))) {
            quantities.read(&block, values);
        }
        let column = |quantity: usize| match plain_rows {
            Some(rows) => plain(rows, quantity),
            None => &values[quantity * lanes..][..lanes],
        };
        if plain_rows.is_none() {
            self.fold.add_values(column);
        }

        if highest > self.tail.threshold {
            for (sample, log_weight) in (first..).zip(log_weights) {
                if *log_weight > self.tail.threshold {
                    self.tail.words.extend([log_weight.to_bits(), sample]);
                }
            }
        }

        // The lanes are exchangeable, so their uniforms may as well be evenly spaced and ascending.
        // Then only the first few lanes can reach the threshold, and the rest need no look.
        let offset = ((derive_seed(!seed, index) >> 12) as f64 + 0.5) * f64::EPSILON;
        let (weights, scale) = self.fold.weights();
        let least_weight = (self.sample.threshold - scale).exp() / count as f64 * 0.999;
        let reach = (highest - self.sample.threshold).exp() * count as f64 * 1.001 + 1.0 - offset;
        for lane in 0..count.min(reach as usize) {
            let place = lane as f64 + offset;
            if weights[lane] > least_weight * place {
                let priority = log_weights[lane] - (place / count as f64).ln();
                if priority >= self.sample.threshold {
                    let header =
                        [priority.to_bits(), first + lane as u64, log_weights[lane].to_bits()];
                    self.sample.words.extend(header);
                    let value = |quantity| column(quantity)[lane].to_bits();
                    self.sample.words.extend((0..quantities.count()).map(value));
                }
            }
        }
        Ok(())
    }
}
