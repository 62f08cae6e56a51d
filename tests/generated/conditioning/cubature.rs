//! Integrals over the unit cube by randomly shifted Halton points, whose shifts give an error bar.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

const PRIMES: [u32; 24] =
    [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71, 73, 79, 83, 89];
const SHIFTS: usize = 8;

/// How many functions are integrated at once. The first is 1, and none is much larger.
pub const FEATURES: usize = 8;
pub type Features = [f64; FEATURES];
pub type Point<'a> = &'a dyn Fn(usize) -> f64;
pub type Integrand<'a> = Box<dyn Fn(Point) -> Result<Features, String> + 'a>;

fn radical_inverse(mut index: u32, base: u32) -> f64 {
    let (mut value, mut place) = (0.0, 1.0);
    while index > 0 {
        place /= f64::from(base);
        value += place * f64::from(index % base);
        index /= base;
    }
    value
}

pub struct Shift([f64; PRIMES.len()]);

impl Shift {
    pub fn new(seed: u64) -> Self {
        Self(StdRng::seed_from_u64(seed).random())
    }

    pub fn coordinate(&self, index: u32, dimension: usize) -> f64 {
        let coordinate = match PRIMES.get(dimension) {
            Some(&base) => (radical_inverse(index, base) + self.0[dimension]).fract(),
            None => StdRng::seed_from_u64(
                self.0[0].to_bits() ^ (u64::from(index) << 20) ^ dimension as u64,
            )
            .random(),
        };
        coordinate.max(f64::EPSILON)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub value: f64,
    pub error: f64,
}

/// An integral that can be refined.
pub struct Integral<'a> {
    integrand: Integrand<'a>,
    sums: [Features; SHIFTS],
    points: u32,
}

impl<'a> Integral<'a> {
    pub fn new(integrand: Integrand<'a>) -> Self {
        Self { integrand, sums: [[0.0; FEATURES]; SHIFTS], points: 0 }
    }

    /// From at least so many points for each shift.
    pub fn estimate(&mut self, points: u32) -> Result<[Estimate; FEATURES], String> {
        for (seed, sums) in (0..).zip(&mut self.sums) {
            let shift = Shift::new(seed);
            for index in self.points..points {
                let values = (self.integrand)(&|dimension| shift.coordinate(index, dimension))?;
                sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
            }
        }
        self.points = self.points.max(points);
        Ok(std::array::from_fn(|feature| {
            let values = self.sums.map(|sums| sums[feature] / f64::from(self.points));
            let value = values.iter().sum::<f64>() / SHIFTS as f64;
            let squares: f64 = values.iter().map(|each| (each - value).powi(2)).sum();
            Estimate { value, error: (squares / (SHIFTS * (SHIFTS - 1)) as f64).sqrt() }
        }))
    }
}

/// How far apart two integrals may be, as a share of the mass, and count as the same. Noise may
/// excuse twice as much again.
const TOLERANCE: f64 = 0.0125;

/// Whether two lists of estimates agree, or `None` if their errors are too large to say.
pub fn agree(first: &[Estimate], second: &[Estimate]) -> Option<bool> {
    let allowed = TOLERANCE * first[0].value;
    let gaps = || {
        first.iter().zip(second).map(|(a, b)| ((a.value - b.value).abs(), a.error.hypot(b.error)))
    };
    if gaps().all(|(gap, error)| gap <= allowed + 2.0 * error.min(allowed)) {
        return Some(true);
    }
    // Where a few points carry the whole integral, its error bar means little.
    if second[0].error > second[0].value / 5.0 {
        return None;
    }
    gaps().any(|(gap, error)| !gap.is_finite() || gap > allowed + 6.0 * error).then_some(false)
}
