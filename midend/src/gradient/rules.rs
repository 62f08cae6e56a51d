//! The derivative of each scalar operation.

use std::f64::consts::{FRAC_2_SQRT_PI, PI};

use hkc_runtime::abi::Math;

use crate::ssa::{Arith, Builder, Op, Value};

/// What the adjoint `g` of `y = op(args)` adds to that of argument `k`.
pub fn pull_back(
    b: &mut Builder,
    op: Op,
    args: &[Value],
    y: Value,
    g: Value,
    k: usize,
) -> Option<Value> {
    let product = chain_rule(b, op, args, y, g, k)?;
    // A term of weight zero in a sum has the adjoint 0, and often an infinite slope, as log 0 does.
    let is_steep = match op {
        Op::Arith(Arith::Mul) => b.definition(args[1 - k]).is_some_and(|(op, _)| has_pole(op)),
        _ => has_pole(op),
    };
    if !is_steep || !b.range(product).nan {
        return Some(product);
    }
    let (is_idle, zero) = (b.with(Arith::Equal, g, 0.0), b.float(0.0));
    Some(b.select(is_idle, zero, product))
}

/// Whether an operation's slope is infinite at an end of its domain.
fn has_pole(op: Op) -> bool {
    use Math::*;
    matches!(
        op,
        Op::Arith(Arith::Sqrt)
            | Op::Math(Log | Log1p | Log1mExp | Pow | Asin | Acos | Acosh | Atanh)
            | Op::Math(LogNormalCdf | LogGammaCdf | LogGammaTail | LogBetaCdf)
    )
}

fn chain_rule(
    b: &mut Builder,
    op: Op,
    args: &[Value],
    y: Value,
    g: Value,
    k: usize,
) -> Option<Value> {
    let (x, zero) = (args[0], b.float(0.0));
    let route = |b: &mut Builder, takes_first: Value, is_first: bool| {
        if is_first { b.select(takes_first, g, zero) } else { b.select(takes_first, zero, g) }
    };
    Some(match op {
        Op::Math(function) => {
            let slope = slope(b, function, args, y, k);
            b.mul(g, slope)
        }
        Op::Arith(Arith::Add | Arith::AddWeight) => g,
        Op::Arith(Arith::Sub) if k == 0 => g,
        Op::Arith(Arith::Sub | Arith::Neg) => b.neg(g),
        Op::Arith(Arith::MulAdd) if k == 2 => g,
        Op::Arith(Arith::Mul | Arith::MulAdd) => b.mul(g, args[1 - k]),
        Op::Arith(Arith::Div) => {
            let scaled = b.div(g, args[1]);
            if k == 0 {
                return Some(scaled);
            }
            let product = b.mul(scaled, y);
            b.neg(product)
        }
        Op::Arith(Arith::Sqrt) => {
            let half = b.with(Arith::Mul, g, 0.5);
            b.div(half, y)
        }
        Op::Arith(Arith::Abs) => {
            let (negative, negated) = (b.less(x, zero), b.neg(g));
            b.select(negative, negated, g)
        }
        Op::Arith(Arith::Min) => {
            let second_wins = b.less(args[1], x);
            route(b, second_wins, k == 1)
        }
        Op::Arith(Arith::Max) => {
            let second_wins = b.less(x, args[1]);
            route(b, second_wins, k == 1)
        }
        // Where a guard fails the gradient is of no interest, and elsewhere it passes through.
        Op::Arith(Arith::Select) if b.values.as_float(args[2]) == Some(f64::NEG_INFINITY) => g,
        Op::Arith(Arith::Select) => route(b, x, k == 1),
        _ => return None,
    })
}

/// `sigmoid(x)`, or if `negated`, `sigmoid(-x)`, to within a rounding error of 1. It comes from the
/// same `sigmoid(|x|)` that a strip takes the log from.
fn share(b: &mut Builder, x: Value, negated: bool) -> Value {
    let size = b.abs(x);
    let (larger, one) = (b.math(Math::Sigmoid, &[size]), b.float(1.0));
    let (smaller, negative) = (b.sub(one, larger), b.with(Arith::Less, x, 0.0));
    if negated { b.select(negative, larger, smaller) } else { b.select(negative, smaller, larger) }
}

/// `1 / (shift + sign × x²)`, or its square root.
fn inverse_quadratic(b: &mut Builder, x: Value, [shift, sign]: [f64; 2], root: bool) -> Value {
    let square = b.mul(x, x);
    let signed = b.with(Arith::Mul, square, sign);
    let mut bottom = b.with(Arith::Add, signed, shift);
    if root {
        bottom = b.arith(Arith::Sqrt, &[bottom]);
    }
    reciprocal(b, bottom)
}

fn reciprocal(b: &mut Builder, x: Value) -> Value {
    let one = b.float(1.0);
    b.div(one, x)
}

/// The log of the density that goes with a distribution function, at its last argument.
fn log_density(b: &mut Builder, cdf: Math, args: &[Value]) -> Value {
    let x = args[args.len() - 1];
    let power = |b: &mut Builder, log: Value, shape: Value| {
        let (exponent, normaliser) =
            (b.with(Arith::Sub, shape, 1.0), b.math(Math::Lgamma, &[shape]));
        let kernel = b.log_of_power(log, exponent);
        b.sub(kernel, normaliser)
    };
    if cdf == Math::LogNormalCdf {
        let square = b.mul(x, x);
        let kernel = b.with(Arith::Mul, square, -0.5);
        return b.with(Arith::Sub, kernel, 0.5 * (2.0 * PI).ln());
    }
    let log = b.log(x);
    let first = power(b, log, args[0]);
    if cdf != Math::LogBetaCdf {
        return b.sub(first, x);
    }
    let (negated, total) = (b.neg(x), b.add(args[0], args[1]));
    let (log, normaliser) = (b.math(Math::Log1p, &[negated]), b.math(Math::Lgamma, &[total]));
    let second = power(b, log, args[1]);
    let both = b.add(first, second);
    b.add(both, normaliser)
}

