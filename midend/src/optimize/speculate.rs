//! Runs a loop of weights speculatively as a plain sum, and falls back on the loop if that goes wrong.
//!
//! ```text
//! w = for i { check ok(i); w = add_weight(w, a * f(i)) }
//!     ⇒   for i { s += f(i); bad |= !ok(i) }
//!         w = if bad or a * s is not finite { the original loop } else { add_weight(w, a * s) }
//! ```
//!
//! Keeping a zero weight at zero, and checking each iteration's parameters, can cost more than the
//! density itself. The plain sum does neither. It is ordinary arithmetic, so invariant factors are
//! applied once, and terms of the data alone are summed as scalars. It also takes the fast form of a
//! density on trust. The fallback gives the exact weight or the exact error.
//!
//! A loop that draws cannot be repeated. It gets the plain sum only if nothing can go wrong with it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::remove_dead;
use crate::analysis::dependence::Dependence;
use crate::analysis::fast_paths::{FastPath, fast_paths};
use crate::analysis::finiteness::Finiteness;
use crate::analysis::weights::weight_updates;
use crate::ssa::{Arith, Inst, Kernel, Nest, Op, Range, Region, Rewriter, Rewriting, Ty, Value};

/// Shorter loops would not repay the passes before and after.
const LEAST_ITERATIONS: f64 = 4.0;
/// How far into a term's expression factors are looked for.
const MOST_DEPTH: usize = 12;

pub fn speculate(kernel: &mut Kernel) {
    let beyond_data = Dependence::beyond_data(&kernel.run);
    let state = Rewriting::of(kernel);
    Speculate { state, beyond_data, deferred: None, in_fallback: false }.run_region(kernel);
    remove_dead(kernel);
}

struct Speculate {
    state: Rewriting,
    beyond_data: Dependence,
    /// Inside a speculative loop: the conditions, of checks and of slow paths, that call for the fallback.
    deferred: Option<Vec<Value>>,
    in_fallback: bool,
}

/// A loop body's own instructions, by the values that they define.
struct Body<'a> {
    definitions: FxHashMap<Value, &'a Inst>,
    own: FxHashSet<Value>,
    /// The values that the speculative loop computes only in their fast form.
    fast_paths: FxHashMap<Value, FastPath>,
    /// Whether the plain sum is always right, so that there is no fallback.
    is_safe: bool,
    /// Whether the loop's weight depends on more than the data. Terms of the data alone are then kept
    /// whole, to be summed once for all samples.
    is_mixed: bool,
}

/// `factor × variable`, where the loop does not change the factor. A missing variable is 1.
struct Term {
    factor: Value,
    variable: Option<Value>,
    is_data: bool,
}

/// A check, or a branch that does nothing but check.
fn is_check(inst: &Inst) -> bool {
    let mut does_more =
        |inner: &Inst| !(inner.op.is_total() || matches!(inner.op, Op::Check | Op::If { .. }));
    let is_one_sided = inst.regions.get(1).is_none_or(|otherwise| otherwise.insts.is_empty());
    inst.outs.is_empty() && is_one_sided && !inst.any(&mut does_more)
}

impl Speculate {
    fn is_data(&self, value: Value) -> bool {
        !self.beyond_data.contains(value)
    }

    /// Whether a condition tests only for extreme sizes, so that most runs of a loop never meet it.
    /// Some row of a long loop often has a chance near 0 or 1, and that is not worth the fallback.
    fn is_unlikely(&self, condition: Value, body: &Body) -> bool {
        let Some(inst) = body.definitions.get(&condition).filter(|_| !self.is_data(condition))
        else {
            return true;
        };
        let is_extreme = |arg: &Value| {
            self.state
                .b
                .values
                .as_float(*arg)
                .is_some_and(|bound| bound >= 1e5 || bound > 0.0 && bound <= 1e-300)
        };
        match inst.op {
            Op::Arith(Arith::Or | Arith::Not) => {
                inst.args.iter().all(|arg| self.is_unlikely(*arg, body))
            }
            Op::Arith(Arith::Less) => inst.args.iter().any(is_extreme),
            _ => false,
        }
    }

