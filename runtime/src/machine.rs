//! One thread's means of running a kernel.

use std::sync::Arc;

use corosensei::stack::{DefaultStack, Stack};

use crate::abi::{
    BUFFER_STRIDE, Context, Entry, Fault, LANE_STEP, LaneFaults, MAX_LANES, PADDING, Prefetched,
    Routines,
};
use crate::inputs::Inputs;
use crate::integral::Integrals;
use crate::interface::{Kernel, Layout};
use crate::memory::{Arena, Results, Words};
use crate::mixtures::{self, Mixtures};
use crate::random::Stream;
use crate::replay::{Coordinates, Replay};
use crate::routines::{State, routines};
use crate::simd::InstructionSet;

/// The stack of a recursive kernel. Only the pages that it touches take memory.
const STACK_BYTES: usize = 256 << 20;
/// The end of that stack, which is kept for the last frame and the routines that it calls.
const STACK_RESERVE: usize = 1 << 20;
/// A block is narrowed until it touches no more than this, about half of a second-level cache.
const BLOCK_BYTES: usize = 512 << 10;
/// A [frugal](Machine::make_frugal) machine allows this multiple of the work at its highest point, and
/// always this much, which is some 1,600 iterations of a small recursion.
const WORK_FACTOR: usize = 8;
const LEAST_WORK: usize = 1 << 15;

/// A sample that failed a check. Its block gives it weight zero.
#[derive(Clone, Copy, Debug)]
pub struct Failure {
    pub lane: usize,
    /// The log weight that it went on to get, or `None` if the failure left it without one.
    pub log_weight: Option<f64>,
    fault: Fault,
}

impl Failure {
    /// The error, which names its place in the model.
    pub fn message(&self, layout: &Layout) -> String {
        describe(self.fault, layout)
    }

    /// Whether a number grew past the range of its type.
    pub fn is_overflow(&self, layout: &Layout) -> bool {
        let site = layout.faults.get(self.fault.site as usize);
        site.is_some_and(|site| site.message.starts_with("overflow"))
            || self.shown_doubles(layout).any(f64::is_infinite)
    }

    /// Whether the number at fault is zero, as a positive one becomes when it underflows.
    pub fn is_underflow(&self, layout: &Layout) -> bool {
        self.shown_doubles(layout).eq([0.0])
    }

    fn shown_doubles(&self, layout: &Layout) -> impl Iterator<Item = f64> {
        let site = layout.faults.get(self.fault.site as usize);
        let words = site.into_iter().flat_map(|site| site.is_double).zip(self.fault.values);
        words.filter(|(is_double, _)| *is_double).map(|(_, word)| f64::from_bits(word))
    }
}

/// The weights and results of one run of a kernel.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    log_weights: &'a [f64],
    words: &'a [u64],
    /// How many words each lane has, if that varies.
    filled: Option<&'a [usize]>,
    failures: &'a [Failure],
}

impl<'a> Block<'a> {
    pub fn lanes(&self) -> usize {
        self.log_weights.len()
    }

    pub fn log_weights(&self) -> &'a [f64] {
        self.log_weights
    }

    /// In the order of their lanes.
    pub fn failures(&self) -> &'a [Failure] {
        self.failures
    }

    /// The number of result words in the longest lane.
    pub fn rows(&self) -> usize {
        self.words.len() / self.lanes()
    }

    /// One result word of every lane.
    pub fn row(&self, row: usize) -> &'a [u64] {
        &self.words[row * self.lanes()..][..self.lanes()]
    }

    /// One lane's result, serialised.
    pub fn column(&self, lane: usize) -> impl ExactSizeIterator<Item = u64> + Clone + use<'a> {
        let (words, lanes) = (self.words, self.lanes());
        let rows = self.filled.map_or(self.rows(), |filled| filled[lane]);
        (0..rows).map(move |row| words[row * lanes + lane])
    }
}

/// A kernel that has been set up on its inputs, with all the memory that it runs in.
///
/// An error is a finished message, which names the place in the model.
pub struct Machine {
    state: Box<State>,
    kernel: Kernel,
    set: InstructionSet,
    /// The arena as `setup` left it.
    base: u64,
    stack: Option<DefaultStack>,
    log_weights: Words,
    failures: Vec<Failure>,
    position: Words,
    gradient: Words,
    /// If it is frugal: the highest log density so far, and the work that a gradient may take.
    allowance: Option<(f64, usize)>,
    /// The context points into these.
    _memory: (Arc<Inputs>, [Words; 3]),
}

