//! The greatest or the least of independent counts, drawn from its exact law.
//!
//! Let `F` be the mass of one count up to `k`, or for the least from `k` up, and `f` its mass at `k`.
//! The extreme is `k` if no count is beyond it, and then not all fall short of it:
//!
//! ```text
//! max(a, b, …)    ⇒    k <~ counting; factor Π F × (1 - exp(-Σ h)),   where h = -log(1 - f / F)
//! ```
//!
//! Nothing in that cancels, in either tail. Only an observation makes such a draw efficient, so the rule
//! applies where one determines the extreme.

use super::rows::Rows;
use super::{combiner, leaves};
use crate::ir::builder::Builder;
use crate::ir::{Emit, Fold, Literal, Op, Operand, Statement, Var, nat};
use crate::passes::editor::{Editor, Sheet};
use crate::passes::parts::{CHANCE, HAZARD, LOWER, Part, UPPER};
use crate::passes::scores::Density;
use crate::source::Span;
use crate::tables::{Family, Prim};
use crate::types::Type;

/// The most operations between an operand of an extreme and its draw.
const MOST_STEPS: usize = 6;

/// Whether a family has whole outcomes and a distribution function.
pub fn has_tails(family: Family) -> bool {
    matches!(family.entry().outcome, Type::Nat | Type::Int) && Part::is_measurable(family)
}

#[derive(Clone)]
struct Count {
    family: Family,
    parameters: Vec<Operand>,
    /// The whole numbers that are added to the draw.
    shifts: Vec<Operand>,
    span: Span,
}

/// One operand of an extreme.
enum Term {
    /// A value that does not depend on the counts.
    Fixed(Operand),
    One(Count),
    /// A count in each row, with the variables of a row that hold it.
    Each(Count, Box<Rows>, Vec<Var>),
}

impl Count {
    fn of(statement: &Statement) -> Option<Self> {
        let Op::Draw(family, parameters) = &statement.op else { return None };
        let count = Self {
            family: *family,
            parameters: parameters.clone(),
            shifts: Vec::new(),
            span: statement.span,
        };
        has_tails(*family).then_some(count)
    }

    /// The count that a value is, widened or shifted, and the variables on the way to it. `sole` finds
    /// the statements of the values that are read only there.
    fn behind<'a>(
        value: Operand,
        sole: &dyn Fn(Operand) -> Option<&'a Statement>,
        depth: usize,
    ) -> Option<(Self, Vec<Var>)> {
        let statement = sole(value).filter(|_| depth < MOST_STEPS)?;
        let (count, mut way) = match &statement.op {
            Op::Prim(Prim::ToInt, inner) => Self::behind(inner[0], sole, depth + 1)?,
            Op::Prim(Prim::Add, both) => (0..2).find_map(|at| {
                let (mut count, way) = Self::behind(both[at], sole, depth + 1)?;
                count.shifts.push(both[1 - at]);
                Some((count, way))
            })?,
            _ => (Self::of(statement)?, Vec::new()),
        };
        way.push(statement.outs[0]);
        Some((count, way))
    }

    fn operands(&self) -> Vec<Operand> {
        [&self.parameters[..], &self.shifts].concat()
    }

    /// Writes the count of the row at a position.
    fn at(&self, b: &mut Builder, rows: &Rows, position: Operand) -> Self {
        let [parameters, shifts] = [&self.parameters, &self.shifts]
            .map(|all| all.iter().map(|&it| rows.at(b, it, position)).collect());
        Self { parameters, shifts, ..*self }
    }

    fn is_shared(&self, rows: &Rows) -> bool {
        self.operands().into_iter().all(|it| rows.is_shared(it))
    }
}

/// Pools the fold, or the tree of one primitive, at a position.
pub fn pool(editor: &mut Editor, sheet: &mut Sheet, at: usize, prim: Prim) -> Option<()> {
    let root = sheet.get(at)?;
    let (out, is_fold) = (root.outs[0], root.op.is_loop());
    let ty = editor.builder.ty(out.into());
    (editor.observed.determines(out) && !ty.is_continuous()).then_some(())?;
    let (operands, mut taken) =
        if is_fold { (vec![out.into()], Vec::new()) } else { leaves(editor, sheet, at, prim) };
    let mut terms = Vec::new();
    for operand in operands {
        let found = if is_fold { sheet.find(operand) } else { editor.sole(sheet, operand) };
        let term = found.and_then(|(position, statement)| {
            if statement.op.is_loop() {
                (combiner(statement) == Some(prim)).then_some(())?;
                let term = each(editor, sheet, position, at)?;
                taken.extend((!is_fold).then_some(position));
                return Some(term);
            }
            let (count, way) = Count::behind(operand, &|it| Some(editor.sole(sheet, it)?.1), 0)?;
            taken.extend(way.into_iter().filter_map(|var| Some(sheet.find(var.into())?.0)));
            Some(Term::One(count))
        });
        if let Some(Term::Each(_, rows, _)) = &term {
            taken.extend(&rows.earlier);
            // What the loop gives without rows.
            terms.push(Term::Fixed(match (prim, editor.builder.ty(operand)) {
                _ if let Op::Chain { state, .. } = &found?.1.op => state[0].1,
                (Prim::Max, Type::Nat) => nat(0),
                (Prim::Max, _) => Literal::Int(i64::MIN).into(),
                _ => Literal::Int(i64::MAX).into(),
            }));
        }
        terms.push(term.unwrap_or(Term::Fixed(operand)));
    }
    let weight = |term: &Term| match term {
        Term::Fixed(_) => 0,
        Term::One(_) => 1,
        Term::Each(..) => 2,
    };
    (terms.iter().map(weight).sum::<usize>() > 1).then_some(())?;
    editor.replace_all(sheet, &taken, at, |editor| {
        let b = &mut editor.builder;
        for term in &mut terms {
            term.write_checks(b);
        }
        let text = if ty == Type::Nat {
            "do { k <~ counting; let true = 0 <= k; return k }"
        } else {
            "counting"
        };
        let law = Law { k: b.formula(text, &[], None)[0], is_greatest: prim == Prim::Max };
        let [mut mass, mut hazard] = [Operand::ONE, Operand::ZERO];
        for term in &terms {
            let [own, h] = law.of_term(b, term);
            [mass, hazard] = [b.prim(Prim::Mul, &[mass, own]), b.prim(Prim::Add, &[hazard, h])];
        }
        let chance = b.scalar(CHANCE, &[("mass", mass), ("h", hazard)], Type::Prob);
        b.emit(Op::Factor(chance), []);
        let extreme = b.convert(law.k, &ty);
        b.define(out, extreme);
    });
    Some(())
}

