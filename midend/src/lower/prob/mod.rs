//! Probs, which neither underflow nor overflow, yet cost what doubles cost where they can.
//!
//! A prob is computed both as its log and as the nearest double. The log is always right. The double
//! comes from plain arithmetic, which is right unless something underflowed or overflowed on the way;
//! a rare branch then takes it from the log instead.

mod complement;

use hkc_runtime::abi::Math;

use crate::ssa::{Arith, Builder, Range, Value};
use complement::Rest;

/// Doubles between these have all their digits.
const ORDINARY: Range = Range::new(1e-300, 1e300);
/// A power multiplies the rounding error of its base by the exponent. Exact powers have overflowed by here.
const GREATEST_PLAIN_EXPONENT: f64 = 1100.0;

#[derive(Clone, Copy, Debug)]
pub struct Prob {
    /// The nearest double.
    pub linear: Value,
    pub log: Value,
    /// Whether `linear` cannot have underflowed or overflowed.
    pub in_range: bool,
    /// Whether `log` is the cheaper form.
    log_first: bool,
    /// What plain arithmetic gives, and when that may differ from `linear`.
    plain: Value,
    suspect: Value,
    /// One minus this, where that is known without subtracting.
    rest: Option<Rest>,
}

/// The logs of the doubles in a nested array.
pub fn logs(b: &mut Builder, linear: Value) -> Value {
    if b.ty(linear).rank == 0 {
        return b.log(linear);
    }
    let count = b.length(linear);
    b.tabulate(count, |b, index| {
        let element = b.load(linear, index);
        vec![logs(b, element)]
    })[0]
}

fn is_ordinary(range: Range) -> bool {
    ORDINARY.lo <= range.lo && range.hi <= ORDINARY.hi
}

/// Whether a double is zero, infinite, or near enough to have lost digits.
pub fn extreme(b: &mut Builder, number: Value) -> Value {
    let small = b.with(Arith::Less, number, ORDINARY.lo);
    let large = b.exceeds(number, ORDINARY.hi);
    b.or(small, large)
}

impl Prob {
    pub fn of_parts(b: &mut Builder, linear: Value, log: Value, in_range: bool) -> Prob {
        let in_range = in_range || is_ordinary(b.range(linear));
        let suspect = b.bool(false);
        Prob { linear, log, in_range, log_first: false, plain: linear, suspect, rest: None }
    }

    pub fn of_linear(b: &mut Builder, linear: Value) -> Prob {
        let log = b.log(linear);
        Prob::of_parts(b, linear, log, true)
    }

    pub fn of_log(b: &mut Builder, log: Value) -> Prob {
        let linear = b.exp(log);
        Prob { log_first: true, ..Prob::of_parts(b, linear, log, false) }
    }

    /// The same number, which sums will take by its log.
    pub fn preferring_log(self) -> Prob {
        Prob { log_first: true, ..self }
    }

    /// From plain arithmetic that may be wrong when `suspect` holds.
    pub fn of_plain(b: &mut Builder, plain: Value, suspect: Value, log: Value) -> Prob {
        let linear = b.rarely(suspect, |b| b.exp(log), plain);
        Prob { plain, suspect, ..Prob::of_parts(b, linear, log, false) }
    }

    pub fn sigmoid(b: &mut Builder, logit: Value) -> Prob {
        let [this, rest] = [logit, b.neg(logit)].map(|x| {
            let (linear, log) = (b.math(Math::Sigmoid, &[x]), b.math(Math::LogSigmoid, &[x]));
            Prob { log_first: true, ..Prob::of_parts(b, linear, log, false) }
        });
        this.opposite(rest)
    }

    /// `log(self / other)`, with the digits that a difference of large logs would lose.
    pub fn log_ratio(self, b: &mut Builder, other: Prob) -> Value {
        let ratio = self.div(b, other);
        let (is_unreliable, far, gap) =
            (ratio.is_unreliable(b), b.log(ratio.plain), b.sub(self.plain, other.plain));
        let (excess, is_near) = (b.div(gap, other.plain), b.exceeds(ratio.plain, 0.5));
        let near = b.math(Math::Log1p, &[excess]);
        let direct = b.select(is_near, near, far);
        b.rarely(is_unreliable, |_| ratio.log, direct)
    }

    /// When plain arithmetic that magnifies this prob may be wrong.
    fn is_unreliable(self, b: &mut Builder) -> Value {
        if self.in_range {
            return self.suspect;
        }
        let lost = extreme(b, self.plain);
        b.or(self.suspect, lost)
    }

    fn combined(b: &mut Builder, operands: &[Prob], plain: Value, log: Value) -> Prob {
        let mut suspect = b.bool(false);
        for operand in operands {
            let is_unreliable = operand.is_unreliable(b);
            suspect = b.or(suspect, is_unreliable);
        }
        let log_first = operands.iter().any(|operand| operand.log_first);
        Prob { log_first, ..Prob::of_plain(b, plain, suspect, log) }
    }

    pub fn mul(self, b: &mut Builder, other: Prob) -> Prob {
        let (plain, log) = (b.mul(self.plain, other.plain), b.add(self.log, other.log));
        let product = Prob::combined(b, &[self, other], plain, log);
        let grows = b.range(self.plain).lo >= 1.0 || b.range(other.plain).lo >= 1.0;
        let is_kept = self.in_range && other.in_range && grows && b.range(plain).hi < f64::INFINITY;
        Prob { in_range: product.in_range || is_kept, ..product }
    }

