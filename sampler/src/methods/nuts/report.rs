//! Summarises the chains, and says in plain words what is wrong with them.

use super::chain::{GREATEST_DEPTH, STATISTICS};
use super::{Part, Trace};
use crate::Error;
use crate::methods::diagnostics::{Diagnostics, Mixing, SHORTEST_CHAIN, mean, variance};
use crate::methods::draws::interrupted;
use crate::methods::{Chain, Keep, Outcome};
use crate::options::Method;
use crate::quantities::Label;
use crate::summary::{Quantity, Sorted, Summary};
use crate::text::{grouped, quote};

const WORST_R_HAT: f64 = 1.01;
/// Past this, the chains are not merely short: they are exploring different places.
pub(in crate::methods) const HOPELESS_R_HAT: f64 = 1.1;
const LEAST_ESS: f64 = 400.0;
/// Below this, fresh momenta change the energy too little to reach the tails (Betancourt 2016).
const LEAST_ENERGY_FRACTION: f64 = 0.2;

pub(in crate::methods) fn finish(parts: &[Part], keep: Keep) -> Result<Outcome, Error> {
    let first = parts.first().ok_or_else(interrupted)?;
    let traces = parts.iter().flat_map(|part| &part.chains);
    let traces: Vec<_> = traces.filter(|trace| trace.results.len() >= SHORTEST_CHAIN).collect();
    let length = traces.iter().map(|trace| trace.results.len()).min().ok_or_else(interrupted)?;
    let results = Vec::from_iter(traces.iter().map(|trace| &trace.results));
    let (labels, mut rows) = first.format.read(&results)?;
    rows.iter_mut().for_each(|rows| rows.truncate(length));

    let diagnostics = Diagnostics::new(traces.len(), length);
    let describe = |(index, label)| {
        describe(label, rows.iter().flatten().map(|row| row[index]).collect(), &diagnostics)
    };
    let (quantities, mut mixing): (Vec<_>, Vec<_>) =
        labels.iter().enumerate().map(describe).unzip();
    let mut names: Vec<_> = labels.iter().map(|label| quote(&label.name)).collect();
    let ess = mixing.iter().map(|mixing| mixing.bulk_ess).fold(f64::NAN, f64::min);
    // The result may leave out the very parameter that has not mixed.
    let log_densities: Vec<_> =
        traces.iter().flat_map(|trace| statistic(trace, "lp__", length)).collect();
    let of_log_densities = diagnostics.of(&log_densities);
    if of_log_densities.r_hat > HOPELESS_R_HAT {
        mixing.push(of_log_densities);
        names.push("the log density".to_owned());
    }

    let mut warnings = Vec::from_iter(unmixed(&names, &mixing));
    warnings.extend(rough(&traces, length));
    if first.modes > 1 {
        warnings.push(format!(
            "the posterior has at least {} separate modes, and NUTS cannot tell how much weight \
             each deserves; use `--method smc`",
            first.modes
        ));
    }
    if first.modes <= 1 && traces.iter().any(|trace| trace.misses_a_plateau) {
        warnings.push(
            "the posterior has a low, wide plateau that the chains did not reach, so the spreads \
             are too small; use a narrower prior, or `--method smc`"
                .to_owned(),
        );
    }
    let thinned = format!("one draw in {} was kept, to bound the memory", grouped(first.thinning));
    let summary = Summary {
        method: Method::Nuts,
        samples: (traces.len() * length) as u64,
        ess: Some(ess),
        quantities,
        warnings,
        notes: Vec::from_iter((first.thinning > 1).then_some(thinned)),
        ..Summary::default()
    };
    let mut outcome = Outcome { summary, ..Outcome::default() };
    first.prior.report(&mut outcome);
    let Keep::Draws(count) = keep else { return Ok(outcome) };
    let wanted = count.map_or(length, |count| count.div_ceil(traces.len()).min(length));
    let picks = || (0..wanted).map(|pick| pick * length / wanted);
    let chain = |(mut rows, trace): (Vec<Vec<f64>>, &&Trace)| {
        let column = |name| {
            let all = statistic(trace, name, length);
            (name, picks().filter_map(|pick| all.get(pick).copied()).collect())
        };
        let rows = picks().map(|pick| std::mem::take(&mut rows[pick])).collect();
        Chain::new(rows, STATISTICS.map(column).into())
    };
    Ok(Outcome { chains: rows.into_iter().zip(&traces).map(chain).collect(), ..outcome })
}

pub(super) fn statistic(trace: &Trace, name: &str, length: usize) -> Vec<f64> {
    let column = STATISTICS.iter().position(|&known| known == name).unwrap_or(0);
    let words = trace.statistics.iter().skip(column).step_by(STATISTICS.len());
    words.take(length).map(|&word| f64::from_bits(word)).collect()
}

