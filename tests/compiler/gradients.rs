//! The log density against closed forms, and its gradient against finite differences.

use crate::sampler;

fn position(dimension: usize, phase: f64) -> Vec<f64> {
    (0..dimension).map(|k| 0.8 * (1.7 * k as f64 + phase).sin()).collect()
}

/// Gives the dimension.
pub fn agrees_with_differences(text: &str) -> usize {
    check_differences(sampler(text), text)
}

pub fn check_differences(mut model: hkc::Sampler, text: &str) -> usize {
    let dimension = model.dimension().unwrap_or_else(|error| panic!("{error}"));
    let (mut gradient, mut ignored) = (vec![0.0; dimension], vec![0.0; dimension]);
    for phase in [0.3, 2.0] {
        let at = position(dimension, phase);
        let density = model.log_density(&at, &mut gradient).unwrap();
        assert!(density.is_finite(), "the log density is {density} in\n{text}");
        for k in (0..dimension).step_by(dimension / 20 + 1) {
            let [above, below] = [1e-5, -1e-5].map(|step| {
                let mut moved = at.clone();
                moved[k] += step;
                model.log_density(&moved, &mut ignored).unwrap()
            });
            let (slope, found) = ((above - below) / 2e-5, gradient[k]);
            let allowed = 1e-6 * (1.0 + slope.abs()) + 1e-10 * density.abs();
            assert!(
                (slope - found).abs() < allowed,
                "coordinate {k}: {found}, not {slope}, in\n{text}"
            );
        }
    }
    dimension
}

#[test]
fn every_family_as_a_prior_and_as_a_likelihood() {
    let continuous = [
        "uniform(a - 3, a + 3 + b)",
        "normal(a, b)",
        "lognormal(a, b)",
        "half_normal(b)",
        "cauchy(a, b)",
        "half_cauchy(b)",
        "student_t(c, a, b)",
        "laplace(a, b)",
        "exponential(b)",
        "gamma(b, c)",
        "weibull(b, c)",
        "beta(b, c)",
        "logistic(a, b)",
        "gumbel(a, b)",
        "skew_normal(a, b, c - a)",
        "von_mises(a, b)",
        "von_mises(a, 30 * b)",
        "inv_gamma(b, c)",
        "chi_squared(b)",
        "pareto(0.3 * sigmoid(a), b)",
    ];
    let parameters = "a <~ normal(0, 1); b <~ gamma(2, 1); c <~ lognormal(0, 1)";
    for family in continuous {
        let text = format!(
            "do {{ {parameters}; v <~ {family}; observe(normal(v + a, b + c), 0.5); observe({family}, 0.3); return v }}"
        );
        assert_eq!(agrees_with_differences(&text), 4);
    }
    for family in [
        "poisson(b)",
        "binomial(7, sigmoid(a))",
        "negative_binomial(b, c)",
        "geometric(sigmoid(a))",
        "beta_binomial(7, b, c)",
        "ordered_logistic(a, [-b, 0, c, b + c])",
        "categorical([b, c, 1, exp(a), b * c])",
    ] {
        agrees_with_differences(&format!(
            "fn count array(nat): do {{ {parameters}; plate i of size(count): observe({family}, count[i]) }}"
        ));
    }
    for n in [9, 200_000] {
        agrees_with_differences(&format!(
            "fn count array(nat): do {{ {parameters}; plate i of 20: \
               observe(multinomial({n}, [b, c, {n} * exp(a)]), [count[i], 2, {n} - 2 - count[i]]) }}"
        ));
    }
}

#[test]
fn every_function() {
    let functions = [
        "sin(a) * cos(b) + tan(a)",
        "asin(p) + acos(p / 2) + atan(a)",
        "sinh(a) + cosh(b) + tanh(a * b)",
        "asinh(a) + acosh(1 + b) + atanh(p / 2)",
        "erf(a) + erfc(b) + log1p(b) + expm1(a)",
        "lgamma(b) + gammaFunc(b + 1) + betaFunc(b, p) + logit(p)",
        "sqrt(b) + b ** a + a ^ 3 + a ^ 20 + abs(a) + natroot(b, 3)",
        "min(a, b) + max(a, p) + a / b + log(b * b * p + exp(a))",
        "normal_cdf(a) + gamma_cdf(2, b) + gamma_tail(b, 2) + beta_cdf(b, 2, p) + complement(exp(-b))",
        "normal_quantile_of_log(-b) + gamma_quantile_of_log(2, -b) + beta_quantile_of_log(2, 3, -b)",
        "log10(b) + log2(p) + atan2(a, b) + atan2(p, -b) + atan2(0, b) + atan2(a, 0)",
        "mod(7 * a, b) + mod(b, -p) + round(a) + ceil(b) + div(a, p)",
        "log_i0e(b) + log_i0e(40 * b) + von_mises_log_cdf(b, a) + skew_normal_log_cdf(a, b - 1)",
        "von_mises_quantile_of_log(b, log(p)) + skew_normal_quantile_of_log(a, log(p))",
        "if a < 0: sqrt(-a) else: log(1 + a) / a",
    ];
    for function in functions {
        agrees_with_differences(&format!(
            "do {{ a <~ normal(0, 1); b <~ exponential(1); p <~ beta(2, 2); observe(normal({function}, 2), 1) }}"
        ));
    }
}

