//! The block that is being solved, and the blocks around it. Each is a heap.
//!
//! Only the innermost heap is changed. To solve for a draw in another, an attempt fails with a
//! [demand](super::Failure::Demand) for it.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use crate::ir::{Block, Op, Operand, Statement, Var};
use crate::passes::disintegrate::figure7::heap::{Heap, NodeId};

/// What kind of block a scope is, which says what can be moved into it from outside.
#[derive(Clone, Copy, PartialEq)]
pub enum ScopeKind {
    /// An arm of a branch. Draws can be moved in.
    Arm,
    /// The body of a loop or a function. Only the elements of arrays can be moved in.
    Body,
    /// A measure on its own, as under `disint`. What lies outside is held constant.
    Closed,
}

struct Scope {
    heap: Heap,
    kind: ScopeKind,
    /// Where statements go that belong with no other.
    cursor: NodeId,
    /// Conditions with the values that they have wherever the weight in this block is not zero.
    assumptions: Vec<(Operand, bool)>,
}

#[derive(Default)]
pub struct Scopes {
    /// From the outside in. The *level* of a scope is its position here.
    stack: Vec<Scope>,
    /// Variables that must not be demanded, because they cannot be moved in.
    immovable: FxHashSet<Var>,
}

impl Scopes {
    pub(super) fn push(&mut self, block: Block, kind: ScopeKind) {
        let guards = block.statements.iter().filter_map(|statement| match statement.op {
            Op::Guard(holds) if kind == ScopeKind::Arm => Some((holds, true)),
            _ => None,
        });
        let assumptions = guards.collect();
        let (heap, cursor) = Heap::load(block);
        self.stack.push(Scope { heap, kind, cursor, assumptions });
    }

    pub(super) fn pop(&mut self) -> Heap {
        self.stack.pop().expect("a block is being solved").heap
    }

    fn top(&self) -> &Scope {
        self.stack.last().expect("a block is being solved")
    }

    fn top_mut(&mut self) -> &mut Scope {
        self.stack.last_mut().expect("a block is being solved")
    }

    pub(super) fn innermost(&self) -> &Heap {
        &self.top().heap
    }

    pub(super) fn innermost_mut(&mut self) -> &mut Heap {
        &mut self.top_mut().heap
    }

    pub(super) fn depth(&self) -> usize {
        self.stack.len()
    }

    pub fn cursor(&self) -> NodeId {
        self.top().cursor
    }

    /// Moves the cursor, and gives where it was.
    pub(super) fn move_cursor(&mut self, node: NodeId) -> NodeId {
        std::mem::replace(&mut self.top_mut().cursor, node)
    }

    pub(super) fn find(&self, operand: Operand) -> Option<(usize, Rc<Statement>)> {
        operand.var()?;
        for (level, Scope { heap, kind, .. }) in self.stack.iter().enumerate().rev() {
            if let Some(node) = heap.node_of(operand) {
                return Some((level, heap.statement(node)));
            }
            if *kind == ScopeKind::Closed {
                break;
            }
        }
        None
    }

    /// Whether the scope at a level lies outside the block being solved.
    pub fn is_outside(&self, level: usize) -> bool {
        level + 1 < self.stack.len()
    }

    /// Whether a loop lies between the block being solved and the scope at a level.
    pub fn is_beyond_loop(&self, level: usize) -> bool {
        self.stack[level + 1..].iter().any(|scope| scope.kind == ScopeKind::Body)
    }

    pub(super) fn assume(&mut self, condition: Operand, truth: bool) {
        self.top_mut().assumptions.push((condition, truth));
    }

    /// The conditions that the arms around the block being solved settle, the latest first.
    pub fn assumptions(&self) -> impl Iterator<Item = (Operand, bool)> {
        self.stack.iter().rev().flat_map(|scope| scope.assumptions.iter().rev().copied())
    }

    pub fn is_immovable(&self, var: Var) -> bool {
        self.immovable.contains(&var)
    }

    /// Says whether this changed anything.
    pub(super) fn set_immovable(&mut self, var: Var, is_immovable: bool) -> bool {
        if is_immovable { self.immovable.insert(var) } else { self.immovable.remove(&var) }
    }
}
