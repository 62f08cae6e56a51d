//! The code that the [analysis](super::analysis) allows: known calls, and untagged arithmetic.
//!
//! No variable is certain to be static, because any recursion may run out of its budget. So untagged
//! code tests its variables, and only those, and falls back on the general code when one is unknown.

use std::rc::Rc;

use super::flow::Presence;
use super::stage::{Code, Frame, Stager, code};
use super::value::{Head, Value};
use crate::core::{Expr, Kind};
use crate::ir::{Literal, Operand};
use crate::tables::Prim;
use crate::types::Type;

/// Deeper expressions are left to the general code, which bounds the work that a fallback wastes.
const MOST_DEPTH: usize = 8;

/// A static nat, int or boolean as a machine word, or `None` if it is unknown or would fail.
pub(super) type Word = Box<dyn Fn(&Frame) -> Option<i64>>;
/// A part of a variable's value, without a copy.
type Place = Box<dyn for<'f> Fn(&'f Frame) -> Option<&'f Value>>;

fn place(find: impl for<'f> Fn(&'f Frame) -> Option<&'f Value> + 'static) -> Option<Place> {
    Some(Box::new(find))
}

fn word(compute: impl Fn(&Frame) -> Option<i64> + 'static) -> Option<Word> {
    Some(Box::new(compute))
}

fn whole(operand: Operand) -> Option<i64> {
    match operand.literal()? {
        Literal::Nat(number) | Literal::Int(number) => Some(number),
        Literal::Bool(truth) => Some(i64::from(truth)),
        _ => None,
    }
}

fn elements(array: &Value) -> Option<&[Value]> {
    matches!(array.head()?, Head::List(_)).then(|| array.parts())
}

impl Stager<'_> {
    /// Code that tries to compute an expression without tags before it runs the general code.
    pub fn untagged(&mut self, expr: &Expr, general: Code) -> Code {
        let (Some(word), ty) = (self.word(expr), expr.ty.clone()) else { return general };
        code(move |machine, frame| match word(frame) {
            Some(number) => Ok(Literal::number(&ty, number).into()),
            None => general(machine, frame),
        })
    }

    /// Code that tries to read an element where it lies, with no copy of its array and no tagged
    /// index, before it runs the general code.
    pub fn in_place(&mut self, expr: &Expr, general: Code) -> Code {
        let Some(find) = self.analysis.and_then(|_| self.place(expr, MOST_DEPTH)) else {
            return general;
        };
        let span = expr.span;
        code(move |machine, frame| match find(frame) {
            Some(element) => {
                machine.at(span);
                Ok(element.clone())
            }
            None => general(machine, frame),
        })
    }

    pub fn word(&mut self, expr: &Expr) -> Option<Word> {
        self.analysis.and_then(|_| self.word_within(expr, MOST_DEPTH))
    }

    fn word_within(&mut self, expr: &Expr, depth: usize) -> Option<Word> {
        let depth = depth
            .checked_sub(1)
            .filter(|_| matches!(expr.ty, Type::Bool | Type::Nat | Type::Int))?;
        match &expr.kind {
            &Kind::Literal(literal) => {
                let number = whole(literal.into());
                word(move |_| number)
            }
            Kind::Size(array) => {
                let array = self.place(array, depth)?;
                word(move |frame| Some(elements(array(frame)?)?.len() as i64))
            }
            Kind::Prim(prim, operands) => {
                let x = self.word_within(&operands[0], depth)?;
                match prim {
                    Prim::ToInt => return Some(x),
                    Prim::ToNat => return word(move |frame| x(frame).filter(|&x| x >= 0)),
                    Prim::Not => return word(move |frame| Some(1 - x(frame)?)),
                    _ => {}
                }
                let y = self.word_within(operands.get(1)?, depth)?;
                match prim {
                    Prim::Add => word(move |frame| x(frame)?.checked_add(y(frame)?)),
                    Prim::Sub => word(move |frame| x(frame)?.checked_sub(y(frame)?)),
                    Prim::Mul => word(move |frame| x(frame)?.checked_mul(y(frame)?)),
                    Prim::Less => word(move |frame| Some(i64::from(x(frame)? < y(frame)?))),
                    Prim::LessEqual => word(move |frame| Some(i64::from(x(frame)? <= y(frame)?))),
                    Prim::Equal => word(move |frame| Some(i64::from(x(frame)? == y(frame)?))),
                    _ => None,
                }
            }
            _ => {
                let found = self.place(expr, depth)?;
                word(move |frame| whole(found(frame)?.operand()))
            }
        }
    }

    fn place(&mut self, expr: &Expr, depth: usize) -> Option<Place> {
        let depth = depth.checked_sub(1)?;
        match &expr.kind {
            Kind::Local(local) if self.analysis?.facts.variable(*local) != Presence::Never => {
                let slot = self.slot(*local);
                place(move |frame| Some(&frame[slot]))
            }
            Kind::First(pair) | Kind::Second(pair) => {
                let (pair, part) =
                    (self.place(pair, depth)?, usize::from(matches!(expr.kind, Kind::Second(_))));
                place(move |frame| pair(frame)?.parts().get(part))
            }
            Kind::Index(array, position) if !super::value::is_higher_order(&expr.ty) => {
                let (array, position) =
                    (self.place(array, depth)?, self.word_within(position, depth)?);
                place(move |frame| elements(array(frame)?)?.get(position(frame)? as usize))
            }
            _ => None,
        }
    }

    /// Code for a call that gives a known function all its arguments. A measure is run.
    pub fn known_call(&mut self, expr: &Expr) -> Option<Code> {
        let ((function, arguments), span) = (super::stage::spine(expr), expr.span);
        let local =
            self.analysis.filter(|_| !arguments.is_empty())?.callee(function, arguments.len())?;
        let callee = self.own_procedure(local).ok_or_else(|| self.slot(local));
        let arguments = self.values(arguments);
        Some(code(move |machine, frame| {
            let procedure = match &callee {
                Ok(own) => own.get().and_then(|own| own.upgrade()).expect("it is running"),
                Err(slot) => match frame[*slot].head() {
                    Some(Head::Closure(procedure)) => Rc::clone(procedure),
                    _ => unreachable!("the variable is bound to a lambda"),
                },
            };
            let mut inputs = Vec::with_capacity(procedure.inputs());
            match callee {
                Ok(_) => inputs.extend(procedure.captured.iter().map(|&slot| frame[slot].clone())),
                Err(slot) => inputs.extend_from_slice(frame[slot].parts()),
            }
            for argument in &arguments {
                inputs.push(argument(machine, frame)?);
            }
            machine.at(span).call(&procedure, inputs)
        }))
    }
}
