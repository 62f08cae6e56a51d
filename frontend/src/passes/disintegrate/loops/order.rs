//! Observing through `sort`: one order statistic, a range of them, or the whole sorted array.
//!
//! If all iterations of a plate are alike, every order of its elements is as likely. So the plate is
//! drawn in order, times the number of orders, and is shuffled for whatever else reads it.
//!
//! ```text
//! xs <~ plate _ of n: m         v <~ m; factor n! / (k! (n - k - 1)!)
//! v = sort(xs)[k]          ⇒    plate _ of k: do { x <~ m; let true = x <= v }
//!                               plate _ of n - k - 1: do { x <~ m; let true = v <= x }
//! ```
//!
//! For any other array the measure is a sum, over which element has the rank `k`, or over the orders.

use super::{elements, folds, splitting};
use crate::algebra::affine::Subscripts;
use crate::analysis::needed;
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Emit, Loop, Op, Operand, Program, Rewrite, Statement, Substitution, Var, copy_iteration,
    nat,
};
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::goal::{Base, Goal};
use crate::passes::disintegrate::messages::{self, Reason};
use crate::passes::disintegrate::search::{demands, rewrites};
use crate::passes::disintegrate::solver::facts::Law;
use crate::passes::disintegrate::solver::{Failure, Formulas, Remedy, Solver, Step, blocked};
use crate::source::Span;
use crate::tables::Prim;

/// A uniform permutation of `n` positions: element `i` is inserted at `at[i]` among those before it.
const SHUFFLE: &str = "do {
    at <~ plate i of n: categorical(fill(i + 1, 1.0));
    return array i of n: fold(fn p nat, j nat: if i < j && at[j] <= p: p + 1 else: p, at[i], range(n)) }";

const IN_ORDER: &str =
    "plate i of max(size(x) - 1, 0): do { let true = x[i] <= x[i + 1]; return () }";

/// Of equal elements the earlier has the lower rank, so that exactly one has each rank. The chosen
/// one is left out: computed again from the solution, it may differ from `v` by rounding.
const HAS_RANK: &str =
    "(summate i from 0 to n: if i != j && (x[i] < v || (x[i] == v && i < j)): 1 else: 0) == k";

/// The statement `sorted = sort(source)`, of which both arrays are bound in the block being solved.
#[derive(Clone, Copy)]
struct Sort {
    sorted: Var,
    source: Operand,
    size: Operand,
    span: Span,
}

impl Sort {
    fn of(solver: &mut Solver, sorted: Var) -> Step<Self> {
        let Statement { op: Op::Sort(source), span, .. } =
            *solver.heap().statement(solver.place(sorted.into()))
        else {
            unreachable!("the variable is bound by a sort")
        };
        let source = fwd_eval(solver, source);
        let (Some((level, producer)), Operand::Var(var)) = (solver.find(source), source) else {
            return blocked(span, Reason::Determined, None);
        };
        let size = match &producer.op {
            _ if solver.fact(source).law != Law::Diffuse => {
                return blocked(span, Reason::Opaque("a `sort` of values that may tie"), None);
            }
            _ if solver.scopes().is_beyond_loop(level) => {
                return blocked(span, Reason::Shared(solver.name(var)), None);
            }
            _ if solver.scopes().is_immovable(var) => {
                return blocked(span, Reason::Determined, None);
            }
            _ if solver.scopes().is_outside(level) => return Err(Failure::Demand(level, var)),
            Op::ArrayLiteral(elements) => nat(elements.len()),
            Op::Index(..) => {
                elements::scalarize(solver, var)?;
                return Self::of(solver, sorted);
            }
            Op::If { .. } | Op::Plus(_) => {
                return blocked(span, Reason::Determined, Some(Remedy::Split(var)));
            }
            op if producer.outputs().contains(&var) => Loop::of(op).expect("a loop").size,
            _ => return blocked(span, Reason::Opaque("a `sort` of this array"), None),
        };
        Ok(Sort { sorted, source, size, span })
    }

