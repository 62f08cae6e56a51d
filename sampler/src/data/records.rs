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
    /// The current record's bytes in the buffer, its first line, and its quoted line breaks.
    current: Range<usize>,
    line: u64,
    breaks: u64,
    exhausted: bool,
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
        Records {
            source,
            separator,
            buffer,
            current: 0..0,
            line: 0,
            breaks: 0,
            exhausted: false,
            cells,
        }
    }

    /// Moves to the next record, if there is one.
    #[inline(always)]
    pub fn advance(&mut self) -> Result<bool, String> {
        self.current = self.current.end..self.current.end;
        self.line += 1 + std::mem::take(&mut self.breaks);
        loop {
            let bytes = &self.buffer[self.current.start..];
            if self.exhausted && bytes.is_empty() {
                return Ok(false);
            }
            let found = match split_plain(bytes, self.separator, &mut self.cells) {
                Some(length) => Some((length, 0)),
                None => split(bytes, self.separator, &mut self.cells),
            };
            // The line feed of a CRLF may be in the next chunk.
            if let Some((length, breaks)) = found
                && (length < bytes.len() || self.exhausted)
            {
                self.current.end += length;
                self.breaks = breaks;
                return Ok(true);
            }
            self.refill()?;
        }
    }

    #[inline(always)]
    pub fn record(&self) -> Record<'_> {
        let bytes = &self.buffer[self.current.clone()];
        Record { line: self.line, is_multiline: self.breaks > 0, bytes, cells: &self.cells }
    }

    #[cold]
    fn refill(&mut self) -> Result<(), String> {
        let line = self.line;
        self.buffer.drain(..std::mem::take(&mut self.current).start);
        if self.exhausted {
            return Err(format!("row {line}: a quote opens a cell and is never closed"));
        }
        if self.buffer.len() > MAX_RECORD {
            return Err(format!(
                "row {line}: longer than the limit of 64 MiB; is a quote left open?"
            ));
        }
        // Doubling keeps the rescanning of a long record linear.
        let wanted = CHUNK.max(self.buffer.len());
        self.buffer.reserve(wanted);
        let read = self.source.by_ref().take(wanted as u64).read_to_end(&mut self.buffer);
        let read = read.map_err(|error| format!("row {line}: {}", cause(&error)))?;
        self.exhausted = read < wanted;
        if self.exhausted && self.buffer.last().is_some_and(|last| !b"\r\n".contains(last)) {
            self.buffer.push(b'\n');
        }
        Ok(())
    }
}

/// As [`split`] for a record without quotes or padding, which most are; otherwise nothing.
#[inline]
fn split_plain(bytes: &[u8], separator: u8, cells: &mut Vec<Range<usize>>) -> Option<usize> {
    cells.clear();
    let mut start = 0;
    for (index, chunk) in bytes.as_chunks::<32>().0.iter().enumerate() {
        let mut marks = marks(chunk, separator);
        while marks != 0 {
            let at = 32 * index + marks.trailing_zeros() as usize;
            marks &= marks - 1;
            cells.push(start..at);
            start = at + 1;
            match bytes[at] {
                b'\n' => return Some(start),
                b'\r' => return Some(start + usize::from(bytes.get(start) == Some(&b'\n'))),
                byte if byte == separator && byte != SPACES => {}
                _ => return None,
            }
        }
    }
    None
}

/// A bit for each byte that is the separator, a quote, a space or a control character. It has no
/// branches, so the compiler makes it vector code.
#[inline]
fn marks(chunk: &[u8; 32], separator: u8) -> u32 {
    let mut flags = [0; 32];
    for (flag, &byte) in flags.iter_mut().zip(chunk) {
        *flag = u8::from(byte == separator) | u8::from(byte <= b'"');
    }
    // The product gathers the lowest bit of each of eight bytes in its top byte.
    let gather =
        |&word| (u64::from_le_bytes(word).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u32;
    flags.as_chunks::<8>().0.iter().rev().fold(0, |marks, word| marks << 8 | gather(word))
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
        while records.advance()? {
            let record = records.record();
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
    fn the_quick_split_agrees_with_the_full_one() {
        let (mut quick, mut full, mut plain) = (Vec::new(), Vec::new(), 0);
        let text = "1.5,,é,0123456789012345678901234567890123\r\n\n,a\rb, c\n\"d\",e\n".repeat(3);
        for bytes in (0..text.len()).map(|start| &text.as_bytes()[start..]) {
            if let Some(length) = split_plain(bytes, b',', &mut quick) {
                assert_eq!((split(bytes, b',', &mut full), &full), (Some((length, 0)), &quick));
                plain += 1;
            }
        }
        assert!(plain > 80);
    }

    #[test]
    fn an_open_quote_is_an_error() {
        assert!(rows("a\n\"b\nc\n").unwrap_err().starts_with("row 2: a quote"));
    }
}
