//! Statistical models with wild numbers, on which each method must find the exact posterior or warn.

mod densities;
mod families;
mod generator;
mod hidden;
mod judge;
mod likelihood;
mod model;
mod oracle;
mod parameters;
mod priors;
mod quadrature;
mod special;
mod term;

use crate::campaign::{Finding, Verdict};
use crate::command::{METHODS, Program, Sampling, can_link};
use crate::gradient;

/// One model in so many is also built. Linking costs more than all the rest of a trial.
const BUILT_SHARE: u64 = 11;

/// Runs the model of a seed by `auto`, and in some other configurations, which rotate with the seed.
pub fn trial(seed: u64) -> Vec<Finding> {
    let mut model = generator::model(seed);
    let exact = oracle::posterior(&mut model);
    let (text, flags) = (model.text(), model.flags());
    let described = |why: String| format!("{why}\n{text}\n{}", flags.join(" "));
    let exact = match exact {
        Ok(exact) => exact,
        Err(why) => return vec![Finding::new("oracle", Verdict::Undecided, described(why))],
    };
    let (verdict, why) = gradient::check(&text, &model.data());
    let mut findings = vec![
        Finding::new("oracle", Verdict::Right, ""),
        Finding::new("gradient", verdict, described(why)),
    ];
    let mut run = |program: &Program, (method, samples): (&str, u32)| {
        let sampling = Sampling { method, samples, seed, flags: &flags };
        let (verdict, why) = judge::verdict(&model, &exact, &sampling, program.run(&sampling));
        let detail = format!("{}\n{}", why.trim_end(), program.command_line(&sampling));
        findings.push(Finding::new(format!("{method}, {}", program.label()), verdict, detail));
    };
    let [simplified, unsimplified] =
        [true, false].map(|simplifies| Program::jit(&text, simplifies));
    run(&simplified, METHODS[0]);
    run(&simplified, METHODS[1 + (seed % 3) as usize]);
    run(&unsimplified, METHODS[(seed / 4 % 4) as usize]);
    if seed.is_multiple_of(BUILT_SHARE) && can_link() {
        let built = Program::built(&text, !seed.is_multiple_of(3));
        // Between them, these two run every kernel.
        run(&built, METHODS[2]);
        run(&built, METHODS[[0, 1, 3][(seed / 3 % 3) as usize]]);
    }
    findings
}
