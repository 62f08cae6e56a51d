//! Samples and Markov chains as lines of text.

use std::fmt::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hkc_runtime::abi::{LANE_STEP, MAX_LANES};
use hkc_runtime::interface::{DataType, Model, Role, Variant};
use hkc_runtime::{Block, Inputs, Machine};
use xxhash_rust::xxh64::xxh64;

use crate::data::{Bound, Data};
use crate::methods::weightless;
use crate::monitor::Monitor;
use crate::output::terminal;
use crate::program::{Program, has_nan, random_seed};
use crate::quantities::live_lanes;
use crate::sampler::Cursor;
use crate::value::words::{deserialise, flatten, no_names, serialise};
use crate::{Error, RunFlags, Value};

/// After so many samples without one that has weight, there is taken to be none.
const PATIENCE: u64 = 10_000_000;

/// Standard output, buffered for speed but never for long.
struct Lines {
    text: String,
    left: u64,
    flushed: Instant,
}

impl Lines {
    fn new(count: Option<u64>) -> Lines {
        Lines { text: String::new(), left: count.unwrap_or(u64::MAX), flushed: Instant::now() }
    }

    fn push(&mut self, log_weight: Option<f64>, value: &Value) -> Result<(), Error> {
        if has_nan(value) {
            return Err(Error::new(format!("the sample {value} holds what is not a number")));
        }
        if let Some(log_weight) = log_weight {
            write_weight(&mut self.text, log_weight);
        }
        _ = writeln!(self.text, "{value}");
        self.left -= 1;
        Ok(())
    }

    /// Calls `step` until the count is reached, the pipe closes or the step fails.
    fn fill(mut self, mut step: impl FnMut(&mut Lines) -> Result<(), Error>) -> Result<(), Error> {
        loop {
            let stepped = step(&mut self);
            let is_last = stepped.is_err() || self.left == 0;
            let is_stale = || self.flushed.elapsed() > Duration::from_millis(50);
            if is_last || self.text.len() > 1 << 15 || is_stale() {
                if !terminal::print(&self.text)? || is_last {
                    return stepped;
                }
                self.text.clear();
                self.flushed = Instant::now();
            }
        }
    }
}

/// A weight beyond the range of doubles is still written in full, from its log.
fn write_weight(text: &mut String, log_weight: f64) {
    let decades = log_weight / std::f64::consts::LN_10;
    _ = match log_weight.exp() {
        weight if weight.is_normal() || log_weight.is_infinite() => write!(text, "{weight:?}\t"),
        _ => write!(text, "{:.9}e{}\t", 10f64.powf(decades - decades.floor()), decades.floor()),
    };
}

fn seed(flags: &RunFlags, program: &Program) -> u64 {
    terminal::remark(&program.remarks.notes, &program.remarks.warnings);
    flags.seed.unwrap_or_else(|| {
        let seed = random_seed();
        terminal::remark(&[format!("the seed is {seed}")], &[]);
        seed
    })
}

fn differ(a: f64, b: f64) -> bool {
    (a - b).abs() > 1e-9 * (1.0 + a.abs())
}

/// Prints the samples that have weight.
pub(crate) fn samples(model: &dyn Model, program: &Program, flags: &RunFlags) -> Result<(), Error> {
    let (seed, monitor) = (seed(flags, program), Monitor::default());
    let mut cursor = Cursor::new(program.machine(model, Role::Sample)?, seed);
    let problem = program.problem(model, &flags.options().seed(seed), &monitor);
    let (mut drawn, mut first_weight, mut has_warned) = (0, None, false);
    Lines::new(flags.samples).fill(|lines| {
        let (block, lanes) = cursor.take(MAX_LANES)?;
        drawn += lanes.len() as u64;
        for lane in live_lanes(&block).take(lines.left.min(MAX_LANES as u64) as usize) {
            let log_weight = block.log_weights()[lane];
            let first = *first_weight.get_or_insert(log_weight);
            if flags.no_weights && !has_warned && differ(first, log_weight) {
                has_warned = true;
                let warning = "the weights differ, so without them these values do not follow the \
                             model; `--draws FILE` writes equally weighted draws";
                terminal::remark(&[], &[warning.into()]);
            }
            let value = deserialise(&program.signature.result, &mut block.column(lane));
            lines.push((!flags.no_weights).then_some(log_weight), &value)?;
        }
        let search = match first_weight {
            Some(_) => Ok(()),
            None if drawn < PATIENCE => {
                weightless::give_up(&problem, drawn - lanes.len() as u64..drawn)
            }
            None => Err(weightless::error(PATIENCE, program.variant == Variant::Conditioned)),
        };
        search.map_err(|error| program.explained(&problem, error))
    })
}

