//! One offline HTML page of plots and diagnostics. It has no script.

use super::Listing;
use super::plot::{Axis, Plot};
use super::table::{self, Row};
use crate::methods::{Chain, Outcome};
use crate::options::Method;
use crate::quantities::Kind;
use crate::summary::{Histogram, Marginal, Quantity, Sorted, Summary};

const MAX_MARGINALS: usize = 60;
const MAX_PAIRED: usize = 5;
const MAX_TRACES: usize = 12;
const MAX_DOTS: usize = 2000;
const MAX_TRACE_POINTS: usize = 500;
const MAX_LISTING: usize = 200_000;

pub(super) fn render(outcome: &Outcome, listing: &Listing) -> String {
    let summary = &outcome.summary;
    let name = escape(listing.name.rsplit('/').next().unwrap_or_default());
    let facts: String = (table::facts(summary).iter())
        .map(|(name, value)| format!("<div><dt>{name}</dt><dd>{value}</dd></div>"))
        .collect();
    let paragraphs = |class: &str, texts: &[String]| -> String {
        texts.iter().map(|text| format!("<p class=\"{class}\">{}</p>\n", prose(text))).collect()
    };
    let parts = [
        format!(
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" \
             content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{name}</title>\n<style>\n{}</style>\n<h1>{name}</h1>\n<dl>{facts}</dl>\n",
            include_str!("report.css")
        ),
        paragraphs("warning", &summary.warnings),
        paragraphs("note", &summary.notes),
        estimates(summary),
        marginals(summary),
        pairs(outcome),
        traces(outcome),
        match summary.method {
            Method::Smc => runs(&outcome.log_weights),
            _ => weights(&outcome.log_weights),
        },
        programs(listing),
        "</html>\n".into(),
    ];
    parts.concat()
}

fn escape(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    text.replace('"', "&quot;")
}

/// A message, with what it has in backticks set as code.
fn prose(text: &str) -> String {
    let spans = text.split('`').map(escape).zip([false, true].into_iter().cycle());
    spans
        .map(|(span, is_code)| if is_code { format!("<code>{span}</code>") } else { span })
        .collect()
}

fn section(title: &str, about: &str, figures: Vec<String>) -> String {
    if figures.is_empty() {
        return String::new();
    }
    format!("<h2>{title}</h2>\n<p>{about}</p>\n<div class=\"plots\">\n{}</div>\n", figures.concat())
}

fn estimates(summary: &Summary) -> String {
    if summary.quantities.is_empty() {
        return String::new();
    }
    let headings = table::headings(summary);
    let mut html: String = headings.iter().map(|heading| format!("<th>{heading}")).collect();
    for row in table::rows(summary, summary.quantities.len() <= 100) {
        html += "\n<tr>";
        match row {
            Row::Gap(gap) => html += &format!("<td colspan=\"{}\">{gap}", headings.len()),
            Row::Quantity(quantity, cells) => {
                html.extend(cells.iter().map(|cell| format!("<td>{}", escape(cell))));
                let details = table::details(quantity, summary).join(" &ensp; ");
                if !details.is_empty() {
                    html += &format!("<td class=\"detail\">{details}");
                }
            }
        }
    }
    format!("<h2>Estimates</h2>\n<div class=\"scroll\"><table>\n<tr>{html}\n</table></div>\n")
}

/// The indices of up to `most` quantities that vary. Scalars come before the elements of arrays,
/// and early elements before late ones, so that one long array does not crowd out the rest.
fn chosen(summary: &Summary, most: usize) -> (Vec<usize>, String) {
    let quantities = &summary.quantities;
    let mut indices: Vec<usize> =
        (0..quantities.len()).filter(|&i| quantities[i].histogram.masses.len() > 1).collect();
    let element = |name: &str| name.split(['[', ']']).nth(1).and_then(|i| i.parse::<u64>().ok());
    indices.sort_by_key(|&index| element(&quantities[index].name));
    let remark = match indices.len() {
        all if all > most => format!(" This shows {most} of the {all} quantities that vary."),
        _ => String::new(),
    };
    indices.truncate(most);
    indices.sort_unstable();
    (indices, remark)
}