    /// Makes each element come from draws of its own iteration, if the iterations are then alike and
    /// have no point masses. Says whether they are.
    fn is_exchangeable(self, solver: &mut Solver) -> bool {
        let node = solver.place(self.source);
        let alike = |solver: &mut Solver| {
            let is_plate =
                |solver: &Solver| matches!(solver.heap().statement(node).op, Op::Plate { .. });
            if is_plate(solver)
                && !solver.aside(|it| folds::draw_inside(it, node, self.source, 0))?
            {
                let plate = solver.heap().statement(node);
                if is_plate(solver) && !reads_index(solver, &plate.op) {
                    return Ok(());
                }
            }
            blocked(self.span, Reason::Determined, None)
        };
        solver.attempt(alike).is_ok()
    }

    /// Draws the elements of ranks `lo` to `lo + count` of an exchangeable plate in order, and gives
    /// them. With no count there is one, which is given as a scalar.
    fn draw_in_order(self, solver: &mut Solver, lo: Operand, count: Option<Operand>) -> Operand {
        let node = solver.place(self.source);
        let statement = solver.heap().statement(node);
        let (plate, column) =
            (Loop::of(&statement.op).expect("a plate"), statement.position_of(self.source));
        let iteration =
            |it: &mut Solver| copy_iteration(it, &mut Substitution::default(), &plate, nat(0), &[]);
        let named = [("n", self.size), ("lo", lo), ("count", count.unwrap_or(nat(1)))];
        let is_whole = lo == nat(0) && count == Some(self.size);
        solver.remove(node);
        solver.remove(solver.place(self.sorted.into()));
        solver.write(node, self.span, |solver| {
            let above =
                if is_whole { nat(0) } else { solver.compute("int2nat(n - lo - count)", &named) };
            let orders = "factor(exp(lgamma(n + 1) - lgamma(lo + 1) - lgamma(above + 1)))";
            solver.builder.formula(orders, &[named[0], named[1], ("above", above)], None);
            let (middle, chosen) = match count {
                Some(count) => {
                    let all = solver.plate(count, |solver, _| iteration(solver));
                    solver.builder.formula(IN_ORDER, &[("x", all[column])], None);
                    (all.clone(), all[column])
                }
                None => {
                    let one = iteration(solver);
                    let list =
                        |&value: &Operand| solver.builder.array(vec![value], solver.ty(value));
                    (one.iter().map(list).collect(), one[column])
                }
            };
            let mut side = |size: Operand, end: &'static str, order: &'static str| {
                (size != nat(0)).then(|| {
                    let end = match count {
                        Some(_) => solver.compute(end, &[("x", chosen)]),
                        None => chosen,
                    };
                    let columns = solver.plate(size, |solver, _| {
                        let values = iteration(solver);
                        solver.require(order, &[("x", values[column]), ("end", end)]);
                        values
                    });
                    (size, columns)
                })
            };
            let parts = [
                side(lo, "x[0]", "x <= end"),
                Some((named[2].1, middle)),
                side(above, "x[size(x) - 1]", "end <= x"),
            ];
            self.reassemble(&mut solver.builder, &parts, column, &statement.outs);
            chosen
        })
    }

