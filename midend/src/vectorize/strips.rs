//! Strip-mining: makes lanes of a loop's iterations, for kernels that work on one sample at a time.
//!
//! ```text
//! for i in n { s += f(x[i]) }
//!     ⇒   for k in ⌈n / 256⌉ { s += strip { reduce.sum f(window(x, 256 k)) } }
//! ```
//!
//! A loop whose states are all sums has independent iterations. Up to a block's worth of them become the
//! lanes of a `Strip`, in which the index varies, and the rest of the vectoriser does what it does for
//! samples. Loads at consecutive indices read the data in place.

use hkc_runtime::abi::MAX_LANES;
use rustc_hash::FxHashMap;

use crate::analysis::dependence::Dependence;
use crate::analysis::sums::is_sum;
use crate::optimize::{remove_dead, sum_over_lanes};
use crate::ssa::{
    Arith, Combine, Inst, Kernel, Nest, Op, Range, Rewriter, Rewriting, Ty, Value, Values,
};

/// Shorter loops stay scalar.
const LEAST_ITERATIONS: f64 = 6.0;

pub fn strip_mine(kernel: &mut Kernel) {
    Strips { state: Rewriting::of(kernel), starts: None, in_scope: false }.run_region(kernel);
    remove_dead(kernel);
}

struct Strips {
    state: Rewriting,
    /// Inside a strip: what differs between its lanes, and the first lane's value of each integer that
    /// goes up by one from lane to lane.
    starts: Option<(Dependence, FxHashMap<Value, Value>)>,
    in_scope: bool,
}

/// Whether the lanes of a strip could not run this instruction together.
fn diverges(inst: &Inst, varying: &Dependence, values: &Values) -> bool {
    match inst.op {
        Op::For => varying.contains(inst.args[0]),
        // Arrays that differ in layout between lanes can only be merged lane by lane.
        Op::If { .. } | Op::Arith(Arith::Select) => {
            inst.outs.iter().any(|out| values[*out].ty.rank > 0)
        }
        Op::Dense(_) => varying.contains_any(&inst.args),
        Op::Update(combine) => combine != Combine::Add || values[inst.args[2]].ty != Ty::FLOAT,
        op => !op.is_pure() && op != Op::Check,
    }
}

impl Strips {
    /// What varies in a loop that can be cut.
    fn examine(&self, inst: &Inst) -> Option<Dependence> {
        let (values, body) = (&self.state.b.values, &inst.regions[0]);
        let is_parallel = values[inst.args[0]].range.hi >= LEAST_ITERATIONS
            && (0..inst.states()).all(|k| is_sum(inst, k, values))
            && body.results.iter().all(|result| values[*result].ty == Ty::FLOAT);
        let varying = is_parallel.then(|| Dependence::on_values(body, &body.params))?;
        (!body.any(&mut |inner| diverges(inner, &varying, values))).then_some(varying)
    }

    fn cut(&mut self, inst: &Inst, varying: Dependence) -> Vec<Value> {
        let (body, states, args) = (&inst.regions[0], inst.states(), self.get_all(&inst.args));
        let b = &mut self.state.b;
        let (count, zero, first) = (args[0], b.float(0.0), b.int(0));
        let numbers: Vec<Value> = (0..MAX_LANES as i64).map(|lane| b.int(lane)).collect();
        let numbers = b.apply(Op::ArrayOf, &numbers);
        let fill = |_| b.effect(Op::Filled, &[count, zero], Ty::FLOAT.array(), Range::ANY);
        let arrays: Vec<Value> = (states..inst.outs.len()).map(fill).collect();
        let padded = b.with(Arith::Add, count, (MAX_LANES - 1) as f64);
        let strips = b.with(Arith::Quotient, padded, MAX_LANES as f64);

        let strip = b.open_loop(strips);
        let totals: Vec<Value> = (0..states).map(|_| b.param(Ty::FLOAT, Range::ANY)).collect();
        let base = b.with(Arith::Mul, strip, MAX_LANES as f64);
        let left = b.sub(count, base);
        let lanes = b.with(Arith::Min, left, MAX_LANES as f64);
        // As a loop, so that what is the same in all lanes is computed before it.
        b.open(Nest::Loop);
        let lane =
            b.effect(Op::Window, &[numbers, first], Ty::INT, Range::new(0.0, MAX_LANES as f64));
        let index = b.add(lane, base);
        b.values[index].range = b.range(body.params[0]);
        self.bind(&body.params, &[vec![index], vec![zero; states]].concat());
        self.starts = Some((varying, FxHashMap::from_iter([(body.params[0], base)])));
        let results = self.inline(body);
        self.starts = None;

        let b = &mut self.state.b;
        for (array, element) in arrays.iter().zip(&results[states..]) {
            b.push(Inst::new(
                Vec::new(),
                Op::Scatter { consecutive: true },
                vec![*array, index, *element],
            ));
        }
        let sums: Vec<Value> =
            results[..states].iter().map(|term| sum_over_lanes(b, *term)).collect();
        let outs = sums.iter().map(|_| b.values.fresh(Ty::FLOAT, Range::ANY)).collect();
        let region = b.close(sums);
        let sums = b.push(Inst::new(outs, Op::Strip, vec![lanes, numbers]).with(region));
        let next = totals.iter().zip(sums).map(|(total, sum)| b.add(*total, sum)).collect();
        let region = b.close(next);
        let mut outs = b.repeat(strips, &args[1..], region);
        outs.extend(
            arrays
                .iter()
                .map(|array| b.effect(Op::Freeze, &[*array], Ty::FLOAT.array(), Range::ANY)),
        );
        outs
    }

