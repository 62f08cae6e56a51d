//! Solving for an unknown that occurs several times, by collecting its powers.
//!
//! The slice is brought to the form `P(r) / Q(r)`, where `r` is a power of the unknown and `P` and
//! `Q` have degree at most two. Then `P(r) − t Q(r) = 0` is solved for `r`.
//!
//! ```text
//! t = x / (x + y)    ⇒    x = t * y / (1 - t); factor abs(y) / (1 - t) ^ 2
//! ```

use super::inverses::{self, Blame};
use super::roots;
use crate::algebra::rational::{Collector, Ratio, Rational, WHOLE, coefficient, powers};
use crate::algebra::{Algebra, Role, Term, Writer};
use crate::analysis::{Control, Definitions, Dependence};
use crate::ir::{Op, Operand, Statement, Var, nat, real};
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::figure7::path::{Path, Slice};
use crate::passes::disintegrate::messages::{self, Reason};
use crate::passes::disintegrate::solver::{Formulas, Remedy, Solver, Step, blocked};
use crate::tables::Prim;
use crate::types::Type;
use std::rc::Rc;

/// Finds what the unknown of a slice must equal for its result to equal a target, and weighs the path.
pub fn solve(
    solver: &mut Solver,
    slice: &Slice,
    mut target: Operand,
    path: &mut Path,
) -> Step<Operand> {
    let (span, unknown) = (solver.heap().statement(slice.last()).span, slice.unknown);
    let statements = solver.heap().statements(&slice.nodes);
    let locals = Definitions::of(statements.iter().map(Rc::as_ref));
    let Some((form, narrowed)) = collect(solver, &statements, &locals, unknown) else {
        return unsolvable(solver, slice, path);
    };
    let mut writer = Writer::new(&locals);
    let (ratio, rewrite) = match form {
        Rational::Ratio(ratio) => {
            let is_linear = ratio.is_whole() && ratio.exponents().all(|e| e == 0 || e == WHOLE);
            (ratio, is_linear.then_some(Remedy::CollectLinear(slice.result, unknown)))
        }
        Rational::Log { scale, ratio, shift } => {
            let shift = path.write(solver, span, |solver| writer.term(solver, &shift));
            let named = [("t", target), ("shift", shift), ("scale", real(scale))];
            let jacobian;
            (target, jacobian) = path.write(solver, span, |solver| {
                let inner = solver.compute("exp((t - shift) / scale)", &named);
                (inner, solver.compute("x / abs(scale)", &[("x", inner), named[2]]))
            });
            path.weigh(solver, jacobian, span);
            (ratio, None)
        }
    };
    let step = ratio.exponents().fold(0, gcd);
    if step == 0 {
        return blocked(span, Reason::Flat, rewrite);
    }
    if ratio.exponents().any(|exponent| exponent > 2 * step) {
        return unsolvable(solver, slice, path);
    }
    let quadratics =
        [&ratio.above, &ratio.below].map(|part| [0, 1, 2].map(|k| coefficient(part, k * step)));
    let mut solution =
        solve_quadratics(solver, &mut writer, quadratics, target, (span, rewrite), path)?;
    let ty = solver.ty(unknown.into());
    if step != WHOLE {
        let (prim, exponent, base) = match step % WHOLE {
            0 => (Prim::NatPow, nat((step / WHOLE) as usize), &ty),
            _ => (Prim::Pow, real(step as f64 / WHOLE as f64), &Type::Prob),
        };
        let power = path.write(solver, span, |solver| solver.fit(solution, base));
        let operands = [unknown.into(), exponent];
        solution = inverses::solve(solver, (prim, &operands, 0), power, (span, None), path)?;
    }
    Ok(path.write(solver, span, |solver| {
        // A product of logs has roots at which the logs themselves are not defined.
        narrowed.iter().for_each(|ratio| require_positive(solver, &mut writer, ratio, solution));
        solver.fit(solution, &ty)
    }))
}

/// The last of some statements as a function of the unknown, on which they all depend, and the
/// functions of it that they narrow to probs.
fn collect(
    solver: &Solver,
    statements: &[Rc<Statement>],
    locals: &Definitions,
    unknown: Var,
) -> Option<(Rational, Vec<Ratio>)> {
    let (facts, vars) = (solver.shared_facts(), &solver.builder.vars);
    let mut derived = Dependence::sparse(Control::Results);
    derived.raise(unknown, true);
    for statement in statements {
        derived.trace(statement, &|_| false, &mut |_, _| {});
        // Each waits for the unknown, even if only the guards in its statement read that.
        statement.outs.iter().for_each(|&out| derived.raise(out, true));
    }
    let role = |var: Var| if derived.of(var.into()) { Role::Derived } else { Role::Coefficient };
    let mut collector = Collector::new(Algebra::new(facts, vars, locals, &role), unknown);
    let last = *statements.last()?.outs.first()?;
    Some((collector.collect(last.into())?, collector.narrowed))
}

/// The obstacle that a slice is when it cannot be solved as it stands, with a rewrite that may help.
pub fn unsolvable<T>(solver: &Solver, slice: &Slice, path: &Path) -> Step<T> {
    use Prim::{Abs, Max, Min, Signum};
    let statements = solver.heap().statements(&slice.nodes);
    let outs =
        |test: fn(&Op) -> bool| statements.iter().filter(move |s| test(&s.op)).map(|s| s.outs[0]);
    let elements: Vec<Var> = outs(|op| matches!(op, Op::Index(..))).collect();
    let has_cases = |op: &Op| {
        matches!(op, Op::If { .. } | Op::Plus(_) | Op::Prim(Min | Max | Abs | Signum, _))
            || matches!(op, Op::Prim(prim, _) if prim.rounds())
    };
    let rewrite = match elements.is_empty() {
        false => Some(Remedy::Scalarize(elements)),
        true => outs(has_cases).next_back().map(Remedy::Split),
    };
    let pivot = solver.heap().statement(path.pivot()).outs[0];
    let name = solver.name(pivot).or_else(|| solver.name(slice.unknown));
    blocked(solver.heap().statement(slice.last()).span, Reason::Repeated(name), rewrite)
}

