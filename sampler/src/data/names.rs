//! Matches the names that a model wants with those that the files have.

use unicode_normalization::UnicodeNormalization;

use crate::text::{list, quote};

/// A name without case, spaces or joining marks, so that `Kid Score` is `kid_score`.
pub(super) fn loose(name: &str) -> String {
    let kept = name.nfkc().filter(|&c| !c.is_whitespace() && !"_-.".contains(c));
    // Upper case, because it also joins `ß` with `ss` and the two forms of sigma.
    kept.flat_map(char::to_uppercase).collect()
}

/// The entries of one file, in order.
pub(super) struct Listing<'a> {
    pub file: &'a str,
    pub names: &'a [String],
}

/// The file and position of the entry for `name`. An exact match comes before a loose one, which
/// never takes an entry that is exactly another of the `wanted` names: Stan's `N` is not `n`.
pub(super) fn find(
    name: &str,
    wanted: &[&str],
    listings: &[Listing],
) -> Result<Option<(usize, usize)>, String> {
    let matching = |fits: &dyn Fn(&str) -> bool| -> Vec<(usize, usize)> {
        let all = listings.iter().enumerate().flat_map(|(file, listing)| {
            listing.names.iter().enumerate().map(move |(position, entry)| (file, position, entry))
        });
        all.filter(|(.., entry)| fits(entry)).map(|(file, position, _)| (file, position)).collect()
    };
    let mut found = matching(&|entry| entry == name);
    let key = loose(name);
    if found.is_empty() && !key.is_empty() {
        found = matching(&|entry| loose(entry) == key && !wanted.contains(&entry));
    }
    if found.len() < 2 {
        return Ok(found.pop());
    }
    let places = found.iter().map(|&(file, position)| {
        let Listing { file, names } = listings[file];
        format!("{} (entry {} of {file})", quote(&names[position]), position + 1)
    });
    Err(format!("the data has {} more than once: {}; rename one", quote(name), list(places, 4)))
}

/// Says what each file has, for a message about a name that none has.
pub(super) fn describe(missing: &[&str], listings: &[Listing]) -> String {
    let mut lines = String::new();
    for Listing { file, names } in listings {
        let named = names.iter().filter(|name| !name.is_empty());
        lines += &match list(named.clone().map(|name| quote(name)), 30) {
            found if found.is_empty() => format!("\n  {file} has no entries"),
            found => format!("\n  {file} has {found}"),
        };
        if named.clone().count() > 0 && named.clone().all(|name| super::cell::is_number(name)) {
            lines += "; its first row should name the columns";
        }
        for name in missing {
            if let Some(near) = nearest(name, named.clone().map(String::as_str)) {
                lines += &format!("\n  did you mean {} for {}?", quote(near), quote(name));
            }
        }
    }
    lines
}

/// The candidate that `name` is most likely a misspelling of.
pub(super) fn nearest<'a>(
    name: &str,
    candidates: impl Iterator<Item = &'a str>,
) -> Option<&'a str> {
    let name = loose(name);
    candidates
        .filter(|candidate| candidate.len() < 200)
        .map(|candidate| (strsim::jaro_winkler(&name, &loose(candidate)), candidate))
        .filter(|&(likeness, _)| likeness > 0.85)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}
