//! Models in, numbers and listings out: the compiler from text to native code.

mod accuracy;
mod agreement;
mod arrays;
mod command;
mod distributions;
mod expectations;
mod extremes;
mod families;
mod faults;
mod functions;
mod gradients;
mod imports;
mod inference;
mod inverses;
mod lanes;
mod matrices;
mod recursion;
mod reference;
mod shapes;
mod sums;
mod values;

use hkc::{Data, Error, Method, Model, Options, Sampler, Summary};

/// The data that the models of these tests may take as inputs.
fn data() -> Data {
    let wave = |i: usize, rate: f64| (i as f64 * rate).sin();
    let reals = |n: usize, rate: f64| (0..n).map(|i| 2.0 * wave(i, rate)).collect::<Vec<f64>>();
    Data::new().contents(
        "data.json",
        serde_json::json!({
            "x": reals(601, 0.7),
            "y": reals(601, 1.3),
            "hit": (0..601).map(|i| wave(i, 2.1) > 0.2).collect::<Vec<_>>(),
            "count": (0..601).map(|i| i * 7 % 5).collect::<Vec<_>>(),
            "short": reals(11, 0.9),
            "rows": (0..9).map(|row| reals(row + 1, 0.4 + row as f64)).collect::<Vec<_>>(),
            "design": (0..40).map(|row| reals(4, 0.3 + row as f64)).collect::<Vec<_>>(),
        })
        .to_string(),
    )
}

/// Compiles a model as it is written.
fn sampler(text: &str) -> Sampler {
    let model = Model::new(text).unwrap_or_else(|error| panic!("{error}"));
    model.without_simplifying().sampler(&data()).unwrap_or_else(|error| panic!("{error}")).seed(1)
}

fn summarize(text: &str, samples: u64) -> Result<Summary, Error> {
    sampler(text).summarize(&Options::new().method(Method::Importance).samples(samples).seed(1))
}

/// Asserts that the evidence and the means are within five reported standard errors of the truth.
#[track_caller]
fn assert_measure(text: &str, mass: f64, means: &[f64]) {
    let summary = summarize(text, 100_000).unwrap_or_else(|error| panic!("{error}"));
    let (found, error) = (summary.log_evidence.unwrap(), summary.log_evidence_se.unwrap());
    assert!(error < 0.02, "the evidence is too uncertain to test: {error}");
    assert!((found - mass.ln()).abs() <= 5.0 * error + 1e-9, "mass {}, not {mass}", found.exp());
    assert_eq!(summary.quantities.len(), means.len());
    for (quantity, mean) in summary.quantities.iter().zip(means) {
        let allowed = 5.0 * quantity.mcse + 1e-9 * (1.0 + mean.abs());
        assert!(
            (quantity.mean - mean).abs() <= allowed,
            "{}: {}, not {mean}",
            quantity.name,
            quantity.mean
        );
    }
}
