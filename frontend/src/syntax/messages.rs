//! What the lexer and the parser say when they stop.

use super::{MAX_BYTES, MAX_NESTING};
use crate::source::{Diagnostic, Span};

pub fn too_large(span: Span) -> Diagnostic {
    Diagnostic::new(span, format!("the model is larger than the limit of {} MB", MAX_BYTES >> 20))
        .with_note("numbers belong in a data file: make them an input, and pass --data")
}

pub fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::new(span, format!("the nesting here is deeper than the limit of {MAX_NESTING}"))
        .with_note("give inner parts names of their own, as in `part = …`")
}

pub fn stray(span: Span, found: char) -> Diagnostic {
    let hint = match found {
        '"' => return Diagnostic::new(span, "this text has no closing quote on its line"),
        '~' => "a draw is written `x <~ normal(0, 1)`",
        '!' => "negation is written `not(…)`",
        '&' => "\"and\" is written `&&`",
        '|' => "\"or\" is written `||`, and a sum of measures `<|>`",
        '%' => "a remainder is written `a - b * floor(a / b)`",
        '−' | '–' | '—' => "a minus sign is written `-`",
        '×' | '·' => "a product is written `*`",
        '≤' | '≥' | '≠' => "comparisons are written `<=`, `>=` and `!=`",
        _ => "a comment starts with `#`",
    };
    let message = format!("the character `{}` is not part of the language", found.escape_debug());
    Diagnostic::new(span, message).with_note(hint)
}

pub fn unopened(span: Span, closer: char) -> Diagnostic {
    Diagnostic::new(span, format!("this `{closer}` closes nothing"))
}

pub fn wrong_closer(span: Span, opener: char, closer: char) -> Diagnostic {
    Diagnostic::new(span, format!("this `{closer}` does not match the `{opener}` before it"))
}

pub fn unclosed(span: Span, opener: &str) -> Diagnostic {
    Diagnostic::new(span, format!("this `{opener}` is never closed"))
}

/// `found` is empty at the end of the file.
pub fn expected(span: Span, wanted: &str, found: &str) -> Diagnostic {
    let found: String = found.chars().take(40).collect();
    let error = match found.as_str() {
        "" => Diagnostic::new(span, format!("expected {wanted}, but the file ends here")),
        _ => Diagnostic::new(span, format!("expected {wanted}, but found `{found}`")),
    };
    match found.as_str() {
        "=" => error.with_note("`=` defines a name at the start of a line; `==` compares"),
        ";" => error.with_note("`;` separates statements only inside `do { … }`"),
        "." => error.with_note("a number needs a digit on each side of its point, as in `0.5`"),
        "and" | "or" => error.with_note("\"and\" is written `&&`, and \"or\" `||`"),
        "then" => error.with_note("a choice is written `if c: a else: b`"),
        "/" => error.with_note("a comment starts with `#`"),
        "import" => error.with_note("imports come before everything else"),
        _ => error,
    }
}

pub fn outdented(span: Span, wanted: &str) -> Diagnostic {
    Diagnostic::new(span, format!("expected {wanted} before this line"))
        .with_note("a line that continues a statement must be indented further than its start")
}

pub fn misaligned(span: Span, column: u32) -> Diagnostic {
    Diagnostic::new(span, "this does not line up with the statement before it")
        .with_note(format!("each statement of this block starts a line, in column {}", column + 1))
        .with_note("tabs stop every eight columns")
}

pub fn no_result(span: Span) -> Diagnostic {
    Diagnostic::new(span, "this statement needs a result after it")
        .with_note("end the block with an expression in the same column, such as `return x`")
}

pub fn after_result(span: Span) -> Diagnostic {
    Diagnostic::new(span, "this comes after the result of its block")
        .with_note("a line before the last defines a name, `x = …`, or draws one, `x <~ …`")
        .with_note("to keep only the weight of a measure, write `_ <~ …`")
}

pub fn chained_comparison(span: Span) -> Diagnostic {
    Diagnostic::new(span, "comparisons cannot be chained")
        .with_note("write `a < b && b < c` for `a < b < c`")
}

pub fn bare_point(span: Span) -> Diagnostic {
    Diagnostic::new(span, "this point needs a digit or a type after it")
        .with_note("write `1.0`, or `1. real`")
}

pub fn keyword_as_name(span: Span, keyword: &str) -> Diagnostic {
    Diagnostic::new(span, format!("`{keyword}` is a keyword, so it cannot be a name"))
}
