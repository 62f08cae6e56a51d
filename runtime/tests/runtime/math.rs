//! The error bounds of `docs/numerics.md`.

use hkc_runtime::abi::{LANE_STEP, Math};
use hkc_runtime::{InstructionSet, Stream};

/// Special values, every binade, the neighbours of whole numbers and quarter turns, and even grids.
fn arguments() -> Vec<f64> {
    let mut stream = Stream::new(InstructionSet::available()[0], 1, 0);
    let mut points = vec![0.0, 5e-324, f64::MIN_POSITIVE, f64::MAX, f64::INFINITY, f64::NAN];
    points.extend([709.782712893384, 709.7827128933841, 745.1332191019411, 745.1332191019412]);
    points.extend(
        (0..2047 * 8)
            .map(|k| f64::from_bits((k / 8) << 52 | (stream.uniform() * 2f64.powi(52)) as u64)),
    );
    for k in (1..2000).map(f64::from) {
        for centre in
            [k / 2.0, k * std::f64::consts::FRAC_PI_2, k * k * std::f64::consts::FRAC_PI_2]
        {
            points.extend([centre.next_down(), centre, centre.next_up(), centre + 1e-6]);
        }
    }
    for reach in [1.0, 3.0, 10.0, 40.0, 800.0, 2e6] {
        points.extend((0..8000).map(|_| reach * stream.uniform()));
    }
    points.extend(points.clone().iter().map(|x| -x));
    points.resize(points.len().next_multiple_of(LANE_STEP), 1.0);
    points
}

/// The error in units of the last place of `exact`, or of `floor` if that is larger.
fn error(found: f64, exact: f64, floor: f64) -> f64 {
    if found == exact || found.is_nan() && exact.is_nan() {
        return 0.0;
    }
    let size = exact.abs().max(floor);
    let ulps = (found - exact).abs() / (size - size.next_down()).max(5e-324);
    if ulps.is_nan() { f64::INFINITY } else { ulps }
}

/// Checks the scalar routine and every wide one.
fn check_on(
    function: Math,
    sources: &[&[f64]],
    bound: f64,
    floor: f64,
    exact: impl Fn(&[f64]) -> f64,
) {
    let rows: Vec<Vec<f64>> =
        (0..sources[0].len()).map(|at| sources.iter().map(|source| source[at]).collect()).collect();
    let exact: Vec<_> = rows.iter().map(|row| exact(row)).collect();
    let mut versions =
        vec![("scalar", rows.iter().map(|row| function.eval(row)).collect::<Vec<_>>())];
    for set in InstructionSet::available() {
        let mut found = vec![0.0; rows.len()];
        function.eval_wide(set, &mut found, sources);
        versions.push((set.name(), found));
    }
    for (name, found) in versions {
        let errors = (0..rows.len()).map(|at| (error(found[at], exact[at], floor), at));
        let (worst, at) = errors.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
        let (row, found, exact) = (&rows[at], found[at], exact[at]);
        assert!(
            worst <= bound,
            "{name} {function:?}{row:?} is {found:e}, not {exact:e}: {worst} ulp"
        );
    }
}

fn check(function: Math, bound: f64, exact: impl Fn(f64) -> f64) {
    check_on(function, &[&arguments()], bound, 0.0, |row| exact(row[0]));
}

#[test]
fn exponentials_and_logarithms() {
    check(Math::Exp, 2.0, libm::exp);
    check(Math::Log, 2.0, libm::log);
    check(Math::Log1p, 2.0, libm::log1p);
    check(Math::Expm1, 2.0, libm::expm1);
    check(Math::Tanh, 4.0, libm::tanh);
}

#[test]
fn fused_exponentials_and_logarithms() {
    use libm::{exp, expm1, log, log1p};
    check(Math::Sigmoid, 4.0, |x| {
        if x < 0.0 { exp(x) / (1.0 + exp(x)) } else { 1.0 / (1.0 + exp(-x)) }
    });
    check(Math::LogSigmoid, 4.0, |x| if x < 0.0 { x - log1p(exp(x)) } else { -log1p(exp(-x)) });
    check(Math::Log1mExp, 4.0, |x| if x > -0.7 { log(-expm1(x)) } else { log1p(-exp(x)) });
    let firsts = arguments();
    for turn in [0, 1, 2, 5, firsts.len() / 2] {
        let mut seconds = firsts.clone();
        seconds.rotate_left(turn);
        check_on(Math::Inflate, &[&vec![1.7; firsts.len()], &seconds], 2.0, 0.0, |row| {
            row[0] + row[0] * exp(-row[1].abs())
        });
        check_on(Math::LogAddExp, &[&firsts, &seconds], 4.0, 1.0, |row| {
            let (low, high) = if row[0] < row[1] { (row[0], row[1]) } else { (row[1], row[0]) };
            if low == high && low.is_infinite() { low } else { high + log1p(exp(low - high)) }
        });
    }
}

