//! Divergence analysis: finds each value's [`LaneLayout`], and wraps in `PerLane` each scope whose lanes
//! cannot run together, because of a recursion, a varying trip count or a varying integrand. So is a dense
//! operation on varying arrays.
//!
//! ```text
//! x = draw; y = x + 1                  ⇒   ~x = draw; ~y = ~x + 1
//! s = scope { for i in count(x) {…} }   ⇒   ~s = per_lane { scope { for i in count(~x) {…} } }
//! ```
//!
//! This is more than [dependence](crate::analysis::dependence) on a draw. It infers a layout for each
//! level of an array, and what it wraps changes the layouts of all that follows.

use crate::ssa::{Arith, Function, Inst, LaneLayout, Op, Region, Value, Values};

impl LaneLayout {
    /// Of an element.
    pub fn inner(self) -> LaneLayout {
        LaneLayout(self.0 >> 1)
    }

    /// Of an array of such values.
    pub fn outer(self) -> LaneLayout {
        LaneLayout(self.0 << 1)
    }

    pub fn varying_if(self, varies: bool) -> LaneLayout {
        LaneLayout(self.0 | u64::from(varies))
    }

    /// A layout to which both can be converted. Arrays that differ by lane and also in their
    /// layout have only one in common: a plain array for each lane.
    fn join(self, other: LaneLayout) -> LaneLayout {
        if self.inner() == other.inner() {
            self.varying_if(other.varies())
        } else if self.varies() || other.varies() {
            LaneLayout::VARYING
        } else {
            self.inner().join(other.inner()).outer()
        }
    }

    /// The layout that such a value takes as an element. Past 62 levels the bits would run out, and
    /// each lane gets a plain array.
    fn storable(self) -> LaneLayout {
        if self.0 >> 62 == 0 { self } else { LaneLayout::VARYING }
    }
}

/// The join of some values' layouts. Constants fit any layout.
fn joined(values: &Values, all: impl IntoIterator<Item = Value>) -> LaneLayout {
    let layouts =
        all.into_iter().filter(|v| values[*v].constant.is_none()).map(|v| values[v].layout);
    layouts.reduce(LaneLayout::join).unwrap_or_default()
}

pub fn infer(region: &mut Region, values: &mut Values, functions: &[Function]) {
    let diverges = Inference { values, functions }.region(region);
    assert!(!diverges, "every loop and call stands in a scope");
}

struct Inference<'a> {
    values: &'a mut Values,
    functions: &'a [Function],
}

