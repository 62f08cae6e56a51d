//! The functions that generated code calls, and the state that they keep behind its context.

use std::ptr::null_mut;
use std::slice;

use crate::abi::{Address, Context, Domain, Math, Noise, Prefetched, Routines};
use crate::dense::{Array, Dense};
use crate::integral::{Integrals, Signed};
use crate::memory::{Arena, Results};
use crate::random::Stream;
use crate::replay::Replay;
use crate::simd::InstructionSet;

/// The context comes first, so a pointer to it is a pointer to all of this.
#[repr(C)]
pub(crate) struct State {
    pub context: Context,
    pub stream: Stream,
    pub arena: Arena,
    pub results: Results,
    pub integrals: Integrals,
    /// While this is set, draws come from it and not from the stream.
    pub replay: Option<Replay>,
}

impl State {
    #[inline(always)]
    fn draw(&mut self, noise: Noise, site: u64, lane: u64, parameters: [f64; 2]) -> f64 {
        match &mut self.replay {
            Some(replay) => {
                replay.draw(&mut self.stream, noise, site as usize, lane as usize, parameters)
            }
            None => self.stream.draw(noise, parameters),
        }
    }
}

// Only a kernel calls these, with the context of the machine that runs it. Nothing else touches
// that state meanwhile, so each may take it as `&mut`.

extern "C" fn standard<const NOISE: usize>(state: &mut State, site: u64, lane: u64) -> f64 {
    // A replay must see every draw, so it prefetches none.
    if state.replay.is_some() {
        return state.draw(Noise::ALL[NOISE], site, lane, [0.0; 2]);
    }
    let Prefetched { left, draws } = &mut state.context.prefetched[NOISE];
    state.stream.fill(Noise::ALL[NOISE], draws, &[]);
    *left = draws.len() as u64 - 1;
    draws[draws.len() - 1]
}

extern "C" fn unary<const NOISE: usize>(state: &mut State, site: u64, lane: u64, x: f64) -> f64 {
    state.draw(Noise::ALL[NOISE], site, lane, [x, 0.0])
}

extern "C" fn binomial(state: &mut State, site: u64, lane: u64, trials: f64, chance: f64) -> f64 {
    state.draw(Noise::Binomial, site, lane, [trials, chance])
}

/// # Safety
///
/// `out`, each parameter, and the mask unless it is null, must hold the block's lanes, and `out`
/// must be none of the others.
unsafe fn fill<const N: usize>(
    state: &mut State,
    noise: Noise,
    site: u64,
    mask: *const u64,
    out: *mut f64,
    parameters: [*const f64; N],
) {
    let lanes = state.context.lanes as usize;
    // SAFETY: the caller's promise.
    let (mask, out, parameters) = unsafe {
        (
            (!mask.is_null()).then(|| slice::from_raw_parts(mask, lanes)),
            slice::from_raw_parts_mut(out, lanes),
            parameters.map(|parameter| slice::from_raw_parts(parameter, lanes)),
        )
    };
    if state.replay.is_none() {
        return state.stream.fill_masked(noise, mask, out, &parameters);
    }
    for (lane, value) in out.iter_mut().enumerate() {
        let pair = [0, 1].map(|index| parameters.get(index).map_or(0.0, |values| values[lane]));
        let is_drawing = mask.is_none_or(|mask| mask[lane] != 0);
        *value = if is_drawing { state.draw(noise, site, lane as u64, pair) } else { 0.5 };
    }
}

/// The address of a wide noise routine with the named parameters.
macro_rules! wide {
    ($noise:ident $(, $parameter:ident)*) => {{
        unsafe extern "C" fn wide(
            state: &mut State, site: u64, mask: *const u64, out: *mut f64, $($parameter: *const f64),*
        ) {
            // SAFETY: the ABI promises what `fill` needs.
            unsafe { fill(state, Noise::$noise, site, mask, out, [$($parameter),*]) }
        }
        wide as Address
    }};
}

