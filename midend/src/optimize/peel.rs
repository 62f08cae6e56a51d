//! Writes out the first levels of a small random recursion where it is called.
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
