//! A double as a vector of one lane: the portable instruction set, and the scalar form of wide code.

use super::{Mask, Vector};

impl Mask for bool {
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

impl Vector for f64 {
    const WIDTH: usize = 1;
    type Mask = bool;

    inlined! {
        fn enter<R>(work: impl FnOnce() -> R) -> R { work() }
        fn gather(entry: impl Fn(usize) -> f64) -> Self { entry(0) }
        fn splat(value: f64) -> Self { value }
        unsafe fn read(source: *const f64) -> Self {
            // SAFETY: the caller's promise.
            unsafe { source.read() }
        }
        unsafe fn write(self, target: *mut f64) {
            // SAFETY: the caller's promise.
            unsafe { target.write(self) }
        }
        fn fma(self, factor: Self, term: Self) -> Self { self * factor + term }
        fn root(self) -> Self { self.sqrt() }
        fn smaller(self, other: Self) -> Self { if self < other { self } else { other } }
        fn larger(self, other: Self) -> Self { if self > other { self } else { other } }
        fn round_down(self) -> Self { self.floor() }
        fn and(self, other: Self) -> Self { Self::from_bits(self.to_bits() & other.to_bits()) }
        fn or(self, other: Self) -> Self { Self::from_bits(self.to_bits() | other.to_bits()) }
        fn xor(self, other: Self) -> Self { Self::from_bits(self.to_bits() ^ other.to_bits()) }
        fn add_words(self, other: Self) -> Self {
            Self::from_bits(self.to_bits().wrapping_add(other.to_bits()))
        }
        fn shift_left(self, bits: u32) -> Self { Self::from_bits(self.to_bits() << bits) }
        fn shift_right(self, bits: u32) -> Self { Self::from_bits(self.to_bits() >> bits) }
        fn less(self, other: Self) -> bool { self < other }
        fn at_most(self, other: Self) -> bool { self <= other }
        fn equals(self, other: Self) -> bool { self == other }
        fn select(mask: bool, yes: Self, no: Self) -> Self { if mask { yes } else { no } }
    }
}
