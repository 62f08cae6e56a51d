//! McFarland's (2016) ziggurat for normal and exponential draws.
//!
//! Rectangles of equal area are stacked wholly under the density. A word picks one of 1,024 slots,
//! and 99.6% of the slots are rectangles, where a draw is just a width times a uniform. The other
//! slots stand for what the rectangles leave over, which is sampled exactly, one lane at a time.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2};
use std::sync::LazyLock;

use super::generator::{GOLDEN_GAMMA, mix, unit};

const SLOT_BITS: u32 = 10;
const SLOTS: usize = 1 << SLOT_BITS;

pub static NORMAL: LazyLock<Ziggurat> = LazyLock::new(|| Ziggurat::new(Curve::Normal));
pub static EXPONENTIAL: LazyLock<Ziggurat> = LazyLock::new(|| Ziggurat::new(Curve::Exponential));

/// A falling density on the positive half line, which is 1 at zero.
#[derive(Clone, Copy)]
enum Curve {
    Normal,
    Exponential,
}

impl Curve {
    fn log_height(self, x: f64) -> f64 {
        match self {
            Self::Normal => -0.5 * x * x,
            Self::Exponential => -x,
        }
    }

    /// Minus the derivative of the log height.
    fn decay(self, x: f64) -> f64 {
        match self {
            Self::Normal => x,
            Self::Exponential => 1.0,
        }
    }

    /// An upper bound on minus the second derivative from `x` on, relative to the height at `x`.
    fn concavity(self, x: f64) -> f64 {
        match self {
            Self::Normal => (1.0 - x * x).max(0.0),
            Self::Exponential => 0.0,
        }
    }

    fn area_beyond(self, x: f64) -> f64 {
        match self {
            Self::Normal => FRAC_PI_2.sqrt() * libm::erfc(x * FRAC_1_SQRT_2),
            Self::Exponential => libm::exp(-x),
        }
    }

    /// The widest rectangle of that area which stands on `floor` and touches the curve, by Newton's
    /// method from a width that is too great. Near the top there is none.
    fn next_width(self, floor: f64, area: f64, mut x: f64) -> Option<f64> {
        for _ in 0..100 {
            let height = libm::exp(self.log_height(x));
            let slope = height - floor - x * height * self.decay(x);
            let step = ((x * (height - floor) - area) / slope).min(0.25);
            if slope >= 0.0 || step >= x {
                return None;
            }
            x -= step;
            if step.abs() < 1e-11 {
                return Some(x);
            }
        }
        None
    }
}

pub struct Ziggurat {
    curve: Curve,
    /// The width of each rectangle from the bottom up, and then zeros.
    widths: [f64; SLOTS],
    /// The curve's height at each of those.
    heights: [f64; SLOTS],
    /// An alias table of the leftover areas: the tail, and then the sliver beside each rectangle.
    leftovers: [(f64, usize); SLOTS],
}

impl Ziggurat {
    fn new(curve: Curve) -> Self {
        let area = curve.area_beyond(0.0) / SLOTS as f64;
        let (mut widths, mut heights, mut areas) = ([0.0; SLOTS], [1.0; SLOTS], [0.0; SLOTS]);
        let (mut layer, mut x, mut floor, mut counted) = (0, 12.0, 0.0, 0.0);
        while let Some(width) = curve.next_width(floor, area, x) {
            (x, floor) = (width, libm::exp(curve.log_height(width)));
            // All that is under the curve and no higher than this rectangle, less the rectangles.
            let leftover = curve.area_beyond(x) + x * floor - (layer + 1) as f64 * area;
            (widths[layer], heights[layer], areas[layer]) = (x, floor, leftover - counted);
            (layer, counted) = (layer + 1, leftover);
        }
        areas[layer] = (SLOTS - layer) as f64 * area - counted;
        Self { curve, widths, heights, leftovers: alias_table(areas) }
    }

