//! Posterior means by the midpoint rule, which share no code with the compiler.

/// The means of some values over a box, whose sides are each (low, high, cells). At a point, `model`
/// gives the log of the unnormalised density, and the values.
pub fn means<const D: usize, const N: usize>(
    sides: [(f64, f64, usize); D],
    model: impl Fn([f64; D]) -> (f64, [f64; N]),
) -> [f64; N] {
    let point = |mut cell: usize| {
        sides.map(|(low, high, cells)| {
            let step = cell % cells;
            cell /= cells;
            low + (high - low) * (step as f64 + 0.5) / cells as f64
        })
    };
    let cells = sides.iter().map(|side| side.2).product();
    weighted(&Vec::from_iter((0..cells).map(point).map(model)))
}

/// The means of values that come with the logs of their weights.
pub fn weighted<const N: usize>(points: &[(f64, [f64; N])]) -> [f64; N] {
    let peak = points.iter().map(|point| point.0).fold(f64::NEG_INFINITY, f64::max);
    let (mut mass, mut sums) = (0.0, [0.0; N]);
    for (log_weight, values) in points {
        let weight = (log_weight - peak).exp();
        mass += weight;
        sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
    }
    sums.map(|sum| sum / mass)
}

/// The normal log density, less its constant.
pub fn normal(x: f64, mean: f64, sd: f64) -> f64 {
    let z = (x - mean) / sd;
    -0.5 * z * z - sd.ln()
}

/// The log probability of one sequence of successes and failures, and so the log density of
/// `beta(successes + 1, failures + 1)` less its constant.
pub fn trials(p: f64, successes: f64, failures: f64) -> f64 {
    successes * p.ln() + failures * (1.0 - p).ln()
}

pub fn sigmoid(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}