// SAFETY: the context's pointers lead only to memory that the machine owns or shares immutably.
// Integrals, which hold `Rc`s, share them with nothing outside the machine.
unsafe impl Send for Machine {}

fn out_of_memory() -> String {
    "there is not enough memory to run the model".to_owned()
}

fn words(length: usize) -> Result<Words, String> {
    Words::new(length).ok_or_else(out_of_memory)
}

impl Machine {
    pub fn new(kernel: &Kernel, inputs: &Arc<Inputs>) -> Result<Self, String> {
        Self::with_centred(kernel, inputs, 0)
    }

    /// For a gradient or expand kernel, with the given [`Context::centred`].
    pub fn with_centred(
        kernel: &Kernel,
        inputs: &Arc<Inputs>,
        centred: u64,
    ) -> Result<Self, String> {
        let (set, layout) = (InstructionSet::chosen()?, &kernel.layout);
        let uniforms = words(layout.uniforms + PADDING)?;
        let buffers = words(layout.buffers * BUFFER_STRIDE / 8)?;
        let (log_weights, empty) = (words(MAX_LANES)?, words(LANE_STEP + MAX_LANES)?);
        let stack = layout.recursive.then(|| DefaultStack::new(STACK_BYTES));
        let stack = stack.transpose().map_err(|_| out_of_memory())?;
        let context = Context {
            lanes: MAX_LANES as u64,
            inputs: inputs.leaves().as_ptr(),
            uniforms: uniforms.start(),
            buffers: buffers.start().cast(),
            log_weights: log_weights.start().cast(),
            empty: empty.start().wrapping_add(LANE_STEP),
            stack_limit: stack.as_ref().map_or(0, |stack| stack.limit().get() + STACK_RESERVE)
                as u64,
            dimension: 0,
            position: std::ptr::null(),
            gradient: std::ptr::null_mut(),
            centred,
            fault: Fault::default(),
            routines: routines(set),
            prefetched: [Prefetched { left: 0, draws: [0.0; _] }; _],
            has_diverged: 0,
            lane_faults: LaneFaults { sites: [LaneFaults::NONE; _], values: [[0; _]; 2], count: 0 },
        };
        let state = State {
            context,
            stream: Stream::new(set, 0, 0),
            arena: Arena::default(),
            results: Results::new().ok_or_else(out_of_memory)?,
            integrals: Integrals::default(),
            replay: None,
        };
        let mut machine = Self {
            state: Box::new(state),
            kernel: kernel.clone(),
            set,
            base: 0,
            stack,
            log_weights,
            failures: Vec::new(),
            position: words(0)?,
            gradient: words(0)?,
            allowance: None,
            _memory: (Arc::clone(inputs), [uniforms, buffers, empty]),
        };
        machine.set_up()?;
        Ok(machine)
    }

    /// Sets the machine up again on other inputs, which is much cheaper than making a new one.
    /// After an error it must not run until this has succeeded.
    pub fn rebind(&mut self, inputs: &Arc<Inputs>) -> Result<(), String> {
        self._memory.0 = Arc::clone(inputs);
        self.state.context.inputs = inputs.leaves().as_ptr();
        self.set_up()
    }

    fn set_up(&mut self) -> Result<(), String> {
        (self.base, self.state.arena.most_demand) = (0, None);
        self.call(self.kernel.setup, MAX_LANES)?;
        self.base = self.state.arena.mark();
        let length = self.dimension().saturating_add(PADDING);
        (self.position, self.gradient) = (words(length)?, words(length)?);
        self.state.context.position = self.position.start().cast();
        self.state.context.gradient = self.gradient.start().cast();
        Ok(())
    }

