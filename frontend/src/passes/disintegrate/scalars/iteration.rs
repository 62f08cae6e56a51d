//! The code that finds the root of a monotone function: Newton's method inside a bracket.
//!
//! A step that leaves the bracket, or is not much shorter than the last, gives way to bisection. That
//! halves the number of doubles in the bracket, so any root is reached in a bounded number of steps.
//! A root counts only if the function meets the target there, or has been seen on both sides of it.
//!
//! The iteration is not differentiated. For its result `r`, the root is written as
//!
//! ```text
//! r - (e - stop_gradient(e)) / f'(r),    where e = f(r) - t
//! ```
//!
//! whose value is `r`, and whose gradient is that of the implicit function theorem.

use crate::ir::builder::Builder;
use crate::ir::{Block, Emit, Op, Operand, Rewrite, Substitution, Var, nat, real};
use crate::passes::disintegrate::messages;
use crate::passes::disintegrate::solver::Formulas;
use crate::tables::Prim;
use crate::types::Type;

/// The steps come in rounds of growing length, so that few are left to skip once the root is found.
/// The last round only bisects, for which its 70 steps are enough.
const ROUNDS: usize = 5;
const STEPS: &str = "6 + round * round * round";

/// A point between `lo` and `hi`, with about as many doubles on each side. Ordinary sizes come first.
const MIDDLE: &str = "if lo < 0 && 0 < hi: 0.0 else: do { \
    near = max(max(lo, -hi), 1e-307); far = max(hi, -lo); \
    size = if far < 4 * near: near / 2 + far / 2 else: if near < 1 && 1 < far: 1.0 \
           else: prob2real(sqrt(abs(near))) * prob2real(sqrt(abs(far))); \
    if hi <= 0: -size else: size }";

/// Narrows the bracket by a rising function that exceeds its target `t` by `e` at `x`. An end is
/// *seen* if the function has been evaluated there. It gives NaN only far out, where terms overflow.
const NARROW: &str = "if 0 < e || (not(e <= 0) && 0 < x): (lo, x, saw_lo, 0 < e) \
                      else: (x, hi, e <= 0, saw_hi)";

/// The next point, whether that is the last, and whether it is a root. No step is shorter than a few
/// roundings, so the last one crosses the root, and closes the bracket.
const ADVANCE: &str = "do { \
    grain = 3e-16 * max(x, -x) + 1e-307; newton = x - e / d; \
    size = max(max(e / d, -e / d), grain); ahead = if x == hi: x - size else: x + size; \
    if max(e, -e) <= 1.2e-16 * max(t, -t): (x, true, true) \
    else: if hi - lo <= 2 * grain: \
      (if lo <= newton && newton <= hi: newton else: x, true, saw_lo && saw_hi) \
    else: (if is_early && size < 0.6 * last && lo < ahead && ahead < hi: ahead else: middle, \
           false, false) }";

/// A monotone function on an open interval.
pub struct Curve {
    pub point: Var,
    /// Gives the function and its derivative at the point, as reals.
    pub body: Block,
    pub ends: [Operand; 2],
    /// 1 if it rises, and -1 if it falls.
    pub sign: Operand,
    /// Whether it may be constant for some inputs.
    pub may_be_flat: bool,
}

/// The positions of some parts of the state, which also holds the bracket and the length of the last step.
const POINT: usize = 0;
const IS_OVER: usize = 1;
const IS_ROOT: usize = 2;
const SAW_HI: usize = 7;

impl Curve {
    /// Writes the point at which the function equals a target, and its derivative there. The weight
    /// is zero if there is none.
    pub fn invert(&self, b: &mut Builder, target: Operand) -> (Operand, Operand) {
        b.require("abs(t) < ∞", &[("t", target)]);
        let state = self.search(b, target);
        let found = b.prim(Prim::StopGradient, &[state[POINT]]);
        let [value, slope] = self.at(b, found);
        let slope = b.prim(Prim::StopGradient, &[slope]);
        let named = [("is_root", state[IS_ROOT]), ("d", slope)];
        let is_regular = b.compute("is_root && 0 < abs(d) && abs(d) < ∞", &named);
        if self.may_be_flat {
            let moves = b.branch(is_regular, |b, is_regular| match is_regular {
                true => Operand::TRUE,
                false => {
                    let [first, last] = self.ends.map(|end| self.at(b, end)[0]);
                    b.compute("not(first == last)", &[("first", first), ("last", last)])
                }
            });
            b.check(moves, messages::FLAT, &[]);
        }
        b.guard(is_regular);
        let named = [("r", found), ("e", b.prim(Prim::Sub, &[value, target])), ("d", slope)];
        let root = b.compute("r - (e - stop_gradient(e)) / d", &named);
        (root, self.at(b, root)[1])
    }

