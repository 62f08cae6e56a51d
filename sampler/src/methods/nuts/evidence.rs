//! Weighs the modes that a search finds, which gives a lower bound on the evidence.
//!
//! Each mode is sampled by importance, from a normal distribution that is fitted to it in a few
//! iterations. A method whose evidence falls short of their total has missed one.

use std::ops::Range;

use hkc_runtime::abi::{LANE_STEP, Noise};
use hkc_runtime::interface::Role;
use hkc_runtime::weighted::systematic_resample;
use hkc_runtime::{Machine, Stream, derive_seed};

use super::density::Point;
use super::{ModeSearch, plateau};
use crate::methods::Problem;
use crate::methods::diagnostics::{dot, mean, powers, variance};
use crate::methods::draws::{ResultFormat, Results};
use crate::methods::gaussian::Gaussian;
use crate::methods::missed::MinorMode;
use crate::quantities::{Label, live_lanes};

/// In more dimensions, a fitted normal is too poor a proposal to bound anything.
const MOST_DIMENSIONS: usize = 200;
const MOST_MODES: usize = 8;
const FITTING_ITERATIONS: usize = 2;
const FITTING_SAMPLES: usize = 256;
/// The samples of a single mode. Each of several gets more, since the one missed may be a small part.
const SAMPLES: usize = 512;
const SAMPLES_OF_SEVERAL: usize = 4096;
/// The shares of the mass that a minor mode may have.
const MINOR_SHARES: Range<f64> = 1e-4..0.4;

pub(super) struct Weighed {
    pub least_log_evidence: f64,
    /// The modes that have too little mass for their absence to show in the evidence.
    pub minor_modes: Vec<MinorMode>,
}

pub(super) fn weigh(search: &ModeSearch) -> Option<Weighed> {
    let problem = search.problem;
    let kernel = problem.kernel(Role::Gradient).ok()?;
    let mut machine = Machine::new(&kernel, problem.inputs).ok()?;
    machine.make_frugal();
    (1..=MOST_DIMENSIONS).contains(&machine.dimension()).then_some(())?;
    let modes = &search.multistart().ok()?.modes;
    let stream = Stream::new(machine.instruction_set(), derive_seed(problem.seed, 201), 0);
    let mut sampler = ModeSampler { machine, stream };
    let mut fits: Vec<_> = modes.iter().take(MOST_MODES).map(|mode| sampler.fit(mode)).collect();
    // A method that found only the plateau would otherwise have enough evidence without the peak.
    let plateau = plateau::around(&mut sampler.machine, &modes[0], &fits[0].deviations);
    fits.extend(plateau.map(|point| sampler.fit(&point)));

    let count = if fits.len() == 1 { SAMPLES } else { SAMPLES_OF_SEVERAL };
    let mut log_weights = Vec::new();
    for fit in &fits {
        let (points, mut own) = sampler.draw(fit, count);
        // A point belongs to the mode whose fit is highest there, so that none is counted twice.
        let log_densities = fit.log_densities(&points, 0..count);
        for other in &fits {
            let rivals = other.log_densities(&points, 0..count).into_iter().zip(&log_densities);
            for (log_weight, _) in
                own.iter_mut().zip(rivals).filter(|(_, (rival, own))| rival > own)
            {
                *log_weight = f64::NEG_INFINITY;
            }
        }
        log_weights.extend(own);
    }
    let (weights, log_unit) = powers(&log_weights, 1.0);
    let total: f64 = weights.chunks(count).map(mean).sum();
    let error = (weights.chunks(count).map(variance).sum::<f64>() / count as f64).sqrt();
    let is_minor = |(_, mass): &(&Point, f64)| MINOR_SHARES.contains(&(mass / total));
    let minor = modes.iter().take(MOST_MODES).zip(weights.chunks(count).map(mean)).filter(is_minor);
    let minor_modes =
        minor.filter_map(|(mode, mass)| describe(problem, mode, log_unit + mass.ln())).collect();
    // However noisy, an unbiased estimate is seldom a thousand times too large.
    let least_log_evidence = log_unit + (total - 4.0 * error).max(total / 1000.0).ln();
    least_log_evidence.is_finite().then_some(Weighed { least_log_evidence, minor_modes })
}

