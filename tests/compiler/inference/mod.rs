//! The inference methods, on models whose posteriors are known.

mod failures;
mod hidden;
mod modes;
mod preimages;
mod scales;
mod truncation;

use hkc::{Data, Method, Model, Options, Summary};
use hkc_runtime::{InstructionSet, Stream};

fn attempt(text: &str, method: Method, samples: u64) -> Result<Summary, hkc::Error> {
    let options = Options::new().method(method).samples(samples).seed(1);
    Model::new(text)?.without_simplifying().sampler(&Data::new())?.summarize(&options)
}

fn run(text: &str, method: Method, samples: u64) -> Summary {
    attempt(text, method, samples).unwrap_or_else(|error| panic!("{error}"))
}

#[track_caller]
fn assert_means(summary: &Summary, means: &[f64]) {
    assert_eq!(summary.quantities.len(), means.len());
    for (quantity, mean) in summary.quantities.iter().zip(means) {
        assert!((quantity.mean - mean).abs() <= 5.0 * quantity.mcse, "{quantity:?} is not {mean}");
        assert!(quantity.mcse < 0.1 * quantity.sd, "{quantity:?}");
    }
}

#[track_caller]
fn assert_evidence(summary: &Summary, exact: f64) {
    let (found, error) = (summary.log_evidence.unwrap(), summary.log_evidence_se.unwrap());
    assert!(
        (found - exact).abs() <= 5.0 * error && error < 0.1,
        "{found} ± {error} is not {exact}"
    );
}

/// The mean of a density on an interval, by the midpoint rule.
fn mean_of(density: impl Fn(f64) -> f64, lo: f64, hi: f64) -> f64 {
    let grid = || (0..20_000).map(|step| lo + (hi - lo) * (f64::from(step) + 0.5) / 20_000.0);
    grid().map(|x| x * density(x)).sum::<f64>() / grid().map(&density).sum::<f64>()
}

/// A normal density without its constant factor.
fn bell(x: f64, mean: f64, sd: f64) -> f64 {
    (-0.5 * ((x - mean) / sd).powi(2)).exp() / sd
}

fn warns(summary: &Summary, words: &str) -> bool {
    summary.warnings.iter().any(|warning| warning.contains(words))
}

/// Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman 2018): when the
/// truth is drawn from the prior, the posterior probability of lying below it is uniform.
fn calibrate(method: Method, samples: u64, trials: usize) {
    let model = Model::new(
        "fn y array(real): fn true_mu real: fn true_sigma real:
           mu <~ normal(0, 2)
           sigma <~ exponential(1)
           _ <~ plate i of size(y): observe(normal(mu, 0.5 + sigma), y[i])
           return (mu < true_mu, sigma < true_sigma, abs(mu - y[0]) < abs(true_mu - y[0]))",
    );
    let (model, mut stream) = (model.unwrap(), Stream::new(InstructionSet::available()[0], 1, 0));
    let mut ranks = [const { Vec::new() }; 3];
    for seed in 0..trials {
        let (mu, sigma) = (2.0 * stream.normal(), -stream.uniform().ln());
        let y: Vec<f64> = (0..4).map(|_| mu + (0.5 + sigma) * stream.normal()).collect();
        let data = Data::new().set("y", y).set("true_mu", mu).set("true_sigma", sigma);
        let options = Options::new().method(method).samples(samples).seed(seed as u64).threads(1);
        let summary = model.sampler(&data).unwrap().summarize(&options).unwrap();
        ranks.iter_mut().zip(&summary.quantities).for_each(|(ranks, below)| ranks.push(below.mean));
    }
    // Neyman's smooth test: the first two Legendre polynomials see bias, and a wrong spread.
    for ranks in ranks {
        let score = |polynomial: fn(f64) -> f64| {
            ranks.iter().map(|rank| polynomial(2.0 * rank - 1.0)).sum::<f64>()
                / (trials as f64).sqrt()
        };
        let (bias, spread) =
            (score(|x| 3f64.sqrt() * x), score(|x| 5f64.sqrt() * (1.5 * x * x - 0.5)));
        assert!(bias.abs() < 3.0 && spread.abs() < 3.0, "{bias} and {spread}, from {ranks:?}");
    }
}

