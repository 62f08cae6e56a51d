//! Pools the runs, each weighted by its evidence, and takes the errors from their scatter.

use hkc_runtime::weighted::WeightedSample;

use super::{Part, Run};
use crate::Error;
use crate::methods::diagnostics::{dot, mean, variance};
use crate::methods::draws::interrupted;
use crate::methods::failures::Tally;
use crate::methods::importance::Kept;
use crate::methods::{Chain, Keep, Outcome};
use crate::options::Method;
use crate::summary::{Quantity, Summary};
use crate::text::{grouped, quote};

const DEFAULT_DRAWS: f64 = 10_000.0;
const LEAST_ESS: f64 = 100.0;
/// When the runs' log evidences scatter more than this, one or two runs decide everything.
const WIDEST_SCATTER: f64 = 0.75;
/// Fewer starting points than this, in all, may well have missed part of the posterior.
const FEWEST_STARTS: u64 = 100;
/// Log weights that rise by this many standard errors, in one run or over them all, are drifting.
const WORST_DRIFT: f64 = 6.0;

pub(in crate::methods) fn finish(parts: &[Part], seed: u64, keep: Keep) -> Result<Outcome, Error> {
    let runs: Vec<&Run> = parts.iter().flat_map(|part| &part.runs).collect();
    let format = &parts.first().filter(|_| runs.len() > 1).ok_or_else(interrupted)?.format;
    let log_evidences: Vec<_> = runs.iter().map(|run| f64::from_bits(run.log_evidence)).collect();
    let highest = log_evidences.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let mut tally = Tally { tried: runs.iter().map(|run| run.tried).sum(), ..Tally::default() };
    runs.iter().for_each(|run| tally.failures.merge(run.failures.clone()));
    if highest == f64::NEG_INFINITY {
        return Err(tally.no_survivor(format.is_conditioned()));
    }
    let evidences: Vec<_> = log_evidences.iter().map(|log| (log - highest).exp()).collect();
    let (labels, rows) = format.read(&Vec::from_iter(runs.iter().map(|run| &run.results)))?;
    let weights = rows.iter().zip(&evidences).flat_map(|(rows, &weight)| vec![weight; rows.len()]);
    let weights: Vec<_> = weights.collect();
    let column = |index: usize| Vec::from_iter(rows.iter().flatten().map(|row| row[index]));
    let sample =
        WeightedSample::from_columns(weights.clone(), (0..labels.len()).map(column).collect());

    // Summed as in `pool`, so that what is always present has exactly all of it.
    let total: f64 =
        rows.iter().zip(&evidences).map(|(rows, weight)| weight * rows.len() as f64).sum();
    let mut ess = (total * total / dot(&weights, &weights), None);
    let mut quantities = Vec::new();
    for (index, label) in labels.iter().enumerate() {
        let present = |rows: &Vec<Vec<f64>>| {
            Vec::from_iter(rows.iter().map(|row| row[index]).filter(|x| !x.is_nan()))
        };
        let (moments, weight) = pool(&Vec::from_iter(rows.iter().map(present)), &evidences);
        let presence = weight / total;
        let effective = (moments[1] / moments[2]).powi(2) / presence;
        if effective < ess.0 && moments[1] > 1e-14 * moments[0].abs() {
            ess = (effective, Some(&label.name));
        }
        quantities.push(Quantity::new(label, moments, presence, &Kept(&sample, index)));
    }
    // As for the means: so few runs can agree by luck.
    let least = mean(&Vec::from_iter(runs.iter().map(|run| f64::from_bits(run.least_variance))));
    let relative_variance = (variance(&evidences) / mean(&evidences).powi(2)).max(least);
    let mut summary = Summary {
        method: Method::Smc,
        samples: weights.len() as u64,
        ess: Some(ess.0),
        log_evidence: Some(highest + mean(&evidences).ln()),
        log_evidence_se: Some((relative_variance / runs.len() as f64).sqrt()),
        quantities,
        warnings: warnings(&runs, &log_evidences, ess),
        ..Summary::default()
    };
    summary.warnings.extend(runs.iter().find_map(|run| run.missed?.warning(&summary)));
    let mut outcome = Outcome { summary, ..Outcome::default() };
    tally.report(&mut outcome);
    let Keep::Draws(count) = keep else { return Ok(outcome) };
    let count = count.unwrap_or(ess.0.round().clamp(1.0, DEFAULT_DRAWS) as usize);
    let chains = vec![Chain::resampled(&sample, count, seed)];
    Ok(Outcome { chains, log_weights: log_evidences, ..outcome })
}

