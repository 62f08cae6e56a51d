//! One run of SMC, from the prior to the draws.

use hkc_runtime::weighted::systematic_resample;

use super::moves::Mover;
use super::population::Population;
use super::{Halt, Plan, RUNS, Run, TICKS};
use crate::Error;
use crate::methods::diagnostics::{dot, mean, powers, variance};
use crate::methods::draws::Progress;
use crate::methods::failures::{self, Tally};

/// Each step in temperature keeps this share of the effective sample size.
const KEPT_SHARE: f64 = 0.6;
/// Finitely many particles leave the log evidence too low, by a multiple of their distance from the
/// prior, in sds, over their number. On normal models that multiple is between 3 and 16.
const BIAS: f64 = 5.0;
const MOST_STAGES: u32 = 2000;
/// Particles whose log weights are still this correlated after their moves have not mixed.
const STUCK: f64 = 0.7;
/// The particles lag behind the temperature if moving raises their log weights by this many standard
/// errors. They had not yet seen where the step led, as with the narrow core of a heavy tail.
const LAG: f64 = 5.0;
/// A run that lags starts again with steps that keep this share, and calls `mix` up to so many
/// times after each step.
const CAREFUL_SHARE: f64 = 0.95;
const CAREFUL_ITERATIONS: usize = 4;
/// Particles enter the neck of a funnel slowly. With fewer calls of `mix` at temperature 1, they
/// would stay out of it and show no drift.
const ITERATIONS_IN_A_FUNNEL: usize = 10;

pub(super) fn temper(
    population: &mut Population,
    plan: &Plan,
    progress: &Progress,
) -> Result<Run, Halt> {
    let mut state = Tempering::from_prior(population, plan, progress)?;
    if state.run.found > 0 {
        let start = state.population.snapshot();
        let mut on_arrival = state.reach_posterior(Pace::Quick)?;
        if state.run.has_lagged {
            state.population.restore(start);
            state.mover = Mover::new(plan.most_sweeps);
            on_arrival = state.reach_posterior(Pace::Careful)?;
        }
        // A posterior that is merely narrow takes many steps too, but its particles do not travel.
        // The divergence from the prior tells them apart: it grows as the square of a distance, but
        // only as the log of a narrowing.
        let divergence = (mean(&on_arrival) - state.log_evidence).max(0.0);
        state.bias = state.bias.min(divergence / on_arrival.len() as f64);
        state.keep_draws(&on_arrival)?;
    }
    Ok(Run {
        log_evidence: state.log_evidence.to_bits(),
        // Pooling the runs divides their variance, but not the bias that they share.
        least_variance: (state.least_variance + RUNS as f64 * state.bias.powi(2)).to_bits(),
        ..state.run
    })
}

/// A run that keeps no draws, and shows no progress. It leaves the particles at the posterior.
pub(super) fn log_evidence(
    population: &mut Population,
    plan: &Plan,
    progress: &Progress,
) -> Result<f64, Halt> {
    let mut state =
        Tempering { ticks: TICKS, ..Tempering::from_prior(population, plan, progress)? };
    if state.run.found > 0 {
        state.reach_posterior(Pace::Rough)?;
    }
    Ok(state.log_evidence)
}

#[derive(Clone, Copy, PartialEq)]
enum Pace {
    /// Long steps, until the particles lag.
    Quick,
    /// Short steps, with more moves.
    Careful,
    /// Long steps, even if the particles lag, which can only leave the evidence too low.
    Rough,
}

struct Tempering<'a> {
    population: &'a mut Population,
    mover: Mover,
    plan: &'a Plan,
    progress: &'a Progress<'a>,
    run: Run,
    log_evidence: f64,
    least_variance: f64,
    /// How far too low the log evidence may be.
    bias: f64,
    ticks: u64,
}

impl<'a> Tempering<'a> {
    fn from_prior(
        population: &'a mut Population,
        plan: &'a Plan,
        progress: &'a Progress<'a>,
    ) -> Result<Self, Halt> {
        let (found, tally) = population.draw(plan.data_words, &|| progress.advance(0))?;
        if let Some(cause) = tally.cause().filter(|_| found == 0) {
            return Err(Halt::Model(failures::error(cause)));
        }
        let Tally { tried, failures, .. } = tally;
        Ok(Tempering {
            population,
            mover: Mover::new(plan.most_sweeps),
            plan,
            progress,
            run: Run { found: found as u64, tried, failures, ..Run::default() },
            log_evidence: f64::NEG_INFINITY,
            least_variance: 1.0,
            bias: 0.0,
            ticks: 0,
        })
    }

