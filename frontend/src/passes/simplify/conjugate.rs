//! Conjugacy of the gamma, beta and Dirichlet kinds, found from the form of the log density.
//!
//! The prior and all the weights that depend on a draw `x` are multiplied together. The rule applies
//! if the log of that is, on the prior's support,
//!
//! ```text
//! (0, ∞):   c + (p α - 1) log x - β xᵖ          then xᵖ ~ gamma(α, 1/β)
//! (0, 1):   c + (α - 1) log x + (β - 1) log(1 - x)   then x ~ beta(α, β)
//! simplex:  c + Σₖ (αₖ - 1) log xₖ               then x ~ dirichlet(α)
//! ```
//!
//! where ranges prove that α and β are positive. The integral becomes the weight. Guards on `x` may
//! remain, but no weight may depend on `x` through another draw.

use super::posteriors::{beta, gamma};
use super::slice::Slice;
use super::weights::{Operands, REFERENCE};
use super::{Draw, Rest, Rewritten, Simplifier};
use crate::algebra::{Algebra, Factor, Monomial, Term, Writer};
use crate::analysis::{Definitions, Interval};
use crate::ir::{Emit, Literal, Op, Operand, Statement, Var, count_statements};
use crate::tables::{Family, Limit, Prim};
use crate::types::Type;

/// `exp(c) B(a + n) / B(a)`, from the logs of rising factorials, in a form where nothing large cancels.
const DIRICHLET_MASS: &str = "do {
    rise = fn x prob: fn m prob: do { y = min(x, 1e300);
      log((x + m) ** (m - 1) * x * (1 + m / y) ** y) - m
        + log_factorial_excess(x + m) - log_factorial_excess(x) };
    total = fn all array(prob): summate k from 0 to size(a): all[k];
    exp(c + (summate k from 0 to size(a): rise(a[k], n[k])) - rise(total(a), total(n))) }";

/// The weights that depend on a draw.
pub(super) struct Likelihood {
    /// The position of the last of them.
    last: usize,
    /// Their scores, opened.
    pub weights: Vec<Statement>,
    /// The guards and checks of each, by position.
    conditions: Vec<(usize, Vec<Statement>)>,
    /// The other dependent statements among them.
    pub others: Vec<Statement>,
    /// Whether guards on the draw remain.
    pub has_guards: bool,
}

impl Likelihood {
    pub fn locals(&self) -> Definitions<'_> {
        Definitions::of(self.others.iter().chain(&self.weights))
    }
}

/// The positions of the dependent statements that hold scores or factors.
pub(super) fn weighing(s: &Simplifier, slice: &Slice, rest: &Rest) -> Option<Vec<usize>> {
    let is_density = |op: &Op| matches!(op, Op::Score { .. } | Op::Factor(_));
    let all = slice.dependents.iter().map(|dependent| dependent.position);
    let positions: Vec<usize> =
        all.filter(|&position| rest.statements[position].op.runs(&is_density)).collect();
    let is_delayed = |position| positions.binary_search(&position).is_err();
    (slice.is_direct() && s.can_delay(slice, rest, *positions.last()?, &is_delayed))
        .then_some(positions)
}

impl Simplifier {
    pub(super) fn likelihood(&mut self, slice: &mut Slice, rest: &Rest) -> Option<Likelihood> {
        let positions = weighing(self, slice, rest)?;
        let last = *positions.last()?;
        let has_guards =
            slice.dependents.iter().filter(|each| each.weighs).count() > positions.len();
        let (weights, conditions, others) = (Vec::new(), Vec::new(), Vec::new());
        let mut all = Likelihood { last, weights, conditions, others, has_guards };
        for position in slice.up_to(last).map(|dependent| dependent.position).collect::<Vec<_>>() {
            let statement = &rest.statements[position];
            if positions.binary_search(&position).is_err() {
                all.others.push(statement.clone());
                continue;
            }
            let opened = self.open(std::slice::from_ref(statement));
            self.budget = self.budget.checked_sub(count_statements(&opened))?;
            slice.extend(self, &opened);
            let conditions = self.conditions(&opened);
            if !self.are_generic(&conditions, &|operand| !slice.is_free(operand)) {
                return None;
            }
            all.conditions.push((position, conditions));
            all.weights.extend(opened);
        }
        Some(all)
    }

