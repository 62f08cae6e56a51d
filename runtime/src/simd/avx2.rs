//! Four lanes, on x86-64 with AVX2 and FMA.

use std::arch::x86_64::*;

use super::{Mask, Vector, intrinsics, operators};

/// As a mask, each lane is all ones or all zeros.
#[derive(Clone, Copy)]
pub(crate) struct Avx2(__m256d);

operators!(Avx2: Add add _mm256_add_pd, Sub sub _mm256_sub_pd);
operators!(Avx2: Mul mul _mm256_mul_pd, Div div _mm256_div_pd);

impl Mask for __m256d {
    intrinsics! {
        fn and(self, other: Self) -> Self { _mm256_and_pd(self, other) }
        fn not(self) -> Self { _mm256_xor_pd(self, Avx2::word(u64::MAX).0) }
        fn bits(self) -> u32 { _mm256_movemask_pd(self) as u32 }
    }
}

impl Avx2 {
    intrinsics! {
        fn words(self) -> __m256i { _mm256_castpd_si256(self.0) }
        fn of_words(words: __m256i) -> Self { Self(_mm256_castsi256_pd(words)) }
    }
}

#[target_feature(enable = "avx2,fma,popcnt")]
fn enter<R>(work: impl FnOnce() -> R) -> R {
    work()
}

impl Vector for Avx2 {
    const WIDTH: usize = 4;
    type Mask = __m256d;

    #[inline(always)]
    fn enter<R>(work: impl FnOnce() -> R) -> R {
        // SAFETY: the type is used only on a CPU that has its features; see `Vector`.
        unsafe { enter(work) }
    }

    #[inline(always)]
    unsafe fn read(source: *const f64) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { _mm256_loadu_pd(source) })
    }

    #[inline(always)]
    unsafe fn write(self, target: *mut f64) {
        // SAFETY: the caller's promise.
        unsafe { _mm256_storeu_pd(target, self.0) }
    }

    intrinsics! {
        fn gather(entry: impl Fn(usize) -> f64) -> Self {
            Self(_mm256_setr_pd(entry(0), entry(1), entry(2), entry(3)))
        }
        fn splat(value: f64) -> Self { Self(_mm256_set1_pd(value)) }
        fn fma(self, factor: Self, term: Self) -> Self {
            Self(_mm256_fmadd_pd(self.0, factor.0, term.0))
        }
        fn root(self) -> Self { Self(_mm256_sqrt_pd(self.0)) }
        fn smaller(self, other: Self) -> Self { Self(_mm256_min_pd(self.0, other.0)) }
        fn larger(self, other: Self) -> Self { Self(_mm256_max_pd(self.0, other.0)) }
        fn round_down(self) -> Self { Self(_mm256_floor_pd(self.0)) }
        fn and(self, other: Self) -> Self { Self(_mm256_and_pd(self.0, other.0)) }
        fn or(self, other: Self) -> Self { Self(_mm256_or_pd(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(_mm256_xor_pd(self.0, other.0)) }
        fn add_words(self, other: Self) -> Self {
            Self::of_words(_mm256_add_epi64(self.words(), other.words()))
        }
        fn shift_left(self, bits: u32) -> Self {
            Self::of_words(_mm256_sllv_epi64(self.words(), _mm256_set1_epi64x(bits.into())))
        }
        fn shift_right(self, bits: u32) -> Self {
            Self::of_words(_mm256_srlv_epi64(self.words(), _mm256_set1_epi64x(bits.into())))
        }
        fn less(self, other: Self) -> __m256d { _mm256_cmp_pd::<_CMP_LT_OQ>(self.0, other.0) }
        fn at_most(self, other: Self) -> __m256d { _mm256_cmp_pd::<_CMP_LE_OQ>(self.0, other.0) }
        fn equals(self, other: Self) -> __m256d { _mm256_cmp_pd::<_CMP_EQ_OQ>(self.0, other.0) }
        fn select(mask: __m256d, yes: Self, no: Self) -> Self {
            Self(_mm256_blendv_pd(no.0, yes.0, mask))
        }
    }
}
