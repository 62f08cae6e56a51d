//! Cheaper arithmetic that rounds differently: reciprocals for divisions, steady factors multiplied
//! first, fused multiply-adds, and powers through `exp` and `log`.
//!
//! A value that is returned, rounded or compared keeps its exact arithmetic, so `k / 10 == 0.3` means
//! what it says. That leaves what only weights depend on, the scaling of a continuous draw, and all
//! that depends on a position.

use cranelift_entity::{EntitySet, SecondaryMap};
use hkc_runtime::abi::{Math, Noise};

use super::flow::Flow;
use super::seldom::seldom_selects;
use crate::ssa::{Arith, Inst, Kernel, Op, Region, Rewriter, Rewriting, Ty, Value};

pub fn relax(kernel: &mut Kernel) {
    let mut exact = exact_values(kernel);
    let (mut varying, mut unknown) = (EntitySet::new(), EntitySet::new());
    taint(&kernel.run, |op| matches!(op, Op::Noise(..) | Op::Window), &mut varying);
    taint(&kernel.run, |op| op == Op::Position, &mut unknown);
    unknown.iter().for_each(|value| _ = exact.remove(value));
    let (mut uses, mut continuous) = (SecondaryMap::<Value, u32>::new(), EntitySet::new());
    for region in kernel.regions() {
        region.for_each_use(&mut |value| uses[value] += 1);
        region.for_each_inst(&mut |inst| {
            if let Op::Noise(Noise::Uniform | Noise::Normal | Noise::Cauchy, _) = inst.op {
                continuous.insert(inst.outs[0]);
            }
        });
    }
    let state = Rewriting::of(kernel);
    let (new_varying, lone, noisy) = Default::default();
    Relax { state, exact, uses, varying, continuous, new_varying, lone, noisy }.kernel(kernel);
}

/// Finds, roughly, what depends on the operations that `is_source` picks.
pub(super) fn taint(region: &Region, is_source: fn(Op) -> bool, found: &mut EntitySet<Value>) {
    for inst in &region.insts {
        let mut depends =
            |inner: &Inst| is_source(inner.op) || inner.args.iter().any(|arg| found.contains(*arg));
        if inst.any(&mut depends) {
            found.extend(inst.outs.iter().copied());
            found
                .extend(inst.regions.iter().flat_map(|inner| inner.params.iter().skip(1).copied()));
        }
        inst.regions.iter().for_each(|inner| taint(inner, is_source, found));
    }
}

pub(super) fn exact_values(kernel: &Kernel) -> EntitySet<Value> {
    let stops_at =
        |op| matches!(op, Op::Arith(Arith::Alive) | Op::If { rare: true } | Op::Scope { .. });
    let mut flow = Flow::new(kernel, stops_at);
    let seldom = seldom_selects(&kernel.run, &kernel.values);
    for at in 0..flow.insts.len() {
        let inst = flow.insts[at].0;
        let observed = match inst.op {
            Op::Emit | Op::Call(_) => &inst.args[..],
            Op::Arith(Arith::Select) if seldom.contains_key(&inst.outs[0]) => &[],
            Op::Arith(Arith::Select | Arith::Floor) | Op::If { rare: false } => &inst.args[..1],
            Op::While => &inst.regions[0].results[..1],
            _ => &[],
        };
        observed.iter().for_each(|value| flow.reach_value(*value));
    }
    kernel
        .functions
        .iter()
        .flat_map(|f| &f.body.results)
        .for_each(|result| flow.reach_value(*result));
    flow.values
}

struct Relax {
    state: Rewriting,
    /// Of old values.
    exact: EntitySet<Value>,
    uses: SecondaryMap<Value, u32>,
    varying: EntitySet<Value>,
    continuous: EntitySet<Value>,
    /// Of new values: those that differ between lanes, those with one use, and continuous draws.
    new_varying: EntitySet<Value>,
    lone: EntitySet<Value>,
    noisy: EntitySet<Value>,
}

