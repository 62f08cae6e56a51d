//! Loop unswitching: decides once for all the rows of a plate whether they are in a far tail.
//!
//! ```text
//! plate i of n: { guards; if far: … else: observe … }
//! ⇒   plate i of n: guards; if far: plate i of n: … else: plate i of n: observe …
//! ```
//!
//! The usual arm is then a plate of plain scores, which has sufficient statistics. The guards stay
//! outside the branch, where gradient methods take them for the support of an unknown bound.

use crate::analysis::needed;
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Emit, Folding, Functions, Literal, Op, Operand, Rewrite, Statement, Substitution, Var,
    nat,
};
use crate::tables::Prim;

/// Writes a plate that only weights with a branch around it, unless the condition differs by row.
pub fn unswitch(b: &mut Builder, op: &Op, var: Var, functions: &Functions) -> Option<()> {
    let (Op::Plate { size, index, body }, condition) = (op, var.into()) else { return None };
    (!op.runs(&Op::is_random)).then_some(())?;
    let sources = needed(body, &[condition], &|_| false);
    let is_source =
        |statement: &&Statement| statement.outs.iter().any(|&out| sources.contains(out));
    let slice: Vec<Statement> = body.statements.iter().filter(is_source).cloned().collect();
    let slice = Block { statements: slice, results: vec![condition] };
    (!slice.free_vars().contains(index) && !slice.has_effects(functions)).then_some(())?;

    let plate = Statement { outs: Vec::new(), op: op.clone(), span: b.span };
    let is_test = |op: &Op| op.is_guard() || op.is_check();
    Folding(b).copy(&mut Substitution::default(), &plate.keeping(&is_test));
    // With no rows, the condition is not computed, and so cannot fail.
    let has_rows = b.prim(Prim::Less, &[nat(0), *size]);
    let holds = b.branch(has_rows, |b, has_rows| match has_rows {
        true => Folding(b).inline(&mut Substitution::default(), &slice)[0],
        false => Operand::FALSE,
    });
    let weights = plate.keeping(&|op| !is_test(op));
    b.branches(holds, |b, holds| {
        let mut map = Substitution::default();
        map.replace(var, Literal::Bool(holds).into());
        map.bind(var, Literal::Bool(holds).into());
        Folding(b).copy(&mut map, &weights);
        Vec::new()
    });
    Some(())
}