    fn call(&mut self, entry: Entry, lanes: usize) -> Result<(), String> {
        assert!((1..=MAX_LANES).contains(&lanes) && lanes.is_multiple_of(LANE_STEP));
        self.state.context.lanes = lanes as u64;
        self.state.context.prefetched.iter_mut().for_each(|draws| draws.left = 0);
        self.state.arena.release(self.base);
        self.state.results.clear(lanes);
        self.state.integrals.clear();
        let context = (&raw mut *self.state).cast::<Context>();
        // SAFETY: the kernel follows the ABI, and the context has what its layout asks for.
        let call = || unsafe { entry(context) };
        let status = match &mut self.stack {
            Some(stack) => corosensei::on_stack(stack, call),
            None => call(),
        };
        self.failures.clear();
        let count = self.state.context.lane_faults.count;
        if count > 0 {
            self.take_failures(lanes);
        }
        match self.failures.first() {
            _ if status == 0 => Ok(()),
            Some(first) if count >= LaneFaults::MOST => Err(first.message(self.layout())),
            _ => Err(describe(self.state.context.fault, self.layout())),
        }
    }

    #[cold]
    fn take_failures(&mut self, lanes: usize) {
        let LaneFaults { sites, values: [first, second], count } =
            &mut self.state.context.lane_faults;
        *count = 0;
        for (lane, slot) in self.log_weights.doubles_mut()[..lanes].iter_mut().enumerate() {
            let site = std::mem::replace(&mut sites[lane], LaneFaults::NONE);
            if site != LaneFaults::NONE {
                let log_weight = Some(std::mem::replace(slot, f64::NEG_INFINITY));
                self.failures.push(Failure {
                    lane,
                    log_weight: log_weight.filter(|&log_weight| log_weight < f64::INFINITY),
                    fault: Fault { site, values: [first[lane], second[lane]] },
                });
            }
        }
    }

    /// Whether the time that a sample takes has been seen to depend on its draws, as it does in a
    /// recursion or a loop of random length. An extreme draw may then take for ever.
    pub fn has_random_cost(&self) -> bool {
        self.state.context.has_diverged != 0
    }

    pub fn layout(&self) -> &Layout {
        &self.kernel.layout
    }

