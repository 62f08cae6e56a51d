//! Checks that fail only on a NaN or an infinity, which would show in the weight anyway.

use hkc_runtime::abi::Math;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::ssa::{Arith, Inst, Op, Region, Value, Values};

/// What is wrong with a value when a check of it fails.
#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    Nan,
    NanOrInfinite,
}

pub struct Finiteness {
    /// For each condition of such a check, the value and its flaw.
    tests: FxHashMap<Value, (Value, Flaw)>,
    /// The conditions that test the log weight itself.
    weight_tests: FxHashSet<Value>,
}

impl Finiteness {
    pub fn of(region: &Region, values: &Values) -> Self {
        let (mut sizes, mut passes) = (FxHashMap::default(), FxHashMap::default());
        let (mut tests, mut weight_tests) = (FxHashMap::default(), FxHashSet::default());
        region.for_each_inst(&mut |inst| match (inst.op, &inst.args[..]) {
            (Op::Arith(Arith::Abs), &[x]) => _ = sizes.insert(inst.outs[0], x),
            (Op::Arith(Arith::Equal), &[x, y]) if x == y => {
                _ = passes.insert(inst.outs[0], (x, Flaw::Nan))
            }
            (Op::Arith(Arith::Less), &[x, bound])
                if values.as_float(bound) == Some(f64::INFINITY) =>
            {
                passes.insert(inst.outs[0], (*sizes.get(&x).unwrap_or(&x), Flaw::NanOrInfinite));
            }
            (Op::Arith(Arith::Not), [passed]) => {
                tests.extend(passes.get(passed).map(|test| (inst.outs[0], *test)))
            }
            (Op::Arith(Arith::InvalidWeight), _) => _ = weight_tests.insert(inst.outs[0]),
            _ => {}
        });
        Self { tests, weight_tests }
    }

    /// Whether a condition says that some value, other than the log weight, is not finite.
    pub fn is_test(&self, condition: Value) -> bool {
        self.tests.contains_key(&condition)
    }

    /// Whether, when `bad` holds, one of the region's `terms` is sure not to be finite.
    pub fn shows_in(&self, region: &Region, bad: Value, terms: &[Value]) -> bool {
        let Some(&(value, flaw)) = self.tests.get(&bad) else {
            return self.weight_tests.contains(&bad);
        };
        let mut flawed = FxHashSet::from_iter([value]);
        for inst in &region.insts {
            if passes_on(inst, flaw, |k| flawed.contains(&inst.args[k])) {
                flawed.insert(inst.outs[0]);
            }
        }
        terms.iter().any(|term| flawed.contains(term))
    }
}

/// Whether the result is sure to have the flaw, given which operands have it.
fn passes_on(inst: &Inst, flaw: Flaw, is_flawed: impl Fn(usize) -> bool) -> bool {
    match inst.op {
        Op::Arith(Arith::Add | Arith::Sub | Arith::Mul) => is_flawed(0) || is_flawed(1),
        Op::Arith(Arith::Neg | Arith::Abs | Arith::Div) => is_flawed(0),
        Op::Arith(Arith::Select) => is_flawed(1) && is_flawed(2),
        Op::Math(Math::Log | Math::Log1p) => is_flawed(0),
        Op::Arith(Arith::Min | Arith::Max | Arith::Sqrt)
        | Op::Math(Math::Exp | Math::LogSigmoid) => flaw == Flaw::Nan && is_flawed(0),
        _ => false,
    }
}
