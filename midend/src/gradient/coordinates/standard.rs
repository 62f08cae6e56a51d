//! The coordinate of a draw that ranges over its family's whole support, in that family's standard form.

use hkc_frontend::ir::{Literal, Op, Operand, Statement, Var};
use hkc_frontend::tables::{Family, Prim, Standard};
use hkc_frontend::types::Type;

use super::Coordinates;

// Each of these gives a point `y` of a family's line, and the point `z` of its standard form.

/// A draw whose spread is itself unknown is either centred or measured in units of that spread.
const HIERARCHICAL: &str = "do { factor (if centred: 1 / scale else: 1); \
    return (if centred: (u, (u - location) / scale) else: (location + scale * u, u)) }";

/// Any other real starts near its own location, and within its own spread.
const STANDARDISED: &str = "do { step = min(scale, 1); factor step / scale; \
    return (location + step * u, step / scale * u) }";

/// Any other positive draw has its log for a coordinate.
const UNSCALED: &str = "do { factor 1 / scale; return (u, (u - location) / scale) }";

/// How far to move a point `z` down, where a density falls off at only this rate. A small shape
/// leaves a long plain beside a cliff, which no one step size suits, and this draws the plain in.
const SHORTENED: &str = "do { c = abs(0.25 / rate - 1); past = z + log(1 + c); \
    if rate < 0.25: do { factor 1 + c * sigmoid(-past); return -c * log(sigmoid(past)) } \
    else: return 0 }";

/// The bits of `Context::centred`. Later hierarchical draws share the last.
pub const CENTRED_BITS: usize = 64;

impl Coordinates<'_> {
    /// The outcome for a coordinate, weighted by the standard form's density.
    pub(super) fn standardise(&mut self, prior: &Prior, u: Operand) -> Operand {
        let (family, mut parameters) = (prior.family, self.map.operands(prior.parameters));
        let named = family.named(&parameters);
        self.b.check_parameters(family, &parameters);
        let (text, [mut z, mut y], outcome) = match prior.standard {
            Standard::Outcome { location, scale } => {
                let is_nested = self.is_unknown(&[location, scale].map(|at| prior.parameters[at]));
                let text = if is_nested { HIERARCHICAL } else { STANDARDISED };
                let [y, value] = self.place(text, u, [parameters[location], parameters[scale]]);
                parameters[location] = Literal::Real(0.0).into();
                parameters[scale] = Literal::Prob(1.0).into();
                self.b.emit(Op::Score { family, parameters, value }, []);
                return y;
            }
            Standard::Log { location, scale, density } => {
                let frame = [(location, Type::Real), (scale, Type::Prob)]
                    .map(|(text, ty)| self.b.formula(text, &named, Some(&ty))[0]);
                let text = if self.is_unknown(prior.parameters) { HIERARCHICAL } else { UNSCALED };
                let [y, z] = self.place(text, u, frame);
                (density, [z, y], Prim::Exp)
            }
            Standard::Logit { density } => (density, [u, u], Prim::Sigmoid),
        };
        for (rate, sign) in family.decay_rates().into_iter().zip([1.0, -1.0]) {
            let Some(rate) = rate else { continue };
            let (rate, sign) =
                (self.b.formula(rate, &named, Some(&Type::Prob))[0], Literal::Real(sign).into());
            let arguments = [("rate", rate), ("z", self.b.prim(Prim::Mul, &[sign, z]))];
            let shift = self.b.formula(SHORTENED, &arguments, Some(&Type::measure(Type::Real)))[0];
            let shift = self.b.prim(Prim::Mul, &[sign, shift]);
            [z, y] = [z, y].map(|point| self.b.prim(Prim::Sub, &[point, shift]));
        }
        let density = self.b.formula(text, &[&named[..], &[("z", z)]].concat(), Some(&Type::Prob));
        self.b.emit(Op::Factor(density[0]), []);
        self.b.prim(outcome, &[y])
    }

    fn is_unknown(&self, old: &[Operand]) -> bool {
        old.iter().any(|&operand| self.unknown.of(operand))
    }

    fn next_bit(&mut self) -> Var {
        if self.centred.len() < CENTRED_BITS {
            self.centred.push(self.b.fresh(None, Type::Bool));
        }
        self.centred[self.centred.len() - 1]
    }

    pub(super) fn centred_in_calls(&mut self) -> Var {
        let bit = self.centred_in_calls.unwrap_or_else(|| self.next_bit());
        *self.centred_in_calls.insert(bit)
    }

    /// The `y` and the `z` of a coordinate. A hierarchical one takes the next bit.
    fn place(
        &mut self,
        text: &'static str,
        u: Operand,
        [location, scale]: [Operand; 2],
    ) -> [Operand; 2] {
        let mut arguments = vec![("u", u), ("location", location), ("scale", scale)];
        if text == HIERARCHICAL {
            let bit = if self.is_in_function { self.centred_in_calls() } else { self.next_bit() };
            arguments.push(("centred", bit.into()));
        }
        let ty = Type::measure(Type::pair(Type::Real, Type::Real));
        let both = self.b.formula(text, &arguments, Some(&ty));
        [both[0], both[1]]
    }
}

/// The density that follows a draw from Lebesgue measure on the whole of that density's support.
pub(super) struct Prior<'a> {
    family: Family,
    parameters: &'a [Operand],
    standard: Standard,
    /// The draw, in the family's own type.
    pub value: Var,
    /// The number of its statements.
    pub length: usize,
}

impl<'a> Prior<'a> {
    pub fn of(drawn: Var, bounds: &[Operand], after: &'a [Statement]) -> Option<Self> {
        let (own, length) = match after.first()? {
            Statement { op: Op::Prim(Prim::ToProb, real), outs, .. } if real[0] == drawn.into() => {
                (outs[0], 2)
            }
            _ => (drawn, 1),
        };
        let Op::Score { family, parameters, value } = &after.get(length - 1)?.op else {
            return None;
        };
        let standard = family.standard()?;
        let support = match standard {
            Standard::Outcome { .. } => [f64::NEG_INFINITY, f64::INFINITY],
            Standard::Log { .. } => [0.0, f64::INFINITY],
            Standard::Logit { .. } => [0.0, 1.0],
        };
        let is_own =
            *value == own.into() && !parameters.iter().any(|p| [*value, drawn.into()].contains(p));
        (is_own && bounds == support.map(|end| Literal::Real(end).into())).then_some(Prior {
            family: *family,
            parameters,
            standard,
            value: own,
            length,
        })
    }
}
