//! The summary as a table for people. It holds no timing, so one seed gives one text.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use super::digits::{self, percent, rounded};
use super::terminal::paint;
use crate::options::Method;
use crate::quantities::Kind;
use crate::summary::{Histogram, Quantity, Summary};
use crate::text::{grouped, printable};

/// An array with more quantities than this shows only its first and last few.
const LONG_ARRAY: usize = 20;
const SHOWN_AT_EACH_END: usize = 4;
const SPARK_WIDTH: usize = 16;

pub(super) enum Row<'a> {
    /// A quantity, with a cell for each heading.
    Quantity(&'a Quantity, Vec<String>),
    /// A line in place of the middle of a long array.
    Gap(String),
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&render(self, f.alternate(), false))
    }
}

pub(super) fn headings(summary: &Summary) -> Vec<&'static str> {
    let mut headings = vec!["", "mean", "± mcse", "sd", "5%", "50%", "95%"];
    if summary.quantities.iter().any(|quantity| quantity.ess.is_some()) {
        headings.extend(["ess", "r_hat"]);
    }
    headings
}

pub(super) fn rows(summary: &Summary, shows_all: bool) -> Vec<Row<'_>> {
    let columns = headings(summary).len();
    let row = |quantity| Row::Quantity(quantity, cells(quantity, summary)[..columns].to_vec());
    let mut rows = Vec::new();
    for group in summary.quantities.chunk_by(|a, b| array_of(a) == array_of(b)) {
        if shows_all || group.len() <= LONG_ARRAY || array_of(&group[0]).is_none() {
            rows.extend(group.iter().map(row));
            continue;
        }
        let (first, rest) = group.split_at(SHOWN_AT_EACH_END);
        let (middle, last) = rest.split_at(rest.len() - SHOWN_AT_EACH_END);
        let by_mean = |a: &&Quantity, b: &&Quantity| a.mean.total_cmp(&b.mean);
        let [low, high] = [middle.iter().min_by(by_mean), middle.iter().max_by(by_mean)]
            .map(|end| end.map(|q| rounded(q.mean, q.mcse)).unwrap_or_default());
        let gap =
            format!("… {} more, with means from {low} to {high}", grouped(middle.len() as u64));
        rows.extend(first.iter().map(row).chain([Row::Gap(gap)]).chain(last.iter().map(row)));
    }
    rows
}

fn array_of(quantity: &Quantity) -> Option<&str> {
    let name = quantity.name.strip_prefix("size(").unwrap_or(&quantity.name);
    name.split_once('[').map(|(array, _)| array)
}

/// The error of what is read from the kept draws, as a share of the spread.
fn draw_error(summary: &Summary) -> f64 {
    summary.ess.unwrap_or(summary.samples as f64).clamp(1.0, 10_000.0).sqrt().recip()
}

fn cells(quantity: &Quantity, summary: &Summary) -> [String; 9] {
    let &Quantity { mean, sd, mcse, q5, q50, q95, kind, .. } = quantity;
    let name = printable(&quantity.name);
    let ess = quantity.ess.map(|ess| grouped(ess.round() as u64)).unwrap_or_default();
    let r_hat = match quantity.r_hat {
        Some(100.0..) => ">100".to_owned(),
        r_hat => r_hat.map(|r_hat| format!("{r_hat:.2}")).unwrap_or_default(),
    };
    let is_constant = sd <= 1e-14 * mean.abs() && sd.is_finite();
    let (sd, mcse) = if is_constant { (0.0, 0.0) } else { (sd, mcse) };
    if kind == Kind::Event {
        let (error, none) = (digits::error(100.0 * mcse) + "%", String::new);
        return [name, percent(mean, mcse), error, none(), none(), none(), none(), ess, r_hat];
    }
    // A very skewed quantity is known far better at its narrow end than at its wide one.
    let (below, above) = (q50 - q5, q95 - q50);
    let spreads = match below.min(above) {
        narrow if 20.0 * narrow < below.max(above) => [below, narrow, above],
        _ => [below + above; 3],
    };
    let scale = if kind == Kind::Real { draw_error(summary) } else { 0.0 };
    let [q5, q50, q95] = [0, 1, 2].map(|at| rounded([q5, q50, q95][at], scale * spreads[at]));
    let [mean, sd] = [mean, sd].map(|moment| rounded(moment, mcse));
    [name, mean, digits::error(mcse), sd, q5, q50, q95, ess, r_hat]
}

