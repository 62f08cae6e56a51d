//! The commands that print programs.

use hkc_frontend::ir::Program;
use hkc_frontend::passes::specialize::GeneratingExtension;
use hkc_frontend::passes::{self, Pass, measures};
use hkc_frontend::print;
use hkc_runtime::interface::{Role, Variant};
use hkc_sampler::{Data, DataFlags, Error};

use super::arguments::{Dump, Given, Print, Stage};
use crate::pipeline::{self, Checked};
use crate::specializer::static_value;
use crate::{Specializer, describe};

pub fn text(command: Print) -> Result<String, Error> {
    let mut text = match command {
        Print::Check(source) => source.load()?.type_name(),
        Print::Specialize(given) => print::program(&Subject::new(given)?.program(false)?),
        Print::Simplify(given) => print::program(&Subject::new(given)?.sampled(false, true)?),
        Print::Disintegrate { given, all: false } => {
            print::program(&Subject::new(given)?.sampled(true, false)?)
        }
        Print::Disintegrate { given, all: true } => Subject::new(given)?.disintegrations()?,
        Print::Density(given) => Subject::new(given)?.transformed(measures::density)?,
        Print::Normalize(given) => Subject::new(given)?.transformed(measures::normalize)?,
        Print::Dump(arguments) => dump(*arguments)?,
    };
    text.truncate(text.trim_end().len());
    Ok(text + "\n")
}

/// A model, specialised to the inputs that were given.
struct Subject {
    specializer: Specializer,
    specialized: Program,
    /// The data, if it holds an observation.
    observed: Option<Data>,
}

impl Subject {
    fn new(Given { source, data }: Given) -> Result<Subject, Error> {
        let specializer = Specializer::new(&source.load()?);
        let inputs = DataFlags { observe: None, ..data.clone() }.to_data()?;
        let specialized = specializer.residual(&inputs)?;
        Ok(Subject {
            specializer,
            specialized,
            observed: Some(data.to_data()?).filter(Data::is_observed),
        })
    }

    fn checked(&self) -> &Checked {
        &self.specializer.model.pipeline.checked
    }

    /// The program, which is conditioned if that is asked for or an observation was given.
    fn program(&self, conditioned: bool) -> Result<Program, Error> {
        if !conditioned && self.observed.is_none() {
            return Ok(self.specialized.clone());
        }
        self.with_observation(
            self.checked().render(passes::condition(&self.specialized, Pass::Disintegrate))?,
        )
    }

    fn variant(&self, conditioned: bool) -> Variant {
        if conditioned || self.observed.is_some() { Variant::Conditioned } else { Variant::Joint }
    }

    /// As `program`, with nothing left to transform.
    fn sampled(&self, conditioned: bool, simplifies: bool) -> Result<Program, Error> {
        let residual = pipeline::residual(&self.specialized, self.variant(conditioned), simplifies);
        self.with_observation(self.checked().render(residual)?)
    }

    /// Fixes a conditioned program's last input, by specialising its text.
    fn with_observation(&self, program: Program) -> Result<Program, Error> {
        let (Some(data), Some(last)) = (&self.observed, program.inputs.last()) else {
            return Ok(program);
        };
        let data_type = describe::data_type(&last.ty).expect("only data can be observed");
        let value = data.resolve(&self.specializer.inputs, Some(&data_type))?.pop().flatten();
        let again = Checked::from_text(self.checked().sources.name(0), print::program(&program))?;
        let name = GeneratingExtension::new(again.core(), &again.sources)
            .inputs()
            .pop()
            .map(|(name, _)| name);
        let statics = name.zip(value).map(|(name, value)| (name, static_value(&value, &data_type)));
        Ok(again.specialize(statics.as_slice())?)
    }

    fn disintegrations(&self) -> Result<String, Error> {
        let found =
            self.checked().render(passes::disintegrations(&self.specialized, Pass::Bound))?;
        let count = found.len();
        let mut text = String::new();
        for (number, program) in (1..).zip(found) {
            let program = self.with_observation(program)?;
            text += &format!(
                "# Disintegration {number} of {count}\n{}\n\n",
                print::program(&program).trim_end()
            );
        }
        Ok(text)
    }

    fn transformed(
        &self,
        transform: fn(&Program) -> hkc_frontend::source::Result<Program>,
    ) -> Result<String, Error> {
        let transformed =
            transform(&self.program(false)?).and_then(|program| passes::run(program, Pass::Bound));
        Ok(print::program(&self.checked().render(transformed)?))
    }
}

fn dump(
    Dump { stage, given, conditioned, gradient, simplifying, machine }: Dump,
) -> Result<String, Error> {
    let subject = Subject::new(given)?;
    if stage == Stage::Core {
        return Ok(print::core(subject.checked().core()));
    }
    let program = subject.sampled(conditioned, !simplifying.no_simplify)?;
    if stage == Stage::Residual {
        return Ok(print::program(&program));
    }
    let role = if gradient { Role::Gradient } else { Role::Sample };
    let kernel = subject.checked().render(hkc_midend::kernel(&program, role))?;
    let listing = match stage {
        Stage::Clif => hkc_backend::clif(&machine.target()?, &kernel),
        Stage::Asm => hkc_backend::assembly(&machine.target()?, &kernel),
        _ => Ok(kernel.to_string()),
    };
    listing.map_err(|error| Error::new(error.to_string()))
}