    /// Whether the plain sum is always right: no term can be NaN or +∞, and only the data is checked.
    fn cannot_fail(&self, inst: &Inst, updates: &[&Inst], body: &Body) -> bool {
        let is_bounded = |update: &&Inst| {
            let range = self.state.b.range(update.args[1]);
            update.op == Op::Arith(Arith::AddWeight) && !range.nan && range.hi < 1e290
        };
        let is_harmless = |inner: &Inst| match inner.op {
            _ if is_check(inner) => {
                self.is_data(inner.args[0]) && !body.own.contains(&inner.args[0])
            }
            op => op.is_total() || matches!(op, Op::Noise(..)),
        };
        updates.iter().all(is_bounded) && inst.regions[0].insts.iter().all(is_harmless)
    }

    /// Whether the loop can be repeated, and its nested regions check only values from outside it.
    fn can_repeat(&self, inst: &Inst, updates: &[&Inst], body: &Body) -> bool {
        fn has_invariant_checks(inst: &Inst, body: &Body) -> bool {
            match inst.op {
                _ if is_check(inst) => !body.own.contains(&inst.args[0]),
                Op::If { .. } | Op::For | Op::Scope { .. } => inst
                    .regions
                    .iter()
                    .flat_map(|region| &region.insts)
                    .all(|inner| has_invariant_checks(inner, body)),
                op => op.is_total(),
            }
        }
        // A guard that depends on the sample rejects too often for the fallback to be rare.
        let rarely_rejects = |update: &&Inst| {
            update.op == Op::Arith(Arith::AddWeight) || self.is_data(update.args[0])
        };
        updates.iter().all(rarely_rejects)
            && inst.regions[0]
                .insts
                .iter()
                .all(|inner| is_check(inner) || has_invariant_checks(inner, body))
    }

    /// Without a fallback, a factor must be sure not to overflow or vanish, even when squared.
    fn is_factor(&self, value: Value, body: &Body) -> bool {
        let Range { lo, hi, nan } = self.state.b.range(value);
        let is_moderate =
            !nan && lo * hi > 0.0 && [lo, hi].iter().all(|end| (1e-20..1e20).contains(&end.abs()));
        !body.own.contains(&value) && (is_moderate || !body.is_safe)
    }

    fn scaled(&mut self, op: Arith, mut terms: Vec<Term>, by: Value) -> Vec<Term> {
        terms.iter_mut().for_each(|term| term.factor = self.state.b.arith(op, &[term.factor, by]));
        terms
    }

    /// Writes an old value as a sum of terms.
    fn terms(&mut self, value: Value, body: &Body, depth: usize) -> Vec<Term> {
        if let Some(path) = body.fast_paths.get(&value) {
            return self.terms(path.fast, body, depth);
        }
        let (new, one, minus_one) =
            (self.get(value), self.state.b.float(1.0), self.state.b.float(-1.0));
        if self.is_factor(value, body) {
            return vec![Term { factor: new, variable: None, is_data: true }];
        }
        let is_data = body.is_mixed && self.is_data(value);
        let whole = vec![Term { factor: one, variable: Some(new), is_data }];
        let Some(inst) = body.definitions.get(&value).filter(|_| depth < MOST_DEPTH && !is_data)
        else {
            return whole;
        };
        let part = |this: &mut Self, k: usize| this.terms(inst.args[k], body, depth + 1);
        // A sum under a factor stays whole, since its parts may be far larger than it is.
        let single = |this: &mut Self, k: usize| {
            let mut terms = part(this, k);
            let variable = Some(this.get(inst.args[k]));
            terms.pop().filter(|_| terms.is_empty()).unwrap_or(Term {
                factor: one,
                variable,
                is_data: false,
            })
        };
        match inst.op {
            Op::Arith(Arith::Add) => part(self, 0).into_iter().chain(part(self, 1)).collect(),
            Op::Arith(Arith::Sub) => {
                let (left, right) = (part(self, 0), part(self, 1));
                left.into_iter().chain(self.scaled(Arith::Mul, right, minus_one)).collect()
            }
            Op::Arith(Arith::Neg) => {
                let inside = part(self, 0);
                self.scaled(Arith::Mul, inside, minus_one)
            }
            Op::Arith(Arith::Div) if self.is_factor(inst.args[1], body) => {
                let (top, bottom) = (single(self, 0), self.get(inst.args[1]));
                self.scaled(Arith::Div, vec![top], bottom)
            }
            Op::Arith(Arith::Mul) => {
                let left = single(self, 0);
                let right =
                    if inst.args[0] == inst.args[1] { Term { ..left } } else { single(self, 1) };
                let b = &mut self.state.b;
                let variable = [left.variable, right.variable]
                    .into_iter()
                    .flatten()
                    .reduce(|x, y| b.mul(x, y));
                vec![Term {
                    factor: b.mul(left.factor, right.factor),
                    variable,
                    is_data: left.is_data && right.is_data,
                }]
            }
            _ => whole,
        }
    }

