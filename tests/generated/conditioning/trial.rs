//! Puts one model through every stage, and holds each against the reference evaluator.

use hkc_frontend::evaluate::{Evaluator, Failure, Value};
use hkc_frontend::ir::{Program, verify};
use hkc_frontend::passes::{self, Pass, bounds, disintegrate, integrate, specialize};
use hkc_frontend::source::Sources;
use hkc_frontend::types::Type;
use hkc_frontend::{check, print};

use super::base::Base;
use super::cubature::{Estimate, FEATURES, Integral, Point, agree};
use super::native;
use crate::campaign::Verdict;
use crate::command::{self, Sampling};

/// Points for each shift. A comparison goes on to the next while it is not sure of agreement.
const EFFORTS: [u32; 5] = [128, 512, 2048, 8192, 32768];
/// From here on only a disagreement earns more.
const PATIENCE: u32 = 8192;

/// Why a trial ends early.
pub type Outcome<T = ()> = Result<T, (Verdict, String)>;

fn wrong(stage: &str, why: impl std::fmt::Display) -> (Verdict, String) {
    (Verdict::Wrong, format!("{stage}: {why}"))
}

fn unusable() -> (Verdict, String) {
    (
        Verdict::Undecided,
        "the model fails by itself, has no mass, or is at the mercy of rounding".into(),
    )
}

fn compile(model: &str) -> Outcome<Program> {
    let mut sources = Sources::new();
    let file = sources.add("model.hk", model);
    let core = check::check_file(&mut sources, file, &mut |_| Err(String::new()));
    let program = core.and_then(|core| specialize::specialize(&core, &sources, &[]));
    // It is not canonicalized, so that it is a reference for that pass too.
    let program = program.and_then(|program| disintegrate::disintegrate(program, false));
    let program = program.and_then(integrate::integrate);
    let program = program.map(bounds::bound_improper_draws);
    verified("reading", program.map_err(|error| wrong("reading", sources.render(&error)))?)
}

fn verified(stage: &str, program: Program) -> Outcome<Program> {
    verify(&program).map(|()| program).map_err(|fault| wrong(stage, fault))
}

fn condition(joint: &Program) -> Outcome<Program> {
    let program = passes::condition(joint, Pass::Bound);
    verified("conditioning", program.map_err(|refusal| (Verdict::Refused, refusal.message))?)
}

fn at(
    evaluator: &Evaluator,
    inputs: &[Value],
    point: Point,
) -> Result<Option<(f64, Vec<Value>)>, String> {
    match evaluator.at(inputs, point) {
        Ok(outcome) => Ok(outcome.map(|(weight, outcome)| (weight.as_f64(), outcome))),
        Err(Failure::Fault(message)) => Err(format!("fails: {message}, given {inputs:?}")),
        Err(failure) => Err(format!("{failure:?}")),
    }
}

/// Raises the effort until two lists of estimates agree, or are as precise as they will get.
fn compare(stage: &str, mut estimates: impl FnMut(u32) -> Outcome<[Vec<Estimate>; 2]>) -> Outcome {
    let mut verdict = Ok(());
    for effort in EFFORTS {
        let [expected, found] = match estimates(effort) {
            // A disagreement stands until better estimates clear it.
            Err(_) if matches!(verdict, Err((Verdict::Wrong, _))) => break,
            estimates => estimates?,
        };
        let show = |estimates: &[Estimate]| {
            let each = estimates.iter().map(|each| format!("{:.4}±{:.1e}", each.value, each.error));
            each.collect::<Vec<_>>().join(" ")
        };
        let report =
            format!("{stage}:\n  expected {}\n  found    {}", show(&expected), show(&found));
        verdict = match agree(&expected, &found) {
            Some(true) => return Ok(()),
            Some(false) => Err((Verdict::Wrong, report)),
            None if effort >= PATIENCE => return Err((Verdict::Undecided, report)),
            None => Err((Verdict::Undecided, report)),
        };
    }
    verdict
}

