//! Loop fission: splits off the part of a loop that depends on the data alone, so that it can be hoisted.
//!
//! ```text
//! for i { check 0 < x[i]; w += a * log(x[i]) }
//!     ⇒   for i { bad |= !(0 < x[i]); t[i] = log(x[i]) }
//!         for i { if bad { check 0 < x[i] }; w += a * t[i] }
//! ```
//!
//! The new loop gives a table for each costly function of the data, and says whether any check of the
//! data fails. The checks stay where they were, since they count only for samples that are alive there.

use cranelift_entity::EntitySet;
use rustc_hash::FxHashMap;

use super::remove_dead;
use crate::analysis::dependence::Dependence;
use crate::ssa::{Arith, Inst, Kernel, Nest, Op, Range, Region, Rewriter, Rewriting, Ty, Value};

pub fn precompute(kernel: &mut Kernel) {
    let beyond_data = Dependence::beyond_data(&kernel.run);
    let state = Rewriting::of(kernel);
    Precompute { state, beyond_data, tables: FxHashMap::default(), precheck: None }
        .run_region(kernel);
    remove_dead(kernel);
}

struct Precompute {
    state: Rewriting,
    beyond_data: Dependence,
    /// The table and the index for each value that has one.
    tables: FxHashMap<Value, (Value, Value)>,
    /// Inside a loop that has been split: whether a check of the data may fail, and which checks.
    precheck: Option<(Value, EntitySet<Value>)>,
}

impl Precompute {
    fn is_data(&self, value: Value) -> bool {
        !self.beyond_data.contains(value)
    }

    fn is_data_inst(&self, inst: &Inst) -> bool {
        !inst.outs.is_empty() && !self.beyond_data.contains_any(&inst.outs)
    }

    /// A bound on the iterations that a loop gets through: its count, or the size of an array that every
    /// iteration indexes. A count from an input may be absurd, and must not size a table.
    fn bound(&mut self, inst: &Inst) -> Option<Value> {
        let (body, count) = (&inst.regions[0], self.get(inst.args[0]));
        if self.state.b.range(count).hi <= Range::LENGTH.hi {
            return Some(count);
        }
        let made_by = |value: Value, op| {
            body.insts.iter().find(|i| i.op == Op::Arith(op) && i.outs == [value])
        };
        let size = body.insts.iter().filter(|check| check.op == Op::Check).find_map(|check| {
            let below = made_by(made_by(check.args[0], Arith::Not)?.args[0], Arith::Below)?;
            let is_outside = !body.insts.iter().any(|inner| inner.outs.contains(&below.args[1]));
            (below.args[0] == body.params[0] && is_outside && self.is_data(below.args[1]))
                .then_some(below.args[1])
        })?;
        let size = self.get(size);
        Some(self.state.b.min(count, size))
    }

    /// Copies the data's part of a region, and gives `any_fails` or whether one of its checks fails.
    fn slice(
        &mut self,
        region: &Region,
        mut any_fails: Value,
        covered: &mut EntitySet<Value>,
    ) -> Value {
        for inst in &region.insts {
            // The first argument is a check's or a branch's condition, or a loop's count.
            let is_decided_by_data = inst.args.first().is_some_and(|first| self.is_data(*first));
            if self.is_data_inst(inst) {
                let outs = self.copy(inst);
                self.bind(&inst.outs, &outs);
                continue;
            }
            let first = inst.args.first().map_or(any_fails, |first| self.get(*first));
            let none = self.state.b.bool(false);
            let fails = match inst.op {
                Op::Check if is_decided_by_data => {
                    covered.insert(inst.args[0]);
                    first
                }
                Op::If { .. } if is_decided_by_data => {
                    let arms = [0, 1].map(|arm| {
                        self.state.b.open(Nest::Once);
                        let fails = self.slice(&inst.regions[arm], none, covered);
                        self.state.b.close(vec![fails])
                    });
                    self.state.b.branch(first, false, arms)[0]
                }
                Op::For if is_decided_by_data => {
                    let index = self.state.b.open_loop(first);
                    self.bind(&inst.regions[0].params, &[index]);
                    let so_far = self.state.b.param(Ty::BOOL, Range::BOOL);
                    let fails = self.slice(&inst.regions[0], so_far, covered);
                    let body = self.state.b.close(vec![fails]);
                    self.state.b.repeat(first, &[none], body)[0]
                }
                Op::Scope { .. } => self.slice(&inst.regions[0], none, covered),
                _ => continue,
            };
            any_fails = self.state.b.or(any_fails, fails);
        }
        any_fails
    }

