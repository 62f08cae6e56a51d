//! The heap of lazy bindings: the statements of one block, as a graph of what reads what.
//!
//! Statements can be added, replaced and removed in any order, so long as the graph has no cycle,
//! and every change can be undone. [`fwd_exec`](super::forward::fwd_exec) makes a block of it again.

use std::collections::hash_map::Entry;
use std::ops::Range;
use std::rc::Rc;

use cranelift_entity::{EntityRef, Keys, PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;

use crate::ir::{Block, Op, Operand, Statement, Var};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(u32);
entity_impl!(NodeId, "node");

#[derive(Clone)]
struct Node {
    /// `None` once removed. The node still marks a place.
    statement: Option<Rc<Statement>>,
    /// Its part of the heap's list of reads.
    reads: Range<u32>,
    /// No less than the rank of any node that this reads, which cuts searches short.
    rank: u32,
    /// A node that was not in the loaded block stands just before this one.
    before: Option<NodeId>,
    /// Whether backward evaluation wrote it.
    is_solution: bool,
}

enum Change {
    Node(NodeId, Node),
    Definer(Var, Option<NodeId>),
}

#[derive(Clone, Copy)]
pub struct Mark(usize);

pub struct Heap {
    nodes: PrimaryMap<NodeId, Node>,
    results: Vec<Operand>,
    /// The node that binds each variable.
    definers: FxHashMap<Var, NodeId>,
    /// The variables that each statement reads or once read, in one list.
    reads: Vec<Var>,
    changes: Vec<Change>,
}

impl Heap {
    /// The heap of a block's statements, and an empty node that marks their end. This is
    /// `do {g; e}` pushing `g`, in both `fwdExec` and `bwdExec`, for each `g` of the block.
    pub fn load(block: Block) -> (Self, NodeId) {
        let end = NodeId::new(block.statements.len());
        let count = block.statements.len() + 1;
        let mut nodes = PrimaryMap::with_capacity(count);
        let mut definers = FxHashMap::with_capacity_and_hasher(count, Default::default());
        let mut all = Vec::with_capacity(2 * count);
        for (rank, statement) in (0..).zip(block.statements.into_iter().map(Some).chain([None])) {
            let outs = statement.iter().flat_map(|statement| &statement.outs);
            definers.extend(outs.map(|&out| (out, nodes.next_key())));
            let reads = statement.as_ref().map_or(0..0, |it| list_reads(&it.op, &mut all));
            let statement = statement.map(Rc::new);
            nodes.push(Node { statement, reads, rank, before: None, is_solution: false });
        }
        (Self { nodes, results: block.results, definers, reads: all, changes: Vec::new() }, end)
    }

    pub fn results(&self) -> &[Operand] {
        &self.results
    }

    /// The nodes so far, in the order in which they were made.
    pub fn nodes(&self) -> Keys<NodeId> {
        self.nodes.keys()
    }

    /// Those that were made after the first few. Skipping through [`nodes`](Self::nodes) would take
    /// time in proportion to the whole heap.
    pub fn nodes_after(&self, count: usize) -> impl Iterator<Item = NodeId> + use<> {
        (count..self.nodes.len()).map(NodeId::new)
    }

    /// The node that binds an operand, if it is a variable of this block.
    pub fn node_of(&self, operand: Operand) -> Option<NodeId> {
        let node = *self.definers.get(&operand.var()?)?;
        self.nodes[node].statement.is_some().then_some(node)
    }

    /// The place before every statement of the loaded block.
    pub fn first(&self) -> NodeId {
        NodeId::new(0)
    }

    /// The statement of a node, unless it has been removed.
    pub fn get(&self, node: NodeId) -> Option<Rc<Statement>> {
        self.nodes[node].statement.clone()
    }

    pub fn statement(&self, node: NodeId) -> Rc<Statement> {
        self.get(node).expect("the node has not been removed")
    }

    pub fn statements(&self, nodes: &[NodeId]) -> Vec<Rc<Statement>> {
        nodes.iter().map(|&node| self.statement(node)).collect()
    }

    /// Whether backward evaluation wrote a node.
    pub fn is_solution(&self, node: NodeId) -> bool {
        self.nodes[node].is_solution
    }

    /// The variables of this block that a node reads, each with the node that binds it.
    pub fn reads(&self, node: NodeId) -> impl Iterator<Item = (Var, NodeId)> {
        let reads = self.nodes[node].reads.clone().map(|at| self.reads[at as usize]);
        reads.filter_map(|var| Some((var, self.node_of(var.into())?)))
    }

    /// Adds a statement just before a node. Whatever bound its variables must bind them no more.
    pub fn add(&mut self, before: NodeId, statement: Statement, is_solution: bool) -> NodeId {
        let (rank, reads) = (self.nodes[before].rank, 0..0);
        let place = Node { statement: None, reads, rank, before: Some(before), is_solution };
        let node = self.nodes.push(place);
        self.replace(node, statement);
        node
    }

    pub fn replace(&mut self, node: NodeId, statement: Statement) {
        let mut rank = self.nodes[node].rank;
        for &out in &statement.outs {
            let definer = self.definers.insert(out, node);
            self.changes.push(Change::Definer(out, definer));
            rank = definer.map_or(rank, |definer| rank.min(self.nodes[definer].rank));
        }
        let reads = list_reads(&statement.op, &mut self.reads);
        let changed = self.change(node);
        changed.reads = reads;
        changed.statement = Some(Rc::new(statement));
        changed.rank = rank;
        let (mut first, mut pending) = (Some(node), Vec::new());
        while let Some(node) = first.take().or_else(|| pending.pop()) {
            for at in self.nodes[node].reads.clone() {
                let Some(&definer) = self.definers.get(&self.reads[at as usize]) else { continue };
                if self.nodes[definer].rank > rank {
                    self.change(definer).rank = rank;
                    pending.push(definer);
                }
            }
        }
    }

    /// Records that a variable is no longer bound by its node. What reads it keeps its rank.
    pub fn unbind(&mut self, var: Var) {
        let definer = self.definers[&var];
        let (rank, reads) = (self.nodes[definer].rank, 0..0);
        let vacancy =
            Node { statement: None, reads, rank, before: Some(definer), is_solution: false };
        let vacancy = self.nodes.push(vacancy);
        self.changes.push(Change::Definer(var, self.definers.insert(var, vacancy)));
    }

    pub fn remove(&mut self, node: NodeId) {
        let removed = self.change(node);
        (removed.statement, removed.reads) = (None, 0..0);
    }

    fn change(&mut self, node: NodeId) -> &mut Node {
        self.changes.push(Change::Node(node, self.nodes[node].clone()));
        &mut self.nodes[node]
    }

    pub fn mark(&self) -> Mark {
        Mark(self.changes.len())
    }

    pub fn undo(&mut self, mark: Mark) {
        for change in self.changes.drain(mark.0..).rev() {
            match change {
                Change::Node(id, node) => self.nodes[id] = node,
                Change::Definer(var, Some(definer)) => drop(self.definers.insert(var, definer)),
                Change::Definer(var, None) => drop(self.definers.remove(&var)),
            }
        }
    }

    /// The statements that have been added or replaced since a mark.
    pub fn written_since(&self, mark: Mark) -> Vec<Rc<Statement>> {
        let definers = self.changes[mark.0..].iter().filter_map(|change| match change {
            Change::Definer(var, _) => self.node_of((*var).into()),
            Change::Node(..) => None,
        });
        let mut definers: Vec<NodeId> = definers.collect();
        definers.sort();
        definers.dedup();
        definers.into_iter().map(|node| self.statement(node)).collect()
    }

    /// The nodes on any dependence path from one of `firsts` to `last`, ends included, each after
    /// those that it reads, and how many nodes were looked at. There are none if there is no path.
    pub fn between(&self, firsts: &[NodeId], last: NodeId) -> (Vec<NodeId>, usize) {
        let floor = firsts.iter().map(|&first| self.nodes[first].rank).min().unwrap_or(0);
        let is_end = |node| firsts == [node];
        let mut sorted = firsts.to_vec();
        sorted.sort();
        let mut leads_back: FxHashMap<NodeId, bool> = FxHashMap::default();
        let (mut found, mut pending) = (Vec::new(), vec![(last, false)]);
        while let Some((node, is_open)) = pending.pop() {
            let definers = self.reads(node).map(|(_, definer)| definer);
            let mut definers =
                definers.filter(|&definer| !is_end(node) && self.nodes[definer].rank >= floor);
            if is_open {
                if sorted.binary_search(&node).is_ok()
                    || definers.any(|definer| leads_back[&definer])
                {
                    leads_back.insert(node, true);
                    found.push(node);
                }
            } else if let Entry::Vacant(unseen) = leads_back.entry(node) {
                unseen.insert(false);
                pending.push((node, true));
                pending.extend(definers.map(|definer| (definer, false)));
            }
        }
        found.sort_by_key(|&node| self.nodes[node].rank);
        (found, leads_back.len())
    }

    /// The nodes that hold a statement, in program order.
    pub fn in_program_order(&self) -> Vec<NodeId> {
        // For each node, the latest that was put before it, and the one that was put there before it.
        let mut links = vec![(None, None); self.nodes.len()];
        let mut last = None;
        for (id, node) in &self.nodes {
            let latest = node.before.map_or(&mut last, |anchor| &mut links[anchor.index()].0);
            let earlier = latest.replace(id);
            links[id.index()].1 = earlier;
        }
        // From the end: a node, then those that were put before it, the latest first.
        let (mut order, mut pending) = (Vec::with_capacity(links.len()), Vec::from_iter(last));
        while let Some(node) = pending.pop() {
            order.extend(self.nodes[node].statement.is_some().then_some(node));
            let (inside, earlier) = links[node.index()];
            pending.extend(earlier.into_iter().chain(inside));
        }
        order.reverse();
        order
    }
}

/// Adds what an operation reads to a list, and says where.
fn list_reads(op: &Op, all: &mut Vec<Var>) -> Range<u32> {
    let start = all.len() as u32;
    op.add_free_vars(all);
    start..all.len() as u32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::Span;
    use crate::tables::Prim;

    /// The statement `out = -operand`.
    fn negation(out: usize, operand: usize) -> Statement {
        let op = Op::Prim(Prim::Neg, vec![Var::new(operand).into()]);
        Statement { outs: vec![Var::new(out)], op, span: Span::default() }
    }

    /// The heap of `v1 = -v0; v2 = -v0; v3 = -v1`, and its nodes.
    fn example() -> (Heap, [NodeId; 3]) {
        let statements = vec![negation(1, 0), negation(2, 0), negation(3, 1)];
        (Heap::load(Block { statements, results: Vec::new() }).0, [0, 1, 2].map(NodeId::new))
    }

    #[test]
    fn a_path_follows_a_definition_that_was_turned_around() {
        let (mut heap, [a, b, c]) = example();
        assert_eq!(heap.between(&[a], c).0, [a, c]);
        assert_eq!(heap.between(&[b], c).0, []);
        heap.replace(a, negation(1, 2));
        assert_eq!(heap.between(&[b], c).0, [b, a, c]);
    }

    #[test]
    fn undoing_restores_the_order_and_the_bindings() {
        let (mut heap, [a, b, c]) = example();
        let mark = heap.mark();
        heap.remove(b);
        let added = heap.add(a, negation(2, 0), true);
        assert_eq!(heap.in_program_order(), [added, a, c]);
        assert_eq!(heap.node_of(Var::new(2).into()), Some(added));
        heap.undo(mark);
        assert_eq!(heap.in_program_order(), [a, b, c]);
        assert_eq!(heap.node_of(Var::new(2).into()), Some(b));
    }
}