    /// An instruction inside a strip.
    fn in_lanes(&mut self, inst: &Inst) -> Option<Vec<Value>> {
        let args = self.get_all(&inst.args);
        let (varying, starts) = self.starts.as_mut()?;
        let start = |k: usize| {
            starts.get(&inst.args[k]).copied().filter(|_| !varying.contains(inst.args[1 - k]))
        };
        let b = &mut self.state.b;
        match inst.op {
            Op::Update(_) => {
                let op = Op::Scatter { consecutive: start(1).is_some() };
                return Some(b.push(Inst::new(Vec::new(), op, args)));
            }
            Op::Load if b.ty(inst.outs[0]).rank == 0 => {
                let (ty, range) = (b.ty(inst.outs[0]), b.range(inst.outs[0]));
                return Some(vec![b.effect(Op::Window, &[args[0], start(1)?], ty, range)]);
            }
            Op::Arith(op @ (Arith::Add | Arith::Sub)) => {
                let moved = match (start(0), start(1)) {
                    (Some(first), _) => b.arith(op, &[first, args[1]]),
                    (_, Some(second)) if op == Arith::Add => b.add(args[0], second),
                    _ => return None,
                };
                starts.insert(inst.outs[0], moved);
            }
            _ => {}
        }
        None
    }
}

impl Rewriter for Strips {
    fn state(&mut self) -> &mut Rewriting {
        &mut self.state
    }

    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        if self.starts.is_some() {
            return self.in_lanes(inst).unwrap_or_else(|| self.copy(inst));
        }
        // Differentiation leaves only the scopes that the position does not enter. They are hoisted.
        if self.in_scope || matches!(inst.op, Op::Scope { .. }) {
            let outer = std::mem::replace(&mut self.in_scope, true);
            let outs = self.copy(inst);
            self.in_scope = outer;
            return outs;
        }
        match (inst.op == Op::For).then(|| self.examine(inst)).flatten() {
            Some(varying) => self.cut(inst, varying),
            None => self.copy(inst),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn a_sum_is_reduced_over_strips_and_its_log_sigmoids_share_a_log() {
        let before = "
            run {
              xs: float[] = input.0
              n: int = length xs
              w: float = for n, 0.0 |i: int, s: float| {
                x: float = load xs, i
                term: float = log_sigmoid x
                next: float = add s, term
                yield next
              }
              yield w
            }";
        insta::assert_snapshot!(after(super::strip_mine, before), @"
        run {
          v0: float[] = input.0
          v1: int = length v0
          v2: int[256] = array_of 0, 1, 2, 3 and 252 more
          v3: int = add v1, 255
          v4: int = quotient v3, 256
          v5: float = for v4, 0.0 |v6: int, v7: float| {
            v8: int = mul v6, 256
            v9: int = sub v1, v8
            v10: int = min v9, 256
            v11: float = strip v10, v2 {
              v12: float = window v0, v8
              v13: float = min v12, 0.0
              v14: float = abs v12
              v15: float = sigmoid v14
              v16: float = reduce.sum v13
              v17: float = reduce.product v15
              v18: float = log v17
              v19: float = add_weight v16, v18
              yield v19
            }
            v20: float = add v7, v11
            yield v20
          }
          yield v5
        }
        ");
    }
}
