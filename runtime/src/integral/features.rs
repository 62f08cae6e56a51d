//! Finds features that are too narrow to leave a trace in the integrand's values.
//!
//! A spike on a broad background is invisible a little way off, but the exponent that makes it is not:
//! it rises towards the spike from everywhere. Likewise the two sides of a comparison approach each
//! other long before a branch changes. Such indicators are followed to their peaks and their zeros.

use std::collections::BTreeMap;

use super::function::{Function, Point, log_gap};
use super::piece::Piece;
use crate::abi::Indicator;

/// The most indicators that are followed at once. More are taken in turns, to bound the memory.
const BATCH: usize = 8192;
/// The most points that one search tries besides its grid, and the most readings in one turn.
const MOST_FOUND: usize = 1_000_000;
const MOST_READINGS: usize = 1 << 24;
/// A peak has been reached when the log can rise no more than this.
const SLACK: f64 = 0.1;
/// Where an indicator oscillates, no phase may change by more than this from one point to the next.
const PHASE_STEP: f64 = 0.4;
/// The key of the integrand's weight, which is followed where a periodic factor may mask its peak.
const WEIGHT: u64 = Indicator::Log as u64;
/// Points nearer to zero than this count as zero.
const TINY: f64 = 1e-280;

/// The value of one indicator.
#[derive(Clone, Copy)]
pub struct Reading {
    key: u64,
    value: f64,
    /// Whether it is the extreme of an inner integral's indicator, and so known only roughly.
    is_rough: bool,
}

impl Reading {
    /// Brings a value to one of two forms: a log whose peak matters, or a number whose zero does.
    pub fn new(key: u64, value: f64) -> Self {
        let value = match Indicator::of_key(key) {
            Indicator::Divisor => -value.abs().ln(),
            Indicator::LogCdf => value + std::f64::consts::LN_2,
            _ => value,
        };
        Self { key, value, is_rough: false }
    }

    fn is_log(self) -> bool {
        matches!(Indicator::of_key(self.key), Indicator::Log | Indicator::Divisor)
    }

    fn is_periodic(self) -> bool {
        self.key & Indicator::PERIODIC != 0
    }

    fn is_phase(self) -> bool {
        Indicator::of_key(self.key) == Indicator::Phase
    }

    /// A score that rises towards the feature: the log itself, or minus the distance from zero.
    fn height(self) -> f64 {
        if self.is_log() { self.value } else { -self.value.abs() }
    }

    /// How much higher a peak may be than a point that counts as on it.
    fn slack(self) -> f64 {
        if self.is_log() { SLACK } else { self.value.abs() / 2.0 }
    }

    fn side(self) -> Option<std::cmp::Ordering> {
        if self.is_log() { None } else { self.value.partial_cmp(&0.0) }
    }
}

struct Probe {
    point: Point,
    /// In the order of their keys.
    readings: Vec<Reading>,
}

impl Probe {
    fn reading(&self, key: u64) -> Option<Reading> {
        let at = self.readings.binary_search_by_key(&key, |reading| reading.key).ok()?;
        Some(self.readings[at]).filter(|reading| reading.value.is_finite())
    }
}

/// The points that were tried on the way to the features, in order, or `None` if there are too many.
/// Periodic indicators have no end of features, so those of a log mass below `floor` are left out.
pub async fn search(function: Function<'_>, pieces: &[Piece], floor: f64) -> Option<Vec<Point>> {
    let batches = function.integrand.most_indicators.get().div_ceil(BATCH) as u64;
    let (mut found, mut extremes) = (Vec::new(), Vec::new());
    for batch in 0..batches {
        let heaviest = pieces.iter().max_by(|a, b| a.log_mass.total_cmp(&b.log_mass))?;
        let ratios = heaviest.points.iter().map(|point| point.term.log - point.log_weight);
        let log_ratio = ratios.filter(|ratio| ratio.is_finite()).reduce(f64::max).unwrap_or(0.0);
        let floor = if floor > f64::NEG_INFINITY { floor } else { log_unseen(pieces) };
        let (probes, readings, follows_phases) = (Vec::new(), 0, false);
        let mut search =
            Search { function, probes, batch, batches, floor, log_ratio, readings, follows_phases };
        search.follow(grid(function, pieces), &mut found).await?;
        if search.oscillates() {
            let grid = search.probes.drain(..).map(|probe| probe.point.x).collect();
            (search.readings, search.follows_phases) = (0, true);
            search.follow(grid, &mut found).await?;
        }
        extremes.extend(search.extremes());
    }
    if batches > 0 && !function.is_sum() {
        found.extend(limits_at_zero(function, pieces).await);
    }
    function.integrand.extremes.replace(extremes);
    found.retain(|point| point.term.is_known());
    found.sort_by(|a, b| a.x.total_cmp(&b.x));
    Some(found)
}

