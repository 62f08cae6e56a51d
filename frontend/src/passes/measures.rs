//! What the commands ask of a whole measure, written as an `Observe` or an `Expect` for the passes to solve.

use crate::ir::builder::Builder;
use crate::ir::{
    Block, Input, Op, Operand, Program, Rewrite, Statement, Substitution, Var, VarInfo,
};
use crate::source::{Diagnostic, Result, Span};
use crate::types::{Name, Type};
use crate::with_deep_stack;

/// The program that observes the first part of its result at a new input.
pub fn observe_first(program: &Program) -> Result<Program> {
    let (Type::Pair(observed, rest), true) = (&program.result, program.is_measure) else {
        return Err(not_a_joint(program.span, &program.result, program.is_measure));
    };
    let mut program = program.clone();
    let target = add_observed_input(&mut program, observed);
    let body = Block {
        statements: Vec::new(),
        results: program.body.results.drain(..target.len()).collect(),
    };
    let op = Op::Observe { ty: (**observed).clone(), target, body, reaches_out: true };
    program.body.statements.push(Statement { outs: Vec::new(), op, span: program.span });
    program.names.drain(..parts(observed).min(program.names.len()));
    program.result = (**rest).clone();
    Ok(program)
}

/// Adds an input called `t`, or as near that as is free, and gives its leaves.
fn add_observed_input(program: &mut Program, ty: &Type) -> Vec<Operand> {
    let is_taken = |name: &str| program.inputs.iter().any(|input| *input.name == *name);
    let name = (0..).map(|primes| format!("t{}", "'".repeat(primes))).find(|name| !is_taken(name));
    let name: Name = name.expect("there are endless names").into();
    let fresh = |ty| program.vars.push(VarInfo { name: Some(name.clone()), ty });
    let leaves: Vec<Var> = ty.leaves().into_iter().map(fresh).collect();
    program.inputs.push(Input { name, ty: ty.clone(), leaves: leaves.clone() });
    leaves.into_iter().map(Operand::Var).collect()
}

/// How many parts of a type are not pairs.
fn parts(ty: &Type) -> usize {
    if let Type::Pair(first, second) = ty { parts(first) + parts(second) } else { 1 }
}

/// The density of a measure: a program that takes an outcome as its last input, and gives a prob.
pub fn density(program: &Program) -> Result<Program> {
    let mut program = measure(program, "density")?;
    let (ty, span) = (std::mem::replace(&mut program.result, Type::Prob), program.span);
    let target = add_observed_input(&mut program, &ty);
    let op = Op::Observe { ty, target, body: std::mem::take(&mut program.body), reaches_out: true };
    let statements = vec![Statement { outs: Vec::new(), op, span }];
    let mut builder = Builder::new(std::mem::take(&mut program.vars), span);
    let mass =
        builder.emit(Op::Expect(Block { statements, results: vec![Operand::ONE] }), [Type::Prob]);
    let body = builder.close(mass);
    Ok(Program {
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
    let whole = Block { results: vec![Operand::ONE], ..copy };
    let mass = [("mass", builder.emit(Op::Expect(whole), [Type::Prob])[0])];
    let holds = builder.formula("0 < mass && mass < ∞", &mass, None)[0];
    builder.emit(Op::Check { holds, message: NO_MASS.into(), shown: vec![mass[0].1] }, []);
    builder.formula("factor(1 / mass)", &mass, None);
    program.body.statements.splice(0..0, builder.close(Vec::new()).statements);
    Ok(Program { vars: builder.vars, ..program })
}

fn measure(program: &Program, command: &str) -> Result<Program> {
    if !program.is_measure {
        let message = format!("`{command}` needs a measure, but this is a `{}`", program.result);
        return Err(Diagnostic::new(program.span, message));
    }
    Ok(program.clone())
}

fn not_a_joint(span: Span, ty: &Type, is_measure: bool) -> Diagnostic {
    let found = if is_measure { Type::measure(ty.clone()) } else { ty.clone() };
    Diagnostic::new(span, format!("cannot condition: this is a `{found}`, not a measure of pairs"))
        .with_note("end the model with `return (observed, unknown)`")
}
