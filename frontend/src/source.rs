//! Places in a model's text, and messages that point at them.

use std::ops::Range;
use std::sync::OnceLock;

use codespan_reporting::diagnostic::{self, Label};
use codespan_reporting::files::{self, Files};
use codespan_reporting::term;

/// A range of bytes in one of the files of a compilation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// From the start of this span to the end of a later one.
    pub fn to(self, last: Span) -> Span {
        Span { end: last.end, ..self }
    }
}

/// Why a model is refused.
#[derive(Clone, Debug, PartialEq)]
pub struct Diagnostic {
    pub message: String,
    pub span: Span,
    /// Reasons and ways out, one line each.
    pub notes: Vec<String>,
}

impl Diagnostic {
    pub fn new(span: Span, message: impl Into<String>) -> Self {
        Self { message: message.into(), span, notes: Vec::new() }
    }

    pub fn with_note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }
}

pub type Result<T> = std::result::Result<T, Diagnostic>;

/// How many bytes of a line are shown on each side of a place.
const CONTEXT: usize = 100;
/// How many bytes apart the counts of characters are kept.
const STRIDE: usize = 256;

/// The files of a compilation.
#[derive(Debug, Default)]
pub struct Sources {
    files: Vec<File>,
}

#[derive(Debug)]
struct File {
    name: String,
    text: String,
    index: OnceLock<Index>,
}

/// Finds a line and a column without reading the line, which may be megabytes long.
#[derive(Debug)]
struct Index {
    line_starts: Vec<usize>,
    characters_before_stride: Vec<usize>,
}

fn count_characters(bytes: &[u8]) -> usize {
    bytes.iter().filter(|&&byte| byte & 0xc0 != 0x80).count()
}

impl Index {
    fn new(text: &str) -> Self {
        let line_starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1));
        let totals = text.as_bytes().chunks(STRIDE).scan(0, |total, chunk| {
            *total += count_characters(chunk);
            Some(*total)
        });
        let characters_before_stride = [0].into_iter().chain(totals).collect();
        Self { line_starts: line_starts.collect(), characters_before_stride }
    }

    fn characters_before(&self, text: &str, at: usize) -> usize {
        let rest = &text.as_bytes()[at - at % STRIDE..at];
        self.characters_before_stride[at / STRIDE] + count_characters(rest)
    }
}

impl Sources {
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives the number by which spans refer to the file.
    pub fn add(&mut self, name: impl Into<String>, text: impl Into<String>) -> u32 {
        self.files.push(File { name: name.into(), text: text.into(), index: OnceLock::new() });
        self.files.len() as u32 - 1
    }

    pub fn name(&self, file: u32) -> &str {
        &self.files[file as usize].name
    }

    pub fn text(&self, file: u32) -> &str {
        &self.files[file as usize].text
    }

    /// `error: ` and the message, then its place and its notes. There is no newline at the end.
    pub fn render(&self, diagnostic: &Diagnostic) -> String {
        let excerpt = self.excerpt(diagnostic.span);
        let report = diagnostic::Diagnostic::error()
            .with_message(&diagnostic.message)
            .with_label(Label::primary((), excerpt.marked.clone()))
            .with_notes(diagnostic.notes.clone());
        let text = term::emit_into_string(&term::Config::default(), &excerpt, &report);
        text.expect("an excerpt holds its own mark").trim_end().to_owned()
    }

    /// The lines that go under a message: `file:line:column`, the source line and carets.
    pub fn place(&self, span: Span) -> String {
        let mut text = self.render(&Diagnostic::new(span, ""));
        text.split_off(text.find('\n').map_or(0, |end| end + 1))
    }

    fn excerpt(&self, span: Span) -> Excerpt<'_> {
        let Some(File { name, text, index }) = self.files.get(span.file as usize) else {
            return Excerpt { name: "model", line: 1, column: 1, ..Excerpt::default() };
        };
        let index = index.get_or_init(|| Index::new(text));
        let start = text.floor_char_boundary(span.start as usize);
        let line = index.line_starts.partition_point(|&line_start| line_start <= start);
        let line_start = index.line_starts[line - 1];
        let line_end = index.line_starts.get(line).map_or(text.len(), |next| next - 1);
        let from = text.floor_char_boundary(start.saturating_sub(CONTEXT)).max(line_start);
        let to = text.floor_char_boundary(start + CONTEXT).min(line_end);
        let end = text.floor_char_boundary(span.end as usize).clamp(start, to);

        // Control characters would reach the user's terminal as commands.
        let shown = |range: Range<usize>| {
            text[range].chars().map(|c| if c.is_control() && c != '\t' { ' ' } else { c })
        };
        let mut cut = String::from(if from > line_start { "…" } else { "" });
        cut.extend(shown(from..start));
        let mark_start = cut.len();
        cut.extend(shown(start..end));
        let marked = mark_start..cut.len();
        cut.extend(shown(end..to).chain((to < line_end).then_some('…')));
        let column =
            index.characters_before(text, start) - index.characters_before(text, line_start) + 1;
        Excerpt { name, line, column, text: cut, marked }
    }
}

/// Part of one line, posing as a file.
#[derive(Default)]
struct Excerpt<'a> {
    name: &'a str,
    line: usize,
    column: usize,
    text: String,
    marked: Range<usize>,
}

type Lookup<T> = std::result::Result<T, files::Error>;

impl<'a> Files<'a> for Excerpt<'_> {
    type FileId = ();
    type Name = &'a str;
    type Source = &'a str;

    fn name(&'a self, (): ()) -> Lookup<&'a str> {
        Ok(self.name)
    }

    fn source(&'a self, (): ()) -> Lookup<&'a str> {
        Ok(&self.text)
    }

    fn line_index(&'a self, (): (), _: usize) -> Lookup<usize> {
        Ok(0)
    }

    fn line_number(&'a self, (): (), _: usize) -> Lookup<usize> {
        Ok(self.line)
    }

    fn column_number(&'a self, (): (), _: usize, _: usize) -> Lookup<usize> {
        Ok(self.column)
    }

    fn line_range(&'a self, (): (), _: usize) -> Lookup<Range<usize>> {
        Ok(0..self.text.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_on_a_long_line_is_cut_and_counts_characters() {
        let mut sources = Sources::new();
        let file = sources.add("long.hk", format!("1\n{}x{}", "α".repeat(5000), "β".repeat(5000)));
        let place = sources.place(Span { file, start: 10_002, end: 10_003 });
        assert!(place.contains("long.hk:2:5001") && place.contains("αxβ"), "{place}");
        assert!(place.len() < 500);
    }
}
