//! Linear Gaussian chains: filtered, against dense Gaussian algebra and against the model as it is written.

mod dense;
mod spellings;

use std::f64::consts::TAU;

use dense::{Affine, Dense};
use hkc::{Data, Error, Method, Model, Options, Sampler, Summary};
use serde_json::{Value, json};

use crate::command::printed;

const N: usize = 7;
const Y: [f64; N] = [0.3, 1.2, 0.7, 2.1, 1.6, -0.4, 0.9];
const DAY: [usize; N] = [3, 0, 3, 6, 5, 5, 1];
const SEEN: [bool; N] = [true, false, false, true, true, true, false];
const WALK: &str = "(x, last) <~ chain a from 0 of n: do { b <~ normal(a, 0.5); return (b, b) }";

/// The inputs `f`, `q`, `h`, `r` and `rows`.
fn matrices() -> [Vec<Vec<f64>>; 5] {
    [
        vec![vec![0.9, 0.3, 0.0], vec![-0.2, 0.7, 0.1], vec![0.0, 0.4, 0.5]],
        vec![vec![1.0, 0.3, 0.0], vec![0.3, 0.5, 0.1], vec![0.0, 0.1, 0.8]],
        vec![vec![1.0, 0.0, 0.5], vec![0.0, 2.0, -1.0]],
        vec![vec![0.5, 0.1], vec![0.1, 0.7]],
        (0..N).map(|t| vec![Y[t], (t as f64).cos()]).collect(),
    ]
}

/// A model of these statements, which takes the inputs that they mention.
fn with_inputs(body: &str, y: &[f64]) -> (String, Data) {
    let [f, q, h, r, rows] = matrices();
    let gaps: Vec<_> = Y.iter().zip(SEEN).map(|(&y, seen)| seen.then_some(y)).collect();
    let matrix = "array(array(real))";
    let mut inputs: Vec<(&str, &str, Value)> = vec![
        ("n", "nat", json!(y.len())),
        ("two", "nat", json!(2)),
        ("y", "array(real)", json!(y)),
        ("day", "array(nat)", json!(DAY)),
        ("seen", "array(bool)", json!(SEEN)),
        ("gaps", "array(maybe(real))", json!(gaps)),
        ("f", matrix, json!(f)),
        ("q", matrix, json!(q)),
        ("h", matrix, json!(h)),
        ("r", matrix, json!(r)),
        ("rows", matrix, json!(rows)),
    ];
    inputs.retain(|(name, ..)| body.split(|c: char| !c.is_alphanumeric()).any(|it| it == *name));
    let head: String = inputs.iter().map(|(name, ty, _)| format!("fn {name} {ty}: ")).collect();
    let values = Value::from_iter(inputs.into_iter().map(|(name, _, value)| (name, value)));
    (format!("{head}do {{ {body} }}"), Data::new().contents("data.json", values.to_string()))
}

fn compiled(body: &str, y: &[f64], simplifies: bool) -> Sampler {
    let (text, data) = with_inputs(body, y);
    let model = Model::new(&text).unwrap_or_else(|error| panic!("{error}"));
    let model = if simplifies { model } else { model.without_simplifying() };
    model.sampler(&data).unwrap_or_else(|error| panic!("{error}"))
}

fn fit(body: &str, y: &[f64], samples: u64) -> Result<Summary, Error> {
    let options = Options::new().method(Method::Importance).samples(samples).seed(1);
    compiled(body, y, true).summarize(&options)
}

#[track_caller]
fn assert_posterior(body: &str, found: &Summary, log_evidence: [f64; 2], moments: &[[f64; 2]]) {
    let ([exact, allowed], evidence) = (log_evidence, found.log_evidence.unwrap());
    assert!((evidence - exact).abs() < allowed, "{body}\nlog evidence {evidence}, not {exact}");
    assert_eq!(found.quantities.len(), moments.len(), "{body}");
    for (found, [mean, sd]) in found.quantities.iter().zip(moments) {
        let is_near = (found.mean - mean).abs() < 5.0 * found.mcse;
        assert!(is_near && (found.sd / sd - 1.0).abs() < 0.06, "{body}\n{found:?}\n{mean} {sd}");
    }
}

