//! Formulas: pieces of `.hk` text that a pass instantiates on its own operands.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::machine::Machine;
use super::shape::Shape;
use super::stage::{Procedure, Stager};
use crate::check::check_formula;
use crate::ir::Atom;
use crate::ir::builder::Builder;
use crate::types::Type;

/// The formulas that have been staged, by their text.
#[derive(Clone, Default)]
pub(crate) struct Formulas(FxHashMap<&'static str, Vec<Rc<Staged>>>);

/// A formula staged for the names and types of its arguments, and the expected type.
struct Staged {
    arguments: Vec<(String, Type, Shape)>,
    expected: Option<Type>,
    procedure: Rc<Procedure>,
    result: Shape,
}

impl Builder {
    /// Evaluates a formula into the open block, and gives the leaves of its value.
    ///
    /// A measure is run, and gives the leaves of its outcome. All that is written takes the current
    /// span. A formula holds no `def rec`, and one that does not check is a fault of the compiler.
    pub fn formula(
        &mut self,
        text: &'static str,
        arguments: &[(&str, Atom)],
        expected: Option<&Type>,
    ) -> Vec<Atom> {
        let staged = self.staged(text, arguments, expected);
        let reflect = |(&(_, atom), (.., shape)): (_, &(_, _, Shape))| shape.rebuild(&[atom]);
        let inputs: Vec<_> = arguments.iter().zip(&staged.arguments).map(reflect).collect();
        let mut machine = Machine::new(self, true);
        machine
            .controlled(|machine| staged.procedure.unfold(machine, &inputs))
            .and_then(|value| machine.leaves(&value, &staged.result))
            .unwrap_or_else(|_| panic!("the formula `{text}` does not specialise"))
    }

    fn staged(
        &mut self,
        text: &'static str,
        arguments: &[(&str, Atom)],
        expected: Option<&Type>,
    ) -> Rc<Staged> {
        let typed = || arguments.iter().map(|&(name, atom)| (name, atom.ty(&self.vars)));
        let fits = |staged: &&Rc<Staged>| {
            let mut pairs = staged.arguments.iter().zip(typed());
            staged.expected.as_ref() == expected
                && staged.arguments.len() == arguments.len()
                && pairs.all(|(own, (name, ty))| own.0 == name && own.1 == ty)
        };
        let variants = self.formulas.0.entry(text).or_default();
        if let Some(staged) = variants.iter().find(fits) {
            return staged.clone();
        }
        let procedure = match check_formula(text, &typed().collect::<Vec<_>>(), expected) {
            Ok((program, parameters)) => Stager::program(&program, &parameters, None),
            Err(fault) => panic!("the formula `{text}` does not check: {}", fault.message),
        };
        let argument = |(name, ty): (&str, Type)| (name.into(), ty.clone(), Shape::boundary(&ty));
        let staged = Rc::new(Staged {
            arguments: typed().map(argument).collect(),
            expected: expected.cloned(),
            result: Shape::boundary(&procedure.result),
            procedure,
        });
        variants.push(staged.clone());
        staged
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Literal, Vars};
    use crate::source::Span;
    use crate::tables::Family;

    #[test]
    fn a_formula_on_constants_is_a_constant() {
        let mut builder = Builder::new(Vars::new(), Span::default());
        let arguments =
            [("mean", Literal::Real(1.0)), ("sd", Literal::Prob(2.0)), ("x", Literal::Real(1.0))];
        let arguments = arguments.map(|(name, value)| (name, value.into()));
        let density =
            builder.formula(Family::Normal.entry().density, &arguments, Some(&Type::Prob));
        assert!((density[0].literal().unwrap().as_f64() - 0.199_471_140_200_716).abs() < 1e-14);
    }

    #[test]
    fn every_family_s_formulas_specialise() {
        for family in Family::ALL {
            let (entry, mut builder) = (family.entry(), Builder::new(Vars::new(), Span::default()));
            let typed = entry.parameters.iter().cloned().chain([("x", entry.outcome.clone())]);
            let arguments: Vec<_> =
                typed.map(|(name, ty)| (name, builder.fresh(None, ty).into())).collect();
            let mut formulas = vec![(entry.support, Type::Bool), (entry.density, Type::Prob)];
            formulas.extend(entry.requires.iter().map(|required| (required.holds, Type::Bool)));
            for (text, ty) in formulas {
                let value = builder.formula(text, &arguments, Some(&ty))[0];
                assert_eq!(builder.ty(value), ty, "{text}");
            }
            if let Some(draw) = entry.draw {
                let value =
                    builder.formula(draw, &arguments, Some(&Type::measure(entry.outcome.clone())))
                        [0];
                assert_eq!(builder.ty(value), entry.outcome, "{draw}");
            }
        }
    }
}
