//! Cheaper arithmetic that rounds differently: reciprocals for divisions, fused multiply-adds, and
//! powers through `exp` and `log`.
//!
//! A value that is returned, rounded or compared keeps its exact arithmetic, so `k / 10 == 0.3` means
//! what it says. That leaves what only weights depend on, and the scaling of a continuous draw.

use cranelift_entity::{EntitySet, SecondaryMap};
use hkc_runtime::abi::{Math, Noise};

use super::flow::Flow;
use crate::ssa::{Arith, Inst, Kernel, Op, Rewriter, Rewriting, Ty, Value};

pub fn relax(kernel: &mut Kernel) {
    let exact = exact_values(kernel);
    let (mut uses, mut products) = (SecondaryMap::<Value, u32>::new(), SecondaryMap::new());
    let (mut random, mut continuous) = (EntitySet::new(), EntitySet::new());
    for region in kernel.regions() {
        region.for_each_use(&mut |value| uses[value] += 1);
        region.for_each_inst(&mut |inst| {
            if let Op::Noise(Noise::Uniform | Noise::Normal | Noise::Cauchy, _) = inst.op {
                continuous.insert(inst.outs[0]);
            }
            if inst.op == Op::Arith(Arith::Mul) {
                products[inst.outs[0]] = Some([inst.args[0], inst.args[1]]);
            }
            if !inst.op.is_total() || inst.args.iter().any(|arg| random.contains(*arg)) {
                let states = inst.regions.iter().flat_map(|region| region.params.iter().skip(1));
                let is_table = |out: &&Value| {
                    kernel.values[**out].ty.rank > 0
                        && inst.op != Op::Position
                        && !inst.draws(&kernel.functions)
                };
                inst.outs
                    .iter()
                    .filter(|out| !is_table(out))
                    .chain(states)
                    .for_each(|v| _ = random.insert(*v));
            }
        });
    }
    Relax { state: Rewriting::of(kernel), exact, uses, products, random, continuous }
        .kernel(kernel);
}

fn exact_values(kernel: &Kernel) -> EntitySet<Value> {
    let stops_at =
        |op| matches!(op, Op::Arith(Arith::Alive) | Op::If { rare: true } | Op::Scope { .. });
    let mut flow = Flow::new(kernel, stops_at);
    for at in 0..flow.insts.len() {
        let inst = flow.insts[at].0;
        let observed = match inst.op {
            Op::Emit | Op::Call(_) => &inst.args[..],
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
    exact: EntitySet<Value>,
    uses: SecondaryMap<Value, u32>,
    products: SecondaryMap<Value, Option<[Value; 2]>>,
    /// Roughly, what differs between samples. It only steers the choice of what pays.
    random: EntitySet<Value>,
    continuous: EntitySet<Value>,
}

impl Relax {
    /// The new factors of a product that is best fused into the sum that uses it.
    fn factors(&mut self, product: Value, sum: Value) -> Option<Vec<Value>> {
        let factors = self.products[product].filter(|_| self.uses[product] == 1)?;
        let is_free =
            !self.exact.contains(sum) || factors.iter().any(|f| self.continuous.contains(*f));
        let new = self.get(product);
        let pays = self.random.contains(product) && !self.state.b.is_invariant(new);
        (is_free && pays).then(|| self.get_all(&factors))
    }

    fn relaxed(&mut self, inst: &Inst) -> Option<Value> {
        let (&[old_a, old_b], &[out]) = (&inst.args[..], &inst.outs[..]) else { return None };
        let (a, b) = (self.get(old_a), self.get(old_b));
        let is_free = !self.exact.contains(out);
        match inst.op {
            _ if self.state.b.ty(out) != Ty::FLOAT => None,
            Op::Arith(Arith::Add) => {
                let fused = self.factors(old_b, out).map(|factors| (factors, a));
                let (factors, addend) = fused.or_else(|| Some((self.factors(old_a, out)?, b)))?;
                Some(self.state.b.arith(Arith::MulAdd, &[factors[0], factors[1], addend]))
            }
            Op::Arith(Arith::Sub) if !self.random.contains(old_b) => {
                let (factors, addend) = (self.factors(old_a, out)?, self.state.b.neg(b));
                Some(self.state.b.arith(Arith::MulAdd, &[factors[0], factors[1], addend]))
            }
            Op::Arith(Arith::Div) if is_free => {
                let builder = &mut self.state.b;
                let is_shared = builder.is_invariant(b) && !builder.is_invariant(a);
                (is_shared || (!self.random.contains(old_b) && self.random.contains(old_a)))
                    .then_some(())?;
                let one = builder.float(1.0);
                let reciprocal = builder.div(one, b);
                Some(builder.mul(a, reciprocal))
            }
            Op::Math(Math::Pow) if is_free && self.state.b.range(a).lo >= 0.0 => {
                let log = self.state.b.log(a);
                let scaled = self.state.b.log_of_power(log, b);
                Some(self.state.b.exp(scaled))
            }
            _ => None,
        }
    }
}

impl Rewriter for Relax {
    fn state(&mut self) -> &mut Rewriting {
        &mut self.state
    }

    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        self.relaxed(inst).map_or_else(|| self.copy(inst), |value| vec![value])
    }
}
