//! Sums over the integers.
//!
//! Terms that vary smoothly are summed as the area under the broken line through them. No sample of
//! irregular terms says what the others are, since any spacing may fall in step with a period. So
//! those are added one by one, until the rest are bounded by their weights.

use super::adaptive::{self, LOOSE_TOLERANCE, Sum, TOLERANCE};
use super::function::{Function, FunctionKind, Point, log_gap};
use super::piece::{Piece, SHORT_SUM};
use super::{Integrand, Signed, failures, features};
use crate::abi::{Domain, MOST_IRREGULAR_TERMS};
use crate::math::log_add_exp;

/// A finite sum of no more smooth terms than this is added up term by term.
const LONGEST_PLAIN_SUM: f64 = 1e7;
const MOST_ITERATIONS: usize = 10_000;
/// With no weight to bound them, the remaining terms are taken to be zero only after this many terms,
/// and after 16 times as many as lead up to the last term that is not zero.
const LEAST_REACH: f64 = 65_536.0;

/// The sum over the integers from `lo` up to but excluding `hi`.
pub async fn sum(integrand: &Integrand, domain: Domain, lo: f64, hi: f64) -> Signed {
    let (first, last) = (lo.ceil(), hi.ceil() - 1.0);
    if lo.is_nan() || hi.is_nan() {
        return Signed::UNKNOWN;
    } else if lo >= hi || first > last {
        return Signed::ZERO;
    }
    let mut function = Function { integrand, kind: FunctionKind::BrokenLine };
    let is_plain = last - first < LONGEST_PLAIN_SUM;
    if domain == Domain::IrregularTerms && !is_plain {
        let is_bounded = has_summable_weight(function, [first, last]).await;
        function.kind = if is_bounded { FunctionKind::Weight } else { FunctionKind::Magnitude };
    }
    let marks = if is_plain { vec![first, last] } else { adaptive::first_cuts(first, last, 64.0) };
    let mut points = Vec::new();
    for x in marks.into_iter().map(f64::floor) {
        points.push(if x.is_finite() { function.at(x).await } else { Point::unknown(x) });
    }
    let (start, end) = (points[0], points[points.len() - 1]);
    let area = if is_plain {
        let mut whole = Piece::add_up(function, start, end).await;
        whole.estimate = if first == last { Signed::ZERO } else { whole.estimate };
        let estimate = whole.estimate;
        failures::tolerate(function, &[whole], estimate).await
    } else if function.kind == FunctionKind::BrokenLine {
        adaptive::area(function, &points).await
    } else {
        let mut sum = Irregular::new(function);
        let estimate = sum.add_up(&points).await.unwrap_or(Signed::UNKNOWN);
        sum.added.extend(sum.left.into_iter().map(|left| left.piece));
        failures::tolerate(function, &sum.added, estimate).await
    };
    // The area under the broken line counts each end term by half.
    let ends = [start, end].into_iter().filter(|end| end.x.is_finite() && area.is_known());
    ends.fold(area, |total, end| total.plus(end.term.times(0.5)))
}

/// Whether the weights fall fast enough towards each infinite bound to have a sum.
async fn has_summable_weight(function: Function<'_>, bounds: [f64; 2]) -> bool {
    let start = bounds.into_iter().find(|x| x.is_finite()).unwrap_or(0.0);
    // The weight near the start is what makes those far out negligible.
    function.at(start).await;
    for bound in bounds {
        let mut moments = [0.0; 2];
        for (moment, distance) in moments.iter_mut().zip([1e15f64, 1e18]) {
            let x = if bound.is_finite() { bound } else { start + distance.copysign(bound) };
            *moment = function.at(x).await.log_weight + distance.ln();
        }
        let falls = moments[1] < moments[0] - 0.1 || moments[1] == f64::NEG_INFINITY;
        if moments[1].is_nan() || bound.is_infinite() && !falls {
            return false;
        }
    }
    true
}

/// Terms that have not been added, with the logs of bounds on what they and their function add up to.
struct Left {
    piece: Piece,
    by_terms: f64,
    by_function: f64,
}

struct Irregular<'a> {
    function: Function<'a>,
    added: Vec<Piece>,
    left: Vec<Left>,
    /// The points of narrow features.
    found: Vec<Point>,
    /// How many terms have been added.
    count: f64,
}

impl<'a> Irregular<'a> {
    fn new(function: Function<'a>) -> Self {
        Self { function, added: Vec::new(), left: Vec::new(), found: Vec::new(), count: 0.0 }
    }

