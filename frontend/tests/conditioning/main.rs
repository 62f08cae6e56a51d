//! Conditioning and the other transformations: a model in, and a number or a snapshot out.

mod arrays;
mod expectations;
mod ladders;
mod law;
mod linear;
mod monotone;
mod point_masses;
mod polar;
mod programs;
mod scalars;
mod totals;
mod whole_arrays;

use hkc_frontend::check::check_file;
use hkc_frontend::evaluate::{Evaluator, Value};
use hkc_frontend::ir::{Program, verify};
use hkc_frontend::passes::specialize::specialize;
use hkc_frontend::passes::{Pass, condition, run};
use hkc_frontend::print;
use hkc_frontend::source::{Result, Sources};

/// What a pass makes of a model, or the message that refuses it. Semicolons may end statements.
fn through<T>(
    model: &str,
    pass: impl FnOnce(Program) -> Result<T>,
) -> std::result::Result<T, String> {
    let mut sources = Sources::new();
    let is_inline = model.contains("; ") && !model.contains('\n');
    let file =
        sources.add("model.hk", if is_inline { format!("do {{ {model} }}") } else { model.into() });
    let core = check_file(&mut sources, file, &mut |_| Err(String::new()));
    let residual = core.and_then(|core| specialize(&core, &sources, &[]));
    residual.and_then(pass).map_err(|error| sources.render(&error))
}

/// A valid program that a pass makes of a model.
fn made(model: &str, pass: impl FnOnce(Program) -> Result<Program>) -> Program {
    let program = through(model, pass).unwrap_or_else(|message| panic!("{model}\n{message}"));
    verify(&program).unwrap_or_else(|fault| panic!("{model}\n{fault}"));
    program
}

fn joint(model: &str) -> Program {
    made(model, |program| run(program, Pass::Bound))
}

/// A model conditioned, printed and read back.
fn conditioned(model: &str) -> Program {
    joint(&print::program(&made(model, |program| condition(&program, Pass::Bound))))
}

/// The leaves of a program's inputs, from a literal for each.
fn inputs(program: &Program, literals: &[&str]) -> Vec<Value> {
    assert_eq!(program.inputs.len(), literals.len());
    let leaves = program.inputs.iter().zip(literals).flat_map(|(input, literal)| {
        let constant = Evaluator::new(&joint(&format!("({literal}). {}", input.ty)));
        constant.at(&[], &|_| 0.5).expect("a literal has a value").expect("and weight").1
    });
    leaves.collect()
}

/// The first number of an outcome, or 0 if it has none.
fn first(outcome: &[Value]) -> f64 {
    match outcome.first() {
        Some(Value::Array(elements)) => first(elements),
        scalar => scalar.map_or(0.0, Value::as_f64),
    }
}

/// The mass of a program, and the mean of its first number, by quadrature.
fn assert_moments(program: &Program, literals: &[&str], [mass, mean]: [f64; 2]) {
    let text = print::program(program);
    let moments = Evaluator::new(program)
        .integrate(&inputs(program, literals), 1e-7, |outcome| [1.0, first(outcome)]);
    let [found, total] = moments.unwrap_or_else(|failure| panic!("{text}\n{failure:?}"));
    let is_right = (found - mass).abs() <= 1e-5 * mass
        && (mass == 0.0 || (total / found - mean).abs() <= 1e-5);
    assert!(
        is_right,
        "{text}\nat {literals:?}: mass {found}, not {mass}; mean {}, not {mean}",
        total / found
    );
}

/// Each model, observed at a value, has this evidence and posterior mean.
fn assert_posteriors(cases: &[(&str, &str, f64, f64)]) {
    for &(model, observed, evidence, mean) in cases {
        assert_moments(&conditioned(model), &[observed], [evidence, mean]);
    }
}

/// The log weight of a program that draws nothing.
fn log_weight(program: &Program, literals: &[&str]) -> f64 {
    let never = |_| panic!("this draws:\n{}", print::program(program));
    let outcome = Evaluator::new(program).at(&inputs(program, literals), &never);
    outcome.expect("the program runs").map_or(f64::NEG_INFINITY, |(weight, _)| weight.log())
}

/// Each model takes a nat `n` and computes `t`. Observing that leaves nothing to draw, and this log evidence.
fn assert_weights(cases: &[(&str, &str, f64)]) {
    for &(model, literals, expected) in cases {
        let whole = format!("fn n nat: do {{ {model}; return (t, ()) }}\n");
        let printed = print::program(&made(&whole, |program| condition(&program, Pass::Simplify)));
        let found = log_weight(&joint(&printed), &literals.split("; ").collect::<Vec<_>>());
        let is_right = found == expected
            || (found - expected).abs() < 1e-12 * (1.0 + found.abs().min(expected.abs()));
        assert!(is_right, "{model}\nat {literals}: {found}, not {expected}\n{printed}");
    }
}

fn normal(x: f64, mean: f64, sd: f64) -> f64 {
    (-0.5 * ((x - mean) / sd).powi(2)).exp() / (sd * std::f64::consts::TAU.sqrt())
}

/// The standard normal's mass above a point.
fn tail(x: f64) -> f64 {
    libm::erfc(x / std::f64::consts::SQRT_2) / 2.0
}
