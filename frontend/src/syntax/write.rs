//! From a syntax tree to text that parses to the same tree.

use super::ast::{
    Data, Def, Expr, Form, Level, Operator, Parameter, Pattern, Reducer, Statement, Subscript,
    TypeExpr,
};

/// About how many characters a body may have and stay on the line of its heading.
const SHORT: usize = 56;

pub fn text(expr: &Expr) -> String {
    let mut writer = Writer(String::new());
    writer.lines(expr, 0);
    writer.0 + "\n"
}

/// Whether the expression takes one line of about `width` characters. Reads no more than that.
pub fn fits(expr: &Expr, width: usize) -> bool {
    room_after(expr, width).is_some()
}

fn room_after(expr: &Expr, room: usize) -> Option<usize> {
    fn all<'a>(parts: impl IntoIterator<Item = &'a Expr>, room: usize) -> Option<usize> {
        parts.into_iter().try_fold(room, |room, part| room_after(part, room.checked_sub(2)?))
    }
    match &expr.form {
        Form::Name(text) | Form::Number(text) => room.checked_sub(text.chars().count()),
        Form::Text(text) => room.checked_sub(text.len()),
        Form::Infinity => room.checked_sub(1),
        Form::Tuple(parts) | Form::List(parts) => all(parts, room),
        Form::Call(head, arguments) => all(arguments, room_after(head, room.checked_sub(1)?)?),
        Form::Index(array, subscripts) => {
            all(subscripts.iter().flat_map(Subscript::parts).chain([&**array]), room)
        }
        Form::Negate(inner) | Form::Signed(inner) => all([&**inner], room),
        Form::Operators(first, rest) => all(rest.iter().map(|(_, x)| x).chain([&**first]), room),
        Form::Annotated(inner, _) | Form::Return(inner) | Form::Function(_, inner) => {
            room_after(inner, room.checked_sub(8)?)
        }
        Form::If(parts) => all(&parts[..], room.checked_sub(5)?),
        Form::Loop(_, _, parts) => all(parts, room.checked_sub(14)?),
        Form::Chain(_, _, parts) => all(&parts[..], room.checked_sub(14)?),
        Form::Match(..) | Form::Block(..) | Form::Bucket(..) => None,
    }
}

/// How tightly the form holds together, or `None` if it reaches as far to the right as it can.
fn level(expr: &Expr) -> Option<Level> {
    match &expr.form {
        Form::Return(_) | Form::If(_) | Form::Match(..) | Form::Function(..) => None,
        Form::Block(..) | Form::Loop(..) | Form::Chain(..) | Form::Bucket(..) => None,
        Form::Operators(_, rest) => Some(rest[0].0.levels().0),
        Form::Negate(_) | Form::Signed(_) => Some(Level::Sum),
        Form::Annotated(..) => Some(Level::Annotation),
        _ => Some(Level::Call),
    }
}

/// Each method's `indent` is the column in which it may start further lines.
struct Writer(String);

impl Writer {
    fn put(&mut self, text: &str) -> &mut Self {
        self.0.push_str(text);
        self
    }

    fn line(&mut self, indent: usize) -> &mut Self {
        self.0.truncate(self.0.trim_end_matches(' ').len());
        self.0.push('\n');
        self.0.extend(std::iter::repeat_n(' ', indent));
        self
    }

    fn list<T>(&mut self, brackets: &str, items: &[T], mut item: impl FnMut(&mut Self, &T)) {
        self.put(&brackets[..1]);
        for (position, each) in items.iter().enumerate() {
            item(self.put(if position == 0 { "" } else { ", " }), each);
        }
        self.put(&brackets[1..]);
    }

    /// Writes an expression that starts its line.
    fn lines(&mut self, expr: &Expr, indent: usize) {
        let Form::Block(statements, result) = &expr.form else { return self.expr(expr, indent) };
        for statement in statements {
            self.statement(statement, indent);
            self.line(indent);
        }
        match result.form {
            Form::Block(..) => self.operand(result, Level::Call, indent),
            _ => self.expr(result, indent),
        }
    }

    /// A colon and what follows it.
    fn body(&mut self, body: &Expr, indent: usize) {
        if fits(body, SHORT) {
            self.put(": ").expr(body, indent + 2);
        } else {
            self.put(":").line(indent + 2).lines(body, indent + 2);
        }
    }

    fn operand(&mut self, expr: &Expr, loosest: Level, indent: usize) {
        if level(expr).is_some_and(|level| level >= loosest) {
            return self.expr(expr, indent);
        }
        self.put("(").expr(expr, indent);
        self.put(")");
    }

