//! What an expression evaluates to while it is specialised.
//!
//! Values are η-expanded: pairs, sums and arrays are known structure over residual operands, so only
//! scalars are ever unknown. A measure is a closure that has all its arguments and has not been run.

use std::rc::Rc;

use cranelift_entity::EntityRef;

use super::skeleton::Skeleton;
use super::stage::Procedure;
use crate::ir::{Literal, Operand};
use crate::source::Span;
use crate::types::Type;

#[derive(Clone, Default)]
pub(super) enum Value {
    /// What is never looked at: the fields of a constructor that cannot be active, or the outcome
    /// of a zero measure.
    #[default]
    Absent,
    /// A scalar, or a function or measure that is an input.
    Operand(Operand),
    Node(Rc<Node>),
}

pub(super) struct Node {
    pub head: Head,
    pub parts: Vec<Value>,
    /// One more than the number of the newest variable inside, or 0 if there is none.
    horizon: usize,
    /// The number of variables inside, with repetition.
    variables: usize,
    /// The length of the longest list inside that can serve as a table of positions.
    table: usize,
}

#[derive(Clone)]
pub(super) enum Head {
    /// Unit, a pair, or a constructor's fields.
    Tuple,
    /// A tag, and then a tuple of fields for each constructor.
    Sum,
    /// An array whose elements, of this type, are known one by one.
    List(Type),
    /// An array as a column for each leaf of this skeleton, or as one column of booleans if it has none.
    Columns(Rc<Skeleton>),
    /// The captured variables, and then the arguments so far.
    Closure(Rc<Procedure>),
    /// A function or measure that is an error to use.
    Failure(Rc<Failure>),
    /// A tag, and then functions or measures, of which the one with that [label](Head::label) is meant.
    Choice,
}

pub(super) struct Failure {
    pub label: i64,
    pub message: String,
    pub span: Span,
}

/// The label of a function or measure that is an input.
pub(super) const UNKNOWN: i64 = 0;

/// A longer list of scalars is taken for data, and not for a table that guides recursion.
const SCALAR_TABLE: usize = 256;

impl PartialEq for Head {
    fn eq(&self, other: &Head) -> bool {
        match (self, other) {
            (Head::Columns(a), Head::Columns(b)) => a == b,
            (Head::Closure(a), Head::Closure(b)) => Rc::ptr_eq(a, b),
            (Head::Failure(a), Head::Failure(b)) => Rc::ptr_eq(a, b),
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl Head {
    /// The number that stands for a function or measure with this many parts in a choice.
    pub fn label(&self, parts: usize) -> i64 {
        match self {
            Head::Closure(procedure) => procedure.label + (parts - procedure.captured.len()) as i64,
            Head::Failure(failure) => failure.label,
            _ => unreachable!("a choice is between functions or measures"),
        }
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Value) -> bool {
        match (self, other) {
            (Value::Absent, Value::Absent) => true,
            (Value::Operand(a), Value::Operand(b)) => a == b,
            (Value::Node(a), Value::Node(b)) => {
                Rc::ptr_eq(a, b) || a.horizon == b.horizon && a.head == b.head && a.parts == b.parts
            }
            _ => false,
        }
    }
}

impl From<Operand> for Value {
    fn from(operand: Operand) -> Value {
        Value::Operand(operand)
    }
}

impl From<Literal> for Value {
    fn from(literal: Literal) -> Value {
        Value::Operand(literal.into())
    }
}

pub(super) fn nat(number: usize) -> Operand {
    Literal::Nat(number as i64).into()
}

impl Value {
    pub fn node(head: Head, parts: Vec<Value>) -> Value {
        let mut node = Node { head, parts, horizon: 0, variables: 0, table: 0 };
        for part in &node.parts {
            node.horizon = node.horizon.max(part.horizon());
            node.variables = node.variables.saturating_add(part.variables());
            node.table = node.table.max(part.table());
        }
        if let Head::List(element) = &node.head
            && (node.parts.len() <= SCALAR_TABLE || !is_scalar(element))
        {
            node.table = node.table.max(node.parts.len());
        }
        Value::Node(Rc::new(node))
    }

    pub fn unit() -> Value {
        Value::node(Head::Tuple, Vec::new())
    }

    pub fn pair(first: Value, second: Value) -> Value {
        Value::node(Head::Tuple, vec![first, second])
    }

    /// The constructor `tag` of a type that has `count` of them.
    pub fn constructor(tag: usize, count: usize, fields: Vec<Value>) -> Value {
        let mut parts = vec![Value::Absent; count + 1];
        parts[0] = nat(tag).into();
        parts[tag + 1] = Value::node(Head::Tuple, fields);
        Value::node(Head::Sum, parts)
    }

    pub fn operand(&self) -> Operand {
        match self {
            Value::Operand(operand) => *operand,
            _ => unreachable!("a value of a scalar type is an operand"),
        }
    }

    pub fn parts(&self) -> &[Value] {
        match self {
            Value::Node(node) => &node.parts,
            _ => &[],
        }
    }

    pub fn head(&self) -> Option<&Head> {
        match self {
            Value::Node(node) => Some(&node.head),
            _ => None,
        }
    }

    pub fn is_absent(&self) -> bool {
        matches!(self, Value::Absent)
    }

    /// The number that stands for this function or measure in a choice.
    pub fn label(&self) -> i64 {
        self.head().map_or(UNKNOWN, |head| head.label(self.parts().len()))
    }

    /// Every variable inside is numbered below this.
    pub fn horizon(&self) -> usize {
        match self {
            Value::Operand(Operand::Var(var)) => var.index() + 1,
            Value::Node(node) => node.horizon,
            _ => 0,
        }
    }

    pub fn is_static(&self) -> bool {
        self.horizon() == 0
    }

    pub fn variables(&self) -> usize {
        match self {
            Value::Node(node) => node.variables,
            _ => usize::from(!self.is_static()),
        }
    }

    pub fn table(&self) -> usize {
        match self {
            Value::Node(node) => node.table,
            _ => 0,
        }
    }
}

pub(super) fn is_scalar(ty: &Type) -> bool {
    matches!(ty, Type::Bool | Type::Nat | Type::Int | Type::Prob | Type::Real)
}

/// Whether a value of this type can hold a function or a measure.
pub(super) fn is_higher_order(ty: &Type) -> bool {
    match ty {
        Type::Function(..) | Type::Measure(_) => true,
        Type::Pair(first, second) => is_higher_order(first) || is_higher_order(second),
        Type::Array(element) => is_higher_order(element),
        Type::Sum(sum) => sum.constructors.iter().flat_map(|c| &c.fields).any(is_higher_order),
        _ => false,
    }
}

/// The type of a measure's outcome. Any other type stands for itself.
pub(super) fn outcome(ty: &Type) -> &Type {
    match ty {
        Type::Measure(outcome) => outcome,
        _ => ty,
    }
}

/// The type of what a function gives when it has `count` more arguments.
pub(super) fn after(mut ty: &Type, count: usize) -> &Type {
    for _ in 0..count {
        let Type::Function(_, result) = ty else { unreachable!("only functions are applied") };
        ty = result;
    }
    ty
}
