//! The primitive functions. Their operands are called `x`, `y` and `z` in formulas.

use crate::types::Type::{self, Bool, Int, Nat, Prob, Real};

/// The types that a primitive takes and gives, after conversions.
pub enum Typing {
    Fixed(&'static [Type], Type),
    /// So many operands of one type among these, which the result has too. That of `div` is whole.
    Closed(usize, &'static [Type]),
    /// Two operands of one type among these, and a boolean result.
    Relation(&'static [Type]),
    /// One operand, and the result type that goes with each operand type.
    Cases(&'static [(Type, Type)]),
    /// A number and a nat, and a result of the number's type.
    Power,
}

/// How a primitive is computed.
pub enum Meaning {
    /// Lowering knows it.
    Native,
    /// Lowering knows it, and it is not part of the language: it only says how to compute accurately.
    Intrinsic,
    /// By the runtime's function of this name, whose result is converted to the result type.
    Routine(&'static str),
    /// By other primitives.
    Formula(&'static str),
}

pub struct PrimEntry {
    /// The name or the operator in `.hk` text.
    pub name: &'static str,
    pub typing: Typing,
    pub meaning: Meaning,
}

use Meaning::{Formula, Intrinsic, Native, Routine};
use Typing::{Cases, Closed, Fixed, Power, Relation};

const NUMBERS: &[Type] = &[Nat, Int, Prob, Real];
const SIGNED: &[Type] = &[Int, Real];
const ROUNDED: &[(Type, Type)] = &[(Nat, Nat), (Int, Int), (Prob, Nat), (Real, Int)];
const SCALARS: &[Type] = &[Bool, Nat, Int, Prob, Real];

macro_rules! prims {
    ($($(#[$doc:meta])* $prim:ident $name:literal $typing:expr, $meaning:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Prim { $($(#[$doc])* $prim,)* }

        impl Prim {
            pub const ALL: &[Prim] = &[$(Prim::$prim,)*];

            pub fn entry(self) -> &'static PrimEntry {
                match self {
                    $(Prim::$prim => {
                        static ENTRY: PrimEntry =
                            PrimEntry { name: $name, typing: $typing, meaning: $meaning };
                        &ENTRY
                    })*
                }
            }
        }
    };
}

prims! {
    /// Integer arithmetic fails on overflow.
    Add "+" Closed(2, NUMBERS), Native;
    Sub "-" Closed(2, SIGNED), Native;
    Mul "*" Closed(2, NUMBERS), Native;
    Div "/" Closed(2, &[Prob, Real]), Native;
    Neg "negate" Closed(1, SIGNED), Native;
    Abs "abs" Cases(&[(Int, Nat), (Real, Prob)]), Native;
    Signum "signum" Closed(1, SIGNED), Native;
    Min "min" Closed(2, NUMBERS), Native;
    Max "max" Closed(2, NUMBERS), Native;
    NatPow "^" Power, Native;
    Pow "**" Fixed(&[Prob, Real], Prob), Native;
    Sqrt "sqrt" Fixed(&[Prob], Prob), Native;
    /// Fails when the result does not fit.
    Floor "floor" Cases(&[(Prob, Nat), (Real, Int)]), Native;
    Ceil "ceil" Cases(ROUNDED), Formula("do { k = floor(x); if k < x: k + 1 else: k }");
    /// Halves go away from zero.
    Round "round" Cases(ROUNDED),
        Formula("do { k = floor(x); \
                   if k < x && (if x < 0: k + 0.5 < x else: k + 0.5 <= x): k + 1 else: k }");
    /// Rounds down. Fails on a divisor of 0, and when the result does not fit.
    Quotient "div" Closed(2, NUMBERS), Native;
    /// Has the divisor's sign, and fails if that is 0.
    Mod "mod" Closed(2, NUMBERS), Native;

    Less "<" Relation(NUMBERS), Native;
    LessEqual "<=" Relation(NUMBERS), Native;
    Equal "==" Relation(SCALARS), Native;
    Not "not" Fixed(&[Bool], Bool), Native;
    And "&&" Fixed(&[Bool, Bool], Bool), Native;
    Or "||" Fixed(&[Bool, Bool], Bool), Native;

    /// Fails on a negative int.
    ToNat "int2nat" Fixed(&[Int], Nat), Native;
    ToInt "nat2int" Fixed(&[Nat], Int), Native;
    /// Fails on a negative real.
    ToProb "real2prob" Cases(&[(Nat, Prob), (Real, Prob)]), Native;
    ToReal "prob2real" Cases(&[(Nat, Real), (Int, Real), (Prob, Real)]), Native;

    Exp "exp" Fixed(&[Real], Prob), Native;
    Log "log" Fixed(&[Prob], Real), Native;
    Log2 "log2" Fixed(&[Prob], Real), Native;
    Log10 "log10" Fixed(&[Prob], Real), Native;
    Log1p "log1p" Fixed(&[Real], Real), Routine("log1p");
    /// `log1p(x) - x`, near 0 from the series of `log1p(x) = 2 atanh(x / (2 + x))`.
    Log1pmx "log1pmx" Fixed(&[Real], Real),
        Formula("do { s = x / (2 + x); q = s * s; \
                   if abs(x) < 0.0625: s * (2 * q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q / 9))) - x) \
                   else: log1p(x) - x }");
    Expm1 "expm1" Fixed(&[Real], Real), Routine("expm1");
    Sigmoid "sigmoid" Fixed(&[Real], Prob), Native;
    /// `1 - x` without cancellation, and 0 for an `x` above 1.
    Complement "complement" Fixed(&[Prob], Prob), Native;
    Logit "logit" Fixed(&[Prob], Real), Formula("log(x) - log(complement(x))");

    Sin "sin" Fixed(&[Real], Real), Routine("sin");
    Cos "cos" Fixed(&[Real], Real), Routine("cos");
    Tan "tan" Fixed(&[Real], Real), Routine("tan");
    Asin "asin" Fixed(&[Real], Real), Routine("asin");
    Acos "acos" Fixed(&[Real], Real), Routine("acos");
    Atan "atan" Fixed(&[Real], Real), Routine("atan");
    Atan2 "atan2" Fixed(&[Real, Real], Real), Routine("atan2");
    Sinh "sinh" Fixed(&[Real], Real), Routine("sinh");
    Cosh "cosh" Fixed(&[Real], Real), Routine("cosh");
    Tanh "tanh" Fixed(&[Real], Real), Routine("tanh");
    Asinh "asinh" Fixed(&[Real], Real), Routine("asinh");
    Acosh "acosh" Fixed(&[Real], Real), Routine("acosh");
    Atanh "atanh" Fixed(&[Real], Real), Routine("atanh");

    Erf "erf" Fixed(&[Real], Real), Routine("erf");
    Erfc "erfc" Fixed(&[Real], Prob), Formula("2 * normal_cdf(-x * sqrt(2))");
    Lgamma "lgamma" Fixed(&[Real], Real), Routine("lgamma");
    /// Fails where the gamma function is negative.
    GammaFunc "gammaFunc" Fixed(&[Real], Prob), Native;
    BetaFunc "betaFunc" Fixed(&[Prob, Prob], Prob),
        Formula("exp(rarely(1e5 < x + y || min(x, y) < 1e-300, \
                   log_factorial_excess(x) + log_factorial_excess(y) - log_factorial_excess(x + y) \
                     + log((x + y) / (x * y)) - x * log(1 + y / x) - y * log(1 + x / y), \
                   lgamma(x) + lgamma(y) - lgamma(x + y)))");
    /// Fails on overflow.
    Choose "choose" Fixed(&[Nat, Nat], Nat), Native;

    // Densities are written in these three, as Loader (2000) does, so that no large terms cancel.
    /// `lgamma(x + 1) - (x log x - x)`, which Stirling's series gives for a large `x`.
    LogFactorialExcess "log_factorial_excess" Fixed(&[Prob], Real),
        Formula("rarely(1e5 < x, 0.5 * log(2 * pi * x) + 1 / (12 * x), lgamma(x + 1) - log(x ** x) + x)");
    /// `x log(x / y) + y - x`: how far a count `x` is from a mean `y`.
    Deviance "deviance" Fixed(&[Prob, Prob], Real),
        Formula("do { gap = y - x; far = log((x / y) ** x) + gap; \
                   rarely(1e5 < x, if abs(gap) < x / 2: -x * log1pmx(gap / x) else: far, far) }");
    /// The deviances of `x` successes and `y` failures from their means under a chance `z`. The
    /// two share one gap, which is found without rounding either mean.
    BinomialDeviance "binomial_deviance" Fixed(&[Prob, Prob, Prob], Real),
        Formula("do { far = fn count prob: fn chance prob: log((count / (x + y) / chance) ** count); \
                   part = fn count prob: fn chance prob: fn gap real: do { n = min(count, 1e300); \
                     if abs(gap) < n / 2: -n * log1pmx(gap / n) else: far(count, chance) + gap }; \
                   gap = y * z - x * complement(z); \
                   rarely(1e5 < x + y, part(x, z, gap) + part(y, complement(z), -gap), \
                          far(x, z) + far(y, complement(z))) }");

    /// The standard normal's mass below `x`.
    NormalCdf "normal_cdf" Fixed(&[Real], Prob), Native;
    /// The point below which the standard normal has mass `exp(x)`.
    NormalQuantileOfLog "normal_quantile_of_log" Fixed(&[Real], Real),
        Routine("normal_quantile_of_log");
    /// The mass of `gamma(x, 1)` below `y`.
    GammaCdf "gamma_cdf" Fixed(&[Prob, Prob], Prob), Native;
    /// The mass of `gamma(x, 1)` above `y`.
    GammaTail "gamma_tail" Fixed(&[Prob, Prob], Prob), Native;
    /// The mass of `beta(x, y)` below `z`.
    BetaCdf "beta_cdf" Fixed(&[Prob, Prob, Prob], Prob), Native;
    /// The point below which `gamma(x, 1)` has mass `exp(y)`.
    GammaQuantileOfLog "gamma_quantile_of_log" Fixed(&[Prob, Real], Prob), Native;
    /// The point above which `gamma(x, 1)` has mass `exp(y)`.
    GammaTailQuantileOfLog "gamma_tail_quantile_of_log" Fixed(&[Prob, Real], Prob), Native;
    /// The point below which `beta(x, y)` has mass `exp(z)`.
    BetaQuantileOfLog "beta_quantile_of_log" Fixed(&[Prob, Prob, Real], Prob), Native;
    /// `log(I₀(x)) - x`, where `I₀` is the modified Bessel function.
    LogI0e "log_i0e" Fixed(&[Prob], Real), Routine("log_i0e");
    /// The log of the mass of `von_mises(0, x)` below `y`, and its inverse in `y`.
    VonMisesLogCdf "von_mises_log_cdf" Fixed(&[Prob, Real], Real), Routine("von_mises_log_cdf");
    VonMisesQuantileOfLog "von_mises_quantile_of_log" Fixed(&[Prob, Real], Real),
        Routine("von_mises_quantile_of_log");
    /// The same of `skew_normal(0, 1, x)`.
    SkewNormalLogCdf "skew_normal_log_cdf" Fixed(&[Real, Real], Real), Routine("skew_normal_log_cdf");
    SkewNormalQuantileOfLog "skew_normal_quantile_of_log" Fixed(&[Real, Real], Real),
        Routine("skew_normal_quantile_of_log");

    /// `x`, which gradients take for a constant.
    StopGradient "stop_gradient" Fixed(&[Real], Real), Native;

    /// `if x: y else: z`, where `x` seldom holds.
    Rarely "rarely" Fixed(&[Bool, Real, Real], Real), Intrinsic;
    /// `x - y`, also where the two are close or beyond the doubles, and 0 for a greater `y`.
    Difference "difference" Fixed(&[Prob, Prob], Prob), Intrinsic;
    /// `x`, unless that is near 1, extreme or, where `z` says that it may have cancelled, near 0.
    /// Then it is `y`, the same prob with more care taken.
    Refined "refined" Fixed(&[Prob, Prob, Bool], Prob), Intrinsic;
    /// `x`, whose complement is known to be `y`.
    WithComplement "with_complement" Fixed(&[Prob, Prob], Prob), Intrinsic;
}

impl Prim {
    pub fn is_intrinsic(self) -> bool {
        matches!(self.entry().meaning, Intrinsic)
    }

    /// Whether it costs less than a branch that would skip it.
    pub fn is_light(self) -> bool {
        use Prim::*;
        matches!(self, Add | Sub | Mul | Div | Neg | Abs | NatPow | Min | Max | Exp | Sigmoid)
            || matches!(self, Less | LessEqual | Equal | Not | And | Or | ToInt | ToProb | ToReal)
    }

    /// The result type, given the type of the first operand.
    pub fn result(self, first: &Type) -> Type {
        match &self.entry().typing {
            Fixed(_, result) => result.clone(),
            Closed(..) if self == Prim::Quotient => Prim::Round.result(first),
            Closed(..) | Power => first.clone(),
            Relation(_) => Bool,
            Cases(cases) => {
                let case = cases.iter().find(|(operand, _)| operand == first);
                case.expect("operands are converted before a primitive is applied").1.clone()
            }
        }
    }
}
