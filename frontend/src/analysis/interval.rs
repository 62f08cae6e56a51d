//! Intervals, and the primitive functions and measures on them.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use crate::tables::{Family, Limit, Prim, Support, Trend};
use crate::types::Type;

const INF: f64 = f64::INFINITY;

/// One end of an interval. A value never equals an open end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct End {
    pub at: f64,
    pub is_open: bool,
}

/// The values of a number, of a boolean as 0 or 1, or of all the elements of an array.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub lo: End,
    pub hi: End,
}

impl Interval {
    pub const ANY: Interval = Interval::closed(-INF, INF);

    pub const fn closed(lo: f64, hi: f64) -> Self {
        Self { lo: End { at: lo, is_open: false }, hi: End { at: hi, is_open: false } }
    }

    pub const fn open(lo: f64, hi: f64) -> Self {
        Self { lo: End { at: lo, is_open: true }, hi: End { at: hi, is_open: true } }
    }

    pub fn of_type(ty: &Type) -> Self {
        match ty {
            Type::Bool => Self::closed(0.0, 1.0),
            Type::Nat => Self::open(-INF, INF).meet(Self::closed(0.0, INF)),
            Type::Int => Self::open(-INF, INF),
            Type::Prob => Self::closed(0.0, INF),
            Type::Array(element) => Self::of_type(element),
            _ => Self::ANY,
        }
    }

    pub fn contains(self, value: f64) -> bool {
        let point = Self::closed(value, value);
        !self.is_below(point) && !point.is_below(self)
    }

    pub fn is_finite(self) -> bool {
        !self.contains(INF) && !self.contains(-INF)
    }

    pub fn is_positive(self) -> bool {
        Self::closed(0.0, 0.0).is_below(self)
    }

    /// The value, if there is only one.
    pub fn point(self) -> Option<f64> {
        (self.lo.at == self.hi.at).then_some(self.lo.at)
    }

    /// The value of a boolean, if it has only one.
    pub fn truth(self) -> Option<bool> {
        self.point().map(|at| at == 1.0)
    }

    /// Whether every value is less than every value of `other`.
    pub fn is_below(self, other: Self) -> bool {
        self.hi.at < other.lo.at
            || self.hi.at == other.lo.at && (self.hi.is_open || other.lo.is_open)
    }

    /// The least interval that holds both.
    pub fn join(self, other: Self) -> Self {
        Self::hull(&[self.lo, self.hi, other.lo, other.hi])
    }

    /// The values that lie in both.
    pub fn meet(self, other: Self) -> Self {
        let pick = |a: End, b: End, first: bool| match a.at == b.at {
            true => End { at: a.at, is_open: a.is_open || b.is_open },
            false if first => a,
            false => b,
        };
        let lo = pick(self.lo, other.lo, self.lo.at > other.lo.at);
        Self { lo, hi: pick(self.hi, other.hi, self.hi.at < other.hi.at) }
    }

    fn hull(ends: &[End]) -> Self {
        if ends.iter().any(|end| end.at.is_nan()) {
            return Self::ANY;
        }
        let end = |at: f64| End { at, is_open: ends.iter().all(|end| end.at != at || end.is_open) };
        let values = || ends.iter().map(|end| end.at);
        Self { lo: end(values().fold(INF, f64::min)), hi: end(values().fold(-INF, f64::max)) }
    }

