//! Solving `t = prim(x, o)` for `x`, by the table of inverses.
//!
//! Each rule of `bwdEval` for an operation has the same three parts, which an entry of the table
//! gives as formulas: a guard that `t` is attained, a solution, and a Jacobian. The other operand
//! `o` is held fixed, which equations (25) to (33) justify for a sum.
//!
//! ```text
//! t = exp(x)    ⇒    let true = 0 < t; x = log(t); factor 1 / t
//! ```

use super::roots;
use crate::ir::{Note, Op, Operand};
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::path::{Path, ZeroFactor};
use crate::passes::disintegrate::messages::{self, Reason};
use crate::passes::disintegrate::solver::facts::Law;
use crate::passes::disintegrate::solver::{Formulas, Remedy, Solver, Step, blocked};
use crate::source::Span;
use crate::tables::{Domain, Prim};
use crate::types::Type;

/// How many definitions are looked through to show that a value has no point mass.
const DEEPEST: usize = 8;

/// Where to point if the unknown may be multiplied by zero, and what may avoid that.
pub type Blame = (Span, Option<Remedy>);

/// Solves `target = prim(operands)` for the operand at a position, and weighs the path.
pub fn solve(
    solver: &mut Solver,
    (prim, operands, position): (Prim, &[Operand], usize),
    target: Operand,
    blame: Blame,
    path: &mut Path,
) -> Step<Operand> {
    let (span, unknown) = (blame.0, operands[position]);
    let Some(inverse) = prim.inverse_of(position, operands[operands.len() - 1].nat()) else {
        return blocked(span, Reason::NoInverse(prim), None);
    };
    if prim == Prim::Complement && solver.range(unknown).hi.at > 1.0 {
        return blocked(span, Reason::Flat, None);
    }
    let mut named: Vec<_> = ["o", "p"].into_iter().zip(others(operands, position)).collect();
    if inverse.when_zero.is_some() {
        require_nonzero(solver, named[0].1, blame, path)?;
    }
    named.push(("t", target));
    let (solution, jacobian) = path.write(solver, span, |solver| {
        if prim == Prim::Mod {
            let holds = solver.compute("o != 0", &named);
            solver.builder.check(holds, Domain::ZERO_DIVISOR, &[]);
        }
        if let (Some(is_steep), None) = (inverse.is_steep, inverse.when_zero) {
            let is_steep = solver.compute(is_steep, &named);
            solver.builder.check(is_steep, messages::FLAT, &[]);
        }
        solver.require(inverse.attains, &named);
        let solution = roots::any_solution(solver, &inverse, &named, unknown, path.pivot());
        let solution = solver.fit(solution, &solver.ty(unknown));
        named.push(("x", solution));
        (solution, solver.compute_as(&Type::Prob, inverse.jacobian, &named))
    });
    path.weigh(solver, jacobian, span);
    Ok(solution)
}

/// Makes sure that a factor is not zero: now if that can be done, and otherwise by a check.
pub fn require_nonzero(solver: &mut Solver, factor: Operand, blame: Blame, path: &Path) -> Step {
    let ((span, rewrite), fact) = (blame, solver.fact(factor));
    if is_never_zero(solver, factor, 0) {
        return Ok(());
    }
    let may_have_point_mass = solver.is_random(factor) && fact.law != Law::Diffuse;
    if factor.literal().is_some() || may_have_point_mass && path.zero_factor() == ZeroFactor::Refuse
    {
        return blocked(span, Reason::Flat, rewrite);
    }
    path.write(solver, span, |solver| {
        let holds = solver.compute("o != 0", &[("o", factor)]);
        solver.builder.check(holds, messages::FLAT, &[]);
    });
    Ok(())
}

/// Whether a value bears the note that it is not zero.
pub fn is_noted_nonzero(solver: &Solver, value: Operand) -> bool {
    let binding = solver.find(fwd_eval(solver, value));
    binding.is_some_and(|(_, binding)| matches!(binding.op, Op::Alias(Note::Nonzero, _)))
}

fn others(operands: &[Operand], position: usize) -> impl Iterator<Item = Operand> {
    operands[..position].iter().chain(&operands[position + 1..]).copied()
}

/// Whether a value is almost surely not zero.
fn is_never_zero(solver: &Solver, value: Operand, depth: usize) -> bool {
    !solver.range(value).contains(0.0)
        || is_noted_nonzero(solver, value)
        || has_no_point_mass(solver, value, depth)
}

/// Whether a value is a continuous draw, or an invertible function of one.
fn has_no_point_mass(solver: &Solver, value: Operand, depth: usize) -> bool {
    let Some((_, binding)) = solver.find(fwd_eval(solver, value)).filter(|_| depth < DEEPEST)
    else {
        return false;
    };
    match &binding.op {
        Op::Draw(family, _) => family.entry().outcome.is_continuous(),
        Op::Prim(Prim::Complement, _) => false,
        Op::Prim(prim, operands) => (0..operands.len()).any(|position| {
            let Some(inverse) = prim.inverse(position) else { return false };
            let keeps_slope = |other| {
                inverse.is_steep.is_none()
                    || *prim == Prim::Mul && is_never_zero(solver, other, depth + 1)
            };
            others(operands, position).all(|it| !solver.is_random(it) && keeps_slope(it))
                && has_no_point_mass(solver, operands[position], depth + 1)
        }),
        _ => false,
    }
}