    /// Writes a draw's checks, and then [absorbs](Self::absorb) its likelihood.
    pub(super) fn absorb_into(
        &mut self,
        draw: &Draw,
        likelihood: &Likelihood,
        slice: &Slice,
        rest: &mut Rest,
    ) {
        self.validate(draw, Operands::StillUsed);
        let reference = match self.builder.vars[draw.var].ty {
            Type::Real => Literal::Real(REFERENCE).into(),
            Type::Prob => Literal::Prob(REFERENCE).into(),
            // Concentrations are as regular as the shares that are drawn from them.
            _ => draw.parameters[0],
        };
        self.absorb((draw.var, reference), likelihood, slice, rest);
    }

    /// Writes the free statements and the conditions of a likelihood, and removes its weights. The
    /// conditions are tested with a regular value in place of the draw.
    pub(super) fn absorb(
        &mut self,
        (var, reference): (Var, Operand),
        likelihood: &Likelihood,
        slice: &Slice,
        rest: &mut Rest,
    ) {
        self.note_from(0);
        let locals = likelihood.locals();
        let mut writer = Writer::new(&locals);
        writer.map.bind(var, reference);
        let mut conditions = likelihood.conditions.iter().peekable();
        self.advance(slice, rest, likelihood.last, |s, position| {
            let Some((_, own)) = conditions.next_if(|(at, _)| *at == position) else {
                return false;
            };
            let copies = s.block(|s| {
                own.iter().for_each(|statement| writer.statement(s, statement));
                Vec::new()
            });
            s.impose(copies.statements);
            true
        });
    }

    /// Works with the knowledge that a draw's parameters have passed their checks.
    pub(super) fn assuming_valid<T>(
        &mut self,
        draw: &Draw,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let is_prob = |var: &Var| self.builder.vars[*var].ty == Type::Prob;
        let probs = draw.parameters.iter().filter_map(|parameter| parameter.var()).filter(is_prob);
        let ranges: Vec<_> = probs.map(|var| (var, self.range(var.into()))).collect();
        for &(var, range) in &ranges {
            self.facts.ranges.set(
                var,
                range.meet(Interval::open(0.0, f64::INFINITY)),
                &self.builder.vars,
            );
        }
        let result = work(self);
        ranges
            .into_iter()
            .for_each(|(var, range)| self.facts.ranges.set(var, range, &self.builder.vars));
        result
    }

