//! The derivative of each scalar operation.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, LN_10, PI};

use hkc_runtime::abi::Math;

use crate::ssa::{Arith, Builder, Op, Range, Value};

/// An adjoint up to this size leaves an absolute error of one ulp of 1 in a derivative harmless.
const MODERATE: f64 = 1e6;

/// `g × derivative`, where zero times anything is zero.
///
/// A value that the density does not depend on passes nothing back, however steep or undefined its
/// own derivative. An operand that does not move its result gets nothing, however large the adjoint.
pub fn times(b: &mut Builder, g: Value, derivative: Value) -> Value {
    let (own, other) = (b.range(g), b.range(derivative));
    let may_be_nan =
        own.has(0.0) && !other.within(f64::MAX) || other.has(0.0) && own.has_infinity();
    let product = b.mul(g, derivative);
    if may_be_nan { nan_to_zero(b, product) } else { product }
}

/// `g / divisor`, likewise.
fn over(b: &mut Builder, g: Value, divisor: Value) -> Value {
    let (own, other) = (b.range(g), b.range(divisor));
    let may_be_nan =
        own.has(0.0) && (other.has(0.0) || other.nan) || other.has_infinity() && own.has_infinity();
    let quotient = b.div(g, divisor);
    if may_be_nan { nan_to_zero(b, quotient) } else { quotient }
}

fn nan_to_zero(b: &mut Builder, product: Value) -> Value {
    let (is_number, zero) = (b.equal(product, product), b.float(0.0));
    b.select(is_number, product, zero)
}

