//! Runs a sample kernel on given randomness, which makes a model a function of standard normals.
//!
//! Each draw has a coordinate, named by its site and by how often its lane has passed that site.
//! A draw is a monotone function of its coordinate, so a small move changes a sample only a little.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use crate::abi::{MAX_LANES, Noise};
use crate::math::gaussian::log_normal_cdf;
use crate::math::incomplete::{Tails, beta_tails, gamma_tails};
use crate::math::von_mises;
use crate::random::Stream;

/// The most coordinates of all particles together.
const MOST_VALUES: usize = 1 << 24;
/// Cauchy draws stop growing here, near 10⁸⁸, so that their squares and cubes stay finite.
const FARTHEST_CAUCHY: f64 = 20.0;

/// Past this mean, a search for a Poisson quantile is slow, and needless.
const NEARLY_NORMAL: f64 = 1e9;

/// The coordinates of a set of particles. A column appears when any particle first needs it.
#[derive(Default)]
pub struct Coordinates {
    /// For each coordinate, its value in every particle.
    pub columns: Vec<Vec<f64>>,
    /// Whether the last replay needed more columns than there is room for.
    pub is_full: bool,
    particles: usize,
    noises: Vec<Noise>,
    /// For each site, the column of each of its occurrences.
    sites: Vec<Vec<usize>>,
}

impl Coordinates {
    pub fn new(particles: usize) -> Self {
        Self { particles, ..Self::default() }
    }

    /// The noise that each column stands for.
    pub fn noises(&self) -> &[Noise] {
        &self.noises
    }

    /// The columns, beginning with those of the sites that a sample passes least often.
    pub fn outermost_first(&self) -> Vec<usize> {
        let mut sites = Vec::from_iter(&self.sites);
        sites.sort_by_key(|columns| columns.len());
        sites.into_iter().flatten().copied().collect()
    }

    /// Keeps only the first particles.
    pub fn truncate(&mut self, particles: usize) {
        self.particles = self.particles.min(particles);
        self.columns.iter_mut().for_each(|column| column.truncate(particles));
    }
}

/// One block of particles on its way through a kernel.
pub(crate) struct Replay {
    pub coordinates: Coordinates,
    first: usize,
    /// For each site, how often each lane has passed it.
    visits: Vec<[u32; MAX_LANES]>,
    /// What must be added to each lane's log weight, because its gamma draws are only nearly right.
    pub corrections: [f64; MAX_LANES],
    pub is_too_large: bool,
    gamma: GammaMap,
}

impl Replay {
    pub fn new(coordinates: Coordinates, first: usize, lanes: usize) -> Self {
        assert!(first + lanes <= coordinates.particles);
        Self {
            coordinates,
            first,
            visits: Vec::new(),
            corrections: [0.0; MAX_LANES],
            is_too_large: false,
            gamma: GammaMap::new(1.0),
        }
    }

    #[inline(never)]
    pub fn draw(
        &mut self,
        stream: &mut Stream,
        noise: Noise,
        site: usize,
        lane: usize,
        [first, second]: [f64; 2],
    ) -> f64 {
        let z = self.coordinate(stream, noise, site, lane);
        match noise {
            Noise::Normal => z,
            Noise::Uniform => normal_cdf(z).clamp(f64::MIN_POSITIVE, 1f64.next_down()),
            Noise::Exponential => (-log_normal_cdf(-z)).max(f64::MIN_POSITIVE),
            Noise::Cauchy => {
                (1.0 / (PI * normal_cdf(-z.abs().min(FARTHEST_CAUCHY))).tan()).copysign(z)
            }
            Noise::Gamma if !(1.0..f64::INFINITY).contains(&first) => f64::NAN,
            Noise::Gamma => {
                if self.gamma.shape != first {
                    self.gamma = GammaMap::new(first);
                }
                let (value, correction) = self.gamma.at(z);
                self.corrections[lane] += correction;
                value
            }
            Noise::Poisson => poisson_quantile(first, z),
            Noise::Binomial if second > 0.5 => first - binomial_quantile(first, 1.0 - second, -z),
            Noise::Binomial => binomial_quantile(first, second, z),
            Noise::VonMises => {
                let angle = von_mises::quantile_of_log(first, log_normal_cdf(-z.abs()));
                (angle / 2.0).tan().copysign(z)
            }
        }
    }

