//! Points that the oracle's grid must include, since a mode there could hide between its nodes.

use super::model::Model;
use super::priors::{Domain, Unknown};
use super::term::{Point, Real};

/// The coordinates at which a location meets an observation, or has its true value. A mode there may
/// stand on a plateau or beside another, so that no slope leads to it.
fn crossings(model: &Model, index: usize) -> Vec<f64> {
    let Domain::Line { centre, spread, reach } = model.unknowns[index].domain else {
        return Vec::new();
    };
    let scan =
        (-200..=200).map(|step| centre + spread * (reach.asinh() * f64::from(step) / 200.0).sinh());
    // The locations turn at these points.
    let mut scan = Vec::from_iter(scan.chain([-1.0, 0.0, 1.0]));
    scan.sort_by(f64::total_cmp);
    let rows = model.plates.iter().flat_map(|plate| &plate.rows);
    let mut crossings = Vec::new();
    let at = |location: &Real, coordinate| {
        let mut point = Point::default();
        point.unknowns[index] = coordinate;
        location.at(&point)
    };
    let levels = model.locations.iter().flat_map(|location| {
        let truth = at(location, model.unknowns[index].truth);
        rows.clone().map(|row| row.observed).chain([truth]).map(move |level| (location, level))
    });
    for (location, level) in levels {
        let is_above = |coordinate| at(location, coordinate) > level;
        for ends in scan.windows(2).filter(|ends| is_above(ends[0]) != is_above(ends[1])) {
            let bisect = |[low, high]: [f64; 2], _| match low.midpoint(high) {
                middle if is_above(middle) == is_above(low) => [middle, high],
                middle => [low, middle],
            };
            crossings.push((0..40).fold([ends[0], ends[1]], bisect)[0]);
        }
    }
    crossings
}

/// Where the posterior of each unknown may have a mode.
pub fn landmarks(model: &Model) -> Vec<Vec<f64>> {
    let of = |(index, unknown): (usize, &Unknown)| {
        [vec![unknown.truth, -unknown.truth], crossings(model, index)].concat()
    };
    model.unknowns.iter().enumerate().map(of).collect()
}
