//! Forward evaluation: forcing a heap, which makes a block of it.
//!
//! Figure 7's `fwdEval` forces an operand as soon as backward evaluation needs its value. Here the
//! solved definition merely reads the operand, which stays lazy, so that a later observation can
//! still solve for it. Everything is forced at the end, in the order of the source, except that
//!
//! - a statement comes after those that it reads, and
//! - one that can fail waits for every guard that came before it.
//!
//! The two conflict when a guard tests a solved value whose definition needs something that the
//! guard protected. That statement then gets guards of its own.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::rc::Rc;

use cranelift_entity::SecondaryMap;

use super::heap::Heap;
use crate::ir::builder::Builder;
use crate::ir::{Block, Literal, Op, Operand, Statement};
use crate::tables::{Prim, Trend};
use crate::types::Type;

/// The statements of a heap, numbered in the order of the source.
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

pub fn forward_exec(heap: Heap, builder: &mut Builder) -> Block {
    let graph = Graph::of(&heap);
    let results = heap.results.clone();
    drop(heap);
    let order = graph.without_idle(graph.order(builder));
    let mut statements: Vec<_> = graph.statements.into_iter().map(Some).collect();
    let mut force = |position: usize| {
        Rc::unwrap_or_clone(statements[position].take().expect("a statement is forced once"))
    };
    if order.iter().all(|&(_, is_exposed)| !is_exposed) {
        return Block { statements: order.iter().map(|&(at, _)| force(at)).collect(), results };
    }
    builder.open();
    for (position, is_exposed) in order {
        forward_eval(builder, force(position), is_exposed);
    }
    builder.close(results)
}

impl Graph {
    fn of(heap: &Heap) -> Self {
        let nodes = heap.in_source_order();
        let mut positions = SecondaryMap::new();
        nodes.iter().enumerate().for_each(|(position, &node)| positions[node] = position);
        let mut pairs = Vec::new();
        for (reader, &node) in nodes.iter().enumerate() {
            pairs.extend(heap.reads(node).map(|(_, home)| (reader, positions[home])));
        }
        let reads = Edges::new(nodes.len(), pairs.iter().copied());
        let readers = Edges::new(nodes.len(), pairs.iter().map(|&(reader, read)| (read, reader)));
        let statements = nodes.iter().map(|&node| heap.statement(node)).collect();
        let is_solution = nodes.iter().map(|&node| heap.nodes[node].is_solution).collect();
        let homes = heap.results.iter().filter_map(|&result| heap.home(result));
        let results = homes.map(|home| positions[home]).collect();
        Self { statements, reads, readers, is_solution, results }
    }

    /// Drops the arithmetic that nothing reads, such as the definitions that have been turned around.
    fn without_idle(&self, mut order: Vec<(usize, bool)>) -> Vec<(usize, bool)> {
        let is_kept = |&&(at, is_exposed): &&(usize, bool)| {
            is_exposed || !matches!(self.statements[at].op, Op::Prim(..))
        };
        let kept = order.iter().filter(is_kept).map(|&(at, _)| at);
        let is_read = Self::spread(kept.chain(self.results.iter().copied()), &self.reads, |_| true);
        order.retain(|&(at, _)| is_read[at]);
        order
    }

