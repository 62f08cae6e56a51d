//! Removes the parameters and results of functions that neither an effect nor the program's result needs.
//!
//! ```text
//! def f(n, x, k): if n == 0: (x, k) else: f(n - 1, x * x, k + 1);  snd(f(n, x, 0))
//!     ⇒   def f(n, k): if n == 0: k else: f(n - 1, k + 1);  f(n, 0)
//! ```
//!
//! A slice of a program leaves out draws, and what a function computes from those must not run.

use cranelift_entity::{EntityRef, EntitySet};
use hkc_frontend::analysis::needed;
use hkc_frontend::ir::{FunctionId, Op, Program, Var, remove_dead};
use rustc_hash::FxHashSet;

use super::dependence::retain;

pub fn remove_dead_across_calls(program: &mut Program) {
    if !program.functions.is_empty() {
        let mut kept = Kept::default();
        while kept.grow(program) {}
        kept.trim(program, true);
    }
    remove_dead(program);
}

/// What is known to be needed so far.
#[derive(Default)]
struct Kept {
    parameters: EntitySet<Var>,
    /// A function, and the position of one of its results.
    results: FxHashSet<(FunctionId, usize)>,
}

fn keep<T>(items: &mut Vec<T>, is_kept: impl Fn(usize) -> bool) {
    let mut positions = 0..;
    items.retain(|_| positions.next().is_some_and(&is_kept));
}

impl Kept {
    /// Adds what the rest needs, and says whether any of that is new.
    fn grow(&mut self, program: &Program) -> bool {
        let mut trimmed = program.clone();
        self.trim(&mut trimmed, false);
        let is_effect = |op: &Op| match op {
            Op::Plus(_) => true,
            _ => op.blocks().is_empty() && op.has_effects(&program.functions),
        };
        let mut found = EntitySet::new();
        for body in trimmed.blocks() {
            found.extend(needed(body, &body.results, &is_effect).iter());
        }
        let mut is_new = false;
        for parameter in program.functions.values().flat_map(|function| &function.parameters) {
            is_new |= found.contains(*parameter) && self.parameters.insert(*parameter);
        }
        for body in program.blocks() {
            body.for_each_statement(&mut |statement| {
                let Op::Call(callee, _) = statement.op else { return };
                for (position, out) in statement.outs.iter().enumerate() {
                    is_new |= found.contains(*out) && self.results.insert((callee, position));
                }
            });
        }
        is_new
    }

    /// Until it is the `last` time, calls still bind all their results, to see which are read.
    fn trim(&self, program: &mut Program, last: bool) {
        let parameters: Vec<Vec<Var>> =
            program.functions.values().map(|function| function.parameters.clone()).collect();
        for body in program.blocks_mut() {
            retain(body, &mut |statement| {
                if let Op::Call(callee, arguments) = &mut statement.op {
                    keep(arguments, |k| self.parameters.contains(parameters[callee.index()][k]));
                    keep(&mut statement.outs, |k| !last || self.results.contains(&(*callee, k)));
                }
                true
            });
        }
        for (id, function) in &mut program.functions {
            function.parameters.retain(|parameter| self.parameters.contains(*parameter));
            keep(&mut function.results, |k| self.results.contains(&(id, k)));
            keep(&mut function.body.results, |k| self.results.contains(&(id, k)));
        }
    }
}
