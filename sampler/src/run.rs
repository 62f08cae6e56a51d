//! A run from the command line, for `hkc run` and built samplers alike.

use std::path::Path;
use std::process::ExitCode;

use hkc_runtime::interface::Model;

use crate::data::Fixed;
use crate::monitor::Monitor;
use crate::options::Method;
use crate::output::{self, Listing, Outputs, terminal};
use crate::program::Program;
use crate::shard::Shard;
use crate::{Error, RunFlags, parts, stream};

/// Runs a model as the flags say, and prints the results or the error. With a `transition`, whose
/// last input is the state, it streams a Markov chain that starts from a sample of the model.
pub fn run(model: &dyn Model, transition: Option<&dyn Model>, flags: &RunFlags) -> ExitCode {
    terminal::exit_status(execute(model, transition, flags, Fixed::default())).into()
}

pub(crate) fn execute(
    model: &dyn Model,
    transition: Option<&dyn Model>,
    flags: &RunFlags,
    fixed: Fixed,
) -> Result<(), Error> {
    let mut data = flags.data.to_data()?;
    data.fixed = fixed;
    let streams = flags.stream || flags.no_weights;
    if (streams || transition.is_some())
        && !matches!(flags.method, Method::Auto | Method::Importance)
    {
        return Err(Error::usage(
            "only importance samples can be streamed; `--draws FILE` saves those of any method",
        ));
    }
    if let Some(transition) = transition {
        return stream::chain(model, transition, &data, flags);
    }

    let shard = flags.shard.map_or(Ok(Shard::WHOLE), |flag| flag.resolve())?;
    let part_path = flags.part.as_ref().map(|path| shard.file(path, flags.shard));
    let inputs = flags.data.files.iter().chain(&flags.model_files);
    let outputs = Outputs::new(&flags.output, inputs.map(|path| path.as_path()).collect())?;
    part_path.iter().try_for_each(|path| outputs.check(path))?;

    let program = Program::bind(model, &data)?;
    if !program.signature.is_measure {
        if flags.output.draws.is_some() || flags.output.report.is_some() || part_path.is_some() {
            return Err(Error::new("the model is a value and no measure, so it has no draws"));
        }
        let value = program.evaluate(model)?;
        terminal::remark(&program.remarks.notes, &program.remarks.warnings);
        return output::print_value(&value, flags.output.json);
    }
    if streams {
        return stream::samples(model, &program, flags);
    }
    sample(model, &program, flags, &outputs, part_path.as_deref().map(|path| (shard, path)))
}

fn sample(
    model: &dyn Model,
    program: &Program,
    flags: &RunFlags,
    outputs: &Outputs,
    part: Option<(Shard, &Path)>,
) -> Result<(), Error> {
    let monitor = Monitor::default();
    let mut problem = program.problem(model, &flags.options(), &monitor);
    problem.draws = flags.output.draws_count.map(|count| count as usize);
    problem.for_report = flags.output.report.is_some() || part.is_some();
    let listing = Listing::new(model, &program.signature);

    // A share that was cut short is of no use to a merge, so Ctrl-C simply ends it.
    if let Some((shard, path)) = part {
        problem.shard = shard;
        let work = terminal::with_progress(&monitor, || program.sample(flags.method, &problem))?;
        return parts::save(path, program, &problem, flags.method, listing, work);
    }
    let mut outcome = terminal::until_interrupted(&monitor, || {
        terminal::with_progress(&monitor, || program.solve(flags.method, &problem, outputs.keep()))
    })?;
    if monitor.is_cancelled() {
        let samples = crate::text::grouped(outcome.summary.samples);
        outcome.summary.warnings.push(format!("interrupted after {samples} samples"));
    }
    outputs.write(&outcome, &listing)
}
