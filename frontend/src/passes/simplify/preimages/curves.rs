//! Comparisons with a monotone function that has no inverse in closed form.
//!
//! ```text
//! b = x + exp(x) < c   ⇒   b = x < the root of x + exp(x) - c
//! ```

use std::rc::Rc;

use super::{Preimages, Question, Stage};
use crate::algebra::derivatives::Differentiator;
use crate::analysis::Monotone;
use crate::ir::{Emit, Literal, Operand, Statement, Var, real};
use crate::passes::disintegrate::Curve;
use crate::tables::Prim;
use crate::types::Type;

impl Preimages<'_> {
    /// Whether such a function is past a level, as a question about its argument.
    pub(super) fn solve_curve(&mut self, result: Operand, question: Question) -> Operand {
        let Monotone { of, rises } = self.steps.monotone(result).expect("it is made of pieces");
        let mut statements = Vec::new();
        self.gather(result, of, &mut statements);
        let (point, ty) = (self.builder.fresh(None, Type::Real), self.builder.ty(of.into()));
        let body = self.builder.block(|b| {
            let at =
                if ty == Type::Prob { b.prim(Prim::Abs, &[point.into()]) } else { point.into() };
            let written = Differentiator::new(&statements, of).write(b, at, result);
            written.map_or(Vec::new(), |(both, _)| both.into())
        });
        if body.results.is_empty() {
            self.has_failed = true;
            return Operand::FALSE;
        }
        let range = self.range(of.into());
        let range = [range.lo.at, range.hi.at];
        let (ends, sign) =
            (range.map(|end| real(end.clamp(-1e308, 1e308))), if rises { 1.0 } else { -1.0 });
        let curve = Curve { point, body, ends, sign: real(sign), may_be_flat: true };
        let level = curve.crossing(self.builder, question.level, range.map(real));
        let stage = Stage::Curve(Rc::new(curve), self.builder.ty(result));
        let inner = Question { level, ..question.through(stage) };
        self.directed(of.into(), Literal::Bool(rises).into(), inner)
    }

    /// The value of a curve, in its own type, at the point of its interval that is nearest to a number.
    pub(super) fn evaluate_curve(&mut self, curve: &Curve, ty: &Type, number: Operand) -> Operand {
        let point = self.builder.convert(number, &Type::Real);
        let point = self.builder.clamp(point, curve.ends.map(Some));
        let [value, _] = curve.at(self.builder, point);
        if *ty == Type::Prob { self.builder.prim(Prim::Abs, &[value]) } else { value }
    }

    /// Lists the statements that lead from an argument to a value, with their other operands as written here.
    fn gather(&self, value: Operand, argument: Var, found: &mut Vec<Statement>) {
        let is_known =
            value == argument.into() || found.iter().any(|it| value == it.outs[0].into());
        let Some(statement) = self.locals.get(value).filter(|_| !is_known) else { return };
        let mut copy = statement.clone();
        copy.op.for_each_operand_mut(|operand| match self.steps.monotone(*operand) {
            Some(_) => self.gather(*operand, argument, found),
            None => *operand = self.map.operand(*operand),
        });
        found.push(copy);
    }
}
