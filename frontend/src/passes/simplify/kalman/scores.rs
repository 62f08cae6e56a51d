//! Every weight that depends on the noise as a normal score, whatever its spelling.
//!
//! ```text
//! factor(exp(c - 2 * (x - y) ^ 2))   ⇒   factor(exp(c) * sqrt(2 * pi)); observe(normal(0, 1), 2 * (x - y))
//! ```

use std::f64::consts::TAU;

use super::noise::has_noise;
use crate::algebra::{Term, Writer};
use crate::analysis::{Degree, Linearity};
use crate::ir::{Emit, Op, Operand, Statement, real};
use crate::passes::simplify::Simplifier;
use crate::passes::simplify::residuals::derived;
use crate::tables::{Family, Prim};

impl Simplifier {
    /// What takes the place of a statement of a block, if the noise enters it linearly.
    pub(super) fn with_normal_scores(
        &mut self,
        statement: &Statement,
        block: &[Statement],
        linearity: &mut Linearity,
    ) -> Option<Vec<Statement>> {
        let op = &statement.op;
        let degree = op.operands().into_iter().map(|&x| linearity.degree(x)).max();
        let is_constant = degree.unwrap_or_default() == Degree::Constant;
        let is_linear = match op {
            Op::Draw(..) if linearity.is_noise(statement) => {
                linearity.degree(statement.outs[0].into()) == Degree::Affine
            }
            _ if !op.runs(&Op::is_weight) && !has_noise(statement, linearity) => true,
            _ if op.is_weight() && is_constant => true,
            Op::Score { family, parameters, .. }
                if *family == Family::Normal || family.covariance_factor().is_some() =>
            {
                degree == Some(Degree::Affine)
                    && linearity.degree(parameters[1]) == Degree::Constant
            }
            Op::Score { .. } => return self.opened_as_normal_scores(statement, block, linearity),
            Op::Factor(_) => return self.squares_as_scores(statement, block, linearity),
            Op::If { condition: control, .. }
            | Op::Plate { size: control, .. }
            | Op::Chain { steps: control, .. }
                if linearity.degree(*control) == Degree::Constant =>
            {
                let mut copy = op.without_blocks();
                for (new, old) in copy.blocks_mut().into_iter().zip(op.blocks()) {
                    new.results = old.results.clone();
                    for each in &old.statements {
                        new.statements.extend(self.with_normal_scores(
                            each,
                            &old.statements,
                            linearity,
                        )?);
                    }
                }
                return Some(vec![Statement { op: copy, ..statement.clone() }]);
            }
            _ => false,
        };
        is_linear.then(|| vec![statement.clone()])
    }

    /// The same for a score of another family, by its density.
    fn opened_as_normal_scores(
        &mut self,
        score: &Statement,
        block: &[Statement],
        linearity: &mut Linearity,
    ) -> Option<Vec<Statement>> {
        let mut opened = self.open(std::slice::from_ref(score));
        opened.iter().for_each(|each| linearity.record(each));
        // A location that is not finite leaves a weight that is not a number, which is an error too.
        opened.retain(|each| {
            !matches!(each.op, Op::Check { holds: holds @ Operand::Var(var), .. }
                if self.regularity.contains(&var) && linearity.degree(holds) != Degree::Constant)
        });
        let around = [block, &opened].concat();
        let each = |statement| self.with_normal_scores(statement, &around, linearity);
        Some(opened.iter().map(each).collect::<Option<Vec<_>>>()?.concat())
    }

    fn squares_as_scores(
        &mut self,
        factor: &Statement,
        block: &[Statement],
        linearity: &mut Linearity,
    ) -> Option<Vec<Statement>> {
        let locals = derived(block, linearity);
        let (constant, roots) = self.roots_of_squares(factor, &locals, linearity)?;
        let constant = constant + Term::number(0.5 * TAU.ln() * roots.len() as f64);
        let span = std::mem::replace(&mut self.builder.span, factor.span);
        let scores = self.block(|s| {
            let mut writer = Writer::new(&locals);
            let weight = writer.term(s, &constant.apply(Prim::Exp));
            s.builder.emit(Op::Factor(weight), []);
            for value in writer.terms(s, &roots) {
                let parameters = vec![real(0.0), Operand::ONE];
                s.builder.emit(Op::Score { family: Family::Normal, parameters, value }, []);
            }
            Vec::new()
        });
        self.builder.span = span;
        scores.statements.iter().for_each(|each| linearity.record(each));
        let is_linear = |each: &Statement| match each.op {
            Op::Factor(weight) => linearity.degree(weight) == Degree::Constant,
            Op::Score { value, .. } => linearity.degree(value) != Degree::Other,
            _ => true,
        };
        scores.statements.iter().all(is_linear).then_some(scores.statements)
    }
}
