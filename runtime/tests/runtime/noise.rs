//! Seeded goodness-of-fit tests of every noise, wide and scalar.

use hkc_runtime::abi::{MAX_LANES, Math, Noise};
use hkc_runtime::{InstructionSet, Stream};

/// Bins end where the distribution function passes these.
const SHARES: [f64; 19] = [
    1e-4, 1e-3, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99,
    0.999, 0.9999,
];

fn wide(set: InstructionSet, noise: Noise, parameters: &[f64], blocks: u64) -> Vec<f64> {
    let mut draws = vec![0.0; blocks as usize * MAX_LANES];
    let columns: Vec<_> = parameters.iter().map(|&parameter| [parameter; MAX_LANES]).collect();
    let columns: Vec<_> = columns.iter().map(|column| &column[..]).collect();
    let mut stream = Stream::new(set, 0, 0);
    for (block, out) in (0..).zip(draws.chunks_mut(MAX_LANES)) {
        stream.reseed(7, block);
        stream.fill(noise, out, &columns);
    }
    draws
}

/// The least double at which `cdf` reaches `share`.
fn quantile(cdf: &dyn Fn(f64) -> f64, share: f64) -> f64 {
    let (mut lo, mut hi) = (-1e18f64, 1e18);
    for _ in 0..200 {
        *(if cdf(lo.midpoint(hi)) < share { &mut lo } else { &mut hi }) = lo.midpoint(hi);
    }
    hi
}

/// Pearson's test, at a level of one in a hundred thousand.
#[track_caller]
fn assert_fits(draws: &[f64], edges: &[(f64, f64)], what: &str) {
    let mut counts = vec![0u32; edges.len()];
    for draw in draws {
        assert!(draw.is_finite(), "{what} gave {draw}");
        let mut bin = 0;
        while edges[bin].0 < *draw {
            bin += 1;
        }
        counts[bin] += 1;
    }
    let (mut statistic, mut below) = (0.0, 0.0);
    for (&count, &(_, share)) in counts.iter().zip(edges) {
        let expected = (share - below) * draws.len() as f64;
        statistic += (f64::from(count) - expected).powi(2) / expected;
        below = share;
    }
    let freedom = (edges.len() - 1).max(1) as f64;
    let log_p = Math::LogGammaTail.eval(&[freedom / 2.0, (statistic / freedom).ln()]);
    assert!(log_p > 1e-5f64.ln(), "{what}: chi-squared is {statistic} on {counts:?}");
}

fn edges(cdf: &dyn Fn(f64) -> f64, shares: &[f64]) -> Vec<(f64, f64)> {
    let mut edges: Vec<_> =
        shares.iter().map(|&share| quantile(cdf, share)).map(|x| (x, cdf(x))).collect();
    edges.dedup_by(|a, b| a.1 == b.1);
    edges.retain(|edge| edge.1 < 1.0 - 1e-6);
    edges.push((f64::INFINITY, 1.0));
    edges
}

/// The widest set and the scalar routine fit `cdf`, and every other set gives the same draws.
fn check(noise: Noise, parameters: &[f64], cdf: impl Fn(f64) -> f64) {
    let (sets, edges) = (InstructionSet::available(), edges(&cdf, &SHARES));
    let what = format!("{noise:?}{parameters:?}");
    let draws = wide(sets[0], noise, parameters, 1200);
    assert_fits(&draws, &edges, &what);
    for &set in &sets[1..] {
        for (other, draw) in wide(set, noise, parameters, 100).into_iter().zip(&draws) {
            assert!(
                (other - draw).abs() <= 1e-12 * draw.abs().max(1.0),
                "{what} on {set:?}: {other}, not {draw}"
            );
        }
    }
    let mut stream = Stream::new(sets[0], 8, 0);
    let pair = [0, 1].map(|index| parameters.get(index).copied().unwrap_or(0.0));
    assert_fits(&(0..100_000).map(|_| stream.draw(noise, pair)).collect::<Vec<_>>(), &edges, &what);
}

fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / 2f64.sqrt())
}

fn poisson_cdf(mean: f64, x: f64) -> f64 {
    let shape = x.floor() + 1.0;
    if x < 0.0 { 0.0 } else { Math::LogGammaTail.eval(&[shape, (mean / shape).ln()]).exp() }
}

