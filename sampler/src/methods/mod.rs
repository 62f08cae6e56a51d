//! The inference methods, and what they take and give.
//!
//! A method works in two steps. [`sample`] does one shard's share of the work and gives a [`Part`],
//! which can be saved. [`finish`] pools the parts of all shards. A plain run is one shard of one.

mod auto;
mod diagnostics;
mod draws;
pub(crate) mod failures;
mod gaussian;
mod importance;
mod missed;
mod mixtures;
mod nuts;
mod smc;
mod tails;
pub(crate) mod weightless;

use std::sync::Arc;

use hkc_runtime::Inputs;
use hkc_runtime::interface::{Kernel, Model, Role, Signature, Variant};
use hkc_runtime::weighted::WeightedSample;
use serde::{Deserialize, Serialize};

use self::missed::{MinorMode, Missed};
use crate::Error;
use crate::monitor::Monitor;
use crate::options::Method;
use crate::quantities::Kind;
use crate::shard::Shard;
use crate::summary::{Quantity, Summary};
use crate::text::{list, quote};

/// A program with its inputs, and how much to sample from it.
#[derive(Clone)]
pub(crate) struct Problem<'a> {
    pub model: &'a dyn Model,
    pub variant: Variant,
    pub signature: &'a Signature,
    pub inputs: &'a Arc<Inputs>,
    /// The samples of all shards together, if the user chose a number.
    pub samples: Option<u64>,
    pub seed: u64,
    pub threads: usize,
    pub shard: Shard,
    /// The equally weighted draws that will be asked for, if the user chose a number.
    pub draws: Option<usize>,
    /// Whether a report may be made, for which a method keeps more diagnostics.
    pub for_report: bool,
    pub monitor: &'a Monitor,
}

impl Problem<'_> {
    pub fn kernel(&self, role: Role) -> Result<Kernel, Error> {
        Ok(self.model.kernel(self.variant, role)?)
    }
}

/// One shard's work. Its serialised form is the body of a part file, so doubles are kept as bits.
#[derive(Serialize, Deserialize)]
pub(crate) struct Part {
    work: Work,
    /// Why the method was chosen, if the user left that open.
    why: Option<String>,
    /// The bits of a lower bound on the log evidence, if a search for modes gave one.
    #[serde(default)]
    least_log_evidence: Option<u64>,
    /// The lesser of those modes.
    #[serde(default)]
    minor_modes: Vec<MinorMode>,
    /// Mass that other searches found.
    #[serde(default)]
    missed: Vec<Missed>,
    /// What went wrong with a method that was tried and not kept.
    #[serde(default, rename = "setback")]
    fallback_error: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
enum Work {
    Importance(importance::Part),
    Smc(smc::Part),
    Nuts(nuts::Part),
}

impl Part {
    fn new(work: Work) -> Part {
        Part {
            work,
            why: None,
            least_log_evidence: None,
            minor_modes: Vec::new(),
            missed: Vec::new(),
            fallback_error: None,
        }
    }

