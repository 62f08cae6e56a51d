//! Intervals, with which the builder proves that checks cannot fail.

use hkc_runtime::abi::{Math, Noise};

use super::{Arith, Scalar, Ty};

/// The memory limit keeps arrays shorter than this.
pub const MAX_LENGTH: i64 = 1 << 32;
const INFINITY: f64 = f64::INFINITY;
/// Integers up to here are exact as doubles.
const EXACT: f64 = (1u64 << 53) as f64;

/// The closed interval of a value, and whether it may be NaN instead. A boolean is 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    pub lo: f64,
    pub hi: f64,
    pub nan: bool,
}

impl Range {
    pub const ANY: Range = Range { lo: -INFINITY, hi: INFINITY, nan: true };
    /// Of the elements of an empty array.
    pub const NONE: Range = Range::new(INFINITY, -INFINITY);
    pub const INT: Range = Range::new(i64::MIN as f64, i64::MAX as f64);
    pub const NAT: Range = Range::new(0.0, i64::MAX as f64);
    pub const BOOL: Range = Range::new(0.0, 1.0);
    pub const LENGTH: Range = Range::new(0.0, MAX_LENGTH as f64);
    /// A log weight that is NaN or +∞ is an error.
    pub const LOG_WEIGHT: Range = Range::new(-INFINITY, f64::MAX);

    pub const fn new(lo: f64, hi: f64) -> Range {
        Range { lo, hi, nan: false }
    }

    /// Everything of a type.
    pub fn of(ty: Ty) -> Range {
        match ty.scalar {
            Scalar::Bool => Range::BOOL,
            Scalar::Int => Range::INT,
            Scalar::Float => Range::ANY,
        }
    }

    pub fn of_constant(ty: Ty, bits: u64) -> Range {
        match ty.scalar {
            _ if ty.rank > 0 => Range::NONE,
            Scalar::Float if f64::from_bits(bits).is_nan() => Range::ANY,
            Scalar::Float => Range::new(f64::from_bits(bits), f64::from_bits(bits)),
            _ => Range::new(bits as i64 as f64, bits as i64 as f64),
        }
    }

    /// Generous bounds on what 64 random bits can give.
    pub fn of_noise(noise: Noise) -> Range {
        match noise {
            Noise::Uniform => Range::new(1e-30, 1f64.next_down()),
            Noise::Normal => Range::new(-100.0, 100.0),
            Noise::Exponential => Range::new(1e-60, 1e4),
            Noise::Cauchy | Noise::VonMises => Range::new(-1e30, 1e30),
            Noise::Gamma => Range::new(1e-100, f64::MAX),
            Noise::Poisson | Noise::Binomial => Range::new(0.0, f64::MAX),
        }
    }

    pub fn union(self, other: Range) -> Range {
        Range { lo: self.lo.min(other.lo), hi: self.hi.max(other.hi), nan: self.nan || other.nan }
    }

    /// Whether the value is a number of at most this magnitude.
    pub fn within(self, bound: f64) -> bool {
        !self.nan && -bound <= self.lo && self.hi <= bound
    }

    /// Whether an integer result of this range cannot have wrapped.
    pub fn fits_int(self) -> bool {
        self.within(2f64.powi(62))
    }

    pub fn has(self, number: f64) -> bool {
        self.lo <= number && number <= self.hi
    }

    pub fn has_infinity(self) -> bool {
        self.lo == -INFINITY || self.hi == INFINITY
    }

    fn negated(self) -> Range {
        Range { lo: -self.hi, hi: -self.lo, ..self }
    }

    fn abs(self) -> Range {
        Range { lo: self.lo.max(-self.hi).max(0.0), hi: self.hi.max(-self.lo), ..self }
    }

    /// The hull of an operation at the corners, for one that is monotonic in each operand.
    fn corners(self, other: Range, op: fn(f64, f64) -> f64, nan: bool) -> Range {
        let corners = [self.lo, self.hi].map(|a| [other.lo, other.hi].map(|b| op(a, b)));
        // A corner such as 0 × ∞ stands for its neighbours, which lie between 0 and other corners.
        let corners = corners.as_flattened().iter().map(|x| if x.is_nan() { 0.0 } else { *x });
        let hull = corners.fold(Range::NONE, |hull, x| hull.union(Range::new(x, x)));
        Range { nan: nan || self.nan || other.nan, ..hull }
    }

