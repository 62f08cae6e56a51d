//! Goodness of fit of each compiled family, and the mass of its density.

use std::f64::consts::{PI, SQRT_2};

use hkc::{Data, Method, Model, Options};

use crate::{assert_measure, sampler, summarize};

const DRAWS: usize = 100_000;

/// Draws `probe`, a function of `x`, and compares its distribution with `cdf` by the Anderson–Darling
/// statistic, which weighs the tails most. It exceeds 7 about three times in ten thousand.
fn fits(family: &str, probe: &str, cdf: impl Fn(f64) -> f64) {
    let draws = sampler(&format!("do {{ x <~ {family}; return {probe} }}")).draws(DRAWS).unwrap();
    let mut levels: Vec<f64> =
        draws.into_iter().map(|draw| cdf(draw.value.unwrap().as_f64().unwrap())).collect();
    levels.sort_by(f64::total_cmp);
    let term = |i: usize| (2 * i + 1) as f64 * (levels[i].ln() + (-levels[DRAWS - 1 - i]).ln_1p());
    let statistic = -(DRAWS as f64) - (0..DRAWS).map(term).sum::<f64>() / DRAWS as f64;
    assert!(statistic < 7.0, "{family}: {statistic}");
}

fn normal(z: f64) -> f64 {
    0.5 * libm::erfc(-z / SQRT_2)
}

/// By the series, which needs only the log of `x`.
fn gamma(shape: f64, log: f64) -> f64 {
    let terms = (1..5000).scan(1.0, |term, k| {
        *term *= log.exp() / (shape + f64::from(k));
        Some(*term)
    });
    let series = 1.0 + terms.take_while(|term| *term > 1e-17).sum::<f64>();
    (shape * log - log.exp() - libm::lgamma(shape + 1.0)).exp() * series
}

#[test]
fn continuous_families() {
    fits("uniform(-1e9, 3e9)", "x", |x| (x + 1e9) / 4e9);
    fits("normal(1e9, 1e-2)", "x", |x| normal((x - 1e9) / 1e-2));
    fits("lognormal(-2000, 300)", "log(x)", |log| normal((log + 2000.0) / 300.0));
    fits("half_normal(1e-200)", "x", |x| libm::erf(x / 1e-200 / SQRT_2));
    fits("cauchy(3, 0.5)", "x", |x| 0.5 + ((x - 3.0) / 0.5).atan() / PI);
    fits("half_cauchy(5)", "x", |x| 2.0 * (x / 5.0).atan() / PI);
    fits("student_t(1, 0, 2)", "x", |x| 0.5 + (x / 2.0).atan() / PI);
    fits("student_t(2, 1, 3)", "(x - 1) / 3", |t| 0.5 + t / (2.0 * (2.0 + t * t).sqrt()));
    fits("student_t(1e9, 0, 1)", "x", normal);
    fits("laplace(1, 2)", "(x - 1) / 2", |z| {
        if z < 0.0 { z.exp() / 2.0 } else { 1.0 - (-z).exp() / 2.0 }
    });
    fits("exponential(1e100)", "x", |x| -(-x / 1e100).exp_m1());
    fits("weibull(2, 0.001)", "log(x / 2)", |log| -(-(0.001 * log).exp()).exp_m1());
    fits("weibull(3, 40)", "x", |x| -(-(x / 3.0).powi(40)).exp_m1());
}

/// The distribution function of a density that has no closed one, from a table of running sums.
fn tabulated(lo: f64, hi: f64, density: impl Fn(f64) -> f64) -> impl Fn(f64) -> f64 {
    const STEPS: usize = 20_000;
    let step = (hi - lo) / STEPS as f64;
    let mut below = vec![0.0];
    for k in 0..STEPS {
        below.push(below[k] + density(lo + (k as f64 + 0.5) * step));
    }
    move |x| {
        let place = (x - lo) / step;
        let k = place as usize;
        (below[k] + place.fract() * (below[k + 1] - below[k])) / below[STEPS]
    }
}

