//! The tails of the primitive measures so far out that a density and a mass are both too small to
//! divide: their logs are huge, and the difference of those has no digits left.
//!
//! These formulas give the ratios themselves. They hold only where the tail's log is below [`FAR_LOG`].

use super::Family;

/// The log of the mass at which a tail starts to be far. A normal's is then 45 sd out.
pub const FAR_LOG: f64 = -1e3;

#[derive(Clone, Copy)]
pub struct FarTail {
    /// A real formula for the log of the density at `x` over that at `c`, where `x` is the farther
    /// out. It may read `d`, which is `x - c`, and `r`, which is `log(x / c)`, with all their digits.
    pub fall: &'static str,
    /// A prob formula for Mills' ratio: the mass from `x` outwards over the density at `x`.
    pub mills: &'static str,
}

const fn tail(fall: &'static str, mills: &'static str) -> Option<FarTail> {
    Some(FarTail { fall, mills })
}

/// Mills' ratio of the standard normal at `z`, times a unit, by its asymptotic series.
macro_rules! normal_mills {
    ($unit:literal, $z:literal) => {
        concat!(
            "do { z = ",
            $z,
            "; q = 1 / z ^ 2; ",
            $unit,
            " / z * abs(1 - q * (1 - 3 * q * (1 - 5 * q))) }"
        )
    };
}

/// The upper tail of `gamma(k, 1)` at `y` over the density there, times a unit. This and the next
/// are three levels of a continued fraction.
macro_rules! gamma_mills_above {
    ($unit:literal, $k:literal, $y:literal) => {
        concat!(
            "do { k = ",
            $k,
            "; y = ",
            $y,
            "; g = y - k; ",
            $unit,
            " / abs(1 + (1 - k + (k - 1) / (g + 3 + 2 * (k - 2) / (g + 5))) / y) }"
        )
    };
}

/// The lower tail over `y` times the density, times a unit.
macro_rules! gamma_mills_below {
    ($unit:literal, $k:literal, $y:literal) => {
        concat!(
            "do { y = ",
            $y,
            "; h = ",
            $k,
            " - y; ",
            $unit,
            " / abs(h + y / (h + 1 + 2 * y / (h + 2))) }"
        )
    };
}

const EXPONENTIAL: Option<FarTail> = tail("-(abs(d) / scale)", "scale");

impl Family {
    /// The lower tail and the upper. One that falls only as a moderate power is never far.
    pub fn far_tails(self) -> [Option<FarTail>; 2] {
        match self {
            Family::Normal => {
                [tail(
                    "-(abs(d) / sd * (abs(c - mean + d / 2) / sd))",
                    normal_mills!("sd", "abs(x - mean) / sd"),
                ); 2]
            }
            Family::HalfNormal => [
                None,
                tail(
                    "-(abs(d) / scale * (abs(c + d / 2) / scale))",
                    normal_mills!("scale", "abs(x) / scale"),
                ),
            ],
            Family::Lognormal => {
                [tail(
                    "-r - abs(r) / sigma * (abs(log(abs(c)) - mu + r / 2) / sigma)",
                    normal_mills!("abs(x) * sigma", "abs(log(abs(x)) - mu) / sigma"),
                ); 2]
            }
            Family::Laplace | Family::Logistic => [EXPONENTIAL; 2],
            Family::Exponential => [None, EXPONENTIAL],
            Family::Weibull => [
                tail("(shape - 1) * r", "abs(x) / shape"),
                // The two powers differ by the greater times a share of it.
                tail(
                    "(shape - 1) * r \
                     - prob2real((abs(c) / scale) ** shape * exp(shape * r) * abs(expm1(-shape * r)))",
                    "abs(x) / (shape * (abs(x) / scale) ** shape)",
                ),
            ],
            Family::Gamma => [
                tail(
                    "(shape - 1) * r + abs(d) / scale",
                    gamma_mills_below!("abs(x)", "shape", "abs(x) / scale"),
                ),
                tail(
                    "(shape - 1) * r - abs(d) / scale",
                    gamma_mills_above!("scale", "shape", "abs(x) / scale"),
                ),
            ],
            Family::ChiSquared => [
                tail(
                    "(nu / 2 - 1) * r + abs(d) / 2",
                    gamma_mills_below!("abs(x)", "nu / 2", "abs(x) / 2"),
                ),
                tail(
                    "(nu / 2 - 1) * r - abs(d) / 2",
                    gamma_mills_above!("2.0", "nu / 2", "abs(x) / 2"),
                ),
            ],
            Family::InvGamma => {
                let fall = "-(shape + 1) * r - scale / abs(c) * expm1(-r)";
                [
                    tail(fall, gamma_mills_above!("abs(x) ^ 2 / scale", "shape", "scale / abs(x)")),
                    tail(fall, gamma_mills_below!("abs(x)", "shape", "scale / abs(x)")),
                ]
            }
            Family::Gumbel => [
                tail(
                    "do { e = min(abs(d) / scale, 1e300); \
                     e - prob2real(exp((loc - c) / scale) * exp(e) * abs(expm1(-e))) }",
                    "scale * exp((x - loc) / scale)",
                ),
                EXPONENTIAL,
            ],
            Family::Pareto => [None, tail("-(shape + 1) * r", "abs(x) / shape")],
            Family::Geometric => [None, tail("log(complement(p) ** abs(d))", "1 / p")],
            Family::Poisson => {
                let fall = "do { k = abs(max(c, 1)); \
                            log((mean / k) ** d) + (deviance(abs(c), k) - deviance(abs(x), k)) \
                            + (log_factorial_excess(abs(c)) - log_factorial_excess(abs(x))) }";
                [
                    tail(fall, gamma_mills_above!("1.0", "x + 1", "mean")),
                    tail(fall, gamma_mills_below!("abs(x)", "x", "mean")),
                ]
            }
            _ => [None; 2],
        }
    }
}