    /// What the last run left, if that succeeded.
    pub fn block(&self) -> Block<'_> {
        Block {
            log_weights: &self.log_weights.doubles()[..self.state.context.lanes as usize],
            words: self.state.results.words(),
            filled: self.state.results.filled(),
            failures: &self.failures,
        }
    }

    /// Runs the `block`-th block of `seed`. It is an error if any of its samples fails.
    ///
    /// # Panics
    ///
    /// Unless `lanes` is a positive multiple of [`LANE_STEP`], up to [`MAX_LANES`].
    pub fn run(&mut self, seed: u64, block: u64, lanes: usize) -> Result<Block<'_>, String> {
        self.attempt(seed, block, lanes)?;
        self.failures.first().map_or(Ok(self.block()), |first| Err(first.message(self.layout())))
    }

    /// Like [`Machine::run`], but the caller must judge the [`Block::failures`].
    pub fn attempt(&mut self, seed: u64, block: u64, lanes: usize) -> Result<Block<'_>, String> {
        self.state.stream.reseed(seed, block);
        self.call(self.kernel.run, lanes)?;
        Ok(self.block())
    }

    /// Attempts a sample kernel on the particles from `first`, with draws made from their coordinates.
    /// The seed and the block give the values of coordinates that are new.
    pub fn replay(
        &mut self,
        coordinates: &mut Coordinates,
        first: usize,
        lanes: usize,
        seed: u64,
        block: u64,
    ) -> Result<Block<'_>, String> {
        self.state.replay = Some(Replay::new(std::mem::take(coordinates), first, lanes));
        let outcome = self.attempt(seed, block, lanes).map(drop);
        let Some(replay) = self.state.replay.take() else {
            unreachable!("no routine ends a replay")
        };
        *coordinates = replay.coordinates;
        coordinates.is_full = replay.is_too_large;
        outcome?;
        if replay.is_too_large {
            return Err("the model makes too many draws for SMC to hold in memory; try `--method nuts` or a smaller `-n`".to_owned());
        }
        for Failure { lane, log_weight, .. } in &mut self.failures {
            *log_weight =
                log_weight.map(|log| log + replay.corrections[*lane]).filter(|log| !log.is_nan());
        }
        for (log_weight, correction) in
            self.log_weights.doubles_mut().iter_mut().zip(replay.corrections)
        {
            // A lane that had no weight may have drawn from junk.
            *log_weight = (*log_weight + correction).max(f64::NEG_INFINITY);
        }
        Ok(self.block())
    }

    /// The lanes for a sample kernel's blocks: as many as keep a block in the cache, going by the
    /// layout and by a narrow trial block. The clock and the CPU play no part.
    pub fn choose_lanes(&mut self, seed: u64) -> usize {
        let before = self.state.arena.demand;
        let Ok(trial) = self.attempt(seed, 0, LANE_STEP) else { return LANE_STEP };
        let rows = trial.rows();
        let arrays = (self.state.arena.demand - before) / LANE_STEP;
        let bytes_each = 8 * (self.kernel.layout.buffers + rows + arrays + 1);
        1 << (BLOCK_BYTES / bytes_each).clamp(LANE_STEP, MAX_LANES).ilog2()
    }

    pub fn instruction_set(&self) -> InstructionSet {
        self.set
    }

    /// The number of unconstrained coordinates of a gradient or expand kernel.
    pub fn dimension(&self) -> usize {
        self.state.context.dimension as usize
    }

    fn move_to(&mut self, position: &[f64]) {
        let dimension = self.dimension();
        self.position.doubles_mut()[..dimension].copy_from_slice(position);
    }

    /// Runs a gradient kernel: gives the log density, and overwrites `gradient`.
    pub fn gradient(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, String> {
        self.move_to(position);
        self.gradient.as_mut_slice().fill(0);
        let before = self.work();
        self.state.arena.most_demand = self.allowance.map(|(_, most)| before.saturating_add(most));
        let outcome = self.call(self.kernel.run, MAX_LANES);
        if outcome.is_err() && self.state.arena.is_overdrawn() {
            gradient.fill(0.0);
            return Ok(f64::NEG_INFINITY);
        }
        outcome?;
        gradient.copy_from_slice(&self.gradient.doubles()[..position.len()]);
        let log_density = self.log_weights.doubles()[0];
        if self.allowance.is_some_and(|(highest, _)| highest < log_density) {
            let most = WORK_FACTOR.saturating_mul(self.work() - before).max(LEAST_WORK);
            self.allowance = Some((log_density, most));
        }
        Ok(log_density)
    }

    /// A measure of all the work of a recursive gradient kernel so far, which no clock enters: the
    /// words that it has asked for, since each call and iteration leaves a record.
    pub fn work(&self) -> usize {
        self.state.arena.demand
    }

    /// From now on, a recursive kernel has no density where its gradient takes far more work than at
    /// the highest point so far. This is for searches, which would spend nearly all their time at wild
    /// points where a differential equation is stiff. It would bias a sampler.
    pub fn make_frugal(&mut self) {
        self.allowance = self.layout().recursive.then_some((f64::NEG_INFINITY, usize::MAX));
    }

    /// Like [`Machine::gradient`], and also gives the mixtures that the density is made of.
    pub fn mixtures(
        &mut self,
        position: &[f64],
        gradient: &mut [f64],
    ) -> Result<(f64, Mixtures), String> {
        let run = |machine: &mut Self| machine.gradient(position, gradient);
        let (log_density, mut found) = self.recording(mixtures::record_position, run);
        Ok((log_density?, found.pop().unwrap_or_default()))
    }

    /// Gives the mixtures of each lane of the one block of samples that `run` runs. There may be
    /// fewer than the lanes, if the kernel has none.
    pub fn mixtures_of_lanes<T>(&mut self, run: impl FnOnce(&mut Self) -> T) -> (T, Vec<Mixtures>) {
        self.recording(mixtures::record_lanes, run)
    }

    fn recording<T>(
        &mut self,
        swap: fn(&mut Routines),
        run: impl FnOnce(&mut Self) -> T,
    ) -> (T, Vec<Mixtures>) {
        let plain = self.state.context.routines;
        swap(&mut self.state.context.routines);
        let outcome = run(self);
        self.state.context.routines = plain;
        (outcome, mixtures::take())
    }

    /// Runs an expand kernel.
    pub fn expand(
        &mut self,
        position: &[f64],
        seed: u64,
        block: u64,
        lanes: usize,
    ) -> Result<Block<'_>, String> {
        self.move_to(position);
        self.run(seed, block, lanes)
    }
}

fn describe(fault: Fault, layout: &Layout) -> String {
    match layout.faults.get(fault.site as usize) {
        Some(site) => site.describe(fault.values),
        None => "the model stopped at an unknown place".to_owned(),
    }
}
