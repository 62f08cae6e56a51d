//! Splitting a value into a static skeleton and dynamic leaves.
//!
//! This one mechanism carries values through join points, arrays, the state of loops, and the
//! parameters and results of residual functions: the leaves cross in residual variables, and the
//! skeleton stays with the specialiser.

use std::hash::{Hash, Hasher};
use std::rc::Rc;

use rustc_hash::FxHasher;

use super::value::{Head, UNKNOWN, Value};
use crate::ir::{Operand, Vars};
use crate::types::Type;

#[derive(Clone, PartialEq)]
pub(super) enum Shape {
    /// Exactly this value. No leaves.
    Known(Value),
    /// One operand of this type.
    Leaf(Type),
    /// A function or measure of this type, reified as one operand.
    Reified(Type),
    Node(Head, Vec<Shape>),
    /// An array of any size. The shape of its elements holds no variables.
    Array(Rc<Shape>),
}

/// A longer list crosses as an array, and not element by element.
pub(super) const SHORT_LIST: usize = 16;

/// How deep a fingerprint looks, and at how many parts of each node.
const SKETCH: (usize, usize) = (2, 8);

pub(super) const ABSENT: Shape = Shape::Known(Value::Absent);

impl Shape {
    /// The shape whose leaves are [`Type::leaves`].
    pub fn boundary(ty: &Type) -> Shape {
        Shape::of_type(ty, &|ty| Shape::Reified(ty.clone()))
    }

    /// The shape of every value of a type, but with no room yet for its functions and measures.
    pub fn first_order(ty: &Type) -> Shape {
        Shape::of_type(ty, &|_| ABSENT)
    }

    /// The shape of every value of a type, given that of its functions and measures.
    pub fn of_type(ty: &Type, higher: &dyn Fn(&Type) -> Shape) -> Shape {
        let of = |ty: &Type| Shape::of_type(ty, higher);
        match ty {
            Type::Unit => Shape::Node(Head::Tuple, Vec::new()),
            Type::Pair(first, second) => Shape::Node(Head::Tuple, vec![of(first), of(second)]),
            Type::Sum(sum) => {
                let fields = |fields: &[Type]| fields.iter().map(of).collect();
                let arms = sum
                    .constructors
                    .iter()
                    .map(|arm| Shape::Node(Head::Tuple, fields(&arm.fields)));
                Shape::Node(Head::Sum, [Shape::Leaf(Type::Nat)].into_iter().chain(arms).collect())
            }
            Type::Array(element) => Shape::Array(Rc::new(of(element))),
            Type::Function(..) | Type::Measure(_) => higher(ty),
            scalar => Shape::Leaf(scalar.clone()),
        }
    }

    /// The shape of a value in which the variables numbered from `first` on are leaves.
    pub fn of(value: &Value, first: usize, vars: &Vars) -> Shape {
        match value.horizon() <= first {
            true => Shape::Known(value.clone()),
            false => Shape::opened(value, vars, &|part| Shape::of(part, first, vars)),
        }
    }

    /// The shape of a value in which every scalar outside a closure is a leaf.
    pub fn general(value: &Value, vars: &Vars) -> Shape {
        match value.head() {
            Some(Head::Closure(_) | Head::Failure(_)) => Shape::of(value, 0, vars),
            _ => Shape::opened(value, vars, &|part| Shape::general(part, vars)),
        }
    }

    /// The shape of the outermost layer of a value, given those of its parts.
    fn opened(value: &Value, vars: &Vars, of: &dyn Fn(&Value) -> Shape) -> Shape {
        match value {
            Value::Absent => ABSENT,
            Value::Operand(operand) => Shape::Leaf(operand.ty(vars)),
            Value::Node(node) => match &node.head {
                Head::Columns(element) => Shape::Array(element.clone()),
                Head::List(ty) if node.parts.len() > SHORT_LIST => {
                    Shape::Array(Rc::new(Shape::of_elements(ty, &node.parts, vars)))
                }
                head => Shape::Node(head.clone(), node.parts.iter().map(of).collect()),
            },
        }
    }

    /// A shape for the elements of an array that holds these values.
    pub fn of_elements(ty: &Type, elements: &[Value], vars: &Vars) -> Shape {
        let shape = Shape::first_order(ty);
        match super::value::is_higher_order(ty) {
            true => elements.iter().fold(shape, |shape, value| shape.admit(value, vars)),
            false => shape,
        }
    }

    /// The least shape that also fits a value, whose variables all become leaves.
    pub fn admit(&self, value: &Value, vars: &Vars) -> Shape {
        self.join(&Shape::of(value, 0, vars), vars)
    }

