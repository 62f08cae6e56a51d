//! Equally weighted draws as CSV, plain or as Stan writes it.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::methods::Outcome;
use crate::quantities::Kind;
use crate::summary::Quantity;
use crate::text::printable;

/// A column for each quantity, after `chain` and `draw` where there are several chains.
pub(super) fn write_csv(file: &mut dyn Write, outcome: &Outcome) -> io::Result<()> {
    let quantities = &outcome.summary.quantities;
    let is_numbered = outcome.chains.len() > 1 || quantities.is_empty();
    let mut names = Vec::from_iter(quantities.iter().map(|quantity| quantity.name.clone()));
    if is_numbered {
        let is_taken = names.iter().any(|name| name == "chain" || name == "draw");
        names.splice(
            ..0,
            ["chain", "draw"].map(|name| name.to_owned() + if is_taken { "__" } else { "" }),
        );
    }
    writeln!(file, "{}", Vec::from_iter(names.iter().map(|name| text_cell(name))).join(","))?;
    for (chain, draws) in outcome.chains.iter().enumerate() {
        for (draw, row) in draws.rows().enumerate() {
            let numbering = [chain, draw].into_iter().filter(|_| is_numbered);
            // `NA` and not an empty cell, which in a table of one column would be a blank line.
            let cells =
                numbering.map(|index| index.to_string()).chain(cells(row, quantities, "NA"));
            writeln!(file, "{}", Vec::from_iter(cells).join(","))?;
        }
    }
    Ok(())
}

fn cells(row: &[f64], quantities: &[Quantity], absent: &str) -> impl Iterator<Item = String> {
    row.iter().zip(quantities).map(move |(value, quantity)| match quantity.kind {
        _ if value.is_nan() => absent.to_owned(),
        Kind::Real => format!("{value:?}"),
        _ => format!("{value}"),
    })
}

/// Quotes a name where CSV needs it, and keeps a spreadsheet from taking it for a formula.
fn text_cell(name: &str) -> String {
    let guard = if name.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    let name = format!("{guard}{}", printable(name));
    if name.contains([',', '"', ';']) { format!("\"{}\"", name.replace('"', "\"\"")) } else { name }
}

/// `draws.csv` for a single chain, and otherwise `draws_1.csv` and so on, as CmdStan names them.
pub(super) fn chain_path(path: &Path, chain: usize, chains: usize) -> PathBuf {
    if chains == 1 {
        return path.to_owned();
    }
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!("_{}", chain + 1));
    path.with_file_name(name).with_added_extension(path.extension().unwrap_or_default())
}

pub(super) fn write_stan(
    file: &mut dyn Write,
    outcome: &Outcome,
    chain: usize,
    model: &str,
) -> io::Result<()> {
    let (draws, summary) = (&outcome.chains[chain], &outcome.summary);
    let (rows, statistics) = (draws.rows(), &draws.statistics);
    let has_steps = statistics.iter().any(|(name, _)| *name == "stepsize__");
    // The settings are those by which readers of Stan CSV find the draws.
    let settings = [
        format!("model = {}", identifier(model)),
        "method = sample (Default)".into(),
        "  sample".into(),
        format!("    num_samples = {}", rows.len()),
        "    num_warmup = 0".into(),
        "    save_warmup = 0 (Default)".into(),
        "    thin = 1 (Default)".into(),
        format!("    algorithm = {}", if has_steps { "hmc" } else { "fixed_param" }),
        format!("id = {}", chain + 1),
        "random".into(),
        format!("  seed = {}", summary.seed),
    ];
    settings.iter().try_for_each(|line| writeln!(file, "# {line}"))?;

    // Readers expect `lp__`, which is 0 where Stan itself has no density to report.
    let zeros = [("lp__", vec![0.0; rows.len()])];
    let statistics = if statistics.is_empty() { &zeros[..] } else { statistics };
    let names = statistics.iter().map(|(name, _)| name.to_string());
    writeln!(file, "{}", Vec::from_iter(names.chain(stan_names(&summary.quantities))).join(","))?;
    for (draw, row) in rows.enumerate() {
        let own = statistics.iter().map(|(_, column)| format!("{}", column[draw]));
        let cells = own.chain(cells(row, &summary.quantities, "nan"));
        writeln!(file, "{}", Vec::from_iter(cells).join(","))?;
    }
    Ok(())
}

/// `theta[0]` is `theta.1`, and any other name becomes a distinct identifier.
fn stan_names(quantities: &[Quantity]) -> Vec<String> {
    let mut taken = HashSet::new();
    let name = |quantity: &Quantity| {
        let (mut stem, mut indices) = (String::new(), String::new());
        for (position, piece) in quantity.name.split('[').enumerate() {
            let index =
                piece.split_once(']').and_then(|(i, rest)| Some((i.parse::<u32>().ok()?, rest)));
            match index.filter(|_| position > 0) {
                Some((index, rest)) => {
                    indices += &format!(".{}", u64::from(index) + 1);
                    stem += rest;
                }
                None => stem += &format!(" {piece}"),
            }
        }
        let stem = identifier(&stem);
        let versions = (2..).map(|version| format!("{stem}_{version}{indices}"));
        let mut candidates = std::iter::once(format!("{stem}{indices}")).chain(versions);
        candidates.find(|name| taken.insert(name.clone())).unwrap_or_default()
    };
    quantities.iter().map(name).collect()
}

fn identifier(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    let joined = Vec::from_iter(words).join("_");
    if joined.starts_with(char::is_alphabetic) { joined } else { format!("x{joined}") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text() {
        assert_eq!(text_cell("-max(a, b)"), "\"'-max(a, b)\"");
        let names = ["w[0][2]", "xs[1].0", "size(r[0])", "a + b", "a - b", "2 * x[i]"];
        let named = names.map(|name| Quantity { name: name.into(), ..Quantity::default() });
        assert_eq!(stan_names(&named), ["w.1.3", "xs_0.2", "size_r.1", "a_b", "a_b_2", "x2_x_i"]);
    }
}
