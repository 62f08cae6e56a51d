//! Cuts the piece with the largest error, again and again, until the total error is small.

use super::function::{Function, FunctionKind, Point};
use super::piece::Piece;
use super::{Integrand, Signed, failures, features};

/// The relative error that is aimed at.
pub const TOLERANCE: f64 = 1e-10;
/// The relative error that is accepted once cutting no longer helps, as when the integrand is noisy.
pub const LOOSE_TOLERANCE: f64 = 1e-7;
/// Where parts of opposite signs cancel, the error is measured against this share of their mass.
const CANCELLATION: f64 = 1e-4;
/// After so many cuts the loose tolerance will do, and an error that is still gross is final.
const PATIENT_CUTS: usize = 2000;
const MOST_CUTS: usize = 40_000;
/// An integrand that has been zero everywhere is searched with this many cuts before it is believed.
const SEARCH_CUTS: usize = 48;
/// The most searches for narrow features. Each looks more closely where the last one found some.
const MOST_SEARCHES: usize = 6;

pub async fn integral(integrand: &Integrand, lo: f64, hi: f64) -> Signed {
    if lo.is_nan() || hi.is_nan() {
        return Signed::UNKNOWN;
    } else if lo == hi {
        return Signed::ZERO;
    }
    let function = Function { integrand, kind: FunctionKind::Curve };
    let mut points = Vec::new();
    let marks = first_cuts(lo.min(hi), lo.max(hi), 2.0);
    for (index, &x) in marks.iter().enumerate() {
        let may_be_singular = index == 0 || index == marks.len() - 1 || x == 0.0;
        points.push(if may_be_singular { Point::unknown(x) } else { function.at_end(x).await });
    }
    let area = area(function, &points).await;
    if area.is_known() { area.times((hi - lo).signum()) } else { area }
}

/// The area under a function between the first of some points and the last.
pub async fn area(function: Function<'_>, points: &[Point]) -> Signed {
    let mut partition = Partition { function, pieces: Vec::new(), cuts: 0 };
    let estimate = match partition.start(points).await {
        Some(()) => partition.resolve().await.unwrap_or(Signed::UNKNOWN),
        None => Signed::UNKNOWN,
    };
    failures::tolerate(function, &partition.pieces, estimate).await
}

/// The bounds, zero, and a few points between; an infinite tail starts `lead` beyond the rest.
pub fn first_cuts(lo: f64, hi: f64, lead: f64) -> Vec<f64> {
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

struct Partition<'a> {
    function: Function<'a>,
    pieces: Vec<Piece>,
    cuts: usize,
}

impl Partition<'_> {
    async fn start(&mut self, points: &[Point]) -> Option<()> {
        for ends in points.windows(2) {
            self.pieces.push(Piece::examine(self.function, ends[0], ends[1]).await?);
        }
        Some(())
    }

    /// Refines the pieces until they also account for every feature that the indicators show.
    async fn resolve(&mut self) -> Option<Signed> {
        let mut estimate = self.refine().await?;
        for _ in 0..MOST_SEARCHES {
            let floor = Sum::of(&self.pieces).log_scale + TOLERANCE.ln();
            let Some(mut found) = features::search(self.function, &self.pieces, floor).await else {
                return Some(Signed::TOO_COSTLY);
            };
            let before = self.cuts;
            while self.cut_at_misfits(&mut found).await? {
                estimate = self.refine().await?;
            }
            if self.cuts == before {
                return Some(estimate);
            }
        }
        Some(Signed::TOO_COSTLY)
    }

    /// Cuts each piece at the point that it explains least, and says whether any was worth it.
    async fn cut_at_misfits(&mut self, found: &mut Vec<Point>) -> Option<bool> {
        let scale = Sum::of(&self.pieces).log_scale;
        let noise = if scale.is_finite() { 256.0 * f64::EPSILON * scale.abs() } else { 0.0 };
        let floor = scale + (10.0 * TOLERANCE).max(noise).ln() + noise;
        let mut is_changed = false;
        for index in (0..self.pieces.len()).rev() {
            let piece = &mut self.pieces[index];
            let (lo, hi) = piece.ends();
            let inside = found.partition_point(|point| point.x <= lo.x)
                ..found.partition_point(|point| point.x < hi.x);
            // A quadrature rule integrates far better than it interpolates, so a point counts as
            // unexplained only if it is off by much more than the piece's estimated error.
            let least = floor.max(piece.log_error + 100f64.ln());
            let misfits = inside.map(|at| (piece.log_misfit(found[at]), at));
            let misfits = misfits.filter(|(misfit, _)| *misfit > least);
            let Some((misfit, at)) = misfits.max_by(|a, b| a.0.total_cmp(&b.0)) else {
                continue;
            };
            let point = found.remove(at);
            is_changed = true;
            if is_wide(lo.x, point.x) && is_wide(point.x, hi.x) {
                self.pieces.swap_remove(index);
                self.start(&[lo, point, hi]).await?;
                self.cuts += 1;
            } else {
                let share = (point.x - lo.x).min(hi.x - point.x) / (hi.x - lo.x).min(f64::MAX);
                piece.log_error = piece.log_error.max(misfit + (8.0 * share).ln());
            }
        }
        Some(is_changed)
    }

    async fn refine(&mut self) -> Option<Signed> {
        let earlier_cuts = self.cuts;
        loop {
            let Sum { estimate, error, .. } = Sum::of(&self.pieces);
            let is_blank = |piece: &Piece| piece.log_mass.max(piece.log_error) == f64::NEG_INFINITY;
            let is_searching = self.cuts < SEARCH_CUTS && self.pieces.iter().all(is_blank);
            let is_late = self.cuts >= PATIENT_CUTS;
            let tolerance = if is_late { LOOSE_TOLERANCE } else { TOLERANCE };
            if !is_searching && (error <= tolerance || is_rounding(&self.pieces, estimate, error)) {
                return Some(estimate);
            }
            let need =
                |piece: &Piece| if is_searching { search_priority(piece) } else { piece.log_error };
            let open = self.pieces.iter().enumerate().filter(|(_, piece)| !piece.cuts.is_empty());
            let mut worst: Vec<_> = open.map(|(index, piece)| (need(piece), index)).collect();
            let is_hopeless = self.cuts >= earlier_cuts + PATIENT_CUTS && error > 0.01;
            if worst.is_empty() || self.cuts >= MOST_CUTS || is_hopeless {
                return (error <= LOOSE_TOLERANCE).then_some(estimate);
            }
            // Many pieces are cut at once, or finding the worst would cost more than cutting it.
            let batch = worst.len() / 64;
            worst.select_nth_unstable_by(batch, |a, b| b.0.total_cmp(&a.0));
            worst.truncate(batch + 1);
            worst.sort_by_key(|&(_, index)| std::cmp::Reverse(index));
            for (_, index) in worst {
                self.split(index).await?;
            }
        }
    }

    async fn split(&mut self, index: usize) -> Option<()> {
        self.cuts += 1;
        let parts = cut(self.function, &self.pieces[index]).await;
        if parts.is_empty() {
            self.pieces[index].cuts.clear();
            // This piece cannot be cut. If its error exceeds the strict tolerance, accept the loose one.
            let scale = Sum::of(&self.pieces).log_scale;
            if self.pieces[index].log_error > scale + TOLERANCE.ln() {
                self.cuts = self.cuts.max(PATIENT_CUTS);
            }
            // Give up if its error is the largest of all, and too large to be rounding.
            let error = self.pieces[index].log_error;
            let is_worst = self.pieces.iter().all(|piece| piece.log_error <= error);
            let is_fatal = is_worst && error > scale + 0.001f64.ln() && scale.abs() < 1e6;
            return (!is_fatal).then_some(());
        }
        self.pieces.swap_remove(index);
        for (lo, hi) in parts {
            self.start(&[lo, hi]).await?;
        }
        Some(())
    }
}

