//! The vector operations in which all wide code is written, and the choice among their versions.
//!
//! A wide routine is a function generic over [`Vector`]. It and all that it calls are
//! `#[inline(always)]`, so that they are compiled inside [`Vector::enter`], with its CPU features.

macro_rules! inlined {
    ($($method:item)*) => { $(#[inline(always)] $method)* };
}

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx512;
#[cfg(target_arch = "aarch64")]
pub(crate) mod neon;
mod portable;
pub(crate) mod twice;

use std::ops::{Add, Div, Mul, Sub};

use crate::abi::{LANE_STEP, MAX_LANES};

/// Adding this to a double under 2⁵¹ rounds it to an integer, which the low bits then hold.
pub(crate) const ROUNDER: f64 = (3u64 << 51) as f64;
pub(crate) const SIGN_BIT: u64 = 1 << 63;

/// One truth value for each lane.
pub(crate) trait Mask: Copy {
    fn and(self, other: Self) -> Self;
    fn not(self) -> Self;
    /// Bit `k` is lane `k`.
    fn bits(self) -> u32;
}

/// A register of 64-bit lanes, each a double or a word as the operation requires.
///
/// Only [`dispatch`] names the implementations, and only for an [`InstructionSet`] that the CPU has. That
/// is what makes their intrinsics safe to call.
pub(crate) trait Vector:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> + 'static
{
    /// For the vector of an instruction set, this is [`LANE_STEP`].
    const WIDTH: usize;
    /// Whether [`Vector::lookup`] is a single instruction.
    const HAS_LOOKUP: bool = false;
    type Mask: Mask;

    /// Runs `work`, which must be inlined, with this vector's CPU features enabled.
    fn enter<R>(work: impl FnOnce() -> R) -> R;
    fn splat(value: f64) -> Self;
    /// The vector of `entry(0)`, `entry(1)` and so on.
    fn gather(entry: impl Fn(usize) -> f64) -> Self;
    /// # Safety
    /// `WIDTH` doubles must be readable.
    unsafe fn read(source: *const f64) -> Self;
    /// # Safety
    /// `WIDTH` doubles must be writable.
    unsafe fn write(self, target: *mut f64);

    /// `self * factor + term`, rounded once if the CPU can.
    fn fma(self, factor: Self, term: Self) -> Self;
    fn root(self) -> Self;
    /// The smaller, or `other` if either is NaN.
    fn smaller(self, other: Self) -> Self;
    /// The larger, or `other` if either is NaN.
    fn larger(self, other: Self) -> Self;
    fn round_down(self) -> Self;

    fn and(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    fn add_words(self, other: Self) -> Self;
    fn shift_left(self, bits: u32) -> Self;
    fn shift_right(self, bits: u32) -> Self;

    fn less(self, other: Self) -> Self::Mask;
    fn at_most(self, other: Self) -> Self::Mask;
    fn equals(self, other: Self) -> Self::Mask;
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self;

    /// The table's entries at the low four bits of each word.
    #[inline(always)]
    fn lookup(self, table: &[f64; 16]) -> Self {
        self.each_lane(|index| table[index.to_bits() as usize % 16])
    }

    /// `self * 2^floor(power)`, for `|power| < 2000`, which is whole unless `HAS_LOOKUP`.
    #[inline(always)]
    fn scale(self, power: Self) -> Self {
        // Two factors, because one cannot reach the subnormals or overflow.
        let biased = Self::splat(ROUNDER + 1023.0);
        let first = power.fma(Self::splat(0.5), biased);
        let second = power - (first - biased) + biased;
        self * first.shift_left(52) * second.shift_left(52)
    }

    #[inline(always)]
    fn word(bits: u64) -> Self {
        Self::splat(f64::from_bits(bits))
    }

    #[inline(always)]
    fn load(values: &[f64], at: usize) -> Self {
        // SAFETY: the slice has just been checked to hold `WIDTH` doubles.
        unsafe { Self::read(values[at..at + Self::WIDTH].as_ptr()) }
    }

    #[inline(always)]
    fn store(self, values: &mut [f64], at: usize) {
        // SAFETY: the slice has just been checked to hold `WIDTH` doubles.
        unsafe { self.write(values[at..at + Self::WIDTH].as_mut_ptr()) }
    }

    #[inline(always)]
    fn rotate_left(self, bits: u32) -> Self {
        self.shift_left(bits).or(self.shift_right(64 - bits))
    }

    #[inline(always)]
    fn magnitude(self) -> Self {
        self.and(Self::word(!SIGN_BIT))
    }

    #[inline(always)]
    fn negated(self) -> Self {
        self.xor(Self::word(SIGN_BIT))
    }

    /// Negated in the lanes where `source` has its sign bit set.
    #[inline(always)]
    fn times_sign_of(self, source: Self) -> Self {
        self.xor(source.and(Self::word(SIGN_BIT)))
    }

    #[inline(always)]
    fn each_lane(self, function: impl Fn(f64) -> f64) -> Self {
        let mut lanes = [0.0; LANE_STEP];
        self.store(&mut lanes, 0);
        for lane in &mut lanes[..Self::WIDTH] {
            *lane = function(*lane);
        }
        Self::load(&lanes, 0)
    }

    /// `self`, except that the `rare` lanes hold a scalar function of `argument`.
    #[inline(always)]
    fn patch(self, rare: Self::Mask, argument: Self, function: impl Fn(f64) -> f64) -> Self {
        if rare.bits() == 0 {
            return self;
        }
        std::hint::cold_path();
        Self::select(rare, argument.each_lane(function), self)
    }
}

/// A bit for each lane of a block.
pub(crate) type LaneBits = [u8; MAX_LANES / LANE_STEP];

/// The lanes whose bits are set, in order.
#[inline(always)]
pub(crate) fn set_bits(bits: LaneBits) -> impl Iterator<Item = usize> {
    let mut words: [u64; MAX_LANES / 64] =
        std::array::from_fn(|word| u64::from_le_bytes(bits.as_chunks().0[word]));
    std::iter::from_fn(move || {
        // Scanning every word each time leaves just one branch to mispredict.
        let occupied =
            words.iter().rev().fold(0u32, |flags, &word| flags << 1 | u32::from(word != 0));
        let index = occupied.trailing_zeros() as usize;
        let word = words.get_mut(index)?;
        let place = index * 64 + word.trailing_zeros() as usize;
        *word &= *word - 1;
        Some(place)
    })
}

/// Implements the arithmetic operators of a vector type by the named intrinsics.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! operators {
    ($vector:ident: $($operator:ident $method:ident $intrinsic:ident),*) => {$(
        impl std::ops::$operator for $vector {
            type Output = Self;
            $crate::simd::intrinsics! {
                fn $method(self, other: Self) -> Self { Self($intrinsic(self.0, other.0)) }
            }
        }
    )*};
}

/// Defines inlined methods whose bodies call intrinsics.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! intrinsics {
    ($(fn $name:ident $parameters:tt -> $result:ty $body:block)*) => {$(
        #[inline(always)]
        fn $name $parameters -> $result {
            // SAFETY: the type is used only on a CPU that has its features; see `Vector`.
            unsafe { $body }
        }
    )*};
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(crate) use {intrinsics, operators};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Instructions {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "aarch64")]
    Neon,
    Portable,
}

