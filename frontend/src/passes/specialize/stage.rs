//! The compiler generator: turns core expressions into Rust closures that specialise them (Sumii and
//! Kobayashi, section 5).
//!
//! Dispatch on syntax and the lookup of variables are done here, once. What is left to a run of the
//! closures is what depends on the static inputs.

use std::cell::OnceCell;
use std::rc::{Rc, Weak};

use rustc_hash::FxHashMap;

use super::analysis::Analysis;
use super::machine::{Flow, Machine};
use super::skeleton::Skeleton;
use super::untagged::UntaggedClone;
use super::value::{Failure, Head, UNKNOWN, Value, is_higher_order, outcome};
use crate::core::{Expr, Kind, Local, Program, Statement};
use crate::ir::{Literal, Op, Operand};
use crate::tables::Prim;
use crate::types::{Name, Type};

/// The values of a procedure's variables, by slot.
pub(super) type Frame = [Value];
pub(super) type Code = Box<dyn Fn(&mut Machine, &mut Frame) -> Flow<Value>>;
type Step = Box<dyn Fn(&mut Machine, &mut Frame) -> Flow<()>>;

pub(super) fn code(run: impl Fn(&mut Machine, &mut Frame) -> Flow<Value> + 'static) -> Code {
    Box::new(run)
}

/// A scalar. Most are variables and constants, which need no call of a closure.
enum Argument {
    Slot(usize),
    Constant(Literal),
    Computed(Code),
}

/// A staged function of any number of parameters. With none, it is a measure or a whole program.
pub(super) struct Procedure {
    /// The label of its closures that have no arguments yet.
    pub label: i64,
    pub name: Name,
    /// The slots of the variables that it takes from outside, and those of its parameters.
    pub captured: Vec<usize>,
    pub parameters: Vec<usize>,
    /// The names of the captured variables, and then of the parameters.
    pub names: Vec<Option<Name>>,
    /// The type of its value, or of its outcome.
    pub result: Type,
    pub is_measure: bool,
    pub is_recursive: bool,
    /// The slot in which a recursive procedure finds itself.
    pub own: Option<usize>,
    pub slots: usize,
    body: Code,
    pub untagged_clone: Option<UntaggedClone>,
}

impl Procedure {
    pub fn inputs(&self) -> usize {
        self.captured.len() + self.parameters.len()
    }

    /// Evaluates the body, given the captured variables and the arguments.
    pub fn unfold(self: &Rc<Self>, machine: &mut Machine, inputs: &[Value]) -> Flow<Value> {
        match self.slots {
            ..=4 => self.enter(machine, inputs, &mut [const { Value::Absent }; 4]),
            5..=16 => self.enter(machine, inputs, &mut [const { Value::Absent }; 16]),
            _ => self.enter(machine, inputs, &mut vec![Value::Absent; self.slots]),
        }
    }

    fn enter(
        self: &Rc<Self>,
        machine: &mut Machine,
        inputs: &[Value],
        frame: &mut Frame,
    ) -> Flow<Value> {
        let (captured, arguments) = inputs.split_at(self.captured.len());
        if let Some(own) = self.own {
            frame[own] = Value::node(Head::Closure(self.clone()), captured.to_vec());
        }
        for (slots, values) in [(&self.captured, captured), (&self.parameters, arguments)] {
            slots.iter().zip(values).for_each(|(&slot, value)| frame[slot] = value.clone());
        }
        (self.body)(machine, frame)
    }
}

/// The slots of the procedure that is being staged.
#[derive(Default)]
struct Layout {
    slots: FxHashMap<Local, usize>,
    size: usize,
    captured: Vec<Local>,
    /// The variable by which it can call itself.
    own: Option<Local>,
    /// Where it will be found, if it makes known calls to itself.
    itself: Option<Itself>,
}

pub(super) type Itself = Rc<OnceCell<Weak<Procedure>>>;

pub(super) struct Stager<'a> {
    pub program: &'a Program,
    pub analysis: Option<&'a Analysis>,
    /// Each lambda that is staged, by its first parameter, with the variables that it captures.
    pub closures: FxHashMap<Local, (Rc<Procedure>, Vec<Local>)>,
    layout: Layout,
    next_label: i64,
}

