//! Subscripts: positions, arrays of positions and slices, one for each depth of an array.
//!
//! ```text
//! a[g]       ⇒   array i of size(g): a[g[i]]
//! m[g, h]    ⇒   array i of size(g): m[g[i]][h[i]]
//! m[1:, 0]   ⇒   array i of size(m) - 1: m[1 + i][0]
//! ```

use super::build::{self, prim};
use super::convert::exactly;
use super::{Checker, messages};
use crate::core::{Expr, Kind, Statement};
use crate::ir::Literal;
use crate::source::{Result, Span};
use crate::syntax::ast::{self, Subscript};
use crate::tables::Prim;
use crate::types::Type::{Int, Nat};

impl Checker {
    pub fn index(
        &mut self,
        array: &ast::Expr,
        subscripts: &[Subscript<ast::Expr>],
        span: Span,
    ) -> Result<Expr> {
        let array = self.expr(array, None)?;
        let (array, _) = self.array(array, "what is indexed")?;
        if array.ty.depth() < subscripts.len() {
            let wanted = format!("an array of depth {} or more", subscripts.len());
            return Err(messages::must_be(&array, "what is indexed", &wanted));
        }
        let (mut statements, mut checked) = (Vec::new(), Vec::new());
        for subscript in subscripts {
            checked.push(match subscript {
                Subscript::At(position) => {
                    let position = self.expr(position, Some(&Nat))?;
                    let ty = Nat.nested(position.ty.depth());
                    Subscript::At(self.convert(position, &ty)?)
                }
                Subscript::Slice([lo, hi]) => {
                    let mut bound = |bound: &Option<_>| {
                        bound.as_ref().map(|it| self.slice_bound(it, &mut statements)).transpose()
                    };
                    Subscript::Slice([bound(lo)?, bound(hi)?])
                }
            });
        }
        Ok(build::block(statements, self.select(array, checked, span)?, span))
    }

    fn slice_bound(&mut self, syntax: &ast::Expr, statements: &mut Vec<Statement>) -> Result<Expr> {
        let bound = self.expr(syntax, Some(&Nat))?;
        if let Kind::Literal(Literal::Int(..0)) = bound.kind {
            return Err(messages::negative_bound(bound.span));
        }
        let bound = self.convert(bound, &Nat)?;
        Ok(self.shared(bound, statements))
    }

    fn select(&mut self, array: Expr, mut all: Vec<Subscript<Expr>>, span: Span) -> Result<Expr> {
        if all.is_empty() {
            return Ok(array);
        }
        let mut traversal = self.traversal(span);
        let (array, position, pairs) = match all.remove(0) {
            Subscript::At(position) if position.ty == Nat => {
                return self.select(build::index(array, position, span), all, span);
            }
            Subscript::At(positions) => {
                let array = self.stretched(&mut traversal, array);
                (array, self.element_of(&mut traversal, positions), true)
            }
            Subscript::Slice(bounds) => {
                let array = self.shared(array, &mut traversal.before);
                let mut position = self.local(traversal.index, span);
                if let Some(lo) = &bounds[0] {
                    position = prim(Prim::Add, vec![position, lo.clone()], span);
                }
                let length = self.slice_length(&array, bounds, &mut traversal.before, span);
                self.run_for(&mut traversal, length);
                (array, position, false)
            }
        };
        // Arrays of positions pair with one another, as the operands of arithmetic do.
        let later = all.into_iter().map(|subscript| match subscript {
            Subscript::At(positions) if pairs && positions.ty != Nat => {
                Subscript::At(self.element_of(&mut traversal, positions))
            }
            Subscript::At(position) => Subscript::At(self.stretched(&mut traversal, position)),
            slice @ Subscript::Slice(_) => slice,
        });
        let all = [Subscript::At(position)].into_iter().chain(later).collect();
        let element = self.select(array, all, span)?;
        Ok(traversal.array(element))
    }

    /// The number of elements between two bounds, which must lie in order within the array.
    fn slice_length(
        &mut self,
        array: &Expr,
        [lo, hi]: [Option<Expr>; 2],
        statements: &mut Vec<Statement>,
        span: Span,
    ) -> Expr {
        let size = self.shared(build::size(array.clone(), span), statements);
        let mut at_most = |bound: Expr, limit: &Expr, message| {
            let both = vec![bound.clone(), limit.clone()];
            let holds = prim(Prim::LessEqual, both.clone(), span);
            self.shared(build::checked(holds, bound, message, both, span), statements)
        };
        let hi = hi.map(|hi| at_most(hi, &size, messages::SLICE_PAST_END)).unwrap_or(size);
        let Some(lo) = lo.filter(|lo| !matches!(lo.kind, Kind::Literal(Literal::Nat(0)))) else {
            return hi;
        };
        let lo = at_most(lo, &hi, messages::SLICE_BACKWARDS);
        exactly(prim(Prim::Sub, vec![exactly(hi, &Int), exactly(lo, &Int)], span), &Nat)
    }
}
