//! One form for each of several things that a model can spell in many ways. The passes after this
//! one match only that form.
//!
//! | module | form |
//! | --- | --- |
//! | [`clamps`] | a choice of the lesser or the greater is a `min` or a `max`, and a clamp is `min(max(x, lo), hi)` |
//! | [`chains`] | a counter is a function of the index; an extreme or a total is a fold |
//! | [`guards`] | a conjunction of bounds is one guard for each |
//! | [`sizes`] | a size that may be an error is a check, and then that size |
//!
//! The result has the same measure, up to rounding, and makes the same draws.

mod chains;
mod clamps;
mod guards;
mod sizes;

use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::analysis::{Dependence, Facts};
use crate::ir::builder::Builder;
use crate::ir::{
    Emit, Functions, Op, Operand, Program, Rewrite, Statement, Substitution, Var, nat, remove_dead,
};
use crate::tables::Prim;

pub fn canonicalize(mut program: Program) -> Program {
    let is_spelled_variously = |op: &Op| {
        matches!(
            op,
            Op::If { .. } | Op::Chain { .. } | Op::Guard(_) | Op::Prim(Prim::Min | Prim::Max, _)
        )
    };
    let mut has_work = false;
    for block in program.blocks() {
        block.for_each_statement(&mut |statement| has_work |= is_spelled_variously(&statement.op));
    }
    if !has_work {
        return program;
    }
    let mut pass = Canonicalizer {
        nan: may_be_nan(&program),
        sizes: sizes::Sizes::of(&program),
        builder: Builder::new(std::mem::take(&mut program.vars), program.span),
        functions: program.functions.clone(),
        conjunctions: FxHashMap::default(),
        folds: FxHashMap::default(),
    };
    pass.copy_bodies(&mut program);
    program.vars = pass.builder.vars;
    remove_dead(&mut program);
    program
}

struct Canonicalizer {
    builder: Builder,
    functions: Functions,
    /// The old variables that may be NaN, or are computed from one. A NaN fails every comparison,
    /// which a model may rely on, so such a comparison is not turned around.
    nan: Dependence<bool>,
    /// The old branches that stand for `&&` or `||`, and their negations, by the boolean that they bind.
    conjunctions: FxHashMap<Var, Rc<Statement>>,
    /// The old folds over the first elements of an array: their operator, that array and how many.
    folds: FxHashMap<Var, (Prim, [Operand; 2])>,
    sizes: sizes::Sizes,
}

fn may_be_nan(program: &Program) -> Dependence<bool> {
    let (facts, mut found) = (Facts::default(), Dependence::default());
    let is_source = |op: &Op| match op {
        Op::Prim(..) => facts.risks(op, &program.vars).nan,
        _ => matches!(op, Op::Call(..) | Op::Apply(..) | Op::Run(_)) || !op.is_transparent(),
    };
    for &parameter in program.functions.values().flat_map(|function| &function.parameters) {
        found.raise(parameter, true);
    }
    for statement in program.blocks().flat_map(|block| &block.statements) {
        found.trace(statement, &is_source, &mut |_, _| {});
    }
    found
}

impl Emit for Canonicalizer {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

impl Rewrite for Canonicalizer {
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        if let Some(values) = self.sized(map, statement) {
            return values;
        }
        match statement.op {
            Op::Prim(prim @ (Prim::Min | Prim::Max), ref both) => {
                let whole = (0..2).find(|&at| {
                    let fold = both[at].var().and_then(|var| self.folds.get(&var));
                    fold.is_some_and(|&(own, over)| {
                        let (over, start) =
                            (over.map(|it| map.operand(it)), map.operand(both[1 - at]));
                        own == prim && chains::starts_from_first(&mut self.builder, over, start)
                    })
                });
                let both = [0, 1].map(|at| map.operand(both[at]));
                vec![
                    whole.map_or_else(
                        || clamps::extreme(&mut self.builder, prim, both),
                        |at| both[at],
                    ),
                ]
            }
            Op::Fold { fold, lo, hi, index, ref body } if lo == nat(0) => {
                let array = chains::array_of_terms(body, index, body.results[0]);
                self.folds.extend(array.map(|it| (statement.outs[0], (fold.operator(), [it, hi]))));
                self.copy_plainly(map, statement)
            }
            Op::Guard(holds) => {
                self.guard(map, holds, true);
                Vec::new()
            }
            Op::Prim(Prim::Not, ref inner)
                if inner[0].var().is_some_and(|var| self.conjunctions.contains_key(&var)) =>
            {
                self.conjunctions.insert(statement.outs[0], Rc::new(statement.clone()));
                self.copy_plainly(map, statement)
            }
            Op::If { .. } => {
                self.note_conjunction(statement);
                self.copy_plainly(map, statement)
            }
            _ => self.copy_plainly(map, statement),
        }
    }

    fn append(&mut self, op: Op, original: &Statement) -> Vec<Operand> {
        self.sizes.note_loop(&op);
        match original.op {
            Op::If { condition, .. }
                if !self.nan.of(condition)
                    && let Some(value) = clamps::of_branch(&mut self.builder, &op) =>
            {
                vec![value]
            }
            Op::Chain { .. } => chains::append(&mut self.builder, op, &self.functions),
            _ => self.builder.append(op, original),
        }
    }
}