    /// Defines the sorted array and the plate's own from the lower, middle and upper parts, each of
    /// which is a size and some columns.
    fn reassemble(
        self,
        builder: &mut Builder,
        parts: &[Option<(Operand, Vec<Operand>)>; 3],
        column: usize,
        outs: &[Var],
    ) {
        let mut in_order = Vec::new();
        for (position, (size, columns)) in
            parts.iter().enumerate().filter_map(|(at, it)| Some((at, it.as_ref()?)))
        {
            let array = columns[column];
            let sorted = match position {
                1 => array,
                _ => builder.emit(Op::Sort(array), [builder.ty(array)])[0],
            };
            in_order.push((*size, vec![sorted]));
        }
        let sorted = match &in_order[..] {
            [(_, only)] => only[0],
            all => builder.plate(self.size, |builder, i| element_of_parts(builder, all, i))[0],
        };
        builder.define(self.sorted, sorted);
        let parts: Vec<_> = parts.iter().flatten().cloned().collect();
        let order = builder.formula(SHUFFLE, &[("n", self.size)], None)[0];
        let shuffled = builder.plate(self.size, |builder, i| {
            let position = builder.index(order, i);
            element_of_parts(builder, &parts, position)
        });
        builder.define_all(outs, &shuffled);
    }
}

/// Whether the iterations of a plate may differ. A read of the index that nothing needs does not count.
fn reads_index(solver: &Solver, plate: &Op) -> bool {
    let Loop { index, body, .. } = Loop::of(plate).expect("a plate");
    needed(body, &body.results, &|op| solver.has_effects(op)).contains(index)
}

/// The elements at a position of some parts that lie end to end.
fn element_of_parts(
    builder: &mut Builder,
    parts: &[(Operand, Vec<Operand>)],
    at: Operand,
) -> Vec<Operand> {
    let ((size, columns), later) = parts.split_first().expect("there is a part");
    if later.is_empty() {
        return splitting::index_each(builder, columns, at);
    }
    let is_first = builder.prim(Prim::Less, &[at, *size]);
    builder.branches(is_first, |builder, is_first| {
        if is_first {
            return splitting::index_each(builder, columns, at);
        }
        let at = builder.compute("int2nat(at - size)", &[("at", at), ("size", *size)]);
        element_of_parts(builder, later, at)
    })
}

/// Rewrites the model so that the element of a sorted array at a rank has a definition of its own.
pub fn element(solver: &mut Solver, sorted: Var, rank: Operand) -> Step<Operand> {
    let sort = Sort::of(solver, sorted)?;
    let Sort { source, size, span, .. } = sort;
    let node = solver.place(source);
    if solver.any_depends(&[rank], node) {
        return blocked(span, Reason::Repeated(None), None);
    }
    solver.write(node, span, |solver| solver.builder.check_index(rank, size));
    if sort.is_exchangeable(solver) && !solver.any_depends(&[rank], solver.place(source)) {
        return Ok(sort.draw_in_order(solver, rank, None));
    }
    let chosen = solver.write(node, span, |solver| solver.builder.any_below(size));
    Ok(solver.write(solver.place(sorted.into()), span, |solver| {
        let value = solver.builder.index(source, chosen);
        let named = [("x", source), ("n", size), ("v", value), ("j", chosen), ("k", rank)];
        solver.require(HAS_RANK, &named);
        value
    }))
}

/// Makes a sorted array equal its target.
pub fn observe(solver: &mut Solver, goal: &Goal, sorted: Var) -> Step {
    let sort = Sort::of(solver, sorted)?;
    let Sort { source, size, span, .. } = sort;
    if sort.is_exchangeable(solver) {
        sort.draw_in_order(solver, nat(0), Some(size));
        return rewrites::solve_again(solver, goal, goal.value);
    }
    let node = solver.place(source);
    let is_plain = goal.tags.is_empty() && !matches!(goal.base, Base::Mixed(_));
    if !is_plain || solver.any_depends(&[goal.target], node) {
        return blocked(
            span,
            Reason::Opaque("a `sort` of unlike elements in only some cases"),
            None,
        );
    }
    let target = solver.write(node, span, |solver| {
        let (x, n) = (("x", goal.target), ("n", solver.builder.size(goal.target)));
        solver.builder.formula(IN_ORDER, &[x], None);
        solver.builder.formula("factor(exp(lgamma(n + 1)))", &[n], None);
        let order = solver.builder.formula(SHUFFLE, &[n], None)[0];
        solver.compute("array i of n: x[order[i]]", &[x, n, ("order", order)])
    });
    rewrites::solve_again(solver, &Goal { target, ..goal.of(source) }, source)?;
    demands::bind_to_target(solver, goal);
    Ok(())
}

