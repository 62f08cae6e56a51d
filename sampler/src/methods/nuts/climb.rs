//! Climbs the density from one point to a mode, which may lie on the edge of the support.

use std::collections::VecDeque;

use super::density::{Density, Point, along};
use super::scaling::Scaling;
use crate::methods::diagnostics::dot;

/// The steps that L-BFGS remembers.
const MEMORY: usize = 8;
/// A step that gains less than this, in logs, may have been stopped by an edge.
const STALL: f64 = 1e-3;
/// Two modes are separate if the density between them dips by this much, in logs.
const VALLEY: f64 = 3.0;

pub(super) struct Climb {
    /// A start for a chain: the first point on the way up that is about as high as draws will be.
    pub chain_start: Vec<f64>,
    /// Where the climb ended, which is a true mode only if it has converged.
    pub mode: Point,
    /// Whether there is no way up from there: it is level, or at an edge or a kink.
    pub has_converged: bool,
}

/// A very narrow axis keeps the steps along all others too short, so they go on without it.
pub(super) fn climb(density: &mut dyn Density, point: Point, steps: usize) -> Climb {
    let first = ascend(density, point, steps, &[]);
    let dimension = first.mode.position.len();
    if !(2..=steps).contains(&dimension) {
        return first;
    }
    let narrow = Scaling::around(density, &first.mode.position).narrow_axes();
    if narrow.is_empty() || narrow.len() == dimension {
        return first;
    }
    ascend(density, first.mode, steps, &narrow)
}

/// L-BFGS on all but the `fixed` axes, with a line search that backs away from where there is no
/// density. An axis that runs into the edge of the support is held there while the others climb on.
fn ascend(density: &mut dyn Density, mut point: Point, steps: usize, fixed: &[usize]) -> Climb {
    let (mut path, mut memory) =
        (vec![(point.log_density, point.position.clone())], VecDeque::new());
    let (mut has_converged, mut held) = (false, Vec::new());
    let free = |gradient: &[f64], held: &[usize]| {
        let mut gradient = gradient.to_vec();
        fixed.iter().chain(held).for_each(|&axis| gradient[axis] = 0.0);
        gradient
    };
    for _ in 0..steps {
        let gradient = free(&point.gradient, &held);
        let direction = newton_direction(&gradient, &memory);
        has_converged = dot(&direction, &gradient) < 1e-5 && !memory.is_empty();
        if has_converged {
            break;
        }
        let (next, has_met_edge) = line_search(density, &point, &direction);
        if has_met_edge
            && next.as_ref().is_none_or(|next| next.log_density < point.log_density + STALL)
        {
            let blocked = blocked_axes(density, &point);
            if blocked != held {
                held = blocked;
                memory.clear();
                continue;
            }
        }
        let Some(next) = next else {
            has_converged = memory.is_empty();
            if has_converged {
                break;
            }
            memory.clear();
            continue;
        };
        let moved = along(&next.position, -1.0, &point.position);
        let bent = along(&gradient, -1.0, &free(&next.gradient, &held));
        if dot(&moved, &bent) > 0.0 {
            memory.truncate(MEMORY - 1);
            memory.push_front((moved, bent));
        } else {
            memory.clear();
        }
        point = next;
        path.push((point.log_density, point.position.clone()));
    }
    // Draws lie about half the dimension below the mode. A start far below that is no use.
    let depth = point.position.len() as f64 + 2.0;
    let place = path
        .iter()
        .position(|(log_density, _)| *log_density >= point.log_density - 2.0 * depth)
        .unwrap_or(0);
    Climb { chain_start: path.swap_remove(place).1, mode: point, has_converged }
}

/// The axes along which even a short step uphill leaves the support.
fn blocked_axes(density: &mut dyn Density, point: &Point) -> Vec<usize> {
    let is_blocked = |&axis: &usize| {
        let (mut moved, slope) = (point.position.clone(), point.gradient[axis]);
        moved[axis] += (10.0 * STALL / slope).clamp(-0.01, 0.01);
        Point::at(density, moved).is_err()
    };
    (0..point.position.len()).filter(is_blocked).collect()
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
/// Also gives whether it tried a point that has no density.
fn line_search(
    density: &mut dyn Density,
    start: &Point,
    direction: &[f64],
) -> (Option<Point>, bool) {
    let slope = dot(direction, &start.gradient);
    let (mut step, mut best, mut may_grow) = (1.0, None, true);
    let mut has_met_edge = false;
    for _ in 0..25 {
        let point = Point::at(density, along(&start.position, step, direction)).ok();
        has_met_edge |= point.is_none();
        match point.filter(|point| point.log_density > start.log_density + 1e-4 * step * slope) {
            Some(point) if may_grow && dot(direction, &point.gradient) > 0.9 * slope => {
                (best, step) = (Some(point), step * 4.0);
            }
            Some(point) => return (Some(point), has_met_edge),
            None if best.is_some() => break,
            None => (step, may_grow) = (step / 4.0, false),
        }
    }
    (best, has_met_edge)
}

/// Whether the density dips between two modes.
pub(super) fn has_valley(density: &mut dyn Density, a: &Point, b: &Point) -> bool {
    let (span, threshold) =
        (along(&b.position, -1.0, &a.position), a.log_density.min(b.log_density) - VALLEY);
    let between =
        [0.47, 0.23, 0.77].map(|share| Point::at(density, along(&a.position, share, &span)).ok());
    if between.iter().all(|point| point.as_ref().is_some_and(|point| point.log_density > threshold))
    {
        return false;
    }
    // The chord of a curved ridge dips too, but from there the way up leads to neither end.
    let [Some(middle), ..] = between else { return true };
    let top = climb(density, middle, 100).mode;
    let share = dot(&along(&top.position, -1.0, &a.position), &span) / dot(&span, &span);
    top.log_density <= threshold || !(0.1..0.9).contains(&share)
}
