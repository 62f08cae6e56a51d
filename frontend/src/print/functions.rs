//! Residual functions, and functions that are values.
//!
//! `def rec` sees only itself, so functions that call each other are printed as one, whose first
//! parameter says which is meant. They share parameters and results of the same type.

use std::collections::BTreeSet;

use super::Printer;
use super::blocks::{Mode, bound};
use super::forms::{self, number, word};
use super::terms::named;
use super::values::{is_leaf, tuple_type};
use crate::ir::{Block, FunctionId, Op, Operand, Program, Var};
use crate::source::Span;
use crate::syntax::ast::{Def, Expr, Parameter, Pattern, Statement};
use crate::types::{Name, Type};

/// The parameters or results of a printed function, with the position of each among those of one
/// residual function, if it has it.
type Slots = Vec<(Type, Option<usize>)>;

#[derive(Clone)]
pub struct Callee {
    name: Name,
    selector: Option<usize>,
    parameters: Slots,
    results: Slots,
}

impl Callee {
    /// Whether the printed function's results are just this one's.
    pub fn is_in_order(&self) -> bool {
        self.results.iter().enumerate().all(|(slot, (_, position))| *position == Some(slot))
    }

    pub fn result(&self) -> Type {
        tuple_type(self.results.iter().map(|(ty, _)| ty.clone()))
    }
}

/// For each list of types, its places in the shortest list that holds any of them.
fn share(lists: Vec<Vec<Type>>) -> Vec<Slots> {
    let mut slots: Slots = Vec::new();
    let mut placed: Vec<Slots> = Vec::new();
    for list in lists {
        slots.iter_mut().for_each(|slot| slot.1 = None);
        for (position, ty) in list.into_iter().enumerate() {
            match slots.iter_mut().find(|slot| slot.1.is_none() && slot.0 == ty) {
                Some(slot) => slot.1 = Some(position),
                None => slots.push((ty, Some(position))),
            }
        }
        placed.push(slots.clone());
    }
    for own in &mut placed {
        own.extend(slots[own.len()..].iter().map(|(ty, _)| (ty.clone(), None)));
    }
    placed
}

/// The functions that running a block may call.
fn reached(program: &Program, block: &Block) -> BTreeSet<FunctionId> {
    let (mut found, mut pending) = (BTreeSet::new(), vec![block]);
    while let Some(block) = pending.pop() {
        block.for_each_statement(&mut |statement| match statement.op {
            Op::Call(id, _) if found.insert(id) => pending.push(&program.functions[id].body),
            _ => {}
        });
    }
    found
}