    pub fn method(&self) -> Method {
        match self.work {
            Work::Importance(_) => Method::Importance,
            Work::Smc(_) => Method::Smc,
            Work::Nuts(_) => Method::Nuts,
        }
    }
}

/// What to keep besides the summary.
#[derive(Clone, Copy, Default)]
pub(crate) enum Keep {
    #[default]
    Nothing,
    /// Equally weighted draws: this many, or as many as suits the method.
    Draws(Option<usize>),
}

/// What a method found.
#[derive(Default)]
pub(crate) struct Outcome {
    /// The method fills in the estimates, its warnings and its notes; [`finish`] does the rest.
    pub summary: Summary,
    /// Resampled draws make one chain.
    pub chains: Vec<Chain>,
    /// For the report: some of the samples' log weights, or for SMC those of its runs.
    pub log_weights: Vec<f64>,
    /// Warnings about the model, which no other method would spare the user.
    pub caveats: Vec<String>,
}

/// Equally weighted draws.
#[derive(Default)]
pub(crate) struct Chain {
    /// Each has a number for each of the summary's quantities, or NaN where that is absent.
    distinct: Vec<Vec<f64>>,
    /// For each draw, its place among those. Resampled draws may far outnumber them.
    picks: Vec<usize>,
    /// The method's own columns, under Stan's names: `lp__`, `divergent__` and so on.
    pub statistics: Vec<(&'static str, Vec<f64>)>,
}

impl Chain {
    fn new(rows: Vec<Vec<f64>>, statistics: Vec<(&'static str, Vec<f64>)>) -> Chain {
        Chain { picks: (0..rows.len()).collect(), distinct: rows, statistics }
    }

    fn resampled(sample: &WeightedSample, count: usize, seed: u64) -> Chain {
        let (mut distinct, mut places) = (Vec::new(), vec![None; sample.len()]);
        let mut picks = sample.resample(count, seed);
        for pick in &mut picks {
            *pick = *places[*pick].get_or_insert_with(|| {
                distinct.push(sample.row(*pick));
                distinct.len() - 1
            });
        }
        Chain { distinct, picks, statistics: Vec::new() }
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = &Vec<f64>> + Clone {
        self.picks.iter().map(|&pick| &self.distinct[pick])
    }
}

pub(crate) fn sample(method: Method, problem: &Problem) -> Result<Part, Error> {
    let work = match method {
        Method::Auto => return auto::sample(problem),
        Method::Importance => Work::Importance(importance::sample(problem)?),
        Method::Smc => Work::Smc(smc::sample(problem)?),
        Method::Nuts => {
            Work::Nuts(nuts::Setup::new(&nuts::ModeSearch::new(problem))?.sample(problem)?)
        }
    };
    Ok(Part::new(work))
}

/// Pools the parts of every shard, which are in the shards' order.
pub(crate) fn finish(parts: Vec<Part>, seed: u64, keep: Keep) -> Result<Outcome, Error> {
    // Every shard made the same choice and the same searches.
    let mut parts = parts.into_iter();
    let Part { work, why, least_log_evidence, minor_modes, missed, fallback_error } =
        parts.next().ok_or(Error::new("there are no parts to merge"))?;
    let works = [work].into_iter().chain(parts.map(|part| part.work));
    let mut outcome = pool(works.collect(), seed, keep)?;
    let summary = &mut outcome.summary;
    summary.notes.splice(..0, why);
    let warning = least_log_evidence
        .and_then(|least| missed::evidence_warning(summary, f64::from_bits(least)))
        .or_else(|| missed.iter().find_map(|missed| missed.warning(summary)))
        .or_else(|| minor_modes.iter().find_map(|mode| mode.warning(summary)));
    summary.warnings.extend(warning.into_iter().chain(fallback_error));
    // No other method would do better, so these come after the choice of one.
    outcome.summary.warnings.append(&mut outcome.caveats);
    outcome.summary.warnings.extend(heavy_tails(&outcome.summary));
    Ok(outcome)
}

/// The warning, if any, about quantities whose moments come from far outside their middle 90%.
fn heavy_tails(summary: &Summary) -> Option<String> {
    let is_heavy = |quantity: &&Quantity| {
        let width = quantity.q95 - quantity.q5;
        let is_wide = quantity.sd.is_finite() && quantity.sd > 3.0 * width;
        width > 0.0 && is_wide && quantity.mcse > 0.01 * width
    };
    let names: Vec<_> =
        summary.quantities.iter().filter(is_heavy).map(|q| quote(&q.name)).collect();
    (!names.is_empty()).then(|| {
        format!(
            "the mean and sd of {} rest on a few extreme samples, and may not exist at all; use the \
             quantiles",
            list(names, 5)
        )
    })
}

fn pool(works: Vec<Work>, seed: u64, keep: Keep) -> Result<Outcome, Error> {
    let (mut by_importance, mut by_smc, mut by_nuts) = (Vec::new(), Vec::new(), Vec::new());
    for work in works {
        match work {
            Work::Importance(part) => by_importance.push(part),
            Work::Smc(part) => by_smc.push(part),
            Work::Nuts(part) => by_nuts.push(part),
        }
    }
    let mut outcome = match (by_importance.len(), by_smc.len(), by_nuts.len()) {
        (_, 0, 0) => importance::finish(by_importance, seed, keep)?,
        (0, _, 0) => smc::finish(&by_smc, seed, keep)?,
        (0, 0, _) => nuts::finish(&by_nuts, keep)?,
        _ => {
            return Err(Error::new("the shards chose different methods; name one with `--method`"));
        }
    };
    outcome.summary.seed = seed;
    outcome.drop_idle_quantities();
    outcome.explain_infinities()?;
    Ok(outcome)
}

impl Outcome {
    /// Drops quantities that no sample had, and the sizes of arrays that never varied.
    fn drop_idle_quantities(&mut self) {
        let quantities = &mut self.summary.quantities;
        let is_kept: Vec<bool> = (quantities.iter().enumerate())
            .map(|(index, quantity)| {
                let is_constant = quantity.sd <= 1e-9 * quantity.mean;
                let lists_elements = || {
                    let array = &quantity.name["size(".len()..quantity.name.len() - 1];
                    let next = quantities.get(index + 1);
                    next.is_some_and(|next| next.name.contains(&format!("{array}[0]")))
                };
                quantity.presence != Some(0.0)
                    && !(quantity.kind == Kind::Size && is_constant && lists_elements())
            })
            .collect();
        fn retain<T>(items: &mut Vec<T>, is_kept: &[bool]) {
            let mut is_kept = is_kept.iter();
            items.retain(|_| is_kept.next() == Some(&true));
        }
        retain(quantities, &is_kept);
        let rows = self.chains.iter_mut().flat_map(|chain| &mut chain.distinct);
        rows.for_each(|row| retain(row, &is_kept));
    }

    /// Sums of infinite results come out as NaN, which must not reach the user.
    fn explain_infinities(&mut self) -> Result<(), Error> {
        let summary = &mut self.summary;
        let mut names = Vec::new();
        for quantity in &mut summary.quantities {
            if quantity.mean.is_nan() {
                return Err(Error::new(format!(
                    "the result {} has no mean, since it is infinite or overflows in some samples; \
                     return its log, or see the samples with `--stream`",
                    quote(&quantity.name)
                )));
            }
            if !(quantity.mean + quantity.sd + quantity.mcse).is_finite() {
                (quantity.sd, quantity.mcse) = (f64::INFINITY, f64::INFINITY);
                names.push(quote(&quantity.name));
            }
            quantity.r_hat.take_if(|r_hat| r_hat.is_nan());
            quantity.ess.take_if(|ess| ess.is_nan());
        }
        if !names.is_empty() {
            summary.warnings.push(format!(
                "some samples of {} are infinite or too large to square, so only the quantiles \
                 are of use",
                list(names, 5)
            ));
        }
        let Summary { ess, pareto_k, log_evidence_se, .. } = summary;
        for estimate in [ess, pareto_k, log_evidence_se] {
            estimate.take_if(|estimate| estimate.is_nan());
        }
        Ok(())
    }
}
