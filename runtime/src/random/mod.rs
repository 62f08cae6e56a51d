//! Seeded streams of the standard [`Noise`]s.

mod attempts;
mod generator;
mod ziggurat;

use attempts::{INVERSION_LIMIT, REJECTED};
use generator::Generator;
pub use generator::derive_seed;

use crate::abi::{LANE_STEP, MAX_LANES, Noise};
use crate::simd::{InstructionSet, LaneBits, Mask, Vector, dispatch, set_bits, widely};

/// Scalar draws are served from wide fills of this many.
const BATCH: usize = 64;
/// Valid parameters are rejected about one time in three at most, so only junk gets this far.
const MOST_ATTEMPTS: usize = 200;

/// How a draw with parameters is attempted.
#[derive(Clone, Copy)]
enum Method {
    Gamma,
    SmallPoisson,
    LargePoisson,
    SmallBinomial,
    LargeBinomial,
    VonMises,
}

impl Method {
    /// The method for a noise, whose chance, if it is binomial, is at most one half.
    #[inline(always)]
    fn of(noise: Noise, first: f64, second: f64) -> Self {
        match noise {
            Noise::Poisson if first >= INVERSION_LIMIT => Self::LargePoisson,
            Noise::Poisson => Self::SmallPoisson,
            Noise::Binomial if first * second >= INVERSION_LIMIT => Self::LargeBinomial,
            Noise::Binomial => Self::SmallBinomial,
            Noise::VonMises => Self::VonMises,
            _ => Self::Gamma,
        }
    }

    /// The noises that one attempt consumes.
    #[inline(always)]
    fn noises(self) -> &'static [Noise] {
        match self {
            Self::Gamma => &[Noise::Normal, Noise::Exponential],
            Self::SmallPoisson | Self::SmallBinomial => &[Noise::Uniform],
            Self::LargePoisson | Self::LargeBinomial => &[Noise::Uniform, Noise::Uniform],
            Self::VonMises => &[Noise::Cauchy, Noise::Exponential],
        }
    }

    /// Not inlined, or the set-up of every method would be hoisted out of the caller's loop.
    #[inline(never)]
    fn attempt_once(self, parameters: [f64; 2], noises: [f64; 2]) -> f64 {
        self.attempt(parameters, noises)
    }

    #[inline(always)]
    fn attempt<V: Vector>(self, [first, second]: [V; 2], [u, v]: [V; 2]) -> V {
        match self {
            Self::Gamma => attempts::gamma(first, u, v),
            Self::SmallPoisson => attempts::small_poisson(first, u),
            Self::LargePoisson => attempts::large_poisson(first, u, v),
            Self::SmallBinomial => attempts::small_binomial(first, second, u),
            Self::LargeBinomial => attempts::large_binomial(first, second, u, v),
            Self::VonMises => attempts::von_mises(first, u, v),
        }
    }
}

/// Lanes that still await a value, packed together with their parameters.
#[repr(align(64))]
struct Pending {
    parameters: [[f64; MAX_LANES]; 2],
    noises: [[f64; MAX_LANES]; 2],
    values: [f64; MAX_LANES],
    lanes: [u16; MAX_LANES],
}

/// The random numbers of one block. They depend on the seed and the block's index alone.
pub struct Stream {
    generator: Generator,
    set: InstructionSet,
    /// For each noise without parameters, draws made ahead, and how many of them are left.
    batches: [[f64; BATCH]; 4],
    left: [usize; 4],
    pending: Box<Pending>,
}

impl Stream {
    pub fn new(set: InstructionSet, seed: u64, block: u64) -> Self {
        let buffer = [0.0; MAX_LANES];
        let pending = Pending {
            parameters: [buffer; 2],
            noises: [buffer; 2],
            values: buffer,
            lanes: [0; MAX_LANES],
        };
        let mut stream = Self {
            generator: Generator::UNSEEDED,
            set,
            batches: [[0.0; BATCH]; 4],
            left: [0; 4],
            pending: Box::new(pending),
        };
        stream.reseed(seed, block);
        stream
    }

