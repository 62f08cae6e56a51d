//! The values of a count whose terms matter, which are searched for when the program runs.
//!
//! Let `f ≤ B c`, where `log c` is concave and has its mode at `m`. If `c` has fallen by a factor
//! `exp(L)` at `e`, it falls at least as fast beyond, so the terms there sum to at most
//! `B c(e) |e - m| / L`. The window ends where `B c(e) |e - m|` is `exp(-DEPTH)` times a term that has
//! been seen. Then `L ≥ DEPTH`, and both tails together are under 10⁻¹² of the sum.
//!
//! The searches give only whole numbers, so no gradient goes through them.

use super::iteration::Iteration;
use super::terms::Terms;
use crate::ir::{Emit, Fold, Literal, Operand, Statement, nat, real};
use crate::passes::simplify::Simplifier;
use crate::tables::{Family, Prim};
use crate::types::Type;

const DEPTH: f64 = 26.0;
/// How far `c` falls before terms that have all been zero are taken to stay so.
const DEPTH_OF_ZERO: f64 = 1000.0;
/// The most terms on one side of a rough sum, all of which are taken.
const MOST_ROUGH: i64 = 1_000_000;

/// The next point to try in the bracket `a < m < b`, which has no right end at first. While no term is
/// positive it is the first value, the second and the last: `c` is zero only at an end, or at all but one.
const PROBE: &str = "if not(-∞ < height): \
      (if tries == 0: first else: if tries == 1: min(first + 1, last) else: last) \
    else: if m - a < b - m: m + min(div(b - m, 2), 2 * (m - a)) else: m - div(m - a, 2)";
const NARROW: &str = "do { is_better = height < found; has_none = not(-∞ < height); \
    lo = (if has_none: a else: if is_better && m < x: m else: if not(is_better) && x < m: x else: a); \
    hi = (if has_none: b else: if is_better && x < m: m else: if not(is_better) && m < x: x else: b); \
    best = (if is_better: found else: height); \
    (if -∞ < best: 2 < hi - lo else: tries < 2, lo, if is_better: x else: m, hi, best, tries + 1) }";
/// Far from the mode every term is tried, since missing a narrow peak would then cost many.
const STRIDE: &str = "reach + (if reach < 48: 3 else: 1)";
/// Goes on by the distance at which a normal curve would be low enough.
const LEAP: &str = "do { far = sqrt(abs(peak + slack - level) / abs(max(peak - height, 1e-9))); \
    floor(min(reach * (if far < 8: max(1.05 * prob2real(far), 1.15) else: 8), 1e18)) + 1 }";

/// The distance between nodes, their number, and how many further values are spread between them.
///
/// A bell of 96 values or more is summed at about three nodes to a standard deviation, where the error
/// of the trapezoid rule is below rounding. Any other window of more than 2,048 values has that many
/// nodes, which lie closest at its ends.
const NODES: &str = "do { width = hi - lo; \
    is_bell = first < lo && hi < last && mode - lo < 2 * (hi - mode) && hi - mode < 2 * (mode - lo); \
    stride = (if is_bell: max(div(width, 48), 1) else: 1); \
    gaps = (if is_bell: div(width + stride - 1, stride) else: min(width, 2047)); \
    (stride, abs(gaps) + 1, max(width - stride * gaps, 0)) }";
const NODE: &str = "lo + stride * j + (if spread == 0: 0 else: \
    floor(0.5 + spread * prob2real(sigmoid(log(4.0 * abs(spread)) * (int2real(j) / 1023.5 - 1)))))";

/// The nodes at which the terms are taken.
pub(super) struct Window {
    lo: Operand,
    stride: Operand,
    count: Operand,
    spread: Operand,
    /// An int near the log of the greatest term.
    top: Operand,
}

