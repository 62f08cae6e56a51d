//! The reference evaluator: what a residual program means, found slowly and plainly.
//!
//! A measure is the functional that takes a function of its outcomes to that function's integral
//! (Shan and Ramsey's denotational semantics). A draw is a sum or an integral against a density,
//! `<|>` is a sum, and a weight is a factor. The densities and primitives here share nothing with
//! the formulas of the tables or with lowering, so that tests can hold one against the other.
//!
//! ```
//! use hkc_frontend::{check::check_file, evaluate::Evaluator, passes::specialize::specialize, source::Sources};
//!
//! let mut sources = Sources::new();
//! let file = sources.add("half.hk", "x <~ uniform(0, 2)\nweight(3, return x * x)");
//! let core = check_file(&mut sources, file, &mut |_| Err(String::new())).unwrap();
//! let evaluator = Evaluator::new(&specialize(&core, &sources, &[]).unwrap());
//! let [mass, total] = evaluator.integrate(&[], 1e-9, |outcome| [1.0, outcome[0].as_f64()]).unwrap();
//! assert!((mass - 3.0).abs() < 1e-9 && (total / mass - 4.0 / 3.0).abs() < 1e-9);
//! ```

mod families;
mod matrices;
mod multivariate;
mod prims;
mod quadrature;
mod run;
mod special;
mod value;

use cranelift_entity::SecondaryMap;

use crate::ir::{Block, Operand, Program, Var, Vars, remove_dead};
use run::{Choices, Run, Stop};

pub use prims::apply;
pub use value::{Prob, Value};

/// Why a program has no value.
#[derive(Clone, Debug, PartialEq)]
pub enum Failure {
    /// A run-time error of the program, on a path whose weight is not zero.
    Fault(String),
    /// A sum or an integral did not settle.
    Unconverged,
    /// The program still has an observation to solve, or an unknown function or measure.
    Unsupported,
}

/// Quadrature reaches far tails, where doubles overflow and no sampler goes. A failure on a path that
/// weighs less than this is taken to be of that kind, and is ignored.
const NEGLIGIBLE: f64 = 1e-9;

pub struct Evaluator {
    program: Program,
}

impl Evaluator {
    pub fn new(program: &Program) -> Self {
        let mut program = program.clone();
        // What nothing uses does not fail.
        remove_dead(&mut program);
        renumber(&mut program);
        Self { program }
    }

    /// The integrals of `N` functions of the outcome's leaves, by enumeration and nested adaptive
    /// quadrature to a relative `tolerance`. The cost is exponential in the number of draws.
    pub fn integrate<const N: usize>(
        &self,
        inputs: &[Value],
        tolerance: f64,
        functions: impl Fn(&[Value]) -> [f64; N],
    ) -> Result<[f64; N], Failure> {
        let mut path = |choices: Choices| {
            let mut run = Run::new(&self.program, inputs, choices, tolerance);
            let outcome = run.block(&self.program.body)?;
            Ok(functions(&outcome).map(|value| value * run.weight.as_f64()))
        };
        quadrature::over_paths(&mut Vec::new(), tolerance, &mut path)
    }

    /// The same functional as an integral over a cube, for rules that cope with many dimensions:
    /// gives the weight and the outcome at a point whose coordinates, counted from 0, are strictly
    /// between 0 and 1, or `None` where the weight is zero.
    pub fn at(
        &self,
        inputs: &[Value],
        point: &dyn Fn(usize) -> f64,
    ) -> Result<Option<(Prob, Vec<Value>)>, Failure> {
        let mut run = Run::new(&self.program, inputs, Choices::Point(point, 0), 1e-7);
        match run.block(&self.program.body) {
            Ok(outcome) => Ok(Some((run.weight, outcome))),
            Err(Stop::Zero) => Ok(None),
            Err(Stop::Failed(_)) if run.weight.as_f64() < NEGLIGIBLE => Ok(None),
            Err(Stop::Failed(failure)) => Err(failure),
            Err(Stop::Open(..)) => unreachable!("a point has every coordinate"),
        }
    }
}

/// Forgets the variables that earlier passes left behind, since each path makes room for all.
fn renumber(program: &mut Program) {
    fn visit(block: &mut Block, rename: &mut impl FnMut(&mut Var)) {
        fn read(operand: &mut Operand) -> Option<&mut Var> {
            if let Operand::Var(var) = operand { Some(var) } else { None }
        }
        for statement in &mut block.statements {
            statement.op.operands_mut().into_iter().filter_map(read).for_each(&mut *rename);
            statement
                .op
                .binders_mut()
                .into_iter()
                .chain(&mut statement.outs)
                .for_each(&mut *rename);
            statement.op.blocks_mut().into_iter().for_each(|inner| visit(inner, rename));
        }
        block.results.iter_mut().filter_map(read).for_each(rename);
    }
    let (mut vars, mut numbers) = (Vars::new(), SecondaryMap::<Var, Option<Var>>::new());
    let mut rename = |var: &mut Var| {
        *var = *numbers[*var].get_or_insert_with(|| vars.push(program.vars[*var].clone()))
    };
    program.inputs.iter_mut().flat_map(|input| &mut input.leaves).for_each(&mut rename);
    for function in program.functions.values_mut() {
        function.parameters.iter_mut().for_each(&mut rename);
        visit(&mut function.body, &mut rename);
    }
    visit(&mut program.body, &mut rename);
    program.vars = vars;
}