    fn split(&mut self, inst: &Inst, bound: Value) -> Vec<Value> {
        let body = &inst.regions[0];
        // What is made from a costly value gets a table too, and those that nothing reads are dropped.
        let mut costly: Vec<Value> = Vec::new();
        let mut is_costly_value = EntitySet::new();
        for inner in body.insts.iter().filter(|inner| self.is_data_inst(inner)) {
            let is_costly = inner.any(&mut |part| {
                matches!(part.op, Op::Math(_) | Op::For | Op::Dense(_))
                    || part.args.iter().any(|arg| is_costly_value.contains(*arg))
            });
            if is_costly {
                costly.extend(&inner.outs);
                is_costly_value.extend(inner.outs.iter().copied());
            }
        }
        let is_number = |value: &Value| matches!(self.state.b.ty(*value), Ty::FLOAT | Ty::INT);
        let tabled: Vec<Value> = costly.into_iter().filter(is_number).collect();

        let count = self.get(inst.args[0]);
        let is_cut_short =
            if bound == count { self.state.b.bool(false) } else { self.state.b.less(bound, count) };
        self.state.b.open(Nest::Once);
        let index = self.state.b.open_loop(bound);
        self.bind(&body.params, &[index]);
        let (so_far, mut covered) = (self.state.b.param(Ty::BOOL, Range::BOOL), EntitySet::new());
        let any_fails = self.slice(body, so_far, &mut covered);
        let results = [vec![any_fails], self.get_all(&tabled)].concat();
        let b = &mut self.state.b;
        let region = b.close(results);
        let outs = b.repeat(bound, &[is_cut_short], region);
        let (scope, alive) = (b.close(outs), b.float(0.0));
        let outs = b.scope(alive, false, scope);

        self.tables.extend(
            tabled.iter().zip(&outs[1..]).map(|(value, table)| (*value, (*table, body.params[0]))),
        );
        self.precheck = Some((outs[0], covered));
        let outs = self.copy(inst);
        self.precheck = None;
        outs
    }
}

impl Rewriter for Precompute {
    fn state(&mut self) -> &mut Rewriting {
        &mut self.state
    }

    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        let Some((any_fails, covered)) = &self.precheck else {
            // A loop of the data alone is hoisted whole, and one inside another would be split anew
            // in each iteration.
            let is_mixed =
                inst.op == Op::For && self.is_data(inst.args[0]) && !self.is_data_inst(inst);
            let bound =
                (is_mixed && !self.state.b.is_in_loop()).then(|| self.bound(inst)).flatten();
            return match bound {
                Some(bound) => self.split(inst, bound),
                None => self.copy(inst),
            };
        };
        if inst.op == Op::Check && covered.contains(inst.args[0]) {
            let any_fails = *any_fails;
            self.state.b.open(Nest::Once);
            self.copy(inst);
            let then = self.state.b.close(Vec::new());
            return self.state.b.branch(any_fails, true, [then, Region::default()]);
        }
        let mut outs = self.copy(inst);
        for (old, new) in inst.outs.iter().zip(&mut outs) {
            if let Some(&(table, index)) = self.tables.get(old) {
                let index = self.get(index);
                *new = self.state.b.load(table, index);
            }
        }
        outs
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn logs_and_checks_of_the_data_get_a_loop_of_their_own() {
        let before = "
            run {
              xs: float[] = input.0
              a: float = draw.normal
              w: float = for 9, 0.0 |i: int, so_far: float| {
                x: float = load xs, i
                bad: bool = less x, 0.0
                check bad, so_far, 0, x, 0
                t: float = log x
                term: float = mul a, t
                next: float = add_weight so_far, term
                yield next
              }
              yield w
            }";
        insta::assert_snapshot!(after(super::precompute, before), @"
        run {
          v0: float[] = input.0
          v1: float = draw.normal
          v2: bool, v3: float[9] = scope 0.0 {
            v4: bool, v5: float[9] = for 9, false |v6: int, v7: bool| {
              v8: float = load v0, v6
              v9: bool = less v8, 0.0
              v10: bool = or v7, v9
              v11: float = log v8
              yield v10, v11
            }
            yield v4, v5
          }
          v12: float = for 9, 0.0 |v13: int, v14: float| {
            v15: float = load v0, v13
            v16: bool = less v15, 0.0
            if.rare v2 {
              check v16, v14, 0, v15, 0  # it fails
            } {
            }
            v17: float = load v3, v13
            v18: float = mul v1, v17
            v19: float = add_weight v14, v18
            yield v19
          }
          yield v12
        }
        ");
    }
}
