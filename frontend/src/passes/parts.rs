//! The part of a family between two ends: its mass, and its quantiles.
//!
//! ```text
//! normal(m, 1) from c up   ⇒   mass = normal_cdf(m - c); x = m - normal_quantile_of_log(log(mass) - e)
//! ```

use crate::ir::builder::Builder;
use crate::ir::{Emit, Fold, Op, Operand, nat, real};
use crate::passes::scores::Density;
use crate::tables::{Family, Prim, Quantiles, Support};
use crate::types::Type;

/// The lower and the upper end, where there is one, as reals. Those of counts are whole, and the
/// upper one is left out of the part.
pub type Ends = [Option<Operand>; 2];

/// Which of two ends, or of two tails.
pub const LOWER: usize = 0;
pub const UPPER: usize = 1;

/// The extreme of some draws is in a part if none is beyond it, which has the chance `mass`, and then
/// not all fall short of it. `h` is the sum of their [`HAZARD`]s. Nothing cancels, in either tail.
pub const CHANCE: &str = "mass * (if h < 1e-17: h else: abs(expm1(-h)))";
/// `-log(1 - f / mass)` as a prob, for a draw with `f` in the part and `mass` not beyond it. It is 50
/// in place of infinity, since `1 - exp(-50)` rounds to 1.
pub const HAZARD: &str = "if f == 0 || mass == 0: 0.0 else: do { r = exp(log(f) - log(mass)); \
    if r < 1e-17: r else: if r < 0.999999999999999: abs(log1p(-r)) else: 50.0 }";

/// The ends of a part of counts are kept within this, so that they fit a whole number.
const MOST_COUNT: f64 = 4e18;
/// Enough steps to stride out to any count, and to halve the last stride down to one.
const STEPS: usize = 100;
/// The next count to try, when the outcome is at least `a` and below `b`.
const PROBE: &str =
    "max(a + 1, int2real(floor(max(start - stride, min(start + stride, a / 2 + b / 2)))))";

#[derive(Clone, PartialEq)]
pub struct Part {
    pub family: Family,
    pub parameters: Vec<Operand>,
    pub ends: Ends,
}

#[derive(Clone, Copy)]
pub struct Mass {
    pub value: Operand,
    /// Whether the ends are so close that their tails cancel and the density is flat between them.
    pub is_flat: Operand,
}

impl Builder {
    /// A formula with one leaf.
    pub(super) fn scalar(
        &mut self,
        text: &'static str,
        arguments: &[(&str, Operand)],
        ty: Type,
    ) -> Operand {
        self.formula(text, arguments, Some(&ty))[0]
    }

    /// The tightest of some bounds, each of which says whether it is an upper one.
    pub(super) fn ends(&mut self, cuts: &[(Operand, bool)]) -> Ends {
        [(false, Prim::Max), (true, Prim::Min)].map(|(side, tightest)| {
            let on_side = cuts.iter().filter(|&&(_, is_upper)| is_upper == side).map(|&(at, _)| at);
            on_side.reduce(|a, b| self.prim(tightest, &[a, b]))
        })
    }

    pub(super) fn clamp(&mut self, value: Operand, [lo, hi]: Ends) -> Operand {
        let above = lo.map_or(value, |lo| self.prim(Prim::Max, &[value, lo]));
        hi.map_or(above, |hi| self.prim(Prim::Min, &[above, hi]))
    }
}

impl Part {
    /// Whether the parts of a family have a mass that needs no quadrature, and can be drawn from.
    pub fn is_measurable(family: Family) -> bool {
        match family.tails() {
            Some(tails) => tails.quantiles.is_some() || !family.entry().outcome.is_continuous(),
            None => matches!(family.support(), Support::UpTo(_) | Support::Positions(_)),
        }
    }

    pub fn is_continuous(&self) -> bool {
        self.family.entry().outcome.is_continuous()
    }

