//! Primitives applied to constants.

use crate::residual::Literal::{Bool, Int, Nat, Prob, Real};
use crate::residual::{Atom, Literal};
use crate::tables::Prim;
use crate::types::Type;

/// The value of a primitive, unless an operand is a variable, or the primitive would fail, give NaN
/// or give a prob that a double cannot hold in full.
pub(crate) fn fold_atoms(prim: Prim, operands: &[Atom]) -> Option<Literal> {
    let (x, y) = match *operands {
        [Atom::Literal(x)] => (x, x),
        [Atom::Literal(x), Atom::Literal(y)] => (x, y),
        _ => return None,
    };
    match (x, y) {
        (Bool(x), Bool(y)) => logic(prim, x, y).map(Bool),
        (Nat(a) | Int(a), Nat(b) | Int(b)) => whole(prim, a, b, matches!(x, Nat(_))),
        _ => continuous(prim, x.as_f64(), y.as_f64(), &prim.result(&x.ty())),
    }
}

fn logic(prim: Prim, x: bool, y: bool) -> Option<bool> {
    match prim {
        Prim::Not => Some(!x),
        Prim::And => Some(x && y),
        Prim::Or => Some(x || y),
        Prim::Equal => Some(x == y),
        _ => None,
    }
}

fn whole(prim: Prim, x: i64, y: i64, is_nat: bool) -> Option<Literal> {
    let value = match prim {
        Prim::Add => x.checked_add(y)?,
        Prim::Sub => x.checked_sub(y)?,
        Prim::Mul => x.checked_mul(y)?,
        Prim::Neg => x.checked_neg()?,
        Prim::Signum => x.signum(),
        Prim::Min => x.min(y),
        Prim::Max => x.max(y),
        Prim::NatPow => x.checked_pow(y.try_into().ok()?)?,
        Prim::Choose if y > x => 0,
        Prim::Choose => (0..y.min(x - y)).try_fold(1, |ways: i64, taken| {
            (i128::from(ways) * i128::from(x - taken) / i128::from(taken + 1)).try_into().ok()
        })?,
        Prim::Less => return Some(Bool(x < y)),
        Prim::LessEqual => return Some(Bool(x <= y)),
        Prim::Equal => return Some(Bool(x == y)),
        Prim::Abs => return x.checked_abs().map(Nat),
        Prim::ToNat => return (x >= 0).then_some(Nat(x)),
        Prim::ToInt => return Some(Int(x)),
        Prim::ToProb => return Some(Prob(x as f64)),
        Prim::ToReal => return Some(Real(x as f64)),
        _ => return None,
    };
    Some(if is_nat { Nat(value) } else { Int(value) })
}

fn continuous(prim: Prim, x: f64, y: f64, result: &Type) -> Option<Literal> {
    let value = match prim {
        Prim::Less => return Some(Bool(x < y)),
        Prim::LessEqual => return Some(Bool(x <= y)),
        Prim::Equal => return Some(Bool(x == y)),
        Prim::Add => x + y,
        Prim::Sub => x - y,
        Prim::Mul => x * y,
        Prim::Div => x / y,
        Prim::Neg => 0.0 - x,
        Prim::Abs => x.abs(),
        Prim::Signum if x == 0.0 => 0.0,
        Prim::Signum => x.signum(),
        Prim::Min => x.min(y),
        Prim::Max => x.max(y),
        Prim::NatPow | Prim::Pow => libm::pow(x, y),
        Prim::Sqrt => x.sqrt(),
        Prim::Floor => x.floor(),
        Prim::ToProb | Prim::ToReal => x,
        Prim::Exp => libm::exp(x),
        Prim::Log => libm::log(x),
        Prim::Log1p => libm::log1p(x),
        Prim::Expm1 => libm::expm1(x),
        // Close to 1, the complement would lose its digits.
        Prim::Sigmoid if x < 5.0 => 1.0 / (1.0 + libm::exp(-x)),
        Prim::Complement => (1.0 - x).max(0.0),
        Prim::Logit => libm::log(x) - libm::log1p(-x),
        Prim::Sin => libm::sin(x),
        Prim::Cos => libm::cos(x),
        Prim::Tan => libm::tan(x),
        Prim::Asin => libm::asin(x),
        Prim::Acos => libm::acos(x),
        Prim::Atan => libm::atan(x),
        Prim::Sinh => libm::sinh(x),
        Prim::Cosh => libm::cosh(x),
        Prim::Tanh => libm::tanh(x),
        Prim::Asinh => libm::asinh(x),
        Prim::Acosh => libm::acosh(x),
        Prim::Atanh => libm::atanh(x),
        Prim::Erf => libm::erf(x),
        Prim::Erfc => libm::erfc(x),
        Prim::Lgamma => libm::lgamma(x),
        Prim::GammaFunc => libm::tgamma(x),
        _ => return None,
    };
    let is_extreme = |operand: f64| operand == 0.0 || operand.is_infinite();
    let is_exact = match prim {
        Prim::Complement | Prim::Abs | Prim::ToProb | Prim::Min | Prim::Max => true,
        _ => value.is_normal() || is_extreme(x) || is_extreme(y),
    };
    match result {
        _ if value.is_nan() => None,
        Type::Real => Some(Real(value)),
        Type::Prob => (value >= 0.0 && is_exact).then_some(Prob(value + 0.0)),
        _ if value.abs() >= i64::MAX as f64 => None,
        Type::Nat => Some(Nat(value as i64)),
        _ => Some(Int(value as i64)),
    }
}