impl<'a> Stager<'a> {
    /// Stages a whole program, in which `parameters` are free. A measure is run.
    pub fn program(
        program: &'a Program,
        parameters: &[Local],
        analysis: Option<&'a Analysis>,
    ) -> Rc<Procedure> {
        let mut stager = Stager {
            program,
            analysis,
            closures: FxHashMap::default(),
            layout: Layout::default(),
            next_label: UNKNOWN + 1,
        };
        stager.procedure(parameters, &program.body, None).0
    }

    /// Gives a variable a slot where it is bound.
    pub fn bind(&mut self, local: Local) -> usize {
        self.layout.slots.insert(local, self.layout.size);
        self.anonymous_slot()
    }

    fn anonymous_slot(&mut self) -> usize {
        self.layout.size += 1;
        self.layout.size - 1
    }

    /// The slot of a variable that is used. One that is not bound here is captured.
    pub fn slot(&mut self, local: Local) -> usize {
        self.layout.slots.get(&local).copied().unwrap_or_else(|| {
            self.layout.captured.push(local);
            self.bind(local)
        })
    }

    /// The procedure that is being staged, if a variable stands for it.
    pub fn own_procedure(&mut self, local: Local) -> Option<Itself> {
        (self.layout.own == Some(local)).then(|| self.layout.itself.get_or_insert_default().clone())
    }

    pub fn name(&self, local: Local) -> Option<Name> {
        self.program.locals[local].name.clone()
    }

    fn labels(&mut self, count: usize) -> i64 {
        self.next_label += count as i64;
        self.next_label - count as i64
    }

    /// Stages a procedure that may call itself as `own`, and lists the variables that it captures.
    fn procedure(
        &mut self,
        locals: &[Local],
        expr: &Expr,
        own: Option<Local>,
    ) -> (Rc<Procedure>, Vec<Local>) {
        let outer = std::mem::replace(&mut self.layout, Layout { own, ..Layout::default() });
        let mut parameters: Vec<usize> = locals.iter().map(|&local| self.bind(local)).collect();
        let mut body = self.natural(expr);
        let mut result = &expr.ty;
        let own_slot = own.and_then(|own| self.layout.slots.get(&own).copied());
        let is_recursive = own_slot.is_some() || self.layout.itself.is_some();
        if is_recursive && matches!(result, Type::Function(..)) {
            // η-expansion, so that a residual function has no function to return.
            while let Type::Function(_, rest) = result {
                parameters.push(self.anonymous_slot());
                result = rest;
            }
            let (function, extra) = (body, parameters[locals.len()..].to_vec());
            let (ty, result) = (expr.ty.clone(), result.clone());
            body = code(move |machine, frame| {
                let arguments: Vec<Value> = extra.iter().map(|&slot| frame[slot].clone()).collect();
                let function = function(machine, frame)?;
                let value = machine.apply(&function, &arguments, &ty)?;
                if is_measure(&result) { machine.run(&value, &result) } else { Ok(value) }
            });
        }
        let mut captured = std::mem::take(&mut self.layout.captured);
        captured.retain(|&local| Some(local) != own);
        let untagged_clone =
            self.untagged_clone(&captured, locals, &parameters[locals.len()..], expr);
        let Layout { slots, size, itself, .. } = std::mem::replace(&mut self.layout, outer);
        let mut names: Vec<_> =
            captured.iter().chain(locals).map(|&local| self.name(local)).collect();
        names.resize(captured.len() + parameters.len(), None);
        let procedure = Procedure {
            label: self.labels(parameters.len() + 1),
            name: own.and_then(|own| self.name(own)).unwrap_or_else(|| "f".into()),
            captured: captured.iter().map(|local| slots[local]).collect(),
            parameters,
            names,
            result: outcome(result).clone(),
            is_measure: is_measure(result),
            is_recursive,
            own: own_slot,
            slots: size,
            body,
            untagged_clone,
        };
        let procedure = Rc::new(procedure);
        if let Some(itself) = itself {
            itself.get_or_init(|| Rc::downgrade(&procedure));
        }
        (procedure, captured)
    }

    /// Code that makes a closure of a lambda, or of a measure.
    fn closure(&mut self, mut expr: &Expr, own: Option<Local>) -> Code {
        let mut parameters = Vec::new();
        while let Kind::Lambda(parameter, body) = &expr.kind {
            parameters.push(*parameter);
            expr = body;
        }
        let (procedure, captured) = self.procedure(&parameters, expr, own);
        if let Some(&first) = parameters.first() {
            self.closures.insert(first, (procedure.clone(), captured.clone()));
        }
        let slots: Vec<usize> = captured.into_iter().map(|local| self.slot(local)).collect();
        code(move |_, frame| {
            let captured = slots.iter().map(|&slot| frame[slot].clone()).collect();
            Ok(Value::node(Head::Closure(procedure.clone()), captured))
        })
    }