impl Relax {
    /// How often a new value has to be computed. It only steers the choice of what pays.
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
        let (op, args) = self.state.b.definition(value).filter(|_| self.lone.contains(value))?;
        (op == Op::Arith(Arith::Mul)).then(|| [args[0], args[1]])
    }

    /// Multiplies the two steadiest of three factors first.
    fn product(&mut self, a: Value, b: Value) -> Value {
        for (inner, other) in [(a, b), (b, a)] {
            let Some(mut factors) = self.factors(inner) else { continue };
            factors.sort_by_key(|factor| self.frequency(*factor));
            if self.frequency(factors[0]).max(self.frequency(other)) < self.frequency(factors[1]) {
                let steady = self.arith(Arith::Mul, &[factors[0], other]);
                return self.arith(Arith::Mul, &[steady, factors[1]]);
            }
        }
        self.arith(Arith::Mul, &[a, b])
    }

    /// `product + addend` in one operation, or with `sign` -1, `addend - product`.
    fn fused(&mut self, product: Value, sign: f64, addend: Value, is_free: bool) -> Option<Value> {
        let mut factors = self.factors(product)?;
        factors.sort_by_key(|factor| self.frequency(*factor));
        let may = is_free || factors.iter().any(|factor| self.noisy.contains(*factor));
        let pays = self.frequency(product) >= self.frequency(addend)
            && (sign > 0.0 || self.frequency(factors[0]) < self.frequency(factors[1]));
        (may && pays).then_some(())?;
        let sign = self.state.b.float(sign);
        let steady = self.arith(Arith::Mul, &[factors[0], sign]);
        Some(self.arith(Arith::MulAdd, &[steady, factors[1], addend]))
    }

    fn relaxed(&mut self, inst: &Inst) -> Option<Value> {
        let (&[a, b], &[out]) = (&self.get_all(&inst.args)[..], &inst.outs[..]) else {
            return None;
        };
        let is_free = !self.exact.contains(out);
        match inst.op {
            _ if self.state.b.ty(out) != Ty::FLOAT => None,
            Op::Arith(Arith::Add) => {
                self.fused(b, 1.0, a, is_free).or_else(|| self.fused(a, 1.0, b, is_free))
            }
            Op::Arith(Arith::Sub) if self.frequency(b) < self.frequency(a) => {
                let negated = self.arith(Arith::Neg, &[b]);
                self.fused(a, 1.0, negated, is_free)
            }
            Op::Arith(Arith::Sub) => self.fused(b, -1.0, a, is_free),
            Op::Arith(Arith::Mul) if is_free => Some(self.product(a, b)),
            Op::Arith(Arith::Div) if is_free && self.frequency(b) < self.frequency(a) => {
                let one = self.state.b.float(1.0);
                let reciprocal = self.arith(Arith::Div, &[one, b]);
                Some(self.product(a, reciprocal))
            }
            Op::Arith(Arith::Div) if is_free && self.new_varying.contains(b) => {
                let (Op::Math(Math::Exp), &[exponent]) = self.state.b.definition(b)? else {
                    return None;
                };
                let negated = self.state.b.neg(exponent);
                let reciprocal = self.state.b.exp(negated);
                Some(self.arith(Arith::Mul, &[a, reciprocal]))
            }
            Op::Math(Math::Pow) if is_free && self.state.b.range(a).lo >= 0.0 => {
                let log = self.state.b.log(a);
                let scaled = self.state.b.log_of_power(log, b);
                Some(self.state.b.exp(scaled))
            }
            _ => None,
        }
    }

    fn note(&mut self, old: Value, new: Value) {
        if self.varying.contains(old) {
            self.new_varying.insert(new);
        }
        if self.continuous.contains(old) {
            self.noisy.insert(new);
        }
        if self.uses[old] == 1 {
            self.lone.insert(new);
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
            self.note(arg, new);
        }
        self.relaxed(inst).map_or_else(|| self.copy(inst), |value| vec![value])
    }
}
