//! The parser's state and small steps, and the grammar of types and patterns.
//!
//! Layout is one rule: a token that starts a line to the left of the margin is out of sight, and so
//! ends whatever was being read. Statements and arms raise the margin, and brackets lift it.

use super::ast::{Expr, File, Pattern, TypeExpr, Word};
use super::lexer::{Class, Token, tokens};
use super::{MAX_NESTING, messages};
use crate::source::{Diagnostic, Result, Span};

pub fn parse_file(text: &str, file: u32) -> Result<File> {
    Parser::new(text, file, None)?.file()
}

/// Reads an expression that is in no file, and gives all its parts the span `at`.
pub fn parse_formula(text: &str, at: Span) -> Result<Expr> {
    let mut parser = Parser::new(text, at.file, Some(at))?;
    let expr = parser.expr()?;
    parser.finish()?;
    Ok(expr)
}

pub(super) struct Parser<'a> {
    text: &'a str,
    file: u32,
    fixed_span: Option<Span>,
    tokens: Vec<Token>,
    pub next: usize,
    pub margin: u32,
    pub depth: usize,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, file: u32, fixed_span: Option<Span>) -> Result<Self> {
        let tokens = tokens(text, file)?;
        Ok(Self { text, file, fixed_span, tokens, next: 0, margin: 0, depth: 0 })
    }

    /// The token so many places on, whether in sight or not.
    pub fn ahead(&self, places: usize) -> Token {
        self.tokens[(self.next + places).min(self.tokens.len() - 1)]
    }

    pub fn text_of(&self, token: Token) -> &'a str {
        &self.text[token.start as usize..token.end as usize]
    }

    fn is_hidden(&self) -> bool {
        let token = self.ahead(0);
        token.starts_line && token.column < self.margin
    }

    /// The class of the next token, or `End` if it is out of sight.
    pub fn class(&self) -> Class {
        if self.is_hidden() { Class::End } else { self.ahead(0).class }
    }

    /// The text of the next token, or nothing if it is out of sight.
    pub fn peek(&self) -> &'a str {
        if self.is_hidden() { "" } else { self.text_of(self.ahead(0)) }
    }

    /// Whether the next token starts a line in this column.
    pub fn is_at_column(&self, column: u32) -> bool {
        let token = self.ahead(0);
        token.starts_line && token.column == column && !matches!(self.peek(), "" | ")" | "]" | "}")
    }

    pub fn span(&self) -> Span {
        let Token { start, end, .. } = self.ahead(0);
        self.fixed_span.unwrap_or(Span { file: self.file, start, end })
    }

    /// From `start` to the last token taken.
    pub fn since(&self, start: Span) -> Span {
        self.fixed_span.unwrap_or(Span { end: self.tokens[self.next - 1].end, ..start })
    }

    pub fn take(&mut self) -> &'a str {
        let text = self.peek();
        self.next += 1;
        text
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.peek() == text;
        self.next += usize::from(found);
        found
    }

    pub fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    pub fn expected(&self, wanted: &str) -> Diagnostic {
        if self.is_hidden() && self.ahead(0).class != Class::End {
            return messages::outdented(self.span(), wanted);
        }
        messages::expected(self.span(), wanted, self.text_of(self.ahead(0)))
    }

    pub fn finish(&self) -> Result<()> {
        match self.ahead(0) {
            Token { class: Class::End, .. } => Ok(()),
            Token { starts_line: true, .. } if self.starts_term() => {
                Err(messages::after_result(self.span()))
            }
            _ => Err(self.expected("an operator or the end of the model")),
        }
    }

    pub fn word(&mut self) -> Result<Word> {
        let span = self.span();
        match self.class() {
            Class::Name => Ok(Word { name: self.take().into(), span }),
            Class::Fixed if self.peek().starts_with(char::is_alphabetic) => {
                Err(messages::keyword_as_name(span, self.peek()))
            }
            _ => Err(self.expected("a name")),
        }
    }

    pub fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_NESTING { Err(messages::too_deep(self.span())) } else { Ok(()) }
    }

    /// Reads something one level down.
    pub fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.descend()?;
        let result = read(self);
        self.depth -= 1;
        result
    }

    pub fn with_margin<T>(&mut self, margin: u32, read: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.margin, margin);
        let result = read(self);
        self.margin = outer;
        result
    }

    /// Reads items between brackets, with commas between them.
    pub fn list<T>(
        &mut self,
        [open, close]: [&str; 2],
        item: fn(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.expect(open)?;
        let outer = std::mem::take(&mut self.margin);
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            if self.peek() != close && !self.eat(",") {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
        }
        self.margin = outer;
        Ok(items)
    }

    /// Reads a list in parentheses if one follows.
    pub fn optional_list<T>(&mut self, item: fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        if self.peek() == "(" { self.list(PARENTHESES, item) } else { Ok(Vec::new()) }
    }

    pub fn type_expr(&mut self) -> Result<TypeExpr> {
        self.descend()?;
        let mut ty = if self.eat("(") {
            self.with_margin(0, |parser| {
                let inner = parser.type_expr()?;
                parser.expect(")").map(|()| inner)
            })?
        } else if self.class() == Class::Name || self.peek() == "array" {
            let name = Word { span: self.span(), name: self.take().into() };
            TypeExpr::Named(name, self.optional_list(Self::type_expr)?)
        } else {
            return Err(self.expected("a type, such as `real` or `array(nat)`"));
        };
        if self.eat("->") {
            ty = TypeExpr::Function(Box::new(ty), Box::new(self.type_expr()?));
        }
        self.depth -= 1;
        Ok(ty)
    }

    pub fn starts_pattern(&self) -> bool {
        self.class() == Class::Name || self.peek() == "("
    }

    pub fn pattern(&mut self) -> Result<Pattern> {
        self.nested(|parser| {
            let start = parser.span();
            if !parser.starts_pattern() {
                return Err(parser.expected("a pattern, such as `x`, `(a, b)` or `left(x)`"));
            }
            if parser.peek() == "(" {
                return Ok(match <[_; 1]>::try_from(parser.list(PARENTHESES, Self::pattern)?) {
                    Ok([only]) => only,
                    Err(parts) => Pattern::Tuple(parts, parser.since(start)),
                });
            }
            let name = parser.word()?;
            Ok(match parser.class() {
                Class::Name => Pattern::Constructor(name, vec![parser.pattern()?]),
                _ if parser.peek() != "(" => Pattern::Name(name),
                _ => Pattern::Constructor(name, parser.list(PARENTHESES, Self::pattern)?),
            })
        })
    }
}

pub(super) const PARENTHESES: [&str; 2] = ["(", ")"];
