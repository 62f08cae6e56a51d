//! Conjugate models, sampled from their priors. Their sums over the data are taken once.

use rand::RngExt;
use rand_distr::Beta;
use serde_json::Value;

use crate::{normal, normaliser, numbers, summarise};

/// The mean of a column, and its differences from that.
fn centred(column: &Value) -> (f64, Vec<f64>) {
    let values = numbers(column);
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    (mean, values.iter().map(|value| value - mean).collect())
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn level(data: &Value, samples: u64) -> Value {
    let (mean, y) = centred(&data["kid_score"]);
    let rows = y.len() as f64;
    summarise(samples, rows * normaliser(20.0) - dot(&y, &y) / 800.0, |rng| {
        let level = 200.0 * normal(rng);
        (-rows / 800.0 * (level - mean).powi(2), [level, level * level])
    })
}

pub fn proportion(data: &Value, samples: u64) -> Value {
    let (switched, prior) = (numbers(&data["switched"]), Beta::new(2.0f64, 2.0).unwrap());
    let yes: f64 = switched.iter().sum();
    let no = switched.len() as f64 - yes;
    summarise(samples, 0.0, |rng| {
        let p = rng.sample(prior);
        (yes * p.ln() + no * (-p).ln_1p(), [p, p * p])
    })
}

pub fn line(data: &Value, samples: u64) -> Value {
    let ((mean_x, x), (mean_y, y)) = (centred(&data["mom_iq"]), centred(&data["kid_score"]));
    let (rows, xx, xy, yy) = (x.len() as f64, dot(&x, &x), dot(&x, &y), dot(&y, &y));
    summarise(samples, rows * normaliser(18.0), |rng| {
        let (a, b) = (50.0 * normal(rng), normal(rng));
        let squares = rows * (mean_y - a - b * mean_x).powi(2) + yy + b * (b * xx - 2.0 * xy);
        (-squares / 648.0, [a, b])
    })
}
