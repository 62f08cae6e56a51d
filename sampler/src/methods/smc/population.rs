//! Particles, as the standard normal coordinates from which a sample kernel makes its draws.
//!
//! A sample that fails but goes on to get a weight is a particle like any other. So the tempering
//! itself finds out whether the posterior has mass there.

use std::ops::Range;

use hkc_runtime::abi::{LANE_STEP, Noise};
use hkc_runtime::weighted::{FailedSample, systematic_resample};
use hkc_runtime::{Block, Coordinates, Failure, Machine, Mixtures, Stream, derive_seed};

use super::Halt;
use crate::Error;
use crate::methods::diagnostics::powers;
use crate::methods::draws::Results;
use crate::methods::failures::{self, Tally};
use crate::methods::mixtures::Component;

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
    /// The proposals that failed when they were last run, with their particles for lanes.
    pub failures: Vec<Failure>,
    pub stream: Stream,
    /// How often the kernel has been run on a particle.
    pub evaluations: usize,
    /// A column that the kernel is not shown, and the value that it gets in its place.
    pub pinned: Option<(usize, f64)>,
    /// For the first particles, a component whose share of its mixture multiplies their weights.
    pub forced: Vec<Option<Component>>,
    has_met_failures: bool,
    machine: Machine,
    lanes: usize,
    seed: u64,
    blocks: u64,
}

/// Roughly the work of running a model once, counted in draws.
pub(super) fn cost(dimension: usize, data_words: usize) -> usize {
    dimension + 3 + data_words / 8
}

/// Runs some particles as the block of a seed.
pub(super) fn replay<'a>(
    machine: &'a mut Machine,
    coordinates: &mut Coordinates,
    particles: Range<usize>,
    (seed, block): (u64, u64),
) -> Result<Block<'a>, Halt> {
    let ran = machine.replay(coordinates, particles.start, particles.len(), seed, block);
    let halt = if coordinates.is_full { Halt::Method } else { Halt::Model };
    ran.map_err(|message| halt(message.into()))
}

