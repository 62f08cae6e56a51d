//! Formulas: pieces of `.hk` text that a pass instantiates on its own operands.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::machine::Machine;
use super::skeleton::Skeleton;
use super::stage::{Procedure, Stager};
use crate::check::check_formula;
use crate::ir::Operand;
use crate::ir::builder::Builder;
use crate::types::Type;

thread_local! {
    /// The formulas that have been staged, by their text. They depend on no program, so all passes
    /// share them.
    static STAGED: RefCell<FxHashMap<&'static str, Vec<Rc<Staged>>>> = RefCell::default();
}

/// A formula staged for the names and types of its arguments, and the expected type.
struct Staged {
    arguments: Vec<(String, Type, Skeleton)>,
    expected: Option<Type>,
    procedure: Rc<Procedure>,
    result: Skeleton,
}

impl Builder {
    /// Evaluates a formula into the open block, and gives the leaves of its value.
    ///
    /// A measure is run, and gives the leaves of its outcome. All that is written takes the current
    /// span. A formula holds no `def rec`, and one that does not check is a fault of the compiler.
    pub fn formula(
        &mut self,
        text: &'static str,
        arguments: &[(&str, Operand)],
        expected: Option<&Type>,
    ) -> Vec<Operand> {
        let staged = self.staged(text, arguments, expected);
        let reflect =
            |(&(_, operand), (.., skeleton)): (_, &(_, _, Skeleton))| skeleton.rebuild(&[operand]);
        let inputs: Vec<_> = arguments.iter().zip(&staged.arguments).map(reflect).collect();
        let mut machine = Machine::new(self, true);
        machine
            .controlled(|machine| staged.procedure.unfold(machine, &inputs))
            .and_then(|value| machine.leaves(&value, &staged.result))
            .unwrap_or_else(|_| panic!("the formula `{text}` does not specialise"))
    }

    fn staged(
        &self,
        text: &'static str,
        arguments: &[(&str, Operand)],
        expected: Option<&Type>,
    ) -> Rc<Staged> {
        let typed = || arguments.iter().map(|&(name, operand)| (name, operand.ty(&self.vars)));
        let fits = |staged: &&Rc<Staged>| {
            let mut pairs = staged.arguments.iter().zip(typed());
            staged.expected.as_ref() == expected
                && staged.arguments.len() == arguments.len()
                && pairs.all(|(own, (name, ty))| own.0 == name && own.1 == ty)
        };
        if let Some(staged) = STAGED.with_borrow(|all| all.get(text)?.iter().find(fits).cloned()) {
            return staged;
        }
        let procedure = match check_formula(text, &typed().collect::<Vec<_>>(), expected) {
            Ok((program, parameters)) => Stager::program(&program, &parameters, None),
            Err(fault) => panic!("the formula `{text}` does not check: {}", fault.message),
        };
        let argument =
            |(name, ty): (&str, Type)| (name.into(), ty.clone(), Skeleton::boundary(&ty));
        let staged = Rc::new(Staged {
            arguments: typed().map(argument).collect(),
            expected: expected.cloned(),
            result: Skeleton::boundary(&procedure.result),
            procedure,
        });
        STAGED.with_borrow_mut(|all| all.entry(text).or_default().push(staged.clone()));
        staged
    }
}
