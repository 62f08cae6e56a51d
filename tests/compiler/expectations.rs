//! Integrals and sums are right, or say that they are not.

use std::f64::consts::PI;

use hkc::{Data, Model, Value};

fn value(text: &str) -> Result<f64, String> {
    let model = Model::new(text).unwrap_or_else(|error| panic!("{error}"));
    let draw = model.sampler(&Data::new()).and_then(|mut sampler| sampler.draw());
    match draw.map_err(|error| error.to_string())?.value {
        Some(Value::Real(found)) => Ok(found),
        other => panic!("{text} gives {other:?}"),
    }
}

#[track_caller]
fn assert_values(cases: &[(&str, f64)]) {
    for (text, exact) in cases {
        let found = value(text).unwrap_or_else(|error| panic!("{text}\n{error}"));
        assert!((found / exact - 1.0).abs() < 2e-9, "{text} gives {found}, not {exact}");
    }
}

#[track_caller]
fn assert_errors(cases: &[(&str, &str)]) {
    for (text, cause) in cases {
        let outcome = value(text);
        assert!(outcome.as_ref().is_err_and(|error| error.contains(cause)), "{text}: {outcome:?}");
    }
}

fn normal(x: f64, sd: f64) -> f64 {
    (-0.5 * (x / sd).powi(2)).exp() / (sd * (2.0 * PI).sqrt())
}

#[test]
fn narrow_peaks_and_far_tails_are_integrated() {
    assert_values(&[
        (
            "expect x <~ normalize(do { m <~ laplace(0, 100); observe(normal(m, 0.001), 37); return m }): x",
            37.0 - 1e-8,
        ),
        ("expect k <~ do { rate <~ lognormal(0, 0.5); poisson(rate) }: k - 1", 0.125f64.exp_m1()),
        ("expect x <~ do { a <~ gamma(2, 1); uniform(0, a) }: x", 1.0),
        ("expect p <~ dirichlet([1, 2, 3]): p[0] - p[2]", -1.0 / 3.0),
    ]);
}

#[test]
fn a_narrow_component_of_a_mixture_is_found_at_any_width_and_place() {
    for (sd, at) in [(0.02, 7.3), (1e-4, -31.7), (1e-6, 0.4), (1e-3, 0.0)] {
        let text = format!(
            "density(do {{ m <~ normal(0, 10); z <~ bernoulli(0.9); \
             if z: normal(m, {sd}) else: normal(0, 10) }})({at:?})"
        );
        assert_values(&[(&text, 0.9 * normal(at, 10f64.hypot(sd)) + 0.1 * normal(at, 10.0))]);
    }
    for spike in ["uniform(m - 1e-4, m + 1e-4)", "laplace(m, 1e-5)", "student_t(3, m, 1e-6)"] {
        let text =
            format!("density(do {{ m <~ uniform(0, 10); {spike} <|> uniform(0, 10) }})(7.3)");
        assert_values(&[(&text, 0.2)]);
    }
    let indexed = "density(do { m <~ uniform(0, 10); k <~ categorical([1, 1, 2]); \
                   normal(m + [0, 1, 2][k], [1e-3, 1e-5, 0.1][k]) })(7.3)";
    assert_values(&[(indexed, 0.1)]);
}

#[test]
fn a_spike_is_found_however_it_is_spelled() {
    let root = PI.sqrt();
    let spikes = [
        ("exp(-z ^ 2)", root),
        ("-exp(-z * z)", -root),
        ("z ^ 2 * exp(-z ^ 2)", root / 2.0),
        ("0.5 ** (z ^ 2)", root / 2f64.ln().sqrt()),
        ("1 / (1 + z ^ 2) ^ 2", PI / 2.0),
        ("1 / cosh(z)", PI),
        ("1 - tanh(z) ^ 2", 2.0),
        ("max(0, 1 - abs(z))", 1.0),
        ("if abs(z) < 1: 1 else: 0", 2.0),
        ("if 0 < z && z < 1: 1 else: 0", 1.0),
        ("if z < 0: 0 else: exp(-z)", 1.0),
        ("sigmoid(z + 3) - sigmoid(z)", 3.0),
        ("normal_cdf(z + 3) - normal_cdf(z)", 3.0),
        ("summate j from 0 to 5: exp(-(z - 3001 * j) ^ 2)", 5.0 * root),
    ];
    for (spike, area) in spikes {
        let text =
            format!("integrate x from 0 to 10: do {{ z = (x - 3.3) * 1e4; 1 + 1e4 * ({spike}) }}");
        assert_values(&[(&text, 10.0 + area)]);
    }
    assert_values(&[
        ("integrate x from -1 to 1: 1 + 1e20 * exp(-(x * 1e20) ^ 2)", 2.0 + root),
        ("summate k from 0 to ∞: 0.5 ^ k + exp(-((k - 7e8) / 100) ^ 2)", 2.0 + 100.0 * root),
        (
            "integrate x from 0 to 1: integrate y from 0 to 1: \
             1 + 1e6 * exp(-((x - 0.31) ^ 2 + (y - 0.77) ^ 2) * 1e6)",
            1.0 + PI,
        ),
    ]);
}

