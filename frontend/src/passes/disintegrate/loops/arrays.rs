//! Observing an array, by solving the body of the loop that makes it once for all its elements.
//!
//! ```text
//! ys <~ plate i of n: normal(m, 1)         check size(t) == n
//! observe(return ys, t)               ⇒    plate i of n: observe(normal(m, 1), t[i])
//! ```

use super::{order, pieces, splitting};
use crate::ir::{Emit, Loop, Note, Op, Operand, Statement, Var, nat};
use crate::passes::disintegrate::branches;
use crate::passes::disintegrate::figure7::backward::{bwd_eval, bwd_exec};
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::goal::{Base, Goal};
use crate::passes::disintegrate::linear;
use crate::passes::disintegrate::messages::{self, Reason};
use crate::passes::disintegrate::observations::leaves;
use crate::passes::disintegrate::point_masses;
use crate::passes::disintegrate::search::{demands, rewrites};
use crate::passes::disintegrate::solver::facts::{Law, holds_continuous};
use crate::passes::disintegrate::solver::{Failure, Formulas, Remedy, Solver, Step, blocked};
use crate::tables::{Matrix, Prim, Support};

/// Makes an array equal its target, in size and in each element.
pub fn observe(solver: &mut Solver, goal: &Goal) -> Step {
    let law = solver.fact(goal.value).law;
    let outcome = match (solver.find(goal.value), goal.value) {
        (Some((level, binding)), Operand::Var(var)) => {
            let by_binding =
                |solver: &mut Solver| observe_binding(solver, goal, var, level, &binding);
            solver.attempt(|solver| linear::observe_array(solver, goal, by_binding))
        }
        _ => blocked(goal.span, Reason::Determined, None),
    };
    let is_countable = matches!(law, Law::Countable | Law::Absent) || goal.base == Base::Counting;
    if !matches!(outcome, Err(Failure::Blocked(_))) || !is_countable {
        return outcome;
    }
    // Whatever makes an array of discrete values, it can be made and then compared.
    let copy = solver.write(solver.scopes().cursor(), goal.span, |solver| {
        let size = solver.builder.size(goal.value);
        solver.plate(size, |solver, index| vec![solver.builder.index(goal.value, index)])[0]
    });
    let compare = |solver: &mut Solver| observe_body(solver, &goal.of(copy), solver.place(copy));
    match goal.value {
        Operand::Var(var) => solver.with_immovable(var, compare),
        Operand::Literal(_) => compare(solver),
    }
}

