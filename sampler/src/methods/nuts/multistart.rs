//! Multistart optimisation: climbs the density from random points, to find starts for the chains and
//! any separate modes.

use hkc_runtime::interface::Kernel;
use hkc_runtime::{Machine, Stream, derive_seed};

use super::climb::{Climb, climb, has_valley};
use super::components::add_hidden_modes;
use super::density::{Point, Rejection, along, random_start};
use crate::Error;
use crate::methods::Problem;
use crate::methods::diagnostics::dot;
use crate::methods::draws::{Progress, in_parallel};

/// In up to this many dimensions, the search is thorough.
const SMALL_DIMENSION: usize = 30;
const MOST_DIRECTIONS: usize = 3;

#[derive(Clone)]
pub(super) struct Multistart {
    /// Positions near the highest modes, taking each mode in turn.
    pub starts: Vec<Vec<f64>>,
    /// The separate modes that are high or wide enough to matter, the highest first.
    pub modes: Vec<Point>,
    /// Unit vectors from the highest mode to where lower climbs ended, as they do on a plateau.
    pub directions: Vec<Vec<f64>>,
    /// The log of the mass that a mode may have, if it is too thin to be weighed.
    pub ridge_log_mass: Option<f64>,
    /// Whether the model failed at some of the points that were tried as starts.
    pub has_failures: bool,
}

pub(super) fn multistart(
    problem: &Problem,
    kernel: &Kernel,
    centred: u64,
) -> Result<Multistart, Error> {
    let new_machine = || {
        let mut machine = Machine::with_centred(kernel, problem.inputs, centred)?;
        machine.make_frugal();
        Ok::<_, String>(machine)
    };
    let mut machine = new_machine()?;
    let dimension = machine.dimension();
    // A centred hierarchy has an endless spike where its scale is zero, so that climb is kept short.
    let (climbs, steps) = match dimension {
        _ if centred != 0 => (8, 10),
        0..=SMALL_DIMENSION => (32, 200),
        _ => (8, 100),
    };
    let progress = Progress::begin(problem, "finding starting points", climbs);
    let batches = in_parallel(&[0, 1, 2, 3], problem.threads, |&batch| {
        let mut machine = new_machine()?;
        let mut stream =
            Stream::new(machine.instruction_set(), derive_seed(problem.seed, 0), batch);
        let (mut found, mut has_failures) = (Vec::new(), false);
        for index in 0..climbs / 4 {
            let radius = [2.0, 2.0, 6.0, 2.0, 20.0, 6.0, 100.0, 1000.0][index as usize];
            let start = random_start(&mut machine, &mut stream, radius, &mut has_failures);
            found.push(start.map(|start| climb(&mut machine, start, steps)));
            progress.advance(1)?;
            if index > 0 && found.iter().all(Result::is_err) {
                break;
            }
        }
        Ok::<_, Error>((found, has_failures))
    });
    let (mut climbs, mut rejections, mut has_failures) = (Vec::new(), Vec::new(), false);
    for batch in batches {
        let (outcomes, has_failed) = batch?;
        has_failures |= has_failed;
        for outcome in outcomes {
            outcome.map_or_else(|rejection| rejections.push(rejection), |climb| climbs.push(climb));
        }
    }
    let by_height = |a: &Climb, b: &Climb| b.mode.log_density.total_cmp(&a.mode.log_density);
    climbs.sort_by(by_height);
    let highest = &climbs.first().ok_or_else(|| no_start(problem, rejections))?.mode;
    // This sets the work that the machine allows itself.
    _ = Point::at(&mut machine, highest.position.clone());
    // So few climbs all start near the origin, and may all lie in one basin.
    if dimension > SMALL_DIMENSION && centred == 0 {
        let starts = beyond_valleys(&mut machine, highest);
        climbs.extend(starts.into_iter().map(|start| climb(&mut machine, start, steps)));
        climbs.sort_by(by_height);
    }
    let highest = climbs[0].mode.clone();
    let is_lower =
        |climb: &&Climb| climb.has_converged && climb.mode.log_density < highest.log_density - 3.0;
    let direction = |climb: &Climb| {
        let span = along(&climb.mode.position, -1.0, &highest.position);
        let length = dot(&span, &span).sqrt();
        span.iter().map(|part| part / length).collect()
    };
    let directions = climbs.iter().filter(is_lower).take(MOST_DIRECTIONS).map(direction).collect();
    // A lower mode can still hold much of the mass if it is wider. For one that is far lower, it is
    // worth measuring how much wider.
    let (least, mut greatest_mass) = (highest.log_density - 12.0 - dimension as f64, None);
    climbs.retain(|Climb { mode, has_converged, .. }| {
        let mut is_wide_enough = || {
            let greatest = *greatest_mass.get_or_insert_with(|| highest.log_mass(&mut machine));
            mode.log_mass(&mut machine) > greatest - 5.0
        };
        let is_measurable = *has_converged && dimension <= SMALL_DIMENSION;
        mode.log_density >= least
            || is_measurable && mode.log_density > least - 50.0 && is_wide_enough()
    });

    // A basin is the climbs that reached one mode, the highest first.
    let mut basins: Vec<Vec<Climb>> = Vec::new();
    for climb in climbs {
        let is_same = |basin: &&mut Vec<Climb>| {
            !climb.has_converged
                || !basin[0].has_converged
                || !has_valley(&mut machine, &basin[0].mode, &climb.mode)
        };
        match basins.iter_mut().find(is_same) {
            Some(basin) => basin.push(climb),
            None => basins.push(vec![climb]),
        }
    }
    let mut stream = Stream::new(machine.instruction_set(), derive_seed(problem.seed, 0), 4);
    let ridge_log_mass =
        (centred == 0).then(|| add_hidden_modes(&mut machine, &mut stream, &mut basins)).flatten();
    let turn = |turn: usize| {
        let basin = &basins[turn % basins.len()];
        basin[turn / basins.len() % basin.len()].chain_start.clone()
    };
    let starts = (0..super::CHAINS as usize).map(turn).collect();
    let modes = basins.iter().map(|basin| basin[0].mode.clone()).collect();
    Ok(Multistart { starts, modes, directions, ridge_log_mass, has_failures })
}

/// The highest points along the first axes through a mode at which the density rises away from it.
/// The distances double, so one of them lies on the near slope of any mirror image of the mode.
fn beyond_valleys(machine: &mut Machine, mode: &Point) -> Vec<Point> {
    let mut found = Vec::new();
    for (axis, side) in (0..SMALL_DIMENSION).flat_map(|axis| [(axis, -1.0), (axis, 1.0)]) {
        found.extend((-2..8).find_map(|power| {
            let mut moved = mode.position.clone();
            moved[axis] += side * 2f64.powi(power);
            Point::at(machine, moved).ok().filter(|point| side * point.gradient[axis] > 0.0)
        }));
    }
    found.sort_by(|a, b| b.log_density.total_cmp(&a.log_density));
    found.truncate(MOST_DIRECTIONS);
    found
}

fn no_start(problem: &Problem, rejections: Vec<Rejection>) -> Error {
    let error = |rejection: &Rejection| match rejection {
        Rejection::Fault(message) => Some(Error::new(message)),
        _ => None,
    };
    let is_undefined = rejections.iter().any(Rejection::is_failure);
    let fault = rejections.iter().find_map(error);
    fault.or_else(|| is_undefined.then(|| super::undefined(problem)).flatten()).unwrap_or(Error::new(
        "NUTS cannot start: the density is zero or overflows at every point that it tried\n  The \
         observation may be impossible under the model. If it is only unlikely, try `--method smc`.",
    ).weightless())
}
