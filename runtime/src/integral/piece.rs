//! One quadrature rule on one interval: an estimate, its error, and where to cut next.

use super::Signed;
use super::function::{Function, Point};
use crate::math::log_add_exp;

/// The non-negative nodes of the 21-point Kronrod rule, from the outside in, with their weights
/// in it and in the 10-point Gauss rule.
const RULE: [(f64, f64, f64); 11] = [
    (0.9956571630258081, 0.011694638867371874, 0.0),
    (0.9739065285171717, 0.032558162307964725, 0.06667134430868814),
    (0.9301574913557082, 0.054755896574351995, 0.0),
    (0.8650633666889845, 0.07503967481091996, 0.1494513491505806),
    (0.7808177265864169, 0.0931254545836976, 0.0),
    (0.6794095682990244, 0.10938715880229764, 0.21908636251598204),
    (0.5627571346686047, 0.12349197626206584, 0.0),
    (0.4333953941292472, 0.13470921731147334, 0.26926671930999635),
    (0.2943928627014602, 0.14277593857706009, 0.0),
    (0.14887433898163122, 0.14773910490133849, 0.29552422471475287),
    (0.0, 0.1494455540029169, 0.0),
];
const NODES: usize = 21;
/// A sum of no more terms than this is added up term by term.
pub const SHORT_SUM: f64 = 128.0;
/// The most terms that such a sum keeps to show where it failed.
const MOST_KEPT: usize = 1024;

fn node(index: usize) -> (f64, f64, f64) {
    let (x, kronrod, gauss) = RULE[index.min(NODES - 1 - index)];
    (if index < NODES / 2 { -x } else { x }, kronrod, gauss)
}

pub struct Piece {
    /// The ends and all that was seen between them, in order.
    pub points: Vec<Point>,
    pub estimate: Signed,
    /// The logs of the integral of the magnitude, and of a bound on the error.
    pub log_mass: f64,
    pub log_error: f64,
    /// Where cutting is likely to help most.
    pub cuts: Vec<f64>,
    /// What the rule took at its nodes, unless the piece was added up exactly.
    heights: Option<Heights>,
}

impl Piece {
    /// `None` if the function is unknown somewhere inside.
    pub async fn examine(function: Function<'_>, lo: Point, hi: Point) -> Option<Self> {
        if function.is_sum() && hi.x - lo.x <= SHORT_SUM {
            return Some(Self::add_up(function, lo, hi).await);
        }
        let mut points = Vec::with_capacity(NODES + 2);
        let mut heights = [Signed::ZERO; NODES];
        points.push(lo);
        for (index, height) in heights.iter_mut().enumerate() {
            let (x, slope) = place(lo.x, hi.x, node(index).0);
            let point = function.at(x).await;
            if !point.value.is_known() {
                return None;
            }
            *height = Signed::new(point.value.sign, point.value.log + slope.ln());
            points.push(point);
        }
        points.push(hi);
        let scale = highest(&heights);
        let heights = Heights { values: heights.map(|height| height.over(scale)), scale };
        let mut piece = Self::by_rule(points, heights, function.is_sum());
        for (end, side) in [(lo, -1.0), (hi, 1.0)] {
            piece.check_margin(function, &heights, end, side).await;
        }
        piece.try_power_law();
        piece.suspect_peaks();
        Some(piece)
    }

