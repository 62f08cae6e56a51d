//! A model with its data, for programs that embed one.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use hkc_runtime::abi::LANE_STEP;
use hkc_runtime::interface::{Model, Role};
use hkc_runtime::{Block, Machine};

use crate::methods::Keep;
use crate::methods::failures::error_of_run;
use crate::monitor::Monitor;
use crate::program::{Program, random_seed};
use crate::value::FromValue;
use crate::value::words::deserialise;
use crate::{Data, Error, Options, Summary, Value};

/// A model that is bound to its data. Its results are read as `T`.
pub struct Sampler<T = Value> {
    model: Arc<dyn Model>,
    pub(crate) program: Program,
    seed: u64,
    cursor: Option<Cursor>,
    gradient: Option<Machine>,
    /// The machine, and the number of blocks that it has run.
    expansion: Option<(Machine, u64)>,
    result: PhantomData<fn() -> T>,
}

/// One weighted sample.
#[derive(Clone, Debug, PartialEq)]
pub struct Draw<T = Value> {
    /// The result, which a sample of weight zero does not have.
    pub value: Option<T>,
    /// The log of the weight. The mean weight of all samples estimates the evidence.
    pub log_weight: f64,
}

/// A place in a seed's sequence of samples, which is the sequence that the command line draws.
pub(crate) struct Cursor {
    machine: Machine,
    seed: u64,
    lanes: usize,
    next_block: u64,
    /// The lanes of the last block that have been handed out.
    taken: usize,
}

impl Cursor {
    pub fn new(mut machine: Machine, seed: u64) -> Cursor {
        let lanes = machine.choose_lanes(seed);
        Cursor { machine, seed, lanes, next_block: 0, taken: lanes }
    }

    /// The next samples, at least one and at most `most`, as lanes of a block.
    pub fn take(&mut self, most: usize) -> Result<(Block<'_>, Range<usize>), Error> {
        if self.taken == self.lanes {
            let ran = self.machine.run(self.seed, self.next_block, self.lanes).map(drop);
            ran.map_err(|message| error_of_run(&self.machine, message))?;
            (self.next_block, self.taken) = (self.next_block + 1, 0);
        }
        let lanes = self.taken..self.taken + most.min(self.lanes - self.taken);
        self.taken = lanes.end;
        Ok((self.machine.block(), lanes))
    }
}

impl<T: FromValue> Sampler<T> {
    /// Binds the model's inputs and observation. The seed is random until one is set.
    pub fn new(model: Arc<dyn Model>, data: &Data) -> Result<Sampler<T>, Error> {
        let program = Program::bind(&*model, data)?;
        Ok(Sampler::of_program(model, program))
    }

    pub(crate) fn of_program(model: Arc<dyn Model>, program: Program) -> Sampler<T> {
        let (cursor, gradient, expansion, result) = (None, None, None, PhantomData);
        Sampler { model, program, seed: random_seed(), cursor, gradient, expansion, result }
    }

    /// Reads results as another type, such as `(f64, Vec<bool>)`.
    pub fn reading<U: FromValue>(self) -> Sampler<U> {
        let Sampler { model, program, seed, cursor, gradient, expansion, .. } = self;
        Sampler { model, program, seed, cursor, gradient, expansion, result: PhantomData }
    }

    /// Starts this seed's sequence of samples, which is the one that `--seed` gives.
    pub fn seed(self, seed: u64) -> Sampler<T> {
        Sampler { seed, cursor: None, expansion: None, ..self }
    }

    /// Takes the seed from a generator.
    pub fn seed_from(self, generator: &mut (impl rand_core::Rng + ?Sized)) -> Sampler<T> {
        self.seed(generator.next_u64())
    }

    /// Runs a method from the start, with the sampler's seed unless the options have one.
    pub fn summarize(&self, options: &Options) -> Result<Summary, Error> {
        let (options, monitor) =
            (options.seed(options.seed.unwrap_or(self.seed)), Monitor::default());
        let problem = self.program.problem(&*self.model, &options, &monitor);
        Ok(self.program.solve(options.method, &problem, Keep::Nothing)?.summary)
    }

