//! Checks that a mass which is divided by as it stands leaves the quotient some digits.
//!
//! ```text
//! factor(1 / (1 - normal_cdf(z)))   ⇒   check -1e10 < log(1 - normal_cdf(z)); factor …
//! ```
//!
//! A prob is kept as its log, whose rounding is 10⁻¹⁶ of its size. Dividing a density by a mass
//! subtracts two such logs, and keeps their rounding.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::ir::builder::Builder;
use crate::ir::{Block, Op, Operand, Program, Var};
use crate::tables::Prim::{self, *};
use crate::types::Type;

const MESSAGE: &str = "overflow: this divides by a mass so small that the quotient has no digits \
                       left, as its log is {0}";

/// What a value is made of, by arithmetic that keeps it small.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    #[default]
    Other,
    /// An exponential or a sigmoid.
    Decay,
    /// A difference of those, as in one minus a distribution function that is written out.
    Survival,
    /// A distribution function or an integral.
    Mass,
    LogMass,
}

/// A mass that some statement divides by.
#[derive(Clone, Copy)]
pub struct Division {
    pub divisor: Operand,
    is_log: bool,
}

impl Division {
    pub fn by(divisor: Operand) -> Self {
        Self { divisor, is_log: false }
    }

    /// The same division, in a copy of the code.
    pub fn of(self, divisor: Operand) -> Self {
        Self { divisor, ..self }
    }

    /// Writes the check. A mass of zero makes an infinite weight, which is an error of its own.
    pub fn check(self, b: &mut Builder) {
        let text = if self.is_log { "x" } else { "log(abs(x))" };
        let log = b.scalar(text, &[("x", self.divisor)], Type::Real);
        let holds = b.scalar("not(x < -1e10) || x == -∞", &[("x", log)], Type::Bool);
        b.check(holds, MESSAGE, &[log]);
    }
}

/// The divisions by a mass, each under the variable that its statement binds.
pub fn divisions(program: &Program) -> FxHashMap<Var, Division> {
    let mut search = Search::default();
    program.blocks().for_each(|block| search.block(block));
    search.found
}

#[derive(Default)]
struct Search {
    kinds: SecondaryMap<Var, Kind>,
    /// Whether a value is written with a minus sign.
    negated: SecondaryMap<Var, bool>,
    /// For a product, a division by a [`Kind::Survival`] in it. Odds are written so too, and only
    /// in a weight does a huge quotient show that something is to cancel it.
    suspects: SecondaryMap<Var, Option<(Var, Operand)>>,
    found: FxHashMap<Var, Division>,
}

impl Search {
    fn kind(&self, operand: Operand) -> Kind {
        operand.var().map_or(Kind::Other, |var| self.kinds[var])
    }

    fn greatest(&self, operands: &[Operand]) -> Kind {
        operands.iter().map(|&operand| self.kind(operand)).max().unwrap_or_default()
    }

    fn is_negated(&self, operand: Operand) -> bool {
        match operand {
            Operand::Var(var) => self.negated[var],
            Operand::Literal(literal) => literal.as_f64() < 0.0,
        }
    }

    fn block(&mut self, block: &Block) {
        for statement in &block.statements {
            let (outs, op) = (&statement.outs, &statement.op);
            let kind = match op {
                Op::Prim(prim, operands) => self.prim(outs[0], *prim, operands),
                Op::Index(array, _) => self.kind(*array),
                Op::ArrayLiteral(elements) => self.greatest(elements),
                Op::Factor(Operand::Var(weight)) => {
                    let suspect = self.suspects[*weight];
                    self.found.extend(suspect.map(|(out, divisor)| (out, Division::by(divisor))));
                    continue;
                }
                _ => {
                    let blocks = op.blocks();
                    blocks.iter().for_each(|inner| self.block(inner));
                    if matches!(op, Op::Expect(_) | Op::Integral { .. }) {
                        self.kinds[outs[0]] = Kind::Mass;
                    } else if matches!(op, Op::If { .. } | Op::Plate { .. } | Op::Fold { .. }) {
                        for (position, &out) in outs.iter().enumerate() {
                            let kinds = blocks.iter().map(|arm| self.kind(arm.results[position]));
                            self.kinds[out] = kinds.max().unwrap_or_default();
                        }
                    }
                    continue;
                }
            };
            if kind != Kind::Other {
                self.kinds[outs[0]] = kind;
            }
        }
    }

    /// Notes what a primitive divides by, and gives the kind of its value.
    fn prim(&mut self, out: Var, prim: Prim, operands: &[Operand]) -> Kind {
        let (x, y) = (operands[0], operands[operands.len() - 1]);
        if prim == Neg || matches!(prim, ToReal | Mul) && (self.is_negated(x) || self.is_negated(y))
        {
            self.negated[out] = true;
        }
        if matches!(prim, Mul | Div | Pow | NatPow | ToProb | ToReal | Abs)
            && let Some(suspect) = operands.iter().find_map(|it| self.suspects[it.var()?])
        {
            self.suspects[out] = Some(suspect);
        }
        // One minus a ratio of masses is a share of the greater, which needs none of those digits.
        if let (Complement, Operand::Var(ratio)) = (prim, x) {
            self.found.remove(&ratio);
        }
        let (divisor, is_log) = match prim {
            Div => (Some(y), false),
            Pow => (self.is_negated(y).then_some(x), false),
            Sub | Neg => (Some(y), true),
            Mul if self.is_negated(x) => (Some(y), true),
            Mul => (self.is_negated(y).then_some(x), true),
            _ => (None, false),
        };
        if let Some(divisor) = divisor {
            match (self.kind(divisor), is_log) {
                (Kind::Mass, false) | (Kind::LogMass, true) => {
                    self.found.insert(out, Division { divisor, is_log });
                }
                (Kind::Survival, false) => self.suspects[out] = Some((out, divisor)),
                _ => {}
            }
        }
        match (prim, self.greatest(operands)) {
            (NormalCdf | Erf | Erfc | GammaCdf | GammaTail | BetaCdf, _) | (Exp, Kind::LogMass) => {
                Kind::Mass
            }
            (SkewNormalLogCdf | VonMisesLogCdf, _) | (Log | Log1p, Kind::Mass) => Kind::LogMass,
            (Expm1, _) => Kind::Survival,
            (Exp | Sigmoid, _) => Kind::Decay,
            (Sub | Complement, Kind::Decay) => Kind::Survival,
            (Add, Kind::Decay | Kind::Survival) => Kind::Other,
            (Div | Pow | NatPow, _) => self.kind(x),
            (
                Add | Sub | Mul | Neg | Abs | Min | Max | Sqrt | Complement | ToProb | ToReal,
                kind,
            ) => kind,
            _ => Kind::Other,
        }
    }
}
