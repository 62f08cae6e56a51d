//! Primitives that look at their operands (Danvy, section 4).
//!
//! An identity holds for every operand, infinite ones included, and drops no check that could fail.

use super::{Builder, Term, fold_constants};
use crate::ir::{Literal, Operand};
use crate::tables::Prim::{self, *};
use crate::types::Type;

fn is(operand: Operand, value: f64) -> bool {
    operand.literal().is_some_and(|literal| literal.as_f64() == value)
}

impl Builder {
    pub(super) fn identity(&mut self, prim: Prim, operands: &[Operand]) -> Option<Operand> {
        match *operands {
            [x] => self.unary(prim, x),
            [x, y] => self.binary(prim, x, y),
            [condition, seldom, usual] if prim == Rarely => {
                self.truth(condition).map(|holds| if holds { seldom } else { usual })
            }
            _ => None,
        }
    }

    fn binary(&mut self, prim: Prim, x: Operand, y: Operand) -> Option<Operand> {
        let ty = self.ty(x);
        let truth = |value| Operand::from(Literal::Bool(value));
        Some(match prim {
            Add | Or if is(x, 0.0) => y,
            Add | Sub | Or if is(y, 0.0) => x,
            Mul | And if is(x, 1.0) => y,
            Mul | Div | And | NatPow | Pow if is(y, 1.0) => x,
            Difference if is(y, 0.0) => x,
            Difference if is(x, 1.0) => self.prim(Complement, &[y]),
            And | Or if x.literal().is_some() => x,
            And | Or if y.literal().is_some() => y,
            And | Or | Min | Max if x == y => x,
            Sub if is(x, 0.0) => self.prim(Neg, &[y]),
            Mul if !ty.is_continuous() && is(x, 0.0) => x,
            Mul if !ty.is_continuous() && is(y, 0.0) => y,
            NatPow if is(y, 2.0) => match self.applied(x)? {
                (Sqrt, &[square]) => square,
                (ToReal, &[root]) if self.applied(root)?.0 == Sqrt => {
                    let square = self.applied(root)?.1[0];
                    self.prim(ToReal, &[square])
                }
                _ => return None,
            },
            NatPow | Pow if is(y, 0.0) => Literal::number(&ty, 1).into(),
            Equal if ty == Type::Bool && is(y, 1.0) => x,
            Equal if ty == Type::Bool && is(x, 1.0) => y,
            Equal | LessEqual | Less if x == y && !ty.is_continuous() => truth(prim != Less),
            LessEqual if ty == Type::Nat && is(x, 0.0) => truth(true),
            Less if ty == Type::Nat && is(y, 0.0) => truth(false),
            Less | LessEqual => self.past_a_clamp(prim, [x, y])?,
            _ => return None,
        })
    }

    /// Compares a constant with a clamped value as with the value itself, if the clamp never carries
    /// a value across that constant: `max(x, 0) < 1` is `x < 1`.
    fn past_a_clamp(&mut self, relation: Prim, mut sides: [Operand; 2]) -> Option<Operand> {
        let side = sides.iter().position(|side| side.var().is_some())?;
        let (cut @ (Min | Max), &[a, b]) = self.applied(sides[side])? else { return None };
        let (value, limit) = if a.literal().is_some() { (b, a) } else { (a, b) };
        sides[side] = limit;
        // Whatever the clamp replaces lies beyond its limit, and so must compare as the limit does.
        let holds_beyond = (cut == Max) == (side == 0);
        (fold_constants(relation, &sides)? == Literal::Bool(holds_beyond)).then_some(())?;
        sides[side] = value;
        Some(self.prim(relation, &sides))
    }

    fn unary(&mut self, prim: Prim, x: Operand) -> Option<Operand> {
        let (inner, operands) = self.applied(x)?;
        let (first, last) = (operands[0], operands[operands.len() - 1]);
        Some(match (prim, inner, self.ty(first)) {
            (Not, Not, _) | (Neg, Neg, Type::Real) | (Log, Exp, _) | (Exp, Log, _) => first,
            (ToNat | Abs, ToInt, _) | (ToProb | Abs, ToReal, Type::Prob) => first,
            (ToProb | Abs, ToReal, Type::Nat) => self.prim(ToProb, &[first]),
            (ToReal, ToInt | ToProb, Type::Nat) => self.prim(ToReal, &[first]),
            (Logit, Sigmoid, _) => first,
            (Abs, Neg, Type::Real) => self.prim(Abs, &[first]),
            (Complement, Sigmoid | NormalCdf, _) => {
                let mirrored = self.prim(Neg, &[first]);
                self.prim(inner, &[mirrored])
            }
            (ToProb, Sub, _) if is(first, 1.0) => match self.applied(last)? {
                (ToReal, &[share]) if self.is_at_most_one(share) => self.prim(Complement, &[share]),
                _ => return None,
            },
            _ => return None,
        })
    }

    fn is_at_most_one(&self, prob: Operand) -> bool {
        matches!(
            self.definition(prob),
            Some(
                Term::Share
                    | Term::Prim(
                        Sigmoid | Complement | NormalCdf | GammaCdf | GammaTail | BetaCdf,
                        _
                    )
            )
        )
    }
}

impl Literal {
    /// A small whole number as a constant of a scalar type.
    pub fn number(ty: &Type, value: i64) -> Literal {
        match ty {
            Type::Bool => Literal::Bool(value != 0),
            Type::Nat => Literal::Nat(value),
            Type::Int => Literal::Int(value),
            Type::Prob => Literal::Prob(value as f64),
            _ => Literal::Real(value as f64),
        }
    }
}
