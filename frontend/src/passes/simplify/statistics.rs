//! Sufficient statistics: a loop over the data whose log weight, or whose term, is a sum of products
//! `f(row) × g(parameters)` is replaced by sums of the `f` alone, which do not vary between samples.
//!
//! The parameters may also be picked by one position that is read from the data, as in
//! `theta[group[i]]`. The sums are then tallies, and what is left is a plate over the groups.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Simplifier;
use super::vectors::Design;
use super::weights::REFERENCE;
use crate::algebra::squares::{columns, project, signed};
use crate::algebra::{Algebra, Form, Indices, Monomial, Role, Sum, Term, Writer};
use crate::analysis::Definitions;
use crate::ir::{
    Block, Emit, Fold, Literal, Note, Op, Operand, Rewrite, Statement, Substitution, Var, nat,
};
use crate::tables::Prim;
use crate::types::Type;

/// A sum of no more terms than this is left as it is.
const SHORT_SUM: usize = 4;

/// How many times a row may be split into two cases.
const MOST_CASES: usize = 2;

/// How a variable changes from row to row.
#[derive(Clone, Copy, PartialEq)]
enum Change {
    Never,
    /// Only with this position.
    With(Var),
    Freely,
}

/// How each variable of a loop changes, and the arrays that each position picks from.
#[derive(Default)]
struct Changes {
    all: FxHashMap<Var, Change>,
    arrays: Vec<(Var, Operand)>,
}

impl Changes {
    fn of(&self, operand: Operand) -> Change {
        operand.var().and_then(|var| self.all.get(&var).copied()).unwrap_or(Change::Never)
    }

    fn record(&mut self, s: &Simplifier, block: &Block, index: Var, is_top: bool) {
        use Prim::*;
        for statement in &block.statements {
            let op = &statement.op;
            let changes = op.free_vars().into_iter().map(|var| self.of(var.into()));
            let changes: Vec<Change> = changes.filter(|&change| change != Change::Never).collect();
            let change = match *op {
                Op::Undefined => Change::Freely,
                _ if changes.is_empty() => Change::Never,
                Op::Index(array, Operand::Var(position))
                    if is_top
                        && position != index
                        && self.of(array) == Change::Never
                        && s.facts.is_varying(array)
                        && !s.facts.is_varying(position.into()) =>
                {
                    self.arrays.push((position, array));
                    Change::With(position)
                }
                // These are computed for every group, even one with no rows.
                Op::Prim(
                    Add | Sub | Mul | Neg | Abs | Sqrt | Exp | Sigmoid | Complement | ToReal
                    | ToProb,
                    _,
                ) if changes.iter().all(|&change| change == changes[0])
                    && !s.facts.may_fail(op, &s.builder.vars) =>
                {
                    changes[0]
                }
                _ => Change::Freely,
            };
            self.all.extend(op.binders().into_iter().map(|&var| (var, Change::Freely)));
            op.blocks().into_iter().for_each(|inner| self.record(s, inner, index, false));
            self.all.extend(statement.outs.iter().map(|&out| (out, change)));
        }
    }

    /// The position with which a monomial changes, if any. `None` if it changes in another way.
    fn key(&self, monomial: &Monomial) -> Option<Option<Var>> {
        let mut key = None;
        for var in monomial.parts().iter().map(Monomial::vars).collect::<Option<Vec<_>>>()?.concat()
        {
            match self.of(var.into()) {
                Change::Never => {}
                Change::With(position) if *key.get_or_insert(position) == position => {}
                _ => return None,
            }
        }
        Some(key)
    }
}

impl Simplifier {
    fn changes(&self, body: &Block, index: Var) -> Changes {
        let mut changes = Changes::default();
        changes.all.insert(index, Change::Freely);
        changes.record(self, body, index, true);
        changes
    }

    fn role(&self, changes: &Changes, var: Var) -> Role {
        match changes.of(var.into()) {
            _ if !self.facts.is_varying(var.into()) => Role::Coefficient,
            Change::Freely => Role::Derived,
            _ => Role::Unknown,
        }
    }