/// A version of the wide routines that this CPU can run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InstructionSet(Instructions);

impl InstructionSet {
    /// Every set that this CPU can run, the widest first.
    pub fn available() -> Vec<Self> {
        let mut sets = Vec::new();
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("fma")
            && is_x86_feature_detected!("popcnt")
        {
            if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512dq") {
                sets.push(Self(Instructions::Avx512));
            }
            sets.push(Self(Instructions::Avx2));
        }
        #[cfg(target_arch = "aarch64")]
        sets.push(Self(Instructions::Neon));
        sets.push(Self(Instructions::Portable));
        sets
    }

    /// The set that the environment variable `HKC_KERNELS` names, or else the widest.
    pub fn chosen() -> Result<Self, String> {
        Self::named(&std::env::var_os("HKC_KERNELS").unwrap_or_default().to_string_lossy())
    }

    fn named(name: &str) -> Result<Self, String> {
        let sets = Self::available();
        sets.iter().copied().find(|set| name.is_empty() || set.name() == name).ok_or_else(|| {
            let names: Vec<_> = sets.iter().map(|set| set.name()).collect();
            format!("HKC_KERNELS is `{name}`, but this CPU can run only {}", names.join(", "))
        })
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => "avx2",
            #[cfg(target_arch = "aarch64")]
            Instructions::Neon => "neon",
            Instructions::Portable => "portable",
        }
    }

    pub(crate) fn instructions(self) -> Instructions {
        self.0
    }
}

/// Evaluates an expression with the type `$vector` standing for an instruction set's vector.
macro_rules! dispatch {
    ($set:expr, $vector:ident => $body:expr) => {
        match $set.instructions() {
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Instructions::Avx512 => {
                type $vector = $crate::simd::avx512::Avx512;
                $body
            }
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Instructions::Avx2 => {
                type $vector = $crate::simd::twice::Twice<$crate::simd::avx2::Avx2>;
                $body
            }
            #[cfg(target_arch = "aarch64")]
            $crate::simd::Instructions::Neon => {
                type $vector = $crate::simd::twice::Fourfold<$crate::simd::neon::Neon>;
                $body
            }
            $crate::simd::Instructions::Portable => {
                type $vector = $crate::simd::twice::Fourfold<$crate::simd::twice::Twice<f64>>;
                $body
            }
        }
    };
}

/// Evaluates an expression with the CPU features of the vector type `$vector`.
macro_rules! widely {
    ($vector:ty, $body:expr) => {
        <$vector as $crate::simd::Vector>::enter(
            #[inline(always)]
            || $body,
        )
    };
}

pub(crate) use {dispatch, widely};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_is_chosen_by_name_or_refused() {
        assert_eq!(InstructionSet::named("portable").unwrap().name(), "portable");
        assert_eq!(InstructionSet::named("").unwrap(), InstructionSet::available()[0]);
        assert!(InstructionSet::named("mmx").unwrap_err().contains("portable"));
    }
}
