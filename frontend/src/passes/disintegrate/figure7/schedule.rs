//! The order in which [`fwd_exec`](super::forward::fwd_exec) runs the bindings of a heap.
//!
//! It is program order, except that
//!
//! - a statement comes after those that it reads, and
//! - one that can fail waits for every guard that came before it.
//!
//! The two conflict when a guard tests a solved value whose definition needs something that the
//! guard protected. That statement is then *speculated*: it runs ahead of the guard, with guards of
//! its own. Here `x` has been solved for, and `log(y)` is speculated:
//!
//! ```text
//! x <~ exponential(1)                     let true = 0 <= y
//! let true = x < y                   ⇒    x = t - log(y); observe(exponential(1), x)
//! observe(return x + log(y), t)           let true = x < y
//! ```

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::rc::Rc;

use cranelift_entity::SecondaryMap;

use super::heap::Heap;
use crate::analysis::{Facts, Risks};
use crate::ir::builder::Builder;
use crate::ir::{Block, Literal, Op, Operand, Statement};
use crate::tables::Domain;
use crate::types::Type;

pub struct Schedule {
    statements: Vec<Option<Rc<Statement>>>,
    /// Positions among the statements, each with whether that one is speculated.
    order: Vec<(usize, bool)>,
}

impl Schedule {
    pub fn of(heap: Heap, builder: &Builder) -> Self {
        let graph = Graph::of(&heap);
        // Each statement now has one owner, and so is moved out and not cloned.
        drop(heap);
        let order = graph.without_dead(graph.order(builder));
        Self { statements: graph.statements.into_iter().map(Some).collect(), order }
    }

    pub fn speculates(&self) -> bool {
        self.order.iter().any(|&(_, is_speculated)| is_speculated)
    }

    /// The statements in order, each with whether it is speculated.
    pub fn statements(self) -> impl Iterator<Item = (Statement, bool)> {
        let Self { mut statements, order } = self;
        order.into_iter().map(move |(position, is_speculated)| {
            let statement = statements[position].take().expect("a statement runs once");
            (Rc::unwrap_or_clone(statement), is_speculated)
        })
    }
}

/// The statements of a heap, numbered in program order.
struct Graph {
    statements: Vec<Rc<Statement>>,
    reads: Edges,
    readers: Edges,
    is_solution: Vec<bool>,
    /// Those that bind the results of the block.
    results: Vec<usize>,
}

/// For each statement, a list of others.
struct Edges {
    starts: Vec<usize>,
    targets: Vec<usize>,
}

impl Edges {
    fn new(count: usize, pairs: impl Iterator<Item = (usize, usize)> + Clone) -> Self {
        let mut starts = vec![0; count + 1];
        pairs.clone().for_each(|(from, _)| starts[from] += 1);
        (0..count).for_each(|from| starts[from + 1] += starts[from]);
        let mut targets = vec![0; starts[count]];
        for (from, to) in pairs {
            starts[from] -= 1;
            targets[starts[from]] = to;
        }
        Self { starts, targets }
    }
}

impl std::ops::Index<usize> for Edges {
    type Output = [usize];

    fn index(&self, from: usize) -> &[usize] {
        &self.targets[self.starts[from]..self.starts[from + 1]]
    }
}

impl Graph {
    fn of(heap: &Heap) -> Self {
        let nodes = heap.in_program_order();
        let mut positions = SecondaryMap::new();
        nodes.iter().enumerate().for_each(|(position, &node)| positions[node] = position);
        let mut pairs = Vec::new();
        for (reader, &node) in nodes.iter().enumerate() {
            pairs.extend(heap.reads(node).map(|(_, definer)| (reader, positions[definer])));
        }
        let reads = Edges::new(nodes.len(), pairs.iter().copied());
        let readers = Edges::new(nodes.len(), pairs.iter().map(|&(reader, read)| (read, reader)));
        let statements = nodes.iter().map(|&node| heap.statement(node)).collect();
        let is_solution = nodes.iter().map(|&node| heap.is_solution(node)).collect();
        let definers = heap.results().iter().filter_map(|&result| heap.node_of(result));
        let results = definers.map(|definer| positions[definer]).collect();
        Self { statements, reads, readers, is_solution, results }
    }

    /// Drops the arithmetic that nothing reads, such as the definitions that have been turned around.
    fn without_dead(&self, mut order: Vec<(usize, bool)>) -> Vec<(usize, bool)> {
        let is_kept = |&&(at, is_speculated): &&(usize, bool)| {
            is_speculated || !matches!(self.statements[at].op, Op::Prim(..))
        };
        let kept = order.iter().filter(is_kept).map(|&(at, _)| at);
        let is_read =
            Self::reachable(kept.chain(self.results.iter().copied()), &self.reads, |_| true);
        order.retain(|&(at, _)| is_read[at]);
        order
    }

    /// Marks each statement that is reached from a seed, through admitted statements only.
    fn reachable(
        seeds: impl Iterator<Item = usize>,
        edges: &Edges,
        admits: impl Fn(usize) -> bool,
    ) -> Vec<bool> {
        let (mut marked, mut pending) =
            (vec![false; edges.starts.len()], seeds.collect::<Vec<_>>());
        while let Some(position) = pending.pop() {
            if admits(position) && !std::mem::replace(&mut marked[position], true) {
                pending.extend(&edges[position]);
            }
        }
        marked
    }

