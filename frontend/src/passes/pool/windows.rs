//! Folds over parts of an array, rewritten so that each has draws of its own.
//!
//! ```text
//! x <~ plate i of n: m(i)               a <~ plate i of k: m(i); b <~ plate i of n - k: m(k + i)
//! (sum(x[:k]), sum(x[k:]))         ⇒    (sum(a), sum(b))
//!
//! sum(concat(x, y))                ⇒    sum(x) + sum(y)
//! maximum([a, b])                  ⇒    max(a, b)
//! ```

use crate::analysis::Definitions;
use crate::ir::builder::OUT_OF_RANGE;
use crate::ir::{
    Elements, Emit, Folding, Literal, Op, Operand, Rewrite, Statement, Substitution, Var, nat,
};
use crate::passes::editor::{Editor, Sheet};
use crate::tables::Prim;
use crate::types::Type;

/// The longest list that is written out.
const MOST_LISTED: usize = 32;

/// The elements of an array that the fold at a position reads: one for each index, at an offset.
struct Window {
    position: usize,
    offset: Operand,
    ends: [Operand; 2],
}

impl Window {
    fn of(editor: &Editor, position: usize, reader: &Statement, array: Var) -> Option<Self> {
        let Op::Fold { lo, hi, index, ref body, .. } = reader.op else { return None };
        let &[subscript] = &reader.op.subscripts(&[array].into_iter().collect())?[..] else {
            return None;
        };
        let locals = Definitions::of(&body.statements);
        let offset = match locals.applied(subscript) {
            _ if subscript == index.into() => nat(0),
            Some((Prim::Add, &[own, offset] | &[offset, own])) if own == index.into() => offset,
            _ => return None,
        };
        let is_fixed = locals.get(offset).is_none() && offset != index.into();
        let is_always_read = body
            .statements
            .iter()
            .any(|it| matches!(it.op, Op::Index(of, _) if of == array.into()));
        (is_fixed
            && is_always_read
            && editor.builder.ty(lo) == Type::Nat
            && editor.observed.reads(reader.outs[0]))
        .then_some(Self { position, offset, ends: [lo, hi] })
    }

    /// Where it starts and where it ends, each as a variable or none, plus a constant.
    fn span(&self) -> [Option<(Option<Var>, i64)>; 2] {
        self.ends.map(|end| match (end.nat(), self.offset.nat()) {
            (Some(a), Some(b)) => Some((None, a.checked_add(b)?)),
            (Some(constant), None) => Some((self.offset.var(), constant)),
            (None, Some(constant)) => Some((end.var(), constant)),
            (None, None) => None,
        })
    }

    fn is_before(&self, other: &Self) -> bool {
        let (Some(end), Some(start)) = (self.span()[1], other.span()[0]) else { return false };
        (end.0.is_none() || end.0 == start.0) && end.1 <= start.1
    }
}

/// Gives each fold that reads the plate at a position a plate of its own, if they read separate parts
/// of it and nothing else reads it. The plate stays, for the checks of its parameters.
pub fn separate(editor: &mut Editor, sheet: &mut Sheet, at: usize) -> Option<()> {
    let plate = sheet.get(at)?;
    let (&Op::Plate { size, index, ref body }, &[array]) = (&plate.op, &plate.outs[..]) else {
        return None;
    };
    let weighs = |op: &Op| match op {
        Op::Draw(family, _) => !family.entry().is_probability,
        _ => op.is_weight() || op.is_random(),
    };
    (plate.op.runs(&Op::is_draw) && !plate.op.runs(&weighs)).then_some(())?;
    let (mut windows, mut unseen) = (Vec::new(), editor.uses(array.into()));
    for position in at + 1..sheet.positions().end {
        let Some(reader) = sheet.get(position).filter(|_| unseen > 0) else { continue };
        let before = unseen;
        reader.op.for_each_use(&mut |operand| unseen -= usize::from(operand == array.into()));
        if unseen < before {
            windows.push(Window::of(editor, position, reader, array)?);
        }
    }
    let is_whole = |it: &Window| {
        [it.offset, it.ends[0]] == [nat(0); 2] && editor.facts.shapes.are_equal(it.ends[1], size)
    };
    let is_apart = |(count, it): (usize, &Window)| {
        windows[..count].iter().all(|other| it.is_before(other) || other.is_before(it))
    };
    if unseen > 0 || windows.iter().any(is_whole) || !windows.iter().enumerate().all(is_apart) {
        return None;
    }
    let row = body.clone();
    for Window { position, offset, ends: [lo, hi] } in windows {
        let reader = sheet.get(position)?.clone();
        let Op::Fold { fold, index: own, body, .. } = reader.op else { return None };
        editor.replace(sheet, position, |editor| {
            let b = &mut editor.builder;
            let (count, start) = (b.count_between(lo, hi), b.prim(Prim::Add, &[lo, offset]));
            let named = [("count", count), ("start", start), ("size", size)];
            let fits = b.formula("count == 0 || start + count <= size", &named, None)[0];
            let first_outside = b.prim(Prim::Max, &[start, size]);
            b.check(fits, OUT_OF_RANGE, &[first_outside, size]);
            let part = b.plate(count, |b, step| {
                let mut map = Substitution::default();
                map.bind(index, b.prim(Prim::Add, &[start, step]));
                b.inline(&mut map, &row)
            })[0];
            let all = b.fold(fold, nat(0), count, |b, step| {
                let mut map = Substitution::default();
                map.bind(own, b.prim(Prim::Add, &[lo, step]));
                map.bind_elements(array, Elements::Only { element: b.index(part, step), size });
                Folding(b).inline(&mut map, &body)[0]
            });
            b.define(reader.outs[0], all);
        });
    }
    Some(())
}

