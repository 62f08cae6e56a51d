//! Observing a scalar against counting measure.
//!
//! Running the model forward and rejecting a value that differs is always right, and is what is
//! left when nothing better applies. Solving for a draw, with no Jacobian, wastes fewer samples.
//!
//! ```text
//! a <~ poisson(2)                       a <~ poisson(2)
//! b <~ poisson(9)                  ⇒    let true = a <= t
//! observe(return a + b, t)              observe(poisson(9), t - a)
//! ```

use rustc_hash::FxHashSet;

use crate::analysis::{Steps, Variation};
use crate::ir::{Block, Literal, Op, Operand, Statement, Var, nat};
use crate::passes::disintegrate::branches;
use crate::passes::disintegrate::figure7::backward::{bwd_eval, bwd_exec};
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::goal::{Base, Goal};
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::search::candidates::{self, Candidates};
use crate::passes::disintegrate::search::rewrites;
use crate::passes::disintegrate::solver::facts::Law;
use crate::passes::disintegrate::solver::{Failure, Formulas, Remedy, Solver, Step, blocked};
use crate::tables::{Domain, Prim, Solutions};
use crate::types::Type;

/// How many candidates are tried before the value is simply compared.
const MOST_CANDIDATES: usize = 4;
/// How far back the elements that a comparison rests on are looked for.
const FARTHEST: usize = 64;
/// The most entries of a lookup that is inverted.
const MOST_ENTRIES: usize = 64;
/// A value that spreads less than this is compared with the ends of its cell, not drawn in it.
const NARROW: f64 = 0.2;

/// Weighs by the probability that a scalar equals its target.
pub fn observe(solver: &mut Solver, goal: &Goal) -> Step {
    let goal = &Goal { base: Base::Counting, ..goal.clone() };
    let (mut candidates, fact) = (Candidates::discrete(goal.value), solver.fact(goal.value));
    let may_solve = fact.law == Law::Countable && solver.is_random(goal.value);
    for _ in (0..MOST_CANDIDATES).filter(|_| may_solve) {
        let Some(candidate) = candidates.next(solver) else { break };
        match solver.attempt(|solver| solve_for(solver, goal, candidate)) {
            Err(Failure::Blocked(_)) => {}
            outcome => return outcome,
        }
    }
    demand_elements(solver, goal.value)?;
    compare(solver, goal, true);
    Ok(())
}

/// Lets the target stand for a value, with a guard that the two agree if they may differ.
fn compare(solver: &mut Solver, goal: &Goal, may_differ: bool) {
    let (place, binding) = (solver.place(goal.value), solver.heap().node_of(goal.value));
    let span = binding.map_or(goal.span, |node| solver.heap().statement(node).span);
    let is_replaced = !solver.ty(goal.value).is_continuous()
        && binding.is_some_and(|node| !solver.any_depends(&[goal.target], node));
    let var = goal.value.var().filter(|_| is_replaced);
    let computed = var.and_then(|var| solver.detach(var)).map_or(goal.value, Operand::Var);
    solver.write_solution(place, span, |solver| {
        if may_differ {
            let agrees = solver.agree(computed, goal.target);
            solver.builder.guard(agrees);
        }
        var.into_iter().for_each(|var| solver.builder.define(var, goal.target));
    });
}

/// Demands the arrays of draws whose elements a value in a loop is computed from. Once they are in
/// the loop, the simplifier can integrate them out one iteration at a time.
fn demand_elements(solver: &Solver, value: Operand) -> Step {
    let mut pending = vec![value];
    for _ in 0..FARTHEST {
        let Some(operand) = pending.pop() else { break };
        let Some(node) = solver.heap().node_of(operand).filter(|_| solver.is_random(operand))
        else {
            continue;
        };
        match &solver.heap().statement(node).op {
            Op::Index(array, _) => {
                let array = fwd_eval(solver, *array);
                if let (Some((level, _)), Operand::Var(var)) = (solver.find(array), array)
                    && solver.scopes().is_beyond_loop(level)
                    && solver.is_random(array)
                    && !solver.scopes().is_immovable(var)
                {
                    return Err(Failure::Demand(level, var));
                }
                pending.push(array);
            }
            op @ (Op::Prim(..) | Op::Alias(..) | Op::If { .. }) => {
                pending.extend(op.free_vars().into_iter().map(Operand::Var))
            }
            _ => {}
        }
    }
    Ok(())
}

