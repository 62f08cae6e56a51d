//! A part that lies in a [far tail](crate::tables::FarTail), measured from its nearer end.
//!
//! ```text
//! density(x) / mass   ⇒   exp(fall(c, x)) / (mills(c) * share)
//! ```

use crate::ir::builder::Builder;
use crate::ir::{Emit, Operand, real};
use crate::passes::parts::{LOWER, Part, UPPER};
use crate::tables::{FAR_LOG, FarTail, Prim, Quantiles};
use crate::types::Type;

/// One way for a part to be far.
#[derive(Clone, Copy)]
pub struct Far {
    /// Whether the part lies in this tail.
    pub holds: Operand,
    side: usize,
    formulas: FarTail,
    /// The outcome of the part that is nearest to the family's bulk.
    anchor: Operand,
    /// The mass from the anchor outwards.
    tail: Operand,
}

impl Far {
    /// Writes the tests for each tail in which a part may be far.
    pub fn all(b: &mut Builder, part: &Part) -> Vec<Far> {
        [LOWER, UPPER].into_iter().filter_map(|side| Far::on(b, part, side)).collect()
    }

    fn on(b: &mut Builder, part: &Part, side: usize) -> Option<Far> {
        let (formulas, end) = (part.family.far_tails()[side]?, part.ends[1 - side]?);
        let (tail, anchor) = (part.tail(b, side, end), outcome_at(b, part, side, end));
        let mut holds =
            b.scalar("log(tail) < far", &[("tail", tail), ("far", real(FAR_LOG))], Type::Bool);
        // The log of a continuous tail may overflow, so that its being zero shows nothing.
        let has_mass = match part.is_continuous() {
            true => is_within_limit(b, part, side, anchor),
            false => b.prim(Prim::Less, &[Operand::ZERO, tail]),
        };
        holds = b.prim(Prim::And, &[holds, has_mass]);
        if let [Some(lo), Some(hi)] = part.ends {
            let is_open = b.prim(Prim::Less, &[lo, hi]);
            holds = b.prim(Prim::And, &[holds, is_open]);
        }
        Some(Far { holds, side, formulas, anchor, tail })
    }

    /// Writes a branch for each way to be far, and a last one for the part's being near.
    pub fn cases(
        b: &mut Builder,
        all: &[Far],
        case: &mut dyn FnMut(&mut Builder, Option<&Far>) -> Vec<Operand>,
    ) -> Vec<Operand> {
        let Some((first, others)) = all.split_first() else { return case(b, None) };
        b.branches(first.holds, |b, holds| match holds {
            true => case(b, Some(first)),
            false => Far::cases(b, others, case),
        })
    }

    /// The log of the density at `x` over that at the anchor, from which it lies at `d`.
    fn fall(&self, b: &mut Builder, part: &Part, x: Operand, d: Operand) -> Operand {
        const LOG_RATIO: &str = "if abs(d) < c / 2: log1p(d / c) else: log(abs(x)) - log(abs(c))";
        let point = [("x", x), ("c", self.anchor), ("d", d)];
        let r = b.scalar(LOG_RATIO, &point, Type::Real);
        part.formula(b, self.formulas.fall, &[&point[..], &[("r", r)]].concat(), Type::Real)
    }

    fn mills(&self, b: &mut Builder, part: &Part, x: Operand) -> Operand {
        part.formula(b, self.formulas.mills, &[("x", x)], Type::Prob)
    }

    /// How much of the tail beyond the anchor is in the part.
    fn share(&self, b: &mut Builder, part: &Part) -> Operand {
        // Between close ends the two ratios would cancel, and the density is all but flat.
        const SHARE: &str = "if is_continuous && -1e-5 < fall: abs(d) * exp(fall / 2) / near \
                             else: abs(expm1(fall + log(far / near)))";
        let Some(end) = part.ends[self.side] else { return Operand::ONE };
        let beyond = outcome_at(b, part, self.side, end);
        let is_cut = is_within_limit(b, part, self.side, beyond);
        b.branch(is_cut, |b, is_cut| {
            if !is_cut {
                return Operand::ONE;
            }
            let d = b.prim(Prim::Sub, &[beyond, self.anchor]);
            let named = [
                (
                    "is_continuous",
                    if part.is_continuous() { Operand::TRUE } else { Operand::FALSE },
                ),
                ("d", d),
                ("fall", self.fall(b, part, beyond, d)),
                ("near", self.mills(b, part, self.anchor)),
                ("far", self.mills(b, part, beyond)),
            ];
            b.scalar(SHARE, &named, Type::Prob)
        })
    }

