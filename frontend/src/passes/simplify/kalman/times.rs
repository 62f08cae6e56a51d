//! When each member runs: before the steps, in them or after them.

use rustc_hash::FxHashSet;

use super::fusion::Rows;
use super::is_linear_space;
use super::members::Members;
use super::noise::has_noise;
use super::rows::Window;
use super::triangle::MOST_WRITTEN;
use crate::algebra::{Algebra, Form, Role};
use crate::analysis::{Definitions, Size};
use crate::ir::{
    Block, Emit, Fold, Literal, Loop, Op, Operand, Rewrite, Statement, Substitution, Var, nat, real,
};
use crate::passes::simplify::Simplifier;
use crate::tables::Prim;
use crate::types::Type;

/// The members, by when they run.
#[derive(Default)]
pub struct Parts {
    pub opening: Vec<Statement>,
    pub producers: Vec<(Statement, Window)>,
    pub observers: Vec<(usize, Statement, Rows)>,
    pub closing: Vec<Statement>,
    /// What the producers give for each time.
    pub arrays: FxHashSet<Var>,
    /// The elements of those, and the sums over them, that have become the states of chains.
    pub gathered: Vec<Var>,
}

impl Simplifier {
    /// Writes the tables that the parts read.
    pub(super) fn split_by_time(
        &mut self,
        members: &Members,
        steps: Operand,
        locals: &Definitions,
    ) -> Option<Parts> {
        let (mut parts, mut late) = (Parts::default(), FxHashSet::default());
        let all = || members.statements.iter();
        let read: FxHashSet<Var> = all().flat_map(|(_, each)| each.op.free_vars()).collect();
        for (at, statement) in all() {
            let free = statement.op.free_vars();
            let reads = |vars: &FxHashSet<Var>| free.iter().any(|var| vars.contains(var));
            let (is_timed, is_late) = (reads(&parts.arrays), reads(&late));
            let gives = has_noise(statement, &members.linearity)
                || statement.outs.iter().any(|out| read.contains(out));
            let is_as_long = |size| self.facts.shapes.are_equal(size, steps);
            let producer = match statement.op {
                _ if is_late && is_timed => return None,
                _ if is_late => None,
                Op::Chain { steps, .. } if is_as_long(steps) => Some(statement.clone()),
                Op::Plate { size, .. } if gives && is_as_long(size) => Some(statement.clone()),
                Op::Plate { size, .. }
                    if gives
                        && size.count().is_none_or(|size| size > MOST_WRITTEN)
                        && self.is_short_by(0, size, steps, locals) =>
                {
                    Some(statement.clone())
                }
                _ if is_timed && gives => {
                    Some(self.as_chain(statement, steps, members, &mut parts)?)
                }
                _ => None,
            };
            if let Some(producer) = producer {
                let window = self.window(&producer.op, &parts.arrays).filter(|it| it.lead == 0)?;
                let state = Loop::of(&producer.op)?.state;
                if state.iter().any(|(_, start)| start.var().is_some_and(|x| late.contains(&x))) {
                    return None;
                }
                late.extend(&producer.outs[..state.len()]);
                parts.arrays.extend(producer.outputs());
                parts.producers.push((producer, window));
            } else if is_late {
                late.extend(&statement.outs);
                parts.closing.push(statement.clone());
            } else if is_timed {
                let observer = self.as_plate(statement)?;
                let the_loop = plate(&observer);
                let is_as_long = self.facts.shapes.are_equal(the_loop.size, steps);
                let rows = match self.window(&observer.op, &parts.arrays) {
                    Some(window) if is_as_long && window.lead == 0 => Rows::Same(window),
                    Some(window)
                        if window.is_always_read
                            || self.is_short_by(window.lead, the_loop.size, steps, locals) =>
                    {
                        Rows::Shifted(window)
                    }
                    _ => Rows::Listed(self.rows_by_step(
                        &the_loop,
                        &parts.arrays,
                        &members.bound,
                        steps,
                    )?),
                };
                if the_loop.size.var().is_some_and(|size| members.bound.contains(&size)) {
                    return None;
                }
                parts.observers.push((*at, observer, rows));
            } else {
                parts.opening.push(statement.clone());
            }
        }
        Some(parts)
    }