/// The probabilities of a quantity's values, and of its being present.
pub(super) fn details(quantity: &Quantity, summary: &Summary) -> Vec<String> {
    let share = |p: f64| percent(p, (p * (1.0 - p)).max(0.0).sqrt() * draw_error(summary));
    let categories = quantity.categories.iter().map(|&(value, p)| format!("{value}: {}", share(p)));
    let presence = quantity.presence.map(|presence| format!("(present in {})", share(presence)));
    categories.filter(|_| quantity.categories.len() > 1).chain(presence).collect()
}

/// The facts of the run as a whole, as (name, value).
pub(super) fn facts(summary: &Summary) -> Vec<(&'static str, String)> {
    let evidence = summary.log_evidence.map(|evidence| match summary.log_evidence_se {
        Some(error) if error > 1e-9 => {
            format!("{} ± {}", rounded(evidence, error), digits::error(error))
        }
        _ => rounded(if evidence.abs() < 1e-12 { 0.0 } else { evidence }, 0.0),
    });
    let (method, unit) = match summary.method {
        Method::Auto | Method::Importance => ("importance sampling", "samples"),
        Method::Smc => ("sequential Monte Carlo", "particles"),
        Method::Nuts => ("NUTS", "draws"),
    };
    let facts = [
        ("log evidence", evidence),
        ("method", Some(format!("{method}, {} {unit}", grouped(summary.samples)))),
        ("effective size", summary.ess.map(|ess| grouped(ess.round() as u64))),
        ("Pareto k", summary.pareto_k.filter(|k| k.is_finite()).map(|k| rounded(k, 0.01))),
        ("seed", Some(summary.seed.to_string())),
    ];
    facts.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}

pub(super) fn render(summary: &Summary, shows_all: bool, colour: bool) -> String {
    let (headings, rows) = (headings(summary), rows(summary, shows_all));
    let mut widths: Vec<usize> = headings.iter().map(|heading| heading.width()).collect();
    for row in &rows {
        if let Row::Quantity(_, cells) = row {
            widths
                .iter_mut()
                .zip(cells)
                .for_each(|(width, cell)| *width = cell.width().max(*width));
        }
    }
    let aligned = |cells: &mut dyn Iterator<Item = &str>| {
        let padded = cells.zip(&widths).enumerate().map(|(column, (cell, width))| {
            let padding = " ".repeat(width - cell.width());
            if column == 0 { format!("{cell}{padding}") } else { format!("  {padding}{cell}") }
        });
        padded.collect::<String>()
    };

    let mut lines = Vec::new();
    if !rows.is_empty() {
        lines.push(paint(&aligned(&mut headings.iter().copied()), "1", colour));
    }
    for row in &rows {
        match row {
            Row::Gap(gap) => lines.push(paint(&format!("{gap} (--all shows them)"), "2", colour)),
            Row::Quantity(quantity, cells) => {
                let numbers = aligned(&mut cells.iter().map(String::as_str));
                lines.push(format!("{numbers}  {}", paint(&picture(quantity), "36", colour)));
                for details in details(quantity, summary).chunks(6) {
                    lines.push(format!("{}  {}", " ".repeat(widths[0]), details.join("  ")));
                }
            }
        }
    }
    lines.extend((!rows.is_empty()).then(String::new));
    for (name, value) in facts(summary) {
        lines.push(format!("{}  {value}", paint(&format!("{name:14}"), "2", colour)));
    }
    lines.iter().flat_map(|line| [line.trim_end(), "\n"]).collect()
}

/// A bar for a probability, and a histogram for a number.
fn picture(quantity: &Quantity) -> String {
    if quantity.kind == Kind::Event {
        let filled = ((quantity.mean * SPARK_WIDTH as f64).round() as usize).min(SPARK_WIDTH);
        return "█".repeat(filled) + &"░".repeat(SPARK_WIDTH - filled);
    }
    let Histogram { masses, .. } = &quantity.histogram;
    if masses.len() < 2 {
        return String::new();
    }
    let merged = masses.chunks(masses.len().div_ceil(SPARK_WIDTH));
    let heights: Vec<f64> = merged.map(|bins| bins.iter().sum()).collect();
    let tallest = heights.iter().copied().fold(0.0, f64::max);
    let blocks = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    heights.iter().map(|height| blocks[((8.0 * height / tallest).ceil() as usize).min(8)]).collect()
}