impl Window {
    /// Writes the searches between the ends of the support.
    pub fn search(s: &mut Simplifier, terms: &Terms, [first, last]: [Operand; 2]) -> Window {
        let (envelope, ceiling) = (terms.envelope(s), terms.ceiling(s));
        let ends = [("first", first), ("last", last)];
        let ints = |name| (name, Type::Int);
        let state = [ints("a"), ints("m"), ints("b"), ("height", Type::Real), ints("tries")];
        let narrow = |s: &mut Simplifier, state: &[(&str, Operand)]| {
            let x = s.formula(PROBE, &[state, &ends].concat(), Type::Int);
            let found = terms.log_at(s, &envelope, x);
            s.builder.formula(NARROW, &[state, &[("x", x), ("found", found)]].concat(), None)
        };
        let widen = |s: &mut Simplifier, state: &[Operand]| {
            let (mode, peak, slack) = (state[1], state[3], Self::slack(s, terms, &ceiling, first));
            let best =
                if terms.has_envelope { terms.log_at(s, terms.statements, mode) } else { peak };
            let known = [&ends[..], &[("mode", mode), ("peak", peak), ("slack", slack)]].concat();
            let side = Self::side(s, terms, &envelope, &known);
            let reach = Literal::Int(if terms.is_rough { 1 } else { 4 }).into();
            // The side that is sure to end goes first, since a great term there shortens the other.
            let below = side.run(s, &[Literal::Int(-1).into(), reach, best]);
            let above = side.run(s, &[Literal::Int(1).into(), reach, below[1]]);
            let top = "if abs(best) < 1e18: floor(best) else: 0";
            vec![below[0], mode, above[0], s.formula(top, &[("best", above[1])], Type::Int)]
        };
        let search = Iteration::new(s, "window", &state, narrow, widen);
        let [a, b] = ["first - 1", "last + 1"].map(|text| s.formula(text, &ends, Type::Int));
        let found = search.run(s, &[a, first, b, real(f64::NEG_INFINITY), Literal::Int(0).into()]);
        let named = [&ends[..], &[("lo", found[0]), ("mode", found[1]), ("hi", found[2])]].concat();
        let nodes = if terms.is_rough {
            let most = [("most", Literal::Int(MOST_ROUGH).into())];
            let holds = s.formula(
                "max(hi - mode, mode - lo) < most",
                &[&named, &most[..]].concat(),
                Type::Bool,
            );
            let message = "summing out this count takes more than a million terms, near {0}; \
                           narrow its prior, or pass `--no-simplify` to have it drawn";
            s.builder.check(holds, message, &found[1..2]);
            let count = s.formula("abs(hi - lo) + 1", &named, Type::Nat);
            vec![Literal::Int(1).into(), count, Literal::Int(0).into()]
        } else {
            s.builder.formula(NODES, &named, None)
        };
        s.note_from(0);
        Window { lo: found[0], stride: nodes[0], count: nodes[1], spread: nodes[2], top: found[3] }
    }

    /// Writes `log B`. Where a scale is zero at the first value, that term is zero or an error.
    fn slack(s: &mut Simplifier, terms: &Terms, ceiling: &[Statement], first: Operand) -> Operand {
        let slack = terms.log_at(s, ceiling, first);
        let is_finite = s.formula("slack < ∞", &[("slack", slack)], Type::Bool);
        s.branch(is_finite, |s, is_finite| {
            if is_finite {
                return slack;
            }
            let second = s.builder.offset(first, nat(1));
            terms.log_at(s, ceiling, second)
        })
    }

