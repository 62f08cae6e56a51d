//! Logs of numbers between 1 and 2, in the terms of a log weight.
//!
//! ```text
//! log_sigmoid(z)    = min(z, 0) - log(1 + exp(-|z|))
//! log_add_exp(a, b) = max(a, b) + log(1 + exp(-|a - b|))
//! ```
//!
//! A product of a few hundred such numbers needs no test of its range. Its log is finite, so adding
//! it late changes nothing about which samples are alive.

use hkc_runtime::abi::Math;

use super::{Batch, Pending};
use crate::analysis::weights::weight_updates;
use crate::ssa::{Arith, Builder, Inst, Op, Range, Rewriter, Ty, Value, Values};

/// The most factors from one iteration. A product of 256 iterations then stays below 2^1000.
const MOST_FACTORS: usize = 3;
const FUNCTIONS: [Math; 2] = [Math::LogSigmoid, Math::LogAddExp];

/// The calls of one function in a loop's weights.
pub struct Bounded {
    function: Math,
    /// The results of the loop's `AddWeight`s.
    weights: Vec<Value>,
    /// How many more factors an iteration may take.
    room: usize,
}

pub fn find(inst: &Inst, values: &Values) -> Option<Bounded> {
    let updates = weight_updates(inst, values)?.into_iter();
    let weights = updates.filter(|update| update.op == Op::Arith(Arith::AddWeight));
    let is_called =
        |function: &Math| inst.regions[0].insts.iter().any(|inner| inner.op == Op::Math(*function));
    Some(Bounded {
        function: FUNCTIONS.into_iter().find(is_called)?,
        weights: weights.map(|weight| weight.outs[0]).collect(),
        room: MOST_FACTORS,
    })
}

impl Batch for Bounded {
    const PERIOD: i64 = 256;
    const RANGES: [Range; 2] = [Range { lo: 0.0, ..Range::ANY }, Range { lo: 1.0, ..Range::ANY }];

    fn defer(
        &mut self,
        pass: &mut impl Rewriter,
        inst: &Inst,
        pending: &mut Pending,
    ) -> Option<Value> {
        inst.outs.first().filter(|out| self.weights.contains(out))?;
        let (args, b) = (pass.get_all(&inst.args), pass.builder());
        let Split { rest, gaps } = split(b, args[1], self.function, self.room)?;
        self.room -= gaps.len();
        for gap in gaps {
            pending.product = b.math(Math::Inflate, &[pending.product, gap]);
        }
        Some(b.add_weight(args[0], rest))
    }

    fn add_back(&self, b: &mut Builder, outs: &mut [Value], logs: Value) {
        outs[0] = rejoin(b, outs[0], logs, self.function);
    }
}

/// The sum of a term over a strip's lanes. A strip is one batch, so nothing is left pending.
pub fn sum_over_lanes(b: &mut Builder, term: Value) -> Value {
    let reduce = |b: &mut Builder, product, lanes| {
        b.effect(Op::Reduce { product }, &[lanes], Ty::FLOAT, Range::ANY)
    };
    let split = |function| Some((function, split(b, term, function, MOST_FACTORS)?));
    let Some((function, Split { rest, gaps })) = FUNCTIONS.into_iter().find_map(split) else {
        return reduce(b, false, term);
    };
    // These factors are the reciprocals, `1 / (1 + exp(-|gap|))`, which the derivative needs too.
    let mut product = b.float(1.0);
    for gap in gaps {
        let size = b.abs(gap);
        let factor = b.math(Math::Sigmoid, &[size]);
        product = b.mul(product, factor);
    }
    let (sum, product) = (reduce(b, false, rest), reduce(b, true, product));
    let log = b.log(product);
    let logs = b.neg(log);
    rejoin(b, sum, logs, function)
}

/// A term is `rest` plus, or for a log-sigmoid minus, `log(1 + exp(-|gap|))` for each gap.
struct Split {
    rest: Value,
    gaps: Vec<Value>,
}

/// Takes up to `room` calls of `function` out of a sum.
fn split(b: &mut Builder, term: Value, function: Math, room: usize) -> Option<Split> {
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
fn rejoin(b: &mut Builder, log_weight: Value, logs: Value, function: Math) -> Value {
    let term = if function == Math::LogSigmoid { b.neg(logs) } else { logs };
    b.add_weight(log_weight, term)
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn log_sigmoids_take_one_log_in_256_iterations() {
        let before = "
            run {
              xs: float[] = input.0
              a: float = draw.normal
              w: float = for 999, 0.0 |i: int, s: float| {
                x: float = load xs, i
                y: float = mul a, x
                term: float = log_sigmoid y
                next: float = add_weight s, term
                yield next
              }
              yield w
            }";
        insta::assert_snapshot!(after(super::super::batch_bounded_logs, before), @"
        run {
          v0: float[] = input.0
          v1: float = draw.normal
          v2: float, v3: float, v4: float = for 999, 0.0, 0.0, 1.0 |v5: int, v6: float, v7: float, v8: float| {
            v9: float = load v0, v5
            v10: float = mul v1, v9
            v11: float = min v10, 0.0
            v12: float = inflate v8, v10
            v13: float = add_weight v6, v11
            v14: int = and v5, 255
            v15: bool = equal v14, 255
            v16: float, v17: float = if.rare v15 {
              v18: float = log v12
              v19: float = add v7, v18
              yield v19, 1.0
            } {
              yield v7, v12
            }
            yield v13, v16, v17
          }
          v20: float = log v4
          v21: float = add v3, v20
          v22: float = neg v21
          v23: float = add_weight v2, v22
          yield v23
        }
        ");
    }
}
