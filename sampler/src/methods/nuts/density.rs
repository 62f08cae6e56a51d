//! A gradient kernel as a function of a position.

use std::ops::Range;

use hkc_runtime::{Machine, Stream};

/// The random positions that are tried before giving up looking for the support.
const TRIES: usize = 2000;
/// Fewer are tried if a recursion takes this much [work](Machine::work) over them: that of about 30
/// differential equations that give up.
const MOST_WORK: usize = 1 << 26;

/// Why a position has no density, so that a proposal to move there is rejected.
#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Rejection {
    #[error("the density is zero")]
    Outside,
    #[error("the density or its gradient overflows")]
    Overflow,
    /// The kernel leaves out checks whose failure would show in this way.
    #[error("the density is not a number")]
    Undefined,
    #[error("{0}")]
    Fault(String),
}

impl Rejection {
    /// Whether the model fails there.
    pub fn is_failure(&self) -> bool {
        matches!(self, Rejection::Fault(_) | Rejection::Undefined)
    }
}

/// What can be climbed.
pub(super) trait Density {
    /// The log density, if it and its gradient are finite.
    fn log_density(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, Rejection>;
}

impl Density for Machine {
    fn log_density(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, Rejection> {
        match self.gradient(position, gradient).map_err(Rejection::Fault)? {
            f64::NEG_INFINITY => Err(Rejection::Outside),
            value if value.is_finite() && gradient.iter().all(|slope| slope.is_finite()) => {
                Ok(value)
            }
            value if value.is_nan() => Err(Rejection::Undefined),
            _ => Err(Rejection::Overflow),
        }
    }
}

/// A position, and the log density and its gradient there.
#[derive(Clone)]
pub(super) struct Point {
    pub position: Vec<f64>,
    pub log_density: f64,
    pub gradient: Vec<f64>,
}

impl Point {
    pub fn at(density: &mut dyn Density, position: Vec<f64>) -> Result<Point, Rejection> {
        let mut gradient = vec![0.0; position.len()];
        let log_density = density.log_density(&position, &mut gradient)?;
        Ok(Point { position, log_density, gradient })
    }

    /// Whether the density is under `1 / e` of its own, or there is none, this far along an axis.
    pub fn has_fallen(&self, density: &mut dyn Density, axis: usize, distance: f64) -> bool {
        let mut moved = self.position.clone();
        moved[axis] += distance;
        !Point::at(density, moved).is_ok_and(|moved| moved.log_density > self.log_density - 1.0)
    }

    /// The stretch of an axis over which the density has not fallen, relative to this point. For a
    /// normal density it is `2 √2` standard deviations long.
    pub fn extent(&self, density: &mut dyn Density, axis: usize) -> Range<f64> {
        let [below, above] = [-1.0, 1.0].map(|side| {
            let (mut near, mut far) = (-100f64, 60f64);
            for _ in 0..10 {
                let middle = near.midpoint(far);
                let has_fallen = self.has_fallen(density, axis, side * middle.exp());
                *(if has_fallen { &mut far } else { &mut near }) = middle;
            }
            side * far.exp()
        });
        below..above
    }

    /// The log of the length of each axis's [`Point::extent`].
    pub fn log_extents(&self, density: &mut dyn Density) -> Vec<f64> {
        let extents = (0..self.position.len()).map(|axis| self.extent(density, axis));
        extents.map(|extent| (extent.end - extent.start).ln()).collect()
    }

