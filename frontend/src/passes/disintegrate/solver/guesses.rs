//! Guesses at the values of primitives and at their derivatives. They steer which draw is solved for,
//! and never change the answer.

use super::facts::Fact;
use crate::tables::{Prim, Trend};

/// Keeps a guess from becoming infinite or NaN.
pub fn tamed(guess: f64) -> f64 {
    if guess.is_nan() { 1.0 } else { guess.clamp(-1e100, 1e100) }
}

/// Roughly the value of a primitive of one or two operands.
pub fn guess(prim: Prim, x: f64, y: f64) -> f64 {
    tamed(match (prim, prim.trend()) {
        (Prim::Add, _) => x + y,
        (Prim::Sub, _) => x - y,
        (Prim::Mul, _) => x * y,
        (Prim::Div, _) => x / if y == 0.0 { 1.0 } else { y },
        (Prim::Min, _) => x.min(y),
        (Prim::Max, _) => x.max(y),
        (Prim::Pow | Prim::NatPow, _) => x.abs().powf(y),
        (Prim::Atan2, _) => x.atan2(y),
        (Prim::Quotient, _) => guess(Prim::Div, x, y),
        (Prim::Abs, _) => x.abs(),
        (Prim::Cosh, _) => x.cosh(),
        (_, Trend::Monotone(function, lo, hi)) => function(x.clamp(lo + 1e-3, hi - 1e-3)),
        (_, Trend::Within(lo, hi)) => x.clamp(lo, hi),
        (_, Trend::Free) => x,
    })
}

/// Roughly the size of a primitive's derivative in one operand.
pub fn slope(prim: Prim, facts: &[Fact], position: usize) -> f64 {
    let (own, other) = (facts[position], facts[facts.len() - 1 - position]);
    tamed(match (prim, position) {
        (
            Prim::Add
            | Prim::Sub
            | Prim::Neg
            | Prim::ToReal
            | Prim::ToProb
            | Prim::ToInt
            | Prim::ToNat,
            _,
        ) => 1.0,
        (Prim::Mul, _) => other.magnitude(),
        (Prim::Div, 0) => 1.0 / other.magnitude(),
        (Prim::Div, _) => other.magnitude() / own.magnitude().powi(2),
        _ => {
            let at = |x| {
                if position == 0 {
                    guess(prim, x, other.centre)
                } else {
                    guess(prim, other.centre, x)
                }
            };
            let step = own.spread.max(1e-9);
            let rise = |x: f64| (at(x) - at(own.centre)).abs() / step;
            let (up, down) = (rise(own.centre + step), rise(own.centre - step));
            if up.min(down) > 0.0 { up.min(down) } else { up.max(down) }
        }
    })
}
