//! Primitives applied to constants.

use crate::ir::Literal::{Bool, Int, Nat, Prob, Real};
use crate::ir::{Literal, Operand};
use crate::tables::Prim;
use crate::types::Type;

/// Counts up to this lose little in the textbook form of a deviance.
const MODERATE: f64 = 1e3;

/// The value of a primitive, unless an operand is a variable, or the primitive would fail, give NaN
/// or give a prob that a double cannot hold in full, or whose complement it cannot.
pub(crate) fn fold_constants(prim: Prim, operands: &[Operand]) -> Option<Literal> {
    let (x, y) = match *operands {
        [Operand::Literal(x)] => (x, x),
        [Operand::Literal(x), Operand::Literal(y)] => (x, y),
        [Operand::Literal(Prob(x)), Operand::Literal(Prob(y)), Operand::Literal(Prob(z))]
            if prim == Prim::BinomialDeviance && x + y < MODERATE && z <= 1.0 =>
        {
            let value = times_log(x, x / ((x + y) * z)) + times_log(y, y / ((x + y) * (1.0 - z)));
            return value.is_finite().then_some(Real(value));
        }
        _ => return None,
    };
    match (x, y) {
        (Bool(x), Bool(y)) => logic(prim, x, y).map(Bool),
        (Nat(a) | Int(a), Nat(b) | Int(b)) => whole(prim, a, b, matches!(x, Nat(_))),
        _ => continuous(prim, x.as_f64(), y.as_f64(), &prim.result(&x.ty())),
    }
}

fn times_log(count: f64, ratio: f64) -> f64 {
    if count == 0.0 { 0.0 } else { count * libm::log(ratio) }
}

fn modulo(x: f64, y: f64) -> f64 {
    let rest = libm::fmod(x, y);
    rest + if rest != 0.0 && (rest < 0.0) != (y < 0.0) { y } else { 0.0 }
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
        Prim::Ceil | Prim::Round => x,
        Prim::Quotient => x.checked_div(y)? - i64::from(x % y != 0 && (x < 0) != (y < 0)),
        Prim::Mod => match x.checked_rem(y)? {
            rest if rest != 0 && (rest < 0) != (y < 0) => rest + y,
            rest => rest,
        },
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
        Prim::Ceil => x.ceil(),
        Prim::Round => x.round(),
        Prim::Mod => modulo(x, y),
        Prim::Quotient => ((x - modulo(x, y)) / y).round(),
        Prim::ToProb | Prim::ToReal => x,
        Prim::Exp => libm::exp(x),
        Prim::Log => libm::log(x),
        Prim::Log2 => libm::log2(x),
        Prim::Log10 => libm::log10(x),
        Prim::Log1p => libm::log1p(x),
        Prim::Log1pmx if x == 0.0 || x.abs() > 1e-3 => libm::log1p(x) - x,
        Prim::Expm1 => libm::expm1(x),
        Prim::Sigmoid if x < 5.0 => 1.0 / (1.0 + libm::exp(-x)),
        Prim::Complement => (1.0 - x).max(0.0),
        Prim::Logit => libm::log(x) - libm::log1p(-x),
        Prim::Sin => libm::sin(x),
        Prim::Cos => libm::cos(x),
        Prim::Tan => libm::tan(x),
        Prim::Asin => libm::asin(x),
        Prim::Acos => libm::acos(x),
        Prim::Atan => libm::atan(x),
        Prim::Atan2 => libm::atan2(x + 0.0, y + 0.0),
        Prim::Sinh => libm::sinh(x),
        Prim::Cosh => libm::cosh(x),
        Prim::Tanh => libm::tanh(x),
        Prim::Asinh => libm::asinh(x),
        Prim::Acosh => libm::acosh(x),
        Prim::Atanh => libm::atanh(x),
        Prim::Erf => libm::erf(x),
        Prim::Erfc if x > -3.0 => libm::erfc(x),
        Prim::Lgamma => libm::lgamma(x),
        Prim::LogFactorialExcess if x < MODERATE => libm::lgamma(x + 1.0) - times_log(x, x) + x,
        Prim::Deviance if x < MODERATE && (x == 0.0 || (x / y).is_normal()) => {
            times_log(x, x / y) + y - x
        }
        Prim::GammaFunc => libm::tgamma(x),
        _ => return None,
    };
    let is_extreme = |operand: f64| operand == 0.0 || operand.is_infinite();
    let is_exact = match prim {
        Prim::Complement | Prim::Abs | Prim::ToProb | Prim::Min | Prim::Max => true,
        Prim::Mod => true,
        _ => value.is_normal() || is_extreme(x) || is_extreme(y),
    };
    // A double this close to 1 has lost the digits of its complement, which lowering can keep.
    // So has a sum that absorbs a term, as a total of which the other term may be taken as a share.
    let is_small =
        |operand: f64, beside: f64| operand != 0.0 && operand.abs() < 1e-6 * beside.abs();
    let is_near_one = (value.abs() - 1.0).abs() < 1e-6;
    let loses_complement = match prim {
        Prim::Add | Prim::Sub if is_near_one || *result == Type::Prob && value.is_finite() => {
            is_small(x, y) || is_small(y, x)
        }
        Prim::Exp | Prim::Complement => is_small(x, 1.0),
        Prim::Expm1 | Prim::Erf | Prim::Tanh => is_near_one && x.is_finite() && x.abs() > 1.0,
        Prim::Pow => is_near_one && is_small(y, 1.0) && x != 1.0,
        _ => false,
    };
    match result {
        _ if value.is_nan() || loses_complement => None,
        Type::Real => Some(Real(value)),
        Type::Prob => (value >= 0.0 && is_exact).then_some(Prob(value + 0.0)),
        _ if value.abs() >= i64::MAX as f64 => None,
        Type::Nat => Some(Nat(value as i64)),
        _ => Some(Int(value as i64)),
    }
}