/// Lets a loop that reads a range of a sorted array, one element in each iteration, read a plate of
/// just those instead.
pub fn feed(solver: &mut Solver, sorted: Var, consumer: NodeId) -> Step {
    let sort = Sort::of(solver, sorted)?;
    let reader = solver.heap().statement(consumer);
    let misaligned = blocked(reader.span, Reason::Misaligned(solver.name(sorted)), None);
    let Some(indices) = Subscripts::of(&reader.op) else { return misaligned };
    let subscripts = reader.op.subscripts(&[sorted].into_iter().collect());
    let Some(&[subscript]) = subscripts.as_deref() else { return misaligned };
    // A read in one arm of a branch says nothing of the range that the loop covers.
    let is_read =
        |each: &Statement| matches!(each.op, Op::Index(array, _) if array == sorted.into());
    let line = indices.affine(subscript, &solver.builder.vars);
    let line = line.filter(|line| line.step == 1 && reader.op.inner().any(is_read));
    let (Some(line), true) = (line, sort.is_exchangeable(solver)) else { return misaligned };
    let (node, count) = (solver.place(sort.source), fwd_eval(solver, indices.the_loop.size));
    let start = solver.write(node, reader.span, |it| indices.start(&mut it.builder, &line));
    if solver.any_depends(&[start, count], node) {
        return misaligned;
    }
    let lo = solver.write(node, reader.span, |solver| {
        let lo = solver.compute("int2nat(start)", &[("start", start)]);
        if lo != nat(0) || count != sort.size {
            let runs = solver.builder.prim(Prim::Less, &[nat(0), count]);
            solver.builder.check(runs, messages::EMPTY, &[]);
            let last = solver.compute("int2nat(lo + count - 1)", &[("lo", lo), ("count", count)]);
            solver.builder.check_index(last, sort.size);
        }
        lo
    });
    let range = sort.draw_in_order(solver, lo, Some(count));
    let Loop { index, body, .. } = indices.the_loop;
    let mut op = reader.op.without_blocks();
    *op.blocks_mut()[0] = solver.copying(|solver, map| {
        Emit::block(solver, |solver| {
            let element = solver.builder.index(range, index.into());
            body.for_each_statement(&mut |each| match each.op {
                Op::Index(array, _) if array == sorted.into() => map.replace(each.outs[0], element),
                Op::Size(array) if array == sorted.into() => map.replace(each.outs[0], sort.size),
                _ => {}
            });
            solver.inline(map, body)
        })
    });
    solver.replace(consumer, Statement { outs: reader.outs.clone(), op, span: reader.span });
    Ok(())
}

/// The places of a program's sorts, which are those of the shuffles that solving writes.
pub fn sorts(program: &Program) -> Vec<Span> {
    let mut spans = Vec::new();
    for block in program.blocks() {
        block.for_each_statement(&mut |it| {
            spans.extend(matches!(it.op, Op::Sort(_)).then_some(it.span))
        });
    }
    spans
}

/// Drops the shuffles that nothing reads. Their draws would stay, as all effects do.
pub fn drop_idle_shuffles(block: &mut Block, sorts: &[Span]) {
    let is_idle = |each: &Statement| {
        let is_drawn_here = |inner: &Statement| inner.op.is_draw() && inner.span == each.span;
        each.outs.is_empty()
            && sorts.contains(&each.span)
            && matches!(each.op, Op::Plate { .. })
            && each.op.inner().any(is_drawn_here)
    };
    block.statements.retain(|each| !is_idle(each));
    for each in &mut block.statements {
        each.op.blocks_mut().into_iter().for_each(|inner| drop_idle_shuffles(inner, sorts));
    }
}