/// The integrand's limit on each side of zero, where it has one. The rules stay clear of zero in case
/// of a singularity, yet doubles are so dense there that a spike may hide far closer in.
async fn limits_at_zero(function: Function<'_>, pieces: &[Piece]) -> Vec<Point> {
    let mut limits = Vec::new();
    for (lo, hi) in pieces.iter().map(Piece::ends).filter(|(lo, hi)| lo.x == 0.0 || hi.x == 0.0) {
        let x = TINY.sqrt().copysign(lo.x + hi.x);
        if lo.x < x && x < hi.x {
            let (near, nearer) = (function.at_end(x).await, function.at_end(x * 1e-9).await);
            limits.extend(((near.term.log - nearer.term.log).abs() < 1e-9).then_some(near));
        }
    }
    limits
}

/// The log of the weight that may go unexamined while the integrand has been zero everywhere.
pub fn log_unseen(pieces: &[Piece]) -> f64 {
    let weights = pieces.iter().flat_map(|piece| &piece.points).map(|point| point.log_weight);
    weights.fold(f64::NEG_INFINITY, f64::max) + 1e-30f64.ln()
}

/// Indicators are smoother than the integrand, so a few points of each piece will do. Those next to a
/// bound or to zero, where the integrand is unknown, are as near as they can be.
fn grid(function: Function<'_>, pieces: &[Piece]) -> Vec<f64> {
    let mut grid = Vec::new();
    for piece in pieces {
        let (lo, hi) = piece.ends();
        let inner = &piece.points[1..piece.points.len() - 1];
        grid.extend(
            inner.iter().skip(1).step_by(4).chain(inner.first()).chain(inner.last()).map(|p| p.x),
        );
        let beside = |end: Point, inward: f64| match end.value.is_known() {
            true => end.x,
            false => end.x + inward * (end.x.abs() * f64::EPSILON).max(TINY),
        };
        grid.extend(
            [beside(lo, 1.0), beside(hi, -1.0)].into_iter().filter(|x| (lo.x..=hi.x).contains(x)),
        );
    }
    grid.retain(|x| x.is_finite() && !(function.is_sum() && x.abs() > 4e18));
    grid.iter_mut().for_each(|x| *x = function.snap(*x));
    grid.sort_by(f64::total_cmp);
    grid.dedup();
    grid
}

struct Search<'a> {
    function: Function<'a>,
    /// In order.
    probes: Vec<Probe>,
    batch: u64,
    batches: u64,
    floor: f64,
    /// The log of the integrand's ratio to its weight, where its mass is.
    log_ratio: f64,
    readings: usize,
    /// Whether to visit every period that has any mass.
    follows_phases: bool,
}

