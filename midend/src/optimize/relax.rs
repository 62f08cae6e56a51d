//! Cheaper arithmetic that rounds differently: reciprocals for divisions, invariant factors multiplied
//! first, fused multiply-adds, and powers through `exp` and `log`.
//!
//! ```text
//! w = draw / sd + m   ⇒   w = mul_add(1 / sd, draw, m)
//! ```
//!
//! [Exact values](crate::analysis::exact) keep their arithmetic, unless they depend on the position.
//! The only other exception is the scaling and shifting of a continuous draw, which may be fused.

use cranelift_entity::{EntitySet, SecondaryMap};
use hkc_runtime::abi::{Math, Noise};

use super::remove_dead;
use crate::analysis::dependence::Dependence;
use crate::analysis::exact::exact_values;
use crate::ssa::{Arith, Inst, Kernel, Op, Rewriter, Rewriting, Ty, Value, use_counts};

pub fn relax(kernel: &mut Kernel) {
    let mut continuous = EntitySet::new();
    for region in kernel.regions() {
        region.for_each_inst(&mut |inst| {
            if let Op::Noise(Noise::Uniform | Noise::Normal | Noise::Cauchy, _) = inst.op {
                continuous.insert(inst.outs[0]);
            }
        });
    }
    let mut pass = Relax {
        exact: exact_values(kernel),
        unknown: Dependence::on_position(&kernel.run),
        varying: Dependence::on_lane(&kernel.run),
        uses: use_counts(kernel.regions()),
        continuous,
        state: Rewriting::of(kernel),
        new_varying: EntitySet::new(),
        new_single_use: EntitySet::new(),
        new_continuous: EntitySet::new(),
    };
    pass.kernel(kernel);
    remove_dead(kernel);
}

struct Relax {
    state: Rewriting,
    /// These five are facts about old values.
    exact: EntitySet<Value>,
    unknown: Dependence,
    varying: Dependence,
    uses: SecondaryMap<Value, u32>,
    continuous: EntitySet<Value>,
    /// The last three again, carried over to the new values that have been written.
    new_varying: EntitySet<Value>,
    new_single_use: EntitySet<Value>,
    new_continuous: EntitySet<Value>,
}

impl Relax {
    /// A rank for how often a new value is computed: never, once, in each iteration, in each lane.
    /// It decides which rewrites pay, and never which are allowed.
    fn frequency(&self, value: Value) -> u8 {
        let b = &self.state.b;
        match b.values[value].constant {
            Some(_) => 0,
            None => {
                1 + u8::from(!b.is_invariant(value))
                    + 2 * u8::from(self.new_varying.contains(value))
            }
        }
    }

    fn arith(&mut self, op: Arith, args: &[Value]) -> Value {
        let value = self.state.b.arith(op, args);
        if args.iter().any(|arg| self.new_varying.contains(*arg)) {
            self.new_varying.insert(value);
        }
        value
    }

    /// The factors of a product that nothing else uses.
    fn factors(&self, value: Value) -> Option<[Value; 2]> {
        let (op, args) =
            self.state.b.definition(value).filter(|_| self.new_single_use.contains(value))?;
        (op == Op::Arith(Arith::Mul)).then(|| [args[0], args[1]])
    }

    /// Of three factors, first multiplies the two that are computed least often.
    fn product(&mut self, a: Value, b: Value) -> Value {
        for (inner, other) in [(a, b), (b, a)] {
            let Some(mut factors) = self.factors(inner) else { continue };
            factors.sort_by_key(|factor| self.frequency(*factor));
            if self.frequency(factors[0]).max(self.frequency(other)) < self.frequency(factors[1]) {
                let first = self.arith(Arith::Mul, &[factors[0], other]);
                return self.arith(Arith::Mul, &[first, factors[1]]);
            }
        }
        self.arith(Arith::Mul, &[a, b])
    }

