//! Rejecting an arm that the branches around it rule out, so that it need not be solved.
//!
//! ```text
//! if x < y: (if y < x: a else: b)    ⇒    if x < y: (if y < x: reject else: b)
//! ```

use crate::ir::{Op, Operand};
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::loops::fusion;
use crate::passes::disintegrate::solver::Solver;
use crate::tables::Prim;
use crate::types::Type;

/// How many of the latest assumptions are consulted about a condition.
const MOST_ASSUMPTIONS: usize = 16;

pub fn reject_impossible_arm(solver: &mut Solver, node: NodeId) {
    let statement = solver.heap().statement(node);
    let Op::If { condition, .. } = statement.op else { return };
    let Some(truth) = truth(solver, condition) else { return };
    let mut statement = (*statement).clone();
    solver.builder.open();
    solver.builder.guard(Operand::FALSE);
    let types: Vec<Type> = statement.outs.iter().map(|&out| solver.ty(out.into())).collect();
    let results = solver.builder.emit(Op::Undefined, types);
    *statement.op.blocks_mut()[usize::from(truth)] = solver.builder.close(results);
    solver.replace(node, statement);
}

/// The value of a condition, if the arms that are being solved settle it.
fn truth(solver: &Solver, condition: Operand) -> Option<bool> {
    let applied = |operand| match &solver.find(fwd_eval(solver, operand))?.1.op {
        Op::Prim(prim, operands) => Some((*prim, operands.clone())),
        _ => None,
    };
    let without_not = |(condition, truth): (Operand, bool)| match applied(condition) {
        Some((Prim::Not, inner)) => (inner[0], !truth),
        _ => (condition, truth),
    };
    let are_alike = |a, b| fusion::are_alike(solver, a, b);
    let (asked, sign) = without_not((condition, true));
    let assumptions = solver.scopes().assumptions().take(MOST_ASSUMPTIONS);
    assumptions.map(without_not).find_map(|(known, truth)| {
        if are_alike(asked, known) {
            return Some(truth == sign);
        }
        let is_excluded = match (applied(asked)?, applied(known)?) {
            ((Prim::Less, a), (Prim::Less, b)) => are_alike(a[0], b[1]) && are_alike(a[1], b[0]),
            ((Prim::Equal, a), (Prim::Equal, b)) => {
                are_alike(a[0], b[0]) && a[1].literal()? != b[1].literal()?
            }
            _ => false,
        };
        (truth && is_excluded).then_some(!sign)
    })
}
