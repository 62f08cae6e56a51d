//! The [`Math`] functions, on scalars and on buffers. `docs/numerics.md` has their error bounds.

pub(crate) mod coefficients;
pub(crate) mod elementary;
pub(crate) mod gamma;
pub(crate) mod gaussian;
pub(crate) mod incomplete;
mod log_cdf;
mod skew_normal;
pub(crate) mod von_mises;

use crate::abi::{Address, Math};
use crate::simd::{InstructionSet, Vector, dispatch};
use incomplete::{Tails, beta_at, beta_quantile, gamma_at, gamma_quantile};

type Scalar1 = extern "C" fn(f64) -> f64;
type Scalar2 = extern "C" fn(f64, f64) -> f64;
type Scalar3 = extern "C" fn(f64, f64, f64) -> f64;
type Wide1 = unsafe extern "C" fn(usize, *mut f64, *const f64);
type Wide2 = unsafe extern "C" fn(usize, *mut f64, *const f64, *const f64);
type Wide3 = unsafe extern "C" fn(usize, *mut f64, *const f64, *const f64, *const f64);

/// A function's scalar routine and its wide one.
#[derive(Clone, Copy)]
enum Pair {
    Unary(Scalar1, Wide1),
    Binary(Scalar2, Wide2),
    Ternary(Scalar3, Wide3),
}

/// The routines for a scalar expression, and for a vector one; without that, the wide routine loops.
macro_rules! pair {
    ($arity:ident, |$($x:ident),*| $scalar:expr $(, $wide:expr)?) => {{
        extern "C" fn scalar($($x: f64),*) -> f64 {
            $scalar
        }
        Pair::$arity(scalar, pair!(@wide scalar, |$($x),*| $($wide)?))
    }};
    (@wide $scalar:ident, |$($x:ident),*|) => {{
        unsafe extern "C" fn wide(count: usize, out: *mut f64, $($x: *const f64),*) {
            for at in 0..count {
                // SAFETY: by the ABI each buffer holds `count` doubles.
                unsafe { out.add(at).write($scalar($($x.add(at).read()),*)) };
            }
        }
        wide
    }};
    (@wide $scalar:ident, |$($x:ident),*| $wide:expr) => {{
        unsafe extern "C" fn wide<V: Vector>(count: usize, out: *mut f64, $($x: *const f64),*) {
            V::enter(#[inline(always)] move || for at in (0..count / V::WIDTH).map(|step| step * V::WIDTH) {
                // SAFETY: by the ABI each buffer holds `count` doubles, a multiple of the width.
                $(let $x = unsafe { V::read($x.add(at)) };)*
                let value = $wide;
                // SAFETY: likewise.
                unsafe { value.write(out.add(at)) };
            })
        }
        wide::<V>
    }};
}

fn pair<V: Vector>(function: Math) -> Pair {
    use elementary as e;
    match function {
        Math::Exp => pair!(Unary, |x| x.exp(), e::exp(x)),
        Math::Log => pair!(Unary, |x| x.ln(), e::log(x)),
        Math::Log1p => pair!(Unary, |x| x.ln_1p(), e::log1p(x)),
        Math::Expm1 => pair!(Unary, |x| x.exp_m1(), e::expm1(x)),
        Math::Sigmoid => pair!(Unary, |x| sigmoid(x), e::sigmoid(x)),
        Math::LogSigmoid => pair!(Unary, |x| -log_add_exp(0.0, -x), e::log_sigmoid(x)),
        Math::LogAddExp => pair!(Binary, |a, b| log_add_exp(a, b), e::log_add_exp(a, b)),
        Math::Inflate => pair!(Binary, |a, b| a + a * (-b.abs()).exp(), a.fma(e::decay(b), a)),
        Math::Log1mExp => pair!(Unary, |x| e::log1m_exp(x), e::log1m_exp(x)),
        Math::Pow => pair!(Binary, |x, y| x.powf(y)),
        Math::Log2 => pair!(Unary, |x| x.log2()),
        Math::Log10 => pair!(Unary, |x| x.log10()),
        Math::Mod => pair!(Binary, |x, y| modulo(x, y)),
        Math::Sin => pair!(Unary, |x| x.sin(), e::sin(x)),
        Math::Cos => pair!(Unary, |x| x.cos(), e::cos(x)),
        Math::Tan => pair!(Unary, |x| x.tan(), e::tan(x)),
        Math::Asin => pair!(Unary, |x| x.asin()),
        Math::Acos => pair!(Unary, |x| x.acos()),
        Math::Atan => pair!(Unary, |x| x.atan()),
        Math::Atan2 => pair!(Binary, |y, x| (y + 0.0).atan2(x + 0.0)),
        Math::Sinh => pair!(Unary, |x| x.sinh()),
        Math::Cosh => pair!(Unary, |x| x.cosh()),
        Math::Tanh => pair!(Unary, |x| x.tanh(), e::tanh(x)),
        Math::Asinh => pair!(Unary, |x| libm::asinh(x)),
        Math::Acosh => pair!(Unary, |x| if x < 1.0 { f64::NAN } else { libm::acosh(x) }),
        Math::Atanh => pair!(Unary, |x| libm::atanh(x)),
        Math::Erf => pair!(Unary, |x| libm::erf(x), gaussian::erf(x)),
        Math::Erfc => pair!(Unary, |x| libm::erfc(x), gaussian::erfc(x)),
        Math::Gamma => pair!(Unary, |x| libm::tgamma(x)),
        Math::Lgamma => pair!(Unary, |x| libm::lgamma(x), gamma::lgamma(x)),
        Math::Digamma => pair!(Unary, |x| gamma::digamma(x), gamma::digamma(x)),
        Math::LogNormalCdf => {
            pair!(Unary, |x| gaussian::log_normal_cdf(x), gaussian::log_normal_cdf(x))
        }
        Math::NormalQuantileOfLog => {
            pair!(
                Unary,
                |x| gaussian::normal_quantile_of_log(x),
                gaussian::normal_quantile_of_log(x)
            )
        }
        Math::LogGammaCdf => pair!(Binary, |a, t| gamma_at(a, t).lower),
        Math::LogGammaTail => pair!(Binary, |a, t| gamma_at(a, t).upper),
        Math::LogBetaCdf => pair!(Ternary, |a, b, t| beta_at(a, b, t).lower),
        Math::GammaCdfSlope => pair!(Binary, |a, t| gamma_at(a, t).log_slopes[0].exp()),
        Math::GammaTailSlope => pair!(Binary, |a, t| -gamma_at(a, t).log_slopes[1].exp()),
        Math::BetaCdfSlope => pair!(Ternary, |a, b, t| beta_at(a, b, t).log_slopes[0].exp()),
        Math::GammaQuantileOfLog => pair!(Binary, |a, p| gamma_quantile(a, Tails::level(p))),
        Math::GammaTailQuantileOfLog => {
            pair!(Binary, |a, p| gamma_quantile(a, Tails::level(p).mirrored()))
        }
        Math::BetaQuantileOfLog => pair!(Ternary, |a, b, p| beta_quantile(a, b, Tails::level(p))),
        Math::LogI0e => pair!(Unary, |k| von_mises::log_i0e(k)[0]),
        Math::LogI0eSlope => pair!(Unary, |k| von_mises::log_i0e(k)[1]),
        Math::VonMisesLogCdf => pair!(Binary, |k, x| von_mises::log_cdf(k, x).value),
        Math::VonMisesShapeSlope => pair!(Binary, |k, x| von_mises::log_cdf(k, x).by_shape),
        Math::VonMisesCdfSlope => pair!(Binary, |k, x| von_mises::log_cdf(k, x).by_point),
        Math::VonMisesQuantileOfLog => pair!(Binary, |k, p| von_mises::quantile_of_log(k, p)),
        Math::SkewNormalLogCdf => pair!(Binary, |a, x| skew_normal::log_cdf(a, x).value),
        Math::SkewNormalShapeSlope => pair!(Binary, |a, x| skew_normal::log_cdf(a, x).by_shape),
        Math::SkewNormalCdfSlope => pair!(Binary, |a, x| skew_normal::log_cdf(a, x).by_point),
        Math::SkewNormalQuantileOfLog => pair!(Binary, |a, p| skew_normal::quantile_of_log(a, p)),
    }
}