    /// Writes a real sum or a product of probs from its statistics, and tells whether it could.
    pub(super) fn separate_fold(&mut self, statement: &Statement) -> bool {
        let Op::Fold { fold, lo, hi, index, ref body } = statement.op else { return false };
        let form = match (fold, &self.builder.vars[statement.outs[0]].ty) {
            (Fold::Sum, Type::Real) => Form::Plain,
            (Fold::Product, Type::Prob) => Form::Log,
            _ => return false,
        };
        let is_short = hi.count().is_some_and(|count| count <= SHORT_SUM);
        if is_short
            || !self.facts.varies(&statement.op)
            || statement.op.has_effects(&self.functions)
        {
            return false;
        }
        let (changes, locals) = (self.changes(body, index), Definitions::of(&body.statements));
        let role = |var| self.role(&changes, var);
        let mut algebra = Algebra::new(&self.facts, &self.builder.vars, &locals, &role);
        let each = algebra.expand(body.results[0], form);
        // A sum with no terms must not come to fail.
        let is_safe = |each: &Statement| {
            let is_moved = each.outs.iter().any(|&out| role(out) == Role::Unknown);
            !is_moved || !self.facts.may_fail_inside(&each.op, &self.builder.vars)
        };
        let Some(total) = algebra
            .sum(Indices { index, lo, hi }, each)
            .filter(|_| body.statements.iter().all(is_safe))
        else {
            return false;
        };
        let value =
            if form == Form::Plain { algebra.value(&total) } else { algebra.weight(&total) };
        let value = Writer::new(&locals).term(self, &value);
        self.builder.define(statement.outs[0], value);
        true
    }

    /// Writes the weights and checks of a plate from their statistics, and tells whether it could.
    pub(super) fn separate_plate(&mut self, statement: &Statement) -> bool {
        let is_fit = matches!(statement.op, Op::Plate { size, .. } if !self.facts.is_varying(size));
        is_fit
            && statement.op.runs(&Op::is_weight)
            && self.is_separable(statement)
            && self.separate_by_cases(statement).is_some()
    }

    /// Where the data chooses between parameters, as in `if treated[i]: a else: b`, each case of a row
    /// may separate although the whole does not.
    fn separate_by_cases(&mut self, statement: &Statement) -> Option<()> {
        if self.separate(statement).is_some() {
            return Some(());
        }
        let Op::Plate { size, index, ref body } = statement.op else { return None };
        let count = body.statements.iter().filter(|each| self.is_choice_by_data(each)).count();
        if count == 0 || count > MOST_CASES {
            return None;
        }
        let mut split = self.block(|s| {
            s.plate(size, |s, row| {
                let mut copies = Substitution::default();
                copies.bind(index, row);
                s.split_cases(&mut copies, &body.statements);
                Vec::new()
            })
        });
        self.separate(&split.statements.pop()?)
    }

    /// Copies statements, with all that follows a choice by the data in each of its arms.
    fn split_cases(&mut self, copies: &mut Substitution, statements: &[Statement]) {
        for (position, statement) in statements.iter().enumerate() {
            if let Op::If { condition, ref then, ref otherwise } = statement.op
                && self.is_choice_by_data(statement)
            {
                let condition = copies.operand(condition);
                let [then, otherwise] = [then, otherwise].map(|arm| {
                    self.block(|s| {
                        let results = s.inline(copies, arm);
                        copies.bind_all(&statement.outs, &results);
                        s.split_cases(copies, &statements[position + 1..]);
                        Vec::new()
                    })
                });
                self.builder.emit(Op::If { condition, then, otherwise }, []);
                return;
            }
            self.copy(copies, statement);
        }
    }

    fn is_choice_by_data(&self, statement: &Statement) -> bool {
        let varies = |&out: &Var| self.facts.is_varying(out.into());
        matches!(statement.op, Op::If { condition, .. } if !self.facts.is_varying(condition))
            && statement.outs.iter().any(varies)
    }

