//! Chooses a method: importance sampling if a pilot says that is enough, then NUTS, then SMC.
//!
//! Weights alone cannot show a mode that no sample reached. So the evidence of importance sampling
//! and of SMC is checked against the mass of the modes that a search finds. For importance sampling,
//! the far tails of the prior and the rare cases of discrete choices are weighed too.
//!
//! Every trial is of the whole problem at a bounded size, and none looks at the clock, so all
//! shards and thread counts choose alike. A trial that is the very run asked for is not repeated.

use hkc_runtime::interface::Role;

use super::missed::{Missed, Region, evidence_warning};
use super::nuts::ModeSearch;
use super::smc::Halt;
use super::{
    Keep, Method, Part, Problem, Work, failures, importance, nuts, smc, tails, weightless,
};
use crate::Error;
use crate::shard::Shard;
use crate::summary::Summary;
use crate::text::grouped;

/// The pilot is this share of the run, within these bounds, and must be worth `PILOT_ESS` samples.
const PILOT_SHARE: u64 = 25;
const PILOT_SIZES: (u64, u64) = (4000, 1 << 20);
const PILOT_ESS: f64 = 80.0;
/// A smaller pilot comes first. If one of its samples has all the weight, or if it
/// was long and none has any, the other is skipped.
const FIRST_PILOT: u64 = 256;
/// In more dimensions than this, SMC is no remedy for chains that mix badly.
const MOST_FOR_SMC: usize = 60;
/// In more than this, it is too slow to try on chains that have at least converged.
const MOST_FOR_A_SECOND_OPINION: usize = 12;
/// SMC also moves the draws that no weight depends on, which are no dimensions to NUTS.
const MOST_DRAWS_FOR_SMC: usize = 1000;

pub(super) fn sample(problem: &Problem) -> Result<Part, Error> {
    let whole = sized(problem, None);
    let search = ModeSearch::new(&whole);
    let mut part = choose(problem, &search)?;
    if part.method() == Method::Smc {
        part.least_log_evidence = search.least_log_evidence().map(f64::to_bits);
        part.minor_modes = search.minor_modes().to_vec();
        part.missed.extend(search.ridge());
    }
    Ok(part)
}

fn chosen(work: Work, why: String) -> Part {
    Part { why: Some(why), ..Part::new(work) }
}

