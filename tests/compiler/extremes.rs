//! Whole posteriors at the edges of the doubles and of their supports.

use hkc::{Data, Method, Model, Options, Summary};

fn fit(text: &str, data: &Data, method: Method) -> Result<Summary, hkc::Error> {
    Model::new(text)?.sampler(data)?.summarize(&Options::new().method(method).seed(1))
}

/// The first quantity has this mean and sd, and there is no warning.
#[track_caller]
fn assert_moments(text: &str, method: Method, [mean, sd]: [f64; 2]) -> Summary {
    let summary = fit(text, &Data::new(), method).unwrap_or_else(|error| panic!("{error}"));
    let found = &summary.quantities[0];
    assert_eq!(summary.warnings, [""; 0], "{text}");
    assert!(
        (found.mean - mean).abs() < 5.0 * found.mcse,
        "mean {}, not {mean}: {text}",
        found.mean
    );
    assert!(found.mcse < 0.06 * sd, "mcse {} beside an sd of {sd}: {text}", found.mcse);
    assert!((found.sd / sd - 1.0).abs() < 0.2, "sd {}, not {sd}: {text}", found.sd);
    summary
}

/// The mean and sd of a log density, by the midpoint rule.
fn moments(lo: f64, hi: f64, log_density: impl Fn(f64) -> f64) -> [f64; 2] {
    let points: Vec<f64> =
        (0..20_000).map(|k| lo + (hi - lo) * (f64::from(k) + 0.5) / 2e4).collect();
    let logs: Vec<f64> = points.iter().map(|&x| log_density(x)).collect();
    let top = logs.iter().copied().fold(f64::MIN, f64::max);
    let sum = |power| {
        points.iter().zip(&logs).map(|(x, log)| x.powi(power) * (log - top).exp()).sum::<f64>()
    };
    let mean = sum(1) / sum(0);
    [mean, (sum(2) / sum(0) - mean * mean).sqrt()]
}

#[test]
fn a_dispersion_may_go_beyond_the_doubles() {
    // From about e^10 up the likelihood is a Poisson's, so the posterior is nearly half of the prior.
    let half_normal = [1000.0 * (2.0 / std::f64::consts::PI).sqrt(), 602.8];
    for row in [
        "observe(negative_binomial(13, exp(u)), 12 + i)",
        "do { r <~ gamma(exp(u), 13 / exp(u)); observe(poisson(r), 12 + i) }",
        "do { p <~ beta(exp(u), exp(u)); observe(binomial(10, p), 4 + i) }",
    ] {
        let text = format!("do {{ u <~ normal(0, 1000); plate i of 4: {row}; return u }}");
        assert_moments(&text, Method::Importance, half_normal);
    }
}

#[test]
fn a_draw_with_a_huge_shape_weighs_nothing_extra() {
    let text =
        "do { a <~ normal(400, 200); v <~ beta(exp(a), 2); observe(bernoulli(v), true); return a }";
    let sampler = Model::new(text).unwrap().without_simplifying().sampler(&Data::new()).unwrap();
    let summary =
        sampler.summarize(&Options::new().method(Method::Smc).samples(8000).seed(1)).unwrap();
    // All the mass is that of a positive `a`, two sd below its mean.
    assert!((summary.log_evidence.unwrap() - 0.977_f64.ln()).abs() < 0.02, "{summary:?}");
}

#[test]
fn a_shape_may_go_below_the_doubles() {
    let text =
        "do { a <~ gamma(0.001, 1); plate _ of 3: do { l <~ gamma(a, 1); observe(poisson(l), 0) };
        return log(a) }";
    assert_moments(text, Method::Importance, [-1000.577 - (1.0 + 3.0 * 2f64.ln()).ln(), 1000.0]);
    for shape in [1e-3, 1e-20] {
        let text =
            format!("do {{ r <~ gamma({shape:e}, 1); observe(cauchy(r, 1), 0); return log(r) }}");
        assert_moments(&text, Method::Nuts, [-1.0 / shape, 1.0 / shape]);
    }
}