/// What the adjoint `g` of `y = op(args)` adds to that of argument `k`.
pub fn pull_back(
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
            let derivative = derivative(
                b,
                function,
                args,
                y,
                k,
                Range { nan: false, ..b.range(g) }.within(MODERATE),
            );
            times(b, g, derivative)
        }
        Op::Arith(Arith::Add | Arith::AddWeight) => g,
        Op::Arith(Arith::Sub) if k == 0 => g,
        Op::Arith(Arith::Sub | Arith::Neg) => b.neg(g),
        Op::Arith(Arith::MulAdd) if k == 2 => g,
        Op::Arith(Arith::Mul | Arith::MulAdd) => times(b, g, args[1 - k]),
        Op::Arith(Arith::Div) => {
            let scaled = over(b, g, args[1]);
            if k == 0 {
                return Some(scaled);
            }
            let product = times(b, scaled, y);
            b.neg(product)
        }
        Op::Arith(Arith::Sqrt) => {
            let half = b.with(Arith::Mul, g, 0.5);
            over(b, half, y)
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

/// `sigmoid(x)`, or if `negated`, `sigmoid(-x)`. With `may_round` its error is absolute, not relative,
/// and it reuses the `sigmoid(|x|)` from which a strip takes its log.
fn sigmoid(b: &mut Builder, x: Value, negated: bool, may_round: bool) -> Value {
    if !may_round {
        let x = if negated { b.neg(x) } else { x };
        return b.math(Math::Sigmoid, &[x]);
    }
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

/// The derivative of the log of a distribution function, whose value is `log_mass`, in its last argument.
fn hazard(b: &mut Builder, cdf: Math, args: &[Value], log_mass: Value) -> Value {
    match cdf {
        Math::LogGammaCdf => b.math(Math::GammaCdfSlope, args),
        Math::LogGammaTail => b.math(Math::GammaTailSlope, args),
        Math::LogBetaCdf => b.math(Math::BetaCdfSlope, args),
        Math::VonMisesLogCdf => b.math(Math::VonMisesCdfSlope, args),
        Math::SkewNormalLogCdf => b.math(Math::SkewNormalCdfSlope, args),
        _ => normal_hazard(b, args[0], log_mass),
    }
}

/// `φ(x) / Φ(x)`. Far below zero the two logs cancel, and it is `-x - 1 / x + 2 / x³` instead.
fn normal_hazard(b: &mut Builder, x: Value, log_mass: Value) -> Value {
    let square = b.mul(x, x);
    let exponent = b.with(Arith::Mul, square, -0.5);
    let density = b.with(Arith::Sub, exponent, 0.5 * (2.0 * PI).ln());
    let relative = b.sub(density, log_mass);
    let (near, is_far) = (b.exp(relative), b.with(Arith::Less, x, -200.0));
    let (cube, two) = (b.mul(square, x), b.float(2.0));
    let (third, second) = (b.div(two, cube), reciprocal(b, x));
    let later = b.sub(third, second);
    let far = b.sub(later, x);
    b.rarely_select(is_far, [[far, near]])[0]
}

/// A central difference, for the shape of a distribution function, which has no closed form. The point
/// is an offset from the mean, so a step in proportion to the shape is small at any shape.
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
fn derivative(
    b: &mut Builder,
    function: Math,
    args: &[Value],
    y: Value,
    k: usize,
    may_round: bool,
) -> Value {
    let (x, is_last) = (args[0], k + 1 == args.len());
    let quantile = |b: &mut Builder, cdf: Math| {
        let last = args.len() - 1;
        let at = [&args[..last], &[y]].concat();
        let slope = hazard(b, cdf, &at, args[last]);
        if is_last {
            return reciprocal(b, slope);
        }
        // The point moves so as to undo what the shape does to its level.
        let rise = difference(b, cdf, &at, k);
        let fall = b.neg(rise);
        b.div(fall, slope)
    };
    match function {
        Math::Exp => y,
        Math::Log => reciprocal(b, x),
        Math::Log2 | Math::Log10 => {
            let scaled = b.with(Arith::Mul, x, if function == Math::Log2 { LN_2 } else { LN_10 });
            reciprocal(b, scaled)
        }
        Math::Mod if k == 0 => b.float(1.0),
        Math::Mod => {
            let multiple = b.sub(y, x);
            b.div(multiple, args[1])
        }
        Math::Log1p => {
            let sum = b.with(Arith::Add, x, 1.0);
            reciprocal(b, sum)
        }
        Math::Expm1 => b.exp(x),
        Math::Sigmoid => {
            let negated = b.neg(x);
            let rest = b.math(Math::Sigmoid, &[negated]);
            b.mul(y, rest)
        }
        Math::LogSigmoid => sigmoid(b, x, true, may_round),
        Math::LogAddExp => {
            // `Max` turns the NaN that comes of two -∞ into 0.
            let (gap, zero) = (b.sub(x, args[1]), b.float(0.0));
            let weight = sigmoid(b, gap, k == 1, may_round);
            b.arith(Arith::Max, &[zero, weight])
        }
        Math::Log1mExp => {
            let relative = b.sub(x, y);
            let size = b.exp(relative);
            b.neg(size)
        }
        Math::Pow if k == 0 => {
            let lower = b.with(Arith::Sub, args[1], 1.0);
            let power = b.math(Math::Pow, &[x, lower]);
            times(b, args[1], power)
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
        Math::Tan => {
            let square = b.mul(y, y);
            b.with(Arith::Add, square, 1.0)
        }
        Math::Tanh => {
            // `1 - y²` would cancel in the tails.
            let size = b.abs(x);
            let exponent = b.with(Arith::Mul, size, -2.0);
            let small = b.math(Math::Sigmoid, &[exponent]);
            let (scaled, one) = (b.with(Arith::Mul, small, 4.0), b.float(1.0));
            let large = b.sub(one, small);
            b.mul(scaled, large)
        }
        Math::Asin => inverse_quadratic(b, x, [1.0, -1.0], true),
        Math::Acos => {
            let derivative = inverse_quadratic(b, x, [1.0, -1.0], true);
            b.neg(derivative)
        }
        Math::Atan => inverse_quadratic(b, x, [1.0, 1.0], false),
        Math::Atan2 => {
            // `other / (own² + other²)`, without a square that could overflow.
            let (own, other) = (args[k], args[1 - k]);
            let ratio = b.div(own, other);
            let part = b.mul(own, ratio);
            let bottom = b.add(other, part);
            let top = b.float(if k == 0 { 1.0 } else { -1.0 });
            b.div(top, bottom)
        }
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
        Math::GammaQuantileOfLog => quantile(b, Math::LogGammaCdf),
        Math::GammaTailQuantileOfLog => quantile(b, Math::LogGammaTail),
        Math::BetaQuantileOfLog => quantile(b, Math::LogBetaCdf),
        Math::LogI0e => b.math(Math::LogI0eSlope, args),
        Math::VonMisesLogCdf | Math::SkewNormalLogCdf if is_last => hazard(b, function, args, y),
        Math::VonMisesLogCdf => b.math(Math::VonMisesShapeSlope, args),
        Math::SkewNormalLogCdf => b.math(Math::SkewNormalShapeSlope, args),
        Math::VonMisesQuantileOfLog | Math::SkewNormalQuantileOfLog => {
            let cdf = match function {
                Math::VonMisesQuantileOfLog => Math::VonMisesLogCdf,
                _ => Math::SkewNormalLogCdf,
            };
            if is_last {
                return quantile(b, cdf);
            }
            // The point moves so as to keep the mass below it.
            let [by_shape, by_point] =
                [0, 1].map(|k| derivative(b, cdf, &[x, y], args[1], k, may_round));
            let ratio = b.div(by_shape, by_point);
            b.neg(ratio)
        }
        _ => difference(b, function, args, k),
    }
}