/// The mean, the standard deviation and the mean's standard error, and the total weight.
fn pool(runs: &[Vec<f64>], evidences: &[f64]) -> ([f64; 3], f64) {
    let origin = runs.iter().flatten().copied().find(|x| x.is_finite()).unwrap_or(0.0);
    let sums = |term: &dyn Fn(f64) -> f64| -> Vec<f64> {
        runs.iter()
            .zip(evidences)
            .map(|(run, weight)| weight * run.iter().map(|&x| term(x)).sum::<f64>())
            .collect()
    };
    let masses = sums(&|_| 1.0);
    let total: f64 = masses.iter().sum();
    let mean = origin + sums(&|x| x - origin).iter().sum::<f64>() / total;
    let sd = (sums(&|x| (x - mean).powi(2)).iter().sum::<f64>() / total).sqrt();
    // The jackknife over runs, which unlike the delta method stays honest when one run dominates.
    let leave_out =
        |(excess, mass): (&f64, &f64)| if *mass < total { excess / (total - mass) } else { sd };
    let shifts: Vec<_> = sums(&|x| x - mean).iter().zip(&masses).map(leave_out).collect();
    let count = runs.len() as f64;
    let scatter = (dot(&shifts, &shifts) * (count - 1.0) / count).sqrt();
    // So few runs can agree by luck, but the draws are no better than independent ones.
    ([mean, sd, scatter.max(sd * dot(&masses, evidences).sqrt() / total)], total)
}

fn warnings(
    runs: &[&Run],
    log_evidences: &[f64],
    (ess, name): (f64, Option<&String>),
) -> Vec<String> {
    let total = |count: fn(&Run) -> u64| runs.iter().map(|run| count(run)).sum::<u64>();
    let advice = "raise `-n`, or try `--method nuts`";
    let (scatter, found) = (variance(log_evidences).sqrt(), total(|run| run.found));
    let mut warnings = Vec::new();
    if found < FEWEST_STARTS || scatter.is_nan() {
        warnings.push(format!(
            "only {found} of {} samples from the prior met the model's conditions, so part of the \
             posterior may have been missed; {advice}",
            grouped(total(|run| run.tried))
        ));
    } else if scatter > WIDEST_SCATTER {
        warnings.push(format!(
            "the {} independent runs disagree about the log evidence (their standard deviation is \
             {scatter:.1}), so neither the estimates nor their errors can be trusted; {advice}",
            runs.len()
        ));
    } else if ess < LEAST_ESS {
        let about = name.map(|name| format!(" of {}", quote(name))).unwrap_or_default();
        warnings.push(format!(
            "the effective sample size (ESS){about} is only {ess:.0}, going by how far the \
             independent runs disagree; {advice}"
        ));
    }
    if total(|run| run.stuck_stages.into()) * 4 > total(|run| run.stages.into()) {
        warnings.push(format!(
            "the particles hardly moved between temperatures, so all the runs may be wrong in the \
             same way; {advice}"
        ));
    }
    let drifts = runs.iter().map(|run| f64::from_bits(run.drift));
    let pooled = drifts.clone().sum::<f64>() / (runs.len() as f64).sqrt();
    if drifts.chain([pooled]).any(|drift| drift.abs() > WORST_DRIFT)
        || runs.iter().any(|run| run.has_leapt)
    {
        warnings.push(format!(
            "the particles were still drifting while draws were kept, as they do in a funnel or \
             when a mode is found late, so neither the estimates nor the evidence can be trusted; \
             use a prior that expects such data, {advice}"
        ));
    } else if runs.iter().filter(|run| run.has_lagged).count() > 1 {
        warnings.push(format!(
            "the particles were still drifting when the temperature rose, so the evidence may be \
             too low, and separate modes wrongly weighed; {advice}"
        ));
    }
    warnings
}
