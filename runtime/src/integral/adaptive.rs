//! Cuts the piece with the largest error, again and again, until the total error is small.

use super::piece::{Function, Piece, Point};
use super::{Integrand, Signed};

/// The relative error that is aimed at.
const TOLERANCE: f64 = 1e-10;
/// The relative error that is accepted once cutting no longer helps, as when the integrand is noisy.
const LOOSE_TOLERANCE: f64 = 1e-7;
/// Where parts of opposite signs cancel, the error is measured against this share of their mass.
const CANCELLATION: f64 = 1e-4;
const MOST_CUTS: usize = 2000;
/// An integrand that has been zero everywhere is searched with this many cuts before it is believed.
const SEARCH_CUTS: usize = 48;
/// A finite sum of no more terms than this is added up term by term.
const LONGEST_PLAIN_SUM: f64 = 1e7;

pub async fn integral(integrand: &Integrand, lo: f64, hi: f64) -> Signed {
    if lo.is_nan() || hi.is_nan() {
        return Signed::UNKNOWN;
    } else if lo == hi {
        return Signed::ZERO;
    }
    let function = Function { integrand, is_sum: false };
    let mut points = Vec::new();
    let marks = first_cuts(lo.min(hi), lo.max(hi), 2.0);
    for (index, &x) in marks.iter().enumerate() {
        let may_be_singular = index == 0 || index == marks.len() - 1 || x == 0.0;
        points.push(if may_be_singular { Point::unknown(x) } else { function.at(x).await });
    }
    refine(function, &points).await.map_or(Signed::UNKNOWN, |value| value.times((hi - lo).signum()))
}

/// The sum over the integers from `lo` up to but excluding `hi`.
pub async fn sum(integrand: &Integrand, lo: f64, hi: f64) -> Signed {
    let (first, last) = (lo.ceil(), hi.ceil() - 1.0);
    let mut total = Signed::ZERO;
    if lo.is_nan() || hi.is_nan() {
        return Signed::UNKNOWN;
    } else if lo >= hi {
        return total;
    } else if last - first < LONGEST_PLAIN_SUM {
        for step in 0..(last - first + 1.0) as u32 {
            total = total.plus(integrand.at(first + f64::from(step)).await);
        }
        return total;
    }
    let function = Function { integrand, is_sum: true };
    let mut points = Vec::new();
    for x in first_cuts(first, last, 64.0) {
        let x = x.floor();
        points.push(if x.is_finite() { function.at(x).await } else { Point::unknown(x) });
    }
    // The area under the broken line counts each end term by half.
    for end in [points[0], points[points.len() - 1]].into_iter().filter(|end| end.x.is_finite()) {
        total = total.plus(end.value.times(0.5));
    }
    refine(function, &points).await.map_or(Signed::UNKNOWN, |area| area.plus(total))
}

/// The bounds, zero, and a few points between; an infinite tail starts `lead` beyond the rest.
fn first_cuts(lo: f64, hi: f64, lead: f64) -> Vec<f64> {
    let mut marks = vec![lo, hi, 0.0, lo.max(0.0) + lead, hi.min(0.0) - lead];
    if lo.is_finite() && hi.is_finite() {
        marks.truncate(3);
        marks.extend([0.25, 0.5, 0.75].map(|share| lo * (1.0 - share) + hi * share));
    }
    marks.retain(|x| (lo..=hi).contains(x));
    marks.sort_by(f64::total_cmp);
    marks.dedup();
    marks
}

async fn refine(function: Function<'_>, points: &[Point]) -> Option<Signed> {
    let mut pieces = Vec::new();
    for ends in points.windows(2) {
        pieces.push(Piece::examine(function, ends[0], ends[1]).await?);
    }
    for round in 0..MOST_CUTS {
        let (estimate, error) = total(&pieces);
        let is_blank =
            pieces.iter().all(|piece| piece.log_mass.max(piece.log_error) == f64::NEG_INFINITY);
        let open = pieces.iter().enumerate().filter(|(_, piece)| !piece.cuts.is_empty());
        let worst = if is_blank && round < SEARCH_CUTS {
            open.max_by(|a, b| breadth(a.1).total_cmp(&breadth(b.1))).map(|(index, _)| index)
        } else if error <= TOLERANCE || is_rounding(&pieces, estimate, error) {
            return Some(estimate);
        } else {
            open.max_by(|a, b| a.1.log_error.total_cmp(&b.1.log_error)).map(|(index, _)| index)
        };
        let Some(worst) = worst else { break };
        let mut piece = pieces.remove(worst);
        let parts = cut(function, &piece).await;
        if parts.len() < 2 {
            piece.cuts.clear();
            let is_final = total(&pieces).1 <= TOLERANCE;
            pieces.push(piece);
            if is_final {
                break;
            }
            continue;
        }
        for (lo, hi) in parts {
            pieces.push(Piece::examine(function, lo, hi).await?);
        }
    }
    let (estimate, error) = total(&pieces);
    (error <= LOOSE_TOLERANCE).then_some(estimate)
}