    /// The terms that one iteration adds, with those that differ between samples gathered into one.
    fn iteration_terms(&mut self, updates: &[&Inst], body: &Body) -> Vec<Term> {
        let (one, zero) = (self.state.b.float(1.0), self.state.b.float(0.0));
        let mut terms = Vec::new();
        for update in updates {
            if update.op == Op::Arith(Arith::AddWeight) {
                terms.extend(self.terms(update.args[1], body, 0));
            } else {
                let holds = self.get(update.args[0]);
                terms.push(Term {
                    factor: one,
                    variable: Some(self.state.b.select(holds, zero, update.args[2])),
                    is_data: true,
                });
            }
        }
        let (mut terms, varying): (Vec<Term>, Vec<Term>) =
            terms.into_iter().partition(|term| term.is_data);
        if varying.len() < 2 {
            terms.extend(varying);
            return terms;
        }
        let b = &mut self.state.b;
        let sum = varying.into_iter().fold(zero, |sum, term| {
            let product = b.mul(term.factor, term.variable.unwrap_or(one));
            b.add(sum, product)
        });
        terms.push(Term { factor: one, variable: Some(sum), is_data: false });
        terms
    }

    fn speculative_loop(&mut self, inst: &Inst, updates: &[&Inst], body: &Body) -> Vec<Value> {
        let (region, states, mut args) =
            (&inst.regions[0], inst.states(), self.get_all(&inst.args));
        let (count, before) = (args[0], args[1]);
        let weights: Vec<Value> = updates.iter().map(|update| update.args[1]).collect();
        let finiteness = Finiteness::of(region, &self.state.b.values);
        let is_implied = |bad: Value| finiteness.shows_in(region, bad, &weights);

        self.open_loop(inst);
        self.bind(&region.params[1..], &[before]);
        self.deferred = (!body.is_safe).then(Vec::new);
        for inner in &region.insts {
            if updates.iter().any(|update| update.outs == inner.outs) {
                self.bind(&inner.outs, &[before]);
            } else if let Some(path) = inner.outs.first().and_then(|out| body.fast_paths.get(out)) {
                let fast = self.get(path.fast);
                self.bind(&inner.outs, &[fast]);
                self.deferred.iter_mut().for_each(|deferred| deferred.push(path.condition));
            } else if !(is_check(inner) && is_implied(inner.args[0])) {
                let outs = self.inst(inner);
                self.bind(&inner.outs, &outs);
            }
        }
        let (terms, deferred) =
            (self.iteration_terms(updates, body), self.deferred.take().unwrap_or_default());
        let mut results = self.get_all(&region.results);
        let mut added = Vec::new();
        let (no, zero) = (self.state.b.bool(false), self.state.b.float(0.0));
        for variable in terms.iter().filter_map(|term| term.variable) {
            let so_far = self.state.b.param(Ty::FLOAT, Range::ANY);
            added.push(self.state.b.add(so_far, variable));
            args.push(zero);
        }
        let (changing, mut deferred): (Vec<Value>, Vec<Value>) =
            deferred.iter().partition(|bad| body.own.contains(bad));
        deferred = self.get_all(&deferred);
        for of_data in [true, false] {
            let bads: Vec<Value> =
                changing.iter().copied().filter(|bad| self.is_data(*bad) == of_data).collect();
            let (bads, b) = (self.get_all(&bads), &mut self.state.b);
            if !bads.is_empty() {
                let so_far = b.param(Ty::BOOL, Range::BOOL);
                added.push(bads.into_iter().fold(so_far, |any, bad| b.or(any, bad)));
                args.push(no);
            }
        }
        let b = &mut self.state.b;
        let extra = states..states + added.len();
        results.splice(states..states, added);
        let fast = b.close(results);
        let mut outs = b.repeat(count, &args[1..], fast);
        let mut totals = outs.drain(extra).collect::<Vec<_>>().into_iter();

        let sum = terms.iter().fold(zero, |sum, term| {
            let total =
                term.variable.and_then(|_| totals.next()).unwrap_or_else(|| b.as_float(count));
            let product = b.mul(term.factor, total);
            b.add(sum, product)
        });
        if body.is_safe {
            outs[0] = b.add_weight(before, sum);
            return outs;
        }
        let size = b.abs(sum);
        let is_finite = b.with(Arith::Less, size, f64::INFINITY);
        let failed = b.not(is_finite);
        let is_suspect = totals.chain(deferred).fold(failed, |any, bad| b.or(any, bad));
        let alive = b.alive(before);
        let (again, speculated) = (b.and(is_suspect, alive), b.add_weight(before, sum));

        b.open(Nest::Once);
        self.in_fallback = true;
        let exact = self.copy(inst)[0];
        self.in_fallback = false;
        let b = &mut self.state.b;
        let arms = [b.close(vec![exact]), Region::new(Vec::new(), vec![speculated])];
        outs[0] = b.branch(again, true, arms)[0];
        outs
    }
}

