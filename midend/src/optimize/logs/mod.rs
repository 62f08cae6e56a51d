//! Takes one log for many iterations.
//!
//! ```text
//! for i { s += log(x[i]) }   ⇒   for i { p *= x[i]; if due(i) { t += log(p); p = 1 } }
//!                                s += t + log(p)
//! ```
//!
//! The rewrite is here, and a [`Batch`] says which logs it takes and how their product is kept in
//! range. [`bounded`] has those of numbers between 1 and 2, and [`unbounded`] any other.

mod bounded;
mod unbounded;

use super::remove_dead;
use crate::ssa::{
    Arith, Builder, Inst, Kernel, Nest, Op, Range, Region, Rewriter, Rewriting, Ty, Value, Values,
};

pub use bounded::sum_over_lanes;

/// Looks for additions to the log weight, so it runs before speculation makes plain sums of those.
pub fn batch_bounded_logs(kernel: &mut Kernel) {
    BatchLogs { state: Rewriting::of(kernel), find: &bounded::find }.kernel(kernel);
    remove_dead(kernel);
}

/// Looks for plain sums, so it runs after speculation.
pub fn batch_unbounded_logs(kernel: &mut Kernel) {
    let finder = unbounded::Finder::new(kernel);
    let find = &|inst: &Inst, values: &Values| finder.find(inst, values);
    BatchLogs { state: Rewriting::of(kernel), find }.run_region(kernel);
    remove_dead(kernel);
}

/// What a loop has yet to add to its sum: `logs + log(product)`.
#[derive(Clone, Copy, PartialEq)]
struct Pending {
    logs: Value,
    product: Value,
}

impl Pending {
    fn total(self, b: &mut Builder) -> Value {
        let log = b.log(self.product);
        b.add(self.logs, log)
    }

    /// Where `condition` holds, which is rare, starts a new product with `logs` as the sum so far.
    fn restart_if(
        self,
        b: &mut Builder,
        condition: Value,
        logs: impl FnOnce(&mut Builder) -> Value,
    ) -> Pending {
        b.open(Nest::Once);
        let restarted = vec![logs(b), b.float(1.0)];
        let arms = [b.close(restarted), Region::new(Vec::new(), vec![self.logs, self.product])];
        let outs = b.branch(condition, true, arms);
        Pending { logs: outs[0], product: outs[1] }
    }
}

/// The logs that one loop can share.
trait Batch {
    /// The iterations between logs, a power of two.
    const PERIOD: i64;
    /// Of the pending sum of logs and of the pending product.
    const RANGES: [Range; 2];

    /// If `inst` takes or adds one of the logs, moves that into `pending`, and gives what is left of
    /// the instruction's result.
    fn defer(
        &mut self,
        pass: &mut impl Rewriter,
        inst: &Inst,
        pending: &mut Pending,
    ) -> Option<Value>;

    /// Adds the sum of all that was deferred to the loop's results.
    fn add_back(&self, b: &mut Builder, outs: &mut [Value], logs: Value);
}

struct BatchLogs<'a, B> {
    state: Rewriting,
    /// The batch of a `For` loop, if it has one.
    find: &'a dyn Fn(&Inst, &Values) -> Option<B>,
}

impl<B: Batch> Rewriter for BatchLogs<'_, B> {
    fn state(&mut self) -> &mut Rewriting {
        &mut self.state
    }

    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        let batch = (inst.op == Op::For).then(|| (self.find)(inst, &self.state.b.values));
        let Some(mut batch) = batch.flatten() else { return self.copy(inst) };
        let (body, states) = (&inst.regions[0], inst.states());

        self.open_loop(inst);
        let [logs, product] = B::RANGES.map(|range| self.state.b.param(Ty::FLOAT, range));
        let start = Pending { logs, product };
        let mut pending = start;
        for inner in &body.insts {
            let left = batch.defer(self, inner, &mut pending);
            let outs = left.map_or_else(|| self.inst(inner), |left| vec![left]);
            self.bind(&inner.outs, &outs);
        }
        let mut results = self.get_all(&body.results);
        let (index, mut args) = (self.get(body.params[0]), self.get_all(&inst.args));

        let b = &mut self.state.b;
        let phase = b.with(Arith::And, index, (B::PERIOD - 1) as f64);
        let is_due = b.with(Arith::Equal, phase, (B::PERIOD - 1) as f64);
        let next = pending.restart_if(b, is_due, |b| pending.total(b));
        results.splice(states..states, [next.logs, next.product]);
        args.extend([b.float(0.0), b.float(1.0)]);
        let region = b.close(results);
        let mut outs = b.repeat(args[0], &args[1..], region);
        let last = Pending { logs: outs.remove(states), product: outs.remove(states) };
        if pending != start {
            let logs = last.total(b);
            batch.add_back(b, &mut outs, logs);
        }
        outs
    }
}
