//! Sums and integrals over all the paths through a program.
//!
//! A path is run again from its start for each choice made so far. Where it needs one more, it
//! stops and says of what kind, and the result is the sum or integral over that choice.

mod features;

use std::sync::LazyLock;

use super::Failure;
use super::run::{Choices, Flow, Open, Stop};
pub use features::Trace;

const PANELS: usize = 8;
const MOST_PANELS: usize = 400;
const MOST_TERMS: usize = 200_000;
/// The fewest terms that are added where they may be periodic, since a run of zeros then says little.
const LEAST_PERIODIC_TERMS: usize = 4096;
/// Paths that make more choices than this are taken to have no weight, so that a recursion that
/// stops with probability 1 has a finite sum.
const LONGEST_PATH: usize = 300;

type Sum<const N: usize> = Result<[f64; N], Failure>;

/// The integral over every way to go on from the choices `made`.
pub fn over_paths<const N: usize>(
    made: &mut Vec<f64>,
    tolerance: f64,
    path: &mut dyn FnMut(Choices) -> Flow<[f64; N]>,
) -> Sum<N> {
    let open = match path(Choices::Made(made.iter(), None)) {
        Ok(values) => return Ok(values),
        Err(Stop::Failed(failure)) => return Err(failure),
        Err(Stop::Zero) => return Ok([0.0; N]),
        Err(Stop::Open(_, weight)) if made.len() > LONGEST_PATH => {
            return if weight < tolerance { Ok([0.0; N]) } else { Err(Failure::Unconverged) };
        }
        Err(Stop::Open(open, _)) => open,
    };
    let inner = if matches!(open, Open::Coordinate) { tolerance / 4.0 } else { tolerance };
    let mut choice = Choice { made, tolerance: inner, path };
    match open {
        Open::Among(count) => choice.sum(0..count),
        Open::Endless(bulk) => series(bulk, tolerance, &mut choice),
        Open::Coordinate => {
            let cuts = features::cuts(&mut |u| choice.trace(u));
            adaptive(tolerance, cuts, &mut |u| choice.after(u))
        }
    }
}

/// The next choice of a path.
struct Choice<'a, const N: usize> {
    made: &'a mut Vec<f64>,
    tolerance: f64,
    path: &'a mut dyn FnMut(Choices) -> Flow<[f64; N]>,
}

impl<const N: usize> Choice<'_, N> {
    fn after(&mut self, choice: f64) -> Sum<N> {
        self.made.push(choice);
        let values = over_paths(self.made, self.tolerance, self.path);
        self.made.pop();
        values
    }

    fn sum(&mut self, mut choices: std::ops::Range<usize>) -> Sum<N> {
        choices.try_fold([0.0; N], |sum, k| Ok(add(sum, self.after(k as f64)?)))
    }

    fn trace(&mut self, choice: f64) -> Trace {
        Trace::of([&self.made[..], &[choice]].concat(), &mut |choices| (self.path)(choices).err())
    }
}

fn add<const N: usize>(a: [f64; N], b: [f64; N]) -> [f64; N] {
    std::array::from_fn(|k| a[k] + b[k])
}

fn norm<const N: usize>(values: [f64; N]) -> f64 {
    values.iter().map(|value| value.abs()).sum()
}

/// Stops when the later half of the terms so far has added next to nothing, and no feature
/// seems to lie ahead.
fn series<const N: usize>(bulk: usize, tolerance: f64, choice: &mut Choice<N>) -> Sum<N> {
    let (mut sum, mut done, mut end, mut was_quiet) = ([0.0; N], 0, bulk, false);
    while done < MOST_TERMS.max(8 * bulk) {
        let more = choice.sum(done..end)?;
        sum = add(sum, more);
        let is_quiet = done > 0 && norm(more) <= tolerance * norm(sum);
        if is_quiet {
            let traces = [end / 4, end / 2, end].map(|k| choice.trace(k as f64));
            let is_periodic = traces.iter().any(|trace| trace.is_periodic);
            let is_settled = if is_periodic {
                was_quiet && end >= LEAST_PERIODIC_TERMS
            } else {
                !features::is_coming(&traces)
            };
            if is_settled {
                return Ok(sum);
            }
        }
        (done, end, was_quiet) = (end, 2 * end, is_quiet);
    }
    Err(Failure::Unconverged)
}

/// The five-point Gauss–Lobatto rule on 0 to 1, with its ends moved just inside. A rule without
/// ends cannot see a jump that lies near one.
static RULE: LazyLock<[(f64, f64); 5]> = LazyLock::new(|| {
    let offset = (3.0_f64 / 7.0).sqrt() / 2.0;
    let (end, side) = (1.0 / 20.0, 49.0 / 180.0);
    [
        (1e-12, end),
        (0.5 - offset, side),
        (0.5, 16.0 / 45.0),
        (0.5 + offset, side),
        (1.0 - 1e-12, end),
    ]
});

struct Panel<const N: usize> {
    lo: f64,
    width: f64,
    halves: [[f64; N]; 2],
    error: f64,
}

/// Over 0 to 1, with panels that start at the `cuts` too: halves the panel on which the rule agrees
/// least with itself on the two halves.
fn adaptive<const N: usize>(
    tolerance: f64,
    mut cuts: Vec<f64>,
    integrand: &mut dyn FnMut(f64) -> Sum<N>,
) -> Sum<N> {
    let mut rule = |lo: f64, width: f64| {
        RULE.iter().try_fold([0.0; N], |sum, (at, weight)| {
            let u = (lo + width * at).min(1.0 - f64::EPSILON);
            Ok(add(sum, integrand(u)?.map(|value| value * weight * width)))
        })
    };
    let mut panel = |lo: f64, width: f64, whole: Option<[f64; N]>| {
        let whole = whole.map_or_else(|| rule(lo, width), Ok)?;
        let halves = [rule(lo, width / 2.0)?, rule(lo + width / 2.0, width / 2.0)?];
        let error = norm(add(add(halves[0], halves[1]), whole.map(|value| -value)));
        Ok(Panel { lo, width, halves, error })
    };
    let most_panels = MOST_PANELS + 40 * cuts.len();
    cuts.extend((0..=PANELS).map(|k| k as f64 / PANELS as f64));
    cuts.sort_by(f64::total_cmp);
    cuts.dedup();
    let first = cuts.windows(2).map(|ends| panel(ends[0], ends[1] - ends[0], None));
    let mut panels = first.collect::<Result<Vec<_>, _>>()?;
    loop {
        let halves = || panels.iter().flat_map(|panel| panel.halves);
        let (error, scale) =
            (panels.iter().map(|panel| panel.error).sum::<f64>(), halves().map(norm).sum::<f64>());
        if error <= tolerance * scale + f64::MIN_POSITIVE {
            return Ok(halves().fold([0.0; N], add));
        }
        if panels.len() > most_panels {
            return Err(Failure::Unconverged);
        }
        let worst = (0..panels.len()).max_by(|&a, &b| panels[a].error.total_cmp(&panels[b].error));
        let Panel { lo, width, halves, .. } = panels.swap_remove(worst.expect("there are panels"));
        panels.push(panel(lo, width / 2.0, Some(halves[0]))?);
        panels.push(panel(lo + width / 2.0, width / 2.0, Some(halves[1]))?);
    }
}
