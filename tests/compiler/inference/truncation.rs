//! Measures that are kept within bounds and renormalised, above all far in a tail.

use hkc::{Data, Error, Method, Model, Options, Summary};

type LogDensity = &'static dyn Fn(f64) -> f64;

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

fn below(z: f64) -> f64 {
    libm::erfc(-z / std::f64::consts::SQRT_2) / 2.0
}

#[test]
fn a_truncated_prior_has_mass_one() {
    let likelihood = |x: f64| -(std::f64::consts::PI * (1.0 + (x - 2.0).powi(2))).ln();
    let priors: [(&str, [f64; 2], LogDensity); 8] = [
        ("truncated(lebesgue, 1, 3)", [1.0, 3.0], &|_| 0.0),
        ("truncated(do { z <~ normal(0, 1); return exp(-z) }, -1, 3)", [0.0, 3.0], &|x| {
            -0.5 * x.ln().powi(2) - x.ln()
        }),
        ("truncated(do { z <~ logistic(0, 1); return sigmoid(z) }, 0.5, 7)", [0.5, 1.0], &|_| 0.0),
        ("truncated(normal(0, 1), 1, 3)", [1.0, 3.0], &|x| -0.5 * x * x),
        ("truncated(gamma(2.5, 2), -1, 4)", [0.0, 4.0], &|x| 1.5 * x.ln() - x / 2.0),
        ("truncated(normal(-1e9, 1e4), 0, ∞)", [0.0, 4.0], &|x| -10.0 * x),
        ("truncated(truncated(cauchy(0, 1), 1, 9), -∞, 5)", [1.0, 5.0], &|x| -(x * x).ln_1p()),
        ("truncated(do { z <~ normal(0, 1); return 2 * z + 1 }, 0, 3)", [0.0, 3.0], &|x| {
            -(x - 1.0).powi(2) / 8.0
        }),
    ];
    for (prior, [lo, hi], log_density) in priors {
        let [mass, ..] = moments(lo, hi, log_density);
        let text = format!("do {{ x <~ {prior}; observe(cauchy(x, 1), 2); return x }}");
        assert_posterior(
            &text,
            &METHODS,
            moments(lo, hi, |x| log_density(x) - mass + likelihood(x)),
        );
    }
}

#[test]
fn data_can_move_a_truncated_prior_far_into_either_tail() {
    for y in [-14.0, 14.0] {
        let text = format!(
            "do {{ x <~ truncated(normal(0, 1), -50, 60); observe(student_t(1e9, x, 0.1), {y}); return x }}"
        );
        let posterior = |x: f64| standard_normal(x) + standard_normal((y - x) / 0.1) + 10_f64.ln();
        assert_posterior(&text, &[Method::Nuts], moments(y - 2.0, y + 2.0, posterior));
    }
}

#[test]
fn bounds_may_be_unknowns() {
    // Of rows of data, which then bound the bound.
    let rows = "do { c <~ normal(0, 1);
        observe(truncated(normal(0, 1), c, ∞), [0.7, 1.9, 1.1, 0.5, 2.4, 0.6]); return c }";
    let fit: f64 = [0.7, 1.9, 1.1, 0.5, 2.4, 0.6].map(standard_normal).iter().sum();
    let expected = moments(-7.0, 0.5, |c| standard_normal(c) + fit - 6.0 * below(-c).ln());
    assert_posterior(rows, &METHODS, expected);
    // And of a prior, under which the observation has the density of a skewed normal.
    let prior = "do { c <~ normal(0, 1); x <~ truncated(normal(0, 1), c, ∞);
        observe(normal(x, 1), 3); return c }";
    let marginal = standard_normal(3.0 / 2_f64.sqrt()) - 0.5 * 2_f64.ln();
    let expected = moments(-7.0, 7.0, |c| {
        standard_normal(c) + marginal + (below((1.5 - c) * 2_f64.sqrt()) / below(-c)).ln()
    });
    assert_posterior(prior, &METHODS, expected);
}

#[test]
fn counts_without_their_zeros() {
    let counts = [1.0, 3.0, 1.0, 2.0, 6.0];
    let model = |family| {
        format!(
            "do {{ t <~ normal(0, 1); observe(truncated({family}, 1, ∞), [1, 3, 1, 2, 6]); return t }}"
        )
    };
    let poisson = moments(-5.0, 5.0, |t| {
        let row = |k: f64| k * t - libm::lgamma(k + 1.0) - t.exp().exp_m1().ln();
        standard_normal(t) + counts.map(row).iter().sum::<f64>()
    });
    assert_posterior(&model("poisson(exp(t))"), &METHODS, poisson);
    let dispersed = moments(-7.0, 7.0, |t| {
        let (r, zero) = (t.exp(), -t.exp() * (2.0 / t.exp()).ln_1p());
        let ways = |k: f64| libm::lgamma(k + r) - libm::lgamma(r) - libm::lgamma(k + 1.0);
        let row = |k: f64| ways(k) + k * (2.0 / (2.0 + r)).ln() + zero - (-zero.exp_m1()).ln();
        standard_normal(t) + counts.map(row).iter().sum::<f64>()
    });
    assert_posterior(&model("negative_binomial(2, exp(t))"), &METHODS, dispersed);
}

