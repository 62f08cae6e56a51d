//! Tries many seeds on all cores, counts the verdicts, and says whether the counts will do.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Mutex;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// It agrees with the reference, and has no warning.
    Right,
    /// It has a warning, so it may be anything.
    Warned,
    /// An error that is allowed for a valid model.
    Refused,
    /// The reference cannot tell.
    Undecided,
    /// It lacks only a peak that the method, by its nature, could not see.
    Missed,
    /// It is far less efficient than it should be.
    Slow,
    /// It disagrees with the reference, and has no warning.
    Wrong,
    /// Any other error on a valid model.
    Failed,
    Crashed,
}

use Verdict::{Crashed, Failed, Missed, Refused, Right, Slow, Undecided, Warned, Wrong};

const VERDICTS: [Verdict; 9] =
    [Right, Warned, Refused, Undecided, Missed, Slow, Wrong, Failed, Crashed];
const FAULTS: [Verdict; 4] = [Slow, Wrong, Failed, Crashed];

pub struct Finding {
    pub configuration: String,
    pub verdict: Verdict,
    /// Why, and how to repeat it.
    pub detail: String,
}

impl Finding {
    pub fn new(
        configuration: impl Into<String>,
        verdict: Verdict,
        detail: impl Into<String>,
    ) -> Self {
        Finding { configuration: configuration.into(), verdict, detail: detail.into() }
    }
}

/// The greatest share of a verdict, in each configuration whose name has this word. Without these, a
/// compiler that refused or doubted everything would pass.
pub type Limit = (&'static str, Verdict, f64);

/// The count of each verdict in each configuration.
#[derive(Default)]
pub struct Tally(BTreeMap<String, [u32; VERDICTS.len()]>);

impl Tally {
    /// Prints each fault as it is found, and with `HKC_VERBOSE` whatever else is not right.
    pub fn of(seeds: impl Iterator<Item = u64> + Send, trial: fn(u64) -> Vec<Finding>) -> Tally {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let threads = std::env::var("HKC_THREADS").ok().and_then(|count| count.parse().ok());
        let is_verbose = std::env::var_os("HKC_VERBOSE").is_some();
        let (seeds, tally) = (Mutex::new(seeds), Mutex::new(Tally::default()));
        let next = || seeds.lock().unwrap().next();
        let work = || {
            while let Some(seed) = next() {
                let findings = std::panic::catch_unwind(|| trial(seed));
                let panic = |_| vec![Finding::new("in process", Crashed, "a panic")];
                for Finding { configuration, verdict, detail } in findings.unwrap_or_else(panic) {
                    if FAULTS.contains(&verdict) || is_verbose && verdict != Right {
                        println!("== seed {seed}, {configuration}: {verdict:?}: {detail}\n");
                    }
                    tally.lock().unwrap().0.entry(configuration).or_default()[verdict as usize] +=
                        1;
                }
            }
        };
        std::thread::scope(|scope| {
            for _ in 0..threads.unwrap_or_else(cores) {
                // The compiler's passes run here too, and recurse deeply in a debug build.
                let builder = std::thread::Builder::new().stack_size(64 << 20);
                builder.spawn_scoped(scope, work).expect("a thread can be started");
            }
        });
        tally.into_inner().unwrap()
    }

    /// Why the run does not pass.
    pub fn complaints(&self, limits: &[Limit]) -> Vec<String> {
        let mut complaints = Vec::new();
        if self.0.values().all(|counts| counts[Right as usize] == 0) {
            complaints.push("nothing was right".to_owned());
        }
        let faults = FAULTS.map(|fault| ("", fault, 0.0));
        for (configuration, counts) in &self.0 {
            let total = f64::from(counts.iter().sum::<u32>());
            let applies = |limit: &&Limit| configuration.contains(limit.0);
            for &(_, verdict, share) in faults.iter().chain(limits).filter(applies) {
                // A short run may exceed the share by chance, by some standard deviations.
                let allowed = total * share + 3.0 * (total * share * (1.0 - share)).sqrt();
                let count = counts[verdict as usize];
                if f64::from(count) > allowed.ceil() {
                    complaints.push(format!("{configuration}: {verdict:?} in {count} of {total}"));
                }
            }
        }
        complaints
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut line = |name: &str, cells: [String; VERDICTS.len()]| {
            writeln!(f, "{name:34}{}", cells.map(|cell| format!("{cell:>10}")).concat())
        };
        line("", VERDICTS.map(|verdict| format!("{verdict:?}")))?;
        self.0.iter().try_for_each(|(name, counts)| line(name, counts.map(|n| n.to_string())))
    }
}

#[test]
fn one_fault_or_many_refusals_fail_a_run() {
    let complaints = |trial: fn(u64) -> Verdict| {
        let mut counts = [0; VERDICTS.len()];
        (0..1000).for_each(|seed| counts[trial(seed) as usize] += 1);
        Tally([("auto".into(), counts)].into()).complaints(&[("auto", Refused, 0.1)])
    };
    assert!(complaints(|seed| if seed < 100 { Refused } else { Right }).is_empty());
    assert_eq!(
        complaints(|seed| if seed < 200 { Refused } else { Right }),
        ["auto: Refused in 200 of 1000"]
    );
    assert_eq!(
        complaints(|seed| if seed == 7 { Wrong } else { Right }),
        ["auto: Wrong in 1 of 1000"]
    );
    assert_eq!(complaints(|_| Warned), ["nothing was right"]);
}