/// Writes out the fold at a position, if it runs over a short list of values.
pub fn unroll(editor: &mut Editor, sheet: &mut Sheet, at: usize) -> Option<()> {
    let reader = sheet.get(at)?.clone();
    let Op::Fold { fold, lo, hi, index, ref body } = reader.op else { return None };
    let count = hi.count().filter(|count| lo == nat(0) && (1..=MOST_LISTED).contains(count))?;
    let (list, elements) =
        reader.op.free_vars().into_iter().find_map(|var| match &sheet.find(var.into())?.1.op {
            Op::ArrayLiteral(all) if all.len() == count && editor.facts.is_varying(var.into()) => {
                Some((var, all.clone()))
            }
            _ => None,
        })?;
    editor.replace(sheet, at, |editor| {
        let (b, mut map) = (&mut editor.builder, Substitution::default());
        let ty = b.ty(elements[0]);
        map.bind(list, b.array(elements, ty));
        let mut all = None;
        for position in 0..count {
            map.bind(index, nat(position));
            let term = Folding(b).inline(&mut map, body)[0];
            all = Some(all.map_or(term, |all| b.prim(fold.operator(), &[all, term])));
        }
        b.define(reader.outs[0], all.expect("the list is not empty"));
    });
    Some(())
}

/// Cuts the fold at a position in two, if it runs over one array after another.
pub fn cut(editor: &mut Editor, sheet: &mut Sheet, at: usize) -> Option<()> {
    let reader = sheet.get(at)?.clone();
    let Op::Fold { fold, lo, hi, index, ref body } = reader.op else { return None };
    let locals = Definitions::of(&body.statements);
    let applied = |value| locals.applied(value).or_else(|| sheet.applied(value));
    let (is_first, first, second) = body.statements.iter().find_map(|statement| {
        let Op::If { condition, .. } = statement.op else { return None };
        let (Prim::Less, &[own, first]) = locals.applied(condition)? else { return None };
        let second = match (hi.count().zip(first.count()), sheet.applied(hi)) {
            (Some((all, first)), _) => nat(all.checked_sub(first)?),
            (_, Some((Prim::Add, &[a, b] | &[b, a]))) if a == first => b,
            _ => return None,
        };
        (own == index.into() && lo == nat(0)).then_some((condition.var()?, first, second))
    })?;
    let widens = |wide: Operand, number: Operand| match (wide.literal(), number.nat()) {
        (Some(literal), Some(number)) => literal == Literal::Int(number),
        _ => applied(wide) == Some((Prim::ToInt, &[number][..])),
    };
    // The values that count from the start of the second array.
    let mut steps = Vec::new();
    body.for_each_statement(&mut |statement| {
        if let Op::Prim(Prim::ToNat, inner) = &statement.op
            && let Some((Prim::Sub, &[a, b])) = applied(inner[0])
            && widens(a, index.into())
            && widens(b, first)
        {
            steps.push(statement.outs[0]);
        }
    });
    (!steps.is_empty()).then_some(())?;
    editor.replace(sheet, at, |editor| {
        let b = &mut editor.builder;
        let parts = [(nat(0), first, true), (first, second, false)].map(|(start, count, truth)| {
            b.fold(fold, nat(0), count, |b, step| {
                let mut map = Substitution::default();
                map.bind(index, b.prim(Prim::Add, &[start, step]));
                map.replace(is_first, Literal::Bool(truth).into());
                steps.iter().filter(|_| !truth).for_each(|&var| map.replace(var, step));
                Folding(b).inline(&mut map, body)[0]
            })
        });
        let all = b.prim(fold.operator(), &parts);
        b.define(reader.outs[0], all);
    });
    Some(())
}
