//! Logs of any number, in any sum: `Σ k log x = k log Π x`.
//!
//! Nothing is known of the size of `x`. So the product also restarts in any iteration that would take
//! it out of the range in which doubles keep their digits. That iteration takes its own log as it was
//! written, so zeros, infinities and NaN come out the same.

use cranelift_entity::{EntitySet, SecondaryMap};
use hkc_runtime::abi::Math;
use rustc_hash::FxHashMap;

use super::{Batch, Pending};
use crate::analysis::dependence::Dependence;
use crate::analysis::exact::exact_values;
use crate::ssa::{Arith, Builder, Inst, Kernel, Op, Range, Rewriter, Value, Values, use_counts};

/// A product stays between this and its reciprocal, so each of its factors is within the square of that.
const LARGEST: f64 = 1e140;
/// How far into a sum the log is looked for.
const MOST_DEPTH: usize = 8;

/// A log that a loop adds to one of its states, and uses for nothing else.
pub struct Unbounded {
    state: usize,
    factor: f64,
    log: Value,
    argument: Value,
    /// When `log` is not taken from `argument`, as happens to a prob that has underflowed.
    slow_if: Option<Value>,
}

pub struct Finder {
    exact: EntitySet<Value>,
    varying: Dependence,
    uses: SecondaryMap<Value, u32>,
}

type Definitions<'a> = FxHashMap<Value, &'a Inst>;

impl Finder {
    pub fn new(kernel: &Kernel) -> Self {
        Self {
            exact: exact_values(kernel),
            varying: Dependence::on_lane(&kernel.run),
            uses: use_counts([&kernel.run]),
        }
    }

    /// Of the first state that only gathers a sum with a log in it.
    pub fn find(&self, inst: &Inst, values: &Values) -> Option<Unbounded> {
        let body = &inst.regions[0];
        let definitions: Definitions =
            body.insts.iter().filter_map(|inner| Some((*inner.outs.first()?, inner))).collect();
        (0..inst.states()).filter(|k| !self.exact.contains(inst.outs[*k])).find_map(|state| {
            let terms = self.terms((body.results[state], 1.0), &definitions, values, 0);
            terms.contains(&(body.params[state + 1], 1.0)).then_some(())?;
            terms.into_iter().filter(|(_, factor)| factor.is_normal()).find_map(|(log, factor)| {
                let (argument, slow_if) = self.argument(log, &definitions)?;
                Some(Unbounded { state, factor, log, argument, slow_if })
            })
        })
    }

    /// A sum and its parts, with their constant factors, as far as nothing else uses them.
    fn terms(
        &self,
        (value, factor): (Value, f64),
        definitions: &Definitions,
        values: &Values,
        depth: usize,
    ) -> Vec<(Value, f64)> {
        if self.uses[value] != 1 {
            return Vec::new();
        }
        let mut found = vec![(value, factor)];
        let Some(inst) = definitions.get(&value).filter(|_| depth < MOST_DEPTH) else {
            return found;
        };
        let scales = match inst.op {
            Op::Arith(Arith::Add) => [Some(1.0), Some(1.0)],
            Op::Arith(Arith::Sub) => [Some(1.0), Some(-1.0)],
            Op::Arith(Arith::Neg) => [Some(-1.0), None],
            Op::Arith(Arith::Mul) => [1, 0].map(|other| values.as_float(inst.args[other])),
            _ => [None, None],
        };
        for (part, scale) in inst.args.iter().zip(scales) {
            if let Some(scale) = scale {
                found.extend(self.terms((*part, factor * scale), definitions, values, depth + 1));
            }
        }
        found
    }

    /// What a varying value is the log of, and when a rare branch computes it otherwise.
    fn argument(&self, log: Value, definitions: &Definitions) -> Option<(Value, Option<Value>)> {
        let inst = definitions.get(&log).filter(|_| self.varying.contains(log))?;
        match inst.op {
            Op::Math(Math::Log) => Some((inst.args[0], None)),
            Op::If { rare: true } if inst.outs.len() == 1 => {
                let usual = &inst.regions[1];
                let inside = usual.insts.iter().find(|inner| inner.outs == usual.results);
                let direct = inside.or(definitions.get(&usual.results[0]).copied())?;
                let is_only_a_log = direct.op == Op::Math(Math::Log)
                    && self.uses[direct.outs[0]] == 1
                    && usual.insts.len() == usize::from(inside.is_some());
                is_only_a_log.then(|| (direct.args[0], Some(inst.args[0])))
            }
            _ => None,
        }
    }
}

