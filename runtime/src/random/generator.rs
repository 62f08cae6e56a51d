//! Eight interleaved xoshiro256++ generators, and the noises that need no rejection.
//!
//! Lane `i` of a buffer draws from generator `i mod 8`, whatever the vector's width, so every
//! kernel set gives the same stream up to rounding.

use crate::abi::LANE_STEP;
use crate::math::coefficients::{COSINE_OF_QUARTER_TURNS, SINE_OF_QUARTER_TURNS};
use crate::math::elementary::{log_of_normal, polynomial};
use crate::simd::Vector;

const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// The output function of SplitMix64.
#[inline(always)]
fn mix(word: u64) -> u64 {
    let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

/// A seed for the `index`-th use of `seed`, whose streams are unrelated to those of any other.
pub fn derive_seed(seed: u64, index: u64) -> u64 {
    mix(mix(seed ^ 0x5851_f42d_4c95_7f2d).wrapping_add(index.wrapping_mul(GOLDEN_GAMMA)))
}

/// The four state words of each generator, stored as doubles so that a vector can load them.
#[derive(Clone, Default)]
#[repr(align(64))]
pub struct Generator([[f64; LANE_STEP]; 4]);

/// The generators of one vector's lanes, held in registers.
struct Lanes<V>([V; 4]);

impl<V: Vector> Lanes<V> {
    #[inline(always)]
    fn next(&mut self) -> V {
        let [a, b, c, d] = self.0;
        let (c, mixed) = (c.xor(a), d.xor(b));
        self.0 = [a.xor(mixed), b.xor(c), c.xor(b.shift_left(17)), mixed.rotate_left(45)];
        a.add_words(d).rotate_left(23).add_words(a)
    }
}

/// An odd multiple of 2⁻⁵³ between 0 and 1, less `offset`, from the top 52 bits of a word.
#[inline(always)]
fn unit<V: Vector>(word: V, offset: f64) -> V {
    let from_one_to_two = word.shift_right(12).or(V::splat(1.0));
    if offset == 0.0 {
        from_one_to_two - V::splat(1.0 - f64::EPSILON / 2.0)
    } else {
        from_one_to_two - V::splat(1.0 + offset) + V::splat(f64::EPSILON / 2.0)
    }
}

/// The sine and cosine of an angle that is uniform between -π/4 and π/4.
#[inline(always)]
fn direction<V: Vector>(word: V) -> (V, V) {
    let t = unit(word, 0.5);
    let z = t * t;
    (t * polynomial(z, &SINE_OF_QUARTER_TURNS), polynomial(z, &COSINE_OF_QUARTER_TURNS))
}

/// Runs `$body` for each vector's worth of generators, with `$first` the first of its lanes.
macro_rules! each_vector {
    ($generator:ident, |$lanes:ident, $first:ident| $body:expr) => {
        for $first in (0..LANE_STEP).step_by(V::WIDTH) {
            let [a, b, c, d] = &$generator.0;
            let mut $lanes = Lanes([
                V::load(a, $first),
                V::load(b, $first),
                V::load(c, $first),
                V::load(d, $first),
            ]);
            $body;
            for (words, state) in $generator.0.iter_mut().zip($lanes.0) {
                state.store(words, $first);
            }
        }
    };
}

/// Every buffer's length is a multiple of [`LANE_STEP`].
impl Generator {
    /// Each block takes its own 32 words of a SplitMix64 sequence that starts from the seed.
    #[inline(always)]
    pub fn reseed(&mut self, seed: u64, block: u64) {
        let start = mix(seed).wrapping_add(block.wrapping_mul(32).wrapping_mul(GOLDEN_GAMMA));
        for (index, word) in self.0.as_flattened_mut().iter_mut().enumerate() {
            let step = (index as u64 + 1).wrapping_mul(GOLDEN_GAMMA);
            *word = f64::from_bits(mix(start.wrapping_add(step)));
        }
    }

    #[inline(always)]
    pub fn uniform<V: Vector>(&mut self, out: &mut [f64]) {
        each_vector!(self, |lanes, first| for group in out.chunks_exact_mut(LANE_STEP) {
            unit(lanes.next(), 0.0).store(group, first);
        });
    }

    #[inline(always)]
    pub fn exponential<V: Vector>(&mut self, out: &mut [f64]) {
        each_vector!(self, |lanes, first| for group in out.chunks_exact_mut(LANE_STEP) {
            log_of_normal(unit(lanes.next(), 0.0)).negated().store(group, first);
        });
    }

    /// The tangent of a uniform angle. A spare bit swaps it with the cotangent, so that the tails
    /// are as finely spaced as the middle.
    #[inline(always)]
    pub fn cauchy<V: Vector>(&mut self, out: &mut [f64]) {
        each_vector!(self, |lanes, first| for group in out.chunks_exact_mut(LANE_STEP) {
            let word = lanes.next();
            let (sine, cosine) = direction(word);
            let swap = V::splat(1.0).times_sign_of(word.shift_left(52)).less(V::splat(0.0));
            (V::select(swap, cosine, sine) / V::select(swap, sine, cosine)).store(group, first);
        });
    }

    /// Box and Muller's method, which has no branch and no table. `cos θ ± sin θ` is a point on a
    /// quarter of the circle of radius √2, and two spare bits choose the quadrant.
    #[inline(always)]
    pub fn normal<V: Vector>(&mut self, out: &mut [f64]) {
        // The radii come first, in a loop of their own: two short chains overlap better than one long.
        let half = out.len() / (2 * LANE_STEP) * LANE_STEP;
        let (spare, radii) = out.split_at_mut(half);
        self.exponential::<V>(radii);
        each_vector!(self, |lanes, first| {
            let mut unused = [0.0; LANE_STEP];
            let mut spare = spare.chunks_exact_mut(LANE_STEP);
            for group in radii.chunks_exact_mut(LANE_STEP) {
                let (radius, word) = (V::load(group, first).root(), lanes.next());
                let (sine, cosine) = direction(word);
                (radius * (cosine + sine)).times_sign_of(word.shift_left(52)).store(group, first);
                let other = (radius * (cosine - sine)).times_sign_of(word.shift_left(53));
                other.store(spare.next().unwrap_or(&mut unused), first);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn a_lane_is_xoshiro256_plus_plus() {
        let words = [1, 2, 3, u64::MAX - 4];
        let bytes = words.map(u64::to_le_bytes);
        let mut reference = Xoshiro256PlusPlus::from_seed(bytes.as_flattened().try_into().unwrap());
        let mut lanes = Lanes(words.map(f64::from_bits));
        for _ in 0..100 {
            assert_eq!(lanes.next().to_bits(), reference.next_u64());
        }
    }

    #[test]
    fn the_extreme_words_give_neither_zero_nor_one() {
        assert_eq!(unit(f64::from_bits(0), 0.0), 2f64.powi(-53));
        assert_eq!(unit(f64::from_bits(u64::MAX), 0.0), 1.0 - 2f64.powi(-53));
    }
}
