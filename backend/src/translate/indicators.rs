//! Picks the values inside an integrand that show where it may have a narrow feature.
//!
//! ```text
//! bg + exp(-((x - m) / s) ^ 2)   ⇒   watch the peak of -((x - m) / s) ^ 2
//! if lo < x && x < hi: ..        ⇒   watch the zeros of lo - x and x - hi
//! ```
//!
//! This reads the final code, so it sees the same operations however the model spells them. It does
//! not look into recursive functions.

use cranelift_entity::EntitySet;
use hkc_midend::ssa::{Arith, Inst, Op, Region, Ty, Value, Values};
use hkc_runtime::abi::{Indicator, Math};
use rustc_hash::FxHashMap;

/// A comparison with a constant beyond these is a test for underflow or overflow.
const ORDINARY: std::ops::Range<f64> = 1e-59..1e300;

pub struct Watch {
    pub value: Value,
    pub subtracted: Option<Value>,
    /// A serial number and the indices of the enclosing loops, which together identify this value
    /// within one evaluation of the integrand.
    pub number: i64,
    pub indices: Vec<Value>,
    pub low_bits: u64,
}

#[derive(Default)]
pub struct Indicators {
    /// The values to report after each instruction, keyed by its first result.
    watches: FxHashMap<Value, Vec<Watch>>,
    /// The indices of the loops around each inner integral.
    inner: FxHashMap<Value, Vec<Value>>,
    /// Whether the point decides how long a loop or a recursion runs.
    pub has_varying_cost: bool,
}

impl Indicators {
    /// The indicators of an integral. `outer` has those of the enclosing integrand, if any.
    pub fn of(integral: &Inst, outer: &Indicators, values: &Values) -> Self {
        let integrand = &integral.regions[0];
        let mut finder = Finder {
            values,
            needed: EntitySet::new(),
            varying: EntitySet::new(),
            periodic: EntitySet::new(),
            sums: EntitySet::new(),
            indices: outer.inner.get(&integral.outs[0]).cloned().unwrap_or_default(),
            found: Indicators::default(),
        };
        finder.varying.insert(integrand.params[0]);
        // The sign changes only where the magnitude is zero, which is no feature.
        finder.mark_needed(integrand, &integrand.results[1..]);
        finder.visit(integrand);
        finder.found
    }

    pub fn take(&mut self, inst: &Inst) -> Vec<Watch> {
        inst.outs.first().and_then(|out| self.watches.remove(out)).unwrap_or_default()
    }
}

struct Finder<'a> {
    values: &'a Values,
    /// What the integrand's value is computed from, as against its checks and its weight.
    needed: EntitySet<Value>,
    /// What depends on the variable, and what does so through an oscillating function.
    varying: EntitySet<Value>,
    periodic: EntitySet<Value>,
    /// Sums so far, whose terms are watched already.
    sums: EntitySet<Value>,
    indices: Vec<Value>,
    found: Indicators,
}

fn reads(inst: &Inst, set: &EntitySet<Value>) -> bool {
    inst.any(&mut |inner| {
        let results = inner.regions.iter().flat_map(|region| &region.results);
        inner.args.iter().chain(results).any(|value| set.contains(*value))
    })
}

