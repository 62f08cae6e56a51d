//! Makes all control flow uniform.
//!
//! ```text
//! ~y = if ~c { check ~ok; ~a } else { ~b }   ⇒   check ~ok or not ~c; ~y = select(~c, ~a, ~b)
//! ```
//!
//! A branch on a varying condition runs both arms, each under a mask, and a costly arm is skipped when
//! no lane takes it. Scopes become plain branches or vanish, and arrays are converted where layouts meet.

use rustc_hash::FxHashMap;

use crate::ssa::{Arith, Combine, Inst, LaneLayout, Op, Range, Region, Ty, Value, Values};

/// An arm with more calls of the runtime's vector routines than this is worth a test of its mask.
const MOST_UNTESTED_CALLS: usize = 2;

pub fn apply(region: &mut Region, values: &mut Values) {
    let mut masker =
        Masker { values, out: Vec::new(), renamed: FxHashMap::default(), one_lane: false };
    *region = masker.region(std::mem::take(region), Predicate::default(), &[]);
}

/// The lanes for which the code at hand counts.
#[derive(Clone, Copy, Default)]
struct Predicate {
    /// The lanes that took the branches around it.
    mask: Option<Value>,
    /// The log weight of the scope around it, for checks that leave that to their scope.
    log_weight: Option<Value>,
    /// The lanes of the strip around it, which is the mask outside any branch.
    strip: Option<Value>,
}

struct Masker<'a> {
    values: &'a mut Values,
    out: Vec<Inst>,
    renamed: FxHashMap<Value, Value>,
    /// Whether this is inside `PerLane`, where nothing varies but captured arrays may be striped.
    one_lane: bool,
}

