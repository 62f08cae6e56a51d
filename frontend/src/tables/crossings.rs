//! Where a function of one operand crosses a level, and in which direction.
//!
//! In the formulas `t` is the level and `o` the other operand, both as reals. The level may be
//! infinite, or one that the function never reaches. It is then crossed at an infinite point.

use super::{Prim, Solutions, Trend};

#[derive(Clone, Copy)]
pub enum Crossing {
    /// The function is monotone for each `o`. It has the sign of `slope` as its direction, and is
    /// constant if that is 0.
    Line { at: &'static str, slope: &'static str },
    /// It rises with the magnitude of its operand, and crosses at this magnitude.
    Even { at: &'static str },
    /// It takes the `domain` to these `values`, end by end. Only a level strictly between those may
    /// be given to the `inverse`, as a value of the function's type.
    Curve { inverse: &'static str, domain: [f64; 2], values: [f64; 2] },
    /// It is the least or the greatest of its operands.
    Extreme,
    /// It rounds. Its result is at least the whole number `t` where `reaches` holds of the real `x`,
    /// which is from about `at` up.
    Stair { at: &'static str, reaches: &'static str },
    /// It is the floor of a ratio.
    Quotient,
}

const ROOT: &str = "if t == 0: 0 else: signum(t) * abs(t) ** (1 / o)";

impl Prim {
    /// How the result crosses a level as the operand at `position` moves. That operand `is_signed`
    /// if it may be negative, and `last` is the last operand if that is a known nat.
    pub fn crossing(self, position: usize, is_signed: bool, last: Option<i64>) -> Option<Crossing> {
        use Crossing::{Even, Stair};
        let line = |at, slope| Crossing::Line { at, slope };
        Some(match (self, position) {
            (Prim::ToNat | Prim::ToInt | Prim::ToProb | Prim::ToReal, _) => line("t", "1"),
            (Prim::Neg, _) => line("-t", "-1"),
            (Prim::Add, _) => line("t - o", "1"),
            (Prim::Sub, 0) => line("t + o", "1"),
            (Prim::Sub, _) => line("o - t", "-1"),
            // An infinite level is kept out of products, whose derivatives it would spoil.
            (Prim::Mul, _) => line("if abs(t) < ∞: t / o else: if o < 0: -t else: t", "o"),
            (Prim::Div, 0) => line("if abs(t) < ∞: t * o else: if o < 0: -t else: t", "1 / o"),
            (Prim::Div, _) if !is_signed => line("if 0 < t * signum(o): o / t else: ∞", "-o"),
            (Prim::Abs, _) => Even { at: "t" },
            (Prim::NatPow, 0) if last.is_some_and(|n| n > 0 && n % 2 == 0) => Even { at: ROOT },
            (Prim::NatPow, 0) if last.is_some() || !is_signed => line(ROOT, "o"),
            (Prim::Pow, 0) => line(
                "if 0 < t && t < ∞: abs(t) ** (1 / o) else: if (0 < t) == (0 < o): ∞ \
                 else: if t < 0: -∞ else: 0",
                "o",
            ),
            (Prim::Pow, _) => line(
                "if 0 < t && t < ∞: log(abs(t)) / log(abs(o)) else: if (0 < t) == (1 < o): ∞ else: -∞",
                "log(abs(o))",
            ),
            (Prim::Min | Prim::Max, _) => Crossing::Extreme,
            (Prim::Floor, _) => Stair { at: "t", reaches: "t <= x" },
            (Prim::Ceil, _) => Stair { at: "t - 1", reaches: "t - 1 < x" },
            (Prim::Round, _) => {
                Stair { at: "t - 0.5", reaches: "t - 0.5 < x || 0 < t && t - 0.5 == x" }
            }
            (Prim::Quotient, 0) => Crossing::Quotient,
            _ => match (self.trend(), self.inverse(position)?.solutions) {
                (Trend::Monotone(function, lo, hi), Solutions::One(inverse)) => {
                    Crossing::Curve { inverse, domain: [lo, hi], values: [lo, hi].map(function) }
                }
                _ => return None,
            },
        })
    }
}
