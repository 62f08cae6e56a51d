//! Splitting a value into a static skeleton and dynamic leaves.
//!
//! This one mechanism carries values through join points, arrays, the state of loops, and the
//! parameters and results of residual functions: the leaves are passed in residual variables, and
//! the skeleton stays with the specialiser.
//!
//! ```text
//! (x, [1, y])   ⇒   the skeleton (_, [1, _]), and the leaves x and y
//! ```

use std::hash::{Hash, Hasher};
use std::rc::Rc;

use rustc_hash::FxHasher;

use super::value::{Head, UNKNOWN, Value};
use crate::ir::{Operand, Vars};
use crate::types::Type;

#[derive(Clone, PartialEq)]
pub(super) enum Skeleton {
    /// Exactly this value. No leaves.
    Known(Value),
    /// One operand of this type.
    Leaf(Type),
    /// A function or measure of this type, reified as one operand.
    Reified(Type),
    Node(Head, Vec<Skeleton>),
    /// An array of any size. The skeleton of its elements holds no variables.
    Array(Rc<Skeleton>),
}

/// A longer list is passed as an array, and not element by element.
pub(super) const SHORT_LIST: usize = 16;

/// How deep a fingerprint looks, and at how many parts of each node.
const SKETCH: (usize, usize) = (2, 8);

pub(super) const ABSENT: Skeleton = Skeleton::Known(Value::Absent);

impl Skeleton {
    /// The skeleton whose leaves are [`Type::leaves`].
    pub fn boundary(ty: &Type) -> Skeleton {
        Skeleton::of_type(ty, &|ty| Skeleton::Reified(ty.clone()))
    }

    /// The skeleton of every value of a type, but with no room yet for its functions and measures.
    pub fn first_order(ty: &Type) -> Skeleton {
        Skeleton::of_type(ty, &|_| ABSENT)
    }

    /// The skeleton of every value of a type, given that of its functions and measures.
    pub fn of_type(ty: &Type, higher: &dyn Fn(&Type) -> Skeleton) -> Skeleton {
        let of = |ty: &Type| Skeleton::of_type(ty, higher);
        match ty {
            Type::Unit => Skeleton::Node(Head::Tuple, Vec::new()),
            Type::Pair(first, second) => Skeleton::Node(Head::Tuple, vec![of(first), of(second)]),
            Type::Sum(sum) => {
                let fields = |fields: &[Type]| fields.iter().map(of).collect();
                let arms = sum
                    .constructors
                    .iter()
                    .map(|arm| Skeleton::Node(Head::Tuple, fields(&arm.fields)));
                Skeleton::Node(
                    Head::Sum,
                    [Skeleton::Leaf(Type::Nat)].into_iter().chain(arms).collect(),
                )
            }
            Type::Array(element) => Skeleton::Array(Rc::new(of(element))),
            Type::Function(..) | Type::Measure(_) => higher(ty),
            scalar => Skeleton::Leaf(scalar.clone()),
        }
    }

    /// The skeleton of a value in which the variables numbered from `first` on are leaves.
    pub fn of(value: &Value, first: usize, vars: &Vars) -> Skeleton {
        match value.horizon() <= first {
            true => Skeleton::Known(value.clone()),
            false => Skeleton::opened(value, vars, &|part| Skeleton::of(part, first, vars)),
        }
    }

    /// The skeleton of a value in which every scalar outside a closure is a leaf.
    pub fn general(value: &Value, vars: &Vars) -> Skeleton {
        match value.head() {
            Some(Head::Closure(_) | Head::Failure(_)) => Skeleton::of(value, 0, vars),
            _ => Skeleton::opened(value, vars, &|part| Skeleton::general(part, vars)),
        }
    }

    /// The skeleton of the outermost layer of a value, given those of its parts.
    fn opened(value: &Value, vars: &Vars, of: &dyn Fn(&Value) -> Skeleton) -> Skeleton {
        match value {
            Value::Absent => ABSENT,
            Value::Operand(operand) => Skeleton::Leaf(operand.ty(vars)),
            Value::Node(node) => match &node.head {
                Head::Columns(element) => Skeleton::Array(element.clone()),
                Head::List(ty) if node.parts.len() > SHORT_LIST => {
                    Skeleton::Array(Rc::new(Skeleton::of_elements(ty, &node.parts, vars)))
                }
                head => Skeleton::Node(head.clone(), node.parts.iter().map(of).collect()),
            },
        }
    }

    /// A skeleton for the elements of an array that holds these values.
    pub fn of_elements(ty: &Type, elements: &[Value], vars: &Vars) -> Skeleton {
        let skeleton = Skeleton::first_order(ty);
        match super::value::is_higher_order(ty) {
            true => elements.iter().fold(skeleton, |skeleton, value| skeleton.admit(value, vars)),
            false => skeleton,
        }
    }