    /// Whether each statement is needed by one that came before it.
    fn needed_early(&self) -> Vec<bool> {
        let count = self.statements.len();
        let (mut seen, mut is_early) = (vec![false; count], vec![false; count]);
        let mut pending = Vec::new();
        for first in 0..count {
            pending.push(first);
            while let Some(position) = pending.pop() {
                if !std::mem::replace(&mut seen[position], true) {
                    is_early[position] = position > first;
                    pending.extend(&self.reads[position]);
                }
            }
        }
        is_early
    }

    /// The order to run in, and for each statement whether it is speculated.
    fn order(&self, builder: &Builder) -> Vec<(usize, bool)> {
        let all = || 0..self.statements.len();
        let is_early = self.needed_early();
        if !is_early.contains(&true) {
            return all().map(|position| (position, false)).collect();
        }
        let mut guards: BTreeSet<usize> =
            all().filter(|&at| may_reject(&self.statements[at].op)).collect();
        // A guard protects only what shared some input with it before anything was solved.
        let reads_ahead = all().filter(|&at| self.reads[at].iter().any(|&read| read > at));
        let is_held_up = Self::reachable(reads_ahead, &self.readers, |_| true);
        let is_original = |position: usize| !self.is_solution[position];
        let mut held_up: BTreeSet<usize> =
            guards.iter().copied().filter(|&at| is_held_up[at] && is_original(at)).collect();
        let is_tested = Self::reachable(held_up.iter().copied(), &self.reads, is_original);
        let is_related =
            Self::reachable(all().filter(|&at| is_tested[at]), &self.readers, is_original);

        let mut unmet: Vec<usize> = all().map(|at| self.reads[at].len()).collect();
        let mut ready: BinaryHeap<_> = all().filter(|&at| unmet[at] == 0).map(Reverse).collect();
        let (mut waiting, mut order) = (BTreeSet::new(), Vec::new());
        while let Some(Reverse(position)) = ready.pop() {
            let jumps =
                |guards: &BTreeSet<usize>| guards.first().is_some_and(|&first| first < position);
            let is_at_risk = jumps(&guards) && needs_guards(&self.statements[position].op, builder);
            if is_at_risk && !is_early[position] {
                waiting.insert(position);
                continue;
            }
            order.push((position, is_at_risk && is_related[position] && jumps(&held_up)));
            guards.remove(&position);
            held_up.remove(&position);
            while let Some(&next) =
                waiting.first().filter(|next| guards.first().is_none_or(|first| first >= next))
            {
                waiting.remove(&next);
                ready.push(Reverse(next));
            }
            for &reader in &self.readers[position] {
                unmet[reader] -= 1;
                ready.extend((unmet[reader] == 0).then_some(Reverse(reader)));
            }
        }
        assert_eq!(order.len(), self.statements.len(), "the heap has no cycle");
        order
    }
}

fn may_reject(op: &Op) -> bool {
    match op {
        Op::Guard(_) | Op::Check { .. } | Op::Factor(_) | Op::Call(..) | Op::Observe { .. } => true,
        Op::Score { family, .. } => !family.is_positive_everywhere(),
        _ => op.inner().any(|inner| may_reject(&inner.op)),
    }
}

/// Whether a statement may need the guards before it. The range of a solved draw holds only behind
/// its own guards, so this goes by types alone.
fn needs_guards(op: &Op, builder: &Builder) -> bool {
    let Risks { error, nan, .. } = Facts::default().risks(op, &builder.vars);
    // A size or a bound that a guard would have refused may be absurd.
    error || nan || op.is_loop() || op.inner().any(|inner| needs_guards(&inner.op, builder))
}

/// Writes a statement after guards that give zero weight where it would have failed.
pub fn push_guarded(builder: &mut Builder, mut statement: Statement) {
    builder.span = statement.span;
    let require = |builder: &mut Builder, text, arguments: &[(&str, Operand)]| {
        let holds = builder.formula(text, arguments, Some(&Type::Bool))[0];
        builder.guard(holds);
    };
    match &mut statement.op {
        Op::Prim(prim, operands) => {
            if let Domain::Partial(lo, hi) | Domain::Checked(lo, hi) = prim.domain()
                && builder.ty(operands[0]) != Type::Nat
            {
                let [lo, hi] = [lo, hi].map(|end| Literal::Real(end).into());
                require(
                    builder,
                    "lo <= x && x <= hi",
                    &[("x", operands[0]), ("lo", lo), ("hi", hi)],
                );
            }
        }
        Op::Index(array, index) => require(builder, "i < size(a)", &[("a", *array), ("i", *index)]),
        Op::Draw(family, parameters) | Op::Score { family, parameters, .. } => {
            let tests = builder.test_parameters(*family, parameters);
            tests.into_iter().for_each(|(_, holds)| builder.guard(holds));
        }
        op @ (Op::If { .. } | Op::Plus(_) | Op::Plate { .. } | Op::Chain { .. }) => {
            for block in op.blocks_mut() {
                builder.open();
                let Block { statements, results } = std::mem::take(block);
                statements.into_iter().for_each(|inner| push_guarded(builder, inner));
                *block = builder.close(results);
            }
        }
        _ => {}
    }
    builder.push(statement);
}