#[test]
fn importance_sampling_is_calibrated() {
    calibrate(Method::Importance, 4000, 200);
}

#[test]
fn nuts_is_calibrated() {
    calibrate(Method::Nuts, 200, 50);
}

#[test]
fn smc_is_calibrated() {
    calibrate(Method::Smc, 2000, 200);
}

/// The posterior is normal, with mean 3 / 1.0001, and the evidence is a normal density at 3.
const SHARP: &str = "x <~ normal(0, 1)\n_ <~ observe(normal(x, 0.01), 3)\nreturn x";
const TWO_MODES: &str = "x <~ normal(0.5, 2)\n_ <~ observe(normal(x * x, 0.001), 9)\nreturn x > 0";

#[test]
fn smc_weighs_separate_modes_and_nuts_admits_that_it_cannot() {
    let summary = run(TWO_MODES, Method::Auto, 20_000);
    assert_eq!((summary.method, &summary.warnings[..]), (Method::Smc, &[][..]));
    assert_means(&summary, &[1.0 / (1.0 + (-0.75f64).exp())]);
    assert_evidence(&summary, -3.7982242);
    assert!(warns(&run(TWO_MODES, Method::Nuts, 400), "separate modes"));
}

#[test]
fn smc_moves_gamma_poisson_and_varying_numbers_of_draws() {
    // Thinning leaves 8 seen from Poisson(rate / 2), so the rate is gamma(10, 2 / 3).
    let counts = "rate <~ gamma(2, 1)\ncount <~ poisson(rate)\n\
                  _ <~ observe(binomial(count, 0.5), 8)\nreturn (rate, count)";
    let summary = run(counts, Method::Smc, 20_000);
    assert_means(&summary, &[20.0 / 3.0, 8.0 + 10.0 / 3.0]);
    assert_evidence(&summary, (9.0 * 4.0 / 9.0 / 3f64.powi(8)).ln());

    let steps = "n <~ poisson(3)\nsteps <~ plate _ of n: normal(0, 1)\n\
                 _ <~ observe(normal(summate i from 0 to n: steps[i], 0.1), 6)\nreturn n";
    let mass = |n: i32| {
        let variance = f64::from(n) + 0.01;
        (1..=n).map(|k| 3.0 / f64::from(k)).product::<f64>() * (-18.0 / variance).exp()
            / variance.sqrt()
    };
    let mean =
        (0..40).map(|n| f64::from(n) * mass(n)).sum::<f64>() / (0..40).map(mass).sum::<f64>();
    assert_means(&run(steps, Method::Smc, 20_000), &[mean]);
}

#[test]
fn auto_takes_the_cheapest_method_that_works_and_says_why() {
    let easy = run("x <~ normal(0, 1)\n_ <~ observe(normal(x, 1), 1)\nreturn x", Method::Auto, 0);
    assert_eq!(easy.method, Method::Importance);
    let sharp = run(SHARP, Method::Auto, 0);
    assert_eq!((sharp.method, &sharp.warnings[..]), (Method::Nuts, &[][..]));
    assert!(sharp.notes[0].starts_with("chose NUTS: "), "{:?}", sharp.notes);
    assert_means(&sharp, &[3.0 / 1.0001]);
}

#[test]
fn nuts_finds_the_parameterisation_that_has_no_funnel() {
    // Neal's funnel needs non-centring. With precise observations of the effects it needs centring.
    for noise in [1e6, 1e-3] {
        let text = format!(
            "v <~ normal(0, 1)\nx <~ plate _ of 4: normal(0, exp(v))\n\
             _ <~ plate i of 4: observe(normal(x[i], {noise:.3}), 1)\nreturn v"
        );
        let summary = run(&text, Method::Nuts, 0);
        assert_eq!(summary.warnings, [""; 0]);
        let density = |v: f64| {
            (-0.5 * v * v
                - 2.0 * ((2.0 * v).exp() + noise * noise).ln()
                - 2.0 / ((2.0 * v).exp() + noise * noise))
                .exp()
        };
        assert_means(&summary, &[mean_of(density, -8.0, 8.0)]);
    }
}

