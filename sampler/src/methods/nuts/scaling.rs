//! Stretches the axes along which the posterior is very narrow.
//!
//! `nuts-rs` keeps the scales of its mass matrix above 10⁻¹⁰, so it could not adapt to those.

use std::borrow::Cow;

use super::density::{Density, Point, along};

/// An axis is stretched if the density falls off within this distance on both sides.
const NARROW: f64 = 1e-5;

/// A change of variables, `position = origin + unit × coordinate`, on some of the axes.
#[derive(Default)]
pub(super) struct Scaling {
    /// Each is an axis, its origin and its unit.
    axes: Vec<(usize, f64, f64)>,
}

impl Scaling {
    pub fn around(density: &mut dyn Density, start: &[f64]) -> Scaling {
        let Ok(point) = Point::at(density, start.to_vec()) else { return Scaling::default() };
        // One step along all axes at once spares most models the rest. Its parts are unequal, since
        // the density may depend on a difference.
        let slant =
            Vec::from_iter((0..start.len()).map(|axis| 1.0 + (axis as f64 * 0.618).fract()));
        let stepped = Point::at(density, along(start, NARROW, &slant));
        if stepped.is_ok_and(|stepped| stepped.log_density > point.log_density - 1.0) {
            return Scaling::default();
        }
        let stretched = |axis: usize| {
            let is_narrow =
                [-NARROW, NARROW].iter().all(|&step| point.has_fallen(density, axis, step));
            let extent = is_narrow.then(|| point.extent(density, axis))?;
            Some((axis, start[axis], (extent.end - extent.start) / 8f64.sqrt()))
        };
        Scaling { axes: (0..start.len()).filter_map(stretched).collect() }
    }

    pub fn narrow_axes(&self) -> Vec<usize> {
        self.axes.iter().map(|&(axis, ..)| axis).collect()
    }

    pub fn coordinates(&self, position: &[f64]) -> Vec<f64> {
        let mut all = position.to_vec();
        self.axes.iter().for_each(|&(axis, origin, unit)| all[axis] = (all[axis] - origin) / unit);
        all
    }

    pub fn position<'a>(&self, coordinates: &'a [f64]) -> Cow<'a, [f64]> {
        let mut all = Cow::from(coordinates);
        for &(axis, origin, unit) in &self.axes {
            all.to_mut()[axis] = origin + unit * coordinates[axis];
        }
        all
    }

    /// Turns a gradient in the position into one in the coordinates.
    pub fn pull_back(&self, gradient: &mut [f64]) {
        self.axes.iter().for_each(|&(axis, _, unit)| gradient[axis] *= unit);
    }
}
