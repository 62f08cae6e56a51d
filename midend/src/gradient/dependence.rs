//! What depends on what in a residual program.

use cranelift_entity::EntitySet;
use hkc_frontend::ir::{Block, FunctionId, Op, Operand, Program, Statement, Var, remove_dead};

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
    let mut slice = program.clone();
    slice.body.results.clear();
    retain(&mut slice.body, &mut |statement| {
        // A pure statement with the same operands stays exactly if its value is needed.
        if only_draws(&statement.op, program) {
            statement.op = Op::ArrayLiteral(statement.op.operands().into_iter().copied().collect());
        }
        !matches!(statement.op, Op::Check { .. })
    });
    remove_dead(&mut slice);
    let mut needed = EntitySet::new();
    slice.body.for_each_statement(&mut |statement| needed.extend(statement.outs.iter().copied()));
    needed
}

/// The variables that may depend on a statement that `is_source` picks.
pub fn dependents(block: &Block, is_source: &impl Fn(&Statement) -> bool) -> EntitySet<Var> {
    let mut found = EntitySet::new();
    spread(block, is_source, &mut found);
    found
}

pub fn reads_any(op: &Op, vars: &EntitySet<Var>) -> bool {
    op.operands().into_iter().any(|operand| operand.var().is_some_and(|var| vars.contains(var)))
}

fn spread(block: &Block, is_source: &impl Fn(&Statement) -> bool, found: &mut EntitySet<Var>) {
    let has = |found: &EntitySet<Var>, operand: &Operand| {
        operand.var().is_some_and(|var| found.contains(var))
    };
    for statement in &block.statements {
        let op = &statement.op;
        let mut depends = is_source(statement) || reads_any(op, found) || matches!(op, Op::Plus(_));
        for inner in op.blocks() {
            if !depends {
                spread(inner, is_source, found);
                depends = inner.results.iter().any(|result| has(found, result));
            }
            // A loop's state may carry the dependence back to its start.
            if reads_any(op, found) || (depends && matches!(op, Op::Chain { .. })) {
                found.extend(op.binders().into_iter().copied());
            }
            if depends {
                spread(inner, is_source, found);
            }
        }
        if depends {
            found.extend(statement.outs.iter().copied());
        }
    }
}
