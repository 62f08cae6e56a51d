//! The specialiser and the simplifier: a model in, and a program or an exact number out.

mod canonical;
mod coarsening;
mod collapsing;
mod conjugacy;
mod counts;
mod families;
mod finite;
mod guards;
mod kalman;
mod matrices;
mod ode;
mod preimages;
mod shapes;
mod specializing;
mod split_plates;
mod statistics;
mod twins;

use hkc_frontend::check::check_file;
use hkc_frontend::evaluate::{Evaluator, Failure, Value};
use hkc_frontend::ir::{Block, Literal, Op, Operand, Program, Statement, Var, Vars, verify};
use hkc_frontend::passes::canonicalize::canonicalize;
use hkc_frontend::passes::simplify::simplify;
use hkc_frontend::passes::specialize::{StaticValue, specialize};
use hkc_frontend::print;
use hkc_frontend::source::Sources;
use hkc_frontend::tables::Prim;
use hkc_frontend::types::Type;

fn try_specialize(model: &str, statics: &[(&str, StaticValue)]) -> Result<Program, String> {
    let mut sources = Sources::new();
    let file = sources.add("model.hk", model);
    let core = check_file(&mut sources, file, &mut |_| Err(String::new()));
    let core = core.unwrap_or_else(|error| panic!("{}", sources.render(&error)));
    let statics: Vec<_> =
        statics.iter().map(|(name, value)| ((*name).into(), value.clone())).collect();
    let program = specialize(&core, &sources, &statics).map_err(|error| error.message)?;
    assert_eq!(verify(&program), Ok(()), "{model}");
    Ok(program)
}

fn residual(model: &str) -> Program {
    try_specialize(model, &[]).unwrap()
}

fn simplified(model: &str) -> Program {
    let program = simplify(canonicalize(residual(model)));
    assert_eq!(verify(&program), Ok(()), "{model}");
    program
}

/// The leaves of a program that is not a measure.
fn value_of(program: &Program, inputs: &[Value]) -> Result<Vec<Value>, Failure> {
    Ok(Evaluator::new(program).at(inputs, &|_| 0.5)?.expect("a value has no weight").1)
}

/// The leaves of inputs that are written as a tuple.
fn data(tuple: &str) -> Vec<Value> {
    value_of(&residual(tuple), &[]).unwrap()
}

fn count(program: &Program, kind: impl Fn(&Op) -> bool) -> usize {
    let mut count = 0;
    for body in program.functions.values().map(|function| &function.body).chain([&program.body]) {
        body.for_each_statement(&mut |statement| count += usize::from(kind(&statement.op)));
    }
    count
}

fn draws(program: &Program) -> usize {
    count(program, |op| matches!(op, Op::Draw(..) | Op::Plus(_)))
}

/// The mass, and the first and second moments of the first and the last number of the outcome.
fn moments(program: &Program, inputs: &[Value]) -> Result<[f64; 6], Failure> {
    let of = |outcome: &[Value]| {
        let number = |leaf: &Value| leaf.elements().last().unwrap_or(leaf).as_f64();
        let [a, b] = [outcome.first(), outcome.last()].map(|leaf| leaf.map_or(0.0, number));
        [1.0, a, b, a * a, a * b, b * b]
    };
    Evaluator::new(program).integrate(inputs, if draws(program) < 2 { 1e-8 } else { 1e-6 }, of)
}

/// Simplifies a model, and holds it against the original on these inputs.
fn same_measure(model: &str, inputs: &str) -> Program {
    let (inputs, simple) = (data(inputs), simplified(model));
    let text = print::program(&simple);
    let before =
        moments(&residual(model), &inputs).unwrap_or_else(|failure| panic!("{model}\n{failure:?}"));
    let after =
        moments(&simple, &inputs).unwrap_or_else(|failure| panic!("{model}\n{text}\n{failure:?}"));
    assert!(before[0] > 0.0, "{model} has no mass");
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= 2e-5 * a.abs().max(before[0]);
    assert!(before.iter().zip(&after).all(is_near), "{model}\n{text}\n{before:?}\n{after:?}");
    residual(&text);
    simple
}

