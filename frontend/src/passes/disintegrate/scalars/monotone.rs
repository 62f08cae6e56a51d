//! Solving for an unknown that occurs several times, in a function that is proved monotone.
//!
//! The function is continuous on the unknown's range, and interval arithmetic shows that its
//! derivative keeps one sign there. So there is at most one root, which [`iteration`] finds.
//!
//! ```text
//! t = x + exp(x)    ⇒    x = the root of x + exp(x) - t; factor 1 / (1 + exp(x))
//! ```

use super::iteration::Curve;
use super::{inverses, rational};
use crate::algebra::derivatives::{Differentiator, Proviso};
use crate::algebra::products::Product;
use crate::analysis::{Definitions, Dependence, Interval, Ranges};
use crate::ir::{Block, Emit, Op, Operand, Statement, Var, real};
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::path::{Path, Slice};
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::solver::facts::Law;
use crate::passes::disintegrate::solver::{Failure, Formulas, Solver, Step};
use crate::tables::{Continuity, Domain, Prim};
use crate::types::Type;

const INF: f64 = f64::INFINITY;
/// The most pieces of a range on which the sign of a derivative is sought.
const MOST_PIECES: usize = 200;

/// Finds what the unknown of a slice must equal, in closed form if it can, and otherwise by iteration.
pub fn solve(
    solver: &mut Solver,
    slice: &Slice,
    target: Operand,
    path: &mut Path,
) -> Step<Operand> {
    let obstacle = match path.attempt(solver, |it, path| rational::solve(it, slice, target, path)) {
        Err(Failure::Blocked(obstacle)) if matches!(obstacle.reason, Reason::Repeated(_)) => {
            obstacle
        }
        outcome => return outcome,
    };
    let span = obstacle.span;
    solver.builder.span = span;
    let Some((curve, scale)) = monotone_curve(solver, slice) else {
        return Err(Failure::Blocked(obstacle));
    };
    let (scale, target) = path.write(solver, span, |solver| {
        (scale.write(&mut solver.builder), solver.builder.convert(target, &Type::Real))
    });
    inverses::require_nonzero(solver, scale, (span, None), path)?;
    let (root, jacobian) = path.write(solver, span, |solver| {
        let target = solver.builder.prim(Prim::Div, &[target, scale]);
        let (root, slope) = curve.invert(&mut solver.builder, target);
        let jacobian = solver.compute("1 / (abs(d) * abs(c))", &[("d", slope), ("c", scale)]);
        (solver.fit(root, &solver.ty(slice.unknown.into())), jacobian)
    });
    path.weigh(solver, jacobian, span);
    Ok(root)
}

/// A slice as a monotone curve, times some factors of any sign that do not move with the unknown.
fn monotone_curve(solver: &mut Solver, slice: &Slice) -> Option<(Curve, Product)> {
    let nodes = solver.heap().statements(&slice.nodes);
    let mut statements: Vec<Statement> = nodes.iter().map(|it| (**it).clone()).collect();
    let (unknown, ty) = (slice.unknown, solver.ty(slice.unknown.into()));
    if !ty.is_continuous() || statements.iter().any(|it| solver.has_effects(&it.op)) {
        return None;
    }
    let (locals, moves) =
        (Definitions::of(&statements), Dependence::within(&statements, &[unknown], &|_| false));
    let factors = Product::of(slice.result.into(), &|factor| locals.applied(factor));
    let [moving, scale] = factors.partition(|factor| moves.of(factor));
    let mut result = slice.result.into();
    if scale.above.len() + scale.below.len() > 0 {
        let product = solver.builder.block(|builder| vec![moving.write(builder)]);
        result = product.results[0];
        statements.extend(product.statements);
    }

    let range = range_of(solver, unknown, &statements);
    let (point, mut provisos) = (solver.builder.fresh(None, Type::Real), None);
    let body = solver.builder.block(|builder| {
        let at =
            if ty == Type::Prob { builder.prim(Prim::Abs, &[point.into()]) } else { point.into() };
        let written = Differentiator::new(&statements, unknown).write(builder, at, result);
        let (results, needed) = written.unzip();
        provisos = needed;
        results.map_or(Vec::new(), Vec::from)
    });
    let provisos = provisos.filter(|_| range.lo.at < range.hi.at)?;
    let mut proof = Proof::new(solver, point, &body);
    proof.evaluate(range);
    provisos.iter().all(|proviso| proof.holds(proviso)).then_some(())?;
    let (sign, is_strict) = proof.trend(range)?;
    // Coefficients that vanish with some probability would make a point mass.
    let is_lumpy =
        |&var: &Var| solver.is_random(var.into()) && solver.fact(var.into()).law != Law::Diffuse;
    if !is_strict && body.free_vars().iter().any(is_lumpy) {
        return None;
    }
    let ends = [range.lo.at, range.hi.at].map(|end| real(end.clamp(-1e308, 1e308)));
    Some((Curve { point, body, ends, sign: real(sign), may_be_flat: !is_strict }, scale))
}