    /// The least skeleton that also fits a value, whose variables all become leaves.
    pub fn admit(&self, value: &Value, vars: &Vars) -> Skeleton {
        self.join(&Skeleton::of(value, 0, vars), vars)
    }

    /// The least skeleton that fits all that either fits.
    pub fn join(&self, other: &Skeleton, vars: &Vars) -> Skeleton {
        use Skeleton::{Array, Known, Leaf, Node, Reified};
        let known = |value: &Value| Known(value.clone());
        match (self, other) {
            (skeleton, Known(Value::Absent)) | (Known(Value::Absent), skeleton) => skeleton.clone(),
            (Known(a), Known(b)) if a == b => self.clone(),
            (Known(a), Known(b)) => {
                Skeleton::opened(a, vars, &known).join(&Skeleton::opened(b, vars, &known), vars)
            }
            (Known(value), _) => Skeleton::opened(value, vars, &known).join(other, vars),
            (_, Known(value)) => self.join(&Skeleton::opened(value, vars, &known), vars),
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

    /// A skeleton without variables for the elements of an array of this skeleton.
    fn element(&self, vars: &Vars) -> Skeleton {
        match self {
            Skeleton::Array(element) => (**element).clone(),
            Skeleton::Node(Head::List(ty), elements) => elements
                .iter()
                .fold(Skeleton::first_order(ty), |all, each| all.join(&each.closed(vars), vars)),
            _ => unreachable!("an array joins only an array"),
        }
    }

    fn closed(&self, vars: &Vars) -> Skeleton {
        match self {
            Skeleton::Known(value) => Skeleton::of(value, 0, vars),
            Skeleton::Node(head, parts) => {
                Skeleton::Node(head.clone(), parts.iter().map(|part| part.closed(vars)).collect())
            }
            _ => self.clone(),
        }
    }

    fn alternatives(&self) -> &[Skeleton] {
        match self {
            Skeleton::Node(Head::Choice, parts) => &parts[1..],
            _ => std::slice::from_ref(self),
        }
    }

    /// The number that stands for a function or measure of this skeleton in a choice.
    pub fn label(&self) -> i64 {
        match self {
            Skeleton::Known(value) => value.label(),
            Skeleton::Node(head, parts) => head.label(parts.len()),
            _ => UNKNOWN,
        }
    }

    /// Whether a value can be passed as the leaves of this skeleton, which holds no variables.
    pub fn fits(&self, value: &Value, vars: &Vars) -> bool {
        self.admit(value, vars) == *self
    }

    /// A number that equal skeletons share, from the functions and constants near the top.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = FxHasher::default();
        self.sketch(SKETCH.0, &mut hasher);
        hasher.finish()
    }

    fn sketch(&self, depth: usize, hasher: &mut FxHasher) {
        let (head, count) = match self {
            Skeleton::Known(Value::Operand(operand)) => return operand.hash(hasher),
            Skeleton::Known(Value::Node(node)) => (&node.head, node.parts.len()),
            Skeleton::Node(head, parts) => (head, parts.len()),
            _ => return,
        };
        if let Head::Closure(procedure) = head {
            procedure.label.hash(hasher);
        }
        for position in (0..count.min(SKETCH.1)).filter(|_| depth > 0) {
            match self {
                Skeleton::Node(_, parts) => parts[position].sketch(depth - 1, hasher),
                Skeleton::Known(value) => {
                    Skeleton::Known(value.parts()[position].clone()).sketch(depth - 1, hasher)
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
            Skeleton::Known(_) => {}
            Skeleton::Leaf(ty) | Skeleton::Reified(ty) => leaves.push(ty.clone()),
            Skeleton::Node(_, parts) => parts.iter().for_each(|part| part.add_leaves(leaves)),
            Skeleton::Array(element) => {
                leaves.extend(element.columns().into_iter().map(Type::array))
            }
        }
    }

    /// The element types of the columns of an array of this skeleton.
    pub fn columns(&self) -> Vec<Type> {
        let leaves = self.leaves();
        if leaves.is_empty() { vec![Type::Bool] } else { leaves }
    }

    /// Reflects leaves: the value of this skeleton that they make up.
    pub fn rebuild(&self, leaves: &[Operand]) -> Value {
        self.take(&mut leaves.iter().copied())
    }

    fn take(&self, leaves: &mut impl Iterator<Item = Operand>) -> Value {
        match self {
            Skeleton::Known(value) => value.clone(),
            Skeleton::Leaf(_) | Skeleton::Reified(_) => {
                leaves.next().expect("a leaf for each").into()
            }
            Skeleton::Node(head, parts) => {
                Value::node(head.clone(), parts.iter().map(|part| part.take(leaves)).collect())
            }
            Skeleton::Array(element) => {
                let columns = leaves.take(element.columns().len()).map(Value::from).collect();
                Value::node(Head::Columns(element.clone()), columns)
            }
        }
    }
}