/// The counts of the loop at a position, if it can move down to the root of its tree.
fn each(editor: &mut Editor, sheet: &Sheet, at: usize, root: usize) -> Option<Term> {
    let rows = Rows::of(editor, sheet, at)?;
    let stays = rows.body.statements.iter().any(|it| it.op.runs(&Op::is_weight));
    if at < root && (stays || sheet.reads(at + 1..root, &rows.arrays)) {
        return None;
    }
    let sole = |value| rows.find(value).filter(|_| rows.uses(value) == 1);
    let (count, pooled) = Count::behind(rows.term, &sole, 0)?;
    Some(Term::Each(count, Box::new(rows), pooled))
}

impl Term {
    /// Writes what is left of the draws, unless they are alike: the checks of their parameters.
    fn write_checks(&mut self, b: &mut Builder) {
        let span = b.span;
        match self {
            Term::Fixed(_) => {}
            Term::One(count) => {
                b.span = count.span;
                b.check_parameters(count.family, &count.parameters);
            }
            Term::Each(count, rows, pooled) => {
                let differ = !count.is_shared(rows);
                let pooled = pooled.iter().copied().collect();
                rows.write_rest(b, &pooled, &count.operands(), &|b, family, parameters| {
                    if differ {
                        b.check_parameters(family, parameters);
                    }
                });
            }
        }
        b.span = span;
    }
}

struct Law {
    /// An int.
    k: Operand,
    is_greatest: bool,
}

impl Law {
    /// Writes the product of `F` and the sum of `h` over the counts of a term.
    fn of_term(&self, b: &mut Builder, term: &Term) -> [Operand; 2] {
        let (count, rows) = match term {
            Term::Fixed(value) => {
                let named = [("c", *value), ("k", self.k)];
                let text =
                    if self.is_greatest { "if c <= k: 1 else: 0" } else { "if k <= c: 1 else: 0" };
                return [text, "if c == k: 50 else: 0"]
                    .map(|text| b.scalar(text, &named, Type::Prob));
            }
            Term::One(count) => return self.of_count(b, count.clone()),
            Term::Each(count, rows, _) => (count, rows),
        };
        if !count.is_shared(rows) {
            let columns = b.plate(rows.size, |b, position| {
                let count = count.at(b, rows, position);
                self.of_count(b, count).into()
            });
            let both = [(Fold::Product, columns[0]), (Fold::Sum, columns[1])];
            return both.map(|(fold, column)| {
                b.fold(fold, nat(0), rows.size, |b, at| b.index(column, at))
            });
        }
        let has_rows = b.prim(Prim::Less, &[nat(0), rows.size]);
        let both = b.branches(has_rows, |b, has_rows| {
            if !has_rows {
                return vec![Operand::ONE, Operand::ZERO];
            }
            let count = count.at(b, rows, nat(0));
            let span = std::mem::replace(&mut b.span, count.span);
            b.check_parameters(count.family, &count.parameters);
            b.span = span;
            let [mass, h] = self.of_count(b, count);
            let named = [("mass", mass), ("h", h), ("n", rows.size)];
            ["mass ** n", "n * h"].map(|text| b.scalar(text, &named, Type::Prob)).into()
        });
        [both[0], both[1]]
    }

    fn of_count(&self, b: &mut Builder, count: Count) -> [Operand; 2] {
        let Count { family, parameters, shifts, .. } = count;
        let k = shifts
            .into_iter()
            .fold(self.k, |k, shift| b.scalar("k - c", &[("k", k), ("c", shift)], Type::Int));
        let (side, edge) = if self.is_greatest { (LOWER, "int2real(k) + 1") } else { (UPPER, "k") };
        let edge = b.scalar(edge, &[("k", k)], Type::Real);
        let part = Part { family, parameters, ends: [None, None] };
        let mass = part.tail(b, side, edge);
        let (x, mut is_possible) = match family.entry().outcome {
            Type::Nat => (b.prim(Prim::Abs, &[k]), b.scalar("0 <= k", &[("k", k)], Type::Bool)),
            _ => (k, Operand::TRUE),
        };
        if let Some(is_inside) = b.in_support(family, &part.parameters, x) {
            is_possible = b.prim(Prim::And, &[is_possible, is_inside]);
        }
        let f = b.branch(is_possible, |b, is_possible| match is_possible {
            true => b.density(family, &part.parameters, x, Density::Accurate),
            false => Operand::ZERO,
        });
        [mass, b.scalar(HAZARD, &[("f", f), ("mass", mass)], Type::Prob)]
    }
}