fn describe(label: &Label, mut draws: Vec<f64>, diagnostics: &Diagnostics) -> (Quantity, Mixing) {
    let mut present: Vec<_> = draws.iter().copied().filter(|draw| !draw.is_nan()).collect();
    let (centre, presence) = (mean(&present), present.len() as f64 / draws.len() as f64);
    // With its mean in place of absent values, a series varies as the error of that mean does.
    let filler = if centre.is_finite() { centre } else { 0.0 };
    draws.iter_mut().filter(|draw| draw.is_nan()).for_each(|draw| *draw = filler);
    let mixing = diagnostics.of(&draws);
    let moments = [centre, variance(&present).sqrt(), mixing.mcse / presence];
    present.sort_unstable_by(f64::total_cmp);
    let mut quantity = Quantity::new(label, moments, presence, &Sorted(&present));
    (quantity.r_hat, quantity.ess) = (
        Some(mixing.r_hat.min(f64::MAX)).filter(|_| !mixing.r_hat.is_nan()),
        Some(mixing.bulk_ess),
    );
    (quantity, mixing)
}

/// The warning, if any, about the worst R-hat or else the smallest effective sample size.
fn unmixed(names: &[String], mixing: &[Mixing]) -> Option<String> {
    let worst = |badness: &dyn Fn(&Mixing) -> f64| {
        let all =
            names.iter().zip(mixing.iter().map(badness)).filter(|(_, badness)| !badness.is_nan());
        all.max_by(|a, b| a.1.total_cmp(&b.1))
    };
    let (name, r_hat) = worst(&|mixing| mixing.r_hat)?;
    if r_hat > WORST_R_HAT {
        let advice = if r_hat > HOPELESS_R_HAT {
            "so the estimates cannot be trusted. If the chains are short, raise `-n`. Otherwise the \
             posterior may have several modes, for which try `--method smc`, or be improper, if \
             the data does not pin down some parameter"
        } else {
            "so the estimates may be off; raise `-n`"
        };
        let r_hat = r_hat.min(99.0);
        return Some(format!(
            "the chains disagree about {name} (R-hat is {r_hat:.3}, above {WORST_R_HAT}), {advice}"
        ));
    }
    let bulk = worst(&|mixing| -mixing.bulk_ess).map(|found| (found, "bulk", "mean and median"));
    let tail =
        worst(&|mixing| -mixing.tail_ess).map(|found| (found, "tail", "5% and 95% quantiles"));
    let ((name, ess), part, estimates) =
        [bulk, tail].into_iter().flatten().find(|((_, ess), ..)| -ess < LEAST_ESS)?;
    Some(format!(
        "the {part} effective sample size (ESS) of {name} is only {:.0}, so its {estimates} are \
         unreliable; raise `-n`",
        -ess
    ))
}

/// Warnings about the trajectories themselves.
fn rough(traces: &[&Trace], length: usize) -> Vec<String> {
    let total = |count: fn(&Trace) -> u64| traces.iter().map(|trace| count(trace)).sum::<u64>();
    let (divergences, draws) = (total(|trace| trace.divergences), total(|trace| trace.draws));
    let mut warnings = Vec::new();
    if let Some(fault) = traces.iter().find_map(|trace| trace.fault.as_ref()) {
        warnings.push(format!("some trajectories reached values at which the model fails, and those were left out: {fault}"));
    } else if divergences > 0 {
        warnings.push(format!(
            "{} of {} draws ended in a divergence, even with very small steps, so part of the \
             posterior may have been missed; tighten the priors on scales, or compare with \
             `--method smc`",
            grouped(divergences),
            grouped(draws)
        ));
    }
    let depths = traces.iter().flat_map(|trace| statistic(trace, "treedepth__", length));
    let cut_short = depths.filter(|&depth| depth >= GREATEST_DEPTH as f64).count();
    if cut_short > 0 {
        warnings.push(format!(
            "{} of {} trajectories reached the greatest depth, {GREATEST_DEPTH} doublings, so the \
             chains may not have crossed the posterior; look for parameters that the data pins \
             down only together, and give them tighter priors",
            grouped(cut_short as u64),
            grouped((traces.len() * length) as u64)
        ));
    }
    let energy_fraction = |trace: &&Trace| {
        let energies = statistic(trace, "energy__", length);
        let jumps: Vec<_> = energies.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).collect();
        mean(&jumps) / variance(&energies)
    };
    let least = traces.iter().map(energy_fraction).fold(f64::NAN, f64::min);
    if least < LEAST_ENERGY_FRACTION {
        warnings.push(format!(
            "the chains move slowly between the centre and the tails (E-BFMI is {least:.2}), so \
             the spreads may be too small; use priors with lighter tails, or raise `-n`"
        ));
    }
    warnings
}
