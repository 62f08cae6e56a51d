//! `div` and `mod`. The quotient rounds down, so the remainder has the divisor's sign.

use hkc_frontend::tables::{Domain, Prim};
use hkc_runtime::abi::Math;

use super::{Lowering, OVERFLOW};
use crate::ssa::{Arith, Builder, Ty, Value};

impl Lowering<'_> {
    pub(super) fn divide(&mut self, prim: Prim, x: Value, y: Value) -> Value {
        let is_zero = self.b.with(Arith::Equal, y, 0.0);
        self.fail_if(is_zero, Domain::ZERO_DIVISOR, &[]);
        let b = &mut self.b;
        if b.ty(x) == Ty::INT {
            let [quotient, remainder] = of_whole_numbers(b, x, y);
            if prim == Prim::Mod {
                return remainder;
            }
            let least = b.int(i64::MIN);
            let (is_least, negates) = (b.equal(x, least), b.with(Arith::Equal, y, -1.0));
            let overflows = b.and(is_least, negates);
            self.fail_if(overflows, OVERFLOW, &[]);
            return quotient;
        }
        // The `floor` also shows quadrature where the jumps are.
        let ratio = b.div(x, y);
        let rough = b.arith(Arith::Floor, &[ratio]);
        let (is_first, is_positive) = (b.with(Arith::Equal, rough, 0.0), b.exceeds(ratio, 0.0));
        let (is_own, reduced) = (b.and(is_first, is_positive), b.math(Math::Mod, &[x, y]));
        let remainder = b.select(is_own, x, reduced);
        if prim == Prim::Mod {
            return remainder;
        }
        // The rounded ratio may reach a whole number that the exact one falls short of.
        let multiple = b.sub(x, remainder);
        let near = b.div(multiple, y);
        let below = b.with(Arith::Sub, rough, 1.0);
        let (gap, half) = (b.sub(rough, near), b.float(0.5));
        let is_over = b.less(half, gap);
        let quotient = b.select(is_over, below, rough);
        self.whole_number(quotient)
    }
}

/// The quotient and the remainder. Products wrap, which leaves the remainder right.
fn of_whole_numbers(b: &mut Builder, x: Value, y: Value) -> [Value; 2] {
    let (zero, one, least) = (b.int(0), b.int(1), b.int(i64::MIN));
    let (is_negative, size) = (b.less(y, zero), b.abs(y));
    let toward_zero = b.arith(Arith::Quotient, &[x, size]);
    if b.range(x).lo >= 0.0 && b.range(y).lo >= 0.0 {
        let multiple = b.mul(toward_zero, y);
        let (remainder, last) = (b.sub(x, multiple), b.sub(y, one));
        // The bounds change nothing, but let the checks of an index go.
        let remainder = b.min(remainder, last);
        return [toward_zero, b.max(remainder, zero)];
    }
    let negated = b.neg(toward_zero);
    let signed = b.select(is_negative, negated, toward_zero);
    // The least int has no magnitude, and goes into no other.
    let (by_least, of_least) = (b.equal(y, least), b.equal(x, least));
    let times = b.select(of_least, one, zero);
    let truncated = b.select(by_least, times, signed);
    let multiple = b.mul(truncated, y);
    let rest = b.sub(x, multiple);
    let (is_above, is_below) = (b.less(zero, rest), b.less(rest, zero));
    let (over, not_negative) = (b.and(is_negative, is_above), b.not(is_negative));
    let under = b.and(not_negative, is_below);
    let is_opposed = b.or(over, under);
    let (lower, wrapped) = (b.sub(truncated, one), b.add(rest, y));
    [b.select(is_opposed, lower, truncated), b.select(is_opposed, wrapped, rest)]
}