    pub fn add(self, other: Range) -> Range {
        let opposed = (self.hi == INFINITY && other.lo == -INFINITY)
            || (self.lo == -INFINITY && other.hi == INFINITY);
        self.corners(other, |a, b| a + b, opposed)
    }

    pub fn sub(self, other: Range) -> Range {
        self.add(other.negated())
    }

    pub fn mul(self, other: Range) -> Range {
        let nan =
            (self.has(0.0) && other.has_infinity()) || (other.has(0.0) && self.has_infinity());
        self.corners(other, |a, b| a * b, nan)
    }

    fn div(self, other: Range) -> Range {
        if other.has(0.0) {
            return Range::ANY;
        }
        self.corners(other, |a, b| a / b, self.has_infinity() && other.has_infinity())
    }

    fn truth(always: bool, never: bool) -> Range {
        Range::new(f64::from(always), f64::from(!never))
    }

    /// The range of an operation's result. `same` says that its first two operands are one value.
    pub fn of_arith(op: Arith, ty: Ty, operands: &[Range], same: bool) -> Range {
        let (a, b) = (operands[0], *operands.get(1).unwrap_or(&Range::ANY));
        let ordered = !a.nan && !b.nan;
        // Large integers are rounded here, so ties between them prove nothing.
        let tie = |x: f64, y: f64| x == y && (x.abs() < EXACT || x.is_infinite());
        let at_most = |x: f64, y: f64| x < y || tie(x, y);
        let range = match op {
            Arith::Add => a.add(b),
            Arith::Sub => a.sub(b),
            Arith::Mul if same => Range { nan: a.nan, ..a.abs().mul(a.abs()) },
            Arith::Mul => a.mul(b),
            Arith::Div => a.div(b),
            Arith::MulAdd => a.mul(b).add(operands[2]).widened(),
            Arith::Neg => a.negated(),
            Arith::Abs => a.abs(),
            Arith::Min if b.nan => Range { lo: a.lo.min(b.lo), ..a },
            Arith::Min => Range { lo: a.lo.min(b.lo), hi: a.hi.min(b.hi), ..a },
            Arith::Max if b.nan => Range { hi: a.hi.max(b.hi), ..a },
            Arith::Max => Range { lo: a.lo.max(b.lo), hi: a.hi.max(b.hi), ..a },
            Arith::Sqrt => a.increasing(0.0, f64::sqrt),
            Arith::Floor => a.increasing(-INFINITY, f64::floor),
            Arith::Less => Range::truth(ordered && a.hi < b.lo, at_most(b.hi, a.lo)),
            Arith::LessEqual => Range::truth(ordered && at_most(a.hi, b.lo), b.hi < a.lo),
            Arith::Equal => Range::truth(ordered && same, a.hi < b.lo || b.hi < a.lo),
            Arith::Below => Range::truth(a.lo >= 0.0 && a.hi < b.lo, false),
            Arith::MulOverflows => Range::truth(false, a.mul(b).fits_int()),
            Arith::And if b.lo >= 0.0 => Range::new(0.0, b.hi),
            Arith::Quotient if a.lo >= 0.0 => Range::new(0.0, a.hi),
            Arith::And | Arith::Or | Arith::Xor | Arith::Not | Arith::Quotient => Range::of(ty),
            Arith::Select => b.union(operands[2]),
            Arith::ToFloat | Arith::StopGradient => a,
            Arith::AsLength => Range::new(a.lo.min(Range::LENGTH.hi), a.hi.min(Range::LENGTH.hi)),
            Arith::ToInt if a.nan => Range::INT,
            Arith::ToInt => {
                return Range::new(a.lo.max(Range::INT.lo), a.hi.min(Range::INT.hi));
            }
            Arith::Alive => Range::truth(!a.nan && a.lo > -INFINITY, a.hi == -INFINITY),
            Arith::InvalidWeight => Range::truth(false, !a.nan && a.hi < INFINITY),
            Arith::AddWeight => a.add(b),
        };
        let may_wrap = matches!(op, Arith::Add | Arith::Sub | Arith::Mul | Arith::Neg | Arith::Abs);
        match ty == Ty::INT && may_wrap {
            true if !range.fits_int() => Range::INT,
            true if !range.within(EXACT / 2.0) => range.widened(),
            _ => range,
        }
    }

