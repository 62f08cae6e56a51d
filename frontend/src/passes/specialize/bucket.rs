//! `bucket`: each `r_add` becomes one pass over the indices, as a sum or as a tally into bins.

use super::machine::{Flow, Machine};
use super::skeleton::Skeleton;
use super::stage::{Code, Frame, Stager, bounds, code, element};
use super::value::{Value, nat};
use crate::core::{self, Expr, Local};
use crate::ir::{Fold, Literal, Op, Operand};
use crate::tables::Prim;
use crate::types::Type;

enum Reducer {
    Add(Code, Type),
    Index {
        bin: usize,
        position: Code,
        size: Code,
        each: Box<Reducer>,
        element: Type,
    },
    /// Two reducers, and the condition that chooses between them if only one takes each index.
    Both(Option<Code>, Box<[Reducer; 2]>),
    Nop,
}

/// One step on the path from a bucket to one of its `r_add`s.
#[derive(Clone, Copy)]
enum Step<'r> {
    When(&'r Code, bool),
    /// Only if the position, which is below `size`, is this bin.
    At {
        position: &'r Code,
        size: Operand,
        bin: Operand,
    },
    /// Into the bin at the position, which is bound to this slot.
    Into(&'r Code, usize),
}

impl Stager<'_> {
    pub fn bucket(
        &mut self,
        index: Local,
        range: [&Expr; 2],
        reducer: &core::Reducer,
        expr: &Expr,
    ) -> Code {
        let (range, slot, span) = (range.map(|end| self.value(end)), self.bind(index), expr.span);
        let reducer = self.reducer(reducer, &expr.ty);
        code(move |machine, frame| {
            let range = bounds(&range, machine, frame)?;
            Pass { range, slot }.reduce(machine.at(span), frame, &reducer, &[])
        })
    }

    fn reducer(&mut self, reducer: &core::Reducer, ty: &Type) -> Reducer {
        let both = |this: &mut Self, first, second| {
            let Type::Pair(a, b) = ty else { unreachable!("two reducers give a pair") };
            Box::new([this.reducer(first, a), this.reducer(second, b)])
        };
        match reducer {
            core::Reducer::Add(amount) => Reducer::Add(self.value(amount), ty.clone()),
            core::Reducer::Index { bin, position, size, each } => {
                let (position, size, bin) =
                    (self.value(position), self.value(size), self.bind(*bin));
                let element = element(ty);
                Reducer::Index {
                    bin,
                    position,
                    size,
                    each: self.reducer(each, &element).into(),
                    element,
                }
            }
            core::Reducer::Split(test, first, second) => {
                Reducer::Both(Some(self.value(test)), both(self, first, second))
            }
            core::Reducer::Fanout(first, second) => Reducer::Both(None, both(self, first, second)),
            core::Reducer::Nop => Reducer::Nop,
        }
    }
}

impl Reducer {
    fn has_bins(&self) -> bool {
        match self {
            Reducer::Index { .. } => true,
            Reducer::Both(_, both) => both.iter().any(Reducer::has_bins),
            Reducer::Add(..) | Reducer::Nop => false,
        }
    }
}

/// The path to one of two reducers.
fn side<'r>(path: &[Step<'r>], test: &'r Option<Code>, is_first: bool) -> Vec<Step<'r>> {
    path.iter().copied().chain(test.as_ref().map(|test| Step::When(test, is_first))).collect()
}

/// The indices of a bucket, and the slot of the variable that runs over them.
struct Pass {
    range: (Operand, Operand),
    slot: usize,
}