    /// Marks each statement that is reached from a seed. Only a marked one may be gone through.
    fn spread(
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

    /// The order of forcing, and for each statement whether it has lost a guard that it may need.
    fn order(&self, builder: &Builder) -> Vec<(usize, bool)> {
        let all = || 0..self.statements.len();
        let is_early = self.needed_early();
        if !is_early.contains(&true) {
            return all().map(|position| (position, false)).collect();
        }
        let mut guards: BTreeSet<usize> =
            all().filter(|&at| may_reject(&self.statements[at].op)).collect();
        // A guard protects only what has a part in common with it in the source.
        let reads_ahead = all().filter(|&at| self.reads[at].iter().any(|&read| read > at));
        let is_held_up = Self::spread(reads_ahead, &self.readers, |_| true);
        let in_source = |position: usize| !self.is_solution[position];
        let mut held_up: BTreeSet<usize> =
            guards.iter().copied().filter(|&at| is_held_up[at] && in_source(at)).collect();
        let is_tested = Self::spread(held_up.iter().copied(), &self.reads, in_source);
        let is_related = Self::spread(all().filter(|&at| is_tested[at]), &self.readers, in_source);

        let mut unforced: Vec<usize> = all().map(|at| self.reads[at].len()).collect();
        let mut ready: BinaryHeap<_> = all().filter(|&at| unforced[at] == 0).map(Reverse).collect();
        let (mut waiting, mut order) = (BTreeSet::new(), Vec::new());
        while let Some(Reverse(position)) = ready.pop() {
            let jumps =
                |guards: &BTreeSet<usize>| guards.first().is_some_and(|&first| first < position);
            let is_at_risk = jumps(&guards) && may_fail(&self.statements[position].op, builder);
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
                unforced[reader] -= 1;
                ready.extend((unforced[reader] == 0).then_some(Reverse(reader)));
            }
        }
        assert_eq!(order.len(), self.statements.len(), "the heap has no cycle");
        order
    }
}

fn any_inside(op: &Op, holds: impl Fn(&Op) -> bool) -> bool {
    op.blocks()
        .into_iter()
        .flat_map(|block| &block.statements)
        .any(|statement| holds(&statement.op))
}

fn may_reject(op: &Op) -> bool {
    match op {
        Op::Guard(_) | Op::Check { .. } | Op::Factor(_) | Op::Call(..) | Op::Observe { .. } => true,
        Op::Score { family, .. } => !family.is_positive_everywhere(),
        _ => any_inside(op, may_reject),
    }
}

/// The bounds outside which a primitive fails or gives NaN, if its operand's type allows that.
fn domain(prim: Prim, operand: &Type) -> Option<(f64, f64)> {
    match prim.trend() {
        Trend::Monotone(_, lo, hi)
            if lo.is_finite() && matches!(operand, Type::Int | Type::Real) =>
        {
            Some((lo, hi))
        }
        _ => None,
    }
}

fn may_fail(op: &Op, builder: &Builder) -> bool {
    match op {
        Op::Prim(Prim::Floor | Prim::GammaFunc | Prim::Choose | Prim::Logit, _) => true,
        Op::Prim(prim, operands) => domain(*prim, &builder.ty(operands[0])).is_some(),
        Op::Draw(_, parameters) => parameters.iter().any(|parameter| parameter.var().is_some()),
        Op::Index(..) | Op::Fail(_) | Op::Score { .. } | Op::Factor(_) | Op::Check { .. } => true,
        Op::Call(..)
        | Op::Tally { .. }
        | Op::Integral { .. }
        | Op::Expect(_)
        | Op::Observe { .. } => true,
        // A size or a bound that a guard would have refused may be absurd.
        Op::Plate { .. } | Op::Chain { .. } | Op::Fold { .. } => true,
        _ => any_inside(op, |op| may_fail(op, builder)),
    }
}

/// Writes a statement. If it is exposed, it gives zero weight where it would have failed.
pub fn forward_eval(builder: &mut Builder, mut statement: Statement, is_exposed: bool) {
    builder.span = statement.span;
    let require = |builder: &mut Builder, text, arguments: &[(&str, Operand)]| {
        let holds = builder.formula(text, arguments, Some(&Type::Bool))[0];
        builder.guard(holds);
    };
    match &mut statement.op {
        _ if !is_exposed => {}
        Op::Prim(prim, operands) => {
            if let Some((lo, hi)) = domain(*prim, &builder.ty(operands[0])) {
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
                statements.into_iter().for_each(|inner| forward_eval(builder, inner, true));
                *block = builder.close(results);
            }
        }
        _ => {}
    }
    builder.push(statement);
}