    pub fn reseed(&mut self, seed: u64, block: u64) {
        dispatch!(self.set, V => widely!(V, self.generator.reseed(seed, block)));
        self.left = [0; 4];
    }

    pub fn uniform(&mut self) -> f64 {
        self.standard(Noise::Uniform)
    }

    pub fn normal(&mut self) -> f64 {
        self.standard(Noise::Normal)
    }

    /// One draw of a noise that has no parameters.
    #[inline(always)]
    fn standard(&mut self, noise: Noise) -> f64 {
        let kind = noise as usize;
        if self.left[kind] == 0 {
            self.generator.fill(self.set, noise, &mut self.batches[kind]);
            self.left[kind] = BATCH;
        }
        self.left[kind] -= 1;
        self.batches[kind][self.left[kind] % BATCH]
    }

    /// One draw. Parameters past the noise's arity are ignored, and invalid ones give NaN.
    #[inline(always)]
    pub fn draw(&mut self, noise: Noise, [first, second]: [f64; 2]) -> f64 {
        if noise.arity() == 0 {
            return self.standard(noise);
        }
        let is_mirrored = noise == Noise::Binomial && second > 0.5;
        let second = if is_mirrored { 1.0 - second } else { second };
        let method = Method::of(noise, first, second);
        for _ in 0..MOST_ATTEMPTS {
            let mut noises = [0.0; 2];
            for (value, &noise) in noises.iter_mut().zip(method.noises()) {
                *value = self.standard(noise);
            }
            let value = method.attempt_once([first, second], noises);
            if value != REJECTED {
                return if is_mirrored { first - value } else { value };
            }
        }
        f64::NAN
    }

    /// Fills `out` with draws, given a slice as long for each of the noise's parameters.
    ///
    /// # Panics
    ///
    /// Unless the length is a multiple of [`LANE_STEP`], and, with parameters, at most [`MAX_LANES`].
    pub fn fill(&mut self, noise: Noise, out: &mut [f64], parameters: &[&[f64]]) {
        self.fill_masked(noise, None, out, parameters);
    }

    /// Like `fill`, but lanes whose mask is 0 may get any value.
    pub(crate) fn fill_masked(
        &mut self,
        noise: Noise,
        mask: Option<&[u64]>,
        out: &mut [f64],
        parameters: &[&[f64]],
    ) {
        assert!(out.len().is_multiple_of(LANE_STEP) && parameters.len() == noise.arity());
        let methods: &[Method] = match noise {
            Noise::Gamma => &[Method::Gamma],
            Noise::Poisson => &[Method::SmallPoisson, Method::LargePoisson],
            Noise::Binomial => &[Method::SmallBinomial, Method::LargeBinomial],
            Noise::VonMises => &[Method::VonMises],
            _ => return self.generator.fill(self.set, noise, out),
        };
        let firsts = &parameters[0][..out.len()];
        let seconds = &parameters[parameters.len() - 1][..out.len()];
        let mut left =
            mask.map_or(out.len(), |mask| mask.iter().filter(|&&word| word != 0).count());
        if left < out.len() {
            out.fill(1.0);
        }
        for &method in methods {
            if left == 0 {
                break;
            }
            let count = self.pending.gather(noise, method, mask, firsts, seconds);
            left -= count;
            dispatch!(self.set, V => self.settle::<V>(method, count, out));
        }
        if noise == Noise::Binomial {
            for ((value, trials), &chance) in out.iter_mut().zip(firsts).zip(seconds) {
                *value = if chance > 0.5 { trials - *value } else { *value };
            }
        }
    }