/// Observes an array by the statement that binds it, in the scope at a level.
fn observe_binding(
    solver: &mut Solver,
    goal: &Goal,
    var: Var,
    level: usize,
    binding: &Statement,
) -> Step {
    let (fact, node) = (solver.fact(goal.value), solver.place(goal.value));
    let is_outside = solver.scopes().is_outside(level);
    let refuse = |reason| blocked(binding.span, reason, None);
    match &binding.op {
        _ if !solver.is_random(goal.value) && fact.law == Law::Diffuse => {
            refuse(Reason::Determined)
        }
        _ if solver.scopes().is_beyond_loop(level) => refuse(Reason::Shared(solver.name(var))),
        _ if solver.scopes().is_immovable(var) => refuse(Reason::Determined),
        _ if is_outside && solver.is_random(goal.value) => Err(Failure::Demand(level, var)),
        _ if is_outside => refuse(Reason::Determined),
        op if let Some(tallies) = widened_tallies(solver, op) => {
            let target = solver.write(solver.heap().first(), goal.span, |solver| {
                let named = [("t", goal.target)];
                solver
                    .require("(summate i from 0 to size(t): if t[i] < 0: 1 else: 0) == 0", &named);
                solver.compute("array i of size(t): abs(t[i])", &named)
            });
            observe(solver, &Goal { value: tallies, target, ..goal.clone() })
        }
        _ if binding.outputs().contains(&var) => observe_loop(solver, goal, node),
        Op::ArrayLiteral(elements) => observe_list(solver, goal, elements),
        Op::If { .. } | Op::Plus(_) => branches::split(solver, goal, node),
        Op::Sort(_) => or_split(solver, goal, |solver| order::observe(solver, goal, var)),
        // Each row of a product is a linear map of a row on the left.
        Op::Matrix(Matrix::Product, both) => {
            solver.write(node, binding.span, |solver| {
                let named = [("a", both[0]), ("b", both[1])];
                let rows = solver.compute("array i of size(a): a[i] @ b", &named);
                solver.builder.define(var, rows);
            });
            rewrites::solve_again(solver, goal, goal.value)
        }
        Op::Index(..) => or_split(solver, goal, |solver| {
            rewrites::apply(solver, goal, &Remedy::Scalarize(vec![var]))
        }),
        Op::Draw(family, parameters)
            if let Support::Tallies { like, .. } = family.support()
                && goal.tags.is_empty()
                && !solver.any_depends(&[goal.target], node) =>
        {
            solver.record_pivot(var);
            // The score makes any other size an error, which it is not if the size or the arm is random.
            let size = defined_size(solver, parameters[like]);
            if !goal.is_unconditional || size.is_some_and(|size| solver.is_random(size)) {
                let measured = |it: &mut Solver| it.builder.size(parameters[like]);
                let size = size.unwrap_or_else(|| solver.write(node, binding.span, measured));
                observe_size(solver, goal, size, node)?;
            }
            bwd_exec(solver, var, goal.target, node)
        }
        Op::Draw(family, parameters)
            if goal.tags.is_empty() && !solver.any_depends(&[goal.target], node) =>
        {
            match family.support() {
                Support::Vector(_) => point_masses::exclude_elements(solver, goal, node),
                _ => solver.components_mut().simplices = true,
            }
            solver.record_pivot(var);
            let size =
                solver.write(node, binding.span, |it| it.builder.outcome_size(*family, parameters));
            observe_size(solver, goal, size, node)?;
            let pinned = solver.write(node, binding.span, |it| it.note(Note::Pinned, goal.target));
            bwd_exec(solver, var, pinned, node)
        }
        Op::Call(..) => refuse(Reason::Opaque("an array from a recursive function")),
        Op::Tally { .. } => refuse(Reason::Opaque("a `bucket`")),
        _ => refuse(Reason::Opaque("this way of making an array")),
    }
}

/// The draw of tallies that a plate converts to ints, as it does when they are observed at `[k, n - k]`.
/// Their elements depend on each other, and so must be observed together.
fn widened_tallies(solver: &Solver, op: &Op) -> Option<Operand> {
    let Op::Plate { size, index, body } = op else { return None };
    let [read, widen] = &body.statements[..] else { return None };
    let (&Op::Index(array, at), Op::Prim(Prim::ToInt, element)) = (&read.op, &widen.op) else {
        return None;
    };
    let (_, draw) = solver.find(array)?;
    let Op::Draw(family, parameters) = &draw.op else { return None };
    let is_conversion = matches!(family.support(), Support::Tallies { .. })
        && at == (*index).into()
        && element[0] == read.outs[0].into()
        && body.results == [widen.outs[0].into()];
    let is_measured = solver.find(*size).is_some_and(|(_, binding)| {
        matches!(binding.op, Op::Size(of) if of == array || parameters.contains(&of))
    });
    (is_conversion && (is_measured || defined_size(solver, array) == Some(*size))).then_some(array)
}

/// The size that an array's definition gives it.
fn defined_size(solver: &Solver, array: Operand) -> Option<Operand> {
    match &solver.find(array)?.1.op {
        Op::ArrayLiteral(elements) => Some(nat(elements.len())),
        Op::Draw(family, parameters) => {
            defined_size(solver, parameters[family.support().sized_like()?])
        }
        op => Loop::of(op).filter(|it| it.state.is_empty()).map(|it| it.size),
    }
}

