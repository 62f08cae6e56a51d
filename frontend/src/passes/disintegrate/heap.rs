//! The heap of lazy bindings: the statements of one block, as a graph of what reads what.
//!
//! Statements can be added, replaced and removed in any order, so long as the graph has no cycle,
//! and every change can be undone. [Forward evaluation](super::forward) makes a block of it again.

use std::collections::hash_map::Entry;
use std::ops::Range;
use std::rc::Rc;

use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;

use crate::ir::{Block, Op, Operand, Statement, Var};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(u32);
entity_impl!(NodeId, "node");

#[derive(Clone)]
pub struct Node {
    /// `None` once removed. The node still marks a place.
    pub statement: Option<Rc<Statement>>,
    /// Its part of the heap's list of reads.
    reads: Range<u32>,
    /// No less than the rank of any node that this reads, which cuts searches short.
    rank: u32,
    /// A node that was not in the source stands just before this one.
    before: Option<NodeId>,
    /// Whether backward evaluation wrote it.
    pub is_solution: bool,
}

/// What lies between a block and the one around it.
#[derive(Clone, Copy, PartialEq)]
pub enum Border {
    /// An arm of a branch. Draws from outside can be moved in.
    Arm,
    /// The body of a loop. Only the elements of arrays from outside can be moved in.
    Loop,
    /// What lies outside is constant.
    Wall,
}

enum Change {
    Node(NodeId, Node),
    Home(Var, Option<NodeId>),
}

#[derive(Clone, Copy)]
pub struct Mark(usize);

pub struct Heap {
    pub nodes: PrimaryMap<NodeId, Node>,
    pub results: Vec<Operand>,
    pub border: Border,
    /// Where statements go that belong with no other.
    pub cursor: NodeId,
    /// Conditions with the values that they have wherever the weight in this block is not zero.
    pub given: Vec<(Operand, bool)>,
    homes: FxHashMap<Var, NodeId>,
    /// The variables that each statement reads or once read, in one list.
    reads: Vec<Var>,
    changes: Vec<Change>,
}

impl Heap {
    pub fn load(block: Block, border: Border) -> Self {
        let cursor = NodeId::new(block.statements.len());
        let guards = block.statements.iter().filter_map(|statement| match statement.op {
            Op::Guard(holds) if border == Border::Arm => Some((holds, true)),
            _ => None,
        });
        let given = guards.collect();
        let count = block.statements.len() + 1;
        let mut nodes = PrimaryMap::with_capacity(count);
        let mut homes = FxHashMap::with_capacity_and_hasher(count, Default::default());
        let mut all = Vec::with_capacity(2 * count);
        for (rank, statement) in (0..).zip(block.statements.into_iter().map(Some).chain([None])) {
            let outs = statement.iter().flat_map(|statement| &statement.outs);
            homes.extend(outs.map(|&out| (out, nodes.next_key())));
            let reads = statement.as_ref().map_or(0..0, |it| list_reads(&it.op, &mut all));
            let statement = statement.map(Rc::new);
            nodes.push(Node { statement, reads, rank, before: None, is_solution: false });
        }
        let (results, changes) = (block.results, Vec::new());
        Self { nodes, results, border, cursor, given, homes, reads: all, changes }
    }

    /// The node that binds an atom, if it is a variable of this block.
    pub fn home(&self, atom: Operand) -> Option<NodeId> {
        let node = *self.homes.get(&atom.var()?)?;
        self.nodes[node].statement.is_some().then_some(node)
    }

    /// The place before every statement of the source.
    pub fn first(&self) -> NodeId {
        NodeId::new(0)
    }

    pub fn statement(&self, node: NodeId) -> Rc<Statement> {
        self.nodes[node].statement.clone().expect("the node has not been removed")
    }

    /// The variables of this block that a node reads, each with its home.
    pub fn reads(&self, node: NodeId) -> impl Iterator<Item = (Var, NodeId)> {
        let reads = self.nodes[node].reads.clone().map(|at| self.reads[at as usize]);
        reads.filter_map(|var| Some((var, self.home(var.into())?)))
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
            let home = self.homes.insert(out, node);
            self.changes.push(Change::Home(out, home));
            rank = home.map_or(rank, |home| rank.min(self.nodes[home].rank));
        }
        let reads = list_reads(&statement.op, &mut self.reads);
        let changed = self.change(node);
        changed.reads = reads;
        changed.statement = Some(Rc::new(statement));
        changed.rank = rank;
        let (mut first, mut pending) = (Some(node), Vec::new());
        while let Some(node) = first.take().or_else(|| pending.pop()) {
            for at in self.nodes[node].reads.clone() {
                let Some(&home) = self.homes.get(&self.reads[at as usize]) else { continue };
                if self.nodes[home].rank > rank {
                    self.change(home).rank = rank;
                    pending.push(home);
                }
            }
        }
    }

    /// Records that a variable's home binds it no more. What reads it keeps its rank.
    pub fn unbind(&mut self, var: Var) {
        let home = self.homes[&var];
        let (rank, reads) = (self.nodes[home].rank, 0..0);
        let vacancy = Node { statement: None, reads, rank, before: Some(home), is_solution: false };
        let vacancy = self.nodes.push(vacancy);
        self.changes.push(Change::Home(var, self.homes.insert(var, vacancy)));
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
                Change::Home(var, Some(home)) => drop(self.homes.insert(var, home)),
                Change::Home(var, None) => drop(self.homes.remove(&var)),
            }
        }
    }

    /// The statements that have been added or replaced since a mark.
    pub fn written_since(&self, mark: Mark) -> Vec<Rc<Statement>> {
        let homes = self.changes[mark.0..].iter().filter_map(|change| match change {
            Change::Home(var, _) => self.home((*var).into()),
            Change::Node(..) => None,
        });
        let mut homes: Vec<NodeId> = homes.collect();
        homes.sort();
        homes.dedup();
        homes.into_iter().map(|node| self.statement(node)).collect()
    }

    /// The nodes on any way from one of `firsts` to `last`, ends included, each after those that it reads,
    /// and how many nodes were looked at. There are none if `last` depends on none of them.
    pub fn between(&self, firsts: &[NodeId], last: NodeId) -> (Vec<NodeId>, usize) {
        let floor = firsts.iter().map(|&first| self.nodes[first].rank).min().unwrap_or(0);
        let is_end = |node| firsts == [node];
        let mut sorted = firsts.to_vec();
        sorted.sort();
        let mut leads_back: FxHashMap<NodeId, bool> = FxHashMap::default();
        let (mut found, mut pending) = (Vec::new(), vec![(last, false)]);
        while let Some((node, is_open)) = pending.pop() {
            let homes = self.reads(node).map(|(_, home)| home);
            let mut homes = homes.filter(|&home| !is_end(node) && self.nodes[home].rank >= floor);
            if is_open {
                if sorted.binary_search(&node).is_ok() || homes.any(|home| leads_back[&home]) {
                    leads_back.insert(node, true);
                    found.push(node);
                }
            } else if let Entry::Vacant(unseen) = leads_back.entry(node) {
                unseen.insert(false);
                pending.push((node, true));
                pending.extend(homes.map(|home| (home, false)));
            }
        }
        found.sort_by_key(|&node| self.nodes[node].rank);
        (found, leads_back.len())
    }

    /// The nodes that hold a statement, in the order of the source.
    pub fn in_source_order(&self) -> Vec<NodeId> {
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
