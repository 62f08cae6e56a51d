//! The weight of an integrand: its magnitude, with 1 for each factor that can fail or is irregular.
//!
//! ```text
//! exp(-x) * floor(x)                     ⇒   exp(-x)
//! if floor(k / 7) * 7 == k: p(k) else: 0 ⇒   p(k), and the terms are irregular
//! ```
//!
//! It says how much is at stake where the integrand fails, and bounds the terms of a sum that have not
//! been added. Computing it never fails: whole numbers are doubles here, and both arms of a branch run.

use hkc_frontend::ir::{Block, Fold, Op as Residual, Operand, Statement, Var};
use hkc_frontend::tables::Prim;
use hkc_frontend::types::Type;
use hkc_runtime::abi::Math;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::lower::prob::Prob;
use crate::lower::{Lowered, Lowering};
use crate::ssa::{Arith, Ty, Value};

/// The log of the weight at a point, and whether the integrand may be periodic or follow no pattern.
pub fn of(lowering: &mut Lowering, variable: Var, point: Value, body: &Block) -> (Value, bool) {
    let (dead, guards) = (lowering.b.float(f64::NEG_INFINITY), lowering.b.float(0.0));
    // Should a primitive check its operands, that is not to count here.
    let alive = std::mem::replace(&mut lowering.log_weight, dead);
    let (own, varying) = (FxHashMap::default(), FxHashSet::from_iter([variable]));
    let mut weigher = Weigher { lowering, own, varying, guards, is_irregular: false };
    let value = weigher.typed(point, &weigher.lowering.ty(variable));
    let size = weigher.exactly(value);
    weigher.own.insert(variable, size);
    let log = weigher.block(body)[0].log;
    weigher.lowering.log_weight = alive;
    (log, weigher.is_irregular)
}

/// What is known of a variable.
#[derive(Clone, Copy)]
struct Size {
    /// Its value, if that is smooth and cannot fail.
    value: Option<Lowered>,
    /// The log of its weight.
    log: Value,
    /// Whether it may be an error in place of a value.
    may_fail: bool,
}

struct Weigher<'a, 'p> {
    lowering: &'a mut Lowering<'p>,
    /// The integrand's own variables, and those among them that depend on the point.
    own: FxHashMap<Var, Size>,
    varying: FxHashSet<Var>,
    /// The log of the product of each `w` whose `if 0 < w` is around the code at hand. That is all
    /// the weight that an arm has which only fails.
    guards: Value,
    is_irregular: bool,
}

impl Weigher<'_, '_> {
    fn weighing(&self, log: Value) -> Size {
        Size { value: None, log, may_fail: false }
    }

    fn unknown(&mut self) -> Size {
        let log = self.lowering.b.float(0.0);
        self.weighing(log)
    }

    fn typed(&mut self, double: Value, ty: &Type) -> Lowered {
        match ty {
            Type::Prob => Lowered::Prob(Prob::of_linear(&mut self.lowering.b, double)),
            _ => Lowered::Plain(double),
        }
    }

    /// A value weighs its magnitude, or `otherwise` where it has overflowed or is not a number.
    fn exactly_or(&mut self, value: Lowered, otherwise: Value) -> Size {
        let b = &mut self.lowering.b;
        let log = match value {
            Lowered::Prob(prob) => prob.log,
            Lowered::Plain(real) if b.ty(real) == Ty::FLOAT => {
                let magnitude = b.abs(real);
                b.log(magnitude)
            }
            _ => otherwise,
        };
        let is_invalid = b.arith(Arith::InvalidWeight, &[log]);
        Size { value: Some(value), log: b.select(is_invalid, otherwise, log), may_fail: false }
    }

    fn exactly(&mut self, value: Lowered) -> Size {
        let b = &mut self.lowering.b;
        let value = match value {
            Lowered::Plain(whole) if b.ty(whole) == Ty::INT => Lowered::Plain(b.as_float(whole)),
            _ => value,
        };
        let one = b.float(0.0);
        self.exactly_or(value, one)
    }