#[test]
fn periodic_terms_and_integrands_are_not_aliased() {
    assert_values(&[
        ("expect n <~ poisson(100000): if floor(n / 7) * 7 == n: 1 else: 0", 1.0 / 7.0),
        ("expect n <~ poisson(100000): if floor(n / 200) * 200 == n: 0 else: 1", 0.995),
        ("expect n <~ poisson(100000): (-1) ^ n + 1", 1.0),
        ("expect n <~ poisson(100000): cos(pi * n / 8) ^ 2", 0.5),
        (
            "summate k from 0 to ∞: if floor(k / 1000) * 1000 == k: 0.5 ^ floor(k / 10000) else: 0",
            20.0,
        ),
        ("summate k from 1 to ∞: (-1) ^ k / (k * 1.0) ^ 4", -7.0 * PI.powi(4) / 720.0),
        (
            "summate k from -∞ to ∞: if floor(k / 3) * 3 == k: exp(-((k - 7e8) / 1e3) ^ 2) else: 0",
            1e3 * PI.sqrt() / 3.0,
        ),
        ("expect x <~ normal(0, 1): if sin(x) > 0: 1 else: 0", 0.5),
        ("expect x <~ normal(1, 1): cos(x)", 1f64.cos() / 0.5f64.exp()),
        ("expect x <~ uniform(0, 100): if x - floor(x) < 0.001: 1 else: 0", 0.001),
    ]);
}

#[test]
fn an_error_where_there_is_no_mass_is_none() {
    assert_values(&[
        ("expect x <~ exponential(10): floor(x)", 1.0 / 0.1f64.exp_m1()),
        (
            "expect x <~ exponential(2): if floor(x) == 3: 1 else: 0",
            (-1.5f64).exp() - (-2f64).exp(),
        ),
        ("expect x <~ normal(8, 1): sqrt(x) ^ 2", 8.0),
        ("expect k <~ poisson(3): floor(2.0 ^ k)", 3f64.exp()),
        ("expect k <~ binomial(100, 0.1): (array i of 60: 2 * i)[k]", 20.0),
        ("expect b <~ do { p <~ normal(0.5, 0.05); bernoulli(p) }: if b: 1 else: 0", 0.5),
        ("integrate x from 0 to ∞: sinh(x) * exp(-2 * x)", 1.0 / 3.0),
        // Far out this loop would never end.
        ("expect k <~ poisson(5): summate j from 0 to k: j", 12.5),
    ]);
}

#[test]
fn an_error_where_there_is_mass_stays_an_error() {
    assert_errors(&[
        ("expect x <~ normal(5, 1): sqrt(x)", "cannot be negative"),
        ("expect x <~ normal(0, 1): sqrt(1e30 * x)", "cannot be negative"),
        ("expect x <~ uniform(-1, 1): sqrt(x) ^ 40", "cannot be negative"),
        ("expect x <~ uniform(-1e-6, 1): sqrt(x)", "cannot be negative"),
        ("expect k <~ poisson(3): (array i of 12: i)[k]", "out of range"),
        (
            "expect b <~ do { p <~ normal(0.7, 0.1); bernoulli(abs(p)) }: if b: 1 else: 0",
            "at most 1",
        ),
        ("integrate x from 0 to ∞: if 1 < x && x < 2: sqrt(-x) else: 0", "cannot be negative"),
        // These have next to no weight where they overflow, but their terms there still count.
        ("expect k <~ poisson(30): floor(2.0 ^ k)", "overflow"),
        ("integrate x from 0 to ∞: sinh(x) * exp(-1.0001 * x)", "does not converge"),
    ]);
}

#[test]
fn what_cannot_be_resolved_is_refused() {
    assert_errors(&[
        ("integrate x from 0 to 10: 1 + 1e20 * exp(-((x - 3) * 1e20) ^ 2)", "too narrow"),
        (
            "summate k from 0 to ∞: (k - 2 * floor(k / 2)) * exp(-((k - 1e12) / 1e10) ^ 2)",
            "limit of work",
        ),
    ]);
}
