//! Numbers and primitives, with no more conversions than the checker needs to find their types.

use super::Printer;
use super::forms::{self, binary, negate, node, number};
use crate::ir::{Literal, Operand};
use crate::syntax::ast::{Expr, Form, Level, Operator};
use crate::tables::{Prim, Typing};
use crate::types::Type::{self, Bool, Int, Nat, Prob, Real};

/// An expression, and the type that the checker will give it. For a number that may be below the
/// type of the variable that it stands for, as `2` is for a real.
#[derive(Clone)]
pub struct Term {
    pub expr: Expr,
    pub ty: Type,
}

fn operator(prim: Prim) -> Option<Operator> {
    use Operator::*;
    let operators =
        [Add, Subtract, Multiply, Divide, NatPower, RealPower, Less, LessEqual, Equal, And, Or];
    operators.into_iter().find(|operator| operator.symbol() == prim.entry().name)
}

fn is_literal(expr: &Expr) -> bool {
    match &expr.form {
        Form::Negate(inner) | Form::Signed(inner) => is_literal(inner),
        form => matches!(form, Form::Number(_) | Form::Infinity),
    }
}

/// `left operator right`, continuing the run of operators in `left` if it has the same type.
pub fn extended(left: Term, operator: Operator, right: Expr, ty: &Type) -> Expr {
    let level = operator.levels().0;
    let is_run = left.ty == *ty && !matches!(level, Level::Power | Level::Comparison);
    match left.expr.form {
        Form::Operators(first, mut rest) if is_run && rest[0].0.levels().0 == level => {
            rest.push((operator, right));
            node(Form::Operators(first, rest))
        }
        _ => binary(left.expr, operator, right),
    }
}

