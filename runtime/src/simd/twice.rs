//! Two vectors used as one, which brings every instruction set up to eight lanes. Their instructions
//! interleave, and so hide the latency of a long chain.

use std::ops::{Add, Div, Mul, Sub};

use super::{Mask, Vector};

#[derive(Clone, Copy)]
pub(crate) struct Twice<V>(V, V);

pub(crate) type Fourfold<V> = Twice<Twice<V>>;

#[derive(Clone, Copy)]
pub(crate) struct Masks<V: Vector>(V::Mask, V::Mask);

/// Methods that apply to both halves of `self` and of their other operands.
macro_rules! halves {
    ($build:ident $result:ty: $($method:ident($($operand:ident),*))*) => {$(
        #[inline(always)]
        fn $method(self $(, $operand: Self)*) -> $result {
            $build(self.0.$method($($operand.0),*), self.1.$method($($operand.1),*))
        }
    )*};
}

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl<V: Vector> $operator for Twice<V> {
            type Output = Self;
            halves!(Twice Self: $method(other));
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl<V: Vector> Mask for Masks<V> {
    halves!(Masks Self: and(other) not());

    #[inline(always)]
    fn bits(self) -> u32 {
        self.0.bits() | self.1.bits() << V::WIDTH
    }
}

impl<V: Vector> Vector for Twice<V> {
    const WIDTH: usize = 2 * V::WIDTH;
    const HAS_LOOKUP: bool = V::HAS_LOOKUP;
    type Mask = Masks<V>;

    halves!(Twice Self: fma(factor, term) root() smaller(other) larger(other) round_down());
    halves!(Twice Self: and(other) or(other) xor(other) add_words(other) scale(power));
    halves!(Masks Masks<V>: less(other) at_most(other) equals(other));

    inlined! {
        fn enter<R>(work: impl FnOnce() -> R) -> R { V::enter(work) }
        fn gather(entry: impl Fn(usize) -> f64) -> Self {
            Self(V::gather(&entry), V::gather(|lane| entry(V::WIDTH + lane)))
        }
        fn splat(value: f64) -> Self { Self(V::splat(value), V::splat(value)) }
        unsafe fn read(source: *const f64) -> Self {
            // SAFETY: the caller's promise covers both halves.
            unsafe { Self(V::read(source), V::read(source.add(V::WIDTH))) }
        }
        unsafe fn write(self, target: *mut f64) {
            // SAFETY: the caller's promise covers both halves.
            unsafe {
                self.0.write(target);
                self.1.write(target.add(V::WIDTH));
            }
        }
        fn shift_left(self, bits: u32) -> Self {
            Self(self.0.shift_left(bits), self.1.shift_left(bits))
        }
        fn shift_right(self, bits: u32) -> Self {
            Self(self.0.shift_right(bits), self.1.shift_right(bits))
        }
        fn select(mask: Masks<V>, yes: Self, no: Self) -> Self {
            Self(V::select(mask.0, yes.0, no.0), V::select(mask.1, yes.1, no.1))
        }
        fn lookup(self, table: &[f64; 16]) -> Self {
            Self(self.0.lookup(table), self.1.lookup(table))
        }
    }
}