    /// The trapezium rule on the integers, which is exact for the broken line. Of the terms it keeps
    /// the greatest, the weightiest, and those at which failures start and stop.
    pub async fn add_up(function: Function<'_>, lo: Point, hi: Point) -> Self {
        let (mut total, mut points) = (Total::new(), vec![lo, hi]);
        let (mut previous, mut greatest, mut weightiest) = (lo, lo, lo);
        [lo, hi].iter().for_each(|end| total.add(end.term.times(0.5)));
        for step in 1..(hi.x - lo.x) as u64 {
            let point = function.term(lo.x + step as f64, false).await;
            total.add(point.term);
            if point.has_failed != previous.has_failed && points.len() < MOST_KEPT {
                points.extend([previous, point]);
            }
            greatest = if point.term.log > greatest.term.log { point } else { greatest };
            // Failures rank highest, so if any term fails, the weightiest of those is kept.
            let rank = |point: Point| (point.has_failed, point.log_weight);
            weightiest = if rank(point) > rank(weightiest) { point } else { weightiest };
            previous = point;
        }
        points.extend([previous, greatest, weightiest]);
        points.sort_by(|a, b| a.x.total_cmp(&b.x));
        points.dedup_by_key(|point| point.x);
        let (estimate, log_mass) = total.finish();
        let (log_error, cuts) = (f64::NEG_INFINITY, Vec::new());
        Self { points, estimate, log_mass, log_error, cuts, heights: None }
    }

    pub fn ends(&self) -> (Point, Point) {
        (self.points[0], self.points[self.points.len() - 1])
    }

    pub fn is_exact(&self) -> bool {
        self.heights.is_none()
    }

    /// The log of the mass that the rule may have missed around a point inside the piece.
    pub fn log_misfit(&self, point: Point) -> f64 {
        let (Some(heights), (lo, hi)) = (&self.heights, self.ends()) else {
            return f64::NEG_INFINITY;
        };
        let t = locate(lo.x, hi.x, point.x);
        let reach = if (hi.x - lo.x).is_finite() { 1.0 } else { 1.0 - t.abs() };
        heights.log_miss(t, point.value.times(place(lo.x, hi.x, t).1)) + reach.min(0.25).ln()
    }

    fn by_rule(points: Vec<Point>, heights: Heights, is_kinked: bool) -> Self {
        let Heights { values, scale } = heights;
        let total = |term: &dyn Fn(f64, f64, f64) -> f64| -> f64 {
            (0..NODES).map(|index| term(values[index], node(index).1, node(index).2)).sum()
        };
        let estimate = total(&|value, kronrod, _| value * kronrod);
        let mass = total(&|value, kronrod, _| value.abs() * kronrod);
        let spread = total(&|value, kronrod, _| (value - estimate / 2.0).abs() * kronrod);
        let gap = total(&|value, kronrod, gauss| value * (kronrod - gauss)).abs();
        // QUADPACK's estimate counts on smoothness, which the broken line of a sum lacks.
        let error = if is_kinked || spread == 0.0 {
            // The line strays from a smooth curve by about an eighth of the squared log slope.
            let stray = |index: usize| {
                let [a, b] = [index.max(1), index.max(1) + 1].map(|index| points[index]);
                let slope = (b.value.log - a.value.log) / (b.x - a.x);
                values[index].abs() * node(index).1 * (slope * slope).min(1.0) / 8.0
            };
            gap + (0..NODES).map(stray).sum::<f64>()
        } else {
            spread * (200.0 * gap / spread).powf(1.5).min(1.0)
        };
        // Where one end towers over the rest, close in on it faster than by halves.
        let towers = |end: usize, inner: usize| {
            let rest = points.iter().map(|point| point.value.log).fold(f64::MIN, f64::max);
            points[end].value.log >= rest.max(points[inner].value.log + 10.0)
        };
        let cut =
            [(0, 4), (NODES + 1, NODES - 3)].into_iter().find(|&(end, inner)| towers(end, inner));
        let cut = cut.map_or(NODES / 2 + 1, |(_, inner)| inner);
        Self {
            cuts: vec![points[cut].x],
            points,
            estimate: Signed::scaled(estimate, scale),
            log_mass: mass.ln() + scale,
            log_error: error.ln() + scale,
            heights: Some(heights),
        }
    }

