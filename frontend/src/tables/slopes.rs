//! The derivatives of the primitive functions that are smooth.
//!
//! In the formulas `x`, `y` and `z` are the operands, and `t` is the result. Each is written so that
//! the ranges of those show its sign.

use std::f64::consts::FRAC_PI_2;

use super::{Prim, Trend};

/// Where an operand must stay for a primitive to be continuous in it.
#[derive(Clone, Copy, PartialEq)]
pub enum Continuity {
    Everywhere,
    Between(f64, f64),
    /// On one side of zero.
    Nonzero,
}

impl Prim {
    /// A real formula for the derivative in the operand at a position.
    pub fn slope(self, position: usize) -> Option<&'static str> {
        Some(match (self, position) {
            (Prim::ToProb | Prim::ToReal | Prim::Add, _) | (Prim::Sub, 0) => "1",
            (Prim::Neg | Prim::Sub | Prim::Complement, _) => "-1",
            (Prim::Mul, 0) => "y",
            (Prim::Mul, _) => "x",
            (Prim::Div, 0) => "1 / y",
            (Prim::Div, _) => "-(x / y / y)",
            (Prim::NatPow, 0) => "y * x ^ abs(y - 1)",
            (Prim::Pow, 0) => "y * x ** (y - 1)",
            (Prim::Pow, _) => "t * log(x)",
            (Prim::Sqrt, _) => "0.5 / t",
            (Prim::Exp, _) => "t",
            (Prim::Expm1, _) => "exp(x)",
            (Prim::Log, _) => "1 / x",
            (Prim::Log2, _) => "1 / x / log(2)",
            (Prim::Log10, _) => "1 / x / log(10)",
            (Prim::Log1p, _) => "1 / (1 + x)",
            (Prim::Sigmoid, _) => "t * sigmoid(-x)",
            (Prim::Logit, _) => "1 / (x * complement(x))",
            (Prim::Sin, _) => "cos(x)",
            (Prim::Cos, _) => "-sin(x)",
            (Prim::Tan, _) => "1 + t ^ 2",
            (Prim::Asin, _) => "1 / sqrt(abs((1 - x) * (1 + x)))",
            (Prim::Acos, _) => "-1 / sqrt(abs((1 - x) * (1 + x)))",
            (Prim::Atan, _) => "1 / (1 + x ^ 2)",
            (Prim::Sinh, _) => "cosh(x)",
            (Prim::Cosh, _) => "sinh(x)",
            (Prim::Tanh, _) => "4 * sigmoid(2 * x) * sigmoid(-2 * x)",
            (Prim::Asinh, _) => "1 / sqrt(1 + abs(x) ^ 2)",
            (Prim::Acosh, _) => "1 / sqrt(abs(x - 1) * abs(x + 1))",
            (Prim::Atanh, _) => "1 / abs((1 - x) * (1 + x))",
            (Prim::Erf, _) => "2 / sqrt(pi) * exp(-(x ^ 2))",
            (Prim::Erfc, _) => "-2 / sqrt(pi) * exp(-(x ^ 2))",
            (Prim::NormalCdf, _) => "exp(-(x ^ 2) / 2) / sqrt(2 * pi)",
            (Prim::NormalQuantileOfLog, _) => "sqrt(2 * pi) * exp(x + t ^ 2 / 2)",
            (Prim::GammaCdf, 1) => "x / y * exp(-deviance(x, y) - log_factorial_excess(x))",
            (Prim::GammaTail, 1) => "-(x / y * exp(-deviance(x, y) - log_factorial_excess(x)))",
            (Prim::BetaCdf, 2) => "z ** (x - 1) * complement(z) ** (y - 1) / betaFunc(x, y)",
            _ => return None,
        })
    }

    /// Where a primitive that has a [slope](Self::slope) in an operand is analytic in it.
    pub fn continuity(self, position: usize) -> Continuity {
        match (self, position, self.trend()) {
            (Prim::Div, 1, _) | (Prim::Pow, 0, _) => Continuity::Nonzero,
            (Prim::Sqrt | Prim::Log | Prim::Log2 | Prim::Log10, ..) => Continuity::Nonzero,
            (Prim::Tan, ..) => Continuity::Between(-FRAC_PI_2, FRAC_PI_2),
            (Prim::BetaCdf, ..) => Continuity::Between(0.0, 1.0),
            (Prim::NormalQuantileOfLog, ..) => Continuity::Between(f64::NEG_INFINITY, 0.0),
            (.., Trend::Monotone(_, lo, hi)) => Continuity::Between(lo, hi),
            _ => Continuity::Everywhere,
        }
    }
}
