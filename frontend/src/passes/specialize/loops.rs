//! Loops. They stay loops, unless unrolling folds them away or removes functions from them.

use std::rc::Rc;

use super::machine::{Flow, Machine, Stop};
use super::skeleton::Skeleton;
use super::value::{Head, Value, is_scalar, nat};
use crate::ir::{Fold, Literal, Op, Operand};
use crate::tables::Prim;
use crate::types::{Name, Type};

/// The most iterations of a loop that is unrolled.
const MOST_ITERATIONS: usize = 256;
/// No more loops are unrolled once this much work has gone into trying.
const MOST_SPECULATION: usize = 200_000;
/// How often the skeleton of a loop's state or a function's result may grow.
pub(super) const MOST_WIDENINGS: usize = 12;

/// Evaluates a loop's body, given its index or its state.
pub(super) type Body<'a, 'b, T> = &'b mut dyn FnMut(&mut Machine<'a>, T) -> Flow<Value>;

pub(super) fn operator(fold: Fold) -> Prim {
    match fold {
        Fold::Sum => Prim::Add,
        Fold::Product => Prim::Mul,
        Fold::Max => Prim::Max,
        Fold::Min => Prim::Min,
    }
}

fn whole(operand: Operand) -> Option<i64> {
    match operand.literal()? {
        Literal::Nat(number) | Literal::Int(number) => Some(number),
        _ => None,
    }
}

impl<'a> Machine<'a> {
    /// The values of the iterations from `lo` to `hi`, if they are few and either write no code or pick
    /// functions from a list, or are [written out](Machine::writes_out). Otherwise nothing is written.
    fn unroll(
        &mut self,
        lo: Operand,
        hi: Operand,
        body: Body<'a, '_, Operand>,
    ) -> Flow<Option<Vec<Value>>> {
        let (Some(from), Some(to)) = (whole(lo), whole(hi)) else { return Ok(None) };
        if to.saturating_sub(from) > MOST_ITERATIONS as i64 {
            return Ok(None);
        }
        let (ty, start, span) = (self.builder.ty(lo), self.checkpoint(), self.builder.span);
        let (written, picks) = (self.builder.insertions(), self.picks);
        let mut values = Vec::new();
        for index in from..to {
            if self.writes_out(to.saturating_sub(from), written) {
                values.push(body(self, Literal::number(&ty, index).into())?);
                self.builder.span = span;
                continue;
            }
            if self.speculation < MOST_SPECULATION {
                let before = self.calls + self.builder.insertions();
                values.push(body(self, Literal::number(&ty, index).into())?);
                self.speculation += 1 + self.calls + self.builder.insertions() - before;
                self.builder.span = span;
                if self.builder.insertions() == written || self.picks > picks {
                    continue;
                }
            }
            self.rewind(start);
            return Ok(None);
        }
        Ok(Some(values))
    }

    /// `array` or `plate`.
    pub fn plate(
        &mut self,
        size: Operand,
        name: &Option<Name>,
        element: &Type,
        body: Body<'a, '_, Operand>,
    ) -> Flow<Value> {
        if let Some(elements) = self.unroll(nat(0), size, body)? {
            return Ok(Value::node(Head::List(element.clone()), elements));
        }
        self.builder.open();
        let index = self.fresh(name, Type::Nat);
        let value = self.controlled(|this| body(this, index.into()))?;
        let skeleton =
            Skeleton::of_elements(element, std::slice::from_ref(&value), &self.builder.vars);
        let cells = self.cells(&value, &skeleton)?;
        let body = self.builder.close(cells);
        Ok(self.emit(Op::Plate { size, index, body }, &Skeleton::Array(Rc::new(skeleton))))
    }

    /// `summate` or `product`, whose terms have type `ty`.
    pub fn fold(
        &mut self,
        fold: Fold,
        (lo, hi): (Operand, Operand),
        name: &Option<Name>,
        ty: &Type,
        body: Body<'a, '_, Operand>,
    ) -> Flow<Value> {
        if let Fold::Sum | Fold::Product = fold {
            let (start, picks) = (self.checkpoint(), self.picks);
            if let Some(terms) = self.unroll(lo, hi, body)? {
                let unit = Literal::number(ty, i64::from(fold == Fold::Product)).into();
                let combine =
                    |all, term: &Value| self.builder.prim(operator(fold), &[all, term.operand()]);
                let total: Operand = terms.iter().fold(unit, combine);
                if total.literal().is_some()
                    || terms.len() <= 8
                    || self.picks > picks
                    || self.writes_out(terms.len() as i64, self.builder.insertions())
                {
                    return Ok(total.into());
                }
                self.rewind(start);
            }
        }
        self.builder.open();
        let index = self.fresh(name, self.builder.ty(lo));
        let skeleton = Skeleton::Leaf(ty.clone());
        let body = self.finish(&skeleton, |this| body(this, index.into()))?;
        Ok(self.emit(Op::Fold { fold, lo, hi, index, body }, &skeleton))
    }