fn solve_for(solver: &mut Solver, goal: &Goal, candidate: Var) -> Step {
    let node = solver.place(candidate.into());
    let statement = solver.heap().statement(node);
    let give_up = || blocked(statement.span, Reason::Determined, None);
    let lookup = Lookup::of(solver, &statement, candidate);
    let is_discrete = !solver.ty(candidate.into()).is_continuous();
    match &statement.op {
        _ if solver.any_depends(&[goal.target], node) => return give_up(),
        Op::Draw(..) if is_discrete => {}
        Op::Prim(prim, operands)
            if prim.cell().is_some()
                && solver.ty(operands[0]).is_continuous()
                && !operands[1..].iter().any(|&divisor| solver.is_random(divisor)) => {}
        _ if lookup.is_some() => {}
        op @ (Op::If { .. } | Op::Plus(_)) if solver.has_effects(op) => {
            return branches::split(solver, goal, node);
        }
        Op::Index(_, index) if !solver.is_random(*index) => {
            return rewrites::apply(solver, goal, &Remedy::Scalarize(vec![candidate]));
        }
        _ => return give_up(),
    }
    let Some((target, is_exact)) = invert_path(solver, goal, node) else { return give_up() };
    match (&statement.op, lookup) {
        (Op::Draw(..), _) => {
            solver.record_pivot(candidate);
            bwd_exec(solver, candidate, target, node)?;
        }
        (_, Some(lookup)) => lookup.observe(solver, target, goal, node)?,
        (Op::Prim(prim, operands), None) => {
            observe_cell(solver, (*prim, operands), candidate, target)?
        }
        _ => unreachable!("nothing else is solved for"),
    }
    if goal.value != candidate.into() || !matches!(statement.op, Op::Draw(..) | Op::Prim(..)) {
        compare(solver, goal, !is_exact);
    }
    Ok(())
}

/// Finds the one value of a node for which the observed value can equal its target, and says
/// whether it then surely does.
fn invert_path(solver: &mut Solver, goal: &Goal, start: NodeId) -> Option<(Operand, bool)> {
    use Prim::{Add, Div, Mul, Neg, Not, Sub, ToInt, ToNat, ToProb, ToReal};
    let nodes = solver.between(start, goal.value);
    let path: FxHashSet<NodeId> = nodes.iter().copied().collect();
    let (mut target, mut is_exact) = (goal.target, !solver.ty(goal.value).is_continuous());
    for &node in nodes.iter().skip(1).rev() {
        let Statement { op, span, .. } = &*solver.heap().statement(node);
        let is_on_path = |it| solver.heap().node_of(it).is_some_and(|node| path.contains(&node));
        let operands = op.operands().into_iter().copied().enumerate();
        let on_path: Vec<_> = operands.filter(|&(_, operand)| is_on_path(operand)).collect();
        let &[(position, unknown)] = &on_path[..] else { return None };
        let prim = match op {
            Op::Alias(..) => continue,
            Op::Prim(prim @ (Add | Sub | Neg | Not | ToInt | ToNat | ToProb | ToReal), _) => *prim,
            Op::Prim(Mul, operands) if !solver.range(operands[1 - position]).contains(0.0) => Mul,
            Op::Prim(Div, operands) if position == 0 && solver.range(operands[1]).is_finite() => {
                Div
            }
            _ => return None,
        };
        let Solutions::One(solution) = prim.inverse(position)?.solutions else { return None };
        let other = *op.operands()[op.operands().len() - 1 - position];
        let named = [("t", target), ("o", other)];
        target = solver.write_solution(start, *span, |solver| {
            let mut solution = solver.compute(solution, &named[..op.operands().len()]);
            let ty = solver.ty(unknown);
            if ty.is_continuous() {
                return solution;
            }
            if solver.ty(solution).is_continuous() {
                is_exact = false;
                solver.require("abs(x) < 4e18", &[("x", solution)]);
                solution = solver.compute("floor(x + 0.5)", &[("x", solution)]);
            }
            solver.fit(solution, &ty)
        });
    }
    Some((target, is_exact))
}

/// A choice among distinct constants by a random key, as in `[2, 3, 5][k]` or `if c: 1 else: 0`.
struct Lookup {
    key: Operand,
    /// Each value of the key, with its constant.
    entries: Vec<(Operand, Operand)>,
}

impl Lookup {
    fn of(solver: &Solver, statement: &Statement, out: Var) -> Option<Self> {
        let (key, entries): (Operand, Vec<(Operand, Operand)>) = match &statement.op {
            Op::If { condition, then, otherwise } if !solver.has_effects(&statement.op) => {
                let at = statement.position_of(out.into());
                let entry = |truth, arm: &Block| (Literal::Bool(truth).into(), arm.results[at]);
                (*condition, vec![entry(true, then), entry(false, otherwise)])
            }
            Op::Index(array, index) => match &solver.find(fwd_eval(solver, *array))?.1.op {
                Op::ArrayLiteral(elements) if (1..=MOST_ENTRIES).contains(&elements.len()) => {
                    (*index, (0..).map(nat).zip(elements.iter().copied()).collect())
                }
                _ => return None,
            },
            _ => return None,
        };
        let is_new = |(position, (_, value)): (usize, &(Operand, Operand))| {
            value.literal().is_some() && entries[..position].iter().all(|it| it.1 != *value)
        };
        let is_invertible = entries.iter().enumerate().all(is_new) && solver.is_random(key);
        is_invertible.then_some(Lookup { key, entries })
    }

