//! Summing from the first term by the ratio of each to the one before, which takes no logs or
//! gamma functions. All that is the same in every term is thus computed once.
//!
//! ```text
//! poisson(m) at n;  binomial(n, p) at y   ⇒   r(n) = m / (n + 1) × (1 - p) (n + 1) / (n + 1 - y)
//! ```
//!
//! The envelope's ratios `ρ` are no less than these, and never rise. So the terms after `f(n)` sum to
//! at most `f(n) ρ(n) / (1 - ρ(n))`.

use rustc_hash::FxHashSet;

use super::iteration::Iteration;
use super::terms::{Kind, Terms};
use crate::ir::{Block, Emit, Fold, Op, Operand, Rewrite, Statement, Substitution, nat, real};
use crate::passes::simplify::Simplifier;
use crate::tables::{Argument, Concavity, Family, Prim};
use crate::types::Type;

/// The walk is given up after 256 terms or near an overflow, and its total is then -1. That takes in
/// the infinite ratio after a first term of zero.
const STEP: &str = "do { next = term * ratio; sum = total + next; \
    is_done = last <= n + 1 || bound < 1 && term * bound <= 1e-12 * (1 - bound) * sum; \
    is_fit = sum < 1e100 && (is_done || n - first < 256); \
    (is_fit && not(is_done), n + 1, next, if is_fit: sum else: -1) }";

/// The ratios of the terms or of their envelope, as a program whose factors are reals.
struct Ratios(Vec<Statement>);

impl Ratios {
    /// They are known if each weight is a limit, or a score whose argument moves by 1 at each step.
    fn of(s: &mut Simplifier, terms: &Terms, is_envelope: bool) -> Option<Ratios> {
        let mut is_known = true;
        let statements =
            terms.with_weights(s, &mut |s, statement, kind| match (kind, &statement.op) {
                (Kind::Constant, _) | (Kind::Concave(None), Op::Guard(_)) => {
                    s.builder.push(statement.keeping(&|_| false));
                }
                (Kind::Concave(Some(by)), op) => {
                    is_known &= Self::write_step(s, terms, op, by, is_envelope).is_some();
                }
                _ => is_known = false,
            });
        is_known.then_some(Ratios(statements))
    }

    fn write_step(
        s: &mut Simplifier,
        terms: &Terms,
        score: &Op,
        (argument, concavity): (Argument, Concavity),
        is_envelope: bool,
    ) -> Option<()> {
        let Op::Score { family, ref parameters, value } = *score else { return None };
        let (texts, mut arguments) = (family.step(argument)?, family.named(parameters));
        if is_envelope {
            arguments = family.named(&s.enveloping(family, parameters, concavity));
        }
        arguments.push(("x", value));
        let at = if let Argument::Parameter(at) = argument { at } else { parameters.len() };
        let moving = arguments[at].1;
        let slope = terms.curves.get(moving).slope?;
        // A step down undoes the step up from the value below.
        let is_down = slope == -1.0
            && concavity == Concavity::InArgument
            && s.builder.ty(moving) == Type::Nat;
        if is_down {
            arguments[at].1 = s.formula("abs(k - 1)", &[("k", moving)], Type::Nat);
        } else if slope != 1.0 {
            return None;
        }
        let mut parts = texts.map(|text| s.formula(text, &arguments, Type::Real));
        parts.rotate_left(usize::from(is_down));
        let ratio = s.builder.prim(Prim::Div, &parts);
        s.builder.emit(Op::Factor(ratio), []);
        Some(())
    }

    fn at(&self, s: &mut Simplifier, terms: &Terms, n: Operand) -> Operand {
        let mut copies = Substitution::default();
        copies.bind(terms.count, s.builder.prim(Prim::Abs, &[n]));
        s.note_from(0);
        let mut block = s.block(|s| vec![product(s, &mut copies, &self.0)]);
        s.prune_block(&mut block, &mut FxHashSet::default());
        s.builder.splice(block)[0]
    }
}