/// Whether the error is no more than the rounding of logs as large as the estimate's. Inner integrals
/// meet such logs wherever an outer one looks far into a tail.
fn is_rounding(pieces: &[Piece], estimate: Signed, error: f64) -> bool {
    let noise = 256.0 * f64::EPSILON * estimate.log.abs();
    let worst = pieces.iter().map(|piece| piece.log_error).fold(f64::MIN, f64::max);
    noise.is_finite() && if noise < 1.0 { error <= noise } else { worst - estimate.log <= noise }
}

/// How much of the search for a non-zero value a piece deserves: less, the farther out it is.
fn breadth(piece: &Piece) -> f64 {
    let squashed = |point: &Point| point.x.asinh().asinh().clamp(-4.0, 4.0);
    let (lo, hi) = (&piece.points[0], &piece.points[piece.points.len() - 1]);
    (squashed(hi) - squashed(lo)) / if (hi.x - lo.x).is_finite() { 1.0 } else { 4.0 }
}

/// The sum of the pieces, and its relative error.
fn total(pieces: &[Piece]) -> (Signed, f64) {
    let scale = pieces.iter().map(|piece| piece.log_mass).fold(f64::MIN, f64::max);
    let (mut sum, mut mass, mut error) = (0.0, 0.0, 0.0);
    for piece in pieces {
        let value = piece.estimate.over(scale);
        sum += value;
        mass += if piece.log_mass == piece.estimate.log {
            value.abs()
        } else {
            (piece.log_mass - scale).exp()
        };
        error += (piece.log_error - scale).exp();
    }
    let relative =
        if error == 0.0 { 0.0 } else { error / f64::max(sum.abs(), mass * CANCELLATION) };
    (Signed::scaled(sum, scale), relative)
}

/// The ends of the parts into which a piece is best cut: just one part, if it is too narrow to cut.
async fn cut(function: Function<'_>, piece: &Piece) -> Vec<(Point, Point)> {
    let (lo, hi) = (piece.points[0], piece.points[piece.points.len() - 1]);
    // The nodes of a part must stay clear of its ends, and a tail must not start so far out that
    // the integrand overflows to zero there.
    let is_wide = |a: f64, b: f64| {
        let inner = a.abs().min(b.abs());
        b - a > (inner * 1e-12).max(1e-300) && ((b - a).is_finite() || inner < 1e50)
    };
    if !function.is_sum
        && piece.cuts.len() == 1
        && let Some((before, after)) = find_jump(function, &piece.points).await
        && is_wide(lo.x, before.x)
        && is_wide(after.x, hi.x)
    {
        return vec![(lo, before), (after, hi)];
    }
    let (mut parts, mut start) = (Vec::new(), lo);
    for x in &piece.cuts {
        let x = if function.is_sum { x.round() } else { *x };
        if is_wide(start.x, x) && is_wide(x, hi.x) {
            let point = function.at(x).await;
            parts.push((std::mem::replace(&mut start, point), point));
        }
    }
    let middle = if function.is_sum { lo.x.midpoint(hi.x).round() } else { lo.x.midpoint(hi.x) };
    if parts.is_empty() && is_wide(lo.x, middle) && is_wide(middle, hi.x) {
        start = function.at(middle).await;
        parts.push((lo, start));
    }
    parts.push((start, hi));
    parts
}

/// The two sides of a jump, if the largest step between points survives being halved to nothing.
async fn find_jump(function: Function<'_>, points: &[Point]) -> Option<(Point, Point)> {
    let step = |a: &Point, b: &Point| a.value.plus(b.value.times(-1.0)).log;
    let known = points.windows(2).filter(|pair| pair.iter().all(|point| point.value.is_known()));
    let pair = known.max_by(|a, b| step(&a[0], &a[1]).total_cmp(&step(&b[0], &b[1])))?;
    let (mut before, mut after) = (pair[0], pair[1]);
    let size = step(&before, &after);
    for _ in 0..80 {
        let x = before.x.midpoint(after.x);
        if !size.is_finite() || (step(&before, &after) - size).abs() > 1.0 {
            return None;
        } else if x == before.x || x == after.x {
            break;
        }
        let middle = function.at(x).await;
        if !middle.value.is_known() {
            return None;
        }
        *(if step(&before, &middle) > step(&middle, &after) { &mut after } else { &mut before }) =
            middle;
    }
    Some((before, after))
}