    /// Code that gives an expression's value. A measure is not run.
    pub fn value(&mut self, expr: &Expr) -> Code {
        match is_measure(&expr.ty) && !finds_measure(expr) {
            true => self.closure(expr, None),
            false if is_measure(&expr.ty) => self.expression(expr),
            false => self.natural(expr),
        }
    }

    /// Code that gives a measure's outcome, or any other expression's value.
    pub fn natural(&mut self, expr: &Expr) -> Code {
        if let Some(call) = self.known_call(expr) {
            return call;
        }
        let inner = self.expression(expr);
        if !is_measure(&expr.ty) || !finds_measure(expr) {
            return inner;
        }
        let (ty, span) = (expr.ty.clone(), expr.span);
        code(move |machine, frame| {
            let measure = inner(machine, frame)?;
            machine.at(span).run(&measure, &ty)
        })
    }

    pub fn values<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Vec<Code> {
        exprs.into_iter().map(|expr| self.value(expr)).collect()
    }

    fn expression(&mut self, expr: &Expr) -> Code {
        let span = expr.span;
        match &expr.kind {
            Kind::Local(local) => {
                let slot = self.slot(*local);
                code(move |_, frame| Ok(frame[slot].clone()))
            }
            &Kind::Literal(literal) => code(move |_, _| Ok(literal.into())),
            Kind::Unit => {
                let unit = Value::unit();
                code(move |_, _| Ok(unit.clone()))
            }
            Kind::Prim(prim, operands) => {
                let general = self.prim(*prim, operands, expr);
                self.untagged(expr, general)
            }
            Kind::Pair(first, second) => self.node(Head::Tuple, [&**first, second]),
            Kind::First(pair) | Kind::Second(pair) => {
                let (pair, part) =
                    (self.value(pair), usize::from(matches!(expr.kind, Kind::Second(_))));
                code(move |machine, frame| Ok(pair(machine, frame)?.parts()[part].clone()))
            }
            Kind::Construct(tag, fields) => {
                let Type::Sum(sum) = &expr.ty else { unreachable!("a constructor makes a sum") };
                let (tag, count, fields) = (*tag, sum.constructors.len(), self.values(fields));
                code(move |machine, frame| {
                    Ok(Value::constructor(tag, count, all(&fields, machine, frame)?))
                })
            }
            Kind::Case(scrutinee, arms) => self.case(scrutinee, arms, expr),
            Kind::If(condition, then, otherwise) => {
                self.conditional(condition, [then, otherwise], expr)
            }
            Kind::Lambda(..) => self.closure(expr, None),
            Kind::Apply(..) => self.application(expr),
            Kind::Block(statements, result) => {
                let analysis = self.analysis;
                let needed =
                    statements.iter().filter(|each| analysis.is_none_or(|all| all.is_needed(each)));
                let steps: Vec<Step> = needed.map(|each| self.statement(each)).collect();
                let result = self.natural(result);
                code(move |machine, frame| {
                    steps.iter().try_for_each(|step| step(machine, frame))?;
                    result(machine, frame)
                })
            }
            Kind::Fail(message, shown) => self.failure(message.clone(), shown, expr),
            Kind::ArrayLiteral(elements) => self.node(Head::List(element(&expr.ty)), elements),
            Kind::Index(array, position) => {
                let (array, position) = (self.value(array), self.value(position));
                let general = code(move |machine, frame| {
                    let (array, position) = (array(machine, frame)?, position(machine, frame)?);
                    machine.at(span).index(&array, position.operand())
                });
                self.in_place(expr, general)
            }
            Kind::Size(array) => {
                let array = self.value(array);
                code(move |machine, frame| {
                    let array = array(machine, frame)?;
                    Ok(machine.at(span).size(&array).into())
                })
            }
            Kind::Trial(stage) => {
                let stage = self.value(stage);
                code(move |machine, frame| machine.in_trial(true, |machine| stage(machine, frame)))
            }
            Kind::Matrix(op, operands) => {
                let skeletons: Vec<_> =
                    operands.iter().map(|it| Skeleton::boundary(&it.ty)).collect();
                let (op, operands, result) =
                    (*op, self.values(operands), Skeleton::boundary(&expr.ty));
                code(move |machine, frame| {
                    let mut leaves = Vec::new();
                    for (value, skeleton) in all(&operands, machine, frame)?.iter().zip(&skeletons)
                    {
                        leaves.extend(machine.at(span).leaves(value, skeleton)?);
                    }
                    Ok(machine.emit(Op::Matrix(op, leaves), &result))
                })
            }
            Kind::Sort(array) => {
                let (ty, array) = (expr.ty.clone(), self.value(array));
                code(move |machine, frame| {
                    let array = array(machine, frame)?;
                    machine.at(span).sort(&array, &ty)
                })
            }
            Kind::Array { .. }
            | Kind::Plate { .. }
            | Kind::Chain { .. }
            | Kind::Reduce { .. }
            | Kind::Fold { .. }
            | Kind::Integral { .. } => self.iteration(expr),
            Kind::Bucket { index, lo, hi, reducer } => self.bucket(*index, [lo, hi], reducer, expr),
            _ => self.measure(expr),
        }
    }

