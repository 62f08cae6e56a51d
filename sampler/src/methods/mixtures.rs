//! Picks out the components of a model's mixtures that are negligible at a point.

use std::collections::HashMap;

use hkc_runtime::Mixtures;
use hkc_runtime::abi::Math;

/// A term of a sum is hidden if it is this far below the total, in logs.
pub(super) const HIDDEN: f64 = 5.0;
/// The same for a component whose sum is not known. Well separated clusters reach less.
const UNDERFLOW: f64 = 300.0;
/// In a record of up to so many entries, there is time to follow any that rounding has lost.
const SHORT_RECORD: usize = 64;
const ROUNDING: f64 = 40.0;
const MOST_TERMS: usize = 8;
const MOST_ZERO_TERMS: usize = 4;
const MOST_ROWS: usize = 4;

/// A place in the record of [`Mixtures`].
#[derive(Clone, Copy)]
pub(super) enum Component {
    /// One term of the sum at index `sum`, which is part of the longer sum that ends at `last`.
    Term { sum: usize, side: usize, last: usize },
    /// The component of a row whose log odds are those recorded, times `sign`.
    Row { row: usize, sign: f64 },
    /// The exponential of the argument at this index.
    Exponential(usize),
}

impl Component {
    /// The log of its share of its mixture, or of a number that is at most 1 and peaks where that
    /// does. It is -∞ if the record lacks the component.
    pub fn log_share(self, mixtures: &Mixtures) -> f64 {
        let log_share = match self {
            Component::Term { sum, side, last } => (mixtures.sums.get(sum))
                .zip(mixtures.sums.get(last))
                .map(|(sum, last)| sum.terms[side] - last.total),
            Component::Row { row, sign } => (mixtures.row_log_odds.get(row))
                .map(|log_odds| Math::LogSigmoid.eval(&[sign * log_odds])),
            Component::Exponential(index) => mixtures.exponents.get(index).copied(),
        };
        log_share.filter(|log| !log.is_nan()).map_or(f64::NEG_INFINITY, |log| log.min(0.0))
    }

    /// The numbers that its share is computed from.
    pub fn operands(self, mixtures: &Mixtures) -> Option<[f64; 2]> {
        Some(match self {
            Component::Term { sum, side, last } => {
                [mixtures.sums.get(sum)?.terms[side], mixtures.sums.get(last)?.total]
            }
            Component::Row { row, .. } => [*mixtures.row_log_odds.get(row)?, 0.0],
            Component::Exponential(index) => [*mixtures.exponents.get(index)?, 0.0],
        })
    }
}

/// The components most worth following. The narrowest peaks are the most deeply hidden terms, and
/// the rows nearest to a mode are those whose peaks have most mass.
pub(super) fn hidden_components(mixtures: &Mixtures) -> Vec<Component> {
    // A sum of many terms is a chain of sums of two, which their values link.
    let (mut producers, mut leaves) = (HashMap::new(), Vec::new());
    let mut last = Vec::from_iter(0..mixtures.sums.len());
    for (index, sum) in mixtures.sums.iter().enumerate() {
        for (side, term) in sum.terms.iter().enumerate() {
            match producers.remove(&term.to_bits()) {
                Some(earlier) => last[earlier] = index,
                None => leaves.push((index, side)),
            }
        }
        producers.insert(sum.total.to_bits(), index);
    }
    (0..last.len()).rev().for_each(|index| last[index] = last[last[index]]);

    let terms =
        leaves.into_iter().map(|(sum, side)| Component::Term { sum, side, last: last[sum] });
    let mut hidden = by_depth(mixtures, terms.clone(), HIDDEN);
    hidden.reverse();
    hidden.truncate(MOST_TERMS);
    // A term that is zero here, or has underflowed, may not be elsewhere.
    let is_zero = |term: &Component| term.log_share(mixtures) == f64::NEG_INFINITY;
    hidden.extend(terms.filter(is_zero).take(MOST_ZERO_TERMS));

    let least = |entries: &[f64]| if entries.len() > SHORT_RECORD { UNDERFLOW } else { ROUNDING };
    let Mixtures { row_log_odds, exponents, .. } = mixtures;
    let row = |(row, log_odds): (usize, &f64)| Component::Row { row, sign: -log_odds.signum() };
    let rows = by_depth(mixtures, row_log_odds.iter().enumerate().map(row), least(row_log_odds));
    let exponentials = (0..exponents.len()).map(Component::Exponential);
    for nearest_first in [rows, by_depth(mixtures, exponentials, least(exponents))] {
        hidden.extend(nearest_first.into_iter().take(MOST_ROWS));
    }
    hidden
}

/// The components that are at least so far down, the shallowest first. Of those at about one depth,
/// which repeat each other, only the earliest is kept.
fn by_depth(
    mixtures: &Mixtures,
    components: impl Iterator<Item = Component>,
    least: f64,
) -> Vec<Component> {
    let with_depths = components.map(|component| (-component.log_share(mixtures), component));
    let mut deep =
        Vec::from_iter(with_depths.filter(|(depth, _)| (least..f64::INFINITY).contains(depth)));
    let rounded = |depth: f64| depth.to_bits() >> 32;
    deep.sort_by_key(|(depth, _)| rounded(*depth));
    deep.dedup_by_key(|(depth, _)| rounded(*depth));
    deep.into_iter().map(|(_, component)| component).collect()
}
