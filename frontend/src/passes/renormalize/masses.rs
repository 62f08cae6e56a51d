//! The masses that a model divides by, where each is that of a family between bounds.
//!
//! ```text
//! expect _ <~ do { v <~ normal(m, 1); let true = c < v; return v }: 1   ⇒   normal_cdf(m - c)
//! ```

use rustc_hash::FxHashSet;

use super::Renormalizer;
use super::far::Far;
use crate::algebra::bounds::Bound;
use crate::algebra::{Algebra, Role, Writer};
use crate::analysis::Definitions;
use crate::ir::{Block, Op, Operand, Rewrite, Statement, Substitution, Var};
use crate::passes::parts::{Mass, Part};
use crate::source::Span;
use crate::tables::Prim;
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
                (matches!(error.op, Op::Fail(..)) && inner.demand.is_none())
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
        let bounds = self.bounds(draw, &derived, &locals)?;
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
        let mass = Divisor { part, value: value[0], near, far, draw, guards, span };
        Some(Quotient { mass, over: owed.divisors.pop() })
    }

    /// Some guards as bounds on a draw, if they are no more than that. Infinite ones are left out.
    fn bounds(
        &self,
        draw: Var,
        derived: &FxHashSet<Var>,
        locals: &Definitions,
    ) -> Option<Vec<Bound>> {
        let role = |var| match derived.contains(&var) {
            true if var == draw => Role::Unknown,
            true => Role::Derived,
            false => Role::Coefficient,
        };
        let mut algebra = Algebra::new(&self.facts, &self.old.vars, locals, &role);
        let mut bounds = Vec::new();
        for &holds in &locals.guards {
            bounds
                .extend(algebra.comparison(draw, holds).filter(|found| !found.is_negated)?.bounds);
        }
        let open = |bound: &Bound| if bound.is_upper { f64::INFINITY } else { f64::NEG_INFINITY };
        bounds.retain(|bound| !bound.at.is(open(bound)));
        Some(bounds)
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
        map.bind(divisor.draw, value);
        for statement in &divisor.guards {
            match statement.op {
                Op::Guard(holds) => wanted.push(map.operand(holds)),
                _ => self.copy(map, statement),
            }
        }
        wanted.retain(|&holds| self.b.truth(holds).is_none());
        for (position, statement) in later.iter().enumerate() {
            match statement.op {
                _ if wanted.is_empty() => break,
                Op::Guard(holds) if wanted.contains(&map.operand(holds)) => {
                    wanted.retain(|&other| other != map.operand(holds));
                    found.push(position);
                }
                Op::Expect(_) => {}
                _ if statement.op.has_effects(&self.old.functions) => {}
                _ => self.copy(map, statement),
            }
        }
        self.b.rewind(mark);
        wanted.is_empty().then_some(found)
    }
}
