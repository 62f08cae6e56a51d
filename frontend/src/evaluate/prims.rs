//! The primitive functions.

use libm::{exp, lgamma, log, log1p};

use super::Prob;
use super::Value::{self, Bool, Real, Whole};
use super::special::{
    deviance, log_beta, log_beta_cdf, log_factorial_excess, log_gamma_sides, log_i0e,
    log_normal_cdf, log_skew_normal_cdf, log_von_mises_cdf, normal_quantile_of_log, root,
    signed_root,
};
use crate::tables::Prim;

/// `None` where the primitive fails.
pub fn apply(prim: Prim, operands: &[Value]) -> Option<Value> {
    let (first, last) = (&operands[0], &operands[operands.len() - 1]);
    let (x, y) = (first.as_f64(), last.as_f64());
    let middle = || operands[1].as_f64();
    let of_log = |log: f64| Value::Prob(Prob::exp(log));
    let plain = |value: f64| Value::Prob(value.into());
    let whole = |value: f64| (value.abs() < i64::MAX as f64).then_some(Whole(value as i64));
    let arithmetic =
        |whole: fn(i64, i64) -> Option<i64>, prob: fn(Prob, Prob) -> Prob, real: f64| {
            Some(match (first, last) {
                (Whole(a), Whole(b)) => Whole(whole(*a, *b)?),
                (Value::Prob(a), Value::Prob(b)) => Value::Prob(prob(*a, *b)),
                _ => Real(real),
            })
        };
    Some(match (prim, first) {
        (Prim::Add, _) => arithmetic(i64::checked_add, |a, b| a + b, x + y)?,
        (Prim::Mul, _) => arithmetic(i64::checked_mul, |a, b| a * b, x * y)?,
        (Prim::Div, _) => arithmetic(i64::checked_div, |a, b| a / b, x / y)?,
        (Prim::Sub, Whole(a)) => Whole(a.checked_sub(last.whole())?),
        (Prim::Sub, _) => Real(x - y),
        (Prim::Neg, Whole(a)) => Whole(a.checked_neg()?),
        (Prim::Neg, _) => Real(-x),
        (Prim::Abs, Whole(a)) => Whole(a.checked_abs()?),
        (Prim::Abs, _) => plain(x.abs()),
        (Prim::Signum, Whole(a)) => Whole(a.signum()),
        (Prim::Signum, _) => Real(if x == 0.0 { 0.0 } else { x.signum() }),
        (Prim::Min, _) => if last < first { last } else { first }.clone(),
        (Prim::Max, _) => if last > first { last } else { first }.clone(),
        (Prim::NatPow, Whole(a @ -1..=1)) if y > 2.0 => Whole(a.pow(2 - (last.whole() % 2) as u32)),
        (Prim::NatPow, Whole(a)) => Whole(a.checked_pow(last.whole().try_into().ok()?)?),
        (Prim::NatPow, Real(_)) => Real(libm::pow(x, y)),
        (Prim::NatPow | Prim::Pow, _) => Value::Prob(first.prob().pow(y)),
        (Prim::Sqrt, _) => Value::Prob(first.prob().pow(0.5)),
        (Prim::Floor, _) => whole(x.floor())?,
        (Prim::Ceil | Prim::Round, Whole(_)) => first.clone(),
        (Prim::Ceil, Value::Prob(p)) if x == 0.0 && !p.is_zero() => Whole(1),
        (Prim::Ceil, _) => whole(x.ceil())?,
        (Prim::Round, _) => whole(x.round())?,
        (Prim::Quotient | Prim::Mod, _) if y == 0.0 => return None,
        (Prim::Quotient | Prim::Mod, Whole(a)) => {
            let (a, b) = (i128::from(*a), i128::from(last.whole()));
            let quotient = (a * b.signum()).div_euclid(b.abs());
            Whole(if prim == Prim::Mod { a - quotient * b } else { quotient }.try_into().ok()?)
        }
        (Prim::Quotient, _) => {
            whole(((x * y.signum() - (x * y.signum()).rem_euclid(y)) / y.abs()).round())?
        }
        (Prim::Mod, Real(_)) => Real((x * y.signum()).rem_euclid(y) * y.signum() + 0.0),
        (Prim::Mod, _) => plain(x % y),

        (Prim::Less, _) => Bool(first < last),
        (Prim::LessEqual, _) => Bool(first <= last),
        (Prim::Equal, _) => Bool(first == last),
        (Prim::Not, _) => Bool(!first.holds()),
        (Prim::And, _) => Bool(first.holds() && last.holds()),
        (Prim::Or, _) => Bool(first.holds() || last.holds()),

        (Prim::ToNat | Prim::ToInt, _) => (x >= 0.0).then(|| first.clone())?,
        (Prim::ToProb, _) => (x >= 0.0).then(|| plain(x.abs()))?,
        (Prim::ToReal, _) => Real(x),

        (Prim::Exp, _) => of_log(x),
        (Prim::Log, _) => Real(first.prob().log()),
        (Prim::Log2, _) if x.is_normal() => Real(libm::log2(x)),
        (Prim::Log10, _) if x.is_normal() => Real(libm::log10(x)),
        (Prim::Log2, _) => Real(first.prob().log() / log(2.0)),
        (Prim::Log10, _) => Real(first.prob().log() / log(10.0)),
        (Prim::Log1p, _) => Real(log1p(x)),
        (Prim::Log1pmx, _) => Real(log1p(x) - x),
        (Prim::Expm1, _) => Real(libm::expm1(x)),
        (Prim::Sigmoid, _) => of_log(x.min(0.0) - log1p(exp(-x.abs()))),
        (Prim::Complement, _) => plain((1.0 - x).max(0.0)),
        (Prim::Logit, _) => Real(first.prob().log() - log((1.0 - x).max(0.0))),
        (Prim::Sin, _) => Real(libm::sin(x)),
        (Prim::Cos, _) => Real(libm::cos(x)),
        (Prim::Tan, _) => Real(libm::tan(x)),
        (Prim::Asin, _) => Real(libm::asin(x)),
        (Prim::Acos, _) => Real(libm::acos(x)),
        (Prim::Atan, _) => Real(libm::atan(x)),
        (Prim::Atan2, _) => Real(libm::atan2(x + 0.0, y + 0.0)),
        (Prim::Sinh, _) => Real(libm::sinh(x)),
        (Prim::Cosh, _) => Real(libm::cosh(x)),
        (Prim::Tanh, _) => Real(libm::tanh(x)),
        (Prim::Asinh, _) => Real(libm::asinh(x)),
        (Prim::Acosh, _) => Real(libm::acosh(x)),
        (Prim::Atanh, _) => Real(libm::atanh(x)),

        (Prim::Erf, _) => Real(libm::erf(x)),
        (Prim::Erfc, _) => of_log(log(2.0) + log_normal_cdf(-x * std::f64::consts::SQRT_2)),
        (Prim::Lgamma, _) => Real(lgamma(x)),
        (Prim::GammaFunc, _) => (libm::lgamma_r(x).1 > 0).then(|| of_log(lgamma(x)))?,
        (Prim::BetaFunc, _) => of_log(log_beta(x, y)),
        (Prim::Choose, _) => Whole(choose(first.whole(), last.whole())?),

        (Prim::LogFactorialExcess, _) => Real(log_factorial_excess(x)),
        (Prim::Deviance, _) => Real(deviance(x, last.prob().log(), y - x)),
        (Prim::BinomialDeviance, _) => {
            let (log_trials, gap) = (log(x + middle()), middle() * y - x * (1.0 - y));
            Real(
                deviance(x, log_trials + last.prob().log(), gap)
                    + deviance(middle(), log_trials + log1p(-y.min(1.0)), -gap),
            )
        }

        (Prim::NormalCdf, _) => of_log(log_normal_cdf(x)),
        (Prim::NormalQuantileOfLog, _) => Real(normal_quantile_of_log(x)),
        (Prim::GammaCdf, _) => of_log(log_gamma_sides(x, y)[0]),
        (Prim::GammaTail, _) => of_log(log_gamma_sides(x, y)[1]),
        (Prim::BetaCdf, _) => of_log(log_beta_cdf(x, middle(), y)),
        (Prim::GammaQuantileOfLog, _) => plain(root(f64::MAX, |at| log_gamma_sides(x, at)[0] - y)),
        (Prim::GammaTailQuantileOfLog, _) => {
            plain(root(f64::MAX, |at| y - log_gamma_sides(x, at)[1]))
        }
        (Prim::BetaQuantileOfLog, _) => plain(root(1.0, |at| log_beta_cdf(x, middle(), at) - y)),
        (Prim::LogI0e, _) => Real(log_i0e(x)),
        (Prim::VonMisesLogCdf, _) => Real(log_von_mises_cdf(x, y)),
        (Prim::VonMisesQuantileOfLog, _) => {
            Real(signed_root(std::f64::consts::PI, |at| log_von_mises_cdf(x, at) - y))
        }
        (Prim::SkewNormalLogCdf, _) => Real(log_skew_normal_cdf(x, y)),
        (Prim::SkewNormalQuantileOfLog, _) => {
            Real(signed_root(1e6, |at| log_skew_normal_cdf(x, at) - y))
        }

        (Prim::Rarely, _) => if first.holds() { &operands[1] } else { last }.clone(),
        (Prim::Difference, _) => plain((x - y).max(0.0)),
        (Prim::Refined | Prim::WithComplement | Prim::StopGradient, _) => first.clone(),
    })
}

fn choose(n: i64, k: i64) -> Option<i64> {
    if k > n {
        return Some(0);
    }
    (0..k.min(n - k)).try_fold(1_i64, |ways, taken| {
        (i128::from(ways) * i128::from(n - taken) / i128::from(taken + 1)).try_into().ok()
    })
}