    pub(super) fn conjugate(
        &mut self,
        draw: &Draw,
        slice: &mut Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        if draw.family == Family::Dirichlet {
            return self.dirichlet(draw, slice, rest);
        }
        let entry = draw.family.entry();
        let is_fixed = |limit: Limit| match limit {
            Limit::Constant(_) => true,
            Limit::Parameter(position) => draw.parameters[position].literal().is_some(),
            _ => false,
        };
        let has_fixed_bounds = draw.family.limits()?.into_iter().all(is_fixed);
        let support = Interval::of_draw(
            draw.family,
            &draw.parameters.iter().map(|&p| self.range(p)).collect::<Vec<_>>(),
        );
        let is_share = support.hi.at == 1.0;
        if !entry.outcome.is_continuous()
            || !has_fixed_bounds
            || support.lo.at != 0.0
            || !is_share && support.hi.at.is_finite()
        {
            return None;
        }
        let mut likelihood = self.likelihood(slice, rest)?;
        let posterior = self.assuming_valid(draw, |s| {
            let prior = s.block(|s| {
                let density = s.density(draw.family, &draw.parameters, draw.var.into());
                s.builder.emit(Op::Factor(density), [])
            });
            slice.extend(s, &prior.statements);
            likelihood.weights.extend(prior.statements);
            let (locals, role) = (likelihood.locals(), |var| slice.role(var));
            let log_density = Algebra::new(&s.facts, &s.builder.vars, &locals, &role)
                .log_weight(&likelihood.weights)?;
            if is_share { beta(log_density, draw.var) } else { gamma(log_density, draw.var) }
        })?;
        self.absorb_into(draw, &likelihood, slice, rest);
        let locals = likelihood.locals();
        let mut writer = Writer::new(&locals);
        let mass = writer.term(self, &posterior.log_mass.apply(Prim::Exp));
        self.builder.emit(Op::Factor(mass), []);
        let parameters = writer.terms(self, &posterior.parameters);
        let mut redrawn = Draw { family: posterior.family, parameters, ..draw.clone() };
        if posterior.power != 1.0 || entry.outcome == Type::Real {
            redrawn.var = self.builder.fresh(None, Type::Prob);
            self.facts.note(&redrawn.statement(), &self.builder.vars);
            let root = Literal::Real(posterior.power.recip()).into();
            let back = self.block(|s| {
                let x = s.formula(
                    "g ** root",
                    &[("g", redrawn.var.into()), ("root", root)],
                    entry.outcome.clone(),
                );
                s.builder.define(draw.var, x);
                Vec::new()
            });
            rest.prepend(back.statements);
        }
        Some(Rewritten::Redrawn(redrawn))
    }

    fn dirichlet(&mut self, draw: &Draw, slice: &mut Slice, rest: &mut Rest) -> Option<Rewritten> {
        let likelihood = self.likelihood(slice, rest)?;
        let (alphas, bin) = (draw.parameters[0], self.builder.fresh(None, Type::Nat));
        let size = self.size(alphas);
        let (locals, role) = (likelihood.locals(), |var| slice.role(var));
        let mut algebra = Algebra::new(&self.facts, &self.builder.vars, &locals, &role);
        algebra.bin = Some((draw.var, alphas, bin));
        let mut log_weight = algebra.log_weight(&likelihood.weights)?;
        let constant = log_weight.take(&Monomial::default());
        let mut count = log_weight.take(&Monomial::of(Factor::LogEach(draw.var)));
        let mut positions = Vec::new();
        for (monomial, exponent) in log_weight.0 {
            let [(Factor::Log(share), 1.0)] = monomial.0[..] else { return None };
            let Op::Index(array, position) = locals.get(share.into())?.op else { return None };
            if array != draw.var.into() || !slice.is_free(position) {
                return None;
            }
            let is_here =
                Term::prim(Prim::Equal, vec![algebra.term(position), algebra.term(bin.into())]);
            count = count + Term::select(&is_here, exponent, Term::number(0.0));
            positions.push(position);
        }
        if count.range().lo.at < 0.0 {
            return None;
        }
        self.absorb_into(draw, &likelihood, slice, rest);
        let mut writer = Writer::new(&locals);
        for position in positions {
            let position = writer.operand(self, position);
            self.builder.check_index(position, size);
        }
        let counts =
            self.plate(size, |s, index| vec![writer.inside(bin, index).term(s, &count.prob())])[0];
        let posterior = self.plate(size, |s, index| {
            let arguments = [("a", alphas), ("n", counts), ("k", index)];
            vec![s.formula("a[k] + n[k]", &arguments, Type::Prob)]
        })[0];
        let arguments = [("c", writer.term(self, &constant)), ("a", alphas), ("n", counts)];
        let mass = self.formula(DIRICHLET_MASS, &arguments, Type::Prob);
        self.builder.emit(Op::Factor(mass), []);
        Some(Rewritten::Redrawn(Draw { parameters: vec![posterior], ..draw.clone() }))
    }
}