#[test]
fn through_plates() {
    let linear = "fn x array(real): fn y array(real): do { a <~ lebesgue; b <~ lebesgue; s <~ half_cauchy(2);
        plate i of size(x): observe(normal(a + b * x[i], s), y[i]) }";
    assert_eq!(agrees_with_differences(linear), 3);
    let grouped = "fn x array(real): fn hit array(bool): fn count array(nat): do {
        tau <~ half_normal(1); effect <~ plate _ of 5: normal(0, tau); slope <~ normal(0, 1);
        plate i of size(x): observe(bernoulli(sigmoid(effect[count[i]] + slope * x[i])), hit[i]) }";
    assert_eq!(agrees_with_differences(grouped), 7);
    let lagged = "fn y array(real): do { lags <~ plate _ of 3: normal(0, 1);
        plate t of size(y) - 3: observe(normal(summate k from 0 to 3: lags[k] * y[t + 2 - k], 2), y[t + 3]) }";
    assert_eq!(agrees_with_differences(lagged), 3);
    let matrix =
        "fn design array(array(real)): fn y array(real): do { w <~ plate _ of 4: normal(0, 1);
        fit = array i of size(design): summate k from 0 to size(w): w[k] * design[i][k];
        plate i of size(fit): observe(laplace(fit[i], 1), y[i]) }";
    assert_eq!(agrees_with_differences(matrix), 4);
    let walk = "fn y array(real): do { level <~ plate _ of size(y): normal(0, 2);
        plate i of size(y): observe(normal(if i == 0: level[0] else: level[i] - level[i - 1], 1), y[i]) }";
    assert_eq!(agrees_with_differences(walk), 601);
}

#[test]
fn through_nested_and_ragged_arrays() {
    let ragged = "fn rows array(array(real)): do { m <~ normal(0, 1);
        z <~ plate g of size(rows): do { s <~ exponential(1); plate _ of size(rows[g]): normal(m, s) };
        plate g of size(rows): plate j of size(rows[g]): observe(normal(z[g][j] * z[g][0], 1), rows[g][j]) }";
    assert_eq!(agrees_with_differences(ragged), 1 + 9 + 45);
    let simplex = "fn count array(nat): do { shares <~ plate _ of 2: dirichlet([1, 2, 3, 4, 5]);
        plate i of size(count): observe(categorical(shares[if i < 300: 0 else: 1]), count[i]) }";
    assert_eq!(agrees_with_differences(simplex), 8);
    let chosen =
        "do { a <~ normal(0, 1); b <~ normal(0, 1); v = (if a < b: [a, b * b] else: [b, sin(a)]);
        observe(normal(v[0] * v[1], 1), 1) }";
    agrees_with_differences(chosen);
}

#[test]
fn through_chains() {
    let volatility = "fn y array(real): do { a <~ uniform(0, 1); b <~ uniform(0, 1 - a);
        chain s from (0, 1.0) of size(y): match s: (i, v): do {
          observe(normal(0, sqrt(v)), y[i]); return ((), (i + 1, real2prob(0.1 + a * y[i] ^ 2 + b * v))) } }";
    assert_eq!(agrees_with_differences(volatility), 2);
    let latent = "fn short array(real): do { q <~ half_normal(1);
        run <~ chain s from (0. real) of size(short): do { t <~ normal(s / 2, q); return (t, t) };
        plate i of size(short): observe(normal(fst(run)[i] + snd(run), 1), short[i]) }";
    assert_eq!(agrees_with_differences(latent), 12);
    let forward = "fn short array(real): do { p <~ beta(2, 2); m <~ normal(0, 1);
        run <~ chain s from (0, [0.5, 0.5]) of size(short): match s: (i, was): return ((), (i + 1,
          array k of 2: (was[k] * p + was[1 - k] * complement(p)) * exp(-(short[i] - m * k) ^ 2)));
        factor snd(snd(run))[0] + snd(snd(run))[1]; return m }";
    assert_eq!(agrees_with_differences(forward), 2);
}