/// The results at a mode. There are several, since they may make fresh draws.
fn describe(problem: &Problem, mode: &Point, log_mass: f64) -> Option<MinorMode> {
    let kernel = problem.kernel(Role::Expand).ok()?;
    let mut machine = Machine::new(&kernel, problem.inputs).ok()?;
    let block = machine.expand(&mode.position, problem.seed, 0, LANE_STEP).ok()?;
    let mut results = Results::default();
    live_lanes(&block).for_each(|lane| results.push(block.column(lane)));
    (results.len() == LANE_STEP).then_some(())?;
    let (labels, rows) = ResultFormat::new(problem, kernel.layout.ragged).read(&[&results]).ok()?;
    let range = |(index, label): (usize, Label)| {
        let values = || rows[0].iter().map(|row| row[index]);
        (label.name, [values().fold(f64::NAN, f64::min), values().fold(f64::NAN, f64::max)])
    };
    Some(MinorMode::new(log_mass, labels.into_iter().enumerate().map(range)))
}

struct ModeSampler {
    machine: Machine,
    stream: Stream,
}

impl ModeSampler {
    /// Standard normals: for each axis, its value in every point.
    fn noise(&mut self, count: usize) -> Vec<Vec<f64>> {
        let mut columns = vec![vec![0.0; count]; self.machine.dimension()];
        columns.iter_mut().for_each(|column| self.stream.fill(Noise::Normal, column, &[]));
        columns
    }

    fn fit(&mut self, mode: &Point) -> Gaussian {
        let mut points = self.noise(FITTING_SAMPLES);
        for (axis, column) in points.iter_mut().enumerate() {
            let extent = mode.extent(&mut self.machine, axis);
            let centre = mode.position[axis] + extent.start.midpoint(extent.end);
            column.iter_mut().for_each(|z| *z = centre + *z * (extent.end - extent.start) / 2.5);
        }
        let mut fit = Gaussian::fit(&points, 0..FITTING_SAMPLES);
        for _ in 0..FITTING_ITERATIONS {
            let (points, log_weights) = self.draw(&fit, FITTING_SAMPLES);
            let (weights, _) = powers(&log_weights, 1.0);
            let ess = weights.iter().sum::<f64>().powi(2) / dot(&weights, &weights);
            if ess > 4.0 * points.len() as f64 {
                let picks = systematic_resample(&weights, FITTING_SAMPLES, self.stream.uniform());
                // A proposal should be a little wider than its target.
                let widening = 1.0 + 0.3 / (points.len() as f64).sqrt();
                let resampled = |column: &Vec<f64>| {
                    let picked = Vec::from_iter(picks.iter().map(|&pick| column[pick]));
                    let centre = mean(&picked);
                    picked.iter().map(|x| centre + widening * (x - centre)).collect()
                };
                fit = Gaussian::fit(
                    &Vec::from_iter(points.iter().map(resampled)),
                    0..FITTING_SAMPLES,
                );
            }
        }
        fit
    }

    /// Points from a fit, and their log importance weights.
    fn draw(&mut self, fit: &Gaussian, count: usize) -> (Vec<Vec<f64>>, Vec<f64>) {
        let white = self.noise(count);
        let mut points = white.clone();
        fit.colour(&white, &mut points, 0..count);
        let log_weight = |(index, proposal): (usize, f64)| {
            let position = points.iter().map(|column| column[index]).collect();
            let point = Point::at(&mut self.machine, position);
            point.map_or(f64::NEG_INFINITY, |point| point.log_density - proposal)
        };
        let proposals = fit.log_densities(&points, 0..count).into_iter();
        let log_weights = proposals.enumerate().map(log_weight).collect();
        (points, log_weights)
    }
}
