//! Observing an array that is made in two pieces, as by `concat`, or a fold over one.
//!
//! ```text
//! ys = array i of n + m: if i < n: f(i) else: g(i)         observe(return (array i of n: f(i)), t[:n])
//! observe(return ys, t)                               ⇒    observe(return (array j of m: g(n + j)), t[n:])
//! ```

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::{arrays, folds, fusion};
use crate::algebra::affine::Subscripts;
use crate::ir::{
    Emit, Fold, Literal, Loop, Op, Operand, Rewrite, Statement, Var, copy_iteration, nat,
};
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::goal::{Base, Goal};
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::observations::leaves;
use crate::passes::disintegrate::search::demands;
use crate::passes::disintegrate::solver::facts::Law;
use crate::passes::disintegrate::solver::{Formulas, Solver, Step, blocked};
use crate::tables::Prim;

/// A plate of size `n + m` without draws, whose body tests whether its index is below `n`.
struct Joined {
    plate: Rc<Statement>,
    test: Var,
    sizes: [Operand; 2],
}

impl Joined {
    fn of(solver: &Solver, plate: Rc<Statement>) -> Option<Self> {
        let Op::Plate { size, ref body, .. } = plate.op else { return None };
        let size = fwd_eval(solver, size);
        let rest = |cut: Operand| match (size.count(), cut.count()) {
            (Some(size), Some(cut)) => size.checked_sub(cut).map(nat),
            _ => match &solver.find(size)?.1.op {
                Op::Prim(Prim::Add, both) if fusion::are_alike(solver, both[0], cut) => {
                    Some(both[1])
                }
                _ => None,
            },
        };
        let (test, position, sizes) =
            body.statements.iter().find_map(|Statement { outs, op, .. }| {
                let Op::Prim(Prim::Less, both) = op else { return None };
                Some((outs[0], both[0], [both[1], rest(both[1])?]))
            })?;
        let offset = Subscripts::of(&plate.op)?.affine(position, &solver.builder.vars)?.offset()?;
        (offset == 0 && !fusion::computed(solver, &plate).is_empty()).then_some(Joined {
            plate,
            test,
            sizes,
        })
    }

    /// The plate at a node, or a copy that computes in place the joined arrays which it reads.
    fn at(solver: &mut Solver, node: NodeId) -> Option<Self> {
        let plate = solver.heap().statement(node);
        if let Some(joined) = Self::of(solver, plate.clone()) {
            return Some(joined);
        }
        let producer = |var: Var| Self::of(solver, solver.find(fwd_eval(solver, var.into()))?.1);
        let (array, inner) =
            plate.op.free_vars().into_iter().find_map(|var| Some((var, producer(var)?)))?;
        let (source, elements) =
            (fwd_eval(solver, array.into()), fusion::computed(solver, &inner.plate));
        let op = solver.copying(|solver, map| {
            map.bind(array, source);
            elements.into_iter().for_each(|(array, each)| map.bind_elements(array, each));
            solver.copy_op(map, &plate.op)
        });
        Self::of(solver, Rc::new(Statement { op, ..(*plate).clone() }))
    }

    /// Where each piece starts, and its size.
    fn ranges(&self) -> [(Operand, Operand); 2] {
        [(nat(0), self.sizes[0]), (self.sizes[0], self.sizes[1])]
    }

    /// Writes the two pieces of one of the plate's arrays.
    fn pieces(&self, solver: &mut Solver, node: NodeId, array: Operand) -> [Operand; 2] {
        let the_loop = Loop::of(&self.plate.op).expect("a plate");
        [0, 1].map(|which| {
            let (start, count) = self.ranges()[which];
            let element = |solver: &mut Solver, i| {
                let position = solver.builder.offset(start, i);
                solver.copying(|solver, map| {
                    map.replace(self.test, Literal::Bool(which == 0).into());
                    let values = copy_iteration(solver, map, &the_loop, position, &[]);
                    vec![values[self.plate.position_of(array)]]
                })
            };
            solver.write(node, self.plate.span, |solver| solver.plate(count, element)[0])
        })
    }
}

pub fn is_joined(solver: &mut Solver, node: NodeId) -> bool {
    Joined::at(solver, node).is_some()
}

/// Whether a loop reads some arrays in only one of its pieces.
pub fn reads_in_one(solver: &Solver, node: NodeId, arrays: &FxHashSet<Var>) -> bool {
    let reads = |vars: Vec<Var>| vars.iter().any(|var| arrays.contains(var));
    Joined::of(solver, solver.heap().statement(node)).is_some_and(
        |Joined { plate, test, .. }| {
            plate.op.inner().all(|each| match &each.op {
                Op::If { condition, then, otherwise } if *condition == test.into() => {
                    !reads(then.free_vars()) || !reads(otherwise.free_vars())
                }
                op => !reads(op.free_vars()),
            })
        },
    )
}

/// Makes an array equal its target, one piece after the other.
pub fn observe(solver: &mut Solver, goal: &Goal, node: NodeId) -> Step {
    if matches!(goal.base, Base::Mixed(_)) || solver.fact(goal.value).law == Law::Mixed {
        return blocked(goal.span, Reason::Misaligned(None), None);
    }
    meet_each(solver, goal, node, leaves::observe)?;
    demands::bind_to_target(solver, goal);
    Ok(())
}

/// Meets the goal of each piece of an array.
pub fn meet_each(
    solver: &mut Solver,
    goal: &Goal,
    node: NodeId,
    meet: fn(&mut Solver, &Goal) -> Step,
) -> Step {
    let is_plain = goal.is_unconditional && goal.tags.is_empty();
    let joined = is_plain.then(|| Joined::at(solver, node)).flatten();
    let Some(joined) = joined.filter(|it| !it.sizes.iter().any(|&size| solver.is_random(size)))
    else {
        return blocked(goal.span, Reason::Misaligned(None), None);
    };
    let (first, span) = (solver.heap().first(), joined.plate.span);
    arrays::observe_size(solver, goal, *joined.plate.op.operands()[0], first)?;
    let pieces = joined.pieces(solver, node, goal.value).into_iter().zip(joined.ranges());
    let goals = pieces.map(|(value, (start, count))| {
        let named = [("t", goal.target), ("k", start), ("n", count)];
        let target = solver.write(first, span, |it| it.compute("array i of n: t[k + i]", &named));
        Goal { value, target, rewrites: goal.rewrites + 1, ..goal.clone() }
    });
    let goals = goals.collect();
    leaves::in_some_order(solver, goals, meet)
}

/// Defines the variable of a fold by the folds of two pieces. Says whether its terms have pieces.
pub fn split_fold(solver: &mut Solver, var: Var, fold: Fold) -> bool {
    let (mark, terms) = (solver.mark(), folds::tabulate_terms(solver, var));
    let node = solver.place(terms);
    let Some(joined) = Joined::at(solver, node) else {
        solver.undo(mark);
        return false;
    };
    let pieces = joined.pieces(solver, node, terms);
    solver.write(solver.place(var.into()), joined.plate.span, |solver| {
        let builder = &mut solver.builder;
        let totals = [0, 1].map(|which| {
            builder.fold(fold, nat(0), joined.sizes[which], |builder, i| {
                builder.index(pieces[which], i)
            })
        });
        let whole = builder.prim(fold.operator(), &totals);
        builder.define(var, whole);
    });
    true
}