    /// Raises the error by whatever the rule's polynomial misses between its last node and an end:
    /// at the end itself if the value there is known, or else at points that close in on it.
    async fn check_margin(
        &mut self,
        function: Function<'_>,
        heights: &Heights,
        end: Point,
        side: f64,
    ) {
        let (lo, hi) = (self.points[0].x, self.points[self.points.len() - 1].x);
        let (ratio, nearest) = if end.x.is_infinite() { (4.0, 1e-15) } else { (64.0, 1e-12) };
        let mut margin = 1.0 - RULE[0].0;
        while margin > nearest {
            let t = if end.value.is_known() { side } else { side * (1.0 - margin / ratio) };
            let (x, slope) = place(lo, hi, t);
            let mut point = end;
            if !end.value.is_known() {
                if x == end.x || function.is_sum() && x.abs() > 1e15 {
                    return;
                }
                point = function.at_end(function.snap(x)).await;
                if !point.value.is_known() {
                    return;
                }
                self.points.insert(if side < 0.0 { 1 } else { self.points.len() - 1 }, point);
            }
            let miss = heights.log_miss(t, point.value.times(slope));
            self.log_error = log_add_exp(self.log_error, miss + margin.ln());
            margin = if end.value.is_known() { 0.0 } else { margin / ratio };
        }
    }

    /// Where the integrand goes as a power of the distance from a bound, or of `x` in an infinite
    /// tail, integrates that power. This reaches the mass that lies closer in than doubles do.
    fn try_power_law(&mut self) {
        let last = self.points.len() - 1;
        let (lo, hi) = (self.points[0], self.points[last]);
        let is_tail = (hi.x - lo.x).is_infinite();
        let (end, other) = if hi.value.is_known() { (lo, hi) } else { (hi, lo) };
        if end.value.is_known() || !other.value.log.is_finite() {
            return;
        }
        let inward =
            |index: usize| self.points[if hi.value.is_known() { last - index } else { index }];
        let log_distance =
            |point: Point| (if is_tail { point.x } else { point.x - end.x }).abs().ln();
        // The mass beyond a point is its value times its distance, over the rate.
        let log_moment = |point: Point| point.value.log + log_distance(point);
        let depth = |point: Point| (log_distance(point) - log_distance(other)).abs();
        let rate = (log_moment(other) - log_moment(inward(NODES))) / depth(inward(NODES));
        let misfit = |point: Point| {
            let fitted = (-rate * depth(point)).exp();
            (point.value.sign * other.value.sign * (log_moment(point) - log_moment(other)).exp()
                - fitted)
                .abs()
        };
        let total_misfit: f64 = (1..last).map(|index| misfit(inward(index))).sum();
        if (1e-6..20.0).contains(&rate) && total_misfit < 0.1 {
            self.cuts = vec![inward(NODES - 4).x];
            let log_mass = log_moment(other) - rate.ln();
            let log_error = log_mass + (total_misfit * (1.0 + 0.1 / rate)).ln();
            if log_error < self.log_error {
                self.estimate = Signed::new(other.value.sign, log_mass);
                (self.log_mass, self.log_error) = (log_mass, log_error);
            }
        }
    }

    /// Raises the error where a peak may hide between two points.
    ///
    /// Near a peak the log magnitude is concave, so the lines through the neighbouring pairs of
    /// points bound it from above, however far down its flanks those points are.
    fn suspect_peaks(&mut self) {
        let points = &self.points;
        let log_at = |index: usize| points.get(index).map_or(f64::NAN, |point| point.value.log);
        let line = |from: usize, through: usize, to: usize| {
            if !log_at(from).is_finite() || !log_at(through).is_finite() {
                return f64::NAN;
            }
            let reach = (points[to].x - points[through].x) / (points[through].x - points[from].x);
            log_at(through) + (log_at(through) - log_at(from)) * reach
        };
        for left in 0..points.len() - 1 {
            let (right, before) = (left + 1, left.wrapping_sub(1));
            let seen = log_at(left).max(log_at(right));
            let width = points[right].x - points[left].x;
            let bound = line(before, left, right).min(line(right + 1, right, left));
            let is_peak = log_at(before).max(log_at(right + 1)) <= seen;
            // A zero that has a weight is an irregular factor's, and not the foot of a peak.
            let is_masked = |index: usize| {
                log_at(index) == f64::NEG_INFINITY && points[index].log_weight.is_finite()
            };
            if is_peak
                && ![before, left, right, right + 1].into_iter().any(is_masked)
                && width.is_finite()
                && bound > seen + 3.0
                && bound + width.ln() > self.log_error
            {
                self.log_error = (bound + width.ln()).min(f64::MAX);
                self.cuts = vec![points[left].x, points[right].x];
            }
        }
    }
}

