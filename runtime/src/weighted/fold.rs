//! Folds blocks of weighted samples into [`Moments`], a vector at a time.

use super::moments::{CentredSums, Moments, Sums};
use crate::abi::{LANE_STEP, MAX_LANES};
use crate::math::elementary::exp_of_bounded;
use crate::simd::{InstructionSet, Mask, Vector, dispatch, widely};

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
    set: InstructionSet,
    /// What was folded before the present scale was taken.
    settled: Moments,
    scale: f64,
    /// The sums of the weights and of their squares, and the latest block's part in them.
    totals: [LaneSum; 2],
    latest: [LaneSum; 2],
    quantities: Vec<Running>,
    weights: Box<Weights>,
}

impl Fold {
    pub fn new(set: InstructionSet, quantities: usize) -> Self {
        Self {
            set,
            settled: Moments::new(quantities),
            scale: f64::NEG_INFINITY,
            totals: Default::default(),
            latest: Default::default(),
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

    /// Adds that block's values of each quantity, and tells whether any was absent.
    pub fn add_values<'a>(&mut self, values: impl Fn(usize) -> &'a [f64]) -> bool {
        let mut has_gaps = false;
        dispatch!(self.set, V => widely!(V, {
            let totals = [V::load(&self.latest[0].0, 0), V::load(&self.latest[1].0, 0)];
            for (quantity, running) in self.quantities.iter_mut().enumerate() {
                has_gaps |= running.add(&self.weights.0, totals, values(quantity));
            }
        }));
        has_gaps
    }

    /// The weights of the block that was last added, and the log of their unit.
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
        let mut highest = never;
        for group in log_weights.chunks_exact(LANE_STEP) {
            highest = V::load(group, 0).larger(highest);
        }
        let mut lanes = [0.0; LANE_STEP];
        highest.store(&mut lanes, 0);
        let highest = lanes.into_iter().fold(f64::NEG_INFINITY, f64::larger);
        if highest.is_infinite() {
            return highest;
        } else if highest - self.scale > HEADROOM {
            self.rescale(highest);
        }
        let scale = V::splat(self.scale);
        let (mut total, mut nonzero) = (zero, 0);
        // Models that only accept or reject need no exponentials.
        let mut is_flat = highest == self.scale;
        if is_flat {
            let mut others = 0;
            for (group, out) in
                log_weights.chunks_exact(LANE_STEP).zip(self.weights.0.chunks_exact_mut(LANE_STEP))
            {
                let log_weight = V::load(group, 0);
                let (is_nonzero, is_lower) = (never.less(log_weight), log_weight.less(scale));
                let weight = V::select(is_nonzero, V::splat(1.0), zero);
                weight.store(out, 0);
                total = total + weight;
                nonzero += is_nonzero.bits().count_ones();
                others |= is_nonzero.and(is_lower).bits();
            }
            is_flat = others == 0;
        }
        let mut squares = total;
        if !is_flat {
            (total, squares, nonzero) = (zero, zero, 0);
            for (group, out) in
                log_weights.chunks_exact(LANE_STEP).zip(self.weights.0.chunks_exact_mut(LANE_STEP))
            {
                let (relative, least) = (V::load(group, 0) - scale, V::splat(NEGLIGIBLE));
                let weight =
                    V::select(least.less(relative), exp_of_bounded(relative.larger(least)), zero);
                weight.store(out, 0);
                (total, squares) = (total + weight, weight.fma(weight, squares));
                nonzero += never.less(relative).bits().count_ones();
            }
        }
        self.settled.nonzero += u64::from(nonzero);
        for (index, sum) in [total, squares].into_iter().enumerate() {
            self.totals[index].add(sum);
            sum.store(&mut self.latest[index].0, 0);
        }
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
fn add_moments<V: Vector>(sums: &mut [V; 6], weight: V, distance: V) {
    let moment = weight * distance;
    (sums[1], sums[2]) = (sums[1] + moment, moment.fma(distance, sums[2]));
    (sums[4], sums[5]) = (moment.fma(weight, sums[4]), moment.fma(moment, sums[5]));
}

impl Running {
    #[inline(always)]
    fn add<V: Vector>(&mut self, weights: &[f64], totals: [V; 2], values: &[f64]) -> bool {
        if self.centre.is_nan() {
            self.centre = heaviest(weights, values);
        }
        let (zero, centre) = (V::splat(0.0), V::splat(self.centre));
        let groups = weights.chunks_exact(LANE_STEP).zip(values.chunks_exact(LANE_STEP));
        // Mostly no value is absent, and the weights' own sums are those of the block.
        let mut sums = [totals[0], zero, zero, totals[1], zero, zero];
        for (weights, values) in groups.clone() {
            let weight = V::load(weights, 0);
            let distance = V::select(zero.less(weight), V::load(values, 0) - centre, zero);
            add_moments(&mut sums, weight, distance);
        }
        let has_gaps = sums[1].equals(sums[1]).not().bits() != 0;
        if has_gaps {
            sums = [zero; 6];
            for (weights, values) in groups {
                let (weight, value) = (V::load(weights, 0), V::load(values, 0));
                let counts = zero.less(weight).and(value.equals(value));
                let weight = V::select(counts, weight, zero);
                (sums[0], sums[3]) = (sums[0] + weight, weight.fma(weight, sums[3]));
                add_moments(&mut sums, weight, V::select(counts, value - centre, zero));
            }
        }
        for (total, sum) in self.sums.iter_mut().zip(sums) {
            total.add(sum);
        }
        has_gaps
    }

    fn take(&mut self) -> CentredSums {
        let [a, b, c, d, e, f] = self.sums.each_mut().map(LaneSum::take);
        let centre = std::mem::replace(&mut self.centre, f64::NAN);
        CentredSums { centre, by_weight: Sums(a, b, c), by_squared_weight: Sums(d, e, f) }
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
