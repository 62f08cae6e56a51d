//! Climbs the density from scattered points, to find starts for the chains and any separate modes.

use std::collections::VecDeque;

use hkc_runtime::interface::Kernel;
use hkc_runtime::{Machine, Stream, derive_seed};

use super::density::{Point, Refusal, along};
use crate::Error;
use crate::methods::Problem;
use crate::methods::diagnostics::dot;
use crate::methods::draws::{Progress, in_parallel};

/// The random positions that one climb tries before it gives up looking for the support.
const TRIES: usize = 2000;
/// The steps that L-BFGS remembers.
const MEMORY: usize = 8;
/// Two summits are separate modes if the density between them dips by this much, in logs.
const VALLEY: f64 = 3.0;

#[derive(Clone)]
pub(super) struct Survey {
    /// Positions near the highest modes, taking each mode in turn.
    pub starts: Vec<Vec<f64>>,
    /// The number of separate modes that are high enough to matter.
    pub modes: usize,
}

struct Climb {
    /// The last point on the way up that is still below where draws are expected.
    shoulder: Vec<f64>,
    summit: Point,
    has_converged: bool,
}

pub(super) fn survey(problem: &Problem, kernel: &Kernel, centred: u64) -> Result<Survey, Error> {
    let new_machine = || Machine::with_centred(kernel, problem.inputs, centred);
    let mut machine = new_machine()?;
    let dimension = machine.dimension();
    // A centred hierarchy has an endless spike where its scale is zero, so that climb is kept short.
    let (climbs, steps) = match dimension {
        _ if centred != 0 => (8, 10),
        0..=30 => (32, 200),
        _ => (8, 100),
    };
    let progress = Progress::begin(problem, "finding starting points", climbs);
    let batches = in_parallel(&[0, 1, 2, 3], problem.threads, |&batch| {
        let mut machine = new_machine()?;
        let mut stream = Stream::new(machine.kernel_set(), derive_seed(problem.seed, 0), batch);
        let mut found = Vec::new();
        for index in 0..climbs / 4 {
            let radius = [2.0, 2.0, 6.0, 2.0, 20.0, 6.0, 100.0, 1000.0][index as usize];
            found.push(
                scatter(&mut machine, &mut stream, radius)
                    .map(|start| climb(&mut machine, start, steps)),
            );
            progress.advance(1)?;
            if index > 0 && found.iter().all(Result::is_err) {
                break;
            }
        }
        Ok::<_, Error>(found)
    });
    let (mut climbs, mut refusals) = (Vec::new(), Vec::new());
    for batch in batches {
        for outcome in batch? {
            outcome.map_or_else(|refusal| refusals.push(refusal), |climb| climbs.push(climb));
        }
    }
    climbs.sort_by(|a, b| b.summit.height.total_cmp(&a.summit.height));
    let Some(highest) = climbs.first() else { return Err(no_start(refusals)) };
    // A lower mode can still hold much of the mass if it is wider.
    let least = highest.summit.height - 12.0 - dimension as f64;
    climbs.retain(|climb| climb.summit.height >= least);

    let mut modes: Vec<Vec<Climb>> = Vec::new();
    for climb in climbs {
        let is_same = |mode: &&mut Vec<Climb>| {
            !climb.has_converged
                || !mode[0].has_converged
                || !has_valley(&mut machine, &mode[0].summit, &climb.summit)
        };
        match modes.iter_mut().find(is_same) {
            Some(mode) => mode.push(climb),
            None => modes.push(vec![climb]),
        }
    }
    let turn = |turn: usize| {
        let mode = &modes[turn % modes.len()];
        mode[turn / modes.len() % mode.len()].shoulder.clone()
    };
    Ok(Survey { starts: (0..super::CHAINS as usize).map(turn).collect(), modes: modes.len() })
}

fn no_start(refusals: Vec<Refusal>) -> Error {
    let fault = refusals.into_iter().find(|refusal| matches!(refusal, Refusal::Fault(_)));
    Error::new(fault.map_or_else(
        || {
            "NUTS cannot start: the density is zero or overflows at every point that it tried\n  The \
             observation may be impossible under the model. If it is only unlikely, try `--method smc`."
                .to_owned()
        },
        |fault| fault.to_string(),
    ))
}