/// The point of an interval that `t` in `[-1, 1]` stands for, and the derivative of that map.
/// At most one end is infinite, and then the other is on the same side of zero.
fn place(lo: f64, hi: f64, t: f64) -> (f64, f64) {
    if lo.is_infinite() {
        let (x, slope) = place(-hi, -lo, -t);
        (-x, slope)
    } else if hi.is_infinite() {
        let unit = lo.max(1.0);
        (lo + unit * (1.0 + t) / (1.0 - t), 2.0 * unit / (1.0 - t).powi(2))
    } else {
        let half = hi / 2.0 - lo / 2.0;
        (if t < 0.0 { lo + half * (1.0 + t) } else { hi - half * (1.0 - t) }, half)
    }
}

/// The inverse of [`place`].
fn locate(lo: f64, hi: f64, x: f64) -> f64 {
    if lo.is_infinite() {
        -locate(-hi, -lo, -x)
    } else if hi.is_infinite() {
        (x - lo - lo.max(1.0)) / (x - lo + lo.max(1.0))
    } else {
        (x - lo) / (hi / 2.0 - lo / 2.0) - 1.0
    }
}

/// What a rule sums at its nodes, in units of `exp(scale)`.
#[derive(Clone, Copy)]
struct Heights {
    values: [f64; NODES],
    scale: f64,
}

impl Heights {
    /// The log of the distance from a height at `t` to the polynomial through these.
    fn log_miss(&self, t: f64, height: Signed) -> f64 {
        let expected = Signed::scaled(extrapolate(&self.values, t), self.scale);
        Signed { sign: -height.sign, ..height }.plus(expected).log
    }
}

/// The polynomial through the values at the nodes, at `t`, in barycentric form.
fn extrapolate(values: &[f64; NODES], t: f64) -> f64 {
    const WEIGHTS: [f64; NODES] = {
        let mut weights = [1.0; NODES];
        let mut pair = 0;
        while pair < NODES * NODES {
            let (one, other) = (pair / NODES, pair % NODES);
            if one != other {
                weights[one] /= abscissa(one) - abscissa(other);
            }
            pair += 1;
        }
        weights
    };
    const fn abscissa(index: usize) -> f64 {
        if index < NODES / 2 { -RULE[index].0 } else { RULE[NODES - 1 - index].0 }
    }
    let shares = (0..NODES).map(|index| (WEIGHTS[index] / (t - abscissa(index)), values[index]));
    let (above, below) = shares
        .fold((0.0, 0.0), |(above, below), (share, value)| (above + share * value, below + share));
    above / below
}

fn highest(values: &[Signed]) -> f64 {
    values
        .iter()
        .filter(|value| value.is_known())
        .map(|value| value.log)
        .fold(f64::NEG_INFINITY, f64::max)
}

/// A running sum and the sum of its magnitudes, in units of `exp(scale)`.
struct Total {
    scale: f64,
    sum: f64,
    mass: f64,
}

impl Total {
    fn new() -> Self {
        Self { scale: f64::MIN, sum: 0.0, mass: 0.0 }
    }

    fn add(&mut self, term: Signed) {
        // The unit changes seldom, since each change rounds the whole sum.
        if term.log > self.scale + 30.0 {
            let factor = (self.scale - term.log).exp();
            *self = Self { scale: term.log, sum: self.sum * factor, mass: self.mass * factor };
        }
        let value = term.over(self.scale);
        self.sum += value;
        self.mass += value.abs();
    }

    fn finish(self) -> (Signed, f64) {
        (Signed::scaled(self.sum, self.scale), self.mass.ln() + self.scale)
    }
}