    /// Attempts the pending lanes, and then those that were rejected, until none is left.
    fn settle<V: Vector>(&mut self, method: Method, mut count: usize, out: &mut [f64]) {
        let pending = &mut *self.pending;
        for _ in 0..MOST_ATTEMPTS {
            if count == 0 {
                return;
            }
            let padded = count.next_multiple_of(LANE_STEP);
            for parameters in &mut pending.parameters {
                let last = parameters[count - 1];
                parameters[count..padded].fill(last);
            }
            for (buffer, &noise) in pending.noises.iter_mut().zip(method.noises()) {
                self.generator.fill(self.set, noise, &mut buffer[..padded]);
            }
            // A loop for each method, so that its constants stay in registers.
            let rejections = match method {
                Method::Gamma => widely!(V, pending.attempt::<V>(Method::Gamma, padded)),
                Method::SmallPoisson => {
                    widely!(V, pending.attempt::<V>(Method::SmallPoisson, padded))
                }
                Method::LargePoisson => {
                    widely!(V, pending.attempt::<V>(Method::LargePoisson, padded))
                }
                Method::SmallBinomial => {
                    widely!(V, pending.attempt::<V>(Method::SmallBinomial, padded))
                }
                Method::LargeBinomial => {
                    widely!(V, pending.attempt::<V>(Method::LargeBinomial, padded))
                }
                Method::VonMises => widely!(V, pending.attempt::<V>(Method::VonMises, padded)),
            };
            count = pending.deliver(count, rejections, out);
        }
        for &lane in &pending.lanes[..count] {
            out[usize::from(lane)] = f64::NAN;
        }
    }
}

impl Pending {
    /// Packs the drawing lanes that `method` serves, and counts them.
    fn gather(
        &mut self,
        noise: Noise,
        method: Method,
        mask: Option<&[u64]>,
        firsts: &[f64],
        seconds: &[f64],
    ) -> usize {
        let (all, [packed_firsts, packed_seconds]) = (firsts.len(), &mut self.parameters);
        packed_firsts[..all].copy_from_slice(firsts);
        for (packed, &chance) in packed_seconds.iter_mut().zip(seconds) {
            *packed = if chance > 0.5 { 1.0 - chance } else { chance };
        }
        let is_served = |first, second| Method::of(noise, first, second) as u8 == method as u8;
        let pairs = firsts.iter().zip(&packed_seconds[..]);
        if mask.is_none()
            && pairs.filter(|&(&first, &second)| is_served(first, second)).count() == all
        {
            self.lanes = std::array::from_fn(|lane| lane as u16);
            return all;
        }
        let mut count = 0;
        for lane in 0..all {
            let (first, second) = (packed_firsts[lane], packed_seconds[lane]);
            (packed_firsts[count], packed_seconds[count], self.lanes[count]) =
                (first, second, lane as u16);
            count +=
                usize::from(is_served(first, second) & mask.is_none_or(|mask| mask[lane] != 0));
        }
        count
    }

    /// Makes one attempt in each of the first `count` places, and gives a bit for each rejection.
    #[inline(always)]
    fn attempt<V: Vector>(&mut self, method: Method, count: usize) -> LaneBits {
        let mut rejections = LaneBits::default();
        let ([first, second], [u, v]) = (&self.parameters, &self.noises);
        for at in (0..count.min(MAX_LANES)).step_by(LANE_STEP) {
            let parameters = [V::load(first, at), V::load(second, at)];
            let value = method.attempt(parameters, [V::load(u, at), V::load(v, at)]);
            value.store(&mut self.values, at);
            let bits = value.equals(V::splat(REJECTED)).bits();
            rejections[at / LANE_STEP] = bits as u8;
        }
        rejections
    }

    /// Hands values to their lanes, packs the rejected lanes again, and counts them.
    fn deliver(&mut self, count: usize, rejections: LaneBits, out: &mut [f64]) -> usize {
        if count == out.len() {
            out.copy_from_slice(&self.values[..count]);
        } else {
            for (&lane, &value) in self.lanes[..count].iter().zip(&self.values) {
                out[usize::from(lane)] = value;
            }
        }
        let mut kept = 0;
        for at in set_bits(rejections).take_while(|&at| at < count) {
            self.lanes[kept] = self.lanes[at];
            self.parameters.iter_mut().for_each(|parameters| parameters[kept] = parameters[at]);
            kept += 1;
        }
        kept
    }
}
