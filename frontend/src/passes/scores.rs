//! The code for what the table says of a family: its checks, its support and its density.
//!
//! ```text
//! observe(beta(a, b), x)   ⇒   check 0 < a < ∞; check 0 < b < ∞; let true = x <= 1; factor density
//! ```
//!
//! Every pass that takes a score apart does so here.

use crate::ir::builder::Builder;
use crate::ir::{Block, Literal, Op, Operand};
use crate::tables::{Family, Limit, Prim, Support, Test};
use crate::types::Type;

/// Which of a family's formulas gives its density.
#[derive(Clone, Copy, PartialEq)]
pub enum Density {
    /// The one that is accurate for all parameters.
    Accurate,
    /// The textbook form, whether or not it is accurate.
    Shortcut,
    /// The textbook form wherever it is accurate, which is decided when the program runs.
    Fastest,
}

impl Builder {
    /// The checks, the guard and the factor that a score stands for. The factor comes last.
    pub fn expand_score(
        &mut self,
        family: Family,
        parameters: &[Operand],
        x: Operand,
        form: Density,
    ) -> Block {
        self.open();
        self.check_parameters(family, parameters);
        self.check_outcome(family, parameters, x);
        if let Some(holds) = self.in_support(family, parameters, x) {
            self.emit(Op::Guard(holds), []);
        }
        let density = self.density(family, parameters, x, form);
        self.emit(Op::Factor(density), []);
        self.close(Vec::new())
    }

    /// Writes the checks of a family's parameters.
    pub fn check_parameters(&mut self, family: Family, parameters: &[Operand]) {
        (0..parameters.len())
            .for_each(|position| self.check_parameter(family, parameters, position));
    }

    /// Writes the check of one of them.
    pub fn check_parameter(&mut self, family: Family, parameters: &[Operand], position: usize) {
        let Some((test, arguments)) = test_of(family, parameters, position) else { return };
        let holds = self.formula(test.holds, &arguments, Some(&Type::Bool))[0];
        if holds != Operand::TRUE {
            let shown = test.shown.iter().map(|text| self.formula(text, &arguments, None)[0]);
            let (shown, message) = (shown.collect(), family.complaint(position));
            self.emit(Op::Check { holds, message, shown }, []);
        }
    }

    /// Writes the size of an outcome that is an array.
    pub fn outcome_size(&mut self, family: Family, parameters: &[Operand]) -> Operand {
        match family.support() {
            Support::Correlation(rows) | Support::CorrelationFactor(rows) => parameters[rows],
            support => {
                self.size(parameters[support.sized_like().expect("the outcome is an array")])
            }
        }
    }

    /// Writes the check that an outcome has the size that the parameters give it, where another is an error.
    pub fn check_outcome(&mut self, family: Family, parameters: &[Operand], x: Operand) {
        if family.has_matrices() {
            let sizes = [self.outcome_size(family, parameters), self.size(x)];
            let (name, holds) = (family.entry().name, self.prim(Prim::Equal, &sizes));
            let message =
                format!("`{name}` has size {{0}} here, but is given a value of size {{1}}");
            return self.check(holds, &message, &sizes);
        }
        let Support::Tallies { like, .. } = family.support() else { return };
        let (entry, sizes) = (family.entry(), [parameters[like], x].map(|array| self.size(array)));
        let (name, what) = (entry.name, entry.parameters[like].name);
        let holds = self.prim(Prim::Equal, &sizes);
        self.check(holds, &format!("`{name}` has {{0}} {what}, but is given {{1}} counts"), &sizes);
    }

    /// Writes whether each constrained parameter is valid, and gives that with its position.
    pub fn test_parameters(
        &mut self,
        family: Family,
        parameters: &[Operand],
    ) -> Vec<(usize, Operand)> {
        let test = |position| {
            let (test, arguments) = test_of(family, parameters, position)?;
            Some((position, self.formula(test.holds, &arguments, Some(&Type::Bool))[0]))
        };
        (0..parameters.len()).filter_map(test).collect()
    }

    /// Writes whether a value is in a family's support, unless every value is.
    pub fn in_support(
        &mut self,
        family: Family,
        parameters: &[Operand],
        x: Operand,
    ) -> Option<Operand> {
        let (text, [a, b]) = family.support().test()?;
        let arguments = [("a", parameters[a]), ("b", parameters[b]), ("x", x)];
        Some(self.formula(text, &arguments, Some(&Type::Bool))[0])
    }

