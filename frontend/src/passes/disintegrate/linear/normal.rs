//! Draws an affine function of a normal vector first, and then the vector given it (Matheron's rule).
//!
//! ```text
//! x <~ multi_normal(m, L Lᵀ)        y <~ multi_normal(f(m), B Bᵀ), where B = A L
//! y = f(x) = A x + c           ⇒    prior <~ multi_normal(m, L Lᵀ)
//!                                   x = prior + L Bᵀ (B Bᵀ)⁻¹ (y - f(prior))
//! ```
//!
//! No weight depends on `prior`, and `x` is affine in it, so a later observation can do the same again.

use super::Source;
use crate::algebra::Linear;
use crate::ir::builder::Builder;
use crate::ir::{Note, Op, Operand, Rewrite, Var, nat, real};
use crate::passes::disintegrate::messages;
use crate::passes::disintegrate::solver::{Formulas, Solver};
use crate::passes::gaussians::Gaussian;
use crate::tables::Family;
use crate::types::Type;

/// Not a power of two, so that what is only rounding does not scale by it.
const SCALE: f64 = 0.618_033_988_749_895;

/// Whether each value depends on the vector by more than rounding.
const IS_MOVING: &str = "(summate i from 0 to size(s): \
    if (summate k from 0 to size(b): (scaled[k][i] - scale * b[k][i]) ^ 2) < 1e-12 * s[i][i]: 0 \
    else: 1) == 0";

/// Whether none is determined by those before it. The diagonal is raised so that the factor exists.
const ARE_INDEPENDENT: &str = "do { m = size(s); \
    c = cholesky(array i of m: array j of m: if i == j: s[i][j] * (1 + 1e-13) else: s[i][j]); \
    (summate i from 0 to m: if 1e-11 * s[i][i] < c[i][i] ^ 2: 0 else: 1) == 0 }";

/// For each of the vector's elements, the value that is just that element, or else the number of values.
/// `a` is the transpose of the function's matrix.
const COPIES: &str = "do { m = size(offset); n = size(a); \
    is_copy = array i of m: offset[i] == 0 && (summate k from 0 to n: if a[k][i] == 0: 0 else: 1) == 1; \
    array k of n: reduce(min, m, array i of m: if is_copy[i] && a[k][i] == 1: i else: m) }";

/// An element that is observed as it is has exactly that value.
const CONDITIONAL: &str = "do { n = size(l); \
    w = solve(s, array i of size(s): y[i] - free[i]); \
    z = array k of n: summate i from 0 to size(s): b[k][i] * w[i]; \
    array i of n: if copies[i] < size(s): y[copies[i]] \
      else: prior[i] + summate k from 0 to i + 1: l[i][k] * z[k] }";

/// `outs` are the one array that the function gives, or its elements.
pub(super) fn draw_first(solver: &mut Solver, source: &Source, function: &Linear, outs: &[Var]) {
    let node = solver.place(source.var.into());
    let span = solver.find(outs[0].into()).map_or(source.statement.span, |(_, it)| it.span);
    solver.record_pivot(source.var);
    solver.remove(node);
    solver.write(node, span, |solver| {
        let prior = solver.copying(|solver, map| {
            solver.copy(map, &source.statement);
            map.operand(source.var.into())
        });
        let builder = &mut solver.builder;
        let Gaussian { mean, factor: l } = Gaussian::write(builder, &source.statement);
        let centre = function.at(builder, mean);
        let [b, scaled] = [1.0, SCALE].map(|scale| function.along_columns(builder, l, scale));
        let text = "(array i of size(centre): array k of size(b): b[k][i]) @ b";
        let s = builder.compute(text, &[("b", b), ("centre", centre)]);
        let named = [("s", s), ("b", b), ("scaled", scaled), ("scale", real(SCALE))];
        let sizes = [centre, b].map(|array| builder.size(array));
        for test in ["0 < size(b) || size(s) == 0", IS_MOVING, ARE_INDEPENDENT] {
            let holds = builder.compute(test, &named);
            builder.check(holds, messages::DEPENDENT, &sizes);
        }
        let c = builder.compute("cholesky(s)", &named);
        let (y, values) = if builder.ty(outs[0].into()) == Type::Real {
            let values = draw_in_turn(builder, centre, c, outs.len());
            (builder.array(values.clone(), Type::Real), values)
        } else {
            let draw = Op::Draw(Family::MultiNormalCholesky, vec![centre, c]);
            let values = builder.emit(draw, [Type::array(Type::Real)]);
            (values[0], values)
        };
        let free = function.at(builder, prior);
        let named = [("l", l), ("s", s), ("b", b), ("y", y), ("free", free), ("prior", prior)];
        let (offset, a) = function.parts(builder, sizes[1]);
        let copies = ("copies", builder.compute(COPIES, &[("a", a), ("offset", offset)]));
        let vector = builder.compute(CONDITIONAL, &[&named[..], &[copies]].concat());
        // It has lost some of its dimensions, so a later observation had better take any other draw.
        let vector = builder.note(Note::Remainder, vector);
        builder.define(source.var, vector);
        builder.define_all(outs, &values);
    });
}

/// Draws the elements of a normal vector, each given those before it.
fn draw_in_turn(builder: &mut Builder, centre: Operand, c: Operand, count: usize) -> Vec<Operand> {
    let (mut values, mut noises) = (Vec::new(), Vec::new());
    for j in 0..count {
        let row = builder.index(c, nat(j));
        let mut mean = builder.index(centre, nat(j));
        for (k, &noise) in noises.iter().enumerate() {
            let named = [("mean", mean), ("row", row), ("k", nat(k)), ("noise", noise)];
            mean = builder.compute("mean + row[k] * noise", &named);
        }
        let sd = builder.compute("abs(row[j])", &[("row", row), ("j", nat(j))]);
        let y = builder.emit(Op::Draw(Family::Normal, vec![mean, sd]), [Type::Real])[0];
        noises.push(builder.compute("(y - mean) / sd", &[("y", y), ("mean", mean), ("sd", sd)]));
        values.push(y);
    }
    values
}