#[test]
fn a_far_tail_with_an_unknown_shape_has_its_mass() {
    let text = "do { b <~ uniform(15, 25); y <~ beta(1, b); let true = y > 0.9; return b }";
    let summary =
        assert_moments(text, Method::Importance, moments(15.0, 25.0, |b| b * 0.1_f64.ln()));
    let exact = (0.1_f64.powi(15) / 10f64.ln() / 10.0).ln();
    assert!((summary.log_evidence.unwrap() - exact).abs() < 5.0 * summary.log_evidence_se.unwrap());
}

#[test]
fn a_narrow_part_of_a_wide_prior_is_flat() {
    let text = "do { x <~ normal(0, 1e20); let true = 1 < x && x < 3; return x }";
    let summary = assert_moments(text, Method::Importance, [2.0, 3f64.sqrt().recip()]);
    let exact = (2e-20 / std::f64::consts::TAU.sqrt()).ln();
    assert!((summary.log_evidence.unwrap() - exact).abs() < 1e-9);
}

#[test]
fn rows_of_data_bound_a_parameter() {
    // The greatest row is 3.99, and each of the 400 divides the density by `b`.
    let exact = moments(3.99, 4.3, |b| -400.0 * b.ln() - b);
    for row in [
        "observe(uniform(0, b), i / 100)",
        "observe(uniform(-b * (i + 1), b * (i + 1)), -(i + 1) * i / 100)",
        "do { factor 1 / b; let true = abs(-i / 100) < b; return () }",
        "do { factor 1 / b; if i < 3: return () else: do { let false = log(i / 100) - log(b) > 0; return () } }",
        "do { factor 1 / b; let true = (i / 100) ^ 2 <= b ^ 2; return () }",
    ] {
        let text = format!("do {{ b <~ exponential(1); plate i of 400: {row}; return b }}");
        assert_moments(&text, Method::Nuts, exact);
        let mut sampler = Model::new(&text).unwrap().sampler(&Data::new()).unwrap();
        assert!(sampler.log_density(&[-20.0], &mut [0.0]).unwrap().is_finite(), "{row}");
    }
}

#[test]
fn a_huge_power_keeps_the_digits_of_a_base_near_one() {
    let text = "do { x <~ exponential(1); p = product _ from 0 to 3: (1 + x / 1e20) ** (-1e20);
        factor(p + 0.25); return x }";
    crate::assert_measure(text, 0.5, &[0.625]);
}

#[test]
fn a_high_power_of_the_data_is_not_taken_alone() {
    // 0.006 ^ 200 underflows. Under a flat prior, 5 (0.006 / s) ^ 200 is gamma(5, 1).
    let text = "do { a <~ uniform(-5.2, -5); y = [0.006, 0.006, 0.006, 0.006, 0.006];
        plate i of 5: observe(weibull(exp(a), 200), y[i]); return 5 * (0.006 / exp(a)) ** 200 }";
    assert_moments(text, Method::Nuts, [5.0, 5f64.sqrt()]);
}

#[test]
fn a_mass_that_cancels_leaves_the_other_weights_whole() {
    let text = "do { a <~ uniform(0, 0.1); b <~ uniform(0, 1); factor(exp(b * b));
        v <~ normalize(do { v <~ normal(a, 1e-9); let true = v > 1; return v }); return b }";
    assert_moments(text, Method::Importance, moments(0.0, 1.0, |b| b * b));
}

#[test]
fn a_truncated_density_has_no_weight_where_the_mean_absorbs_the_data() {
    // A twentieth of this prior puts the cut over 1e16 sd above the mean, where the data cannot be.
    let text = "do { a <~ cauchy(0, 1); mean = a - a ^ 16; plate i of 20:
        observe(normalize(do { v <~ normal(mean, 4); let true = v > 1; return v }), 3.0 + i / 10);
        return a }";
    let log_density = |a: f64| {
        let mean = a - a.powi(16);
        let mass = libm::erfc((1.0 - mean) / 4.0 / std::f64::consts::SQRT_2).ln();
        let row = |i| -0.5 * ((3.0 + f64::from(i) / 10.0 - mean) / 4.0).powi(2) - mass;
        (0..20).map(row).sum::<f64>() - a.mul_add(a, 1.0).ln()
    };
    assert_moments(text, Method::Importance, moments(-1.3, 1.3, log_density));
}

