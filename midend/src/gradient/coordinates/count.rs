//! The number of coordinates. It must be known before there is a position, so a slice of the program
//! computes it on its own.

use cranelift_entity::{EntityRef, EntitySet};
use hkc_frontend::analysis::{Shapes, Size};
use hkc_frontend::ir::builder::Builder;
use hkc_frontend::ir::{
    FunctionId, Op, Operand, Program, Rewrite, Statement, Substitution, Var, nat,
};
use hkc_frontend::source::Result;
use hkc_frontend::tables::Prim;

use crate::gradient::dependence::{only_draws, retain};
use crate::gradient::no_gradient;
use crate::gradient::signatures::remove_dead_across_calls;

/// Replaces the last result, which is the cursor after every coordinate.
pub fn count_ahead(program: &mut Program, position: Var) -> Result<()> {
    let mut count = program.clone();
    count.body.results = program.body.results.pop().into_iter().collect();
    let shapes = Shapes::of(&count);
    let mut random = EntitySet::new();
    random.insert(position);
    for body in count.blocks_mut() {
        retain(body, &mut |statement| {
            // The size of an array of unknowns is seldom unknown itself.
            if let Op::Size(Operand::Var(array)) = statement.op {
                match shapes.earliest_size(array) {
                    Size::Value(size) => statement.op = Op::Prim(Prim::Add, vec![size, nat(0)]),
                    Size::Of(earlier, 0) => statement.op = Op::Size(earlier.into()),
                    _ => {}
                }
            }
            let op = &statement.op;
            if only_draws(op, program) || matches!(op, Op::Plus(_)) {
                random.extend(statement.outs.iter().copied());
                statement.op = Op::Undefined;
            }
            !statement.op.is_weight() && !statement.op.is_check()
        });
    }
    count.functions.values_mut().for_each(|function| function.is_measure = false);
    remove_dead_across_calls(&mut count);

    let mut is_random = false;
    for body in count.blocks() {
        body.for_each_use(&mut |used| is_random |= used.var().is_some_and(|v| random.contains(v)));
    }
    if is_random {
        let repeats = |op: &Op| matches!(op, Op::Call(..)) || !op.blocks().is_empty();
        let last = count.body.statements.iter().rfind(|statement| repeats(&statement.op));
        let span = last.map_or(program.span, |statement| statement.span);
        return Err(no_gradient(span, "the number of its unknowns is itself random"));
    }

    // Functions are renumbered when some are dropped, so the slice's follow the program's.
    let offset = program.functions.len();
    let mut renumber = |statement: &mut Statement| {
        if let Op::Call(callee, _) = &mut statement.op {
            *callee = FunctionId::new(callee.index() + offset);
        }
        true
    };
    count.blocks_mut().for_each(|body| retain(body, &mut renumber));
    let mut b = Builder::new(std::mem::take(&mut program.vars), program.span);
    for (_, mut function) in count.functions {
        let mut map = Substitution::default();
        function.parameters.iter_mut().for_each(|var| *var = map.rename(&mut b, *var));
        function.body = b.copy_block(&mut map, &function.body);
        program.functions.push(function);
    }
    let count = b.copy_block(&mut Substitution::default(), &count.body);
    program.vars = b.vars;
    program.body.statements.splice(..0, count.statements);
    program.body.results.extend(count.results);
    Ok(())
}
