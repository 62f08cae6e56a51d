//! A model's exact posterior, by nested quadrature at finer resolutions until two agree.

use super::landmarks::landmarks;
use super::model::{Model, NEW_COVARIATE};
use super::priors::{Domain, Unknown};
use super::quadrature;
use super::special::LOG_ZERO;
use super::term::{Point, Row};

const FINEST: u32 = 4;
/// How far two resolutions may differ: in the log evidence, and in sds for a mean or an sd.
const AGREEMENT: f64 = 0.005;

#[derive(Clone, Copy, Debug)]
pub struct Moments {
    pub mean: f64,
    pub sd: f64,
    pub kurtosis: f64,
}

#[derive(Clone, Debug)]
pub struct Posterior {
    pub log_evidence: f64,
    /// Of each unknown, and then of the prediction.
    pub moments: Vec<Moments>,
    /// The mass where some parameter is past 1e±300.
    pub out_of_range: f64,
}

/// One integration.
#[derive(Clone, Copy)]
struct Pass<'a> {
    landmarks: &'a [Vec<f64>],
    resolution: u32,
    /// Points whose log likelihood is above this are left out.
    ceiling: f64,
}

/// A node of the grid.
struct Cell {
    unknowns: [f64; 2],
    log_likelihood: f64,
    log_mass: f64,
    /// Whether it is at an end of a domain, where there must be no mass.
    is_outermost: bool,
}

fn log_total(cells: &[Cell]) -> f64 {
    let top = cells.iter().map(|cell| cell.log_mass).fold(LOG_ZERO, f64::max);
    match top {
        LOG_ZERO => top,
        _ => top + cells.iter().map(|cell| (cell.log_mass - top).exp()).sum::<f64>().ln(),
    }
}

/// The first breaks of `u`, where the coordinate is `centre + spread sinh(u)`. No two resolutions
/// share their regular breaks, so they are unlikely to miss the same thing.
fn breaks(landmarks: &[f64], [centre, spread, reach]: [f64; 3], resolution: u32) -> Vec<f64> {
    let (end, count) = (reach.asinh(), [3, 5, 11, 23, 47][resolution as usize]);
    let regular = (0..=count).map(|index| {
        let place = 2.0 * f64::from(index) / f64::from(count) - 1.0;
        end * place * place.abs()
    });
    let modes = landmarks.iter().map(|mode| ((mode - centre) / spread).asinh());
    let mut breaks = Vec::from_iter(regular.chain(modes.filter(|u| u.abs() < end)));
    breaks.sort_by(f64::total_cmp);
    breaks.dedup();
    breaks
}

/// Integrates over the unknowns from `index` on, with the earlier ones fixed.
fn grid(model: &Model, pass: Pass, index: usize, mut unknowns: [f64; 2]) -> Vec<Cell> {
    let unknown = &model.unknowns[index];
    let mut slice = |coordinate: f64, log_jacobian: f64, is_outermost: bool| {
        unknowns[index] = coordinate;
        let log_prior = (unknown.log_prior)(coordinate) + log_jacobian;
        let mut cells = if index + 1 < model.unknowns.len() {
            grid(model, pass, index + 1, unknowns)
        } else {
            let log_likelihood = model.log_likelihood(unknowns);
            let log_mass = if log_likelihood > pass.ceiling { LOG_ZERO } else { log_likelihood };
            vec![Cell { unknowns, log_likelihood, log_mass, is_outermost }]
        };
        for cell in &mut cells {
            // The formulas give ∞ - ∞ only for parameters that a double cannot hold.
            let has_overflowed = cell.log_mass.is_nan() && !model.is_in_range(cell.unknowns);
            cell.log_mass = if has_overflowed { LOG_ZERO } else { cell.log_mass + log_prior };
            cell.is_outermost |= is_outermost;
        }
        cells
    };
    let (centre, spread, reach) = match unknown.domain {
        Domain::Finite(count) => {
            return (0..count).flat_map(|value| slice(value as f64, 0.0, false)).collect();
        }
        Domain::Line { centre, spread, reach } => (centre, spread, reach),
    };
    let tolerance = 2e-3 * 0.2_f64.powi(pass.resolution as i32);
    let breaks = breaks(&pass.landmarks[index], [centre, spread, reach], pass.resolution);
    let slices = quadrature::rule(&breaks, tolerance, |u| {
        let offset = u.sinh();
        let log_jacobian = (spread * (1.0 + offset * offset).sqrt()).ln();
        let cells = slice(centre + spread * offset, log_jacobian, offset.abs() > 0.9 * reach);
        (if let [cell] = &cells[..] { cell.log_mass } else { log_total(&cells) }, cells)
    });
    let weighted = slices.into_iter().flat_map(|(log_weight, cells)| {
        cells.into_iter().map(move |cell| Cell { log_mass: cell.log_mass + log_weight, ..cell })
    });
    weighted.collect()
}

/// The moments of a mixture, from each part's weight and cumulants.
fn moments(parts: &[(f64, [f64; 4])]) -> Moments {
    let expect = |origin: f64, f: fn([f64; 4]) -> f64| -> f64 {
        let term =
            |&(weight, [k1, k2, k3, k4]): &(f64, [f64; 4])| weight * f([k1 - origin, k2, k3, k4]);
        parts.iter().map(term).sum()
    };
    // Sums about a likely value keep the digits of a narrow posterior.
    let origin = parts.iter().max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0.0, |part| part.1[0]);
    let mean = origin + expect(origin, |[k1, ..]| k1);
    let variance = expect(mean, |[k1, k2, ..]| k1 * k1 + k2);
    let fourth = expect(mean, |[k1, k2, k3, k4]| {
        k1.powi(4) + 6.0 * k1 * k1 * k2 + 4.0 * k1 * k3 + 3.0 * k2 * k2 + k4
    });
    Moments { mean, sd: variance.sqrt(), kurtosis: fourth / variance / variance }
}

