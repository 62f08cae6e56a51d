//! The masses that a model divides by, where each is that of a family between bounds.
//!
//! ```text
//! expect _ <~ do { v <~ normal(m, 1); let true = c < v; return v }: 1   ⇒   normal_cdf(m - c)
//! ```

use rustc_hash::FxHashSet;

use super::Renormalizer;
use super::far::Far;
use crate::algebra::bounds::Bound;
use crate::algebra::{Algebra, Factor, Form, Role, Term, Writer};
use crate::analysis::{Definitions, inequalities};
use crate::ir::{Block, Op, Operand, Rewrite, Statement, Substitution, Var};
use crate::passes::parts::{Mass, Part};
use crate::source::Span;
use crate::tables::{Family, Limit, Prim};
use crate::types::Type;

/// The mass of a part, which is written already.
#[derive(Clone)]
pub struct Divisor<'a> {
    pub part: Part,
    pub value: Operand,
    /// The mass as it is computed unless the part is far.
    pub near: Mass,
    pub far: Vec<Far>,
    /// The draw of the expectation, and the statements by which it is guarded.
    pub draw: Var,
    pub guards: Vec<&'a Statement>,
    /// The conditions among those that always hold.
    idle: Vec<Operand>,
    pub span: Span,
}

/// The value of an expectation. In a truncation of a truncation, it is one mass over another.
#[derive(Clone)]
pub struct Quotient<'a> {
    pub mass: Divisor<'a>,
    pub over: Option<Divisor<'a>>,
}

/// The masses by which a block has yet to divide its weight, and to multiply it.
#[derive(Default)]
pub struct Owed<'a> {
    pub divisors: Vec<Divisor<'a>>,
    pub multipliers: Vec<Divisor<'a>>,
}

impl<'a> Owed<'a> {
    pub fn divide(&mut self, Quotient { mass, over }: Quotient<'a>) {
        match self.multipliers.iter().position(|other| other.part == mass.part) {
            Some(same) => drop(self.multipliers.remove(same)),
            None => self.divisors.push(mass),
        }
        self.multipliers.extend(over);
    }
}

/// A weight that is one over an expectation.
pub struct Reciprocal<'a> {
    pub mass: Var,
    /// What must hold of the mass, and the error if it does not.
    pub demand: Option<(Operand, &'a Statement)>,
}

impl<'a> Reciprocal<'a> {
    pub fn of(definitions: &Definitions<'a>, weight: Operand) -> Option<Self> {
        match &definitions.get(weight)?.op {
            Op::Prim(Prim::Div, both) if both[0] == Operand::ONE => {
                let is_mass = matches!(definitions.get(both[1])?.op, Op::Expect(_));
                Some(Self { mass: both[1].var().filter(|_| is_mass)?, demand: None })
            }
            Op::If { condition, then, otherwise } if then.results.len() == 1 => {
                let error = definitions.get(otherwise.results[0])?;
                let inner = Self::of(definitions, then.results[0])?;
                // The numbers that the error shows must be there before the branch.
                (matches!(error.op, Op::Fail(..))
                    && otherwise.statements.len() == 1
                    && inner.demand.is_none())
                .then_some(Self { demand: Some((*condition, error)), ..inner })
            }
            _ => None,
        }
    }
}