/// Prints a sample of `model`, and then the states to which `transition` moves it.
pub(crate) fn chain(
    model: &dyn Model,
    transition: &dyn Model,
    data: &Data,
    flags: &RunFlags,
) -> Result<(), Error> {
    let variant = if data.is_observed() { Variant::Conditioned } else { Variant::Joint };
    let (start, step) = (model.signature(variant)?, transition.signature(Variant::Joint)?);
    let Some((state, parameters)) = step.inputs.split_last().filter(|_| step.is_measure) else {
        return Err(Error::new(format!(
            "the transition kernel {0} must be a function from a state to a measure, as in \
             `fn x {1}: …`, of type {1} -> measure({1})",
            transition.name(),
            start.result
        )));
    };
    // The two programs are bound together, so that either may use what the flags give.
    let inputs = [parameters, &start.inputs].concat();
    let Bound { mut values, remarks } = data.bind(&inputs, start.observation.as_ref(), true)?;
    let own = Bound { values: values.split_off(parameters.len()), remarks };
    let program = Program::new(variant, start.clone(), own);
    let mut fixed = Inputs::new();
    for (parameter, words) in parameters.iter().zip(values.into_iter().flatten()) {
        flatten(&parameter.data_type, words, &mut fixed);
    }

    let mut walk = Walk { seed: seed(flags, &program), blocks: 0, is_weighted: false };
    let mut current = walk.start(&mut program.machine(model, Role::Sample)?, &start.result)?;
    let at_state = |value: &Value| {
        let mut words = Vec::new();
        serialise(&state.data_type, value, &mut no_names, &mut words)
            .map_err(|why| format!("the transition kernel cannot take the state: {why}"))?;
        // These leaves point into `fixed`, which outlives the machine below.
        let mut inputs = Inputs::new();
        fixed.leaves().iter().for_each(|&leaf| inputs.push(leaf));
        flatten(&state.data_type, words, &mut inputs);
        Ok::<_, Error>(Arc::new(inputs))
    };
    let kernel = transition.kernel(Variant::Joint, Role::Sample)?;
    let mut machine = Machine::new(&kernel, &at_state(&current)?)?;
    Lines::new(flags.samples).fill(|lines| {
        lines.push(None, &current)?;
        if lines.left > 0 {
            machine.rebind(&at_state(&current)?)?;
            current = walk.step(&mut machine, &step.result, &current)?;
        }
        Ok(())
    })
}

struct Walk {
    seed: u64,
    blocks: u64,
    /// Whether the transition's samples have been seen to differ in weight.
    is_weighted: bool,
}

impl Walk {
    fn start(&mut self, machine: &mut Machine, data_type: &DataType) -> Result<Value, Error> {
        self.draw(machine, data_type, MAX_LANES)?.map(|(value, _)| value).ok_or_else(|| {
            Error::new("the chain has no first state: all the model's samples have weight zero")
        })
    }

    fn step(
        &mut self,
        machine: &mut Machine,
        data_type: &DataType,
        from: &Value,
    ) -> Result<Value, Error> {
        let lanes = if self.is_weighted { MAX_LANES } else { LANE_STEP };
        let Some((next, is_weighted)) = self.draw(machine, data_type, lanes)? else {
            return Err(format!("from the state {from}, every transition has weight zero").into());
        };
        if is_weighted && !std::mem::replace(&mut self.is_weighted, true) {
            let warning = format!(
                "the transition kernel's samples differ in weight, so each step picks one of \
                 {MAX_LANES} by weight, which is only approximate; `mcmc` makes an exact kernel"
            );
            terminal::remark(&[], &[warning]);
            return self.step(machine, data_type, from);
        }
        Ok(next)
    }

    /// One sample of the next block that has any, and whether that block's weights differed.
    fn draw(
        &mut self,
        machine: &mut Machine,
        data_type: &DataType,
        lanes: usize,
    ) -> Result<Option<(Value, bool)>, Error> {
        for _ in 0..PATIENCE / lanes as u64 {
            let block = machine.run(self.seed, self.blocks, lanes)?;
            self.blocks += 1;
            let bits = xxh64(&self.blocks.to_le_bytes(), self.seed);
            if let Some(lane) = pick(&block, (bits >> 11) as f64 / (1u64 << 53) as f64) {
                let weights = block.log_weights();
                let is_weighted =
                    live_lanes(&block).any(|other| differ(weights[lane], weights[other]));
                return Ok(Some((deserialise(data_type, &mut block.column(lane)), is_weighted)));
            }
        }
        Ok(None)
    }
}

/// The lane in which the cumulative weight passes `share` of the total.
fn pick(block: &Block, share: f64) -> Option<usize> {
    let log_weights = block.log_weights();
    let largest = log_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let weight = |lane: usize| (log_weights[lane] - largest).exp();
    let mut left = share * live_lanes(block).map(weight).sum::<f64>();
    let passing = live_lanes(block).find(|&lane| {
        left -= weight(lane);
        left < 0.0
    });
    passing.or_else(|| live_lanes(block).next())
}

#[cfg(test)]
mod tests {
    #[test]
    fn tiny_weights_keep_their_digits() {
        let mut text = String::new();
        super::write_weight(&mut text, 0.0);
        super::write_weight(&mut text, 2.5f64.ln() - 1000.0 * std::f64::consts::LN_10);
        assert_eq!(text, "1.0\t2.500000000e-1000\t");
    }
}
