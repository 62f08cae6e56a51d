//! Folds blocks of weighted samples into [`Moments`], a vector at a time.

use super::moments::{Moments, Spread, Sums};
use crate::abi::{LANE_STEP, MAX_LANES};
use crate::math::elementary::exp_of_bounded;
use crate::simd::{KernelSet, Mask, Vector, dispatch, widely};

/// The sums start afresh, about a new centre, when a log weight exceeds their scale by this much.
/// So the centre is always a sample of nearly the greatest weight, and little cancels.
const HEADROOM: f64 = 3.0;
/// Log weights this far below the scale count as zero, which keeps their squares from being subnormal.
const NEGLIGIBLE: f64 = -300.0;

/// A running sum for each lane of a vector.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct LaneSum([f64; LANE_STEP]);

impl LaneSum {
    #[inline(always)]
    fn add<V: Vector>(&mut self, terms: V) {
        (V::load(&self.0, 0) + terms).store(&mut self.0, 0);
    }

    fn take(&mut self) -> f64 {
        std::mem::take(&mut self.0).iter().sum()
    }
}

#[derive(Clone)]
struct Running {
    /// NaN until the quantity has been seen.
    centre: f64,
    sums: [LaneSum; 6],
}

#[repr(align(64))]
struct Weights([f64; MAX_LANES]);

pub(super) struct Fold {
    set: KernelSet,
    /// What was folded before the present scale was taken.
    settled: Moments,
    scale: f64,
    totals: [LaneSum; 2],
    quantities: Vec<Running>,
    weights: Box<Weights>,
}

impl Fold {
    pub fn new(set: KernelSet, quantities: usize) -> Self {
        Self {
            set,
            settled: Moments::new(quantities),
            scale: f64::NEG_INFINITY,
            totals: Default::default(),
            quantities: vec![Running { centre: f64::NAN, sums: Default::default() }; quantities],
            weights: Box::new(Weights([0.0; MAX_LANES])),
        }
    }

    /// Adds a block's weights, of which `samples` are real and the rest -∞, and gives the greatest
    /// log weight. Unless that is infinite, [`Fold::add_values`] must follow.
    pub fn add_weights(&mut self, log_weights: &[f64], samples: usize) -> f64 {
        self.settled.samples += samples as u64;
        dispatch!(self.set, V => widely!(V, self.weigh::<V>(log_weights)))
    }

    /// Adds that block's values, one quantity after another.
    pub fn add_values(&mut self, values: &[f64], lanes: usize) {
        let weights = &self.weights.0[..lanes];
        dispatch!(self.set, V => widely!(V, {
            for (running, values) in self.quantities.iter_mut().zip(values.chunks_exact(lanes)) {
                running.add::<V>(weights, values);
            }
        }));
    }

    /// That block's weights, and the log of their unit.
    pub fn weights(&self) -> (&[f64; MAX_LANES], f64) {
        (&self.weights.0, self.scale)
    }

    /// Gives all that has been folded, and starts again from nothing.
    pub fn take(&mut self) -> Moments {
        self.rescale(f64::NEG_INFINITY);
        std::mem::replace(&mut self.settled, Moments::new(self.quantities.len()))
    }

    #[inline(always)]
    fn weigh<V: Vector>(&mut self, log_weights: &[f64]) -> f64 {
        let (zero, never) = (V::splat(0.0), V::splat(f64::NEG_INFINITY));
        let (mut highest, mut lowest, mut nonzero) = (never, V::splat(f64::INFINITY), 0);
        for group in log_weights.chunks_exact(V::WIDTH) {
            let log_weight = V::load(group, 0);
            let is_nonzero = never.less(log_weight);
            highest = log_weight.larger(highest);
            lowest = V::select(is_nonzero, log_weight, V::splat(f64::INFINITY)).smaller(lowest);
            nonzero += is_nonzero.bits().count_ones();
        }
        let (highest, lowest) = (reduce(highest, f64::larger), reduce(lowest, f64::smaller));
        self.settled.nonzero += u64::from(nonzero);
        if highest.is_infinite() {
            return highest;
        } else if highest - self.scale > HEADROOM {
            self.rescale(highest);
        }
        // Models that only accept or reject need no exponentials.
        let is_flat = highest == self.scale && lowest == highest;
        let (mut total, mut squares) = (zero, zero);
        for (group, out) in
            log_weights.chunks_exact(V::WIDTH).zip(self.weights.0.chunks_exact_mut(V::WIDTH))
        {
            let relative = V::load(group, 0) - V::splat(self.scale);
            let weight = if is_flat {
                V::splat(1.0)
            } else {
                exp_of_bounded(relative.larger(V::splat(NEGLIGIBLE)))
            };
            let weight = V::select(V::splat(NEGLIGIBLE).less(relative), weight, zero);
            weight.store(out, 0);
            (total, squares) = (total + weight, weight.fma(weight, squares));
        }
        self.totals[0].add(total);
        self.totals[1].add(squares);
        highest
    }

    #[inline(never)]
    fn rescale(&mut self, scale: f64) {
        let [weight, squared_weight] = self.totals.each_mut().map(LaneSum::take);
        let quantities = self.quantities.iter_mut().map(Running::take).collect();
        let scale = std::mem::replace(&mut self.scale, scale);
        self.settled.add(&Moments {
            samples: 0,
            nonzero: 0,
            scale,
            weight,
            squared_weight,
            quantities,
        });
    }
}

#[inline(always)]
fn reduce<V: Vector>(vector: V, combine: impl Fn(f64, f64) -> f64) -> f64 {
    let mut lanes = [0.0; LANE_STEP];
    vector.store(&mut lanes, 0);
    lanes[1..V::WIDTH].iter().fold(lanes[0], |total, &lane| combine(total, lane))
}

impl Running {
    #[inline(always)]
    fn add<V: Vector>(&mut self, weights: &[f64], values: &[f64]) {
        if self.centre.is_nan() {
            self.centre = heaviest(weights, values);
        }
        let (zero, centre) = (V::splat(0.0), V::splat(self.centre));
        let mut sums = [zero; 6];
        for (weights, values) in weights.chunks_exact(V::WIDTH).zip(values.chunks_exact(V::WIDTH)) {
            let (weight, value) = (V::load(weights, 0), V::load(values, 0));
            let counts = zero.less(weight).and(value.equals(value));
            let weight = V::select(counts, weight, zero);
            let distance = V::select(counts, value - centre, zero);
            let moment = weight * distance;
            sums = [
                sums[0] + weight,
                sums[1] + moment,
                moment.fma(distance, sums[2]),
                weight.fma(weight, sums[3]),
                moment.fma(weight, sums[4]),
                moment.fma(moment, sums[5]),
            ];
        }
        for (total, sum) in self.sums.iter_mut().zip(sums) {
            total.add(sum);
        }
    }

    fn take(&mut self) -> Spread {
        let [a, b, c, d, e, f] = self.sums.each_mut().map(LaneSum::take);
        let centre = std::mem::replace(&mut self.centre, f64::NAN);
        Spread { centre, by_weight: Sums(a, b, c), by_squared_weight: Sums(d, e, f) }
    }
}

/// The value of greatest weight, or 0 if that is infinite, or NaN if all are absent.
fn heaviest(weights: &[f64], values: &[f64]) -> f64 {
    let mut best = (0.0, f64::NAN);
    for (&weight, &value) in weights.iter().zip(values) {
        if weight > best.0 && !value.is_nan() {
            best = (weight, value);
        }
    }
    if best.1.is_infinite() { 0.0 } else { best.1 }
}
