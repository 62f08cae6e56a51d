//! Loops in the form that the other steps take apart.
//!
//! ```text
//! chain s from a for i of n: { observe(f(s), y[i]); y[i] }   ⇒   ss = the states; plate i of n: observe(f(ss[i]), y[i])
//! b <~ plate _ of 2: m; observe(f(b[0], b[1]), y)            ⇒   b0 <~ m; b1 <~ m; observe(f(b0, b1), y)
//! ```

use rustc_hash::FxHashSet;

use super::super::Simplifier;
use crate::ir::{Block, Emit, Loop, Op, Operand, Rewrite, Statement, Substitution, unroll};

/// The most elements of a plate that are drawn one by one.
const MOST_ELEMENTS: usize = 12;

impl Simplifier {
    /// The same block, with the weights of each chain whose states are data in a plate.
    pub(super) fn chains_as_plates(&mut self, block: Block) -> Block {
        let mut statements = Vec::new();
        for statement in block.statements {
            match self.weights_by_state(&statement) {
                Some(weights) => {
                    statements.extend(weights.statements);
                    statements.push(statement.keeping(&|_| false));
                }
                None => statements.push(statement),
            }
        }
        self.pruned(&Block { statements, results: block.results })
    }

    fn weights_by_state(&mut self, chain: &Statement) -> Option<Block> {
        let Op::Chain { steps, index, ref state, ref body } = chain.op else { return None };
        if !chain.op.runs(&Op::is_weight)
            || chain.op.runs(&Op::is_random)
            || !self.facts.varies(&chain.op)
        {
            return None;
        }
        // The guards stay, since they may be what keeps the next state from failing.
        let statements = body.statements.iter().map(|each| each.keeping(&Op::is_guard)).collect();
        let before = state.iter().map(|&(var, _)| Operand::from(var));
        let results = body.results[..state.len()].iter().copied().chain(before).collect();
        let mut step = Block { statements, results };
        self.prune_block(&mut step, &mut FxHashSet::default());
        let path = Op::Chain { steps, index, state: state.clone(), body: step };
        if path.free_vars().into_iter().any(|var| self.facts.is_varying(var.into())) {
            return None;
        }
        self.builder.span = chain.span;
        Some(self.block(|s| {
            let path = s.builder.copy_op(&mut Substitution::default(), &path);
            let states = s.builder.emit_compound(path).split_off(state.len());
            s.note_from(0);
            s.plate(steps, |s, step| {
                let mut copies = Substitution::default();
                copies.bind(index, step);
                for (&(var, _), &all) in state.iter().zip(&states) {
                    copies.bind(var, s.builder.index(all, step));
                }
                s.note_from(0);
                s.inline(&mut copies, body);
                Vec::new()
            })
        }))
    }

    /// The same block, with a draw for each element of a short plate that is read only at constants.
    pub(super) fn elements_as_draws(&mut self, mut block: Block) -> Block {
        for at in (0..block.statements.len()).rev() {
            let plate = &block.statements[at];
            let (Op::Plate { size, .. }, Some(the_loop)) = (&plate.op, Loop::of(&plate.op)) else {
                continue;
            };
            let Some(count) = size.count().filter(|count| (1..=MOST_ELEMENTS).contains(count))
            else {
                continue;
            };
            let arrays = plate.outs.iter().copied().collect();
            let is_constant = |each: &Statement| {
                each.op
                    .subscripts(&arrays)
                    .is_some_and(|all| all.iter().all(|at| at.literal().is_some()))
            };
            if plate.op.runs(&Op::is_draw) && block.statements[at + 1..].iter().all(is_constant) {
                self.builder.span = plate.span;
                let draws = self.block(|s| {
                    let arrays = unroll(s, &the_loop, count);
                    s.builder.define_all(&plate.outs, &arrays);
                    Vec::new()
                });
                block.statements.splice(at..=at, draws.statements);
            }
        }
        self.pruned(&block)
    }
}
