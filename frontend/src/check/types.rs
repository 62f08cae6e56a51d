//! Written types, `data` declarations and their constructors.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::lattice::{self, hole, placeholder};
use super::scope::Entry;
use super::{Checker, build, messages};
use crate::core::{Expr, Kind};
use crate::source::{Result, Span};
use crate::syntax::ast::{Data, TypeExpr, Word};
use crate::types::{Constructor, Sum, Type};

/// How many parts a type may have. Forty lines of `x = (x, x)` would make a trillion.
pub const MAX_TYPE_SIZE: usize = 250_000;

/// How many parts a type has, and whether any is still to be inferred.
#[derive(Clone, Copy)]
pub struct Summary {
    size: usize,
    pub has_hole: bool,
}

/// A cache, keyed by the addresses of a type's parts. It holds the type too, so that those addresses
/// are not freed and used again.
pub type Summaries = FxHashMap<(*const (), *const ()), (Type, Summary)>;

/// Replaces the parameters of `sum`, which are its arguments, inside `ty`.
fn substitute(ty: &Type, sum: &Sum, arguments: &[Type]) -> Type {
    match sum.arguments.iter().position(|parameter| parameter == ty) {
        Some(position) => arguments[position].clone(),
        None if arguments.is_empty() => ty.clone(),
        None => lattice::map_parts(ty, |part| substitute(part, sum, arguments)),
    }
}

fn instantiate(sum: &Arc<Sum>, arguments: &[Type]) -> Type {
    substitute(&Type::Sum(sum.clone()), sum, arguments)
}

/// Raises `arguments` until a field declared as `declared` can hold a `found`.
fn learn(declared: &Type, found: &Type, sum: &Sum, arguments: &mut [Type]) {
    if let Some(position) = sum.arguments.iter().position(|parameter| parameter == declared) {
        if let Some(joined) = lattice::join(&arguments[position], found) {
            arguments[position] = joined;
        }
    } else if !arguments.is_empty() {
        for (declared, found) in declared.zip_parts(found).unwrap_or_default() {
            learn(declared, found, sum, arguments);
        }
    }
}

fn distinct<'a>(words: impl IntoIterator<Item = &'a Word>) -> Result<()> {
    let mut seen = FxHashSet::default();
    let repeated = words.into_iter().find(|word| &*word.name != "_" && !seen.insert(&word.name));
    repeated.map_or(Ok(()), |word| Err(messages::repeated(word)))
}

impl Checker {
    /// Also refuses a type that is too large.
    pub fn summarize(&mut self, ty: &Type, span: Span) -> Result<Summary> {
        let key = match ty {
            Type::Pair(a, b) | Type::Function(a, b) => {
                (Arc::as_ptr(a).cast(), Arc::as_ptr(b).cast())
            }
            Type::Array(a) | Type::Measure(a) => (Arc::as_ptr(a).cast(), std::ptr::null()),
            Type::Sum(sum) => (Arc::as_ptr(sum).cast(), std::ptr::null()),
            _ => return Ok(Summary { size: 1, has_hole: false }),
        };
        if let Some((_, summary)) = self.summaries.get(&key) {
            return Ok(*summary);
        }
        let mut whole = Summary { size: 1, has_hole: lattice::is_hole(ty) };
        for part in ty.parts() {
            let part = self.summarize(part, span)?;
            whole =
                Summary { size: whole.size + part.size, has_hole: whole.has_hole || part.has_hole };
            if whole.size > MAX_TYPE_SIZE {
                return Err(messages::type_too_large(span));
            }
        }
        self.summaries.insert(key, (ty.clone(), whole));
        Ok(whole)
    }

    /// Makes `unit` of the holes that nothing has filled, so that none reaches the core language.
    pub fn settle(&mut self, expr: Expr) -> Result<Expr> {
        if !self.summarize(&expr.ty, expr.span)?.has_hole {
            return Ok(expr);
        }
        let ty = lattice::fill_holes(&expr.ty);
        self.convert(expr, &ty)
    }