/// Takes some steps, or if they need an array that a branch makes, goes into that branch.
fn or_split(solver: &mut Solver, goal: &Goal, steps: impl FnOnce(&mut Solver) -> Step) -> Step {
    match solver.attempt(steps) {
        Err(Failure::Blocked(obstacle)) => match obstacle.rewrite {
            Some(split @ Remedy::Split(var)) if solver.heap().node_of(var.into()).is_some() => {
                rewrites::apply(solver, goal, &split)
            }
            _ => blocked(obstacle.span, obstacle.reason, None),
        },
        outcome => outcome,
    }
}

fn observe_loop(solver: &mut Solver, goal: &Goal, node: NodeId) -> Step {
    let as_loop = |solver: &mut Solver| or_split(solver, goal, |it| observe_body(it, goal, node));
    let failure = match solver.attempt(as_loop) {
        Err(failure @ Failure::Blocked(_)) => failure,
        outcome => return outcome,
    };
    match solver.attempt(|solver| pieces::observe(solver, goal, node)) {
        Err(Failure::Blocked(_)) => {}
        outcome => return outcome,
    }
    // The elements may depend on one another, or on draws that are not in an array.
    if !splitting::unroll(solver, node) {
        return Err(failure);
    }
    match solver.attempt(|solver| rewrites::solve_again(solver, goal, goal.value)) {
        Err(Failure::Blocked(_)) => Err(failure),
        outcome => outcome,
    }
}

fn observe_body(solver: &mut Solver, goal: &Goal, node: NodeId) -> Step {
    let size = Loop::of(&solver.heap().statement(node).op).expect("the node is a loop").size;
    observe_size(solver, goal, size, node)?;
    demands::in_each_block(solver, node, &goal.inputs(), &|solver, inner| {
        let index = Loop::of(&inner.statement.op).expect("a loop stays a loop").index;
        let element = element_goal(solver, goal, inner.result_for(goal.value), index.into());
        leaves::observe(solver, &element)
    })?;
    demands::bind_to_target(solver, goal);
    Ok(())
}

fn observe_list(solver: &mut Solver, goal: &Goal, elements: &[Operand]) -> Step {
    observe_size(solver, goal, nat(elements.len()), solver.heap().first())?;
    let each = |(position, &element)| element_goal(solver, goal, element, nat(position));
    let goals = elements.iter().enumerate().map(each).collect();
    leaves::in_some_order(solver, goals, leaves::observe)
}

/// The goal for the element at an index.
fn element_goal(solver: &mut Solver, goal: &Goal, value: Operand, index: Operand) -> Goal {
    solver.write(solver.heap().first(), goal.span, |solver| {
        let mut at = |array| solver.builder.index(array, index);
        let tags = goal.tags.iter().map(|&(tag, label)| (at(tag), label)).collect();
        let base =
            if let Base::Mixed(flags) = goal.base { Base::Mixed(at(flags)) } else { goal.base };
        let target = at(goal.target);
        Goal { value, target, base, tags, is_outermost: true, rewrites: 0, ..*goal }
    })
}

/// Makes the size of an array that of its target, before a node. A size that is not random and
/// differs is a mistake in the data.
pub(super) fn observe_size(solver: &mut Solver, goal: &Goal, size: Operand, node: NodeId) -> Step {
    debug_assert!(goal.base != Base::Undecided || holds_continuous(&solver.ty(goal.value)));
    let span = solver.find(goal.value).map_or(goal.span, |(_, binding)| binding.span);
    let is_fixed = goal.is_unconditional && !solver.is_random(fwd_eval(solver, size));
    let observed = solver.write(node, span, |solver| {
        let observed = solver.builder.size(goal.target);
        if is_fixed {
            let agrees = solver.builder.prim(Prim::Equal, &[observed, size]);
            solver.builder.check(agrees, messages::WRONG_SIZE, &[observed, size]);
        }
        observed
    });
    if is_fixed {
        return Ok(());
    }
    let goal = Goal::new(size, observed, Base::Counting, span);
    solver.aside(|solver| solver.with_cursor(node, |solver| bwd_eval(solver, &goal)))
}