impl Batch for Unbounded {
    /// Factors between 10⁻⁸ and 10⁸ then stay in range.
    const PERIOD: i64 = 16;
    const RANGES: [Range; 2] = [Range::ANY; 2];

    fn defer(
        &mut self,
        pass: &mut impl Rewriter,
        inst: &Inst,
        pending: &mut Pending,
    ) -> Option<Value> {
        (inst.outs == [self.log]).then_some(())?;
        let (log, argument) = (pass.inst(inst)[0], pass.get(self.argument));
        let slow_if = self.slow_if.map(|old| pass.get(old));
        let (b, before) = (pass.builder(), *pending);
        let product = b.mul(before.product, argument);
        let is_small = b.with(Arith::Less, product, 1.0 / LARGEST);
        let is_large = b.exceeds(product, LARGEST);
        let mut restarts = b.or(is_small, is_large);
        if let Some(slow_if) = slow_if {
            let slow_if = without_range_tests(b, slow_if, argument, 0);
            restarts = b.or(restarts, slow_if);
        }
        *pending = Pending { product, ..before }.restart_if(b, restarts, |b| {
            let earlier = b.log(before.product);
            let both = b.add(earlier, log);
            b.add(before.logs, both)
        });
        Some(b.float(0.0))
    }

    fn add_back(&self, b: &mut Builder, outs: &mut [Value], logs: Value) {
        let scaled = b.with(Arith::Mul, logs, self.factor);
        outs[self.state] = b.add(outs[self.state], scaled);
    }
}

/// A disjunction, less its tests of whether `factor` is so extreme that a product would show it.
fn without_range_tests(b: &mut Builder, condition: Value, factor: Value, depth: usize) -> Value {
    let bound = |value: Value| b.values.as_float(value).unwrap_or(1.0);
    let most = 2.0 * LARGEST * LARGEST;
    match b.definition(condition) {
        Some((Op::Arith(Arith::Or), &[first, second])) if depth < MOST_DEPTH => {
            let parts = [first, second].map(|part| without_range_tests(b, part, factor, depth + 1));
            b.or(parts[0], parts[1])
        }
        Some((Op::Arith(Arith::Less), &[x, y]))
            if (x == factor && bound(y) < 1.0 / most) || (y == factor && bound(x) > most) =>
        {
            b.bool(false)
        }
        _ => condition,
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn a_product_restarts_every_16_iterations_and_when_it_leaves_its_range() {
        let before = "
            run {
              xs: float[] = input.0
              a: float = draw.normal
              w: float = for 999, 0.0 |i: int, s: float| {
                x: float = load xs, i
                y: float = mul a, x
                term: float = log y
                next: float = add s, term
                yield next
              }
              yield w
            }";
        insta::assert_snapshot!(after(super::super::batch_unbounded_logs, before), @"
        run {
          v0: float[] = input.0
          v1: float = draw.normal
          v2: float, v3: float, v4: float = for 999, 0.0, 0.0, 1.0 |v5: int, v6: float, v7: float, v8: float| {
            v9: float = load v0, v5
            v10: float = mul v1, v9
            v11: float = log v10
            v12: float = mul v8, v10
            v13: bool = less v12, 1e-140
            v14: bool = less 1e140, v12
            v15: bool = or v13, v14
            v16: float, v17: float = if.rare v15 {
              v18: float = log v8
              v19: float = add v18, v11
              v20: float = add v7, v19
              yield v20, 1.0
            } {
              yield v7, v12
            }
            v21: int = and v5, 15
            v22: bool = equal v21, 15
            v23: float, v24: float = if.rare v22 {
              v25: float = log v17
              v26: float = add v16, v25
              yield v26, 1.0
            } {
              yield v16, v17
            }
            yield v6, v23, v24
          }
          v27: float = log v4
          v28: float = add v3, v27
          v29: float = add v2, v28
          yield v29
        }
        ");
    }
}
