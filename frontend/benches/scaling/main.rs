//! How the frontend's time grows with the length of a model.
//!
//! Run it with `cargo bench -p hkc-frontend --bench scaling`. After `--`, the name of a table
//! (`chains`, `nests` or `passes`) picks that table, and a second argument the rows that contain it.

mod models;

use std::process::{Command, Stdio};

use hkc_frontend::check::check_file;
use hkc_frontend::passes::simplify::simplify;
use hkc_frontend::passes::specialize::specialize;
use hkc_frontend::passes::{Pass, condition, run};
use hkc_frontend::source::Sources;
use hkc_frontend::{print, with_deep_stack};
use models::Model;

/// The median of this many timings counts. The two lengths take turns.
const REPETITIONS: usize = 5;
/// The argument that asks for one timing of a model at a length.
const ONCE: &str = "--once";

/// The CPU time of this thread, in milliseconds.
fn now() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes only to `time`.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    time.tv_sec as f64 * 1e3 + time.tv_nsec as f64 / 1e6
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = now();
    (work(), now() - start)
}

fn checked(text: &str) -> (hkc_frontend::core::Program, Sources) {
    let mut sources = Sources::new();
    let file = sources.add("model.hk", text);
    let core = check_file(&mut sources, file, &mut |_| Err(String::new()));
    (core.unwrap_or_else(|fault| panic!("{}", fault.message)), sources)
}

/// Prints the time of the disintegration alone, and its outcome.
fn disintegrate_once(model: &Model, length: usize) {
    let (core, sources) = checked(&model.1(length));
    let program = specialize(&core, &sources, &[]).expect("the model specialises");
    let (outcome, time) = timed(|| condition(&program, Pass::Disintegrate));
    print!("{time} {}", if outcome.is_ok() { "solved" } else { "refused" });
}

/// Times one disintegration in a process of its own, as a compile has. Otherwise a short model would
/// find its memory mapped already, and a long one would not.
fn afresh(name: &str, length: usize) -> (f64, String) {
    let mut child = Command::new(std::env::current_exe().expect("the benchmark is a file"));
    let output = child.args([ONCE, name, &length.to_string()]).stderr(Stdio::inherit()).output();
    let output = String::from_utf8(output.expect("it runs").stdout).expect("it prints text");
    let (time, outcome) = output.split_once(' ').expect("it ends well");
    (time.parse().expect("it prints a time"), outcome.into())
}

/// Times the disintegration at a length and at ten times that.
fn disintegration(&(name, _): &Model, length: usize) {
    let repetitions: Vec<_> =
        (0..REPETITIONS).map(|_| [1, 10].map(|it| afresh(name, it * length))).collect();
    let [short, long] = [0, 1].map(|which| {
        let mut times: Vec<f64> = repetitions.iter().map(|pair| pair[which].0).collect();
        times.sort_by(f64::total_cmp);
        times[REPETITIONS / 2]
    });
    let [(_, first), (_, second)] = &repetitions[0];
    let outcome = if first == second { first } else { &format!("{first}, then {second}") };
    println!("| {name} | {outcome} | {short:.1} | {long:.1} | {:.1} |", long / short);
}

/// The time of each pass. A model that is refused goes on as it was.
fn times_of_passes(text: &str) -> [f64; 5] {
    let ((core, sources), checking) = timed(|| checked(text));
    let (joint, specializing) = timed(|| specialize(&core, &sources, &[]).expect("it specialises"));
    let (program, conditioning) = timed(|| {
        condition(&joint, Pass::Bound)
            .or_else(|_| run(joint, Pass::Bound))
            .expect("it can be lowered")
    });
    let (program, simplifying) = timed(|| with_deep_stack(|| simplify(program)));
    let (_, printing) = timed(|| print::program(&program));
    [checking, specializing, conditioning, simplifying, printing]
}

fn passes(&(name, model): &Model) {
    let texts = [10_000, 100_000].map(model);
    let [short, long] = texts.each_ref().map(|text| times_of_passes(text));
    let cell = |(short, long): (&f64, f64)| format!("{long:.0} ({:.0}×)", long / short);
    let cells: Vec<String> = short.iter().zip(long).map(cell).collect();
    println!("| {name} | {:.1} | {} |", texts[1].len() as f64 / 1e6, cells.join(" | "));
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|it| it != "--bench").collect();
    if let [flag, name, length] = &arguments[..]
        && flag == ONCE
    {
        let all = [models::CHAINS, models::HARD, models::NESTS].concat();
        let model = all.iter().find(|model| model.0 == name).expect("the model is listed");
        return with_deep_stack(|| disintegrate_once(model, length.parse().expect("a length")));
    }
    let table = |name: &str, columns: &[&str], models: &[&[Model]], row: fn(&Model)| {
        if arguments.first().is_none_or(|wanted| wanted == name) {
            println!("\n| {} |\n|{}", columns.join(" | "), " --- |".repeat(columns.len()));
            let is_wanted = |model: &&Model| arguments.get(1).is_none_or(|it| model.0.contains(it));
            with_deep_stack(|| models.concat().iter().filter(is_wanted).for_each(row));
        }
    };
    let columns = ["chain", "outcome", "ms for 1,000", "ms for 10,000", "ratio"];
    table("chains", &columns, &[models::CHAINS, models::HARD], |it| disintegration(it, 1_000));
    let columns = ["nest", "outcome", "ms for 99", "ms for 990", "ratio"];
    table("nests", &columns, &[models::NESTS], |it| disintegration(it, 99));
    let columns = [
        "ms for 100,000 (over 10,000)",
        "MB",
        "parse and check",
        "specialise",
        "condition",
        "simplify",
        "print",
    ];
    table("passes", &columns, &[models::CHAINS, models::WIDE], passes);
}