    fn node<'e>(&mut self, head: Head, parts: impl IntoIterator<Item = &'e Expr>) -> Code {
        let parts = self.values(parts);
        code(move |machine, frame| Ok(Value::node(head.clone(), all(&parts, machine, frame)?)))
    }

    fn prim(&mut self, prim: Prim, operands: &[Expr], expr: &Expr) -> Code {
        let arguments: Vec<Argument> =
            operands.iter().map(|operand| self.argument(operand)).collect();
        let span = expr.span;
        code(move |machine, frame| {
            let mut operands = [super::value::nat(0); Prim::MOST_OPERANDS];
            for (operand, argument) in operands.iter_mut().zip(&arguments) {
                *operand = match argument {
                    Argument::Slot(slot) => frame[*slot].operand(),
                    Argument::Constant(literal) => (*literal).into(),
                    Argument::Computed(code) => code(machine, frame)?.operand(),
                };
            }
            if prim == Prim::ToProb && machine.is_trial {
                return machine.at(span).narrow_or_nan(operands[0]);
            }
            Ok(machine.at(span).builder.prim(prim, &operands[..arguments.len()]).into())
        })
    }

    fn argument(&mut self, expr: &Expr) -> Argument {
        match expr.kind {
            Kind::Local(local) => Argument::Slot(self.slot(local)),
            Kind::Literal(literal) => Argument::Constant(literal),
            _ => Argument::Computed(self.value(expr)),
        }
    }

    fn conditional(&mut self, condition: &Expr, arms: [&Expr; 2], expr: &Expr) -> Code {
        let (condition, known, span) = (self.value(condition), self.word(condition), expr.span);
        if let Kind::Reject = arms[1].kind {
            // No branch is needed, so recursion in the other arm stays under static control.
            let then = self.natural(arms[0]);
            return code(move |machine, frame| {
                let holds = condition(machine, frame)?.operand();
                machine.at(span).guard(holds)?;
                then(machine, frame)
            });
        }
        let arms = arms.map(|arm| self.natural(arm));
        code(move |machine, frame| {
            if let Some(truth) = known.as_ref().and_then(|known| known(frame)) {
                return arms[usize::from(truth == 0)](machine, frame);
            }
            let condition = condition(machine, frame)?.operand();
            machine.at(span).branch(condition, &mut |machine, arm| arms[arm](machine, frame))
        })
    }

    fn case(&mut self, scrutinee: &Expr, arms: &[(Vec<Local>, Expr)], expr: &Expr) -> Code {
        let (scrutinee, span) = (self.value(scrutinee), expr.span);
        let mut arm = |(fields, body): &(Vec<Local>, Expr)| {
            let slots: Vec<usize> = fields.iter().map(|&field| self.bind(field)).collect();
            (slots, self.natural(body))
        };
        let arms: Vec<(Vec<usize>, Code)> = arms.iter().map(&mut arm).collect();
        code(move |machine, frame| {
            let sum = scrutinee(machine, frame)?;
            let (tag, fields) = sum.parts().split_first().expect("a sum has a tag");
            let mut take = |machine: &mut Machine, tag: usize| {
                for (&slot, field) in arms[tag].0.iter().zip(fields[tag].parts()) {
                    frame[slot] = field.clone();
                }
                arms[tag].1(machine, frame)
            };
            if let Some(Literal::Nat(tag)) = tag.operand().literal() {
                return take(machine, tag as usize);
            }
            let possible = (0..fields.len()).filter(|&tag| !fields[tag].is_absent());
            let labels: Vec<i64> = possible.map(|tag| tag as i64).collect();
            machine.at(span).switch(tag.operand(), &labels, &mut |machine, arm| {
                take(machine, labels[arm] as usize)
            })
        })
    }

    fn application(&mut self, expr: &Expr) -> Code {
        let (function, arguments) = spine(expr);
        let (ty, span) = (function.ty.clone(), expr.span);
        let (function, arguments) = (self.value(function), self.values(arguments));
        code(move |machine, frame| {
            let (function, arguments) =
                (function(machine, frame)?, all(&arguments, machine, frame)?);
            machine.at(span).apply(&function, &arguments, &ty)
        })
    }

    fn failure(&mut self, message: String, shown: &[Expr], expr: &Expr) -> Code {
        let (span, has_numbers, shown) = (expr.span, !shown.is_empty(), self.values(shown));
        let shown = move |machine: &mut Machine, frame: &mut Frame| -> Flow<Vec<Operand>> {
            Ok(all(&shown, machine, frame)?.iter().map(Value::operand).collect())
        };
        if is_measure(&expr.ty) {
            return code(move |machine, frame| {
                let shown = shown(machine, frame)?;
                machine.at(span).fail(&message, shown)
            });
        }
        let skeleton = match is_higher_order(&expr.ty) {
            true => {
                // A function fails where it is called, and the numbers may be out of scope there.
                let message = match has_numbers {
                    true => message.replace("{0}", "…").replace("{1}", "…"),
                    false => message.clone(),
                };
                let failure = Failure { label: self.labels(1), message, span };
                let failure = Value::node(Head::Failure(Rc::new(failure)), Vec::new());
                Skeleton::of_type(&expr.ty, &|_| Skeleton::Known(failure.clone()))
            }
            false => Skeleton::first_order(&expr.ty),
        };
        code(move |machine, frame| {
            let failure = Op::Fail(message.clone(), shown(machine, frame)?);
            Ok(machine.at(span).emit(failure, &skeleton))
        })
    }

    fn statement(&mut self, statement: &Statement) -> Step {
        let (local, value) = match statement {
            Statement::Let(local, expr) => (*local, self.value(expr)),
            Statement::Recursive(local, expr) => (*local, self.closure(expr, Some(*local))),
            Statement::Draw(local, expr) => (*local, self.natural(expr)),
            Statement::Guard(holds) => {
                let (span, holds) = (holds.span, self.value(holds));
                return Box::new(move |machine, frame| {
                    let holds = holds(machine, frame)?.operand();
                    machine.at(span).guard(holds)
                });
            }
        };
        let (slot, name) = (self.bind(local), self.name(local));
        Box::new(move |machine, frame| {
            let first = machine.builder.vars.len();
            let value = value(machine, frame)?;
            if let Some(name) = &name {
                machine.name(&value, name, first);
            }
            frame[slot] = value;
            Ok(())
        })
    }
}

