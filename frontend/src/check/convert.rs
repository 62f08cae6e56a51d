//! Implicit conversions. They go inside whatever builds a value, so that a mismatch is reported at
//! the part at fault and no array or measure is copied without need.

use super::build::{self, node, prim};
use super::{Checker, lattice, messages};
use crate::core::{Expr, Kind, Statement};
use crate::ir::{Fold, Literal};
use crate::source::Result;
use crate::tables::Prim;
use crate::types::Type::{self, Int, Nat, Prob, Real};

impl Checker {
    pub fn convert(&mut self, expr: Expr, to: &Type) -> Result<Expr> {
        // Comparing at every level of a long tuple would take quadratic time.
        if !matches!((&expr.kind, to), (Kind::Pair(..), Type::Pair(..))) && expr.ty == *to {
            return Ok(expr);
        }
        let Expr { kind, ty: from, span } = expr;
        let kind = match (kind, to) {
            (Kind::Block(statements, result), _) => {
                Kind::Block(statements, self.boxed(*result, to)?)
            }
            (Kind::If(condition, then, otherwise), _) => {
                Kind::If(condition, self.boxed(*then, to)?, self.boxed(*otherwise, to)?)
            }
            (Kind::Case(subject, arms), _) => {
                let arms =
                    arms.into_iter().map(|(fields, arm)| Ok((fields, self.convert(arm, to)?)));
                Kind::Case(subject, arms.collect::<Result<_>>()?)
            }
            (Kind::Return(outcome), Type::Measure(ty)) => Kind::Return(self.boxed(*outcome, ty)?),
            (Kind::Plus(arms), Type::Measure(_)) => Kind::Plus(self.convert_all(arms, to)?),
            (Kind::Pair(first, second), Type::Pair(a, b)) => {
                Kind::Pair(self.boxed(*first, a)?, self.boxed(*second, b)?)
            }
            (Kind::ArrayLiteral(elements), Type::Array(ty)) => {
                Kind::ArrayLiteral(self.convert_all(elements, ty)?)
            }
            (Kind::Array { index, size, element }, Type::Array(ty)) => {
                Kind::Array { index, size, element: self.boxed(*element, ty)? }
            }
            (Kind::Plate { index, size, body }, Type::Measure(array))
                if array.element().is_some() =>
            {
                let each = Type::measure(array.parts()[0].clone());
                Kind::Plate { index, size, body: self.boxed(*body, &each)? }
            }
            (Kind::Lambda(parameter, body), Type::Function(takes, gives))
                if self.locals[parameter].ty == **takes =>
            {
                Kind::Lambda(parameter, self.boxed(*body, gives)?)
            }
            (Kind::Construct(tag, fields), Type::Sum(sum)) if from.zip_parts(to).is_some() => {
                let fields = fields.into_iter().zip(&sum.constructors[tag].fields);
                Kind::Construct(
                    tag,
                    fields.map(|(field, ty)| self.convert(field, ty)).collect::<Result<_>>()?,
                )
            }
            (Kind::Literal(Literal::Prob(f64::INFINITY)), Nat | Int) => {
                Kind::Fail(messages::INFINITE_COUNT.into(), Vec::new())
            }
            (_, _) if !lattice::is_convertible(&from, to) => {
                return Err(messages::mismatch(span, to, &from));
            }
            (kind @ (Kind::Fail(..) | Kind::Reject), _) => kind,
            (kind, _) if lattice::is_number(&from) => {
                return Ok(number(node(kind, from, span), to));
            }
            (kind, _) => return self.rebuild(node(kind, from, span), to),
        };
        Ok(node(kind, to.clone(), span))
    }

    fn boxed(&mut self, expr: Expr, to: &Type) -> Result<Box<Expr>> {
        self.convert(expr, to).map(Box::new)
    }

    pub fn convert_all(&mut self, exprs: Vec<Expr>, to: &Type) -> Result<Vec<Expr>> {
        exprs.into_iter().map(|expr| self.convert(expr, to)).collect()
    }