/// The open interval outside which an unknown has no weight, or some statements are not defined.
fn range_of(solver: &mut Solver, unknown: Var, statements: &[Statement]) -> Interval {
    solver.spend(solver.heap().nodes().len() / 16);
    let (solver, mut range) = (&*solver, solver.range(unknown.into()));
    let applied = |value| match &solver.find(fwd_eval(solver, value))?.1.op {
        Op::Prim(prim, operands) => Some((*prim, operands.clone())),
        _ => None,
    };
    let source = |mut value| {
        while let Some((Prim::ToReal | Prim::ToProb, operands)) = applied(value) {
            value = operands[0];
        }
        fwd_eval(solver, value)
    };
    let is_unknown = |value| source(value) == source(unknown.into());
    for statement in statements {
        if let Op::Prim(prim, operands) = &statement.op
            && let Domain::Partial(lo, hi) | Domain::Checked(lo, hi) = prim.domain()
            && is_unknown(operands[0])
        {
            range = range.meet(Interval::closed(lo, hi));
        }
    }
    let guard = |node| match solver.heap().get(node)?.op {
        Op::Guard(holds) => Some((holds, true)),
        _ => None,
    };
    let guards = solver.heap().nodes().filter_map(guard);
    for (mut holds, mut truth) in guards.chain(solver.scopes().assumptions()) {
        while let Some((Prim::Not, inner)) = applied(holds) {
            (holds, truth) = (inner[0], !truth);
        }
        let Some((Prim::Less | Prim::LessEqual, sides)) = applied(holds) else { continue };
        let (less, greater) = (sides[usize::from(!truth)], sides[usize::from(truth)]);
        // A NaN would fail the comparison too.
        let is_bound = |other: Operand| truth || other.literal().is_some();
        if is_unknown(less) && is_bound(greater) {
            range = range.meet(Interval::closed(-INF, solver.range(greater).hi.at));
        } else if is_unknown(greater) && is_bound(less) {
            range = range.meet(Interval::closed(solver.range(less).lo.at, INF));
        }
    }
    Interval::open(range.lo.at, range.hi.at)
}

/// Interval arithmetic on a block that gives a function and its derivative at a point.
struct Proof<'a> {
    solver: &'a Solver,
    point: Var,
    body: &'a Block,
    ranges: Ranges,
}

impl<'a> Proof<'a> {
    fn new(solver: &'a Solver, point: Var, body: &'a Block) -> Self {
        let mut ranges = Ranges::default();
        for var in body.free_vars() {
            ranges.set(var, solver.range(var.into()), &solver.builder.vars);
        }
        Self { solver, point, body, ranges }
    }

    fn range(&self, operand: Operand) -> Interval {
        self.ranges.get(operand, &self.solver.builder.vars)
    }

    /// Finds all the ranges for a point in an interval, and gives that of the derivative.
    fn evaluate(&mut self, piece: Interval) -> Interval {
        self.ranges.set(self.point, piece, &self.solver.builder.vars);
        self.ranges.block(self.body, &self.solver.builder.vars);
        self.range(self.body.results[1])
    }

    fn holds(&self, proviso: &Proviso) -> bool {
        let range = self.range(proviso.operand);
        let has_one_sign = |range: Interval| range.lo.at >= 0.0 || range.hi.at <= 0.0;
        match proviso.continuity {
            Continuity::Everywhere => true,
            Continuity::Between(lo, hi) => lo <= range.lo.at && range.hi.at <= hi,
            // What is monotone and keeps its sign is zero everywhere or nowhere.
            Continuity::Nonzero => {
                !range.contains(0.0)
                    || has_one_sign(range) && has_one_sign(self.range(proviso.slope))
            }
        }
    }

    /// The sign that the derivative keeps on a range, and whether it is proved nonzero somewhere.
    fn trend(&mut self, range: Interval) -> Option<(f64, bool)> {
        let (mut rises, mut falls, mut is_strict) = (true, true, false);
        let mut pending = vec![range];
        for _ in 0..MOST_PIECES {
            let Some(piece) = pending.pop() else { break };
            let (slope, cut) = (self.evaluate(piece), middle(piece));
            if slope.lo.at < 0.0 && 0.0 < slope.hi.at {
                pending.push(piece.meet(Interval::closed(-INF, cut)));
                pending.push(piece.meet(Interval::closed(cut, INF)));
                continue;
            }
            (rises, falls) = (rises && slope.lo.at >= 0.0, falls && slope.hi.at <= 0.0);
            is_strict |= !slope.contains(0.0);
        }
        (pending.is_empty() && rises != falls)
            .then_some((if rises { 1.0 } else { -1.0 }, is_strict))
    }
}

/// A point at which to cut an interval in two.
fn middle(piece: Interval) -> f64 {
    match (piece.lo.at, piece.hi.at) {
        (lo, hi) if lo < 0.0 && 0.0 < hi => 0.0,
        (lo, INF) => 2.0 * lo + 1.0,
        (lo, hi) if lo == -INF => 2.0 * hi - 1.0,
        (lo, hi) => lo / 2.0 + hi / 2.0,
    }
}
