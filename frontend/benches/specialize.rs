//! Sumii and Kobayashi's comparison: let-insertions and specialisation time, with the
//! representation analysis and without.
//!
//! Run it with `cargo bench -p hkc-frontend --bench specialize`. An argument after `--` picks the
//! rows that contain it.

use std::hint::black_box;
use std::time::{Duration, Instant};

use hkc_frontend::check::check_file;
use hkc_frontend::ir::Literal;
use hkc_frontend::passes::specialize::{GeneratingExtension, StaticValue};
use hkc_frontend::source::Sources;
use hkc_frontend::{print, with_deep_stack};

/// The two extensions take turns for this long, and the least time of each counts.
const PERIOD: Duration = Duration::from_secs(1);

fn whole(number: i64) -> StaticValue {
    StaticValue::Scalar(Literal::Int(number))
}

fn compare(name: &str, model: &str, statics: &[(&str, StaticValue)]) {
    if std::env::args().skip(1).any(|wanted| wanted != "--bench" && !name.contains(&wanted)) {
        return;
    }
    let mut sources = Sources::new();
    let file = sources.add(name, model);
    let core =
        check_file(&mut sources, file, &mut |_| Err(String::new())).expect("the program checks");
    let statics: Vec<_> =
        statics.iter().map(|(name, value)| ((*name).into(), value.clone())).collect();
    let extensions = [
        GeneratingExtension::without_analysis(&core, &sources),
        GeneratingExtension::new(&core, &sources),
    ];
    let [plain, analysed] =
        extensions.each_ref().map(|each| each.apply_counting(&statics).expect("it specialises"));
    assert_eq!(print::program(&plain.0), print::program(&analysed.0), "{name}");
    let mut best = [f64::INFINITY; 2];
    let end = Instant::now() + PERIOD;
    while Instant::now() < end {
        for (extension, best) in extensions.iter().zip(&mut best) {
            let start = Instant::now();
            black_box(extension.apply(black_box(&statics)).is_ok());
            *best = best.min(1e6 * start.elapsed().as_secs_f64());
        }
    }
    let ([without, with], speedup) = (best, best[0] / best[1]);
    println!("| {name} | {} | {} | {without:.1} | {with:.1} | {speedup:.2} |", plain.1, analysed.1);
}

fn main() {
    let (power, matcher) = (include_str!("programs/power.hk"), include_str!("programs/matcher.hk"));
    let (ackermann, interpreter) =
        (include_str!("programs/ackermann.hk"), include_str!("programs/interpreter.hk"));
    let list = StaticValue::Array([1, 2, 3].map(whole).into());
    println!("| program | lets without | lets with | µs without | µs with | speed-up |");
    println!("| --- | --- | --- | --- | --- | --- |");
    with_deep_stack(|| {
        compare("interpreter, limit = 10", interpreter, &[("limit", whole(10))]);
        compare("matcher, static prefix", matcher, &[("prefix", list.clone())]);
        compare("matcher, static text", matcher, &[("text", list.clone())]);
        compare("power, n = 10", power, &[("n", whole(10))]);
        compare("Ackermann, m = 2", ackermann, &[("m", whole(2))]);
        compare("Ackermann, m = 3, n = 3", ackermann, &[("m", whole(3)), ("n", whole(3))]);
    });
}