/// What is applied, and its arguments in order.
pub(super) fn spine(mut expr: &Expr) -> (&Expr, Vec<&Expr>) {
    let mut arguments = Vec::new();
    while let Kind::Apply(function, argument) = &expr.kind {
        arguments.push(&**argument);
        expr = function;
    }
    arguments.reverse();
    (expr, arguments)
}

pub(super) fn is_measure(ty: &Type) -> bool {
    matches!(ty, Type::Measure(_))
}

/// Whether an expression takes its value from elsewhere, so that a measure is found and not made.
fn finds_measure(expr: &Expr) -> bool {
    use Kind::{Apply, First, Index, Local, Reduce, Second};
    matches!(expr.kind, Local(_) | First(_) | Second(_) | Index(..) | Apply(..) | Reduce { .. })
}

/// The element type of an array, or of a measure's arrays.
pub(super) fn element(ty: &Type) -> Type {
    outcome(ty).element().expect("an array type").clone()
}

pub(super) fn all(codes: &[Code], machine: &mut Machine, frame: &mut Frame) -> Flow<Vec<Value>> {
    let mut values = Vec::with_capacity(codes.len());
    for code in codes {
        values.push(code(machine, frame)?);
    }
    Ok(values)
}

/// The values of two scalar expressions.
pub(super) fn bounds(
    codes: &[Code; 2],
    machine: &mut Machine,
    frame: &mut Frame,
) -> Flow<(Operand, Operand)> {
    Ok((codes[0](machine, frame)?.operand(), codes[1](machine, frame)?.operand()))
}
