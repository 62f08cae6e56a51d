//! Chooses a method: importance sampling if a pilot says that is enough, then NUTS, then SMC.
//!
//! Every trial is of the whole problem at a bounded size, and none looks at the clock, so all
//! shards and thread counts choose alike. A trial that is the very run asked for is not repeated.

use hkc_runtime::interface::Role;

use super::{Keep, Part, Problem, Work, importance, nuts, smc};
use crate::Error;
use crate::shard::Shard;
use crate::summary::Summary;
use crate::text::grouped;

/// The pilot is this share of the run, within these bounds, and must be worth `PILOT_ESS` samples.
const PILOT_SHARE: u64 = 25;
const PILOT_SIZES: (u64, u64) = (4000, 1 << 20);
const PILOT_ESS: f64 = 80.0;
/// A first look, which spares a model with much data the whole pilot.
const GLANCE: u64 = 256;
/// In more dimensions than this, SMC is no remedy for chains that mix badly.
const MOST_FOR_SMC: usize = 60;
/// In more than this, it is too slow to try on chains that have at least converged.
const MOST_FOR_A_SECOND_OPINION: usize = 12;

pub(super) fn sample(problem: &Problem) -> Result<Part, Error> {
    let (work, why) = choose(problem)?;
    Ok(Part { work, why: Some(why) })
}

fn choose(problem: &Problem) -> Result<(Work, String), Error> {
    let shortfall = match try_importance(problem)? {
        Ok(chosen) => return Ok(chosen),
        Err(shortfall) => shortfall,
    };
    let by_smc = |reason: &str| {
        let why = format!("chose SMC: {shortfall}, and {reason}");
        smc::sample(problem).map(|part| (Work::Smc(part), why))
    };
    if let Err(refusal) = problem.kernel(Role::Gradient) {
        return by_smc(&format!("NUTS does not apply ({})", headline(&refusal.to_string())));
    }
    let setup = match nuts::Setup::new(&sized(problem, None)) {
        Ok(setup) => setup,
        Err(error) if problem.monitor.is_cancelled() || error == nuts::improper() => {
            return Err(error);
        }
        // If the fault is the model's own, SMC will meet it too.
        Err(_) => return by_smc("NUTS found no point to start from"),
    };
    let suits_smc = setup.dimension <= MOST_FOR_SMC;
    if setup.modes() > 1 && suits_smc {
        return by_smc("the posterior has separate modes, which NUTS cannot weigh");
    }

    let by_nuts = |problem: &Problem| setup.sample(problem).map(Work::Nuts);
    let mut why = format!("chose NUTS: {shortfall}");
    let mut trial = Trial::run(problem, problem.samples, nuts::DEFAULT_DRAWS, &by_nuts)?;
    let is_short = trial.summary.warnings.iter().any(|warning| warning.ends_with("raise `-n`"));
    if problem.samples.is_none()
        && is_short
        && trial.has_converged()
        && !problem.monitor.is_cancelled()
    {
        let draws = 4 * nuts::DEFAULT_DRAWS;
        trial = Trial::run(problem, Some(draws), draws, &by_nuts)?;
        why += "; the chains mixed slowly, so they were run four times as long";
    }
    // Chains that the user made short are bound to be doubtful.
    let had_its_chance = trial.summary.samples >= nuts::DEFAULT_DRAWS;
    let is_worth_it = setup.dimension <= MOST_FOR_A_SECOND_OPINION || !trial.has_converged();
    if trial.is_doubtful(problem) && had_its_chance && suits_smc && is_worth_it {
        let by_smc = |problem: &Problem| smc::sample(problem).map(Work::Smc);
        match Trial::run(problem, problem.samples, smc::DEFAULT_SAMPLES, &by_smc) {
            Ok(other) if other.summary.warnings.is_empty() => {
                let why =
                    format!("chose SMC: {shortfall}, and the chains of NUTS did not mix well");
                return Ok((other.complete(problem, &by_smc)?, why));
            }
            Err(error) if error == nuts::improper() => return Err(error),
            _ => why += "; SMC did no better",
        }
    }
    Ok((trial.complete(problem, &by_nuts)?, why))
}

/// The work and the reason for it, or why importance sampling falls short.
fn try_importance(problem: &Problem) -> Result<Result<(Work, String), String>, Error> {
    let samples = problem.samples.unwrap_or(importance::DEFAULT_SAMPLES);
    let pilot = (samples / PILOT_SHARE).clamp(PILOT_SIZES.0, PILOT_SIZES.1);
    for size in [GLANCE, pilot] {
        let found = importance::weigh(&sized(problem, Some(size)))?;
        let is_hopeless = found.nonzero * 2 > size && found.ess < 1.001;
        if is_hopeless || size == pilot && found.ess < PILOT_ESS {
            let (size, ess) = (grouped(found.samples), found.ess);
            return Ok(Err(format!(
                "{size} trial samples from the prior had an effective size of only {ess:.0}"
            )));
        }
    }
    let by_importance = |problem: &Problem| importance::sample(problem).map(Work::Importance);
    let size = samples.max(importance::DEFAULT_SAMPLES);
    let mut trial = Trial::run(problem, Some(size), importance::DEFAULT_SAMPLES, &by_importance)?;
    if trial.is_doubtful(problem) {
        return Ok(
            Err("a few samples from the prior had far more weight than the rest".to_owned()),
        );
    }
    let share = 100.0 * trial.summary.ess.unwrap_or(0.0) / trial.summary.samples as f64;
    let why =
        format!("chose importance sampling: the effective size is {share:.0}% of the samples");
    trial.wanted = Some(samples);
    Ok(Ok((trial.complete(problem, &by_importance)?, why)))
}

fn sized<'a>(problem: &Problem<'a>, samples: Option<u64>) -> Problem<'a> {
    Problem { samples, shard: Shard::WHOLE, ..problem.clone() }
}

fn headline(message: &str) -> &str {
    message.lines().next().unwrap_or_default().trim_start_matches("error: ")
}

type Runner<'a> = &'a dyn Fn(&Problem) -> Result<Work, Error>;

/// A method's run of the whole problem, with no more samples than its default.
struct Trial {
    work: Work,
    summary: Summary,
    size: u64,
    wanted: Option<u64>,
}

impl Trial {
    fn run(
        problem: &Problem,
        wanted: Option<u64>,
        most: u64,
        method: Runner,
    ) -> Result<Trial, Error> {
        let size = wanted.unwrap_or(most).min(most);
        let work = method(&sized(problem, Some(size)))?;
        let summary = super::pool(vec![work.clone()], problem.seed, Keep::Nothing)?.summary;
        Ok(Trial { work, summary, size, wanted })
    }

    fn has_converged(&self) -> bool {
        let is_near = |r_hat| r_hat < nuts::HOPELESS_R_HAT;
        self.summary.quantities.iter().all(|quantity| quantity.r_hat.is_none_or(is_near))
    }

    fn is_doubtful(&self, problem: &Problem) -> bool {
        !self.summary.warnings.is_empty() && !problem.monitor.is_cancelled()
    }

    /// This shard's share of the run that was asked for.
    fn complete(self, problem: &Problem, method: Runner) -> Result<Work, Error> {
        let is_done =
            problem.shard.count == 1 && self.wanted.is_none_or(|wanted| wanted == self.size);
        if is_done || problem.monitor.is_cancelled() {
            return Ok(self.work);
        }
        method(&Problem { samples: self.wanted, ..problem.clone() })
    }
}
