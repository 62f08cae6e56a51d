//! Transformations of whole programs: those that leave only what can be lowered, and those behind
//! the commands `density` and `normalize`.

mod bounds;
mod draws;
mod expect;
mod weights;

pub(crate) use self::bounds::bound_by_constants;
use crate::ir::builder::Builder;
use crate::ir::{Block, Literal, Op, Program, Rewrite, Statement, Substitution, remove_dead};
use crate::passes::disintegrate::{add_observed_input, remove_observations};
use crate::source::{Diagnostic, Result};
use crate::types::Type;
use crate::with_deep_stack;

/// Solves every `Observe`, writes every `Expect` as sums and integrals, and bounds the draws from
/// `lebesgue` and `counting` by the guards that follow them.
pub fn eliminate(program: Program) -> Result<Program> {
    with_deep_stack(|| {
        let mut program = remove_observations(program)?;
        expect::remove_expectations(&mut program)?;
        bounds::bound_improper_draws(&mut program);
        remove_dead(&mut program);
        Ok(program)
    })
}

/// The density of a measure: a program that takes an outcome as its last input, and gives a prob.
pub fn density(program: &Program) -> Result<Program> {
    let mut program = measure(program, "density")?;
    let (ty, span) = (std::mem::replace(&mut program.result, Type::Prob), program.span);
    let target = add_observed_input(&mut program, &ty);
    let op = Op::Observe { ty, target, body: std::mem::take(&mut program.body), reaches_out: true };
    let statements = vec![Statement { outs: Vec::new(), op, span }];
    let mut builder = Builder::new(std::mem::take(&mut program.vars), span);
    let mass = builder.emit(
        Op::Expect(Block { statements, results: vec![Literal::Prob(1.0).into()] }),
        [Type::Prob],
    );
    let body = builder.close(mass);
    eliminate(Program {
        vars: builder.vars,
        body,
        is_measure: false,
        names: vec!["density".into()],
        ..program
    })
}

/// A measure divided by its total mass.
pub fn normalize(program: &Program) -> Result<Program> {
    const NO_MASS: &str =
        "`normalize` needs a measure whose total mass is positive and finite, but it is {0}";
    let mut program = measure(program, "normalize")?;
    let mut builder = Builder::new(std::mem::take(&mut program.vars), program.span);
    let copy = with_deep_stack(|| builder.copy_block(&mut Substitution::default(), &program.body));
    let whole = Block { results: vec![Literal::Prob(1.0).into()], ..copy };
    let mass = [("mass", builder.emit(Op::Expect(whole), [Type::Prob])[0])];
    let holds = builder.formula("0 < mass && mass < ∞", &mass, None)[0];
    builder.emit(Op::Check { holds, message: NO_MASS.into(), shown: vec![mass[0].1] }, []);
    builder.formula("factor(1 / mass)", &mass, None);
    program.body.statements.splice(0..0, builder.close(Vec::new()).statements);
    eliminate(Program { vars: builder.vars, ..program })
}

fn measure(program: &Program, command: &str) -> Result<Program> {
    if !program.is_measure {
        let message = format!("`{command}` needs a measure, but this is a `{}`", program.result);
        return Err(Diagnostic::new(program.span, message));
    }
    Ok(program.clone())
}