    /// A formula in the family's parameters and some other values.
    pub fn formula(
        &self,
        b: &mut Builder,
        text: &'static str,
        others: &[(&'static str, Operand)],
        ty: Type,
    ) -> Operand {
        b.scalar(text, &[&self.family.named(&self.parameters), others].concat(), ty)
    }

    /// The family's mass below a point, or from that point up.
    pub fn tail(&self, b: &mut Builder, side: usize, at: Operand) -> Operand {
        match self.family.tails() {
            Some(tails) => {
                self.formula(b, [tails.below, tails.above][side], &[("x", at)], Type::Prob)
            }
            None => self.sum(b, if side == LOWER { [None, Some(at)] } else { [Some(at), None] }),
        }
    }

    /// The mass between two ends of a family of finitely many nats, term by term.
    fn sum(&self, b: &mut Builder, [lo, hi]: Ends) -> Operand {
        let [_, top] = b.limits(self.family, &self.parameters).expect("the family is numeric");
        let mut count = |x| {
            b.scalar("floor(abs(max(0, min(x, top + 1))))", &[("x", x), ("top", top)], Type::Nat)
        };
        let (lo, hi) = (lo.map_or(nat(0), &mut count), count(hi.unwrap_or(real(f64::INFINITY))));
        b.fold(Fold::Sum, lo, hi, |b, x| {
            b.density(self.family, &self.parameters, x, Density::Accurate)
        })
    }

    /// Whether an interval is best measured from below: if less mass is below its top than above its
    /// bottom. Those two masses come with the answer.
    pub fn is_low(&self, b: &mut Builder, [lo, hi]: [Operand; 2]) -> (Operand, [Operand; 2]) {
        let outer = [self.tail(b, LOWER, hi), self.tail(b, UPPER, lo)];
        (b.prim(Prim::LessEqual, &outer), outer)
    }

    pub fn mass(&self, b: &mut Builder) -> Mass {
        let value = match self.ends {
            [None, None] => Operand::ONE,
            _ if self.family.tails().is_none() => self.sum(b, self.ends),
            [Some(lo), None] => self.tail(b, UPPER, lo),
            [None, Some(hi)] => self.tail(b, LOWER, hi),
            [Some(lo), Some(hi)] => return self.mass_between(b, lo, hi),
        };
        Mass { value, is_flat: Operand::FALSE }
    }

    fn mass_between(&self, b: &mut Builder, lo: Operand, hi: Operand) -> Mass {
        const DIFFERENCE: &str = "if inner < outer: outer * complement(inner / outer) else: 0.0";
        let (is_low, outer) = self.is_low(b, [lo, hi]);
        let inner = b.branch(is_low, |b, holds| match holds {
            true => self.tail(b, LOWER, lo),
            false => self.tail(b, UPPER, hi),
        });
        let both = [("inner", inner), ("outer", b.prim(Prim::Min, &outer))];
        if !self.is_continuous() {
            return Mass {
                value: b.scalar(DIFFERENCE, &both, Type::Prob),
                is_flat: Operand::FALSE,
            };
        }
        let cancels = b.scalar("0.99999 * outer < inner", &both, Type::Bool);
        let is_flat =
            b.branch(
                cancels,
                |b, cancels| {
                    if cancels { self.is_flat(b, lo, hi) } else { Operand::FALSE }
                },
            );
        let value = b.branch(is_flat, |b, holds| match holds {
            true => {
                let named = [("d", self.density_between(b, [lo, hi], 0.5)), ("lo", lo), ("hi", hi)];
                b.scalar("d * abs(hi - lo)", &named, Type::Prob)
            }
            false => b.scalar(DIFFERENCE, &both, Type::Prob),
        });
        Mass { value, is_flat }
    }

    /// The density a share of the way from one end to the other.
    fn density_between(&self, b: &mut Builder, [lo, hi]: [Operand; 2], share: f64) -> Operand {
        let named = [("lo", lo), ("hi", hi), ("share", real(share))];
        let mut x = b.scalar("lo + share * (hi - lo)", &named, Type::Real);
        if self.family.entry().outcome == Type::Prob {
            x = b.prim(Prim::Abs, &[x]);
        }
        b.density(self.family, &self.parameters, x, Density::Accurate)
    }

    /// Whether the density hardly changes between two ends.
    fn is_flat(&self, b: &mut Builder, lo: Operand, hi: Operand) -> Operand {
        let [p, q, r] = [0.0, 0.5, 1.0].map(|share| self.density_between(b, [lo, hi], share));
        let text = "lo < hi && abs(log(p / q)) + abs(log(r / q)) < 1e-4";
        b.scalar(text, &[("lo", lo), ("hi", hi), ("p", p), ("q", q), ("r", r)], Type::Bool)
    }

    /// The draw that [`invert`](Self::invert) takes. With one end it is exponential: the log of a
    /// uniform draw, with all its digits at both ends.
    pub fn noise(&self) -> (Family, Vec<Operand>) {
        match self.ends {
            [Some(_), Some(_)] => (Family::Uniform, vec![real(0.0), real(1.0)]),
            _ => (Family::Exponential, vec![Operand::ONE]),
        }
    }

    /// The point beyond which one tail of the family has mass `exp(level)`.
    pub fn quantile(
        &self,
        b: &mut Builder,
        quantiles: &Quantiles,
        side: usize,
        level: Operand,
    ) -> Operand {
        self.formula(b, [quantiles.below, quantiles.above][side], &[("m", level)], Type::Real)
    }

    /// The real in this part for a draw of its [`noise`](Self::noise).
    pub fn invert(
        &self,
        b: &mut Builder,
        quantiles: &Quantiles,
        mass: Mass,
        noise: Operand,
    ) -> Operand {
        let [Some(lo), Some(hi)] = self.ends else {
            let level =
                b.scalar("log(mass) - e", &[("mass", mass.value), ("e", noise)], Type::Real);
            let side = if self.ends[LOWER].is_some() { UPPER } else { LOWER };
            return self.quantile(b, quantiles, side, level);
        };
        let (is_low, _) = self.is_low(b, [lo, hi]);
        // Both arms rise with the noise, so the value does not jump when the parameters change sides.
        let by_tails = |b: &mut Builder, is_low| {
            let side = if is_low { LOWER } else { UPPER };
            let beyond = |b: &mut Builder, side: usize| {
                let inner = self.tail(b, side, [lo, hi][side]);
                let text = ["inner + abs(u) * mass", "inner + abs(1 - u) * mass"][side];
                b.scalar(text, &[("inner", inner), ("u", noise), ("mass", mass.value)], Type::Prob)
            };
            // Data can put a posterior so far into the other tail that this one rounds to 1.
            let own = beyond(b, side);
            let is_whole = b.scalar("0.999999999 < own", &[("own", own)], Type::Bool);
            let level = b.branch(is_whole, |b, is_whole| match is_whole {
                true => {
                    let other = beyond(b, 1 - side);
                    b.scalar("log(complement(other))", &[("other", other)], Type::Real)
                }
                false => b.prim(Prim::Log, &[own]),
            });
            self.quantile(b, quantiles, side, level)
        };
        b.branch(mass.is_flat, |b, holds| match holds {
            true => {
                b.scalar("lo + u * (hi - lo)", &[("lo", lo), ("hi", hi), ("u", noise)], Type::Real)
            }
            false => b.branch(is_low, by_tails),
        })
    }

    /// The count with a share `u` of this part's mass below it. The search strides out from the family's
    /// bulk, four times as far at each step, and then halves the interval that holds the outcome.
    pub fn search(&self, b: &mut Builder, mass: Operand, u: Operand) -> Operand {
        let [least, most] = b.limits(self.family, &self.parameters).expect("the family is numeric");
        let most = b.prim(Prim::Add, &[most, real(1.0)]);
        let own =
            [(least, false), (most, true), (real(-MOST_COUNT), false), (real(MOST_COUNT), true)];
        let cuts =
            self.ends.into_iter().zip([false, true]).filter_map(|(at, side)| Some((at?, side)));
        let [lo, hi] =
            b.ends(&cuts.chain(own).collect::<Vec<_>>()).map(|end| end.expect("it has both"));

        // The outcome is measured in the tail that is the smaller at the part's far end.
        let is_low = match self.ends {
            [Some(lo), Some(hi)] => self.is_low(b, [lo, hi]).0,
            [Some(_), None] => Operand::FALSE,
            _ => Operand::TRUE,
        };
        let side = |is_low| if is_low { LOWER } else { UPPER };
        let level = b.branch(is_low, |b, is_low| {
            let side = side(is_low);
            let inner = self.ends[side].map_or(Operand::ZERO, |end| self.tail(b, side, end));
            let text = ["inner + abs(u) * mass", "inner + abs(1 - u) * mass"][side];
            b.scalar(text, &[("inner", inner), ("u", u), ("mass", mass)], Type::Prob)
        });

        let bulk = self.family.bulk();
        let location = self.formula(b, bulk.location, &[], Type::Real);
        let start = b.clamp(location, [Some(lo), Some(hi)]);
        let scale = self.formula(b, bulk.scale, &[], Type::Real);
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
                    let tail = self.tail(b, side(is_low), x);
                    b.prim(Prim::LessEqual, &if is_low { [tail, level] } else { [level, tail] })
                });
                let text = "if is_past: (x, b, 4 * stride) else: (a, x, 4 * stride)";
                b.formula(text, &[&named[..], &[("x", x), ("is_past", is_past)]].concat(), None)
            })
        });
        b.emit_compound(Op::Chain { steps: nat(STEPS), index, state: state.into(), body })[0]
    }

    /// A real in the support, as a value of the family's own type.
    pub fn outcome(&self, b: &mut Builder, x: Operand) -> Operand {
        let outcome = &self.family.entry().outcome;
        let text = match outcome {
            Type::Prob => "abs(x)",
            Type::Nat => "floor(abs(x))",
            Type::Int => "floor(x)",
            _ => "x",
        };
        b.scalar(text, &[("x", x)], outcome.clone())
    }
}
