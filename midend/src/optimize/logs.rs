//! One log for several rounds of a loop that sums logs: `Σ k log x = k log Π x`.
//!
//! Nothing is known of the size of `x`. So the product moves into a sum of logs every few rounds, and
//! also in any round that would take it out of the range in which doubles keep their digits. That
//! round takes its own log as it was written, so zeros, infinities and NaN come out the same.

use cranelift_entity::{EntitySet, SecondaryMap};
use hkc_runtime::abi::Math;
use rustc_hash::FxHashMap;

use super::products::flush;
use super::relax::{exact_values, taint};
use crate::ssa::{
    Arith, Builder, Inst, Kernel, Nest, Op, Range, Region, Rewriter, Rewriting, Ty, Value,
};

/// A product stays between this and its reciprocal, so each of its factors is within the square of that.
const LARGEST: f64 = 1e140;
/// The rounds between logs, a power of two. Factors between 10⁻⁸ and 10⁸ then stay in range.
const ROUNDS: i64 = 16;
/// How far into a sum the log is looked for.
const MOST_DEPTH: usize = 8;

pub fn multiply_before_logs(kernel: &mut Kernel) {
    let (exact, mut varying) = (exact_values(kernel), EntitySet::new());
    taint(&kernel.run, |op| matches!(op, Op::Noise(..)), &mut varying);
    let mut uses = SecondaryMap::new();
    kernel.run.for_each_use(&mut |value| uses[value] += 1);
    let mut pass = Logs { state: Rewriting::of(kernel), exact, varying, uses };
    pass.run_region(kernel);
}

struct Logs {
    state: Rewriting,
    /// All three are of old values.
    exact: EntitySet<Value>,
    varying: EntitySet<Value>,
    uses: SecondaryMap<Value, u32>,
}

/// A log that a loop adds to one of its states, and uses for nothing else.
struct Summand {
    log: Value,
    argument: Value,
    /// When `log` is not taken from `argument`, as happens to a prob that has underflowed.
    doubt: Option<Value>,
    factor: f64,
}

type Definitions<'a> = FxHashMap<Value, &'a Inst>;

impl Logs {
    /// Visits the terms of a sum, with their constant factors, as far as nothing else uses its parts.
    fn terms(
        &self,
        value: Value,
        factor: f64,
        made: &Definitions,
        depth: usize,
        found: &mut Vec<(Value, f64)>,
    ) {
        if self.uses[value] != 1 {
            return;
        }
        found.push((value, factor));
        let Some(inst) = made.get(&value).filter(|_| depth < MOST_DEPTH) else { return };
        let constant = |k: usize| self.state.b.values.as_float(inst.args[k]);
        let parts = match inst.op {
            Op::Arith(Arith::Add) => [Some(1.0), Some(1.0)],
            Op::Arith(Arith::Sub) => [Some(1.0), Some(-1.0)],
            Op::Arith(Arith::Neg) => [Some(-1.0), None],
            Op::Arith(Arith::Mul) => [constant(1), constant(0)],
            _ => return,
        };
        for (part, scale) in inst.args.iter().zip(parts) {
            scale.into_iter().for_each(|by| self.terms(*part, factor * by, made, depth + 1, found));
        }
    }

    fn summand(&self, log: Value, factor: f64, made: &Definitions) -> Option<Summand> {
        let inst = made.get(&log).filter(|_| self.varying.contains(log) && factor.is_normal())?;
        match inst.op {
            Op::Math(Math::Log) => {
                Some(Summand { log, argument: inst.args[0], doubt: None, factor })
            }
            Op::If { rare: true } if inst.outs.len() == 1 => {
                let plain = &inst.regions[1];
                let inside = plain.insts.iter().find(|inner| inner.outs == plain.results);
                let direct = inside.or(made.get(&plain.results[0]).copied())?;
                let is_lone = direct.op == Op::Math(Math::Log)
                    && self.uses[direct.outs[0]] == 1
                    && plain.insts.len() == usize::from(inside.is_some());
                let doubt = Some(inst.args[0]);
                is_lone.then(|| Summand { log, argument: direct.args[0], doubt, factor })
            }
            _ => None,
        }
    }