    fn size(&mut self, operand: Operand) -> Size {
        operand.var().and_then(|var| self.own.get(&var).copied()).unwrap_or_else(|| {
            let value = self.lowering.operand(operand);
            self.exactly(value)
        })
    }

    fn varies(&self, operand: Operand) -> bool {
        operand.var().is_some_and(|var| self.varying.contains(&var))
    }

    fn block(&mut self, block: &Block) -> Vec<Size> {
        // For each condition `0 < w`, the log of that `w`.
        let mut positive = FxHashMap::default();
        for statement in &block.statements {
            let Statement { outs, op, .. } = statement;
            if op.free_vars().iter().any(|var| self.varying.contains(var)) {
                self.varying.extend(outs);
            }
            if let Residual::Prim(Prim::Less, sides) = op
                && sides[0]
                    .literal()
                    .is_some_and(|zero| zero.ty() == Type::Prob && zero.as_f64() == 0.0)
            {
                positive.insert(Operand::from(outs[0]), self.size(sides[1]).log);
            }
            let sizes = match op {
                Residual::If { condition, then, otherwise } => {
                    self.branch(*condition, positive.get(condition).copied(), [then, otherwise])
                }
                _ => {
                    let size = self.statement(statement);
                    vec![size; outs.len()]
                }
            };
            self.own.extend(outs.iter().copied().zip(sizes));
        }
        block.results.iter().map(|result| self.size(*result)).collect()
    }

    fn statement(&mut self, Statement { outs, op, .. }: &Statement) -> Size {
        let is_steered = op.operands().into_iter().any(|operand| self.varies(*operand));
        match op {
            Residual::Prim(prim, operands) => {
                return self.prim(*prim, operands, outs[0], is_steered);
            }
            Residual::Fail(..) => return Size { may_fail: true, ..self.weighing(self.guards) },
            Residual::Index(_, index) if self.varies(*index) => self.is_irregular = true,
            Residual::Index(..) | Residual::Size(_) => {
                if let Some(value) = self.read(op, outs[0]) {
                    return self.exactly(value);
                }
            }
            Residual::Integral { .. } | Residual::ArrayLiteral(_) | Residual::Undefined => {}
            // A recursion, or a loop whose length depends on the point, can count to anything.
            _ => self.is_irregular |= is_steered,
        }
        let unknown = self.unknown();
        let carries = matches!(op, Residual::Chain { .. })
            && outs.iter().any(|out| self.varying.contains(out));
        for (position, &&binder) in op.binders().iter().enumerate() {
            self.own.insert(binder, unknown);
            self.varying.extend((is_steered || carries && position > 0).then_some(binder));
        }
        let terms: Vec<Size> = op.blocks().into_iter().flat_map(|body| self.block(body)).collect();
        match op {
            // The factors that are the same in every term are factors of the sum.
            Residual::Integral { .. } | Residual::Fold { fold: Fold::Sum, .. } => {
                self.weighing(terms[0].log)
            }
            _ => unknown,
        }
    }

    /// The size of an array from outside the integrand, or an element at a known index.
    fn read(&mut self, op: &Residual, out: Var) -> Option<Lowered> {
        let operands = op.operands();
        let array = self.size(*operands[0]).value?;
        let Residual::Index(_, index) = op else {
            return Some(Lowered::Plain(self.lowering.b.length(array.value())));
        };
        let index = self.size(*index).value?.value();
        let (ty, this) = (self.lowering.ty(out), &mut *self.lowering);
        let index = this.b.arith(Arith::ToInt, &[index]);
        let loaded: Vec<Value> = array.parts().into_iter().map(|a| this.b.load(a, index)).collect();
        let loaded = this.assemble(&ty, array.is_in_range(), &mut loaded.into_iter());
        Some(this.unstored(loaded, &ty))
    }

