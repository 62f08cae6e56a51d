//! The rows on one side of a change point, as a range.
//!
//! ```text
//! plate i of n: if i < k: w(i)         ⇒   plate i of min(k, n): w(i)
//! plate i of n: if k <= i: w(i)        ⇒   plate i of n - k: w(n - 1 - i)
//! plate i of n: if year[i] < k: w(i)   ⇒   plate i of (how many years are below k): w(by_year[i])
//! ```
//!
//! The statistics of such a site are loops that differ between the values of `k` only in where they
//! stop, so [each is run once](super::prefixes).

use super::super::Simplifier;
use super::groups::Layer;
use crate::algebra::Writer;
use crate::algebra::affine::Subscripts;
use crate::analysis::Definitions;
use crate::ir::{Block, Emit, Literal, Op, Operand, Statement, Var, nat};
use crate::tables::Prim;
use crate::types::Type;

/// Enough halvings for any array.
const HALVINGS: usize = 40;

/// A comparison that has a value in the rows up to one, or from one on.
#[derive(Clone, Copy)]
struct Limit {
    prim: Prim,
    sides: [Operand; 2],
    truth: bool,
    /// Which side grows from row to row, against the other.
    rising: usize,
}

impl Limit {
    fn is_start(self) -> bool {
        (self.rising == 1) == self.truth
    }
}

/// Which of two sides grows from row to row, if one does.
type Rising<'a> = &'a dyn Fn([Operand; 2]) -> Option<usize>;

/// The limits that are the same as a condition's having this value.
fn limits(
    locals: &Definitions,
    condition: Operand,
    truth: bool,
    rising: Rising,
) -> Option<Vec<Limit>> {
    match locals.applied(condition)? {
        (Prim::Not, &[inner]) => limits(locals, inner, !truth, rising),
        (prim @ (Prim::And | Prim::Or), both) if (prim == Prim::And) == truth => {
            let each = both.iter().map(|&part| limits(locals, part, truth, rising));
            Some(each.collect::<Option<Vec<_>>>()?.concat())
        }
        (prim @ (Prim::Less | Prim::LessEqual), &[a, b]) => {
            Some(vec![Limit { prim, sides: [a, b], truth, rising: rising([a, b])? }])
        }
        _ => None,
    }
}

/// The limits among some layers, and the other layers.
fn sort_layers(locals: &Definitions, layers: &[Layer], rising: Rising) -> (Vec<Limit>, Vec<Layer>) {
    let (mut found, mut others) = (Vec::new(), Vec::new());
    for &layer in layers {
        match layer {
            Layer::Arm { condition, truth }
                if let Some(own) = limits(locals, condition, truth, rising) =>
            {
                found.extend(own)
            }
            _ => others.push(layer),
        }
    }
    (found, others)
}

impl Simplifier {
    /// Narrows the plate of each site to the rows that its conditions allow. What a block of `outer`
    /// definitions computes may depend on the change point.
    pub(super) fn narrow_sites(&mut self, block: &mut Block, outer: &Definitions) {
        for mut statement in std::mem::take(&mut block.statements) {
            if let Some(narrow) = self.narrow(&statement, outer) {
                block.statements.extend(narrow.statements);
                continue;
            }
            if let Op::If { then, otherwise, .. } = &mut statement.op {
                [then, otherwise].into_iter().for_each(|arm| self.narrow_sites(arm, outer));
            }
            block.statements.push(statement);
        }
    }

