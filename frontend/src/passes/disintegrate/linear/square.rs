//! Solves an invertible affine map for its vector.
//!
//! ```text
//! x <~ m                               x = solve(A, t - c)
//! observe(return A @ x + c, t)    ⇒    observe(m, x); factor exp(-log_det(A))
//! ```

use super::Source;
use crate::algebra::Linear;
use crate::ir::{Emit, Loop, Op};
use crate::passes::disintegrate::figure7::backward::bwd_eval;
use crate::passes::disintegrate::goal::{Base, Goal};
use crate::passes::disintegrate::messages;
use crate::passes::disintegrate::search::demands;
use crate::passes::disintegrate::solver::{Formulas, Solver, Step};
use crate::tables::Prim;

/// Whether the map is further from singular than the rounding of its coefficients. It is not if an
/// arbitrary right-hand side can be met only by terms that cancel to twelve digits.
const IS_REGULAR: &str = "-∞ < log_det(a) && do { \
    v = array i of n: (2 + sin(i * i + 1)) * (summate j from 0 to n: abs(a[i][j])); x = solve(a, v); \
    (summate i from 0 to n: \
      if (summate j from 0 to n: abs(a[i][j] * x[j])) < 1e12 * v[i]: 0 else: 1) == 0 }";

pub(super) fn solve(solver: &mut Solver, goal: &Goal, source: &Source, function: &Linear) -> Step {
    let (node, ty) = (solver.place(source.var.into()), solver.ty(source.var.into()));
    let span = solver.find(goal.value).map_or(goal.span, |(_, binding)| binding.span);
    let (n, (offset, columns)) = solver.write(node, span, |solver| {
        let n = match &source.statement.op {
            Op::Draw(family, parameters) => solver.builder.outcome_size(*family, parameters),
            op => Loop::of(op).expect("a source is a draw or a plate").size,
        };
        (n, function.parts(&mut solver.builder, n))
    });
    let is_fixed = goal.is_unconditional && !solver.is_random(n);
    let target = solver.write_solution(node, span, |solver| {
        let builder = &mut solver.builder;
        let [observed, size] = [goal.target, offset].map(|array| builder.size(array));
        let agrees = builder.prim(Prim::Equal, &[observed, size]);
        match is_fixed {
            true => builder.check(agrees, messages::WRONG_SIZE, &[observed, size]),
            false => builder.guard(agrees),
        }
        let is_square = builder.prim(Prim::Equal, &[size, n]);
        builder.check(is_square, messages::NOT_SQUARE, &[size, n]);
        let text = "array i of n: array k of n: prob2real(columns[k][i])";
        let a = builder.compute(text, &[("n", n), ("columns", columns)]);
        let named = [("n", n), ("a", a), ("t", goal.target), ("offset", offset)];
        let is_regular = builder.compute(IS_REGULAR, &named);
        builder.check(is_regular, messages::SINGULAR, &[n]);
        let text = "(solve(a, array i of n: t[i] - offset[i]), exp(-log_det(a)))";
        let both = builder.formula(text, &named, None);
        let element = ty.element().expect("a source is an array");
        let solution = builder.plate(n, |builder, index| {
            let value = builder.index(both[0], index);
            vec![builder.fit(value, element)]
        });
        builder.emit(Op::Factor(both[1]), []);
        solution[0]
    });
    let rewrites = goal.rewrites + 1;
    bwd_eval(
        solver,
        &Goal { target, base: Base::Lebesgue, rewrites, ..goal.of(source.var.into()) },
    )?;
    demands::bind_to_target(solver, goal);
    Ok(())
}