    /// The width that a word's top bits pick.
    #[inline(always)]
    pub fn width(&self, word: &f64) -> f64 {
        // SAFETY: it is a reference. The read is volatile so that the compiler keeps to scalar
        // loads, which are faster than a gather instruction or a register taken apart.
        let word = unsafe { std::ptr::from_ref(word).cast::<u64>().read_volatile() };
        self.widths[(word >> (64 - SLOT_BITS)) as usize]
    }

    /// A draw from what the rectangles leave over, for a word whose width is zero. The word's other
    /// bits seed the uniforms that this takes, so the stream needs no more of them.
    #[inline(never)]
    pub fn leftover(&self, word: f64) -> f64 {
        let mut state = word.to_bits();
        let mut uniform = || {
            state = state.wrapping_add(GOLDEN_GAMMA);
            unit(f64::from_bits(mix(state)))
        };
        let column = word.to_bits() as usize % SLOTS;
        let (share, alias) = self.leftovers[column];
        let layer = if uniform() < share { column } else { alias };
        let (left, top) = (self.widths[layer], self.heights[layer]);
        if layer == 0 {
            // Marsaglia's exponential proposal, which for the exponential is always accepted.
            loop {
                let x = left - uniform().ln() / self.curve.decay(left);
                let tangent = self.curve.log_height(left) - (x - left) * self.curve.decay(left);
                if tangent + uniform().ln() <= self.curve.log_height(x) {
                    return x;
                }
            }
        }
        // The sliver lies in the triangle under its chord, once that is raised to clear any bulge.
        let (run, floor) = (self.widths[layer - 1] - left, self.heights[layer - 1]);
        let side = 1.0 + self.curve.concavity(left) * top * run * run / (8.0 * (top - floor));
        loop {
            let (a, b) = (uniform(), uniform());
            let (x, y) =
                (left + run * side * a.min(b), floor + (top - floor) * side * (1.0 - a.max(b)));
            if y < self.curve.log_height(x).exp() {
                return x;
            }
        }
    }
}

/// Walker's table: column `k` stands for `k` with the given chance, and otherwise for its alias.
fn alias_table(weights: [f64; SLOTS]) -> [(f64, usize); SLOTS] {
    let mean = weights.iter().sum::<f64>() / SLOTS as f64;
    let mut table: [_; SLOTS] = std::array::from_fn(|column| (weights[column] / mean, column));
    let (mut light, mut heavy): (Vec<_>, Vec<_>) =
        (0..SLOTS).partition(|&column| table[column].0 < 1.0);
    while let (Some(column), Some(&donor)) = (light.pop(), heavy.last()) {
        table[column].1 = donor;
        table[donor].0 -= 1.0 - table[column].0;
        if table[donor].0 < 1.0 {
            light.extend(heavy.pop());
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Leftovers are too rare for a test of whole draws to see a fault in them.
    #[test]
    fn rectangles_and_leftovers_add_up_to_the_density() {
        for ziggurat in [&*NORMAL, &*EXPONENTIAL] {
            let (curve, layers) =
                (ziggurat.curve, ziggurat.widths.partition_point(|&width| width > 0.0));
            let area = curve.area_beyond(0.0) / SLOTS as f64;
            assert!(layers >= SLOTS - 5);
            for layer in 1..layers {
                let rise = ziggurat.heights[layer] - ziggurat.heights[layer - 1];
                assert!((ziggurat.widths[layer] * rise / area - 1.0).abs() < 1e-11);
            }
            let count = 400_000;
            let draws: Vec<_> =
                (0..count).map(|k| ziggurat.leftover(f64::from_bits(mix(k)))).collect();
            for x in [0.005, 0.02, 0.06, 0.15, 0.5, 1.0, 2.0, 3.5, 4.2, 4.6, 9.5, 11.0] {
                let rectangles: f64 =
                    ziggurat.widths[..layers].iter().map(|width| (1.0 - x / width).max(0.0)).sum();
                let share = (curve.area_beyond(x) / area - rectangles) / (SLOTS - layers) as f64;
                let found = draws.iter().filter(|&&draw| draw > x).count() as f64 / count as f64;
                assert!(
                    (found - share).abs() <= 4.0 * (share * (1.0 - share) / count as f64).sqrt(),
                    "at {x}"
                );
            }
        }
    }
}