/// The evidence is exact, and the draws have the moments of the quantities that `same` gives.
#[track_caller]
fn assert_filtered(body: &str, same: impl FnOnce(&mut Dense) -> Vec<Affine>) {
    let mut dense = Dense::default();
    let quantities = same(&mut dense);
    let (log_evidence, moments) = dense.posterior(&quantities);
    let found = fit(body, &Y, 4000).unwrap_or_else(|error| panic!("{body}\n{error}"));
    assert_posterior(body, &found, [log_evidence, 1e-9], &moments);
}

#[test]
fn nuts_sees_only_the_scales_and_has_their_gradient() {
    let scalar = "m <~ normal(0, 3); (x, _) <~ chain a from m of n: \
        do { b <~ normal(m + p * (a - m), s); return (b, b) }; observe(normal(x[day], o), y)";
    // The second walk cannot be told from the first.
    let twins = "(x, _) <~ chain (a, b) from (0, 0) of n: do { c <~ normal(p * a, s); \
        d <~ normal(p * b, o); return (c + s * d, (c, d)) }; observe(normal(x, o), y)";
    let vector = "z <~ multi_normal(fill(size(f), 0), q); (x, _) <~ chain a from z of n: \
        do { b <~ multi_normal(p * (f @ a), s * q); return (b, b) }; \
        plate t of n: observe(normal(h @ x[t], o), rows[t])";
    for chain in [scalar, twins, vector] {
        let body = format!(
            "p <~ uniform(-1, 1); s <~ gamma(4, 0.2); o <~ gamma(4, 0.2); {chain}; return x[2]"
        );
        let (mut model, mut gradient) = (compiled(&body, &Y, true), [0.0; 3]);
        assert_eq!(model.dimension().unwrap(), 3, "{body}");
        let at = [0.7, -0.4, 0.2];
        model.log_density(&at, &mut gradient).unwrap();
        for (k, found) in gradient.into_iter().enumerate() {
            let [above, below] = [1e-5, -1e-5].map(|step| {
                let mut moved = at;
                moved[k] += step;
                model.log_density(&moved, &mut [0.0; 3]).unwrap()
            });
            assert!(((above - below) / 2e-5 - found).abs() < 1e-6, "coordinate {k} of {body}");
        }
    }
}

#[test]
fn every_method_agrees_with_the_model_as_written() {
    let body = "s <~ gamma(4, 0.2); z <~ uniform(-1, 2); \
        (x, last) <~ chain a from z of n: do { b <~ normal(a, s); return (b, b) }; \
        observe(normal(x, 1), y); return (s, z, x[2], last)";
    let options = |method| Options::new().method(method).samples(2000).seed(1);
    let plain = options(Method::Importance).samples(200_000);
    let written = compiled(body, &Y, false).summarize(&plain).unwrap();
    let filtered = compiled(body, &Y, true);
    for method in [Method::Importance, Method::Nuts, Method::Smc] {
        let found = filtered.summarize(&options(method)).unwrap();
        for (a, b) in found.quantities.iter().zip(&written.quantities) {
            assert!((a.mean - b.mean).abs() < 5.0 * a.mcse.hypot(b.mcse), "{a:?}\n{b:?}");
        }
        if let Some((evidence, error)) = found.log_evidence.zip(found.log_evidence_se) {
            let allowed = 5.0 * error.hypot(written.log_evidence_se.unwrap());
            assert!((evidence - written.log_evidence.unwrap()).abs() < allowed, "{method:?}");
        }
    }
}

