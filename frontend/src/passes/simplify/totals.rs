//! Plates of draws of which only the sum is used, in a family that is closed under sums.

use super::{Draw, Rest, Simplifier};
use crate::analysis::Dependence;
use crate::ir::{Block, Emit, Fold, Op, Operand, Rewrite, Statement, Substitution, Var, nat};
use crate::tables::{Family, Pooled, Prim};

/// A plate whose body computes some parameters, and then gives one draw.
struct Terms<'a> {
    size: Operand,
    index: Var,
    before: &'a [Statement],
    family: Family,
    parameters: &'a [Operand],
}

impl Terms<'_> {
    fn is_same_for_all(&self, parameter: Operand) -> bool {
        !Dependence::within(self.before, &[self.index], &|_| false).of(parameter)
    }

    /// Writes a parameter of the term at a position.
    fn parameter_at(&self, s: &mut Simplifier, parameter: Operand, position: Operand) -> Operand {
        let mut copies = Substitution::default();
        copies.bind(self.index, position);
        s.inline(&mut copies, &Block { statements: self.before.to_vec(), results: vec![parameter] })
            [0]
    }

    fn is_closed(&self) -> bool {
        let can_pool =
            |at| !self.family.sum_shares(at) || self.is_same_for_all(self.parameters[at]);
        self.family.of_sum().is_some() && (0..self.parameters.len()).all(can_pool)
    }
}

/// The conversions through which a loop's body passes an array's element, if it does no more.
fn conversions(body: &Block, array: Var, index: Var) -> Option<Vec<Prim>> {
    let (first, later) = body.statements.split_first()?;
    matches!(first.op, Op::Index(from, at) if from == array.into() && at == index.into())
        .then_some(())?;
    let (mut value, mut prims) = (Operand::Var(first.outs[0]), Vec::new());
    for statement in later {
        match &statement.op {
            Op::Prim(prim @ (Prim::ToReal | Prim::ToInt), operands) if operands[0] == value => {
                prims.push(*prim);
            }
            _ => return None,
        }
        value = statement.outs[0].into();
    }
    (body.results == [value]).then_some(prims)
}

impl Simplifier {
    /// Writes one draw of the sum in place of such a plate, after the checks of the terms' parameters.
    pub(super) fn draw_total(&mut self, plate: &Statement, rest: &mut Rest) -> Option<()> {
        let (terms, &[array]) = (self.terms_of(plate)?, &plate.outs[..]) else { return None };
        let uses =
            self.slice(&[array], rest)?.sole_uses(rest, &|op| matches!(op, Op::Fold { .. }))?;
        let &[position] = &uses[..] else { return None };
        let Op::Fold { fold: Fold::Sum, lo, hi, index, ref body } = rest.statements[position].op
        else {
            return None;
        };
        let is_whole = hi == terms.size || self.facts.shapes.are_equal(hi, terms.size);
        let prims =
            conversions(body, array, index).filter(|_| is_whole && lo.count() == Some(0))?;

        let mut checks = Statement { outs: Vec::new(), ..plate.clone() };
        checks.op.blocks_mut()[0].results.clear();
        self.repetition(checks, rest);
        let ty = terms.family.entry().outcome.clone();
        let total = self.builder.fresh(Some("total".into()), ty.clone());
        let mut sum = self.block(|s| {
            vec![prims.iter().fold(total.into(), |value, prim| s.builder.prim(*prim, &[value]))]
        });
        let fold = rest.statements.remove(position)?;
        let replace = |operand: &mut Operand| {
            if *operand == fold.outs[0].into() {
                *operand = sum.results[0];
            }
        };
        rest.results.iter_mut().for_each(replace);
        rest.statements.iter_mut().skip(position).for_each(|each| replace_in(each, &replace));
        rest.prepend(std::mem::take(&mut sum.statements));
        self.rewrites += 1;

        let has_terms = self.builder.prim(Prim::Less, &[nat(0), terms.size]);
        if self.builder.truth(has_terms) == Some(true) {
            let (family, parameters) = self.family_of_sum(&terms);
            let draw = Draw { var: total, family, parameters, span: plate.span };
            self.note_from(0);
            self.facts.note(&draw.statement(), &self.builder.vars);
            self.renote(rest);
            self.draw(draw, rest);
            return Some(());
        }
        let then = self.block(|s| {
            let (family, parameters) = s.family_of_sum(&terms);
            s.builder.emit(Op::Draw(family, parameters), [ty.clone()])
        });
        let zero = self.formula("0", &[], ty);
        let otherwise = Block { statements: Vec::new(), results: vec![zero] };
        let op = Op::If { condition: has_terms, then, otherwise };
        self.builder.push(Statement { outs: vec![total], op, span: plate.span });
        self.note_from(0);
        self.renote(rest);
        Some(())
    }