    fn branch(&mut self, condition: Operand, guard: Option<Value>, arms: [&Block; 2]) -> Vec<Size> {
        let (condition, outer) = (self.size(condition).value, self.guards);
        self.guards = guard.map_or(outer, |guard| self.lowering.b.add(outer, guard));
        let then = self.block(arms[0]);
        self.guards = outer;
        let otherwise = self.block(arms[1]);
        let b = &mut self.lowering.b;
        let join = |(first, second): (Size, Size)| {
            let may_fail = first.may_fail || second.may_fail;
            // An arm that fails stands for what the other would have given, unless the weight is zero.
            let Some(holds) =
                condition.map(Lowered::value).filter(|_| !may_fail || guard.is_some())
            else {
                return Size { value: None, log: b.max(first.log, second.log), may_fail };
            };
            let value = match (first.value, second.value) {
                (Some(Lowered::Prob(x)), Some(Lowered::Prob(y))) => {
                    Some(Lowered::Prob(Prob::select(b, holds, x, y)))
                }
                (Some(Lowered::Plain(x)), Some(Lowered::Plain(y))) => {
                    Some(Lowered::Plain(b.select(holds, x, y)))
                }
                _ => None,
            };
            Size { value, log: b.select(holds, first.log, second.log), may_fail: false }
        };
        then.into_iter().zip(otherwise).map(join).collect()
    }

    fn prim(&mut self, prim: Prim, operands: &[Operand], out: Var, varies: bool) -> Size {
        use Prim::*;
        let sizes: Vec<Size> = operands.iter().map(|operand| self.size(*operand)).collect();
        let (x, y, first) = (sizes[0], sizes[sizes.len() - 1], self.lowering.ty(operands[0]));
        let alternates =
            prim == NatPow && matches!(first, Type::Int | Type::Real) && self.varies(operands[1]);
        let is_irregular =
            alternates || varies && matches!(prim, Floor | Quotient | Mod | Sin | Cos | Tan);
        self.is_irregular |= is_irregular;
        let b = &mut self.lowering.b;
        let log = match (prim, y.value) {
            (Mul, _) => b.add(x.log, y.log),
            (Div, Some(_)) => b.sub(x.log, y.log),
            (Div | Neg | Abs | ToNat | ToInt | ToProb | ToReal, _) => x.log,
            (Add | Sub | Min | Max, _) => b.max(x.log, y.log),
            (NatPow | Pow, Some(exponent)) => b.log_of_power(x.log, exponent.value()),
            _ => b.float(0.0),
        };
        let can_fail = matches!(prim, Choose | GammaFunc | Quotient | Mod)
            || varies && prim == ToProb && first == Type::Real;
        let values: Option<Vec<Lowered>> = sizes.iter().map(|size| size.value).collect();
        let Some(values) = values.filter(|_| !is_irregular && !can_fail) else {
            return self.weighing(log);
        };
        let (double, ty) = (values[0].value(), self.lowering.ty(out));
        let value = match prim {
            ToNat | ToInt | ToReal => Lowered::Plain(double),
            Floor => Lowered::Plain(self.lowering.b.arith(Arith::Floor, &[double])),
            ToProb => {
                let magnitude = self.lowering.b.abs(double);
                self.typed(magnitude, &ty)
            }
            // A literal exponent stays whole, so that a small power is the integrand's own product.
            NatPow if operands[1].literal().is_some() => {
                let base = if first == Type::Prob { Type::Prob } else { Type::Real };
                let exponent = self.lowering.operand(operands[1]);
                self.lowering.apply(prim, &base, &[values[0], exponent])
            }
            NatPow if first == Type::Prob => self.lowering.apply(Pow, &first, &values),
            NatPow => Lowered::Plain(self.lowering.b.math(Math::Pow, &[double, values[1].value()])),
            _ if matches!(first, Type::Nat | Type::Int) => {
                Lowered::Plain(self.lowering.apply(prim, &Type::Real, &values).value())
            }
            _ => self.lowering.apply(prim, &first, &values),
        };
        match prim {
            // The logs of the factors keep what their product loses to underflow.
            Mul | Div | Neg | Abs | ToReal | NatPow => {
                Size { value: Some(value), log, may_fail: false }
            }
            _ => self.exactly_or(value, log),
        }
    }
}
