use std::f64::consts::{LN_2, PI};
use std::sync::atomic::{AtomicBool, Ordering};

use hkc_runtime::Block;
use hkc_runtime::weighted::{self, ABSENT, Control, Partial, Plan, Quantities, Summary};

use crate::kernels::{Tilt, kernel, tilted};

/// The result, and the result again where it is positive.
struct WholeAndPositive;

impl Quantities for WholeAndPositive {
    fn count(&self) -> usize {
        2
    }

    fn read(&self, block: &Block, values: &mut [f64]) {
        for (lane, &word) in block.row(0).iter().enumerate() {
            let value = f64::from_bits(word);
            values[lane] = value;
            values[block.lanes() + lane] = if value > 0.0 { value } else { ABSENT };
        }
    }
}

fn share(
    tilt: Tilt,
    seed: u64,
    samples: u64,
    shard: (u64, u64),
    threads: usize,
) -> Result<Partial, String> {
    let control = Control { threads, cancel: &AtomicBool::new(false), progress: &|_| () };
    let plan = Plan { seed, samples, lanes: 256, keep: 0 };
    weighted::run(&kernel(tilted, false), &tilt.inputs(), &WholeAndPositive, &plan, shard, &control)
}

fn summary(tilt: Tilt, seed: u64, samples: u64) -> Summary {
    share(tilt, seed, samples, (0, 1), 1).unwrap().finish()
}

const SHIFTED: Tilt = Tilt { linear: 1.0, ..Tilt::FLAT };

#[track_caller]
fn assert_near(found: f64, exact: f64, tolerance: f64) {
    assert!((found - exact).abs() <= tolerance, "found {found}, not {exact}");
}

#[test]
fn huge_values_and_tiny_weights_lose_nothing() {
    let found = summary(Tilt { origin: 1e9, log_scale: -1e6, ..SHIFTED }, 1, 1_000_003);
    let estimate = found.quantities[0];
    assert_eq!(found.samples, 1_000_003);
    assert_near(found.log_evidence, -1e6 + 0.5, 4.0 * found.log_evidence_se);
    assert_near(found.ess / 1_000_003.0, (-1f64).exp(), 0.01);
    assert_near(estimate.mean, 1e9 + 1.0, 4.0 * estimate.mcse);
    assert_near(estimate.sd, 1.0, 0.01);
    let quantiles = found.sample.quantiles(0, &[0.05, 0.5, 0.95]);
    for (quantile, z) in quantiles.into_iter().zip([-1.6449, 0.0, 1.6449]) {
        assert_near(quantile, 1e9 + 1.0 + z, 0.03);
    }
    assert_near(found.sample.histogram(0, 1e9, 1e9 + 2.0, 2)[1], 0.3413, 0.006);
    let draws = found.sample.resample(20_000, 1);
    let excess = |&draw: &usize| found.sample.row(draw)[0] - 1e9;
    assert_near(draws[..5000].iter().map(excess).sum::<f64>() / 5000.0, 1.0, 0.06);
}

#[test]
fn rejected_and_absent_values_are_left_out() {
    let halved = summary(Tilt { least: 0.0, ..Tilt::FLAT }, 2, 200_000);
    assert_near(halved.log_evidence, -LN_2, 4.0 * halved.log_evidence_se);
    assert_eq!((halved.ess, halved.pareto_k), (halved.nonzero as f64, None));
    let whole = summary(Tilt::FLAT, 2, 200_000);
    assert_eq!(whole.log_evidence_se, 0.0);
    assert_near(whole.quantities[1].presence, halved.log_evidence.exp(), 1e-12);
    assert_near(whole.quantities[1].mean, halved.quantities[0].mean, 1e-12);
    assert_near(whole.quantities[1].mean, (2.0 / PI).sqrt(), 0.01);
    let none = summary(Tilt { least: 50.0, ..Tilt::FLAT }, 2, 1000);
    assert_eq!((none.nonzero, none.log_evidence), (0, f64::NEG_INFINITY));
}

#[test]
fn standard_errors_match_the_scatter_between_seeds() {
    let (mut of_mean, mut of_evidence) = (0.0, 0.0);
    for seed in 0..200 {
        let found = summary(Tilt { linear: 1.0, quadratic: -0.5, ..Tilt::FLAT }, seed, 1000);
        of_mean += ((found.quantities[0].mean - 0.5) / found.quantities[0].mcse).powi(2) / 200.0;
        of_evidence +=
            ((found.log_evidence - (0.25 - LN_2 / 2.0)) / found.log_evidence_se).powi(2) / 200.0;
    }
    assert_near(of_mean, 1.0, 0.3);
    assert_near(of_evidence, 1.0, 0.3);
}

#[test]
fn pareto_k_finds_the_tail_index() {
    // Weights exp(c z²) have a tail index that tends to 2c, from below.
    let k = |quadratic| summary(Tilt { quadratic, ..Tilt::FLAT }, 3, 400_000).pareto_k.unwrap();
    assert_near(k(0.45), 0.82, 0.12);
    assert_near(k(0.1), 0.17, 0.08);
    assert!(k(-1.0) < 0.0);
}

#[test]
fn fewer_samples_bear_a_lower_pareto_k() {
    for (samples, threshold) in [(100, 0.5), (1000, 2.0 / 3.0), (2200, 0.7), (1 << 40, 0.7)] {
        assert_near(weighted::pareto_k_threshold(samples), threshold, 1e-12);
    }
}

#[test]
fn threads_and_shards_change_no_bit() {
    let run = |shard, threads| share(SHIFTED, 4, 700_001, shard, threads).unwrap();
    let text = |partial: Partial| format!("{:?}", partial.finish());
    let whole = text(run((0, 1), 1));
    assert!(text(run((0, 1), 3)) == whole);
    let mut merged = run((4, 5), 2);
    for index in [1, 3, 0, 2] {
        assert!(!merged.is_complete());
        let saved = serde_json::to_string(&run((index, 5), 1)).unwrap();
        merged.merge(serde_json::from_str(&saved).unwrap()).unwrap();
    }
    assert!(merged.merge(run((1, 5), 1)).unwrap_err().contains("same samples"));
    assert!(merged.is_complete() && text(merged) == whole);
}

#[test]
fn the_earliest_fault_is_reported() {
    let fault = |threads| {
        share(Tilt { most: 4.0, ..Tilt::FLAT }, 5, 10_000_000, (0, 1), threads).unwrap_err()
    };
    assert!(fault(1).contains("is over 4"));
    assert_eq!(fault(4), fault(1));
    assert!(share(Tilt { log_scale: f64::INFINITY, ..Tilt::FLAT }, 5, 9, (0, 1), 1).is_err());
}

#[test]
fn a_cancelled_run_gives_what_it_has() {
    let cancel = AtomicBool::new(false);
    let control = Control {
        threads: 2,
        cancel: &cancel,
        progress: &|_| cancel.store(true, Ordering::Relaxed),
    };
    let plan = Plan { seed: 6, samples: u64::MAX, lanes: 256, keep: 0 };
    let partial = weighted::run(
        &kernel(tilted, false),
        &SHIFTED.inputs(),
        &WholeAndPositive,
        &plan,
        (0, 1),
        &control,
    )
    .unwrap();
    assert!(!partial.is_complete());
    assert_near(partial.finish().quantities[0].mean, 1.0, 0.03);
}