    /// Records the rest again, now that it depends on the total.
    fn renote(&mut self, rest: &mut Rest) {
        rest.statements.iter().for_each(|each| self.facts.note(each, &self.builder.vars));
        self.refresh(rest);
    }

    fn terms_of<'a>(&self, plate: &'a Statement) -> Option<Terms<'a>> {
        let Op::Plate { size, index, body } = &plate.op else { return None };
        let (last, before) = body.statements.split_last()?;
        let Op::Draw(family, parameters) = &last.op else { return None };
        let is_plain = body.results == [last.outs[0].into()]
            && !before.iter().any(|each| each.op.has_effects(&self.functions));
        let terms = Terms { size: *size, index: *index, before, family: *family, parameters };
        (is_plain && terms.is_closed()).then_some(terms)
    }

    /// There must be at least one term.
    fn family_of_sum(&mut self, terms: &Terms) -> (Family, Vec<Operand>) {
        let (family, parameters) = terms.family.of_sum().expect("the family is closed under sums");
        let parameter = |(position, pooled): (usize, &Pooled)| match *pooled {
            Pooled::Sum(at) => self.add_up(terms, terms.parameters[at], 1),
            Pooled::Norm(at) => {
                let squares = self.add_up(terms, terms.parameters[at], 2);
                self.builder.prim(Prim::Sqrt, &[squares])
            }
            Pooled::Alike(text) => {
                let first = terms.parameters.iter().map(|&it| terms.parameter_at(self, it, nat(0)));
                let mut named = terms.family.named(&first.collect::<Vec<_>>());
                named.push(("terms", terms.size));
                self.formula(text, &named, family.entry().parameters[position].ty.clone())
            }
            Pooled::Shared(at) => terms.parameter_at(self, terms.parameters[at], nat(0)),
        };
        (family, parameters.iter().enumerate().map(parameter).collect())
    }

    /// The sum over the terms of a parameter, or of its square.
    fn add_up(&mut self, terms: &Terms, parameter: Operand, power: u32) -> Operand {
        let ty = self.builder.ty(parameter);
        let term = |s: &mut Self, position| {
            let x = terms.parameter_at(s, parameter, position);
            if power == 2 { s.builder.prim(Prim::Mul, &[x, x]) } else { x }
        };
        if terms.is_same_for_all(parameter) {
            let each = term(self, nat(0));
            return self.formula("n * each", &[("n", terms.size), ("each", each)], ty);
        }
        self.fold(Fold::Sum, nat(0), terms.size, term)
    }
}

/// Applies `replace` to each operand that a statement reads, at any depth.
fn replace_in(statement: &mut Statement, replace: &impl Fn(&mut Operand)) {
    statement.op.operands_mut().into_iter().for_each(replace);
    for block in statement.op.blocks_mut() {
        block.statements.iter_mut().for_each(|inner| replace_in(inner, replace));
        block.results.iter_mut().for_each(replace);
    }
}
