//! Inequalities solved for one unknown.
//!
//! ```text
//! 2 * x + a < x - 1   ⇒   x < -1 - a                3 <= -log(x)   ⇒   x <= exp(-3)
//! ```
//!
//! The difference of the sides must be affine in the unknown or in its log, with a slope of known sign.

use super::{Algebra, Factor, Form, Sum, Term};
use crate::analysis::{Inequality, inequalities};
use crate::ir::{Operand, Var};
use crate::tables::Prim;

/// The values of an unknown on one side of a point.
#[derive(Clone)]
pub struct Bound {
    pub at: Term,
    pub is_upper: bool,
    pub is_strict: bool,
    /// Not so for a count if finding the point took a division, whose rounding could move it past a
    /// whole number.
    pub is_exact: bool,
}

/// All that a boolean says of an unknown: that it is within all the bounds, or else that it is not.
pub struct Comparison {
    pub bounds: Vec<Bound>,
    pub is_negated: bool,
}

impl Algebra<'_> {
    /// Where an inequality holds with `gap` to spare.
    pub fn bound(&mut self, x: Var, inequality: Inequality, gap: f64) -> Option<Bound> {
        let Inequality { lesser, greater, is_mirrored, is_strict } = inequality;
        let [lesser, greater] = [lesser, greater].map(|side| self.expand(side, Form::Plain));
        let lesser = if is_mirrored { Sum::default().minus(lesser) } else { lesser };
        let excess = lesser.minus(greater).plus(Sum::constant(Term::number(gap)));
        let linear = excess.affine(Factor::Var(x));
        let (slope, offset) = linear.clone().or_else(|| excess.affine(Factor::Log(x)))?;
        let is_upper = slope.range().is_positive();
        if !is_upper && !(-slope.clone()).range().is_positive() {
            return None;
        }
        let is_exact = self.vars[x].ty.is_continuous()
            || linear.is_some() && (slope.is(1.0) || slope.is(-1.0));
        let root = -offset / slope;
        let at = if linear.is_some() { root } else { root.apply(Prim::Exp).apply(Prim::ToReal) };
        Some(Bound { at, is_upper, is_strict, is_exact })
    }

    /// A boolean as exact bounds on an unknown, if it or its negation is no more than those.
    pub fn comparison(&mut self, x: Var, holds: Operand) -> Option<Comparison> {
        [false, true].into_iter().find_map(|is_negated| {
            let found = inequalities(self.locals, holds, !is_negated);
            let exact = |each| self.bound(x, each, 0.0).filter(|bound| bound.is_exact);
            let bounds = found.all.into_iter().map(exact).collect::<Option<_>>();
            Some(Comparison { bounds: bounds.filter(|_| !found.is_partial)?, is_negated })
        })
    }
}