#[test]
fn a_tail_whose_log_overflows_has_no_weight() {
    // With a shape of 200, any scale under 0.05 makes both the density and the mass underflow.
    let text = "do { a <~ exponential(1); steep <~ bernoulli(0.5); shape = if steep: 200 else: 1;
        observe(normalize(do { v <~ weibull(a, shape); let true = v > 2; return v }), 50.0); return a }";
    let expected = moments(0.01, 60.0, |a| -a - 48.0 / a - a.ln());
    assert_moments(text, Method::Smc, expected);
}

#[test]
fn zero_to_a_power_below_the_doubles_is_zero() {
    let text = "do { t <~ uniform(-2000, 0); k <~ poisson(1e-9); factor(1 + 9 * nat2prob(k) ** exp(t)); return t }";
    assert_moments(text, Method::Importance, moments(-2000.0, 0.0, |_| 0.0));
}

#[test]
fn positive_effects_are_measured_in_their_own_scale() {
    // The data says next to nothing, so the scale keeps its prior, down the neck of the funnel.
    for effect in [
        "lognormal(0, tau)",
        "half_normal(tau)",
        "exponential(tau)",
        "gamma(2, tau)",
        "weibull(tau, 2)",
    ] {
        let text = format!(
            "do {{ t <~ normal(-3, 1); tau = exp(t); x <~ plate _ of 50: {effect};
               plate i of 50: observe(cauchy(x[i], 1000), 0); return t }}"
        );
        assert_moments(&text, Method::Nuts, [-3.0, 1.0]);
    }
}

#[test]
fn an_effect_far_narrower_than_its_location_is_still_normal() {
    let text = "do { t <~ normal(-60, 1); x <~ plate _ of 3: laplace(5, exp(t));
        plate i of 3: observe(cauchy(x[i], 1), 0); return t }";
    assert_moments(text, Method::Nuts, [-60.0, 1.0]);
}

#[test]
fn nuts_picks_an_arm_by_all_its_weights() {
    let heavy = "(do { a <~ uniform(0, 1); factor 3; return a }) <|> uniform(1, 2)";
    assert_moments(
        heavy,
        Method::Nuts,
        moments(0.0, 2.0, |x| if x < 1.0 { 3f64.ln() } else { 0.0 }),
    );
    let impossible = "(do { x <~ uniform(1, 3); let true = x < 0; return x }) <|> uniform(5, 6)";
    assert_moments(impossible, Method::Nuts, [5.5, 12f64.sqrt().recip()]);
}

#[test]
fn a_singular_flat_prior_is_improper() {
    let data = Data::new().set("x", vec![0.1, 0.2, 0.3, 0.7, 1.3]);
    let model = |unknowns: &str, mean: &str| {
        format!(
            "fn x array(real): do {{ a <~ lebesgue; {unknowns};
               plate i of size(x): observe(normal({mean}, 1), i); return a }}"
        )
    };
    let vector =
        |second| format!("a + (summate k from 0 to 2: b[k] * (if k == 0: x[i] else: {second}))");
    for text in [
        model("b <~ lebesgue", "a * x[i] + b * 3 * x[i]"),
        model("b <~ lebesgue", "a + b * 0.1 + x[i]"),
        model("b <~ lebesgue; c <~ lebesgue", "a + b * x[i] + c * (0.7 * x[i] + 0.1)"),
        model("b <~ plate _ of 2: lebesgue", &vector("0.3 - 3 * x[i]")),
        model("b <~ plate _ of 2: lebesgue", &vector("0.3")),
        model("b <~ plate _ of 2: lebesgue", "0.3 * a + b[if x[i] < 0.25: 0 else: 1]"),
    ] {
        let message = fit(&text, &data, Method::Importance).expect_err(&text).to_string();
        assert!(message.contains("improper"), "{message}");
    }
    let far = model("b <~ lebesgue", "b + a * (x[i] + 1e9)");
    let slope = fit(&far, &data, Method::Importance).unwrap().quantities[0].mean;
    assert!((slope - 2.9 / 0.968).abs() < 0.02, "{slope}");
}

#[test]
fn a_remainder_is_narrowed_only_behind_its_guard() {
    let text =
        "do { s <~ exponential(1); x <~ exponential(s); y <~ exponential(s); z <~ exponential(s);
        observe(return (x + y + z, max(x, max(y, z))), (3, 2)); return s }";
    let exact = moments(0.0, 30.0, |s| -s - 3.0 / s - 3.0 * s.ln());
    assert_moments(text, Method::Importance, exact);
}