    /// The search for one end of the window. It gives that, and the log of the greatest term so far.
    fn side(
        s: &mut Simplifier,
        terms: &Terms,
        envelope: &[Statement],
        known: &[(&str, Operand)],
    ) -> Iteration {
        let state = [("way", Type::Int), ("reach", Type::Int), ("best", Type::Real)];
        let end = "min(max(mode + way * reach, first), last)";
        let step = |s: &mut Simplifier, state: &[(&str, Operand)]| {
            let (way, reach, mut best) = (state[0].1, state[1].1, state[2].1);
            let x = s.formula(end, &[state, known].concat(), Type::Int);
            let height = terms.log_at(s, envelope, x);
            if terms.is_rough {
                let both = [("best", best), ("found", terms.log_at(s, terms.statements, x))];
                best = s.formula("if best < found: found else: best", &both, Type::Real);
            }
            let depths = [("best", best), ("depth", real(DEPTH)), ("zero", real(DEPTH_OF_ZERO))];
            let text = "if -∞ < best: best - depth else: peak + slack - zero";
            let level = s.formula(text, &[known, &depths].concat(), Type::Real);
            let most = Literal::Int(if terms.is_rough { MOST_ROUGH } else { i64::MAX }).into();
            let probe = [("x", x), ("height", height), ("level", level), ("most", most)];
            let named = [state, known, &probe].concat();
            let text = "(if 0 < way: x < last else: first < x) && reach < most \
                        && level < height + slack + log(abs(reach))";
            let goes_on = s.formula(text, &named, Type::Bool);
            let next = s.branch(goes_on, |s, goes_on| match goes_on {
                true => s.formula(if terms.is_rough { STRIDE } else { LEAP }, &named, Type::Int),
                false => reach,
            });
            vec![goes_on, way, next, best]
        };
        let finish = |s: &mut Simplifier, last: &[Operand]| {
            let named = [known, &[("way", last[0]), ("reach", last[1])]].concat();
            vec![s.formula(end, &named, Type::Int), last[2]]
        };
        Iteration::new(s, "window_end", &state, step, finish)
    }

    /// The node at a position, and the distances to the nodes before and after it.
    fn node(&self, s: &mut Simplifier, position: Operand) -> [Operand; 3] {
        let at = |s: &mut Simplifier, text| {
            let j = s.formula(text, &[("j", position)], Type::Int);
            let named =
                [("lo", self.lo), ("stride", self.stride), ("spread", self.spread), ("j", j)];
            s.formula(NODE, &named, Type::Int)
        };
        let node = at(s, "j");
        let is_even = s.formula("spread == 0", &[("spread", self.spread)], Type::Bool);
        let gaps = s.branches(is_even, |s, is_even| match is_even {
            true => vec![self.stride; 2],
            false => {
                let named = [("a", at(s, "j - 1")), ("x", node), ("b", at(s, "j + 1"))];
                s.builder.formula("(max(x - a, 1), max(b - x, 1))", &named, None)
            }
        });
        [node, gaps[0], gaps[1]]
    }

    /// A node's share of the sum, over `exp(top)`, as a real.
    fn share(&self, s: &mut Simplifier, terms: &Terms, position: Operand, checks: bool) -> Operand {
        let [n, before, after] = self.node(s, position);
        let mass = s.mass_at(terms.statements, terms.count, n, checks);
        let height = s.builder.prim(Prim::Log, &[mass]);
        let named = [("height", height), ("top", self.top), ("a", before), ("b", after)];
        // Only the rounding of a vast height could take it far above the top.
        s.formula(
            "0.5 * int2real(a + b) * prob2real(exp(min(height - top, 600)))",
            &named,
            Type::Real,
        )
    }

    /// Writes the sum.
    pub fn total(&self, s: &mut Simplifier, terms: &Terms) -> Operand {
        let shares = s.fold(Fold::Sum, nat(0), self.count, |s, j| self.share(s, terms, j, true));
        s.formula("exp(top) * abs(shares)", &[("top", self.top), ("shares", shares)], Type::Prob)
    }

    /// Writes a draw of the count in proportion to the terms.
    pub fn draw(&self, s: &mut Simplifier, terms: &Terms) -> Operand {
        let shares = s.plate(self.count, |s, j| {
            let share = self.share(s, terms, j, false);
            vec![s.formula("abs(share)", &[("share", share)], Type::Prob)]
        });
        let position = s.valid_draw(Family::Categorical, shares);
        let [n, before, after] = self.node(s, position);
        let named = [("n", n), ("a", before), ("b", after)];
        let is_alone = s.formula("a + b == 2", &named, Type::Bool);
        let n = s.branch(is_alone, |s, is_alone| {
            if is_alone {
                return n;
            }
            let u = [("u", s.valid_draw(Family::Uniform, vec![real(0.0), real(1.0)]))];
            s.formula("n + floor((u * (a + b) - a + 1) / 2)", &[&named[..], &u].concat(), Type::Int)
        });
        s.formula("abs(n)", &[("n", n)], Type::Nat)
    }
}
