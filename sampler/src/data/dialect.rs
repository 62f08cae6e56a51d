//! Works out a table's separator, header and decimal mark from its first lines.

use super::cell::{self, Decimal};
use super::names::loose;
use super::records::{Records, SPACES};

/// How far down the header may be, and how many rows vote on the dialect.
const SAMPLE_ROWS: usize = 1000;

pub(super) struct Dialect {
    pub separator: u8,
    pub header_line: u64,
    /// A name for each column. R leaves its column of row names out of the header.
    pub names: Vec<String>,
    /// The lines above the header that hold anything, and whether any of them could be data.
    pub preamble: (usize, bool),
    rows: Vec<Row>,
}

struct Row {
    line: u64,
    cells: Vec<String>,
    starts_quoted: bool,
}

impl Row {
    /// The width without empty cells at the end.
    fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    fn has_number(&self) -> bool {
        self.cells.iter().any(|cell| cell::is_number(cell))
    }
}

/// Finds the reading of `head` whose header has the most of the `wanted` names, and then the one
/// whose rows fit their header best. There is none if every line is blank.
pub(super) fn detect(head: &[u8], wanted: &[&str]) -> Option<Dialect> {
    let wanted: Vec<String> = wanted.iter().map(|name| loose(name)).collect();
    let separators = match head {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', stated, b'\r' | b'\n', ..] => vec![*stated],
        _ => vec![b',', b';', b'\t', b'|', SPACES],
    };
    let mut best: Option<(_, Dialect)> = None;
    for separator in separators {
        let mut rows = sample(head, separator);
        let Some((matches, at)) = find_header(&rows, &wanted) else { continue };
        let body = rows.split_off(at + 1);
        let header = rows.pop()?;
        let mut names = header.cells.clone();
        if has_row_names(&header, &body) {
            names.insert(0, String::new());
        }
        let fits = |row: &Row| row.cells.len() >= header.width() && row.width() <= names.len();
        let mostly_fit = 2 * body.iter().filter(|row| fits(row)).count() >= body.len();
        let one_column_fits = header.width() > 1 || body.iter().all(fits);
        // `first name` is more likely one column than two, so spaces count only when they match.
        let width = if separator == SPACES { 0 } else { header.width() };
        let score = (matches, mostly_fit, width, one_column_fits);
        if best.as_ref().is_none_or(|(best, _)| score > *best) {
            let is_data = |row: &Row| row.width() >= header.width() && row.has_number();
            let preamble = (rows.len(), rows.iter().any(is_data));
            let header_line = header.line;
            best = Some((score, Dialect { separator, header_line, names, preamble, rows: body }));
        }
    }
    best.map(|(_, dialect)| dialect)
}

/// The first rows that are not blank. A fault here is met again when the table is read.
fn sample(head: &[u8], separator: u8) -> Vec<Row> {
    let (mut records, mut rows) = (Records::new(head, separator), Vec::new());
    while rows.len() < SAMPLE_ROWS && records.advance() == Ok(true) {
        let record = records.record();
        if !record.is_blank() {
            let cells = record.cells().map(|cell| cell::text(cell).into_owned()).collect();
            let starts_quoted = record.bytes.starts_with(b"\"");
            rows.push(Row { line: record.line, cells, starts_quoted });
        }
    }
    rows
}

/// The header's number of wanted names, and its index.
fn find_header(rows: &[Row], wanted: &[String]) -> Option<(usize, usize)> {
    let usual_width = rows.get(rows.len() / 2)?.width();
    let scores = rows.iter().enumerate().take(100).map(|(at, row)| {
        let names: Vec<String> = row.cells.iter().map(|cell| loose(cell)).collect();
        let mut matches = wanted.iter().filter(|name| names.contains(name)).count();
        // Neither a remark nor a row of data whose label is an input's name is the header.
        let is_remark = row.cells[0].starts_with('#') && row.cells.len() != usual_width;
        let is_data = at > 0 && row.has_number() && !rows[at - 1].has_number();
        let follows_data = at > 1
            && rows[at - 2..at].iter().all(|above| {
                above.has_number() && above.width() >= row.width() && row.has_number()
            });
        if is_remark || follows_data || (is_data && rows[at - 1].width() >= row.width()) {
            matches = 0;
        }
        ((matches, row.width() >= usual_width, std::cmp::Reverse(at)), at)
    });
    scores.max().map(|((matches, ..), at)| (matches, at))
}

/// Whether every row has one cell more than the header, and that cell looks like R's row name.
/// Unquoted numbers are not enough: `1,5` may be a decimal comma.
fn has_row_names(header: &Row, body: &[Row]) -> bool {
    // The last row of the sample may be cut short.
    let whole = &body[..body.len() - usize::from(body.len() > 1)];
    let is_name = |row: &Row| row.starts_quoted || !cell::is_number(&row.cells[0]);
    let counts = whole.len() > 2
        && header.cells.len() > 1
        && (1..).zip(whole).all(|(index, row): (u64, _)| row.cells[0] == index.to_string());
    whole.iter().all(|row| row.cells.len() == header.cells.len() + 1)
        && whole.iter().any(|row| row.width() == row.cells.len())
        && (counts || whole.iter().all(is_name))
}

impl Dialect {
    /// The decimal mark that the first cells of these columns show. Where they are all like
    /// `1,234`, semicolons between columns mean that commas were taken.
    pub fn decimal(&self, columns: &[usize]) -> Decimal {
        let cells =
            self.rows.iter().flat_map(|row| columns.iter().filter_map(|&c| row.cells.get(c)));
        let mut has_comma = false;
        for text in cells {
            match cell::readings(text) {
                [Some(_), None] => return Decimal::Point,
                [None, Some(_)] => return Decimal::Comma,
                [point, _] => has_comma |= point.is_some() && text.contains(','),
            }
        }
        let has_semicolons = self.separator == b';' && self.names.len() > 1;
        if has_comma && has_semicolons { Decimal::Comma } else { Decimal::Point }
    }
}
