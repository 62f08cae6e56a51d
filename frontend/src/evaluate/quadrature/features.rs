//! Finds the jumps and spikes that a rule's points could all miss.
//!
//! They lie where some number on the path comes near to zero: the difference of two that are compared,
//! an exponent, a log density, a divisor. Those numbers vary smoothly even far from the feature.

use std::collections::BTreeMap;

use crate::evaluate::run::{Choices, Open, Stop};

const GRID: usize = 16;
/// Discrete choices are followed into no more paths than this.
const MOST_PATHS: usize = 16;
/// Enough to bring any bracket down to the spacing of the doubles.
const MOST_STEPS: usize = 80;

/// Where a number stands: on which of the paths, in which statement, and in which of its runs.
type Place = (usize, usize, usize);

/// The numbers that a path meets before it makes another continuous choice.
#[derive(Default)]
pub struct Trace {
    /// The number at each place, and whether only its sign matters.
    numbers: BTreeMap<Place, (f64, bool)>,
    path: usize,
    last: Option<Place>,
    /// Whether the path went through `floor`, a trigonometric function or a negative number's power.
    pub is_periodic: bool,
}

impl Trace {
    pub fn of(made: Vec<f64>, path: &mut dyn FnMut(Choices) -> Option<Stop>) -> Trace {
        let (mut trace, mut pending) = (Trace::default(), vec![made]);
        while let Some(made) = pending.pop().filter(|_| trace.path < MOST_PATHS) {
            if let Some(Stop::Open(Open::Among(count @ ..=MOST_PATHS), _)) =
                path(Choices::Made(made.iter(), Some(&mut trace)))
            {
                pending.extend((0..count).map(|k| [&made[..], &[k as f64]].concat()));
            }
            trace.path += 1;
        }
        trace
    }

    pub fn note(&mut self, statement: usize, number: f64, is_comparison: bool) {
        let earlier = self.numbers.range((self.path, statement, 0)..(self.path, statement + 1, 0));
        let place = (self.path, statement, earlier.last().map_or(0, |(place, _)| place.2 + 1));
        self.numbers.insert(place, (number, is_comparison));
        self.last = Some(place);
    }

    /// Drops the last number if it is this statement's, which has turned out not to matter.
    pub fn forget(&mut self, statement: usize) {
        let last = self.last.filter(|place| place.1 == statement);
        last.and_then(|place| self.numbers.get_mut(&place))
            .into_iter()
            .for_each(|it| it.0 = f64::NAN);
    }

    fn at(&self, place: &Place) -> f64 {
        self.numbers
            .get(place)
            .map(|it| it.0)
            .filter(|number| number.is_finite())
            .unwrap_or(f64::NAN)
    }
}

/// Given the traces of terms that are each twice as far out as the last, whether some number is
/// heading for zero without slowing down.
pub fn is_coming([first, second, third]: &[Trace; 3]) -> bool {
    third.numbers.keys().any(|place| {
        let [a, b, c] =
            [first, second, third].map(|trace| trace.at(place) * third.at(place).signum());
        c > 0.0 && a > b && b - c > 1.5 * (a - b)
    })
}

/// The coordinates of the features between 0 and 1.
pub fn cuts(trace: &mut dyn FnMut(f64) -> Trace) -> Vec<f64> {
    let inner = (0..GRID).map(|k| (k as f64 + 0.5) / GRID as f64);
    let grid: Vec<f64> =
        [1e-12, 1e-3].into_iter().chain(inner).chain([0.999, 1.0 - 1e-12]).collect();
    let traces: Vec<Trace> = grid.iter().map(|u| trace(*u)).collect();
    let mut cuts = Vec::new();
    for k in 1..grid.len() {
        for (place, &(here, is_comparison)) in &traces[k].numbers {
            let mut number = |u: f64| trace(u).at(place);
            let before = traces[k - 1].at(place);
            let after = traces.get(k + 1).map_or(f64::NAN, |next| next.at(place));
            // A smooth function of a number that changes little has no narrow feature.
            let is_steep = |other: f64| is_comparison || (other - here).abs() > 2.0;
            let is_nearest = |other: f64| other * here > 0.0 && other.abs() > here.abs();
            if before * here <= 0.0 && before != here && is_steep(before) {
                cuts.push(zero([grid[k - 1], grid[k]], &mut number));
            } else if is_nearest(before)
                && is_nearest(after)
                && (is_steep(before) || is_steep(after))
            {
                let (lo, hi) = (grid[k - 1], grid[k + 1]);
                let nearest = least([lo, hi], &mut |u| number(u) * here.signum());
                cuts.push(nearest);
                if number(nearest) * here < 0.0 {
                    cuts.extend([[lo, nearest], [nearest, hi]].map(|ends| zero(ends, &mut number)));
                }
            }
        }
    }
    cuts
}

/// By bisection.
fn zero([mut lo, mut hi]: [f64; 2], number: &mut dyn FnMut(f64) -> f64) -> f64 {
    let side = number(lo).partial_cmp(&0.0);
    for _ in 0..MOST_STEPS {
        let middle = lo.midpoint(hi);
        if middle == lo || middle == hi {
            break;
        }
        *if number(middle).partial_cmp(&0.0) == side { &mut lo } else { &mut hi } = middle;
    }
    hi
}

/// By golden-section search, until the number is level to a hundredth of its size or of 1.
fn least([mut lo, mut hi]: [f64; 2], number: &mut dyn FnMut(f64) -> f64) -> f64 {
    let share = (3.0 - 5f64.sqrt()) / 2.0;
    let mut best = lo + share * (hi - lo);
    let (mut height, mut level) = (number(best), 0);
    for _ in 0..MOST_STEPS {
        let next = if hi - best > best - lo {
            best + share * (hi - best)
        } else {
            best - share * (best - lo)
        };
        let other = number(next);
        level = if (other - height).abs() < 0.01 * height.abs().min(1.0) { level + 1 } else { 0 };
        let dropped = if other < height { std::mem::replace(&mut best, next) } else { next };
        height = height.min(other);
        *if dropped < best { &mut lo } else { &mut hi } = dropped;
        if level == 3 {
            break;
        }
    }
    best
}
