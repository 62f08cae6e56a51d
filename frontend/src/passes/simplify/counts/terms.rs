//! The terms of a sum over a count `n`, split as `f(n) ≤ B c(n)`, where `log c` is concave.
//!
//! ```text
//! f:  poisson(m) at n;  binomial(n, p) at y;  student_t(4, n * w, s) at v
//! c:  poisson(m) at n;  binomial(n, p) at y                                  B:  0.4 / s
//! ```

use rustc_hash::FxHashSet;

use super::curvature::{Curves, Ways};
use crate::analysis::{Definitions, Inequality, inequalities};
use crate::ir::{Block, Emit, Literal, Op, Operand, Rewrite, Statement, Substitution, Var};
use crate::passes::simplify::Simplifier;
use crate::tables::{Argument, Concavity, Constraint, Family, Prim, Support};
use crate::types::Type;

/// What is proved of one weight, as a function of the count.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Constant,
    /// Its log is concave. If it is a score, that is by this argument.
    Concave(Option<(Argument, Concavity)>),
    /// It is at most 1.
    Chance,
    /// It is a density with a peak, or a factor with a greatest value.
    Bounded,
}

/// Whether a guard or a branch on the count may be what keeps an operation from failing.
#[derive(Clone, Copy, PartialEq)]
enum Cover {
    None,
    /// It may, and the sum and its searches heed it.
    Kept,
    /// It may, but the searches go past it.
    Dropped,
}

pub(super) struct Terms<'a> {
    pub count: Var,
    /// The prior's score, and then the weights and checks that depend on the count.
    pub statements: &'a [Statement],
    pub curves: Curves,
    definitions: Definitions<'a>,
    /// Whether some weight is only bounded, so that the terms may have several peaks, or sharp ones.
    pub is_rough: bool,
    /// Whether `c` differs from the terms.
    pub has_envelope: bool,
}

impl<'a> Terms<'a> {
    /// The terms, if every weight is proved to be of some kind.
    pub fn of(s: &Simplifier, count: Var, statements: &'a [Statement]) -> Option<Self> {
        let (curves, definitions) = (Curves::of(s, count, statements), Definitions::of(statements));
        let mut terms =
            Terms { count, statements, curves, definitions, is_rough: false, has_envelope: false };
        terms.classify(s, statements)?;
        let guards = terms.definitions.guards.iter().filter(|&&holds| terms.curves.depends(holds));
        let are_limits = guards.map(|&holds| terms.limits(s, &Op::Guard(holds)).is_some());
        let cover = match are_limits.reduce(|a, b| a && b) {
            None => Cover::None,
            Some(true) => Cover::Kept,
            Some(false) => Cover::Dropped,
        };
        terms.are_safe(s, statements, cover).then_some(terms)
    }

    fn classify(&mut self, s: &Simplifier, statements: &[Statement]) -> Option<()> {
        for Statement { op, .. } in statements.iter().filter(|each| each.op.runs(&Op::is_weight)) {
            if self.is_open(op) {
                op.blocks()
                    .into_iter()
                    .try_for_each(|block| self.classify(s, &block.statements))?;
                continue;
            }
            let kind = self.kind(s, op)?;
            self.is_rough |= matches!(kind, Kind::Chance | Kind::Bounded);
            self.has_envelope |=
                self.is_rough || matches!(kind, Kind::Concave(Some((_, Concavity::Under(_)))));
        }
        Some(())
    }

    /// Whether the same weights inside an operation run for every value of the count.
    pub fn is_open(&self, op: &Op) -> bool {
        matches!(op, Op::If { .. } | Op::Plate { .. }) && !self.curves.steers(op)
    }

    /// The support is found without the guards on other things, so nothing after one may fail.
    fn are_safe(&self, s: &Simplifier, statements: &[Statement], cover: Cover) -> bool {
        let is_other_guard = |op: &Op| op.is_guard() && !self.curves.reaches(op);
        let mut after = statements.iter().skip_while(|each| !each.op.runs(&is_other_guard)).skip(1);
        let narrows = |op: &Op| matches!(op, Op::Prim(..)) && s.facts.may_fail(op, &s.builder.vars);
        !after.any(|each| each.op.runs(&narrows))
            && statements.iter().all(|each| self.is_safe(s, &each.op, cover))
    }