    fn coordinate(&mut self, stream: &mut Stream, noise: Noise, site: usize, lane: usize) -> f64 {
        let Coordinates { columns, particles, noises, sites, .. } = &mut self.coordinates;
        if site >= self.visits.len() {
            self.visits.resize(site + 1, [0; MAX_LANES]);
            sites.resize(sites.len().max(site + 1), Vec::new());
        }
        let visit = self.visits[site][lane] as usize;
        if visit == sites[site].len() {
            if (columns.len() + 1) * *particles > MOST_VALUES {
                self.is_too_large = true;
                return stream.normal();
            }
            sites[site].push(columns.len());
            noises.push(noise);
            columns.push((0..*particles).map(|_| stream.normal()).collect());
        }
        self.visits[site][lane] += 1;
        columns[sites[site][visit]][self.first + lane]
    }
}

fn normal_cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z * FRAC_1_SQRT_2)
}

/// Wilson and Hilferty's cube of a normal, which is nearly a gamma draw and far cheaper than its
/// quantile. Below half the root it bends into a tail that stays positive.
struct GammaMap {
    shape: f64,
    /// `shape - 1/3`, the value at zero.
    centre: f64,
    /// The log of the ratio of densities at zero.
    offset: f64,
}

impl GammaMap {
    fn new(shape: f64) -> Self {
        let centre = shape - 1.0 / 3.0;
        let exact =
            (shape - 0.5) * centre.ln() - centre - libm::lgamma(shape) + 0.5 * (2.0 * PI).ln();
        Self { shape, centre, offset: if shape < 1e5 { exact } else { 1.0 / (36.0 * shape) } }
    }

    /// The draw, and the log of the gamma density over the density of this map's draws.
    fn at(&self, z: f64) -> (f64, f64) {
        let y = z / (3.0 * self.centre.sqrt());
        // The log of the cube root, and the log of its derivative in `y`.
        let (log_root, log_slope) = if y > -0.5 {
            (y.ln_1p(), -y.ln_1p())
        } else {
            let (past, bend) = (y + 0.5, 1.5 * self.centre / self.shape);
            (0.5f64.ln() + past * (2.0 - bend * past), (2.0 - 2.0 * bend * past).ln())
        };
        let value = (self.centre * (3.0 * log_root).exp()).max(f64::MIN_POSITIVE);
        // The true ratio is about `-z⁴ / (108 shape)`, and by now the terms below leave more noise.
        if self.shape > 1e12 {
            return (value, 0.0);
        }
        let growth = (3.0 * log_root).exp_m1();
        let log_ratio =
            3.0 * self.shape * log_root - self.centre * growth + log_slope + 0.5 * z * z;
        (value, self.offset + log_ratio)
    }
}

fn poisson_quantile(mean: f64, z: f64) -> f64 {
    if !(0.0..f64::INFINITY).contains(&mean) {
        f64::NAN
    } else if mean < 30.0 && z < 5.0 {
        walk((-mean).exp(), mean, 0.0, z)
    } else if mean > NEARLY_NORMAL {
        // Cornish and Fisher's expansion, whose next term is far under one count.
        (mean + mean.sqrt() * z + (z * z - 1.0) / 6.0).round()
    } else {
        search(mean + mean.sqrt() * z, 1e300, z, |count| gamma_tails(count + 1.0, mean))
    }
}

/// For a chance of at most one half.
fn binomial_quantile(trials: f64, chance: f64, z: f64) -> f64 {
    let (mean, odds) = (trials * chance, chance / (1.0 - chance));
    if !(0.0..f64::INFINITY).contains(&mean) || chance < 0.0 || trials < 0.0 {
        f64::NAN
    } else if mean < 30.0 && z < 5.0 {
        walk((trials * (-chance).ln_1p()).exp(), odds * (trials + 1.0), odds, z).min(trials)
    } else {
        let guess = mean + (mean * (1.0 - chance)).sqrt() * z;
        search(guess, trials, z, |count| beta_tails(count + 1.0, trials - count, chance))
    }
}

