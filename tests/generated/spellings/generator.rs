//! Seeded models with their data. Limits and thresholds lie among the rows, so that each matters.

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use super::model::{Bounds, Family, Latent, Model, Role, Row, Seen, Step};
use super::oracle::{cdf, first, range};

const ROWS: usize = 12;

pub fn pick<T: Clone>(rng: &mut StdRng, choices: &[T]) -> T {
    choices.choose(rng).expect("there is a choice").clone()
}

pub fn model(rng: &mut StdRng) -> Model {
    use Family::{Binomial, Exponential, Gamma, Geometric, Laplace, Logistic, Normal, Poisson};
    let families = [
        Normal,
        Normal,
        Logistic,
        Laplace,
        Gamma,
        Exponential,
        Poisson,
        Poisson,
        Geometric,
        Binomial,
    ];
    let (family, draws) = (pick(rng, &families), rng.random_range(2..5));
    let latent = match rng.random_range(0..10) {
        0 => Latent::Switched,
        1 | 2 if !matches!(family, Logistic | Laplace | Geometric) => Latent::Total(draws),
        3 => pick(rng, &[Latent::Greatest(draws), Latent::Least(draws)]),
        _ => Latent::Draw,
    };
    let seen = match rng.random_range(0..8) {
        0 => Seen::Within,
        1 | 2 if family.is_count() && latent == Latent::Draw => Seen::WithNoise,
        _ => Seen::Exactly,
    };
    let (truth, bounds) = match family.role() {
        Role::Location => (rng.random_range(-1.0..1.0), [-0.5, 1.5]),
        Role::Scale => (rng.random_range(1.0..3.0), [1.5, 4.0]),
        Role::Chance => (rng.random_range(0.3..0.7), [0.375, 0.75]),
    };
    let mut model = Model {
        family,
        latent,
        has_covariate: family.role() != Role::Chance && rng.random_bool(0.3),
        bounds: rng.random_bool(0.15).then_some(bounds),
        steps: Vec::new(),
        seen,
        rows: Vec::new(),
    };
    let quantile = |model: &Model, covariate, share| {
        let z = first(range(model), |z| cdf(model, truth, covariate, z) >= share);
        // This puts counts, and the 0 of a switch that is off, on their exact values.
        (z * 1e6).round() / 1e6
    };
    let guards = (seen != Seen::Within && rng.random_bool(0.2))
        .then(|| around(family, [0.1, 0.9].map(|share| quantile(&model, 0.0, share))));
    let mut latents = Vec::new();
    while latents.len() < ROWS {
        let covariate = if model.has_covariate { rng.random_range(-4..5) } else { 0 };
        let covariate = f64::from(covariate) / 8.0;
        let z = quantile(&model, covariate, rng.random_range(0.002..0.998));
        if guards.is_none_or(|[low, high]| low < z && z < high) {
            let bounds = if seen == Seen::Within { Some(around(family, [z, z])) } else { guards };
            model.rows.push(Row { covariate, bounds, observed: 0.0 });
            latents.push(z);
        }
    }
    if seen != Seen::Within {
        let values = add_steps(rng, &mut model, latents);
        for (row, value) in model.rows.iter_mut().zip(values) {
            let noise = if seen == Seen::WithNoise { rng.random_range(-1.5..1.5) } else { 0.0 };
            row.observed = value + noise;
        }
    }
    model
}

/// Bounds a little outside these, on which no point mass lies.
fn around(family: Family, [low, high]: Bounds) -> Bounds {
    match family.is_count() {
        true => [(low - 1.5).max(-0.5), high + 0.5],
        false => [low.floor() - 0.125, high.ceil() + 0.125],
    }
}

/// Gives what the steps make of the values.
fn add_steps(rng: &mut StdRng, model: &mut Model, mut values: Vec<f64>) -> Vec<f64> {
    let (mut is_whole, mut is_curved) = (model.family.is_count(), false);
    for _ in 0..pick(rng, &[0, 1, 1, 1, 2, 2, 2, 3, 3, 4]) {
        // Quarters are exact, so a limit that meets a threshold does so in any arithmetic.
        let unit = if is_whole { 1.0 } else { 0.25 };
        let mut sorted = Vec::from_iter(values.iter().map(|value| (value / unit).round() * unit));
        sorted.sort_by(f64::total_cmp);
        let (low, high) = (sorted[rng.random_range(2..5)], sorted[rng.random_range(7..10)]);
        let high = high.max(low + unit);
        let may_curve = !is_whole && !is_curved && sorted[0] > -4.0 && sorted[ROWS - 1] < 4.0;
        let step = match rng.random_range(0..12) {
            0 => Step::Shift(pick(rng, &[1.0, 3.0, -2.0]) * unit),
            1 if is_whole => Step::Scale(pick(rng, &[2.0, 3.0])),
            1 => Step::Scale(pick(rng, &[2.0, 0.5, -1.0])),
            2 | 3 if may_curve => pick(rng, &[Step::Exp, Step::Exp, Step::Sigmoid, Step::Bend]),
            2..=4 => Step::AtMost(high),
            5 => Step::AtLeast(low),
            6 | 7 => Step::Between(low, high),
            8 | 9 if is_whole => Step::Divide(2.0),
            8 | 9 => pick(rng, &[Step::Floor, Step::Ceil, Step::Round]),
            _ => Step::Level([low, high, high + 2.0 * unit][..rng.random_range(1..4)].to_vec()),
        };
        is_whole |= step.makes_whole();
        is_curved |= matches!(step, Step::Exp | Step::Sigmoid | Step::Bend);
        values.iter_mut().for_each(|value| *value = step.at(*value));
        model.steps.push(step);
    }
    values
}