#[test]
fn skewed_and_circular_families() {
    fits("logistic(1, 2)", "(x - 1) / 2", |z| 1.0 / (1.0 + (-z).exp()));
    fits("gumbel(1, 2)", "(x - 1) / 2", |z| (-(-z).exp()).exp());
    fits("pareto(3, 0.001)", "log(x / 3)", |log| -(-0.001 * log).exp_m1());
    fits("pareto(3, 50)", "x", |x| 1.0 - (3.0 / x).powi(50));
    for alpha in [-20.0, 0.0, 1.5] {
        let cdf = tabulated(-7.0, 7.0, |z| (-z * z / 2.0).exp() * normal(alpha * z));
        fits(&format!("skew_normal(1, 2, {alpha})"), "(x - 1) / 2", cdf);
    }
    fits("skew_normal(0, 1, 1e200)", "x", |x| libm::erf(x / SQRT_2));
    for concentration in [0.0, 0.1, 2.0, 300.0] {
        let cdf = tabulated(-PI, PI, |x| (concentration * (x.cos() - 1.0)).exp());
        fits(&format!("von_mises(5, {concentration})"), "x - 5", cdf);
    }
    fits("von_mises(0, 1e200)", "x * 1e100", normal);
}

/// A guard makes the simplifier draw by the family's quantiles.
#[test]
fn quantiles_keep_the_distribution_between_two_bounds() {
    let families = [
        "logistic(1, 2)",
        "gumbel(1, 2)",
        "skew_normal(1, 2, -3)",
        "von_mises(1, 2)",
        "inv_gamma(3, 2)",
        "chi_squared(3)",
        "pareto(0.6, 2)",
    ];
    for family in families {
        for guard in ["x < 0.8", "2 < x", "0.5 < x && x < 0.9", "1.5 < x && x < 3"] {
            let text = format!("do {{ x <~ {family}; let true = {guard}; return atan(x) }}");
            let options = Options::new().method(Method::Importance).samples(5_000).seed(1);
            let model = Model::new(&text).unwrap();
            let found = model.sampler(&Data::new()).unwrap().summarize(&options).unwrap();
            assert!(found.log_evidence_se.unwrap() < 1e-9, "{text} rejects samples");
            let (mean, plain) = (&found.quantities[0], summarize(&text, 200_000).unwrap());
            let gap = (found.log_evidence.unwrap() - plain.log_evidence.unwrap()).abs();
            assert!(gap < 5.0 * plain.log_evidence_se.unwrap(), "{text}");
            let other = &plain.quantities[0];
            assert!((mean.mean - other.mean).abs() < 5.0 * mean.mcse.hypot(other.mcse), "{text}");
        }
    }
}

#[test]
fn gamma_and_its_relatives_down_to_tiny_shapes() {
    for shape in [1e-4, 0.3, 1.0, 2.5, 400.0] {
        fits(&format!("gamma({shape}, 7)"), "log(x / 7)", |log| gamma(shape, log));
        fits(&format!("inv_gamma({shape}, 7)"), "log(7 / x)", |log| gamma(shape, log));
        fits(&format!("chi_squared({})", 2.0 * shape), "log(x / 2)", |log| gamma(shape, log));
    }
    fits("beta(0.5, 0.5)", "x", |x| 2.0 * x.sqrt().asin() / PI);
    fits("beta(0.001, 1)", "log(x)", |log| (0.001 * log).exp());
    fits("beta(1, 1e6)", "x", |x| -(1e6 * (-x).ln_1p()).exp_m1());
    fits("beta(2, 3)", "x", |x| x * x * (6.0 - 8.0 * x + 3.0 * x * x));
    fits("dirichlet([1, 2, 0.5])", "x[0]", |x| 1.0 - (1.0 - x).powf(2.5));
    fits("dirichlet([0.002, 0.5, 0.5])", "log(x[0])", |log| (0.002 * log).exp());
}

/// Spreads each count evenly over its own step of the distribution function, which makes it uniform.
fn fits_counts(family: &str, log_mass: impl Fn(f64) -> f64, last: usize) {
    let masses: Vec<f64> = (0..=last).map(|k| log_mass(k as f64).exp()).collect();
    let below: Vec<f64> =
        masses.iter().scan(0.0, |sum, mass| Some(std::mem::replace(sum, *sum + mass))).collect();
    let spread = format!("do {{ k <~ {family}; u <~ uniform(0, 1); return k + u }}");
    fits(&spread, "x", |x| below[x as usize] + masses[x as usize] * x.fract());
}