impl Pass {
    fn reduce(
        &self,
        machine: &mut Machine,
        frame: &mut Frame,
        reducer: &Reducer,
        path: &[Step],
    ) -> Flow<Value> {
        match reducer {
            Reducer::Nop => Ok(Value::unit()),
            Reducer::Add(amount, ty) => {
                machine.fold(Fold::Sum, self.range, &None, ty, &mut |machine, index| {
                    frame[self.slot] = index.into();
                    Ok(entry(machine, frame, path, amount, ty, nat(0))?.parts()[1].clone())
                })
            }
            Reducer::Both(test, both) => {
                let first = self.reduce(machine, frame, &both[0], &side(path, test, true))?;
                Ok(Value::pair(
                    first,
                    self.reduce(machine, frame, &both[1], &side(path, test, false))?,
                ))
            }
            Reducer::Index { bin: slot, position, size, each, element } => {
                let size = size(machine, frame)?.operand();
                if each.has_bins() || element.leaves().is_empty() {
                    return machine.plate(size, &None, element, &mut |machine, bin| {
                        frame[*slot] = bin.into();
                        let path = [path, &[Step::At { position, size, bin }]].concat();
                        self.reduce(machine, frame, each, &path)
                    });
                }
                let path = [path, &[Step::Into(position, *slot)]].concat();
                let columns = self.tallies(machine, frame, each, &path, size)?;
                Ok(Skeleton::boundary(&Type::array(element.clone())).rebuild(&columns))
            }
        }
    }

    /// A column of `bins` sums for each `r_add` of a reducer that has no bins of its own.
    fn tallies(
        &self,
        machine: &mut Machine,
        frame: &mut Frame,
        reducer: &Reducer,
        path: &[Step],
        bins: Operand,
    ) -> Flow<Vec<Operand>> {
        match reducer {
            Reducer::Add(amount, ty) => {
                let (lo, hi) = self.range;
                machine.builder.open();
                let index = machine.fresh(&None, machine.builder.ty(lo));
                frame[self.slot] = Operand::from(index).into();
                let skeleton = Skeleton::boundary(&Type::pair(Type::Nat, ty.clone()));
                let body = machine
                    .finish(&skeleton, |machine| entry(machine, frame, path, amount, ty, nat(0)))?;
                Ok(machine
                    .builder
                    .emit(Op::Tally { bins, lo, hi, index, body }, [Type::array(ty.clone())]))
            }
            Reducer::Both(test, both) => {
                let first =
                    self.tallies(machine, frame, &both[0], &side(path, test, true), bins)?;
                let second =
                    self.tallies(machine, frame, &both[1], &side(path, test, false), bins)?;
                Ok([first, second].concat())
            }
            Reducer::Nop | Reducer::Index { .. } => Ok(Vec::new()),
        }
    }
}

/// The pair of a bin and an amount for one index. The amount is zero if the path is not taken.
fn entry(
    machine: &mut Machine,
    frame: &mut Frame,
    path: &[Step],
    amount: &Code,
    ty: &Type,
    bin: Operand,
) -> Flow<Value> {
    let (condition, wanted) = match path.first() {
        None => return Ok(Value::pair(bin.into(), amount(machine, frame)?)),
        Some(&Step::Into(position, slot)) => {
            frame[slot] = position(machine, frame)?;
            let bin = frame[slot].operand();
            return entry(machine, frame, &path[1..], amount, ty, bin);
        }
        Some(&Step::When(test, wanted)) => (test(machine, frame)?.operand(), wanted),
        Some(&Step::At { position, size, bin }) => {
            let position = position(machine, frame)?.operand();
            let is_inside = machine.builder.prim(Prim::Less, &[position, size]);
            let is_here = machine.branch(is_inside, &mut |machine, arm| {
                let outside =
                    Op::Fail("the position of `r_index` is out of range".into(), Vec::new());
                Ok(match arm {
                    0 => machine.builder.prim(Prim::Equal, &[position, bin]).into(),
                    _ => machine.emit(outside, &Skeleton::Leaf(Type::Bool)),
                })
            })?;
            (is_here.operand(), true)
        }
    };
    machine.branch(condition, &mut |machine, arm| match (arm == 0) == wanted {
        true => entry(machine, frame, &path[1..], amount, ty, bin),
        false => Ok(Value::pair(bin.into(), Literal::number(ty, 0).into())),
    })
}
