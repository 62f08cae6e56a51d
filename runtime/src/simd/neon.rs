//! Two lanes, on aarch64, where NEON is always present.

use std::arch::aarch64::*;

use super::{Mask, Vector, intrinsics, operators};

#[derive(Clone, Copy)]
pub(crate) struct Neon(float64x2_t);

operators!(Neon: Add add vaddq_f64, Sub sub vsubq_f64, Mul mul vmulq_f64, Div div vdivq_f64);

impl Mask for uint64x2_t {
    intrinsics! {
        fn and(self, other: Self) -> Self { vandq_u64(self, other) }
        fn not(self) -> Self { veorq_u64(self, vdupq_n_u64(u64::MAX)) }
        fn bits(self) -> u32 {
            (vgetq_lane_u64::<0>(self) & 1 | vgetq_lane_u64::<1>(self) & 2) as u32
        }
    }
}

impl Neon {
    intrinsics! {
        fn words(self) -> uint64x2_t { vreinterpretq_u64_f64(self.0) }
        fn of_words(words: uint64x2_t) -> Self { Self(vreinterpretq_f64_u64(words)) }
    }
}

impl Vector for Neon {
    const WIDTH: usize = 2;
    type Mask = uint64x2_t;

    #[inline(always)]
    fn enter<R>(work: impl FnOnce() -> R) -> R {
        work()
    }

    #[inline(always)]
    unsafe fn read(source: *const f64) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { vld1q_f64(source) })
    }

    #[inline(always)]
    unsafe fn write(self, target: *mut f64) {
        // SAFETY: the caller's promise.
        unsafe { vst1q_f64(target, self.0) }
    }

    // NEON's own minimum and maximum treat NaN differently from what `Vector` promises.
    #[inline(always)]
    fn smaller(self, other: Self) -> Self {
        Self::select(self.less(other), self, other)
    }

    #[inline(always)]
    fn larger(self, other: Self) -> Self {
        Self::select(other.less(self), self, other)
    }

    intrinsics! {
        fn gather(entry: impl Fn(usize) -> f64) -> Self {
            Self(vsetq_lane_f64::<1>(entry(1), vdupq_n_f64(entry(0))))
        }
        fn splat(value: f64) -> Self { Self(vdupq_n_f64(value)) }
        fn fma(self, factor: Self, term: Self) -> Self { Self(vfmaq_f64(term.0, self.0, factor.0)) }
        fn root(self) -> Self { Self(vsqrtq_f64(self.0)) }
        fn round_down(self) -> Self { Self(vrndmq_f64(self.0)) }
        fn and(self, other: Self) -> Self { Self::of_words(vandq_u64(self.words(), other.words())) }
        fn or(self, other: Self) -> Self { Self::of_words(vorrq_u64(self.words(), other.words())) }
        fn xor(self, other: Self) -> Self { Self::of_words(veorq_u64(self.words(), other.words())) }
        fn add_words(self, other: Self) -> Self {
            Self::of_words(vaddq_u64(self.words(), other.words()))
        }
        fn shift_left(self, bits: u32) -> Self {
            Self::of_words(vshlq_u64(self.words(), vdupq_n_s64(bits.into())))
        }
        fn shift_right(self, bits: u32) -> Self {
            Self::of_words(vshlq_u64(self.words(), vdupq_n_s64(-i64::from(bits))))
        }
        fn less(self, other: Self) -> uint64x2_t { vcltq_f64(self.0, other.0) }
        fn at_most(self, other: Self) -> uint64x2_t { vcleq_f64(self.0, other.0) }
        fn equals(self, other: Self) -> uint64x2_t { vceqq_f64(self.0, other.0) }
        fn select(mask: uint64x2_t, yes: Self, no: Self) -> Self {
            Self(vbslq_f64(mask, yes.0, no.0))
        }
    }
}