impl Population {
    /// `size` is a multiple of `lanes`.
    pub fn new(machine: Machine, size: usize, lanes: usize, seed: u64) -> Population {
        Population {
            columns: Vec::new(),
            log_weights: vec![f64::NEG_INFINITY; size],
            proposal: Coordinates::new(size),
            stream: Stream::new(machine.instruction_set(), derive_seed(seed, 0), 0),
            failures: Vec::new(),
            evaluations: 0,
            pinned: None,
            forced: Vec::new(),
            has_met_failures: false,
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
    /// had a weight, and what became of them all.
    pub fn draw(
        &mut self,
        data_words: usize,
        check: &dyn Fn() -> Result<(), Error>,
    ) -> Result<(usize, Tally), Halt> {
        let (mut found, mut tally) = (0, Tally::default());
        while found < self.size()
            && tally.tried as usize * cost(self.columns.len(), data_words) < SEARCH_BUDGET
            && !(found == 0 && tally.is_hopeless())
        {
            check()?;
            for column in &mut self.proposal.columns {
                self.stream.fill(Noise::Normal, column, &[]);
            }
            for (particle, log_weight) in self.weigh_proposal(self.size())?.into_iter().enumerate()
            {
                if log_weight > f64::NEG_INFINITY && found < self.size() {
                    self.log_weights[found] = log_weight;
                    for (column, proposed) in self.columns.iter_mut().zip(&self.proposal.columns) {
                        column[found] = proposed[particle];
                    }
                }
                found += usize::from(log_weight > f64::NEG_INFINITY);
            }
            tally.failures.add(tally.tried, &self.failures, self.machine.layout());
            tally.tried += self.size() as u64;
        }
        if (1..self.size()).contains(&found) {
            self.select(&Vec::from_iter((0..self.size()).map(|slot| slot * found / self.size())));
        }
        Ok((found, tally))
    }

    /// Draws once from the prior, and resamples by the weights. Gives whether any sample had one.
    pub fn draw_by_importance(&mut self) -> Result<bool, Halt> {
        self.log_weights = self.weigh_proposal(self.size())?;
        let has_weight = self.log_weights.iter().any(|log_weight| log_weight.is_finite());
        if has_weight {
            let (weights, offset) = (powers(&self.log_weights, 1.0).0, self.stream.uniform());
            self.select(&systematic_resample(&weights, self.size(), offset));
        }
        Ok(has_weight)
    }

    /// Keeps `size` of the particles, which is a multiple of the lanes.
    pub fn thin(&mut self, size: usize) {
        self.select(&Vec::from_iter((0..size).map(|slot| slot * self.size() / size)));
        self.proposal.truncate(size);
    }

    /// Runs at least the first `count` proposals. Their mixtures are recorded if any are forced.
    fn run_proposal(
        &mut self,
        count: usize,
        read: impl FnMut(Block, &[Mixtures]),
    ) -> Result<(), Halt> {
        let Some((column, value)) = self.pinned else { return self.run_blocks(count, read) };
        let pinned = vec![value; self.size()];
        let own = std::mem::replace(&mut self.proposal.columns[column], pinned);
        let ran = self.run_blocks(count, read);
        self.proposal.columns[column] = own;
        ran
    }

    fn run_blocks(
        &mut self,
        count: usize,
        mut read: impl FnMut(Block, &[Mixtures]),
    ) -> Result<(), Halt> {
        self.failures.clear();
        for first in (0..count).step_by(self.lanes) {
            let lanes = self.lanes.min((count - first).next_multiple_of(LANE_STEP));
            (self.blocks, self.evaluations) = (self.blocks + 1, self.evaluations + lanes);
            let (particles, source) = (first..first + lanes, (self.seed, self.blocks));
            let run = |machine: &mut Machine| {
                replay(machine, &mut self.proposal, particles, source).map(drop)
            };
            let (ran, mixtures) = match self.forced.is_empty() {
                true => (run(&mut self.machine), Vec::new()),
                false => self.machine.mixtures_of_lanes(run),
            };
            ran?;
            let block = self.machine.block();
            for mut failure in block.failures().iter().copied() {
                failure.lane += first;
                self.failures.push(failure);
            }
            read(block, &mixtures);
        }
        self.has_met_failures |= !self.failures.is_empty();
        // No particle has used a new coordinate, so its fresh normals are right for them too.
        self.columns.extend_from_slice(&self.proposal.columns[self.columns.len()..]);
        Ok(())
    }

    /// The log weights of at least the first `count` proposals.
    pub fn weigh_proposal(&mut self, count: usize) -> Result<Vec<f64>, Halt> {
        let mut log_weights = Vec::with_capacity(count);
        let (forced, mut log_shares) = (self.forced.clone(), Vec::new());
        self.run_proposal(count, |block, mixtures| {
            let own = forced.iter().skip(log_weights.len()).take(block.lanes()).enumerate();
            log_shares.extend(own.map(|(lane, component)| match (component, mixtures.get(lane)) {
                (Some(component), Some(mixtures)) => component.log_share(mixtures),
                (Some(_), None) => f64::NEG_INFINITY,
                (None, _) => 0.0,
            }));
            log_weights.extend(block.log_weights());
        })?;
        if log_weights.contains(&f64::INFINITY) {
            let message = "a sample has infinite weight, so the model has no posterior";
            return Err(Halt::Model(Error::new(message)));
        }
        for failure in &self.failures {
            log_weights[failure.lane] = failure.log_weight.unwrap_or(f64::NEG_INFINITY);
        }
        log_weights.iter_mut().zip(log_shares).for_each(|(weight, share)| *weight += share);
        Ok(log_weights)
    }

    /// The mixtures of the first `count` particles, if any were recorded.
    pub fn mixtures(&mut self, count: usize) -> Result<Vec<Mixtures>, Halt> {
        self.proposal.columns.clone_from(&self.columns);
        let (forced, mut all) = (std::mem::replace(&mut self.forced, vec![None]), Vec::new());
        let ran = self.run_proposal(count, |_, mixtures| all.extend_from_slice(mixtures));
        self.forced = forced;
        ran.map(|()| all)
    }

    /// The error of a failure where the posterior has mass.
    pub fn error(&self, failure: &Failure) -> Halt {
        Halt::Model(failures::error(&FailedSample::new(0, failure, self.machine.layout())))
    }

    /// For particles that follow the posterior: fails if any of them does.
    pub fn refuse_failures(&mut self) -> Result<(), Halt> {
        if self.has_met_failures { self.collect(0, &mut Results::default()) } else { Ok(()) }
    }

    /// Appends the results of `count` particles, spread evenly over them all. None may fail.
    pub fn collect(&mut self, count: usize, results: &mut Results) -> Result<(), Halt> {
        let (size, mut remainder) = (self.size(), 0);
        self.proposal.columns.clone_from(&self.columns);
        self.run_proposal(size, |block, _| {
            for lane in 0..block.lanes() {
                remainder += count;
                if remainder >= size {
                    remainder -= size;
                    results.push(block.column(lane));
                }
            }
        })?;
        self.failures.first().map_or(Ok(()), |failure| Err(self.error(failure)))
    }

    pub fn has_random_cost(&self) -> bool {
        self.machine.has_random_cost()
    }

    /// The columns and the log weights.
    pub fn snapshot(&self) -> (Vec<Vec<f64>>, Vec<f64>) {
        (self.columns.clone(), self.log_weights.clone())
    }

    pub fn restore(&mut self, (mut columns, log_weights): (Vec<Vec<f64>>, Vec<f64>)) {
        // The particles of that time had no use for later coordinates, so theirs follow the prior.
        for mut later in self.columns.drain(columns.len()..) {
            self.stream.fill(Noise::Normal, &mut later, &[]);
            columns.push(later);
        }
        (self.columns, self.log_weights) = (columns, log_weights);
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
