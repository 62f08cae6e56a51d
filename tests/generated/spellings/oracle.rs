//! The exact posterior. Preimages are found by bisection, and densities by differences.

use std::f64::consts::{SQRT_2, TAU};

use super::model::{Bounds, Family, Latent, Model, ON, Role, Row, Seen, TRIALS};
use crate::posterior::{Moments, Posterior};

const NODES: u32 = 240;
/// With noise, counts past this are taken together.
const GREATEST_COUNT: u32 = 60;

/// The chance of at most `count` events, at this rate.
fn poisson_cdf(count: f64, rate: f64) -> f64 {
    let terms = (0..=count as u32).scan((-rate).exp(), |term, k| {
        Some(std::mem::replace(term, *term * rate / f64::from(k + 1)))
    });
    terms.sum()
}

fn binomial_cdf(count: f64, trials: u32, p: f64) -> f64 {
    let terms = (0..=trials.min(count as u32)).scan((1.0 - p).powf(trials.into()), |term, k| {
        let ratio = f64::from(trials - k) / f64::from(k + 1) * p / (1.0 - p);
        Some(std::mem::replace(term, *term * ratio))
    });
    terms.sum()
}

/// The distribution function of a total of so many draws, which is 1 unless the family has such a law.
fn total_cdf(family: Family, draws: u32, parameter: f64, z: f64) -> f64 {
    let (count, u) = (f64::from(draws), z - f64::from(draws) * parameter);
    match family {
        Family::Normal => 0.5 * libm::erfc(-u / count.sqrt() / SQRT_2),
        Family::Logistic => 1.0 / (1.0 + (-u).exp()),
        Family::Laplace => 0.5 + 0.5 * u.signum() * (1.0 - (-u.abs()).exp()),
        _ if z < 0.0 => 0.0,
        Family::Gamma => 1.0 - poisson_cdf(2.0 * count - 1.0, z / parameter),
        Family::Exponential => 1.0 - poisson_cdf(count - 1.0, z / parameter),
        Family::Poisson => poisson_cdf(z, count * parameter),
        Family::Geometric => 1.0 - (1.0 - parameter).powf(z.floor() + 1.0),
        Family::Binomial => binomial_cdf(z, draws * TRIALS, parameter),
    }
}

/// The distribution function of a row's latent value.
pub fn cdf(model: &Model, unknown: f64, covariate: f64, z: f64) -> f64 {
    let parameter = match model.family.role() {
        Role::Location => unknown + covariate,
        Role::Scale => unknown * covariate.exp(),
        Role::Chance => unknown,
    };
    let of = |draws| total_cdf(model.family, draws, parameter, z);
    match model.latent {
        Latent::Draw => of(1),
        Latent::Switched => ON * of(1) + if z < 0.0 { 0.0 } else { 1.0 - ON },
        Latent::Total(draws) => of(draws),
        Latent::Greatest(draws) => of(1).powf(draws.into()),
        Latent::Least(draws) => 1.0 - (1.0 - of(1)).powf(draws.into()),
    }
}

/// The latent values that have any mass to speak of.
pub fn range(model: &Model) -> Bounds {
    match model.family {
        Family::Geometric => [-0.499, 1e6 + 0.499],
        family if family.is_count() => [-0.499, 200.499],
        family if family.role() == Role::Scale => [-1e-12, 500.0],
        _ => [-40.0, 40.0],
    }
}

/// Where a property that holds from some point on begins.
pub fn first([mut low, mut high]: Bounds, holds: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..64 {
        let middle = low.midpoint(high);
        *(if holds(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}

/// An interval of latent values, and what its mass is multiplied by in a row's likelihood.
type Piece = (Bounds, f64);

fn pieces(model: &Model, row: &Row) -> Vec<Piece> {
    let (all, seen) = (range(model), |z| model.through_steps(z));
    let pieces = match model.seen {
        Seen::Within => vec![(all, 1.0)],
        Seen::WithNoise => Vec::from_iter((0..=GREATEST_COUNT).map(|count| {
            let z = f64::from(count);
            let density = (-0.5 * (row.observed - seen(z)).powi(2)).exp() / TAU.sqrt();
            ([z - 0.5, if count < GREATEST_COUNT { z + 0.5 } else { all[1] }], density)
        })),
        Seen::Exactly => {
            let sign = if seen(all[0]) <= seen(all[1]) { 1.0 } else { -1.0 };
            let low = first(all, |z| sign * seen(z) >= sign * row.observed);
            let high = first(all, |z| sign * seen(z) > sign * row.observed);
            let is_off = model.latent == Latent::Switched && low.abs() < 1e-9;
            if high - low > 1e-7 || is_off {
                // An end at the 0 of a switch takes it in only if the model's own arithmetic does.
                let margin = if seen(0.0) == row.observed { 1e-9 } else { -1e-9 };
                vec![([low - margin, high + margin], 1.0)]
            } else {
                let [low, high] = [low - 1e-6, high + 1e-6];
                vec![([low, high], 1.0 / (seen(high) - seen(low)).abs())]
            }
        }
    };
    let [least, most] = row.bounds.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
    let guarded =
        pieces.into_iter().map(|([low, high], by)| ([low.max(least), high.min(most)], by));
    guarded.filter(|&([low, high], by)| low < high && by > 1e-14).collect()
}

/// Where the prior has its mass, and its density at a point.
fn prior(role: Role, at: f64) -> (Bounds, f64) {
    match role {
        Role::Location => ([-5.5, 5.5], (-0.5 * at * at).exp() / TAU.sqrt()),
        Role::Scale => ([0.0, 10.0], at.powi(3) * (-2.0 * at).exp() * 16.0 / 6.0),
        Role::Chance => ([0.0, 1.0], 6.0 * at * (1.0 - at)),
    }
}

/// The posterior, and the effective size of samples from the prior that are weighed by the exact
/// likelihood, as a share of them.
pub fn posterior(model: &Model) -> (Posterior, f64) {
    let rows = Vec::from_iter(model.rows.iter().map(|row| (row.covariate, pieces(model, row))));
    let role = model.family.role();
    let [low, high] = model.bounds.unwrap_or(prior(role, 0.0).0);
    let width = (high - low) / f64::from(NODES);
    let nodes = Vec::from_iter((0..NODES).map(|node| {
        let unknown = low + width * (f64::from(node) + 0.5);
        let each = rows.iter().map(|(covariate, pieces)| {
            let below = |z| cdf(model, unknown, *covariate, z);
            pieces.iter().map(|&([low, high], by)| by * (below(high) - below(low))).sum::<f64>()
        });
        (unknown, width * prior(role, unknown).1, each.map(|it| it.max(0.0)).product::<f64>())
    }));
    let evidence: f64 = nodes.iter().map(|(_, mass, likelihood)| mass * likelihood).sum();
    let expect = |f: &dyn Fn(f64, f64) -> f64| {
        let weighed =
            nodes.iter().map(|&(at, mass, it)| mass * it / evidence * f(at, it / evidence));
        weighed.sum::<f64>()
    };
    let mean = expect(&|at, _| at);
    let [variance, fourth] = [2, 4].map(|power| expect(&|at, _| (at - mean).powi(power)));
    let moments = vec![Moments { mean, sd: variance.sqrt(), kurtosis: fourth / variance.powi(2) }];
    let share = expect(&|_, weight| weight).recip();
    (Posterior { log_evidence: evidence.ln(), moments, out_of_range: 0.0 }, share)
}
