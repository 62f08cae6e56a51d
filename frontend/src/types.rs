//! The types of the language, and how their values flatten to leaves.

use std::fmt;
use std::sync::Arc;

pub type Name = Arc<str>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Unit,
    Bool,
    Nat,
    Int,
    Prob,
    Real,
    Pair(Arc<Type>, Arc<Type>),
    /// `either`, `maybe` or a `data` type, with its parameters filled in.
    Sum(Arc<Sum>),
    Array(Arc<Type>),
    Measure(Arc<Type>),
    Function(Arc<Type>, Arc<Type>),
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Sum {
    pub name: Name,
    pub arguments: Vec<Type>,
    /// A constructor's tag is its position: `left` and `nothing` are 0, `right` and `just` are 1.
    pub constructors: Vec<Constructor>,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Constructor {
    pub name: Name,
    pub fields: Vec<Type>,
}

impl Type {
    /// The built-in types' names, each with how many arguments it takes.
    pub(crate) const BUILT_IN: [(&'static str, usize); 11] = [
        ("nat", 0),
        ("int", 0),
        ("prob", 0),
        ("real", 0),
        ("bool", 0),
        ("unit", 0),
        ("array", 1),
        ("measure", 1),
        ("maybe", 1),
        ("pair", 2),
        ("either", 2),
    ];

    pub fn pair(first: Type, second: Type) -> Type {
        Type::Pair(Arc::new(first), Arc::new(second))
    }

    pub fn array(element: Type) -> Type {
        Type::Array(Arc::new(element))
    }

    pub fn measure(outcome: Type) -> Type {
        Type::Measure(Arc::new(outcome))
    }

    pub fn function(parameter: Type, result: Type) -> Type {
        Type::Function(Arc::new(parameter), Arc::new(result))
    }

    pub fn either(left: Type, right: Type) -> Type {
        let constructors = [("left", vec![left.clone()]), ("right", vec![right.clone()])];
        Type::sum("either", vec![left, right], constructors)
    }

    pub fn maybe(value: Type) -> Type {
        Type::sum("maybe", vec![value.clone()], [("nothing", vec![]), ("just", vec![value])])
    }

    fn sum(name: &str, arguments: Vec<Type>, constructors: [(&str, Vec<Type>); 2]) -> Type {
        let constructors =
            constructors.map(|(name, fields)| Constructor { name: name.into(), fields }).into();
        Type::Sum(Arc::new(Sum { name: name.into(), arguments, constructors }))
    }

    /// The element type of an array.
    pub fn element(&self) -> Option<&Type> {
        match self {
            Type::Array(element) => Some(element),
            _ => None,
        }
    }

    /// How many arrays lie one inside another.
    pub fn depth(&self) -> usize {
        self.element().map_or(0, |element| 1 + element.depth())
    }

    /// What is left when every array around it is taken away.
    pub fn innermost(&self) -> &Type {
        self.element().map_or(self, Type::innermost)
    }

    /// This type inside so many arrays.
    pub fn nested(self, depth: usize) -> Type {
        (0..depth).fold(self, |ty, _| Type::array(ty))
    }

    pub fn is_continuous(&self) -> bool {
        matches!(self, Type::Prob | Type::Real)
    }

    /// The least numeric type that holds this one and its negatives.
    pub(crate) fn signed(&self) -> Type {
        if self.is_continuous() { Type::Real } else { Type::Int }
    }

    /// The least numeric type that holds this one and its ratios.
    pub(crate) fn continuous(&self) -> Type {
        if matches!(self, Type::Int | Type::Real) { Type::Real } else { Type::Prob }
    }

    /// The parts of a tuple type, or else the type alone.
    pub(crate) fn components(&self) -> Vec<&Type> {
        let (mut parts, mut last) = (Vec::new(), self);
        while let Type::Pair(first, rest) = last {
            parts.push(&**first);
            last = rest;
        }
        parts.push(last);
        parts
    }

    /// The types directly inside this one. Those of a sum are its arguments and then its fields.
    pub(crate) fn parts(&self) -> Vec<&Type> {
        match self {
            Type::Pair(first, second) | Type::Function(first, second) => vec![first, second],
            Type::Array(inner) | Type::Measure(inner) => vec![inner],
            Type::Sum(sum) => sum
                .arguments
                .iter()
                .chain(sum.constructors.iter().flat_map(|c| &c.fields))
                .collect(),
            _ => Vec::new(),
        }
    }

    /// The corresponding parts of two types, if they differ in nothing else.
    pub(crate) fn zip_parts<'a>(&'a self, other: &'a Type) -> Option<Vec<(&'a Type, &'a Type)>> {
        let outline = |c: &'a Constructor| (&c.name, c.fields.len());
        let is_alike = match (self, other) {
            (Type::Sum(a), Type::Sum(b)) => {
                (&a.name, a.arguments.len()) == (&b.name, b.arguments.len())
                    && a.constructors.iter().map(outline).eq(b.constructors.iter().map(outline))
            }
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        };
        is_alike.then(|| self.parts().into_iter().zip(other.parts()).collect())
    }

    /// The types of the residual variables that hold a value of this type.
    ///
    /// Pairs dissolve. A sum is a `nat` tag followed by the fields of every constructor. An array is
    /// one array for each leaf of its element; if that has none, an `array(bool)` keeps its length.
    pub fn leaves(&self) -> Vec<Type> {
        match self {
            Type::Unit => Vec::new(),
            Type::Pair(..) => self.components().into_iter().flat_map(Type::leaves).collect(),
            Type::Sum(sum) => {
                let fields = sum.constructors.iter().flat_map(|constructor| &constructor.fields);
                std::iter::once(Type::Nat).chain(fields.flat_map(Type::leaves)).collect()
            }
            Type::Array(element) => {
                let mut columns = element.leaves();
                if columns.is_empty() {
                    columns.push(Type::Bool);
                }
                columns.into_iter().map(Type::array).collect()
            }
            leaf => vec![leaf.clone()],
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Type::Unit => f.write_str("unit"),
            Type::Bool => f.write_str("bool"),
            Type::Nat => f.write_str("nat"),
            Type::Int => f.write_str("int"),
            Type::Prob => f.write_str("prob"),
            Type::Real => f.write_str("real"),
            Type::Pair(first, second) => write!(f, "pair({first}, {second})"),
            Type::Array(element) => write!(f, "array({element})"),
            Type::Measure(outcome) => write!(f, "measure({outcome})"),
            Type::Function(parameter, result) => match **parameter {
                Type::Function(..) => write!(f, "({parameter}) -> {result}"),
                _ => write!(f, "{parameter} -> {result}"),
            },
            Type::Sum(sum) => {
                f.write_str(&sum.name)?;
                for (position, argument) in sum.arguments.iter().enumerate() {
                    write!(f, "{}{argument}", if position == 0 { "(" } else { ", " })?;
                }
                f.write_str(if sum.arguments.is_empty() { "" } else { ")" })
            }
        }
    }
}