/// The posterior, and the mean of each coordinate.
fn integrate(model: &Model, pass: Pass) -> Result<(Posterior, [f64; 2]), String> {
    let mut cells = grid(model, pass, 0, [0.0; 2]);
    let log_evidence = log_total(&cells);
    if log_evidence.is_nan() || log_evidence.abs() > 1e9 {
        return Err(format!("the log evidence is {log_evidence}"));
    }
    cells.retain(|cell| cell.log_mass > log_evidence - 100.0);
    let weight = |cell: &Cell| (cell.log_mass - log_evidence).exp();
    let mass = |is_in: &dyn Fn(&&Cell) -> bool| cells.iter().filter(is_in).map(weight).sum::<f64>();
    if mass(&|cell| cell.is_outermost) > 1e-6 {
        return Err("there is mass at the end of the grid".into());
    }
    let of = |quantity: &dyn Fn(&Point) -> [f64; 4]| {
        let row = Row { covariate: NEW_COVARIATE, ..Row::default() };
        let part = |cell: &Cell| (weight(cell), quantity(&Point { unknowns: cell.unknowns, row }));
        moments(&Vec::from_iter(cells.iter().map(part)))
    };
    let unknowns =
        model.unknowns.iter().map(|each| of(&|point| [each.reported.at(point), 0.0, 0.0, 0.0]));
    let prediction = model.prediction.iter().map(|prediction| of(&|point| prediction.at(point)));
    let posterior = Posterior {
        log_evidence,
        moments: unknowns.chain(prediction).collect(),
        out_of_range: mass(&|cell| !model.is_in_range(cell.unknowns)),
    };
    let mean = |index: usize| cells.iter().map(|cell| weight(cell) * cell.unknowns[index]).sum();
    Ok((posterior, [0, 1].map(mean)))
}

fn agree(coarse: &Posterior, fine: &Posterior) -> bool {
    let is_close = |(a, b): (&Moments, &Moments)| {
        // An sd that rests on a far tail is compared as loosely as a sampler's will be.
        let slack = (b.kurtosis / 10.0).sqrt().max(1.0);
        (a.mean - b.mean).abs() <= AGREEMENT * b.sd
            && (a.sd - b.sd).abs() <= AGREEMENT * slack * b.sd
    };
    (coarse.log_evidence - fine.log_evidence).abs() <= AGREEMENT
        && coarse.moments.iter().zip(&fine.moments).all(is_close)
}

/// The posterior, or why it cannot be told. A prediction that has no usable moments, and so might
/// rightly overflow, is first taken out of the model.
pub fn posterior(model: &mut Model) -> Result<Posterior, String> {
    let is_line = |unknown: &&Unknown| matches!(unknown.domain, Domain::Line { .. });
    let first = if model.unknowns.iter().filter(is_line).count() == 2 { 0 } else { 2 };
    let mut landmarks = landmarks(model);
    // Each pass adds its centre, since a support that narrows to a point could slip between all nodes.
    let mut whole = |model: &Model, resolution| {
        let pass = Pass { landmarks: &landmarks, resolution, ceiling: f64::INFINITY };
        let (posterior, centre) = integrate(model, pass)?;
        landmarks.iter_mut().zip(centre).for_each(|(marks, mean)| marks.push(mean));
        Ok::<_, String>(posterior)
    };
    let mut coarse = whole(model, first)?;
    let is_tame = |ahead: &Moments| ahead.kurtosis < 30.0 && ahead.mean.abs() + ahead.sd < 1e16;
    if model.prediction.take_if(|_| !coarse.moments.last().is_some_and(is_tame)).is_some() {
        coarse.moments.pop();
    }
    for resolution in first + 1..=FINEST {
        let fine = whole(model, resolution)?;
        if agree(&coarse, &fine) {
            return Ok(fine);
        } else if resolution == FINEST {
            return Err(format!("two resolutions disagree:\n  {coarse:?}\n  {fine:?}"));
        }
        coarse = fine;
    }
    unreachable!("the finest resolution ends the loop")
}

/// What a method would find that never saw the best points: the posteriors without the highest
/// likelihoods, where those have the given prior mass or less.
pub fn without_the_peak(model: &Model, prior_mass: f64) -> impl Iterator<Item = Posterior> {
    let landmarks = landmarks(model);
    let whole = Pass { landmarks: &landmarks, resolution: 2, ceiling: f64::INFINITY };
    let mut cells = grid(model, whole, 0, [0.0; 2]);
    cells.retain(|cell| cell.log_mass > LOG_ZERO);
    cells.sort_by(|a, b| b.log_likelihood.total_cmp(&a.log_likelihood));
    let (mut ceilings, mut above, mut next) = (Vec::new(), 0.0, 1e-15);
    for cell in cells {
        above += (cell.log_mass - cell.log_likelihood).exp();
        if above > next {
            ceilings.push(cell.log_likelihood);
            next = prior_mass.min(3.0 * above);
        }
        if above > prior_mass {
            break;
        }
    }
    let posterior = move |ceiling| {
        integrate(model, Pass { landmarks: &landmarks, resolution: 2, ceiling }).ok().map(|it| it.0)
    };
    ceilings.into_iter().rev().filter_map(posterior)
}