    pub fn resolve(&mut self, written: &TypeExpr) -> Result<Type> {
        let (word, arguments) = match written {
            TypeExpr::Function(parameter, result) => {
                return Ok(Type::function(self.resolve(parameter)?, self.resolve(result)?));
            }
            TypeExpr::Named(word, arguments) => (word, arguments),
        };
        let arguments = arguments.iter().map(|ty| self.resolve(ty)).collect::<Result<Vec<_>>>()?;
        let entry = self.scope.ty(&word.name);
        let built_in = Type::BUILT_IN.iter().find(|(name, _)| *name == &*word.name);
        let wanted = match (entry, built_in) {
            (Some(Entry::Data(sum)), _) => sum.arguments.len(),
            (Some(_), _) => 0,
            (None, Some((_, count))) => *count,
            (None, None) => {
                let known = self.scope.names(true).chain(Type::BUILT_IN.map(|(name, _)| name));
                return Err(messages::unknown_type(word, known));
            }
        };
        if arguments.len() != wanted {
            return Err(messages::type_arity(word, wanted, arguments.len()));
        }
        let argument = |position: usize| arguments[position].clone();
        let ty = match (entry, &*word.name) {
            (Some(Entry::Data(sum)), _) => instantiate(sum, &arguments),
            (Some(Entry::Alias(ty)), _) => ty.clone(),
            (_, "nat") => Type::Nat,
            (_, "int") => Type::Int,
            (_, "prob") => Type::Prob,
            (_, "real") => Type::Real,
            (_, "bool") => Type::Bool,
            (_, "unit") => Type::Unit,
            (_, "array") => Type::array(argument(0)),
            (_, "measure") => Type::measure(argument(0)),
            (_, "maybe") => Type::maybe(argument(0)),
            (_, "pair") => Type::pair(argument(0), argument(1)),
            _ => Type::either(argument(0), argument(1)),
        };
        self.summarize(&ty, word.span).map(|_| ty)
    }

    pub fn declare(&mut self, data: &Data) -> Result<()> {
        distinct(&data.parameters)?;
        distinct(data.constructors.iter().map(|(name, _)| name))?;
        let mark = self.scope.mark();
        let mut arguments = Vec::new();
        for parameter in &data.parameters {
            arguments.push(placeholder(parameter.name.clone()));
            self.scope.define(
                parameter.name.clone(),
                Entry::Alias(arguments[arguments.len() - 1].clone()),
            );
        }
        let mut constructors = Vec::new();
        for (word, fields) in &data.constructors {
            if let Some(inner) = fields.iter().find_map(|field| mention(field, &data.name)) {
                return Err(messages::recursive_data(inner));
            }
            let fields = fields.iter().map(|field| self.resolve(field)).collect::<Result<_>>()?;
            constructors.push(Constructor { name: word.name.clone(), fields });
        }
        self.scope.restore(mark);
        let sum = Arc::new(Sum { name: data.name.name.clone(), arguments, constructors });
        self.summarize(&Type::Sum(sum.clone()), data.name.span)?;
        for (tag, constructor) in sum.constructors.iter().enumerate() {
            self.scope.define(constructor.name.clone(), Entry::Constructor(sum.clone(), tag));
        }
        self.scope.define(sum.name.clone(), Entry::Data(sum));
        Ok(())
    }

    /// The types of a constructor's fields where nothing says what its parameters are.
    pub fn usual_fields(sum: &Arc<Sum>, tag: usize) -> Vec<Type> {
        let arguments = vec![Type::Real; sum.arguments.len()];
        sum.constructors[tag].fields.iter().map(|ty| substitute(ty, sum, &arguments)).collect()
    }

    pub fn construct(
        &mut self,
        sum: &Arc<Sum>,
        tag: usize,
        fields: Vec<Expr>,
        span: Span,
    ) -> Result<Expr> {
        let declared = &sum.constructors[tag].fields;
        let mut arguments = vec![hole(); sum.arguments.len()];
        for (declared, field) in declared.iter().zip(&fields) {
            learn(declared, &field.ty, sum, &mut arguments);
        }
        let fields = (fields.into_iter().zip(declared))
            .map(|(field, declared)| self.convert(field, &substitute(declared, sum, &arguments)))
            .collect::<Result<_>>()?;
        let ty = instantiate(sum, &arguments);
        self.summarize(&ty, span)?;
        Ok(build::node(Kind::Construct(tag, fields), ty, span))
    }
}

fn mention<'a>(written: &'a TypeExpr, name: &Word) -> Option<&'a Word> {
    match written {
        TypeExpr::Named(word, _) if word.name == name.name => Some(word),
        TypeExpr::Named(_, arguments) => arguments.iter().find_map(|ty| mention(ty, name)),
        TypeExpr::Function(a, b) => mention(a, name).or_else(|| mention(b, name)),
    }
}
