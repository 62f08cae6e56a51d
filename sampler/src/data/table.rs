//! Reads the wanted columns of a CSV or TSV file, in one pass.

use std::io::Read;

use hkc_runtime::interface::DataType;

use super::Remarks;
use super::cell::{self, Decimal};
use super::column::{Column, Entry, Notation};
use super::dialect::Dialect;
use super::records::{Record, Records};
use crate::text::{grouped, list, quote};

/// Rows that were skipped, or read in a way that the user must be told of.
#[derive(Default)]
struct IrregularRows {
    /// Blank rows since the last row of data. At the end of the file they are no loss.
    trailing: Lines,
    blank: Lines,
    comment: Lines,
    short: Lines,
    multiline: Lines,
    total: Lines,
}

/// A count of lines, and the first few.
#[derive(Default)]
struct Lines {
    count: u64,
    first: Vec<u64>,
}

impl Lines {
    fn push(&mut self, line: u64) {
        self.count += 1;
        if self.first.len() < 5 {
            self.first.push(line);
        }
    }

    fn describe(&self) -> Option<String> {
        let shown = list(self.first.iter().map(u64::to_string), 5);
        match self.count {
            0 => None,
            1 => Some(format!("row {shown}")),
            2..=5 => Some(format!("rows {shown}")),
            count => Some(format!("rows {shown} and {} more", grouped(count - 5))),
        }
    }
}

/// Reads each wanted (position, type). An error names the row and the column, but not the file.
pub(super) fn read(
    file: &str,
    source: impl Read,
    dialect: &Dialect,
    wants: &[(usize, &DataType)],
    stated: Option<Decimal>,
    remarks: &mut Remarks,
) -> Result<Vec<Entry>, String> {
    let positions: Vec<usize> = wants.iter().map(|&(position, _)| position).collect();
    let decimal = stated.unwrap_or_else(|| dialect.decimal(&positions));
    let notation = Notation { decimal, is_stated: stated.is_some() };
    let mut columns: Vec<Column> = wants
        .iter()
        .map(|&(_, data_type)| match data_type {
            DataType::Array(element) => Column::new(element, notation),
            single => Column::new(single, notation),
        })
        .collect();

    let width = dialect.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    let (mut records, mut irregular, mut rows) =
        (Records::new(source, dialect.separator), IrregularRows::default(), 0u64);
    while records.advance()? {
        let record = records.record();
        if record.line <= dialect.header_line || irregular.skips(&record, width) {
            continue;
        }
        let line = record.line;
        if record.width() != width {
            check_width(&record, width, dialect.names.len(), &mut irregular)?;
        }
        for (column, &position) in columns.iter_mut().zip(&positions) {
            column.push(record.cell(position).unwrap_or_default()).map_err(|why| {
                format!("row {line}, column {}: {why}", quote(&dialect.names[position]))
            })?;
        }
        rows += 1;
    }
    if rows == 0 {
        return Err(format!("row {}: the header has no rows below it", dialect.header_line));
    }

    if decimal == Decimal::Comma && stated.is_none() {
        remarks.notes.push(format!("{file}: commas in numbers were read as decimal marks"));
    }
    report(file, dialect, &irregular, remarks);
    let finish = |(column, &(position, data_type)): (Column, &(usize, &DataType))| {
        let name = &dialect.names[position];
        if column.has_label(name) {
            let warning = format!("{file}: column {} has its own name as a label", quote(name));
            remarks.warnings.push(warning + "; is the header repeated further down?");
        }
        single_if_wanted(column.finish(), data_type)
            .map_err(|why| format!("column {}: {why}", quote(name)))
    };
    columns.into_iter().zip(wants).map(finish).collect()
}

impl IrregularRows {
    /// Whether the record holds no data.
    #[inline]
    fn skips(&mut self, record: &Record, width: usize) -> bool {
        // With one column, `""` is how a writer tells an empty cell from an empty line.
        if record.is_blank() && !(width == 1 && record.bytes.contains(&b'"')) {
            self.trailing.push(record.line);
            return true;
        }
        match record.bytes {
            [b'`', b'`', b'`', ..] | [0x1a, b'\r' | b'\n', ..] => return true,
            [b'#', next, ..] if *next == b' ' || record.width() < width => {
                self.comment.push(record.line);
                return true;
            }
            _ => {}
        }
        if self.trailing.count > 0 {
            let trailing = std::mem::take(&mut self.trailing);
            self.blank.count += trailing.count - trailing.first.len() as u64;
            trailing.first.into_iter().for_each(|line| self.blank.push(line));
        }
        if record.is_multiline {
            self.multiline.push(record.line);
        }
        let first = record.cell(0).unwrap_or_default();
        let totals: [&[u8]; 5] = [b"total", b"totals", b"grand total", b"sum", b"average"];
        if totals.iter().any(|word| first.eq_ignore_ascii_case(word)) {
            self.total.push(record.line);
        }
        false
    }
}

/// A cell too many has probably pushed the others into the wrong columns.
fn check_width(
    record: &Record,
    named: usize,
    columns: usize,
    irregular: &mut IrregularRows,
) -> Result<(), String> {
    if record.width() < named {
        irregular.short.push(record.line);
    }
    match record.cells().skip(columns).find(|cell| !cell.is_empty()) {
        None => Ok(()),
        Some(extra) => Err(format!(
            "row {}: there are {} cells but the header has {columns}, so {} has no column; a cell \
             that holds the separator, such as a number with a decimal comma, needs quotes",
            record.line,
            record.width(),
            quote(&cell::text(extra)),
        )),
    }
}

fn report(file: &str, dialect: &Dialect, irregular: &IrregularRows, remarks: &mut Remarks) {
    let mut remark = |is_warning: bool, rows: Option<String>, what: &str| {
        let kind = if is_warning { &mut remarks.warnings } else { &mut remarks.notes };
        kind.extend(rows.map(|rows| format!("{file}, {rows}: {what}")));
    };
    let (above, might_be_data) = dialect.preamble;
    let header = (above > 0).then(|| format!("row {}", dialect.header_line));
    remark(might_be_data, header, "taken as the header, so what is above it was skipped");
    if dialect.names.len() == 1 {
        remark(true, irregular.blank.describe(), "blank and skipped, but perhaps a missing value");
    } else {
        remark(false, irregular.blank.describe(), "blank and skipped");
    }
    remark(false, irregular.comment.describe(), "skipped as a comment");
    remark(true, irregular.short.describe(), "fewer cells than the header has");
    remark(false, irregular.multiline.describe(), "a quoted cell runs over several lines");
    remark(true, irregular.total.describe(), "read as data, but it looks like a total");
}

/// An input that is no array takes a column that has the same value in every row.
fn single_if_wanted(mut entry: Entry, data_type: &DataType) -> Result<Entry, String> {
    if matches!(data_type, DataType::Array(_)) {
        return Ok(entry);
    }
    if let Some(label) = entry.labels.first() {
        return Err(format!("{} is not a number, but the model wants a nat", quote(label)));
    }
    let rows = entry.words.remove(0);
    let each = entry.words.len() / rows as usize;
    if each > 0 && entry.words.chunks(each).any(|row| row != &entry.words[..each]) {
        return Err(format!(
            "the model wants one {data_type}, but the {} rows differ; a column has type array({data_type})",
            grouped(rows)
        ));
    }
    entry.words.truncate(each);
    Ok(entry)
}
