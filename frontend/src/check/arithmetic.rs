//! Numbers and operators.

use super::build::{self, literal, node, prim, truth};
use super::convert::number;
use super::lattice::{self, is_hole, is_number};
use super::{Checker, messages, prelude};
use crate::core::{Expr, Kind};
use crate::ir::Literal;
use crate::source::{Result, Span};
use crate::syntax::ast::{self, Level, Operator};
use crate::tables::Prim;
use crate::types::Type::{self, Bool, Int, Nat, Prob, Real};

/// A longer run of operators is cut into pieces, so that later passes never recurse along it.
const LONGEST_RUN: usize = 64;

pub fn parse_number(text: &str, span: Span) -> Result<Expr> {
    if let Ok(whole) = text.parse() {
        return Ok(literal(Literal::Nat(whole), span));
    }
    let value: f64 = text.parse().expect("the lexer saw a number");
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let prob = match whole.bytes().chain(fraction.bytes()).position(|digit| digit != b'0') {
        Some(zeros) if !value.is_normal() => {
            // The number is 0.ddd × 10^(exponent + digits before the point − leading zeros).
            let digits = format!("0.{}", &format!("{whole}{fraction}")[zeros..]);
            let [digits, exponent] =
                [&digits, exponent].map(|part| part.parse::<f64>().expect("digits"));
            let power = exponent + whole.len() as f64 - zeros as f64;
            let log = libm::log(digits) + power * std::f64::consts::LN_10;
            if !log.is_finite() {
                return Err(messages::absurd_exponent(span));
            }
            prim(Prim::Exp, vec![literal(Literal::Real(log), span)], span)
        }
        _ => literal(Literal::Prob(value), span),
    };
    Ok(if whole == text { prim(Prim::Floor, vec![prob], span) } else { prob })
}

/// `&&` or `||` of one or more booleans.
fn connect(is_and: bool, mut operands: Vec<Expr>, span: Span) -> Expr {
    if operands.len() == 1 {
        return operands.remove(0);
    }
    let cut = if operands.len() > LONGEST_RUN { operands.len() / 2 } else { 1 };
    let rest = connect(is_and, operands.split_off(cut), span);
    let (first, settled) = (connect(is_and, operands, span), truth(!is_and, span));
    if is_and {
        build::choice(first, rest, settled, span)
    } else {
        build::choice(first, settled, rest, span)
    }
}

impl Checker {
    /// Refuses an operand of `user` that is not a number.
    pub fn numeric(&mut self, operand: Expr, user: &str) -> Result<Expr> {
        match &operand.ty {
            ty if is_number(ty) => Ok(operand),
            ty if is_hole(ty) => self.convert(operand, &Nat),
            ty => Err(messages::not_a_number(operand.span, user, ty)),
        }
    }