    /// Writes the least and the greatest outcome of a numeric family, as reals.
    pub fn limits(&mut self, family: Family, parameters: &[Operand]) -> Option<[Operand; 2]> {
        Some(family.limits()?.map(|limit| {
            let (text, position) = match limit {
                Limit::Constant(number) => return Literal::Real(number).into(),
                Limit::Parameter(position) => ("p", position),
                Limit::Shifted(position, by) => {
                    return self.prim(Prim::Add, &[parameters[position], Literal::Real(by).into()]);
                }
                Limit::Size(position) => ("size(p)", position),
                Limit::LastPosition(position) => ("size(p) - 1", position),
            };
            self.formula(text, &[("p", parameters[position])], Some(&Type::Real))[0]
        }))
    }

    /// Writes the density at a value in the support.
    pub fn density(
        &mut self,
        family: Family,
        parameters: &[Operand],
        x: Operand,
        form: Density,
    ) -> Operand {
        let (entry, arguments) =
            (family.entry(), [family.named(parameters), vec![("x", x)]].concat());
        let write = |this: &mut Self, text| this.formula(text, &arguments, Some(&Type::Prob))[0];
        let shortcut = match (&entry.shortcut, form) {
            (None, _) | (_, Density::Accurate) => return write(self, entry.density),
            (Some(shortcut), Density::Shortcut) => return write(self, shortcut.density),
            (Some(shortcut), Density::Fastest) => shortcut,
        };
        let condition = self.formula(shortcut.unless, &arguments, Some(&Type::Bool))[0];
        let texts = [entry.density, shortcut.density];
        if condition.literal().is_some() {
            return write(self, texts[usize::from(condition == Operand::FALSE)]);
        }
        // Loops check their indices, and so cannot sink into a branch later.
        if entry.outcome.element().is_some() {
            let [then, otherwise] = texts.map(|text| {
                self.open();
                let density = write(self, text);
                self.close(vec![density])
            });
            return self.emit(Op::If { condition, then, otherwise }, [Type::Prob])[0];
        }
        let [accurate, quick] = texts.map(|text| {
            let density = write(self, text);
            self.prim(Prim::Log, &[density])
        });
        let log = self.prim(Prim::Rarely, &[condition, accurate, quick]);
        self.prim(Prim::Exp, &[log])
    }
}

/// The test of a parameter, if it has one, and the arguments of the test's formulas.
fn test_of(
    family: Family,
    parameters: &[Operand],
    position: usize,
) -> Option<(Test, [(&'static str, Operand); 2])> {
    let test = family.entry().parameters[position].constraint.test()?;
    Some((test, [("p", parameters[position]), ("lo", parameters[position.saturating_sub(1)])]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::Vars;
    use crate::source::Span;

    #[test]
    fn a_density_of_constants_is_a_constant() {
        let mut builder = Builder::new(Vars::new(), Span::default());
        let [mean, sd] = [Literal::Real(1.0), Literal::Prob(2.0)].map(Operand::from);
        let density = builder.density(Family::Normal, &[mean, sd], mean, Density::Fastest);
        assert!((density.literal().unwrap().as_f64() - 0.199_471_140_200_716).abs() < 1e-14);
    }

    #[test]
    fn every_family_s_formulas_have_their_types() {
        for &family in Family::ALL {
            let (entry, mut b) = (family.entry(), Builder::new(Vars::new(), Span::default()));
            let x = b.fresh(None, entry.outcome.clone()).into();
            let parameters: Vec<Operand> =
                entry.parameters.iter().map(|p| b.fresh(None, p.ty.clone()).into()).collect();
            let score = b.expand_score(family, &parameters, x, Density::Fastest);
            let Some(&Op::Factor(density)) = score.statements.last().map(|last| &last.op) else {
                panic!("{family:?} ends in no factor")
            };
            assert_eq!(b.ty(density), Type::Prob, "{family:?}");
            for limit in b.limits(family, &parameters).into_iter().flatten() {
                assert_eq!(b.ty(limit), Type::Real, "{family:?}");
            }
            if let Some(draw) = entry.draw {
                let ty = Type::measure(entry.outcome.clone());
                let value = b.formula(draw, &family.named(&parameters), Some(&ty))[0];
                assert_eq!(b.ty(value), entry.outcome, "{draw}");
            }
        }
    }
}