    /// `chain`. The body gives a pair of an output of type `output`, and the next state.
    pub fn chain(
        &mut self,
        steps: Operand,
        start: &Value,
        name: &Option<Name>,
        output: &Type,
        body: Body<'a, '_, (Operand, Value)>,
    ) -> Flow<Value> {
        let mut skeleton = Skeleton::general(start, &self.builder.vars);
        for _ in 0..MOST_WIDENINGS {
            let checkpoint = self.checkpoint();
            let starts = self.leaves(start, &skeleton)?;
            self.builder.open();
            let index = self.fresh(&None, Type::Nat);
            let (state, vars) = self.fresh_value(&skeleton);
            if let Some(name) = name {
                self.name(&state, name, 0);
            }
            let step = self.controlled(|this| body(this, (index.into(), state)))?;
            let [value, next] =
                [0, 1].map(|part| step.parts().get(part).cloned().unwrap_or_default());
            if !skeleton.fits(&next, &self.builder.vars) {
                skeleton = skeleton.admit(&next, &self.builder.vars);
                self.rewind(checkpoint);
                continue;
            }
            let element =
                Skeleton::of_elements(output, std::slice::from_ref(&value), &self.builder.vars);
            let results = [self.leaves(&next, &skeleton)?, self.cells(&value, &element)?].concat();
            let body = self.builder.close(results);
            let state = vars.into_iter().zip(starts).collect();
            let both =
                Skeleton::Node(Head::Tuple, vec![skeleton, Skeleton::Array(Rc::new(element))]);
            let both = self.emit(Op::Chain { steps, index, state, body }, &both);
            return Ok(Value::pair(both.parts()[1].clone(), both.parts()[0].clone()));
        }
        self.unroll_chain(steps, start, output, body)
    }

    /// A chain whose state has no one skeleton, because it builds functions from earlier ones.
    fn unroll_chain(
        &mut self,
        steps: Operand,
        start: &Value,
        output: &Type,
        body: Body<'a, '_, (Operand, Value)>,
    ) -> Flow<Value> {
        let Some(steps) = whole(steps).filter(|&steps| steps <= 10_000) else {
            return Err(self.growing("this loop"));
        };
        let (mut outputs, mut state) = (Vec::new(), start.clone());
        for index in 0..steps as usize {
            let step = body(self, (nat(index), state))?;
            outputs.push(step.parts()[0].clone());
            state = step.parts()[1].clone();
        }
        Ok(Value::pair(Value::node(Head::List(output.clone()), outputs), state))
    }

    pub fn growing(&self, what: &str) -> Stop {
        self.refuse(
            format!(
                "{what} wraps functions or measures in one another, \
                 to a depth that is not known when the model is compiled"
            ),
            "pass numbers or arrays from step to step, or fix the number of steps",
        )
    }

    /// `reduce`, with a function of type `ty`.
    pub fn reduce(
        &mut self,
        combine: &Value,
        ty: &Type,
        zero: Value,
        array: &Value,
    ) -> Flow<Value> {
        if matches!(array.head(), Some(Head::List(_))) && array.parts().len() <= MOST_ITERATIONS {
            let mut elements = array.parts().iter();
            return elements
                .try_fold(zero, |all, each| self.apply(combine, &[all, each.clone()], ty));
        }
        let size = self.size(array);
        if let Some((fold, scalar)) = self.as_fold(combine, ty)? {
            let term = &mut |this: &mut Self, index| this.index(array, index);
            let total = self.fold(fold, (nat(0), size), &None, &scalar, term)?;
            return Ok(self
                .builder
                .prim(operator(fold), &[zero.operand(), total.operand()])
                .into());
        }
        let run = self.chain(size, &zero, &None, &Type::Unit, &mut |this, (index, state)| {
            let element = this.index(array, index)?;
            Ok(Value::pair(Value::unit(), this.apply(combine, &[state, element], ty)?))
        })?;
        Ok(run.parts()[1].clone())
    }

    /// `sort`, of an array of type `ty`. Constants are sorted at once.
    pub fn sort(&mut self, array: &Value, ty: &Type) -> Flow<Value> {
        if let Some(head @ Head::List(_)) = array.head().filter(|_| array.is_static()) {
            let key = |value: &Value| {
                (whole(value.operand()), value.operand().literal().map(Literal::as_f64))
            };
            let mut elements = array.parts().to_vec();
            elements.sort_by(|a, b| key(a).partial_cmp(&key(b)).expect("no constant is NaN"));
            return Ok(Value::node(head.clone(), elements));
        }
        let skeleton = Skeleton::boundary(ty);
        let column = self.leaves(array, &skeleton)?[0];
        Ok(self.emit(Op::Sort(column), &skeleton))
    }

    /// The fold that a function of two scalars is the operator of, found by normalising it.
    fn as_fold(&mut self, combine: &Value, ty: &Type) -> Flow<Option<(Fold, Type)>> {
        let Type::Function(scalar, rest) = ty else { return Ok(None) };
        if !is_scalar(scalar) || **rest != Type::Function(scalar.clone(), scalar.clone()) {
            return Ok(None);
        }
        let checkpoint = self.checkpoint();
        let [a, b] = [(); 2].map(|()| Operand::from(self.fresh(&None, (**scalar).clone())));
        let result = self.controlled(|this| this.apply(combine, &[a.into(), b.into()], ty))?;
        let applied = self.builder.applied(result.operand());
        let prim =
            applied.filter(|(_, both)| *both == [a, b] || *both == [b, a]).map(|(prim, _)| prim);
        self.rewind(checkpoint);
        let mut folds = [Fold::Sum, Fold::Product, Fold::Max, Fold::Min].into_iter();
        Ok(folds.find(|&fold| Some(operator(fold)) == prim).map(|fold| (fold, (**scalar).clone())))
    }
}
