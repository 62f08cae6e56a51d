//! Draws from counting measure on a range of whole numbers.

use crate::ir::builder::Builder;
use crate::ir::{Literal, Op, Operand, Rewrite, Substitution, nat};
use crate::tables::{Family, Prim};
use crate::types::Type;

/// The most outcomes that are drawn from a list rather than by rounding.
const LONGEST_LIST: i64 = 64;

impl Builder {
    /// Writes a draw from counting measure on the nats below `count`, which is positive.
    pub fn any_below(&mut self, count: Operand) -> Operand {
        let text = match count.literal() {
            Some(Literal::Nat(1)) => return nat(0),
            Some(Literal::Nat(..=LONGEST_LIST)) => "weight(n, categorical(array _ of n: 1.0))",
            _ => "do { u <~ uniform(0, n); factor n; return min(floor(abs(u)), int2nat(n - 1)) }",
        };
        self.formula(text, &[("n", count)], None)[0]
    }

    /// Writes a draw from counting measure on at least the integers between two reals.
    pub fn any_between(&mut self, [lo, hi]: [Operand; 2], is_bounded: [bool; 2]) -> Operand {
        // Counting measure on the nats, from that on the integers.
        const STEPS: &str = "do { j <~ counting; return (if j < 0: -2 * j - 1 else: 2 * j) }";
        let mut formula =
            |text, arguments: &[(&str, Operand)]| self.formula(text, arguments, None)[0];
        let is_near = formula(
            "(not(l) || abs(lo) < 1e15) && (not(h) || abs(hi) < 1e15)",
            &[
                ("lo", lo),
                ("hi", hi),
                ("l", Literal::Bool(is_bounded[0]).into()),
                ("h", Literal::Bool(is_bounded[1]).into()),
            ],
        );
        let mut arm = |is_near: bool| {
            self.open();
            // The bounds are rounded outward a little, because they were computed.
            let mut end = |text, x| self.formula(text, &[("x", x)], None)[0];
            let first = (is_near && is_bounded[0]).then(|| end("-floor(1e-9 - x)", lo));
            let last = (is_near && is_bounded[1]).then(|| end("floor(x + 1e-9)", hi));
            let value = match (first, last) {
                (Some(first), Some(last)) => {
                    let named = [("first", first), ("last", last)];
                    let count = self.formula(
                        "do { let true = first <= last; return int2nat(last - first + 1) }",
                        &named,
                        None,
                    )[0];
                    let step = self.any_below(count);
                    self.formula("first + step", &[named[0], ("step", step)], None)[0]
                }
                (None, None) => self.emit(Op::Draw(Family::Counting, Vec::new()), [Type::Int])[0],
                (Some(end), None) | (None, Some(end)) => {
                    let steps = self.formula(STEPS, &[], None)[0];
                    self.prim(if first.is_some() { Prim::Add } else { Prim::Sub }, &[end, steps])
                }
            };
            self.close(vec![value])
        };
        let (then, otherwise) = (arm(true), arm(false));
        match is_near.literal() {
            Some(truth) => self.inline(
                &mut Substitution::default(),
                if truth == Literal::Bool(true) { &then } else { &otherwise },
            )[0],
            None => self.emit(Op::If { condition: is_near, then, otherwise }, [Type::Int])[0],
        }
    }
}