impl Finder<'_> {
    fn mark_needed(&mut self, region: &Region, results: &[Value]) {
        self.needed.extend(results.iter().copied());
        for inst in region.insts.iter().rev() {
            if inst.outs.iter().any(|out| self.needed.contains(*out)) {
                // A rare branch chooses between two ways to compute the same number.
                if inst.op != (Op::If { rare: true }) {
                    self.needed.extend(inst.args.iter().copied());
                }
                inst.regions.iter().for_each(|inner| self.mark_needed(inner, &inner.results));
            }
        }
    }

    fn visit(&mut self, region: &Region) {
        for inst in &region.insts {
            if !reads(inst, &self.varying) {
                continue;
            }
            let oscillates = |inner: &Inst| {
                matches!(inner.op, Op::Math(Math::Sin | Math::Cos | Math::Tan))
                    || matches!(inner.op, Op::Arith(Arith::Floor | Arith::Quotient))
            };
            let is_periodic = inst.any(&mut { oscillates }) || reads(inst, &self.periodic);
            self.found.has_varying_cost |= match inst.op {
                Op::For | Op::Filled => self.varying.contains(inst.args[0]),
                op => matches!(op, Op::While | Op::Call(_)),
            };
            let is_counted = inst.op == Op::For;
            let params = inst.regions.iter().flat_map(|inner| &inner.params);
            let states: Vec<Value> = params.copied().skip(usize::from(is_counted)).collect();
            for &value in states.iter().chain(&inst.outs) {
                self.varying.insert(value);
                self.periodic.extend(is_periodic.then_some(value));
            }
            self.sums.extend(states);
            match inst.op {
                _ if !inst.outs.iter().any(|out| self.needed.contains(*out)) => {}
                Op::Integral { .. } => {
                    _ = self.found.inner.insert(inst.outs[0], self.indices.clone())
                }
                // A `while` loop has no index that could identify its values, so none is watched.
                Op::While => {}
                Op::For => {
                    self.indices.push(inst.regions[0].params[0]);
                    self.visit(&inst.regions[0]);
                    self.indices.pop();
                }
                _ => {
                    inst.regions.iter().for_each(|inner| self.visit(inner));
                    self.watch_operands(inst);
                }
            }
        }
    }

    fn watch_operands(&mut self, inst: &Inst) {
        use {Arith::*, Math::*};
        match (inst.op, &inst.args[..]) {
            (Op::Math(Exp | Expm1 | Log1mExp), &[log]) => {
                self.watch(inst, Indicator::Log, log, None)
            }
            (Op::Math(LogAddExp), &[a, b]) => {
                for term in [a, b] {
                    if !self.sums.contains(term) {
                        self.watch(inst, Indicator::Log, term, None);
                    }
                }
                self.sums.insert(inst.outs[0]);
            }
            (Op::Arith(Div), &[_, divisor]) | (Op::Math(Pow), &[divisor, _]) => {
                self.watch(inst, Indicator::Divisor, divisor, None)
            }
            (Op::Math(Sigmoid | Tanh | Atan | Erf | Erfc | LogNormalCdf | Cosh), &[x])
            | (Op::Math(Inflate), &[_, x]) => self.watch(inst, Indicator::Step, x, None),
            (Op::Math(Sin | Cos | Tan) | Op::Arith(Floor), &[x]) => {
                self.watch(inst, Indicator::Phase, x, None)
            }
            (Op::Math(LogGammaCdf | LogGammaTail | LogBetaCdf), _)
            | (Op::Math(VonMisesLogCdf | SkewNormalLogCdf), _) => {
                self.watch(inst, Indicator::LogCdf, inst.outs[0], None)
            }
            (Op::Arith(Less | LessEqual | Equal | Min | Max), &[a, b])
                if a != b && self.is_ordinary(a) && self.is_ordinary(b) =>
            {
                self.watch(inst, Indicator::Difference, a, Some(b))
            }
            _ => {}
        }
    }

    fn is_ordinary(&self, value: Value) -> bool {
        let data = &self.values[value];
        let size = data.constant.map(|bits| f64::from_bits(bits).abs());
        data.ty == Ty::INT
            || data.ty == Ty::FLOAT
                && size.is_none_or(|size| size == 0.0 || ORDINARY.contains(&size))
    }

    fn watch(&mut self, inst: &Inst, kind: Indicator, value: Value, subtracted: Option<Value>) {
        let is_in =
            |set: &EntitySet<Value>| subtracted.into_iter().chain([value]).any(|v| set.contains(v));
        if is_in(&self.varying) {
            let is_periodic = kind == Indicator::Phase || is_in(&self.periodic);
            let low_bits = kind as u64 | if is_periodic { Indicator::PERIODIC } else { 0 };
            let watches = self.found.watches.entry(inst.outs[0]).or_default();
            let number = 2 * i64::from(inst.outs[0].as_u32()) + watches.len() as i64;
            watches.push(Watch {
                value,
                subtracted,
                number,
                indices: self.indices.clone(),
                low_bits,
            });
        }
    }
}