    /// The sum reaches values of the count that no draw would. So the count may not be a subscript,
    /// nor go where a large value is an error, unless a guard or a branch on it comes first.
    fn is_safe(&self, s: &Simplifier, op: &Op, cover: Cover) -> bool {
        let is_safe = match op {
            _ if !self.curves.reaches(op) => return true,
            Op::Index(_, position) => {
                !self.curves.depends(*position) || !s.facts.may_fail(op, &s.builder.vars)
            }
            Op::Score { family, parameters, .. } => {
                family.entry().parameters.iter().zip(parameters).all(|(parameter, &value)| {
                    match parameter.constraint {
                        _ if !self.curves.depends(value) => true,
                        Constraint::Probability | Constraint::PositiveProbability => {
                            s.range(value).hi.at <= 1.0
                        }
                        constraint => constraint.admits_regular_values(),
                    }
                })
            }
            Op::Prim(prim, operands) if s.facts.may_fail(op, &s.builder.vars) => {
                let curve = self.curves.get(operands[0]);
                let may_rise = curve.trend.up || curve.is_line && !curve.trend.down;
                match cover {
                    Cover::None => may_rise || !matches!(prim, Prim::ToNat | Prim::ToProb),
                    Cover::Kept => true,
                    Cover::Dropped => false,
                }
            }
            Op::Check { holds, .. } => {
                !self.curves.depends(*holds)
                    || holds.var().is_some_and(|x| s.regularity.contains(&x))
            }
            Op::Call(function, _) => s.searches.contains(function),
            Op::Plate { .. } | Op::Chain { .. } | Op::Tally { .. } => !self.curves.steers(op),
            Op::Fail(..) | Op::Integral { .. } | Op::Matrix(..) => false,
            _ => op.is_transparent(),
        };
        let is_steered = self.curves.steers(op);
        let inside = |block: &&Block| match is_steered {
            true => block.statements.iter().all(|each| self.is_safe(s, &each.op, Cover::Kept)),
            false => self.are_safe(s, &block.statements, cover),
        };
        is_safe && op.blocks().iter().all(inside)
    }

    /// The kind of a weight, or of a branch or a loop that is not [open](Self::is_open).
    pub fn kind(&self, s: &Simplifier, op: &Op) -> Option<Kind> {
        match *op {
            _ if !self.curves.reaches(op) => Some(Kind::Constant),
            Op::Guard(_) if self.limits(s, op).is_some() => Some(Kind::Concave(None)),
            Op::Factor(weight) if self.curves.get(weight).log_bend.down => {
                Some(Kind::Concave(None))
            }
            Op::Score { .. } if let Some(found) = self.concavity(s, op) => {
                Some(Kind::Concave(Some(found)))
            }
            _ if !op.runs(&|op| op.is_weight() && !s.is_chance(op)) => Some(Kind::Chance),
            Op::Factor(weight) => s.range(weight).hi.at.is_finite().then_some(Kind::Bounded),
            Op::Score { family, ref parameters, value } => {
                let peak = family.peak()?;
                let is_known = self.curves.get(parameters[peak.scale]).trend.up
                    && !(peak.reads_outcome && self.curves.depends(value));
                is_known.then_some(Kind::Bounded)
            }
            _ => None,
        }
    }

    fn concavity(&self, s: &Simplifier, op: &Op) -> Option<(Argument, Concavity)> {
        let Op::Score { family, parameters, value } = op else { return None };
        let all = parameters.iter().enumerate().map(|(at, &x)| (Argument::Parameter(at), x));
        let mut moving =
            all.chain([(Argument::Outcome, *value)]).filter(|each| self.curves.depends(each.1));
        let ((argument, operand), None) = (moving.next()?, moving.next()) else { return None };
        let (concavity, curve) = (family.concavity(argument)?, self.curves.get(operand));
        let holds = match concavity {
            Concavity::InChance => curve.log_bend.down && curve.has_concave_rest,
            _ => curve.bend == Ways { up: true, down: true },
        };
        (holds && self.limits(s, op).is_some()).then_some((argument, concavity))
    }

    /// The inequalities between whole lines under which a weight is positive, if that is all it asks.
    pub fn limits(&self, s: &Simplifier, op: &Op) -> Option<Vec<Inequality>> {
        let mut all = match *op {
            Op::Guard(holds) => {
                Some(inequalities(&self.definitions, holds, true)).filter(|it| !it.is_partial)?.all
            }
            Op::Score { family, ref parameters, value } => match family.support() {
                Support::UpTo(most) => {
                    let (lesser, greater) = (value, parameters[most]);
                    vec![Inequality { lesser, greater, is_mirrored: false, is_strict: false }]
                }
                _ => Vec::new(),
            },
            _ => Vec::new(),
        };
        all.retain(|each| self.curves.depends(each.lesser) || self.curves.depends(each.greater));
        let is_whole = |side: Operand| {
            self.curves.get(side).is_line && matches!(s.builder.ty(side), Type::Nat | Type::Int)
        };
        all.iter().all(|each| is_whole(each.lesser) && is_whole(each.greater)).then_some(all)
    }

