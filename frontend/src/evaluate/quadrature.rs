//! Sums and integrals over all the paths through a program.
//!
//! A path is run again from its start for each choice made so far. Where it needs one more, it
//! stops and says of what kind, and the result is the sum or integral over that choice.

use std::sync::LazyLock;

use super::Failure;
use super::run::{Choices, Flow, Open, Stop};

const PANELS: usize = 8;
const MOST_PANELS: usize = 400;
const MOST_TERMS: usize = 200_000;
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
    let open = match path(Choices::Made(made.iter())) {
        Ok(values) => return Ok(values),
        Err(Stop::Failed(failure)) => return Err(failure),
        Err(Stop::Zero) => return Ok([0.0; N]),
        Err(Stop::Open(_, weight)) if made.len() > LONGEST_PATH => {
            return if weight < tolerance { Ok([0.0; N]) } else { Err(Failure::Unconverged) };
        }
        Err(Stop::Open(open, _)) => open,
    };
    let inner = if matches!(open, Open::Coordinate) { tolerance / 4.0 } else { tolerance };
    let mut after = |choice: f64| {
        made.push(choice);
        let values = over_paths(made, inner, path);
        made.pop();
        values
    };
    match open {
        Open::Among(count) => {
            (0..count).try_fold([0.0; N], |sum, k| Ok(add(sum, after(k as f64)?)))
        }
        Open::Endless(bulk) => series(bulk, tolerance, after),
        Open::Coordinate => adaptive(tolerance, &mut after),
    }
}

fn add<const N: usize>(a: [f64; N], b: [f64; N]) -> [f64; N] {
    std::array::from_fn(|k| a[k] + b[k])
}

fn norm<const N: usize>(values: [f64; N]) -> f64 {
    values.iter().map(|value| value.abs()).sum()
}

/// Stops when the later half of the terms so far has added next to nothing.
fn series<const N: usize>(
    bulk: usize,
    tolerance: f64,
    mut term: impl FnMut(f64) -> Sum<N>,
) -> Sum<N> {
    let (mut sum, mut done, mut end) = ([0.0; N], 0, bulk);
    while done < MOST_TERMS {
        let more = (done..end).try_fold([0.0; N], |sum, k| Ok(add(sum, term(k as f64)?)))?;
        sum = add(sum, more);
        if done > 0 && norm(more) <= tolerance * norm(sum) {
            return Ok(sum);
        }
        (done, end) = (end, 2 * end);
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

/// Over 0 to 1: halves the panel on which the rule agrees least with itself on the two halves.
fn adaptive<const N: usize>(tolerance: f64, integrand: &mut dyn FnMut(f64) -> Sum<N>) -> Sum<N> {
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
    let width = 1.0 / PANELS as f64;
    let mut panels =
        (0..PANELS).map(|k| panel(k as f64 * width, width, None)).collect::<Result<Vec<_>, _>>()?;
    loop {
        let halves = || panels.iter().flat_map(|panel| panel.halves);
        let (error, scale) =
            (panels.iter().map(|panel| panel.error).sum::<f64>(), halves().map(norm).sum::<f64>());
        if error <= tolerance * scale + f64::MIN_POSITIVE {
            return Ok(halves().fold([0.0; N], add));
        }
        if panels.len() > MOST_PANELS {
            return Err(Failure::Unconverged);
        }
        let worst = (0..panels.len()).max_by(|&a, &b| panels[a].error.total_cmp(&panels[b].error));
        let Panel { lo, width, halves, .. } = panels.swap_remove(worst.expect("there are panels"));
        panels.push(panel(lo, width / 2.0, Some(halves[0]))?);
        panels.push(panel(lo + width / 2.0, width / 2.0, Some(halves[1]))?);
    }
}