/// Whether a family was given an infinite parameter.
fn is_overflow(fault: &str) -> bool {
    let parameters = fault.split_once("cannot take ").and_then(|(_, it)| it.split_once(" given"));
    parameters.is_some_and(|(parameters, _)| parameters.contains("inf"))
}

fn estimate(stage: &str, integral: &mut Integral, effort: u32) -> Outcome<Vec<Estimate>> {
    integral.estimate(effort).map(Vec::from).map_err(|why| match why.strip_prefix("fails: ") {
        Some(fault) if fault.starts_with("cannot condition") => (Verdict::Refused, fault.into()),
        // The samplers judge an overflow by the mass where it happens, which the evaluator cannot.
        Some(fault) if is_overflow(fault) => (Verdict::Undecided, format!("{stage}: {fault}")),
        Some(fault) => (Verdict::Failed, format!("{stage}: {fault}")),
        None => (Verdict::Undecided, format!("{stage}: {why}")),
    })
}

struct Trial<'a> {
    base: &'a Base,
    /// The joint program's integrals of the test functions.
    reference: Integral<'a>,
}

impl<'a> Trial<'a> {
    fn new(base: &'a Base, joint: &Program) -> Self {
        Self { base, reference: Self::integral(base, joint) }
    }

    /// For a conditioned program this is ∫ base(dt) ∫ program(t)(db) f(t, b). The law of
    /// disintegration says that it equals the joint program's ∫ joint(d(t, b)) f(t, b).
    fn integral(base: &'a Base, program: &Program) -> Integral<'a> {
        let (evaluator, is_joint) = (Evaluator::new(program), program.inputs.is_empty());
        Integral::new(Box::new(move |point| {
            let (given, density, used) = if is_joint {
                (Vec::new(), 1.0, 0)
            } else {
                let (observed, density) = base.at(point);
                (observed, density, base.dimension())
            };
            let outcome = at(&evaluator, &given, &|dimension| point(dimension + used))?;
            Ok(outcome.map_or([0.0; FEATURES], |(weight, outcome)| {
                let (observed, rest) =
                    if is_joint { base.split(&outcome) } else { (&given[..], &outcome[..]) };
                base.features(observed, rest, weight * density)
            }))
        }))
    }

    fn fails_by_itself(&mut self) -> bool {
        self.reference.estimate(2 * PATIENCE).is_err_and(|why| why.starts_with("fails: "))
    }

    /// The program, joint or conditioned, must denote the model's measure.
    fn same_measure(&mut self, stage: &str, program: &Program) -> Outcome {
        let mut integral = Self::integral(self.base, program);
        compare(stage, |effort| {
            let expected = self.reference.estimate(effort).map_err(|_| unusable())?;
            Ok([expected.into(), estimate(stage, &mut integral, effort)?])
        })
    }

    /// So must its simplification, and what that prints as.
    fn same_when_simplified(&mut self, stage: &str, program: &Program) -> Outcome {
        let simple = verified(stage, passes::simplify::simplify(program.clone()))?;
        let text = print::program(&simple);
        if text != print::program(program) {
            self.same_measure(&format!("{stage}, simplified"), &simple)?;
        }
        let read_back = compile(&text)?;
        let [before, after] =
            [&simple, &read_back].map(|program| Self::integral(self.base, program).estimate(16));
        let is_same = |(a, b): (&Estimate, Estimate)| (a.value - b.value).abs() < 1e-9;
        match (before, after) {
            // Most often the two agree point by point, which is quicker to see.
            (Ok(before), Ok(after)) if before.iter().zip(after).all(is_same) => Ok(()),
            _ => self.same_measure(&format!("{stage}, printed"), &read_back),
        }
    }
}

/// Native code must estimate what the evaluator finds for the program, given `observed`.
fn same_natively(
    model: &str,
    program: &Program,
    observed: Option<(&Type, &[Value])>,
    count: usize,
) -> Outcome {
    let (evaluator, given) =
        (Evaluator::new(program), observed.map_or(&[][..], |(_, leaves)| leaves));
    let mut reference = Integral::new(Box::new(|point| {
        let mut features = [0.0; FEATURES];
        if let Some((weight, outcome)) = at(&evaluator, given, point)? {
            let [first, last] = [count, 1].map(|back| outcome[outcome.len() - back].as_f64());
            features[..3].copy_from_slice(&[weight, weight * first, weight * last]);
        }
        Ok(features)
    }));
    let flags = Vec::from_iter(
        observed.map(|(ty, leaves)| format!("--observe={}", native::literal(ty, leaves))),
    );
    for native in [true, false].map(|simplifies| command::Program::jit(model, simplifies)) {
        let stage = format!("{} {}", native.label(), flags.join(" "));
        compare(&stage, |effort| {
            let sampling =
                Sampling { method: "importance", samples: 128 * effort, seed: 1, flags: &flags };
            let summary = native.run(&sampling).map_err(|failure| {
                let (verdict, message) = failure.into_fault();
                (verdict, format!("{message}{}", native.command_line(&sampling)))
            })?;
            Ok([
                estimate(&stage, &mut reference, effort)?[..3].into(),
                native::integrals(&summary, count).into(),
            ])
        })?;
    }
    Ok(())
}

/// The model as a program, the type of what is observed, and its base measure.
fn prepare(model: &str) -> Outcome<(Program, Type, Base)> {
    let joint = compile(model)?;
    let Type::Pair(observed, _) = joint.result.clone() else {
        panic!("a generated model gives a pair")
    };
    let base = Base::new(&Evaluator::new(&joint), &observed).ok_or_else(unusable)?;
    Ok((joint, (*observed).clone(), base))
}

/// Compares every stage. If all agree, gives the observation that the samplers were given.
pub fn run(model: &str) -> Outcome<String> {
    let (joint, observed, base) = prepare(model)?;
    let mut trial = Trial::new(&base, &joint);
    match stages(model, &joint, &observed, &mut trial) {
        // The model may fail by itself, too rarely for the pilot to have seen. That excuses an
        // error, and never a wrong number or a crash.
        Err((Verdict::Failed, _)) if trial.fails_by_itself() => Err(unusable()),
        outcome => outcome.map(|()| native::literal(&observed, &base.typical)),
    }
}

fn stages(model: &str, joint: &Program, observed: &Type, trial: &mut Trial) -> Outcome {
    trial.same_when_simplified("the joint", joint)?;
    let conditioned = condition(joint)?;
    trial.same_measure("the law of disintegration", &conditioned)?;
    trial.same_when_simplified("the conditioned", &conditioned)?;
    let (count, typical) = (conditioned.result.leaves().len(), &trial.base.typical);
    same_natively(model, joint, None, count)?;
    same_natively(model, &conditioned, Some((observed, typical)), count)
}

#[test]
fn a_dropped_jacobian_is_caught() {
    use hkc_frontend::ir::{Block, Op};
    fn drop_factors(block: &mut Block) {
        block.statements.retain(|statement| !matches!(statement.op, Op::Factor(_)));
        block
            .statements
            .iter_mut()
            .flat_map(|statement| statement.op.blocks_mut())
            .for_each(drop_factors);
    }
    let (joint, _, base) = prepare("x <~ normal(0, 1)\nreturn (sinh(x / 2) * 2, atan(x))").unwrap();
    let (mut trial, mut conditioned) = (Trial::new(&base, &joint), condition(&joint).unwrap());
    trial.same_measure("with the Jacobian", &conditioned).unwrap();
    drop_factors(&mut conditioned.body);
    assert!(matches!(trial.same_measure("without it", &conditioned), Err((Verdict::Wrong, _))));
}

#[test]
fn a_disagreement_stands_when_the_reference_then_fails() {
    let estimates = |value| vec![Estimate { value, error: 0.0 }];
    let outcome = compare("a stage", |effort| match effort == EFFORTS[0] {
        true => Ok([estimates(1.0), estimates(2.0)]),
        false => Err(unusable()),
    });
    assert!(matches!(outcome, Err((Verdict::Wrong, _))));
}
