//! `truncated`, as a measure with guards, divided by its mass.
//!
//! ```text
//! truncated(m, lo, hi)               ⇒   kept = do { x <~ m; let true = lo <= x && x <= hi; return x }
//!                                        factor(1 / (expect _ <~ kept: 1)); kept
//! truncated(normal(xs, 1), lo, his)  ⇒   plate i of size(xs): truncated(normal(xs[i], 1), lo, his[i])
//! ```
//!
//! The pass [`renormalize`](crate::passes::renormalize) joins that division to the draw or the density.

use super::build::{self, node};
use super::{Checker, lattice, messages};
use crate::core::{Expr, Kind, Statement};
use crate::source::{Result, Span};
use crate::types::Type;

const GUARDS: &str = "do { let true = lo <= x; let true = x <= hi; return () }";

const NO_MASS: &str = "`truncated` needs bounds with mass between them and the lower first, \
                       but has {0} and {1}";
const NO_JOINT_MASS: &str = "`truncated` needs bounds with mass between them and the lower first";

/// Whether a measure is written as a plate, so that its elements can be taken one by one.
fn is_plate(measure: &Expr) -> bool {
    match &measure.kind {
        Kind::Block(statements, result) => {
            statements.iter().all(|it| matches!(it, Statement::Let(..) | Statement::Recursive(..)))
                && is_plate(result)
        }
        kind => matches!(kind, Kind::Plate { .. }),
    }
}

impl Checker {
    pub fn truncated(&mut self, mut arguments: Vec<Expr>, span: Span) -> Result<Expr> {
        const ROLE: &str = "the first argument of `truncated`";
        let (measure, outcome) = self.outcome(arguments.remove(0), ROLE)?;
        if !lattice::is_number(outcome.innermost()) {
            return Err(messages::must_be(&measure, ROLE, "a measure of numbers"));
        }
        let mut bounds = Vec::new();
        for bound in arguments {
            let bound = self.without_hole(bound)?;
            if !lattice::is_number(bound.ty.innermost()) {
                return Err(messages::must_be(&bound, "a bound of `truncated`", "a number"));
            }
            bounds.push(bound);
        }
        let is_by_element = match outcome.depth() {
            0 => bounds.iter().any(|bound| bound.ty.depth() > 0),
            _ => is_plate(&measure),
        };
        let mut traversal = self.traversal(span);
        let mut operands = Vec::new();
        let depths = [outcome.depth(), bounds[0].ty.depth(), bounds[1].ty.depth()];
        for (operand, depth) in [measure].into_iter().chain(bounds).zip(depths) {
            operands.push(match is_by_element && depth > 0 {
                true => self.element_of(&mut traversal, operand),
                false => self.stretched(&mut traversal, operand),
            });
        }
        if is_by_element {
            let element = self.truncated(operands, span)?;
            return Ok(traversal.plate(element));
        }
        let whole = self.renormalized(operands, outcome, span)?;
        Ok(build::block(traversal.before, whole, span))
    }

    /// A measure whose numbers are all kept within their bounds, divided by its mass.
    fn renormalized(&mut self, mut operands: Vec<Expr>, outcome: Type, span: Span) -> Result<Expr> {
        let (measure, mut statements) = (operands.remove(0), Vec::new());
        if let Some(deeper) = operands.iter().find(|bound| bound.ty.depth() > outcome.depth()) {
            let wanted = "no deeper an array than the measure's outcome";
            return Err(messages::must_be(deeper, "a bound of `truncated`", wanted));
        }
        let bounds: Vec<Expr> =
            operands.into_iter().map(|bound| self.shared(bound, &mut statements)).collect();
        let x = self.fresh(None, outcome.clone());
        let all = [self.local(x, span)].into_iter().chain(bounds.clone()).collect();
        let guards = self.broadcast(all, span, &mut |this, numbers| {
            this.expand(GUARDS, ["x", "lo", "hi"].into_iter().zip(numbers), &[], span)
        })?;
        let ignored = self.fresh(None, guards.ty.parts()[0].clone());
        let steps = vec![Statement::Draw(x, measure), Statement::Draw(ignored, guards)];
        let kept = build::block(steps, build::unit_measure(self.local(x, span), span), span);
        let kept = self.shared(kept, &mut statements);

        let mass = self.expand("expect _ <~ m: 1.0", [("m", kept.clone())], &[], span)?;
        let mass = self.shared(mass, &mut statements);
        let [holds, reciprocal] = ["0 < mass && mass < ∞", "1 / mass"]
            .map(|text| self.expand(text, [("mass", mass.clone())], &[], span));
        let weight = match outcome.depth() {
            0 => build::checked(holds?, reciprocal?, NO_MASS, bounds, span),
            _ => build::checked(holds?, reciprocal?, NO_JOINT_MASS, Vec::new(), span),
        };
        let factor = node(Kind::Factor(Box::new(weight)), Type::measure(Type::Unit), span);
        statements.push(Statement::Draw(self.fresh(None, Type::Unit), factor));
        Ok(build::block(statements, kept, span))
    }
}
