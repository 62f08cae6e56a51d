//! Summing over the solutions of an equation, as in equations (19) to (24).
//!
//! Each function here writes a draw from counting measure on the solutions, in such a way that a
//! sampler spends its time on the likely ones.
//!
//! ```text
//! t = x ^ 2     ⇒    x <~ return sqrt(t) <|> return -sqrt(t)
//! t = tan(x)    ⇒    n <~ counting; x = n * pi + atan(t)
//! ```

use std::f64::consts::PI;

use crate::ir::builder::Builder;
use crate::ir::{Literal, Op, Operand, Rewrite, nat, real};
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::solver::{Formulas, Solver};
use crate::tables::{Inverse, Prim, Solutions};
use crate::types::Type;

/// Counting measure on cells, sampled near a guess at the likeliest one, in runs of some length.
const GUIDED: &str = "do { k <~ counting; near = max(-1e15, min(centre - run / 2 + 0.5, 1e15)); \
                      let true = abs(k) < 1e18 / run; return floor(near) + k * run + step }";

/// The weight of cell `n` in the guided arm or in the plain one, by about how often each reaches it,
/// as in multiple importance sampling. With equal weights, an arm that never reaches the cells that
/// matter would lose half their mass unnoticed.
const SHARE: &str = "do { plain = 1 / (1 + abs(int2real(n))) ^ 2; \
                     guided = 1 / (run * (1 + abs(n - centre) / run) ^ 2); \
                     (if is_guided: guided else: plain) / (plain + guided) }";

/// Any of the solutions that an inverse gives for an unknown, which depends on a pivot.
pub fn any_solution(
    solver: &mut Solver,
    inverse: &Inverse,
    named: &[(&str, Operand)],
    unknown: Operand,
    pivot: NodeId,
) -> Operand {
    let with = |name, operand| [named, &[(name, operand)]].concat();
    match inverse.solutions {
        Solutions::One(solution) => solver.compute(solution, named),
        Solutions::Signed(magnitude, admits) if solver.range(unknown).lo.at >= 0.0 => {
            let root = solver.compute(magnitude, named);
            solver.require(admits, &with("x", root));
            root
        }
        Solutions::Signed(magnitude, admits) => {
            let root = solver.compute_as(&Type::Real, magnitude, named);
            let roots = [root, solver.builder.prim(Prim::Neg, &[root])];
            let admitted = roots.map(|root| solver.compute(admits, &with("x", root)));
            either(&mut solver.builder, roots, admitted)
        }
        Solutions::Periodic(solution, shift) => {
            let period = any_cell(solver, unknown, (PI, shift - 0.5), Some(pivot));
            solver.compute(solution, &with("n", period))
        }
        Solutions::Wrapped(solution) => {
            let width = named[0].1;
            let period = match solver.range(width).point().filter(|&width| width > 0.0) {
                Some(width) => any_cell(solver, unknown, (width, 0.0), Some(pivot)),
                None => any_likely_cell(solver, unknown, (width, 0.0), Some(pivot)),
            };
            solver.compute(solution, &with("n", period))
        }
    }
}

/// Either of two reals, each if its boolean holds.
pub fn either(builder: &mut Builder, [x, y]: [Operand; 2], [a, b]: [Operand; 2]) -> Operand {
    let either = "do { let true = a; return x } <|> do { let true = b; return y }";
    builder.compute(either, &[("x", x), ("y", y), ("a", a), ("b", b)])
}

/// Any integer `n` for which a value may lie in the cell from `n + shift` to `n + shift + 1` widths.
pub fn any_cell(
    solver: &mut Solver,
    value: Operand,
    (width, shift): (f64, f64),
    pivot: Option<NodeId>,
) -> Operand {
    let (range, fact) = (solver.range(value), solver.fact(value));
    let [first, last] = [range.lo.at, range.hi.at].map(|end| end / width - shift);
    let end = if range.hi.is_open { last.ceil() } else { last.floor() + 1.0 };
    let (first, count) = (first.floor(), (end - first.floor()).max(1.0));
    if count <= 8.0 + 12.0 * fact.spread / width && first.abs() + count < 1e15 {
        let step = solver.builder.any_below(nat(count as usize));
        let first = Literal::Int(first as i64).into();
        return solver.compute("first + step", &[("first", first), ("step", step)]);
    }
    any_likely_cell(solver, value, (real(width), shift), pivot)
}

/// Any integer, sampled mostly among the cells where a value is likely to lie.
fn any_likely_cell(
    solver: &mut Solver,
    value: Operand,
    (width, shift): (Operand, f64),
    pivot: Option<NodeId>,
) -> Operand {
    let fact = solver.fact(value);
    let guessed = [fact.centre, fact.centre + fact.spread].map(real);
    let typical = pivot.and_then(|pivot| typical(solver, value, pivot)).unwrap_or(guessed);
    let [centre, edge] = typical.map(|point| {
        let named = [("x", point), ("width", width), ("shift", real(shift))];
        solver.compute("x / width - shift", &named)
    });
    any_integer_near(&mut solver.builder, centre, edge)
}

/// Any integer, sampled mostly no further from a centre than an edge is.
fn any_integer_near(builder: &mut Builder, centre: Operand, edge: Operand) -> Operand {
    // Counting measure is sampled near 0, so it counts runs of cells from the likeliest run.
    let run = builder.compute(
        // In this order, `min` drops the NaN that comes of an infinite location.
        "floor(min(1e12, 2 * abs(edge - centre))) + 1",
        &[("centre", centre), ("edge", edge)],
    );
    // The guess may be far out, so half of the samples ignore it.
    let arms = [true, false].map(|is_guided| {
        builder.open();
        let cell = if is_guided {
            let step = builder.any_below(run);
            builder.compute(GUIDED, &[("centre", centre), ("run", run), ("step", step)])
        } else {
            builder.compute("counting", &[])
        };
        let is_guided = Literal::Bool(is_guided).into();
        let named = [("n", cell), ("centre", centre), ("run", run), ("is_guided", is_guided)];
        let share = builder.compute(SHARE, &named);
        builder.emit(Op::Factor(share), []);
        builder.close(vec![cell])
    });
    builder.emit(Op::Plus(arms.into()), [Type::Int])[0]
}

/// Writes the values that a variable has when the pivot is at its location, and one scale from it,
/// if only arithmetic lies between the two.
fn typical(solver: &mut Solver, value: Operand, pivot: NodeId) -> Option<[Operand; 2]> {
    use Prim::{Add, Div, Mul, Neg, Sub, ToReal};
    let nodes = solver.between(pivot, value);
    let statements = solver.heap().statements(&nodes);
    let (pivot, steps) = statements.split_first()?;
    let is_safe = |op: &Op| match op {
        Op::Prim(Div, operands) => !solver.is_random(operands[1]),
        _ => matches!(op, Op::Prim(Add | Sub | Mul | Neg | ToReal, _) | Op::Alias(..)),
    };
    let (Op::Draw(family, parameters), true) =
        (&pivot.op, steps.iter().all(|step| is_safe(&step.op)))
    else {
        return None;
    };
    let (entry, bulk) = (family.entry(), family.bulk());
    let named = family.named(parameters);
    let [location, scale] =
        [bulk.location, bulk.scale].map(|text| solver.compute_as(&entry.outcome, text, &named));
    Some([location, solver.builder.prim(Add, &[location, scale])].map(|point| {
        solver.copying(|solver, map| {
            map.bind(pivot.outs[0], point);
            steps.iter().for_each(|step| solver.copy(map, step));
            map.operand(value)
        })
    }))
}