    /// Writes where the function crosses a level. If it never does, that is the end at which it is
    /// nearest to the level.
    pub fn crossing(&self, b: &mut Builder, level: Operand, [lo, hi]: [Operand; 2]) -> Operand {
        const POINT_OF: &str = "if is_root && 0 < abs(d) && abs(d) < ∞: r - (e - stop_gradient(e)) / d \
            else: if is_root: r else: if saw_hi: lo else: hi";
        let level = b.compute("max(-1e308, min(t, 1e308))", &[("t", level)]);
        let state = self.search(b, level);
        let found = b.prim(Prim::StopGradient, &[state[POINT]]);
        let [value, slope] = self.at(b, found);
        let (e, d) = (b.prim(Prim::Sub, &[value, level]), b.prim(Prim::StopGradient, &[slope]));
        let named = [("is_root", state[IS_ROOT]), ("r", found), ("e", e), ("d", d)];
        let named = [&named[..], &[("saw_hi", state[SAW_HI]), ("lo", lo), ("hi", hi)]].concat();
        b.compute_as(&Type::Real, POINT_OF, &named)
    }

    /// Writes the function and its derivative at a point.
    pub fn at(&self, b: &mut Builder, point: Operand) -> [Operand; 2] {
        let mut map = Substitution::default();
        map.bind(self.point, point);
        let results = b.inline(&mut map, &self.body);
        [results[0], results[1]]
    }

    fn search(&self, b: &mut Builder, target: Operand) -> Vec<Operand> {
        let ([lo, hi], no) = (self.ends, Operand::FALSE);
        let first = b.compute_as(&Type::Real, MIDDLE, &[("lo", lo), ("hi", hi)]);
        let start = [first, no, no, real(f64::INFINITY), lo, hi, no, no];
        until_over(b, nat(ROUNDS), &start, |b, round, state| {
            let steps = b.compute(STEPS, &[("round", round)]);
            let is_early = b.prim(Prim::Less, &[round, nat(ROUNDS - 1)]);
            until_over(b, steps, state, |b, _, state| self.step(b, target, is_early, state))
        })
    }

    fn step(
        &self,
        b: &mut Builder,
        t: Operand,
        is_early: Operand,
        state: &[Operand],
    ) -> Vec<Operand> {
        const BRACKET: [&str; 4] = ["lo", "hi", "saw_lo", "saw_hi"];
        let (x, last) = (state[POINT], state[3]);
        let [value, slope] = self.at(b, x);
        let excess = b.prim(Prim::Sub, &[value, t]);
        let [e, d] = [excess, slope].map(|it| b.prim(Prim::Mul, &[self.sign, it]));
        let with = |bracket: &[Operand], others: &[(&'static str, Operand)]| -> Vec<_> {
            let all = BRACKET.into_iter().zip(bracket.iter().copied()).chain([("x", x), ("e", e)]);
            all.chain(others.iter().copied()).collect()
        };
        let bracket = b.formula(NARROW, &with(&state[4..], &[]), None);
        let middle = b.compute_as(&Type::Real, MIDDLE, &[("lo", bracket[0]), ("hi", bracket[1])]);
        let others =
            [("d", d), ("t", t), ("last", last), ("middle", middle), ("is_early", is_early)];
        let mut next = b.formula(ADVANCE, &with(&bracket, &others), None);
        next.push(b.compute("max(y - x, x - y)", &[("x", x), ("y", next[POINT])]));
        next.extend(bracket);
        next
    }
}

/// Writes a chain whose steps are skipped once the search is over, and gives its last state.
fn until_over(
    b: &mut Builder,
    steps: Operand,
    start: &[Operand],
    mut step: impl FnMut(&mut Builder, Operand, &[Operand]) -> Vec<Operand>,
) -> Vec<Operand> {
    let index = b.fresh(Some("i".into()), Type::Nat);
    let state: Vec<(Var, Operand)> =
        start.iter().map(|&it| (b.fresh(None, b.ty(it)), it)).collect();
    let now: Vec<Operand> = state.iter().map(|&(var, _)| var.into()).collect();
    let body = b.block(|b| {
        b.branches(now[IS_OVER], |b, is_over| match is_over {
            true => now.clone(),
            false => step(b, index.into(), &now),
        })
    });
    b.emit_compound(Op::Chain { steps, index, state, body })
}
