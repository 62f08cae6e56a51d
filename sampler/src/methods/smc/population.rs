//! Particles, as the standard normal coordinates from which a sample kernel makes its draws.

use hkc_runtime::abi::Noise;
use hkc_runtime::{Block, Coordinates, Machine, Stream, derive_seed};

use crate::Error;
use crate::methods::draws::Results;

/// The most work that goes into finding samples whose weight is not zero, counted in draws.
const SEARCH_BUDGET: usize = 1 << 24;
/// A Cauchy draw is over 10²⁰ here.
const RUNAWAY: f64 = 9.5;

pub(super) struct Population {
    /// For each coordinate, its value in every particle.
    pub columns: Vec<Vec<f64>>,
    pub log_weights: Vec<f64>,
    /// What the kernel runs on. It has the same columns, between moves.
    pub proposal: Coordinates,
    pub stream: Stream,
    machine: Machine,
    lanes: usize,
    seed: u64,
    blocks: u64,
}

impl Population {
    /// `size` is a multiple of `lanes`.
    pub fn new(machine: Machine, size: usize, lanes: usize, seed: u64) -> Population {
        Population {
            columns: Vec::new(),
            log_weights: vec![f64::NEG_INFINITY; size],
            proposal: Coordinates::new(size),
            stream: Stream::new(machine.kernel_set(), derive_seed(seed, 0), 0),
            machine,
            lanes,
            seed,
            blocks: 0,
        }
    }

    pub fn size(&self) -> usize {
        self.log_weights.len()
    }

    /// Draws from the prior until every particle has a weight, or too long. Gives how many samples
    /// had a weight, and how many were drawn.
    pub fn draw(
        &mut self,
        data_words: usize,
        check: &dyn Fn() -> Result<(), Error>,
    ) -> Result<(usize, usize), Error> {
        let (mut found, mut tried) = (0, 0);
        while found < self.size()
            && tried * (self.columns.len() + 3 + data_words / 8) < SEARCH_BUDGET
        {
            check()?;
            for column in &mut self.proposal.columns {
                self.stream.fill(Noise::Normal, column, &[]);
            }
            for (particle, log_weight) in self.weigh_proposal()?.into_iter().enumerate() {
                if log_weight > f64::NEG_INFINITY && found < self.size() {
                    self.log_weights[found] = log_weight;
                    for (column, proposed) in self.columns.iter_mut().zip(&self.proposal.columns) {
                        column[found] = proposed[particle];
                    }
                }
                found += usize::from(log_weight > f64::NEG_INFINITY);
            }
            tried += self.size();
        }
        if (1..self.size()).contains(&found) {
            self.select(&Vec::from_iter((0..self.size()).map(|slot| slot * found / self.size())));
        }
        Ok((found, tried))
    }

    fn run_proposal(&mut self, mut read: impl FnMut(Block)) -> Result<(), Error> {
        for first in (0..self.size()).step_by(self.lanes) {
            self.blocks += 1;
            read(self.machine.replay(
                &mut self.proposal,
                first,
                self.lanes,
                self.seed,
                self.blocks,
            )?);
        }
        // No particle has used a new coordinate, so its fresh normals are right for them too.
        self.columns.extend_from_slice(&self.proposal.columns[self.columns.len()..]);
        Ok(())
    }

    pub fn weigh_proposal(&mut self) -> Result<Vec<f64>, Error> {
        let mut log_weights = Vec::with_capacity(self.size());
        self.run_proposal(|block| log_weights.extend(block.log_weights()))?;
        if log_weights.contains(&f64::INFINITY) {
            return Err(Error::new("a sample has infinite weight, so the model has no posterior"));
        }
        Ok(log_weights)
    }

    /// Appends the results of `count` particles, spread evenly over them all.
    pub fn collect(&mut self, count: usize, results: &mut Results) -> Result<(), Error> {
        let (size, mut credit) = (self.size(), 0);
        self.proposal.columns.clone_from(&self.columns);
        self.run_proposal(|block| {
            for lane in 0..block.lanes() {
                credit += count;
                if credit >= size {
                    credit -= size;
                    results.push(block.column(lane));
                }
            }
        })
    }

    /// Replaces the particles by the chosen ones.
    pub fn select(&mut self, chosen: &[usize]) {
        for values in self.columns.iter_mut().chain([&mut self.log_weights]) {
            *values = chosen.iter().map(|&particle| values[particle]).collect();
        }
    }

    /// Whether most particles have been driven to the far end of a heavy-tailed draw, as they are
    /// when the mass out there is infinite.
    pub fn has_run_away(&self) -> bool {
        let is_far =
            |column: &[f64]| column.iter().filter(|z| z.abs() > RUNAWAY).count() * 2 > column.len();
        self.columns
            .iter()
            .zip(self.proposal.noises())
            .any(|(column, &noise)| noise == Noise::Cauchy && is_far(column))
    }
}
