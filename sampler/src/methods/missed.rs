//! Mass that a search found and the samples did not, and the warnings about it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::summary::{Quantity, Summary};
use crate::text::quote;

/// A part of the posterior may be missed if it has no more than this share of the evidence.
pub(super) const NEGLIGIBLE: f64 = 0.02;

const OPENING: &str = "a search found a part of the posterior that the samples missed, so the \
                       estimates cannot be trusted";

/// Where a method's samples cannot have been.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Region {
    PriorTail,
    /// An outcome of a discrete choice, or a mixture's component, that fits only once other
    /// parameters have moved.
    Choice,
    /// A mixture's component that is too thin to sample or to weigh.
    Ridge,
}

/// Mass that is no part of a method's evidence.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Missed {
    place: Region,
    /// The bits of a double.
    log_mass: u64,
}

impl Missed {
    pub fn new(place: Region, log_mass: f64) -> Missed {
        Missed { place, log_mass: log_mass.to_bits() }
    }

    pub fn warning(&self, summary: &Summary) -> Option<String> {
        let log_odds = f64::from_bits(self.log_mass) - summary.log_evidence?;
        let percent = 100.0 / (1.0 + (-log_odds).exp());
        let separately = "run the model once for each, and compare the evidence";
        (log_odds > NEGLIGIBLE.ln()).then(|| match self.place {
            Region::PriorTail => format!(
                "{OPENING}: the far tail of a prior holds {percent:.0}% of the mass or more; use a \
                 prior that expects such data, or compare with `--method nuts`"
            ),
            Region::Choice => format!(
                "{OPENING}: about {percent:.0}% of the mass lies in one outcome of a discrete choice, \
                 or one component of a mixture, which fits only with other values of the \
                 parameters; {separately}"
            ),
            Region::Ridge => format!(
                "{OPENING}: one of a mixture's components has a very narrow peak, which may hold \
                 up to {percent:.0}% of the mass; {separately}"
            ),
        })
    }
}

/// A mode with little mass, which may yet be far enough away to decide an sd.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct MinorMode {
    /// These numbers are all the bits of doubles.
    log_mass: u64,
    /// The least and the greatest value of each quantity there.
    ranges: BTreeMap<String, [u64; 2]>,
}

impl MinorMode {
    pub fn new(log_mass: f64, ranges: impl Iterator<Item = (String, [f64; 2])>) -> MinorMode {
        let ranges = ranges.map(|(name, range)| (name, range.map(f64::to_bits))).collect();
        MinorMode { log_mass: log_mass.to_bits(), ranges }
    }

    /// The warning, if this mode alone would give some quantity three times the sd that it has.
    pub fn warning(&self, summary: &Summary) -> Option<String> {
        let share = (f64::from_bits(self.log_mass) - summary.log_evidence?).exp().min(1.0);
        let is_too_narrow = |quantity: &&Quantity| {
            self.ranges.get(&quantity.name).is_some_and(|range| {
                let [least, greatest] = range.map(f64::from_bits);
                let distance = (least - quantity.mean).max(quantity.mean - greatest);
                distance * share.sqrt() > 3.0 * quantity.sd + 1e-12 * quantity.mean.abs()
            })
        };
        let name = quote(&summary.quantities.iter().find(is_too_narrow)?.name);
        Some(format!(
            "{OPENING}: a mode with about {:.2}% of the mass has very different values of {name}; \
             raise `-n`, or rule that mode out with a guard",
            100.0 * share
        ))
    }
}

/// The warning, if the evidence is clearly less than the mass of the modes.
pub(super) fn evidence_warning(summary: &Summary, least_log_evidence: f64) -> Option<String> {
    let (found, error) = summary.log_evidence.zip(summary.log_evidence_se)?;
    // Logs that are very large differ by their rounding.
    let margin = 4.0 * error + NEGLIGIBLE + 1e-12 * found.abs();
    (least_log_evidence > found + margin).then(|| {
        format!(
            "{OPENING}: they give a log evidence of {found:.2}, but it is about \
             {least_log_evidence:.2} or more; a mode is very narrow, or far out in the prior, so \
             compare with `--method nuts`, or use a prior that expects such data"
        )
    })
}
