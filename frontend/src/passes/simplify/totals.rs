//! Plates of draws of which only one fold is used: a sum, in a family that is closed under sums, or an
//! extreme of which the weights are step functions.

use super::cells::Extreme;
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

/// The fold that reads a plate: its position in the rest, and the conversions of its terms.
struct Reader {
    position: usize,
    prims: Vec<Prim>,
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
    /// Writes what takes the place of such a plate.
    pub(super) fn fold_draws(&mut self, plate: &Statement, rest: &mut Rest) -> Option<()> {
        let (terms, &[array]) = (self.terms_of(plate)?, &plate.outs[..]) else { return None };
        let uses =
            self.slice(&[array], rest)?.sole_uses(rest, &|op| matches!(op, Op::Fold { .. }))?;
        let &[position] = &uses[..] else { return None };
        let Op::Fold { fold, lo, hi, index, ref body } = rest.statements[position].op else {
            return None;
        };
        let is_whole = hi == terms.size || self.facts.shapes.are_equal(hi, terms.size);
        let prims =
            conversions(body, array, index).filter(|_| is_whole && lo.count() == Some(0))?;
        let reader = Reader { position, prims };
        match fold {
            Fold::Sum if terms.is_closed() => self.draw_total(plate, &terms, &reader, rest),
            Fold::Max | Fold::Min => self.sum_extreme(plate, &terms, (&reader, fold), rest),
            _ => None,
        }
    }

    /// Writes the checks of the terms' parameters.
    fn check_terms(&mut self, plate: &Statement, rest: &mut Rest) {
        let mut checks = Statement { outs: Vec::new(), ..plate.clone() };
        checks.op.blocks_mut()[0].results.clear();
        self.repetition(checks, rest);
    }

    /// Lets a new variable, of the family's type, take the place of the fold.
    fn replace_fold(&mut self, terms: &Terms, reader: &Reader, rest: &mut Rest) -> Option<Var> {
        let var = self.builder.fresh(Some("total".into()), terms.family.entry().outcome.clone());
        let converted = self.block(|s| {
            vec![
                reader.prims.iter().fold(var.into(), |value, prim| s.builder.prim(*prim, &[value])),
            ]
        });
        let fold = rest.statements.remove(reader.position)?;
        let value = converted.results[0];
        let replace = |operand: &mut Operand| {
            if *operand == fold.outs[0].into() {
                *operand = value;
            }
        };
        rest.results.iter_mut().for_each(replace);
        rest.statements.iter_mut().skip(reader.position).for_each(|it| replace_in(it, &replace));
        rest.prepend(converted.statements);
        Some(var)
    }

    /// Integrates out an extreme of draws that are alike.
    fn sum_extreme(
        &mut self,
        plate: &Statement,
        terms: &Terms,
        (reader, fold): (&Reader, Fold),
        rest: &mut Rest,
    ) -> Option<()> {
        let is_alike = terms.parameters.iter().all(|&it| terms.is_same_for_all(it));
        // The extreme of no terms depends on the type that they are compared in.
        let is_typed = reader.prims.is_empty() || self.range(terms.size).lo.at > 0.0;
        (is_alike && is_typed).then_some(())?;
        let before = (rest.statements.clone(), rest.results.clone());
        let mut is_summed = false;
        let sum = self.block(|s| {
            let parameter = |&it: &Operand| terms.parameter_at(s, it, nat(0));
            let (family, parameters) =
                (terms.family, terms.parameters.iter().map(parameter).collect());
            if let Some(var) = s.replace_fold(terms, reader, rest) {
                let draw = Draw { var, family, parameters, span: plate.span };
                s.note_from(0);
                s.facts.note(&draw.statement(), &s.builder.vars);
                s.renote(rest);
                is_summed =
                    s.sum_cells_of(Extreme { fold, draws: terms.size }, &draw, rest).is_some();
            }
            Vec::new()
        });
        if is_summed {
            self.builder.splice(sum);
            self.rewrites += 1;
        } else {
            (rest.statements, rest.results) = before;
        }
        self.renote(rest);
        is_summed.then_some(())
    }

    /// Writes one draw of the sum, after the checks of the terms' parameters.
    fn draw_total(
        &mut self,
        plate: &Statement,
        terms: &Terms,
        reader: &Reader,
        rest: &mut Rest,
    ) -> Option<()> {
        self.check_terms(plate, rest);
        let (total, ty) =
            (self.replace_fold(terms, reader, rest)?, terms.family.entry().outcome.clone());
        self.rewrites += 1;

        let has_terms = self.builder.prim(Prim::Less, &[nat(0), terms.size]);
        if self.builder.truth(has_terms) == Some(true) {
            let (family, parameters) = self.family_of_sum(terms);
            let draw = Draw { var: total, family, parameters, span: plate.span };
            self.note_from(0);
            self.facts.note(&draw.statement(), &self.builder.vars);
            self.renote(rest);
            self.draw(draw, rest);
            return Some(());
        }
        let then = self.block(|s| {
            let (family, parameters) = s.family_of_sum(terms);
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
        is_plain.then_some(terms)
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
