//! One log for a product of bounded terms.
//!
//! `log_sigmoid(z) = min(z, 0) - log(1 + exp(-|z|))` and `log_add_exp(a, b) = max(a, b) + log(1 +
//! exp(-|a - b|))`. What the last log is taken of lies between 1 and 2, so a loop that adds such terms
//! to the log weight can multiply those instead, and take one log every few hundred rounds. The part
//! that waits is finite, so it changes nothing about which samples are alive.

use hkc_runtime::abi::Math;

use crate::ssa::{
    Arith, Builder, Inst, Kernel, Nest, Op, Range, Region, Rewriter, Rewriting, Ty, Value,
};

/// The rounds between logs, a power of two. The product stays within 2^±1000.
const ROUNDS: i64 = 256;
pub const MOST_FACTORS: usize = 3;

pub fn one_log_for_many(kernel: &mut Kernel) {
    Products(Rewriting::of(kernel)).kernel(kernel);
}

struct Products(Rewriting);

/// A term split into what is added at once and a factor whose log is added (or taken away) later.
pub struct Split {
    pub rest: Value,
    /// Each factor is 1 plus one of these.
    pub tails: Vec<Value>,
}

/// The `AddWeight`s that lead from a loop's first state to its next value, and the guards among them.
fn weights(body: &Region) -> Option<Vec<Value>> {
    let mut found = Vec::new();
    let mut current = *body.results.first()?;
    for inst in body.insts.iter().rev().filter(|inst| !inst.outs.is_empty()) {
        match inst.op {
            _ if inst.outs[0] != current => {}
            Op::Arith(Arith::AddWeight) => {
                found.push(current);
                current = inst.args[0];
            }
            Op::Arith(Arith::Select) => current = inst.args[1],
            _ => return None,
        }
    }
    (Some(&current) == body.params.get(1)).then_some(found)
}

/// Takes the calls of `function` out of a sum.
pub fn split(b: &mut Builder, term: Value, function: Math, room: usize) -> Option<Split> {
    let (op, args) = b.definition(term).filter(|_| room > 0 && !b.is_invariant(term))?;
    let (x, y) = (args[0], args[args.len() - 1]);
    let (rest, gap) = match op {
        Op::Math(Math::LogSigmoid) if op == Op::Math(function) => (b.with(Arith::Min, x, 0.0), x),
        Op::Math(Math::LogAddExp) if op == Op::Math(function) => {
            // Two -∞ have no gap, and `Max` lets a NaN through from its first operand only.
            let (larger, gap, infinity) = (b.max(x, y), b.sub(x, y), b.float(f64::INFINITY));
            let (lost, size) = (b.is_nan(y), b.abs(gap));
            (b.select(lost, y, larger), b.min(infinity, size))
        }
        Op::Arith(Arith::Add | Arith::Sub) => {
            let left = split(b, x, function, room);
            let room = room - left.as_ref().map_or(0, |left| left.tails.len());
            let right =
                if op == Op::Arith(Arith::Add) { split(b, y, function, room) } else { None };
            let rests = [left.as_ref().map_or(x, |s| s.rest), right.as_ref().map_or(y, |s| s.rest)];
            let tails: Vec<Value> =
                [left, right].into_iter().flatten().flat_map(|s| s.tails).collect();
            return (!tails.is_empty()).then(|| Split { rest: b.apply(op, &rests), tails });
        }
        _ => return None,
    };
    let size = b.abs(gap);
    let exponent = b.neg(size);
    Some(Split { rest, tails: vec![b.exp(exponent)] })
}

pub fn settle(b: &mut Builder, log_weight: Value, product: Value, function: Math) -> Value {
    let log = b.log(product);
    let term = if function == Math::LogSigmoid { b.neg(log) } else { log };
    b.add_weight(log_weight, term)
}

impl Rewriter for Products {
    fn state(&mut self) -> &mut Rewriting {
        &mut self.0
    }

    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        let weights = (inst.op == Op::For).then(|| weights(&inst.regions[0])).flatten();
        let Some(weights) = weights else { return self.copy(inst) };
        let body = &inst.regions[0];
        let is_called =
            |function: &Math| body.insts.iter().any(|inner| inner.op == Op::Math(*function));
        let Some(function) = [Math::LogSigmoid, Math::LogAddExp].into_iter().find(is_called) else {
            return self.copy(inst);
        };

        self.open_loop(inst);
        let first = self.0.b.param(Ty::FLOAT, Range { lo: 1.0, ..Range::ANY });
        let (mut product, mut room) = (first, MOST_FACTORS);
        for inner in &body.insts {
            let is_weight = inner.outs.first().is_some_and(|out| weights.contains(out));
            let args = self.get_all(&inner.args);
            let outs =
                match is_weight.then(|| split(&mut self.0.b, args[1], function, room)).flatten() {
                    Some(Split { rest, tails }) => {
                        room -= tails.len();
                        for tail in tails {
                            product = self.0.b.arith(Arith::MulAdd, &[product, tail, product]);
                        }
                        vec![self.0.b.add_weight(args[0], rest)]
                    }
                    None => self.inst(inner),
                };
            self.bind(&inner.outs, &outs);
        }
        let mut results = self.get_all(&body.results);
        let (index, mut args) = (self.get(body.params[0]), self.get_all(&inst.args));
        let b = &mut self.0.b;
        let one = b.float(1.0);
        if product != first {
            let round = b.with(Arith::And, index, (ROUNDS - 1) as f64);
            let is_due = b.with(Arith::Equal, round, (ROUNDS - 1) as f64);
            b.open(Nest::Once);
            let settled = settle(b, results[0], product, function);
            let arms =
                [b.close(vec![settled, one]), Region::new(Vec::new(), vec![results[0], product])];
            let next = b.branch(is_due, true, arms);
            (results[0], product) = (next[0], next[1]);
        }
        results.insert(inst.states(), product);
        args.push(one);
        let region = b.close(results);
        let mut outs = b.repeat(args[0], &args[1..], region);
        let last = outs.remove(inst.states());
        if product != first {
            outs[0] = settle(b, outs[0], last, function);
        }
        outs
    }
}
