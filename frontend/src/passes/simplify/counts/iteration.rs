//! Loops that run until they are done, written as tail recursions.

use crate::ir::{Block, Emit, Function, FunctionId, Op, Operand, Rewrite, Substitution, Var};
use crate::passes::simplify::Simplifier;
use crate::types::Type;

/// A function of a loop's state, with the variables that it takes from where it was written.
pub(super) struct Iteration {
    function: FunctionId,
    captured: Vec<Operand>,
}

impl Iteration {
    /// `step` gives whether to go on, and then the next state. `finish` gives the results from the last.
    pub fn new(
        s: &mut Simplifier,
        name: &str,
        state: &[(&str, Type)],
        step: impl FnOnce(&mut Simplifier, &[(&str, Operand)]) -> Vec<Operand>,
        finish: impl FnOnce(&mut Simplifier, &[Operand]) -> Vec<Operand>,
    ) -> Self {
        let fresh = |(name, ty): &(&str, Type)| s.builder.fresh(Some((*name).into()), ty.clone());
        let own: Vec<Var> = state.iter().map(fresh).collect();
        own.iter().for_each(|&var| s.facts.set_varying(var));
        let named: Vec<_> =
            state.iter().zip(&own).map(|(each, &var)| (each.0, var.into())).collect();
        s.note_from(0);
        let mut end = Block::default();
        let mut body = s.block(|s| {
            let next = step(s, &named);
            s.note_from(0);
            end = s.block(|s| finish(s, &next[1..]));
            next
        });
        // Both parts are pruned, and give their free variables, as one block.
        let results: Vec<Type> = end.results.iter().map(|&x| s.builder.ty(x)).collect();
        let mut live = Default::default();
        s.prune_block(&mut end, &mut live);
        s.prune_block(&mut body, &mut live);
        let whole = Block {
            statements: [&body.statements[..], &end.statements].concat(),
            results: [&body.results[..], &end.results].concat(),
        };
        let captured: Vec<Var> =
            whole.free_vars().into_iter().filter(|x| !own.contains(x)).collect();

        let (function, mut copies) = (s.functions.next_key(), Substitution::default());
        let b = &mut s.builder;
        let parameters: Vec<Var> =
            own.iter().chain(&captured).map(|&x| copies.rename(b, x)).collect();
        b.open_function();
        let next = b.inline(&mut copies, &body);
        let given = b.branches(next[0], |b, goes_on| match goes_on {
            true => {
                let same = parameters[own.len()..].iter().map(|&var| var.into());
                let arguments = next[1..].iter().copied().chain(same).collect();
                b.emit(Op::Call(function, arguments), results.clone())
            }
            false => b.inline(&mut copies, &end),
        });
        let body = b.close(given);
        s.functions.push(Function {
            name: name.into(),
            parameters,
            results,
            is_measure: false,
            body,
        });
        s.searches.insert(function);
        Iteration { function, captured: captured.into_iter().map(Operand::Var).collect() }
    }

    /// Writes a run of the loop from a state.
    pub fn run(&self, s: &mut Simplifier, start: &[Operand]) -> Vec<Operand> {
        let results = s.functions[self.function].results.clone();
        s.builder.emit(Op::Call(self.function, [start, &self.captured].concat()), results)
    }
}
