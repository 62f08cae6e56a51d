//! How heavy the tail of the weights is (Vehtari, Simpson, Gelman, Yao and Gabry 2024).

/// Longer tails would tell little more.
const LONGEST_TAIL: usize = 2048;

/// How many of the largest weights count as the tail.
pub(super) fn tail_length(samples: u64) -> usize {
    let samples = samples as f64;
    ((samples / 5.0).min(3.0 * samples.sqrt()).ceil() as usize).min(LONGEST_TAIL)
}

/// Above this shape, so many weights are too few for their tail: `min(1 - 1 / log₁₀ S, 0.7)`.
pub fn pareto_k_threshold(samples: u64) -> f64 {
    (1.0 - 1.0 / (samples as f64).log10()).min(0.7)
}

/// The shape of a generalised Pareto distribution fitted to the largest of `samples` weights, which
/// must be among `log_weights`. It is `None` if fewer than five of them stand above the rest.
pub fn pareto_k(mut log_weights: Vec<f64>, samples: u64) -> Option<f64> {
    log_weights.sort_unstable_by(|a, b| b.total_cmp(a));
    let cutoff = *log_weights.get(tail_length(samples))?;
    let highest = log_weights[0];
    // Weights that differ by no more than their rounding are equal.
    if highest - cutoff < 1e-9 + 1e-13 * highest.abs() {
        return None;
    }
    let cutoff = cutoff.max(highest + f64::MIN_POSITIVE.ln());
    let tail = log_weights.iter().rev().filter(|&&log_weight| log_weight > cutoff);
    let excesses: Vec<_> =
        tail.map(|log_weight| (log_weight - highest).exp() - (cutoff - highest).exp()).collect();
    (excesses.len() >= 5).then(|| fit(&excesses)).filter(|k| k.is_finite())
}

/// Zhang and Stephens' (2009) estimate from ascending excesses, drawn a little toward one half.
fn fit(excesses: &[f64]) -> f64 {
    let count = excesses.len() as f64;
    let shape_at =
        |rate: f64| excesses.iter().map(|excess| (-rate * excess).ln_1p()).sum::<f64>() / count;
    let quartile = excesses[(count / 4.0 + 0.5) as usize - 1];
    let points = 30 + count.sqrt() as u32;
    let profile = |point: u32| {
        let reach = 1.0 - (f64::from(points) / (f64::from(point) - 0.5)).sqrt();
        let rate = reach / (3.0 * quartile) + 1.0 / excesses[excesses.len() - 1];
        let shape = shape_at(rate);
        (rate, count * ((-rate / shape).ln() - shape - 1.0))
    };
    let grid: Vec<_> = (1..=points).map(profile).filter(|point| point.1.is_finite()).collect();
    let best = grid.iter().map(|point| point.1).fold(f64::NEG_INFINITY, f64::max);
    let total: f64 = grid.iter().map(|point| (point.1 - best).exp()).sum();
    let rate: f64 = grid.iter().map(|point| point.0 * (point.1 - best).exp() / total).sum();
    (count * shape_at(rate) + 5.0) / (count + 10.0)
}
