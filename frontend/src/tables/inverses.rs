//! How to solve `t = prim(x)` or `t = prim(x, o)` for one operand.
//!
//! In the formulas `t` is the wanted result, `o` the other operand, and `x` a solution. In those of
//! a primitive with three operands, the others are `o` and `p`.

mod cells;

use super::Prim;

pub enum Solutions {
    One(&'static str),
    /// This magnitude, with each sign for which the second formula holds.
    Signed(&'static str, &'static str),
    /// One for each integer `n`, within `π / 2` of `(n + shift) π` for this shift.
    Periodic(&'static str, f64),
    /// One for each integer `n`, from `n` to `n + 1` times the other operand.
    Wrapped(&'static str),
}

pub struct Inverse {
    /// Whether the primitive takes the value `t` at a point where it has a slope.
    pub attains: &'static str,
    pub solutions: Solutions,
    /// `|dx / dt|`, a prob.
    pub jacobian: &'static str,
    /// Whether the result depends on this operand at all, given the others. `None` if it always does.
    pub is_steep: Option<&'static str>,
    /// The result when `o` is 0, if that is the one way for `is_steep` to fail.
    pub when_zero: Option<i64>,
    /// How steady the weights are, from 0 to 1. A Jacobian with a pole gives wild ones.
    pub steadiness: f64,
}

const POLE: f64 = 0.05;

const fn one(attains: &'static str, solution: &'static str, jacobian: &'static str) -> Inverse {
    let solutions = Solutions::One(solution);
    Inverse { attains, solutions, jacobian, is_steep: None, when_zero: None, steadiness: 1.0 }
}

const fn many(attains: &'static str, solutions: Solutions, jacobian: &'static str) -> Inverse {
    Inverse { solutions, steadiness: POLE, ..one(attains, "", jacobian) }
}

const fn flat_at_zero(value: i64, inverse: Inverse) -> Inverse {
    Inverse { is_steep: Some("o != 0"), when_zero: Some(value), ..inverse }
}

impl Prim {
    /// As [`inverse`](Self::inverse), and simpler where the last operand is a known nat.
    pub fn inverse_of(self, position: usize, last: Option<i64>) -> Option<Inverse> {
        let general = self.inverse(position)?;
        let (attains, solutions) = match (self, last) {
            (Prim::NatPow, Some(2)) => ("0 < t", Solutions::Signed("sqrt(t)", "true")),
            (Prim::NatPow, Some(n)) if n % 2 == 0 => {
                ("0 < t", Solutions::Signed("t ** (1 / o)", "true"))
            }
            (Prim::NatPow, Some(_)) => {
                ("t != 0", Solutions::One("signum(prob2real(t)) * abs(t) ** (1 / o)"))
            }
            _ => return Some(general),
        };
        Some(Inverse { attains, solutions, ..general })
    }

    /// How to solve for the operand at `position`, if there is a way.
    pub fn inverse(self, position: usize) -> Option<Inverse> {
        use Solutions::{Periodic, Signed, Wrapped};
        const SHARE: &str = "0 < t && t < 1";
        const INSIDE: &str = "-1 < t && t < 1";
        const ARC: &str = "1 / sqrt((1 - t) * (1 + t))";
        Some(match (self, position) {
            (Prim::ToNat | Prim::ToInt | Prim::ToProb | Prim::ToReal, _) => one("true", "t", "1"),
            (Prim::Not, _) => one("true", "not(t)", "1"),

            // The rules of Shan's Figure 7, with `t` for its `n`.
            // bwdEval (-e) t = bwdEval e (-t)
            (Prim::Neg, _) => one("true", "-t", "1"),
            // bwdEval (exp e) t = do {let inl _ = 0 < t; factor t⁻¹; bwdEval e (log t)}
            (Prim::Exp, _) => one("0 < t", "log(t)", "1 / t"),
            // bwdEval (log e) t = do {factor (exp t); bwdEval e (exp t)}
            (Prim::Log, _) => one("true", "exp(t)", "x"),
            // bwdEval (o + e) t = bwdEval e (t - o), on either side of ⊔
            (Prim::Add, _) => one("true", "t - o", "1"),
            // The rules for + and for negation, together.
            (Prim::Sub, 0) => one("true", "t + o", "1"),
            (Prim::Sub, _) => one("true", "o - t", "1"),
            // bwdEval (o × e) t = do {factor |o|⁻¹; bwdEval e (t × o⁻¹)}, on either side of ⊔
            (Prim::Mul, _) => flat_at_zero(0, one("true", "t / o", "1 / abs(o)")),
            // The rule for ×, where the other factor is o⁻¹.
            (Prim::Div, 0) => one("true", "t * o", "abs(o)"),
            // bwdEval (e⁻¹) t = do {factor (t × t)⁻¹; bwdEval e t⁻¹}, after the rule for ×
            (Prim::Div, _) => flat_at_zero(0, one("t != 0", "o / t", "abs(o) / abs(t) ^ 2")),

            (Prim::Abs, _) => Inverse { steadiness: 0.5, ..many("true", Signed("t", "true"), "1") },
            (Prim::Sqrt, _) => one("true", "t ^ 2", "2 * t"),
            (Prim::NatPow, 0) => {
                let root = Signed("abs(t) ** (1 / o)", "(0 < signum(prob2real(x)) ^ o) == (0 < t)");
                flat_at_zero(1, many("t != 0", root, "abs(x) / (o * abs(t))"))
            }
            (Prim::Pow, 0) => flat_at_zero(1, one("0 < t", "t ** (1 / o)", "x / (abs(o) * t)")),
            (Prim::Pow, _) => Inverse {
                is_steep: Some("o != 0 && o != 1"),
                ..one("0 < t", "log(t) / log(o)", "1 / (t * abs(log(o)))")
            },
            (Prim::Log2, _) => one("true", "2 ** t", "x * abs(log(2))"),
            (Prim::Log10, _) => one("true", "10 ** t", "x * abs(log(10))"),
            (Prim::Mod, 0) => Inverse {
                steadiness: 0.5,
                ..many("if 0 < o: 0 <= t && t < o else: o < t && t <= 0", Wrapped("t + n * o"), "1")
            },
            (Prim::Log1p, _) => one("true", "expm1(t)", "exp(t)"),
            (Prim::Expm1, _) => one("-1 < t", "log1p(t)", "exp(-x)"),
            (Prim::Sigmoid, _) => one(SHARE, "logit(t)", "1 / (t * complement(t))"),
            (Prim::Logit, _) => one("true", "sigmoid(t)", "x * sigmoid(-t)"),
            (Prim::Complement, _) => one("t <= 1", "complement(t)", "1"),

            // Shan's equations 19 to 24.
            (Prim::Sin, _) => many(INSIDE, Periodic("n * pi + (-1) ^ abs(n) * asin(t)", 0.0), ARC),
            (Prim::Cos, _) => {
                many(INSIDE, Periodic("(n + 0.5) * pi - (-1) ^ abs(n) * asin(t)", 0.5), ARC)
            }
            (Prim::Tan, _) => {
                many("true", Periodic("n * pi + atan(t)", 0.0), "1 / (1 + abs(t) ^ 2)")
            }
            (Prim::Asin, _) => one("abs(t) <= pi / 2", "sin(t)", "abs(cos(t))"),
            (Prim::Acos, _) => one("0 <= t && t <= pi", "cos(t)", "abs(sin(t))"),
            (Prim::Atan, _) => one("abs(t) < pi / 2", "tan(t)", "1 + abs(x) ^ 2"),
            (Prim::Atan2, 0) => Inverse {
                is_steep: Some("o != 0"),
                ..one("abs(t) <= pi && 0 < o * cos(t)", "o * tan(t)", "abs(o) / abs(cos(t)) ^ 2")
            },
            (Prim::Atan2, _) => Inverse {
                is_steep: Some("o != 0"),
                ..one("abs(t) < pi && 0 < o * t", "o / tan(t)", "abs(o) / abs(sin(t)) ^ 2")
            },
            (Prim::Sinh, _) => one("true", "asinh(t)", "1 / abs(cosh(x))"),
            (Prim::Cosh, _) => many("1 < t", Signed("acosh(t)", "true"), "1 / abs(sinh(x))"),
            (Prim::Tanh, _) => one(INSIDE, "atanh(t)", "1 / abs((1 - t) * (1 + t))"),
            (Prim::Asinh, _) => one("true", "sinh(t)", "abs(cosh(t))"),
            (Prim::Acosh, _) => one("0 <= t", "cosh(t)", "abs(sinh(t))"),
            (Prim::Atanh, _) => one("true", "tanh(t)", "1 / abs(cosh(t)) ^ 2"),

            (Prim::Erf, _) => one(
                INSIDE,
                "-signum(t) * normal_quantile_of_log(log1p(-abs(t)) - log(2)) / sqrt(2)",
                "sqrt(pi) / 2 * exp(x ^ 2)",
            ),
            (Prim::Erfc, _) => one(
                "0 < t && t < 2",
                "-normal_quantile_of_log(log(t / 2)) / sqrt(2)",
                "sqrt(pi) / 2 * exp(x ^ 2)",
            ),
            (Prim::NormalCdf, _) => {
                one(SHARE, "normal_quantile_of_log(log(t))", "sqrt(2 * pi) * exp(x ^ 2 / 2)")
            }
            (Prim::NormalQuantileOfLog, _) => {
                one("true", "log(normal_cdf(t))", "exp(-(t ^ 2) / 2 - x) / sqrt(2 * pi)")
            }
            (Prim::GammaCdf, 1) => {
                one(SHARE, "gamma_quantile_of_log(o, log(t))", "exp(x + lgamma(o)) * x ** (1 - o)")
            }
            (Prim::GammaTail, 1) => one(
                SHARE,
                "gamma_tail_quantile_of_log(o, log(t))",
                "exp(x + lgamma(o)) * x ** (1 - o)",
            ),
            (Prim::BetaCdf, 2) => one(
                SHARE,
                "beta_quantile_of_log(o, p, log(t))",
                "betaFunc(o, p) * x ** (1 - o) * complement(x) ** (1 - p)",
            ),
            (Prim::GammaQuantileOfLog, 1) => {
                one("0 < t", "log(gamma_cdf(o, t))", "t ** (o - 1) * exp(-t - lgamma(o) - x)")
            }
            (Prim::GammaTailQuantileOfLog, 1) => {
                one("0 < t", "log(gamma_tail(o, t))", "t ** (o - 1) * exp(-t - lgamma(o) - x)")
            }
            (Prim::BetaQuantileOfLog, 2) => one(
                SHARE,
                "log(beta_cdf(o, p, t))",
                "t ** (o - 1) * complement(t) ** (p - 1) * exp(-x) / betaFunc(o, p)",
            ),
            _ => return None,
        })
    }
}
