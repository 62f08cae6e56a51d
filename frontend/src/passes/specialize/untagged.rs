//! Untagged code, for functions whose inputs and result are [always static](super::flow).
//!
//! It runs on a stack of machine words, with no builder, no keys and no skeletons. A scalar is its
//! bits, and anything else is a position in a list of values. Nothing is written, so whatever would
//! not fold or would pass a budget just gives `None`, and the general code makes the call afresh.

use std::rc::Rc;

use super::flow::Presence;
use super::machine::{self, Machine};
use super::recursion::{self, Recursion};
use super::stage::{Procedure, Stager, is_measure, spine};
use super::value::{Head, Value, is_higher_order};
use crate::core::{Expr, Kind, Local, Statement};
use crate::ir::builder::fold_constants;
use crate::ir::{Literal, Operand};
use crate::tables::Prim;
use crate::types::Type;

/// No more untagged code is tried once this many of its calls have fallen back on the general code.
const MOST_WASTED: usize = 200_000;

/// Computes a word, given where its frame starts on the stack.
type Code = Box<dyn Fn(&mut Run, usize) -> Option<i64>>;

fn code(compute: impl Fn(&mut Run, usize) -> Option<i64> + 'static) -> Option<Code> {
    Some(Box::new(compute))
}

/// The untagged clone of a procedure's body, over the same slots.
pub(super) struct UntaggedClone {
    captured: Vec<Type>,
    body: Code,
}

struct Run<'a> {
    stack: Vec<i64>,
    held: Vec<Value>,
    /// The recursive calls that the general code has in progress.
    outside: &'a Recursion,
    calls: usize,
    most_calls: usize,
    depth: usize,
    picks: usize,
    has_recurred: bool,
}

fn bits(literal: Literal) -> i64 {
    match literal {
        Literal::Bool(truth) => i64::from(truth),
        Literal::Nat(number) | Literal::Int(number) => number,
        Literal::Prob(number) | Literal::Real(number) => number.to_bits() as i64,
    }
}

fn literal(word: i64, ty: &Type) -> Option<Literal> {
    Some(match ty {
        Type::Bool | Type::Nat | Type::Int => Literal::number(ty, word),
        Type::Prob => Literal::Prob(f64::from_bits(word as u64)),
        Type::Real => Literal::Real(f64::from_bits(word as u64)),
        _ => return None,
    })
}

impl Machine<'_> {
    /// The value of a call, if untagged code can give what the general code would.
    pub fn call_untagged(&mut self, procedure: &Rc<Procedure>, inputs: &[Value]) -> Option<Value> {
        procedure.untagged_clone.as_ref()?;
        if self.wasted > MOST_WASTED || !inputs.iter().all(Value::is_static) {
            return None;
        }
        let mut run = Run {
            stack: Vec::with_capacity(64),
            held: Vec::new(),
            outside: &self.recursion,
            calls: 0,
            most_calls: recursion::MOST_CALLS.min(machine::MOST_CALLS - self.calls),
            depth: 0,
            picks: 0,
            has_recurred: false,
        };
        let word = run.push_all(inputs).and_then(|()| run.call(procedure, 0));
        let value = word.map(|word| run.tag(word, &procedure.result));
        let Run { calls, picks, has_recurred, .. } = run;
        if value.is_none() {
            self.wasted += calls;
            return None;
        }
        // The outermost call has been counted already.
        self.calls += calls - 1;
        self.picks += picks;
        if has_recurred {
            self.recursion.forget_if_idle();
        }
        value
    }
}