    fn expr(&mut self, expr: &Expr, indent: usize) {
        let each = |writer: &mut Self, item: &Expr| writer.expr(item, indent);
        match &expr.form {
            Form::Name(text) | Form::Number(text) => self.0.push_str(text),
            Form::Infinity => self.0.push('∞'),
            Form::Text(text) => {
                self.put("\"")
                    .put(&text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', " "))
                    .put("\"");
            }
            Form::Tuple(parts) => self.list("()", parts, each),
            Form::List(elements) => self.list("[]", elements, each),
            Form::Call(head, arguments) => {
                self.operand(head, Level::Call, indent);
                self.list("()", arguments, each);
            }
            Form::Index(array, subscripts) => {
                self.operand(array, Level::Call, indent);
                self.list("[]", subscripts, |writer, each| writer.subscript(each, indent));
            }
            Form::Negate(inner) => self.put("-").operand(inner, Level::Product, indent),
            Form::Signed(inner) => self.put("+").operand(inner, Level::Product, indent),
            Form::Operators(first, rest) => self.operators(first, rest, indent),
            Form::Annotated(inner, ty) => {
                self.operand(inner, Level::Annotation, indent);
                self.put(". ").ty(ty);
            }
            Form::Return(outcome) => self.put("return ").expr(outcome, indent),
            Form::If(parts) => self.choice(parts, fits(expr, SHORT), indent),
            Form::Match(subject, arms) => {
                self.put("match ").operand(subject, Level::Plus, indent + 2);
                self.put(":");
                for (pattern, arm) in arms {
                    self.line(indent + 2).pattern(pattern);
                    self.body(arm, indent + 2);
                }
            }
            Form::Function(parameter, body) => {
                self.put("fn ").parameter(parameter);
                match body.form {
                    Form::Function(..) => self.put(": ").expr(body, indent),
                    _ => self.body(body, indent),
                }
            }
            Form::Block(..) => self.line(indent + 2).lines(expr, indent + 2),
            Form::Loop(kind, binder, parts) => {
                let (keyword, words) = kind.words();
                self.put(keyword).put(" ").put(&binder.name);
                self.heading(words, parts, indent);
                self.body(&parts[words.len()], indent);
            }
            Form::Chain(state, index, parts) => {
                self.put("chain ").pattern(state);
                self.heading(&["from"], &parts[..], indent);
                if let Some(index) = index {
                    self.put(" for ").put(&index.name);
                }
                self.heading(&["of"], &parts[1..], indent);
                self.body(&parts[2], indent);
            }
            Form::Bucket(index, bounds, reducer) => {
                self.put("bucket ").put(&index.name).heading(&["from", "to"], &bounds[..], indent);
                self.put(":").line(indent + 2).reducer(reducer, indent + 2);
            }
        }
    }

    fn subscript(&mut self, subscript: &Subscript<Expr>, indent: usize) {
        match subscript {
            Subscript::At(position) => self.expr(position, indent),
            Subscript::Slice([lo, hi]) => {
                lo.iter().for_each(|lo| self.operand(lo, Level::Plus, indent));
                self.put(":");
                hi.iter().for_each(|hi| self.operand(hi, Level::Plus, indent));
            }
        }
    }

    fn heading(&mut self, words: &[&str], parts: &[Expr], indent: usize) {
        for (word, part) in words.iter().zip(parts) {
            self.put(" ").put(word).put(" ").operand(part, Level::Plus, indent + 2);
        }
    }

    fn operators(&mut self, first: &Expr, rest: &[(Operator, Expr)], indent: usize) {
        let (own, right) = rest[0].0.levels();
        let left = match (own, &first.form) {
            (Level::Sum, Form::Negate(_) | Form::Signed(_)) => Level::Sum,
            (Level::Power, _) => Level::Call,
            _ => right,
        };
        self.operand(first, left, indent);
        let is_tall = own == Level::Plus
            && !rest.iter().map(|(_, x)| x).chain([first]).all(|arm| fits(arm, SHORT / 2));
        for (operator, operand) in rest {
            self.put(" ").put(operator.symbol()).put(" ");
            if is_tall {
                self.line(indent);
            }
            self.operand(operand, right, indent);
        }
    }

    fn choice(&mut self, [condition, then, otherwise]: &[Expr; 3], is_short: bool, indent: usize) {
        self.put("if ").operand(condition, Level::Plus, indent + 2);
        self.body(then, indent);
        if is_short { self.put(" ") } else { self.line(indent) }.put("else");
        match otherwise.form {
            Form::If(_) => self.put(": ").expr(otherwise, indent),
            _ => self.body(otherwise, indent),
        }
    }

    fn reducer(&mut self, reducer: &Reducer, indent: usize) {
        match reducer {
            Reducer::Nop => self.0.push_str("r_nop"),
            Reducer::Add(term) => self.put("r_add ").operand(term, Level::Plus, indent),
            Reducer::Index(bin, heading, each) => {
                self.put("r_index ").put(&bin.name).heading(&["=", "of"], heading, indent);
                self.put(": ").reducer(each, indent);
            }
            Reducer::Split(condition, then, otherwise) => {
                self.put("r_split ").operand(condition, Level::Plus, indent);
                self.put(": ").reducer(then, indent);
                self.put(" else: ").reducer(otherwise, indent);
            }
            Reducer::Fanout(first, second) => {
                self.put("r_fanout ").reducer(first, indent);
                self.put(" || ").reducer(second, indent);
            }
        }
    }

    fn statement(&mut self, statement: &Statement, indent: usize) {
        let (pattern, arrow, value) = match statement {
            Statement::Def(def) => return self.def(def, indent),
            Statement::Data(data) => return self.data(data, indent),
            Statement::Plate(plate) => return self.expr(plate, indent),
            Statement::Let(pattern, value) => (pattern, " = ", value),
            Statement::Draw(pattern, measure) => (pattern, " <~ ", measure),
        };
        match (pattern, statement) {
            (Pattern::Binder(_), _) | (Pattern::Tuple(..), Statement::Draw(..)) => {
                self.pattern(pattern)
            }
            _ => self.put("let ").pattern(pattern),
        }
        // A form with a body indents that itself, so it needs no further indentation here.
        let has_body = matches!(
            value.form,
            Form::Loop(..)
                | Form::Chain(..)
                | Form::Function(..)
                | Form::Match(..)
                | Form::Block(..)
        );
        self.put(arrow).expr(value, if has_body { indent } else { indent + 2 });
    }

    fn def(&mut self, def: &Def, indent: usize) {
        self.put(if def.is_recursive { "def rec " } else { "def " }).put(&def.name.name);
        self.list("()", &def.parameters, Self::parameter);
        if let Some(ty) = &def.result {
            self.put(" ").ty(ty);
        }
        self.body(&def.body, indent);
    }

    fn data(&mut self, data: &Data, indent: usize) {
        self.put("data ").put(&data.name.name);
        if !data.parameters.is_empty() {
            self.list("()", &data.parameters, |writer, word| writer.0.push_str(&word.name));
        }
        self.put(":");
        for (word, fields) in &data.constructors {
            self.line(indent + 2).applied(&word.name, fields);
        }
    }

    fn parameter(&mut self, parameter: &Parameter) {
        self.put(&parameter.name.name).put(" ").ty(&parameter.ty);
    }

    fn applied(&mut self, name: &str, arguments: &[TypeExpr]) {
        self.put(name);
        if !arguments.is_empty() {
            self.list("()", arguments, Self::ty);
        }
    }

    fn ty(&mut self, ty: &TypeExpr) {
        match ty {
            TypeExpr::Named(word, arguments) => self.applied(&word.name, arguments),
            TypeExpr::Function(parameter, result) => {
                match **parameter {
                    TypeExpr::Function(..) => {
                        self.list("()", std::slice::from_ref(parameter.as_ref()), Self::ty)
                    }
                    _ => self.ty(parameter),
                }
                self.put(" -> ").ty(result);
            }
        }
    }

    fn pattern(&mut self, pattern: &Pattern) {
        match pattern {
            Pattern::Binder(word) | Pattern::Name(word) => self.0.push_str(&word.name),
            Pattern::Tuple(parts, _) => self.list("()", parts, Self::pattern),
            Pattern::Constructor(word, fields) => {
                self.put(&word.name).list("()", fields, Self::pattern)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::source::Span;
    use crate::syntax::parse_formula;

    /// Each `@` is an expression.
    const FORMS: &[&str] = &[
        "@ + @ - @",
        "@ * @ / @",
        "@ ^ @",
        "@ ** @",
        "-@",
        "@ <= @",
        "@ != @",
        "@ && @",
        "@ || @",
        "@ <|> @",
        "@(@, @)",
        "@[@]",
        "@[@, @:@, :@, @:, :]",
        "fn x real, y nat: @",
        "chain (a, _) from @ for i of @: @",
        "(@, @)",
        "[@, @]",
        "@. (nat -> real) -> array(int)",
        "return @",
        "fn x real: @",
        "if @: @ else: @",
        "match @:\n left(x): @\n (a, _): @",
        "plate i of @: @",
        "chain s from @ of @: @",
        "summate i from @ to @: @",
        "expect x <~ @: @",
        "do { x <~ @; let inl y = @; (a, b) <~ @; @ }",
        "do { x = @; @; @ }",
        "do { def rec f(n nat) real: @; @ }",
        "do { data t(a):\n u\n v(a, nat); @ }",
        "bucket i from @ to @: r_fanout r_add @ || r_index k = @ of @: r_split @: r_nop else: r_add @",
    ];
    const LEAVES: &[&str] =
        &["x", "a_long_name'", "2", "+1/2", "1e-400", "∞", "()", "[]", "error(\"a \\\" b\")"];

    fn programs() -> impl Strategy<Value = String> {
        prop::sample::select(LEAVES).prop_map(String::from).prop_recursive(4, 64, 3, |inner| {
            (prop::sample::select(FORMS), prop::collection::vec(inner, 7)).prop_map(
                |(form, parts)| {
                    parts.iter().fold(form.to_owned(), |text, part| {
                        text.replacen('@', &format!("({part})"), 1)
                    })
                },
            )
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 400,
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn printing_then_parsing_gives_the_same_tree(program in programs()) {
            let tree = parse_formula(&program, Span::default()).unwrap();
            let printed = super::text(&tree);
            prop_assert!(parse_formula(&printed, Span::default()) == Ok(tree), "{}", printed);
        }
    }
}
