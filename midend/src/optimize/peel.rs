//! Inlines the first levels of a small random recursion where it is called.
//!
//! ```text
//! f(n) { if draw < p { n } else { f(n + 1) } }
//!
//! f(0)   ⇒   if draw < p { 0 } else { if draw < p { 1 } else { f(2) } }
//! ```
//!
//! A recursion runs lane by lane, with a branch that cannot be predicted at each draw. Its first levels,
//! which most samples never get past, can run across the lanes under masks instead.

use crate::ssa::{Function, Inst, Kernel, Nest, Op, Rewriter, Rewriting, Value};

const LEVELS: usize = 2;
/// The most instructions of a function that is written out, and the most calls in it.
const MOST_INSTRUCTIONS: usize = 64;
const MOST_CALLS: usize = 2;

pub fn peel_recursion(kernel: &mut Kernel) {
    if !kernel.functions.iter().any(is_worth_peeling) {
        return;
    }
    let mut pass = Peel { state: Rewriting::of(kernel), functions: &kernel.functions, level: 0 };
    let run = pass.region(&kernel.run, Nest::Once);
    (kernel.values, kernel.run) = (pass.state.b.values, run);
}

fn is_worth_peeling(function: &Function) -> bool {
    let (mut size, mut calls, mut loops) = (0, 0, false);
    function.body.for_each_inst(&mut |inst| {
        size += 1;
        calls += usize::from(matches!(inst.op, Op::Call(_)));
        loops |= inst.op.is_loop();
    });
    function.draws && !loops && size <= MOST_INSTRUCTIONS && calls <= MOST_CALLS
}

struct Peel<'a> {
    state: Rewriting,
    functions: &'a [Function],
    level: usize,
}

impl Rewriter for Peel<'_> {
    fn state(&mut self) -> &mut Rewriting {
        &mut self.state
    }

    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        let Op::Call(callee) = inst.op else { return self.copy(inst) };
        let function = &self.functions[callee as usize];
        if self.level == LEVELS || !is_worth_peeling(function) {
            return self.copy(inst);
        }
        // This call may stand in a copy of the same body, which needs its values back afterwards.
        let mut own = Vec::new();
        function.body.for_each_def(&mut |value| own.push(value));
        let (outer, arguments) = (self.get_all(&own), self.get_all(&inst.args));
        self.bind(&function.body.params, &arguments);
        self.level += 1;
        let results = self.inline(&function.body);
        self.level -= 1;
        self.bind(&own, &outer);
        results
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn two_levels_are_inlined() {
        let before = "
            f |n: int| {
              u: float = draw.uniform
              stops: bool = less u, 0.5
              count: int = if stops {
                yield n
              } {
                next: int = add n, 1
                rest: int = call.f next
                yield rest
              }
              yield count
            }
            run {
              k: int = call.f 0
              emit k
              yield 0.0
            }";
        insta::assert_snapshot!(after(super::peel_recursion, before), @"
        f |v0: int| {
          v1: float = draw.uniform
          v2: bool = less v1, 0.5
          v3: int = if v2 {
            yield v0
          } {
            v4: int = add v0, 1
            v5: int = call.f v4
            yield v5
          }
          yield v3
        }
        run {
          v6: float = draw.uniform
          v7: bool = less v6, 0.5
          v8: int = if v7 {
            yield 0
          } {
            v9: float = draw.uniform
            v10: bool = less v9, 0.5
            v11: int = if v10 {
              yield 1
            } {
              v12: int = call.f 2
              yield v12
            }
            yield v11
          }
          emit v8
          yield 0.0
        }
        ");
    }
}