impl Run<'_> {
    fn untag(&mut self, value: Value) -> Option<i64> {
        match value {
            Value::Operand(operand) => operand.literal().map(bits),
            Value::Absent => None,
            Value::Node(_) => {
                self.held.push(value);
                Some(self.held.len() as i64 - 1)
            }
        }
    }

    fn tag(&self, word: i64, ty: &Type) -> Value {
        literal(word, ty).map_or_else(|| self.held[word as usize].clone(), Value::from)
    }

    fn push_all(&mut self, values: &[Value]) -> Option<()> {
        for value in values {
            let word = self.untag(value.clone())?;
            self.stack.push(word);
        }
        Some(())
    }

    fn evaluate_all(&mut self, codes: &[Code], frame: usize) -> Option<()> {
        for code in codes {
            let word = code(self, frame)?;
            self.stack.push(word);
        }
        Some(())
    }

    fn part(&mut self, whole: i64, position: usize) -> Option<i64> {
        self.untag(self.held[whole as usize].parts().get(position)?.clone())
    }

    fn length(&self, array: i64) -> Option<i64> {
        let array = &self.held[array as usize];
        matches!(array.head()?, Head::List(_)).then(|| array.parts().len() as i64)
    }

    /// The words on the stack from `start` on, as values of these types.
    fn tag_all<'t>(&'t self, start: usize, types: &'t [Type]) -> impl Iterator<Item = Value> {
        self.stack[start..].iter().zip(types).map(|(&word, ty)| self.tag(word, ty))
    }

    /// Calls a procedure on the words from `start` on, and pops them.
    fn call(&mut self, procedure: &Rc<Procedure>, start: usize) -> Option<i64> {
        let untagged_clone = procedure.untagged_clone.as_ref()?;
        self.calls += 1;
        // A call inside a general one of the same function draws on its budget and may need a key.
        if self.calls > self.most_calls
            || self.depth >= recursion::MOST_DEPTH
            || procedure.is_recursive && self.outside.is_active(procedure)
            || machine::is_stack_low()
        {
            return None;
        }
        self.has_recurred |= procedure.is_recursive;
        let (frame, held) = (self.stack.len(), self.held.len());
        self.stack.resize(frame + procedure.slots, 0);
        for (input, slot) in procedure.captured.iter().chain(&procedure.parameters).enumerate() {
            self.stack[frame + slot] = self.stack[start + input];
        }
        if let Some(own) = procedure.own {
            let captured = self.tag_all(start, &untagged_clone.captured).collect();
            let closure = Value::node(Head::Closure(procedure.clone()), captured);
            self.stack[frame + own] = self.untag(closure)?;
        }
        self.depth += 1;
        let word = (untagged_clone.body)(self, frame)?;
        self.depth -= 1;
        self.stack.truncate(start);
        if super::value::is_scalar(&procedure.result) {
            self.held.truncate(held);
        }
        Some(word)
    }

    /// Applies a function to the words of these types at the top of the stack, and pops them.
    fn apply(&mut self, mut word: i64, mut types: &[Type]) -> Option<i64> {
        let top = self.stack.len();
        let start = top - types.len();
        while !types.is_empty() {
            let (function, next) = (self.held[word as usize].clone(), top - types.len());
            let Head::Closure(procedure) = function.head()? else { return None };
            let missing = procedure.inputs() - function.parts().len();
            if missing > types.len() {
                let parts = function.parts().iter().cloned().chain(self.tag_all(next, types));
                let partial = Value::node(Head::Closure(procedure.clone()), parts.collect());
                word = self.untag(partial)?;
                break;
            }
            self.push_all(function.parts())?;
            self.stack.extend_from_within(next..next + missing);
            (word, types) = (self.call(procedure, top)?, &types[missing..]);
        }
        self.stack.truncate(start);
        Some(word)
    }
}

