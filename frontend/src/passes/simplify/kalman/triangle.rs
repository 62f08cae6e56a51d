//! A Gaussian weight in square-root information form: `exp(c - |U w + q|² / 2)`, with `U` upper triangular.
//!
//! Each further residual is rotated into `U` by Givens rotations. No variance is formed or subtracted
//! and no matrix is inverted, so scales may differ by any factor, and `U` may be singular.

use super::unroll::{formula, sparse};
use crate::ir::builder::Builder;
use crate::ir::{Emit, Op, Operand, nat, real};
use crate::tables::Prim;
use crate::types::Type;

/// The most unknowns of a triangle that is written out as scalars.
pub const MOST_WRITTEN: usize = 16;

/// A function that gives the cosine and the sine which take `(a, b)` to `(h, 0)`, and `h`. It scales
/// numbers whose squares would leave the doubles. Two rows that both start with zero are swapped.
macro_rules! turn {
    () => {
        "turn = fn a real: fn b real: do { q = a * a + b * b; \
           if 1e-200 < q && q < 1e200: do { h = prob2real(sqrt(abs(q))); (a / h, b / h, h) } \
           else: do { k = if q < 1: +1e150 else: +1e-150; p = k * a; o = k * b; \
             is_zero = p * p + o * o < 1e-200; r = if is_zero: +1.0 else: o; \
             h = prob2real(sqrt(abs(p * p + r * r))); \
             (p / h, r / h, if is_zero: +0.0 else: h / k) } };"
    };
}
const TURN: &str = concat!("do { ", turn!(), " turn(a, b) }");
/// Gives the new triangle, and what is left of the row.
const ROTATE: &str = concat!(
    "do { ",
    turn!(),
    " run <~ chain x from row for j of n: do { r = u[j]; let (c, s, h) = turn(r[j], x[j]); \
        return (array k of n + 1: if k == j: h else: c * r[k] + s * x[k], \
                array k of n + 1: if k <= j: 0 else: c * x[k] - s * r[k]) }; \
      return (fst(run), snd(run)[n]) }"
);
const ROW: &str = "array k of n + 1: if k < n: slopes[k] else: offset";

/// The unknowns, given the last of them and a standard draw for each of the others.
const SOLVE: &str = "do { k = size(e); \
    run <~ chain w from given for i of k: do { j = abs(k - 1 - i); r = u[j]; m = size(w); \
      z = (e[j] - r[j + 1 + m] - (summate l from 0 to m: r[j + 1 + l] * w[l])) / r[j]; \
      return ((), array l of m + 1: if l == 0: z else: w[abs(l - 1)]) }; \
    return snd(run) }";

#[derive(Clone, Copy)]
pub struct Triangle {
    /// The rows of `U`, each followed by its element of `q`.
    pub rows: Operand,
    /// The number of unknowns.
    pub size: Operand,
    /// `c`.
    pub log_mass: Operand,
    /// Whether the rows are written out.
    pub is_written: bool,
}

/// Writes a chain whose step gives the next state and then its outputs.
pub fn chain<E: Emit>(
    this: &mut E,
    steps: Operand,
    starts: &[Operand],
    step: impl FnOnce(&mut E, Operand, &[Operand]) -> Vec<Operand>,
) -> Vec<Operand> {
    let b = this.builder();
    let index = b.fresh(Some("t".into()), Type::Nat);
    let state: Vec<_> = starts.iter().map(|&start| (b.fresh(None, b.ty(start)), start)).collect();
    let values: Vec<Operand> = state.iter().map(|&(var, _)| var.into()).collect();
    let body = this.block(|this| step(this, index.into(), &values));
    this.builder().emit_compound(Op::repeat(steps, index, state, body))
}

/// The elements of written rows from the diagonal on, or else the one array. A loop carries these.
pub fn leaves(b: &Builder, rows: Operand, is_written: bool) -> Vec<Operand> {
    if !is_written {
        return vec![rows];
    }
    let rows = elements(b, rows).into_iter().enumerate();
    rows.flat_map(|(at, row)| row.into_iter().skip(at)).collect()
}

/// Rows of the shape of others, from their leaves.
pub fn from_leaves(b: &mut Builder, shape: Option<[usize; 2]>, leaves: &[Operand]) -> Operand {
    let Some([count, width]) = shape else { return leaves[0] };
    let mut leaves = leaves.iter().copied();
    let row = |at| (0..at).map(|_| real(0.0)).chain(leaves.by_ref().take(width - at)).collect();
    let rows = (0..count).map(row).collect();
    matrix(b, rows)
}

fn elements(b: &Builder, rows: Operand) -> Vec<Vec<Operand>> {
    let of = |array| b.elements(array).expect("the rows are written out");
    of(rows).iter().map(|&row| of(row).to_vec()).collect()
}

