//! The grammar of files, blocks and statements.

use super::ast::{Data, Def, Expr, File, Form, Level, Parameter, Pattern, Statement, Word};
use super::lexer::Class;
use super::parser::{PARENTHESES, Parser};
use super::{MAX_NESTING, messages};
use crate::source::{Result, Span};

fn block(statements: Vec<Statement>, result: Expr, span: Span) -> Expr {
    if statements.is_empty() {
        return result;
    }
    Expr { form: Form::Block(statements, Box::new(result)), span }
}

/// A measure that stands as a statement.
fn discarded(measure: Expr) -> Statement {
    Statement::Draw(Pattern::Binder(Word { name: "_".into(), span: measure.span }), measure)
}

impl Parser<'_> {
    pub fn file(&mut self) -> Result<File> {
        let mut imports = Vec::new();
        while self.eat("import") {
            imports.push(self.word()?);
        }
        let (statements, result) =
            if self.class() == Class::End { (Vec::new(), None) } else { self.aligned(true)? };
        self.finish()?;
        Ok(File { imports, statements, result, end: self.span() })
    }

    /// Any expression, which may begin with statements.
    pub fn expr(&mut self) -> Result<Expr> {
        self.descend()?;
        let start = self.span();
        let (statements, result) = self.aligned(false)?;
        self.depth -= 1;
        let result = result.expect("only a file may lack a result");
        Ok(block(statements, result, self.since(start)))
    }

    /// Statements that start in one column, and their result.
    fn aligned(&mut self, is_file: bool) -> Result<(Vec<Statement>, Option<Expr>)> {
        let (outer, column) = (self.margin, self.ahead(0).column);
        let mut statements = Vec::new();
        let result = loop {
            let start = self.span();
            if !self.starts_statement() {
                // Other measures do not stand alone, or a forgotten `<|>` would go unnoticed.
                let only_weighs = matches!(self.peek(), "observe" | "factor" | "plate");
                let is_plate = self.peek() == "plate";
                let expr = self.operators(Level::Plus)?;
                if !(only_weighs && self.is_at_column(column) && self.starts_term()) {
                    break Some(expr);
                }
                statements.push(if is_plate { Statement::Plate(expr) } else { discarded(expr) });
                self.margin = column;
                continue;
            }
            statements.push(self.statement(column + 1)?);
            self.margin = column;
            if is_file && self.ahead(0).class == Class::End {
                break None;
            }
            if !self.is_at_column(column) {
                return Err(match self.ahead(0).starts_line {
                    true if self.starts_term() => messages::misaligned(self.span(), column),
                    _ if matches!(self.peek(), "" | ")" | "]" | "}" | "," | "else") => {
                        messages::no_result(self.since(start))
                    }
                    _ => self.expected("an operator or a new line"),
                });
            }
        };
        self.margin = outer;
        Ok((statements, result))
    }

    /// `do { s; s; e }`.
    pub fn braces(&mut self) -> Result<Expr> {
        let start = self.span();
        self.next += 2;
        let outer = std::mem::take(&mut self.margin);
        self.descend()?;
        let mut statements = Vec::new();
        let result = loop {
            let first = self.span();
            if self.starts_statement() {
                // The statement's expression counts a level of nesting itself, so the block does not.
                self.depth -= 1;
                statements.push(self.statement(0)?);
                self.depth += 1;
                if self.peek() == "}" || (self.peek() == ";" && self.text_of(self.ahead(1)) == "}")
                {
                    return Err(messages::no_result(self.since(first)));
                }
                self.expect(";")?;
                continue;
            }
            let is_spaced = self.ahead(0).end < self.ahead(1).start;
            let expr = match (self.peek(), self.text_of(self.ahead(1))) {
                ("factor", "(" | "[") if is_spaced => {
                    let factor = self.factor()?;
                    self.operators_after(factor, first, Level::Plus)?
                }
                _ => self.operators(Level::Plus)?,
            };
            let is_ended = self.eat(";");
            if self.eat("}") {
                break expr;
            }
            if !is_ended {
                return Err(self.expected("`;` or `}`"));
            }
            statements.push(discarded(expr));
        };
        self.depth -= 1;
        self.margin = outer;
        Ok(block(statements, result, self.since(start)))
    }

    /// The text that follows the brackets which open so many places on.
    pub fn after_brackets(&self, places: usize) -> &str {
        self.text_of(self.ahead(self.ahead(places).closer as usize + 1 - self.next))
    }

    /// `let` is a keyword only where it could not be a name.
    fn starts_let(&self) -> bool {
        let second = self.ahead(1);
        self.peek() == "let"
            && (second.class == Class::Name && !second.starts_line
                || self.text_of(second) == "(" && self.after_brackets(1) == "=")
    }

    pub fn starts_statement(&self) -> bool {
        match self.peek() {
            "" => false,
            "def" | "data" => true,
            "(" => matches!(self.after_brackets(0), "=" | "<~"),
            _ if self.class() == Class::Number => false,
            _ => matches!(self.text_of(self.ahead(1)), "=" | "<~") || self.starts_let(),
        }
    }

    /// Reads a statement, of which all but the first token keep to `margin`.
    fn statement(&mut self, margin: u32) -> Result<Statement> {
        let is_binding = matches!(self.text_of(self.ahead(1)), "=" | "<~");
        let pattern = match self.peek() {
            _ if is_binding => Pattern::Binder(self.word()?),
            "(" => self.pattern()?,
            _ => match self.take() {
                "def" => return self.with_margin(margin, Self::def),
                "data" => return self.with_margin(margin, Self::data),
                _ => self.pattern()?,
            },
        };
        let is_draw = self.eat("<~");
        if !is_draw {
            self.expect("=")?;
        }
        let value = self.with_margin(margin, Self::expr)?;
        Ok(if is_draw { Statement::Draw(pattern, value) } else { Statement::Let(pattern, value) })
    }

    pub fn parameter(&mut self) -> Result<Parameter> {
        Ok(Parameter { name: self.word()?, ty: self.type_expr()? })
    }

    fn def(&mut self) -> Result<Statement> {
        // The heading may go on in the column of `def` itself; only the body is indented.
        let body_margin = self.margin;
        self.margin = body_margin.saturating_sub(1);
        let is_recursive = self.ahead(1).class == Class::Name && self.eat("rec");
        let name = self.word()?;
        let parameters = self.list(PARENTHESES, Self::parameter)?;
        if parameters.len() > MAX_NESTING {
            return Err(messages::too_deep(name.span));
        }
        let result = if self.peek() == ":" { None } else { Some(self.type_expr()?) };
        self.expect(":")?;
        let body = self.with_margin(body_margin, Self::expr)?;
        Ok(Statement::Def(Box::new(Def { name, is_recursive, parameters, result, body })))
    }

    fn data(&mut self) -> Result<Statement> {
        let name = self.word()?;
        let parameters = self.optional_list(Self::word)?;
        self.expect(":")?;
        let column = self.ahead(0).column;
        let mut constructors = Vec::new();
        while constructors.is_empty() || self.is_at_column(column) {
            constructors.push((self.word()?, self.optional_list(Self::type_expr)?));
        }
        Ok(Statement::Data(Box::new(Data { name, parameters, constructors })))
    }
}