impl Stager<'_> {
    /// The untagged clone of a procedure whose general code has just been staged. `extra` has the slots of
    /// the parameters that η-expansion added.
    pub fn untagged_clone(
        &mut self,
        captured: &[Local],
        parameters: &[Local],
        extra: &[usize],
        expr: &Expr,
    ) -> Option<UntaggedClone> {
        let facts = &self.analysis?.facts;
        let inputs = captured.iter().chain(parameters).map(|&local| facts.variable(local));
        if inputs.chain([facts.result(*parameters.last()?)]).any(|it| it != Presence::Always) {
            return None;
        }
        let (mut body, mut result, mut types) = (self.words(expr)?, &expr.ty, Vec::new());
        while let (Type::Function(parameter, rest), true) = (result, types.len() < extra.len()) {
            types.push((**parameter).clone());
            result = rest;
        }
        if !extra.is_empty() {
            let (function, extra) = (body, extra.to_vec());
            body = code(move |run, frame| {
                let function = function(run, frame)?;
                extra.iter().for_each(|slot| run.stack.push(run.stack[frame + slot]));
                run.apply(function, &types)
            })?;
        }
        (!is_measure(result)).then(|| UntaggedClone { captured: self.types(captured), body })
    }

    fn types(&self, locals: &[Local]) -> Vec<Type> {
        locals.iter().map(|&local| self.program.locals[local].ty.clone()).collect()
    }

    fn all_words<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Option<(Vec<Code>, Vec<Type>)> {
        exprs.into_iter().map(|expr| Some((self.words(expr)?, expr.ty.clone()))).collect()
    }

    /// Untagged code for an expression, unless it holds a loop or a measure.
    fn words(&mut self, expr: &Expr) -> Option<Code> {
        match &expr.kind {
            _ if is_measure(&expr.ty) => None,
            Kind::Local(local) => {
                let slot = self.slot(*local);
                code(move |run, frame| Some(run.stack[frame + slot]))
            }
            &Kind::Literal(literal) => {
                let word = bits(literal);
                code(move |_, _| Some(word))
            }
            Kind::Fail(..) => code(|_, _| None),
            Kind::Prim(prim, operands) => self.prim_words(*prim, operands),
            Kind::Unit => code(|run, _| run.untag(Value::unit())),
            Kind::Pair(first, second) => {
                self.build([&**first, second], |parts| Value::node(Head::Tuple, parts))
            }
            Kind::ArrayLiteral(elements) => {
                let head = Head::List(super::stage::element(&expr.ty));
                self.build(elements, move |parts| Value::node(head.clone(), parts))
            }
            Kind::Construct(tag, fields) => {
                let Type::Sum(sum) = &expr.ty else { return None };
                let (tag, count) = (*tag, sum.constructors.len());
                self.build(fields, move |fields| Value::constructor(tag, count, fields))
            }
            Kind::First(pair) | Kind::Second(pair) => {
                let part = usize::from(matches!(expr.kind, Kind::Second(_)));
                let pair = self.words(pair)?;
                code(move |run, frame| pair(run, frame).and_then(|pair| run.part(pair, part)))
            }
            Kind::Size(array) => {
                let array = self.words(array)?;
                code(move |run, frame| array(run, frame).and_then(|array| run.length(array)))
            }
            Kind::Index(array, position) => {
                let (array, position) = (self.words(array)?, self.words(position)?);
                let picks = usize::from(is_higher_order(&expr.ty));
                code(move |run, frame| {
                    let (array, position) = (array(run, frame)?, position(run, frame)?);
                    run.length(array)?;
                    run.picks += picks;
                    run.part(array, position as usize)
                })
            }
            Kind::If(condition, then, otherwise) => {
                let (condition, then) = (self.words(condition)?, self.words(then)?);
                let otherwise = self.words(otherwise)?;
                code(move |run, frame| match condition(run, frame)? {
                    0 => otherwise(run, frame),
                    _ => then(run, frame),
                })
            }
            Kind::Case(scrutinee, arms) => self.case_words(scrutinee, arms),
            Kind::Lambda(parameter, _) => {
                let (procedure, captured) = self.closures.get(parameter)?.clone();
                let types = self.types(&captured);
                let slots: Vec<usize> = captured.iter().map(|&local| self.slot(local)).collect();
                code(move |run, frame| {
                    let tag = |(slot, ty): (&usize, &Type)| run.tag(run.stack[frame + slot], ty);
                    let captured = slots.iter().zip(&types).map(tag).collect();
                    run.untag(Value::node(Head::Closure(procedure.clone()), captured))
                })
            }
            Kind::Apply(..) => self.call_words(expr),
            Kind::Block(statements, result) => {
                let (analysis, mut steps) = (self.analysis?, Vec::new());
                for statement in statements.iter().filter(|each| analysis.is_needed(each)) {
                    let (Statement::Let(local, value) | Statement::Recursive(local, value)) =
                        statement
                    else {
                        return None;
                    };
                    steps.push((self.slot(*local), self.words(value)?));
                }
                let result = self.words(result)?;
                code(move |run, frame| {
                    for (slot, value) in &steps {
                        run.stack[frame + slot] = value(run, frame)?;
                    }
                    result(run, frame)
                })
            }
            _ => None,
        }
    }

    fn build<'e>(
        &mut self,
        parts: impl IntoIterator<Item = &'e Expr>,
        make: impl Fn(Vec<Value>) -> Value + 'static,
    ) -> Option<Code> {
        let (parts, types) = self.all_words(parts)?;
        code(move |run, frame| {
            let start = run.stack.len();
            run.evaluate_all(&parts, frame)?;
            let value = make(run.tag_all(start, &types).collect());
            run.stack.truncate(start);
            run.untag(value)
        })
    }

    fn prim_words(&mut self, prim: Prim, operands: &[Expr]) -> Option<Code> {
        let (mut codes, types) = self.all_words(operands)?;
        let fold = move |operands: &[Operand]| fold_constants(prim, operands).map(bits);
        let (y, is_whole) = (codes.pop()?, matches!(types[0], Type::Nat | Type::Int));
        let Some(x) = codes.pop() else {
            return match prim {
                Prim::ToInt if is_whole => Some(y),
                Prim::ToNat if is_whole => code(move |run, at| y(run, at).filter(|&y| y >= 0)),
                _ => code(move |run, at| fold(&[literal(y(run, at)?, &types[0])?.into()])),
            };
        };
        match (prim, is_whole) {
            _ if !codes.is_empty() => None,
            (Prim::Add, true) => code(move |run, at| x(run, at)?.checked_add(y(run, at)?)),
            (Prim::Sub, true) => code(move |run, at| x(run, at)?.checked_sub(y(run, at)?)),
            (Prim::Less, true) => code(move |run, at| Some((x(run, at)? < y(run, at)?).into())),
            (Prim::Equal, true) => code(move |run, at| Some((x(run, at)? == y(run, at)?).into())),
            _ => code(move |run, at| {
                let (x, y) = (literal(x(run, at)?, &types[0])?, literal(y(run, at)?, &types[1])?);
                fold(&[x.into(), y.into()])
            }),
        }
    }

    fn case_words(&mut self, scrutinee: &Expr, arms: &[(Vec<Local>, Expr)]) -> Option<Code> {
        let scrutinee = self.words(scrutinee)?;
        let arm = |(fields, body): &(Vec<Local>, Expr)| {
            let slots: Vec<usize> = fields.iter().map(|&field| self.slot(field)).collect();
            Some((slots, self.words(body)?))
        };
        let arms: Vec<_> = arms.iter().map(arm).collect::<Option<_>>()?;
        code(move |run, frame| {
            let sum = scrutinee(run, frame)?;
            let tag = run.part(sum, 0)? as usize;
            let (fields, (slots, body)) = (run.part(sum, tag + 1)?, &arms[tag]);
            for (position, slot) in slots.iter().enumerate() {
                run.stack[frame + slot] = run.part(fields, position)?;
            }
            body(run, frame)
        })
    }

    fn call_words(&mut self, expr: &Expr) -> Option<Code> {
        let (function, arguments) = spine(expr);
        let callee = self.analysis?.callee(function, arguments.len());
        let (arguments, types) = self.all_words(arguments)?;
        if let Some(own) = callee.and_then(|local| self.own_procedure(local)) {
            return code(move |run, frame| {
                let (procedure, start) = (own.get()?.upgrade()?, run.stack.len());
                procedure.captured.iter().for_each(|slot| run.stack.push(run.stack[frame + slot]));
                run.evaluate_all(&arguments, frame)?;
                run.call(&procedure, start)
            });
        }
        let function = self.words(function)?;
        code(move |run, frame| {
            let function = function(run, frame)?;
            run.evaluate_all(&arguments, frame)?;
            run.apply(function, &types)
        })
    }
}
