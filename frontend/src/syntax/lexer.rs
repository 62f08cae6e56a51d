//! Cuts text into tokens, each with the column that layout needs, and pairs up the brackets.

use super::ast::Operator;
use super::{MAX_BYTES, messages};
use crate::source::{Result, Span};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    Name,
    Number,
    Text,
    Operator(Operator),
    /// A keyword or punctuation, told apart by its text.
    Fixed,
    End,
}

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub class: Class,
    pub starts_line: bool,
    pub start: u32,
    pub end: u32,
    /// From 0, with tab stops every eight columns.
    pub column: u32,
    /// For an opening bracket, the position of the token that closes it.
    pub closer: u32,
}

fn is_keyword(word: &str) -> bool {
    matches!(word, "def" | "fn" | "if" | "else" | "match" | "return" | "dirac" | "import" | "data")
        || matches!(word, "integrate" | "summate" | "product" | "expect" | "from" | "to" | "of")
        || matches!(word, "array" | "plate" | "chain" | "bucket")
        || matches!(word, "r_nop" | "r_split" | "r_index" | "r_fanout" | "r_add")
}

fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

fn continues_name(c: char) -> bool {
    // Combining accents are letters too: `x̄` is a name.
    c.is_alphanumeric() || matches!(c, '_' | '\'' | '\u{300}'..='\u{36f}')
}

/// Whether a variable can be called this.
pub fn is_name(word: &str) -> bool {
    word.starts_with(starts_name) && word.chars().all(continues_name) && !is_keyword(word)
}

/// The last token is `End`.
pub fn tokens(text: &str, file: u32) -> Result<Vec<Token>> {
    let span = |start: usize, end: usize| Span { file, start: start as u32, end: end as u32 };
    if text.len() > MAX_BYTES {
        return Err(messages::too_large(span(0, 0)));
    }
    let mut tokens: Vec<Token> = Vec::with_capacity(text.len() / 3 + 1);
    let mut unclosed: Vec<usize> = Vec::new();
    let (mut at, mut column, mut starts_line) = (0, 0, true);
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        if first == '#' {
            at += rest.find(['\n', '\r']).unwrap_or(rest.len());
            continue;
        }
        if first.is_whitespace() || first == '\u{feff}' {
            match first {
                '\n' | '\r' => (column, starts_line) = (0, true),
                '\t' => column += 8 - column % 8,
                '\u{feff}' => {}
                _ => column += 1,
            }
            at += first.len_utf8();
            continue;
        }
        let Some((class, length)) = token(rest, first) else {
            return Err(messages::stray(span(at, at + first.len_utf8()), first));
        };
        let here = span(at, at + length);
        match first {
            '(' | '[' | '{' => unclosed.push(tokens.len()),
            ')' | ']' | '}' => {
                let opener = unclosed.pop().ok_or_else(|| messages::unopened(here, first))?;
                let opening = text.as_bytes()[tokens[opener].start as usize] as char;
                if !matches!((opening, first), ('(', ')') | ('[', ']') | ('{', '}')) {
                    return Err(messages::wrong_closer(here, opening, first));
                }
                tokens[opener].closer = tokens.len() as u32;
            }
            _ => {}
        }
        let (start, end) = (here.start, here.end);
        tokens.push(Token { class, starts_line, start, end, column, closer: 0 });
        column += rest[..length].chars().count() as u32;
        starts_line = false;
        at += length;
    }
    if let Some(opener) = unclosed.pop() {
        let start = tokens[opener].start as usize;
        return Err(messages::unclosed(span(start, start + 1), &text[start..=start]));
    }
    let end = tokens.last().map_or(0, |last| last.end);
    tokens.push(Token { class: Class::End, starts_line, start: end, end, column: 0, closer: 0 });
    Ok(tokens)
}

/// The class and length of the token at the start of `rest`.
fn token(rest: &str, first: char) -> Option<(Class, usize)> {
    if starts_name(first) {
        let length = rest.find(|c| !continues_name(c)).unwrap_or(rest.len());
        return Some((
            if is_keyword(&rest[..length]) { Class::Fixed } else { Class::Name },
            length,
        ));
    }
    let operator = |operator, length| (Class::Operator(operator), length);
    Some(match rest.as_bytes() {
        [b'0'..=b'9', ..] => (Class::Number, number_length(rest.as_bytes())),
        [b'"', ..] => (Class::Text, text_length(rest.as_bytes())?),
        [b'<', b'|', b'>', ..] => operator(Operator::Plus, 3),
        [b'<', b'~', ..] | [b'-', b'>', ..] => (Class::Fixed, 2),
        [b'|', b'|', ..] => operator(Operator::Or, 2),
        [b'&', b'&', ..] => operator(Operator::And, 2),
        [b'<', b'=', ..] => operator(Operator::LessEqual, 2),
        [b'>', b'=', ..] => operator(Operator::GreaterEqual, 2),
        [b'=', b'=', ..] => operator(Operator::Equal, 2),
        [b'/' | b'!', b'=', ..] => operator(Operator::NotEqual, 2),
        [b'*', b'*', ..] => operator(Operator::RealPower, 2),
        [b'<', ..] => operator(Operator::Less, 1),
        [b'>', ..] => operator(Operator::Greater, 1),
        [b'+', ..] => operator(Operator::Add, 1),
        [b'-', ..] => operator(Operator::Subtract, 1),
        [b'*', ..] => operator(Operator::Multiply, 1),
        [b'/', ..] => operator(Operator::Divide, 1),
        [b'@', ..] => operator(Operator::MatrixProduct, 1),
        [b'^', ..] => operator(Operator::NatPower, 1),
        _ if "()[]{},;:.=∞".contains(first) => (Class::Fixed, first.len_utf8()),
        _ => return None,
    })
}

/// A point that no digit follows is an annotation, as in `0. real`.
fn number_length(bytes: &[u8]) -> usize {
    let digits =
        |from: usize| from + bytes[from..].iter().take_while(|b| b.is_ascii_digit()).count();
    let mut end = digits(0);
    if let [b'.', b'0'..=b'9', ..] = bytes[end..] {
        end = digits(end + 1);
    }
    match bytes[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] => digits(end + 1),
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => digits(end + 2),
        _ => end,
    }
}

fn text_length(bytes: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        match bytes.get(at)? {
            b'"' => return Some(at + 1),
            b'\n' => return None,
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
}

/// The characters between a text token's quotes. A backslash takes the next one as it is.
pub fn unquote(token: &str) -> String {
    let mut characters = token[1..token.len() - 1].chars();
    std::iter::from_fn(|| {
        characters.next().and_then(|c| if c == '\\' { characters.next() } else { Some(c) })
    })
    .map(|c| if c.is_control() { ' ' } else { c })
    .collect()
}