    /// The first state of a loop that only gathers a sum with a log in it.
    fn find(&self, inst: &Inst) -> Option<(usize, Summand)> {
        let body = &inst.regions[0];
        let made: Definitions =
            body.insts.iter().filter_map(|inner| Some((*inner.outs.first()?, inner))).collect();
        (0..inst.states()).filter(|k| !self.exact.contains(inst.outs[*k])).find_map(|k| {
            let mut terms = Vec::new();
            self.terms(body.results[k], 1.0, &made, 0, &mut terms);
            terms.contains(&(body.params[k + 1], 1.0)).then_some(())?;
            Some((k, terms.iter().find_map(|(term, factor)| self.summand(*term, *factor, &made))?))
        })
    }

    /// One round's new sum of logs and product.
    fn multiply(
        &mut self,
        summand: &Summand,
        log: Value,
        [logs, product]: [Value; 2],
    ) -> [Value; 2] {
        let (argument, doubt) =
            (self.get(summand.argument), summand.doubt.map(|old| self.get(old)));
        let b = &mut self.state.b;
        let next = b.mul(product, argument);
        let (small, large) = (b.with(Arith::Less, next, 1.0 / LARGEST), b.exceeds(next, LARGEST));
        let mut lost = b.or(small, large);
        if let Some(doubt) = doubt {
            let doubt = other_doubts(b, doubt, argument, 0);
            lost = b.or(lost, doubt);
        }
        b.open(Nest::Once);
        let earlier = b.log(product);
        let both = b.add(earlier, log);
        let moved = vec![b.add(logs, both), b.float(1.0)];
        let arms = [b.close(moved), Region::new(Vec::new(), vec![logs, next])];
        let outs = b.branch(lost, true, arms);
        [outs[0], outs[1]]
    }
}

/// A disjunction, less its tests of whether `factor` is so extreme that a product would show it.
fn other_doubts(b: &mut Builder, doubt: Value, factor: Value, depth: usize) -> Value {
    let bound = |value: Value| b.values.as_float(value).unwrap_or(1.0);
    let most = 2.0 * LARGEST * LARGEST;
    match b.definition(doubt) {
        Some((Op::Arith(Arith::Or), &[first, second])) if depth < MOST_DEPTH => {
            let parts = [first, second].map(|part| other_doubts(b, part, factor, depth + 1));
            b.or(parts[0], parts[1])
        }
        Some((Op::Arith(Arith::Less), &[x, y]))
            if (x == factor && bound(y) < 1.0 / most) || (y == factor && bound(x) > most) =>
        {
            b.bool(false)
        }
        _ => doubt,
    }
}

impl Rewriter for Logs {
    fn state(&mut self) -> &mut Rewriting {
        &mut self.state
    }

    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        let Some((k, summand)) = (inst.op == Op::For).then(|| self.find(inst)).flatten() else {
            return self.copy(inst);
        };
        let (body, states) = (&inst.regions[0], inst.states());
        self.open_loop(inst);
        let mut waiting = [(); 2].map(|()| self.state.b.param(Ty::FLOAT, Range::ANY));
        for inner in &body.insts {
            let mut outs = self.inst(inner);
            if inner.outs == [summand.log] {
                waiting = self.multiply(&summand, outs[0], waiting);
                outs[0] = self.state.b.float(0.0);
            }
            self.bind(&inner.outs, &outs);
        }
        let mut results = self.get_all(&body.results);
        let (index, mut args) = (self.get(body.params[0]), self.get_all(&inst.args));
        let b = &mut self.state.b;
        results.splice(states..states, flush(b, index, ROUNDS, waiting));
        args.extend([b.float(0.0), b.float(1.0)]);
        let region = b.close(results);
        let mut outs = b.repeat(args[0], &args[1..], region);
        let waiting: Vec<Value> = outs.drain(states..states + 2).collect();
        let last = b.log(waiting[1]);
        let logs = b.add(waiting[0], last);
        let share = b.with(Arith::Mul, logs, summand.factor);
        outs[k] = b.add(outs[k], share);
        outs
    }
}