/// Whether the error is no more than the rounding of logs as large as the estimate's. Inner integrals
/// meet such logs wherever an outer one looks far into a tail.
fn is_rounding(pieces: &[Piece], estimate: Signed, error: f64) -> bool {
    let noise = 256.0 * f64::EPSILON * estimate.log.abs();
    let worst = pieces.iter().map(|piece| piece.log_error).fold(f64::MIN, f64::max);
    noise.is_finite() && if noise < 1.0 { error <= noise } else { worst - estimate.log <= noise }
}

/// How much of the search for a non-zero value a piece deserves: less, the farther out it is.
fn search_priority(piece: &Piece) -> f64 {
    let squashed = |point: &Point| point.x.asinh().asinh().clamp(-4.0, 4.0);
    let (lo, hi) = piece.ends();
    (squashed(&hi) - squashed(&lo)) / if (hi.x - lo.x).is_finite() { 1.0 } else { 4.0 }
}

/// What some pieces add up to.
pub struct Sum {
    pub estimate: Signed,
    /// The log of what errors are measured against.
    pub log_scale: f64,
    /// The relative error.
    error: f64,
}

impl Sum {
    pub fn of(pieces: &[Piece]) -> Self {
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
        let size = f64::max(sum.abs(), mass * CANCELLATION);
        let error = if error == 0.0 { 0.0 } else { error / size };
        Self { estimate: Signed::scaled(sum, scale), log_scale: size.ln() + scale, error }
    }
}

/// The nodes of a part must stay clear of its ends, and a tail must not start so far out that the
/// integrand overflows to zero there.
fn is_wide(a: f64, b: f64) -> bool {
    let inner = a.abs().min(b.abs());
    b - a > (inner * 1e-12).max(1e-300) && ((b - a).is_finite() || inner < 1e50)
}

/// The ends of the parts into which a piece is best cut: none, if it is too narrow to cut.
pub async fn cut(function: Function<'_>, piece: &Piece) -> Vec<(Point, Point)> {
    let (lo, hi) = piece.ends();
    if !function.is_sum()
        && piece.cuts.len() == 1
        && let Some((before, after)) = find_jump(function, &piece.points).await
    {
        // A jump at an end leaves one part, which ends on the right side of it.
        let mut parts = vec![(lo, before), (after, hi)];
        parts.retain(|(a, b)| b.x - a.x > 4.0 * f64::EPSILON * a.x.abs().min(b.x.abs()));
        if !parts.is_empty() && parts.iter().all(|(a, b)| is_wide(a.x, b.x)) {
            return parts;
        }
    }
    let (mut parts, mut start) = (Vec::new(), lo);
    for x in piece.cuts.iter().map(|x| function.snap(*x)) {
        if is_wide(start.x, x) && is_wide(x, hi.x) {
            let point = function.at_end(x).await;
            parts.push((std::mem::replace(&mut start, point), point));
        }
    }
    let middle = function.snap(lo.x.midpoint(hi.x));
    if parts.is_empty() && is_wide(lo.x, middle) && is_wide(middle, hi.x) {
        start = function.at_end(middle).await;
        parts.push((lo, start));
    }
    if !parts.is_empty() {
        parts.push((start, hi));
    }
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
        let middle = function.at_end(x).await;
        if !middle.value.is_known() {
            return None;
        }
        *(if step(&before, &middle) > step(&middle, &after) { &mut after } else { &mut before }) =
            middle;
    }
    Some((before, after))
}
