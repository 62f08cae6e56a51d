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
use crate::passes::parts::{LOWER, Part, UPPER};
use crate::passes::scores::Density;
use crate::source::Span;
use crate::tables::{Family, Prim};
use crate::types::Type;

/// `h`, as a prob. It is 50 in place of infinity, since `1 - exp(-50)` rounds to 1.
const HAZARD: &str = "if f == 0 || mass == 0: 0.0 else: do { r = exp(log(f) - log(mass)); \
    if r < 1e-17: r else: if r < 0.999999999999999: abs(log1p(-r)) else: 50.0 }";
const CHANCE: &str = "mass * (if h < 1e-17: h else: abs(expm1(-h)))";

/// Whether a family has whole outcomes and a distribution function.
pub fn has_tails(family: Family) -> bool {
    matches!(family.entry().outcome, Type::Nat | Type::Int) && Part::is_measurable(family)
}

#[derive(Clone)]
struct Count {
    family: Family,
    parameters: Vec<Operand>,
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
        let count = Self { family: *family, parameters: parameters.clone(), span: statement.span };
        has_tails(*family).then_some(count)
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
        let term = found.and_then(|(position, statement)| match statement.op {
            ref op if op.is_loop() && combiner(statement) == Some(prim) => {
                each(editor, sheet, position, at)
            }
            _ => Count::of(statement).map(Term::One),
        });
        taken.extend(found.filter(|_| term.is_some() && !is_fold).map(|(position, _)| position));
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
    let (mut value, mut pooled) = (rows.term, Vec::new());
    loop {
        let statement = rows.find(value).filter(|_| rows.uses(value) == 1)?;
        pooled.push(statement.outs[0]);
        match &statement.op {
            Op::Prim(Prim::ToInt, operands) => value = operands[0],
            _ => return Some(Term::Each(Count::of(statement)?, Box::new(rows), pooled)),
        }
    }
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
                let differ = !count.parameters.iter().all(|&it| rows.is_shared(it));
                let pooled = pooled.iter().copied().collect();
                rows.write_rest(b, &pooled, &count.parameters, &|b, family, parameters| {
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
            Term::One(count) => return self.of_count(b, count.family, count.parameters.clone()),
            Term::Each(count, rows, _) => (count, rows),
        };
        let parameters = |b: &mut Builder, position| -> Vec<Operand> {
            count.parameters.iter().map(|&it| rows.at(b, it, position)).collect()
        };
        if !count.parameters.iter().all(|&it| rows.is_shared(it)) {
            let columns = b.plate(rows.size, |b, position| {
                let parameters = parameters(b, position);
                self.of_count(b, count.family, parameters).into()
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
            let (parameters, span) =
                (parameters(b, nat(0)), std::mem::replace(&mut b.span, count.span));
            b.check_parameters(count.family, &parameters);
            b.span = span;
            let [mass, h] = self.of_count(b, count.family, parameters);
            let named = [("mass", mass), ("h", h), ("n", rows.size)];
            ["mass ** n", "n * h"].map(|text| b.scalar(text, &named, Type::Prob)).into()
        });
        [both[0], both[1]]
    }

    fn of_count(&self, b: &mut Builder, family: Family, parameters: Vec<Operand>) -> [Operand; 2] {
        let (side, edge) = if self.is_greatest { (LOWER, "int2real(k) + 1") } else { (UPPER, "k") };
        let edge = b.scalar(edge, &[("k", self.k)], Type::Real);
        let part = Part { family, parameters, ends: [None, None] };
        let mass = part.tail(b, side, edge);
        let (x, mut is_possible) = match family.entry().outcome {
            Type::Nat => {
                (b.prim(Prim::Abs, &[self.k]), b.scalar("0 <= k", &[("k", self.k)], Type::Bool))
            }
            _ => (self.k, Operand::TRUE),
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