#[test]
fn a_plate_is_truncated_element_by_element() {
    let expected = moments(-6.0, 6.0, |a| {
        let row = |(x, lo, y): (f64, f64, f64)| {
            standard_normal(y - a * x) - (below(3.0 - a * x) - below(lo - a * x)).ln()
        };
        standard_normal(a) + [(0.5, 0.0, 0.4), (-0.3, 1.0, 2.5)].map(row).iter().sum::<f64>()
    });
    for measure in [
        "truncated(normal(a * x, 1), [0, 1], 3)",
        "truncated(plate i of 2: normal(a * x[i], 1), [0, 1], [3, 3])",
        "do { m = normal(a * x, 1); truncated(m, [0, 1], 3) }",
    ] {
        let text = format!(
            "do {{ a <~ normal(0, 1); x = [0.5, -0.3]; observe({measure}, [0.4, 2.5]); return a }}"
        );
        assert_posterior(&text, &METHODS[..2], expected);
    }
}

#[test]
fn bounds_without_mass_are_an_error_that_shows_them() {
    for (measure, shown) in [
        ("truncated(normal(0, 1), 3, 1)", "3 and 1"),
        ("truncated(normal(0, 1), 2, 2)", "2 and 2"),
        ("truncated(gamma(2, 1), -3, -1)", "-3 and -1"),
        ("truncated(poisson(2), 1.25, 1.75)", "1.25 and 1.75"),
        ("truncated(binomial(5, 0.5), 6, 9)", "6 and 9"),
        ("truncated(truncated(normal(0, 1), 0, 1), 2, 3)", "2 and 3"),
        ("truncated(normal([0, 0], 1), [0, 5], 4)", "5 and 4"),
        ("truncated(do { x <~ random; return x * x }, 2, 3)", "2 and 3"),
    ] {
        for simplifies in [true, false] {
            let error =
                fit(measure, Method::Importance, simplifies).expect_err(measure).to_string();
            let message =
                format!("needs bounds with mass between them and the lower first, but has {shown}");
            assert!(error.contains(&message) && error.contains("model:1:1"), "{error}");
        }
    }
}

#[test]
fn a_prob_just_over_one_is_not_rounded_down_to_it() {
    let text = "do { e <~ exponential(1);
        x = abs(if e < 50: 1 + prob2real(e) * 1e-9 else: prob2real(exp(-e))); return (x - 1) * 1e9 }";
    assert_posterior(text, &METHODS[..1], [0.0, 1.0, 1.0]);
}

#[test]
fn gradients_reach_the_bounds_and_every_parameter() {
    let families = [
        "uniform(a - 9, 9 + b)",
        "normal(a, b)",
        "normal(a - 1e3, 10 * b)",
        "lognormal(a, b)",
        "do { z <~ normal(a, 1); return exp(-b - 2 * z) }",
        "student_t(c, a, b)",
        "gamma(b, c)",
        "gamma(b, c / 1e4)",
        "weibull(b, c)",
        "beta(b, c)",
        "inv_gamma(b, c)",
        "skew_normal(a, b, c)",
        "von_mises(a, b)",
    ];
    for family in families {
        // As a prior between two unknown bounds, and as a likelihood above one.
        let text = format!(
            "do {{ a <~ normal(0, 1); b <~ gamma(2, 1); c <~ lognormal(0, 1); lo <~ uniform(0.1, 0.3);
               hi <~ uniform(0.5, 0.9); observe(cauchy(a, b + c), 1); v <~ truncated({family}, lo, hi); observe(cauchy(v, 0.1), 0.5);
               observe(truncated({family}, lo, ∞), 0.301); return v }}"
        );
        let mut sampler = Model::new(&text).unwrap().sampler(&Data::new()).unwrap();
        assert_eq!(sampler.dimension().unwrap(), 6, "{family}");
        for at in [[0.3, -0.5, 0.7, 0.2, -0.9, -3.0], [-0.6, 0.8, -0.2, 1.0, 0.4, 0.6]] {
            let mut gradient = [0.0; 6];
            let density = sampler.log_density(&at, &mut gradient).unwrap();
            for (k, found) in gradient.into_iter().enumerate() {
                let [above, below] = [1e-5, -1e-5].map(|step| {
                    let mut moved = at;
                    moved[k] += step;
                    sampler.log_density(&moved, &mut [0.0; 6]).unwrap()
                });
                let slope = (above - below) / 2e-5;
                let allowed = 1e-6 * (1.0 + slope.abs()) + 1e-10 * density.abs();
                assert!((slope - found).abs() < allowed, "{family}, {k}: {found}, not {slope}");
            }
        }
    }
}

#[test]
fn an_interval_that_nothing_reads_keeps_its_length() {
    let text = "do { a <~ uniform(1, 2); x <~ lebesgue; let true = 0 < x && x < a; return a }";
    assert_posterior(text, &METHODS[..1], moments(1.0, 2.0, f64::ln));
}