    /// The least type that holds all the alternatives.
    pub fn common_type<'a>(exprs: impl IntoIterator<Item = &'a Expr>, what: &str) -> Result<Type> {
        let mut exprs = exprs.into_iter();
        let first = exprs.next().map_or_else(lattice::hole, |first| first.ty.clone());
        exprs.try_fold(first, |so_far, expr| {
            let joined = lattice::join(&so_far, &expr.ty);
            joined.ok_or_else(|| messages::no_common_type(expr.span, what, &so_far, &expr.ty))
        })
    }

    pub fn unify(&mut self, exprs: Vec<Expr>, what: &str) -> Result<(Vec<Expr>, Type)> {
        let ty = Self::common_type(&exprs, what)?;
        Ok((self.convert_all(exprs, &ty)?, ty))
    }

    pub fn negate(&mut self, operand: Expr, span: Span) -> Result<Expr> {
        let operand = self.with_sign(operand, "-")?;
        Ok(match operand.kind {
            Kind::Literal(Literal::Int(whole)) => literal(Literal::Int(-whole), span),
            Kind::Literal(Literal::Real(value)) => literal(Literal::Real(0.0 - value), span),
            _ => prim(Prim::Neg, vec![operand], span),
        })
    }

    pub fn with_sign(&mut self, operand: Expr, user: &str) -> Result<Expr> {
        let operand = self.numeric(operand, user)?;
        let ty = operand.ty.signed();
        self.convert(operand, &ty)
    }

    pub fn operators(
        &mut self,
        first: &ast::Expr,
        rest: &[(Operator, ast::Expr)],
        want: Option<&Type>,
        span: Span,
    ) -> Result<Expr> {
        let operator = rest[0].0;
        let wants_whole = matches!(want.map(Type::innermost), Some(Nat | Int))
            && operator.levels().0 >= Level::Sum;
        let want = want.filter(|_| wants_whole || operator == Operator::Plus);
        let mut operands = vec![self.expr(first, want)?];
        for (_, operand) in rest {
            operands.push(self.expr(operand, want)?);
        }
        match operator.levels().0 {
            Level::Plus => self.plus(operands, span),
            Level::Or | Level::And => {
                Ok(connect(operator == Operator::And, self.convert_all(operands, &Bool)?, span))
            }
            Level::Comparison => self.compare(operator, operands, span),
            Level::Power => self.broadcast(operands, span, &mut |this, operands| {
                this.power(operator, operands, wants_whole, span)
            }),
            _ => {
                let operators: Vec<_> = rest.iter().map(|(operator, _)| *operator).collect();
                self.run_of_arrays(&operators, operands, span)
            }
        }
    }

    /// A sum or a product of numbers and arrays. All that is left of an `@` is its first operand.
    fn run_of_arrays(
        &mut self,
        operators: &[Operator],
        operands: Vec<Expr>,
        span: Span,
    ) -> Result<Expr> {
        let mut operands = operands.into_iter();
        let mut total = operands.next().expect("an operator has operands");
        let mut statements = Vec::new();
        let is_plain = |operator: &Operator| *operator != Operator::MatrixProduct;
        for (count, piece) in (1..).zip(operators.chunk_by(|a, b| is_plain(a) && is_plain(b))) {
            let mut these: Vec<_> =
                [total].into_iter().chain(operands.by_ref().take(piece.len())).collect();
            let so_far = if operands.len() == 0 { span } else { span.to(these[piece.len()].span) };
            total = match is_plain(&piece[0]) {
                true => self.broadcast(these, so_far, &mut |this, x| this.run(piece, x, so_far))?,
                false => self.matrix_product(these.remove(0), these.remove(0), so_far)?,
            };
            if count % LONGEST_RUN == 0 {
                total = self.shared(total, &mut statements);
            }
        }
        Ok(build::block(statements, total, span))
    }

    pub fn plus(&mut self, arms: Vec<Expr>, span: Span) -> Result<Expr> {
        let arms = arms.into_iter().map(|arm| self.measure(arm, "each side of `<|>`"));
        let arms = arms.collect::<Result<_>>()?;
        let (arms, ty) = self.unify(arms, "the sides of `<|>`")?;
        Ok(node(Kind::Plus(arms), ty, span))
    }

    /// A sum or a product, all of which is done in one type.
    pub fn run(&mut self, operators: &[Operator], operands: Vec<Expr>, span: Span) -> Result<Expr> {
        let users = operators[..1].iter().chain(operators);
        let operands = (operands.into_iter().zip(users))
            .map(|(operand, user)| self.numeric(operand, user.symbol()))
            .collect::<Result<Vec<_>>>()?;
        let mut ty = Self::common_type(&operands, "the operands")?;
        if operators.contains(&Operator::Subtract) {
            ty = ty.signed();
        }
        if operators.contains(&Operator::Divide) {
            ty = ty.continuous();
        }
        let mut operands = self.convert_all(operands, &ty)?.into_iter();
        let mut total = operands.next().expect("an operator has operands");
        let mut statements = Vec::new();
        for (count, (operator, operand)) in (1..).zip(operators.iter().zip(operands)) {
            let op = match operator {
                Operator::Add => Prim::Add,
                Operator::Subtract => Prim::Sub,
                Operator::Multiply => Prim::Mul,
                _ => Prim::Div,
            };
            let so_far = if count == operators.len() { span } else { span.to(operand.span) };
            total = prim(op, vec![total, operand], so_far);
            if count % LONGEST_RUN == 0 {
                let local = self.share(total, &mut statements);
                total = self.local(local, so_far);
            }
        }
        Ok(build::block(statements, total, span))
    }

    fn power(
        &mut self,
        operator: Operator,
        operands: Vec<Expr>,
        wants_whole: bool,
        span: Span,
    ) -> Result<Expr> {
        let [base, exponent] = two(operands);
        let base = self.numeric(base, operator.symbol())?;
        let exponent = self.numeric(exponent, operator.symbol())?;
        let is_signed = matches!(base.ty, Int | Real);
        match exponent.ty {
            Nat | Int if wants_whole => {
                Ok(prim(Prim::NatPow, vec![base, self.convert(exponent, &Nat)?], span))
            }
            Nat if is_signed || operator == Operator::NatPower => {
                Ok(prim(Prim::NatPow, vec![base, exponent], span))
            }
            Int if is_signed => self.expand(
                prelude::INTEGER_POWER,
                [("x", number(base, &Real)), ("n", exponent)],
                &[],
                span,
            ),
            _ => {
                let operands = vec![self.convert(base, &Prob)?, self.convert(exponent, &Real)?];
                Ok(prim(Prim::Pow, operands, span))
            }
        }
    }

    pub fn compare(&mut self, operator: Operator, operands: Vec<Expr>, span: Span) -> Result<Expr> {
        let (operands, ty) = self.unify(operands, "the sides of a comparison")?;
        if !lattice::is_data(&ty) {
            return Err(messages::incomparable(span, &ty));
        }
        let [mut x, mut y] = two(operands).map(|operand| self.settle(operand));
        if matches!(operator, Operator::Greater | Operator::GreaterEqual) {
            (x, y) = (y, x);
        }
        let (x, y) = (x?, y?);
        let op = match operator {
            Operator::Less | Operator::Greater => Prim::Less,
            Operator::LessEqual | Operator::GreaterEqual => Prim::LessEqual,
            _ => Prim::Equal,
        };
        let holds = if is_number(&ty) || (op, &ty) == (Prim::Equal, &Bool) {
            prim(op, vec![x, y], span)
        } else {
            self.expand(&prelude::comparison(op, &x.ty), [("x", x), ("y", y)], &[], span)?
        };
        Ok(if operator == Operator::NotEqual { prim(Prim::Not, vec![holds], span) } else { holds })
    }
}

pub fn two(exprs: Vec<Expr>) -> [Expr; 2] {
    exprs.try_into().expect("there are two operands")
}
