//! One minus a prob, and the difference of two.
//!
//! Near 1 the double has lost the digits of its complement. There the log keeps them, down to the
//! least double, and some probs know their complement outright.

use hkc_runtime::abi::Math;

use super::{ORDINARY, Prob};
use crate::ssa::{Arith, Builder, Op, Value};

/// A difference of doubles that is this much smaller than they are has lost too many digits.
const CANCELLED: f64 = 1e-6;
/// A prob that is over 1 by more than this is not a chance that rounding has carried there.
const ROUNDED: f64 = 1e-12;

#[derive(Clone, Copy, Debug)]
pub(super) struct Rest {
    linear: Value,
    log: Value,
    in_range: bool,
    log_first: bool,
}

impl Prob {
    /// This prob, with `rest` for its complement.
    pub fn opposite(self, Prob { linear, log, in_range, log_first, .. }: Prob) -> Prob {
        Prob { rest: Some(Rest { linear, log, in_range, log_first }), ..self }
    }

    fn is_near_one(self, b: &mut Builder) -> Value {
        let excess = b.with(Arith::Sub, self.linear, 1.0);
        let distance = b.abs(excess);
        b.with(Arith::Less, distance, CANCELLED)
    }

    /// Whether this is near 1, and its complement tells what it is: that is 0 for any prob over 1.
    fn is_just_below_one(self, b: &mut Builder) -> Value {
        let excess = b.with(Arith::Sub, self.linear, 1.0 + (ROUNDED - CANCELLED) / 2.0);
        let distance = b.abs(excess);
        b.with(Arith::Less, distance, (ROUNDED + CANCELLED) / 2.0)
    }

    /// One of two probs, the first rarely, with the complement that goes with it.
    fn rarely_select(
        b: &mut Builder,
        condition: Value,
        slow: [Prob; 2],
        fast: [Prob; 2],
    ) -> [Prob; 2] {
        let [[linear, log], [rest_linear, rest_log]] =
            [0, 1].map(|k| [[slow[k].linear, fast[k].linear], [slow[k].log, fast[k].log]]);
        let parts = b.rarely_select(condition, [linear, log, rest_linear, rest_log]);
        [0, 1].map(|k| {
            Prob::of_parts(b, parts[2 * k], parts[2 * k + 1], slow[k].in_range && fast[k].in_range)
        })
    }

    /// The same, for a `rest` that is worth computing only when this is near 1.
    pub fn with_complement(self, b: &mut Builder, rest: Prob) -> Prob {
        let (is_near, own, usual) =
            (self.is_just_below_one(b), rest.subtracted(b), self.subtracted(b));
        let [this, mut chosen] = Prob::rarely_select(b, is_near, [own, rest], [self, usual]);
        // A quotient costs no more than the test.
        if matches!(b.definition(rest.plain), Some((Op::Arith(Arith::Div), _))) {
            chosen.linear = rest.linear;
        }
        Prob { log_first: self.log_first, ..this }.opposite(chosen)
    }

    /// This double, unless it is near 0 or 1, and then the same prob computed with more care.
    pub fn refined(self, b: &mut Builder, careful: Prob, may_cancel: bool) -> Prob {
        let least = if may_cancel { CANCELLED } else { ORDINARY.lo };
        let (is_small, is_near) = (b.with(Arith::Less, self.linear, least), self.is_near_one(b));
        let is_huge = b.exceeds(self.linear, ORDINARY.hi);
        let is_rough = [is_near, is_huge].into_iter().fold(is_small, |any, one| b.or(any, one));
        let (rest, usual) = (careful.complement(b), self.subtracted(b));
        let [this, rest] = Prob::rarely_select(b, is_rough, [careful, rest], [self, usual]);
        this.opposite(rest)
    }

    pub fn complement(self, b: &mut Builder) -> Prob {
        let is_exact = b.values[self.linear].constant.is_some() && b.log(self.linear) == self.log
            || b.definition(self.log) == Some((Op::Math(Math::Log), &[self.linear]));
        let rest = match self.rest {
            Some(Rest { linear, log, in_range, log_first }) => {
                Prob { log_first, ..Prob::of_parts(b, linear, log, in_range) }
            }
            None if is_exact => self.subtracted(b),
            None => {
                let capped = b.with(Arith::Min, self.log, 0.0);
                let excess = b.math(Math::Expm1, &[capped]);
                let (mut linear, mut log) = (b.abs(excess), b.math(Math::Log1mExp, &[capped]));
                if !self.log_first {
                    let (usual, is_near) =
                        (self.subtracted(b), b.exceeds(self.linear, 1.0 - CANCELLED));
                    [linear, log] =
                        b.rarely_select(is_near, [[linear, usual.linear], [log, usual.log]]);
                }
                Prob::of_parts(b, linear, log, true)
            }
        };
        let (linear, log) =
            (b.with(Arith::Min, self.linear, 1.0), b.with(Arith::Min, self.log, 0.0));
        rest.opposite(Prob { linear, log, ..self })
    }

    /// The complement of the double.
    fn subtracted(self, b: &mut Builder) -> Prob {
        let (capped, one) = (b.with(Arith::Min, self.linear, 1.0), b.float(1.0));
        let negated = b.neg(capped);
        let (linear, log) = (b.sub(one, capped), b.math(Math::Log1p, &[negated]));
        Prob::of_parts(b, linear, log, true)
    }

    /// `self - other`, or 0 if that is negative.
    pub fn difference(self, b: &mut Builder, other: Prob) -> Prob {
        let of_logs = |b: &mut Builder, larger: Value, smaller: Value| {
            // With the constant first, the NaN that comes of two -∞ is not kept.
            let (gap, zero) = (b.sub(smaller, larger), b.float(0.0));
            let capped = b.min(zero, gap);
            let share = b.math(Math::Log1mExp, &[capped]);
            b.add(larger, share)
        };
        let mut careful = of_logs(b, self.log, other.log);
        if let (Some(own), Some(others)) = (self.rest, other.rest) {
            let (is_high, is_over) = (b.exceeds(other.linear, 0.5), b.exceeds(self.linear, 1.0));
            let mirrored = of_logs(b, others.log, own.log);
            let higher = b.select(is_over, careful, mirrored);
            careful = b.select(is_high, higher, careful);
        }
        Prob::of_log(b, careful)
    }
}
