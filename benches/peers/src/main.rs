//! The benchmark models as hand-written importance samplers: `peers MODEL DATA.json SAMPLES`.
//!
//! Each draws what its model draws. Work that depends on the data alone is done once, and constants
//! of the density are added at the end.

mod conjugate;

use std::f64::consts::TAU;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Beta, Cauchy, Gamma, Poisson, StandardNormal};
use serde_json::{Value, json};

fn normal(rng: &mut SmallRng) -> f64 {
    rng.sample(StandardNormal)
}

/// The log of the constant factor in a normal density.
fn normaliser(sd: f64) -> f64 {
    -sd.ln() - 0.5 * TAU.ln()
}

#[derive(Default)]
struct Sums {
    total: f64,
    squares: f64,
    firsts: [f64; 2],
    seconds: [f64; 2],
}

impl Sums {
    fn add(&mut self, weight: f64, values: [f64; 2]) {
        self.total += weight;
        self.squares += weight * weight;
        for (index, value) in values.into_iter().enumerate() {
            self.firsts[index] += weight * value;
            self.seconds[index] += weight * value * value;
        }
    }

    fn shrink(&mut self, factor: f64) {
        self.squares *= factor * factor;
        let sums = self.firsts.iter_mut().chain(&mut self.seconds).chain([&mut self.total]);
        sums.for_each(|sum| *sum *= factor);
    }

    fn report(&self, log_unit: f64, samples: u64) -> Value {
        let means = self.firsts.map(|sum| sum / self.total);
        let sd = |index: usize| (self.seconds[index] / self.total - means[index].powi(2)).sqrt();
        json!({
            "log_evidence": log_unit + (self.total / samples as f64).ln(),
            "ess": self.total * self.total / self.squares,
            "means": means,
            "sds": [sd(0), sd(1)],
        })
    }
}

/// `draw` gives a log weight, less `constant`, and two quantities.
fn summarise(
    samples: u64,
    constant: f64,
    mut draw: impl FnMut(&mut SmallRng) -> (f64, [f64; 2]),
) -> Value {
    let (mut rng, mut sums, mut scale) = (SmallRng::seed_from_u64(1), Sums::default(), f64::MIN);
    for _ in 0..samples {
        let (log_weight, values) = draw(&mut rng);
        if log_weight > scale {
            sums.shrink((scale - log_weight).exp());
            scale = log_weight;
        }
        sums.add((log_weight - scale).exp(), values);
    }
    sums.report(constant + scale, samples)
}

/// For a model that only accepts or rejects, which needs no exponential and no branch.
fn count(samples: u64, mut draw: impl FnMut(&mut SmallRng) -> (bool, [f64; 2])) -> Value {
    let (mut rng, mut sums) = (SmallRng::seed_from_u64(1), Sums::default());
    for _ in 0..samples {
        let (is_accepted, values) = draw(&mut rng);
        sums.add(f64::from(is_accepted), values);
    }
    sums.report(0.0, samples)
}

fn numbers(array: &Value) -> Vec<f64> {
    array.as_array().expect("an array").iter().map(|x| x.as_f64().expect("a number")).collect()
}

fn skill(_: &Value, samples: u64) -> Value {
    count(samples, |rng| {
        let (a, b) = (10.0 + 3.0 * normal(rng), 10.0 + 3.0 * normal(rng));
        (2.0 * normal(rng) < a - b, [a, b])
    })
}

fn schools(data: &Value, samples: u64) -> Value {
    let (y, sigma) = (numbers(&data["y"]), numbers(&data["sigma"]));
    let rows: Vec<_> = y.iter().zip(&sigma).map(|(&y, sigma)| (y, 1.0 / sigma)).collect();
    let cauchy = Cauchy::new(0.0f64, 5.0).unwrap();
    summarise(samples, sigma.iter().map(|&sd| normaliser(sd)).sum(), |rng| {
        let (mu, tau) = (5.0 * normal(rng), rng.sample(cauchy).abs());
        let misfit = |(y, inverse): &(f64, f64)| ((y - mu - tau * normal(rng)) * inverse).powi(2);
        (-0.5 * rows.iter().map(misfit).sum::<f64>(), [mu, tau])
    })
}

fn wells(data: &Value, samples: u64) -> Value {
    let (dist, switched) = (numbers(&data["dist"]), numbers(&data["switched"]));
    let rows: Vec<_> = dist.iter().zip(switched).map(|(d, y)| (d / 100.0, 2.0 * y - 1.0)).collect();
    summarise(samples, 0.0, |rng| {
        let (a, b) = (normal(rng), normal(rng));
        let log_chance = |(x, sign): &(f64, f64)| {
            let logit = sign * (a + b * x);
            logit.min(0.0) - (-logit.abs()).exp().ln_1p()
        };
        (rows.iter().map(log_chance).sum(), [a, b])
    })
}