/// A random point that has a density. After the first tries, it looks at every scale.
fn scatter(machine: &mut Machine, stream: &mut Stream, radius: f64) -> Result<Point, Refusal> {
    let mut refusal = Refusal::Outside;
    for attempt in 0..TRIES / (1 + machine.dimension() / 30) + 10 {
        let radius = if attempt < 3 { radius } else { 10f64.powf(6.0 * stream.uniform() - 2.0) };
        // Some supports need every coordinate on one side, or all of them in order.
        let shift = if attempt % 3 == 2 { radius * stream.normal() } else { 0.0 };
        let coordinate = |_| shift + radius * (2.0 * stream.uniform() - 1.0);
        let mut position: Vec<f64> = (0..machine.dimension()).map(coordinate).collect();
        match attempt % 10 {
            4 => position.sort_by(f64::total_cmp),
            9 => position.sort_by(|a, b| b.total_cmp(a)),
            _ => {}
        }
        match Point::at(machine, position) {
            Ok(point) => return Ok(point),
            // Only the first fault is kept, since wild positions cause faults of their own.
            Err(reason) if attempt == 0 => refusal = reason,
            Err(_) => {}
        }
    }
    Err(refusal)
}

/// L-BFGS, with a line search that backs away from where there is no density.
fn climb(machine: &mut Machine, mut point: Point, steps: usize) -> Climb {
    let (mut path, mut memory) = (vec![(point.height, point.position.clone())], VecDeque::new());
    let mut has_converged = false;
    for _ in 0..steps {
        let direction = newton_direction(&point.gradient, &memory);
        let promise = dot(&direction, &point.gradient);
        has_converged = promise < 1e-5 && !memory.is_empty();
        let Some(next) =
            (!has_converged).then(|| line_search(machine, &point, &direction)).flatten()
        else {
            break;
        };
        let (moved, bent) = (
            along(&next.position, -1.0, &point.position),
            along(&point.gradient, -1.0, &next.gradient),
        );
        if dot(&moved, &bent) > 0.0 {
            memory.truncate(MEMORY - 1);
            memory.push_front((moved, bent));
        } else {
            memory.clear();
        }
        point = next;
        path.push((point.height, point.position.clone()));
    }
    // Draws lie about half the dimension below the summit. A start far below that is no use.
    let depth = point.position.len() as f64 + 2.0;
    let place =
        path.iter().position(|(height, _)| *height >= point.height - 2.0 * depth).unwrap_or(0);
    Climb { shoulder: path.swap_remove(place).1, summit: point, has_converged }
}

/// The two-loop recursion, over pairs of a step and the gradient's fall along it, the newest first.
fn newton_direction(gradient: &[f64], memory: &VecDeque<(Vec<f64>, Vec<f64>)>) -> Vec<f64> {
    let (mut direction, mut shares) = (gradient.to_vec(), Vec::new());
    for (moved, bent) in memory {
        let share = dot(moved, &direction) / dot(moved, bent);
        direction = along(&direction, -share, bent);
        shares.push(share);
    }
    let steepest = gradient.iter().fold(1e-300, |most, slope| slope.abs().max(most));
    let scale =
        memory.front().map_or(1.0 / steepest, |(moved, bent)| dot(moved, bent) / dot(bent, bent));
    direction.iter_mut().for_each(|component| *component *= scale);
    for ((moved, bent), share) in memory.iter().zip(shares).rev() {
        direction = along(&direction, share - dot(bent, &direction) / dot(moved, bent), moved);
    }
    direction
}

/// Shortens the step until it gains enough, or lengthens it while the slope is still as steep.
fn line_search(machine: &mut Machine, start: &Point, direction: &[f64]) -> Option<Point> {
    let slope = dot(direction, &start.gradient);
    let (mut step, mut best, mut may_grow) = (1.0, None, true);
    for _ in 0..25 {
        let point = Point::at(machine, along(&start.position, step, direction)).ok();
        match point.filter(|point| point.height > start.height + 1e-4 * step * slope) {
            Some(point) if may_grow && dot(direction, &point.gradient) > 0.9 * slope => {
                (best, step) = (Some(point), step * 4.0);
            }
            Some(point) => return Some(point),
            None if best.is_some() => break,
            None => (step, may_grow) = (step / 4.0, false),
        }
    }
    best
}

fn has_valley(machine: &mut Machine, a: &Point, b: &Point) -> bool {
    let (span, rim) = (along(&b.position, -1.0, &a.position), a.height.min(b.height) - VALLEY);
    let between =
        [0.47, 0.23, 0.77].map(|share| Point::at(machine, along(&a.position, share, &span)).ok());
    if between.iter().all(|point| point.as_ref().is_some_and(|point| point.height > rim)) {
        return false;
    }
    // The chord of a curved ridge dips too, but from there the way up leads to neither end.
    let [Some(middle), ..] = between else { return true };
    let top = climb(machine, middle, 100).summit;
    let share = dot(&along(&top.position, -1.0, &a.position), &span) / dot(&span, &span);
    top.height <= rim || !(0.1..0.9).contains(&share)
}