    /// Whether a size is less than the steps by a constant, of at least so much.
    fn is_short_by(
        &self,
        least: usize,
        size: Operand,
        steps: Operand,
        locals: &Definitions,
    ) -> bool {
        let role = |var: Var| match locals.applied(var.into()) {
            Some((Prim::Add | Prim::Sub | Prim::ToInt | Prim::ToNat, _)) => Role::Derived,
            _ => Role::Unknown,
        };
        let mut algebra =
            Algebra::new(&self.facts, &self.builder.vars, locals, &role).assuming_success();
        let gap = algebra.expand(steps, Form::Plain).minus(algebra.expand(size, Form::Plain));
        gap.as_constant().and_then(|gap| gap.constant()).is_some_and(|gap| gap >= least as f64)
    }

    /// A plate, or a branch that gives nothing as a plate of one row.
    fn as_plate(&mut self, statement: &Statement) -> Option<Statement> {
        match statement.op {
            Op::Plate { .. } => Some(statement.clone()),
            Op::If { .. } if statement.outs.is_empty() => {
                let body = Block { statements: vec![statement.clone()], results: Vec::new() };
                let op =
                    Op::Plate { size: nat(1), index: self.builder.fresh(None, Type::Nat), body };
                Some(Statement { op, ..statement.clone() })
            }
            _ => None,
        }
    }

    /// Writes a value that stands for an element of an array over the times until there is one. It has
    /// that element's size if it can, so that the state keeps its size.
    pub(super) fn placeholder(&mut self, array: Operand, members: &Members) -> Operand {
        let ty = self.builder.ty(array).element().expect("it is an array").clone();
        let Some(element) = ty.element() else { return Literal::number(&ty, 0).into() };
        match self.facts.shapes.shape(array, &self.builder.vars).0[1] {
            Size::Value(size)
                if *element == Type::Real
                    && !size.var().is_some_and(|size| members.bound.contains(&size)) =>
            {
                self.builder.plate(size, |_, _| vec![real(0.0)])[0]
            }
            _ => self.builder.array(Vec::new(), element.clone()),
        }
    }

    /// One element of an array over the times, or a sum over all of them, as the state of a chain.
    fn as_chain(
        &mut self,
        statement: &Statement,
        steps: Operand,
        members: &Members,
        parts: &mut Parts,
    ) -> Option<Statement> {
        let ty = self.builder.ty((*statement.outs.first()?).into());
        let (var, index) =
            (self.builder.fresh(None, ty.clone()), self.builder.fresh(None, Type::Nat));
        let body = match statement.op {
            Op::Index(array, position) if is_linear_space(&ty) => {
                let check = self.builder.block(|b| {
                    b.check_index(position, steps);
                    Vec::new()
                });
                parts.opening.extend(check.statements);
                self.builder.block(|b| {
                    let is_due = b.prim(Prim::Equal, &[index.into(), position]);
                    vec![b.branch(is_due, |b, is_due| match is_due {
                        true => b.index(array, index.into()),
                        false => var.into(),
                    })]
                })
            }
            Op::Fold { fold: Fold::Sum, lo, hi, index: own, ref body }
                if ty == Type::Real && lo == nat(0) && self.facts.shapes.are_equal(hi, steps) =>
            {
                self.builder.block(|b| {
                    let mut map = Substitution::default();
                    map.bind(own, index.into());
                    let term = b.inline(&mut map, body)[0];
                    vec![b.prim(Prim::Add, &[var.into(), term])]
                })
            }
            _ => return None,
        };
        let start = match statement.op {
            Op::Index(array, _) => self.placeholder(array, members),
            _ => real(0.0),
        };
        parts.gathered.push(statement.outs[0]);
        let op = Op::Chain { steps, index, state: vec![(var, start)], body };
        Some(Statement { op, ..statement.clone() })
    }
}

pub fn plate(observer: &Statement) -> Loop<'_> {
    Loop::of(&observer.op).expect("an observer is a plate")
}
