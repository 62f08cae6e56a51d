//! Clamps.
//!
//! ```text
//! if c < x: c else: x                       ⇒   min(x, c)
//! max(0, min(x, 1))                         ⇒   min(max(x, 0), 1)
//! if x < 0: 0 else: if x > 1: 1 else: x     ⇒   min(max(x, 0), 1)
//! ```

use crate::ir::builder::Builder;
use crate::ir::{Block, Op, Operand};
use crate::tables::Prim;

/// The lesser or the greater of two numbers, with a constant last.
pub fn extreme(builder: &mut Builder, prim: Prim, mut both: [Operand; 2]) -> Operand {
    if both[0].literal().is_some() {
        both.reverse();
    }
    match builder.applied(both[0]) {
        Some((Prim::Min, &[x, hi])) if prim == Prim::Max && is_at_most(both[1], hi) => {
            let above = builder.prim(Prim::Max, &[x, both[1]]);
            builder.prim(Prim::Min, &[above, hi])
        }
        _ => builder.prim(prim, &both),
    }
}

fn is_at_most(a: Operand, b: Operand) -> bool {
    a.literal().zip(b.literal()).is_some_and(|(a, b)| a.as_f64() <= b.as_f64())
}

/// Writes a branch that gives one of the two numbers that it compares, neither of which is NaN.
pub fn of_branch(builder: &mut Builder, op: &Op) -> Option<Operand> {
    let Op::If { condition, then, otherwise } = op else { return None };
    let (condition, arms) = match builder.applied(*condition)? {
        (Prim::Not, inner) => (inner[0], [otherwise, then]),
        _ => (*condition, [then, otherwise]),
    };
    let (Prim::Less | Prim::LessEqual, &[lesser, greater]) = builder.applied(condition)? else {
        return None;
    };
    let [(first, own), (second, other)] = [picked(arms[0])?, picked(arms[1])?];
    let prim = match () {
        _ if stands_for(builder, lesser, first) && stands_for(builder, greater, second) => {
            Prim::Min
        }
        _ if stands_for(builder, greater, first) && stands_for(builder, lesser, second) => {
            Prim::Max
        }
        _ => return None,
    };
    let (limit, later) = match (own, other) {
        (None, None) => return Some(extreme(builder, prim, [first, second])),
        (Some(later), None) => (second, later),
        (None, Some(later)) => (first, later),
        _ => return None,
    };
    // The other side of a clamp may as well apply to both arms, since it leaves this limit alone.
    let is_clamp = match (prim, later.0) {
        (Prim::Max, Prim::Min) => is_at_most(limit, later.1),
        (Prim::Min, Prim::Max) => is_at_most(later.1, limit),
        _ => false,
    };
    let inner = is_clamp.then(|| extreme(builder, prim, [first, second]))?;
    Some(extreme(builder, later.0, [inner, later.1]))
}

/// A `min` or a `max`, with its second operand.
type Cut = (Prim, Operand);

/// The one value that an arm gives as it is, or after one cut.
fn picked(arm: &Block) -> Option<(Operand, Option<Cut>)> {
    let is_arithmetic = arm.statements.iter().all(|each| matches!(each.op, Op::Prim(..)));
    let (&[value], true) = (&arm.results[..], is_arithmetic) else { return None };
    // The rest of the arm is dead, such as a comparison that has become a cut itself.
    let local = |operand| arm.statements.iter().find(|each| operand == Operand::Var(each.outs[0]));
    match local(value).map(|each| &each.op) {
        None => Some((value, None)),
        Some(Op::Prim(prim @ (Prim::Min | Prim::Max), both)) if local(both[0]).is_none() => {
            Some((both[0], Some((*prim, both[1]))))
        }
        _ => None,
    }
}

/// Whether the side of a comparison is a value, perhaps in a wider type.
fn stands_for(builder: &Builder, side: Operand, value: Operand) -> bool {
    let is_widened =
        matches!(builder.applied(side), Some((Prim::ToReal | Prim::ToInt, x)) if x[0] == value);
    let is_same_constant = is_at_most(side, value) && is_at_most(value, side);
    side == value
        || is_widened
        || is_same_constant && side.literal().is_some_and(|c| c.as_f64().abs() < 9e15)
}