    fn separate(&mut self, statement: &Statement) -> Option<()> {
        let mut plate = self.open(std::slice::from_ref(statement)).pop()?;
        let Op::Plate { size, index, ref mut body } = plate.op else { return None };
        let (changes, over) = (self.changes(body, index), Indices { index, lo: nat(0), hi: size });
        let is_once = |each: &Statement| {
            each.op.is_check()
                && each
                    .op
                    .operands()
                    .into_iter()
                    .all(|&operand| changes.of(operand) == Change::Never)
        };
        let once: Vec<Statement> = body.statements.extract_if(.., |each| is_once(each)).collect();
        let conditions = self.at_reference(&plate, &changes)?;
        let body = plate.op.blocks()[0];

        let bins = self.builder.fresh(None, Type::Nat);
        let (locals, role) = (Definitions::of(&body.statements), |var| self.role(&changes, var));
        let mut algebra = Algebra::new(&self.facts, &self.builder.vars, &locals, &role);
        let (mut shared, mut grouped, mut key) = (Sum::default(), Sum::default(), None);
        let mut designs = Vec::new();
        let mut terms = VecDeque::from(algebra.log_weight(&body.statements)?.0);
        while let Some((monomial, coefficient)) = terms.pop_front() {
            let Some(position) = changes.key(&monomial) else {
                designs.push(Design::of(&mut algebra, index, &monomial, &coefficient)?);
                continue;
            };
            let Some(position) = position else {
                shared = shared.plus(Sum::term(monomial, coefficient));
                continue;
            };
            if *key.get_or_insert(position) != position {
                return None;
            }
            let (bins, bin) = (algebra.term(bins.into()), algebra.term(position.into()));
            let tally = |term: Term| term.tally(over, bins.clone(), bin.clone());
            if let Some(deviance) = monomial.as_deviance() {
                let pooled = algebra.pool(deviance, coefficient, index, &tally)?;
                grouped = grouped.plus(pooled.totals);
                terms.extend(pooled.each.0);
                continue;
            }
            let (within, left) = by_group(&changes, monomial, coefficient, &tally)?;
            (grouped, shared) = (grouped.plus(within), shared.plus(left));
        }
        let (shared, grouped) =
            (algebra.weight(&algebra.sum(over, shared)?), algebra.weight(&grouped));

        let mut writer = Writer::new(&locals);
        for check in once {
            self.check_unless_empty(&mut writer, &check, size);
        }
        self.impose(conditions);
        if let Some(position) = key {
            let arrays = changes.arrays.iter().filter(|(own, _)| *own == position);
            let sizes = arrays.map(|&(_, array)| writer.operand(self, array)).collect::<Vec<_>>();
            let sizes: Vec<Operand> = sizes.into_iter().map(|array| self.size(array)).collect();
            let groups = sizes.into_iter().reduce(|a, b| self.builder.prim(Prim::Min, &[a, b]))?;
            writer.map.bind(bins, groups);
            writer.prepare(self, over, std::slice::from_ref(&grouped));
            self.note_from(0);
            self.plate(groups, |s, group| {
                let weight = writer.inside(position, group).term(s, &grouped);
                s.builder.emit(Op::Factor(weight), [])
            });
        }
        designs.iter().for_each(|design| self.write_design(&mut writer, over, design));
        let weight = writer.term(self, &shared);
        self.builder.emit(Op::Factor(weight), []);
        Some(())
    }

    /// Writes once a check that is the same for each of `size` rows.
    fn check_unless_empty(&mut self, writer: &mut Writer, check: &Statement, size: Operand) {
        let mut op = check.op.clone();
        op.operands_mut().into_iter().for_each(|operand| *operand = writer.operand(self, *operand));
        let (Op::Check { holds, .. }, Op::Check { holds: original, .. }) = (&mut op, &check.op)
        else {
            return;
        };
        *holds = self.formula("holds || n == 0", &[("holds", *holds), ("n", size)], Type::Bool);
        if original.var().is_some_and(|var| self.regularity.contains(&var)) {
            self.regularity.extend(holds.var());
        }
        self.builder.push(Statement { outs: Vec::new(), op, span: check.span });
    }