fn choose(problem: &Problem, search: &ModeSearch) -> Result<Part, Error> {
    let shortfall = match try_importance(problem, search)? {
        Ok(chosen) => return Ok(chosen),
        Err(shortfall) => shortfall,
    };
    let by_smc = |reason: &str| {
        let why = format!("chose SMC: {shortfall}, and {reason}");
        Ok(chosen(Work::Smc(smc::sample(problem)?), why))
    };
    if let Err(refusal) = problem.kernel(Role::Gradient) {
        return by_smc(&format!("NUTS does not apply ({})", headline(&refusal.to_string())));
    }
    let setup = match nuts::Setup::new(search) {
        Ok(setup) => setup,
        Err(error) if problem.monitor.is_cancelled() || error == failures::improper() => {
            return Err(error);
        }
        // If the fault is the model's own, SMC will meet it too.
        Err(error) => {
            return by_smc(&format!("NUTS could not start ({})", headline(&error.to_string())));
        }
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
    // Chains that the user made short are bound to have warnings, which say nothing against NUTS.
    let had_its_chance = trial.summary.samples >= nuts::DEFAULT_DRAWS;
    let is_worth_it = setup.dimension <= MOST_FOR_A_SECOND_OPINION || !trial.has_converged();
    let mut fallback_error = None;
    // Chains visit a long, low plateau too seldom to weigh it.
    let has_far_draws =
        super::heavy_tails(&trial.summary).is_some() && !problem.monitor.is_cancelled();
    let has_warnings = trial.has_warnings(problem);
    let fault = if has_warnings { "did not mix well" } else { "seldom reached the tails" };
    if (has_warnings || has_far_draws) && had_its_chance && suits_smc && is_worth_it {
        let by_smc = |problem: &Problem| smc::sample(problem).map(Work::Smc);
        let other = smc::require_few_draws(problem, MOST_DRAWS_FOR_SMC)
            .and_then(|()| Trial::run(problem, problem.samples, smc::DEFAULT_SAMPLES, &by_smc));
        match other {
            Ok(other) if other.summary.warnings.is_empty() && !other.misses_a_mode(search) => {
                let why = format!("chose SMC: {shortfall}, and the chains of NUTS {fault}");
                return Ok(chosen(other.complete(problem, &by_smc)?, why));
            }
            Ok(_) => why += "; SMC did no better",
            Err(Halt::Model(error)) => return Err(error),
            Err(Halt::Method(error)) => {
                fallback_error = Some(format!("SMC was tried too, and failed: {error}"))
            }
        }
    }
    Ok(Part { fallback_error, ..chosen(trial.complete(problem, &by_nuts)?, why) })
}

/// The work, or why importance sampling falls short.
fn try_importance(problem: &Problem, search: &ModeSearch) -> Result<Result<Part, String>, Error> {
    let samples = problem.samples.unwrap_or(importance::DEFAULT_SAMPLES);
    let pilot = (samples / PILOT_SHARE).clamp(PILOT_SIZES.0, PILOT_SIZES.1);
    for size in [FIRST_PILOT, pilot] {
        let found = importance::weigh(&sized(problem, Some(size)))?;
        let is_hopeless = found.nonzero * 2 > size && found.ess < 1.001
            || found.nonzero == 0 && weightless::is_long(problem, size);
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
    if trial.has_warnings(problem) {
        return Ok(
            Err("a few samples from the prior had far more weight than the rest".to_owned()),
        );
    }
    if trial.misses_a_mode(search) {
        return Ok(Err("a search found a mode that samples from the prior missed".to_owned()));
    }
    // No other method would find what the search for modes did not, so these can only lead to a
    // warning. The tails' share is a rough one, and only half of it is counted on.
    let log_evidence = trial.summary.log_evidence.unwrap_or(f64::INFINITY);
    let in_tails = tails::share_of_evidence(problem, log_evidence)? / 2.0;
    let mut missed = vec![Missed::new(Region::PriorTail, log_evidence + in_tails.ln())];
    missed.extend(smc::missed_by_importance(problem, log_evidence, trial.size));
    let share = 100.0 * trial.summary.ess.unwrap_or(0.0) / trial.summary.samples as f64;
    let why =
        format!("chose importance sampling: the effective size is {share:.0}% of the samples");
    trial.wanted = Some(samples);
    let part = chosen(trial.complete(problem, &by_importance)?, why);
    Ok(Ok(Part { missed, ..part }))
}

fn sized<'a>(problem: &Problem<'a>, samples: Option<u64>) -> Problem<'a> {
    Problem { samples, shard: Shard::WHOLE, ..problem.clone() }
}

fn headline(message: &str) -> &str {
    message.lines().next().unwrap_or_default().trim_start_matches("error: ")
}

type Runner<'a, E> = &'a dyn Fn(&Problem) -> Result<Work, E>;

/// A method's run of the whole problem, with no more samples than its default.
struct Trial {
    work: Work,
    summary: Summary,
    size: u64,
    wanted: Option<u64>,
}

impl Trial {
    fn run<E: From<Error>>(
        problem: &Problem,
        wanted: Option<u64>,
        most: u64,
        method: Runner<E>,
    ) -> Result<Trial, E> {
        let size = wanted.unwrap_or(most).min(most);
        let work = method(&sized(problem, Some(size)))?;
        let summary = super::pool(vec![work.clone()], problem.seed, Keep::Nothing)?.summary;
        Ok(Trial { work, summary, size, wanted })
    }

    fn has_converged(&self) -> bool {
        let is_near = |r_hat| r_hat < nuts::HOPELESS_R_HAT;
        self.summary.quantities.iter().all(|quantity| quantity.r_hat.is_none_or(is_near))
    }

    fn misses_a_mode(&self, search: &ModeSearch) -> bool {
        let too_low = |least| evidence_warning(&self.summary, least);
        search.least_log_evidence().and_then(too_low).is_some()
            || search.minor_modes().iter().any(|mode| mode.warning(&self.summary).is_some())
            || search.ridge().is_some_and(|ridge| ridge.warning(&self.summary).is_some())
    }

    fn has_warnings(&self, problem: &Problem) -> bool {
        !self.summary.warnings.is_empty() && !problem.monitor.is_cancelled()
    }

    /// This shard's share of the run that was asked for.
    fn complete<E>(self, problem: &Problem, method: Runner<E>) -> Result<Work, E> {
        let is_done =
            problem.shard.count == 1 && self.wanted.is_none_or(|wanted| wanted == self.size);
        if is_done || problem.monitor.is_cancelled() {
            return Ok(self.work);
        }
        method(&Problem { samples: self.wanted, ..problem.clone() })
    }
}
