//! Which draws of a residual program its weights depend on.

use cranelift_entity::EntitySet;
use hkc_frontend::analysis::{Dependence, needed};
use hkc_frontend::ir::{Block, FunctionId, Op, Program, Statement, Var};

/// Keeps the statements that `edit` approves of, at any depth, after it has had its way with them.
pub fn retain(block: &mut Block, edit: &mut impl FnMut(&mut Statement) -> bool) {
    block.statements.retain_mut(|statement| {
        let is_kept = edit(statement);
        statement.op.blocks_mut().into_iter().for_each(|inner| retain(inner, edit));
        is_kept
    });
}

/// Whether a statement draws without changing the weight.
pub fn only_draws(op: &Op, program: &Program) -> bool {
    match op {
        Op::Draw(family, _) => family.entry().is_probability,
        Op::Call(callee, _) => {
            program.functions[*callee].is_measure
                && !weighs(*callee, program, &mut EntitySet::new())
        }
        _ => false,
    }
}

fn weighs(function: FunctionId, program: &Program, seen: &mut EntitySet<FunctionId>) -> bool {
    let mut found = false;
    if seen.insert(function) {
        program.functions[function].body.for_each_statement(&mut |statement| {
            found |= match &statement.op {
                Op::Score { .. } | Op::Factor(_) | Op::Guard(_) | Op::Plus(_) => true,
                Op::Draw(family, _) => !family.entry().is_probability,
                Op::Call(callee, _) => weighs(*callee, program, seen),
                _ => false,
            };
        });
    }
    found
}

/// The variables that some weight depends on.
pub fn weighed(program: &Program) -> EntitySet<Var> {
    let weighs = |op: &Op| match op {
        Op::Draw(..) => !only_draws(op, program),
        Op::Call(..) => op.has_effects(&program.functions) && !only_draws(op, program),
        _ => op.is_weight() || op.is_random(),
    };
    let mut found = needed(&program.body, &[], &weighs);
    program.body.for_each_statement(&mut |statement| {
        if weighs(&statement.op) && statement.op.blocks().is_empty() {
            found.extend(statement.outs.iter().copied());
        }
    });
    found
}

/// What depends on the arm that a sum of measures takes, or on an operation that `is_source` picks.
pub fn dependents(block: &Block, is_source: &dyn Fn(&Op) -> bool) -> Dependence<bool> {
    Dependence::within(&block.statements, &[], &|op| is_source(op) || matches!(op, Op::Plus(_)))
}
