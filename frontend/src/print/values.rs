//! Puts leaves together into compound values, and takes those apart again.

use std::sync::Arc;

use super::Printer;
use super::forms::{self, node, word};
use super::terms::{Term, named};
use crate::ir::{Operand, Var};
use crate::source::Span;
use crate::syntax::ast::{Expr, Form, Loop, Parameter, Pattern, Statement};
use crate::types::{Name, Sum, Type};

pub fn tuple_type(types: impl IntoIterator<Item = Type>) -> Type {
    let types: Vec<Type> = types.into_iter().collect();
    types.into_iter().rev().reduce(|rest, first| Type::pair(first, rest)).unwrap_or(Type::Unit)
}

pub fn is_leaf(ty: &Type) -> bool {
    match ty {
        Type::Array(element) => is_leaf(element),
        _ => !matches!(ty, Type::Unit | Type::Pair(..) | Type::Sum(_)),
    }
}

fn pattern_tuple(parts: Vec<Pattern>) -> Pattern {
    let inner = |part| if let Pattern::Binder(word) = part { Pattern::Name(word) } else { part };
    Pattern::Tuple(parts.into_iter().map(inner).collect(), Span::default())
}

impl Printer<'_> {
    pub fn tuple_of(&self, vars: &[Var]) -> Type {
        tuple_type(vars.iter().map(|&var| self.program.vars[var].ty.clone()))
    }

    /// The value of exactly this type that has these leaves.
    pub fn pack(&mut self, ty: &Type, leaves: &[Operand]) -> Expr {
        let terms: Vec<Term> = leaves.iter().map(|&leaf| self.term(leaf)).collect();
        self.assemble(ty, &mut terms.into_iter())
    }

    fn assemble(&mut self, ty: &Type, leaves: &mut std::vec::IntoIter<Term>) -> Expr {
        let mut next = || leaves.next().expect("there is a term for each leaf");
        match ty {
            _ if is_leaf(ty) => self.widened(next(), ty),
            Type::Sum(sum) => {
                let tag = next().expr;
                let mut arms = Vec::new();
                for (position, constructor) in sum.constructors.iter().enumerate() {
                    let head = self.constructor(sum, position);
                    let fields: Vec<_> =
                        constructor.fields.iter().map(|ty| self.assemble(ty, leaves)).collect();
                    arms.push(if fields.is_empty() { head } else { forms::call(head, fields) });
                }
                let known =
                    if let Form::Number(digits) = &tag.form { digits.parse().ok() } else { None };
                let value = match known {
                    Some(position) => arms.swap_remove(position),
                    None => forms::select(&tag, arms),
                };
                if sum.arguments.is_empty() { value } else { self.annotated(value, ty) }
            }
            Type::Array(element) => {
                let mark = self.names.mark();
                let (index, columns) = (self.names.index(None), ty.leaves());
                let columns: Vec<_> = columns.iter().map(|ty| (next().expr, ty)).collect();
                let size = self.size(columns[0].0.clone());
                let row = columns.into_iter().map(|(column, ty)| Term {
                    expr: forms::index(column, forms::name(&index)),
                    ty: ty.element().expect("a column is an array").clone(),
                });
                let element = self.assemble(element, &mut row.collect::<Vec<_>>().into_iter());
                self.names.restore(mark);
                forms::looping(Loop::Array, &index, vec![size, element])
            }
            Type::Unit => forms::tuple(Vec::new()),
            _ => forms::tuple(
                ty.components().into_iter().map(|ty| self.assemble(ty, leaves)).collect(),
            ),
        }
    }

    fn constructor(&mut self, sum: &Arc<Sum>, tag: usize) -> Expr {
        match self.declarations.constructor(sum, tag) {
            Some(name) => forms::name(name),
            None if sum.arguments.len() == 1 => self.names.built_in(["nothing", "just"][tag]),
            None => self.names.built_in(["left", "right"][tag]),
        }
    }

    /// Gives the variable a name of its own.
    pub fn name(&mut self, var: Var) -> Name {
        let info = &self.program.vars[var];
        let name = self.names.fresh(info.name.as_deref());
        self.terms.insert(var, named(&name, info.ty.clone()));
        name
    }

    /// A pattern for a value of this type that binds its leaves, with the help of statements that go
    /// `after` it. Leaves past the end of `leaves` are not wanted.
    pub fn unpack(&mut self, ty: &Type, leaves: &[Var], after: &mut Vec<Statement>) -> Pattern {
        match ty {
            _ if leaves.iter().all(|&leaf| self.uses[leaf].count == 0) => forms::binder("_"),
            _ if is_leaf(ty) => forms::binder(&self.name(leaves[0])),
            Type::Pair(..) => {
                let mut rest = leaves;
                let parts = ty.components().into_iter().map(|ty| {
                    let own = rest
                        .split_off(..ty.leaves().len().min(rest.len()))
                        .expect("it is in range");
                    self.unpack(ty, own, after)
                });
                pattern_tuple(parts.collect())
            }
            _ => {
                let whole = self.names.fresh(None);
                self.project_all(&whole, ty, leaves, after);
                forms::binder(&whole)
            }
        }
    }

    /// A parameter called `name`, whose leaves the statements that go `after` it bind.
    pub fn parameter(
        &mut self,
        name: Name,
        ty: &Type,
        leaves: &[Var],
        after: &mut Vec<Statement>,
    ) -> Parameter {
        match ty {
            _ if is_leaf(ty) => drop(self.terms.insert(leaves[0], named(&name, ty.clone()))),
            Type::Pair(..) if leaves.iter().any(|&leaf| self.uses[leaf].count > 0) => {
                let mut later = Vec::new();
                after.push(Statement::Let(self.unpack(ty, leaves, &mut later), forms::name(&name)));
                after.append(&mut later);
            }
            _ => self.project_all(&name, ty, leaves, after),
        }
        Parameter { name: word(&name), ty: self.declarations.written(ty) }
    }

    fn project_all(&mut self, whole: &str, ty: &Type, leaves: &[Var], after: &mut Vec<Statement>) {
        for (position, &leaf) in leaves.iter().enumerate() {
            if self.uses[leaf].count > 0 {
                let value = self.project(forms::name(whole), ty, position);
                after.push(Statement::Let(forms::binder(&self.name(leaf)), value));
            }
        }
    }

    /// The leaf of a value at a position.
    fn project(&mut self, value: Expr, ty: &Type, position: usize) -> Expr {
        let mark = self.names.mark();
        let leaf = match ty {
            _ if is_leaf(ty) => value,
            Type::Pair(first, second) => {
                let (half, ty, position) = match position.checked_sub(first.leaves().len()) {
                    None => ("fst", first, position),
                    Some(position) => ("snd", second, position),
                };
                let half = self.names.call(half, vec![value]);
                self.project(half, ty, position)
            }
            Type::Array(element) => {
                let (index, size) = (self.names.index(None), self.size(value.clone()));
                let element = match element.leaves().len() {
                    0 => self.exactly_undefined(&Type::Bool),
                    _ => self.project(forms::index(value, forms::name(&index)), element, position),
                };
                forms::looping(Loop::Array, &index, vec![size, element])
            }
            Type::Sum(sum) => node(Form::Match(Box::new(value), self.arms(sum, position))),
            _ => unreachable!("unit has no leaves"),
        };
        self.names.restore(mark);
        leaf
    }

    /// The arms of a `match` that gives the leaf of a sum at a position.
    fn arms(&mut self, sum: &Arc<Sum>, position: usize) -> Vec<(Pattern, Expr)> {
        let wildcard = || Pattern::Name(word("_"));
        let (mut arms, mut first_leaf) = (Vec::new(), 1);
        for (tag, constructor) in sum.constructors.iter().enumerate() {
            let name = word(self.declarations.constructor(sum, tag).unwrap_or(&constructor.name));
            let mut fields = vec![wildcard(); constructor.fields.len()];
            if position == 0 {
                arms.push((Pattern::Constructor(name, fields), forms::number(tag)));
                continue;
            }
            for (field, ty) in constructor.fields.iter().enumerate() {
                let leaves = ty.leaves();
                if let Some(leaf) = leaves.get(position - first_leaf) {
                    let variable = self.names.fresh(None);
                    fields[field] = Pattern::Name(word(&variable));
                    let value = self.project(forms::name(&variable), ty, position - first_leaf);
                    return vec![
                        (Pattern::Constructor(name, fields), value),
                        (wildcard(), self.exactly_undefined(leaf)),
                    ];
                }
                first_leaf += leaves.len();
            }
        }
        arms
    }
}