#[test]
fn noises_without_parameters() {
    check(Noise::Uniform, &[], |x| x.clamp(0.0, 1.0));
    check(Noise::Normal, &[], normal_cdf);
    check(Noise::Exponential, &[], |x| -(-x.max(0.0)).exp_m1());
    check(Noise::Cauchy, &[], |x| 0.5 + x.atan() / std::f64::consts::PI);
}

#[test]
fn far_normal_tails() {
    let edges = edges(&normal_cdf, &[4e-6, 2e-5, 1e-4, 1.0 - 1e-4, 1.0 - 2e-5, 1.0 - 4e-6]);
    assert_fits(
        &wide(InstructionSet::available()[0], Noise::Normal, &[], 20_000),
        &edges,
        "normal",
    );
}

/// Sums and products of independent normals have known laws. The lags pair neighbouring lanes, a
/// generator's successive words, and successive blocks.
#[test]
fn normals_are_independent_across_lanes_and_blocks() {
    let draws = wide(InstructionSet::available()[0], Noise::Normal, &[], 2000);
    for lag in [1, 8, 256] {
        let pairs = draws.chunks(2 * lag).flat_map(|run| run[..lag].iter().zip(&run[lag..]));
        let (sums, squares): (Vec<_>, Vec<_>) =
            pairs.map(|(a, b)| ((a + b) / 2f64.sqrt(), a * a + b * b)).unzip();
        assert_fits(&sums, &edges(&normal_cdf, &SHARES), "a sum");
        assert_fits(
            &squares,
            &edges(&|x| -(-x.max(0.0) / 2.0).exp_m1(), &SHARES),
            "a sum of squares",
        );
    }
}

#[test]
fn von_mises() {
    for kappa in [0.0, 1e-9, 0.2, 0.25, 1.0, 7.0, 400.0, 1e15] {
        check(Noise::VonMises, &[kappa], |t| {
            Math::VonMisesLogCdf.eval(&[kappa, 2.0 * t.atan()]).exp()
        });
    }
}

#[test]
fn gamma() {
    for shape in [1.0, 1.01, 2.5, 40.0, 1e6, 1e15] {
        check(Noise::Gamma, &[shape], |x| {
            Math::LogGammaCdf.eval(&[shape, (x.max(0.0) / shape).ln()]).exp()
        });
    }
}

#[test]
fn poisson() {
    for mean in [0.0, 1e-3, 0.7, 5.0, 15.99, 16.0, 60.0, 1e4, 1e9, 1e12] {
        check(Noise::Poisson, &[mean], |x| poisson_cdf(mean, x));
    }
}

#[test]
fn binomial() {
    let cases =
        [(0.0, 0.3), (1.0, 0.5), (9.0, 0.0), (9.0, 1.0), (12.0, 0.8), (31.0, 0.5), (32.0, 0.5)];
    let large = [(200.0, 0.9), (1e3, 0.017), (1e12, 3e-12), (1e12, 2e-11), (1e9, 0.4)];
    for (trials, chance) in cases.into_iter().chain(large) {
        check(Noise::Binomial, &[trials, chance], |x| match x.floor() {
            count if count < 0.0 => 0.0,
            count if count >= trials => 1.0,
            count => {
                let (a, b) = (count + 1.0, trials - count);
                -Math::LogBetaCdf.eval(&[a, b, (chance / (1.0 - chance) * b / a).ln()]).exp_m1()
            }
        });
    }
}

#[test]
fn lanes_keep_their_own_parameters_among_junk() {
    let means = [2.0, f64::NAN, 300.0, -1.0, 20.0, f64::INFINITY, 1e300, 9.0];
    let columns: Vec<_> = means.into_iter().cycle().take(MAX_LANES).collect();
    let mut stream = Stream::new(InstructionSet::available()[0], 9, 0);
    let mut draws = vec![0.0; 2000 * MAX_LANES];
    draws.chunks_mut(MAX_LANES).for_each(|out| stream.fill(Noise::Poisson, out, &[&columns]));
    for (lane, mean) in means.into_iter().enumerate() {
        let draws: Vec<_> = draws[lane..].iter().copied().step_by(means.len()).collect();
        if (0.0..1e3).contains(&mean) {
            assert_fits(&draws, &edges(&|x| poisson_cdf(mean, x), &SHARES), "a lane");
        } else {
            assert!(draws.iter().all(|&draw| draw.is_nan() || draw == 1e300));
        }
    }
}