    pub fn of_math(function: Math, operands: &[Range]) -> Range {
        let a = operands[0];
        let bounded = |lo, hi| Range { lo, hi, nan: a.nan };
        match function {
            Math::Exp => a.increasing(-INFINITY, f64::exp).widened(),
            Math::Log => a.increasing(0.0, f64::ln).widened(),
            Math::Log1p => a.increasing(-1.0, f64::ln_1p).widened(),
            Math::Expm1 => a.increasing(-INFINITY, f64::exp_m1).widened(),
            Math::Inflate => {
                Range { lo: a.lo.min(2.0 * a.lo), hi: a.hi.max(2.0 * a.hi), nan: true }
            }
            Math::Sigmoid => bounded(0.0, 1.0),
            Math::LogSigmoid => bounded(a.lo.min(0.0) - 1.0, 0.0),
            Math::LogNormalCdf => bounded(-INFINITY, 0.0),
            Math::Tanh | Math::Erf => bounded(-1.0, 1.0),
            Math::Atan => bounded(-1.6, 1.6),
            Math::Atan2 => Range { nan: a.nan || operands[1].nan, ..bounded(-3.2, 3.2) },
            Math::Sin | Math::Cos => Range { nan: a.nan || a.has_infinity(), ..bounded(-1.0, 1.0) },
            Math::LogAddExp => {
                let b = operands[1];
                Range { lo: a.lo.max(b.lo), hi: a.hi.max(b.hi) + 1.0, nan: a.nan || b.nan }
                    .widened()
            }
            _ => Range::ANY,
        }
    }

    /// The image under an increasing function whose domain starts at `start`.
    fn increasing(self, start: f64, function: fn(f64) -> f64) -> Range {
        let (lo, hi) = (function(self.lo.max(start)), function(self.hi.max(start)));
        Range { lo, hi, nan: self.nan || self.lo < start }
    }

    /// Allows for a few units of rounding error, which never change a sign.
    fn widened(self) -> Range {
        let scaled = |x: f64, outward: bool| x * if outward { 1.0 + 1e-12 } else { 1.0 - 1e-12 };
        Range { lo: scaled(self.lo, self.lo < 0.0), hi: scaled(self.hi, self.hi > 0.0), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const POINTS: [f64; 9] = [-INFINITY, -1e300, -2.0, -1e-300, 0.0, 1e-300, 0.5, 1e300, INFINITY];

    fn intervals() -> impl Iterator<Item = &'static [f64]> {
        (0..POINTS.len()).flat_map(|lo| (lo..POINTS.len()).map(move |hi| &POINTS[lo..=hi]))
    }

    #[test]
    fn arithmetic_stays_inside_its_range() {
        type Case = (Arith, fn(f64, f64) -> f64);
        let cases: [Case; 6] = [
            (Arith::Add, |a, b| a + b),
            (Arith::Sub, |a, b| a - b),
            (Arith::Mul, |a, b| a * b),
            (Arith::Div, |a, b| a / b),
            (Arith::Less, |a, b| f64::from(a < b)),
            (Arith::LessEqual, |a, b| f64::from(a <= b)),
        ];
        let hull = |points: &[f64]| Range::new(points[0], points[points.len() - 1]);
        for (op, apply) in cases {
            for (left, right) in intervals().flat_map(|a| intervals().map(move |b| (a, b))) {
                let range = Range::of_arith(op, Ty::FLOAT, &[hull(left), hull(right)], false);
                for result in left.iter().flat_map(|a| right.iter().map(|b| apply(*a, *b))) {
                    let inside = if result.is_nan() { range.nan } else { range.has(result) };
                    assert!(inside, "{op:?} of {left:?} and {right:?} gives {result}: {range:?}");
                }
            }
        }
    }
}
