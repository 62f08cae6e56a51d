//! The values of leaves.

use std::cmp::Ordering;
use std::ops::{Add, Div, Mul};
use std::rc::Rc;

use crate::ir::Literal;
use crate::types::Type;

#[derive(Clone, Debug, PartialEq, PartialOrd)]
pub enum Value {
    Bool(bool),
    /// A nat or an int.
    Whole(i64),
    Prob(Prob),
    Real(f64),
    Array(Rc<[Value]>),
}

impl Value {
    /// A scalar as a double; a boolean is 0 or 1. An array is NaN.
    pub fn as_f64(&self) -> f64 {
        match self {
            Value::Bool(truth) => f64::from(*truth),
            Value::Whole(whole) => *whole as f64,
            Value::Prob(prob) => prob.as_f64(),
            Value::Real(real) => *real,
            Value::Array(_) => f64::NAN,
        }
    }

    /// The value of a leaf type that is this number, or for an array type, empty.
    pub fn of_type(ty: &Type, number: f64) -> Value {
        match ty {
            Type::Bool => Value::Bool(number != 0.0),
            Type::Nat | Type::Int => Value::Whole(number as i64),
            Type::Prob => Value::Prob(number.into()),
            Type::Real => Value::Real(number),
            _ => Value::Array(Rc::new([])),
        }
    }

    /// None, unless it is an array.
    pub fn elements(&self) -> &[Value] {
        if let Value::Array(elements) = self { elements } else { &[] }
    }

    pub(super) fn holds(&self) -> bool {
        *self == Value::Bool(true)
    }

    pub(super) fn whole(&self) -> i64 {
        if let Value::Whole(whole) = self { *whole } else { self.as_f64() as i64 }
    }

    pub(super) fn prob(&self) -> Prob {
        if let Value::Prob(prob) = self { *prob } else { self.as_f64().into() }
    }
}

impl From<Literal> for Value {
    fn from(literal: Literal) -> Value {
        match literal {
            Literal::Nat(whole) | Literal::Int(whole) => Value::Whole(whole),
            Literal::Bool(truth) => Value::Bool(truth),
            Literal::Prob(prob) => Value::Prob(prob.into()),
            Literal::Real(real) => Value::Real(real),
        }
    }
}

/// A non-negative number: a double where that can hold it, and else a logarithm.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prob(Form);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Plain(f64),
    Log(f64),
}

impl From<f64> for Prob {
    fn from(value: f64) -> Prob {
        Prob(Form::Plain(value))
    }
}

impl Prob {
    pub fn exp(log: f64) -> Prob {
        let is_extreme = log.is_finite() && log.abs() > 700.0;
        Prob(if is_extreme { Form::Log(log) } else { Form::Plain(libm::exp(log)) })
    }

    pub fn log(self) -> f64 {
        match self.0 {
            Form::Plain(value) => libm::log(value),
            Form::Log(log) => log,
        }
    }

    pub fn as_f64(self) -> f64 {
        match self.0 {
            Form::Plain(value) => value,
            Form::Log(log) => libm::exp(log),
        }
    }

    pub(super) fn is_zero(self) -> bool {
        self.0 == Form::Plain(0.0)
    }

    /// The plain result if no precision has been lost on the way to it.
    fn either(self, other: Prob, plain: f64, log: impl FnOnce(f64, f64) -> f64) -> Prob {
        match (self.0, other.0) {
            (Form::Plain(_), Form::Plain(_)) if plain.is_normal() => plain.into(),
            _ => Prob::exp(log(self.log(), other.log())),
        }
    }

    pub(super) fn pow(self, exponent: f64) -> Prob {
        let plain = libm::pow(self.as_f64(), exponent);
        if exponent == 0.0 { 1.0.into() } else { self.either(self, plain, |log, _| log * exponent) }
    }
}

fn log_of_sum(a: f64, b: f64) -> f64 {
    match a.max(b) {
        top if top.is_infinite() => top,
        top => top + libm::log1p(libm::exp(-(a - b).abs())),
    }
}

impl Add for Prob {
    type Output = Prob;

    fn add(self, other: Prob) -> Prob {
        self.either(other, self.as_f64() + other.as_f64(), log_of_sum)
    }
}

impl Mul for Prob {
    type Output = Prob;

    fn mul(self, other: Prob) -> Prob {
        self.either(other, self.as_f64() * other.as_f64(), f64::add)
    }
}

impl Div for Prob {
    type Output = Prob;

    fn div(self, other: Prob) -> Prob {
        self.either(other, self.as_f64() / other.as_f64(), std::ops::Sub::sub)
    }
}

impl PartialOrd for Prob {
    fn partial_cmp(&self, other: &Prob) -> Option<Ordering> {
        match (self.0, other.0) {
            (Form::Plain(a), Form::Plain(b)) => a.partial_cmp(&b),
            _ => self.log().partial_cmp(&other.log()),
        }
    }
}