    /// The next importance sample.
    pub fn draw(&mut self) -> Result<Draw<T>, Error> {
        let signature = self.program.signature.clone();
        let (block, lanes) = self.cursor()?.take(1)?;
        let log_weight = block.log_weights()[lanes.start];
        let value = (log_weight > f64::NEG_INFINITY)
            .then(|| typed(deserialise(&signature.result, &mut block.column(lanes.start))));
        Ok(Draw { value: value.transpose()?, log_weight })
    }

    /// The next `count` importance samples.
    pub fn draws(&mut self, count: usize) -> Result<Vec<Draw<T>>, Error> {
        (0..count).map(|_| self.draw()).collect()
    }

    /// The value of a model that is not a measure.
    pub fn value(&self) -> Result<T, Error> {
        typed(self.program.evaluate(&*self.model)?)
    }

    /// The number of unconstrained coordinates, or why the model has no gradient.
    pub fn dimension(&mut self) -> Result<usize, Error> {
        Ok(self.gradient_machine()?.dimension())
    }

    /// The log density at a position in unconstrained coordinates, with the Jacobian of the change
    /// of variables. Its gradient is written to `gradient`.
    pub fn log_density(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        let machine = self.gradient_machine()?;
        check_position(machine, position)?;
        if gradient.len() != position.len() {
            return Err(Error::usage("the gradient and the position differ in length"));
        }
        let log_density = machine.gradient(position, gradient)?;
        // Far out in a tail the arithmetic overflows, and the density there is zero.
        Ok(if log_density.is_nan() { f64::NEG_INFINITY } else { log_density })
    }

    /// The result at a position, with fresh draws for whatever the density does not depend on.
    pub fn result_at(&mut self, position: &[f64]) -> Result<T, Error> {
        let words = self.words_at(position)?;
        typed(deserialise(&self.program.signature.result, &mut words.into_iter()))
    }

    pub(crate) fn words_at(&mut self, position: &[f64]) -> Result<Vec<u64>, Error> {
        let (machine, blocks) = match &mut self.expansion {
            Some(expansion) => expansion,
            none => none.insert((self.program.machine(&*self.model, Role::Expand)?, 0)),
        };
        check_position(machine, position)?;
        *blocks += 1;
        let block = machine.expand(position, self.seed, *blocks, LANE_STEP)?;
        let lane = crate::quantities::live_lanes(&block).next();
        Ok(block.column(lane.ok_or(Error::new("the density is zero at this position"))?).collect())
    }

    pub(crate) fn cursor(&mut self) -> Result<&mut Cursor, Error> {
        Ok(match &mut self.cursor {
            Some(cursor) => cursor,
            none => none
                .insert(Cursor::new(self.program.machine(&*self.model, Role::Sample)?, self.seed)),
        })
    }

    fn gradient_machine(&mut self) -> Result<&mut Machine, Error> {
        Ok(match &mut self.gradient {
            Some(machine) => machine,
            none => none.insert(self.program.machine(&*self.model, Role::Gradient)?),
        })
    }
}

fn typed<T: FromValue>(value: Value) -> Result<T, Error> {
    let wanted = std::any::type_name::<T>();
    T::from_value(value).ok_or_else(|| format!("the result cannot be read as `{wanted}`").into())
}

fn check_position(machine: &Machine, position: &[f64]) -> Result<(), Error> {
    let (given, dimension) = (position.len(), machine.dimension());
    if given != dimension {
        let message =
            format!("the position has {given} coordinates, but the model has {dimension}");
        return Err(Error::usage(message));
    }
    match position.iter().position(|coordinate| coordinate.is_nan()) {
        Some(index) => Err(Error::usage(format!("coordinate {index} is not a number"))),
        None => Ok(()),
    }
}
