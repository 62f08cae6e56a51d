//! Residual programs as `.hk` text that reads back with the same type and meaning.
//!
//! The printer builds a syntax tree, which `syntax::write` lays out. A value used once is written
//! where it is used, and leaves are put together again into pairs, sums and arrays of them.

mod blocks;
mod core;
mod declarations;
mod forms;
mod functions;
mod loops;
mod names;
mod terms;
mod values;

pub use self::core::core;
use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{FunctionId, Input, Program, Var};
use crate::syntax::ast::{Def, Expr, Parameter, Statement};
use crate::syntax::{is_name, write};
use crate::types::Name;
use blocks::Mode;
use declarations::Declarations;
use names::Names;
use terms::Term;

pub fn program(program: &Program) -> String {
    // A source name may hide a built-in unless the printed program needs it, which printing shows.
    let mut needed = FxHashSet::default();
    loop {
        let mut printer = Printer::new(program, needed);
        let tree = printer.program();
        match printer.names.needed_if_hidden() {
            Some(built_ins) => needed = built_ins,
            None => return write::text(&tree),
        }
    }
}

struct Printer<'a> {
    program: &'a Program,
    names: Names,
    declarations: Declarations,
    uses: SecondaryMap<Var, blocks::Uses>,
    /// What is written for each variable that has been reached.
    terms: FxHashMap<Var, Term>,
    callees: FxHashMap<FunctionId, functions::Callee>,
}

impl<'a> Printer<'a> {
    fn new(program: &'a Program, needed: FxHashSet<Name>) -> Self {
        let mut names = Names::new(program, needed);
        let declarations = Declarations::new(program, &mut names);
        let uses = blocks::count_uses(program);
        Self {
            program,
            names,
            declarations,
            uses,
            terms: FxHashMap::default(),
            callees: FxHashMap::default(),
        }
    }

    fn program(&mut self) -> Expr {
        let program = self.program;
        // Inputs are bound by name, so they choose first.
        let inputs: Vec<Name> =
            program.inputs.iter().map(|input| self.names.fresh(Some(&input.name))).collect();
        let mut definitions = self.declarations.statements();
        self.functions(&mut definitions);
        let (mut parameters, mut unpacking) = (Vec::new(), Vec::new());
        for (input, name) in program.inputs.iter().zip(inputs) {
            parameters.push(self.parameter(name, &input.ty, &input.leaves, &mut unpacking));
        }
        let mode = if program.is_measure { Mode::Measure } else { Mode::Pure };
        let mut body = forms::block(unpacking, self.block(&program.body, &program.result, mode));

        let is_hidden = |(input, parameter): (&Input, &Parameter)| {
            input.name != parameter.name.name && self.names.is_needed(&input.name)
        };
        if program.inputs.iter().zip(&parameters).any(is_hidden) {
            // The body needs a built-in that an input's name would hide, so it moves out of reach.
            let name = self.names.fresh(Some("model"));
            let def = Def {
                name: forms::word(&name),
                is_recursive: false,
                parameters: parameters.clone(),
                result: None,
                body,
            };
            definitions.push(Statement::Def(Box::new(def)));
            for (input, parameter) in program.inputs.iter().zip(&mut parameters) {
                if self.names.is_needed(&input.name) && is_name(&input.name) {
                    parameter.name = forms::word(&input.name);
                }
            }
            body = forms::call(
                forms::name(&name),
                parameters.iter().map(|p| forms::name(&p.name.name)).collect(),
            );
        }
        let function = |body, parameter| forms::function(parameter, body);
        forms::block(definitions, parameters.into_iter().rfold(body, function))
    }
}