    /// The guards and checks of an opened plate, with a constant for each function of the parameters,
    /// if that cannot change their outcome.
    fn at_reference(&mut self, plate: &Statement, changes: &Changes) -> Option<Vec<Statement>> {
        let mut block =
            Block { statements: self.conditions(std::slice::from_ref(plate)), results: Vec::new() };
        if !self.are_generic(&block.statements, &|operand| self.facts.is_varying(operand)) {
            return None;
        }
        let is_unknown = |var| self.role(changes, var) == Role::Unknown;
        fix(&mut block, &|var| {
            self.reference(var, &self.builder.vars[var].ty).filter(|_| is_unknown(var))
        });
        self.prune_block(&mut block, &mut FxHashSet::default());
        // A function of the parameters that may not be regular would now be tested at one point only.
        let mut is_regular = true;
        block.for_each_statement(&mut |each| {
            let is_fixed = |&out: &Var| {
                !is_unknown(out) || self.reference(out, &self.builder.vars[out].ty).is_some()
            };
            is_regular &= each.outs.iter().all(is_fixed);
        });
        let (mut copies, mut arrays) = (Substitution::default(), Vec::new());
        for var in block.free_vars().into_iter().filter(|&var| self.facts.is_varying(var.into())) {
            let ty = &self.builder.vars[var].ty;
            let value = self.reference(var, ty.element().unwrap_or(ty))?;
            match ty.element() {
                Some(_) => arrays.push((
                    var,
                    value,
                    self.facts
                        .shapes
                        .size(var.into())
                        .filter(|&size| !self.facts.is_varying(size))?,
                )),
                None => copies.bind(var, value),
            }
        }
        let copy = |s: &mut Self| {
            for (var, value, size) in arrays {
                copies.bind(var, s.plate(size, |_, _| vec![value])[0]);
            }
            s.note_from(0);
            s.inline(&mut copies, &block)
        };
        is_regular.then(|| self.block(copy).statements)
    }

    /// A constant to stand for a variable, or for its elements, if ranges prove those regular.
    fn reference(&self, var: Var, ty: &Type) -> Option<Operand> {
        let range = Some(self.range(var.into())).filter(|range| range.is_finite())?;
        match ty {
            Type::Real => Some(Literal::Real(REFERENCE).into()),
            Type::Prob if range.is_positive() => Some(Literal::Prob(REFERENCE).into()),
            _ => None,
        }
    }
}

/// Binds each variable for which there is a constant to that.
fn fix(block: &mut Block, constant: &dyn Fn(Var) -> Option<Operand>) {
    for statement in &mut block.statements {
        if let [out] = statement.outs[..]
            && let Some(value @ Operand::Literal(_)) = constant(out)
        {
            statement.op = Note::Same.on(value);
        }
        statement.op.blocks_mut().into_iter().for_each(|inner| fix(inner, constant));
    }
}

/// Splits one term of a row's log weight into a term for each group, and what is left for each row.
///
/// Of a square, each group takes the columns that depend on it, as a regression within the group does.
fn by_group(
    changes: &Changes,
    monomial: Monomial,
    coefficient: Term,
    tally: &dyn Fn(Term) -> Term,
) -> Option<(Sum, Sum)> {
    let Some((row, scale)) = monomial.split_square() else {
        return Some((Sum::term(monomial, tally(coefficient)), Sum::default()));
    };
    let is_grouped = |monomial: &Monomial| changes.key(monomial).flatten().is_some();
    let ((sign, weight), mut columns) = (signed(coefficient.clone())?, columns(&row));
    columns.sort_by_key(|(monomial, _)| !is_grouped(monomial));
    let mut within = Sum::default();
    while columns.first().is_some_and(|(first, _)| is_grouped(first) || is_grouped(&scale)) {
        within = within.plus(project(&weight, &mut columns, tally));
    }
    let left = Sum(columns).squared().times(&Sum::term(scale.clone(), coefficient))?;
    Some((within.times(&Sum::term(scale, sign))?, left))
}
