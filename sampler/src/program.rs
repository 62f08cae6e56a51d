//! One of a model's programs, with its inputs bound: the step between data and a method.

use std::sync::Arc;
use std::time::Instant;

use hkc_runtime::abi::LANE_STEP;
use hkc_runtime::interface::{Model, Role, Signature, Variant};
use hkc_runtime::{Inputs, Machine};
use xxhash_rust::xxh64::Xxh64;

use crate::data::{Bound, Data, Remarks};
use crate::methods::{self, Keep, Outcome, Part, Problem, weightless};
use crate::monitor::Monitor;
use crate::options::{Method, Options};
use crate::quantities::live_lanes;
use crate::shard::Shard;
use crate::summary::{Seconds, Summary};
use crate::value::words::{deserialise, flatten};
use crate::{Error, Value};

/// A seed of 32 bits, which is easy to retype and survives JSON readers that use doubles.
pub(crate) fn random_seed() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    RandomState::new().hash_one(0) >> 32
}

pub(crate) struct Program {
    pub variant: Variant,
    pub signature: Arc<Signature>,
    pub inputs: Arc<Inputs>,
    pub remarks: Remarks,
    /// A hash of the inputs and the observation.
    pub data_hash: u64,
}

impl Program {
    pub fn bind(model: &dyn Model, data: &Data) -> Result<Program, Error> {
        let variant = if data.is_observed() { Variant::Conditioned } else { Variant::Joint };
        let signature = model.signature(variant)?;
        let bound = data.bind(&signature.inputs, signature.observation.as_ref(), true)?;
        Ok(Program::new(variant, signature, bound))
    }

    /// `bound` has a value of the right type for every input, and for the observation.
    pub fn new(variant: Variant, signature: Arc<Signature>, bound: Bound) -> Program {
        let data_types =
            signature.inputs.iter().map(|input| &input.data_type).chain(&signature.observation);
        let (mut inputs, mut hash) = (Inputs::new(), Xxh64::new(0));
        for (data_type, words) in data_types.zip(bound.values.into_iter().flatten()) {
            hash.update(bytemuck::cast_slice(&words));
            flatten(data_type, words, &mut inputs);
        }
        let (inputs, data_hash) = (Arc::new(inputs), hash.digest());
        Program { variant, signature, inputs, remarks: bound.remarks, data_hash }
    }

    pub fn machine(&self, model: &dyn Model, role: Role) -> Result<Machine, Error> {
        let kernel = model.kernel(self.variant, role)?;
        Machine::new(&kernel, &self.inputs).map_err(|fault| self.with_remarks(fault.into()))
    }

    /// The value of a program that is not a measure.
    pub fn evaluate(&self, model: &dyn Model) -> Result<Value, Error> {
        if self.signature.is_measure {
            return Err(Error::new("the model is a measure, so it has samples and no one value"));
        }
        let mut machine = self.machine(model, Role::Sample)?;
        let block =
            machine.run(0, 0, LANE_STEP).map_err(|fault| self.with_remarks(fault.into()))?;
        let lane = live_lanes(&block).next().ok_or(Error::new("the program has no value"))?;
        let value = deserialise(&self.signature.result, &mut block.column(lane));
        if has_nan(&value) {
            return Err(Error::new("the value is not a number, as 0/0 and ∞ - ∞ are not"));
        }
        Ok(value)
    }

    /// A whole run, with a random seed if the options have none.
    pub fn problem<'a>(
        &'a self,
        model: &'a dyn Model,
        options: &Options,
        monitor: &'a Monitor,
    ) -> Problem<'a> {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        Problem {
            model,
            variant: self.variant,
            signature: &self.signature,
            inputs: &self.inputs,
            samples: options.samples,
            seed: options.seed.unwrap_or_else(random_seed),
            threads: options.threads.unwrap_or_else(cores),
            shard: Shard::WHOLE,
            draws: None,
            for_report: false,
            monitor,
        }
    }

    /// One shard's work, and the time that it took without compiling.
    pub fn sample(&self, method: Method, problem: &Problem) -> Result<(Part, f64), Error> {
        if !self.signature.is_measure {
            return Err(Error::new("the model is a value and no measure, so it has no samples"));
        }
        let (start, compiling) = (Instant::now(), problem.model.compile_seconds());
        let part =
            methods::sample(method, problem).map_err(|error| self.explained(problem, error))?;
        let compiling = problem.model.compile_seconds() - compiling;
        Ok((part, (start.elapsed().as_secs_f64() - compiling).max(0.0)))
    }

    pub fn solve(&self, method: Method, problem: &Problem, keep: Keep) -> Result<Outcome, Error> {
        let (part, sampling) = self.sample(method, problem)?;
        let start = Instant::now();
        let outcome = methods::finish(vec![part], problem.seed, keep);
        let mut outcome = outcome.map_err(|error| self.explained(problem, error))?;
        let sample = sampling + start.elapsed().as_secs_f64();
        outcome.summary.seconds = Seconds { compile: problem.model.compile_seconds(), sample };
        self.remarks.add_to(&mut outcome.summary);
        Ok(outcome)
    }

    pub fn explained(&self, problem: &Problem, error: Error) -> Error {
        self.with_remarks(weightless::explain(problem, error))
    }

    /// How the data was read often explains a fault, as unequal lengths do an index out of range.
    pub fn with_remarks(&self, error: Error) -> Error {
        let remarks = self.remarks.warnings.iter().chain(&self.remarks.notes);
        remarks.fold(error, |error, remark| error.with_line(&format!("note: {remark}")))
    }
}

impl Remarks {
    pub fn add_to(&self, summary: &mut Summary) {
        summary.warnings.splice(..0, self.warnings.iter().cloned());
        summary.notes.splice(..0, self.notes.iter().cloned());
        summary.labels = self.codings.clone();
    }
}

pub(crate) fn has_nan(value: &Value) -> bool {
    match value {
        Value::Real(real) => real.is_nan(),
        Value::Pair(..) => value.parts().into_iter().any(has_nan),
        Value::Array(values) | Value::Named(_, values) => values.iter().any(has_nan),
        _ => false,
    }
}

/// Samples a model and summarises it, printing nothing.
pub fn summarize(model: &dyn Model, data: &Data, options: &Options) -> Result<Summary, Error> {
    let (program, monitor) = (Program::bind(model, data)?, Monitor::default());
    let problem = program.problem(model, options, &monitor);
    Ok(program.solve(options.method, &problem, Keep::Nothing)?.summary)
}

/// Computes a model that is not a measure.
pub fn evaluate(model: &dyn Model, data: &Data) -> Result<Value, Error> {
    Program::bind(model, data)?.evaluate(model)
}