    /// Gives the log weights at temperature 1, before any move.
    fn reach_posterior(&mut self, pace: Pace) -> Result<Vec<f64>, Halt> {
        let Run { found, tried, .. } = self.run;
        self.log_evidence = (found as f64 / tried as f64).ln();
        self.least_variance = 1.0 / found as f64 - 1.0 / tried as f64;
        (self.bias, self.run.has_lagged) = (0.0, false);
        let (share, iterations) = if pace == Pace::Careful {
            (CAREFUL_SHARE, CAREFUL_ITERATIONS)
        } else {
            (KEPT_SHARE, 1)
        };
        let mut temperature = 0.0;
        loop {
            let (population, left) = (&mut *self.population, 1.0 - temperature);
            let step = next_step(&population.log_weights, left, share);
            temperature = if step == left { 1.0 } else { temperature + step };
            let (weights, log_unit) = powers(&population.log_weights, step);
            let (total, count) = (weights.iter().sum::<f64>(), weights.len() as f64);
            self.log_evidence += log_unit + (total / count).ln();
            let variance = (dot(&weights, &weights) / (total * total) - 1.0 / count).max(0.0);
            self.least_variance += variance;
            self.bias += BIAS * (variance / count).sqrt();
            let offset = population.stream.uniform();
            population.select(&systematic_resample(&weights, weights.len(), offset));
            let resampled = population.log_weights.clone();
            if temperature == 1.0 {
                population.refuse_failures()?;
            }
            for _ in 0..iterations {
                let before = self.population.log_weights.clone();
                self.mix(temperature)?;
                if drift(&before, &self.population.log_weights) < 0.5 {
                    break;
                }
            }
            self.run.has_lagged |= drift(&resampled, &self.population.log_weights) > LAG;
            if temperature == 1.0 || self.run.has_lagged && pace == Pace::Quick {
                return Ok(resampled);
            } else if self.run.stages >= MOST_STAGES || self.is_spent() {
                return Err(Halt::Method(Error::new(format!(
                    "SMC did not reach the posterior in {} steps: the data is too far from the \
                     prior, or the posterior is improper; try `--method nuts`",
                    self.run.stages
                ))));
            }
        }
    }

    fn keep_draws(&mut self, on_arrival: &[f64]) -> Result<(), Halt> {
        let iterations = self.plan.draws.div_ceil(self.plan.particles);
        for _ in iterations..ITERATIONS_IN_A_FUNNEL {
            if !is_funnel(&self.population.log_weights) || self.is_spent() {
                break;
            }
            self.mix(1.0)?;
        }
        loop {
            self.run.has_leapt |= self.mover.propose_anywhere(self.population)?;
            self.mover.crossings.judge(self.population)?;
            let wanted = self.plan.draws - self.run.results.len();
            self.population.collect(wanted.min(self.plan.particles), &mut self.run.results)?;
            if wanted <= self.plan.particles || self.is_spent() {
                self.run.drift = drift(on_arrival, &self.population.log_weights).to_bits();
                return Ok(());
            }
            self.mix(1.0)?;
        }
    }

    fn is_spent(&self) -> bool {
        self.population.evaluations > self.plan.most_evaluations
    }

    fn mix(&mut self, temperature: f64) -> Result<(), Halt> {
        let Tempering { population, mover, run, progress, .. } = self;
        let memory = mover.mix(population, temperature, &|| progress.advance(0))?;
        (run.stages, run.stuck_stages) =
            (run.stages + 1, run.stuck_stages + u32::from(memory > STUCK));
        if population.has_run_away() {
            return Err(Halt::Model(failures::improper()));
        }
        // The temperature grows roughly geometrically.
        let share =
            0.7 * temperature.powf(0.2) + 0.3 * run.results.len() as f64 / self.plan.draws as f64;
        let gained = ((share * TICKS as f64) as u64).saturating_sub(self.ticks);
        self.ticks += gained;
        Ok(progress.advance(gained)?)
    }
}

/// Whether log weights trail off upwards, as they do towards a narrow region with large weights.
/// Around a mode they have a ceiling, and a skewness of `-√(8 / dimension)`.
fn is_funnel(log_weights: &[f64]) -> bool {
    let (centre, sd) = (mean(log_weights), variance(log_weights).sqrt());
    let cubes = log_weights.iter().map(|log_weight| ((log_weight - centre) / sd).powi(3));
    sd > 1.0 && cubes.sum::<f64>() > -0.1 * log_weights.len() as f64
}

/// The rise in the mean of the log weights, in standard errors. Resampling has made copies among
/// those before, so they count for fewer.
fn drift(before: &[f64], after: &[f64]) -> f64 {
    let (then, now) = (mean(before), mean(after));
    let spread =
        (variance(before) * (1.0 + 1.0 / KEPT_SHARE) + variance(after)) / after.len() as f64;
    // Weights that differ by no more than their rounding are equal.
    (now - then) / (spread.sqrt() + 1e-9 + 1e-13 * now.abs())
}

/// The longest step in temperature, up to `most`, that keeps `share` of the effective sample size.
fn next_step(log_weights: &[f64], most: f64, share: f64) -> f64 {
    let keeps_enough = |step| {
        let (weights, _) = powers(log_weights, step);
        let squares: f64 = weights.iter().map(|weight| weight * weight).sum();
        weights.iter().sum::<f64>().powi(2) >= share * squares * weights.len() as f64
    };
    if keeps_enough(most) {
        return most;
    }
    let (mut short, mut long) = (f64::MIN_POSITIVE.ln(), most.ln());
    for _ in 0..14 {
        let middle = short.midpoint(long);
        *(if keeps_enough(middle.exp()) { &mut short } else { &mut long }) = middle;
    }
    short.exp()
}