#[test]
fn discrete_families() {
    let log_factorial = |k: f64| libm::lgamma(k + 1.0);
    for mean in [1e-3, 0.7, 9.9, 35.0, 1e5] {
        let log_mass = |k: f64| k * f64::ln(mean) - mean - log_factorial(k);
        fits_counts(&format!("poisson({mean})"), log_mass, 2 * mean as usize + 50);
    }
    for (n, p) in [(1.0, 0.5), (12.0, 0.999), (100.0, 0.3), (1e5, 1e-5), (1e5, 0.6)] {
        let ways = |k: f64| log_factorial(n) - log_factorial(k) - log_factorial(n - k);
        fits_counts(
            &format!("binomial({n}, {p})"),
            |k| ways(k) + k * f64::ln(p) + (n - k) * f64::ln_1p(-p),
            n as usize,
        );
    }
    for (mean, r) in [(4.0_f64, 0.05), (300.0, 20.0)] {
        let ways = |k: f64| libm::lgamma(k + r) - libm::lgamma(r) - log_factorial(k);
        let log_mass = |k: f64| ways(k) + k * (mean / (mean + r)).ln() + r * (r / (mean + r)).ln();
        fits_counts(&format!("negative_binomial({mean}, {r})"), log_mass, 5000);
    }
    for p in [0.002, 0.4, 0.999] {
        fits_counts(&format!("geometric({p})"), |k| f64::ln(p) + k * f64::ln_1p(-p), 20_000);
    }
    for (n, a, b) in [(10.0, 2.0, 3.0), (40.0, 0.01, 0.02), (2000.0, 300.0, 0.5)] {
        let log_beta = |a: f64, b: f64| libm::lgamma(a) + libm::lgamma(b) - libm::lgamma(a + b);
        let ways = |k: f64| log_factorial(n) - log_factorial(k) - log_factorial(n - k);
        let log_mass = |k: f64| ways(k) + log_beta(a + k, b + n - k) - log_beta(a, b);
        fits_counts(&format!("beta_binomial({n}, {a}, {b})"), log_mass, n as usize);
    }
    fits_counts("do { k <~ discrete_uniform(-3, 3); return k + 3 }", |_| -f64::ln(7.0), 6);
    fits("discrete_uniform(0, 2 ^ 62 - 1)", "x / 2 ^ 62", |share| share);
    let last_bits = "do { k <~ discrete_uniform(0, 2 ^ 62 - 1); return mod(k, 8) }";
    fits_counts(last_bits, |_| -f64::ln(8.0), 7);
    let below = [-99.0, -4.0, -1.0, -1.0, 2.0, 99.0].map(|z: f64| 1.0 / (1.0 + (-z).exp()));
    let level = |k: f64| (below[k as usize + 1] - below[k as usize]).ln();
    fits_counts("ordered_logistic(1, [-3, 0, 0, 3])", level, 4);
    // The pair of the first and the third count, as one number.
    let pair = "do { y <~ multinomial(6, [1, 0, 2, 5, 0]); let true = y[1] + y[4] == 0; \
                return 7 * y[0] + y[2] }";
    let log_mass = |k: f64| {
        let counts = [(k / 7.0).floor(), k % 7.0, 6.0 - (k / 7.0).floor() - k % 7.0];
        let term = |(count, weight): (f64, f64)| count * (weight / 8.0).ln() - log_factorial(count);
        log_factorial(6.0) + counts.into_iter().zip([1.0, 2.0, 5.0]).map(term).sum::<f64>()
    };
    fits_counts(pair, log_mass, 48);
    let shares = [0.1, 0.0, 0.001, 0.899, 0.0];
    let tiny = "categorical(array i of 5: [0.1, 0, 0.001, 0.899, 0][i] * exp(-5000))";
    fits_counts(tiny, |k| f64::ln(shares[k as usize]), 4);
    let coin = "do { c <~ bernoulli(0.001); return if c: 1 else: 0 }";
    fits_counts(coin, |k| f64::ln([0.999, 0.001][k as usize]), 1);
}

