//! Looks for a low, wide plateau beyond the draws of a chain, or around a mode.
//!
//! A line through a draw shows the exact conditional density along it. Its mass for each doubling of
//! the distance, `t p(t)`, falls steadily in any tail, however heavy. On a plateau it rises again.

use hkc_runtime::Machine;

use super::density::{Point, along};
use crate::methods::diagnostics::dot;

const MOST_AXES: usize = 100;
/// Each point is this many times as far out as the last.
const GROWTH: f64 = 3.0;
const MOST_POINTS: usize = 60;
/// A density this far below the draw's, in logs, would not matter even 10¹⁵ sds away.
const DEEPEST: f64 = 110.0;
/// The rise in `t p(t)` that marks a plateau.
const RISE: f64 = 3.0;
/// A plateau matters if it adds this share to the variance.
const NEGLIGIBLE: f64 = 0.2;

/// The range of a chain's draws along some lines, and the last of them.
pub(super) struct DrawRanges<'a> {
    /// Unit vectors, for the lines that come after the axes.
    directions: &'a [Vec<f64>],
    ranges: Vec<[f64; 2]>,
    last: Vec<f64>,
}

impl<'a> DrawRanges<'a> {
    pub fn new(dimension: usize, directions: &'a [Vec<f64>]) -> DrawRanges<'a> {
        let lines = dimension.min(MOST_AXES) + directions.len();
        DrawRanges {
            directions,
            ranges: vec![[f64::INFINITY, f64::NEG_INFINITY]; lines],
            last: Vec::new(),
        }
    }

    pub fn add(&mut self, position: &[f64]) {
        let projections = self.directions.iter().map(|direction| dot(direction, position));
        let places = position.iter().copied().take(MOST_AXES).chain(projections);
        for ([low, high], place) in self.ranges.iter_mut().zip(places) {
            (*low, *high) = (low.min(place), high.max(place));
        }
        position.clone_into(&mut self.last);
    }

    pub fn misses_a_plateau(&self, machine: &mut Machine) -> bool {
        let Ok(draw) = Point::at(machine, self.last.clone()) else { return false };
        let directions = axes(self.last.len()).chain(self.directions.iter().cloned());
        directions.zip(&self.ranges).any(|(direction, &[low, high])| {
            // The draws of a normal distribution span about six sds.
            let (centre, sd) =
                (low.midpoint(high) - dot(&direction, &self.last), (high - low) / 6.0);
            sd > 0.0 && on_line(machine, &draw, &direction, centre, sd).is_some()
        })
    }
}

fn axes(dimension: usize) -> impl Iterator<Item = Vec<f64>> {
    let unit = move |axis| (0..dimension).map(|other| f64::from(other == axis)).collect();
    (0..dimension.min(MOST_AXES)).map(unit)
}

/// A point of a plateau that lies along some axis from a mode, which has these sds.
pub(super) fn around(machine: &mut Machine, mode: &Point, sds: &[f64]) -> Option<Point> {
    axes(sds.len()).zip(sds).find_map(|(axis, &sd)| on_line(machine, mode, &axis, 0.0, sd))
}

/// A point of a plateau on a line through `origin`. The known mass has this `sd` along the line,
/// and its centre is at the distance `centre` from `origin`.
fn on_line(
    machine: &mut Machine,
    origin: &Point,
    direction: &[f64],
    centre: f64,
    sd: f64,
) -> Option<Point> {
    [-sd, sd].into_iter().find_map(|unit| {
        let mut at = |sds: f64| {
            Point::at(machine, along(&origin.position, centre + sds * unit, direction)).ok()
        };
        let log_density =
            |sds| at(sds).map_or(f64::NEG_INFINITY, |point| point.log_density - origin.log_density);
        plateau_distance(log_density).and_then(at)
    })
}

/// Where a plateau that matters has most mass, given the log density beside about a standard
/// normal, relative to that at a draw.
fn plateau_distance(mut log_density_at: impl FnMut(f64) -> f64) -> Option<f64> {
    let (mut distance, mut least_mass, mut variance) = (6.0, f64::INFINITY, 0.0);
    let mut heaviest = (0.0, distance);
    for _ in 0..MOST_POINTS {
        let log_density = log_density_at(distance);
        if log_density < -DEEPEST {
            break;
        }
        // A typical draw has a density of about a quarter.
        let mass = 0.25 * log_density.exp() * distance * GROWTH.ln();
        least_mass = least_mass.min(mass);
        if mass > RISE * least_mass {
            variance += mass * distance * distance;
            heaviest = if mass > heaviest.0 { (mass, distance) } else { heaviest };
        }
        distance *= GROWTH;
    }
    (variance > NEGLIGIBLE).then_some(heaviest.1)
}

#[cfg(test)]
mod tests {
    use super::plateau_distance;

    #[test]
    fn a_heavy_tail_is_no_plateau() {
        assert_eq!(plateau_distance(|t| -(t * t).ln_1p()), None);
        // A thousandth of the mass has an sd of 1,000.
        let mixture = |t: f64| (-0.5 * t * t).exp() + 1e-6 * (-0.5e-6 * t * t).exp();
        assert_eq!(plateau_distance(|t| mixture(t).ln()), Some(1458.0));
    }
}
