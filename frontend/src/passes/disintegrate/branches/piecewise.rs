//! Writing a piecewise primitive as its cases, each of which is invertible or constant.
//!
//! ```text
//! min(x, y)    ⇒    if x < y: x else: y
//! k * x        ⇒    if k == 0: 0 else: k * x
//! floor(x)     ⇒    do { n <~ counting; let true = n <= x && x < n + 1; return n }
//! ```

use rustc_hash::FxHashSet;

use crate::ir::{Emit, Literal, Note, Op, Operand, Statement, real};
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::scalars::roots;
use crate::passes::disintegrate::search::candidates;
use crate::passes::disintegrate::solver::facts::Law;
use crate::passes::disintegrate::solver::{Formulas, Solver};
use crate::tables::Prim;

/// Rewrites `min`, `max`, `abs` or `signum` as a branch, or as the arm that the ranges choose.
pub fn branch_on_order(solver: &mut Solver, node: NodeId) {
    let Statement { outs, op: Op::Prim(prim, operands), span } = &*solver.heap().statement(node)
    else {
        unreachable!("only primitives are piecewise")
    };
    let (x, y) = (operands[0], operands.get(1).copied().unwrap_or(real(0.0)));
    let is_at_most = |a, b| solver.range(a).hi.at <= solver.range(b).lo.at;
    let known = [(x, y, true), (y, x, false)].into_iter().find(|&(a, b, _)| is_at_most(a, b));
    solver.write(node, *span, |solver| {
        let is_less = match known {
            Some((.., truth)) => Literal::Bool(truth).into(),
            None => solver.compute("x < y", &[("x", x), ("y", y)]),
        };
        let value = solver.branches(is_less, |solver, is_less| {
            let text = match (prim, is_less) {
                (Prim::Abs, true) => "-x",
                (Prim::Abs, false) => "x",
                (Prim::Signum, true) => "-1",
                (Prim::Signum, false) if solver.fact(x).law == Law::Diffuse => "1",
                (Prim::Signum, false) => "if x == 0: 0 else: 1",
                _ => return vec![if is_less == (*prim == Prim::Min) { x } else { y }],
            };
            vec![solver.compute_as(&solver.ty(outs[0].into()), text, &[("x", x)])]
        });
        solver.builder.define(outs[0], value[0]);
    });
}

/// Rewrites a product, quotient or power as a branch on whether it is flat in one operand.
pub fn branch_on_zero(solver: &mut Solver, node: NodeId, position: usize) {
    let Statement { outs, op: Op::Prim(prim, operands), span } = &*solver.heap().statement(node)
    else {
        unreachable!("only primitives have factors")
    };
    let flat = prim.inverse(position).and_then(|it| it.when_zero).expect("it can be flat");
    solver.write(node, *span, |solver| {
        let is_zero = solver.compute("o == 0", &[("o", operands[1 - position])]);
        let value = solver.branches(is_zero, |solver, is_zero| {
            if is_zero {
                return vec![Literal::number(&solver.ty(outs[0].into()), flat).into()];
            }
            let mut operands = operands.clone();
            operands[1 - position] = solver.note(Note::Nonzero, operands[1 - position]);
            vec![solver.builder.prim(*prim, &operands)]
        });
        solver.builder.define(outs[0], value[0]);
    });
}

/// Rewrites a rounded `x` as a sum over the integers, with a guard that `x` rounds to the one taken.
pub fn sum_cells(solver: &mut Solver, node: NodeId, prim: Prim, operand: Operand) {
    let form = prim.cell().expect("it rounds");
    let is_diffuse = solver.fact(operand).law == Law::Diffuse;
    let Statement { outs, span, .. } = &*solver.heap().statement(node);
    // Where the integers are sampled must not depend on another draw, which may yet be solved for.
    let pivot = candidates::best(solver, operand).filter(|&pivot| {
        let path: FxHashSet<NodeId> = solver.between(pivot, operand).into_iter().collect();
        let mut reads = path.iter().flat_map(|&node| solver.heap().reads(node));
        reads.all(|(var, node)| path.contains(&node) || !solver.is_random(var.into()))
    });
    solver.write(node, *span, |solver| {
        let cell = roots::any_cell(solver, operand, (1.0, form.shift), pivot);
        let tests = if is_diffuse && !form.is_exact { &form.sides[..] } else { &[form.holds] };
        tests.iter().for_each(|test| solver.require(test, &[("k", cell), ("x", operand)]));
        let cell = solver.fit(cell, &solver.ty(outs[0].into()));
        solver.builder.define(outs[0], cell);
    });
}
