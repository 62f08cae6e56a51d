//! The specialiser: from core programs to first-order, let-normal ones, by normalisation by evaluation.
//!
//! A program is [staged](stage) once for each set of static inputs. Running that evaluates the program
//! over [values](value) that are static structure with residual operands at the leaves. What cannot be
//! done yet is written through the [`Builder`], in the order in which it is met, so draws and weights
//! are neither moved, lost nor repeated.

mod analysis;
mod branch;
mod bucket;
mod direct;
mod effects;
mod flow;
mod formula;
mod loops;
mod machine;
mod names;
mod recursion;
mod skeleton;
mod stage;
mod trial;
mod untagged;
mod value;

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use analysis::Analysis;
use machine::{Flow, Machine, Stop};
use skeleton::Skeleton;
use stage::{Procedure, Stager, is_measure};
use value::{Head, Value, after, outcome};

use crate::core;
use crate::ir::builder::Builder;
use crate::ir::{Input, Literal, Program, Vars, remove_dead};
use crate::source::{Diagnostic, Result, Sources, Span};
use crate::types::{Name, Type};
use crate::with_deep_stack;

/// The value of an input that is known when a model is compiled.
#[derive(Clone, Debug, PartialEq)]
pub enum StaticValue {
    Unit,
    /// It is converted to the input's type if its value fits.
    Scalar(Literal),
    Pair(Box<StaticValue>, Box<StaticValue>),
    /// A constructor's tag, and its fields.
    Constructor(usize, Vec<StaticValue>),
    Array(Vec<StaticValue>),
}

/// Specialises a program to some of its inputs. The others stay inputs.
pub fn specialize(
    program: &core::Program,
    sources: &Sources,
    statics: &[(Name, StaticValue)],
) -> Result<Program> {
    with_deep_stack(|| GeneratingExtension::new(program, sources).apply(statics))
}

/// A program that has been staged, and specialises itself to any number of static inputs.
pub struct GeneratingExtension {
    program: core::Program,
    is_analysed: bool,
    /// The staged program for each sorted list of static inputs that has been asked for.
    staged: RefCell<FxHashMap<Vec<Name>, Rc<Procedure>>>,
    names: Vec<String>,
    span: Span,
}

impl GeneratingExtension {
    pub fn new(program: &core::Program, sources: &Sources) -> Self {
        Self::unstaged(program, sources, true)
    }

    /// A slower extension that gives the same programs, to measure the analysis against.
    pub fn without_analysis(program: &core::Program, sources: &Sources) -> Self {
        Self::unstaged(program, sources, false)
    }

    fn unstaged(program: &core::Program, sources: &Sources, is_analysed: bool) -> Self {
        let mut last = &program.body;
        while let core::Kind::Block(_, inner) | core::Kind::Lambda(_, inner) = &last.kind {
            last = inner;
        }
        with_deep_stack(|| Self {
            program: program.clone(),
            is_analysed,
            staged: RefCell::default(),
            names: names::names(program, sources),
            span: last.span,
        })
    }

    /// The program, analysed and staged for the names of these inputs.
    fn main(&self, statics: &[(Name, StaticValue)]) -> Rc<Procedure> {
        let mut names: Vec<Name> = statics.iter().map(|(name, _)| name.clone()).collect();
        names.sort();
        let stage = |names: &Vec<Name>| {
            let analysis = self.is_analysed.then(|| Analysis::of(&self.program, names));
            Stager::program(&self.program, &[], analysis.as_ref())
        };
        self.staged.borrow_mut().entry(names).or_insert_with_key(stage).clone()
    }

    /// The residual program for these static inputs.
    pub fn apply(&self, statics: &[(Name, StaticValue)]) -> Result<Program> {
        Ok(self.apply_counting(statics)?.0)
    }

    /// The residual program, and the number of let-insertions that went into it.
    pub fn apply_counting(&self, statics: &[(Name, StaticValue)]) -> Result<(Program, usize)> {
        with_deep_stack(|| self.generate(statics))
    }

    /// The names and types of the program's inputs. The body of the last function is not evaluated.
    pub fn inputs(&self) -> Vec<(Name, Type)> {
        let mut builder = Builder::new(Vars::new(), self.span);
        let mut machine = Machine::new(&mut builder, false);
        let (mut ty, mut inputs) = (&self.program.body.ty, Vec::new());
        let mut value = None;
        while let Type::Function(parameter, result) = ty {
            let function = with_deep_stack(|| match value.take() {
                None => self.main(&[]).unfold(&mut machine, &[]),
                Some((function, argument, ty)) => machine.apply(&function, &[argument], ty),
            });
            let Ok(function) = function else { break };
            inputs.push((input_name(&function, inputs.len()), (**parameter).clone()));
            value = Some((function, machine.fresh_value(&Skeleton::boundary(parameter)).0, ty));
            ty = result;
        }
        inputs
    }

