//! The order on types: `nat` is below `int` and `prob`, those are below `real`, a hole is below
//! everything, and compound types follow their parts.

use std::sync::Arc;

use crate::types::Type::{self, Int, Nat, Prob, Real};
use crate::types::{Constructor, Name, Sum};

/// A type with no values, which stands for a parameter of a `data` type.
pub fn placeholder(name: Name) -> Type {
    Type::Sum(Arc::new(Sum { name, arguments: Vec::new(), constructors: Vec::new() }))
}

/// The type of what never gives a value.
pub fn hole() -> Type {
    placeholder("?".into())
}

pub fn is_hole(ty: &Type) -> bool {
    matches!(ty, Type::Sum(sum) if &*sum.name == "?")
}

pub fn is_number(ty: &Type) -> bool {
    matches!(ty, Nat | Int | Prob | Real)
}

/// The same type with other [`Type::parts`], made in order.
pub fn map_parts(ty: &Type, mut map: impl FnMut(&Type) -> Type) -> Type {
    match ty {
        Type::Pair(first, second) => Type::pair(map(first), map(second)),
        Type::Function(parameter, result) => Type::function(map(parameter), map(result)),
        Type::Array(element) => Type::array(map(element)),
        Type::Measure(outcome) => Type::measure(map(outcome)),
        Type::Sum(sum) => {
            let arguments = sum.arguments.iter().map(&mut map).collect();
            let constructors = sum.constructors.iter().map(|Constructor { name, fields }| {
                Constructor { name: name.clone(), fields: fields.iter().map(&mut map).collect() }
            });
            let constructors = constructors.collect();
            Type::Sum(Arc::new(Sum { name: sum.name.clone(), arguments, constructors }))
        }
        _ => ty.clone(),
    }
}

/// The least upper bound.
pub fn join(a: &Type, b: &Type) -> Option<Type> {
    match (a, b) {
        _ if is_same(a, b) || is_hole(b) => Some(a.clone()),
        _ if is_hole(a) => Some(b.clone()),
        (Nat, other) | (other, Nat) if is_number(other) => Some(other.clone()),
        _ if is_number(a) && is_number(b) => Some(Real),
        (Type::Function(a, _), Type::Function(b, _)) if a != b => None,
        _ => {
            let joined = a.zip_parts(b)?.into_iter().map(|(a, b)| join(a, b));
            let mut joined = joined.collect::<Option<Vec<_>>>()?.into_iter();
            Some(map_parts(a, |_| joined.next().expect("there is one for each part")))
        }
    }
}

/// A quick test that implies equality. Comparing at every level of a long tuple would be quadratic.
fn is_same(a: &Type, b: &Type) -> bool {
    match (a, b) {
        (Type::Pair(_, a_rest), Type::Pair(_, b_rest)) => Arc::ptr_eq(a_rest, b_rest) && a == b,
        _ => a == b,
    }
}

/// Whether a value can be widened or narrowed to the type. Nothing is ever rounded.
pub fn is_convertible(from: &Type, to: &Type) -> bool {
    match (from, to) {
        _ if is_same(from, to) || is_hole(from) => true,
        _ if is_number(from) && is_number(to) => to.is_continuous() || !from.is_continuous(),
        (Type::Function(a, b), Type::Function(c, d)) => {
            is_convertible(c, a) && is_convertible(b, d)
        }
        _ => {
            from.zip_parts(to).is_some_and(|parts| parts.iter().all(|(a, b)| is_convertible(a, b)))
        }
    }
}

/// Whether densities of both types are taken against the same kind of base measure.
pub fn has_same_base(a: &Type, b: &Type) -> bool {
    if is_number(a) && is_number(b) {
        return a.is_continuous() == b.is_continuous();
    }
    a.zip_parts(b).is_some_and(|parts| parts.iter().all(|(a, b)| has_same_base(a, b)))
}

/// Whether the type's values hold no functions or measures.
pub fn is_data(ty: &Type) -> bool {
    !matches!(ty, Type::Function(..) | Type::Measure(_)) && ty.parts().into_iter().all(is_data)
}

pub fn fill_holes(ty: &Type) -> Type {
    if is_hole(ty) { Type::Unit } else { map_parts(ty, fill_holes) }
}