    /// Roughly the log of the mass around a mode.
    pub fn log_mass(&self, density: &mut dyn Density) -> f64 {
        self.log_density + self.log_extents(density).iter().sum::<f64>()
    }
}

/// A random point that has a density. After the first tries, it looks at every scale.
pub(super) fn random_start(
    machine: &mut Machine,
    stream: &mut Stream,
    radius: f64,
    has_failures: &mut bool,
) -> Result<Point, Rejection> {
    let (mut rejection, before) = (Rejection::Outside, machine.work());
    for attempt in 0..TRIES / (1 + machine.dimension() / 30) + 10 {
        if attempt >= 3 && machine.layout().recursive && machine.work() - before > MOST_WORK {
            break;
        }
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
        let point = Point::at(machine, position);
        *has_failures |= point.as_ref().is_err_and(Rejection::is_failure);
        match point {
            Ok(point) => return Ok(point),
            // Only the first fault is kept, since wild positions cause faults of their own.
            Err(reason) if attempt == 0 => rejection = reason,
            Err(_) => {}
        }
    }
    Err(rejection)
}

/// `start + step * direction`.
pub(super) fn along(start: &[f64], step: f64, direction: &[f64]) -> Vec<f64> {
    start.iter().zip(direction).map(|(start, direction)| start + step * direction).collect()
}

/// Whether the posterior has mass right up to the values that fail, on the way from a draw to one
/// of them. It has none if the density vanishes at that edge, or was negligible long before it.
pub(super) fn has_mass_at_edge(machine: &mut Machine, draw: &[f64], failing: &[f64]) -> bool {
    /// A density this far below a draw's, in logs, is met about once in a thousand draws.
    const RARE: f64 = 7.0;
    let span = along(failing, -1.0, draw);
    // `None` where the model fails.
    let mut log_density = |share: f64| match Point::at(machine, along(draw, share, &span)) {
        Ok(point) => Some(point.log_density),
        Err(rejection) => (!rejection.is_failure()).then_some(f64::NEG_INFINITY),
    };
    let (mut valid, mut invalid) = (0f64, 1f64);
    for _ in 0..50 {
        let middle = valid.midpoint(invalid);
        *(if log_density(middle).is_some() { &mut valid } else { &mut invalid }) = middle;
    }
    let [Some(own), Some(near), Some(edge)] = [0.0, 0.99 * valid, valid].map(log_density) else {
        return false;
    };
    // The log densities of draws vary with the root of the dimension.
    edge > near - RARE && edge > own - RARE - 2.0 * (draw.len() as f64).sqrt()
}

/// Whether the density fails to fall off along some axis through `position`, so that its integral
/// is infinite.
///
/// A coordinate is the parameter itself or, for a bounded one, a logarithm. The first kind can be
/// followed very far. The second overflows after a few hundred.
pub(super) fn has_endless_tail(machine: &mut Machine, position: &[f64]) -> bool {
    const MOST_AXES: usize = 100;
    /// Below this log density, a fall is lost in rounding.
    const DEEPEST: f64 = -1e13;
    /// A density that dips by this much, and then climbs back, has lost its digits on the way.
    const DIP: f64 = 10.0;
    // The density may rise for ever along the very middle of a funnel, which has no mass.
    let nudged = |(axis, at): (usize, &f64)| at + 1e-9 * (1.0 + (axis as f64).sin().abs());
    let position = &Vec::from_iter(position.iter().enumerate().map(nudged));
    let Ok(Point { log_density: own, .. }) = Point::at(machine, position.to_vec()) else {
        return false;
    };
    let mut is_endless = |axis: usize, side: f64| {
        let mut log_density = |distance: f64| {
            let mut moved = position.to_vec();
            moved[axis] = side * distance;
            Some(Point::at(machine, moved).ok()?.log_density)
        };
        let mut fall = |near, far| {
            let (near, far) = (log_density(near)?, log_density(far)?);
            Some(if near > DEEPEST { near - far } else { f64::INFINITY })
        };
        match fall(1e60, 1e70) {
            // No faster than the reciprocal of the distance.
            Some(fall) if fall < 1e10f64.ln() + 1e-6 => {
                let threshold = log_density(1e70).map_or(own, |far| far.min(own)) - DIP;
                !(1..15)
                    .filter_map(|power| log_density(10f64.powi(power)))
                    .any(|log_density| log_density < threshold)
            }
            Some(_) => false,
            None => {
                fall(100.0, 150.0).is_some_and(|fall| fall < 1e-9)
                    && fall(750.0, 800.0).is_none()
                    && fall(200.0, 300.0).is_some_and(|fall| fall < 1e-9)
            }
        }
    };
    (0..position.len().min(MOST_AXES)).any(|axis| is_endless(axis, 1.0) || is_endless(axis, -1.0))
}