/// The slope of the log of a distribution function, whose value is `log_mass`, in its last argument.
fn hazard(b: &mut Builder, cdf: Math, args: &[Value], log_mass: Value) -> Value {
    let density = log_density(b, cdf, args);
    let relative = b.sub(density, log_mass);
    let size = b.exp(relative);
    if cdf == Math::LogGammaTail { b.neg(size) } else { size }
}

/// A central difference, for the shape of a distribution function, which has no closed form.
fn difference(b: &mut Builder, function: Math, args: &[Value], k: usize) -> Value {
    let step = b.with(Arith::Mul, args[k], 1e-5);
    let [above, below] = [Arith::Add, Arith::Sub].map(|op| {
        let mut moved = args.to_vec();
        moved[k] = b.arith(op, &[args[k], step]);
        b.math(function, &moved)
    });
    let (rise, run) = (b.sub(above, below), b.with(Arith::Mul, step, 2.0));
    b.div(rise, run)
}

/// The derivative of `y = function(args)` in argument `k`.
fn slope(b: &mut Builder, function: Math, args: &[Value], y: Value, k: usize) -> Value {
    let (x, is_last) = (args[0], k + 1 == args.len());
    let quantile = |b: &mut Builder, cdf: Math| {
        let at = [&args[..k], &[y]].concat();
        let slope = hazard(b, cdf, &at, args[k]);
        reciprocal(b, slope)
    };
    match function {
        Math::Exp => y,
        Math::Log => reciprocal(b, x),
        Math::Log1p => {
            let sum = b.with(Arith::Add, x, 1.0);
            reciprocal(b, sum)
        }
        Math::Expm1 => b.with(Arith::Add, y, 1.0),
        Math::Sigmoid => {
            let negated = b.neg(x);
            let rest = b.math(Math::Sigmoid, &[negated]);
            b.mul(y, rest)
        }
        Math::LogSigmoid => share(b, x, true),
        Math::LogAddExp => {
            // `Max` turns the NaN that comes of two -∞ into 0.
            let (gap, zero) = (b.sub(x, args[1]), b.float(0.0));
            let share = share(b, gap, k == 1);
            b.arith(Arith::Max, &[zero, share])
        }
        Math::Log1mExp => {
            let relative = b.sub(x, y);
            let size = b.exp(relative);
            b.neg(size)
        }
        Math::Pow if k == 0 => {
            let lower = b.with(Arith::Sub, args[1], 1.0);
            let power = b.math(Math::Pow, &[x, lower]);
            let (product, is_flat, zero) =
                (b.mul(args[1], power), b.with(Arith::Equal, args[1], 0.0), b.float(0.0));
            b.select(is_flat, zero, product)
        }
        Math::Pow => {
            let log = b.log(x);
            b.log_of_power(log, y)
        }
        Math::Sin => b.math(Math::Cos, args),
        Math::Cos => {
            let sine = b.math(Math::Sin, args);
            b.neg(sine)
        }
        Math::Tan | Math::Tanh => {
            let (square, one) = (b.mul(y, y), b.float(1.0));
            if function == Math::Tan { b.add(one, square) } else { b.sub(one, square) }
        }
        Math::Asin => inverse_quadratic(b, x, [1.0, -1.0], true),
        Math::Acos => {
            let slope = inverse_quadratic(b, x, [1.0, -1.0], true);
            b.neg(slope)
        }
        Math::Atan => inverse_quadratic(b, x, [1.0, 1.0], false),
        Math::Sinh => b.math(Math::Cosh, args),
        Math::Cosh => b.math(Math::Sinh, args),
        Math::Asinh => inverse_quadratic(b, x, [1.0, 1.0], true),
        Math::Acosh => inverse_quadratic(b, x, [-1.0, 1.0], true),
        Math::Atanh => inverse_quadratic(b, x, [1.0, -1.0], false),
        Math::Erf | Math::Erfc => {
            let square = b.mul(x, x);
            let exponent = b.neg(square);
            let bell = b.exp(exponent);
            b.with(
                Arith::Mul,
                bell,
                if function == Math::Erf { FRAC_2_SQRT_PI } else { -FRAC_2_SQRT_PI },
            )
        }
        Math::Lgamma => b.math(Math::Digamma, args),
        Math::Gamma => {
            let digamma = b.math(Math::Digamma, args);
            b.mul(y, digamma)
        }
        Math::LogNormalCdf | Math::LogGammaCdf | Math::LogGammaTail | Math::LogBetaCdf
            if is_last =>
        {
            hazard(b, function, args, y)
        }
        Math::NormalQuantileOfLog => quantile(b, Math::LogNormalCdf),
        Math::GammaQuantileOfLog if is_last => quantile(b, Math::LogGammaCdf),
        Math::GammaTailQuantileOfLog if is_last => quantile(b, Math::LogGammaTail),
        Math::BetaQuantileOfLog if is_last => quantile(b, Math::LogBetaCdf),
        _ => difference(b, function, args, k),
    }
}
