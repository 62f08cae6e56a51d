//! The primitive functions. Their operands are called `x`, `y` and `z` in formulas.

use crate::types::Type::{self, Bool, Int, Nat, Prob, Real};

/// The types that a primitive takes and gives, after conversions.
pub enum Typing {
    Fixed(&'static [Type], Type),
    /// So many operands of one type among these, which the result has too.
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
    /// By the runtime's function of this name, whose result is converted to the result type.
    Routine(&'static str),
    /// A prob whose log is the runtime's function of this name.
    LogRoutine(&'static str),
    /// By other primitives.
    Formula(&'static str),
}

pub struct PrimEntry {
    /// The name or the operator in `.hk` text.
    pub name: &'static str,
    pub typing: Typing,
    pub meaning: Meaning,
}

use Meaning::{Formula, LogRoutine, Native, Routine};
use Typing::{Cases, Closed, Fixed, Power, Relation};

const NUMBERS: &[Type] = &[Nat, Int, Prob, Real];
const SIGNED: &[Type] = &[Int, Real];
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
    Log1p "log1p" Fixed(&[Real], Real), Routine("log1p");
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
        Formula("exp(lgamma(x) + lgamma(y) - lgamma(x + y))");
    /// Fails on overflow.
    Choose "choose" Fixed(&[Nat, Nat], Nat), Native;

    /// The standard normal's mass below `x`.
    NormalCdf "normal_cdf" Fixed(&[Real], Prob), LogRoutine("log_normal_cdf");
    /// The point below which the standard normal has mass `exp(x)`.
    NormalQuantileOfLog "normal_quantile_of_log" Fixed(&[Real], Real),
        Routine("normal_quantile_of_log");
    /// The mass of `gamma(x, 1)` below `y`.
    GammaCdf "gamma_cdf" Fixed(&[Prob, Prob], Prob), LogRoutine("log_gamma_cdf");
    /// The mass of `gamma(x, 1)` above `y`.
    GammaTail "gamma_tail" Fixed(&[Prob, Prob], Prob), LogRoutine("log_gamma_tail");
    /// The mass of `beta(x, y)` below `z`.
    BetaCdf "beta_cdf" Fixed(&[Prob, Prob, Prob], Prob), LogRoutine("log_beta_cdf");
    /// The point below which `gamma(x, 1)` has mass `exp(y)`.
    GammaQuantileOfLog "gamma_quantile_of_log" Fixed(&[Prob, Real], Prob),
        Routine("gamma_quantile_of_log");
    /// The point above which `gamma(x, 1)` has mass `exp(y)`.
    GammaTailQuantileOfLog "gamma_tail_quantile_of_log" Fixed(&[Prob, Real], Prob),
        Routine("gamma_tail_quantile_of_log");
    /// The point below which `beta(x, y)` has mass `exp(z)`.
    BetaQuantileOfLog "beta_quantile_of_log" Fixed(&[Prob, Prob, Real], Prob),
        Routine("beta_quantile_of_log");
}

impl Prim {
    /// The result type, given the type of the first operand.
    pub fn result(self, first: &Type) -> Type {
        match &self.entry().typing {
            Fixed(_, result) => result.clone(),
            Closed(..) | Power => first.clone(),
            Relation(_) => Bool,
            Cases(cases) => {
                let case = cases.iter().find(|(operand, _)| operand == first);
                case.expect("operands are converted before a primitive is applied").1.clone()
            }
        }
    }
}
