//! The operands on which each primitive function is defined.

use super::Prim;

const INF: f64 = f64::INFINITY;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Domain {
    /// All finite operands of its types.
    Total,
    /// The same, but on whole numbers it is an error if the result does not fit.
    Arithmetic,
    /// It gives NaN if both operands are zero.
    NonzeroDivisor,
    /// It is an error if the second operand is zero, and gives NaN if the first is infinite.
    CheckedDivisor,
    /// It gives NaN unless its operand is between these two.
    Partial(f64, f64),
    /// It is an error unless its operand is between these two.
    Checked(f64, f64),
    /// It is an error for operands that no interval describes.
    Irregular,
}

impl Domain {
    pub const ZERO_DIVISOR: &str = "division by zero: `div` and `mod` need a divisor that is not 0";
}

impl Prim {
    pub fn domain(self) -> Domain {
        use Prim::*;
        match self {
            Add | Sub | Mul | Neg | Abs | NatPow => Domain::Arithmetic,
            Div => Domain::NonzeroDivisor,
            Mod | Quotient => Domain::CheckedDivisor,
            ToNat | ToProb => Domain::Checked(0.0, INF),
            Log1p | Log1pmx => Domain::Partial(-1.0, INF),
            Asin | Acos | Atanh => Domain::Partial(-1.0, 1.0),
            Acosh => Domain::Partial(1.0, INF),
            NormalQuantileOfLog => Domain::Partial(-INF, 0.0),
            Floor | Ceil | Round | GammaFunc | Choose => Domain::Irregular,
            _ => Domain::Total,
        }
    }
}
