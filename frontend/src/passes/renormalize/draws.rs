//! An exact draw from a part of a family, which rejects nothing and has no weight.
//!
//! ```text
//! a continuous part   ⇒   e <~ exponential(1); x = quantile(log(mass) - e)
//! a part of counts    ⇒   u <~ uniform(0, 1); x = the count with u * mass below it, by search
//! ```

use super::far::Far;
use super::masses::Divisor;
use crate::ir::builder::Builder;
use crate::ir::{Op, Operand, real};
use crate::tables::Family;
use crate::types::Type;

pub fn draw(b: &mut Builder, Divisor { part, near, far, .. }: &Divisor) -> Operand {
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
        _ => {
            let u = b.emit(Op::Draw(Family::Uniform, vec![real(0.0), real(1.0)]), [Type::Real])[0];
            part.search(b, near.value, u)
        }
    };
    part.outcome(b, value)
}