impl Search<'_> {
    async fn insert(&mut self, at: usize, x: f64) -> Option<Point> {
        let noted = &self.function.integrand.readings;
        noted.replace(Some(Vec::new()));
        let point = self.function.term(x, true).await;
        let mut readings = noted.take().unwrap_or_default();
        if self.batches > 1 {
            let is_due = |reading: &Reading| (reading.key >> 32) % self.batches == self.batch;
            readings.retain(|reading| is_due(reading) || reading.is_phase());
            readings.shrink_to_fit();
        }
        if readings.iter().any(|reading| reading.is_periodic()) {
            readings.push(Reading::new(WEIGHT, point.log_weight));
        }
        readings.sort_by_key(|reading| reading.key);
        self.readings += readings.len();
        self.probes.insert(at, Probe { point, readings });
        (self.readings <= MOST_READINGS).then_some(point)
    }

    /// Goes along a grid from left to right, and adds points until no indicator asks for another.
    async fn follow(&mut self, grid: Vec<f64>, found: &mut Vec<Point>) -> Option<()> {
        let (mut at, mut grid) = (0, grid.into_iter());
        while found.len() < MOST_FOUND {
            // The grid comes in only as it is needed, so that new points go near the end of the list.
            for x in grid.by_ref().take((at + 3usize).saturating_sub(self.probes.len())) {
                self.insert(self.probes.len(), x).await?;
            }
            if at + 1 >= self.probes.len() {
                return Some(());
            }
            // Interpolation can creep, so two points in five halve a gap instead, in no fixed rhythm.
            let halves = (found.len() as f64 * std::f64::consts::SQRT_2).fract() < 0.4;
            let wanted = self.probes[at].readings.iter().find_map(|&here| match here {
                _ if !here.value.is_finite() => None,
                _ if here.is_phase() => self.within_period(at, here),
                _ => self
                    .toward_peak(at, here, halves)
                    .or_else(|| self.toward_zero(at, here, halves)),
            });
            let Some(x) = wanted else {
                if self.is_unresolvable(at) {
                    return None;
                }
                at += 1;
                continue;
            };
            let place = at + usize::from(x > self.probes[at].point.x);
            found.push(self.insert(place, x).await?);
            at = place.saturating_sub(1);
        }
        None
    }

    /// Whether a periodic indicator turns or changes sign often enough that the points may have skipped
    /// whole periods. One that only climbs in steps has no period to skip.
    fn oscillates(&self) -> bool {
        let mut turns = BTreeMap::new();
        self.probes.windows(2).enumerate().any(|(at, pair)| {
            let periodic =
                pair[0].readings.iter().filter(|here| here.is_periodic() && !here.is_phase());
            periodic.into_iter().any(|&here| {
                let crosses =
                    pair[1].reading(here.key).is_some_and(|next| next.side() != here.side());
                let count = turns.entry(here.key).or_insert(0);
                *count += usize::from(crosses || self.flanks(at, here).is_some());
                *count > 2
            })
        })
    }

    /// The middle of the gap after a probe, if a phase changes too much across it.
    fn within_period(&self, at: usize, here: Reading) -> Option<f64> {
        let (from, next) = (self.probes[at].point, &self.probes[at + 1]);
        let skips = (next.reading(here.key)?.value - here.value).abs() > PHASE_STEP;
        let counts = self.follows_phases && skips && !self.is_idle(at, here);
        self.between(from.x, next.point.x, 0.5).filter(|_| counts)
    }

    /// Whether the gap after a probe has too little mass for a periodic indicator to be followed there.
    fn is_idle(&self, at: usize, reading: Reading) -> bool {
        let (a, b) = (&self.probes[at].point, &self.probes[at + 1].point);
        let by_weight = a.log_weight.max(b.log_weight) + self.log_ratio;
        // The terms in a gap are taken to be at most e³⁰ times those at its ends. An end that is
        // zero gives no such bound.
        let has_zero = a.term.log.min(b.term.log) == f64::NEG_INFINITY;
        let by_terms = if has_zero { f64::INFINITY } else { a.term.log.max(b.term.log) + 30.0 };
        reading.is_periodic() && by_weight.min(by_terms) + log_gap(a, b) <= self.floor
    }

    /// A new point at about a share of the way from one to another, if any lies between.
    fn between(&self, from: f64, to: f64, share: f64) -> Option<f64> {
        let least =
            if self.function.is_sum() { 1.0 } else { (from.abs() * f64::EPSILON).max(TINY) };
        let step = (share * (to - from).abs()).max(least).copysign(to - from);
        let is_new = |x: &f64| from.min(to) < *x && *x < from.max(to);
        let tries = [from + step, from.midpoint(to)].map(|x| self.function.snap(x));
        tries.into_iter().find(is_new).filter(|_| (to - from).abs() > 4.0 * TINY)
    }

    /// The next point of a search for a change of sign after this probe.
    fn toward_zero(&self, at: usize, here: Reading, halves: bool) -> Option<f64> {
        here.side()?;
        let there = self.probes[at + 1].reading(here.key)?;
        let (near, far) = (here.value.abs(), there.value.abs());
        let is_smooth = Indicator::of_key(here.key) == Indicator::Step;
        if here.side() == there.side() || is_smooth && (near.min(far) < 1.0 || near + far < 4.0) {
            return None;
        }
        if self.is_idle(at, here) {
            return None;
        }
        let (from, to, behind) =
            if near <= far { (at, at + 1, at.wrapping_sub(1)) } else { (at + 1, at, at + 2) };
        let share = near.min(far) / (near + far);
        let behind = self.probes.get(behind).and_then(|probe| probe.reading(here.key));
        let is_flat = share == 0.0 && behind.is_some_and(|reading| reading.value == 0.0);
        // Overshooting a zero that is close by shuts it in from the other side.
        let share = match share {
            _ if halves || is_flat => 0.5,
            ..0.05 => 2.0 * share,
            _ => share,
        };
        self.between(self.probes[from].point.x, self.probes[to].point.x, share)
    }

    /// An indicator's heights before and after a probe, if the one there is the highest of the three.
    fn flanks(&self, at: usize, here: Reading) -> Option<[f64; 2]> {
        let before = self.probes[at.checked_sub(1)?].reading(here.key)?;
        let after = self.probes.get(at + 1)?.reading(here.key)?;
        let is_one_side = before.side() == here.side() && after.side() == here.side();
        // A tie may hide a peak, but it is usually a stair if the indicator comes from `floor`.
        let is_tied = after.height() == here.height() && !here.is_periodic();
        let is_highest =
            before.height() < here.height() && (after.height() < here.height() || is_tied);
        (is_one_side && is_highest).then(|| [before.height(), after.height()])
    }

    /// The next point of a search for a peak beside this probe.
    fn toward_peak(&self, at: usize, here: Reading, halves: bool) -> Option<f64> {
        let (flanks, top) = (self.flanks(at, here)?, here.height());
        let [left, x, right] = [at - 1, at, at + 1].map(|at| self.probes[at].point.x);
        let gaps = [x - left, right - x];
        let noise = 1e-13 * top.abs() + if here.is_rough { 2.0 * here.slack() } else { 0.0 };
        let slopes = [0, 1].map(|side| (top - flanks[side] - noise).max(0.0) / gaps[side]);
        // If it is concave, it can rise in one gap no faster than it falls in the other.
        let gains = [slopes[1] * gaps[0], slopes[0] * gaps[1]];
        let slack = here.slack() + noise;
        // The parabola through the three, and the distance over which it falls by a part of the slack.
        let curvature = (slopes[0] + slopes[1]) / (gaps[0] + gaps[1]);
        let (vertex, width) =
            ((slopes[0] / curvature - gaps[0]) / 2.0, (slack / curvature).sqrt() / 2.0);
        let likelier =
            usize::from(if vertex.abs() > width { vertex > 0.0 } else { gains[1] > gains[0] });
        [likelier, 1 - likelier]
            .into_iter()
            .filter(|side| gains[*side] > slack && !self.is_idle(at + side - 1, here))
            .find_map(|side| {
                let distance = if side == likelier { vertex.abs().max(width) } else { width };
                let share = if halves { 0.5 } else { (distance / gaps[side]).min(0.5) };
                self.between(x, [left, right][side], share)
            })
    }

    /// Whether a log has a peak here that is narrower than the spacing of the doubles.
    fn is_unresolvable(&self, at: usize) -> bool {
        let x = |at: usize| self.probes[at].point.x;
        let is_tight = at > 0 && x(at + 1) - x(at - 1) < 8.0 * f64::EPSILON * x(at).abs();
        let is_spike = |here: &Reading| {
            let steep = |flank: f64| here.value - flank > 8.0 + 1e-9 * here.value.abs();
            here.is_log()
                && !here.is_rough
                && self.flanks(at, *here).is_some_and(|f| f.into_iter().all(steep))
        };
        is_tight
            && !self.function.is_sum()
            && self.probes[at].readings.iter().filter(|r| !r.is_periodic()).any(is_spike)
    }

    /// The highest point of each indicator, if that is a peak or a near miss of zero.
    fn extremes(&self) -> impl Iterator<Item = Reading> {
        let is_eligible = |r: &&Reading| r.value.is_finite() && !r.is_phase() && r.key != WEIGHT;
        let mut highest = BTreeMap::new();
        for (at, probe) in self.probes.iter().enumerate() {
            for &reading in probe.readings.iter().filter(is_eligible) {
                let (best, place, crosses) =
                    highest.entry(reading.key).or_insert((reading, at, false));
                *crosses |= reading.side() != best.side();
                if reading.height() > best.height() {
                    (*best, *place) = (reading, at);
                }
            }
        }
        let peaks = highest
            .into_values()
            .filter(|&(best, at, crosses)| !crosses && self.flanks(at, best).is_some());
        peaks.map(|(best, ..)| Reading { is_rough: true, ..best })
    }
}
