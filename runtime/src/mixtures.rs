//! Records the mixtures that a kernel adds up.
//!
//! A summed-out choice is a sum of densities, and a component far below the others leaves no trace
//! in the total or in its gradient. Swapping a few of the kernel's routines shows each component, at
//! no cost to any other run.

use std::cell::RefCell;

use crate::abi::{Address, Math, Routines};
use crate::math::{log_add_exp, sigmoid};

/// The most entries of each kind that are recorded for a position, and for a lane of a block.
const MOST_ENTRIES: usize = 1 << 16;
const MOST_IN_A_LANE: usize = 1 << 9;

/// The mixtures in one evaluation of a model, in the order in which they were computed.
#[derive(Clone, Default)]
pub struct Mixtures {
    pub sums: Vec<LogSum>,
    /// For mixtures in loops over rows of data, the log odds of one component against the other,
    /// which is all that such loops hand to a routine. A gradient kernel may drop their signs.
    pub row_log_odds: Vec<f64>,
    /// The arguments of `exp`. A mixture may be summed in plain doubles, and these then include the
    /// logs of its components, each but for a factor.
    pub exponents: Vec<f64>,
}

/// A sum of two terms, all as logs.
#[derive(Clone, Copy)]
pub struct LogSum {
    pub terms: [f64; 2],
    pub total: f64,
}

thread_local! {
    /// The mixtures of each lane. Maths routines are not given the context.
    static RECORD: RefCell<Vec<Mixtures>> = RefCell::default();
}

fn push<T>(entries: &mut Vec<T>, most: usize, entry: T) {
    if entries.len() < most {
        entries.push(entry);
    }
}

impl Mixtures {
    fn add(&mut self, most: usize, a: f64, b: f64) -> f64 {
        let total = log_add_exp(a, b);
        push(&mut self.sums, most, LogSum { terms: [a, b], total });
        total
    }
}

fn with_lanes<T>(count: usize, work: impl FnOnce(&mut [Mixtures]) -> T) -> T {
    RECORD.with_borrow_mut(|lanes| {
        lanes.resize_with(lanes.len().max(count), Mixtures::default);
        work(&mut lanes[..count])
    })
}

extern "C" fn add_at_position(a: f64, b: f64) -> f64 {
    with_lanes(1, |lanes| lanes[0].add(MOST_ENTRIES, a, b))
}

extern "C" fn exp_at_position(x: f64) -> f64 {
    with_lanes(1, |lanes| push(&mut lanes[0].exponents, MOST_ENTRIES, x));
    x.exp()
}

unsafe extern "C" fn exp_of_rows(count: usize, out: *mut f64, x: *const f64) {
    for row in 0..count {
        // SAFETY: by the ABI each buffer holds `count` doubles.
        unsafe { *out.add(row) = exp_at_position(*x.add(row)) };
    }
}

unsafe extern "C" fn sigmoid_of_rows(count: usize, out: *mut f64, log_odds: *const f64) {
    with_lanes(1, |lanes| {
        for row in 0..count {
            // SAFETY: by the ABI each buffer holds `count` doubles.
            unsafe {
                push(&mut lanes[0].row_log_odds, MOST_ENTRIES, *log_odds.add(row));
                *out.add(row) = sigmoid(*log_odds.add(row));
            }
        }
    });
}

unsafe extern "C" fn add_in_lanes(count: usize, out: *mut f64, a: *const f64, b: *const f64) {
    with_lanes(count, |lanes| {
        for (lane, mixtures) in lanes.iter_mut().enumerate() {
            // SAFETY: by the ABI each buffer holds `count` doubles.
            unsafe { *out.add(lane) = mixtures.add(MOST_IN_A_LANE, *a.add(lane), *b.add(lane)) };
        }
    });
}

unsafe extern "C" fn exp_in_lanes(count: usize, out: *mut f64, x: *const f64) {
    with_lanes(count, |lanes| {
        for (lane, mixtures) in lanes.iter_mut().enumerate() {
            // SAFETY: by the ABI each buffer holds `count` doubles.
            unsafe {
                push(&mut mixtures.exponents, MOST_IN_A_LANE, *x.add(lane));
                *out.add(lane) = (*x.add(lane)).exp();
            }
        }
    });
}

unsafe extern "C" fn inflate_in_lanes(count: usize, out: *mut f64, a: *const f64, b: *const f64) {
    with_lanes(count, |lanes| {
        for (lane, mixtures) in lanes.iter_mut().enumerate() {
            // SAFETY: by the ABI each buffer holds `count` doubles.
            unsafe {
                push(&mut mixtures.row_log_odds, MOST_IN_A_LANE, *b.add(lane));
                *out.add(lane) = Math::Inflate.eval(&[*a.add(lane), *b.add(lane)]);
            }
        }
    });
}

/// Makes a gradient kernel record its mixtures, as those of one lane.
pub(crate) fn record_position(routines: &mut Routines) {
    routines.math[Math::LogAddExp as usize] = add_at_position as Address;
    routines.math[Math::Exp as usize] = exp_at_position as Address;
    routines.wide_math[Math::Exp as usize] = exp_of_rows as Address;
    routines.wide_math[Math::Sigmoid as usize] = sigmoid_of_rows as Address;
}

/// Makes a sample kernel record the mixtures of each lane.
pub(crate) fn record_lanes(routines: &mut Routines) {
    routines.wide_math[Math::LogAddExp as usize] = add_in_lanes as Address;
    routines.wide_math[Math::Exp as usize] = exp_in_lanes as Address;
    routines.wide_math[Math::Inflate as usize] = inflate_in_lanes as Address;
}

/// What this thread has recorded since the last call.
pub(crate) fn take() -> Vec<Mixtures> {
    RECORD.take()
}
