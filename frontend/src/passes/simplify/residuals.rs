//! Normal weights as one vector of standardised residuals, whose log weight is `-|r|² / 2` and a constant.
//!
//! ```text
//! plate i of n: observe(normal(x[i], s), y[i])   ⇒   r = array i of n: (y[i] - x[i]) / s
//! ```

use super::Simplifier;
use crate::algebra::{Algebra, Factor, Monomial, Role, Sum, Term, Writer};
use crate::analysis::{Definitions, Degree, Linearity};
use crate::ir::{Block, Op, Operand, Statement};
use crate::tables::Family;
use crate::types::Type;

/// Rows one after another. A short row is padded with zeros, which weigh nothing.
const FLATTEN: &str = "do { k = reduce(max, 0, array i of size(rows): size(rows[i])); \
    array t of size(rows) * k: do { row = rows[div(t, k)]; j = mod(t, k); \
      if j < size(row): row[j] else: 0 } }";

impl Simplifier {
    /// Code that gives the residuals of the weights that are not constant, if all of those are normal
    /// with constant scales. It binds the statements' own variables, so it is only for copying.
    pub(super) fn residuals(&mut self, all: &[Statement], linearity: &Linearity) -> Option<Block> {
        self.residuals_in(all, Vec::new(), false, linearity)
    }

    /// The residuals follow the `results`. One alone stays a scalar if it `may_be_scalar`.
    fn residuals_in(
        &mut self,
        statements: &[Statement],
        mut results: Vec<Operand>,
        may_be_scalar: bool,
        linearity: &Linearity,
    ) -> Option<Block> {
        self.builder.open();
        let each = |statement| self.residuals_of(statement, statements, linearity);
        let parts = statements.iter().map(each).collect::<Option<Vec<_>>>().map(|all| all.concat());
        let is_normal = parts.is_some();
        let (scalars, mut vectors): (Vec<_>, Vec<_>) =
            parts.into_iter().flatten().partition(|&part| self.builder.ty(part) == Type::Real);
        results.push(match scalars[..] {
            [only] if may_be_scalar && vectors.is_empty() => only,
            [] if !vectors.is_empty() => self.concatenate(vectors),
            _ => {
                vectors.push(self.builder.array(scalars, Type::Real));
                self.concatenate(vectors)
            }
        });
        Some(self.builder.close(results)).filter(|_| is_normal)
    }

    fn residuals_of(
        &mut self,
        statement: &Statement,
        block: &[Statement],
        linearity: &Linearity,
    ) -> Option<Vec<Operand>> {
        let op = &statement.op;
        let is_constant = |operand: &Operand| linearity.degree(*operand) == Degree::Constant;
        let acts = |op: &Op| op.is_weight() || op.is_check();
        match op {
            _ if !op.runs(&acts) => self.builder.push(statement.clone()),
            Op::Check { holds, .. } => is_constant(holds).then_some(())?,
            _ if acts(op) && op.operands().into_iter().all(is_constant) => {}
            Op::Score { family, parameters, value } if is_constant(parameters.last()?) => {
                let mut named = [family.named(parameters), vec![("x", *value)]].concat();
                if *family == Family::Normal {
                    return Some(self.builder.formula("(x - mean) / sd", &named, None));
                }
                named.push((
                    "l",
                    self.builder.formula(family.covariance_factor()?, &named, None)[0],
                ));
                let text = "solve_lower(l, array i of size(l): x[i] - mean[i])";
                return Some(self.builder.formula(text, &named, None));
            }
            Op::Factor(_) => {
                let locals = derived(block, linearity);
                let (_, roots) = self.roots_of_squares(statement, &locals, linearity)?;
                return Some(Writer::new(&locals).terms(self, &roots));
            }
            Op::If { condition: control, .. }
            | Op::Plate { size: control, .. }
            | Op::Chain { steps: control, .. }
                if is_constant(control) =>
            {
                let mut copy = op.without_blocks();
                for (new, old) in copy.blocks_mut().into_iter().zip(op.blocks()) {
                    let results = old.results.clone();
                    *new = self.residuals_in(&old.statements, results, op.is_loop(), linearity)?;
                }
                let ty = self.builder.ty(*copy.blocks()[0].results.last()?);
                let ty = if op.is_loop() { Type::array(ty) } else { ty };
                let (is_nested, out) = (ty.depth() == 2, self.builder.fresh(None, ty));
                let outs = [&statement.outs[..], &[out]].concat();
                self.builder.push(Statement { outs, op: copy, span: statement.span });
                return Some(match is_nested {
                    true => self.builder.formula(FLATTEN, &[("rows", out.into())], None),
                    false => vec![out.into()],
                });
            }
            _ => return None,
        }
        Some(Vec::new())
    }

    /// The constant and the residuals of a factor whose log is `c - Σ p (…)² / 2`, as sufficient
    /// statistics leave it.
    pub(super) fn roots_of_squares(
        &self,
        factor: &Statement,
        locals: &Definitions,
        linearity: &Linearity,
    ) -> Option<(Term, Vec<Term>)> {
        let role = |var: crate::ir::Var| match linearity.degree(var.into()) {
            Degree::Constant => Role::Coefficient,
            Degree::Affine => Role::Unknown,
            Degree::Other => Role::Derived,
        };
        let mut algebra = Algebra::new(&self.facts, &self.builder.vars, locals, &role);
        let mut log_weight = algebra.log_weight(std::slice::from_ref(factor))?;
        let constant = log_weight.take(&Monomial::default());
        let root = |(monomial, coefficient): (Monomial, Term)| {
            let row = match &monomial.0[..] {
                [(Factor::Square(row), 1.0)] => (**row).clone(),
                [(factor @ Factor::Var(_), 2.0)] => Sum::of(factor.clone()),
                _ => return None,
            };
            let precision =
                Some(Term::number(-2.0) * coefficient).filter(|p| p.range().lo.at >= 0.0)?;
            Some(precision.power(0.5) * algebra.value(&row))
        };
        Some((constant, log_weight.0.into_iter().map(root).collect::<Option<_>>()?))
    }
}

/// The statements whose values are not affine, which the algebra has to look into.
pub(super) fn derived<'a>(block: &'a [Statement], linearity: &Linearity) -> Definitions<'a> {
    let is_derived = |each: &&Statement| {
        each.outs.iter().any(|&out| linearity.degree(out.into()) == Degree::Other)
    };
    Definitions::of(block.iter().filter(is_derived))
}