/// The addresses of a noise's scalar and wide routines.
fn noise_addresses(noise: Noise) -> (Address, Address) {
    use Noise::*;
    match noise {
        Uniform => (standard::<{ Uniform as usize }> as Address, wide!(Uniform)),
        Normal => (standard::<{ Normal as usize }> as Address, wide!(Normal)),
        Exponential => (standard::<{ Exponential as usize }> as Address, wide!(Exponential)),
        Cauchy => (standard::<{ Cauchy as usize }> as Address, wide!(Cauchy)),
        Gamma => (unary::<{ Gamma as usize }> as Address, wide!(Gamma, shape)),
        Poisson => (unary::<{ Poisson as usize }> as Address, wide!(Poisson, mean)),
        Binomial => (binomial as Address, wide!(Binomial, trials, chance)),
        VonMises => (unary::<{ VonMises as usize }> as Address, wide!(VonMises, concentration)),
    }
}

extern "C" fn allocate(state: &mut State, length: u64, words_each: u64) -> *mut u64 {
    state.arena.allocate(length, words_each).unwrap_or(null_mut())
}

extern "C" fn mark(state: &mut State) -> u64 {
    state.arena.mark()
}

extern "C" fn release(state: &mut State, mark: u64) {
    state.arena.release(mark);
}

unsafe extern "C" fn emit_row(state: &mut State, from: *const u64) -> *mut u64 {
    let Some(row) = state.results.push_row() else { return null_mut() };
    if !from.is_null() {
        // SAFETY: by the ABI both hold the block's lanes, and the row is new.
        unsafe { row.copy_from_nonoverlapping(from, state.context.lanes as usize) };
    }
    row
}

extern "C" fn emit_word(state: &mut State, lane: u64, word: u64) -> u64 {
    state.results.push_word(lane as usize, word).is_some().into()
}

extern "C" fn integral_begin(state: &mut State, domain: Domain, lo: f64, hi: f64) {
    state.integrals.begin(domain, lo, hi);
}

extern "C" fn integral_next(state: &mut State) -> f64 {
    state.integrals.next_point()
}

extern "C" fn integral_weigh(state: &mut State, log_weight: f64) -> u64 {
    state.integrals.weigh(log_weight).into()
}

extern "C" fn integral_watch(state: &mut State, key: u64, value: f64) {
    state.integrals.watch(key, value);
}

extern "C" fn integral_fail(state: &mut State) -> u64 {
    state.integrals.fail().into()
}

extern "C" fn integral_feed(state: &mut State, sign: f64, log_magnitude: f64) {
    state.integrals.feed(Signed::new(sign, log_magnitude));
}

extern "C" fn integral_sign(state: &mut State) -> f64 {
    state.integrals.value().sign
}

extern "C" fn integral_end(state: &mut State) -> f64 {
    state.integrals.end().log
}

/// # Safety
///
/// The operands must be arrays of doubles of those ranks.
unsafe extern "C" fn dense(
    state: &mut State,
    operation: u64,
    a: *const u64,
    rank_of_a: u64,
    b: *const u64,
    rank_of_b: u64,
) -> *mut u64 {
    // SAFETY: the caller's promise. Allocating leaves earlier arrays as they are.
    let (a, b) = unsafe { (Array::new(a, rank_of_a == 1), Array::new(b, rank_of_b == 1)) };
    Dense::of_number(operation).apply(a, b, &mut state.arena).unwrap_or(null_mut())
}

pub(crate) fn routines(set: InstructionSet) -> Routines {
    use std::array::from_fn;
    Routines {
        math: from_fn(|index| Math::ALL[index].addresses(set).0),
        wide_math: from_fn(|index| Math::ALL[index].addresses(set).1),
        noise: from_fn(|index| noise_addresses(Noise::ALL[index]).0),
        wide_noise: from_fn(|index| noise_addresses(Noise::ALL[index]).1),
        allocate: allocate as Address,
        mark: mark as Address,
        release: release as Address,
        emit_row: emit_row as Address,
        emit_word: emit_word as Address,
        integral_begin: integral_begin as Address,
        integral_next: integral_next as Address,
        integral_weigh: integral_weigh as Address,
        integral_watch: integral_watch as Address,
        integral_fail: integral_fail as Address,
        integral_feed: integral_feed as Address,
        integral_sign: integral_sign as Address,
        integral_end: integral_end as Address,
        dense: dense as Address,
    }
}
