//! A point whose distance and bearing are both observed.
//!
//! ```text
//! q = x ^ 2 + y ^ 2          q <~ lebesgue(0, ∞); a <~ lebesgue(-pi, pi); factor 0.5
//! a = atan2(y, x)       ⇒    observe(return x, sqrt(q) * cos(a)); observe(return y, sqrt(q) * sin(a))
//! ```

use super::observe;
use crate::ir::{Op, Operand};
use crate::passes::disintegrate::solver::Formulas;
use crate::passes::editor::{Editor, Sheet};
use crate::tables::Prim;
use crate::types::Type;

/// Changes the coordinates of one such point in a block.
pub fn change(editor: &mut Editor, sheet: &mut Sheet) -> Option<()> {
    let determined = |wanted: Prim| -> Vec<(usize, [Operand; 2])> {
        let each = sheet.positions().filter_map(|at| match sheet.get(at)? {
            statement if !editor.observed.determines(*statement.outs.first()?) => None,
            statement => match &statement.op {
                Op::Prim(prim, both) if *prim == wanted => Some((at, [both[0], both[1]])),
                _ => None,
            },
        });
        each.collect()
    };
    let sums = determined(Prim::Add);
    let (bearing, square, [y, x]) =
        determined(Prim::Atan2).into_iter().find_map(|(at, both)| {
            let [y, x] = both.map(|it| Some(unconverted(sheet, it)));
            let has_both = |(_, terms): &&(usize, [Operand; 2])| {
                let bases = terms.map(|term| base_of_square(sheet, term));
                x != y && (bases == [x, y] || bases == [y, x])
            };
            Some((at, sums.iter().find(has_both)?.0, [y?, x?]))
        })?;
    let mut places = [(square, 0), (bearing, 1)];
    places.sort_unstable();
    let mut drawn = None;
    for (at, which) in places {
        let out = sheet.get(at)?.outs[0];
        editor.replace(sheet, at, |editor| {
            let b = &mut editor.builder;
            let pair = drawn.get_or_insert_with(|| {
                let pair = ["lebesgue(0, ∞)", "lebesgue(-pi, pi)"].map(|text| b.compute(text, &[]));
                for (value, text) in [(x, "sqrt(abs(q)) * cos(a)"), (y, "sqrt(abs(q)) * sin(a)")] {
                    let target = b.compute_as(&Type::Real, text, &[("q", pair[0]), ("a", pair[1])]);
                    observe(b, value, target);
                }
                b.formula("factor(0.5)", &[], None);
                pair
            });
            let value = b.convert(pair[which], &b.ty(out.into()));
            b.define(out, value);
        });
    }
    Some(())
}

fn unconverted(sheet: &Sheet, mut value: Operand) -> Operand {
    while let Some((Prim::ToReal, operands)) = sheet.applied(value) {
        value = operands[0];
    }
    value
}

fn base_of_square(sheet: &Sheet, square: Operand) -> Option<Operand> {
    let base = match sheet.applied(unconverted(sheet, square))? {
        (Prim::Mul, &[base, other]) if base == other => base,
        (Prim::NatPow | Prim::Pow, &[base, power]) if power.literal()?.as_f64() == 2.0 => base,
        _ => return None,
    };
    Some(match sheet.applied(base) {
        Some((Prim::Abs, operands)) => unconverted(sheet, operands[0]),
        _ => unconverted(sheet, base),
    })
}
