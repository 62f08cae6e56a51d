//! Eight lanes, on x86-64 with AVX-512 F and DQ.

use std::arch::x86_64::*;

use super::{Mask, Vector, intrinsics, operators};

#[derive(Clone, Copy)]
pub(crate) struct Avx512(__m512d);

operators!(Avx512: Add add _mm512_add_pd, Sub sub _mm512_sub_pd);
operators!(Avx512: Mul mul _mm512_mul_pd, Div div _mm512_div_pd);

impl Mask for __mmask8 {
    #[inline(always)]
    fn and(self, other: Self) -> Self {
        self & other
    }

    #[inline(always)]
    fn not(self) -> Self {
        !self
    }

    #[inline(always)]
    fn bits(self) -> u32 {
        self.into()
    }
}

impl Avx512 {
    intrinsics! {
        fn words(self) -> __m512i { _mm512_castpd_si512(self.0) }
        fn of_words(words: __m512i) -> Self { Self(_mm512_castsi512_pd(words)) }
    }
}

#[target_feature(enable = "avx512f,avx512dq,avx2,fma,popcnt")]
fn enter<R>(work: impl FnOnce() -> R) -> R {
    work()
}

impl Vector for Avx512 {
    const WIDTH: usize = 8;
    const HAS_LOOKUP: bool = true;
    type Mask = __mmask8;

    #[inline(always)]
    fn enter<R>(work: impl FnOnce() -> R) -> R {
        // SAFETY: the type is used only on a CPU that has its features; see `Vector`.
        unsafe { enter(work) }
    }

    #[inline(always)]
    unsafe fn read(source: *const f64) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { _mm512_loadu_pd(source) })
    }

    #[inline(always)]
    unsafe fn write(self, target: *mut f64) {
        // SAFETY: the caller's promise.
        unsafe { _mm512_storeu_pd(target, self.0) }
    }

    intrinsics! {
        fn gather(entry: impl Fn(usize) -> f64) -> Self {
            Self(_mm512_setr_pd(
                entry(0), entry(1), entry(2), entry(3), entry(4), entry(5), entry(6), entry(7),
            ))
        }
        fn splat(value: f64) -> Self { Self(_mm512_set1_pd(value)) }
        fn fma(self, factor: Self, term: Self) -> Self {
            Self(_mm512_fmadd_pd(self.0, factor.0, term.0))
        }
        fn root(self) -> Self { Self(_mm512_sqrt_pd(self.0)) }
        fn smaller(self, other: Self) -> Self { Self(_mm512_min_pd(self.0, other.0)) }
        fn larger(self, other: Self) -> Self { Self(_mm512_max_pd(self.0, other.0)) }
        fn round_down(self) -> Self {
            Self(_mm512_roundscale_pd::<{ _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC }>(self.0))
        }
        fn and(self, other: Self) -> Self { Self(_mm512_and_pd(self.0, other.0)) }
        fn or(self, other: Self) -> Self { Self(_mm512_or_pd(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(_mm512_xor_pd(self.0, other.0)) }
        fn add_words(self, other: Self) -> Self {
            Self::of_words(_mm512_add_epi64(self.words(), other.words()))
        }
        fn shift_left(self, bits: u32) -> Self {
            Self::of_words(_mm512_sllv_epi64(self.words(), _mm512_set1_epi64(bits.into())))
        }
        fn shift_right(self, bits: u32) -> Self {
            Self::of_words(_mm512_srlv_epi64(self.words(), _mm512_set1_epi64(bits.into())))
        }
        fn less(self, other: Self) -> __mmask8 { _mm512_cmp_pd_mask::<_CMP_LT_OQ>(self.0, other.0) }
        fn at_most(self, other: Self) -> __mmask8 {
            _mm512_cmp_pd_mask::<_CMP_LE_OQ>(self.0, other.0)
        }
        fn equals(self, other: Self) -> __mmask8 {
            _mm512_cmp_pd_mask::<_CMP_EQ_OQ>(self.0, other.0)
        }
        fn select(mask: __mmask8, yes: Self, no: Self) -> Self {
            Self(_mm512_mask_blend_pd(mask, no.0, yes.0))
        }
        fn lookup(self, table: &[f64; 16]) -> Self {
            let (low, high) = (Self::load(table, 0), Self::load(table, 8));
            Self(_mm512_permutex2var_pd(low.0, self.words(), high.0))
        }
        fn scale(self, power: Self) -> Self { Self(_mm512_scalef_pd(self.0, power.0)) }
    }
}