    /// The statements with what `write` writes in the place of each weight, and without their checks.
    pub fn with_weights(
        &self,
        s: &mut Simplifier,
        write: &mut dyn FnMut(&mut Simplifier, &Statement, Kind),
    ) -> Vec<Statement> {
        let mut block = self.replace_weights(s, self.statements, write);
        s.prune_block(&mut block, &mut FxHashSet::default());
        block.statements
    }

    fn replace_weights(
        &self,
        s: &mut Simplifier,
        statements: &[Statement],
        write: &mut dyn FnMut(&mut Simplifier, &Statement, Kind),
    ) -> Block {
        s.block(|s| {
            for statement in statements {
                let op = &statement.op;
                if !op.runs(&Op::is_weight) {
                    s.builder.push(statement.keeping(&|_| false));
                } else if self.is_open(op) {
                    let mut copy = statement.clone();
                    for block in copy.op.blocks_mut() {
                        block.statements =
                            self.replace_weights(s, &block.statements, write).statements;
                    }
                    s.builder.push(copy);
                } else {
                    write(s, statement, self.kind(s, op).expect("every weight has a kind"));
                }
            }
            Vec::new()
        })
    }

    /// The weights whose product is `c`.
    pub fn envelope(&self, s: &mut Simplifier) -> Vec<Statement> {
        self.with_weights(s, &mut |s, statement, kind| match (kind, &statement.op) {
            (Kind::Chance | Kind::Bounded, _) => s.builder.push(statement.keeping(&|_| false)),
            (Kind::Concave(Some((_, concavity))), &Op::Score { family, ref parameters, value }) => {
                let parameters = s.enveloping(family, parameters, concavity);
                s.builder.emit(Op::Score { family, parameters, value }, []);
            }
            _ => s.builder.push(statement.clone()),
        })
    }

    /// The weights whose product, at the least value of the count, is `B`.
    pub fn ceiling(&self, s: &mut Simplifier) -> Vec<Statement> {
        self.with_weights(s, &mut |s, statement, kind| {
            let bound = match (kind, &statement.op) {
                (Kind::Bounded, &Op::Factor(weight)) => Literal::Prob(s.range(weight).hi.at).into(),
                (_, &Op::Score { family, ref parameters, value }) => {
                    let text = match (kind, family.peak()) {
                        (Kind::Concave(Some((_, Concavity::Under(envelope)))), _) => {
                            envelope.excess
                        }
                        (Kind::Bounded, Some(peak)) => peak.height,
                        _ => return,
                    };
                    s.formula(
                        text,
                        &[family.named(parameters), vec![("x", value)]].concat(),
                        Type::Prob,
                    )
                }
                _ => return s.builder.push(statement.keeping(&|_| false)),
            };
            s.builder.emit(Op::Factor(bound), []);
        })
    }

    /// Writes the log of the product of some weights at a value of the count, which is a nat or an int.
    pub fn log_at(&self, s: &mut Simplifier, weights: &[Statement], n: Operand) -> Operand {
        let mass = s.mass_at(weights, self.count, n, false);
        s.builder.prim(Prim::Log, &[mass])
    }
}

impl Simplifier {
    /// Whether a weight is proved to be at most 1.
    pub(in crate::passes::simplify) fn is_chance(&self, weight: &Op) -> bool {
        match *weight {
            Op::Score { family, .. } => family.has_masses(),
            Op::Factor(mass) => {
                self.range(mass).hi.at <= 1.0
                    || mass.var().is_some_and(|x| self.chances.contains(&x))
            }
            _ => true,
        }
    }

    /// The parameters of a score's envelope, which are its own unless it needs one.
    pub(super) fn enveloping(
        &mut self,
        family: Family,
        own: &[Operand],
        by: Concavity,
    ) -> Vec<Operand> {
        let Concavity::Under(envelope) = by else { return own.to_vec() };
        let texts = envelope.parameters.iter().zip(&family.entry().parameters);
        texts.map(|(text, each)| self.formula(text, &family.named(own), each.ty.clone())).collect()
    }

    /// Writes the product of some weights at a value of the count, with or without their checks.
    pub(super) fn mass_at(
        &mut self,
        weights: &[Statement],
        count: Var,
        n: Operand,
        checks: bool,
    ) -> Operand {
        let n =
            if self.builder.ty(n) == Type::Int { self.builder.prim(Prim::Abs, &[n]) } else { n };
        self.note_from(0);
        let copied = self.block(|s| {
            let mut copies = Substitution::default();
            copies.bind(count, n);
            weights.iter().for_each(|statement| s.copy(&mut copies, statement));
            Vec::new()
        });
        let opened = self.open(&copied.statements);
        let statements = opened.iter().map(|each| each.keeping(&|op| checks || !op.is_check()));
        let mut block = Block { statements: statements.collect(), results: Vec::new() };
        self.prune_block(&mut block, &mut FxHashSet::default());
        self.mass(block.statements)
    }
}
