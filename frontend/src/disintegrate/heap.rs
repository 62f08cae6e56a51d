//! The heap of lazy bindings: the statements of one block, as a graph of what reads what.
//!
//! Statements can be added, replaced and removed in any order, so long as the graph has no cycle,
//! and every change can be undone. [Forward evaluation](super::forward) makes a block of it again.

use std::collections::hash_map::Entry;
use std::rc::Rc;

use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;

use crate::residual::{Atom, Block, Op, Statement, Var};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(u32);
entity_impl!(NodeId, "node");

#[derive(Clone)]
pub struct Node {
    /// `None` once removed. The node still marks a place.
    pub statement: Option<Rc<Statement>>,
    reads: Rc<[Var]>,
    /// No less than the rank of any node that this reads, which cuts searches short.
    rank: usize,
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
    pub results: Vec<Atom>,
    pub border: Border,
    /// Where statements go that belong with no other.
    pub cursor: NodeId,
    /// Conditions with the values that they have wherever the weight in this block is not zero.
    pub given: Vec<(Atom, bool)>,
    homes: FxHashMap<Var, NodeId>,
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
        let (mut nodes, mut homes) = (PrimaryMap::new(), FxHashMap::default());
        for (rank, statement) in block.statements.into_iter().map(Some).chain([None]).enumerate() {
            let outs = statement.iter().flat_map(|statement| &statement.outs);
            homes.extend(outs.map(|&out| (out, nodes.next_key())));
            let reads = statement.iter().flat_map(|statement| statement.op.free_vars()).collect();
            let statement = statement.map(Rc::new);
            nodes.push(Node { statement, reads, rank, before: None, is_solution: false });
        }
        Self { nodes, results: block.results, border, cursor, given, homes, changes: Vec::new() }
    }

    /// The node that binds an atom, if it is a variable of this block.
    pub fn home(&self, atom: Atom) -> Option<NodeId> {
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
        let reads = self.nodes[node].reads.iter();
        reads.filter_map(|&var| Some((var, self.home(var.into())?)))
    }

    /// Adds a statement just before a node. Whatever bound its variables must bind them no more.
    pub fn add(&mut self, before: NodeId, statement: Statement, is_solution: bool) -> NodeId {
        let (rank, reads) = (self.nodes[before].rank, Rc::from([]));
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
        let changed = self.change(node);
        changed.reads = statement.op.free_vars().into();
        changed.statement = Some(Rc::new(statement));
        changed.rank = rank;
        let mut pending = vec![node];
        while let Some(node) = pending.pop() {
            let homes = self.nodes[node].reads.iter().filter_map(|var| self.homes.get(var));
            for home in homes.copied().collect::<Vec<_>>() {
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
        let (rank, reads) = (self.nodes[home].rank, Rc::from([]));
        let vacancy = Node { statement: None, reads, rank, before: Some(home), is_solution: false };
        let vacancy = self.nodes.push(vacancy);
        self.changes.push(Change::Home(var, self.homes.insert(var, vacancy)));
    }

    pub fn remove(&mut self, node: NodeId) {
        let removed = self.change(node);
        (removed.statement, removed.reads) = (None, Rc::from([]));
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
        let mut leads_back: FxHashMap<NodeId, bool> = FxHashMap::default();
        let (mut found, mut pending) = (Vec::new(), vec![(last, false)]);
        while let Some((node, is_open)) = pending.pop() {
            let homes = self.reads(node).map(|(_, home)| home);
            let mut homes = homes.filter(|&home| !is_end(node) && self.nodes[home].rank >= floor);
            if is_open {
                if firsts.contains(&node) || homes.any(|home| leads_back[&home]) {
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
        let mut ahead: Vec<Vec<NodeId>> = vec![Vec::new(); self.nodes.len()];
        let mut pending = Vec::new();
        for (id, node) in &self.nodes {
            match node.before {
                Some(anchor) => ahead[anchor.index()].push(id),
                None => pending.push(id),
            }
        }
        // From the end: a node, then those that were put before it, the latest first.
        let mut order = Vec::new();
        while let Some(node) = pending.pop() {
            order.extend(self.nodes[node].statement.is_some().then_some(node));
            pending.append(&mut ahead[node.index()]);
        }
        order.reverse();
        order
    }
}
