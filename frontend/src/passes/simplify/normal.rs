//! Normal draws: conjugacy, and integrating out.
//!
//! Several variables that enter linearly are handled one at a time. What is left when one has been
//! integrated out is again a normal weight on the others, and their draws come back in reverse order,
//! each given those before it, which is their joint posterior.

use std::f64::consts::TAU;

use super::conjugate::weighing;
use super::slice::Slice;
use super::vectors::is_gaussian;
use super::weights::Operands;
use super::{Draw, Rest, Rewritten, Simplifier};
use crate::algebra::{Algebra, Factor, Form, Monomial, Sum, Term, Writer};
use crate::analysis::Definitions;
use crate::ir::{Literal, Op, Operand, Statement, Var};
use crate::tables::{Family, Prim};
use crate::types::Type;

/// With random scales, each row costs each sample some work for each pair of unknowns. Past this many
/// rows in several unknowns, that is more than integrating them out saves.
const MOST_ROWS: usize = 12;

/// A flat prior is unbounded if the others' take all but this share of its precision.
const ROUNDING: f64 = 1e-24;

/// The scale of `slope × x + noise`.
const COMBINED: &str = "sqrt((abs(slope) * sd) ^ 2 + noise ^ 2)";

impl Simplifier {
    pub(super) fn normal(
        &mut self,
        draw: &Draw,
        slice: &mut Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        match draw.family {
            Family::Normal => self
                .merge_into_child(draw, slice, rest)
                .or_else(|| self.condition_on_scores(draw, slice, rest))
                .or_else(|| self.complete_the_square(draw, slice, rest)),
            family if is_gaussian(family, &draw.parameters) => {
                self.complete_the_square(draw, slice, rest)
            }
            _ => None,
        }
    }

    /// Writes the check that weights bound a flat prior.
    pub(super) fn check_proper(&mut self, holds: Operand) {
        let message = "the posterior is improper: nothing bounds this flat prior, or the data ties it only to others".into();
        self.builder.emit(Op::Check { holds, message, shown: Vec::new() }, []);
    }

    /// The precision that rounding alone may leave to a flat draw. Each flat draw that was integrated
    /// out before it took a part of its precision, which is the square of the slope of that one's
    /// mean, in its own scale.
    fn rounding(&mut self, x: Var, rest: &Rest) -> Term {
        let is_held =
            |each: &Statement| each.outs.iter().any(|out| rest.held().contains(&(*out).into()));
        let Some(last) = rest.statements.iter().rposition(is_held) else {
            return Term::number(0.0);
        };
        let Some(slice) = self.slice(&[x], rest) else { return Term::number(0.0) };
        // All that lies between is looked through, so that the slopes need nothing that comes later.
        let locals = Definitions::of(rest.statements.iter().take(last + 1));
        let role = |var| slice.role(var);
        let mut algebra = Algebra::new(&self.facts, &self.builder.vars, &locals, &role);
        let is_later = |var| {
            locals.any_source(var, &|source| {
                locals.get(source.into()).is_some_and(|each| each.op.runs(&Op::is_random))
            })
        };
        let mut taken = Term::number(0.0);
        for statement in rest.statements.iter().filter(|each| is_held(each)) {
            let Op::Draw(Family::Normal, parameters) = &statement.op else { continue };
            let slope =
                algebra.expand(parameters[0], Form::Plain).take(&Monomial::of(Factor::Var(x)));
            let part = (slope / algebra.real(parameters[1])).power(2.0);
            if slice.is_free(parameters[1]) && !part.mentions(&is_later) {
                taken = taken + part;
            }
        }
        let taken = Writer::new(&locals).term(self, &(Term::number(ROUNDING) * taken));
        self.note_from(0);
        Term::real(taken, &self.facts, &self.builder.vars)
    }

    /// The slope and the offset of each operand as a function of the draw, if all are affine.
    fn lines(
        &self,
        x: Var,
        slice: &Slice,
        locals: &Definitions,
        operands: &[Operand],
    ) -> Option<Vec<(Term, Term)>> {
        let role = |var| slice.role(var);
        let mut algebra = Algebra::new(&self.facts, &self.builder.vars, locals, &role);
        operands
            .iter()
            .map(|&operand| algebra.expand(operand, Form::Plain).affine(Factor::Var(x)))
            .collect()
    }

    /// The slope of a line, and its value at a point.
    fn line_at(
        &mut self,
        writer: &mut Writer,
        (slope, offset): &(Term, Term),
        x: Operand,
    ) -> (Operand, Operand) {
        let value = offset.clone() + slope.clone() * Term::real(x, &self.facts, &self.builder.vars);
        (writer.term(self, slope), writer.term(self, &value))
    }

