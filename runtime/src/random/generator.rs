//! Eight interleaved xoshiro256++ generators, and the noises that need no rejection.
//!
//! Lane `i` of a buffer draws from generator `i mod 8`, so every instruction set gives
//! the same stream up to rounding.

use super::ziggurat::{EXPONENTIAL, NORMAL, Ziggurat};
use crate::abi::{LANE_STEP, MAX_LANES, Noise};
use crate::math::coefficients::{COSINE_OF_QUARTER_TURNS, SINE_OF_QUARTER_TURNS};
use crate::math::elementary::polynomial;
use crate::simd::{InstructionSet, Mask, Vector, dispatch, set_bits, widely};

/// The ziggurat's words are made this many steps before they are used, so that the scalar loads of
/// their widths overlap the vector work.
const LEAD: usize = 4;
pub const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// The output function of SplitMix64.
#[inline(always)]
pub fn mix(word: u64) -> u64 {
    let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

/// A seed for the `index`-th use of `seed`, whose streams are unrelated to those of any other.
pub fn derive_seed(seed: u64, index: u64) -> u64 {
    mix(mix(seed ^ 0x5851_f42d_4c95_7f2d).wrapping_add(index.wrapping_mul(GOLDEN_GAMMA)))
}

#[repr(C, align(64))]
pub struct Generator {
    /// The four words of each generator, stored as doubles so that a vector can load them.
    state: [[f64; LANE_STEP]; 4],
    /// Scratch for the ziggurat.
    words: [[f64; LANE_STEP]; MAX_LANES / LANE_STEP + LEAD],
}

/// One step of the generators in a vector's lanes.
#[inline(always)]
fn next<V: Vector>(state: &mut [V; 4]) -> V {
    let [a, b, c, d] = *state;
    let (c, mixed) = (c.xor(a), d.xor(b));
    *state = [a.xor(mixed), b.xor(c), c.xor(b.shift_left(17)), mixed.rotate_left(45)];
    a.add_words(d).rotate_left(23).add_words(a)
}

/// A double from 1 up to 2, made of a word's low 52 bits.
#[inline(always)]
fn fraction<V: Vector>(word: V) -> V {
    word.and(V::word((1 << 52) - 1)).or(V::splat(1.0))
}

/// An odd multiple of 2⁻⁵³ between 0 and 1.
#[inline(always)]
pub fn unit<V: Vector>(word: V) -> V {
    fraction(word) - V::splat(1.0 - f64::EPSILON / 2.0)
}

/// The tangent of a uniform angle between -π/4 and π/4 that is never zero. A spare bit swaps it
/// with the cotangent, so that the tails are as finely spaced as the middle.
#[inline(always)]
fn cauchy<V: Vector>(word: V) -> V {
    let t = fraction(word.or(V::word(1))) - V::splat(1.5);
    let z = t * t;
    let (sine, cosine) =
        (t * polynomial(z, &SINE_OF_QUARTER_TURNS), polynomial(z, &COSINE_OF_QUARTER_TURNS));
    let swap = V::splat(1.0).times_sign_of(word).less(V::splat(0.0));
    V::select(swap, cosine, sine) / V::select(swap, sine, cosine)
}

impl Generator {
    pub const UNSEEDED: Self = Self { state: [[0.0; LANE_STEP]; 4], words: [[0.0; LANE_STEP]; _] };

    /// Each block takes its own 32 words of a SplitMix64 sequence that starts from the seed.
    #[inline(always)]
    pub fn reseed(&mut self, seed: u64, block: u64) {
        let start = mix(seed).wrapping_add(block.wrapping_mul(32).wrapping_mul(GOLDEN_GAMMA));
        for (index, word) in self.state.as_flattened_mut().iter_mut().enumerate() {
            let step = (index as u64 + 1).wrapping_mul(GOLDEN_GAMMA);
            *word = f64::from_bits(mix(start.wrapping_add(step)));
        }
    }

    /// Fills a buffer, whose length is a multiple of [`LANE_STEP`], with a noise that has no parameters.
    #[inline(never)]
    pub fn fill(&mut self, set: InstructionSet, noise: Noise, out: &mut [f64]) {
        dispatch!(set, V => match noise {
            Noise::Normal => widely!(V, self.climb::<V>(&NORMAL, true, out)),
            Noise::Exponential => widely!(V, self.climb::<V>(&EXPONENTIAL, false, out)),
            Noise::Cauchy => widely!(V, self.transform::<V>(true, out)),
            _ => widely!(V, self.transform::<V>(false, out)),
        });
    }

    #[inline(always)]
    fn load<V: Vector>(&self) -> [V; 4] {
        let [a, b, c, d] = &self.state;
        [V::load(a, 0), V::load(b, 0), V::load(c, 0), V::load(d, 0)]
    }

    #[inline(always)]
    fn save<V: Vector>(&mut self, state: [V; 4]) {
        for (words, vector) in self.state.iter_mut().zip(state) {
            vector.store(words, 0);
        }
    }

    #[inline(always)]
    fn transform<V: Vector>(&mut self, is_cauchy: bool, out: &mut [f64]) {
        let mut state = self.load();
        for group in out.chunks_exact_mut(LANE_STEP) {
            let word = next::<V>(&mut state);
            (if is_cauchy { cauchy(word) } else { unit(word) }).store(group, 0);
        }
        self.save(state);
    }

    /// Ziggurat draws. The bit above a word's fraction is the sign of a leftover.
    #[inline(always)]
    fn climb<V: Vector>(&mut self, ziggurat: &Ziggurat, is_signed: bool, out: &mut [f64]) {
        let mut state = self.load::<V>();
        for out in out.chunks_mut(MAX_LANES) {
            for words in &mut self.words[..LEAD] {
                next(&mut state).store(words, 0);
            }
            let mut leftovers = [0; MAX_LANES / LANE_STEP];
            let groups = out.chunks_exact_mut(LANE_STEP).zip(&mut leftovers);
            for (step, (group, leftovers)) in groups.enumerate() {
                let words = &self.words[step];
                let (word, width) = (
                    V::load(words, 0),
                    V::gather(
                        #[inline(always)]
                        |lane| ziggurat.width(&words[lane]),
                    ),
                );
                let share = if is_signed {
                    fraction(word).fma(V::splat(2.0), V::splat(-3.0))
                } else {
                    unit(word)
                };
                (share * width).store(group, 0);
                *leftovers = width.equals(V::splat(0.0)).bits() as u8;
                next(&mut state).store(&mut self.words[step + LEAD], 0);
            }
            for lane in set_bits(leftovers) {
                let word = self.words.as_flattened()[lane];
                let size = ziggurat.leftover(word);
                out[lane] = if is_signed { size.times_sign_of(word.shift_left(11)) } else { size };
            }
        }
        self.save(state);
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
        let mut state = words.map(f64::from_bits);
        for _ in 0..100 {
            assert_eq!(next(&mut state).to_bits(), reference.next_u64());
        }
    }

    #[test]
    fn the_extreme_words_give_neither_zero_nor_one() {
        assert_eq!(unit(f64::from_bits(0)), 2f64.powi(-53));
        assert_eq!(unit(f64::from_bits(u64::MAX)), 1.0 - 2f64.powi(-53));
    }
}
