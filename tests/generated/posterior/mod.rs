//! Statistical models with wild numbers, on which each method must find the exact posterior or warn.

mod densities;
mod families;
mod further;
mod generator;
mod hidden;
mod judge;
mod landmarks;
mod likelihood;
mod model;
mod oracle;
mod parameters;
mod priors;
mod quadrature;
mod special;
mod term;

pub use self::judge::discrepancy;
pub use self::oracle::{Moments, Posterior};
use crate::campaign::{Finding, Verdict};
use crate::command::{AUTO, IMPORTANCE, Method, NUTS, Program, SMC, Sampling, can_link};
use crate::gradient;

/// The method for each seed in turn, and whether to simplify. All of them for every model would take
/// seven times as long.
const ROTATION: [(Method, bool); 13] = [
    (AUTO, true),
    (NUTS, true),
    (SMC, false),
    (AUTO, true),
    (IMPORTANCE, true),
    (SMC, true),
    (AUTO, false),
    (AUTO, true),
    (NUTS, false),
    (SMC, true),
    (AUTO, true),
    (IMPORTANCE, false),
    (NUTS, true),
];
/// One model in so many is built. Linking costs more than all the rest of a trial.
const BUILT_SHARE: u64 = 19;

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
    let mut run = |program: &Program, (method, samples): Method| {
        let sampling = Sampling { method, samples, seed, flags: &flags };
        let (verdict, why) = judge::verdict(&model, &exact, &sampling, program.run(&sampling));
        let detail = format!("{}\n{}", why.trim_end(), program.command_line(&sampling));
        findings.push(Finding::new(format!("{method}, {}", program.label()), verdict, detail));
    };
    let (method, simplifies) = ROTATION[seed as usize % ROTATION.len()];
    if seed.is_multiple_of(BUILT_SHARE) && can_link() {
        let built = Program::built(&text, simplifies);
        // Between them, NUTS and any other method run every kernel.
        run(&built, NUTS);
        run(&built, if method == NUTS { IMPORTANCE } else { method });
    } else if std::env::var_os("HKC_THOROUGH").is_none() {
        run(&Program::jit(&text, simplifies), method);
    } else {
        for program in [true, false].map(|simplifies| Program::jit(&text, simplifies)) {
            [AUTO, IMPORTANCE, NUTS, SMC].into_iter().for_each(|method| run(&program, method));
        }
    }
    findings
}