/// The log weight at the point of the cube whose coordinates are these in turn.
fn log_weight(program: &Program, inputs: &[Value], point: &[f64]) -> f64 {
    let sample = Evaluator::new(program).at(inputs, &|axis| point[axis % point.len()]).unwrap();
    sample.map_or(f64::NEG_INFINITY, |(weight, _)| weight.log())
}

/// Whether an operation of a kind depends on anything that was drawn.
fn varies(program: &Program, kind: &dyn Fn(&Op) -> bool) -> bool {
    let mut all = Vec::new();
    program.body.for_each_statement(&mut |statement| all.push(statement));
    let is_draw = |op: &Op| matches!(op, Op::Draw(..) | Op::Plus(_));
    let mut drawn = Vec::new();
    let reads = |op: &Op, drawn: &[Var]| {
        let mut found = false;
        op.for_each_use(&mut |operand| {
            found |= operand.var().is_some_and(|var| drawn.contains(&var))
        });
        found
    };
    for _ in 0..8 {
        for statement in &all {
            if is_draw(&statement.op) || reads(&statement.op, &drawn) {
                drawn.extend(&statement.outs);
                if let Op::Chain { state, .. } = &statement.op {
                    drawn.extend(state.iter().map(|(var, _)| var));
                }
            }
        }
    }
    all.iter().any(|statement| {
        let is_drawn = |operand: &&Operand| operand.var().is_some_and(|var| drawn.contains(&var));
        let mut inside = false;
        for block in statement.op.blocks() {
            block.for_each_statement(&mut |inner| inside |= kind(&inner.op));
        }
        kind(&statement.op) && reads(&statement.op, &drawn)
            || inside && statement.op.operands().iter().any(is_drawn)
    })
}

/// The simplified model has the same measure, and the same weight for every sample.
fn assert_exact(model: &str, inputs: &str) -> Program {
    let simple = same_measure(model, inputs);
    assert_even_weights(&simple);
    simple
}

fn assert_even_weights(program: &Program) {
    let is_weight = |op: &Op| matches!(op, Op::Score { .. } | Op::Factor(_) | Op::Guard(_));
    assert!(!varies(program, &is_weight), "{}", print::program(program));
}

/// Replaces each draw by its density at a value: the first for a draw called `a`, else the second.
fn pin(block: &mut Block, vars: &Vars, values: [f64; 2]) {
    for mut statement in std::mem::take(&mut block.statements) {
        statement.op.blocks_mut().into_iter().for_each(|inner| pin(inner, vars, values));
        if let Op::Draw(family, parameters) = statement.op {
            let info = &vars[statement.outs[0]];
            let number = values[usize::from(info.name.as_deref() != Some("a"))];
            let value =
                if info.ty == Type::Prob { Literal::Prob(number) } else { Literal::Real(number) }
                    .into();
            block.statements.push(Statement {
                outs: Vec::new(),
                op: Op::Score { family, parameters, value },
                ..statement
            });
            statement.op = Op::Prim(Prim::Max, vec![value, value]);
        }
        block.statements.push(statement);
    }
}

/// As [`assert_exact`], by comparing densities, for a model that returns all that it draws.
fn assert_same_density(model: &str, inputs: &str) {
    let (inputs, simple) = (data(inputs), simplified(model));
    for values in [[0.2, 0.9], [0.7, 0.1], [0.5, 0.45], [1.9, 0.6]] {
        let [before, after] = [residual(model), simple.clone()].map(|mut program| {
            pin(&mut program.body, &program.vars, values);
            log_weight(&program, &inputs, &[0.5])
        });
        assert!(
            (before - after).abs() < 1e-9,
            "{model}\n{}\n{before} {after}",
            print::program(&simple)
        );
    }
    assert_even_weights(&simple);
}

/// The simplified model has the same measure, and this many draws in its text.
fn assert_draws(model: &str, inputs: &str, expected: usize) {
    let simple = same_measure(model, inputs);
    assert_eq!(draws(&simple), expected, "{model}\n{}", print::program(&simple));
}

/// The model raises an error on these inputs, before simplifying and after.
fn assert_still_fails(model: &str, inputs: &str) {
    for program in [residual(model), simplified(model)] {
        let outcome = moments(&program, &data(inputs));
        assert!(
            matches!(outcome, Err(Failure::Fault(_))),
            "{}\n{outcome:?}",
            print::program(&program)
        );
    }
}
