//! Pairs of values that are solved for together, by a change of coordinates.
//!
//! The pair is drawn from Lebesgue measure, and what it was computed from is observed. That keeps the
//! measure, and leaves only equations in one unknown. It makes no difference whether the two values are
//! then shifted, mixed, put in separate arrays, or observed at different times.
//!
//! ```text
//! x = r * cos(a)          x <~ lebesgue; y <~ lebesgue; d = sqrt(x ^ 2 + y ^ 2)
//! y = r * sin(a)     ⇒    observe(return r, d); observe(return mod(a, 2 * pi), atan2(y, x))
//!                         factor 1 / d
//! ```
//!
//! | module | rewrites |
//! | --- | --- |
//! | [`products`] | two products that share a radius, as above |
//! | [`bearings`] | the other way round: a distance and a bearing |
//! | [`turns`] | the observation of an angle, as a sum over its turns |

mod bearings;
mod products;
mod turns;

use super::solver::Formulas;
use crate::ir::builder::Builder;
use crate::ir::{Block, Note, Op, Operand, Program, Statement};
use crate::passes::editor::{self, Editor, Fused, Sheet};
use crate::source::Result;
use crate::tables::{Polar, Prim};
use crate::types::Type;

/// Each pair of a block takes a round.
const MOST_ROUNDS: usize = 100;

/// Solves a program as it is, or in other coordinates if it is refused or takes iteration. `solve` gives
/// one or more solutions, the best first. A refusal is that of the program as it is.
pub fn in_any(
    program: Program,
    solve: impl Fn(Program) -> Result<Vec<Program>>,
) -> Result<Vec<Program>> {
    let (mut has_bearing, mut has_half) = (false, [false; 2]);
    for block in program.blocks() {
        block.for_each_statement(&mut |statement| {
            let Op::Prim(prim, _) = statement.op else { return };
            has_bearing |= prim == Prim::Atan2;
            (0..2).for_each(|at| {
                has_half[at] |= Polar::ALL.iter().any(|it| it.functions[at] == prim)
            });
        });
    }
    // A bearing can be solved for on its own too, but not on the axes.
    if has_bearing
        && let Some(Ok(solved)) =
            changed(&program, &|prim| prim == Prim::Atan2, bearings::change).map(&solve)
    {
        return Ok(solved);
    }
    if has_half != [true; 2] {
        return solve(program);
    }
    let plain = solve(program.clone());
    let iterates = |op: &Op| matches!(op, Op::Prim(Prim::StopGradient, _));
    if plain
        .as_ref()
        .is_ok_and(|all| !all[0].body.statements.iter().any(|it| it.op.runs(&iterates)))
    {
        return plain;
    }
    let is_half = |prim| Polar::ALL.iter().any(|it| it.functions.contains(&prim));
    let Some(mut changed) = changed(&program, &is_half, products::change) else { return plain };
    turns::unwrap(&mut changed);
    solve(changed).or(plain)
}

/// The program after a rule has changed all the pairs that it can, if it can change any. The rule
/// looks for the primitives that are a `clue`.
fn changed(
    program: &Program,
    is_clue: &dyn Fn(Prim) -> bool,
    rule: fn(&mut Editor, &mut Sheet) -> Option<()>,
) -> Option<Program> {
    let (mut program, mut has_changed) = (program.clone(), false);
    editor::round(&mut program, &mut delay_arrays);
    editor::round(&mut program, &mut |editor, sheet| join_columns(editor, sheet, is_clue));
    for _ in 0..MOST_ROUNDS {
        if !editor::round(&mut program, &mut |editor, sheet| _ = rule(editor, sheet)) {
            break;
        }
        has_changed = true;
    }
    has_changed.then_some(program)
}

/// Moves each observation of an array of a block down to the last, so that their plates can be fused.
fn delay_arrays(editor: &mut Editor, sheet: &mut Sheet) {
    let observes_array = |&at: &usize| {
        sheet.get(at).is_some_and(|it| match &it.op {
            Op::Observe { ty, reaches_out: true, .. } => ty.element().is_some(),
            _ => false,
        })
    };
    let all: Vec<usize> = sheet.positions().filter(observes_array).collect();
    let statements: Vec<Statement> = all.iter().filter_map(|&at| sheet.get(at).cloned()).collect();
    if let [earlier @ .., _, last] = &all[..] {
        let outs: Vec<_> = statements.iter().flat_map(|it| it.outs.clone()).collect();
        if !sheet.reads(all[0]..last + 1, &outs) {
            editor.replace_all(sheet, &all[..=earlier.len()], *last, |editor| {
                statements.into_iter().for_each(|statement| editor.builder.push(statement));
            });
        }
    }
}

/// Fuses the observed plates of a block, if one holds a clue, so that both values of a row are in one block.
fn join_columns(editor: &mut Editor, sheet: &mut Sheet, is_clue: &dyn Fn(Prim) -> bool) {
    let is_column = |editor: &Editor, statement: &Statement| {
        matches!(statement.op, Op::Plate { .. })
            && statement.outs.iter().any(|&out| editor.observed.reads(out))
    };
    let columns =
        sheet.positions().filter_map(|at| sheet.get(at)).filter(|it| is_column(editor, it));
    let columns: Vec<_> = columns.map(|it| it.outs[0]).collect();
    for at in sheet.positions().rev() {
        let Some(last) = sheet.get(at).filter(|it| is_column(editor, it)) else { continue };
        let is_wanted = |it: &Statement| it.outs.first().is_some_and(|out| columns.contains(out));
        let Fused { plate, earlier } = editor.fuse(sheet, at, last, &is_wanted);
        if !earlier.is_empty()
            && plate.op.runs(&|op| matches!(op, Op::Prim(prim, _) if is_clue(*prim)))
        {
            editor.replace_all(sheet, &earlier, at, |editor| editor.builder.push(plate));
        }
    }
}

/// Writes the observation of a number at a real, against Lebesgue measure.
fn observe(b: &mut Builder, value: Operand, target: Operand) {
    let body = Block { statements: Vec::new(), results: vec![b.convert(value, &Type::Real)] };
    let target = vec![b.note(Note::Diffuse, target)];
    b.emit(Op::Observe { ty: Type::Real, target, body, reaches_out: true }, []);
}