    async fn add_up(&mut self, marks: &[Point]) -> Option<Signed> {
        let mut pieces = Vec::new();
        for ends in marks.windows(2) {
            pieces.push(Piece::examine(self.function, ends[0], ends[1]).await?);
        }
        // Periodic indicators are not followed, since every term that counts will be added.
        let Some(found) = features::search(self.function, &pieces, f64::INFINITY).await else {
            return Some(Signed::TOO_COSTLY);
        };
        self.found = found.into_iter().map(|point| self.function.with_value(point)).collect();
        pieces.into_iter().for_each(|piece| self.take(piece));

        for _ in 0..MOST_ITERATIONS {
            let Sum { estimate, log_scale, .. } = Sum::of(&self.added);
            let bounds = self.bounds();
            let rest = bounds.iter().copied().fold(f64::NEG_INFINITY, log_add_exp);
            if rest <= (log_scale + TOLERANCE.ln()).max(self.log_unseen()) {
                return Some(estimate);
            }
            let worst = (0..bounds.len()).max_by(|&a, &b| bounds[a].total_cmp(&bounds[b]))?;
            let (lo, hi) = self.left[worst].piece.ends();
            // If the terms of a piece are of one size, cutting it could not rule any of them out.
            let is_level = |point: &Point| (point.value.log - lo.value.log).abs() < 1.0;
            let is_due = hi.x - lo.x <= SHORT_SUM.max(self.count / 16.0)
                || self.left[worst].piece.points.iter().all(is_level);
            if is_due && self.count + (hi.x - lo.x) > MOST_IRREGULAR_TERMS as f64 {
                let is_near = rest <= log_scale + LOOSE_TOLERANCE.ln();
                return Some(if is_near { estimate } else { Signed::TOO_COSTLY });
            }
            let piece = self.left.swap_remove(worst).piece;
            if is_due {
                self.take(Piece::add_up(self.function, lo, hi).await);
                continue;
            }
            let parts = adaptive::cut(self.function, &piece).await;
            parts.first()?;
            for (lo, hi) in parts {
                self.take(Piece::examine(self.function, lo, hi).await?);
            }
        }
        Some(Signed::TOO_COSTLY)
    }

    fn take(&mut self, mut piece: Piece) {
        let (lo, hi) = piece.ends();
        if piece.is_exact() {
            self.count += hi.x - lo.x;
            return self.added.push(piece);
        }
        piece.points.extend(self.found.iter().filter(|point| lo.x < point.x && point.x < hi.x));
        piece.points.sort_by(|a, b| a.x.total_cmp(&b.x));
        let upper_sum = |log: fn(&Point) -> f64| {
            let gaps = piece.points.windows(2);
            let each =
                gaps.map(|pair| log(&pair[0]).max(log(&pair[1])) + log_gap(&pair[0], &pair[1]));
            each.filter(|log| !log.is_nan()).fold(f64::NEG_INFINITY, log_add_exp)
        };
        let by_terms = upper_sum(|point| point.term.log);
        let by_function =
            upper_sum(|point| point.value.log).max(piece.log_error).max(piece.log_mass);
        self.left.push(Left { piece, by_terms, by_function });
    }

    fn seen(&self) -> impl Iterator<Item = &Point> {
        self.added.iter().flat_map(|piece| &piece.points)
    }

    /// The log of a bound on each piece that is left.
    fn bounds(&self) -> Vec<f64> {
        let nonzero = || self.seen().filter(|point| point.term.log.is_finite());
        if self.function.kind == FunctionKind::Weight {
            let ratios = nonzero().map(|point| point.term.log - point.log_weight);
            let ratio = ratios.filter(|ratio| ratio.is_finite()).reduce(f64::max).unwrap_or(0.0);
            return self
                .left
                .iter()
                .map(|left| left.by_terms.max(left.by_function + ratio))
                .collect();
        }
        let least = Sum::of(&self.added).log_scale + TOLERANCE.ln();
        let counting = || nonzero().filter(|point| point.term.log > least).map(|point| point.x);
        let from = counting().reduce(f64::min).or(self.seen().next().map(|point| point.x));
        let from = from.unwrap_or(0.0);
        let reach = LEAST_REACH.max(16.0 * (counting().fold(from, f64::max) - from));
        let bound = |left: &Left| {
            let (lo, hi) = left.piece.ends();
            let is_near = (lo.x - from).max(from - hi.x) < reach;
            let has_zeros =
                left.piece.points.iter().any(|point| point.term.log == f64::NEG_INFINITY);
            if is_near && has_zeros { f64::MAX } else { left.by_function }
        };
        self.left.iter().map(bound).collect()
    }

    /// The log of the weight that may be left while every term has been zero.
    fn log_unseen(&self) -> f64 {
        let is_blank = self.added.iter().all(|piece| piece.log_mass == f64::NEG_INFINITY)
            && self.left.iter().all(|left| left.by_terms == f64::NEG_INFINITY);
        if self.function.kind != FunctionKind::Weight || !is_blank {
            return f64::NEG_INFINITY;
        }
        features::log_unseen(&self.added)
    }
}
