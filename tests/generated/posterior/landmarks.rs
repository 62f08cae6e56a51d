//! Points that the oracle's grid must include, since a mode there could hide between its nodes.

use super::model::Model;
use super::priors::{Domain, Unknown};
use super::term::Point;

/// The coordinates at which a mixture's mean meets an observation. A mode there stands on a
/// plateau, so no slope leads to it.
fn crossings(model: &Model, index: usize) -> Vec<f64> {
    let Domain::Line { centre, spread, reach } = model.unknowns[index].domain else {
        return Vec::new();
    };
    let scan =
        (-200..=200).map(|step| centre + spread * (reach.asinh() * f64::from(step) / 200.0).sinh());
    let mut scan = Vec::from_iter(scan.chain([0.0]));
    scan.sort_by(f64::total_cmp);
    let rows = model.plates.iter().flat_map(|plate| &plate.rows);
    let mut crossings = Vec::new();
    for (row, mean) in rows.flat_map(|row| model.components.iter().map(move |mean| (row, mean))) {
        let is_above = |coordinate| {
            let mut point = Point::default();
            point.unknowns[index] = coordinate;
            mean.at(&point) > row.observed
        };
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
