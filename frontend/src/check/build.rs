//! Shorthands for core expressions whose parts already have the right types.

use super::Checker;
use super::scope::Entry;
use crate::core::{Binding, Expr, Kind, Local, Statement};
use crate::ir::Literal;
use crate::source::Span;
use crate::syntax::ast::Word;
use crate::tables::Prim;
use crate::types::{Name, Type};

pub fn node(kind: Kind, ty: Type, span: Span) -> Expr {
    Expr { kind, ty, span }
}

pub fn literal(value: Literal, span: Span) -> Expr {
    node(Kind::Literal(value), value.ty(), span)
}

pub fn nat(value: i64, span: Span) -> Expr {
    literal(Literal::Nat(value), span)
}

pub fn truth(value: bool, span: Span) -> Expr {
    literal(Literal::Bool(value), span)
}

pub fn prim(prim: Prim, operands: Vec<Expr>, span: Span) -> Expr {
    let ty = prim.result(&operands[0].ty);
    node(Kind::Prim(prim, operands), ty, span)
}

pub fn choice(condition: Expr, then: Expr, otherwise: Expr, span: Span) -> Expr {
    let ty = then.ty.clone();
    node(Kind::If(Box::new(condition), Box::new(then), Box::new(otherwise)), ty, span)
}

pub fn pair(first: Expr, second: Expr, span: Span) -> Expr {
    let ty = Type::pair(first.ty.clone(), second.ty.clone());
    node(Kind::Pair(Box::new(first), Box::new(second)), ty, span)
}

/// The two parts of a pair, which should be a variable.
pub fn halves(pair: &Expr) -> [Expr; 2] {
    let Type::Pair(first, second) = &pair.ty else { unreachable!("the caller saw a pair") };
    [(Kind::First as fn(_) -> _, first), (Kind::Second, second)]
        .map(|(half, ty)| node(half(Box::new(pair.clone())), (**ty).clone(), pair.span))
}

pub fn size(array: Expr, span: Span) -> Expr {
    node(Kind::Size(Box::new(array)), Type::Nat, span)
}

pub fn index(array: Expr, position: Expr, span: Span) -> Expr {
    let ty = array.ty.element().expect("the caller saw an array").clone();
    node(Kind::Index(Box::new(array), Box::new(position)), ty, span)
}

/// The value if a condition holds, and otherwise an error that shows some numbers.
pub fn checked(holds: Expr, value: Expr, message: &str, shown: Vec<Expr>, span: Span) -> Expr {
    let failure = node(Kind::Fail(message.into(), shown), value.ty.clone(), span);
    choice(holds, value, failure, span)
}

pub fn unit_measure(outcome: Expr, span: Span) -> Expr {
    let ty = Type::measure(outcome.ty.clone());
    node(Kind::Return(Box::new(outcome)), ty, span)
}

pub fn apply(function: Expr, argument: Expr, span: Span) -> Expr {
    let Type::Function(_, result) = &function.ty else { unreachable!("the caller saw a function") };
    let ty = (**result).clone();
    node(Kind::Apply(Box::new(function), Box::new(argument)), ty, span)
}

pub fn block(statements: Vec<Statement>, result: Expr, span: Span) -> Expr {
    if statements.is_empty() {
        return result;
    }
    let ty = result.ty.clone();
    node(Kind::Block(statements, Box::new(result)), ty, span)
}

impl Checker {
    pub fn fresh(&mut self, name: Option<Name>, ty: Type) -> Local {
        self.locals.push(Binding { name, ty })
    }

    /// A new variable, in scope under the binder's name. In Hakaru even `_` can be used.
    pub fn bind(&mut self, binder: &Word, ty: Type) -> Local {
        let local = self.fresh(Some(binder.name.clone()).filter(|name| &**name != "_"), ty);
        self.scope.define(binder.name.clone(), Entry::Local(local));
        local
    }

    pub fn local(&self, local: Local, span: Span) -> Expr {
        node(Kind::Local(local), self.locals[local].ty.clone(), span)
    }

    pub fn lambda(&self, parameter: Local, body: Expr, span: Span) -> Expr {
        let ty = Type::function(self.locals[parameter].ty.clone(), body.ty.clone());
        node(Kind::Lambda(parameter, Box::new(body)), ty, span)
    }

    /// A variable that holds the value, so that it can be used more than once.
    pub fn share(&mut self, value: Expr, statements: &mut Vec<Statement>) -> Local {
        if let Kind::Local(local) = value.kind {
            return local;
        }
        let local = self.fresh(None, value.ty.clone());
        statements.push(Statement::Let(local, value));
        local
    }

    /// The value as a variable or a constant, which can be copied.
    pub fn shared(&mut self, value: Expr, statements: &mut Vec<Statement>) -> Expr {
        if let Kind::Local(_) | Kind::Literal(_) = value.kind {
            return value;
        }
        let span = value.span;
        let local = self.share(value, statements);
        self.local(local, span)
    }
}