fn ball(_: &Value, samples: u64) -> Value {
    count(samples, |rng| {
        let x: [f64; 6] = std::array::from_fn(|_| 2.0 * rng.random::<f64>() - 1.0);
        let radius2: f64 = x.iter().map(|x| x * x).sum();
        (radius2 < 1.0, [x[0], radius2])
    })
}

fn insects(_: &Value, samples: u64) -> Value {
    let (of_density, of_plot) = (Gamma::new(8.0, 0.25).unwrap(), Gamma::new(4.0, 1.0).unwrap());
    let of_chance = Beta::new(3.0, 2.0).unwrap();
    summarise(samples, normaliser(5.0), |rng| {
        let (density, chance): (f64, f64) = (rng.sample(of_density), rng.sample(of_chance));
        let caught = |_| {
            let mean = rng.sample(of_plot) * density * chance;
            rng.sample(Poisson::new(mean).unwrap())
        };
        let total: f64 = (0..5).map(caught).sum();
        (-0.02 * (total - 30.0).powi(2), [density, chance])
    })
}

fn labels(data: &Value, samples: u64) -> Value {
    let (y, of_share) = (numbers(&data["y"]), Beta::new(5.0, 5.0).unwrap());
    summarise(samples, y.len() as f64 * normaliser(3.0), |rng| {
        let (gap, share): (f64, f64) = (1.0 + 0.3 * normal(rng), rng.sample(of_share));
        // Indexing keeps the compiler from making a branch that cannot be predicted.
        let misfit = |y: &f64| (y - [-gap, gap][usize::from(rng.random::<f64>() < share)]).powi(2);
        (y.iter().map(misfit).sum::<f64>() / -18.0, [gap, share])
    })
}

fn volatility(data: &Value, samples: u64) -> Value {
    let squares: Vec<_> = numbers(&data["y"]).iter().map(|y| y * y).collect();
    summarise(samples, squares.len() as f64 * normaliser(1.0), |rng| {
        let (level, mut h, mut misfit) = (0.3 * normal(rng), 0.0, 0.0);
        for square in &squares {
            h = 0.9 * h + 0.05 * normal(rng);
            misfit += level + h + square * (-level - h).exp();
        }
        (-0.5 * misfit, [level, h])
    })
}

fn classes(data: &Value, samples: u64) -> Value {
    let y: Vec<_> = data["y"].as_array().expect("an array").iter().map(numbers).collect();
    summarise(samples, y.concat().len() as f64 * normaliser(3.0), |rng| {
        let (mu, tau, mut misfit) = (normal(rng), 0.5 * normal(rng).abs(), 0.0);
        for class in &y {
            let effect = mu + tau * normal(rng);
            misfit += class.iter().map(|y| (y - effect - 0.5 * normal(rng)).powi(2)).sum::<f64>();
        }
        (misfit / -18.0, [mu, tau])
    })
}

fn family(_: &Value, samples: u64) -> Value {
    fn members(rng: &mut SmallRng, chance: f64) -> u64 {
        if rng.random::<f64>() < chance {
            1 + members(rng, chance) + members(rng, chance)
        } else {
            1
        }
    }
    summarise(samples, normaliser(3.0), |rng| {
        let chance = 0.2 + 0.25 * rng.random::<f64>();
        let total = members(rng, chance) as f64;
        ((total - 7.0).powi(2) / -18.0, [chance, total])
    })
}

fn wave(data: &Value, samples: u64) -> Value {
    let rows: Vec<_> = numbers(&data["t"]).into_iter().zip(numbers(&data["y"])).collect();
    summarise(samples, rows.len() as f64 * normaliser(1.0), |rng| {
        let (frequency, phase) = (0.5 + rng.random::<f64>(), 2.0 * rng.random::<f64>() - 1.0);
        let misfit = |(t, y): &(f64, f64)| (y - (frequency * t + phase).sin()).powi(2);
        (-0.5 * rows.iter().map(misfit).sum::<f64>(), [frequency, phase])
    })
}

fn main() {
    let [_, model, path, samples] = &std::env::args().collect::<Vec<_>>()[..] else {
        panic!("usage: peers MODEL DATA.json SAMPLES");
    };
    let sampler = match model.as_str() {
        "skill" => skill,
        "schools" => schools,
        "wells" => wells,
        "ball" => ball,
        "insects" => insects,
        "labels" => labels,
        "volatility" => volatility,
        "classes" => classes,
        "family" => family,
        "wave" => wave,
        "level" => conjugate::level,
        "proportion" => conjugate::proportion,
        "line" => conjugate::line,
        _ => panic!("there is no model {model}"),
    };
    let data = serde_json::from_slice(&std::fs::read(path).expect("a data file")).expect("JSON");
    println!("{}", sampler(&data, samples.parse().expect("a number of samples")));
}