fn matrix(b: &mut Builder, rows: Vec<Vec<Operand>>) -> Operand {
    let rows = rows.into_iter().map(|row| b.array(row, Type::Real)).collect();
    b.array(rows, Type::array(Type::Real))
}

/// Writes all the unknowns, from the first rows of a triangle.
pub fn solve(b: &mut Builder, gains: Operand, given: Operand, standard: Operand) -> Operand {
    formula(b, SOLVE, &[("u", gains), ("given", given), ("e", standard)])
}

impl Triangle {
    pub fn leaves(&self, b: &Builder) -> Vec<Operand> {
        [vec![self.log_mass], leaves(b, self.rows, self.is_written)].concat()
    }

    pub fn with_leaves(self, b: &mut Builder, leaves: &[Operand]) -> Self {
        let shape = self.size.count().filter(|_| self.is_written).map(|size| [size, size + 1]);
        Self { rows: from_leaves(b, shape, &leaves[1..]), log_mass: leaves[0], ..self }
    }

    /// Multiplies by `exp(-r² / 2)` for each residual `r` in a real or an array. Those are
    /// `offset + Σₖ wₖ slopes[k]`.
    pub fn weighed(self, b: &mut Builder, slopes: Operand, offset: Operand) -> Self {
        let ty = b.ty(offset);
        let Some(element) = ty.element() else {
            let row = formula(b, ROW, &[("n", self.size), ("slopes", slopes), ("offset", offset)]);
            return self.rotated(b, row);
        };
        let each = |this: Self, b: &mut Builder, at: Operand| {
            let text = "array k of n: slopes[k][i]";
            let slopes = formula(b, text, &[("n", this.size), ("slopes", slopes), ("i", at)]);
            let offset = b.index(offset, at);
            this.weighed(b, slopes, offset)
        };
        let count = b.size(offset);
        match count.count() {
            Some(count) if self.is_written && count <= MOST_WRITTEN && element.depth() == 0 => {
                (0..count).fold(self, |this, at| each(this, b, nat(at)))
            }
            _ => {
                let starts = self.leaves(b);
                let last = chain(b, count, &starts, |b, at, state| {
                    each(self.with_leaves(b, state), b, at).leaves(b)
                });
                self.with_leaves(b, &last)
            }
        }
    }

    fn rotated(self, b: &mut Builder, row: Operand) -> Self {
        let [rows, left] = match self.is_written {
            true => rotate(b, self.rows, row),
            false => {
                let both =
                    b.formula(ROTATE, &[("u", self.rows), ("n", self.size), ("row", row)], None);
                [both[0], both[1]]
            }
        };
        let log_mass = formula(b, "c - 0.5 * (r * r)", &[("c", self.log_mass), ("r", left)]);
        Self { rows, log_mass, ..self }
    }

    /// Integrates over so many of the first unknowns, each divided by `√(2π)`. Also gives their rows.
    pub fn integrated(self, b: &mut Builder, count: Operand, rest: Operand) -> (Self, Operand) {
        let named = [("u", self.rows), ("k", count), ("d", rest), ("c", self.log_mass)];
        let [rows, log_mass, gains] = [
            "array i of d: array j of d + 1: u[k + i][k + j]",
            "c - (summate j from 0 to k: log(abs(u[j][j])))",
            "array i of k: u[i]",
        ]
        .map(|text| formula(b, text, &named));
        (Self { rows, size: rest, log_mass, ..self }, gains)
    }
}

/// [`ROTATE`] on scalars, without the work on zeros.
fn rotate(b: &mut Builder, rows: Operand, row: Operand) -> [Operand; 2] {
    let (mut rows, zero) = (elements(b, rows), real(0.0));
    let mut x = b.elements(row).expect("the row is written out").to_vec();
    for (j, r) in rows.iter_mut().enumerate() {
        if x[j] == zero {
            continue;
        }
        if r[j] == zero {
            std::mem::swap(r, &mut x);
            continue;
        }
        let turn = b.formula(TURN, &[("a", r[j]), ("b", x[j])], None);
        for (r, x) in r.iter_mut().zip(&mut x).skip(j + 1) {
            let [cr, sx, cx, sr] = [(0, *r), (1, *x), (0, *x), (1, *r)]
                .map(|(which, value)| sparse(b, Prim::Mul, turn[which], value));
            (*r, *x) = (b.prim(Prim::Add, &[cr, sx]), b.prim(Prim::Sub, &[cx, sr]));
        }
        (r[j], x[j]) = (turn[2], zero);
    }
    let left = x[rows.len()];
    [matrix(b, rows), left]
}