/// The quantile at `Φ(z)` of a count whose probabilities obey `p(k) = p(k - 1) (rate / k - decline)`.
fn walk(mut mass: f64, rate: f64, decline: f64, z: f64) -> f64 {
    let (mut count, mut left) = (0.0, normal_cdf(z) - mass);
    while left > 0.0 && mass > 0.0 {
        count += 1.0;
        mass *= rate / count - decline;
        left -= mass;
    }
    count
}

/// The quantile at `Φ(z)` of a count up to `most`. The lower of `beyond(k)` is the chance of more
/// than `k`. Steps double until they pass the answer, and then halve.
fn search(guess: f64, most: f64, z: f64, beyond: impl Fn(f64) -> Tails) -> f64 {
    let log_tail = log_normal_cdf(-z.abs());
    let is_enough = |count| {
        if z < 0.0 { beyond(count).upper >= log_tail } else { beyond(count).lower <= log_tail }
    };
    let (mut short, mut enough, mut count, mut step) =
        (-1.0, most, guess.floor().clamp(0.0, most), 1.0);
    for _ in 0..200 {
        if count >= most || is_enough(count) {
            (enough, count) = (count, count - step);
        } else {
            (short, count) = (count, count + step);
        }
        step *= 2.0;
        if enough - short <= 1.0 {
            break;
        } else if count <= short || count >= enough {
            count = short.midpoint(enough).floor();
        }
    }
    enough
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The integral over a standard normal, by the midpoint rule.
    fn expect(function: impl Fn(f64) -> f64) -> f64 {
        let term = |step: i32| {
            let z = (f64::from(step) + 0.5) / 2000.0;
            function(z) * (-0.5 * z * z).exp()
        };
        (-20_000..20_000).map(term).sum::<f64>() / 2000.0 / (2.0 * PI).sqrt()
    }

    #[test]
    fn corrected_gamma_draws_have_the_right_moments() {
        for shape in [1.0, 1.7, 30.0, 99_999.0, 100_001.0, 1e12] {
            let map = GammaMap::new(shape);
            let moment = |power| expect(|z| (map.at(z).0 / shape).powi(power) * map.at(z).1.exp());
            assert!((moment(0) - 1.0).abs() < 1e-7 && (moment(1) - 1.0).abs() < 1e-7, "{shape}");
            assert!((moment(2) - 1.0 - 1.0 / shape).abs() < 1e-7, "{shape}");
        }
    }

    #[test]
    fn counts_are_quantiles_and_reach_far_tails() {
        use libm::lgamma;
        let assert_quantile = |count: f64, z: f64, log_mass: &dyn Fn(f64) -> f64| {
            let below: f64 = (0..count as u32).map(|k| log_mass(k.into()).exp()).sum();
            assert!(below < normal_cdf(z) && normal_cdf(z) <= below + log_mass(count).exp());
        };
        for mean in [0.01, 2.5, 45.0, 1e3] {
            for z in (-50..52).map(|step| f64::from(step) / 10.0) {
                let log_poisson = |k: f64| k * f64::ln(mean) - mean - lgamma(k + 1.0);
                assert_quantile(poisson_quantile(mean, z), z, &log_poisson);
                let (n, p) = (3e3, mean / 3e3);
                let ways = |k: f64| lgamma(n + 1.0) - lgamma(k + 1.0) - lgamma(n - k + 1.0);
                let log_binomial = |k: f64| ways(k) + k * p.ln() + (n - k) * (-p).ln_1p();
                assert_quantile(binomial_quantile(n, p, z), z, &log_binomial);
            }
        }
        assert_eq!(poisson_quantile(3.0, 15.0), 56.0);
        for z in [-7.3, -0.4, 2.9] {
            let mean = 1.5 * NEARLY_NORMAL;
            let searched = search(mean + mean.sqrt() * z, 1e300, z, |k| gamma_tails(k + 1.0, mean));
            assert_eq!(poisson_quantile(mean, z), searched);
        }
        assert_eq!(binomial_quantile(5.0, 0.1, 15.0), 5.0);
    }
}
