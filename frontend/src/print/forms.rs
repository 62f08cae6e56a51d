//! Shorthands for syntax that comes from no text.

use crate::source::Span;
use crate::syntax::ast::{
    Expr, Form, Loop, Operator, Parameter, Pattern, Statement, Subscript, Word,
};

pub fn node(form: Form) -> Expr {
    Expr { form, span: Span::default() }
}

pub fn word(name: &str) -> Word {
    Word { name: name.into(), span: Span::default() }
}

pub fn name(name: &str) -> Expr {
    node(Form::Name(name.into()))
}

pub fn number(value: impl ToString) -> Expr {
    node(Form::Number(value.to_string().into()))
}

pub fn call(head: Expr, arguments: Vec<Expr>) -> Expr {
    node(Form::Call(Box::new(head), arguments))
}

pub fn index(array: Expr, index: Expr) -> Expr {
    node(Form::Index(Box::new(array), vec![Subscript::At(index)]))
}

pub fn binary(left: Expr, operator: Operator, right: Expr) -> Expr {
    node(Form::Operators(Box::new(left), vec![(operator, right)]))
}

pub fn negate(operand: Expr) -> Expr {
    node(Form::Negate(Box::new(operand)))
}

pub fn choice(condition: Expr, then: Expr, otherwise: Expr) -> Expr {
    node(Form::If(Box::new([condition, then, otherwise])))
}

pub fn looping(kind: Loop, binder: &str, parts: Vec<Expr>) -> Expr {
    node(Form::Loop(kind, word(binder), parts))
}

pub fn unit_measure(outcome: Expr) -> Expr {
    node(Form::Return(Box::new(outcome)))
}

/// A tuple at the end of a tuple is part of it.
pub fn tuple(mut parts: Vec<Expr>) -> Expr {
    match parts.pop() {
        Some(only) if parts.is_empty() => return only,
        Some(Expr { form: Form::Tuple(rest), .. }) if !rest.is_empty() => parts.extend(rest),
        last => parts.extend(last),
    }
    node(Form::Tuple(parts))
}

pub fn binder(name: &str) -> Pattern {
    Pattern::Binder(word(name))
}

pub fn block(mut statements: Vec<Statement>, result: Expr) -> Expr {
    match result.form {
        _ if statements.is_empty() => result,
        Form::Block(rest, result) => {
            statements.extend(rest);
            node(Form::Block(statements, result))
        }
        _ => node(Form::Block(statements, Box::new(result))),
    }
}

/// The arm at the position that `selector` gives.
pub fn select(selector: &Expr, arms: Vec<Expr>) -> Expr {
    let mut arms = arms.into_iter().enumerate();
    let (_, last) = arms.next_back().expect("there is an arm");
    arms.rfold(last, |otherwise, (position, arm)| {
        choice(binary(selector.clone(), Operator::Equal, number(position)), arm, otherwise)
    })
}

pub fn function(parameter: Parameter, body: Expr) -> Expr {
    node(Form::Function(Box::new(parameter), Box::new(body)))
}