impl<'a> Renormalizer<'a> {
    /// Writes the value of an expectation with this body, if it is the mass of a part.
    pub fn quotient(&mut self, map: &mut Substitution, body: &'a Block) -> Option<Quotient<'a>> {
        let mark = self.b.mark();
        let found = self.try_quotient(map, body);
        if found.is_none() {
            self.b.rewind(mark);
        }
        found
    }

    fn try_quotient(&mut self, map: &mut Substitution, body: &'a Block) -> Option<Quotient<'a>> {
        (body.results == [Operand::ONE]).then_some(())?;
        let drawn = body.statements.iter().find(|statement| statement.op.is_random())?;
        let (&Op::Draw(family, ref parameters), &[draw]) = (&drawn.op, &drawn.outs[..]) else {
            return None;
        };
        Part::is_measurable(family).then_some(())?;
        let (mut derived, mut guards) = (FxHashSet::from_iter([draw]), Vec::new());
        let (mut owed, wanted) = (Owed::default(), self.divided_by(body));
        for statement in body.statements.iter().filter(|statement| statement.outs != [draw]) {
            let op = &statement.op;
            if op.free_vars().iter().any(|var| derived.contains(var)) {
                (op.is_guard() || !op.has_effects(&self.old.functions)).then_some(())?;
                derived.extend(&statement.outs);
                guards.push(statement);
            } else if !self.defer(map, statement, &wanted, &mut owed) {
                (!op.runs(&|op| op.is_random() || op.is_weight())).then_some(())?;
                self.copy(map, statement);
            }
        }
        (owed.multipliers.is_empty() && owed.divisors.len() <= 1).then_some(())?;

        let locals = Definitions::of(guards.iter().copied());
        let (bounds, idle) = self.bounds(family, draw, &derived, &locals)?;
        let (parameters, mut writer) = (map.operands(parameters), Writer::new(&locals).after(map));
        let span = std::mem::replace(&mut self.b.span, drawn.span);
        self.b.check_parameters(family, &parameters);
        self.b.span = span;
        let mut cut = |bound: &Bound| {
            let whole = match bound.is_upper == bound.is_strict {
                _ if family.entry().outcome.is_continuous() => "x",
                true => "-floor(-max(-4e18, min(x, 4e18)))",
                false => "floor(max(-4e18, min(x, 4e18))) + 1",
            };
            let at = writer.term(&mut self.b, &bound.at);
            (self.b.scalar(whole, &[("x", at)], Type::Real), bound.is_upper)
        };
        let cuts: Vec<_> = bounds.iter().map(&mut cut).collect();
        let (ends, b) = (self.b.ends(&cuts), &mut self.b);
        let part = Part { family, parameters, ends };
        let (near, far) = (part.mass(b), Far::all(b, &part));
        let value = Far::cases(b, &far, &mut |b, far| {
            vec![far.map_or(near.value, |far| far.mass(b, &part))]
        });
        let mass = Divisor { part, value: value[0], near, far, draw, guards, idle, span };
        Some(Quotient { mass, over: owed.divisors.pop() })
    }

    /// Some guards as bounds on a draw, if they are no more than that. Those that cut nothing off
    /// its family are left out, and their conditions given apart.
    fn bounds(
        &self,
        family: Family,
        draw: Var,
        derived: &FxHashSet<Var>,
        locals: &Definitions,
    ) -> Option<(Vec<Bound>, Vec<Operand>)> {
        let role = |var| match derived.contains(&var) {
            true if var == draw => Role::Unknown,
            true => Role::Derived,
            false => Role::Coefficient,
        };
        let limits = family.limits()?;
        let is_idle = |bound: &Bound| {
            let sign = if bound.is_upper { 1.0 } else { -1.0 };
            let limit = match limits[usize::from(bound.is_upper)] {
                Limit::Constant(limit) => sign * limit,
                _ => f64::INFINITY,
            };
            let may_touch = !bound.is_strict || family.entry().outcome.is_continuous();
            let at = bound.at.constant().map_or(f64::NAN, |at| sign * at);
            at == f64::INFINITY || limit < at || may_touch && limit == at
        };
        let mut algebra = Algebra::new(&self.facts, &self.old.vars, locals, &role);
        let (mut bounds, mut idle) = (Vec::new(), Vec::new());
        for &holds in &locals.guards {
            let found = match algebra.comparison(draw, holds) {
                Some(found) => (!found.is_negated).then_some(found.bounds)?,
                None => vec![through_link(&mut algebra, draw, holds)?],
            };
            idle.extend(found.iter().all(is_idle).then_some(holds));
            bounds.extend(found.into_iter().filter(|bound| !is_idle(bound)));
        }
        Some((bounds, idle))
    }

    /// The positions among some later statements of the guards that keep a value within a part, if
    /// they are all there. The builder shares equal terms, so a trial copy tells which they are.
    pub fn find_guards(
        &mut self,
        map: &mut Substitution,
        divisor: &Divisor,
        value: Operand,
        later: &[Statement],
    ) -> Option<Vec<usize>> {
        let (mark, mut wanted, mut found) = (self.b.mark(), Vec::new(), Vec::new());
        let mut idle = Vec::new();
        map.bind(divisor.draw, value);
        for statement in &divisor.guards {
            match statement.op {
                Op::Guard(holds) if divisor.idle.contains(&holds) => idle.push(map.operand(holds)),
                Op::Guard(holds) => wanted.push(map.operand(holds)),
                _ => self.copy(map, statement),
            }
        }
        wanted.retain(|&holds| self.b.truth(holds).is_none());
        for (position, statement) in later.iter().enumerate() {
            match statement.op {
                Op::Guard(holds) if idle.contains(&map.operand(holds)) => found.push(position),
                Op::Guard(holds) if wanted.contains(&map.operand(holds)) => {
                    wanted.retain(|&other| other != map.operand(holds));
                    found.push(position);
                }
                Op::Prim(..) => self.copy(map, statement),
                _ if wanted.is_empty() => break,
                Op::Expect(_) => {}
                _ if statement.op.has_effects(&self.old.functions) => {}
                _ => self.copy(map, statement),
            }
        }
        self.b.rewind(mark);
        wanted.is_empty().then_some(found)
    }
}

/// A comparison with the exponential or the sigmoid of a continuous draw, as a bound on that draw.
fn through_link(algebra: &mut Algebra, draw: Var, holds: Operand) -> Option<Bound> {
    let found = inequalities(algebra.locals, holds, true);
    let ([each], false) = (&found.all[..], found.is_partial) else { return None };
    let is_lesser = algebra.is_coefficient(each.greater);
    let (own, other) =
        if is_lesser { (each.lesser, each.greater) } else { (each.greater, each.lesser) };
    (algebra.is_coefficient(other) && algebra.vars[draw].ty.is_continuous()).then_some(())?;
    let (link, operands) = match algebra.locals.applied(own)? {
        (Prim::ToReal, widened) => algebra.locals.applied(widened[0])?,
        applied => applied,
    };
    let clamped = Term::prim(Prim::Max, vec![algebra.real(other), Term::number(0.0)]);
    let inverse = match link {
        Prim::Exp => Prim::Log,
        Prim::Sigmoid => Prim::Logit,
        _ => return None,
    };
    let level = clamped.apply(Prim::Abs).apply(inverse);
    let (slope, offset) = algebra.expand(operands[0], Form::Plain).affine(Factor::Var(draw))?;
    let rises = slope.range().is_positive();
    (rises || (-slope.clone()).range().is_positive()).then(|| Bound {
        at: (level - offset) / slope,
        is_upper: rises == is_lesser,
        is_strict: each.is_strict,
        is_exact: true,
    })
}
