//! Draws an observed total or extreme at once, so that it can be solved for as any draw is.
//!
//! ```text
//! xs <~ plate _ of n: poisson(l)        ⇒    total <~ poisson(n * l)
//! observe(return sum(xs), t)                 observe(return total, t)
//! ```
//!
//! | module | pools |
//! | --- | --- |
//! | [`rows`] | the terms of a fold or a counting chain, with the plates that draw them |
//! | [`windows`] | folds over parts of an array, or over a list, by bringing them to that form |
//! | [`totals`] | sums in a family that is closed under them |
//! | [`events`] | the number of rows in which something happens |
//! | [`extremes`] | the greatest or the least of some counts |

mod events;
mod extremes;
mod rows;
mod totals;
mod windows;

use cranelift_entity::EntitySet;
use rustc_hash::FxHashSet;

use super::editor::{self, Editor, Fused, Sheet};
use crate::analysis::{Definitions, Facts, Observed};
use crate::ir::{Emit, Fold, Op, Operand, Program, Statement, Var, nat};
use crate::tables::Prim;
use crate::types::Type;

/// Each level of nested totals takes a round or two.
const MOST_ROUNDS: usize = 12;

/// Gives a program of the same measure. One in which nothing can be pooled stays as it is.
pub fn pool(program: Program) -> Program {
    if !may_pool(&program) {
        return program;
    }
    let (mut edited, mut has_pooled) = (program.clone(), false);
    for _ in 0..MOST_ROUNDS {
        let observed = Observed::of(&edited, &Facts::default());
        let weighed = editor::weighed_apart(&edited, &|statement| {
            matches!(statement.op, Op::Fold { fold: Fold::Sum, .. })
                && observed.reads(statement.outs[0])
        });
        let mut edit = |editor: &mut Editor, sheet: &mut Sheet| {
            let mut seen = FxHashSet::default();
            for at in sheet.positions().rev() {
                has_pooled |= pool_at(editor, sheet, at, &weighed, &mut seen).is_some();
            }
        };
        if !editor::round(&mut edited, &mut edit) {
            break;
        }
    }
    if has_pooled { edited } else { program }
}

/// Whether an observed value is computed from a loop over draws, or from two draws that may be combined.
fn may_pool(program: &Program) -> bool {
    let observed = Observed::of(program, &Facts::default());
    let (mut draws, mut combinable, mut folds, mut is_combined) = (0, 0, false, false);
    for block in program.blocks() {
        block.for_each_statement(&mut |Statement { outs, op, .. }| match op {
            _ if !outs.iter().any(|&out| observed.reads(out)) => {}
            Op::Draw(..) | Op::Plus(_) => {
                draws += 1;
                combinable += usize::from(is_combinable(op));
            }
            Op::Fold { .. } => folds = true,
            Op::Chain { .. } => folds |= outs.len() == 1,
            _ => is_combined |= combines(op),
        });
    }
    folds && draws > 0 || is_combined && combinable > 1
}

/// Whether an operation is a draw that is worth combining with one other. Normals are solved for as
/// they stand, and the simplifier then adds their variances.
fn is_combinable(op: &Op) -> bool {
    let Op::Draw(family, _) = op else { return false };
    family.entry().outcome == Type::Prob && family.of_sum().is_some()
        || extremes::has_tails(*family)
}