fn axis(quantity: &Quantity, margin: f64) -> Axis {
    let Histogram { low, high, .. } = quantity.histogram;
    match quantity.kind {
        Kind::Real => Axis::new(low - margin * (high - low), high + margin * (high - low)),
        _ => Axis { low, high, least_step: 1.0 },
    }
}

fn histogram(x: Axis, masses: &[f64], inside: impl Fn(f64) -> bool, caption: &str) -> String {
    let tallest = masses.iter().copied().fold(0.0, f64::max);
    let mut plot = Plot::new(x, Axis::new(0.0, tallest), 130.0, false);
    plot.bars(masses, inside);
    plot.figure(caption)
}

fn marginals(summary: &Summary) -> String {
    let (indices, remark) = chosen(summary, MAX_MARGINALS);
    let figures = indices.iter().map(|&index| {
        let quantity = &summary.quantities[index];
        let inside = |x| (quantity.q5..=quantity.q95).contains(&x);
        histogram(axis(quantity, 0.0), &quantity.histogram.masses, inside, &escape(&quantity.name))
    });
    let about = format!("The dark bars lie between the 5% and 95% quantiles.{remark}");
    section("Marginals", &about, figures.collect())
}

fn divergent_rows(chain: &Chain) -> impl Iterator<Item = &Vec<f64>> {
    let flags = chain.statistics.iter().filter(|(name, _)| *name == "divergent__");
    let flagged = flags.flat_map(|(_, flags)| flags).zip(chain.rows());
    flagged.filter(|&(&flag, _)| flag != 0.0).map(|(_, row)| row)
}

fn pairs(outcome: &Outcome) -> String {
    let quantities = &outcome.summary.quantities;
    let (indices, remark) = chosen(&outcome.summary, MAX_PAIRED);
    let rows: Vec<&Vec<f64>> = outcome.chains.iter().flat_map(Chain::rows).collect();
    let stride = rows.len().div_ceil(MAX_DOTS).max(1);
    let divergent = || outcome.chains.iter().flat_map(divergent_rows).take(MAX_DOTS);
    let mut figures = Vec::new();
    for (position, &x) in indices.iter().enumerate() {
        for &y in &indices[position + 1..] {
            // Integers are spread evenly around their value, or their dots would coincide.
            let spread = |index: usize, draw: usize, turn: f64| match quantities[index].kind {
                Kind::Real => 0.0,
                _ => 0.6 * ((draw as f64 * turn).fract() - 0.5),
            };
            let point = |(draw, row): (usize, &Vec<f64>)| {
                (row[x] + spread(x, draw, 0.754_877_666), row[y] + spread(y, draw, 0.569_840_291))
            };
            let (across, up) = (&quantities[x], &quantities[y]);
            let mut plot = Plot::new(axis(across, 0.08), axis(up, 0.08), 260.0, true);
            plot.dots("dot", rows.iter().copied().step_by(stride).enumerate().map(point));
            plot.dots("divergent", divergent().enumerate().map(point));
            figures.push(plot.figure(&escape(&format!("{} ↑ against {} →", up.name, across.name))));
        }
    }
    let about = match outcome.summary.method {
        Method::Nuts => "Each dot is a draw; any in orange ended a divergent trajectory.",
        _ => "Each dot is a sample, chosen with a probability in proportion to its weight.",
    };
    section("Pairs", &format!("{about}{remark}"), figures)
}

fn traces(Outcome { summary, chains, .. }: &Outcome) -> String {
    let length = chains.iter().map(|chain| chain.rows().len()).max().unwrap_or(0);
    if summary.method != Method::Nuts || length < 2 {
        return String::new();
    }
    let (indices, remark) = chosen(summary, MAX_TRACES);
    let figures = indices.iter().map(|&index| {
        let quantity = &summary.quantities[index];
        let draws = Axis { low: 0.0, high: length as f64, least_step: 1.0 };
        let lines = chains.iter().take(16).map(|chain| {
            let points = chain.rows().enumerate().step_by(length.div_ceil(MAX_TRACE_POINTS));
            points.map(|(draw, row)| (draw as f64, row[index]))
        });
        // A chain's excursions are what a trace is for, so none is cut off.
        let values = lines.clone().flatten().map(|(_, value)| value);
        let mut plot = Plot::new(draws, axis(quantity, 0.02).covering(values), 150.0, true);
        for (number, points) in lines.enumerate() {
            plot.line(&format!("chain{}", number % 4), points);
        }
        plot.figure(&escape(&quantity.name))
    });
    let about =
        format!("Each chain has a colour. Chains that mix well overlap and do not drift.{remark}");
    section("Traces", &about, figures.collect())
}