    pub fn div(self, b: &mut Builder, other: Prob) -> Prob {
        let (plain, log) = (b.div(self.plain, other.plain), b.sub(self.log, other.log));
        Prob::combined(b, &[self, other], plain, log)
    }

    pub fn sqrt(self, b: &mut Builder) -> Prob {
        let (plain, log) = (b.arith(Arith::Sqrt, &[self.plain]), b.with(Arith::Mul, self.log, 0.5));
        let root = Prob::combined(b, &[self], plain, log);
        Prob { in_range: root.in_range || self.in_range, ..root }
    }

    pub fn pow(self, b: &mut Builder, exponent: Value) -> Prob {
        let plain = b.math(Math::Pow, &[self.plain, exponent]);
        let log = b.log_of_power(self.log, exponent);
        let (is_unreliable, size) = (self.is_unreliable(b), b.abs(exponent));
        let magnifies = b.exceeds(size, GREATEST_PLAIN_EXPONENT);
        let suspect = b.or(is_unreliable, magnifies);
        Prob { log_first: true, ..Prob::of_plain(b, plain, suspect, log) }
    }

    /// A sum of probs in range counts as in range, though it can overflow past 1.8e308.
    pub fn add(self, b: &mut Builder, other: Prob) -> Prob {
        let plain = b.add(self.plain, other.plain);
        let is_one = |prob: Prob| b.values.as_float(prob.linear) == Some(1.0);
        if let Some(term) = (is_one(self).then_some(other)).or(is_one(other).then_some(self)) {
            return term.plus_one(b);
        }
        // What underflowed is lost beside an ordinary term anyway.
        let absorbs = |b: &Builder, big: Prob, small: Prob| {
            big.in_range
                && b.range(big.linear).lo >= 1e-280
                && b.range(small.linear).hi < f64::INFINITY
        };
        if (self.in_range && other.in_range) || absorbs(b, self, other) || absorbs(b, other, self) {
            let sum = b.add(self.linear, other.linear);
            return Prob::of_linear(b, sum);
        }
        let suspect = b.or(self.suspect, other.suspect);
        let from_logs = |b: &mut Builder| b.math(Math::LogAddExp, &[self.log, other.log]);
        if self.log_first || other.log_first {
            let log = from_logs(b);
            return Prob { log_first: true, ..Prob::of_plain(b, plain, suspect, log) };
        }
        // One log of the sum is cheaper than the logs of both terms.
        let (lost, direct) = (extreme(b, plain), b.log(plain));
        let is_unreliable = b.or(suspect, lost);
        let log = b.rarely(is_unreliable, from_logs, direct);
        Prob::of_plain(b, plain, suspect, log)
    }

    /// The log of this sum keeps the digits of a small term.
    fn plus_one(self, b: &mut Builder) -> Prob {
        let (linear, zero) = (b.with(Arith::Add, self.linear, 1.0), b.float(0.0));
        let log = if self.log_first {
            b.math(Math::LogAddExp, &[zero, self.log])
        } else {
            let direct = b.math(Math::Log1p, &[self.linear]);
            let is_huge =
                if self.in_range { b.bool(false) } else { b.exceeds(self.linear, ORDINARY.hi) };
            b.rarely(is_huge, |_| self.log, direct)
        };
        let in_range = self.in_range || b.range(linear).hi < f64::INFINITY;
        Prob { log_first: self.log_first, ..Prob::of_parts(b, linear, log, in_range) }
    }

    /// `op` is `Less`, `LessEqual` or `Equal`.
    pub fn compare(self, b: &mut Builder, op: Arith, other: Prob) -> Value {
        // Logs round differently from doubles, so they are preferred only against 0, 1 and ∞.
        let is_bound = |prob: Prob| {
            matches!(b.values.as_float(prob.log), Some(0.0 | f64::INFINITY | f64::NEG_INFINITY))
        };
        let prefers_logs =
            (self.log_first && is_bound(other)) || (other.log_first && is_bound(self));
        let (by_log, by_linear) =
            (b.arith(op, &[self.log, other.log]), b.arith(op, &[self.linear, other.linear]));
        if prefers_logs {
            return by_log;
        }
        let mut are_alike = b.bool(false);
        if !self.in_range || !other.in_range {
            let (left, right) = (extreme(b, self.linear), extreme(b, other.linear));
            are_alike = b.and(left, right);
        }
        // Two chances that have rounded to 1 still differ in their logs.
        if op == Arith::Less && (self.rest.is_some() || other.rest.is_some()) {
            let [left, right] = [self, other].map(|prob| b.with(Arith::Equal, prob.linear, 1.0));
            let both = b.and(left, right);
            are_alike = b.or(are_alike, both);
        }
        b.rarely(are_alike, |_| by_log, by_linear)
    }

    pub fn select(b: &mut Builder, condition: Value, first: Prob, second: Prob) -> Prob {
        let linear = b.select(condition, first.linear, second.linear);
        let is_plain = |prob: Prob| prob.in_range && !prob.log_first && prob.rest.is_none();
        if is_plain(first) && is_plain(second) {
            return Prob::of_linear(b, linear);
        }
        let log = b.select(condition, first.log, second.log);
        Prob::of_parts(b, linear, log, first.in_range && second.in_range)
    }
}
