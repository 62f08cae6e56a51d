//! Prints, as JSON, the nanoseconds a lane of hkc's wide routines, in the set that it would choose.

use std::hint::black_box;
use std::time::Instant;

use hkc_runtime::abi::{MAX_LANES, Math, Noise};
use hkc_runtime::{InstructionSet, Stream};

#[repr(align(64))]
struct Buffer([f64; MAX_LANES]);

/// The median of many short timings, which other processes hardly disturb.
fn nanoseconds(mut fill: impl FnMut(&mut [f64])) -> f64 {
    const REPEATS: usize = 50;
    let mut out = Buffer([0.0; MAX_LANES]);
    let mut time = |_| {
        let start = Instant::now();
        (0..REPEATS).for_each(|_| fill(black_box(&mut out.0)));
        start.elapsed().as_secs_f64() * 1e9 / (REPEATS * MAX_LANES) as f64
    };
    let mut times: Vec<_> = (0..501).map(&mut time).collect();
    *times.select_nth_unstable_by(250, f64::total_cmp).1
}

fn main() -> Result<(), String> {
    let set = InstructionSet::chosen()?;
    let mut stream = Stream::new(set, 1, 0);
    let arguments = Buffer(std::array::from_fn(|_| 1.0 + 8.0 * stream.uniform()));
    let mut costs = serde_json::Map::new();
    for function in [Math::Exp, Math::Log, Math::Sin] {
        let cost = nanoseconds(|out| function.eval_wide(set, out, &[&arguments.0]));
        costs.insert(function.name().to_owned(), cost.into());
    }
    for &noise in Noise::ALL.iter().filter(|noise| noise.arity() < 2) {
        let cost = nanoseconds(|out| stream.fill(noise, out, &[&arguments.0[..]][..noise.arity()]));
        costs.insert(noise.name().to_owned(), cost.into());
    }
    println!("{}", serde_json::json!({ "set": set.name(), "nanoseconds": costs }));
    Ok(())
}
