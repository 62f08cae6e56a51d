//! Probs, which neither underflow nor overflow, yet cost what doubles cost where they can.
//!
//! A prob is computed both as its log and as the nearest double. The log is always right. The double
//! comes from plain arithmetic, which is right unless something underflowed or overflowed on the way;
//! a rare branch then takes it from the log instead.

use hkc_runtime::abi::Math;

use crate::ssa::{Arith, Builder, Range, Value};

/// Doubles between these have all their digits.
const ORDINARY: Range = Range::new(1e-300, 1e300);

#[derive(Clone, Copy, Debug)]
pub struct Prob {
    /// The nearest double.
    pub linear: Value,
    pub log: Value,
    /// Whether `linear` cannot have underflowed or overflowed.
    pub faithful: bool,
    /// Whether `log` is the cheaper form.
    log_first: bool,
    /// What plain arithmetic gives, and when that may differ from `linear`.
    plain: Value,
    suspect: Value,
    /// The argument, if this is a sigmoid.
    logit: Option<Value>,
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
    pub fn of_parts(b: &mut Builder, linear: Value, log: Value, faithful: bool) -> Prob {
        let faithful = faithful || is_ordinary(b.range(linear));
        let suspect = b.bool(false);
        Prob { linear, log, faithful, log_first: false, plain: linear, suspect, logit: None }
    }

    pub fn of_linear(b: &mut Builder, linear: Value) -> Prob {
        let log = b.log(linear);
        Prob::of_parts(b, linear, log, true)
    }

    pub fn of_log(b: &mut Builder, log: Value) -> Prob {
        let linear = b.exp(log);
        Prob { log_first: true, ..Prob::of_parts(b, linear, log, false) }
    }

    /// From plain arithmetic that may be wrong when `suspect` holds.
    pub fn of_plain(b: &mut Builder, plain: Value, suspect: Value, log: Value) -> Prob {
        let linear = b.rarely(suspect, |b| b.exp(log), plain);
        Prob { plain, suspect, ..Prob::of_parts(b, linear, log, false) }
    }

    pub fn sigmoid(b: &mut Builder, logit: Value) -> Prob {
        let (linear, log) = (b.math(Math::Sigmoid, &[logit]), b.math(Math::LogSigmoid, &[logit]));
        Prob { log_first: true, logit: Some(logit), ..Prob::of_parts(b, linear, log, false) }
    }

    /// When plain arithmetic that magnifies this prob may be wrong.
    fn doubt(self, b: &mut Builder) -> Value {
        if self.faithful {
            return self.suspect;
        }
        let lost = extreme(b, self.plain);
        b.or(self.suspect, lost)
    }

    fn combined(b: &mut Builder, operands: &[Prob], plain: Value, log: Value) -> Prob {
        let mut suspect = b.bool(false);
        for operand in operands {
            let doubt = operand.doubt(b);
            suspect = b.or(suspect, doubt);
        }
        let log_first = operands.iter().any(|operand| operand.log_first);
        Prob { log_first, ..Prob::of_plain(b, plain, suspect, log) }
    }

    pub fn mul(self, b: &mut Builder, other: Prob) -> Prob {
        let (plain, log) = (b.mul(self.plain, other.plain), b.add(self.log, other.log));
        let product = Prob::combined(b, &[self, other], plain, log);
        let grows = b.range(self.plain).lo >= 1.0 || b.range(other.plain).lo >= 1.0;
        let is_kept = self.faithful && other.faithful && grows && b.range(plain).hi < f64::INFINITY;
        Prob { faithful: product.faithful || is_kept, ..product }
    }

    pub fn div(self, b: &mut Builder, other: Prob) -> Prob {
        let (plain, log) = (b.div(self.plain, other.plain), b.sub(self.log, other.log));
        Prob::combined(b, &[self, other], plain, log)
    }

    pub fn sqrt(self, b: &mut Builder) -> Prob {
        let (plain, log) = (b.arith(Arith::Sqrt, &[self.plain]), b.with(Arith::Mul, self.log, 0.5));
        let root = Prob::combined(b, &[self], plain, log);
        Prob { faithful: root.faithful || self.faithful, ..root }
    }

    pub fn pow(self, b: &mut Builder, exponent: Value) -> Prob {
        let plain = b.math(Math::Pow, &[self.plain, exponent]);
        let log = b.log_of_power(self.log, exponent);
        Prob { log_first: true, ..Prob::combined(b, &[self], plain, log) }
    }

    /// A sum of faithful probs counts as faithful, though it can overflow past 1.8e308.
    pub fn add(self, b: &mut Builder, other: Prob) -> Prob {
        let plain = b.add(self.plain, other.plain);
        // What underflowed is lost beside an ordinary term anyway.
        let absorbs = |b: &Builder, big: Prob, small: Prob| {
            big.faithful
                && b.range(big.linear).lo >= 1e-280
                && b.range(small.linear).hi < f64::INFINITY
        };
        if (self.faithful && other.faithful) || absorbs(b, self, other) || absorbs(b, other, self) {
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
        let doubt = b.or(suspect, lost);
        let log = b.rarely(doubt, from_logs, direct);
        Prob::of_plain(b, plain, suspect, log)
    }

    pub fn complement(self, b: &mut Builder) -> Prob {
        if let Some(logit) = self.logit {
            let negated = b.neg(logit);
            return Prob::sigmoid(b, negated);
        }
        // The log keeps the digits of a prob near 1, unless it was itself taken from the double.
        let (linear, log) = if self.log_first {
            let log = b.with(Arith::Min, self.log, 0.0);
            let excess = b.math(Math::Expm1, &[log]);
            (b.abs(excess), b.math(Math::Log1mExp, &[log]))
        } else {
            let (capped, one) = (b.with(Arith::Min, self.linear, 1.0), b.float(1.0));
            let negated = b.neg(capped);
            (b.sub(one, capped), b.math(Math::Log1p, &[negated]))
        };
        Prob::of_parts(b, linear, log, true)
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
        if self.faithful && other.faithful {
            return by_linear;
        }
        let (left, right) = (extreme(b, self.linear), extreme(b, other.linear));
        let both = b.and(left, right);
        b.rarely(both, |_| by_log, by_linear)
    }

    pub fn select(b: &mut Builder, condition: Value, first: Prob, second: Prob) -> Prob {
        let linear = b.select(condition, first.linear, second.linear);
        if first.faithful && second.faithful && !first.log_first && !second.log_first {
            return Prob::of_linear(b, linear);
        }
        let log = b.select(condition, first.log, second.log);
        Prob::of_parts(b, linear, log, first.faithful && second.faithful)
    }
}