impl Inference<'_> {
    /// Says whether the scope around the region diverges.
    fn region(&mut self, region: &mut Region) -> bool {
        region.insts.iter_mut().any(|inst| self.inst(inst))
    }

    fn differs(&self, values: &[Value]) -> bool {
        values.iter().any(|value| self.values[*value].layout != LaneLayout::UNIFORM)
    }

    fn inst(&mut self, inst: &mut Inst) -> bool {
        let arg = |k: usize| self.values[inst.args[k]].layout;
        let any_varies = inst.args.iter().any(|arg| self.values.varies(*arg));
        let layout = match inst.op {
            Op::Noise(..) | Op::Window => LaneLayout::VARYING,
            Op::Reduce { .. } | Op::Position | Op::Freeze => LaneLayout::UNIFORM,
            Op::Arith(Arith::Select) => {
                joined(self.values, inst.args[1..].iter().copied()).varying_if(arg(0).varies())
            }
            Op::Load => arg(0).inner().varying_if(any_varies),
            Op::ArrayOf => joined(self.values, inst.args.iter().copied()).storable().outer(),
            Op::Filled | Op::Update(_) => return self.differs(&inst.args),
            Op::While | Op::Integral { .. } | Op::Call(_) => {
                return inst.draws(self.functions) || self.differs(&inst.needs(self.values));
            }
            Op::If { .. } | Op::Scope { .. } | Op::Output | Op::Strip => return self.joining(inst),
            Op::For => return arg(0).varies() || self.for_loop(inst),
            Op::Dense(_) if self.differs(&inst.args) => {
                self.run_by_lane(inst);
                return false;
            }
            Op::PerLane => return false,
            _ => LaneLayout::UNIFORM.varying_if(any_varies),
        };
        inst.outs.iter().for_each(|out| self.values[*out].layout = layout);
        false
    }

    /// An instruction whose results are those of its regions.
    fn joining(&mut self, inst: &mut Inst) -> bool {
        let is_branch = matches!(inst.op, Op::If { .. });
        if inst.regions.iter_mut().any(|region| self.region(region)) {
            if !is_branch {
                self.run_by_lane(inst);
            }
            return is_branch;
        }
        let by_lane = is_branch && self.values.varies(inst.args[0]);
        for (k, out) in inst.outs.iter().enumerate() {
            let results = inst.regions.iter().map(|region| region.results[k]);
            self.values[*out].layout = joined(self.values, results).varying_if(by_lane);
        }
        false
    }

    fn for_loop(&mut self, inst: &mut Inst) -> bool {
        let (states, body) = (inst.states(), &mut inst.regions[0]);
        // A state's layout only grows, also from one visit of the loop to the next.
        let widen = |values: &mut Values, params: &[Value], incoming: &[Value]| {
            let mut grew = false;
            for (param, value) in params.iter().zip(incoming) {
                let layout = joined(values, [*param, *value]);
                grew |= std::mem::replace(&mut values[*param].layout, layout) != layout;
            }
            grew
        };
        widen(self.values, &body.params[1..], &inst.args[1..]);
        loop {
            if self.region(body) {
                return true;
            }
            if !widen(self.values, &body.params[1..], &body.results[..states]) {
                break;
            }
        }
        for (k, out) in inst.outs.iter().enumerate() {
            self.values[*out].layout = match body.params.get(k + 1) {
                Some(param) => self.values[*param].layout,
                None => self.values[body.results[k]].layout.storable().outer(),
            };
        }
        false
    }

    /// The mask and the captured values are added later.
    fn run_by_lane(&mut self, inst: &mut Inst) {
        let results: Vec<Value> = inst.outs.iter().map(|out| self.values.like(*out)).collect();
        let outs = std::mem::replace(&mut inst.outs, results.clone());
        outs.iter().for_each(|out| self.values[*out].layout = LaneLayout::VARYING);
        let mut scope = std::mem::replace(inst, Inst::new(outs, Op::PerLane, Vec::new()));
        scope.regions.iter_mut().for_each(unwrap_lanes);
        let region = Region::new(vec![scope], results);
        region.for_each_def(&mut |value| self.values[value].layout = LaneLayout::UNIFORM);
        inst.regions.push(region);
    }
}

/// Undoes the wrapping of scopes inside one that runs lane by lane as a whole.
fn unwrap_lanes(region: &mut Region) {
    for inst in &mut region.insts {
        if inst.op == Op::PerLane {
            let scope = inst.regions[0].insts.remove(0);
            *inst = Inst { outs: std::mem::take(&mut inst.outs), ..scope };
        } else {
            inst.regions.iter_mut().for_each(unwrap_lanes);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::{parse, printed};

    #[test]
    fn a_draw_varies_and_a_varying_count_runs_lane_by_lane() {
        let before = "
            run {
              m: float = input.0
              x: float = draw.normal
              negative: bool = less x, m
              n: int = select negative, 2, 3
              w: float = scope 0.0 {
                power: float = for n, 1.0 |i: int, p: float| {
                  next: float = mul p, m
                  yield next
                }
                yield power
              }
              yield w
            }";
        let mut kernel = parse(before);
        super::infer(&mut kernel.run, &mut kernel.values, &[]);
        insta::assert_snapshot!(printed(&kernel), @"
        run {
          v0: float = input.0
          ~v1: float = draw.normal
          ~v2: bool = less ~v1, v0
          ~v3: int = select ~v2, 2, 3
          ~v4: float = per_lane {
            v5: float = scope 0.0 {
              v6: float = for ~v3, 1.0 |v7: int, v8: float| {
                v9: float = mul v8, v0
                yield v9
              }
              yield v6
            }
            yield v5
          }
          yield ~v4
        }
        ");
    }
}