    /// Observes the key at the value whose constant is the target.
    fn observe(&self, solver: &mut Solver, target: Operand, goal: &Goal, node: NodeId) -> Step {
        let (key, span) = (fwd_eval(solver, self.key), solver.heap().statement(node).span);
        let place = solver.heap().node_of(key).unwrap_or(node);
        let wanted = solver.write_solution(place, span, |solver| {
            let (mut found, mut wanted) = (Literal::Bool(false).into(), self.entries[0].0);
            for (position, &(label, value)) in self.entries.iter().enumerate() {
                let agrees = solver.agree(value, target);
                found = solver.builder.prim(Prim::Or, &[found, agrees]);
                if position > 0 {
                    let named = [("agrees", agrees), ("label", label), ("other", wanted)];
                    wanted = solver.compute("if agrees: label else: other", &named);
                }
            }
            let covers_all = solver.ty(target) == Type::Bool && self.entries.len() == 2;
            if !covers_all {
                solver.builder.guard(found);
            }
            wanted
        });
        let rewrites = goal.rewrites + 1;
        bwd_eval(solver, &Goal { rewrites, ..Goal::new(key, wanted, Base::Counting, span) })
    }
}

/// Whether the simplifier will turn the guards on what is `rounded` in a row into a mass, which leaves
/// nothing to draw. So it does for monotone pieces of one draw, whose other weights are step functions.
fn has_mass(solver: &mut Solver, operand: Operand, rounded: NodeId) -> bool {
    if !solver.expects_simplifier || !solver.scopes().is_beyond_loop(0) {
        return false;
    }
    let Some(pivot) = candidates::best(solver, operand) else { return false };
    let (heap, facts, vars) = (solver.heap(), solver.shared_facts(), &solver.builder.vars);
    let draw = heap.statement(pivot);
    let is_measurable = matches!(draw.op, Op::Draw(family, _) if family.tails().is_some());
    if !is_measurable || operand == draw.outs[0].into() {
        return false;
    }
    let mut steps = Steps::of(&draw.outs);
    let is_harmless = |node: NodeId| {
        let statement = heap.statement(node);
        let (op, is_reached) = (&statement.op, steps.reaches(&statement.op));
        if op.runs(&Op::is_random) {
            // A point in the cell lets the normal draws of a row be merged.
            return !is_reached && heap.between(&[node], rounded).0.is_empty();
        }
        // Solving backward never meets a value for which the way forward fails.
        !is_reached || steps.note(&statement, facts, vars) && !facts.may_fail_inside(op, vars)
    };
    let mut others = heap.in_program_order();
    others.retain(|node| ![pivot, rounded].contains(node));
    others.into_iter().all(is_harmless) && steps.get(operand) < Variation::Unknown
}

/// Observes a rounded `x` at `k`, as the integral over each `u` in the cell of `k` of `x = u`, or
/// failing that by guards.
fn observe_cell(
    solver: &mut Solver,
    (prim, operands): (Prim, &[Operand]),
    rounded: Var,
    k: Operand,
) -> Step {
    let (cell, operand) = (prim.cell().expect("it rounds"), operands[0]);
    let (node, fact) = (solver.place(rounded.into()), solver.fact(operand));
    let span = solver.heap().statement(node).span;
    let (mut named, mut width) = (vec![("k", k)], 1.0);
    if let Some(&divisor) = operands.get(1) {
        named.push(("o", divisor));
        width = solver.fact(divisor).centre.abs();
        solver.write(node, span, |solver| {
            let holds = solver.compute("o != 0", &named);
            solver.builder.check(holds, Domain::ZERO_DIVISOR, &[]);
        });
    }
    let integrate = |solver: &mut Solver| {
        if fact.spread < NARROW * width
            || fact.law != Law::Diffuse
            || has_mass(solver, operand, node)
        {
            return blocked(span, Reason::PointMass, None);
        }
        let point = solver.write(node, span, |solver| {
            let [mut lo, hi] = cell.ends.map(|end| solver.compute_as(&Type::Real, end, &named));
            if solver.ty(operand) == Type::Prob && cell.shift < 0.0 {
                lo = solver.compute("max(lo, 0)", &[("lo", lo)]);
            }
            solver.compute("lebesgue(lo, hi)", &[("lo", lo), ("hi", hi)])
        });
        let point = solver.write(node, span, |it| it.fit(point, &it.ty(operand)));
        bwd_eval(solver, &Goal::new(operand, point, Base::Lebesgue, span))
    };
    match solver.aside(|solver| solver.attempt(integrate)) {
        Err(Failure::Blocked(_)) => solver.write(node, span, |solver| {
            let by_sides = cell.is_exact || fact.law == Law::Diffuse;
            let named = [&named[..], &[("x", operand)]].concat();
            let tests = if by_sides { &cell.sides[..] } else { &[cell.holds] };
            tests.iter().for_each(|test| solver.require(test, &named));
        }),
        outcome => outcome?,
    }
    solver.write(node, span, |solver| solver.builder.define(rounded, k));
    Ok(())
}
