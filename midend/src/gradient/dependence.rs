//! Which draws of a residual program its weights depend on.

use cranelift_entity::{EntitySet, SecondaryMap};
use hkc_frontend::analysis::{Dependence, needed};
use hkc_frontend::ir::{Block, FunctionId, Op, Operand, Program, Statement, Var};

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
        Op::Call(..) => {
            let weighs = |op: &Op| match op {
                Op::Draw(family, _) => !family.entry().is_probability,
                _ => op.is_weight() || matches!(op, Op::Plus(_)),
            };
            reaches(op, program, &Op::is_draw) && !reaches(op, program, &weighs)
        }
        _ => false,
    }
}

/// Whether an operation is of a kind, or runs one that is, in its blocks or in the functions that it calls.
pub fn reaches(op: &Op, program: &Program, kind: &dyn Fn(&Op) -> bool) -> bool {
    let (mut pending, mut seen) = (vec![op], EntitySet::new());
    while let Some(op) = pending.pop() {
        match op {
            _ if kind(op) => return true,
            Op::Call(callee, _) if seen.insert(*callee) => {
                let statements = &program.functions[*callee].body.statements;
                pending.extend(statements.iter().map(|statement| &statement.op));
            }
            _ => pending.extend(op.inner().map(|statement| &statement.op)),
        }
    }
    false
}

/// The variables that some weight depends on.
///
/// A function that only draws is left out of the density or kept as a whole. So once a weight depends
/// on one of its results, all its draws count.
pub fn weighed(program: &Program) -> EntitySet<Var> {
    let (mut found, mut whole) = (EntitySet::new(), EntitySet::new());
    let mut results = SecondaryMap::<FunctionId, Vec<Operand>>::new();
    let functions = program.functions.iter().map(|(id, function)| (Some(id), &function.body));
    let bodies: Vec<_> = [(None, &program.body)].into_iter().chain(functions).collect();
    let mut is_new = true;
    while std::mem::take(&mut is_new) {
        for &(id, body) in &bodies {
            let is_whole = id.is_some_and(|id| whole.contains(id));
            let calls_whole =
                |op: &Op| matches!(op, Op::Call(callee, _) if whole.contains(*callee));
            let weighs = |op: &Op| match op {
                _ if only_draws(op, program) => is_whole || reaches(op, program, &calls_whole),
                Op::Call(..) => op.has_effects(&program.functions),
                _ => op.is_weight() || op.is_random(),
            };
            found.extend(needed(body, id.map_or(&[], |id| &results[id]), &weighs).iter());
            let mut joining = Vec::new();
            body.for_each_statement(&mut |Statement { outs, op, .. }| match *op {
                Op::Call(callee, _) => {
                    let given = outs.iter().zip(&program.functions[callee].body.results);
                    for (_, result) in given.filter(|(out, _)| found.contains(**out)) {
                        if !results[callee].contains(result) {
                            results[callee].push(*result);
                            is_new = true;
                        }
                    }
                    if only_draws(op, program) && (weighs(op) || !results[callee].is_empty()) {
                        joining.push(callee);
                    }
                }
                Op::Draw(..) if weighs(op) => found.extend(outs.iter().copied()),
                _ => {}
            });
            joining.into_iter().for_each(|callee| is_new |= whole.insert(callee));
        }
    }
    found
}

/// What depends on the arm that a sum of measures takes, or on an operation that `is_source` picks.
pub fn dependents(block: &Block, is_source: &dyn Fn(&Op) -> bool) -> Dependence<bool> {
    Dependence::within(&block.statements, &[], &|op| is_source(op) || matches!(op, Op::Plus(_)))
}