#[test]
fn circular_functions() {
    check(Math::Sin, 3.0, libm::sin);
    check(Math::Cos, 3.0, libm::cos);
    check(Math::Tan, 6.0, libm::tan);
}

#[test]
fn functions_that_loop_over_scalars() {
    check(Math::Asin, 2.0, libm::asin);
    check(Math::Acos, 2.0, libm::acos);
    check(Math::Atan, 2.0, libm::atan);
    check(Math::Log2, 2.0, libm::log2);
    check(Math::Log10, 2.0, libm::log10);
    check(Math::Sinh, 2.0, libm::sinh);
    check(Math::Cosh, 2.0, libm::cosh);
    let (bases, mut powers) = (arguments(), arguments());
    powers.reverse();
    check_on(Math::Pow, &[&bases, &powers], 2.0, 0.0, |row| libm::pow(row[0], row[1]));
    assert!(Math::Acosh.eval(&[-5e9]).is_nan());
    assert_eq!(Math::Gamma.eval(&[6.0]), 120.0);
}

#[test]
fn gamma_and_error_functions() {
    check(Math::Erf, 3.0, libm::erf);
    check(Math::Erfc, 8.0, libm::erfc);
    check(Math::Lgamma, 8.0, libm::lgamma);
    // Euler and Maclaurin's series, far enough out that three terms are exact.
    let digamma = |row: &[f64]| {
        let far = row[0] + 400.0;
        let steps = (0..400).rev().map(|k| row[0] + f64::from(k));
        let excess: f64 =
            steps.map(|x| libm::log1p(1.0 / x) - 1.0 / x).filter(|term| !term.is_nan()).sum();
        libm::log(row[0])
            + (excess - 0.5 / far - (1.0 / 12.0 - 1.0 / (120.0 * far * far)) / (far * far))
    };
    let mut positive: Vec<_> =
        arguments().into_iter().filter(|&x| x > 1e-300).step_by(16).collect();
    positive.resize(positive.len().next_multiple_of(LANE_STEP), f64::INFINITY);
    check_on(Math::Digamma, &[&positive], 16.0, 1.0, digamma);
    assert!((Math::Digamma.eval(&[-0.5]) - 0.03648997397857652).abs() < 1e-14);
    assert!(Math::Digamma.eval(&[-3.0]).is_nan());
}

fn log_normal_cdf(x: f64) -> f64 {
    use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};
    if x < -37.0 {
        let terms = (1..9).rev().fold(1.0, |sum, k| 1.0 - f64::from(2 * k - 1) * sum / (x * x));
        return -0.5 * x * x - libm::log(-x / terms) - 0.5 * TAU.ln();
    }
    // erfc is corrected, to first order, for the rounding of its argument.
    let size = if x > 50.0 { 50.0 } else { x.abs() };
    let z = size * FRAC_1_SQRT_2;
    let lost = libm::fma(size, FRAC_1_SQRT_2, -z) - size * 4.833646656726457e-17;
    let tail = 0.5 * libm::erfc(z) - lost * libm::exp(-z * z) / PI.sqrt();
    if x < 0.0 { libm::log(tail) } else { libm::log1p(-tail) }
}

#[test]
fn normal_tails_and_their_inverse() {
    check(Math::LogNormalCdf, 8.0, log_normal_cdf);
    // One step of Newton's method polishes the routine's own answer.
    check_on(Math::NormalQuantileOfLog, &[&arguments()], 16.0, 1.0, |row| {
        let x = Math::NormalQuantileOfLog.eval(row);
        match row[0] {
            0.0 => f64::INFINITY,
            log_p if log_p > 0.0 || log_p.is_nan() => f64::NAN,
            log_p if log_p < -1e20 => -(2f64.sqrt() * (-log_p).sqrt()),
            log_p => {
                let (x, log_tail, sign) = if x > 0.0 {
                    (-x, libm::log(-libm::expm1(log_p)), -1.0)
                } else {
                    (x, log_p, 1.0)
                };
                let slope = if x < -1e3 {
                    -x
                } else {
                    (-0.5 * x * x - 0.9189385332046727 - log_tail).exp()
                };
                sign * (x - (log_normal_cdf(x) - log_tail) / slope)
            }
        }
    });
}

#[track_caller]
fn assert_relative(found: f64, exact: f64, tolerance: f64) {
    assert!((found - exact).abs() <= tolerance * exact.abs(), "found {found:e}, not {exact:e}");
}