    /// Integrates out a draw whose one use is in the mean of another normal draw, or in a normal CDF
    /// that is a factor. Either way its variance is added to that of the noise.
    fn merge_into_child(
        &mut self,
        draw: &Draw,
        slice: &Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        let is_child =
            |op: &Op| matches!(op, Op::Draw(Family::Normal, _) | Op::Prim(Prim::NormalCdf, _));
        let [position] = slice.sole_uses(rest, &is_child)?[..] else { return None };
        let child = rest.statements[position].clone();
        let (location, noise) = match &child.op {
            Op::Draw(_, parameters) => (parameters[0], parameters[1]),
            _ => {
                let mut after =
                    slice.dependents.iter().filter(|dependent| dependent.position > position);
                let out = Operand::Var(child.outs[0]);
                let is_factor =
                    matches!(rest.statements[after.next()?.position].op, Op::Factor(w) if w == out);
                if !is_factor || after.next().is_some() || rest.results.contains(&out) {
                    return None;
                }
                (*child.op.operands()[0], Operand::ONE)
            }
        };
        let cone = slice.statements(rest, position);
        let locals = Definitions::of(&cone);
        let line =
            self.lines(draw.var, slice, &locals, &[location]).filter(|_| slice.is_free(noise))?;
        self.validate(draw, Operands::StillUsed);
        rest.statements[position] =
            Statement { outs: Vec::new(), op: Op::Undefined, span: child.span };
        self.advance(slice, rest, position, |_, _| false);
        let (slope, location) =
            self.line_at(&mut Writer::new(&locals), &line[0], draw.parameters[0]);
        let sd = self.formula(
            COMBINED,
            &[("slope", slope), ("sd", draw.parameters[1]), ("noise", noise)],
            Type::Prob,
        );
        self.builder.span = child.span;
        let op = if let Op::Draw(..) = child.op {
            self.validate(
                &Draw { var: child.outs[0], parameters: vec![location, noise], ..draw.clone() },
                Operands::StillUsed,
            );
            Op::Draw(Family::Normal, vec![location, sd])
        } else {
            Op::Prim(
                Prim::NormalCdf,
                vec![self.formula("z / sd", &[("z", location), ("sd", sd)], Type::Real)],
            )
        };
        self.builder.push(Statement { op, ..child });
        Some(Rewritten::Done)
    }

    /// Kalman's update, for weights that are all normal scores with the draw in their means or values.
    fn condition_on_scores(
        &mut self,
        draw: &Draw,
        slice: &Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        let positions = weighing(self, slice, rest)?;
        let mut scores = Vec::new();
        for &position in &positions {
            let Statement {
                op: Op::Score { family: Family::Normal, parameters, value }, span, ..
            } = &rest.statements[position]
            else {
                return None;
            };
            scores.push(slice.is_free(parameters[1]).then_some((
                [parameters[0], *value],
                parameters[1],
                *span,
            ))?);
        }
        let last = *positions.last()?;
        let cone = slice.statements(rest, last);
        let locals = Definitions::of(&cone);
        let sides: Vec<Operand> = scores.iter().flat_map(|score| score.0).collect();
        let lines = self.lines(draw.var, slice, &locals, &sides)?;
        let is_unknown = |(_, noise, _): &(_, Operand, _)| self.facts.is_varying(*noise);
        let offsets_vary = lines.iter().any(|(_, offset)| offset.is_varying());
        if scores.len() > MOST_ROWS && offsets_vary && scores.iter().any(is_unknown) {
            return None;
        }
        let mut writer = Writer::new(&locals);
        self.validate(draw, Operands::StillUsed);
        let (mut mean, mut sd, mut noted) = (draw.parameters[0], draw.parameters[1], 0);
        self.advance(slice, rest, last, |s, position| {
            let Ok(which) = positions.binary_search(&position) else { return false };
            let (_, noise, span) = scores[which];
            s.builder.span = span;
            s.note_from(noted);
            noted = s.builder.written().len();
            let [(rise, expected), (fall, value)] =
                [0, 1].map(|side| s.line_at(&mut writer, &lines[2 * which + side], mean));
            let slope = s.builder.prim(Prim::Sub, &[rise, fall]);
            let mut arguments = vec![("slope", slope), ("sd", sd), ("noise", noise)];
            s.require_of(Family::Normal, &[expected, noise], 1);
            let total = s.formula(COMBINED, &arguments, Type::Prob);
            s.facts.valid.extend(total.var());
            s.builder.emit(
                Op::Score { family: Family::Normal, parameters: vec![expected, total], value },
                [],
            );
            arguments.extend([
                ("mean", mean),
                ("total", total),
                ("expected", expected),
                ("value", value),
            ]);
            mean = s.formula(
                "mean + slope * (sd / total) ^ 2 * (value - expected)",
                &arguments,
                Type::Real,
            );
            sd = s.formula("sd * noise / total", &arguments, Type::Prob);
            true
        });
        Some(Rewritten::Redrawn(Draw { parameters: vec![mean, sd], ..draw.clone() }))
    }