#[test]
fn extreme_scales_and_long_chains_keep_their_digits() {
    // The steps, the data's centre, the three scales, and the rounding that the data's size allows.
    for (steps, centre, [first, step, noise], allowed) in [
        (100_000, 1e9, [1e10, 0.5, 1.0], 1e-3),
        (500, 0.0, [1e7, 1.0, 1e-9], 1e-8),
        (500, 0.0, [1e7, 1e-9, 1.0], 1e-8),
        (500, 0.0, [1e7, 1e-9, 1e-9], 1e-8),
        (50, 0.0, [1e120, 1e120, 1e120], 1e-8),
    ] {
        let wave = |t: usize| f64::max(step, noise) * (0.9 * t as f64).sin();
        let y: Vec<f64> = (0..steps).map(|t| centre + wave(t)).collect();
        // The textbook filter, on centred data and in units of the noise.
        let (mut mean, mut variance) = (-centre / noise, (first / noise).powi(2));
        let mut log_evidence = 0.0;
        for value in y.iter().map(|y| (y - centre) / noise) {
            variance += (step / noise).powi(2);
            let total = variance + 1.0;
            log_evidence -=
                0.5 * ((value - mean).powi(2) / total + (TAU * total).ln()) + noise.ln();
            (mean, variance) = ((mean + variance * value) / total, variance / total);
        }
        let body = format!(
            "z <~ normal(0, {first:e}); \
             (x, last) <~ chain a from z of n: do {{ b <~ normal(a, {step:e}); return (b, b) }}; \
             observe(normal(x, {noise:e}), y); return (last - {centre:e}) / {noise:e}"
        );
        let found = fit(&body, &y, 4000).unwrap();
        assert_posterior(&body, &found, [log_evidence, allowed], &[[mean, variance.sqrt()]]);
    }
}

#[test]
fn errors_are_still_raised() {
    let flat = "z <~ lebesgue; w <~ lebesgue; \
        (x, _) <~ chain a from z + 0.3 * w of n: do { b <~ normal(a, 0.5); return (b, b) }";
    let still = WALK.replace("0.5", "if seen[0]: 0 else: 1");
    for (chain, weights, message) in [
        (flat, "observe(normal(x, 1), y)", "improper"),
        (&still, "observe(normal(x, 1), y)", "sd"),
        (WALK, "plate t of n: observe(normal(x[t], abs(y[t] - 0.7)), y[t])", "sd"),
        (WALK, "plate t of n: observe(normal(x[t + 1], 1), y[t])", "out of range"),
        (WALK, "plate t of n: observe(normal(x[t] - x[t - 1], 1), y[t])", "negative"),
        (WALK, "plate t of n: observe(normal(x[day[t] + 1], 1), y[t])", "out of range"),
        (WALK, "observe(normal(x[n], 1), 0)", "out of range"),
    ] {
        let body = format!("{chain}; {weights}; return ()");
        let error = fit(&body, &Y, 8).err().unwrap_or_else(|| panic!("{body}")).to_string();
        assert!(error.lines().next().unwrap().contains(message), "{body}\n{error}");
    }
}

#[test]
fn other_chains_stay_as_they_are() {
    for weights in [
        "observe(normal(0, exp(x / 2)), y)",
        "observe(poisson(exp(x)), day)",
        "observe(student_t(4, x, 1), y)",
        "observe(normal(x * x, 1), y)",
    ] {
        let body = format!("{WALK}; {weights}; return last");
        assert_eq!(compiled(&body, &Y, true).dimension().unwrap(), N, "{body}");
    }
}

#[test]
fn the_printed_filter_reads_back() {
    let body = "(x, last) <~ chain (a, b) from (0, 1) of 3: do { c <~ normal(b, 0.5); \
        return (a + c, (a + c, c)) }; observe(normal(x[[2, 0, 2]], 1), [1, 2, 4]); return last";
    let text = printed(&["simplify", "-e", &format!("do {{ {body} }}")], "");
    let again = crate::summarize(&text, 8).unwrap().log_evidence.unwrap();
    assert!((again - fit(body, &Y, 8).unwrap().log_evidence.unwrap()).abs() < 1e-12, "{text}");
}