fn modulo(x: f64, y: f64) -> f64 {
    let rest = libm::fmod(x, y);
    rest + if rest != 0.0 && (rest < 0.0) != (y < 0.0) { y } else { 0.0 }
}

pub(crate) fn sigmoid(x: f64) -> f64 {
    let small = (-x.abs()).exp();
    (if x < 0.0 { small } else { 1.0 }) / (1.0 + small)
}

pub(crate) fn log_add_exp(a: f64, b: f64) -> f64 {
    let gap = if a == b { 0.0 } else { (a - b).abs() };
    a.max(b) + (-gap).exp().ln_1p()
}

impl Math {
    /// The function's value, as its scalar routine gives it.
    ///
    /// # Panics
    ///
    /// If there are not [`Math::arity`] arguments.
    pub fn eval(self, arguments: &[f64]) -> f64 {
        match (pair::<f64>(self), arguments) {
            (Pair::Unary(scalar, _), &[x]) => scalar(x),
            (Pair::Binary(scalar, _), &[x, y]) => scalar(x, y),
            (Pair::Ternary(scalar, _), &[x, y, z]) => scalar(x, y, z),
            _ => panic!("{} takes {} arguments", self.name(), self.arity()),
        }
    }

    /// Fills `out` with the function of each position of `sources`, by a set's wide routine.
    ///
    /// # Panics
    ///
    /// Unless there are [`Math::arity`] sources as long as `out`, a multiple of the lane step.
    pub fn eval_wide(self, set: InstructionSet, out: &mut [f64], sources: &[&[f64]]) {
        let (count, out) = (out.len(), out.as_mut_ptr());
        assert!(
            count.is_multiple_of(crate::abi::LANE_STEP) && sources.iter().all(|s| s.len() == count)
        );
        // SAFETY: the lengths have just been checked.
        unsafe {
            match (dispatch!(set, V => pair::<V>(self)), sources) {
                (Pair::Unary(_, wide), [x]) => wide(count, out, x.as_ptr()),
                (Pair::Binary(_, wide), [x, y]) => wide(count, out, x.as_ptr(), y.as_ptr()),
                (Pair::Ternary(_, wide), [x, y, z]) => {
                    wide(count, out, x.as_ptr(), y.as_ptr(), z.as_ptr())
                }
                _ => panic!("{} takes {} arguments", self.name(), self.arity()),
            }
        }
    }

    /// The addresses of the scalar and the wide routine.
    pub(crate) fn addresses(self, set: InstructionSet) -> (Address, Address) {
        match dispatch!(set, V => pair::<V>(self)) {
            Pair::Unary(scalar, wide) => (scalar as Address, wide as Address),
            Pair::Binary(scalar, wide) => (scalar as Address, wide as Address),
            Pair::Ternary(scalar, wide) => (scalar as Address, wide as Address),
        }
    }
}