/// Rewrites a value that is linear in an unknown so that the unknown occurs at most once.
pub fn collect_linear(solver: &mut Solver, node: NodeId, unknown: Var) -> Step {
    let statement = solver.heap().statement(node);
    let nodes = solver.between_nodes(&[solver.place(unknown.into())], node);
    let statements = solver.heap().statements(nodes.get(1..).unwrap_or_default());
    let locals = Definitions::of(statements.iter().map(Rc::as_ref));
    let Some((Rational::Ratio(Ratio { above, .. }), _)) =
        collect(solver, &statements, &locals, unknown)
    else {
        return blocked(statement.span, Reason::Flat, None);
    };
    solver.write(node, statement.span, |solver| {
        let line =
            coefficient(&above, WHOLE) * term(solver, unknown.into()) + coefficient(&above, 0);
        let sum = Writer::new(&locals).term(solver, &line);
        let sum = solver.compute_as(&solver.ty(statement.outs[0].into()), "x", &[("x", sum)]);
        solver.builder.define(statement.outs[0], sum);
    });
    Ok(())
}

fn term(solver: &Solver, number: Operand) -> Term {
    Term::real(number, solver.shared_facts(), &solver.builder.vars)
}

fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

fn require_positive(solver: &mut Solver, writer: &mut Writer, ratio: &Ratio, at: Operand) {
    let x = term(solver, at);
    let [above, below] = [&ratio.above, &ratio.below].map(|part| {
        let each = powers(part).map(|(exponent, c)| match exponent {
            0 => c.clone(),
            _ => c.clone() * x.power(exponent as f64 / WHOLE as f64),
        });
        each.fold(Term::number(0.0), |total, term| total + term)
    });
    let value = writer.term(solver, &(above / below));
    solver.require("0 <= x", &[("x", value)]);
}

/// Solves `(p₀ + p₁ r + p₂ r²) / (q₀ + q₁ r + q₂ r²) = t` for `r`.
fn solve_quadratics(
    solver: &mut Solver,
    writer: &mut Writer,
    [p, q]: [[Term; 3]; 2],
    target: Operand,
    blame: Blame,
    path: &mut Path,
) -> Step<Operand> {
    let span = blame.0;
    let ([c, b, a], minors) = path.write(solver, span, |solver| {
        let t = term(solver, target);
        let excess = |k: usize| p[k].clone() - t.clone() * q[k].clone();
        // The equation is `a r² + b r = c`.
        let equation = [-excess(0), excess(1), excess(2)];
        let minor =
            |(i, j): (usize, usize)| p[i].clone() * q[j].clone() - p[j].clone() * q[i].clone();
        let minors = [(1, 0), (2, 0), (2, 1)].map(minor);
        [equation, minors].map(|terms| terms.map(|term| writer.term(solver, &term))).into()
    });
    // The ratio is constant just when all the minors are zero.
    let live: Vec<Operand> = minors.into_iter().filter(|&minor| minor != real(0.0)).collect();
    match live[..] {
        [] => return blocked(span, Reason::Flat, blame.1),
        [only] => inverses::require_nonzero(solver, only, blame, path)?,
        _ => path.write(solver, span, |solver| {
            let named = [("u", minors[0]), ("v", minors[1]), ("w", minors[2])];
            let holds = solver.compute("u != 0 || v != 0 || w != 0", &named);
            solver.builder.check(holds, messages::FLAT, &[]);
        }),
    }
    let (root, jacobian) = path.write(solver, span, |solver| {
        let named = [("a", a), ("b", b), ("c", c)];
        if a == real(0.0) {
            solver.require("b != 0", &named[1..2]);
            let slope = if q[1].is(0.0) { "1 / abs(b)" } else { "abs(minor) / abs(b) ^ 2" };
            let root = solver.compute("c / b", &named[1..]);
            return (root, solver.compute(slope, &[named[1], ("minor", minors[0])]));
        }
        let discriminant = solver.compute("b ^ 2 + 4 * a * c", &named);
        solver.require("0 < d", &[("d", discriminant)]);
        let gap = solver.compute("sqrt(d)", &[("d", discriminant)]);
        // Of the two ways to write each root, these lose no digits.
        let half =
            solver.compute("(if b < 0: gap - b else: -gap - b) / 2", &[named[1], ("gap", gap)]);
        let both = [[solver.builder.prim(Prim::Neg, &[c]), half], [half, a]]
            .map(|quotient| solver.builder.prim(Prim::Div, &quotient));
        let admitted = [Operand::TRUE, solver.compute("a != 0", &named[..1])];
        let root = roots::either(&mut solver.builder, both, admitted);
        let r = term(solver, root);
        let below =
            q.iter().rev().fold(Term::number(0.0), |total, c| total * r.clone() + c.clone());
        let below = writer.term(solver, &below);
        (root, solver.compute("abs(below) / gap", &[("below", below), ("gap", gap)]))
    });
    path.weigh(solver, jacobian, span);
    Ok(root)
}