#[test]
fn short_chains_carry_a_warning() {
    assert!(warns(&run(SHARP, Method::Nuts, 100), "raise `-n`"));
}

#[test]
fn improper_posteriors_are_reported() {
    let flat =
        "x <~ lebesgue(-∞, ∞)\ny <~ normal(0, 1)\n_ <~ observe(normal(y, 1), 1)\nreturn (x, y)";
    let separated = "b <~ lebesgue(-∞, ∞)\n_ <~ observe(bernoulli(sigmoid(b)), true)\nreturn b";
    let scale = "s <~ lebesgue(0, ∞)\n_ <~ observe(normal(0, s), 1)\nreturn s";
    for text in [flat, separated, scale] {
        for (method, samples) in [(Method::Nuts, 400), (Method::Smc, 2000)] {
            match attempt(text, method, samples) {
                Ok(summary) => assert!(warns(&summary, "improper"), "{text}\n{summary}"),
                Err(error) => assert!(error.to_string().contains("improper"), "{text}\n{error}"),
            }
        }
    }
}

#[test]
fn a_tail_too_low_to_measure_is_not_called_improper() {
    let text = "a <~ uniform(-60, 60)\nobserve(weibull(exp(a), 5), 8)\nreturn a";
    let likelihood = |a: f64| (-5.0 * a - (8.0 / a.exp()).powi(5)).exp();
    assert_means(&run(text, Method::Nuts, 4000), &[mean_of(likelihood, 0.0, 10.0)]);
}

#[test]
fn a_tail_that_cancels_to_nothing_is_not_called_improper() {
    let text =
        "a <~ student_t(30, 0, 1)\nobserve(laplace(a, 1), 8)\nfactor(exp(abs(a - 7)))\nreturn a";
    let density =
        |a: f64| (1.0 + a * a / 30.0).powf(-15.5) * ((a - 7.0).abs() - (a - 8.0).abs()).exp();
    assert_means(&run(text, Method::Nuts, 4000), &[mean_of(density, -9.0, 9.0)]);
}

#[test]
fn the_middle_of_a_funnel_is_not_called_improper() {
    // Where every `v` is a half, the density rises with `a` for ever.
    let text = "a <~ laplace(0, 1)\n_ <~ plate _ of 5: do { v <~ beta(exp(a), exp(a)); \
                observe(normal(v, 0.2), 0.5) }\nreturn a";
    run(text, Method::Nuts, 400);
}

#[test]
fn threads_change_no_number() {
    let sampler = Model::new(SHARP).unwrap().without_simplifying().sampler(&Data::new()).unwrap();
    for method in [Method::Nuts, Method::Smc] {
        let options = Options::new().method(method).samples(400).seed(2);
        let [one, three] =
            [1, 3].map(|threads| sampler.summarize(&options.threads(threads)).unwrap());
        assert_eq!((one.quantities, one.log_evidence), (three.quantities, three.log_evidence));
    }
}

#[test]
fn a_mean_that_does_not_exist_carries_a_warning() {
    let text =
        "do { a <~ normal(0, 1); b <~ normal(0, 1); ratio = a / b; return (a, ratio, exp(a)) }";
    let summary = run(text, Method::Auto, 100_000);
    assert_eq!((summary.method, summary.warnings.len()), (Method::Importance, 1));
    assert!(warns(&summary, "the mean and sd of `ratio` rest"), "{:?}", summary.warnings);
}

#[test]
fn far_solutions_that_overflow_weigh_nothing() {
    let text = "do { x <~ student_t(4, 0, 1); return (cos(log1p(sqrt(1 + x ^ 2))), atan(x)) }";
    let options = Options::new().method(Method::Importance).seed(1);
    let [simple, plain] =
        [Model::new(text).unwrap(), Model::new(text).unwrap().without_simplifying()]
            .map(|model| model.sampler(&Data::new().observe(0.5))?.summarize(&options))
            .map(Result::unwrap);
    assert_evidence(&simple, plain.log_evidence.unwrap());
}