#[test]
fn each_density_has_mass_one_and_the_mean_of_its_family() {
    for (family, mean) in [
        ("uniform(-1, 2)", 0.5),
        ("normal(1, 2)", 1.0),
        ("student_t(5, 1, 0.5)", 1.0),
        ("laplace(-1, 2)", -1.0),
        ("logistic(1, 2)", 1.0),
        ("gumbel(0, 2)", 2.0 * 0.577_215_664_901_533),
        ("skew_normal(0, 2, 3)", 2.0 * (1.8 / PI).sqrt()),
        ("von_mises(1, 0.3)", 1.0),
    ] {
        assert_measure(&format!("do {{ x <~ lebesgue; observe({family}, x) }}"), 1.0, &[mean]);
    }
    for (family, mean) in [
        ("lognormal(0, 0.5)", 0.125_f64.exp()),
        ("half_normal(2)", 2.0 * (2.0 / PI).sqrt()),
        ("exponential(2)", 2.0),
        ("gamma(2.5, 0.4)", 1.0),
        ("weibull(2, 2)", PI.sqrt()),
        ("beta(2, 3)", 0.4),
        ("inv_gamma(4, 3)", 1.0),
        ("chi_squared(3)", 3.0),
        ("pareto(1, 4)", 4.0 / 3.0),
    ] {
        assert_measure(
            &format!("do {{ x <~ lebesgue(0, ∞); observe({family}, x) }}"),
            1.0,
            &[mean],
        );
    }
    for (family, mean) in [
        ("poisson(2)", 2.0),
        ("binomial(5, 0.3)", 1.5),
        ("negative_binomial(2, 3)", 2.0),
        ("categorical([1, 0, 3])", 1.5),
        ("geometric(0.4)", 1.5),
        ("beta_binomial(5, 2, 3)", 2.0),
        ("discrete_uniform(1, 4)", 2.5),
        ("ordered_logistic(0, [-1, 1])", 1.0),
    ] {
        assert_measure(
            &format!("do {{ k <~ counting; let true = k >= 0; observe({family}, k) }}"),
            1.0,
            &[mean],
        );
    }
    assert_measure("do { x <~ lebesgue; observe(cauchy(1, 2), x); return x < 3 }", 1.0, &[0.75]);
    assert_measure(
        "do { x <~ lebesgue(0, ∞); observe(half_cauchy(2), x); return x < 2 }",
        1.0,
        &[0.5],
    );
}

/// Draws have no weight, and follow a density that is given up to a constant.
fn fits_between(family: &str, [lo, hi]: [f64; 2], density: impl Fn(f64) -> f64) {
    let text = format!("truncated({family}, {lo:e}, {hi:e})");
    assert_eq!(summarize(&text, 1000).unwrap().log_evidence, Some(0.0), "{text}");
    fits(&text, "x", tabulated(lo, hi, density));
}

#[test]
fn truncated_families() {
    fits_between("normal(0, 1)", [1.0, 3.0], |x| (-0.5 * x * x).exp());
    fits_between("normal(0, 1e20)", [1.0, 3.0], |_| 1.0);
    fits_between("uniform(0, 4)", [1.0, 3.0], |_| 1.0);
    fits_between("gamma(2.5, 2)", [0.5, 9.0], |x| x.powf(1.5) * (-x / 2.0).exp());
    fits_between("beta(2, 30)", [0.5, 0.7], |x| x * (1.0 - x).powi(29));
    fits_between("student_t(3, 0, 1)", [-9.0, -2.0], |x| (3.0 + x * x).powi(-2));
    fits_between("skew_normal(0, 1, 3)", [-3.0, -2.0], |x| (-0.5 * x * x).exp() * normal(3.0 * x));
    fits_between("von_mises(0, 2)", [-1.0, 3.0], |x| (2.0 * x.cos()).exp());
    fits("truncated(cauchy(0, 2), 0, ∞)", "x", |x| 2.0 * (x / 2.0).atan() / PI);
    fits("truncated(truncated(exponential(1), 1, ∞), -5, 2)", "x", |x| {
        (1.0 - x).exp_m1() / (-1_f64).exp_m1()
    });
}