#[test]
fn through_sums_of_measures_and_products() {
    let mixture = "fn y array(real): do { m <~ normal(0, 2); s <~ half_normal(1); p <~ beta(2, 2);
        plate i of size(y): (do { factor p; observe(normal(m, s), y[i]); return () }
                         <|> do { factor complement(p); observe(normal(-m, 1), y[i]); return () }) }";
    assert_eq!(agrees_with_differences(mixture), 3);
    let product = "fn y array(real): do { w <~ plate _ of 2: normal(0, 1);
        factor 1 + (product i from 0 to size(y): exp(-(y[i] * w[0] - w[1]) ^ 2 / 500)); return w }";
    assert_eq!(agrees_with_differences(product), 2);
}

#[test]
fn the_density_holds_the_jacobian_and_the_whole_likelihood() {
    let mut model = sampler(
        "fn count array(nat): do { rate <~ exponential(2); plate i of size(count): observe(poisson(rate), count[i]) }",
    );
    let (u, mut gradient) = (0.4_f64, [0.0]);
    let log_factorials = [1.0_f64, 1.0, 2.0, 6.0, 24.0].map(f64::ln);
    let likelihood: f64 =
        (0..601).map(|i| i * 7 % 5).map(|k| k as f64 * u - u.exp() - log_factorials[k]).sum();
    let expected = -u.exp() / 2.0 - 2f64.ln() + u + likelihood;
    assert!((model.log_density(&[u], &mut gradient).unwrap() - expected).abs() < 1e-9);
}

#[test]
fn draws_that_no_weight_depends_on_are_not_coordinates() {
    let text = "do { m <~ normal(0, 1); observe(normal(m, 1), 2); k <~ poisson(exp(m)); z <~ normal(k, 1); return z }";
    assert_eq!(agrees_with_differences(text), 1);
}

#[test]
fn what_has_no_gradient_is_named() {
    for (text, reason) in [
        ("do { k <~ poisson(3); observe(normal(k, 1), 2) }", "`k`, which is discrete"),
        (
            "do { a <~ normal(0, 1); v <~ plate _ of floor(exp(a)): normal(0, 1); factor exp(summate i from 0 to size(v): v[i]); return a }",
            "number of its unknowns",
        ),
        (
            "do { a <~ normal(0, 1); factor (integrate x from 0 to 1: exp(a * x * x)); return a }",
            "integral",
        ),
    ] {
        let message = sampler(text).dimension().unwrap_err().to_string();
        assert!(message.contains(reason), "{message}");
    }
}

#[test]
fn a_term_of_weight_zero_adds_nothing_to_the_gradient() {
    for vanishing in ["real2prob(max(a - 9, 0) / b)", "sqrt(real2prob(max(a - 9, 0) / b))"] {
        agrees_with_differences(&format!(
            "do {{ a <~ normal(0, 1); b <~ gamma(2, 1);
               factor({vanishing} * exp(-a * a) + exp(-(a - b) ^ 2)); return a }}"
        ));
    }
}

#[test]
fn zero_times_anything_adds_nothing_to_the_gradient() {
    for smooth in [
        "[0.0, 2.0][i] ** b / (1 + [0.0, 2.0][i] ** b) + 1",
        "normal_cdf([∞, 1.0][i] / b)",
        "sigmoid([∞, 1.0][i] * b + a)",
        "gamma_cdf(b, [∞, 1.0][i] / b) * beta_cdf(b, 2, [1.0, 0.5][i])",
        "1 + sqrt([0.0, 2.0][i] * b)",
        "1 + exp(-b / [0.0, 2.0][i])",
        "1 + abs(atan(b / [0.0, 2.0][i]))",
        "exp(if i == 0: a else: b / i)",
        "1 - 1 / exp(exp(8 + b))",
    ] {
        agrees_with_differences(&format!(
            "do {{ a <~ normal(0, 1); b <~ gamma(2, 1); plate i of 2: factor({smooth}); return a }}"
        ));
    }
}

#[test]
fn through_a_summed_out_choice_between_nearly_normal_rows() {
    let text = "fn short array(real): do { a <~ bernoulli(0.5); b <~ half_cauchy(10);
        plate i of size(short): observe(student_t(1e15, if a: 0.0 else: 5.0, 1 / sqrt(b)), 5 + short[i]);
        return b }";
    let model = hkc::Model::new(text).unwrap();
    check_differences(model.sampler(&crate::data()).unwrap(), text);
}
