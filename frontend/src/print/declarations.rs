//! Written types, and the `data` declarations that they need. A residual program has only instances
//! of a declaration, so the one printed is any that gives them all.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::forms::word;
use super::names::Names;
use crate::ir::{Op, Program};
use crate::syntax::ast::{Data, Statement, TypeExpr};
use crate::types::{Name, Sum, Type};

struct Declaration {
    name: Name,
    constructors: Vec<Name>,
    instances: Vec<Arc<Sum>>,
}

#[derive(Default)]
pub struct Declarations {
    /// In order: a declaration comes after those that it mentions.
    declared: Vec<Declaration>,
    positions: FxHashMap<Arc<Sum>, usize>,
}

fn is_built_in(sum: &Arc<Sum>) -> bool {
    let like = match &sum.arguments[..] {
        [value] => Type::maybe(value.clone()),
        [left, right] => Type::either(left.clone(), right.clone()),
        _ => return false,
    };
    like == Type::Sum(sum.clone())
}

fn parameter(position: usize) -> String {
    format!("t{position}'")
}

impl Declarations {
    pub fn new(program: &Program, names: &mut Names) -> Self {
        let mut declarations = Self::default();
        let signature = program.inputs.iter().map(|input| &input.ty).chain([&program.result]);
        for ty in signature.chain(program.vars.values().map(|var| &var.ty)) {
            declarations.collect(ty, names);
        }
        for body in program.functions.values().map(|function| &function.body).chain([&program.body])
        {
            body.for_each_statement(&mut |statement| {
                if let Op::Observe { ty, .. } = &statement.op {
                    declarations.collect(ty, names);
                }
            });
        }
        declarations
    }

    fn collect(&mut self, ty: &Type, names: &mut Names) {
        if matches!(ty, Type::Sum(sum) if self.positions.contains_key(sum)) {
            return;
        }
        ty.parts().into_iter().for_each(|part| self.collect(part, names));
        let Type::Sum(sum) = ty else { return };
        if is_built_in(sum) {
            return;
        }
        let takes_it = |declaration: &Declaration| {
            let first = Type::Sum(declaration.instances[0].clone());
            first.zip_parts(ty).is_some()
                && self
                    .fields(&[&declaration.instances[..], std::slice::from_ref(sum)].concat())
                    .is_some()
        };
        let position = self.declared.iter().position(takes_it).unwrap_or_else(|| {
            let is_taken = Type::BUILT_IN.iter().any(|(name, _)| **name == *sum.name)
                || self.declared.iter().any(|other| other.name == sum.name);
            let name = if is_taken {
                format!("{}'{}", sum.name, self.declared.len()).into()
            } else {
                sum.name.clone()
            };
            let constructors =
                sum.constructors.iter().map(|c| names.fresh(Some(&c.name))).collect();
            self.declared.push(Declaration { name, constructors, instances: Vec::new() });
            self.declared.len() - 1
        });
        self.declared[position].instances.push(sum.clone());
        self.positions.insert(sum.clone(), position);
    }

    /// For each constructor, fields that give those of every instance.
    fn fields(&self, instances: &[Arc<Sum>]) -> Option<Vec<Vec<TypeExpr>>> {
        let constructors = instances[0].constructors.iter().enumerate();
        let generalised = constructors.map(|(tag, constructor)| {
            let field =
                |k: usize| instances.iter().map(|sum| &sum.constructors[tag].fields[k]).collect();
            (0..constructor.fields.len()).map(|k| self.generalise(field(k), instances)).collect()
        });
        generalised.collect()
    }

    /// One written type for `types`, of which each comes from the instance at its position.
    fn generalise(&self, types: Vec<&Type>, instances: &[Arc<Sum>]) -> Option<TypeExpr> {
        let is_parameter =
            |&k: &usize| types.iter().zip(instances).all(|(ty, sum)| **ty == sum.arguments[k]);
        if let Some(position) = (0..instances[0].arguments.len()).find(is_parameter) {
            return Some(TypeExpr::Named(word(&parameter(position)), Vec::new()));
        }
        if !types.iter().all(|ty| ty.zip_parts(types[0]).is_some()) {
            return None;
        }
        let part =
            |k: usize| self.generalise(types.iter().map(|ty| ty.parts()[k]).collect(), instances);
        Some(self.applied(types[0], (0..arity(types[0])).map(part).collect::<Option<_>>()?))
    }

    pub fn statements(&self) -> Vec<Statement> {
        let statement = |Declaration { name, constructors, instances }: &Declaration| {
            let fields =
                self.fields(instances).expect("an instance joins only a declaration that fits it");
            Statement::Data(Box::new(Data {
                name: word(name),
                parameters: (0..instances[0].arguments.len())
                    .map(|k| word(&parameter(k)))
                    .collect(),
                constructors: constructors.iter().map(|name| word(name)).zip(fields).collect(),
            }))
        };
        self.declared.iter().map(statement).collect()
    }

    /// The name of a constructor of a `data` type.
    pub fn constructor(&self, sum: &Arc<Sum>, tag: usize) -> Option<&Name> {
        self.positions.get(sum).map(|&position| &self.declared[position].constructors[tag])
    }

    pub fn written(&self, ty: &Type) -> TypeExpr {
        self.applied(ty, ty.parts()[..arity(ty)].iter().map(|part| self.written(part)).collect())
    }

    /// The outermost part of `ty`, with these arguments.
    fn applied(&self, ty: &Type, mut arguments: Vec<TypeExpr>) -> TypeExpr {
        let name = match ty {
            Type::Function(..) => {
                return TypeExpr::Function(
                    Box::new(arguments.remove(0)),
                    Box::new(arguments.remove(0)),
                );
            }
            Type::Sum(sum) => {
                word(self.positions.get(sum).map_or(&sum.name, |&at| &self.declared[at].name))
            }
            Type::Pair(..) => word("pair"),
            Type::Array(_) => word("array"),
            Type::Measure(_) => word("measure"),
            _ => word(&ty.to_string()),
        };
        TypeExpr::Named(name, arguments)
    }
}

/// How many of a type's parts are written.
fn arity(ty: &Type) -> usize {
    if let Type::Sum(sum) = ty { sum.arguments.len() } else { ty.parts().len() }
}