/// Pools the statement at a position, unless that has been `seen` as part of a longer sum.
fn pool_at(
    editor: &mut Editor,
    sheet: &mut Sheet,
    at: usize,
    weighed: &EntitySet<Var>,
    seen: &mut FxHashSet<usize>,
) -> Option<()> {
    let is_observed =
        |&out: &Var| editor.observed.reads(out) && editor.facts.is_varying(out.into());
    let statement =
        sheet.get(at).filter(|it| it.outs.iter().any(is_observed) && !seen.contains(&at))?;
    let pooled = match (&statement.op, combiner(statement)) {
        (Op::Prim(..), Some(Prim::Add)) => {
            let (terms, inside) = leaves(editor, sheet, at, Prim::Add);
            seen.extend(&inside);
            totals::of_draws(editor, sheet, at, terms, inside)
        }
        (_, Some(Prim::Add)) => totals::of_rows(editor, sheet, at, weighed),
        (_, Some(prim)) => extremes::pool(editor, sheet, at, prim),
        (_, None) => None,
    };
    if pooled.is_none() {
        bring_rows_together(editor, sheet, at)
            .or_else(|| windows::separate(editor, sheet, at))
            .or_else(|| windows::cut(editor, sheet, at))
            .or_else(|| windows::unroll(editor, sheet, at));
    }
    pooled
}

/// The primitive by which a statement may combine draws: `+`, `max` or `min`.
fn combiner(statement: &Statement) -> Option<Prim> {
    let prim = match &statement.op {
        Op::Prim(prim, _) => *prim,
        Op::Fold { fold, .. } => fold.operator(),
        Op::Chain { state, body, .. } if state.len() == 1 && statement.outs.len() == 1 => {
            match Definitions::of(&body.statements).applied(body.results[0]) {
                Some((prim @ (Prim::Max | Prim::Min), _)) => prim,
                _ => Prim::Add,
            }
        }
        _ => return None,
    };
    matches!(prim, Prim::Add | Prim::Max | Prim::Min).then_some(prim)
}

/// Fuses a loop with the plates whose rows it combines, so that the next round finds each row in one block.
fn bring_rows_together(editor: &mut Editor, sheet: &mut Sheet, at: usize) -> Option<()> {
    let statement = sheet.get(at)?;
    let (last, fold) = match statement.op {
        Op::Plate { .. } => (statement.clone(), None),
        Op::Fold { fold, .. } => {
            (rows::tabulate(editor, statement)?, Some((fold, statement.outs[0])))
        }
        _ => return None,
    };
    let gathers = |op: &Op| matches!(op, Op::Fold { .. }) || fold.is_none() && combines(op);
    last.op.inner().any(|it| it.op.runs(&gathers)).then_some(())?;
    let Fused { plate, earlier } = editor.fuse(sheet, at, &last, &|_| false);
    let rows = || earlier.iter().filter_map(|&at| sheet.get(at)).flat_map(|it| it.op.inner());
    let is_nested = rows().any(|row| row.op.is_loop() && row.op.runs(&Op::is_draw));
    (is_nested || fold.is_none() && rows().filter(|row| is_combinable(&row.op)).count() > 1)
        .then_some(())?;
    editor.replace_all(sheet, &earlier, at, |editor| {
        let (b, terms) = (&mut editor.builder, last.outs[0].into());
        b.push(plate);
        if let Some((fold, out)) = fold {
            let size = b.size(terms);
            let all = b.fold(fold, nat(0), size, |b, position| b.index(terms, position));
            b.define(out, all);
        }
    });
    Some(())
}

fn combines(op: &Op) -> bool {
    matches!(op, Op::Prim(Prim::Add | Prim::Max | Prim::Min, _))
}

/// The operands of a tree of one primitive whose root is at a position. It goes on through the values
/// that nothing else reads, and through their widening. Gives the positions inside the tree too.
fn leaves(editor: &Editor, sheet: &Sheet, root: usize, prim: Prim) -> (Vec<Operand>, Vec<usize>) {
    let statement = sheet.get(root).expect("the root is there");
    let mut pending: Vec<Operand> = statement.op.operands().into_iter().rev().copied().collect();
    let (mut found, mut inside) = (Vec::new(), Vec::new());
    while let Some(value) = pending.pop() {
        match editor.sole(sheet, value) {
            Some((at, Statement { op: Op::Prim(own, operands), .. }))
                if [prim, Prim::ToInt, Prim::ToReal].contains(own) =>
            {
                inside.push(at);
                pending.extend(operands.iter().rev());
            }
            _ => found.push(value),
        }
    }
    (found, inside)
}
