//! Splits delimited text into records, in memory that depends on the longest one alone.
//!
//! The `csv` crate would not serve: it passes over blank lines unseen, and lets a stray quote
//! swallow the rest of the file, and both drop rows in silence.

use std::io::Read;
use std::ops::Range;

use crate::text::cause;

const CHUNK: usize = 1 << 18;
/// The longest record, in bytes.
const MAX_RECORD: usize = 64 << 20;
/// As a separator, any run of spaces.
pub(super) const SPACES: u8 = b' ';

pub(super) struct Records<R> {
    source: R,
    separator: u8,
    buffer: Vec<u8>,
    start: usize,
    exhausted: bool,
    next_line: u64,
    cells: Vec<Range<usize>>,
}

/// One row. Its cells are trimmed and unquoted, but a doubled quote is still doubled.
pub(super) struct Record<'a> {
    /// The line on which the record starts, from 1.
    pub line: u64,
    /// Whether a quoted cell carries the record over more than one line.
    pub is_multiline: bool,
    pub bytes: &'a [u8],
    cells: &'a [Range<usize>],
}

impl<'a> Record<'a> {
    pub fn width(&self) -> usize {
        self.cells.len()
    }

    pub fn cell(&self, index: usize) -> Option<&'a [u8]> {
        self.cells.get(index).map(|range| &self.bytes[range.clone()])
    }

    pub fn cells(&self) -> impl Iterator<Item = &'a [u8]> {
        self.cells.iter().map(|range| &self.bytes[range.clone()])
    }

    pub fn is_blank(&self) -> bool {
        self.cells.iter().all(|range| range.is_empty())
    }
}

impl<R: Read> Records<R> {
    pub fn new(source: R, separator: u8) -> Records<R> {
        let (buffer, cells) = (Vec::new(), Vec::new());
        Records { source, separator, buffer, start: 0, exhausted: false, next_line: 1, cells }
    }

    pub fn next(&mut self) -> Result<Option<Record<'_>>, String> {
        let line = self.next_line;
        loop {
            let bytes = &self.buffer[self.start..];
            if self.exhausted && bytes.is_empty() {
                return Ok(None);
            }
            if let Some((length, breaks)) = split(bytes, self.separator, &mut self.cells) {
                // The line feed of a CRLF may be in the next chunk.
                if length < bytes.len() || self.exhausted {
                    let bytes = &self.buffer[self.start..][..length];
                    self.start += length;
                    self.next_line += 1 + breaks;
                    let is_multiline = breaks > 0;
                    return Ok(Some(Record { line, is_multiline, bytes, cells: &self.cells }));
                }
            }
            if self.exhausted {
                return Err(format!("row {line}: a quote opens a cell and is never closed"));
            }
            if bytes.len() > MAX_RECORD {
                return Err(format!(
                    "row {line}: longer than the limit of 64 MiB; is a quote left open?"
                ));
            }
            self.refill()?;
        }
    }

    fn refill(&mut self) -> Result<(), String> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        // Doubling keeps the rescanning of a long record linear.
        let wanted = CHUNK.max(self.buffer.len());
        self.buffer.reserve(wanted);
        let read = self.source.by_ref().take(wanted as u64).read_to_end(&mut self.buffer);
        let read = read.map_err(|error| format!("row {}: {}", self.next_line, cause(&error)))?;
        self.exhausted = read < wanted;
        if self.exhausted && self.buffer.last().is_some_and(|last| !b"\r\n".contains(last)) {
            self.buffer.push(b'\n');
        }
        Ok(())
    }
}

/// Finds the cells of the first record, its length with its line end, and the line breaks in its
/// quoted cells; or nothing, if the bytes end first.
fn split(bytes: &[u8], separator: u8, cells: &mut Vec<Range<usize>>) -> Option<(usize, u64)> {
    cells.clear();
    let is_padding = |byte: u8| byte == b' ' || (byte == b'\t' && separator != b'\t');
    let ends_cell = |byte: u8| byte == separator || byte == b'\n' || byte == b'\r';
    let (mut at, mut breaks) = (0, 0);
    loop {
        while is_padding(*bytes.get(at)?) {
            at += 1;
        }
        let start = at;
        let mut inside = None;
        if bytes[at] == b'"' {
            loop {
                at += 1 + bytes[at + 1..].iter().position(|&byte| byte == b'"')? + 1;
                if *bytes.get(at)? != b'"' {
                    break;
                }
            }
            let quoted = &bytes[start..at];
            let count = |end| quoted.iter().filter(|&&byte| byte == end).count() as u64;
            breaks += count(b'\n').max(count(b'\r'));
            inside = Some(start + 1..at - 1);
        }
        at += bytes[at..].iter().position(|&byte| ends_cell(byte))?;
        let mut cell = start..at;
        while !cell.is_empty() && is_padding(bytes[cell.end - 1]) {
            cell.end -= 1;
        }
        if let Some(inside) = inside.filter(|inside| inside.end + 1 == cell.end) {
            let text = &bytes[inside.clone()];
            let start = inside.end - text.trim_ascii_start().len();
            cell = start..start + text.trim_ascii().len();
        }
        cells.push(cell);
        at += 1;
        match bytes[at - 1] {
            b'\n' => return Some((at, breaks)),
            b'\r' => return Some((at + usize::from(bytes.get(at) == Some(&b'\n')), breaks)),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(text: &str) -> Result<Vec<String>, String> {
        let (mut records, mut rows) = (Records::new(text.as_bytes(), b','), Vec::new());
        while let Some(record) = records.next()? {
            let cells: Vec<_> = record.cells().map(String::from_utf8_lossy).collect();
            rows.push(format!("{} {}", record.line, cells.join("|")));
        }
        Ok(rows)
    }

    #[test]
    fn quotes_padding_and_line_ends() {
        let found = rows("a , \" b,\n\"\"c\" \r\n\r5\" nail,\"x\"y,").unwrap();
        assert_eq!(found, ["1 a|b,\n\"\"c", "3 ", "4 5\" nail|\"x\"y|"]);
    }

    #[test]
    fn a_line_end_may_straddle_two_chunks() {
        let found = rows(&format!("{}\r\nb", "a".repeat(CHUNK - 1))).unwrap();
        assert_eq!(found[1..], ["2 b"]);
    }

    #[test]
    fn an_open_quote_is_an_error() {
        assert!(rows("a\n\"b\nc\n").unwrap_err().starts_with("row 2: a quote"));
    }
}