    /// `product + addend` in one operation, or with `sign` -1, `addend - product`.
    fn fused(
        &mut self,
        product: Value,
        sign: f64,
        addend: Value,
        may_round: bool,
    ) -> Option<Value> {
        let mut factors = self.factors(product)?;
        factors.sort_by_key(|factor| self.frequency(*factor));
        let may = may_round || factors.iter().any(|factor| self.new_continuous.contains(*factor));
        let pays = self.frequency(product) >= self.frequency(addend)
            && (sign > 0.0 || self.frequency(factors[0]) < self.frequency(factors[1]));
        (may && pays).then_some(())?;
        let sign = self.state.b.float(sign);
        let signed = self.arith(Arith::Mul, &[factors[0], sign]);
        Some(self.arith(Arith::MulAdd, &[signed, factors[1], addend]))
    }

    fn relaxed(&mut self, inst: &Inst) -> Option<Value> {
        let (&[a, b], &[out]) = (&self.get_all(&inst.args)[..], &inst.outs[..]) else {
            return None;
        };
        let may_round = !self.exact.contains(out) || self.unknown.contains(out);
        match inst.op {
            _ if self.state.b.ty(out) != Ty::FLOAT => None,
            Op::Arith(Arith::Add) => {
                self.fused(b, 1.0, a, may_round).or_else(|| self.fused(a, 1.0, b, may_round))
            }
            Op::Arith(Arith::Sub) if self.frequency(b) < self.frequency(a) => {
                let negated = self.arith(Arith::Neg, &[b]);
                self.fused(a, 1.0, negated, may_round)
            }
            Op::Arith(Arith::Sub) => self.fused(b, -1.0, a, may_round),
            Op::Arith(Arith::Mul) if may_round => Some(self.product(a, b)),
            Op::Arith(Arith::Div) if may_round && self.frequency(b) < self.frequency(a) => {
                let one = self.state.b.float(1.0);
                let reciprocal = self.arith(Arith::Div, &[one, b]);
                Some(self.product(a, reciprocal))
            }
            Op::Arith(Arith::Div) if may_round && self.new_varying.contains(b) => {
                let (Op::Math(Math::Exp), &[exponent]) = self.state.b.definition(b)? else {
                    return None;
                };
                let negated = self.state.b.neg(exponent);
                let reciprocal = self.state.b.exp(negated);
                Some(self.arith(Arith::Mul, &[a, reciprocal]))
            }
            Op::Math(Math::Pow) if may_round && self.state.b.range(a).lo >= 0.0 => {
                let log = self.state.b.log(a);
                let scaled = self.state.b.log_of_power(log, b);
                Some(self.state.b.exp(scaled))
            }
            _ => None,
        }
    }

    fn carry_over(&mut self, old: Value, new: Value) {
        if self.varying.contains(old) {
            self.new_varying.insert(new);
        }
        if self.continuous.contains(old) {
            self.new_continuous.insert(new);
        }
        if self.uses[old] == 1 {
            self.new_single_use.insert(new);
        }
    }
}

impl Rewriter for Relax {
    fn state(&mut self) -> &mut Rewriting {
        &mut self.state
    }

    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        for &arg in &inst.args {
            let new = self.get(arg);
            self.carry_over(arg, new);
        }
        self.relaxed(inst).map_or_else(|| self.copy(inst), |value| vec![value])
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn a_weight_is_relaxed_and_a_result_is_not() {
        let before = "
            run {
              sd: float = input.0
              m: float = input.1
              z: float = draw.normal
              scaled: float = div z, sd
              w: float = add scaled, m
              result: float = div z, 10.0
              emit result
              yield w
            }";
        insta::assert_snapshot!(after(super::relax, before), @"
        run {
          v0: float = input.0
          v1: float = input.1
          v2: float = draw.normal
          v3: float = div 1.0, v0
          v4: float = mul_add v3, v2, v1
          v5: float = div v2, 10.0
          emit v5
          yield v4
        }
        ");
    }
}