    /// The least shape that fits all that either fits.
    pub fn join(&self, other: &Shape, vars: &Vars) -> Shape {
        use Shape::{Array, Known, Leaf, Node, Reified};
        let known = |value: &Value| Known(value.clone());
        match (self, other) {
            (shape, Known(Value::Absent)) | (Known(Value::Absent), shape) => shape.clone(),
            (Known(a), Known(b)) if a == b => self.clone(),
            (Known(a), Known(b)) => {
                Shape::opened(a, vars, &known).join(&Shape::opened(b, vars, &known), vars)
            }
            (Known(value), _) => Shape::opened(value, vars, &known).join(other, vars),
            (_, Known(value)) => self.join(&Shape::opened(value, vars, &known), vars),
            (Reified(_), _) | (Leaf(_), Leaf(_)) => self.clone(),
            (_, Reified(_)) => other.clone(),
            (Node(head, a), Node(other, b))
                if head == other && a.len() == b.len() && *head != Head::Choice =>
            {
                Node(head.clone(), a.iter().zip(b).map(|(a, b)| a.join(b, vars)).collect())
            }
            (Array(_) | Node(Head::List(_), _), _) => {
                Array(Rc::new(self.element(vars).join(&other.element(vars), vars)))
            }
            _ => {
                let mut all = self.alternatives().to_vec();
                for new in other.alternatives() {
                    match all.iter_mut().find(|old| old.label() == new.label()) {
                        Some(old) => *old = old.join(new, vars),
                        None => all.push(new.clone()),
                    }
                }
                all.insert(0, Leaf(Type::Nat));
                Node(Head::Choice, all)
            }
        }
    }

    /// A shape without variables for the elements of an array of this shape.
    fn element(&self, vars: &Vars) -> Shape {
        match self {
            Shape::Array(element) => (**element).clone(),
            Shape::Node(Head::List(ty), elements) => elements
                .iter()
                .fold(Shape::first_order(ty), |all, each| all.join(&each.closed(vars), vars)),
            _ => unreachable!("an array joins only an array"),
        }
    }

    fn closed(&self, vars: &Vars) -> Shape {
        match self {
            Shape::Known(value) => Shape::of(value, 0, vars),
            Shape::Node(head, parts) => {
                Shape::Node(head.clone(), parts.iter().map(|part| part.closed(vars)).collect())
            }
            _ => self.clone(),
        }
    }

    fn alternatives(&self) -> &[Shape] {
        match self {
            Shape::Node(Head::Choice, parts) => &parts[1..],
            _ => std::slice::from_ref(self),
        }
    }

    /// The number that stands for a function or measure of this shape in a choice.
    pub fn label(&self) -> i64 {
        match self {
            Shape::Known(value) => value.label(),
            Shape::Node(head, parts) => head.label(parts.len()),
            _ => UNKNOWN,
        }
    }

    /// Whether a value can cross in this shape, which holds no variables.
    pub fn fits(&self, value: &Value, vars: &Vars) -> bool {
        self.admit(value, vars) == *self
    }

    /// A number that equal shapes share, from the functions and constants near the top.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = FxHasher::default();
        self.sketch(SKETCH.0, &mut hasher);
        hasher.finish()
    }

    fn sketch(&self, depth: usize, hasher: &mut FxHasher) {
        let (head, count) = match self {
            Shape::Known(Value::Operand(operand)) => return operand.hash(hasher),
            Shape::Known(Value::Node(node)) => (&node.head, node.parts.len()),
            Shape::Node(head, parts) => (head, parts.len()),
            _ => return,
        };
        if let Head::Closure(procedure) = head {
            procedure.label.hash(hasher);
        }
        for position in (0..count.min(SKETCH.1)).filter(|_| depth > 0) {
            match self {
                Shape::Node(_, parts) => parts[position].sketch(depth - 1, hasher),
                Shape::Known(value) => {
                    Shape::Known(value.parts()[position].clone()).sketch(depth - 1, hasher)
                }
                _ => {}
            }
        }
    }

    pub fn leaves(&self) -> Vec<Type> {
        let mut leaves = Vec::new();
        self.add_leaves(&mut leaves);
        leaves
    }

    fn add_leaves(&self, leaves: &mut Vec<Type>) {
        match self {
            Shape::Known(_) => {}
            Shape::Leaf(ty) | Shape::Reified(ty) => leaves.push(ty.clone()),
            Shape::Node(_, parts) => parts.iter().for_each(|part| part.add_leaves(leaves)),
            Shape::Array(element) => leaves.extend(element.columns().into_iter().map(Type::array)),
        }
    }

    /// The element types of the columns of an array of this shape.
    pub fn columns(&self) -> Vec<Type> {
        let leaves = self.leaves();
        if leaves.is_empty() { vec![Type::Bool] } else { leaves }
    }

    /// Reflects leaves: the value of this shape that they make up.
    pub fn rebuild(&self, leaves: &[Operand]) -> Value {
        self.take(&mut leaves.iter().copied())
    }

    fn take(&self, leaves: &mut impl Iterator<Item = Operand>) -> Value {
        match self {
            Shape::Known(value) => value.clone(),
            Shape::Leaf(_) | Shape::Reified(_) => leaves.next().expect("a leaf for each").into(),
            Shape::Node(head, parts) => {
                Value::node(head.clone(), parts.iter().map(|part| part.take(leaves)).collect())
            }
            Shape::Array(element) => {
                let columns = leaves.take(element.columns().len()).map(Value::from).collect();
                Value::node(Head::Columns(element.clone()), columns)
            }
        }
    }
}