fn weights(log_weights: &[f64]) -> String {
    let largest = log_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if !largest.is_finite() {
        return String::new();
    }
    let mut decades: Vec<f64> =
        log_weights.iter().map(|weight| (weight - largest) / std::f64::consts::LN_10).collect();
    decades.sort_by(f64::total_cmp);
    let live = &decades[decades.partition_point(|decade| decade.is_infinite())..];
    let low = Sorted(live).quantiles(&[0.05])[0].clamp(-20.0, -1.0);
    let masses = Sorted(live).histogram(low, 0.0, 40);
    let spread = histogram(Axis::new(low, 0.0), &masses, |_| true, "log₁₀ of weight ÷ largest");

    let total: f64 = live.iter().map(|&decade| 10f64.powf(decade)).sum();
    let shares = decades.iter().rev().enumerate().scan(0.0, |sum, (rank, &decade)| {
        *sum += 10f64.powf(decade) / total;
        Some((rank, (100.0 * (rank + 1) as f64 / decades.len() as f64, 100.0 * *sum)))
    });
    let stride = decades.len().div_ceil(200);
    let shares =
        shares.filter(|(rank, _)| *rank < 20 || rank % stride == 0).map(|(_, share)| share);
    let percent = Axis::new(0.0, 100.0);
    let mut plot = Plot::new(percent, percent, 130.0, true);
    plot.line("even", [(0.0, 0.0), (100.0, 100.0)].into_iter());
    plot.line("", [(0.0, 0.0)].into_iter().chain(shares).chain([(100.0, 100.0)]));
    let about = format!(
        "From the first {} samples, of which {} have weight zero. Equal weights would follow the \
         dashed line; a curve that leaps to the top means that a few samples decide the estimates.",
        crate::text::grouped(decades.len() as u64),
        crate::text::grouped((decades.len() - live.len()) as u64),
    );
    section("Weights", &about, vec![spread, plot.figure("% of weight by % of samples")])
}

/// SMC's independent runs, which are pooled in proportion to their evidence.
fn runs(log_evidences: &[f64]) -> String {
    let largest = log_evidences.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if !largest.is_finite() {
        return String::new();
    }
    let evidences = log_evidences.iter().map(|log| (log - largest).exp());
    let (total, count) = (evidences.clone().sum::<f64>(), log_evidences.len() as f64);
    let shares = Vec::from_iter(evidences.map(|evidence| 100.0 * evidence / total));
    let numbers = Axis { low: 0.5, high: count + 0.5, least_step: 1.0 };
    let percent = Axis::new(0.0, 200.0 / count).covering(shares.iter().copied());
    let mut plot = Plot::new(numbers, percent, 130.0, true);
    plot.bars(&shares, |_| true);
    plot.line("even", [numbers.low, numbers.high].map(|x| (x, 100.0 / count)).into_iter());
    let about = "Each independent run counts in proportion to the evidence that it found. Runs \
                 that agree reach the dashed line; one that towers over the rest decides the estimates.";
    section("Runs", about, vec![plot.figure("% of weight by run")])
}

fn programs(listing: &Listing) -> String {
    let column = |title: &str, text: &str| {
        let shown = &text[..text.floor_char_boundary(MAX_LISTING)];
        let more = if shown.len() < text.len() { "\n… (the rest is left out)" } else { "" };
        format!("<div><h3>{title}</h3><pre>{}{more}</pre></div>\n", escape(shown))
    };
    format!(
        "<h2>Program</h2>\n<div class=\"programs\">\n{}{}</div>\n",
        column("As written", &listing.source),
        column("As compiled", &listing.compiled)
    )
}