    /// The part's mass, which stays above zero where its log would overflow.
    pub fn mass(&self, b: &mut Builder, part: &Part) -> Operand {
        let named = [("tail", self.tail), ("share", self.share(b, part))];
        b.scalar("exp(max(log(tail), -1e308)) * share", &named, Type::Prob)
    }

    /// The density at an outcome in the part, over the part's mass.
    pub fn density(&self, b: &mut Builder, part: &Part, outcome: Operand) -> Operand {
        let x = b.convert(outcome, &Type::Real);
        let d = b.prim(Prim::Sub, &[x, self.anchor]);
        let named = [
            ("fall", self.fall(b, part, x, d)),
            ("mills", self.mills(b, part, self.anchor)),
            ("share", self.share(b, part)),
        ];
        b.scalar("exp(fall) / (mills * share)", &named, Type::Prob)
    }

    /// The real that [`Part::invert`] gives for this noise, as a distance from the anchor.
    pub fn invert(
        &self,
        b: &mut Builder,
        part: &Part,
        quantiles: &Quantiles,
        noise: Operand,
    ) -> Operand {
        // The tail beyond the point is `exp(-e)` of that beyond the anchor.
        let e = match part.ends[self.side] {
            None => b.convert(noise, &Type::Real),
            Some(_) => {
                let text =
                    ["-log(complement(abs(1 - u) * share))", "-log(complement(abs(u) * share))"];
                let named = [("u", noise), ("share", self.share(b, part))];
                b.scalar(text[self.side], &named, Type::Real)
            }
        };
        let (sign, near) = (real([-1.0, 1.0][self.side]), self.mills(b, part, self.anchor));
        let named =
            [("e", e), ("near", near), ("sign", sign), ("c", self.anchor), ("tail", self.tail)];
        // Farther on the tail bends, but a level has digits enough for the family's own quantile.
        let text = match part.family.entry().outcome {
            Type::Prob => "1e5 * e + log(tail) < 0 && e * near < 0.01 * c",
            _ => "1e5 * e + log(tail) < 0",
        };
        let is_close = b.scalar(text, &named, Type::Bool);
        b.branch(is_close, |b, is_close| {
            if !is_close {
                let level = b.scalar("log(tail) - e", &named, Type::Real);
                return part.quantile(b, quantiles, self.side, level);
            }
            // Two steps of Newton's method from the exponential tail, which is exact for a tiny `e`.
            const STEP: &str = "if e < 1e-7: d else: d + sign * (e + fall + log(far / near)) * far";
            let mut d = b.scalar("sign * e * near", &named, Type::Real);
            for _ in 0..2 {
                let x = b.prim(Prim::Add, &[self.anchor, d]);
                let at =
                    [("d", d), ("fall", self.fall(b, part, x, d)), ("far", self.mills(b, part, x))];
                d = b.scalar(STEP, &[&named[..], &at].concat(), Type::Real);
            }
            b.prim(Prim::Add, &[self.anchor, d])
        })
    }
}

/// The first outcome of the tail on one side of an end.
fn outcome_at(b: &mut Builder, part: &Part, side: usize, end: Operand) -> Operand {
    if side == LOWER && !part.is_continuous() { b.prim(Prim::Sub, &[end, real(1.0)]) } else { end }
}

/// Whether the family has any mass from a point outwards.
fn is_within_limit(b: &mut Builder, part: &Part, side: usize, x: Operand) -> Operand {
    let limit = b.limits(part.family, &part.parameters).expect("the family is numeric")[side];
    let order = if part.is_continuous() { Prim::Less } else { Prim::LessEqual };
    b.prim(order, &if side == LOWER { [limit, x] } else { [x, limit] })
}