    /// The image under a strictly monotone function.
    fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self::hull(&[self.lo, self.hi].map(|end| {
            let at = function(end.at);
            // A prob goes beyond the range of a double, so an overflow or underflow bounds nothing.
            let inward =
                if at == INF && end == self.lo && end.at.is_finite() { f64::MAX } else { at };
            End { at: inward, is_open: end.is_open }
        }))
        .widened(self)
    }

    /// Makes room above an upper end that has underflowed to zero, unless `source` is one point.
    fn widened(mut self, source: Self) -> Self {
        if self.lo.at == self.hi.at && source.lo.at != source.hi.at {
            self = Self::closed(self.lo.at.next_down(), self.hi.at.next_up());
        }
        self
    }

    fn plus(self, other: Self) -> Self {
        let add = |a: End, b: End| {
            let reaches_infinity = [a, b].iter().any(|end| end.at.is_infinite() && !end.is_open);
            End { at: a.at + b.at, is_open: (a.is_open || b.is_open) && !reaches_infinity }
        };
        Self::hull(&[add(self.lo, other.lo), add(self.hi, other.hi)])
    }

    pub(super) fn times(self, other: Self) -> Self {
        let multiply = |a: End, b: End| {
            let absorbs = |end: End| !end.is_open && (end.at == 0.0 || end.at.is_infinite());
            let at = if a.at == 0.0 || b.at == 0.0 { 0.0 } else { a.at * b.at };
            End { at, is_open: (a.is_open || b.is_open) && !absorbs(a) && !absorbs(b) }
        };
        let corners = [self.lo, self.hi].map(|a| [other.lo, other.hi].map(|b| multiply(a, b)));
        let product = Self::hull(corners.as_flattened());
        let is_zero = |factor: Self| factor == Self::closed(0.0, 0.0);
        if is_zero(self) || is_zero(other) { product } else { product.widened(self.join(other)) }
    }

    fn reciprocal(self) -> Self {
        if self.lo.at >= 0.0 {
            self.map(|x| 1.0 / x.abs())
        } else if self.is_below(Self::closed(0.0, 0.0)) {
            self.map(|x| -1.0 / x.abs())
        } else {
            Self::ANY
        }
    }

    pub(super) fn magnitude(self) -> Self {
        self.join(self.map(|x| -x)).meet(match (self.lo.at >= 0.0, self.hi.at <= 0.0) {
            (true, _) => self,
            (_, true) => self.map(|x| -x),
            _ => Self::closed(0.0, INF),
        })
    }

    /// The image under a sine or a cosine, which is 1 at its crest.
    fn wave(self, function: fn(f64) -> f64, crest: f64) -> Self {
        let (lo, hi, all) = (self.lo.at, self.hi.at, Self::closed(-1.0, 1.0));
        if !(-1e3..1e3).contains(&lo) || !(-1e3..1e3).contains(&hi) {
            return all;
        }
        let passes = |at: f64| ((lo - at) / TAU - 1e-9).ceil() <= (hi - at) / TAU + 1e-9;
        let ends = [function(lo), function(hi)];
        let least = if passes(crest + PI) { -1.0 } else { ends[0].min(ends[1]) };
        let most = if passes(crest) { 1.0 } else { ends[0].max(ends[1]) };
        Self::closed(least, most).rounded_out().meet(all)
    }

    fn relation(always: bool, never: bool) -> Self {
        Self::closed(f64::from(always), f64::from(!never || always))
    }

    /// The values of a primitive on operands in these intervals.
    pub fn of_prim(prim: Prim, operands: &[Interval]) -> Self {
        let (x, y) = (operands[0], operands[operands.len() - 1]);
        let is_point = |range: Self| range.lo.at == range.hi.at;
        let least = |a: End, b: End| Self::hull(&[a, b]).lo;
        let greatest = |a: End, b: End| Self::hull(&[a, b]).hi;
        match prim {
            Prim::Add => x.plus(y),
            Prim::Sub => x.plus(y.map(|y| -y)),
            Prim::Mul => x.times(y),
            Prim::Div => x.times(y.reciprocal()).rounded_out(),
            Prim::Abs => x.magnitude(),
            Prim::Min | Prim::And => Self { lo: least(x.lo, y.lo), hi: x.meet(y).hi },
            Prim::Max | Prim::Or => Self { lo: x.meet(y).lo, hi: greatest(x.hi, y.hi) },
            Prim::Not => x.map(|x| 1.0 - x),
            Prim::Floor => Self::closed(x.lo.at.floor(), x.hi.at.floor()),
            Prim::Ceil => Self::closed(x.lo.at.ceil(), x.hi.at.ceil()),
            Prim::Round => Self::closed(x.lo.at.round(), x.hi.at.round()),
            Prim::Quotient => {
                let ratio = Self::of_prim(Prim::Div, operands);
                Self::closed(ratio.lo.at.floor(), ratio.hi.at.floor())
            }
            Prim::Mod => Self::closed(y.lo.at.min(0.0), y.hi.at.max(0.0)),
            Prim::Less => Self::relation(x.is_below(y), y.hi.at <= x.lo.at),
            Prim::LessEqual => Self::relation(x.hi.at <= y.lo.at, y.is_below(x)),
            Prim::Equal => Self::relation(is_point(x) && x == y, x.is_below(y) || y.is_below(x)),
            Prim::NatPow | Prim::Pow if is_point(y) && y.lo.at != 0.0 => {
                let is_odd = prim == Prim::NatPow && y.lo.at % 2.0 == 1.0;
                let base = if is_odd { x } else { x.magnitude() };
                base.map(|base| base.powf(y.lo.at)).rounded_out()
            }
            Prim::NatPow | Prim::Pow if x.lo.at >= 0.0 => {
                let exponent = Self::of_prim(Prim::Log, &[x]).times(y);
                let power = Self::of_prim(Prim::Exp, &[exponent]).rounded_out();
                // No rounding takes a power of a chance above 1.
                if exponent.hi.at <= 0.0 { power.meet(Self::closed(0.0, 1.0)) } else { power }
            }
            Prim::Sin => x.wave(libm::sin, FRAC_PI_2),
            Prim::Cos => x.wave(libm::cos, 0.0),
            Prim::Complement if x.hi.at > 1.0 => Self::closed(0.0, 1.0),
            _ => match prim.trend() {
                Trend::Monotone(function, lo, hi) => {
                    let inside = x.meet(Self::closed(lo, hi));
                    if inside.lo.at <= inside.hi.at { inside.map(function) } else { Self::ANY }
                }
                Trend::Within(lo, hi) => Self::closed(lo, hi),
                Trend::Free => Self::ANY,
            },
        }
    }

    /// Allows for an operation that is rounded otherwise when the program runs. Signs stay exact.
    pub(super) fn rounded_out(self) -> Self {
        let out = |end: End, way: f64| match end.at.is_finite() {
            true => End { at: end.at + way * end.at.abs() * 1e-14, ..end },
            false => end,
        };
        Self { lo: out(self.lo, -1.0), hi: out(self.hi, 1.0) }
    }

    /// The outcomes of a primitive measure whose parameters lie in these intervals.
    pub fn of_draw(family: Family, parameters: &[Interval]) -> Self {
        let entry = family.entry();
        let bound = |limit| match limit {
            Limit::Constant(at) => Self::closed(at, at),
            Limit::Parameter(position) => parameters[position],
            Limit::Shifted(position, by) => parameters[position].plus(Self::closed(by, by)),
            Limit::LastPosition(_) | Limit::Size(_) => Self::ANY,
        };
        let by_type = Self::of_type(&entry.outcome);
        if let Support::Simplex(_) = entry.support {
            return Self::closed(0.0, 1.0).meet(Self::open(0.0, INF));
        }
        let Some([lo, hi]) = family.limits() else { return by_type };
        let between = if entry.outcome.is_continuous() { Self::open } else { Self::closed };
        let range = between(bound(lo).lo.at, bound(hi).hi.at).meet(by_type);
        let positive = if entry.outcome == Type::Prob { Self::open(0.0, INF) } else { Self::ANY };
        range.meet(positive)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn open_ends_survive_arithmetic() {
        let unit = Interval::open(0.0, 1.0);
        let zero = Interval::closed(0.0, 0.0);
        let is_positive = |range| Interval::of_prim(Prim::Less, &[zero, range]).truth();
        let log = Interval::of_prim(Prim::Log, &[unit]);
        assert_eq!(log, Interval::open(-INF, 0.0));
        assert_eq!(is_positive(log), Some(false));
        assert_eq!(is_positive(Interval::of_prim(Prim::Mul, &[log, log])), Some(true));
        assert_eq!(is_positive(Interval::of_prim(Prim::Div, &[unit, unit])), Some(true));
        assert_eq!(
            is_positive(Interval::of_prim(Prim::Mul, &[unit, Interval::closed(0.0, 1.0)])),
            None
        );
        assert_eq!(is_positive(Interval::of_prim(Prim::Sub, &[unit, unit])), None);
    }

    #[test]
    fn a_wave_is_bounded_by_its_ends_and_its_crests() {
        let sine = |lo, hi| Interval::of_prim(Prim::Sin, &[Interval::open(lo, hi)]);
        assert_eq!(sine(0.0, PI), Interval::closed(0.0, 1.0));
        assert_eq!(sine(1.0, 5.0), Interval::closed(-1.0, 1.0));
        assert_eq!(sine(0.0, INF), Interval::closed(-1.0, 1.0));
        assert!(sine(2.0, 4.0).contains(4.0_f64.sin()) && !sine(2.0, 4.0).contains(0.91));
        assert!(Interval::of_prim(Prim::Cos, &[Interval::open(5.0, 7.0)]).is_positive());
    }

    #[test]
    fn a_prob_may_lie_beyond_the_doubles() {
        let tiny = Interval::of_prim(Prim::Exp, &[Interval::closed(-2000.0, -1000.0)]);
        assert!(tiny.hi.at > 0.0);
        let huge = Interval::of_prim(Prim::Exp, &[Interval::closed(1000.0, 2000.0)]);
        assert!(huge.lo.at < INF);
    }
}