impl Rewriter for Speculate {
    fn state(&mut self) -> &mut Rewriting {
        &mut self.state
    }

    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        if let Some(deferred) = &mut self.deferred {
            if is_check(inst) {
                deferred.push(inst.args[0]);
                return Vec::new();
            }
            return self.copy(inst);
        }
        let Some(updates) =
            weight_updates(inst, &self.state.b.values).filter(|_| !self.in_fallback)
        else {
            return self.copy(inst);
        };
        let insts = inst.regions[0].insts.iter();
        let mut body = Body {
            definitions: insts.filter_map(|inner| Some((*inner.outs.first()?, inner))).collect(),
            own: FxHashSet::default(),
            fast_paths: FxHashMap::default(),
            is_safe: false,
            is_mixed: !self.is_data(inst.outs[0]),
        };
        inst.regions[0].for_each_def(&mut |value| _ = body.own.insert(value));
        body.is_safe = self.cannot_fail(inst, &updates, &body);
        // The fallback recomputes only the weight, so no other result may rest on a fast path.
        if inst.outs.len() == 1 {
            let mut found = fast_paths(&inst.regions[0], &self.state.b.values);
            found.retain(|out, path| {
                body.definitions.contains_key(out) && self.is_unlikely(path.condition, &body)
            });
            body.fast_paths = found;
        }
        let pays = self.state.b.range(inst.args[0]).hi >= LEAST_ITERATIONS;
        if pays && (body.is_safe || self.can_repeat(inst, &updates, &body)) {
            return self.speculative_loop(inst, &updates, &body);
        }
        self.copy(inst)
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn the_check_and_the_factor_wait_until_after_a_plain_sum() {
        let before = "
            run {
              xs: float[] = input.0
              a: float = draw.normal
              w: float = for 9, 0.0 |i: int, so_far: float| {
                x: float = load xs, i
                bad: bool = less x, a
                check bad, so_far, 0, x, 0
                term: float = mul a, x
                next: float = add_weight so_far, term
                yield next
              }
              yield w
            }";
        insta::assert_snapshot!(after(super::speculate, before), @"
        run {
          v0: float[] = input.0
          v1: float = draw.normal
          v2: float, v3: bool = for 9, 0.0, false |v4: int, v5: float, v6: bool| {
            v7: float = load v0, v4
            v8: bool = less v7, v1
            v9: float = add v5, v7
            v10: bool = or v6, v8
            yield v9, v10
          }
          v11: float = mul v1, v2
          v12: float = abs v11
          v13: bool = less v12, inf
          v14: bool = not v13
          v15: bool = or v14, v3
          v16: float = if.rare v15 {
            v17: float = for 9, 0.0 |v18: int, v19: float| {
              v20: float = load v0, v18
              v21: bool = less v20, v1
              check v21, v19, 0, v20, 0  # it fails
              v22: float = mul v1, v20
              v23: float = add_weight v19, v22
              yield v23
            }
            yield v17
          } {
            yield v11
          }
          yield v16
        }
        ");
    }
}