#[test]
fn truncated_draws_keep_their_digits_far_in_a_tail() {
    let exponential = |x: f64| -(-x).exp_m1();
    fits("truncated(normal(-1e12, 1), 0, ∞)", "x * 1e12", exponential);
    fits("truncated(normal(1e12, 1), -∞, 0)", "-x * 1e12", exponential);
    fits("truncated(laplace(-1e20, 1), 0, ∞)", "x", exponential);
    fits("truncated(gumbel(40, 1), -∞, 0)", "-x * exp(40)", exponential);
    fits("truncated(lognormal(-1e8, 1), 2, ∞)", "log1p((x - 2) / 2) * 1e8", exponential);
    fits("truncated(gamma(3, 1), 1e9, ∞)", "x - 1e9", exponential);
    fits("truncated(weibull(1, 2), 1e4, ∞)", "x ^ 2 - 1e8", exponential);
    fits_between("normal(-1e12, 1)", [0.0, 2e-12], |x| (-1e12 * x).exp());
    fits_between("normal(1e12, 1)", [-1e-22, 0.0], |_| 1.0);
    fits_between("normal(-50, 1)", [0.0, 0.2], |x| (-50.0 * x - 0.5 * x * x).exp());
}

/// The counts from `lo` to `hi` have masses in these proportions, and the others none that shows.
fn fits_some_counts(measure: &str, [lo, hi]: [usize; 2], log_mass: impl Fn(f64) -> f64) {
    assert_eq!(summarize(measure, 1000).unwrap().log_evidence, Some(0.0), "{measure}");
    let first = log_mass(lo as f64);
    let total: f64 = (lo..=hi).map(|k| (log_mass(k as f64) - first).exp()).sum();
    let share =
        |k: f64| if k < lo as f64 { -f64::INFINITY } else { log_mass(k) - first - total.ln() };
    fits_counts(measure, share, hi);
}

#[test]
fn truncated_counts() {
    let factorial = |k: f64| libm::lgamma(k + 1.0);
    let poisson = |mean: f64| move |k: f64| k * mean.ln() - factorial(k);
    fits_some_counts("truncated(poisson(0.7), 1, ∞)", [1, 30], poisson(0.7));
    fits_some_counts("truncated(poisson(500), 999.5, ∞)", [1000, 1060], poisson(500.0));
    fits_some_counts("truncated(poisson(40), -∞, 20)", [0, 20], poisson(40.0));
    fits_some_counts("truncated(binomial(30, 0.5), 3, 9)", [3, 9], |k| {
        -factorial(k) - factorial(30.0 - k)
    });
    fits_some_counts("truncated(negative_binomial(4, 1), 2, 9)", [2, 9], |k| k * 0.8_f64.ln());
    fits_some_counts("truncated(geometric(0.3), 5, ∞)", [5, 90], |k| k * 0.7_f64.ln());
    fits_some_counts("truncated(beta_binomial(9, 2, 1), 2, 6)", [2, 6], f64::ln_1p);
    fits_some_counts("truncated(categorical([1, 2, 3, 4]), 1, 2)", [1, 2], f64::ln_1p);
    fits_some_counts("truncated(discrete_uniform(-5, 7), 2, 99)", [2, 7], |_| 0.0);
}

#[test]
fn multivariate_normals_have_normal_projections_and_chi_squared_distances() {
    for n in [2, 3, 8] {
        let covariance = format!("(array i of {n}: 1.0 + min(range({n}), i))");
        for family in [
            format!("multi_normal(range({n}), {covariance})"),
            format!("multi_normal_cholesky(range({n}), cholesky({covariance}))"),
        ] {
            // It is a random walk, whose steps have mean 1 after the first.
            fits(&family, &format!("x[{n} - 1] + 1 - {n}"), |x| normal(x / f64::from(n).sqrt()));
            let squares = "x[0] ^ 2 + sum((x[1:] - x[:size(x) - 1] - 1) ^ 2)";
            fits(&family, &format!("log(({squares}) / 2)"), |log| gamma(f64::from(n) / 2.0, log));
        }
    }
}

/// Each correlation is a `beta(a, a)` on (-1, 1), where `a` is `eta - 1 + n / 2`. Here that is 2.
#[test]
fn every_correlation_has_one_law() {
    let cdf = |r: f64| 0.5 + 0.75 * r - 0.25 * r.powi(3);
    fits("lkj(2, 2)", "x[0, 1]", cdf);
    for (i, j) in [(0, 1), (3, 0), (2, 1), (2, 3)] {
        fits("lkj(4, 1)", &format!("x[{i}, {j}]"), cdf);
        fits("lkj_cholesky(5, 0.5)", &format!("dot(x[{i} + 1], x[{j} + 1])"), cdf);
    }
}
