//! The grammar of operators and terms.

use super::ast::{Expr, Form, Level, Loop, Operator, Pattern, Reducer, Subscript};
use super::lexer::{Class, unquote};
use super::parser::{PARENTHESES, Parser};
use super::{MAX_NESTING, messages};
use crate::source::{Result, Span};

fn loop_named(keyword: &str) -> Option<Loop> {
    use Loop::{Array, Expect, Integrate, Plate, Product, Summate};
    let loops = [Array, Plate, Summate, Product, Integrate, Expect];
    loops.into_iter().find(|kind| kind.words().0 == keyword)
}

impl Parser<'_> {
    fn node(&self, form: Form, start: Span) -> Expr {
        Expr { form, span: self.since(start) }
    }

    pub fn starts_term(&self) -> bool {
        match self.peek() {
            "(" | "[" | "∞" | "if" | "match" | "fn" | "def" | "data" => true,
            "return" | "dirac" | "chain" | "bucket" => true,
            keyword if self.class() == Class::Fixed => loop_named(keyword).is_some(),
            _ => matches!(self.class(), Class::Name | Class::Number | Class::Text),
        }
    }

    /// An expression whose operators bind at least as tightly as `loosest`.
    pub fn operators(&mut self, loosest: Level) -> Result<Expr> {
        let start = self.span();
        let first = match self.peek() {
            "-" | "+" => self.signed(loosest)?,
            _ => {
                let term = self.term()?;
                self.calls(term, start)?
            }
        };
        self.operators_after(first, start, loosest)
    }

    fn signed(&mut self, loosest: Level) -> Result<Expr> {
        let start = self.span();
        let is_minus = self.take() == "-";
        let first = self.next;
        let is_whole = |token| self.text_of(token).bytes().all(|byte| byte.is_ascii_digit());
        let is_number = self.class() == Class::Number;
        let is_ratio = is_whole(self.ahead(0))
            && self.text_of(self.ahead(1)) == "/"
            && is_whole(self.ahead(2));
        let operand = self.nested(|parser| parser.operators(loosest.max(Level::Product)))?;
        Ok(match self.next - first {
            _ if is_minus => self.node(Form::Negate(Box::new(operand)), start),
            length if is_number && length == 1 || is_ratio && length == 3 => {
                self.node(Form::Signed(Box::new(operand)), start)
            }
            _ => operand,
        })
    }

    fn operator(&self) -> Option<Operator> {
        match self.class() {
            // `r_fanout` has an `||` of its own.
            Class::Operator(Operator::Or) if self.is_reducer(1) => None,
            Class::Operator(operator) => Some(operator),
            _ => None,
        }
    }

    pub fn operators_after(&mut self, mut left: Expr, start: Span, loosest: Level) -> Result<Expr> {
        let depth = self.depth;
        loop {
            if self.peek() == "." && loosest <= Level::Annotation {
                self.next += 1;
                if matches!(left.form, Form::Number(_))
                    && !self.starts_pattern()
                    && self.peek() != "array"
                {
                    return Err(messages::bare_point(self.since(start)));
                }
                self.descend()?;
                let ty = Box::new(self.type_expr()?);
                left = self.node(Form::Annotated(Box::new(left), ty), start);
                continue;
            }
            let levels = self.operator().map(Operator::levels);
            let Some((level, right)) = levels.filter(|&(level, _)| level >= loosest) else { break };
            let mut rest = Vec::new();
            while let Some(operator) = self.operator().filter(|next| next.levels().0 == level) {
                if level == Level::Comparison && !rest.is_empty() {
                    return Err(messages::chained_comparison(self.span()));
                }
                self.next += 1;
                let operand = match level {
                    Level::Power => self.nested(|parser| parser.operators(right))?,
                    _ => self.operators(right)?,
                };
                rest.push((operator, operand));
                if level == Level::Power {
                    self.descend()?;
                    break;
                }
            }
            left = self.node(Form::Operators(Box::new(left), rest), start);
        }
        self.depth = depth;
        Ok(left)
    }

    /// The calls and indices after a term.
    fn calls(&mut self, mut head: Expr, start: Span) -> Result<Expr> {
        let depth = self.depth;
        loop {
            let form = match self.peek() {
                "(" if self.ahead(0).starts_line && self.starts_statement() => break,
                "(" => Form::Call(Box::new(head), self.list(PARENTHESES, Self::expr)?),
                "[" if self.text_of(self.ahead(1)) == "]" => {
                    self.next += 1;
                    return Err(self.expected("an expression"));
                }
                "[" => {
                    let subscripts = self.list(["[", "]"], Self::subscript)?;
                    (1..subscripts.len()).try_for_each(|_| self.descend())?;
                    Form::Index(Box::new(head), subscripts)
                }
                _ => break,
            };
            head = self.node(form, start);
            self.descend()?;
        }
        self.depth = depth;
        Ok(head)
    }

    fn subscript(&mut self) -> Result<Subscript<Expr>> {
        let lo = match self.peek() {
            ":" => None,
            _ => match self.expr()? {
                lo if self.peek() == ":" => Some(lo),
                position => return Ok(Subscript::At(position)),
            },
        };
        self.next += 1;
        let hi = if matches!(self.peek(), "," | "]") { None } else { Some(self.expr()?) };
        Ok(Subscript::Slice([lo, hi]))
    }

    fn expr_then(&mut self, word: &str) -> Result<Expr> {
        let expr = self.expr()?;
        self.expect(word).map(|()| expr)
    }

    fn term(&mut self) -> Result<Expr> {
        let start = self.span();
        if !self.starts_term() {
            return Err(self.expected("an expression"));
        }
        let second = self.ahead(1);
        let is_juxtaposed = !second.starts_line
            && (matches!(second.class, Class::Name | Class::Number)
                || matches!(self.text_of(second), "if" | "match" | "∞")
                || self.peek() == "factor" && loop_named(self.text_of(second)).is_some());
        let form = match (self.class(), self.peek()) {
            (_, "do") if self.text_of(second) == "{" => return self.braces(),
            (_, "factor") if is_juxtaposed => return self.factor(),
            (_, "def" | "data") => return self.expr(),
            (Class::Name, _) => Form::Name(self.take().into()),
            (Class::Number, _) => Form::Number(self.take().into()),
            (Class::Text, _) => Form::Text(unquote(self.take())),
            (_, "(") => match <[_; 1]>::try_from(self.list(PARENTHESES, Self::expr)?) {
                Ok([only]) => return Ok(only),
                Err(parts) => Form::Tuple(parts),
            },
            (_, "[") => Form::List(self.list(["[", "]"], Self::expr)?),
            _ => self.keyword_form()?,
        };
        Ok(self.node(form, start))
    }

    /// `factor e`, without parentheses.
    pub fn factor(&mut self) -> Result<Expr> {
        let start = self.span();
        let name = Expr { form: Form::Name(self.take().into()), span: start };
        let weight = self.nested(|parser| parser.operators(Level::Or))?;
        Ok(self.node(Form::Call(Box::new(name), vec![weight]), start))
    }

    fn keyword_form(&mut self) -> Result<Form> {
        Ok(match self.take() {
            "∞" => Form::Infinity,
            "dirac" if !self.starts_term() && !matches!(self.peek(), "+" | "-") => {
                Form::Name("dirac".into())
            }
            "return" | "dirac" => Form::Return(Box::new(self.expr()?)),
            "if" => self.choice()?,
            "fn" => self.function()?,
            "chain" => self.chain()?,
            "match" => self.arms()?,
            "bucket" => self.bucket()?,
            keyword => self.looping(loop_named(keyword).expect("the keyword starts a term"))?,
        })
    }

    /// `fn a t, b u: e` is `fn a t: fn b u: e`.
    fn function(&mut self) -> Result<Form> {
        let parameter = Box::new(self.parameter()?);
        let body = if self.eat(",") {
            let start = self.span();
            let rest = self.nested(Self::function)?;
            self.node(rest, start)
        } else {
            self.expect(":")?;
            self.expr()?
        };
        Ok(Form::Function(parameter, Box::new(body)))
    }

    /// `chain state from start for index of rounds: body`, where `for index` is optional.
    fn chain(&mut self) -> Result<Form> {
        let is_pattern = self.peek() == "(" || self.text_of(self.ahead(1)) == "(";
        let state = if is_pattern { self.pattern()? } else { Pattern::Binder(self.word()?) };
        self.expect("from")?;
        let start = self.expr()?;
        let index = if self.eat("for") { Some(self.word()?) } else { None };
        self.expect("of")?;
        Ok(Form::Chain(state, index, Box::new([start, self.expr_then(":")?, self.expr()?])))
    }

    fn choice(&mut self) -> Result<Form> {
        let condition = self.expr_then(":")?;
        let then = self.expr_then("else")?;
        self.expect(":")?;
        Ok(Form::If(Box::new([condition, then, self.expr()?])))
    }

    fn looping(&mut self, kind: Loop) -> Result<Form> {
        let binder = self.word()?;
        let mut parts = Vec::new();
        for word in kind.words().1.iter().chain(&[":"]) {
            self.expect(word)?;
            parts.push(self.expr()?);
        }
        Ok(Form::Loop(kind, binder, parts))
    }

    fn arms(&mut self) -> Result<Form> {
        let subject = Box::new(self.expr_then(":")?);
        let column = self.ahead(0).column;
        let mut arms = Vec::new();
        while arms.is_empty() || self.is_at_column(column) && self.starts_arm() {
            if arms.len() > MAX_NESTING {
                return Err(messages::too_deep(self.span()));
            }
            let pattern = self.pattern()?;
            self.expect(":")?;
            arms.push((pattern, self.with_margin(column + 1, Self::expr)?));
        }
        Ok(Form::Match(subject, arms))
    }

    fn starts_arm(&self) -> bool {
        self.starts_pattern() || self.class() == Class::Number
    }

    fn bucket(&mut self) -> Result<Form> {
        let index = self.word()?;
        self.expect("from")?;
        let bounds = Box::new([self.expr_then("to")?, self.expr_then(":")?]);
        Ok(Form::Bucket(index, bounds, self.reducer()?))
    }

    fn is_reducer(&self, places: usize) -> bool {
        let mut tokens = (places..).map(|places| self.ahead(places)).take(MAX_NESTING);
        let first = tokens.find(|&token| self.text_of(token) != "(");
        first.is_some_and(|token| {
            token.class == Class::Fixed && self.text_of(token).starts_with("r_")
        })
    }

    fn reducer(&mut self) -> Result<Box<Reducer>> {
        if self.class() == Class::End || !self.is_reducer(0) {
            return Err(self.expected("`r_add`, `r_index`, `r_split`, `r_fanout` or `r_nop`"));
        }
        self.descend()?;
        let reducer = match self.take() {
            "(" => self.with_margin(0, |parser| {
                let inner = parser.reducer()?;
                parser.expect(")").map(|()| *inner)
            })?,
            "r_add" => Reducer::Add(self.expr()?),
            "r_index" => {
                let bin = self.word()?;
                self.expect("=")?;
                Reducer::Index(bin, [self.expr_then("of")?, self.expr_then(":")?], self.reducer()?)
            }
            "r_split" => {
                let (condition, then) = (self.expr_then(":")?, self.reducer()?);
                self.expect("else")?;
                self.expect(":")?;
                Reducer::Split(condition, then, self.reducer()?)
            }
            "r_fanout" => {
                let first = self.reducer()?;
                self.expect("||")?;
                Reducer::Fanout(first, self.reducer()?)
            }
            _ => Reducer::Nop,
        };
        self.depth -= 1;
        Ok(Box::new(reducer))
    }
}
