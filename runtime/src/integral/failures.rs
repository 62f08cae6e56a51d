//! Decides whether the points at which the integrand failed have any mass.
//!
//! Quadrature looks far into the tails, where a whole number overflows or a parameter leaves its range.
//! Zero stands in for the integrand there. Its weight is known all the same, and says what was lost.

use super::Signed;
use super::adaptive::Sum;
use super::function::{Function, Point, log_gap};
use super::piece::Piece;

/// The share of the integral that may lie where the integrand fails.
const NEGLIGIBLE: f64 = 1e-9;
/// The most points that are spent on showing that it is no more.
const MOST_HALVINGS: usize = 400;

/// Gives the estimate if the failures among the pieces' points are negligible. Otherwise it asks for
/// the weightiest of them again, which raises its error or is not a number.
pub async fn tolerate(function: Function<'_>, pieces: &[Piece], estimate: Signed) -> Signed {
    let all = || pieces.iter().flat_map(|piece| &piece.points);
    if !all().any(|point| point.has_failed) {
        return estimate;
    }
    let mut points: Vec<Point> = all().copied().collect();
    points.sort_by(|a, b| a.x.total_cmp(&b.x));
    points.dedup_by_key(|point| point.x);
    let (log_ratio, log_total) = reference_scales(&points, Sum::of(pieces).log_scale);
    let mut halvings = 0;
    let culprit = loop {
        let losses = losses(function, &points, log_ratio);
        let allowed = log_total + NEGLIGIBLE.ln();
        let shares = losses.iter().filter(|loss| **loss > f64::NEG_INFINITY);
        if shares.map(|loss| (loss - allowed).exp()).sum::<f64>() <= 1.0 {
            return estimate;
        }
        let worst = (0..losses.len()).max_by(|&a, &b| losses[a].total_cmp(&losses[b])).unwrap_or(0);
        let (a, b) = (points[worst], points[(worst + 1).min(points.len() - 1)]);
        let is_level = a.has_failed && b.has_failed && (a.log_weight - b.log_weight).abs() < 0.1;
        let middle = function.snap(a.x.midpoint(b.x));
        if halvings == MOST_HALVINGS
            || is_level && losses[worst] > allowed
            || !(a.x < middle && middle < b.x)
        {
            break if a.has_failed { a } else { b };
        }
        points.insert(worst + 1, function.at(middle).await);
        halvings += 1;
    };
    function.integrand.is_doomed.set(true);
    function.at(culprit.x).await;
    Signed::UNKNOWN
}

/// Two logs, against which lost mass is measured: the integrand over its weight at the point of most
/// mass, and the integral. If the integrand is zero throughout, the weight's own mass is used for the
/// second, provided that it is finite.
fn reference_scales(points: &[Point], log_scale: f64) -> (f64, f64) {
    let heaviest = |log: fn(&Point) -> f64| {
        let sound = points.windows(2).filter(|pair| pair.iter().all(|point| !point.has_failed));
        let masses = sound.flat_map(|pair| {
            pair.iter().map(|point| (log(point) + log_gap(&pair[0], &pair[1]), *point))
        });
        masses.filter(|(mass, _)| mass.is_finite()).max_by(|a, b| a.0.total_cmp(&b.0))
    };
    if let Some((_, point)) = heaviest(|point| point.term.log) {
        return (point.term.log - point.log_weight, log_scale);
    }
    let weightiest = heaviest(|point| point.log_weight).filter(|(_, point)| point.x.abs() < 1e12);
    (0.0, weightiest.map_or(log_scale, |(mass, _)| mass.max(log_scale)))
}

/// The log of a bound on the mass that is lost in each gap between points. In a run of failures the
/// integrand is taken to go on from its edges as its weight does.
fn losses(function: Function<'_>, points: &[Point], log_ratio: f64) -> Vec<f64> {
    let mut losses = vec![f64::NEG_INFINITY; points.len().max(2) - 1];
    let mut start = 0;
    for run in points.chunk_by(|a, b| a.has_failed == b.has_failed) {
        let (first, last) = (start, start + run.len() - 1);
        start += run.len();
        if !run[0].has_failed {
            continue;
        }
        let edges = [(first.wrapping_sub(1), first), (last + 1, last)].map(|(outside, inside)| {
            let term = points.get(outside).map_or(f64::NAN, |point| point.term.log);
            term - points[inside].log_weight
        });
        let ratio = edges.into_iter().filter(|edge| edge.is_finite()).fold(log_ratio, f64::max);
        let height = |point: &Point| match point.log_weight + ratio {
            _ if !point.has_failed => point.term.log.max(point.log_weight + log_ratio),
            unknown if unknown.is_nan() => f64::INFINITY,
            height => height,
        };
        for gap in first.saturating_sub(1)..(last + 1).min(losses.len()) {
            let (a, b) = (&points[gap], &points[(gap + 1).min(points.len() - 1)]);
            // No term of a sum lies between neighbours.
            let is_empty = function.is_sum() && b.x - a.x <= 1.0;
            let ends = [a, b].into_iter().filter(|end| end.has_failed || !is_empty);
            let height = ends.map(height).fold(f64::NEG_INFINITY, f64::max);
            losses[gap] = losses[gap].max(height + if is_empty { 0.0 } else { log_gap(a, b) });
        }
    }
    losses
}