/// Copies statements without their factors, and gives the product of those.
fn product(s: &mut Simplifier, copies: &mut Substitution, statements: &[Statement]) -> Operand {
    let mut all = real(1.0);
    for statement in statements {
        let factor = match statement.op {
            ref op if !op.runs(&Op::is_weight) => real(1.0),
            Op::Factor(ratio) => copies.operand(ratio),
            Op::If { condition, ref then, ref otherwise } => {
                let arm = |truth| -> &Block { if truth { then } else { otherwise } };
                s.branch(copies.operand(condition), |s, truth| {
                    product(s, copies, &arm(truth).statements)
                })
            }
            Op::Plate { size, index, ref body } => {
                s.fold(Fold::Product, nat(0), copies.operand(size), |s, row| {
                    copies.bind(index, row);
                    product(s, copies, &body.statements)
                })
            }
            _ => unreachable!("ratios stand only in branches and plates"),
        };
        if !statement.outs.is_empty() {
            s.copy(copies, &statement.keeping(&|_| false));
        }
        all = s.builder.prim(Prim::Mul, &[all, factor]);
    }
    all
}

/// A walk over the terms.
pub(super) struct Recurrence {
    ratios: Ratios,
    first: Operand,
    /// The value at which it stopped.
    end: Operand,
    /// The sum as a multiple of the first term.
    pub total: Operand,
    /// Whether it got that far.
    pub is_complete: Operand,
}

impl Recurrence {
    /// Writes the walk, if the ratios are known.
    pub fn walk(s: &mut Simplifier, terms: &Terms, [first, last]: [Operand; 2]) -> Option<Self> {
        let ratios = Ratios::of(s, terms, false)?;
        let bounds = if terms.has_envelope { Some(Ratios::of(s, terms, true)?) } else { None };
        let state = [("n", Type::Int), ("term", Type::Real), ("total", Type::Real)];
        let step = |s: &mut Simplifier, state: &[(&str, Operand)]| {
            let ratio = ratios.at(s, terms, state[0].1);
            let bound = bounds.map_or(ratio, |bounds| bounds.at(s, terms, state[0].1));
            let known = [("first", first), ("last", last), ("ratio", ratio), ("bound", bound)];
            s.builder.formula(STEP, &[state, &known].concat(), None)
        };
        let walk = Iteration::new(s, "terms", &state, step, |_, last| vec![last[0], last[2]]);
        let has_more = s.builder.prim(Prim::Less, &[first, last]);
        let found = s.branches(has_more, |s, has_more| match has_more {
            true => walk.run(s, &[first, real(1.0), real(1.0)]),
            false => vec![first, real(1.0)],
        });
        let is_complete = s.builder.prim(Prim::Less, &[real(0.0), found[1]]);
        Some(Recurrence { ratios, first, end: found[0], total: found[1], is_complete })
    }

    /// Writes a draw of the count in proportion to the terms of a complete walk.
    pub fn draw(&self, s: &mut Simplifier, terms: &Terms) -> Operand {
        let ends = [("first", self.first), ("end", self.end)];
        let steps = s.formula("abs(end - first) + 1", &ends, Type::Nat);
        let [index, term] = [Type::Nat, Type::Real].map(|ty| s.builder.fresh(None, ty));
        s.facts.set_varying(term);
        let body = s.block(|s| {
            let n = s.builder.offset(self.first, index.into());
            let ratio = self.ratios.at(s, terms, n);
            let next = s.builder.prim(Prim::Mul, &[term.into(), ratio]);
            vec![next, s.builder.prim(Prim::Abs, &[term.into()])]
        });
        let state = vec![(term, real(1.0))];
        let shares = s.builder.emit_compound(Op::Chain { steps, index, state, body })[1];
        let position = s.valid_draw(Family::Categorical, vec![shares]);
        s.formula("abs(first) + k", &[ends[0], ("k", position)], Type::Nat)
    }
}