    fn narrow(&mut self, statement: &Statement, outer: &Definitions) -> Option<Block> {
        let statements = std::slice::from_ref(statement);
        let site = self.site(statements)?;
        let [Layer::Plate { size, index }, ref inner @ ..] = site.layers[..] else { return None };
        let (locals, rows) = (Definitions::of(statements), Subscripts::of(&statement.op)?);
        let vars = &self.builder.vars;
        let is_safe = |side: Operand| {
            let may_fail = |var: Var| {
                locals.get(var.into()).is_some_and(|its| !self.facts.is_speculable(&its.op, vars))
            };
            side.var().is_none_or(|var| !locals.any_source(var, &may_fail))
        };
        let by_index = |sides: [Operand; 2]| {
            (!sides[0].ty(vars).is_continuous() && sides.into_iter().all(is_safe)).then_some(())?;
            let step = rows.affine(sides[1], vars)?.step - rows.affine(sides[0], vars)?.step;
            (step.abs() == 1).then_some(usize::from(step == 1))
        };
        let by_column = |sides: [Operand; 2]| {
            let is_threshold = |side: Operand| {
                is_safe(side)
                    && side.var().is_some_and(|var| !locals.any_source(var, &|it| it == index))
            };
            (0..2).find(|&at| {
                is_column(&locals, outer, sides[at], index) && is_threshold(sides[1 - at])
            })
        };
        let (mut split, mut column) = (sort_layers(&locals, inner, &by_index), None);
        if split.0.is_empty() {
            // Only the outermost condition is sure to read its column in every row.
            let first = *sort_layers(&locals, inner.get(..1)?, &by_column).0.first()?;
            let key = *column.insert(first.sides[first.rising]);
            split = sort_layers(&locals, inner, &|sides| {
                by_column(sides).filter(|&at| sides[at] == key)
            });
        }
        let (limits, others) = split;
        // Where the rows end at the plate's end, they are counted from there.
        let is_reversed = limits.first().map(|_| limits.iter().all(|limit| limit.is_start()))?;
        self.builder.span = statement.span;
        Some(self.block(|s| {
            let sorted = column.map(|key| {
                let keys = s.plate(size, |s, row| {
                    vec![Writer::new(&locals).inside(index, row).operand(s, key)]
                });
                s.in_order(keys[0])
            });
            let mut ends = [Literal::Int(0).into(), s.builder.convert(size, &Type::Int)];
            let mut first_row = Writer::new(&locals).inside(index, nat(0));
            for limit in limits {
                let turn = match sorted {
                    Some([keys, _]) => {
                        let threshold = first_row.operand(s, limit.sides[1 - limit.rising]);
                        let turn = s.search(keys, limit.prim, limit.rising, threshold);
                        s.builder.convert(turn, &Type::Int)
                    }
                    None => {
                        let [rising, other] = [limit.rising, 1 - limit.rising]
                            .map(|at| first_row.operand(s, limit.sides[at]));
                        let is_past_a_tie = (limit.prim == Prim::Less) == (limit.rising == 1);
                        let tie = Literal::Int(is_past_a_tie.into()).into();
                        s.formula(
                            "b + tie - a",
                            &[("a", rising), ("b", other), ("tie", tie)],
                            Type::Int,
                        )
                    }
                };
                let (end, prim) = if limit.is_start() { (0, Prim::Max) } else { (1, Prim::Min) };
                ends[end] = s.builder.prim(prim, &[ends[end], turn]);
            }
            let ends = [("lo", ends[0]), ("hi", ends[1])];
            let count = s.formula("abs(max(hi - lo, 0))", &ends, Type::Nat);
            s.note_from(0);
            s.plate(count, |s, step| {
                let text = if is_reversed { "abs(hi - 1 - i)" } else { "abs(lo + i)" };
                let place = s.formula(text, &[ends[0], ends[1], ("i", step)], Type::Nat);
                let row = sorted.map_or(place, |[_, order]| s.builder.index(order, place));
                s.note_from(0);
                s.within(&others, &mut Writer::new(&locals).inside(index, row), site.weight);
                Vec::new()
            })
        }))
    }

    /// An array in increasing order, and the positions that its elements had.
    fn in_order(&mut self, keys: Operand) -> [Operand; 2] {
        let (size, ty) = (self.builder.size(keys), self.builder.ty(keys));
        let sorted = self.builder.emit(Op::Sort(keys), [ty])[0];
        let ranks = self.plate(size, |s, row| {
            let key = s.builder.index(keys, row);
            vec![s.search(sorted, Prim::Less, 0, key)]
        });
        let text = "do { n = size(ranks); codes = sort(array i of n: ranks[i] * n + i); \
                    array i of n: mod(codes[i], n) }";
        [sorted, self.formula(text, &[("ranks", ranks[0])], Type::array(Type::Nat))]
    }

    /// The position in a sorted array at which a comparison turns, with the elements on one side of it.
    fn search(&mut self, sorted: Operand, prim: Prim, side: usize, other: Operand) -> Operand {
        let [index, lo, hi] = [(); 3].map(|()| self.builder.fresh(None, Type::Nat));
        let state = vec![(lo, nat(0)), (hi, self.builder.size(sorted))];
        let [lo, hi] = [lo, hi].map(Operand::from);
        let body = self.block(|s| {
            let is_open = s.builder.prim(Prim::Less, &[lo, hi]);
            s.branches(is_open, |s, is_open| {
                if !is_open {
                    return vec![lo, hi];
                }
                let middle = s.formula("div(lo + hi, 2)", &[("lo", lo), ("hi", hi)], Type::Nat);
                let mut sides = [other; 2];
                sides[side] = s.builder.index(sorted, middle);
                let holds = s.builder.prim(prim, &sides);
                s.branches(holds, |s, holds| match holds == (side == 0) {
                    true => vec![s.builder.prim(Prim::Add, &[middle, nat(1)]), hi],
                    false => vec![lo, middle],
                })
            })
        });
        self.builder.emit_compound(Op::Chain { steps: nat(HALVINGS), index, state, body })[0]
    }

    /// Writes a weight inside these layers.
    fn within(&mut self, layers: &[Layer], writer: &mut Writer, weight: &Statement) {
        match *layers {
            [] => writer.statement(self, weight),
            [Layer::Plate { size, index }, ref inner @ ..] => {
                let size = writer.operand(self, size);
                self.plate(size, |s, row| {
                    s.within(inner, &mut writer.inside(index, row), weight);
                    Vec::new()
                });
            }
            [Layer::Arm { condition, truth }, ref inner @ ..] => {
                let condition = writer.operand(self, condition);
                self.branches(condition, |s, holds| {
                    if holds == truth {
                        s.within(inner, writer, weight);
                    }
                    Vec::new()
                });
            }
        }
    }
}

/// Whether a value is a row's own element of an array that was there before the change point.
fn is_column(locals: &Definitions, outer: &Definitions, value: Operand, index: Var) -> bool {
    match locals.get(value).map(|its| &its.op) {
        Some(Op::Prim(Prim::ToInt | Prim::ToReal, inner)) => {
            is_column(locals, outer, inner[0], index)
        }
        Some(&Op::Index(array, row)) => row == index.into() && outer.get(array).is_none(),
        _ => false,
    }
}
