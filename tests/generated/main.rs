//! Generated models, on which every stage of the compiler must agree with the reference evaluator.
//!
//! A long run: `HKC_SEEDS=0..10000 cargo test --release --test generated -- --ignored --nocapture`.

mod base;
mod cubature;
mod generator;
mod gradient;
mod native;
mod trial;

use std::collections::BTreeMap;
use std::ops::Range;

use hkc_frontend::residual::{Block, Op};
use trial::{Trial, Verdict};

/// How many models had each verdict. Prints those that need a look.
fn try_models(seeds: Range<u64>) -> BTreeMap<&'static str, usize> {
    let mut tally = BTreeMap::new();
    for seed in seeds {
        let model = generator::model(seed);
        let outcome = std::panic::catch_unwind(|| trial::run(&model));
        let (verdict, detail) = match outcome.unwrap_or(Err(Verdict::Wrong("a panic".into()))) {
            Ok(()) => ("conditioned", None),
            Err(Verdict::Unusable) => ("unusable", None),
            Err(Verdict::Refused(why)) => ("refused", Some(why)),
            Err(Verdict::Undecided(why)) => ("undecided", Some(why)),
            Err(Verdict::Overflowed(why)) => ("overflowed", Some(why)),
            Err(Verdict::Wrong(why)) => ("wrong", Some(why)),
        };
        if let Some(detail) = detail {
            println!("== seed {seed} is {verdict}: {detail}\n{model}");
        }
        *tally.entry(verdict).or_default() += 1;
    }
    println!("{tally:?}");
    tally
}

#[test]
fn a_few_models_agree_at_every_stage() {
    let tally = try_models(17..27);
    assert!(
        !tally.contains_key("wrong")
            && !tally.contains_key("overflowed")
            && tally["conditioned"] >= 6
    );
}

#[test]
#[ignore = "takes about a tenth of a second a model, in a release build"]
fn many_models_agree_at_every_stage() {
    let seeds = std::env::var("HKC_SEEDS").unwrap_or("0..10000".into());
    let (first, end) = seeds.split_once("..").expect("HKC_SEEDS is a range such as 0..100");
    assert!(!try_models(first.parse().unwrap()..end.parse().unwrap()).contains_key("wrong"));
}

#[test]
#[cfg(feature = "aot")]
fn a_built_sampler_gives_the_numbers_of_hkc_run() {
    let folder = tempfile::tempdir().unwrap();
    let count = std::env::var("HKC_BUILT_MODELS").map_or(3, |count| count.parse().unwrap());
    let conditioned = (0..).map(generator::model).filter_map(|model| {
        let (joint, observed, base) = trial::prepare(&model).ok()?;
        trial::condition(&joint).ok()?;
        Some((model, [format!("--observe={}", native::literal(&observed, &base.typical))]))
    });
    for (model, flags) in conditioned.take(count) {
        let summaries = [
            native::jit(&model, &flags, 10_000),
            native::built(&model, &flags, 10_000, folder.path()),
        ];
        let [jit, built] = summaries.map(|summary| native::integrals(&summary.expect(&model), 1));
        let is_same =
            jit.iter().zip(built).all(|(a, b)| (a.value - b.value).abs() <= 1e-9 * jit[0].value);
        assert!(is_same, "{model}{flags:?}\n{jit:?}\n{built:?}");
    }
}

#[test]
fn a_dropped_jacobian_is_caught() {
    fn drop_factors(block: &mut Block) {
        block.statements.retain(|statement| !matches!(statement.op, Op::Factor(_)));
        block
            .statements
            .iter_mut()
            .flat_map(|statement| statement.op.blocks_mut())
            .for_each(drop_factors);
    }
    let (joint, _, base) =
        trial::prepare("x <~ normal(0, 1)\nreturn (sinh(x / 2) * 2, atan(x))").unwrap();
    let (mut trial, mut conditioned) =
        (Trial::new(&base, &joint), trial::condition(&joint).unwrap());
    trial.same_measure("with the Jacobian", &conditioned).unwrap();
    drop_factors(&mut conditioned.body);
    assert!(matches!(trial.same_measure("without it", &conditioned), Err(Verdict::Wrong(_))));
}