impl Masker<'_> {
    fn get(&self, value: Value) -> Value {
        *self.renamed.get(&value).unwrap_or(&value)
    }

    fn fresh(&mut self, ty: Ty, layout: LaneLayout) -> Value {
        let value = self.values.fresh(ty, Range::of(ty));
        self.values[value].layout = layout;
        value
    }

    /// The same, with the type and shape of another value.
    fn fresh_like(&mut self, other: Value, layout: LaneLayout) -> Value {
        let value = self.fresh(self.values[other].ty, layout);
        self.values[value].shape = self.values[other].shape.clone();
        value
    }

    fn emit(&mut self, op: Op, args: &[Value], ty: Ty, layout: LaneLayout) -> Value {
        let out = self.fresh(ty, layout);
        self.out.push(Inst::new(vec![out], op, args.to_vec()));
        out
    }

    fn condition(&mut self, op: Arith, args: &[Value]) -> Value {
        let varies = args.iter().any(|arg| self.values.varies(*arg));
        self.emit(Op::Arith(op), args, Ty::BOOL, LaneLayout::UNIFORM.varying_if(varies))
    }

    fn within(&mut self, mask: Option<Value>, condition: Value) -> Value {
        mask.filter(|mask| *mask != condition)
            .map_or(condition, |mask| self.condition(Arith::And, &[mask, condition]))
    }

    /// Collects what `write` emits into a region.
    fn nested(&mut self, write: impl FnOnce(&mut Self) -> Vec<Value>) -> Region {
        let outer = std::mem::take(&mut self.out);
        let results = write(self);
        Region::new(std::mem::replace(&mut self.out, outer), results)
    }

    /// Rewrites a region, converting its first results to the given layouts.
    fn region(
        &mut self,
        mut region: Region,
        predicate: Predicate,
        layouts: &[LaneLayout],
    ) -> Region {
        let params = std::mem::take(&mut region.params);
        Region { params, ..self.nested(|this| this.inline(region, predicate, layouts)) }
    }

    fn inline(
        &mut self,
        region: Region,
        predicate: Predicate,
        layouts: &[LaneLayout],
    ) -> Vec<Value> {
        region.insts.into_iter().for_each(|inst| self.inst(inst, predicate));
        let convert = |(k, result): (usize, &Value)| match (self.get(*result), layouts.get(k)) {
            (result, Some(layout)) => self.convert(result, *layout),
            (result, None) => result,
        };
        region.results.iter().enumerate().map(convert).collect()
    }

    fn layouts(&self, values: &[Value]) -> Vec<LaneLayout> {
        values.iter().map(|value| self.values[*value].layout).collect()
    }

    fn inst(&mut self, mut inst: Inst, predicate: Predicate) {
        inst.args.iter_mut().for_each(|arg| *arg = self.get(*arg));
        let mut layouts = self.layouts(&inst.outs);
        match inst.op {
            Op::Check => return self.check(inst, predicate),
            Op::Scope { weighted } => return self.scope(inst, weighted, predicate),
            Op::If { rare } if self.values.varies(inst.args[0]) => {
                return self.masked(inst, rare, predicate);
            }
            Op::PerLane => return self.per_lane(inst, predicate),
            Op::Output => return drop(self.inline(inst.regions.remove(0), predicate, &[])),
            Op::Strip => return self.strip(inst),
            Op::Scatter { .. } => return self.scatter(inst, predicate),
            Op::Reduce { .. } => inst.args[0] = self.in_every_lane(inst.args[0]),
            Op::Load if self.one_lane => {
                self.values[inst.outs[0]].layout =
                    LaneLayout(self.values[inst.args[0]].layout.inner().0 & !1);
            }
            Op::Math(_) | Op::Noise(..) if layouts[0].varies() => {
                inst.args.iter_mut().for_each(|arg| *arg = self.in_every_lane(*arg));
                inst.args.extend(predicate.mask.filter(|_| matches!(inst.op, Op::Noise(..))));
            }
            Op::Arith(Arith::Select) => self.convert_all(&mut inst.args[1..], layouts[0]),
            Op::ArrayOf => self.convert_all(&mut inst.args, layouts[0].inner()),
            Op::Call(_) | Op::While | Op::Dense(_) => {
                self.convert_all(&mut inst.args, LaneLayout::UNIFORM);
                layouts.push(LaneLayout::UNIFORM);
            }
            Op::For => {
                let states = inst.states();
                for (start, layout) in inst.args[1..].iter_mut().zip(&layouts) {
                    *start = self.convert(*start, *layout);
                }
                layouts[states..].iter_mut().for_each(|layout| *layout = layout.inner());
            }
            _ => {}
        }
        let regions = std::mem::take(&mut inst.regions).into_iter();
        inst.regions = regions.map(|region| self.region(region, predicate, &layouts)).collect();
        self.out.push(inst);
    }

    fn in_every_lane(&mut self, value: Value) -> Value {
        if self.values.varies(value) {
            return value;
        }
        self.emit(Op::Splat, &[value], self.values[value].ty, LaneLayout::VARYING)
    }

    /// A strip's lanes are rounded up to whole vectors, so its checks need a mask.
    fn strip(&mut self, mut inst: Inst) {
        let (body, first) = (inst.regions.remove(0), self.values.int(0));
        let body = self.nested(|this| {
            let lane = this.emit(Op::Window, &[inst.args[1], first], Ty::INT, LaneLayout::VARYING);
            let mask = Some(this.condition(Arith::Less, &[lane, inst.args[0]]));
            this.inline(body, Predicate { mask, log_weight: None, strip: mask }, &[])
        });
        self.out.push(inst.with(body));
    }

    fn scatter(&mut self, mut inst: Inst, predicate: Predicate) {
        let mut amount = inst.args[2];
        if let Some(mask) = predicate.mask.filter(|_| predicate.mask != predicate.strip) {
            let args = [mask, amount, self.values.float(0.0)];
            amount = self.emit(Op::Arith(Arith::Select), &args, Ty::FLOAT, LaneLayout::VARYING);
        }
        inst.args[2] = self.in_every_lane(amount);
        if !inst.args[..2].iter().any(|arg| self.values.varies(*arg)) {
            inst.args[2] = self.emit(
                Op::Reduce { product: false },
                &inst.args[2..],
                Ty::FLOAT,
                LaneLayout::UNIFORM,
            );
            inst.op = Op::Update(Combine::Add);
        }
        self.out.push(inst);
    }

    /// The log weight that decides whether a check or scope matters.
    fn liveness(&self, own: Value, predicate: Predicate) -> Value {
        predicate.log_weight.filter(|_| self.values[own].constant.is_some()).unwrap_or(own)
    }

    fn check(&mut self, mut inst: Inst, predicate: Predicate) {
        let bad = inst.args[0];
        inst.args[1] = self.liveness(inst.args[1], predicate);
        let by_lane =
            predicate.mask.is_some() || inst.args.iter().any(|arg| self.values.varies(*arg));
        if self.values.varies(bad) || !by_lane {
            inst.args[0] = self.within(predicate.mask, bad);
            return self.out.push(inst);
        }
        // The lanes are looked at only once the uniform test has failed.
        inst.args[0] = predicate.mask.unwrap_or_else(|| self.values.bool(true));
        let branch = Inst::new(Vec::new(), Op::If { rare: true }, vec![bad]);
        self.out.push(branch.with(Region::new(vec![inst], Vec::new())).with(Region::default()));
    }

    fn scope(&mut self, mut inst: Inst, weighted: bool, mut predicate: Predicate) {
        let log_weight = self.liveness(inst.args[0], predicate);
        let (body, layouts) = (inst.regions.remove(0), self.layouts(&inst.outs));
        let varies = self.values.varies(log_weight);
        predicate.log_weight = (varies && !weighted).then_some(log_weight);
        let unbounded = |op| matches!(op, Op::Call(_) | Op::While | Op::Integral { .. });
        let is_tested = match varies {
            true => !weighted && body.any(&mut |inner| unbounded(inner.op)),
            false => self.values[log_weight].range.lo == f64::NEG_INFINITY,
        };
        if !is_tested {
            let results = self.inline(body, predicate, &layouts);
            return self.renamed.extend(inst.outs.into_iter().zip(results));
        }
        let mut runs = self.condition(Arith::Alive, &[log_weight]);
        if varies {
            let lanes = self.within(predicate.mask, runs);
            runs = self.emit(Op::Any, &[lanes], Ty::BOOL, LaneLayout::UNIFORM);
        }
        let mut skipped = self.zeros(&inst.outs);
        if weighted {
            skipped[0] = log_weight;
        }
        let branch = Inst::new(inst.outs, Op::If { rare: false }, vec![runs]);
        let body = self.region(body, predicate, &layouts);
        self.out.push(branch.with(body).with(Region::new(Vec::new(), skipped)));
    }

    fn zeros(&mut self, like: &[Value]) -> Vec<Value> {
        like.iter().map(|value| self.values.constant(self.values[*value].ty, 0)).collect()
    }

    fn masked(&mut self, inst: Inst, rare: bool, predicate: Predicate) {
        let [then, otherwise]: [Region; 2] =
            inst.regions.try_into().expect("a branch has two arms");
        let (condition, layouts) = (inst.args[0], self.layouts(&inst.outs));
        let is_cheap = |arm: &Region| {
            let calls =
                arm.insts.iter().filter(|inner| matches!(inner.op, Op::Math(_) | Op::Noise(..)));
            calls.count() <= MOST_UNTESTED_CALLS
                && arm.insts.iter().all(|inner| inner.regions.is_empty())
        };
        let run = |this: &mut Self,
                   arm: Region,
                   taken: Value,
                   is_tested: bool,
                   other: Option<Vec<Value>>| {
            let mask = this.within(predicate.mask, taken);
            let write = |this: &mut Self| {
                let results =
                    this.inline(arm, Predicate { mask: Some(mask), ..predicate }, &layouts);
                let Some(other) = &other else { return results };
                let select = |k: usize| {
                    let out = this.values.like(inst.outs[k]);
                    this.values[out].layout = layouts[k];
                    this.out.push(Inst::new(
                        vec![out],
                        Op::Arith(Arith::Select),
                        vec![taken, results[k], other[k]],
                    ));
                    out
                };
                (0..results.len()).map(select).collect()
            };
            if !is_tested {
                return write(this);
            }
            let any = this.emit(Op::Any, &[mask], Ty::BOOL, LaneLayout::UNIFORM);
            let body = this.nested(write);
            let skipped = other.unwrap_or_else(|| this.zeros(&inst.outs));
            let copy = |(out, layout): (&Value, &LaneLayout)| this.fresh_like(*out, *layout);
            let outs: Vec<Value> = inst.outs.iter().zip(&layouts).map(copy).collect();
            let branch = Inst::new(outs.clone(), Op::If { rare }, vec![any]);
            this.out.push(branch.with(body).with(Region::new(Vec::new(), skipped)));
            outs
        };
        let (tests_then, tests_otherwise) = (rare || !is_cheap(&then), !is_cheap(&otherwise));
        let negated = self.condition(Arith::Not, &[condition]);
        let second = run(self, otherwise, negated, tests_otherwise, None);
        let results = run(self, then, condition, tests_then, Some(second));
        self.renamed.extend(inst.outs.into_iter().zip(results));
    }

    fn per_lane(&mut self, mut inst: Inst, predicate: Predicate) {
        let mut body = inst.regions.remove(0);
        body.substitute(&mut |value| self.get(value));
        if let Some(scope) =
            body.insts.first_mut().filter(|first| matches!(first.op, Op::Scope { .. }))
        {
            scope.args[0] = self.liveness(scope.args[0], predicate);
        }
        inst.regions.push(body);
        let mut captured = inst.captures(self.values);
        captured.retain(|value| self.values[*value].layout != LaneLayout::UNIFORM);
        let mut body = inst.regions.remove(0);
        let mut params = FxHashMap::default();
        for value in &captured {
            let param = self.values.like(*value);
            self.values[param].layout = LaneLayout(self.values[*value].layout.0 & !1);
            params.insert(*value, param);
            body.params.push(param);
        }
        body.substitute(&mut |value| *params.get(&value).unwrap_or(&value));

        self.one_lane = true;
        let body =
            self.region(body, Predicate::default(), &vec![LaneLayout::UNIFORM; inst.outs.len()]);
        self.one_lane = false;
        inst.args =
            [vec![predicate.mask.unwrap_or_else(|| self.values.bool(true))], captured].concat();
        self.out.push(inst.with(body));
    }

    fn convert_all(&mut self, all: &mut [Value], layout: LaneLayout) {
        all.iter_mut().for_each(|value| *value = self.convert(*value, layout));
    }

    /// Copies an array into another layout, unless only a broadcast is needed.
    fn convert(&mut self, array: Value, layout: LaneLayout) -> Value {
        let (ty, from) = (self.values[array].ty, self.values[array].layout);
        if from.inner() == layout.inner() || self.values[array].constant.is_some() {
            return array;
        }
        if layout == LaneLayout::VARYING && !self.one_lane {
            let out = self.fresh_like(array, layout);
            let wrapper = Inst::new(vec![out], Op::PerLane, Vec::new());
            self.per_lane(wrapper.with(Region::new(Vec::new(), vec![array])), Predicate::default());
            return out;
        }
        let length = self.emit(Op::Length, &[array], Ty::INT, LaneLayout::UNIFORM);
        let index = self.fresh(Ty::INT, LaneLayout::UNIFORM);
        let body = self.nested(|this| {
            let inner = if this.one_lane { LaneLayout(from.inner().0 & !1) } else { from.inner() };
            let element = this.emit(Op::Load, &[array, index], ty.element(), inner);
            vec![this.convert(element, layout.inner())]
        });
        let out = self.fresh_like(array, layout.inner().outer());
        self.out.push(
            Inst::new(vec![out], Op::For, vec![length])
                .with(Region { params: vec![index], ..body }),
        );
        out
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::{parse, printed};

    #[test]
    fn a_varying_branch_masks_its_check_and_selects_its_result() {
        let before = "
            run {
              ~a: float = draw.normal
              ~b: float = draw.normal
              ~c: bool = less ~a, 0.0
              ~y: float = if ~c {
                ~bad: bool = less ~b, 0.0
                check ~bad, 0.0, 0, 0, 0
                yield ~a
              } {
                yield ~b
              }
              yield ~y
            }";
        let mut kernel = parse(before);
        super::apply(&mut kernel.run, &mut kernel.values);
        insta::assert_snapshot!(printed(&kernel), @"
        run {
          ~v0: float = draw.normal
          ~v1: float = draw.normal
          ~v2: bool = less ~v0, 0.0
          ~v3: bool = not ~v2
          ~v4: bool = less ~v1, 0.0
          ~v5: bool = and ~v2, ~v4
          check ~v5, 0.0, 0, 0, 0  # it fails
          ~v6: float = select ~v2, ~v0, ~v1
          yield ~v6
        }
        ");
    }
}