impl Printer<'_> {
    pub fn functions(&mut self, written: &mut Vec<Statement>) {
        let program = self.program;
        let with_itself = |id: FunctionId| {
            let mut reach = reached(program, &program.functions[id].body);
            reach.insert(id);
            (reach.len(), reach, id)
        };
        // Two functions are mutually recursive exactly when they reach the same set of functions. Any
        // other callee reaches a smaller set, so sorting by size puts it before its callers.
        let mut order: Vec<_> =
            reached(program, &program.body).into_iter().map(with_itself).collect();
        order.sort();
        for group in order.chunk_by(|a, b| a.1 == b.1) {
            let group: Vec<_> = group.iter().map(|member| member.2).collect();
            written.push(Statement::Def(Box::new(self.group(&group))));
        }
    }

    fn group(&mut self, group: &[FunctionId]) -> Def {
        let program = self.program;
        let members = || group.iter().map(|&id| &program.functions[id]);
        let types = |vars: &[Var]| vars.iter().map(|&var| program.vars[var].ty.clone()).collect();
        let takes = share(members().map(|member| types(&member.parameters)).collect());
        let gives = share(members().map(|member| member.results.clone()).collect());
        let name = self.names.fresh(Some(&program.functions[group[0]].name));
        for (position, (parameters, results)) in takes.iter().cloned().zip(gives).enumerate() {
            let selector = (group.len() > 1).then_some(position);
            self.callees.insert(
                group[position],
                Callee { name: name.clone(), selector, parameters, results },
            );
        }

        let mark = self.names.mark();
        let selector = self.names.fresh(Some("which'"));
        let mut parameters =
            Vec::from_iter((group.len() > 1).then(|| (selector.clone(), Type::Nat)));
        for (slot, (ty, _)) in takes[0].iter().enumerate() {
            let users = members()
                .zip(&takes)
                .filter_map(|(member, own)| Some(member.parameters[own[slot].1?]));
            let users: Vec<Var> = users.collect();
            let name = self.name(users[0]);
            self.terms.extend(users.into_iter().map(|var| (var, named(&name, ty.clone()))));
            parameters.push((name, ty.clone()));
        }
        if parameters.is_empty() {
            parameters.push(("_".into(), Type::Unit));
        }
        let mode =
            if members().any(|member| member.is_measure) { Mode::Measure } else { Mode::Pure };
        let body = forms::select(
            &forms::name(&selector),
            group.iter().map(|&id| self.member(id, mode)).collect(),
        );
        self.names.restore(mark);

        let result = self.callees[&group[0]].result();
        let result = if mode == Mode::Pure { result } else { Type::measure(result) };
        let parameter = |(name, ty): &(Name, Type)| Parameter {
            name: word(name),
            ty: self.declarations.written(ty),
        };
        let (parameters, result) =
            (parameters.iter().map(parameter).collect(), self.declarations.written(&result));
        Def { name: word(&name), is_recursive: true, parameters, result: Some(result), body }
    }

    /// A function's body, with its results moved to their slots.
    fn member(&mut self, id: FunctionId, mode: Mode) -> Expr {
        let (function, slots) = (&self.program.functions[id], self.callees[&id].results.clone());
        let body = self.block(&function.body, &tuple_type(function.results.clone()), mode);
        if self.callees[&id].is_in_order() {
            return body;
        }
        let names: Vec<Name> = function.results.iter().map(|_| self.names.fresh(None)).collect();
        let results = slots.iter().map(|(ty, position)| match position {
            Some(position) => forms::name(&names[*position]),
            None => self.exactly_undefined(ty),
        });
        let results = forms::tuple(results.collect());
        let results = if mode == Mode::Pure { results } else { forms::unit_measure(results) };
        forms::block(vec![bound(names_pattern(names), body, mode)], results)
    }

    pub fn call(&mut self, id: FunctionId, arguments: &[Operand]) -> Expr {
        let Callee { name, selector, parameters, .. } = self.callees[&id].clone();
        let mut written = Vec::from_iter(selector.map(number));
        written.extend(parameters.iter().map(|(ty, position)| match position {
            Some(position) => self.loose(arguments[*position]),
            None => self.undefined(ty).expr,
        }));
        if written.is_empty() {
            written.push(forms::tuple(Vec::new()));
        }
        forms::call(forms::name(&name), written)
    }

    pub fn results_pattern(&mut self, id: FunctionId, outs: &[Var]) -> Pattern {
        let slots = self.callees[&id].results.clone();
        let wanted = slots.iter().map(|(_, position)| position.map(|position| outs[position]));
        let names = wanted.map(|out| match out {
            Some(out) if self.uses[out].count > 0 => self.name(out),
            _ => "_".into(),
        });
        names_pattern(names.collect())
    }

    pub fn lambda(&mut self, leaves: &[Var], body: &Block, ty: &Type) -> Expr {
        let Type::Function(takes, gives) = ty else {
            return self.block(body, ty.parts()[0], Mode::Measure);
        };
        let (mark, mut unpacking) = (self.names.mark(), Vec::new());
        let wanted =
            if is_leaf(takes) { self.program.vars[leaves[0]].name.as_deref() } else { None };
        let name = self.names.fresh(wanted);
        let parameter = self.parameter(name, takes, leaves, &mut unpacking);
        let body = forms::block(unpacking, self.block(body, gives, Mode::Pure));
        self.names.restore(mark);
        forms::function(parameter, body)
    }
}

fn names_pattern(names: Vec<Name>) -> Pattern {
    match &names[..] {
        [] => forms::binder("_"),
        [only] => forms::binder(only),
        _ => Pattern::Tuple(
            names.iter().map(|name| Pattern::Name(word(name))).collect(),
            Span::default(),
        ),
    }
}