    /// Conjugacy for any log weight of the form `c + t x - ½ Σ p (a x + b)²`, with no `p` negative.
    /// The prior is normal, or flat on the whole line with no guard on `x`.
    fn complete_the_square(
        &mut self,
        draw: &Draw,
        slice: &mut Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        let is_flat = draw.family == Family::Lebesgue;
        let likelihood = self.likelihood(slice, rest).filter(|all| !is_flat || !all.has_guards)?;
        let (locals, role) = (likelihood.locals(), |var| slice.role(var));
        let (log_mass, mean, precision) = self.assuming_valid(draw, |s| {
            let mut algebra = Algebra::new(&s.facts, &s.builder.vars, &locals, &role);
            let prior =
                (!is_flat).then(|| [0, 1].map(|which| algebra.real(draw.parameters[which])));
            posterior(prior, algebra.log_weight(&likelihood.weights)?, draw.var)
        })?;
        self.absorb_into(draw, &likelihood, slice, rest);
        let mut writer = Writer::new(&locals);
        let rounding = if is_flat { self.rounding(draw.var, rest) } else { Term::number(0.0) };
        if is_flat && !(precision.range().is_positive() && rounding.is(0.0)) {
            let holds =
                writer.term(self, &Term::prim(Prim::Less, vec![rounding, precision.clone()]));
            self.check_proper(holds);
        }
        if is_flat {
            rest.hold(draw.var);
        }
        let sd = Term::prim(
            Prim::Div,
            vec![Term::literal(Literal::Prob(1.0)), precision.prob().apply(Prim::Sqrt)],
        );
        let [mass, mean, sd] =
            [log_mass.apply(Prim::Exp), mean, sd].map(|term| writer.term(self, &term));
        self.builder.emit(Op::Factor(mass), []);
        Some(Rewritten::Redrawn(Draw {
            family: Family::Normal,
            parameters: vec![mean, sd],
            ..draw.clone()
        }))
    }
}

/// The log mass, the mean and the precision of a prior, given by its mean and scale or else flat,
/// times a weight. Squares are merged one at a time by
///
/// ```text
/// P (x - m)² + p (a x + b)² = P′ (x - m′)² + p (P / P′) e²,
/// P′ = P + p a²,   e = a m + b,   m′ = m - p a e / P′.
/// ```
fn posterior(prior: Option<[Term; 2]>, mut log_weight: Sum, x: Var) -> Option<(Term, Term, Term)> {
    let number = Term::number;
    let mut log_mass = log_weight.take(&Monomial::default());
    let tilt = log_weight.take(&Monomial::of(Factor::Var(x)));
    let (mut mean, mut precision, start) = match prior {
        Some([mean, sd]) => (mean, sd.power(-2.0), sd.power(-2.0)),
        None if log_weight.0.is_empty() => return None,
        None => (number(0.0), number(0.0), number(TAU)),
    };
    let is_long = log_weight.0.len() > MOST_ROWS;
    for (monomial, coefficient) in log_weight.0 {
        let (a, b) = match &monomial.0[..] {
            [(Factor::Var(var), 2.0)] if *var == x => (number(1.0), number(0.0)),
            [(Factor::Square(inner), 1.0)] => inner.affine(Factor::Var(x))?,
            _ => return None,
        };
        let p = Some(number(-2.0) * coefficient).filter(|p| p.range().lo.at >= 0.0)?;
        if is_long && p.is_varying() && b.is_varying() {
            return None;
        }
        let next = precision.clone() + p.clone() * a.power(2.0);
        let error = a.clone() * mean.clone() + b;
        let mut share = precision / next.clone();
        if !next.range().is_positive() {
            share = Term::select(
                &Term::prim(Prim::Less, vec![number(0.0), next.clone()]),
                share,
                number(1.0),
            );
        }
        log_mass = log_mass - number(0.5) * p.clone() * share * error.power(2.0);
        mean = mean - (p * a).ratio(&next) * error;
        precision = next;
    }
    let shift = tilt.clone() / precision.clone();
    log_mass = log_mass + tilt * (mean.clone() + number(0.5) * shift.clone());
    Some((log_mass + number(0.5) * (start / precision.clone()).log(), mean + shift, precision))
}
