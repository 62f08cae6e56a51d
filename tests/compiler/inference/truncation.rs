//! Measures that are kept within bounds and renormalised, above all far in a tail.

use hkc::{Data, Error, Method, Model, Options, Summary};

const METHODS: [Method; 3] = [Method::Importance, Method::Nuts, Method::Smc];

fn fit(text: &str, method: Method, simplifies: bool) -> Result<Summary, Error> {
    let model = Model::new(text)?;
    let model = if simplifies { model } else { model.without_simplifying() };
    let options = Options::new().method(method).seed(1);
    let options = if method == Method::Importance { options.samples(40_000) } else { options };
    model.sampler(&Data::new())?.summarize(&options)
}

/// The log of the mass, the mean and the sd of a log density, by the midpoint rule.
fn moments(lo: f64, hi: f64, log_density: impl Fn(f64) -> f64) -> [f64; 3] {
    let step = (hi - lo) / 2e4;
    let points: Vec<f64> = (0..20_000).map(|k| lo + step * (f64::from(k) + 0.5)).collect();
    let logs: Vec<f64> = points.iter().map(|&x| log_density(x)).collect();
    let top = logs.iter().copied().fold(f64::MIN, f64::max);
    let sum = |power| {
        points.iter().zip(&logs).map(|(x, log)| x.powi(power) * (log - top).exp()).sum::<f64>()
    };
    let mean = sum(1) / sum(0);
    [top + (sum(0) * step).ln(), mean, (sum(2) / sum(0) - mean * mean).sqrt()]
}

/// Each method, simplified and not, gives this log evidence, mean and sd, and no warning.
#[track_caller]
fn assert_posterior(text: &str, methods: &[Method], [evidence, mean, sd]: [f64; 3]) {
    for (&method, simplifies) in methods.iter().flat_map(|it| [(it, true), (it, false)]) {
        let summary = fit(text, method, simplifies).unwrap_or_else(|error| panic!("{error}"));
        let (found, run) = (&summary.quantities[0], format!("{text}\n{simplifies} {summary:?}"));
        assert_eq!(summary.warnings, [""; 0], "{run}");
        assert!((found.mean - mean).abs() < 5.0 * found.mcse, "not {mean}: {run}");
        assert!(found.mcse < 0.06 * sd && (found.sd / sd - 1.0).abs() < 0.15, "not {sd}: {run}");
        if let (Some(log), Some(error)) = (summary.log_evidence, summary.log_evidence_se) {
            assert!((log - evidence).abs() < 5.0 * error + 1e-6, "not {evidence}: {run}");
        }
    }
}

fn standard_normal(z: f64) -> f64 {
    -0.5 * z * z - 0.5 * std::f64::consts::TAU.ln()
}

#[test]
fn an_observation_just_past_a_far_cut() {
    // The next double after the cut is 2⁻²⁶ past it, and the tail there is exponential at a rate of 1e8.
    let text = "do { a <~ normal(0, 1);
        observe(normalize(do { v <~ normal(a, 1); let true = v > 1e8; return v }), 100000000.00000001);
        return a }";
    assert_posterior(text, &METHODS, [1e8_f64.ln() - 1e8 * 0.5_f64.powi(26), 0.0, 1.0]);
}

#[test]
fn rows_past_a_far_cut_tell_the_scale() {
    // The rows are exponential at a rate of 1 / s², whether their mean is shared or their own.
    let expected = moments(-3.0, 3.0, |t| {
        let row = |i| -2.0 * t - f64::from(i + 1) / 5.0 * (-2.0 * t).exp() + 1e9_f64.ln();
        standard_normal(t) + (0..9).map(row).sum::<f64>()
    });
    for (measure, guard, sign) in [
        ("normal(-1e9, exp(t))", "v > 0", ""),
        ("normal(1e9 + i / 1e3, exp(t))", "-2 <= v && v <= 0", "-"),
    ] {
        let text = format!(
            "do {{ t <~ normal(0, 1); plate i of 9: observe(normalize(do {{
               v <~ {measure}; let true = {guard}; return v }}), {sign}(i + 1) / 5e9); return t }}"
        );
        assert_posterior(&text, &METHODS, expected);
    }
}

#[test]
fn rows_with_one_cut_keep_their_sufficient_statistics() {
    let text = "fn y array(real): do { m <~ normal(0, 1); plate i of size(y):
        observe(normalize(do { v <~ normal(m, 1); let true = v > -3; return v }), y[i]); return m }";
    let printed = std::process::Command::new(env!("CARGO_BIN_EXE_hkc"))
        .args(["simplify", "-e", text])
        .output()
        .unwrap();
    let printed = String::from_utf8(printed.stdout).unwrap();
    assert!(printed.contains("summate") && !printed.contains("observe"), "{printed}");
}

#[test]
fn a_division_that_has_no_digits_left_is_an_error() {
    let by_hand = |cut: f64, weight: &str| {
        format!(
            "do {{ a <~ normal(0, 1); c = {cut:e}; observe(normal(a, 1), c + 1 / c); {weight}; return a }}"
        )
    };
    let weights = [
        "factor(1 / (1 - normal_cdf(c - a)))",
        "factor(2 / erfc((c - a) / sqrt(2)))",
        "factor(normal_cdf(a - c) ** -1)",
        "factor(exp(-log(normal_cdf(a - c))))",
    ];
    let near = moments(-8.0, 8.0, |a| {
        let mass = libm::erfc((8.0 - a) / std::f64::consts::SQRT_2) / 2.0;
        standard_normal(a) + standard_normal(8.125 - a) - mass.ln()
    });
    let laplace = "do { a <~ normal(0, 1); observe(laplace(a - 1e17, 1), 1);
        factor(1 / (1 - (1 - exp(a - 1e17) / 2))); return a }";
    let shifted = "do { a <~ normal(0, 1); observe(normalize(do { z <~ student_t(1e30, a, 1);
        let true = z > 1e8; return z }), 100000000.00000001); return a }";
    for weight in weights {
        assert_posterior(&by_hand(8.0, weight), &METHODS[..1], near);
    }
    for text in
        weights.map(|it| by_hand(1e8, it)).into_iter().chain([laplace.into(), shifted.into()])
    {
        for (method, simplifies) in METHODS.into_iter().zip([true, false, true]) {
            let error = fit(&text, method, simplifies).expect_err(&text).to_string();
            assert!(error.contains("the quotient has no digits left"), "{text}\n{error}");
        }
    }
}

#[test]
fn an_interval_that_nothing_reads_keeps_its_length() {
    let text = "do { a <~ uniform(1, 2); x <~ lebesgue; let true = 0 < x && x < a; return a }";
    assert_posterior(text, &METHODS[..1], moments(1.0, 2.0, f64::ln));
}

#[test]
fn a_prob_just_over_one_is_not_rounded_down_to_it() {
    let text = "do { e <~ exponential(1);
        x = abs(if e < 50: 1 + prob2real(e) * 1e-9 else: prob2real(exp(-e))); return (x - 1) * 1e9 }";
    assert_posterior(text, &METHODS[..1], [0.0, 1.0, 1.0]);
}