    fn generate(&self, statics: &[(Name, StaticValue)]) -> Result<(Program, usize)> {
        let mut ty = &self.program.body.ty;
        while let Type::Function(_, result) = ty {
            ty = result;
        }
        let mut builder = Builder::new(Vars::new(), self.span);
        let mut machine = Machine::new(&mut builder, false);
        let mut inputs = Vec::new();
        let skeleton = Skeleton::boundary(outcome(ty));
        let body =
            machine.finish(&skeleton, |machine| self.evaluate(machine, statics, &mut inputs));
        let (body, functions) = match body {
            Ok(body) => (body, machine.functions),
            Err(Stop::Refused(diagnostic)) => return Err(*diagnostic),
            Err(_) => unreachable!("a block takes rejections, and a call its own restart"),
        };
        let insertions = builder.insertions();
        let mut program = Program {
            vars: builder.vars,
            inputs,
            functions,
            body,
            result: outcome(ty).clone(),
            is_measure: is_measure(ty),
            names: self.names.clone(),
            span: self.span,
        };
        remove_dead(&mut program);
        if !program.functions.is_empty() {
            recursion::fail_endless(&mut program);
            remove_dead(&mut program);
        }
        Ok((program, insertions))
    }

    /// Applies the program to its inputs one by one, and runs it if it is a measure.
    fn evaluate(
        &self,
        machine: &mut Machine,
        statics: &[(Name, StaticValue)],
        inputs: &mut Vec<Input>,
    ) -> Flow<Value> {
        let refuse = |message| Stop::Refused(Diagnostic::new(self.span, message).into());
        let mut value = self.main(statics).unfold(machine, &[]);
        let (mut ty, mut names) = (&self.program.body.ty, Vec::new());
        while let Type::Function(parameter, _) = ty {
            let function = value?;
            let name = input_name(&function, names.len());
            let argument = match statics.iter().find(|(known, _)| *known == name) {
                Some((_, value)) => reflect(value, parameter)
                    .ok_or_else(|| refuse(format!("the value of `{name}` is not a {parameter}")))?,
                None => {
                    let (argument, leaves) = machine.fresh_value(&Skeleton::boundary(parameter));
                    leaves
                        .iter()
                        .for_each(|&leaf| machine.builder.vars[leaf].name = Some(name.clone()));
                    inputs.push(Input { name: name.clone(), ty: (**parameter).clone(), leaves });
                    argument
                }
            };
            names.push(name);
            value = machine.apply(&function, &[argument], ty);
            ty = after(ty, 1);
        }
        if let Some((name, _)) = statics.iter().find(|(name, _)| !names.contains(name)) {
            return Err(refuse(format!("the model has no input `{name}`")));
        }
        if is_measure(ty) && !names.is_empty() { machine.run(&value?, ty) } else { value }
    }
}

fn input_name(function: &Value, position: usize) -> Name {
    parameter_name(function).unwrap_or_else(|| format!("input{}", position + 1).into())
}

/// The name of a function's next parameter.
fn parameter_name(function: &Value) -> Option<Name> {
    match function.head()? {
        Head::Closure(procedure) => procedure.names[function.parts().len()].clone(),
        Head::Choice => parameter_name(&function.parts()[1]),
        _ => None,
    }
}

/// A static input as a value, if it has the type.
fn reflect(value: &StaticValue, ty: &Type) -> Option<Value> {
    Some(match (value, ty) {
        (StaticValue::Unit, Type::Unit) => Value::unit(),
        (&StaticValue::Scalar(literal), _) => match (literal, ty, literal.as_f64()) {
            (_, _, number) if number.is_nan() => return None,
            (Literal::Bool(_), Type::Bool, _) => literal,
            (Literal::Bool(_), ..) => return None,
            (Literal::Nat(whole) | Literal::Int(whole), Type::Int, _)
            | (Literal::Nat(whole) | Literal::Int(whole), Type::Nat, 0.0..) => {
                Literal::number(ty, whole)
            }
            (_, Type::Prob, number @ 0.0..) => Literal::Prob(number),
            (_, Type::Real, number) => Literal::Real(number),
            _ => return None,
        }
        .into(),
        (StaticValue::Pair(first, second), Type::Pair(a, b)) => {
            Value::pair(reflect(first, a)?, reflect(second, b)?)
        }
        (StaticValue::Constructor(tag, fields), Type::Sum(sum)) => {
            let types =
                &sum.constructors.get(*tag).filter(|c| c.fields.len() == fields.len())?.fields;
            let fields = fields.iter().zip(types).map(|(field, ty)| reflect(field, ty));
            Value::constructor(*tag, sum.constructors.len(), fields.collect::<Option<_>>()?)
        }
        (StaticValue::Array(elements), Type::Array(ty)) => {
            let elements = elements.iter().map(|element| reflect(element, ty));
            Value::node(Head::List((**ty).clone()), elements.collect::<Option<_>>()?)
        }
        _ => return None,
    })
}
