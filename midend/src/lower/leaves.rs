//! How residual variables are held in SSA values.

use hkc_frontend::ir::{Literal, Operand, Var};
use hkc_frontend::types::Type;

use super::Lowering;
use super::prob::{self, Prob};
use crate::ssa::{Arith, Op, Range, Ty, Value};

/// What a residual variable becomes.
#[derive(Clone, Copy, Debug)]
pub enum Lowered {
    Plain(Value),
    Prob(Prob),
    /// An array of probs, at any depth, in both forms.
    Probs {
        linear: Value,
        log: Value,
        in_range: bool,
    },
}

impl Lowered {
    /// The value, or a prob's linear form.
    pub fn value(self) -> Value {
        match self {
            Lowered::Plain(value) | Lowered::Probs { linear: value, .. } => value,
            Lowered::Prob(prob) => prob.linear,
        }
    }

    pub fn prob(self) -> Prob {
        match self {
            Lowered::Prob(prob) => prob,
            _ => unreachable!("the residual program is well typed"),
        }
    }

    /// What is passed into or out of a region.
    pub fn parts(self) -> Vec<Value> {
        match self {
            Lowered::Plain(value) => vec![value],
            Lowered::Prob(Prob { linear, log, .. }) | Lowered::Probs { linear, log, .. } => {
                vec![linear, log]
            }
        }
    }

    /// Whether every prob in it is held by its linear form.
    pub fn is_in_range(self) -> bool {
        match self {
            Lowered::Plain(_) => true,
            Lowered::Prob(Prob { in_range, .. }) | Lowered::Probs { in_range, .. } => in_range,
        }
    }
}

pub fn parts(all: &[Lowered]) -> Vec<Value> {
    all.iter().flat_map(|lowered| lowered.parts()).collect()
}

/// The machine type of a leaf, and whether it comes in two forms.
fn machine_type(leaf: &Type) -> (Ty, bool) {
    match leaf {
        Type::Bool => (Ty::BOOL, false),
        Type::Nat | Type::Int => (Ty::INT, false),
        Type::Real => (Ty::FLOAT, false),
        Type::Prob => (Ty::FLOAT, true),
        Type::Array(element) => match machine_type(element) {
            (Ty::BOOL, _) => (Ty::INT.array(), false),
            (ty, is_prob) => (ty.array(), is_prob),
        },
        _ => unreachable!("{leaf} is not a leaf of data"),
    }
}

/// What the type says of the scalars in a leaf.
pub fn declared_range(leaf: &Type) -> Range {
    match leaf {
        Type::Array(element) => declared_range(element),
        Type::Bool => Range::BOOL,
        Type::Nat => Range::NAT,
        Type::Int => Range::INT,
        Type::Prob => Range { lo: 0.0, ..Range::ANY },
        _ => Range::ANY,
    }
}

/// The type and range of each part of a leaf about which nothing else is known.
pub fn declared_parts(leaf: &Type) -> Vec<(Ty, Range)> {
    let (ty, is_prob) = machine_type(leaf);
    std::iter::once((ty, declared_range(leaf))).chain(is_prob.then_some((ty, Range::ANY))).collect()
}

impl Lowering<'_> {
    pub(super) fn input(&mut self, position: u32, leaf: &Type) -> Lowered {
        let (ty, is_prob) = machine_type(leaf);
        let stored = if ty == Ty::BOOL { Ty::INT } else { ty };
        let range = Range { nan: false, ..declared_range(leaf) };
        let value = self.b.total(Op::Input(position), &[], stored, range);
        match (is_prob, ty.rank) {
            (false, _) => self.unstored(Lowered::Plain(value), leaf),
            (true, 0) => Lowered::Prob(Prob::of_linear(&mut self.b, value)),
            (true, _) => {
                let log = prob::logs(&mut self.b, value);
                Lowered::Probs { linear: value, log, in_range: true }
            }
        }
    }

    /// A value as arrays hold it: a boolean becomes 0 or 1.
    pub(super) fn stored(&mut self, lowered: Lowered) -> Lowered {
        match lowered {
            Lowered::Plain(truth) if self.b.ty(truth) == Ty::BOOL => {
                let (one, zero) = (self.b.int(1), self.b.int(0));
                Lowered::Plain(self.b.select(truth, one, zero))
            }
            _ => lowered,
        }
    }

    pub(super) fn unstored(&mut self, lowered: Lowered, leaf: &Type) -> Lowered {
        match leaf {
            Type::Bool => Lowered::Plain(self.b.with(Arith::Equal, lowered.value(), 1.0)),
            _ => lowered,
        }
    }

    /// Puts a leaf together again from the next one or two of `parts`.
    pub(super) fn assemble(
        &mut self,
        leaf: &Type,
        in_range: bool,
        parts: &mut impl Iterator<Item = Value>,
    ) -> Lowered {
        let mut next = || parts.next().expect("a value for each part");
        match machine_type(leaf) {
            (_, false) => Lowered::Plain(next()),
            (Ty::FLOAT, true) => {
                Lowered::Prob(Prob::of_parts(&mut self.b, next(), next(), in_range))
            }
            (_, true) => Lowered::Probs { linear: next(), log: next(), in_range },
        }
    }

    /// Gives the open region the parameters for a leaf.
    pub(super) fn param(&mut self, leaf: &Type) -> Lowered {
        let declared = declared_parts(leaf).into_iter();
        let params: Vec<Value> = declared.map(|(ty, range)| self.b.param(ty, range)).collect();
        self.assemble(leaf, false, &mut params.into_iter())
    }

    pub(super) fn undefined(&mut self, leaf: &Type) -> Lowered {
        let (ty, _) = machine_type(leaf);
        let zero = self.b.zero(ty);
        let log = if ty.rank == 0 { self.b.float(f64::NEG_INFINITY) } else { zero };
        self.assemble(leaf, true, &mut [zero, log].into_iter())
    }

    pub(super) fn ty(&self, operand: impl Into<Operand>) -> Type {
        operand.into().ty(&self.program.vars)
    }

    pub(super) fn types(&self, vars: &[Var]) -> Vec<Type> {
        vars.iter().map(|var| self.ty(*var)).collect()
    }

    pub(super) fn operand(&mut self, operand: Operand) -> Lowered {
        match operand {
            Operand::Var(var) => self.env[var].expect("variables are bound before they are used"),
            Operand::Literal(Literal::Bool(truth)) => Lowered::Plain(self.b.bool(truth)),
            Operand::Literal(Literal::Nat(n) | Literal::Int(n)) => Lowered::Plain(self.b.int(n)),
            Operand::Literal(Literal::Real(number)) => Lowered::Plain(self.b.float(number)),
            Operand::Literal(Literal::Prob(number)) => {
                let linear = self.b.float(number);
                Lowered::Prob(Prob::of_linear(&mut self.b, linear))
            }
        }
    }

    pub(super) fn operands(&mut self, operands: &[Operand]) -> Vec<Lowered> {
        operands.iter().map(|operand| self.operand(*operand)).collect()
    }

    pub(super) fn value(&mut self, operand: Operand) -> Value {
        self.operand(operand).value()
    }
}
