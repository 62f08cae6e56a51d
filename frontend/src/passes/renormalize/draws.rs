//! An exact draw from a part of a family, which rejects nothing and has no weight.
//!
//! ```text
//! a continuous part   ⇒   e <~ exponential(1); x = quantile(log(mass) - e)
//! a part of counts    ⇒   u <~ uniform(0, 1); x = the count with u * mass below it, by search
//! ```

use super::far::Far;
use super::masses::Divisor;
use crate::ir::builder::Builder;
use crate::ir::{Emit, Op, Operand, nat, real};
use crate::passes::parts::{LOWER, Part, UPPER};
use crate::tables::{Family, Prim};
use crate::types::Type;

/// The ends of a part of counts are kept within this, so that they fit a whole number.
const MOST_COUNT: f64 = 4e18;
/// Enough steps to stride out to any count, and to halve the last stride down to one.
const STEPS: usize = 100;
/// The next count to try, when the outcome is at least `a` and below `b`.
const PROBE: &str =
    "max(a + 1, int2real(floor(max(start - stride, min(start + stride, a / 2 + b / 2)))))";

pub fn draw(b: &mut Builder, Divisor { part, near, far, .. }: &Divisor) -> Operand {
    let outcome = &part.family.entry().outcome;
    let value = match part.family.tails().and_then(|tails| tails.quantiles) {
        Some(quantiles) if part.is_continuous() => {
            let (family, parameters) = part.noise();
            let noise = b.emit(Op::Draw(family, parameters), [family.entry().outcome.clone()])[0];
            let value = Far::cases(b, far, &mut |b, far| {
                vec![match far {
                    Some(far) => far.invert(b, part, &quantiles, noise),
                    None => part.invert(b, &quantiles, *near, noise),
                }]
            });
            b.clamp(value[0], part.ends)
        }
        _ => search(b, part, near.value),
    };
    let text = match outcome {
        Type::Prob => "abs(x)",
        Type::Nat => "floor(abs(x))",
        Type::Int => "floor(x)",
        _ => "x",
    };
    b.scalar(text, &[("x", value)], outcome.clone())
}

/// Inverts the distribution function of counts. The search strides out from the family's bulk, four times as
/// far at each step, and then halves the interval that holds the outcome.
fn search(b: &mut Builder, part: &Part, mass: Operand) -> Operand {
    let u = b.emit(Op::Draw(Family::Uniform, vec![real(0.0), real(1.0)]), [Type::Real])[0];
    let [least, most] = b.limits(part.family, &part.parameters).expect("the family is numeric");
    let most = b.prim(Prim::Add, &[most, real(1.0)]);
    let own = [(least, false), (most, true), (real(-MOST_COUNT), false), (real(MOST_COUNT), true)];
    let cuts = part.ends.into_iter().zip([false, true]).filter_map(|(at, side)| Some((at?, side)));
    let [lo, hi] =
        b.ends(&cuts.chain(own).collect::<Vec<_>>()).map(|end| end.expect("it has both"));

    // The outcome is measured in the tail that is the smaller at the part's far end.
    let is_low = match part.ends {
        [Some(lo), Some(hi)] => part.is_low(b, [lo, hi]).0,
        [Some(_), None] => Operand::FALSE,
        _ => Operand::TRUE,
    };
    let side = |is_low| if is_low { LOWER } else { UPPER };
    let level = b.branch(is_low, |b, is_low| {
        let side = side(is_low);
        let inner = part.ends[side].map_or(Operand::ZERO, |end| part.tail(b, side, end));
        let text = ["inner + abs(u) * mass", "inner + abs(1 - u) * mass"][side];
        b.scalar(text, &[("inner", inner), ("u", u), ("mass", mass)], Type::Prob)
    });

    let bulk = part.family.bulk();
    let location = part.formula(b, bulk.location, &[], Type::Real);
    let start = b.clamp(location, [Some(lo), Some(hi)]);
    let scale = part.formula(b, bulk.scale, &[], Type::Real);
    let index = b.fresh(None, Type::Nat);
    let state = [lo, hi, scale].map(|first| (b.fresh(None, Type::Real), first));
    let [left, right, stride] = state.map(|(var, _)| Operand::from(var));
    let body = b.block(|b| {
        let named = [("a", left), ("b", right), ("start", start), ("stride", stride)];
        let is_open = b.scalar("1 < b - a", &named, Type::Bool);
        b.branches(is_open, |b, is_open| {
            if !is_open {
                return vec![left, right, stride];
            }
            let x = b.scalar(PROBE, &named, Type::Real);
            let is_past = b.branch(is_low, |b, is_low| {
                let tail = part.tail(b, side(is_low), x);
                b.prim(Prim::LessEqual, &if is_low { [tail, level] } else { [level, tail] })
            });
            let text = "if is_past: (x, b, 4 * stride) else: (a, x, 4 * stride)";
            b.formula(text, &[&named[..], &[("x", x), ("is_past", is_past)]].concat(), None)
        })
    });
    b.emit_compound(Op::Chain { steps: nat(STEPS), index, state: state.into(), body })[0]
}