impl Printer<'_> {
    pub fn literal(&mut self, literal: Literal) -> Term {
        let value = literal.as_f64();
        let (size, is_whole) = match literal {
            Literal::Bool(truth) => {
                return Term {
                    expr: self.names.built_in(if truth { "true" } else { "false" }),
                    ty: Bool,
                };
            }
            Literal::Int(i64::MIN) => {
                return Term {
                    expr: binary(negate(number(i64::MAX)), Operator::Subtract, number(1)),
                    ty: Int,
                };
            }
            Literal::Nat(whole) | Literal::Int(whole) => (number(whole.abs()), true),
            _ if value.is_infinite() => (node(Form::Infinity), false),
            _ if value.fract() == 0.0 && value.abs() < 1e15 => (number(value.abs()), true),
            _ => (number(format!("{:?}", value.abs())), false),
        };
        let ty = if is_whole { Nat } else { Prob };
        if value < 0.0 {
            Term { expr: negate(size), ty: ty.signed() }
        } else {
            Term { expr: size, ty }
        }
    }

    pub fn term(&mut self, operand: Operand) -> Term {
        match operand {
            Operand::Var(var) => self.terms[&var].clone(),
            Operand::Literal(literal) => self.literal(literal),
        }
    }

    /// For a place where the checker widens.
    pub fn loose(&mut self, operand: Operand) -> Expr {
        self.term(operand).expr
    }

    pub fn all_loose(&mut self, operands: &[Operand]) -> Vec<Expr> {
        operands.iter().map(|&operand| self.loose(operand)).collect()
    }

    pub fn exact(&mut self, operand: Operand) -> Expr {
        let term = self.term(operand);
        self.widened(term, &operand.ty(&self.program.vars))
    }

    pub fn widened(&mut self, term: Term, to: &Type) -> Expr {
        let is_pointless = !term.ty.is_continuous() && to.is_continuous();
        let pointed = |size: Expr| match &size.form {
            Form::Number(digits) if is_pointless => number(format!("{digits}.0")),
            _ => size,
        };
        let conversion = match (&term.ty, to) {
            (from, to) if from == to => return term.expr,
            (_, Prob) if is_literal(&term.expr) => return pointed(term.expr),
            (Nat | Prob, _) if matches!(term.expr.form, Form::Number(_)) => {
                return node(Form::Signed(Box::new(pointed(term.expr))));
            }
            (Int, _) if is_literal(&term.expr) => match term.expr.form {
                Form::Negate(size) => return negate(pointed(*size)),
                _ => "int2real",
            },
            (Nat, Int) => "nat2int",
            (Nat, Prob) => "nat2prob",
            (Nat, _) => "nat2real",
            (Int, _) => "int2real",
            _ => "prob2real",
        };
        self.names.call(conversion, vec![term.expr])
    }

    /// Terms that the checker, once it has applied `lift` to the least type of them all, takes at
    /// the type of their variables.
    pub fn alike(&mut self, operands: &[Operand], lift: fn(&Type) -> Type) -> Vec<Term> {
        let mut terms: Vec<Term> = operands.iter().map(|&operand| self.term(operand)).collect();
        let ty = operands[0].ty(&self.program.vars);
        let has = |wanted: &[Type]| terms.iter().any(|term| wanted.contains(&term.ty));
        let least = match (has(&[Int, Real]), has(&[Prob, Real])) {
            (true, true) => Real,
            (true, false) => Int,
            (false, true) => Prob,
            (false, false) => terms[0].ty.clone(),
        };
        if lift(&least) != ty {
            // `2.0 * n` and `prob2real(p) * 2` read better than the other way about.
            let chosen =
                terms.iter().position(|term| is_literal(&term.expr) == (ty == Prob)).unwrap_or(0);
            terms[chosen] = Term { expr: self.widened(terms[chosen].clone(), &ty), ty };
        }
        terms
    }

    pub fn prim(&mut self, prim: Prim, operands: &[Operand]) -> Term {
        let from = operands[0].ty(&self.program.vars);
        let ty = prim.result(&from);
        let mut operands = match (prim, &prim.entry().typing) {
            (Prim::ToInt | Prim::ToReal, _) => return self.term(operands[0]),
            (Prim::ToProb, _) if from == Nat => return self.term(operands[0]),
            (Prim::Sub | Prim::Neg, _) => self.alike(operands, Type::signed),
            (Prim::Div, _) => self.alike(operands, Type::continuous),
            (_, Typing::Closed(..)) => self.alike(operands, Type::clone),
            (Prim::ToProb, _) | (_, Typing::Fixed(..) | Typing::Relation(_)) => {
                operands.iter().map(|&operand| self.term(operand)).collect()
            }
            _ => {
                let exact =
                    |&operand: &Operand| Term { expr: self.exact(operand), ty: from.clone() };
                operands.iter().map(exact).collect()
            }
        };
        let first = operands.remove(0);
        let expr = match (prim, operator(prim), first.expr.form) {
            (Prim::Not, _, Form::Operators(left, mut rest)) if rest[0].0 == Operator::Equal => {
                binary(*left, Operator::NotEqual, rest.remove(0).1)
            }
            (Prim::Neg, _, form) => negate(node(form)),
            (_, Some(operator), form) => extended(
                Term { expr: node(form), ty: first.ty },
                operator,
                operands.remove(0).expr,
                &ty,
            ),
            (_, None, form) => {
                let rest = operands.into_iter().map(|term| term.expr);
                self.names.call(prim.entry().name, [node(form)].into_iter().chain(rest).collect())
            }
        };
        Term { expr, ty }
    }

    pub fn annotated(&self, expr: Expr, ty: &Type) -> Expr {
        node(Form::Annotated(Box::new(expr), Box::new(self.declarations.written(ty))))
    }

    pub fn error(&mut self, message: &str) -> Expr {
        self.names.call("error", vec![node(Form::Text(message.into()))])
    }

    /// What stands for a leaf that is never used.
    pub fn undefined(&mut self, ty: &Type) -> Term {
        let expr = match ty {
            Bool => return self.literal(Literal::Bool(false)),
            Nat | Int | Prob | Real => return self.literal(Literal::Nat(0)),
            Type::Array(_) => node(Form::List(Vec::new())),
            _ => self.error("this value is never used"),
        };
        Term { expr: self.annotated(expr, ty), ty: ty.clone() }
    }

    pub fn exactly_undefined(&mut self, ty: &Type) -> Expr {
        let term = self.undefined(ty);
        self.widened(term, ty)
    }

    pub fn size(&mut self, array: Expr) -> Expr {
        self.names.call("size", vec![array])
    }
}

pub fn named(name: &str, ty: Type) -> Term {
    Term { expr: forms::name(name), ty }
}
