//! The primitives that the table marks as native, and calls of the runtime's functions.

mod division;

use std::f64::consts::{LOG2_E, LOG10_E};

use hkc_frontend::ir::Operand;
use hkc_frontend::tables::{Meaning, Prim};
use hkc_frontend::types::Type;
use hkc_runtime::abi::Math;

use super::prob::{Prob, extreme};
use super::{Lowered, Lowering, tails};
use crate::ssa::{Arith, Builder, Range, Ty, Value};

const OVERFLOW: &str = "overflow: this whole number does not fit in 64 bits";
/// Powers up to this are written out as products.
const MOST_FACTORS: i64 = 16;

impl Lowering<'_> {
    pub(super) fn prim(&mut self, prim: Prim, operands: &[Operand]) -> Lowered {
        let first = self.ty(operands[0]);
        let operands = self.operands(operands);
        self.apply(prim, &first, &operands)
    }

    /// Applies a primitive whose first operand has type `first`.
    pub(super) fn apply(&mut self, prim: Prim, first: &Type, operands: &[Lowered]) -> Lowered {
        let values: Vec<Value> = operands.iter().map(|operand| operand.value()).collect();
        let value = match prim.entry().meaning {
            Meaning::Routine(name) => self.b.math(routine(name), &values),
            Meaning::Formula(_) => unreachable!("formulas are expanded before lowering"),
            Meaning::Native | Meaning::Intrinsic => match self.on_probs(prim, first, operands) {
                Some(lowered) => return lowered,
                None => self.on_values(prim, first, &values),
            },
        };
        match prim.result(first) {
            Type::Prob => Lowered::Prob(Prob::of_linear(&mut self.b, value)),
            _ => Lowered::Plain(value),
        }
    }

    /// The primitives that read or make the log form of a prob.
    fn on_probs(&mut self, prim: Prim, first: &Type, operands: &[Lowered]) -> Option<Lowered> {
        let (x, y) = (operands[0], operands[operands.len() - 1]);
        let b = &mut self.b;
        Some(Lowered::Prob(match prim {
            Prim::Exp => Prob::of_log(b, x.value()),
            Prim::Sigmoid => Prob::sigmoid(b, x.value()),
            Prim::GammaFunc => self.gamma_function(x.value()),
            _ if let Some(mass) = tails::lower(b, prim, operands) => mass,
            _ if *first != Type::Prob => return None,
            Prim::Difference => x.prob().difference(b, y.prob()),
            Prim::Refined => {
                let may_cancel = b.values.as_bool(y.value()) != Some(false);
                x.prob().refined(b, operands[1].prob(), may_cancel)
            }
            Prim::WithComplement => x.prob().with_complement(b, y.prob()),
            Prim::Log => return Some(Lowered::Plain(x.prob().log)),
            Prim::Log2 | Prim::Log10 => {
                return Some(Lowered::Plain(log_to_base(b, prim, x.prob())));
            }
            Prim::Less | Prim::LessEqual | Prim::Equal => {
                return Some(Lowered::Plain(x.prob().compare(b, relation(prim), y.prob())));
            }
            // The search for modes reads a mixture's components from the gradient's sums of logs.
            Prim::Add if self.position.is_some() && !b.is_in_loop() => {
                x.prob().preferring_log().add(b, y.prob())
            }
            Prim::Add => x.prob().add(b, y.prob()),
            Prim::Mul => x.prob().mul(b, y.prob()),
            Prim::Div => x.prob().div(b, y.prob()),
            Prim::Sqrt => x.prob().sqrt(b),
            Prim::Complement => x.prob().complement(b),
            Prim::Pow => x.prob().pow(b, y.value()),
            Prim::NatPow => match b.values.as_int(y.value()) {
                Some(n @ 1..=MOST_FACTORS) => return Some(self.product_of(x, n, first)),
                _ => {
                    let exponent = b.as_float(y.value());
                    x.prob().pow(b, exponent)
                }
            },
            Prim::Min | Prim::Max => {
                let (low, high) = if prim == Prim::Min { (y, x) } else { (x, y) };
                let second_wins = low.prob().compare(b, Arith::Less, high.prob());
                Prob::select(b, second_wins, y.prob(), x.prob())
            }
            _ => return None,
        }))
    }

    fn on_values(&mut self, prim: Prim, first: &Type, values: &[Value]) -> Value {
        let (x, y) = (values[0], values[values.len() - 1]);
        let b = &mut self.b;
        let is_whole = b.ty(x) == Ty::INT;
        match prim {
            Prim::Add if is_whole => self.checked(Arith::Add, x, y),
            Prim::Sub if is_whole => self.checked(Arith::Sub, x, y),
            Prim::Mul if is_whole => self.checked(Arith::Mul, x, y),
            Prim::Neg | Prim::Abs if is_whole => {
                let least = b.int(i64::MIN);
                let overflows = b.equal(x, least);
                self.fail_if(overflows, OVERFLOW, &[]);
                self.b.arith(if prim == Prim::Neg { Arith::Neg } else { Arith::Abs }, &[x])
            }
            Prim::Add => b.add(x, y),
            Prim::Sub => b.sub(x, y),
            Prim::Mul => b.mul(x, y),
            Prim::Div => b.div(x, y),
            Prim::Neg => b.neg(x),
            Prim::Abs => b.abs(x),
            Prim::Min | Prim::Max => {
                // The instruction keeps a NaN in its first operand only.
                let (x, y) = if b.range(x).nan { (x, y) } else { (y, x) };
                let extreme = if prim == Prim::Min { b.min(x, y) } else { b.max(x, y) };
                let lost = b.is_nan(y);
                b.select(lost, y, extreme)
            }
            Prim::Signum => {
                let (negative, positive) = (b.with(Arith::Less, x, 0.0), b.exceeds(x, 0.0));
                let one = if is_whole { b.int(1) } else { b.float(1.0) };
                let (minus_one, otherwise) = (b.neg(one), b.select(positive, one, x));
                b.select(negative, minus_one, otherwise)
            }
            Prim::NatPow => match b.values.as_int(y) {
                Some(n @ 1..=MOST_FACTORS) => self.product_of(Lowered::Plain(x), n, first).value(),
                _ if is_whole => self.whole_power(x, y),
                _ => {
                    let exponent = b.as_float(y);
                    b.math(Math::Pow, &[x, exponent])
                }
            },
            Prim::Floor => {
                let whole = b.arith(Arith::Floor, &[x]);
                self.whole_number(whole)
            }
            Prim::Quotient | Prim::Mod => self.divide(prim, x, y),
            Prim::StopGradient => b.arith(Arith::StopGradient, &[x]),
            Prim::Rarely => b.rarely_select(x, [[values[1], y]])[0],
            Prim::Choose => self.choose(x, y),
            Prim::Equal if *first == Type::Bool => {
                let differ = b.xor(x, y);
                b.not(differ)
            }
            Prim::Less | Prim::LessEqual | Prim::Equal => b.arith(relation(prim), values),
            Prim::Not => b.not(x),
            Prim::And => b.and(x, y),
            Prim::Or => b.or(x, y),
            Prim::ToProb | Prim::ToReal if is_whole => b.as_float(x),
            Prim::ToInt | Prim::ToReal => x,
            Prim::ToNat | Prim::ToProb => {
                let zero = b.zero(b.ty(x));
                let fits = b.less_equal(zero, x);
                let negative = b.not(fits);
                let message = match prim {
                    Prim::ToNat => "this is used as a nat, which cannot be negative, but it is {0}",
                    _ => "this is used as a prob, which cannot be negative, but it is {0}",
                };
                self.fail_if(negative, message, &[x]);
                x
            }
            _ => unreachable!("{prim:?} of a {first} is lowered as a prob"),
        }
    }

    /// The integer that a whole double stands for.
    pub(super) fn whole_number(&mut self, whole: Value) -> Value {
        let magnitude = self.b.abs(whole);
        let fits = self.b.with(Arith::Less, magnitude, -(i64::MIN as f64));
        let overflows = self.b.not(fits);
        self.fail_if(
            overflows,
            "overflow: {0} does not fit in a whole number of 64 bits",
            &[whole],
        );
        self.b.arith(Arith::ToInt, &[whole])
    }

    /// Integer arithmetic that fails on overflow.
    fn checked(&mut self, op: Arith, x: Value, y: Value) -> Value {
        let b = &mut self.b;
        let result = b.arith(op, &[x, y]);
        let is_safe = b.range(result).fits_int()
            || (op == Arith::Sub && b.range(x).lo >= 0.0 && b.range(y).lo >= 0.0)
            || result == x
            || result == y;
        if is_safe && b.values[result].constant.is_none() {
            return result;
        }
        let overflows = if op == Arith::Mul {
            b.arith(Arith::MulOverflows, &[x, y])
        } else {
            // The sign of the result differs from that of `x`, which `y` could not have changed.
            let changed = b.xor(result, x);
            let pushed = if op == Arith::Add { b.xor(result, y) } else { b.xor(x, y) };
            let both = b.and(changed, pushed);
            b.with(Arith::Less, both, 0.0)
        };
        self.fail_if(overflows, OVERFLOW, &[]);
        result
    }

    /// `x ^ n` for a small positive `n`, by squaring.
    fn product_of(&mut self, x: Lowered, n: i64, ty: &Type) -> Lowered {
        if n == 1 {
            return x;
        }
        let half = self.product_of(x, n / 2, ty);
        let square = self.apply(Prim::Mul, ty, &[half, half]);
        if n % 2 == 0 { square } else { self.apply(Prim::Mul, ty, &[square, x]) }
    }

    /// Runs `step` on (index, state) `count` times from a state of 1.
    fn whole_loop(
        &mut self,
        count: Value,
        step: impl FnOnce(&mut Self, Value, Value) -> Value,
    ) -> Value {
        let repeat = |this: &mut Self| {
            let index = this.b.open_loop(count);
            let state = this.b.param(Ty::INT, Range::INT);
            let next = step(this, index, state);
            let (body, one) = (this.b.close(vec![next]), this.b.int(1));
            vec![Lowered::Plain(this.b.repeat(count, &[one], body)[0])]
        };
        self.scope(false, &[Type::Int], repeat)[0].value()
    }

    fn whole_power(&mut self, x: Value, n: Value) -> Value {
        // Past 64 factors only -1, 0 and 1 still fit, and for them only the parity matters.
        let parity = self.b.with(Arith::And, n, 1.0);
        let cap = self.b.with(Arith::Add, parity, 64.0);
        let count = self.b.min(n, cap);
        self.whole_loop(count, |this, _, power| this.checked(Arith::Mul, power, x))
    }

    /// C(m + i, i) = C(m + i - 1, i - 1) × (m + i) / i, divided first so that it overflows only if
    /// the result does.
    fn choose(&mut self, n: Value, k: Value) -> Value {
        let rest = self.b.sub(n, k);
        let count = self.b.min(k, rest);
        let m = self.b.sub(n, count);
        let ways = self.whole_loop(count, |this, index, ways| {
            let i = this.b.with(Arith::Add, index, 1.0);
            let top = this.b.add(m, i);
            let quotient = this.b.arith(Arith::Quotient, &[ways, i]);
            let divided = this.b.mul(quotient, i);
            let remainder = this.b.sub(ways, divided);
            let whole = this.checked(Arith::Mul, quotient, top);
            let spare = this.checked(Arith::Mul, remainder, top);
            let spare = this.b.arith(Arith::Quotient, &[spare, i]);
            this.checked(Arith::Add, whole, spare)
        });
        let (impossible, zero) = (self.b.less(n, k), self.b.int(0));
        self.b.select(impossible, zero, ways)
    }

    fn gamma_function(&mut self, x: Value) -> Prob {
        let b = &mut self.b;
        let (linear, log) = (b.math(Math::Gamma, &[x]), b.math(Math::Lgamma, &[x]));
        // It is positive to the right of 0, and between an even negative number and the next.
        let half = b.with(Arith::Mul, x, 0.5);
        let even = b.arith(Arith::Floor, &[half]);
        let past_even = b.sub(half, even);
        let (after, before) = (b.exceeds(past_even, 0.0), b.with(Arith::Less, past_even, 0.5));
        let (between, zero) = (b.and(after, before), b.float(0.0));
        let not_negative = b.less_equal(zero, x);
        let fits = b.or(not_negative, between);
        let bad = b.not(fits);
        self.fail_if(bad, "`gammaFunc` gives a prob, but it is negative or undefined at {0}", &[x]);
        Prob::of_parts(&mut self.b, linear, log, false)
    }
}

/// The routines are exact at the powers of the base. The natural log has the digits of a prob that is
/// near 1 or beyond the doubles.
fn log_to_base(b: &mut Builder, prim: Prim, x: Prob) -> Value {
    let (function, unit) = match prim {
        Prim::Log2 => (Math::Log2, LOG2_E),
        _ => (Math::Log10, LOG10_E),
    };
    let direct = b.math(function, &[x.linear]);
    let size = b.abs(direct);
    let (is_near_one, is_extreme) = (b.with(Arith::Less, size, 1e-3), extreme(b, x.linear));
    let is_doubtful = b.or(is_near_one, is_extreme);
    let scaled = b.with(Arith::Mul, x.log, unit);
    b.rarely_select(is_doubtful, [[scaled, direct]])[0]
}

fn routine(name: &str) -> Math {
    *Math::ALL.iter().find(|math| math.name() == name).expect("the table names a runtime function")
}

fn relation(prim: Prim) -> Arith {
    match prim {
        Prim::Less => Arith::Less,
        Prim::LessEqual => Arith::LessEqual,
        _ => Arith::Equal,
    }
}
