//! Angles: the pairs of functions that make coordinates, and the densities of draws that wrap around.

use std::f64::consts::TAU;

use super::{Family, Prim};

/// Coordinates `x = r f(a)` and `y = r g(a)`, in which an area `dx dy` is `|r| dr da`.
pub struct Polar {
    /// `f` and `g`.
    pub functions: [Prim; 2],
    /// Formulas in `x` and `y`: whether a positive radius gives them, that radius, and its angle.
    pub attains: &'static str,
    pub radius: &'static str,
    pub angle: &'static str,
    /// The period of the angle, if it has one.
    pub turn: Option<f64>,
}

impl Polar {
    pub const ALL: [Polar; 2] = [
        Polar {
            functions: [Prim::Cos, Prim::Sin],
            attains: "x != 0 || y != 0",
            radius: "sqrt(abs(x) ^ 2 + abs(y) ^ 2)",
            angle: "atan2(y, x)",
            turn: Some(TAU),
        },
        Polar {
            functions: [Prim::Cosh, Prim::Sinh],
            attains: "abs(y) < x",
            radius: "sqrt(abs(x - y) * abs(x + y))",
            angle: "signum(y) * log1p(2 * abs(y) / (x - abs(y))) / 2",
            turn: None,
        },
    ];
}

impl Family {
    /// A prob formula for the sum of the density over `x` plus each multiple of `period`.
    pub fn wrapped_density(self) -> Option<&'static str> {
        Some(match self {
            // The nearest turns of a narrow normal, and the Fourier series of a wide one. What either
            // leaves out is less than 1e-18 of the sum.
            Family::Normal => {
                "do { gap = mod((x - mean) / period + 0.5, 1) - 0.5; width = sd / period; \
                   near = if abs(x - mean) < period / 2: (x - mean) / period else: gap; \
                   bell = fn k real: exp(-(((near + k) / width) ^ 2) / 2); \
                   wave = fn k real: exp(-2 * (pi * k * width) ^ 2) * cos(2 * pi * k * gap); \
                   if width < 0.25: (bell(0) + bell(1) + bell(-1) + bell(2) + bell(-2)) / (sd * sqrt(2 * pi)) \
                   else: abs(1 + 2 * (wave(1) + wave(2) + wave(3) + wave(4) + wave(5))) / period }"
            }
            Family::Cauchy => {
                "do { g = 2 * pi * scale / period; \
                   abs(expm1(-2 * g)) / period \
                     / (abs(expm1(-g)) ^ 2 + 4 * exp(-g) * abs(sin(pi * (x - loc) / period)) ^ 2) }"
            }
            Family::Laplace => {
                "do { gap = mod(x - loc, period); \
                   (exp(-gap / scale) + exp((gap - period) / scale)) / (2 * scale * abs(expm1(-period / scale))) }"
            }
            Family::Exponential => {
                "exp(-mod(x, period) / scale) / (scale * abs(expm1(-period / scale)))"
            }
            _ => return None,
        })
    }

    /// A formula that draws an outcome, given that it is `x` plus a multiple of `period`.
    pub fn given_wrapped(self) -> Option<&'static str> {
        // A normal that covers thousands of turns is all but flat within each.
        (self == Family::Normal).then_some(
            "do { nearest = fn z real: z + period / 2 - mod(z - x + period / 2, period); \
               if 300 * period < sd: do { z <~ normal(mean, sd); return nearest(z) } \
               else: do { half = floor(9 * sd / period) + 1; gap = nearest(mean) - mean; \
                 k <~ categorical(array j of 2 * half + 1: do { shift = (j - half) * period; \
                   exp(-shift * (shift / 2 + gap) / sd / sd) }); \
                 return mean + gap + (k - half) * period } }",
        )
    }
}
