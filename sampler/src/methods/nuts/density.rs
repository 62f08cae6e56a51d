//! A gradient kernel as a function of a position.

use hkc_runtime::Machine;

/// Why a position has no density.
#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("the density is zero")]
    Outside,
    #[error("the density or its gradient overflows")]
    Overflow,
    #[error("{0}")]
    Fault(String),
}

/// The log density, if it and its gradient are finite.
pub(super) fn log_density(
    machine: &mut Machine,
    position: &[f64],
    gradient: &mut [f64],
) -> Result<f64, Refusal> {
    match machine.gradient(position, gradient).map_err(Refusal::Fault)? {
        f64::NEG_INFINITY => Err(Refusal::Outside),
        value if value.is_finite() && gradient.iter().all(|slope| slope.is_finite()) => Ok(value),
        _ => Err(Refusal::Overflow),
    }
}

/// A position, and the log density and its gradient there.
#[derive(Clone)]
pub(super) struct Point {
    pub position: Vec<f64>,
    pub height: f64,
    pub gradient: Vec<f64>,
}

impl Point {
    pub fn at(machine: &mut Machine, position: Vec<f64>) -> Result<Point, Refusal> {
        let mut gradient = vec![0.0; position.len()];
        let height = log_density(machine, &position, &mut gradient)?;
        Ok(Point { position, height, gradient })
    }
}

/// `start + step * direction`.
pub(super) fn along(start: &[f64], step: f64, direction: &[f64]) -> Vec<f64> {
    start.iter().zip(direction).map(|(start, direction)| start + step * direction).collect()
}

/// Whether the density fails to fall off along some axis through `position`, so that its integral
/// is infinite.
///
/// A coordinate is the parameter itself or, for a bounded one, a logarithm. The first kind can be
/// followed very far. The second overflows after a few hundred.
pub(super) fn has_endless_tail(machine: &mut Machine, position: &[f64]) -> bool {
    const MOST_AXES: usize = 100;
    let mut is_endless = |axis: usize, side: f64| {
        let mut height = |distance: f64| {
            let mut moved = position.to_vec();
            moved[axis] = side * distance;
            Some(Point::at(machine, moved).ok()?.height)
        };
        let mut fall = |near, far| Some(height(near)? - height(far)?);
        match fall(1e60, 1e70) {
            // No faster than the reciprocal of the distance.
            Some(fall) => fall < 1e10f64.ln() + 1e-6,
            None => {
                fall(100.0, 150.0).is_some_and(|fall| fall < 1e-9)
                    && fall(750.0, 800.0).is_none()
                    && fall(200.0, 300.0).is_some_and(|fall| fall < 1e-9)
            }
        }
    };
    (0..position.len().min(MOST_AXES)).any(|axis| is_endless(axis, 1.0) || is_endless(axis, -1.0))
}
