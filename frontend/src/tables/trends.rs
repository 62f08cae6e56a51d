//! How the value of a primitive function moves with its operand.

use std::f64::consts::{PI, SQRT_2};

use super::Prim;

const INF: f64 = f64::INFINITY;

pub enum Trend {
    /// One operand, and strictly rising or strictly falling between these two points.
    Monotone(fn(f64) -> f64, f64, f64),
    /// Always between these two values.
    Within(f64, f64),
    /// Anything that its type allows, unless a pass knows the primitive itself.
    Free,
}

impl Prim {
    pub fn trend(self) -> Trend {
        use Trend::{Free, Monotone, Within};
        match self {
            Prim::Neg => Monotone(|x| -x, -INF, INF),
            Prim::ToNat | Prim::ToProb => Monotone(|x| x, 0.0, INF),
            Prim::ToInt | Prim::ToReal => Monotone(|x| x, -INF, INF),
            Prim::Sqrt => Monotone(f64::sqrt, 0.0, INF),
            Prim::Exp => Monotone(libm::exp, -INF, INF),
            Prim::Log => Monotone(libm::log, 0.0, INF),
            Prim::Log2 => Monotone(libm::log2, 0.0, INF),
            Prim::Log10 => Monotone(libm::log10, 0.0, INF),
            Prim::Log1p => Monotone(libm::log1p, -1.0, INF),
            Prim::Expm1 => Monotone(libm::expm1, -INF, INF),
            Prim::Sigmoid => Monotone(|x| 1.0 / (1.0 + libm::exp(-x)), -INF, INF),
            Prim::Complement => Monotone(|x| 1.0 - x, 0.0, 1.0),
            Prim::Logit => Monotone(|x| libm::log(x / (1.0 - x)), 0.0, 1.0),
            Prim::Asin => Monotone(libm::asin, -1.0, 1.0),
            Prim::Acos => Monotone(libm::acos, -1.0, 1.0),
            Prim::Atan => Monotone(libm::atan, -INF, INF),
            Prim::Sinh => Monotone(libm::sinh, -INF, INF),
            Prim::Tanh => Monotone(libm::tanh, -INF, INF),
            Prim::Asinh => Monotone(libm::asinh, -INF, INF),
            Prim::Acosh => Monotone(libm::acosh, 1.0, INF),
            Prim::Atanh => Monotone(libm::atanh, -1.0, 1.0),
            Prim::Erf => Monotone(libm::erf, -INF, INF),
            Prim::Erfc => Monotone(libm::erfc, -INF, INF),
            Prim::NormalCdf => Monotone(|x| libm::erfc(-x / SQRT_2) / 2.0, -INF, INF),
            Prim::Sin | Prim::Cos | Prim::Signum => Within(-1.0, 1.0),
            Prim::LogFactorialExcess | Prim::Deviance | Prim::BinomialDeviance => Within(0.0, INF),
            Prim::Log1pmx | Prim::LogI0e | Prim::VonMisesLogCdf | Prim::SkewNormalLogCdf => {
                Within(-INF, 0.0)
            }
            Prim::Atan2 | Prim::VonMisesQuantileOfLog => Within(-PI, PI),
            Prim::Cosh => Within(1.0, INF),
            Prim::GammaCdf | Prim::GammaTail | Prim::BetaCdf | Prim::BetaQuantileOfLog => {
                Within(0.0, 1.0)
            }
            _ => Free,
        }
    }
}