#[test]
fn incomplete_gamma_and_beta_match_50_digit_values() {
    for (shape, x, lower, upper) in [
        (1e-08, 0.5, -5.597735992766911e-09, -19.000903610756108),
        (0.002, 1.0, -0.00043976203496548034, -7.729496679936507),
        (0.5, 1e-200, -230.1377270617693, -1.1283791670955125e-100),
        (0.5, 3.0, -0.014409194045103478, -4.24708474678559),
        (1.0, 700.0, -9.85967654375977e-305, -700.0),
        (3.5, 2.0, -1.5131164644779842, -0.24874677377441853),
        (20.0, 25.0, -0.1433795371863241, -2.0130934032453776),
        (1000.0, 100.0, -1406.8527552662533, -0.0),
        (100000.0, 100300.0, -0.1879739278862559, -1.7639671462025728),
        (2000000.0, 1999000.0, -1.4280056220512882, -0.27415618894293864),
        (2000000.0, 2010000.0, -8.351979541455207e-13, -27.811107627324137),
        (2000000.0, 1900000.0, -2591.766500179584, -0.0),
    ] {
        let offset =
            if x > shape / 2.0 { f64::ln_1p((x - shape) / shape) } else { f64::ln(x / shape) };
        assert_relative(Math::LogGammaCdf.eval(&[shape, offset]), lower, 1e-11);
        assert_relative(Math::LogGammaTail.eval(&[shape, offset]), upper, 1e-11);
    }
    for (a, b, x, lower) in [
        (0.5, 0.5, 0.1, -1.5855614147303534),
        (0.01, 5.0, 1e-100, -2.2818225503385765),
        (2.0, 3.0, 0.999999, -3.9999970003450675e-18),
        (30.0, 0.2, 0.5, -24.51236500792068),
        (200.0, 300.0, 0.41, -0.38915657102378776),
        (10000.0, 10000.0, 0.3, -1748.488537827141),
        (3.0, 1000000000.0, 5e-09, -0.13313377797988085),
    ] {
        assert_relative(
            Math::LogBetaCdf.eval(&[a, b, f64::ln(x / (1.0 - x) * b / a)]),
            lower,
            1e-11,
        );
    }
}

#[test]
fn quantiles_invert_their_tails() {
    let shapes = [1e-290, 1e-8, 0.01, 0.5, 1.0, 3.7, 150.0, 4e4, 3e7, 1e9, 1e30, 1e300];
    for log_p in [-1e4, -300.0, -20.0, -2.0, -0.69, -0.1, -1e-5, -1e-30] {
        // The answer's neighbours must lie either side of the wanted value.
        let check = |quantile: Math, tail: Math, shapes: &[f64]| {
            let offset = quantile.eval(&[shapes, &[log_p]].concat());
            let width = shapes.iter().map(|shape| 1.0 / shape.sqrt()).fold(offset.abs(), f64::max);
            let [below, above] = [-1e-11, 1e-11].map(|by| {
                tail.eval(&[shapes, &[offset + by * width.min(offset.abs() + 1.0)]].concat())
            });
            let slack = 1e-13 * log_p.abs();
            assert!(
                below.min(above) - slack <= log_p && log_p <= below.max(above) + slack,
                "{quantile:?} of {shapes:?} and {log_p} is {offset:e}, between {below} and {above}"
            );
        };
        for a in shapes {
            check(Math::GammaQuantileOfLog, Math::LogGammaCdf, &[a]);
            check(Math::GammaTailQuantileOfLog, Math::LogGammaTail, &[a]);
            shapes.iter().for_each(|&b| check(Math::BetaQuantileOfLog, Math::LogBetaCdf, &[a, b]));
        }
    }
}

#[test]
fn von_mises_and_skew_normal_quantiles_invert_their_distribution_functions() {
    let levels = [-1e-12, -0.01, -0.69, -0.7, -1.5, -4.0, -12.0, -300.0, -1e6];
    let check = |quantile: Math, cdf: Math, shape: f64| {
        for level in levels {
            let x = quantile.eval(&[shape, level]);
            // Where the function is steep, neighbouring doubles are as near as one can come.
            let [below, above] =
                [-1.0, 1.0].map(|way| cdf.eval(&[shape, x + way * 1e-13 * x.abs()]));
            let slack = 1e-11 * level.abs().max(1e-3);
            assert!(
                below - slack <= level && level <= above + slack,
                "{cdf:?} {shape} {level}: {x}"
            );
        }
    };
    for shape in [0.0, 1e-200, 0.01, 0.8, 3.0, 19.9, 20.1, 500.0, 1e9, 1e100, 1e300] {
        check(Math::VonMisesQuantileOfLog, Math::VonMisesLogCdf, shape);
        check(Math::SkewNormalQuantileOfLog, Math::SkewNormalLogCdf, shape);
        check(Math::SkewNormalQuantileOfLog, Math::SkewNormalLogCdf, -shape);
    }
}

#[test]
fn junk_arguments_return_and_nan_propagates() {
    let junk = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, -1.0, 0.0, 5e-324, 0.5, 1e18, f64::MAX];
    for &function in Math::ALL.iter().filter(|&&function| function != Math::Pow) {
        for code in 0..junk.len().pow(function.arity() as u32) {
            let row: Vec<_> = (0..function.arity())
                .map(|place| junk[code / junk.len().pow(place as u32) % junk.len()])
                .collect();
            let value = function.eval(&row);
            assert!(
                value.is_nan() || !row.iter().any(|x| x.is_nan()),
                "{function:?}{row:?} is {value}"
            );
        }
    }
}