    /// Converts a compound value by taking it apart.
    fn rebuild(&mut self, expr: Expr, to: &Type) -> Result<Expr> {
        let (span, from) = (expr.span, expr.ty.clone());
        let mut statements = Vec::new();
        let whole = self.share(expr, &mut statements);
        let whole = self.local(whole, span);
        let copy = match &from {
            Type::Pair(..) => {
                let (mut firsts, mut rest) = (Vec::new(), whole);
                while let Type::Pair(..) = rest.ty {
                    let [first, second] = build::halves(&rest);
                    firsts.push(first);
                    let second = self.share(second, &mut statements);
                    rest = self.local(second, span);
                }
                firsts.into_iter().rfold(rest, |rest, first| build::pair(first, rest, span))
            }
            Type::Array(element) => {
                let index = self.fresh(None, Nat);
                let size = Box::new(node(Kind::Size(Box::new(whole.clone())), Nat, span));
                let at = Kind::Index(Box::new(whole), Box::new(self.local(index, span)));
                let element = Box::new(node(at, (**element).clone(), span));
                node(Kind::Array { index, size, element }, from, span)
            }
            Type::Measure(outcome) => {
                let outcome = self.fresh(None, (**outcome).clone());
                statements.push(Statement::Draw(outcome, whole));
                build::unit_measure(self.local(outcome, span), span)
            }
            Type::Function(takes, _) => {
                let parameter = self.fresh(None, to.parts()[0].clone());
                let argument = self.convert(self.local(parameter, span), takes)?;
                self.lambda(parameter, build::apply(whole, argument, span), span)
            }
            Type::Sum(sum) => {
                let arms = sum.constructors.iter().enumerate().map(|(tag, constructor)| {
                    let locals: Vec<_> =
                        constructor.fields.iter().map(|ty| self.fresh(None, ty.clone())).collect();
                    let fields = locals.iter().map(|&local| self.local(local, span)).collect();
                    (locals, node(Kind::Construct(tag, fields), from.clone(), span))
                });
                node(Kind::Case(Box::new(whole), arms.collect()), from.clone(), span)
            }
            _ => unreachable!("unit and bool convert only to themselves"),
        };
        Ok(build::block(statements, self.convert(copy, to)?, span))
    }
}

/// Converts between numeric types. A widening reaches the operands of arithmetic, so that `2 ^ 100`
/// can be a real. A narrowing applies to the whole, since the parts of a prob need not be probs.
pub fn number(expr: Expr, to: &Type) -> Expr {
    let Expr { kind, ty: from, span } = expr;
    let is_widening = from != *to && (*to == Real || (&from, to) == (&Nat, &Prob));
    let kind = match kind {
        kind if from == *to => kind,
        kind if (&from, to) == (&Int, &Prob) => {
            return exactly(number(node(kind, from, span), &Real), to);
        }
        Kind::Prim(Prim::ToReal | Prim::ToInt | Prim::ToProb, mut operand)
            if lattice::join(&operand[0].ty, &from).as_ref() == Some(&from) =>
        {
            return number(operand.remove(0), to);
        }
        Kind::Prim(op @ (Prim::Add | Prim::Sub | Prim::Neg | Prim::Mul | Prim::Div), operands)
            if is_widening
                && (from != Prob || op == Prim::Add || operands.iter().any(is_modest)) =>
        {
            Kind::Prim(op, operands.into_iter().map(|operand| number(operand, to)).collect())
        }
        Kind::Prim(Prim::NatPow, mut operands) if is_widening && from != Prob => {
            let base = number(operands.remove(0), to);
            operands.insert(0, base);
            Kind::Prim(Prim::NatPow, operands)
        }
        Kind::Fold { fold: Fold::Product, index, lo, hi, term } if is_widening && from != Prob => {
            Kind::Fold { fold: Fold::Product, index, lo, hi, term: Box::new(number(*term, to)) }
        }
        kind => return exactly(node(kind, from, span), to),
    };
    node(kind, to.clone(), span)
}

/// Whether a prob surely fits a double. A product of two that may not is left among the probs.
fn is_modest(expr: &Expr) -> bool {
    matches!(expr.kind, Kind::Literal(_) | Kind::Prim(Prim::ToProb, _))
}

/// Converts the value of a numeric expression, and not its parts.
pub fn exactly(expr: Expr, to: &Type) -> Expr {
    let span = expr.span;
    if expr.ty == *to {
        return expr;
    }
    let converted = match (&expr.kind, to) {
        (Kind::Literal(value), Real) => Literal::Real(value.as_f64()),
        (Kind::Literal(value), Prob) if value.as_f64() >= 0.0 => {
            Literal::Prob(value.as_f64().abs())
        }
        (Kind::Literal(Literal::Nat(whole)), Int) => Literal::Int(*whole),
        (Kind::Literal(Literal::Int(whole @ 0..)), Nat) => Literal::Nat(*whole),
        (Kind::Prim(Prim::Floor, operand), Prob | Real) if is_long_integer(&expr, &operand[0]) => {
            return exactly(operand[0].clone(), to);
        }
        (_, Prob) if expr.ty == Int => return prim(Prim::ToProb, vec![exactly(expr, &Real)], span),
        (_, Nat) => return prim(Prim::ToNat, vec![expr], span),
        (_, Int) => return prim(Prim::ToInt, vec![expr], span),
        (_, Prob) => return prim(Prim::ToProb, vec![expr], span),
        _ => return prim(Prim::ToReal, vec![expr], span),
    };
    build::literal(converted, span)
}

/// An integer literal past 64 bits is the floor of a prob, which fails unless it is widened again.
fn is_long_integer(floor: &Expr, operand: &Expr) -> bool {
    floor.span == operand.span
        && matches!(operand.kind, Kind::Literal(_) | Kind::Prim(Prim::Exp, _))
}
