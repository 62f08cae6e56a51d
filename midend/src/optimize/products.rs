//! One log for a product of bounded terms.
//!
//! `log_sigmoid(z) = min(z, 0) - log(1 + exp(-|z|))` and `log_add_exp(a, b) = max(a, b) + log(1 +
//! exp(-|a - b|))`. What the last log is taken of lies between 1 and 2, so a loop that adds such terms
//! to the log weight can multiply those instead, and take one log every few hundred rounds. The part
//! that waits is finite, so it changes nothing about which samples are alive.

use hkc_runtime::abi::Math;

use super::chain::weight_chain;
use crate::ssa::{
    Arith, Builder, Inst, Kernel, Nest, Op, Range, Region, Rewriter, Rewriting, Ty, Value,
};

/// The rounds between logs, a power of two. With `MOST_FACTORS`, the product stays below 2^1000.
const ROUNDS: i64 = 256;
pub const MOST_FACTORS: usize = 3;
pub const BOUNDED_TERMS: [Math; 2] = [Math::LogSigmoid, Math::LogAddExp];

pub fn one_log_for_many(kernel: &mut Kernel) {
    Products(Rewriting::of(kernel)).kernel(kernel);
}

struct Products(Rewriting);

/// A term is `rest` plus, or for a log-sigmoid minus, `log(1 + exp(-|gap|))` for each gap.
pub struct Split {
    pub rest: Value,
    pub gaps: Vec<Value>,
}

/// Takes up to `room` calls of `function` out of a sum.
pub fn split(b: &mut Builder, term: Value, function: Math, room: usize) -> Option<Split> {
    let (op, args) = b.definition(term).filter(|_| room > 0 && !b.is_invariant(term))?;
    let (x, y) = (args[0], args[args.len() - 1]);
    match op {
        Op::Math(Math::LogSigmoid) if op == Op::Math(function) => {
            Some(Split { rest: b.with(Arith::Min, x, 0.0), gaps: vec![x] })
        }
        Op::Math(Math::LogAddExp) if op == Op::Math(function) => {
            // `Max` keeps a NaN only from its first operand. The gap of two -∞ is NaN too, but then
            // the sample is no longer alive.
            let (larger, lost) = (b.max(x, y), b.is_nan(y));
            Some(Split { rest: b.select(lost, y, larger), gaps: vec![b.sub(x, y)] })
        }
        Op::Arith(Arith::Add | Arith::Sub) => {
            let left = split(b, x, function, room);
            let room = room - left.as_ref().map_or(0, |left| left.gaps.len());
            let right =
                if op == Op::Arith(Arith::Add) { split(b, y, function, room) } else { None };
            let rests = [left.as_ref().map_or(x, |s| s.rest), right.as_ref().map_or(y, |s| s.rest)];
            let gaps: Vec<Value> =
                [left, right].into_iter().flatten().flat_map(|s| s.gaps).collect();
            (!gaps.is_empty()).then(|| Split { rest: b.apply(op, &rests), gaps })
        }
        _ => None,
    }
}

/// Puts back what `split` took out, given the sum of the `log(1 + exp(-|gap|))`.
pub fn settle(b: &mut Builder, log_weight: Value, logs: Value, function: Math) -> Value {
    let term = if function == Math::LogSigmoid { b.neg(logs) } else { logs };
    b.add_weight(log_weight, term)
}

/// Every so many rounds, moves the product into the sum of logs.
pub(super) fn flush(
    b: &mut Builder,
    index: Value,
    rounds: i64,
    [logs, product]: [Value; 2],
) -> Vec<Value> {
    let round = b.with(Arith::And, index, (rounds - 1) as f64);
    let is_due = b.with(Arith::Equal, round, (rounds - 1) as f64);
    b.open(Nest::Once);
    let log = b.log(product);
    let flushed = vec![b.add(logs, log), b.float(1.0)];
    let arms = [b.close(flushed), Region::new(Vec::new(), vec![logs, product])];
    b.branch(is_due, true, arms)
}

impl Rewriter for Products {
    fn state(&mut self) -> &mut Rewriting {
        &mut self.0
    }

    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        let Some(chain) = weight_chain(inst, &self.0.b.values) else { return self.copy(inst) };
        let body = &inst.regions[0];
        let is_called =
            |function: &Math| body.insts.iter().any(|inner| inner.op == Op::Math(*function));
        let Some(function) = BOUNDED_TERMS.into_iter().find(is_called) else {
            return self.copy(inst);
        };

        self.open_loop(inst);
        let [logs, first] =
            [0.0, 1.0].map(|lo| self.0.b.param(Ty::FLOAT, Range { lo, ..Range::ANY }));
        let (mut product, mut room) = (first, MOST_FACTORS);
        for inner in &body.insts {
            let is_weight = inner.op == Op::Arith(Arith::AddWeight)
                && chain.iter().any(|link| link.outs == inner.outs);
            let args = self.get_all(&inner.args);
            let outs =
                match is_weight.then(|| split(&mut self.0.b, args[1], function, room)).flatten() {
                    Some(Split { rest, gaps }) => {
                        room -= gaps.len();
                        product = gaps.into_iter().fold(product, |product, gap| {
                            self.0.b.math(Math::Inflate, &[product, gap])
                        });
                        vec![self.0.b.add_weight(args[0], rest)]
                    }
                    None => self.inst(inner),
                };
            self.bind(&inner.outs, &outs);
        }
        let mut results = self.get_all(&body.results);
        let (index, mut args) = (self.get(body.params[0]), self.get_all(&inst.args));
        let (b, states) = (&mut self.0.b, inst.states());
        results.splice(states..states, flush(b, index, ROUNDS, [logs, product]));
        args.extend([b.float(0.0), b.float(1.0)]);
        let region = b.close(results);
        let mut outs = b.repeat(args[0], &args[1..], region);
        let waiting: Vec<Value> = outs.drain(states..states + 2).collect();
        if product != first {
            let log = b.log(waiting[1]);
            let logs = b.add(waiting[0], log);
            outs[0] = settle(b, outs[0], logs, function);
        }
        outs
    }
}
